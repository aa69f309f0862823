"""An axis cuts one feature into bins: bands of a numeric feature, or groups of levels.

Where training had missing values, they are the last bin.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.data.checks import listed
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.features import Feature
from ratesmith.data.labels import format_number
from ratesmith.terms.edges import as_typed

MISSING_LABEL = "(missing)"
# Up to this many edges, comparing with each beats a binary search on long columns.
_FEW_EDGES, _LONG_COLUMN = 40, 2_000


@dataclass(frozen=True)
class Bands:
    """Right-closed bands between edges. The two end bands have no outer limit."""

    feature: Feature
    edges: tuple[float, ...]

    #: Only groups have levels.
    group_of_level: ClassVar[tuple[int, ...]] = ()

    def __post_init__(self) -> None:
        check_increasing(self.feature, "edges", self.edges)

    @property
    def n_known(self) -> int:
        """The number of bins, without the one for missing values."""
        return len(self.edges) + 1

    def __len__(self) -> int:
        return self.n_known + self.feature.has_missing

    def locate(self, coded: Column) -> Ints:
        """The bin of each value."""
        if len(self.edges) > _FEW_EDGES or len(coded) < _LONG_COLUMN:
            return self._upper_limits.searchsorted(coded)  # NaN sorts after infinity
        bins = np.zeros(len(coded), dtype=np.uint8)
        for edge in self.edges:
            bins += (coded > edge).view(np.uint8)
        if self.feature.has_missing:
            bins[np.isnan(coded)] = self.n_known
        return bins.astype(np.intp)

    def members(self) -> list[list[str]]:
        """The levels of each group, of which bands have none."""
        return []

    def labels(self) -> list[str]:
        return band_labels(self.edges) + [MISSING_LABEL] * self.feature.has_missing

    def examples(self) -> Column:
        """One coded value of each bin."""
        top = np.nextafter(self.edges[-1], np.inf) if self.edges else 0.0
        return np.array([*self.edges, top] + [np.nan] * self.feature.has_missing)

    def inner_examples(self) -> Column:
        """As `examples`, but the last band's lies well clear of its edge."""
        return np.array([*inner_values(self.edges), np.nan])[: len(self)]

    def merged(self, keys: Ints) -> "Bands":
        """Neighbours with equal keys as one band."""
        changes = np.flatnonzero(np.diff(keys[: self.n_known]))
        return Bands(self.feature, tuple(self.edges[position] for position in changes))

    @cached_property
    def _upper_limits(self) -> Floats:
        return np.array([*self.edges, np.inf])


@dataclass(frozen=True)
class Groups:
    """Groups of levels. `group_of_level` gives the group of each of the feature's levels."""

    feature: Feature
    group_of_level: tuple[int, ...]

    #: Only bands have edges.
    edges: ClassVar[tuple[float, ...]] = ()

    def __post_init__(self) -> None:
        complete = len(self.group_of_level) == len(self.feature.levels)
        if self.feature.is_numeric or not complete:
            raise ValueError(f"the groups of {self.feature.name!r} must cover each of its levels")
        if set(self.group_of_level) != set(range(self.n_known)):
            raise ValueError(f"a group of {self.feature.name!r} is empty; give it a level")

    @classmethod
    def singletons(cls, feature: Feature) -> "Groups":
        """Each level on its own."""
        return cls(feature, tuple(range(len(feature.levels))))

    @classmethod
    def by_key(cls, feature: Feature, keys: Ints) -> "Groups":
        """From a key for each level. Groups are numbered in the order of their first levels."""
        return cls(feature, tuple(pd.factorize(keys)[0].tolist()))

    @classmethod
    def of(cls, feature: Feature, members: Sequence[Sequence[str]]) -> "Groups":
        """From the labels of each group, which must hold every level once."""
        counts = Counter(level for group in members for level in group)
        known = set(feature.levels)
        for fault, levels in (
            ("list twice", [level for level, count in counts.items() if count > 1]),
            ("leave out", [level for level in feature.levels if level not in counts]),
            ("hold the unknown", [level for level in counts if level not in known]),
            ("hold an empty group,", [group for group in members if not group]),
        ):
            if levels:
                raise ValueError(
                    f"the groups of {feature.name!r} {fault} {listed(levels)}; "
                    "put each level in one group"
                )
        group_of = {level: group for group, levels in enumerate(members) for level in levels}
        return cls(feature, tuple(group_of[level] for level in feature.levels))

    @cached_property
    def n_known(self) -> int:
        """The number of bins, without the one for missing values."""
        return max(self.group_of_level, default=-1) + 1

    def __len__(self) -> int:
        return self.n_known + self.feature.has_missing

    def locate(self, coded: Column) -> Ints:
        """The bin of each value."""
        return self._lookup[coded]

    def members(self) -> list[list[str]]:
        """The levels of each group."""
        groups: list[list[str]] = [[] for _ in range(self.n_known)]
        for level, group in zip(self.feature.levels, self.group_of_level, strict=True):
            groups[group].append(level)
        return groups

    def labels(self) -> list[str]:
        groups = [list_levels(levels) for levels in self.members()]
        return groups + [MISSING_LABEL] * self.feature.has_missing

    def examples(self) -> Column:
        """One coded value of each bin."""
        return np.unique(self._lookup, return_index=True)[1][: len(self)]

    inner_examples = examples

    def merged(self, keys: Ints) -> "Groups":
        """Groups with equal keys as one; of ordered levels, only neighbours."""
        level_keys = np.asarray(keys)[self._lookup[:-1]]
        if self.feature.kind == "ordinal":
            level_keys = np.cumsum(np.diff(level_keys, prepend=level_keys[:1]) != 0)
        return Groups.by_key(self.feature, level_keys)

    @cached_property
    def _lookup(self) -> Ints:
        return np.array([*self.group_of_level, self.n_known], dtype=np.intp)


Axis: TypeAlias = Bands | Groups
#: Given a feature and values in its coding, the same values in a term's own coding.
Recode: TypeAlias = Callable[[Feature, Column], Column]


def bins_by_level(axis: Axis) -> dict[str, int]:
    """The bin of each of the feature's levels."""
    return dict(zip(axis.feature.levels, axis.group_of_level, strict=True))


def band_labels(edges: Sequence[float]) -> list[str]:
    """The bands between edges, as text."""
    starts, ends = ["(-inf"], []
    for edge in edges:
        limit = as_typed(edge)
        starts.append(f"{'(' if limit == edge else '['}{format_number(limit)}")
        ends.append(f"{format_number(limit)}{']' if limit == edge else ')'}")
    return [f"{start}, {end}" for start, end in zip(starts, [*ends, "inf)"], strict=True)]


def list_levels(levels: Sequence[str]) -> str:
    """Levels as text. One that could be misread in a list, or as missing, is quoted."""
    return ", ".join(
        quoted(level)
        if level in ("", MISSING_LABEL) or ", " in level or level.startswith('"')
        else level
        for level in levels
    )


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def inner_values(edges: Sequence[float]) -> list[float]:
    """A number in each band: its upper edge, or for the last band one step beyond the last edge."""
    if not edges:
        return [0.0]
    step = edges[-1] - edges[-2] if len(edges) > 1 else max(abs(edges[-1]) / 10, 1e-3)
    return [*edges, edges[-1] + step]


def restated_axis(axis: Axis, feature: Feature, recode: Recode) -> Axis:
    """The same cuts of a feature that has the same name, but perhaps other levels."""
    if feature.is_numeric:
        return Bands(feature, axis.edges)
    return Groups.by_key(feature, axis.locate(recode(feature, np.arange(len(feature.levels)))))


def by_feature(axes: Iterable[Axis]) -> dict[str, list[Axis]]:
    found = defaultdict(list)
    for axis in axes:
        found[axis.feature.name].append(axis)
    return found


def every_combination(axes: Sequence[Axis]) -> Columns:
    """Coded columns with a row for each combination of bins; the last axis runs fastest."""
    grids = np.meshgrid(*(axis.examples() for axis in axes), indexing="ij")
    return {axis.feature.name: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}


def merged_slices(axis: Axis, grid: Floats, position: int) -> Axis:
    """An axis of a grid, with the bins whose slices of the grid are equal as one."""
    slices = np.moveaxis(grid, position, -1).reshape(-1, len(axis))
    return axis.merged(distinct_rows(slices, len(axis))[1])


def common_axis(axes: Sequence[Axis]) -> Axis:
    """The coarsest axis that makes every cut of several axes over one feature."""
    feature = axes[0].feature
    if feature.is_numeric:
        edges = {edge for axis in axes for edge in axis.edges}
        return Bands(feature, tuple(sorted(edges)))
    levels = np.arange(len(feature.levels))
    _, keys = distinct_rows((axis.locate(levels) for axis in axes), len(levels))
    return Groups.by_key(feature, keys)


def check_increasing(feature: Feature, what: str, numbers: Sequence[float]) -> None:
    """Raise unless the feature is a number and its edges or knots are finite and increasing."""
    if not feature.is_numeric:
        raise ValueError(f"{feature.name!r} has levels, not numbers, so it cannot have {what}")
    if not np.isfinite(numbers).all() or (np.diff(numbers) <= 0).any():
        raise ValueError(
            f"the {what} of {feature.name!r} are {list(numbers)}; give finite numbers that increase"
        )
