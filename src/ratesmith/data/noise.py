"""What the rows are: counts or costs, and policies or the cells of a summary table."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Ints
from ratesmith.data.families import Family
from ratesmith.data.schema import Schema

#: Folds cannot judge a level once one row holds this share of its weight. A lower share would
#: take more policy records for cells of a table.
SHARE_OF_A_LEVEL = 0.25
_ENOUGH_CLAIM_FREE_ROWS = 10
# More levels than this, with fewer claims each than this, are sparse.
_FEW_LEVELS, _CLAIMS_A_LEVEL = 10, 30
# A row that expects this many claims has none once in 20,000 times.
_SURE_TO_CLAIM = 10
# So few rows of many claims each are a table, whatever their features.
_FEW_ROWS = 30


@dataclass(frozen=True, eq=False)
class Noise:
    """What a sample of coded rows shows of their kind, whatever their units."""

    rows: Any
    schema: Schema
    family: Family

    @cached_property
    def typical_weight(self) -> float:
        return float(np.median(self.rows.weight))

    @property
    def has_claim_free_rows(self) -> bool:
        return bool(np.count_nonzero(self.rows.y == 0) >= _ENOUGH_CLAIM_FREE_ROWS)

    @cached_property
    def claim_unit(self) -> float | None:
        """The `weight * y` of one claim, if the outcomes are counts in some unit."""
        weight, totals = self.rows.weight, self.rows.weight * self.rows.y
        if self.family.has_dispersion or not totals.any():
            return None
        least = float(totals[totals > 0].min())
        expected = weight[totals == 0] * totals.sum() / weight.sum()
        for unit in (least, 1.0) if self.has_claim_free_rows else (1.0,):
            is_whole = np.allclose(totals / unit, np.round(totals / unit), rtol=1e-7, atol=1e-5)
            # Costs can be whole numbers too, but then so many of them would not be zero.
            if is_whole and not (len(expected) and np.median(expected) > _SURE_TO_CLAIM * unit):
                return unit
        return None

    @cached_property
    def is_table(self) -> bool:
        """Whether the rows are cells that each sum many policies."""
        rows = self.rows
        if self.family.allows_zero:
            are_sums = np.mean(self.family.is_rate(rows.y)) > 0.5
        else:  # single claims have a weight of one, and a policy's claims seldom much more
            are_sums = self.typical_weight > 2 or bool((rows.weight % 1).any())
        if not are_sums or (self.claim_unit is not None and len(rows) <= _FEW_ROWS):
            return bool(are_sums)
        codes = (dense_codes(rows.columns[name]) for name in self.schema)
        return self.is_grid or any(
            np.mean(rows.weight > SHARE_OF_A_LEVEL * np.bincount(own, rows.weight)[own]) > 0.5
            for own, feature in zip(codes, self.schema.values(), strict=True)
            if not feature.is_numeric
        )

    @property
    def is_grid(self) -> bool:
        """Whether there is about one row for each combination of the features' values."""
        cells = prod(int(dense_codes(self.rows.columns[name]).max()) + 1 for name in self.schema)
        return len(self.rows) <= cells <= 2 * len(self.rows)

    @cached_property
    def sparse_features(self) -> list[str]:
        """Those with too few costs a level for their own rates to give the variances.

        A large claim raises its level's rate, and so its own variance. With about one claim a
        level, Pearson's estimate is then a third of the truth.
        """
        if self.family.power == 0 or self.claim_unit is not None or self.is_table:
            return []
        most = max(np.count_nonzero(self.rows.y) / _CLAIMS_A_LEVEL, _FEW_LEVELS)
        return [name for name, feature in self.schema.items() if len(feature.levels) > most]


def dense_codes(column: Column) -> Ints:
    """Each value's rank among the distinct ones, with missing last."""
    return pd.factorize(column, use_na_sentinel=False, sort=True)[0]
