"""The features of a product of tariffs, and how each tariff reads them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Column
from ratesmith.data.checks import unique_names
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, natural_order
from ratesmith.data.unseen import ALL_OTHERS, Fallback, code_of, fallback_of, is_strict
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.tables import cuts_of
from ratesmith.terms.axes import inner_values

#: The level that stands in for unseen ones where the tariffs disagree on their stand-in.
OTHER = "(other)"


@dataclass(frozen=True)
class JointFeature:
    """A feature that serves every tariff that uses it."""

    feature: Feature
    fallback: Fallback
    #: The added level that each tariff prices at its own fallback, if one is needed.
    other: str | None = None

    def for_tariff(self, tariff: Tariff, coded: Column) -> Column:
        """Coded values as one tariff codes them, with its own fallback for what it did not see."""
        own = tariff.features[self.feature.name]
        if not own.is_numeric:
            levels = self.feature.levels
            codes = [UNSEEN if level == self.other else own.index.find(level) for level in levels]
            coded = np.array([*codes, own.missing_code])[coded]
        return np.where(own.is_unseen(coded), code_of(own, tariff.fallbacks[own.name]), coded)


Joint = dict[str, JointFeature]


def join_features(first: Tariff, second: Tariff, given: Joint) -> Joint:
    """Each feature of either tariff. `given` holds any that the caller has chosen."""
    names = first.features | second.features
    return {name: given.get(name) or _join_feature(name, (first, second)) for name in names}


def _join_feature(name: str, tariffs: Sequence[Tariff]) -> JointFeature:
    """The values that any tariff saw, less those that one of them would refuse."""
    users = [tariff for tariff in tariffs if name in tariff.features]
    features = [tariff.features[name] for tariff in users]
    if len(users) == 1:
        return JointFeature(features[0], users[0].fallbacks[name])
    if features[0].is_numeric != features[1].is_numeric:
        raise ValueError(
            f"{name!r} is a number in one tariff and has levels in the other; fit both with the "
            "same categorical_features"
        )
    strict = [t.features[name] for t in users if is_strict(t.handle_unknown, t.fallbacks[name])]
    has_missing = any(f.has_missing for f in features) and all(f.has_missing for f in strict)
    feature = replace(with_all_levels(*features), has_missing=has_missing)
    levels = [x for x in feature.levels if all(f.index.find(x) != UNSEEN for f in strict)]
    if feature.levels and not levels:
        raise ValueError(f"the tariffs have no level of {name!r} in common; check their labels")
    joint = JointFeature(replace(feature, levels=tuple(levels)), None)
    candidates = _candidates(joint.feature, users)
    agreed = np.logical_and.reduce([_is_as_fallback(joint, one, candidates) for one in users])
    # Any fallback will do if unseen values are refused, or if no value can be unseen.
    if agreed.any() or strict or (feature.is_numeric and has_missing):
        return replace(joint, fallback=fallback_of(joint.feature, candidates[agreed.argmax()]))
    if feature.is_numeric:
        return JointFeature(replace(feature, has_missing=True), float(candidates[0]))
    other = unique_names([OTHER], levels)[0]
    return JointFeature(replace(feature, levels=(*levels, other)), other, other)


def with_all_levels(first: Feature, second: Feature) -> Feature:
    def is_in_first(level: str) -> bool:
        # "01" and "1" are one level if each tariff takes the other's label for its own.
        code = first.index.find(level)
        back = UNSEEN if code == UNSEEN else second.index.find(first.levels[code])
        return back != UNSEEN and second.levels[back] == level

    extra = [level for level in second.levels if not is_in_first(level)]
    if not extra:
        return first
    if len(first.levels) + len(extra) == len(second.levels):
        return second
    levels = sorted([*first.levels, *extra], key=natural_order)
    return Feature(first.name, "nominal", tuple(levels))


def _candidates(feature: Feature, users: Sequence[Tariff]) -> Column:
    """Coded values that could be the joint fallback, the tariffs' own first."""
    own = [tariff.fallbacks[feature.name] for tariff in users]
    if not feature.is_numeric:
        own.sort(key=lambda level: level != ALL_OTHERS)  # a row for all others stays one
        codes = [feature.index.find(level) for level in own if level is not None]
        every = range(len(feature.levels) + feature.has_missing)
        return np.array([*(code for code in codes if code != UNSEEN), *every])
    axes = [axis for tariff in users for axis in cuts_of(tariff, feature.name)]
    edges = sorted({edge for axis in axes for edge in axis.edges})
    numbers = [value for value in own if value is not None] + inner_values(edges)
    return np.array(numbers + [np.nan] * feature.has_missing)


def _is_as_fallback(joint: JointFeature, tariff: Tariff, candidates: Column) -> Column:
    """Which values every factor of a tariff prices as it prices its fallback."""
    name = joint.feature.name
    fallback = code_of(tariff.features[name], tariff.fallbacks[name])
    coded = np.append(joint.for_tariff(tariff, candidates), fallback)
    readings: list[Column] = [axis.locate(coded) for axis in cuts_of(tariff, name)]
    for factor in tariff.factors:
        if not factor.term.is_discrete and factor.term.features[0].name == name:
            readings.append(factor.effect({name: coded}))
    return np.logical_and.reduce([reading[:-1] == reading[-1] for reading in readings])
