"""A condition on one feature: a range of numbers, or a set of levels."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import ClassVar, TypeAlias

import numpy as np

from ratesmith._typing import Bools, Column
from ratesmith.data.features import Feature
from ratesmith.data.labels import format_number
from ratesmith.terms.axes import MISSING_LABEL, Axis, Bands, Groups, Recode, list_levels, quoted
from ratesmith.terms.edges import as_typed

# The words and signs that rules are made of. A feature's name that holds one is quoted.
_SYNTAX = re.compile(r'(?<!\S)(not|and|or|is missing|is true)(?!\S)|[<>{}"]')
_MOST_LISTED, _FEW = 6, 3


@dataclass(frozen=True)
class Range:
    """`low < x <= high`, or missing if `missing`. With `low == high`, only missing is left."""

    feature: Feature
    low: float = -np.inf
    high: float = np.inf
    missing: bool = False

    #: Only `OneOf` has levels.
    levels: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not (self.feature.is_numeric and self.low <= self.high):
            raise ValueError(
                f"({self.low}, {self.high}] is no range of {self.feature.name!r}; it needs a "
                "numeric feature and limits that increase"
            )

    def holds(self, coded: Column) -> Bools:
        inside = (coded > self.low) & (coded <= self.high)
        return inside | np.isnan(coded) if self.missing else inside

    def axis(self) -> Bands:
        """The bins within which the condition does not change."""
        limits = (self.low, self.high) if self.low < self.high else ()
        return Bands(self.feature, tuple(limit for limit in limits if np.isfinite(limit)))

    def restated(self, feature: Feature, recode: Recode) -> "Range":
        holds = self.holds(recode(feature, np.array([np.nan])))
        return replace(self, feature=feature, missing=bool(holds[0] and feature.has_missing))

    def __str__(self) -> str:
        return self._text(_subject(self.feature))

    def spelled_out(self) -> str:
        """See `OneOf.spelled_out`."""
        return self._text(self.feature.name)

    def shortened(self, text: str) -> str:
        """See `OneOf.shortened`."""
        return text

    def _text(self, name: str) -> str:
        low, high = format_number(as_typed(self.low)), format_number(as_typed(self.high))
        above, after = (">", "<") if as_typed(self.low) == self.low else (">=", "<=")
        below = "<=" if as_typed(self.high) == self.high else "<"
        if self.low == self.high:
            return f"{name} is missing"
        if self.low == -np.inf:
            text = f"{name} is not missing" if self.high == np.inf else f"{name} {below} {high}"
        else:
            between = f"{low} {after} {name} {below} {high}"
            text = f"{name} {above} {low}" if self.high == np.inf else between
        return _or_missing(text, self)


@dataclass(frozen=True)
class OneOf:
    """The level is one of `levels`, or missing if `missing`."""

    feature: Feature
    levels: tuple[str, ...]
    missing: bool = False

    def __post_init__(self) -> None:
        if self.feature.is_numeric or not set(self.levels) <= set(self.feature.levels):
            raise ValueError(f"{list(self.levels)} are not all levels of {self.feature.name!r}")

    def holds(self, coded: Column) -> Bools:
        return self._accepted[coded]

    def axis(self) -> Groups:
        """The bins within which the condition does not change."""
        return Groups.singletons(self.feature).merged(self._accepted.astype(int))

    def restated(self, feature: Feature, recode: Recode) -> "OneOf":
        *met, missing = self.holds(recode(feature, np.arange(len(feature.levels) + 1)))
        levels = tuple(compress(feature.levels, met))
        return OneOf(feature, levels, bool(missing and feature.has_missing))

    def __str__(self) -> str:
        """A boolean as `x` or `not x`, and other levels by the shorter side of their list."""
        name, (inside, outside) = _subject(self.feature), self._sides()
        if not inside:
            return f"{name} is missing"
        if len(inside) == 1 and _is_boolean(self.feature):
            text = name if inside[0].lower() == "true" else f"not {name}"
        elif outside == [MISSING_LABEL]:
            text = f"{name} is not missing"
        elif 0 < len(outside) < len(inside):
            text = f"{name} not in {{{', '.join(outside)}}}"
        else:
            text = f"{name} in {{{', '.join(inside)}}}"
        return _or_missing(text, self)

    def spelled_out(self) -> str:
        """With every level that meets it, so that the text does not depend on the other levels."""
        if not self.levels:
            return f"{self.feature.name} is missing"
        return _or_missing(f"{self.feature.name} in {{{list_levels(self.levels)}}}", self)

    def shortened(self, text: str) -> str:
        """The text, in which a long list of either side's levels is cut to its first few."""
        for side in (side for side in self._sides() if len(side) > _MOST_LISTED):
            few = f"{', '.join(side[:_FEW])} and {len(side) - _FEW:,} more"
            text = text.replace(f"{{{', '.join(side)}}}", f"{{{few}}}")
        return text

    def _sides(self) -> tuple[list[str], list[str]]:
        """As items of a list: the levels that meet it, and the values that fail it."""
        failing = compress(self.feature.levels, ~self._accepted)
        inside, outside = (list(map(_item, levels)) for levels in (self.levels, failing))
        return inside, outside + [MISSING_LABEL] * (self.feature.has_missing and not self.missing)

    @cached_property
    def _accepted(self) -> Bools:
        chosen = set(self.levels)
        return np.array([level in chosen for level in self.feature.levels] + [self.missing])


Condition: TypeAlias = Range | OneOf


def conditions_of(axis: Axis, inside: Bools) -> list[Condition]:
    """Conditions that together hold in just these bins.

    Levels take one. Numbers take one for each run of bands, and the first of them takes missing.
    """
    feature, missing = axis.feature, bool(inside[axis.n_known :].any())
    if not feature.is_numeric:
        levels = tuple(compress(feature.levels, inside[list(axis.group_of_level)]))
        return [OneOf(feature, levels, missing)]
    limits = [-np.inf, *axis.edges, np.inf]
    ends = np.flatnonzero(np.diff(inside[: axis.n_known], prepend=False, append=False))
    runs = [(limits[start], limits[stop]) for start, stop in ends.reshape(-1, 2)] or [(0.0, 0.0)]
    return [Range(feature, *run, missing and not i) for i, run in enumerate(runs)]


def _is_boolean(feature: Feature) -> bool:
    return sorted(map(str.lower, feature.levels)) in (["false", "true"], ["false"], ["true"])


def _subject(feature: Feature) -> str:
    return quoted(feature.name) if _SYNTAX.search(feature.name) else feature.name


def _item(level: str) -> str:
    return quoted(level) if "{" in level or "}" in level else list_levels([level])


def _or_missing(text: str, condition: Condition) -> str:
    return f"({text} or missing)" if condition.missing and condition.feature.has_missing else text
