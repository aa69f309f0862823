"""Groups too thin to price on their own join their nearest neighbour."""

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.data.features import Feature
from ratesmith.data.portfolio import Portfolio
from ratesmith.terms.tally import Tally

# To merge a claim-free group of this share of the exposure, and of so many rows, would hide most of
# its feature's effect.
_LARGE_SHARE, _LARGE_ROWS = 0.2, 200


def is_light(exposure: Floats, min_exposure: float) -> Bools:
    """Which cells have too little exposure, or none."""
    return (exposure < min_exposure * (1 - 1e-11)) | (exposure <= 0)


def stand_ins(feature: Feature, exposure: Floats, min_exposure: float) -> Ints:
    """Each cell itself, or if it is light, its nearest ordered neighbour or else the heaviest."""
    light = is_light(exposure, min_exposure)
    source = np.where(light, heaviest(exposure), np.arange(len(light)))
    n_ordered = 0 if feature.kind == "nominal" else len(light) - feature.has_missing
    if len(sound := np.flatnonzero(~light[:n_ordered])):
        for cell in np.flatnonzero(light[:n_ordered]):
            source[cell] = sound[np.abs(sound - cell).argmin()]
    return source


def is_thin(portfolio: Portfolio, sums: Tally, min_exposure: float = 0.0) -> Bools:
    """Which cells have too little exposure, or claims that give no possible rate: none at all."""
    thin = is_light(sums.exposure, min_exposure)
    if portfolio.family.is_rate(portfolio.mean_rate):  # a transformer may have been given no y
        rates = sums.actual / np.where(thin, 1, sums.exposure)
        thin |= ~portfolio.family.is_rate(rates)
    return thin


def too_large_to_merge(portfolio: Portfolio) -> float:
    """The `keep_from` of a transformer, whose next step may price a claim-free group at zero."""
    return max(_LARGE_SHARE, _LARGE_ROWS / portfolio.n_rows)


def merge_thin_groups(
    portfolio: Portfolio,
    groups: Ints,
    sums: Tally,
    effect: Floats,
    n_ordered: int = 0,
    min_exposure: float = 0.0,
    keep_from: float = np.inf,
) -> Ints:
    """Merge each thin group, lightest first, into the one whose mean `effect` is nearest.

    `groups`, `sums` and `effect` have an entry a cell. A group among the first `n_ordered` cells
    joins only a neighbour there. The result is numbered from zero, in the order of `groups`.
    A claim-free group stays, for the fit to shrink, if it has `keep_from` of the exposure.
    """
    large = keep_from * sums.exposure.sum()
    while True:
        groups = np.unique(groups, return_inverse=True)[1]
        totals = sums.grouped(groups)
        is_bare = is_thin(portfolio, totals) & (totals.exposure < large)
        thin = np.flatnonzero(is_bare | is_light(totals.exposure, min_exposure))
        if not len(thin) or len(totals.exposure) == 1:
            return groups
        weight = sums.exposure + 1e-12 * sums.exposure.max()
        means = np.bincount(groups, weight * effect) / np.bincount(groups, weight)
        leaving = thin[totals.exposure[thin].argmin()]
        others = _neighbours(groups[:n_ordered], leaving)
        if not len(others):
            others = np.delete(np.arange(len(means)), leaving)
        gaps = np.abs(means[others] - means[leaving])
        nearest = others[np.argmax(gaps <= gaps.min() * (1 + 1e-9))]  # rounding decides no tie
        groups = np.where(groups == leaving, nearest, groups)


def _neighbours(ordered: Ints, group: int) -> Ints:
    before, after = ordered[:-1], ordered[1:]
    return np.setdiff1d(np.r_[after[before == group], before[after == group]], group)
