"""A sample of the rows without a claim, which are most of a book and tell the least.

A row that expects m claims and has none is kept with probability p, and its weight is divided by
p. Sums over rows keep their means, and the variance of the row's score grows from m to about
m + m² (1 / p - 1). With p = m / c, that is by less than the share c.

A booster then trains some three times as fast. Its greedy splits make it sensitive to each row that
it sees, and it sees few.
"""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Family

# The share c.
_ADDED_VARIANCE = 0.35
# A row of average weight stands for at most this many, since a segment may expect far more claims.
_MOST_ROWS_FOR_ONE = 4
# A smaller book trains quickly, and has no row to spare.
_FEWEST_ROWS = 5_000


def thinned_weights(y: Floats, weight: Floats, draws: Floats, family: Family) -> Floats:
    """The weights of the rows in the sample, and zero for the others."""
    has_claim = y > 0
    is_of_claims = 1 <= family.power < 2 and not family.is_binomial
    if not (is_of_claims and has_claim.any()) or len(y) < _FEWEST_ROWS:
        return weight
    totals = (y * weight)[has_claim]
    # A row may hold many claims. In any unit, the median count is about one claim.
    n_claims = totals.sum() / np.median(totals) if family.power == 1 else len(totals)
    rows_for_one = min(_ADDED_VARIANCE * len(y) / n_claims, _MOST_ROWS_FOR_ONE)
    # The weight at which p is 1, rounded so that one row more or less does not move it.
    steps = np.round(4 * np.log2(rows_for_one * weight.mean() / weight.max()))
    full = weight.max() * 2 ** (steps / 4)
    is_certain = has_claim | (weight >= full)
    return np.where(is_certain, weight, np.where(draws * full < weight, full, 0.0))
