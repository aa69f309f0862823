"""Partial dependence and accumulated local effects, as tables of the user's own values."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Column, Floats
from ratesmith.blackbox.effects.background import Effects
from ratesmith.blackbox.inspection.study import effects_of, read_rows
from ratesmith.data.checks import listed
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.distribution import Distribution
from ratesmith.data.families import Link
from ratesmith.data.frames import as_frame
from ratesmith.data.outcomes import read_weights
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import column_name

# By the count of features: the most values that a number's default grid has.
_GRID_SIZES = {1: 2_000, 2: 100}
_MAX_POINTS = 2_000_000


def partial_dependence(
    estimator: Any,
    X: Any,
    features: Any,
    *,
    grid: Any = None,
    link: str = "identity",
    sample_weight: Any = None,
    max_rows: int | None = 10_000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The mean prediction when every row is given one value of a feature, or of a pair.

    Parameters
    ----------
    estimator : fitted model, native booster, or function of a frame
        Tree models are read, which gives the same result as calling them, in far less time.
    X : pandas or polars frame, or array
        The rows to average over.
    features : str or pair of str
        Column names, or positions.
    grid : sequence, optional
        Values, or pairs of values; None and NaN mean missing. The default is every distinct
        value, missing included, and for a pair every combination. A number with more than 2,000
        distinct values, or 100 in a pair, gets that many quantiles.
    link : {"identity", "log", "logit"}
        The scale on which predictions are averaged, and that of `effect`.
    sample_weight : array-like, optional
        The weight of each row, such as its exposure.
    max_rows : int or None
        How many rows to draw for the average. None uses all.
    random_state : int, RandomState or None
        Seeds that draw.

    Returns
    -------
    DataFrame
        A column a feature, `effect`, and `weight`: that of all the rows of `X` at the point. A
        quantile also has the weight of the values between it and the one before.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratesmith.blackbox import partial_dependence
    >>> X = pd.DataFrame({"x": [1, 2], "z": [1, 3]})
    >>> partial_dependence(lambda rows: rows.x * rows.z, X, "x", sample_weight=[3, 1])
       x  effect  weight
    0  1     1.5     3.0
    1  2     3.0     1.0
    """
    scale = Link(link)
    portfolio, points, weight = _read(X, features, grid, sample_weight)
    effects = effects_of(estimator, portfolio, max_rows, random_state)
    if grid is not None:
        _refuse_unknown_levels(effects, points)
    return _table(portfolio, points, effects.at_points(points, scale), weight)


@parameters_from(partial_dependence)
def accumulated_local_effects(
    estimator: Any,
    X: Any,
    feature: Any,
    *,
    grid: Any = None,
    link: str = "identity",
    sample_weight: Any = None,
    max_rows: int | None = 10_000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """A feature's effect, found by moving each row only to the grid values next to its own.

    Unlike partial dependence, it does not ask the model about rows that cannot exist, such as a
    driver of 18 with 30 years of licence. The curve averages to the mean prediction.

    Parameters
    ----------
    estimator, X
    feature : str
        A column's name, or its position.
    grid : sequence, optional
        Values; None and NaN mean missing. The default is every distinct value, missing included,
        or 2,000 quantiles of a number that has more.
    link, sample_weight, max_rows, random_state

    Returns
    -------
    DataFrame
        The feature, `effect` and `weight`.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratesmith.blackbox import accumulated_local_effects
    >>> X = pd.DataFrame({"x": [0, 1, 2, 3], "z": [1, 1, 3, 3]})
    >>> accumulated_local_effects(lambda rows: rows.x * rows.z, X, "x").effect.tolist()
    [1.0, 2.0, 5.0, 8.0]
    """
    scale = Link(link)
    if not isinstance(feature, str | Integral):
        raise ValueError(f"feature={feature!r} is not supported; name one column")
    portfolio, points, weight = _read(X, feature, grid, sample_weight)
    effects = effects_of(estimator, portfolio, max_rows, random_state)
    if grid is not None:
        _refuse_unknown_levels(effects, points)
    [(name, coded)] = points.items()
    return _table(portfolio, points, effects.ale(name, coded, scale), weight)


def _read(
    X: Any, features: Any, grid: Any, sample_weight: Any
) -> tuple[Portfolio, dict[str, Column], Floats]:
    """The rows, the coded points, and the weight at each point."""
    frame = as_frame(X)
    given = [features] if isinstance(features, str | Integral) else list(features)
    names = [column_name("features", name, frame.columns.tolist()) for name in given]
    if len(names) not in _GRID_SIZES or len(set(names)) < len(names):
        raise ValueError(
            f"features={features!r} is not supported; name a column, or two different ones"
        )
    raw = dict.fromkeys(names) if grid is None else _grid_columns(grid, names)
    portfolio = read_rows(frame, read_weights(sample_weight, len(frame)), raw)
    if grid is None:
        return portfolio, *_default_points(portfolio, names)
    points = {name: portfolio.schema[name].encode(values) for name, values in raw.items()}
    return portfolio, points, _weight_at(portfolio, points)


def _grid_columns(grid: Any, names: list[str]) -> dict[str, Any]:
    if isinstance(grid, pd.DataFrame):
        grid = grid[names] if set(names) <= set(grid.columns) else grid
    elif not isinstance(grid, str) and np.iterable(grid):
        grid = list(grid)
    values = np.array(grid, dtype=object)
    shapes = [(2,)] if len(names) == 2 else [(), (1,)]
    if not values.ndim or not len(values) or values.shape[1:] not in shapes:
        kind = "pairs of values" if len(names) == 2 else "values"
        raise ValueError(f"grid must be a sequence of {kind} of {listed(names)}, at least one")
    values = values.reshape(len(values), -1)
    return {name: pd.Series(values[:, place], dtype=object) for place, name in enumerate(names)}


def _default_points(portfolio: Portfolio, names: list[str]) -> tuple[dict[str, Column], Floats]:
    axes, place = [], np.zeros(len(portfolio.rows), dtype=np.int64)
    for name in names:
        axis, position = _default_axis(portfolio, name, _GRID_SIZES[len(names)])
        axes.append(axis)
        place = place * len(axis) + position
    n_points = int(np.prod([len(axis) for axis in axes]))
    if n_points > _MAX_POINTS:
        raise ValueError(
            f"{listed(names)} have {n_points:,} combinations, and the limit is {_MAX_POINTS:,}; "
            "pass the pairs that you need as grid"
        )
    mesh = np.meshgrid(*axes, indexing="ij")
    points = {name: values.ravel() for name, values in zip(names, mesh, strict=True)}
    return points, np.bincount(place, portfolio.rows.weight, n_points).astype(float)


def _default_axis(portfolio: Portfolio, name: str, size: int) -> tuple[Column, Column]:
    """The grid of one feature, and each row's position on it."""
    coded = portfolio.rows.columns[name]
    kind, distinct = pd.factorize(coded)
    distinct = np.append(distinct, np.nan) if kind.min() < 0 else distinct
    axis = np.sort(distinct)
    if portfolio.schema[name].is_numeric and len(axis) > size:
        spread = Distribution.of(coded, portfolio.rows.weight)
        chosen = np.union1d(
            spread.quantile_positions(np.linspace(0, 1, size)[:-1]), len(spread) - 1
        )
        axis = np.concatenate([spread.values[chosen], axis[np.isnan(axis)]])
    return axis, np.searchsorted(axis, distinct)[kind]


def _weight_at(portfolio: Portfolio, points: dict[str, Column]) -> Floats:
    """The weight of the rows that lie exactly at each point."""
    rows = portfolio.rows
    both = [np.concatenate([rows.columns[name], coded]) for name, coded in points.items()]
    examples, kind = distinct_rows(both, len(both[0]))
    weights = np.bincount(kind[: len(rows)], rows.weight, len(examples)).astype(float)
    return weights[kind[len(rows) :]]


def _refuse_unknown_levels(effects: Effects, points: dict[str, Column]) -> None:
    """The model would take a mistyped level for a missing value."""
    inputs, schema = effects.black_box.inputs, effects.background.schema
    for name in points.keys() & set(inputs.sources):
        lost = inputs[name].lost_levels(schema.decode(name, np.unique(points[name])))
        if len(lost := lost[~lost.isin(effects.background.frame[name])]):
            raise ValueError(
                f"grid holds {listed(lost.tolist())}, which is not a level of {name!r} to the "
                "black box; leave it out"
            )


def _table(
    portfolio: Portfolio, points: dict[str, Column], effect: Floats, weight: Floats
) -> pd.DataFrame:
    # A feature that is itself called "weight", as a vehicle's may be, keeps its name.
    table = {name: portfolio.schema.decode(name, coded) for name, coded in points.items()}
    for name, values in (("effect", effect), ("weight", weight)):
        while name in table:
            name += "_"
        table[name] = values
    return pd.DataFrame(table, copy=False)
