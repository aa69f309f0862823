"""A factor from relativities that a person types, with labels as in an imported table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.checks import check_known, check_number
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, label_of
from ratesmith.data.unseen import ALL_OTHERS
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.edit.factors import count_parameters
from ratesmith.tariff.edit.product_features import OTHER
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.importing import numbers, words
from ratesmith.tariff.formats.importing.typed import typed_tables
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.row_terms import Listing


def typed_factor(tariff: Tariff, factor: Any, table: Any, categorical: Any) -> Factor:
    """The factor that the arguments of `Tariff.add_factor` describe."""
    given = _items(table)
    names = _features_named(factor, [key for key, _ in given])
    chosen = [categorical] if isinstance(categorical, str) else list(categorical or ())
    for name in chosen:
        check_known("categorical_features", name, names, "feature of the new factor")
    entries = [_entry(tariff, names, key, value) for key, value in given]
    values = _values(tariff, entries)
    listing = _listing(tariff, entries, chosen)
    is_strict, (first, *others) = tariff.handle_unknown == "error", listing.term.features
    is_new_list = not (others or first.is_numeric or first.name in tariff.features)
    if is_new_list and values.all() and not is_strict and ALL_OTHERS not in first.levels:
        # No level has a relativity of 1, so one is added for unseen levels to fall back on. A row
        # labelled "other" would price them too, but without a warning.
        values, base = np.append(values, 0.0), _entry(tariff, names, f'"{OTHER}"', None)
        listing = _listing(tariff, [*entries, base], chosen)
    return _factor(listing, values)


def _items(table: Any) -> list[tuple[Any, Any]]:
    if isinstance(table, pd.DataFrame):
        keys = ((row, column) for row in table.index for column in table.columns)
        return list(zip(keys, table.to_numpy(dtype=object).ravel(), strict=True))
    if not isinstance(table, Mapping | pd.Series):
        raise TypeError(
            f"relativities={table!r:.60} is not supported; give a dict such as "
            "{'0-2': 1.2, '3+': 1}, or another tariff that has this factor"
        )
    if not len(table):
        raise ValueError("relativities is empty; give a number for each level or band")
    return list(table.items())


def _features_named(factor: Any, keys: list[Any]) -> tuple[str, ...]:
    """A name with a colon is a pair's if its keys are pairs."""
    has_pairs = all(isinstance(key, tuple) and len(key) == 2 for key in keys)
    if isinstance(factor, str) and factor:
        return (has_pairs and factor.count(":") == 1 and words.pair_in(factor)) or (factor,)
    names = tuple(factor) if isinstance(factor, tuple | list) else ()
    if len(names) != 2 or not all(isinstance(name, str) for name in names):
        raise TypeError(f"factor={factor!r:.60} is not supported; give a column's name, or two")
    if not has_pairs:
        raise ValueError(
            f"each key of the pair {names!r} must be a tuple of two labels, such as "
            "('18-25', 'Diesel')"
        )
    return names


def _entry(tariff: Tariff, names: tuple[str, ...], key: Any, value: Any) -> Row:
    keys = key if len(names) == 2 else (key,)
    labels = (_label(tariff.features.get(name), x) for name, x in zip(names, keys, strict=True))
    number = value.item() if isinstance(value, np.generic) else value
    return Row.typed(f"the key {key!r:.80} of {':'.join(names)!r}", names, tuple(labels), number)


def _label(known: Feature | None, key: Any) -> Any:
    """A level that the tariff knows is taken as it is, even if it reads like a list."""
    if isinstance(key, tuple | frozenset):
        members = sorted(key, key=str) if isinstance(key, frozenset) else key
        return ", ".join(label_of(_label(known, member)) for member in members)
    if pd.isna(key) is True:
        return "missing"
    if isinstance(key, str) and known is not None and known.index.find(key) != UNSEEN:
        return '"' + key.replace('"', '""') + '"'
    return key.item() if isinstance(key, np.generic) else key


def _values(tariff: Tariff, entries: list[Row]) -> Floats:
    if tariff.is_multiplicative:
        mark = numbers.table_mark(entry.relativity for entry in entries)
        has_changes = any(numbers.is_change(entry.relativity) for entry in entries)
        return np.log(numbers.relativities(entries, mark, has_changes))
    for entry in entries:
        check_number(f"the coefficient at {entry.place}", entry.relativity, -np.inf)
    return np.array([entry.relativity for entry in entries], dtype=float)


def _listing(tariff: Tariff, entries: list[Row], categorical: list[str]) -> Listing:
    known = {}
    for side, name in enumerate(entries[0].names):
        if (feature := tariff.features.get(name)) is not None:
            has_row = any(words.MISSING.fullmatch(words.plain(e.labels[side])) for e in entries)
            known[name] = replace(feature, has_missing=feature.has_missing or has_row)
    return typed_tables([entries], known, categorical, None)[0]


def _factor(listing: Listing, values: Floats) -> Factor:
    """Missing values that the tariff knows, and the table omits, keep their price."""
    term = listing.term
    coefficients = np.array([0.0 if at is None else values[at] for at in listing.positions])
    listed = (n for n, at in enumerate(listing.positions) if at is not None and values[at] == 0)
    unknown, base = np.zeros(term.n_cells), next(listed, None)
    count = count_parameters(term, np.append(coefficients, 0.0), term.n_cells)
    return Factor(term.name, term, coefficients, unknown, unknown, base, count)
