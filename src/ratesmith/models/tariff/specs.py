"""Each feature's fine cells, and what the actuary has decided about them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number, listed
from ratesmith.data.distribution import Distribution, heaviest
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.budgets import check_budgets
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.edges import round_bands
from ratesmith.models.tariff.ramps import Ramps
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.territory.places import Places
from ratesmith.tariff.edit.levels import bin_named, is_number
from ratesmith.terms import Axis, Bands, Groups, Table
from ratesmith.terms.tally import Tally, tally
from ratesmith.terms.thin import is_light, merge_thin_groups


@dataclass(frozen=True)
class FeatureSpec:
    """One feature's fine cells, which are the bins of `axis`, and the constraints on them."""

    axis: Axis
    #: Whether the cells are the user's own bands or groups, and so are all kept.
    is_given: bool
    is_required: bool
    #: 1 or -1 if the price may only rise or only fall along the feature, and 0 otherwise.
    direction: int
    #: The cell whose relativity must be 1.
    base: int | None
    #: By cell, the coefficients that the user has fixed.
    locked: dict[int, float]
    #: Whether the feature is one of `controls`: fitted as if given, and left out of the tariff.
    is_control: bool = False
    #: The cell on whose policies the prices balance, if it is a control with a fixed value.
    fixed_at: int | None = None
    #: The map on which its zones are drawn, if they are.
    places: Places | None = None
    #: In a review, the edges that the prior has, if it cuts the feature.
    present_edges: tuple[float, ...] | None = None
    #: In a review, the prior's step at each gap, in the `direction`. A change may undo that much.
    present_steps: Floats | None = None
    #: Whether it keeps to the prior's bands or groups.
    is_coarsened: bool = False
    #: The places at which the black box is known to jump or bend.
    own_edges: tuple[float, ...] = ()
    #: The number or level that `base` was found from.
    base_level: Any = None
    #: The forms that it may take. If it may be a curve, `ramps` is set once its cells are final.
    may_band: bool = True
    may_curve: bool = False
    ramps: Ramps | None = None

    @property
    def feature(self) -> Feature:
        return self.axis.feature

    @property
    def name(self) -> str:
        return self.axis.feature.name

    @property
    def is_ordered(self) -> bool:
        return self.feature.kind != "nominal" or self.direction != 0

    @property
    def is_asked_for(self) -> bool:
        """Whether it stays in the model whatever its test says."""
        return self.is_required or bool(self.locked)

    @property
    def has_many_levels(self) -> bool:
        """Whether its levels are put in groups or zones before anything else is fitted to them."""
        is_many = self.axis.n_known > tuning.MAX_LEVELS and not self.feature.is_numeric
        return self.places is not None or (is_many and not self.is_given)

    @property
    def n_ordered(self) -> int:
        """How many of the first cells lie in an order. Missing has no place in it."""
        return self.axis.n_known if self.is_ordered else 0

    def merged(self, keys: Ints) -> "FeatureSpec":
        """With known cells of equal keys as one, except that a locked cell stays alone."""
        keys = np.array(keys[: self.axis.n_known])
        alone = [position for position in self.locked if position < len(keys)]
        keys[alone] = keys.min(initial=0) - 1 - np.arange(len(alone))
        axis = merged_axis(self.axis, keys, self.is_ordered and not self.is_given)
        place = axis.locate(self.axis.examples()).tolist()
        locked = {place[position]: value for position, value in self.locked.items()}
        base = None if self.base is None else place[self.base]
        steps = None if self.present_steps is None else self.present_steps[np.diff(keys) != 0]
        return replace(self, axis=axis, base=base, locked=locked, present_steps=steps)

    def coarsened_to(self, axis: Axis) -> "FeatureSpec":
        """With the cells that lie in one bin of another axis as one."""
        return replace(self.merged(axis.locate(self.axis.examples())), is_coarsened=True)


def merged_axis(axis: Axis, keys: Ints, is_contiguous: bool = False) -> Axis:
    """`axis.merged`, but the user's groups of ordered levels may skip levels, and stay whole."""
    if isinstance(axis, Bands) or is_contiguous:
        return axis.merged(keys)
    return Groups(axis.feature, tuple(pd.factorize(keys[list(axis.group_of_level)])[0].tolist()))


def read_specs(
    portfolio: Portfolio, settings: Settings, start: CodedTariff | None = None
) -> list[FeatureSpec]:
    """One for each feature that the tariff may use, sorted so that column order changes no fit.

    In a review, the cells keep the edges of the `start`.
    """
    schema, excluded = portfolio.schema, settings.excluded_features
    for key in ("required_features", "locked"):
        if constant := [name for name in getattr(settings, key) if not portfolio.varies(name)]:
            raise ValueError(f"{key} names {listed(constant)}, which never varies; leave it out")
    usable = [name for name in schema if name not in excluded and portfolio.varies(name)]
    n_numbers = max(sum(schema[name].is_numeric for name in usable), 1)
    n_bands = min(tuning.MAX_BANDS, max(tuning.BANDS_IN_ALL // n_numbers, tuning.FEWEST_BANDS))
    specs = []
    for name in sorted(usable):
        is_control = name in settings.controls
        count = tuning.CONTROL_BANDS if is_control else n_bands
        fine = _fine_axis(
            portfolio, schema[name], count, None if start is None else start.cuts.get(name)
        )
        spec = _constrained(portfolio, fine, settings)
        specs.append(replace(spec, is_given=True, is_control=True) if is_control else spec)
    given = [spec.axis for spec in specs if spec.is_given and not spec.is_control]
    check_budgets(portfolio, given, settings, start)
    # A control's level without claims stays apart, or it would dilute the rate of its neighbour.
    return [
        _settled(portfolio, spec, 0, True)
        if spec.is_control
        else _settled(portfolio, spec, settings.min_exposure, settings.follows_black_box)
        for spec in specs
    ]


def _constrained(portfolio: Portfolio, fine: Axis, settings: Settings) -> FeatureSpec:
    """With the user's own bands or groups in place of the fine cells, and any locks and base."""
    axis, feature, name = fine, fine.feature, fine.feature.name
    direction = settings.monotone.get(name, 0)
    if name in settings.edges:
        axis = Bands(feature, settings.edges[name])
    if name in settings.level_groups:
        axis = _own_groups(feature, settings, direction != 0)
    is_given = axis is not fine
    locks = settings.locked.get(name, {})
    if not isinstance(locks, Mapping):
        raise ValueError(f"locked[{name!r}] is {locks!r}; give a dict from level to relativity")
    if feature.is_numeric and not is_given and any(level is not None for level in locks):
        raise ValueError(f"locked names bands of {name!r}; give its bands in edges too")
    locked: dict[int, float] = {}
    for level, value in locks.items():
        coefficient = _coefficient(portfolio, f"locked[{name!r}][{level!r}]", value)
        if locked.setdefault(bin_named(axis, level, "locked"), coefficient) != coefficient:
            raise ValueError(f"locked gives {name!r} two values at {level!r}; keep one")
    base = None
    if name in settings.base_levels:
        base = bin_named(axis, settings.base_levels[name], "base_levels")
        if locked.get(base, 0.0) != 0:
            raise ValueError(f"the base level of {name!r} is locked away from the base; move one")
    spec = FeatureSpec(axis, is_given, name in settings.required_features, direction, base, locked)
    must_curve = name in settings.curves and axis.n_known > 1
    is_free = feature.is_numeric and not (is_given or locked or name in settings.controls)
    may_curve = must_curve or (settings.chooses_curves and is_free and axis.n_known > 2)
    base_level = settings.base_levels.get(name)
    return replace(spec, base_level=base_level, may_band=not must_curve, may_curve=may_curve)


def _fine_axis(portfolio: Portfolio, feature: Feature, n_bands: int, present: Axis | None) -> Axis:
    """Single levels, or round bands. A present edge replaces one that splits the data alike."""
    if not feature.is_numeric:
        return Groups.singletons(feature)
    distribution = tempered(portfolio).distribution(feature.name)
    axis = round_bands(feature, distribution, n_bands)
    return axis if present is None else _with_edges(axis, distribution, present.edges)


def _with_edges(axis: Axis, distribution: Distribution, more: Iterable[float]) -> Bands:
    """Of edges that split the data alike, the first of `more` is kept."""
    edges = np.array([*more, *axis.edges])
    gaps, first = np.unique(distribution.values.searchsorted(edges, "right"), return_index=True)
    is_inside = (gaps > 0) & (gaps < len(distribution))
    return Bands(axis.feature, tuple(edges[first[is_inside]].tolist()))


def refined(
    spec: FeatureSpec, distribution: Distribution, edges: Mapping[float, bool]
) -> FeatureSpec:
    """A numeric feature with the black box's edges, and with its ramps if it may be a curve."""
    is_knot = bool(spec.may_curve and is_number(spec.base_level))
    base_knot = float(spec.base_level) if is_knot else None
    kept = [*[spec.base_level] * is_knot, *(spec.present_edges or ()), *edges]
    axis = _with_edges(spec.axis, distribution, kept)
    base = None
    if spec.base is not None:
        inside = np.array([spec.base_level]) if is_number(spec.base_level) else None
        base = int(axis.locate(spec.axis.examples()[[spec.base]] if inside is None else inside)[0])
    ramps = Ramps.of(axis, distribution, base_knot) if spec.may_curve else None
    return replace(
        spec, axis=axis, base=base, ramps=ramps, own_edges=tuple(filter(edges.get, edges))
    )


def _settled(
    portfolio: Portfolio, spec: FeatureSpec, min_exposure: float, has_rates: bool
) -> FeatureSpec:
    """With a base for any locks, and with given cells that cannot have a price merged away.

    `has_rates` says that a cell needs no claims, as when the black box gives it a price.
    """
    n_known, most = spec.axis.n_known, tuning.MAX_BANDS
    if not spec.is_given and spec.n_ordered > most:
        weight = portfolio.distribution(spec.name).weight[:n_known]
        spec = spec.merged(np.floor(most * (weight.cumsum() - weight) / weight.sum()))
    if not (spec.is_given or spec.locked):
        return spec
    sums = tally(portfolio, Table.over(spec.axis))
    if spec.locked and spec.base is None:
        may_be_base = [spec.locked.get(k, 0.0) == 0 for k in range(len(spec.axis))]
        exposure = (sums.exposure + 1e-300) * may_be_base
        spec = replace(spec, base=heaviest(exposure if exposure.any() else sums.exposure))
    free = np.setdiff1d(np.arange(n_known), list(spec.locked))
    if spec.is_given and len(free):
        own, keys = Tally(sums.exposure[free], sums.actual[free]), np.arange(n_known)
        effect = free.astype(float) if spec.is_ordered else own.actual / (own.exposure + 1e-300)
        if has_rates:  # nothing shows yet which levels are alike, so a light one joins the heaviest
            own, is_sound = (
                Tally(own.exposure, own.exposure / 2),
                ~is_light(own.exposure, min_exposure),
            )
            is_sound[heaviest(own.exposure)] = False
            effect = effect if spec.is_ordered else is_sound.astype(float)
        n_ordered = len(free) * spec.is_ordered
        keys[free] = merge_thin_groups(portfolio, keys[free], own, effect, n_ordered, min_exposure)
        spec = spec.merged(keys)
    _check_locks(spec)
    return spec


def _check_locks(spec: FeatureSpec) -> None:
    if not spec.locked or spec.base is None:
        return
    held = {spec.base: 0.0} | spec.locked
    values = [held[position] for position in sorted(held) if position < spec.axis.n_known]
    if (spec.direction * np.diff(values) < 0).any():
        raise ValueError(
            f"the locked relativities of {spec.name!r}, with its base at 1, are not monotone; "
            "change them, its base level, or monotone"
        )


def _own_groups(feature: Feature, settings: Settings, must_be_contiguous: bool) -> Groups:
    what, members = f"level_groups[{feature.name!r}]", []
    present = (
        feature if settings.prior is None else settings.prior.features.get(feature.name, feature)
    )
    for group in settings.level_groups[feature.name]:
        codes = {level: feature.index.find(level) for level in group}
        if absent := [x for x, code in codes.items() if code == present.index.find(x) == UNSEEN]:
            warn(f"{what} holds {listed(absent)}, not in the training data and so left unseen")
        members.append([feature.levels[code] for code in codes.values() if code != UNSEEN])
    taken = {level for group in members for level in group}
    members += [[level] for level in feature.levels if level not in taken]
    position = {level: code for code, level in enumerate(feature.levels)}
    axis = Groups.of(
        feature, sorted(filter(None, members), key=lambda g: min(position[x] for x in g))
    )
    if must_be_contiguous and (np.diff(axis.group_of_level) < 0).any():
        raise ValueError(f"{what} joins levels that are not neighbours, so it cannot be monotone")
    return axis


def _coefficient(portfolio: Portfolio, what: str, value: Any) -> float:
    if portfolio.family.link.name != "log":
        check_number(what, value, -np.inf)
        return float(value)
    check_number(what, value, 1e-12)
    return float(np.log(value))
