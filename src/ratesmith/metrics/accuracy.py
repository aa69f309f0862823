"""How close predictions are to the outcomes, or to a black box."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.closeness import closeness
from ratesmith.data.families import Family
from ratesmith.metrics._observed import Observed
from ratesmith.metrics._ties import dense_ranks, middle_shares


def deviance(
    y: Any,
    prediction: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> float:
    """The weighted mean deviance of the rates: deviance per unit of exposure. Lower is better.

    Parameters
    ----------
    y, prediction : array-like of shape (n,)
        Rates; or totals, if `exposure` is given. Rows are matched by position.
    sample_weight : array-like of shape (n,), optional
        Weights, such as the exposure when `y` is a rate. Rows of weight zero are ignored.
    exposure : array-like of shape (n,), optional
        Divides `y` and `prediction`, and multiplies the weights. Rows without exposure are
        ignored, and their `y` must be zero.
    family : str, default="poisson"
        "poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian" or "binomial". It also says
        which values of `y` are possible.
    power : float, default=1.5
        The variance power of `family="tweedie"`.

    Returns
    -------
    float

    Examples
    --------
    >>> from ratesmith.metrics import deviance
    >>> round(deviance([0, 2], [0.5, 2.0], exposure=[1, 3]), 6)  # (2 * 0.5 + 0) / 4
    0.25
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    return _deviance(observed, observed.rates(prediction, strict=True))


@parameters_from(deviance)
def deviance_explained(
    y: Any,
    prediction: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> float:
    """One less the deviance over that of the mean observed rate. Higher is better, 1 at best.

    Parameters
    ----------
    y, prediction, sample_weight, exposure, family, power

    Returns
    -------
    float
        NaN if the observed rate is the same in every row, as there is nothing to explain.

    Examples
    --------
    >>> from ratesmith.metrics import deviance_explained
    >>> deviance_explained([0, 4], [1, 3], family="gaussian")  # 1 - 1 / 4
    0.75
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    rates = observed.rates(prediction, strict=True)
    if not dense_ranks(np.array([observed.y.min(), observed.y.max()])).any():
        return np.nan
    return 1 - _deviance(observed, rates) / _deviance(observed, observed.mean(observed.y))


@parameters_from(deviance)
def delta_deviance(
    y: Any,
    prediction: Any,
    reference: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> float:
    """ΔD: the deviance over that of a reference model, less one. Below zero beats the reference.

    Parameters
    ----------
    y, prediction, sample_weight, exposure, family, power
    reference : array-like of shape (n,)
        The other model's predictions, such as the black box's, in the unit of `prediction`.

    Returns
    -------
    float
        A fraction: 0.01 is 1%. NaN if the reference has no deviance.

    Examples
    --------
    >>> from ratesmith.metrics import delta_deviance
    >>> delta_deviance([0, 0], [1.25, 1.25], [1.0, 1.0])
    0.25
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    own = _deviance(observed, observed.rates(prediction, strict=True))
    other = _deviance(observed, observed.rates(reference, "reference", strict=True))
    return own / other - 1 if other > 0 else np.nan


@parameters_from(deviance)
def fidelity(
    y: Any,
    prediction: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
    link: str = "auto",
) -> pd.Series:
    """How closely a surrogate's rates follow a black box's, in six weighted measures.

    Totals are turned into rates first, since the exposure that both share would flatter them.

    Parameters
    ----------
    y : array-like of shape (n,)
        The black box's predictions.
    prediction : array-like of shape (n,)
        The surrogate's predictions.
    sample_weight, exposure, family, power
    link : {"auto", "log", "identity", "logit"}, default="auto"
        The scale g of `r2_link`. "auto" is log, but identity for "gaussian" and logit for
        "binomial".

    Returns
    -------
    pandas.Series
        `r2`, `pearson` and `spearman` of the rates; `r2_link`, which is
        1 - Var(g(prediction) - g(y)) / Var(g(y)); and `within_5` and `within_10`, the shares of
        the weight whose rate is within 5% and 10% of the black box's. A correlation with a
        constant is NaN, and so is either R² against a constant black box. `r2_link` is also NaN
        if g is not finite at some rate, such as the logarithm of zero.

    Examples
    --------
    >>> from ratesmith.metrics import fidelity
    >>> fidelity([1, 2, 3], [1, 2, 4]).round(3)
    r2           0.500
    pearson      0.982
    spearman     1.000
    r2_link      0.911
    within_5     0.667
    within_10    0.667
    Name: fidelity, dtype: float64
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    black_box, surrogate = observed.y, observed.rates(prediction)
    ranks = [dense_ranks(black_box), dense_ranks(surrogate)]
    measures = dict.fromkeys(("r2", "pearson", "spearman"), np.nan)
    if ranks[0].any():
        variance = observed.mean((black_box - observed.mean(black_box)) ** 2)
        measures["r2"] = 1 - observed.mean((black_box - surrogate) ** 2) / variance
    if ranks[0].any() and ranks[1].any():
        shares = [middle_shares(rank, observed.weight)[rank] for rank in ranks]
        measures["pearson"] = _correlation(observed, [black_box, surrogate])
        measures["spearman"] = _correlation(observed, shares)
    scale = Family.named(family, power, link).link
    measures |= closeness(black_box, surrogate, observed.weight, scale)
    return pd.Series(measures, name="fidelity")


def _deviance(observed: Observed, rates: Floats | float) -> float:
    return observed.mean(observed.family.unit_deviance(observed.y, rates))


def _correlation(observed: Observed, pair: list[Floats]) -> float:
    covariance = np.cov(pair, aweights=observed.weight, ddof=0)
    return float(np.clip(covariance[0, 1] / np.sqrt(np.diag(covariance)).prod(), -1, 1))
