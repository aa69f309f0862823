"""A rating table in the making, and the limits that it must keep."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.grid import Grid, Surcharge
from ratesmith.models.tariff.surcharges import column_of


@dataclass(frozen=True)
class Scale:
    """One feature's fine cells, and what the claims say of them."""

    control: Control
    exposure: Floats
    #: A row needs a total of 1: from a cell whose claims give a possible rate, or from so much
    #: exposure without them that this is no chance.
    support: Floats
    #: For each gap between two known cells, how far from round its edge is.
    digits: Floats
    #: How far each cell's claims lie above the teacher, on the link scale, and one over the
    #: variance of that.
    excess: Floats
    precision: Floats
    #: For each gap, how far a value may go against `monotone`, since the offset goes with it.
    room: Floats

    @cached_property
    def n_known(self) -> int:
        return self.control.axis.n_known

    @cached_property
    def has_missing(self) -> bool:
        return self.control.feature.has_missing

    def base(self, rows: Ints) -> int:
        """A cell of the base level: the user's, or else of the printed row with most exposure."""
        if self.control.base is not None:
            return self.control.base
        printed = self.printed(rows)
        return int(
            np.argmax(printed == heaviest(np.bincount(printed, self.exposure).astype(float)))
        )

    def printed(self, rows: Ints) -> Ints:
        """Missing has a line of its own, even where it shares a row's relativity."""
        return np.append(rows[:-1], rows.max() + 1) if self.has_missing else rows

    def n_lines(self, rows: Ints) -> int:
        if not (rows.any() or self.control.locked):
            return 0
        return int(rows[: self.n_known].max(initial=-1)) + 1 + self.has_missing

    def split(self, rows: Ints, holds: Bools) -> Ints:
        """The rows, each cut in two where a condition holds for some of it."""
        keys, known = 2 * rows + holds, slice(self.n_known)
        if self.control.is_ordered:
            new = np.cumsum(np.diff(keys[known], prepend=keys[:1]) != 0)
        else:
            new = np.unique(keys[known], return_inverse=True)[1]
        if not self.has_missing:
            return new
        alike = np.flatnonzero(keys[known] == keys[-1])
        return np.append(new, new[alike[0]] if len(alike) else new.max() + 1)


@dataclass(frozen=True)
class Limits:
    """What holds for every table. Features are known by their position."""

    scales: dict[int, Scale]
    #: The least difference between neighbours, on the link scale.
    min_step: float
    min_exposure: float
    #: The sets of features that may have surcharges.
    sets: list[tuple[int, ...]]
    #: Whether the user named those. Each must then appear, and is printed as a grid.
    are_named: bool
    #: The size of a typical effect, against which rounding is judged.
    unit: float
    #: The last row must gain this share of the dispersion.
    last_price: float


@dataclass(frozen=True)
class Draft:
    """Each feature's cells in rows that share a value, and surcharges on whole rows.

    Known cells have the first rows, in order if the feature has one. Missing is last, or shares.
    """

    rows: dict[int, Ints]
    #: Of each cell, on the link scale.
    effects: dict[int, Floats]
    intercept: float
    surcharges: dict[Surcharge, float] = field(default_factory=dict)
    #: By ordered feature, the direction that the claims allow at each gap.
    directions: dict[int, Floats] = field(default_factory=dict)

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for drafts with the same rows and surcharges."""
        rows = (own.tobytes() for own in self.rows.values())
        return *rows, frozenset(each.key for each in self.surcharges)

    def values(self, grid: Grid) -> Floats:
        values = np.zeros(len(grid))
        values[0] = self.intercept
        for j, cells in grid.slices.items():
            values[cells] = self.effects[j]
        for surcharge, value in self.surcharges.items():
            values += value * column_of(grid, surcharge)
        return values

    def classes(self, j: int, features: tuple[int, ...] | None = None) -> Ints:
        """Equal for the cells that no surcharge, or none on these features, tells apart."""
        keys = np.zeros(len(self.rows[j]), dtype=np.int64)
        for surcharge in self.surcharges:
            if j in surcharge.conditions and features in (None, surcharge.features):
                keys = 2 * keys + surcharge.conditions[j]
                keys = (np.bincount(keys) > 0).cumsum()[keys] - 1
        return keys

    def n_lines(self, limits: Limits) -> int:
        """The length of `to_frame`, where a surcharge has a "no" and a "yes"."""
        rated = [j for j in self.rows if not limits.scales[j].control.is_control]
        count = 1 + sum(limits.scales[j].n_lines(self.rows[j]) for j in rated)
        if not limits.are_named:
            return count + 2 * len(self.surcharges)
        for pair in {surcharge.features for surcharge in self.surcharges}:
            scales = [limits.scales[j] for j in pair]
            sides = (self.classes(j, pair)[: limits.scales[j].n_known] for j in pair)
            first, second = (
                len(set(k)) + s.has_missing for k, s in zip(sides, scales, strict=True)
            )
            count += first * second
        return count

    def with_surcharge(self, surcharge: Surcharge, limits: Limits) -> "Draft":
        cut = {j: limits.scales[j].split(self.rows[j], c) for j, c in surcharge.conditions.items()}
        return replace(self, rows=self.rows | cut, surcharges=self.surcharges | {surcharge: 0.0})

    def without(self, surcharge: Surcharge) -> "Draft":
        others = {each: value for each, value in self.surcharges.items() if each is not surcharge}
        return replace(self, surcharges=others)


def off_the_base(surcharge: Surcharge, bases: dict[int, int], limits: Limits) -> Surcharge | None:
    """The surcharge turned away from the base levels; None if it could then not be written.

    Turning one of two conditions round changes only the main effects. With three it does more.
    """
    conditions = surcharge.conditions
    at_base = {j: bool(holds[bases[j]]) for j, holds in conditions.items()}
    if len(conditions) == 2 and any(at_base.values()):
        surcharge = Surcharge({j: holds ^ at_base[j] for j, holds in conditions.items()})
    elif any(at_base.values()):
        return None
    for j, holds in surcharge.conditions.items():
        known = holds[: limits.scales[j].n_known]
        if limits.scales[j].control.is_ordered and known[0] and known[-1] and not known.all():
            return None  # everything but a band
    return surcharge
