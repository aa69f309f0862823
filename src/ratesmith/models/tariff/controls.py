"""What the actuary has decided about each feature, checked against the data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Ints
from ratesmith.data.checks import check_number, listed
from ratesmith.data.distribution import heaviest
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import by_feature, read_edges, read_monotone
from ratesmith.exceptions import warn
from ratesmith.models.tariff.edges import round_bands
from ratesmith.tariff.edit.levels import bin_named, is_missing
from ratesmith.terms import Axis, Bands, Groups, Table
from ratesmith.terms.tally import Tally, tally
from ratesmith.terms.thin import merge_thin_groups

# Many numeric features share a total of fine bands, since the Hessian grows with its square.
MAX_BANDS, _FEWEST_BANDS, _BANDS_IN_ALL = 128, 8, 3_000
# A numeric control has a free coefficient for each value up to so many, and else for each band.
_BANDS_OF_A_CONTROL = 48


@dataclass(frozen=True)
class Control:
    """One feature's finest bins, and the constraints on them."""

    axis: Axis
    #: Whether the bins are the user's own, and so are all kept.
    is_given: bool
    is_required: bool
    #: 1 or -1 if the price may only rise or only fall along the feature.
    direction: int
    base: int | None
    #: Coefficients, by bin.
    locked: dict[int, float]
    #: Whether the feature is one of `controls`: fitted as if given, and left out of the tariff.
    is_control: bool = False

    @property
    def feature(self) -> Feature:
        return self.axis.feature

    @property
    def is_ordered(self) -> bool:
        return self.feature.kind != "nominal" or self.direction != 0

    @property
    def n_ordered(self) -> int:
        """How many of the first bins lie in an order."""
        return self.axis.n_known if self.is_ordered else 0

    def merged(self, keys: Ints) -> "Control":
        """With known bins of equal keys as one, except that a locked bin stays alone."""
        keys = np.array(keys[: self.axis.n_known])
        alone = [position for position in self.locked if position < len(keys)]
        keys[alone] = keys.min(initial=0) - 1 - np.arange(len(alone))
        axis = merged_axis(self.axis, keys, self.is_ordered and not self.is_given)
        place = axis.locate(self.axis.examples()).tolist()
        locked = {place[position]: value for position, value in self.locked.items()}
        base = None if self.base is None else place[self.base]
        return replace(self, axis=axis, base=base, locked=locked)


def merged_axis(axis: Axis, keys: Ints, is_contiguous: bool = False) -> Axis:
    """`axis.merged`, but the user's groups of ordered levels may skip levels, and stay whole."""
    if isinstance(axis, Bands) or is_contiguous:
        return axis.merged(keys)
    return Groups(axis.feature, tuple(pd.factorize(keys[list(axis.group_of_level)])[0].tolist()))


def read_controls(
    portfolio: Portfolio,
    settings: Mapping[str, Any],
    controlled: Collection[str] = (),
    cuts: Mapping[str, Axis] | None = None,
    bases: Mapping[str, Any] | None = None,
) -> list[Control]:
    """A control for each feature that the tariff may use, by name: their order changes no fit.

    `cuts` and `bases` are those of the tariff in force.
    """
    schema = portfolio.schema
    named: dict[str, Any] = {
        key: by_feature(key, settings[key], schema)
        for key in ("level_groups", "base_levels", "locked")
    }
    named["base_levels"] = {**(bases or {}), **named["base_levels"]}
    named["edges"] = read_edges(settings["edges"], schema)
    named["monotone"] = read_monotone(settings["monotone"], schema)
    for key in ("required_features", "excluded_features"):
        named[key] = schema.resolve_all(key, settings[key])
    excluded = named.pop("excluded_features")
    for key in ("required_features", "locked"):
        if both := [name for name in named[key] if name in excluded]:
            raise ValueError(f"{key} and excluded_features both name {listed(both)}; keep one")
        if constant := [name for name in named[key] if not portfolio.varies(name)]:
            raise ValueError(f"{key} names {listed(constant)}, which never varies; leave it out")
    usable = [name for name in schema if name not in excluded and portfolio.varies(name)]
    n_numbers = max(sum(schema[name].is_numeric for name in usable), 1)
    n_bands = min(MAX_BANDS, max(_BANDS_IN_ALL // n_numbers, _FEWEST_BANDS))
    controls = []
    for name in sorted(usable):
        is_control = name in controlled
        count = _BANDS_OF_A_CONTROL if is_control else n_bands
        fine = _fine_axis(portfolio, schema[name], count, (cuts or {}).get(name))
        control = _control(portfolio, fine, named)
        if is_control:
            control = replace(control, is_given=True, is_control=True)
        controls.append(_settled(portfolio, control, 0 if is_control else settings["min_exposure"]))
    return controls


def _control(portfolio: Portfolio, fine: Axis, named: Mapping[str, Any]) -> Control:
    axis, feature, name = fine, fine.feature, fine.feature.name
    direction = named["monotone"].get(name, 0)
    if name in named["edges"]:
        axis = Bands(feature, named["edges"][name])
    if name in named["level_groups"]:
        axis = _own_groups(feature, named["level_groups"][name], direction != 0)
    is_given = axis is not fine
    locks = named["locked"].get(name, {})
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
    if name in named["base_levels"]:
        base = bin_named(axis, named["base_levels"][name], "base_levels")
        if locked.get(base, 0.0) != 0:
            raise ValueError(f"the base level of {name!r} is locked away from the base; move one")
    return Control(axis, is_given, name in named["required_features"], direction, base, locked)


def _fine_axis(portfolio: Portfolio, feature: Feature, n_bands: int, present: Axis | None) -> Axis:
    """A present edge takes the place of any other that splits the training values alike."""
    if not feature.is_numeric:
        return Groups.singletons(feature)
    distribution = portfolio.distribution(feature.name)
    axis = round_bands(feature, distribution, n_bands)
    if not isinstance(present, Bands):
        return axis
    edges = np.array([*present.edges, *axis.edges])
    gaps, first = np.unique(distribution.values.searchsorted(edges, "right"), return_index=True)
    return Bands(feature, tuple(edges[first[(gaps > 0) & (gaps < len(distribution))]].tolist()))


def _settled(portfolio: Portfolio, control: Control, min_exposure: float) -> Control:
    """With a base for its locks to be relative to, and without bins that cannot have a price."""
    n_known = control.axis.n_known
    if not control.is_given and control.n_ordered > MAX_BANDS:
        weight = portfolio.distribution(control.feature.name).weight[:n_known]
        control = control.merged(np.floor(MAX_BANDS * (weight.cumsum() - weight) / weight.sum()))
    if not (control.is_given or control.locked):
        return control
    sums = tally(portfolio, Table.over(control.axis))
    if control.locked and control.base is None:
        may_be_base = [control.locked.get(k, 0.0) == 0 for k in range(len(control.axis))]
        exposure = (sums.exposure + 1e-300) * may_be_base
        control = replace(control, base=heaviest(exposure if exposure.any() else sums.exposure))
    free = np.setdiff1d(np.arange(n_known), list(control.locked))
    if control.is_given and len(free):
        own, keys = Tally(sums.exposure[free], sums.actual[free]), np.arange(n_known)
        effect = free.astype(float) if control.is_ordered else own.actual / (own.exposure + 1e-300)
        n_ordered = len(free) * control.is_ordered
        keys[free] = merge_thin_groups(portfolio, keys[free], own, effect, n_ordered, min_exposure)
        control = control.merged(keys)
    _check_locks(control)
    return control


def _check_locks(control: Control) -> None:
    if not control.locked or control.base is None:
        return
    held = {control.base: 0.0} | control.locked
    values = [held[position] for position in sorted(held) if position < control.axis.n_known]
    if (control.direction * np.diff(values) < 0).any():
        raise ValueError(
            f"the locked relativities of {control.feature.name!r}, with its base at 1, are not "
            "monotone; change them, its base level, or monotone"
        )


def _own_groups(feature: Feature, groups: Any, must_be_contiguous: bool) -> Groups:
    what = f"level_groups[{feature.name!r}]"
    if feature.is_numeric:
        raise ValueError(f"{what} is for a number; use edges, or name it in categorical_features")
    members = []
    for group in groups.values() if isinstance(groups, Mapping) else groups:
        if np.ndim(group) == 0 and not isinstance(group, set | frozenset):
            raise ValueError(f"{what} holds {group!r}; give a list of lists of levels")
        if any(map(is_missing, group)):
            raise ValueError(f"{what} holds a missing value, which keeps its own row; leave it out")
        codes = {level: feature.index.find(level) for level in group}
        if absent := [level for level, code in codes.items() if code == UNSEEN]:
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
