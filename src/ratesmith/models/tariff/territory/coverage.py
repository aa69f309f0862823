"""From a tariff over the postcodes of training to one over every postcode on the map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.features import Feature
from ratesmith.data.labels import natural_order
from ratesmith.models.tariff.territory.places import Places
from ratesmith.tariff import Factor, Tariff
from ratesmith.terms import Axis, Groups, OneOf, Rule, Table
from ratesmith.terms.rules import Condition


@dataclass(frozen=True)
class Territory:
    """What a fit knows of each of a feature's places."""

    places: Places
    exposure: Floats
    #: On the link scale, before they are cut into zones.
    effects: Floats
    #: For each place, the level whose price it takes if the tariff does not list it.
    stand_ins: Sequence[str | None]
    _widened: dict[Feature, tuple[Feature, Ints]] = field(default_factory=dict, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """See `TariffRegressor.locations_`."""
        return self.places.to_frame().assign(exposure=self.exposure, effect=self.effects)

    def widened(self, feature: Feature) -> tuple[Feature, Ints]:
        """The feature with a level for each place, and the old level that prices each new one."""
        if feature not in self._widened:
            levels, places = feature.levels, self.places
            unlisted = np.setdiff1d(np.arange(len(places)), places.find(levels))
            labels = [*levels, *_written_like(levels, [places.labels[k] for k in unlisted])]
            codes = [
                *range(len(levels)),
                *(feature.index.find(self.stand_ins[k]) for k in unlisted),
            ]
            order = list(range(len(labels)))
            if len(unlisted):
                order.sort(key=lambda k: natural_order(labels[k]))
            wider = replace(feature, kind="nominal", levels=tuple(labels[k] for k in order))
            self._widened[feature] = wider, np.array(codes)[order]
        return self._widened[feature]


def with_every_place(tariff: Tariff, territories: Mapping[str, Territory]) -> Tariff:
    """The same prices for the levels that the tariff lists, and a zone for every other place."""
    names = territories.keys() & tariff.features.keys()
    widened = {name: territories[name].widened(tariff.features[name]) for name in names}

    def axis_of(axis: Axis) -> Axis:
        if axis.feature.name not in widened:
            return axis
        feature, codes = widened[axis.feature.name]
        return Groups(feature, tuple(axis.locate(codes).tolist()))

    def condition_of(condition: Condition) -> Condition:
        if condition.feature.name not in widened:
            return condition
        feature, codes = widened[condition.feature.name]
        levels = tuple(feature.levels[k] for k in np.flatnonzero(condition.holds(codes)))
        return OneOf(feature, levels, condition.missing)

    def factor_of(factor: Factor) -> Factor:
        term = factor.term
        if names.isdisjoint(feature.name for feature in term.features):
            return factor
        if isinstance(term, Rule):
            term = Rule(tuple(map(condition_of, term.conditions)))
        elif isinstance(term, Table):
            term = Table(tuple(map(axis_of, term.axes)))
        return replace(factor, term=term, unmerged=None).named_after(factor)

    return replace(tariff, factors=tuple(map(factor_of, tariff.factors))) if names else tariff


def _written_like(levels: tuple[str, ...], labels: list[str]) -> list[str]:
    """Whole numbers with or without padding zeros, as the tariff's other levels are."""
    if not all(map(str.isdecimal, levels)):
        return labels
    width = min(map(len, levels)) if any(level[0] == "0" for level in levels) else 1
    return [label.lstrip("0").zfill(width) if label.isdecimal() else label for label in labels]
