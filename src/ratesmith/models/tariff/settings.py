"""The user's arguments that shape the table, checked against the columns of the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.schema import Schema
from ratesmith.data.settings import by_feature, read_edges, read_monotone
from ratesmith.grouping.pairs import PairChoice
from ratesmith.models.tariff import tuning
from ratesmith.tariff import Tariff
from ratesmith.tariff.edit.levels import is_missing

_DICTS = ("level_groups", "base_levels", "locked", "controls", "locations")
_LISTS = ("required_features", "excluded_features")
# No feature may be named both by an argument on the left and by one on its right.
_CONFLICTS = {
    "locations": ("excluded_features", "level_groups", "edges", "monotone", "controls"),
    "controls": ("required_features", "excluded_features", "locked"),
    "required_features": ("excluded_features",),
    "locked": ("excluded_features",),
    "curves": ("edges", "locked", "controls"),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `TariffRegressor`, with every feature under its name and no dict None."""

    follows_black_box: bool
    #: The user's, or the default for a new tariff or a review.
    false_discovery_rate: float
    #: Whether any numeric feature may be a curve.
    chooses_curves: bool
    max_parameters: int | str | None
    max_table_rows: int | None
    min_step: float
    min_exposure: float
    prior: Tariff | None
    max_change: float | None
    large_loss: float | None
    large_loss_per: str | None
    pairs: PairChoice
    #: 1 where the price may only rise, and -1 where it may only fall.
    monotone: dict[str, int]
    edges: dict[str, tuple[float, ...]]
    level_groups: dict[str, list[list[Any]]]
    base_levels: dict[str, Any]
    locked: dict[str, Any]
    controls: dict[str, Any]
    locations: dict[str, Any]
    required_features: list[str]
    excluded_features: list[str]
    #: The features that are curves, if they are rated.
    curves: list[str]

    @classmethod
    def of(cls, model: Any, schema: Schema) -> "Settings":
        """From a `TariffRegressor` or `TariffClassifier`."""
        keyed = (*_DICTS, "edges", "monotone")
        named: dict[str, Any] = {key: by_feature(key, getattr(model, key), schema) for key in keyed}
        named |= {key: schema.resolve_all(key, getattr(model, key)) for key in _LISTS}
        chooses_curves = isinstance(model.curves, str) and model.curves == "auto"
        named["curves"] = [] if chooses_curves else schema.resolve_all("curves", model.curves)
        if levels := [name for name in named["curves"] if not schema[name].is_numeric]:
            raise ValueError(
                f"curves names {listed(levels)}, whose values are levels; name numeric features"
            )
        for key, others in _CONFLICTS.items():
            for other in others:
                refuse_both(key, other, [name for name in named[key] if name in named[other]])
        named["edges"] = read_edges(model.edges, schema)
        groups = named["level_groups"].items()
        named["level_groups"] = {name: _read_groups(schema[name], own) for name, own in groups}
        named["monotone"] = read_monotone(model.monotone, schema)
        pairs = PairChoice(model.interactions, model.barred_pairs, schema, allows_auto=True)
        usual_rate = tuning.FALSE_DISCOVERY_RATE if model.prior is None else tuning.CHANGE_RATE
        mode = model.fit_to == "black_box", model.false_discovery_rate or usual_rate, chooses_curves
        limits = model.max_parameters, model.max_table_rows, model.min_step, model.min_exposure
        review = model.prior, model.max_change, model.large_loss, model.large_loss_per
        return cls(*mode, *limits, *review, pairs, **named)


def _read_groups(feature: Feature, groups: Any) -> list[list[Any]]:
    what = f"level_groups[{feature.name!r}]"
    if feature.is_numeric:
        raise ValueError(f"{what} is for a number; use edges, or name it in categorical_features")
    groups = list(groups.values() if isinstance(groups, Mapping) else groups)
    for group in groups:
        if np.ndim(group) == 0 and not isinstance(group, set | frozenset):
            raise ValueError(f"{what} holds {group!r}; give a list of lists of levels")
        if any(map(is_missing, group)):
            raise ValueError(f"{what} holds a missing value, which keeps its own row; leave it out")
    return list(map(list, groups))


def refuse_both(first: str, second: str, names: list[str]) -> None:
    """Raise if there are any `names`, which two arguments that exclude each other both hold."""
    if names:
        raise ValueError(f"{first} and {second} both name {listed(names)}; keep one")
