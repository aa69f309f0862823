"""A rating table in the making, and the limits that it must keep.

A feature's fine cells are put in "bins" that share one value. Each bin is a table row, except that
missing values have a table row of their own even where they share a bin.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.distribution import Distribution, heaviest
from ratesmith.models.tariff.grid import Grid, Key, Surcharge
from ratesmith.models.tariff.ramps import Ramps, Spline
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.surcharges import AllowedSets, column_of


@dataclass(frozen=True)
class FeatureCells:
    """One feature's fine cells, and what the claims say of them."""

    spec: FeatureSpec
    exposure: Floats
    #: A bin needs a total support of 1. A cell with claims has 1, and one without has its expected
    #: claims over `tuning.EXPECTED_CLAIMS`.
    support: Floats
    #: For each gap between two known cells, how many more digits its edge has than the roundest.
    digits: Floats
    #: How far each cell's claims lie above the teacher, on the link scale, and one over the
    #: variance of that. There is no precision where the claims have no say.
    excess: Floats
    precision: Floats | None
    #: For each gap, how far a value may go against `monotone`, since the prior's step goes with it.
    room: Floats
    #: Whether a surcharge's condition must take whole bins, so that it cuts any that it parts.
    nests: bool = True
    #: `min_exposure`, less the rounding of a sum.
    least_exposure: float = 0.0

    @property
    def ramps(self) -> Ramps:
        assert self.spec.ramps is not None
        return self.spec.ramps

    @cached_property
    def n_known(self) -> int:
        return self.spec.axis.n_known

    @cached_property
    def has_missing(self) -> bool:
        return self.spec.feature.has_missing

    def base(self, bins: Ints) -> int:
        """A cell of the base level: the user's, or else of the table row with most exposure."""
        if self.spec.base is not None:
            return self.spec.base
        printed = np.append(bins[:-1], bins.max() + 1) if self.has_missing else bins
        exposure = np.bincount(printed, self.exposure).astype(float)
        return int(np.argmax(printed == heaviest(exposure)))

    @cached_property
    def typical(self) -> int:
        """The cell of the user's base level, or else of the median number or the heaviest level."""
        if self.spec.base is not None or not self.spec.feature.is_numeric:
            return heaviest(self.exposure) if self.spec.base is None else self.spec.base
        known = Distribution(np.arange(self.n_known), self.exposure[: self.n_known])
        return int(known.quantile(0.5))

    def knot_exposure(self, knots: Ints) -> Floats:
        """A policy between two knots counts to each by its nearness."""
        return self.ramps.in_cells(self.ramps.hats(knots))[0] @ self.exposure[: self.n_known]

    def base_knot(self, knots: Ints) -> int:
        """The position among a curve's knots of the user's base, or of that with most exposure."""
        if self.ramps.base is not None:
            return int(knots.searchsorted(self.ramps.base))
        return heaviest(self.knot_exposure(knots))

    def n_table_rows(self, bins: Ints) -> int:
        """0 for a feature in one bin, which the tariff leaves out."""
        if not (bins.any() or self.spec.locked):
            return 0
        return int(bins[: self.n_known].max(initial=-1)) + 1 + self.has_missing

    def split(self, bins: Ints, holds: Bools) -> Ints:
        """The bins, each cut in two where a condition holds for some of its cells."""
        keys, known = 2 * bins + holds, slice(self.n_known)
        if self.spec.is_ordered:
            new = np.cumsum(np.diff(keys[known], prepend=keys[:1]) != 0)
        else:
            new = np.unique(keys[known], return_inverse=True)[1]
        return self.with_missing(new, keys)

    def new_table_rows(self, bins: Ints, holds: Bools) -> float:
        """The table rows that `split` adds; infinite if a piece lacks exposure or support."""
        if (key := bins.tobytes() + holds.tobytes()) not in self._new_rows:
            pieces = self.split(bins, holds)
            is_new = np.bincount(bins)[bins] > np.bincount(pieces)[pieces]
            is_thin = np.bincount(pieces, self.exposure) < self.least_exposure
            is_thin |= np.bincount(pieces, self.support) < 1 - 1e-9
            count = self.n_table_rows(pieces) - self.n_table_rows(bins)
            self._new_rows[key] = np.inf if is_new @ is_thin[pieces] else count
        return self._new_rows[key]

    @cached_property
    def _new_rows(self) -> dict[bytes, float]:
        return {}

    def with_missing(self, known_bins: Ints, keys: Ints) -> Ints:
        """The known cells' bins, and then missing: in that of a cell with its key, or its own."""
        if not self.has_missing:
            return known_bins
        alike = np.flatnonzero(keys[:-1] == keys[-1])
        return np.append(known_bins, known_bins[alike[0]] if len(alike) else known_bins.max() + 1)


@dataclass(frozen=True)
class Limits:
    """What holds for every table. A feature is known by its position."""

    features: dict[int, FeatureCells]
    #: The least difference between neighbouring bins, on the link scale.
    min_step: float
    min_exposure: float
    allowed: AllowedSets
    #: The size of a typical effect, against which rounding errors are judged.
    unit: float
    #: Whether a policy at every base level must pay the base rate, with no surcharge.
    spares_base_policy: bool = True
    #: By feature, constraints x cells. The sum over the features of this times their effects is
    #: held at zero, with the square of its size as the penalty for each unit of information.
    aliases: dict[int, Floats] = field(default_factory=dict)
    #: The cache of `reading_cost`.
    reading_costs: dict[Key, float] = field(default_factory=dict)

    @property
    def are_named(self) -> bool:
        return self.allowed.are_named

    @cached_property
    def joining(self) -> list[int]:
        """The features that may have surcharges."""
        sets = self.allowed.pairs if self.allowed.passed is None else self.allowed.passed
        return sorted({j for own in sets for j in own} & self.features.keys())


@dataclass(frozen=True)
class Draft:
    """Each feature's cells in bins or on a curve, and surcharges.

    The known cells have the first bins, in order if the feature has one. Missing has the last bin,
    or shares another. A curve's known cells are in one bin, whose value is that of the base knot.
    """

    #: By feature, the bin of each cell, and its effect on the link scale.
    bins: dict[int, Ints]
    effects: dict[int, Floats]
    intercept: float
    surcharges: dict[Surcharge, float] = field(default_factory=dict)
    #: By ordered feature, the direction that the claims allow at each gap.
    directions: dict[int, Floats] = field(default_factory=dict)
    curves: dict[int, Spline] = field(default_factory=dict)
    #: By feature whose bins were merged across a surcharge's condition, `base_cells` before that.
    former_bases: dict[int, Bools] = field(default_factory=dict)

    @classmethod
    def flat(cls, grid: Grid, intercept: float) -> "Draft":
        bins: dict[int, Ints] = {j: np.zeros(len(grid.axes[j]), dtype=np.int64) for j in grid.used}
        return cls(bins, {j: np.zeros(len(own)) for j, own in bins.items()}, intercept)

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for drafts with the same bins, knots, directions and surcharges."""
        bins = (own.tobytes() for own in self.bins.values())
        knots = frozenset((j, own.knots.tobytes()) for j, own in self.curves.items())
        ways = (own.tobytes() for own in self.directions.values())
        return *bins, knots, *ways, frozenset(each.key for each in self.surcharges)

    @property
    def rated(self) -> list[int]:
        """The features that have a table, a curve or a surcharge."""
        joined = {j for each in self.surcharges for j in each.features} | self.curves.keys()
        return [j for j, bins in self.bins.items() if bins.any() or j in joined]

    def values(self, grid: Grid) -> Floats:
        """The value of each of a grid's cells."""
        values = grid.flat(self.intercept)
        for j, cells in grid.slices.items():
            values[cells] = self.effects[j]
        for surcharge, value in self.surcharges.items():
            values += value * column_of(grid, surcharge)
        for j in self.curves.keys() & grid.ramps.keys():
            values[grid.rises[j]] = grid.ramps[j].of_curve(self.curves[j])[1]
        return values

    def nests(self, j: int, limits: Limits) -> bool:
        """Whether the conditions on a feature take whole bins of its table."""
        own = limits.features[j]
        return own.nests and own.spec.may_band and j not in self.curves

    def base(self, j: int, limits: Limits) -> int:
        """A cell of a feature's base level."""
        own = limits.features[j]
        base = own.base(self.bins[j])
        if j not in self.curves or base == own.n_known:
            return base
        knots = self.curves[j].knots
        return max(int(knots[own.base_knot(knots)]) - 1, 0)

    def base_cells(self, j: int, limits: Limits) -> Bools:
        """The cells of a feature's base level. Without a table, that of its typical policy."""
        if j in self.former_bases:
            return self.former_bases[j]
        own, bins, base = limits.features[j], self.bins[j], self.base(j, limits)
        cells, has_table = np.arange(len(bins)), j not in self.curves and own.n_table_rows(bins)
        if has_table and base < own.n_known:
            return (bins == bins[base]) & (cells < own.n_known)
        return cells == (base if has_table or j in self.curves else own.typical)

    def classes(self, j: int, features: tuple[int, ...] | None = None) -> Ints:
        """Equal for a feature's cells that no surcharge, or none on these features, tells apart."""
        keys = np.zeros(len(self.bins[j]), dtype=np.int64)
        for surcharge in self.surcharges:
            if j in surcharge.conditions and features in (None, surcharge.features):
                keys = 2 * keys + surcharge.conditions[j]
                keys = (np.bincount(keys) > 0).cumsum()[keys] - 1
        return keys

    def n_table_rows(self, limits: Limits) -> int:
        """The length of `to_frame`, where a surcharge has a "no" and a "yes"."""
        rated = [(j, own) for j, own in limits.features.items() if not own.spec.is_control]
        count = 1 + sum(
            len(self.curves[j].knots) + own.has_missing
            if j in self.curves
            else own.n_table_rows(self.bins[j])
            for j, own in rated
        )
        if not limits.are_named:
            return count + 2 * len(self.surcharges)
        for pair in {surcharge.features for surcharge in self.surcharges}:
            sides = [(self.classes(j, pair), limits.features[j]) for j in pair]
            first, second = (len(set(keys[: own.n_known])) + own.has_missing for keys, own in sides)
            count += first * second
        return count

    def new_table_rows(self, surcharge: Surcharge, limits: Limits) -> float:
        """The table rows that its conditions cut off; infinite if one would be too thin."""
        cuts = self._cuts(surcharge, limits).items()
        return sum(limits.features[j].new_table_rows(self.bins[j], holds) for j, holds in cuts)

    def with_surcharge(self, surcharge: Surcharge, limits: Limits) -> "Draft":
        """With the bins cut at its conditions, where they must be. One alone only cuts the bins."""
        cuts = self._cuts(surcharge, limits).items()
        bins = self.bins | {j: limits.features[j].split(self.bins[j], holds) for j, holds in cuts}
        more = {surcharge: 0.0} if len(surcharge.features) > 1 else {}
        return replace(self, bins=bins, surcharges=self.surcharges | more)

    def _cuts(self, surcharge: Surcharge, limits: Limits) -> dict[int, Bools]:
        if len(surcharge.features) == 1:
            return surcharge.conditions
        return {j: holds for j, holds in surcharge.conditions.items() if self.nests(j, limits)}

    def without(self, surcharge: Surcharge) -> "Draft":
        others = {each: value for each, value in self.surcharges.items() if each is not surcharge}
        return replace(self, surcharges=others)


def off_the_base(
    surcharge: Surcharge, draft: Draft, bases: dict[int, Bools], limits: Limits
) -> Surcharge | None:
    """The surcharge as it may be printed, or None. `bases` has each feature's `base_cells`.

    If it cuts the tables of all its features, no condition may hold at a base level, so that each
    table gives the prices while the other features are at theirs. Otherwise one must fail there.

    Negating one of two conditions changes only the other's main effect, since (not A) and B is B
    less (A and B). Negating one of three would change a pair's effect too.
    """
    conditions = surcharge.conditions
    is_nested = all(draft.nests(j, limits) for j in conditions)
    if not (is_nested or limits.spares_base_policy):
        return surcharge
    at_base = {j for j, holds in conditions.items() if holds @ bases[j]}
    if not at_base or not is_nested:
        return surcharge if len(at_base) < len(conditions) else None
    turned = Surcharge({j: holds ^ (j in at_base) for j, holds in conditions.items()})
    can_turn = all(is_range(limits.features[j], turned.conditions[j]) for j in at_base)
    return turned if len(conditions) == 2 and can_turn else None


def is_range(own: FeatureCells, holds: Bools) -> bool:
    """Whether cells can be one condition. On an order, that cannot be everything but a band."""
    known = holds[: own.spec.n_ordered]
    return int(np.count_nonzero(known[1:] > known[:-1])) + int(known[:1].sum()) < 2
