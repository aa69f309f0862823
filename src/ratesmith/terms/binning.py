"""Fine bands for a number, with edges that are short numbers."""

import math
from collections.abc import Iterable

import numpy as np

from ratesmith._typing import Column, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.terms.axes import Axis, Bands, Groups


def short_edge(below: float, above: float) -> float:
    """The number with fewest digits that has `below` at or under it, and `above` over it."""
    below, above = float(below), float(above)
    # A value like 0.1 moves when it passes through float32 or text, so the edge keeps clear of it.
    if not (below.is_integer() or (abs(below) < 1e6 and (below * 1024).is_integer())):
        below += min((above - below) / 4, abs(below) * 2e-7)
    if not above.is_integer():
        above -= min((above - below) / 4, abs(above) * 2e-7)
    if below <= 0 < above:
        return 0.0
    middle = below / 2 + above / 2
    coarsest = -math.ceil(math.log10(max(abs(below), abs(above))))
    for digits in range(coarsest, coarsest + 17):
        for edge in (round(middle, digits), round(below, digits)):
            if below <= edge < above:
                return edge
    return below


def bands_after(feature: Feature, distribution: Distribution, positions: Ints) -> Bands:
    """Bands that end at the distinct values in the given positions."""
    values = distribution.values
    inner = np.unique(positions[(positions >= 0) & (positions < len(values) - 1)])
    return Bands(feature, tuple(short_edge(values[i], values[i + 1]) for i in inner))


def bands_like(feature: Feature, distribution: Distribution, edges: Iterable[float]) -> Bands:
    """Bands with short edges that split the training data as `edges` do, none of them empty."""
    positions = np.searchsorted(distribution.values, list(edges), side="right") - 1
    return bands_after(feature, distribution, positions)


def quantile_bands(feature: Feature, distribution: Distribution, max_bands: int) -> Bands:
    """A band a distinct value if they are few enough; otherwise bands of about equal weight.

    A value that is heavier than a band gets one to itself, and the rest share the other bands.
    """
    if len(distribution) <= max_bands:
        return bands_after(feature, distribution, np.arange(len(distribution)))
    weight = distribution.weight
    heaviest = np.sort(weight)[::-1][:max_bands]
    left_over = weight.sum() - np.cumsum(heaviest) + heaviest
    band_weight = (left_over / np.arange(max_bands, 0, -1)).min()
    capped = Distribution(distribution.values, np.minimum(weight, band_weight))
    positions = capped.quantile_positions(np.arange(1, max_bands) / max_bands)
    return bands_after(feature, distribution, positions)


def fine_axis(feature: Feature, distribution: Distribution, max_bands: int) -> Axis:
    """Quantile bands for a number; each level on its own otherwise."""
    if feature.is_numeric:
        return quantile_bands(feature, distribution, max_bands)
    return Groups.singletons(feature)


def typical_values(axis: Axis, distribution: Distribution) -> Column:
    """A coded value of each bin that occurs: a band's median, or a group's heaviest level."""
    typical = axis.examples()
    bins = axis.locate(distribution.values)
    if not axis.feature.is_numeric:
        by_weight = np.lexsort((-np.arange(len(bins)), distribution.weight))
        typical[bins[by_weight]] = distribution.values[by_weight]  # the heaviest is written last
        return typical
    limits = np.searchsorted(bins, np.arange(axis.n_known + 1))
    for position in np.flatnonzero(np.diff(limits)):
        inside = slice(limits[position], limits[position + 1])
        band = Distribution(distribution.values[inside], distribution.weight[inside])
        typical[position] = band.quantile(0.5)
    return typical
