"""A few rows, such as fleets, that hold most of a portfolio's weight.

Whatever is measured as a share of the weight then describes those rows alone: a booster's ridge,
the tails of a curve, the end of a lasso's path. Such scales are taken from tempered weights.
The coefficients of a GLM always come from the true weights.
"""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.parts import Parts
from ratesmith.data.portfolio import Portfolio, Rows

#: A heavy row has this share of all the weight, and weighs as much as this many typical rows.
SHARE_OF_ALL, TYPICAL_ROWS = 0.005, 10
# Many steps of a fit ask, and each answer takes passes over the rows.
_KNOWN: WeakKeyDictionary[Parts[Rows], Portfolio | None] = WeakKeyDictionary()


@dataclass(frozen=True)
class Pieces(Portfolio):
    """A portfolio with its heavy rows in pieces, and the one that they were cut from."""

    whole: Portfolio = field(kw_only=True, repr=False)


def uncut(portfolio: Portfolio) -> Portfolio:
    return portfolio.whole if isinstance(portfolio, Pieces) else portfolio


def tempered(portfolio: Portfolio) -> Portfolio:
    """With dominant rows lightened, to at most half of the weight in all; without any, itself."""
    if (key := portfolio.parts) not in _KNOWN:
        _KNOWN[key] = _with_lighter_rows(portfolio)
    return _KNOWN[key] or portfolio


def ordinary_share(portfolio: Portfolio) -> float:
    """The share of the weight that is left once it is tempered."""
    return tempered(portfolio).total_weight / portfolio.total_weight


def _with_lighter_rows(portfolio: Portfolio) -> Portfolio | None:
    if (limit := _weight_limit(uncut(portfolio))) == np.inf:
        return None
    count, weight_of_others = portfolio.parts.total(_sums_about, limit)
    if not (count and weight_of_others):
        return None
    return portfolio.with_rows(_lightened, limit, min(limit, weight_of_others / count))


def _weight_limit(portfolio: Portfolio) -> float:
    """The c with c = SHARE_OF_ALL * sum(min(weight, c)), or `TYPICAL_ROWS` medians if that is more.

    It is infinite unless most of the weight lies beyond it.
    """
    limit, capped = np.inf, portfolio.total_weight
    while (lower := SHARE_OF_ALL * capped) < 0.99 * limit:
        if not portfolio.parts.total(_sums_about, lower)[0]:
            return np.inf
        limit = max(lower, TYPICAL_ROWS * portfolio.noise.typical_weight)
        capped = portfolio.parts.total(_sums_about, limit) @ [limit, 1]
        if limit > lower:
            break
    return limit if 2 * capped < portfolio.total_weight else np.inf


def _sums_about(rows: Rows, limit: float) -> Floats:
    """The number of rows above the limit, and the weight of the others."""
    is_above = rows.weight > limit * (1 + 1e-9)  # so that rounding decides no tie
    return np.array([is_above.sum(), rows.weight @ ~is_above])


def _lightened(rows: Rows, limit: float, weight: float) -> Rows:
    return replace(rows, weight=np.where(rows.weight > limit * (1 + 1e-9), weight, rows.weight))
