"""What the checks read from a tariff, all by way of its public methods."""

import numpy as np
import pandas as pd
from guarantees.books import LINKS


def scores(tariff, X):
    """The prices on the link scale."""
    return LINKS[tariff.family.link.name](tariff.predict(X))


def coefficient(tariff, value):
    """A value as the edits and `locked` take it, on the link scale."""
    return np.log(value) if tariff.is_multiplicative else value


def effects(tariff, X):
    """A column for each factor, on the link scale."""
    return coefficient(tariff, tariff.explain(X)[[factor.name for factor in tariff.factors]])


def varied(X, name, values):
    """Each policy at each of the values of one feature."""
    values = np.tile(np.array(values, dtype=object), len(X))
    return X.iloc[np.arange(len(X)).repeat(len(values) // len(X))].assign(
        **{name: pd.Series(values).infer_objects().to_numpy()}
    )


def scores_along(tariff, X, name, values):
    """A row for each policy, and a column for each value of the feature."""
    return scores(tariff, varied(X, name, values)).reshape(len(X), -1)


def effect_along(tariff, X, name, values):
    """The effect of a feature's own factor at each value."""
    own = effects(tariff, varied(X.head(1), name, values))
    return own[name].to_numpy() if name in own else np.zeros(len(values))


def fine_grid(book, name):
    """A feature's levels, or numbers on, between and beyond its training values."""
    values = book.values(name)
    if isinstance(values[0], str | bool):
        return values
    span = values[-1] - values[0]
    return np.union1d(values, np.linspace(values[0] - span / 8, values[-1] + span / 8, 76))


def features_of(factor):
    return [feature.name for feature in factor.term.features]


def interacting_sets(tariff):
    sets = {frozenset(features_of(factor)) for factor in tariff.factors}
    return {names for names in sets if len(names) > 1}


def one_way_tables(tariff):
    """The names of the features that have bands or groups."""
    return [f.name for f in tariff.factors if f.term.is_table and features_of(f) == [f.name]]


def rows_of(tariff, name):
    """A factor's printed rows, but for one that holds only missing values."""
    rows = tariff.to_frame()
    return rows[(rows["term"] == name) & (rows["level"] != "(missing)")]


def assert_close(found, expected, what, tolerance=1e-8):
    gap = np.abs(np.asarray(found, dtype=float) - np.asarray(expected, dtype=float))
    assert (gap <= tolerance).all(), f"{what}: off by {gap.max():.3g}"
