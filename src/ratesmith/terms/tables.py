"""A table over one feature or a pair, and groups of its cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import ClassVar

import numpy as np

from ratesmith._typing import Columns, Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.terms.axes import Axis, Recode, merged_slices, restated_axis
from ratesmith.terms.base import Lane, Term
from ratesmith.terms.binning import typical_values
from ratesmith.terms.formula import Lookup

_LONGEST_LABEL = 80


@dataclass(frozen=True)
class Table(Term):
    """A cell for each combination of its axes' bins; the last axis runs fastest."""

    axes: tuple[Axis, ...]

    is_table: ClassVar[bool] = True

    def __post_init__(self) -> None:
        names = [axis.feature.name for axis in self.axes]
        if len(names) not in (1, 2) or len(set(names)) < len(names):
            raise ValueError(f"a table is over one feature or two different ones, not {names}")

    @classmethod
    def over(cls, *axes: Axis) -> "Table":
        return cls(axes)

    @property
    def cuts(self) -> tuple[Axis, ...]:
        return self.axes

    @property
    def description(self) -> str:
        if self.is_pair:
            return f"pair, {self.shape[0]} x {self.shape[1]}"
        count, feature = self.axes[0].n_known, self.features[0]
        noun = "band" if feature.is_numeric else "group" if count < len(feature.levels) else "level"
        return f"{count:,} {noun}{'' if count == 1 else 's'}"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def n_cells(self) -> int:
        return prod(self.shape)

    def lanes(self, columns: Columns) -> list[Lane]:
        first, *rest = self.axes
        cells = first.locate(columns[first.feature.name])
        for axis in rest:
            cells = cells * len(axis) + axis.locate(columns[axis.feature.name])
        return [Lane(cells)]

    def labels(self) -> list[str]:
        return [" & ".join(labels) for labels in product(*(axis.labels() for axis in self.axes))]

    def formula(self, coefficients: Floats) -> Lookup:
        return Lookup(self.axes, coefficients.reshape(self.shape))

    def base_value(self, base: int | None, distribution: Distribution) -> float | None:
        if self.is_pair or base is None:
            return None
        return typical_values(self.axes[0], distribution)[base]

    def neutral_codes(self, base: int) -> list[float]:
        bins = np.unravel_index(base, self.shape)
        return [axis.inner_examples()[at] for axis, at in zip(self.axes, bins, strict=True)]

    def restated(self, features: Mapping[str, Feature], recode: Recode) -> "Table":
        return Table(tuple(restated_axis(a, features[a.feature.name], recode) for a in self.axes))

    def simplified(self, signature: Floats) -> tuple["Table", Ints]:
        grid = signature.reshape(self.shape)
        smaller = Table(tuple(merged_slices(axis, grid, n) for n, axis in enumerate(self.axes)))
        return smaller, self.locate(smaller.examples())


@dataclass(frozen=True, eq=False)
class Partition(Term):
    """Groups of a table's cells, numbered from zero. A tariff shows it as the table."""

    table: Table
    groups: Ints

    @property
    def cuts(self) -> tuple[Axis, ...]:
        return self.table.axes

    @property
    def n_cells(self) -> int:
        return int(self.groups.max()) + 1

    def lanes(self, columns: Columns) -> list[Lane]:
        return [Lane(self.groups[self.table.locate(columns)])]

    def labels(self) -> list[str]:
        table, groups = self.simplified(np.arange(self.n_cells, dtype=float))
        texts = np.array(table.labels(), dtype=object)
        labels = [" | ".join(texts[groups == group]) for group in range(self.n_cells)]
        if len(table.axes) == 1:
            return labels
        return [
            label if len(label) <= _LONGEST_LABEL else f"group {n}: {label[:_LONGEST_LABEL]}..."
            for n, label in enumerate(labels, 1)
        ]

    def simplified(self, signature: Floats) -> tuple[Table, Ints]:
        table, kept = self.table.simplified(signature[self.groups])
        return table, self.groups[kept]

    def coarsest(self) -> "Partition":
        """The same groups over the smallest table, which is quicker to look up."""
        return Partition(*self.simplified(np.arange(self.n_cells, dtype=float)))
