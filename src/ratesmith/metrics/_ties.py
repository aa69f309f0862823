"""Order by predicted rate, with tied rows kept together so that row order cannot matter."""

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number

# A rate that was multiplied by an exposure and divided again is off in its last digits.
_ROUNDING = 1e-14


def dense_ranks(values: Floats) -> Ints:
    """0 for the lowest value, 1 for the next, and so on. Values equal but for rounding tie."""
    distinct, position = np.unique(values, return_inverse=True)
    rises = np.diff(distinct) > _ROUNDING * np.abs(distinct[1:])
    return np.r_[0, np.cumsum(rises)][position]


def middle_shares(ranks: Ints, weight: Floats) -> Floats:
    """For each rank, the share of the weight below it plus half its own."""
    sums = np.bincount(ranks, weight)
    return (np.cumsum(sums) - sums / 2) / sums.sum()


def equal_weight_bins(values: Floats, weight: Floats, n_bins: int) -> Ints:
    """Each row's bin, from 0 up: at most `n_bins`, of about equal weight, with no tie split."""
    check_number("n_bins", n_bins, 1, whole=True)
    ranks = dense_ranks(values)
    if ranks.max() < n_bins:
        return ranks
    # The margin keeps a value on a boundary on one side, whatever order weights were added in.
    bins = np.floor(middle_shares(ranks, weight) * n_bins * (1 - 1e-10))
    return np.unique(bins, return_inverse=True)[1][ranks]
