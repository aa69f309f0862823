"""Which pairs of features a method looks at."""

from collections.abc import Sequence
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.data.checks import check_choice, check_number, listed
from ratesmith.data.schema import Schema
from ratesmith.data.settings import Pair, read_pairs
from ratesmith.grouping.profiles import Profiler


class PairChoice:
    """The `interactions` and `barred_pairs` parameters: a count, "auto", or the pairs by name."""

    def __init__(
        self, interactions: Any, barred_pairs: Any, schema: Schema, *, allows_auto: bool = False
    ) -> None:
        self.barred = read_pairs("barred_pairs", barred_pairs, schema)
        self.named: list[Pair] | None = None
        #: The most pairs to take by their strength; None for as many as the other rules leave.
        self.count: int | None = None
        if isinstance(interactions, str) and allows_auto:
            check_choice("interactions", interactions, ["auto"])
        elif isinstance(interactions, Integral | float | str):
            check_number("interactions", interactions, 0, whole=True)
            self.count = int(interactions)
        else:
            self.named = read_pairs("interactions", interactions, schema)
            if both := [pair for pair in self.named if pair in self.barred]:
                raise ValueError(
                    f"interactions and barred_pairs both hold {listed(both)}; keep one"
                )

    def candidates(self, features: Sequence[str]) -> list[Pair]:
        """The named pairs, or else the pairs of `features` that are not barred."""
        if self.named is not None:
            return self.named
        allowed = [pair for pair in combinations(features, 2) if pair not in self.barred]
        return [] if self.count == 0 else allowed

    def select(
        self,
        profiler: Profiler,
        features: Sequence[str],
        share: float = 1.0,
        threshold: float = 0.0,
    ) -> tuple[list[Pair], pd.DataFrame]:
        """The pairs, strongest first, and the H table with a column that marks them.

        Unless named, they are those whose H² is above `threshold`: the first `count`, or as many
        as reach `share` of the total.
        """
        varies = profiler.portfolio.varies
        candidates = [pair for pair in self.candidates(features) if all(map(varies, pair))]
        table = profiler.effects.h_statistics(candidates, profiler.portfolio.family.link)
        h2 = table["h2"].to_numpy(dtype=float)
        chosen = np.ones(len(table), dtype=bool)
        if self.named is None:
            chosen = h2 > threshold
            if self.count is None:
                chosen &= np.cumsum(h2) - h2 < share * h2.sum()
            else:
                chosen &= np.cumsum(chosen) <= self.count
        pairs = zip(table["feature_1"][chosen], table["feature_2"][chosen], strict=True)
        return list(pairs), table.assign(candidate=chosen)
