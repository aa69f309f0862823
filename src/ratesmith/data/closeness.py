"""How closely a table's rates follow a black box's, for the fit and the metrics alike."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Link

# A rate that went through a link, or was multiplied by an exposure, is off in its last digits.
_ROUNDING = 1e-12


def closeness(black_box: Floats, table: Floats, weight: Floats, link: Link) -> dict[str, float]:
    """`r2_link`, `within_5` and `within_10` of two arrays of rates, with positive weights.

    With g the link, r2_link = 1 - Var(g(table) - g(black box)) / Var(g(black box)). It ignores a
    constant gap, which the base rate can close. It is NaN if the black box is constant, or if g is
    not finite at some rate, such as the logarithm of zero.

    within_5 is the share of the weight where |table - black box| <= 0.05 * |black box|.
    """
    measures = {"r2_link": np.nan}
    with np.errstate(divide="ignore", invalid="ignore"):
        target, gap = link(black_box), link(table) - link(black_box)
    if np.isfinite(gap).all() and np.ptp(black_box) > _ROUNDING * np.abs(black_box).max():
        measures["r2_link"] = 1 - _variance(gap, weight) / _variance(target, weight)
    for percent in (5, 10):
        is_close = np.abs(table - black_box) <= (percent / 100 + _ROUNDING) * np.abs(black_box)
        measures[f"within_{percent}"] = float(np.average(is_close, weights=weight))
    return measures


def _variance(values: Floats, weight: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weight)) ** 2, weights=weight))
