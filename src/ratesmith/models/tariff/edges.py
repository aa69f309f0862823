"""Fine bands whose edges are round numbers, and how round each one is."""

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.models.tariff import tuning
from ratesmith.terms import Axis, Bands
from ratesmith.terms.binning import quantile_bands, short_edge

_ROUNDING = 1e-11


def round_bands(feature: Feature, distribution: Distribution, max_bands: int) -> Bands:
    """A band for each distinct value if they are few; else the roundest edge near each quantile."""
    values = distribution.values
    gaps: Ints = np.arange(max(len(values) - 1, 0))
    if len(values) > max_bands:
        count = max(int(max_bands * tuning.SHARE_OF_BANDS), 2)
        gaps = _roundest_gaps(feature, distribution, count)
    below, above = values[gaps].astype(float), values[gaps + 1].astype(float)
    return Bands(feature, tuple(rounded(below, above).tolist()))


def edge_digits(axis: Axis, distribution: Distribution) -> Floats:
    """How many more digits each edge needs than the roundest of them."""
    after = np.searchsorted(distribution.values, axis.edges, side="right")
    needed = _roundest(distribution.values[after - 1], distribution.values[after])[1]
    return needed - needed.min(initial=np.inf)


def round_ends(axis: Axis, distribution: Distribution) -> tuple[float, float]:
    """The lowest and highest value, rounded outwards by at most half the range of their band."""
    values = distribution.values.astype(float)
    cells = axis.locate(values)
    outer = np.array([-values[0], values[-1]])
    inner = np.array([-values[cells == 0][-1], values[cells == cells[-1]][0]])
    first, last = (
        end
        if end == other
        else float(rounded(np.array([end]), np.array([1.5 * end - other / 2]))[0])
        for end, other in zip(outer.tolist(), inner.tolist(), strict=True)
    )
    return -first + 0.0, last


def rounded(below: Floats, above: Floats) -> Floats:
    """The roundest number from each `below` up to, but not including, its `above`."""
    edges = [float(f"{number:.12g}") for number in _roundest(below, above)[0]]
    # A value that is round but for an error in its last digits must not fall above its own edge.
    fitting = zip(below.tolist(), edges, above.tolist(), strict=True)
    return np.array([e if a <= e < b else short_edge(a, b) for a, e, b in fitting])


def _roundest_gaps(feature: Feature, distribution: Distribution, count: int) -> Ints:
    """For each quantile, the gap with the roundest edge among those that are nearest to it."""
    values, tails = distribution.values, np.array(tuning.TAIL_EDGES) / count
    even = np.searchsorted(values, quantile_bands(feature, distribution, count).edges, "right") - 1
    centres = np.union1d(even, distribution.quantile_positions(np.append(tails, 1 - tails)))
    centres = np.unique(centres.clip(max=len(values) - 2))
    below = np.cumsum(distribution.weight)[:-1] / distribution.weight.sum()
    middles = (below[centres[1:]] + below[centres[:-1]]) / 2
    window = np.searchsorted(middles * (1 + _ROUNDING), below)
    distance = np.abs(below - below[centres[window]]).round(9)
    order = np.lexsort((distance, _roundest(values[:-1], values[1:])[1].round(6), window))
    return order[np.diff(window[order], prepend=-1) > 0]


def _roundest(below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """The roundest number from each `below` up to its `above`, and its significant digits.

    A multiple of a step of 1 or 5 times a power of ten counts log10(number / step) digits, so 100
    counts 0, 30 counts 0.5, 25 counts 0.7 and 23 counts 1.4.
    """
    size = np.maximum(np.abs(below), np.abs(above))
    low, high = below - _ROUNDING * size, above - _ROUNDING * size
    is_open = (below > 0) | (above <= 0)  # a gap that holds zero has its edge there
    numbers, digits = np.where(is_open, np.nan, 0.0), is_open * float(tuning.MOST_DIGITS)
    top = 10 ** np.floor(np.log10(size) + _ROUNDING)
    for step in np.outer(10.0 ** -np.arange(tuning.MOST_DIGITS), [5, 1]).ravel():
        left = np.flatnonzero(np.isnan(numbers))
        unit = top[left] * step
        first, last = np.ceil(low[left] / unit), np.ceil(high[left] / unit) - 1
        nearest = np.floor((low[left] + high[left]) / 2 / unit + 0.5)
        fits, multiple = first <= last, nearest.clip(first, last)
        numbers[left[fits]] = (multiple * unit)[fits]
        digits[left[fits]] = np.log10(np.abs(multiple[fits]).clip(1))
    return numbers, digits
