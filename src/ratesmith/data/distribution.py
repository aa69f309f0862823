"""The distinct values of a feature, with the exposure that each carries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Floats, Ints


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

    def standard_deviation(self) -> float:
        mean = np.average(self.values, weights=self.weight)
        return float(np.sqrt(np.average((self.values - mean) ** 2, weights=self.weight)))


def heaviest(weights: Floats) -> int:
    """The position of the largest weight; the first of those that tie, up to rounding."""
    return int(np.argmax(weights >= weights.max() * (1 - 1e-11)))
