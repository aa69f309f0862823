"""Standard errors, likelihood and tests for an unpenalised fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ratesmith._threads import single_threaded_blas
from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Rows
from ratesmith.exceptions import BalanceWarning, DispersionWarning, warn
from ratesmith.glm.cholesky import inverse_of
from ratesmith.glm.design import Design
from ratesmith.glm.dispersion.pearson import fit_dispersion

# Beyond this factor a 95% interval covers under 75%. Real claim counts often reach two.
_FAR_DISPERSED = 3.0
# With fewer spare rows, chance alone would pass that factor more than once in a thousand.
_FEWEST_SPARE_ROWS = 10
# Any count with a claim in it is well above this.
_FEWEST_CLAIMS = 0.5
_IMBALANCE = 0.02


@dataclass(frozen=True)
class Inference:
    """`covariance` is None where the rows are too few to estimate the dispersion."""

    covariance: Floats | None
    dispersion: float


def infer(
    design: Design, coefficients: Floats, setting: Any = None, ridge: Floats | None = None
) -> Inference:
    """The covariance from the expected information and any ridge, and the dispersion.

    `setting` is the `dispersion` parameter. Where that leaves it at one, the data is checked.
    """
    portfolio = design.portfolio
    if setting == "pearson" or (setting is None and portfolio.family.has_dispersion):
        dispersion = fit_dispersion(portfolio, design.rate_function(coefficients), len(design))
        if np.isnan(dispersion):
            return Inference(None, np.nan)
    else:
        dispersion = float(setting or 1.0)
        if setting is None:
            _warn_of_dispersion(design, coefficients)
    half_gram = design.half_gram(design.table(coefficients), design.every_row, expected=True)
    information = design.hessian(half_gram)
    information[np.diag_indices(len(design))] += 0.0 if ridge is None else ridge
    information *= portfolio.total_weight
    if not (information.diagonal() > 0).all():
        return Inference(None, dispersion)
    try:
        with single_threaded_blas():
            return Inference(dispersion * inverse_of(information, dampings=[0.0]), dispersion)
    except FloatingPointError:  # it is singular
        return Inference(None, dispersion)


def warn_of_imbalance(design: Design, coefficients: Floats) -> None:
    """Warn if a maximum-likelihood fit with a log link is far from the training total."""
    if design.portfolio.family.power == 1:  # its intercept balances it
        return
    excess = np.expm1(coefficients[0] - design.balanced(coefficients)[0])
    if abs(excess) > _IMBALANCE:
        warn(
            f"the fitted total is {abs(excess):.1%} {'above' if excess > 0 else 'below'} the "
            f"actual total of the training rows, since family={design.portfolio.family.name!r} "
            "does not balance; use tariff_.rebalance(X, y) before charging these prices",
            BalanceWarning,
        )


def log_likelihood(design: Design, coefficients: Floats, dispersion: float) -> float:
    """The log-likelihood, a row of weight `w` being the mean of `w` units of exposure.

    A Gaussian uses the variance that maximises it. NaN for a Tweedie power over 2 other than 3.
    """
    portfolio = design.portfolio
    if portfolio.family.power == 0:
        deviance = design.deviance(coefficients, design.every_row)
        dispersion = deviance * portfolio.total_weight / portfolio.n_rows
    if not dispersion > 0:
        return np.nan
    rates_of = design.rate_function(coefficients)
    return portfolio.parts.total(_log_likelihood, rates_of, portfolio.family, dispersion)


def wald_tests(design: Design, coefficients: Floats, covariance: Floats) -> pd.DataFrame:
    """For each term, the chi-squared test that all of its coefficients are zero."""
    rows = []
    for component, own in zip(design.components, design.slices, strict=True):
        if len(component):
            scale = np.sqrt(covariance.diagonal()[own])
            statistic = np.inf  # a perfect fit has no error at all
            if scale.all():
                scores = coefficients[own] / scale
                correlation = covariance[own, own] / scale / scale[:, None]
                statistic = float(scores @ np.linalg.solve(correlation, scores))
            p_value = special.chdtrc(len(component), statistic)
            rows.append((component.term.name, len(component), statistic, p_value))
    return pd.DataFrame(rows, columns=["term", "df", "chi2", "p_value"])


def _warn_of_dispersion(design: Design, coefficients: Floats) -> None:
    portfolio = design.portfolio
    if (claims := portfolio.total_weight * portfolio.mean_rate) < _FEWEST_CLAIMS:
        warn(
            f"y times sample_weight sums to {claims:.3g}, which family={portfolio.family.name!r} "
            "takes for the number of claims, so intervals, tests and AIC mislead. Check the "
            "units, or set dispersion='pearson'",
            DispersionWarning,
        )
        return
    if portfolio.n_rows - len(design) < _FEWEST_SPARE_ROWS:
        return
    noise, rates_of = portfolio.noise, design.rate_function(coefficients)
    dispersion = fit_dispersion(portfolio, rates_of, len(design), noise.typical_weight)
    # Rates without noise, such as a model's predictions, have no claim-free rows and no fault.
    is_low = dispersion < 1 / _FAR_DISPERSED and noise.has_claim_free_rows
    if dispersion > _FAR_DISPERSED or (is_low and not np.isclose(noise.claim_unit or 0, 1)):
        warn(
            f"Pearson's dispersion is {dispersion:.3g}, where family={portfolio.family.name!r} "
            f"takes it to be 1, so intervals are too {'wide' if is_low else 'narrow'} and tests "
            "and AIC mislead. Check the units: y times sample_weight should be a number of "
            "claims. For costs use family='tweedie'; otherwise set dispersion='pearson'",
            DispersionWarning,
        )


def _log_likelihood(
    rows: Rows, rates_of: Callable[[Rows], Floats], family: Family, dispersion: float
) -> float:
    rate = rates_of(rows)
    precision = rows.weight / dispersion
    saturated = _saturated(family, rows.y, precision)
    return float(np.sum(saturated - precision * family.unit_deviance(rows.y, rate) / 2))


def _saturated(family: Family, y: Floats, precision: Floats) -> Floats:
    """The log-density of each outcome at a mean equal to itself."""
    power, gammaln, xlogy = family.power, special.gammaln, special.xlogy
    if family.is_binomial:
        hits, misses = precision * y, precision * (1 - y)
        ways = gammaln(precision + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        return ways + xlogy(hits, y) + xlogy(misses, 1 - y)
    if power in (0, 3):
        return np.log(precision / (2 * np.pi * y**power)) / 2
    if power == 2:
        return xlogy(precision, precision) - precision - gammaln(precision) - np.log(y)
    if power > 2:
        return np.full(len(y), np.nan)
    density, claimed = np.zeros(len(y)), y > 0
    y, precision = y[claimed], precision[claimed]
    if power == 1:
        counts = precision * y
        density[claimed] = xlogy(counts, counts) - counts - gammaln(counts + 1)
        return density
    # A Poisson number of gamma claims, summed over that number by Wright's function.
    shape = (2 - power) / (power - 1)
    count = precision * y ** (2 - power) / (2 - power)
    series = special.log_wright_bessel(shape, 0, count * (shape * count) ** shape)
    density[claimed] = series - np.log(y) - count * (1 + shape)
    return density
