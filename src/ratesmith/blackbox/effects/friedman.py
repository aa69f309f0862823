"""Friedman and Popescu's H statistics, from centred partial dependence at the background rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.blackbox.effects.brute_force import BruteForce
from ratesmith.blackbox.trees.averages import TreeAverages
from ratesmith.data.families import Link


class HStatistics:
    """Splits joint effects into main effects and what is left, on one link's scale.

    With F the centred partial dependence, H²(j, k) = Var(F_jk - F_j - F_k) / Var(F_jk).
    """

    def __init__(self, averages: TreeAverages | BruteForce, link: Link, weight: Floats) -> None:
        predictions = averages.predictions(link)
        self._averages, self._link, self._weight = averages, link, weight / weight.sum()
        self._predictions = self._centred(predictions)
        # A relative error in a rate is an absolute one in its log.
        self._size = np.sqrt(self._mean_square(predictions)) + (link.name != "identity")
        self._mains: dict[str, Floats] = {}

    def pairs(self, pairs: Sequence[Sequence[str]]) -> pd.DataFrame:
        """A row a pair."""
        total, rows = self._mean_square(self._predictions), []
        for first, second in pairs:
            pure = self._pure_interaction(first, second)
            excess = self._above_noise(pure)
            h2 = h2_total = 0.0
            if excess:
                joint = self._mean_square(pure + self._main(first) + self._main(second))
                h2, h2_total = _ratio(excess, joint), _ratio(excess, total)
            rows.append((first, second, h2, np.sqrt(excess), h2_total))
        return _strongest_first(rows, ["feature_1", "feature_2"], ["h2", "strength", "h2_total"])

    def overall(self, names: Sequence[str], every: Sequence[str]) -> pd.DataFrame:
        """A row for each of `names`, against the rest of `every`."""
        total, rows = self._mean_square(self._predictions), []
        for name in names:
            rest = self._effect([other for other in every if other != name])
            excess = self._above_noise(self._predictions - self._main(name) - rest)
            rows.append((name, _ratio(excess, total), np.sqrt(excess)))
        return _strongest_first(rows, ["feature"], ["h2", "strength"])

    def _pure_interaction(self, first: str, second: str) -> Floats:
        averages = self._averages
        if isinstance(averages, TreeAverages) and averages.trees.link == self._link:
            return self._centred(averages.interaction_at_rows((first, second)))
        return self._effect([first, second]) - self._main(first) - self._main(second)

    def _main(self, name: str) -> Floats:
        if name not in self._mains:
            self._mains[name] = self._effect([name])
        return self._mains[name]

    def _effect(self, names: Sequence[str]) -> Floats:
        return self._centred(self._averages.average_at_rows(names, self._link))

    def _centred(self, values: Floats) -> Floats:
        return values - np.sum(self._weight * values)

    def _mean_square(self, values: Floats) -> float:
        return float(np.sum(self._weight * values**2))

    def _above_noise(self, values: Floats) -> float:
        """The mean square, or zero if rounding errors in the predictions could explain it."""
        square = self._mean_square(values)
        return square if square > (self._averages.precision * self._size) ** 2 else 0.0


def _ratio(numerator: float, whole: float) -> float:
    if not numerator:
        return 0.0
    return numerator / whole if whole else np.inf


def _strongest_first(rows: Sequence[tuple], names: list[str], numbers: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=names + numbers).astype(dict.fromkeys(numbers, float))
    return table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)
