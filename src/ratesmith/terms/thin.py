"""Groups too thin to price on their own join their nearest neighbour."""

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.portfolio import Portfolio
from ratesmith.terms.tally import Tally


def is_thin(portfolio: Portfolio, sums: Tally, min_exposure: float = 0.0) -> Bools:
    """Which cells have too little exposure, or claims that give no possible rate: none at all."""
    thin = (sums.exposure < min_exposure * (1 - 1e-11)) | (sums.exposure <= 0)
    if portfolio.family.is_rate(portfolio.mean_rate):  # a transformer may have been given no y
        rates = sums.actual / np.where(thin, 1, sums.exposure)
        thin |= ~portfolio.family.is_rate(rates)
    return thin


def merge_thin_groups(
    portfolio: Portfolio,
    groups: Ints,
    sums: Tally,
    effect: Floats,
    n_ordered: int = 0,
    min_exposure: float = 0.0,
) -> Ints:
    """Merge each thin group, lightest first, into the one whose mean `effect` is nearest.

    `groups`, `sums` and `effect` have an entry a cell. A group among the first `n_ordered` cells
    joins only a neighbour there. The result is numbered from zero, in the order of `groups`.
    """
    while True:
        groups = np.unique(groups, return_inverse=True)[1]
        totals = sums.grouped(groups)
        thin = np.flatnonzero(is_thin(portfolio, totals, min_exposure))
        if not len(thin) or len(totals.exposure) == 1:
            return groups
        weight = sums.exposure + 1e-12 * sums.exposure.max()
        means = np.bincount(groups, weight * effect) / np.bincount(groups, weight)
        leaving = thin[totals.exposure[thin].argmin()]
        others = _neighbours(groups[:n_ordered], leaving)
        if not len(others):
            others = np.delete(np.arange(len(means)), leaving)
        nearest = others[np.abs(means[others] - means[leaving]).argmin()]
        groups = np.where(groups == leaving, nearest, groups)


def _neighbours(ordered: Ints, group: int) -> Ints:
    inside = ordered == group
    beside = np.zeros(len(ordered), dtype=bool)
    beside[1:] |= inside[:-1]
    beside[:-1] |= inside[1:]
    return np.unique(ordered[beside & ~inside])
