"""One feature's effect: in the black box, and in the tariff against the data."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_known, check_number
from ratesmith.evaluation import Scored, Subject, effects
from ratesmith.evaluation.factors import pair_name
from ratesmith.evaluation.subject import result_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, ORANGE, Axes
from ratesmith.plots._grid import heat_map
from ratesmith.plots._levels import LevelSide
from ratesmith.plots.accuracy import lift
from ratesmith.plots.factors import place_missing, relativities


@parameters_from(relativities)
def effect(
    model: Any,
    feature: Any,
    X: Any = None,
    *,
    sample_weight: Any = None,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """The black box's effect of a feature or pair, with the groups that were made of it.

    A line marks each group's exposure-weighted mean. Many levels are sorted by effect,
    unless their order already keeps each group together. A pair is a heat map, with lines between
    the groups.

    Parameters
    ----------
    model : regressor, transformer, pipeline or search
        One that has `effects_`; or with `X`, any regressor that has a black box.
    feature : str or pair of str
    X : frame, optional
        Rows over which to read one feature's partial dependence anew, on the link scale. The
        groups are then the tariff's own.
    sample_weight, max_levels, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has the rows of `effects_`, with `group_effect`, the group's mean.

    Examples
    --------
    >>> from ratesmith import PDPartitioner, plots
    >>> ages = {"age": [20, 30, 40, 50]}
    >>> grouper = PDPartitioner(lambda rows: 1.0 + (rows["age"] < 35)).fit(ages)
    >>> plots.table_of(plots.effect(grouper, "age"))["group"].tolist()
    [0, 0, 1, 1]
    """
    if X is None:
        remedy = "pass X, and the effect is read from its black box"
        step, tables = result_of(model, "effects_", remedy=remedy)
        name = pair_name(feature, list(tables))
        check_known("feature", name, tables, "feature or pair with an effect")
        table = tables[name]
        scale = f"effect, {getattr(step, 'effect_scale', 'link')} scale"
        if getattr(step, "estimator_", None) is None:
            scale = "observed rate"
    else:
        name, scale = feature, "effect, link scale"
        table = effects.black_box_effect(Subject.of(model).uncomposed, X, feature, sample_weight)
    table = effects.with_group_means(table)
    if "level_1" in table:
        return _pair_effect(table, name, scale, ax)
    if "value" in table:
        return _numeric_effect(table, name, scale, ax)

    has_many = len(table) > 6
    side, table = LevelSide.of_rows(table, max_levels)
    if has_many and not _has_runs(table):
        order = [column for column in ("group_effect", "effect") if column in table]
        table = table.sort_values(order, kind="stable", ignore_index=True)
        side = LevelSide(table["level"].tolist(), name=side.name)
    ax = side.start(ax, table)
    side.points(ax, table["effect"], BLUE, "black box")
    _draw_groups(ax, table, side.positions - 0.5, side.positions + 0.5, side.sideways)
    return side.finish(ax, name, scale, table["exposure"])


@parameters_from(lift, relativities)
def component(
    model: Any,
    feature: str,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    n_bins: int = 40,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """A feature's component curve on the link scale, with its partial residuals.

    Residuals are averaged in bins, since those of single policies show little but who claimed.
    Each point has a line of two standard errors. A line that misses the curve marks a poor fit.

    Parameters
    ----------
    model
        Of an `IBLMRegressor`, the GLM is drawn.
    feature : str
        It need not be in the tariff.
    X, y, sample_weight, exposure
    n_bins : int, default=40
        The most bins of a number.
    max_levels, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a bin or level: `level`, `value`, `effect`, `partial_residual`,
        `standard_error` and `exposure`. A number has further rows for the curve alone.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, claims = {"age": [20, 30, 40]}, [4, 1, 1]
    >>> ax = plots.component(GLMRegressor().fit(policies, claims), "age", policies, claims)
    >>> plots.table_of(ax).dropna()["level"].tolist()
    ['(-inf, 20]', '(20, 30]', '(30, inf)']
    """
    check_number("n_bins", n_bins, 1, whole=True)
    rows = Scored.of(model, X, y, sample_weight, exposure)
    if rows.subject.is_composed and feature not in rows.frame.columns:  # a column that a step made
        rows = Scored.of(rows.subject.uncomposed, X, y, sample_weight, exposure)
    table, curve = effects.partial_residuals(rows, feature, n_bins)
    if curve is not None:
        terms = [factor.term for factor in rows.tariff.factors if factor.term.name == feature]
        is_smooth = not all(term.is_discrete for term in terms)
        return _numeric_component(table, curve, feature, is_smooth, ax)
    side, table = LevelSide.of_rows(table, max_levels)
    ax = side.start(ax, table)
    middle, margin = table["partial_residual"], 2 * table["standard_error"]
    side.points(ax, middle, ORANGE, "mean partial residual")
    side.ranges(ax, middle - margin, middle + margin, ORANGE, "")
    dash: dict[str, Any] = {"marker": "|" if side.sideways else "_", "mew": 2, "markersize": 8}
    side.points(ax, table["effect"], BLUE, "component", **dash)
    return side.finish(ax, feature, "effect, link scale", table["exposure"])


def _has_runs(table: pd.DataFrame) -> bool:
    """Whether each group's levels lie side by side, as those of an ordered feature do."""
    if "group" not in table:
        return False
    return 1 < (table["group"].diff() != 0).sum() == table["group"].nunique() < len(table)


def _numeric_effect(table: pd.DataFrame, name: str, scale: str, ax: Axes) -> Axes:
    ax = canvas.start(ax, table)
    places, known = place_missing(ax, table["value"].to_numpy(dtype=float))
    numbers = places[known]
    ax.plot(places, table["effect"], "o", color=BLUE, markersize=3, label="black box")
    ax.plot(numbers, table["effect"][known], color=BLUE, linewidth=0.8)
    half = (np.ptp(places) or 1.0) / 100
    middles = (numbers[1:] + numbers[:-1]) / 2
    left, right = places - half, places + half
    left[1 : len(numbers)], right[: len(middles)] = middles, middles
    _draw_groups(ax, table, left, right, sideways=False)
    width = np.minimum(0.86 * (right - left), 4 * half)
    canvas.exposure_bars(ax, places, table["exposure"], width)
    return canvas.finish(ax, name, "", scale)


def _draw_groups(ax: Axes, table: pd.DataFrame, left: Any, right: Any, sideways: bool) -> None:
    if "group" in table:
        label = f"group mean ({table['group'].nunique()})"
        draw = ax.vlines if sideways else ax.hlines
        draw(table["group_effect"], left, right, color=ORANGE, linewidth=2.2, label=label, zorder=1)


def _pair_effect(table: pd.DataFrame, name: str, scale: str, ax: Axes) -> Axes:
    names = name.split(":") if name.count(":") == 1 else ["first feature", "second feature"]
    sides = [
        LevelSide.parse(table[f"level_{n}"].unique().tolist(), f"value_{n}" in table, feature)
        for n, feature in enumerate(names, 1)
    ]
    centre = float(np.average(table["effect"], weights=table["exposure"]))
    return heat_map(ax, table, sides, "effect", name, scale, centre=centre)


def _numeric_component(
    bins: pd.DataFrame, curve: pd.DataFrame, name: str, is_smooth: bool, ax: Axes
) -> Axes:
    ax = canvas.start(ax, pd.concat([bins, curve], ignore_index=True))
    places, known = place_missing(ax, np.r_[bins["value"], curve["value"]])
    places, known = places[: len(bins)], known[: len(bins)]
    middle, margin = bins["partial_residual"], 2 * bins["standard_error"]
    ax.plot(places, middle, "o", color=ORANGE, markersize=3.5, label="mean partial residual")
    ax.vlines(places, middle - margin, middle + margin, color=ORANGE, alpha=0.45)
    style = {"drawstyle": "default" if is_smooth else "steps-mid", "linewidth": 1.8}
    ax.plot(curve["value"], curve["effect"], color=BLUE, label="component", **style)
    ax.plot(places[~known], bins["effect"][~known], "_", color=BLUE, markersize=12, mew=2)
    canvas.guide_line(ax, 0)
    return canvas.finish(ax, name, "", "effect, link scale")
