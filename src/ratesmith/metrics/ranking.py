"""How well predictions sort good risks from bad."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.checks import check_flag
from ratesmith.metrics._observed import Observed
from ratesmith.metrics._ties import dense_ranks, middle_shares
from ratesmith.metrics.accuracy import deviance


@parameters_from(deviance)
def gini(
    y: Any,
    prediction: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
    normalize: bool = False,
) -> float:
    """Twice the area between the diagonal and `concentration_curve`. Higher is better.

    Only the order of the predicted rates matters. A constant scores 0.

    Parameters
    ----------
    y, prediction, sample_weight, exposure, family, power
    normalize : bool, default=False
        Whether to divide by the index of the outcomes' own order, so that 1 is the best.

    Returns
    -------
    float
        NaN without claims and, if normalised, when all outcomes are equal.

    Examples
    --------
    >>> from ratesmith.metrics import gini
    >>> gini([0, 1], [0.1, 0.2]), gini([0, 1], [0.1, 0.2], normalize=True)
    (0.5, 1.0)
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    index = _gini(observed, observed.rates(prediction))
    check_flag("normalize", normalize)
    if not normalize:
        return index
    best = _gini(observed, observed.y)
    return index / best if best > 0 else np.nan


@parameters_from(deviance)
def concentration_curve(
    y: Any,
    prediction: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> pd.DataFrame:
    """The share of the actual claims that falls on the exposure with the lowest predicted rates.

    Parameters
    ----------
    y, prediction, sample_weight, exposure, family, power

    Returns
    -------
    pandas.DataFrame
        `exposure_share` and `actual_share`: the origin, then a row a distinct predicted rate,
        lowest first. Straight lines join them.

    Examples
    --------
    >>> from ratesmith.metrics import concentration_curve
    >>> concentration_curve([3, 1], [0.3, 0.1])
       exposure_share  actual_share
    0             0.0          0.00
    1             0.5          0.25
    2             1.0          1.00
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    return _curve(observed, observed.rates(prediction), "actual_share", observed.y)


@parameters_from(deviance)
def lorenz_curve(
    y: Any,
    prediction: Any,
    *,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> pd.DataFrame:
    """The share of the predicted claims that falls on the exposure with the lowest predicted rates.

    It shows how far the prices spread. Where they are calibrated, it lies on the
    `concentration_curve`, which some authors also call a Lorenz curve.

    Parameters
    ----------
    y
        Its values do not enter the curve.
    prediction, sample_weight, exposure, family, power

    Returns
    -------
    pandas.DataFrame
        `exposure_share` and `expected_share`, on the rows of `concentration_curve`.

    Examples
    --------
    >>> from ratesmith.metrics import lorenz_curve
    >>> lorenz_curve([3, 1], [0.4, 0.1])
       exposure_share  expected_share
    0             0.0             0.0
    1             0.5             0.2
    2             1.0             1.0
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    rates = observed.rates(prediction)
    return _curve(observed, rates, "expected_share", rates)


def _gini(observed: Observed, rates: Floats) -> float:
    ranks = dense_ranks(rates)
    claims = np.bincount(ranks, observed.weight * observed.y)
    total = claims.sum()
    if total <= 0:
        return np.nan
    # The area under a straight-line curve is the mean share of exposure that lies above a claim.
    return float(claims @ (2 * middle_shares(ranks, observed.weight) - 1) / total)


def _curve(observed: Observed, rates: Floats, name: str, accumulated: Floats) -> pd.DataFrame:
    ranks = dense_ranks(rates)
    shares = {}
    for column, values in (("exposure_share", 1.0), (name, accumulated)):
        running = np.r_[0, np.bincount(ranks, observed.weight * values).cumsum()]
        shares[column] = running / (running[-1] if running[-1] > 0 else np.nan)
    return pd.DataFrame(shares)
