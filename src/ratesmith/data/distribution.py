"""The distinct values of a feature, with the exposure that each carries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Floats, Ints

# An extreme code lies in this outer share of the weight, beyond a gap this many times the range of
# the values inside it. A narrower gap would cut into the tails of skewed quantities.
_OUTER_SHARE, _WIDE_GAP, _FEWEST_VALUES = 0.25, 3.0, 4


@dataclass(frozen=True)
class Distribution:
    """Sorted distinct coded values and their weights. A missing number is left out."""

    values: Column
    weight: Floats

    @classmethod
    def of(cls, coded: Column, weight: Floats) -> "Distribution":
        codes, distinct = pd.factorize(coded)
        sums = np.bincount(codes + 1, weight, len(distinct) + 1)[1:]
        order = np.argsort(distinct)
        return cls(distinct[order], sums[order].astype(float))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def heaviest(self) -> int:
        return heaviest(self.weight)

    def quantile_positions(self, shares: Floats | float) -> Ints:
        """Where each share of the total weight is first reached."""
        running = np.cumsum(self.weight)
        # The margin keeps an exact tie on one side, whatever order the weights were added in.
        targets = np.atleast_1d(shares) * running[-1] * (1 - 1e-11)
        return np.searchsorted(running, targets).clip(max=len(self) - 1)

    def quantile(self, share: float) -> float:
        """A value that occurs, with at least `share` of the weight at or below it."""
        return float(self.values[self.quantile_positions(share)[0]])

    def usual_range(self) -> tuple[float, float]:
        """The lowest and highest value, less any extreme codes, such as an age of 999."""
        first, last = self.quantile_positions(np.array([_OUTER_SHARE, 1 - _OUTER_SHARE])).tolist()
        values, gaps = self.values, np.diff(self.values)
        below, above = np.arange(first), np.arange(last, len(gaps))
        low = below[gaps[below] > _WIDE_GAP * (values[last] - values[below + 1])] + 1
        high = above[gaps[above] > _WIDE_GAP * (values[above] - values[first])]
        # Among a few values, a wide gap is no sign of a code.
        start = low[low <= last - _FEWEST_VALUES].max(initial=0)
        stop = high[high >= first + _FEWEST_VALUES].min(initial=len(gaps))
        return float(values[start]), float(values[stop])

    def clipped(self, low: float, high: float) -> "Distribution":
        return Distribution.of(self.values.clip(low, high), self.weight)

    def standard_deviation(self) -> float:
        mean = np.average(self.values, weights=self.weight)
        return float(np.sqrt(np.average((self.values - mean) ** 2, weights=self.weight)))


def heaviest(weights: Floats) -> int:
    """The position of the largest weight; the first of those that tie, up to rounding."""
    return int(np.argmax(weights >= weights.max() * (1 - 1e-11)))
