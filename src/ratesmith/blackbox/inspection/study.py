"""Reads the arguments of the public functions.

Only the columns under study are checked and coded. The others go to the model as they are.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state

from ratesmith._typing import Floats
from ratesmith.blackbox.adapter import BlackBox, wrap_fitted
from ratesmith.blackbox.calling.libraries import is_fitted
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.checks import check_limit
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.data.schema import Schema, infer_schema

# Predicting the whole background would take longer than a curve does.
_CHECKED_ROWS = 128


def read_rows(
    frame: pd.DataFrame,
    weight: Floats,
    studied: Mapping[str, pd.Series | None] | None = None,
    *,
    y: Floats | None = None,
    exposure: str | None = None,
) -> Portfolio:
    """The rows that carry weight. Only `studied` columns are features, with their grids' levels."""
    if not (weight > 0).any():
        raise ValueError("X has no rows, or every weight is zero; give rows that carry weight")
    features, originals = {}, {}
    for name, grid in (studied or {}).items():
        features[name], originals[name] = _describe(frame[name], grid)
    schema, n_rows = Schema(features, originals), len(frame)
    target = np.zeros(n_rows) if y is None else y
    rows = Rows(schema.encode(frame), target, weight, None, np.zeros(n_rows, dtype=np.int32))
    portfolio = Portfolio(schema, Family.named("gaussian"), frame, rows, exposure)
    return portfolio if weight.all() else portfolio.take(np.flatnonzero(weight))


def draw_background(portfolio: Portfolio, max_rows: int | None, random_state: Any) -> Portfolio:
    check_limit("max_rows", max_rows)
    if not isinstance(random_state, Integral):
        random_state = check_random_state(random_state).randint(2**31 - 1)
    return portfolio.sample(max_rows, random_state)


def fitted_black_box(estimator: Any, portfolio: Portfolio) -> BlackBox:
    if estimator is None or not is_fitted(estimator):
        raise NotFittedError(f"estimator={estimator!r} is not fitted; pass a fitted model")
    return wrap_fitted(estimator, portfolio)


def effects_of(
    estimator: Any, portfolio: Portfolio, max_rows: int | None, random_state: Any
) -> Effects:
    background = draw_background(portfolio, max_rows, random_state)
    return Effects(fitted_black_box(estimator, background), background, checked_rows=_CHECKED_ROWS)


def _describe(column: pd.Series, grid: pd.Series | None) -> tuple[Feature, pd.Series]:
    name = str(column.name)
    if column.dtype.kind in "fiu":
        return Feature(name, "numeric", (), column.hasnans), column.iloc[:0]
    distinct = column.drop_duplicates()
    holds_numbers = column.dtype == object and distinct.dropna().infer_objects().dtype.kind in "fiu"
    declared = [] if holds_numbers else [name]
    schema = infer_schema(distinct.to_frame(), declared)
    if grid is not None and not holds_numbers:
        new = grid[schema[name].encode(grid) == UNSEEN].drop_duplicates()
        if len(new):
            schema = infer_schema(_with_levels(distinct, new).to_frame(name), declared)
    return schema[name], schema.originals[name]


def _with_levels(distinct: pd.Series, new: pd.Series) -> pd.Series:
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        known = distinct.dtype.categories
        distinct = distinct.cat.add_categories([value for value in new if value not in known])
    return pd.concat([distinct, new.astype(distinct.dtype)], ignore_index=True)
