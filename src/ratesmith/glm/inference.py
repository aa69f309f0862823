"""Standard errors, likelihood and tests for an unpenalised fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from ratesmith._threads import single_threaded_blas
from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Rows
from ratesmith.glm.design import Design, rates
from ratesmith.terms import Term

Effects = list[tuple[Term, Floats]]


@dataclass(frozen=True)
class Inference:
    """`covariance` is None where the rows are too few to estimate the dispersion."""

    covariance: Floats | None
    dispersion: float


def infer(design: Design, coefficients: Floats) -> Inference:
    """The covariance from the expected information, and Pearson's estimate of the dispersion."""
    portfolio = design.portfolio
    dispersion = 1.0
    if portfolio.family.has_dispersion:
        spare_rows = portfolio.n_rows - len(design)
        if spare_rows <= 0:
            return Inference(None, np.nan)
        model = _model(design, coefficients)
        dispersion = portfolio.parts.total(_pearson, *model) / spare_rows
    half_gram = design.half_gram(design.table(coefficients), design.every_row, expected=True)
    information = design.hessian(half_gram) * portfolio.total_weight
    if not (information.diagonal() > 0).all():
        return Inference(None, dispersion)
    scale = 1 / np.sqrt(information.diagonal())
    with single_threaded_blas():
        factor, failed = linalg.lapack.dpotrf(information * scale * scale[:, None], lower=True)
        if failed:
            return Inference(None, dispersion)
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
    inverse = lower + np.tril(lower, -1).T
    return Inference(dispersion * inverse * scale * scale[:, None], dispersion)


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
    return portfolio.parts.total(_log_likelihood, *_model(design, coefficients), dispersion)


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


def _model(design: Design, coefficients: Floats) -> tuple[Family, float, Effects]:
    return design.portfolio.family, coefficients[0], design.effects(coefficients)


def _pearson(rows: Rows, family: Family, intercept: float, effects: Effects) -> float:
    rate = rates(rows, family, intercept, effects)
    return float(np.sum(rows.weight * (rows.y - rate) ** 2 / family.variance(rate)))


def _log_likelihood(
    rows: Rows, family: Family, intercept: float, effects: Effects, dispersion: float
) -> float:
    rate = rates(rows, family, intercept, effects)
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
