"""How noisy the rows are, whatever the units of their weights and outcomes."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.families import Family
from ratesmith.data.schema import Schema

#: Folds cannot judge a level once one row holds this share of its weight. A lower share would
#: take more policy records for cells of a table.
SHARE_OF_A_LEVEL = 0.25
# A record under this share of the typical weight, such as one of a day, counts by its weight.
_SHORT_RECORD = 0.1
_ENOUGH_CLAIM_FREE_ROWS = 10
# More levels than this, with fewer claims each than this, are sparse.
_FEW_LEVELS, _CLAIMS_A_LEVEL = 10, 30
# A row that expects this many claims has none once in 20,000 times.
_SURE_TO_CLAIM = 10
# So few rows of many claims each are a table, whatever their features.
_FEW_ROWS = 30
# More bands leave less of a numeric feature's effect in the residuals, and fewer rows to spare.
_MOST_BANDS, _FEWEST_BANDS, _SWEEPS = 20, 4, 20


@dataclass(frozen=True)
class Noise:
    """What a sample of coded rows shows of their variance, before any model is chosen."""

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
        codes = (_codes(rows.columns[name]) for name in self.schema)
        return self.is_grid or any(
            np.mean(rows.weight > SHARE_OF_A_LEVEL * np.bincount(own, rows.weight)[own]) > 0.5
            for own, feature in zip(codes, self.schema.values(), strict=True)
            if not feature.is_numeric
        )

    @property
    def is_grid(self) -> bool:
        """Whether there is about one row for each combination of the features' values."""
        cells = prod(int(_codes(self.rows.columns[name]).max()) + 1 for name in self.schema)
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

    @cached_property
    def dispersion(self) -> float:
        """Pearson's estimate under main effects; for counts, no less than that of a Poisson.

        In a table of counts, what main effects leave is taken for interaction. Where they leave no
        row to spare, other outcomes have a dispersion of zero: they are taken at face value.
        """
        if self.claim_unit is not None and self.is_table:
            return self.claim_unit
        rows, family = self.rows, self.family
        bins = [_bins(rows.columns[name], f.is_numeric) for name, f in self.schema.items()]
        spare = len(rows) - 1 - sum(int(own.max()) for own in bins)
        pearson = 0.0
        if spare > 0:
            rate = steady = self._marginal_totals(bins)
            if self.sparse_features:
                pairs = zip(self.schema, bins, strict=True)
                dense = [own for name, own in pairs if name not in self.sparse_features]
                steady = self._marginal_totals(dense)
            # The residuals of all features, against the variances that the others give.
            known, y = family.is_rate(steady), rows.y + (steady - rate)
            total, count = pearson_sums(
                y[known], rows.weight[known], steady[known], family, self.typical_weight
            )
            pearson = total / (count or 1.0) * len(rows) / spare
        return max(pearson, self.claim_unit or 0.0)

    def _marginal_totals(self, bins: list[Ints]) -> Floats:
        """Bailey's method: rates that reproduce the total of every bin, found a feature in turn."""
        rows, link = self.rows, self.family.link
        is_additive = self.family.power == 0 and link.name == "identity"
        rate = np.ones(len(rows))
        if rows.offset is not None and (is_additive or link.name != "identity"):
            rate = link.inverse(rows.offset)
        bins = bins or [np.zeros(len(rows), dtype=np.intp)]
        actuals = [np.bincount(own, rows.weight * rows.y) for own in bins]
        for own, actual in list(zip(bins, actuals, strict=True)) * _SWEEPS:
            fitted = np.bincount(own, rows.weight * rate)
            if is_additive:
                rate = rate + ((actual - fitted) / np.bincount(own, rows.weight))[own]
            else:
                rate = rate * (actual / np.where(fitted == 0, 1, fitted))[own]
        return rate


def pearson_sums(
    y: Floats, weight: Floats, rate: Floats, family: Family, typical_weight: float = 0.0
) -> Floats:
    """The sum of squared Pearson residuals, and the number of rows.

    With `typical_weight`, a far shorter record counts as its share of a typical one. In full, one
    claim on a record of a day would count as 365 claims on records of a year.
    """
    counts = np.ones(len(y))
    is_short = weight < _SHORT_RECORD * typical_weight
    counts[is_short] = weight[is_short] / typical_weight
    variance = np.maximum(family.variance(rate), np.finfo(float).tiny)
    return np.array([np.sum(counts * weight * (y - rate) ** 2 / variance), counts.sum()])


def _codes(column: Column) -> Ints:
    return pd.factorize(column, use_na_sentinel=False, sort=True)[0]


def _bins(column: Column, is_numeric: bool) -> Ints:
    codes = _codes(column)
    n_bands = int(np.clip(len(column) // 3, _FEWEST_BANDS, _MOST_BANDS))
    if not is_numeric or codes.max() < n_bands:
        return codes
    return _codes(np.quantile(codes, np.arange(1, n_bands) / n_bands).searchsorted(codes))
