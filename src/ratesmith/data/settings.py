"""Parameters that name features, pairs and levels, checked against the schema."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ratesmith.data.checks import check_choice, listed
from ratesmith.data.decimals import as_shown
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.schema import Schema

Pair: TypeAlias = tuple[str, str]

DIRECTIONS = {"increasing": 1, "decreasing": -1}


def by_feature(what: str, setting: Any, schema: Schema) -> dict[str, Any]:
    """A dict that is keyed by features; empty for None."""
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        raise ValueError(f"{what}={setting!r} is not supported; use a dict keyed by feature")
    return {schema.resolve(what, name): value for name, value in setting.items()}


def read_monotone(monotone: Any, schema: Schema) -> dict[str, int]:
    """1 for each feature whose price may only rise, and -1 for each whose price may only fall."""
    directions = by_feature("monotone", monotone, schema)
    for name, direction in directions.items():
        check_choice(f"monotone[{name!r}]", direction, DIRECTIONS)
        if schema[name].kind == "nominal" and schema[name].levels != ("False", "True"):
            raise ValueError(
                f"monotone names {name!r}, whose levels have no order; make it an ordered "
                "category, or leave it out"
            )
    return {name: DIRECTIONS[direction] for name, direction in directions.items()}


def read_edges(edges: Any, schema: Schema) -> dict[str, tuple[float, ...]]:
    """By feature, the edges between its bands, from one number or a list.

    Infinite ones are left out, since the end bands have no outer limit anyway.
    """
    found = {}
    for name, given in by_feature("edges", edges, schema).items():
        numbers = np.atleast_1d(np.asarray(given, dtype=object))
        if getattr(getattr(given, "dtype", None), "kind", None) == "f":  # objects would be widened
            numbers = np.atleast_1d(given)
        for number in numbers:
            if not isinstance(number, Real) or np.isnan(float(number)):
                raise ValueError(
                    f"edges[{name!r}]={number!r} is not supported; use a list of numbers"
                )
        shown = as_shown(pd.Series(numbers), numbers.astype(float))
        found[name] = tuple(shown[np.isfinite(shown)].tolist())
    return found


def read_pairs(what: str, pairs: Any, schema: Schema) -> list[Pair]:
    """Distinct pairs of features, each in the order of the columns."""
    order, found = list(schema), {}
    for pair in [] if pairs is None else pairs:
        is_pair = not isinstance(pair, str | Integral) and len(pair) == 2
        names = {schema.resolve(what, name) for name in pair} if is_pair else set()
        if len(names) != 2:
            raise ValueError(
                f"{what} holds {pair!r}; give a list of pairs of different features, "
                "such as [('age', 'region')]"
            )
        first, second = sorted(names, key=order.index)
        found[first, second] = True
    return list(found)


def level_code(what: str, feature: Feature, level: Any) -> int:
    """The code of the level that a parameter names; None names the missing level."""
    if level is None and feature.has_missing:
        return feature.missing_code
    code = UNSEEN if level is None else feature.index.find(level)
    if code == UNSEEN:
        raise ValueError(
            f"{what} names {level!r}, which is not a level of {feature.name!r} in the training "
            f"data; use one of {listed(feature.levels, 20)}"
        )
    return code


def required_features(estimator: Any, schema: Schema) -> set[str]:
    """The features that an estimator's parameters ask for by name."""
    asked = getattr(estimator, "required_features", None)
    names = set(schema.resolve_all("required_features", asked))
    for key in ("locked", "edges", "level_groups", "monotone"):
        if isinstance(setting := getattr(estimator, key, None), Mapping):
            names.update(by_feature(key, setting, schema))
    if isinstance(pairs := getattr(estimator, "interactions", None), list | tuple):
        named = [name for pair in pairs if isinstance(pair, list | tuple) for name in pair]
        names.update(schema.resolve_all("interactions", named))
    return names
