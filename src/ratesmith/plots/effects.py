"""One feature's effect: in the black box, and in the tariff against the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_known, check_number, unique_names
from ratesmith.data.distribution import Distribution
from ratesmith.data.outcomes import Outcomes
from ratesmith.data.portfolio import read_portfolio
from ratesmith.data.schema import infer_schema
from ratesmith.grouping.profiles import Profiler, describe
from ratesmith.models.aglm.components import partial_residual_table
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, ORANGE, Axes
from ratesmith.plots._grid import heat_map
from ratesmith.plots._levels import Levels, heaviest, with_count
from ratesmith.plots._subject import Scored, Subject, result_of
from ratesmith.plots.accuracy import lift
from ratesmith.plots.factors import pair_name, place_missing, relativities
from ratesmith.terms import Polyline, Polynomial, Table
from ratesmith.terms.binning import fine_axis

_CURVE_POINTS = 300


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
        step, effects = result_of(model, "effects_", remedy=remedy)
        name = pair_name(feature, list(effects))
        check_known("feature", name, effects, "feature or pair with an effect")
        table = effects[name]
        scale = f"effect, {getattr(step, 'effect_scale', 'link')} scale"
        if getattr(step, "estimator_", None) is None:
            scale = "observed rate"
    else:
        name, scale = feature, "effect, link scale"
        table = _read_effect(Subject.of(model).uncomposed, X, feature, sample_weight)
    if "group" in table:
        weight = table["exposure"] + 1e-100  # a group may have no exposure
        sums = pd.DataFrame({"top": weight * table["effect"], "bottom": weight})
        sums = sums.groupby(table["group"]).transform("sum")
        table = table.assign(group_effect=sums["top"] / sums["bottom"])
    if "level_1" in table:
        return _pair_effect(table, name, scale, ax)
    if "value" in table:
        return _numeric_effect(table, name, scale, ax)

    count = len(table)
    table = table.iloc[heaviest(table["exposure"], max_levels)]
    if count > 6 and not _has_runs(table):
        order = [column for column in ("group_effect", "effect") if column in table]
        table = table.sort_values(order, kind="stable")
    table = table.reset_index(drop=True)
    levels = Levels(table["level"].tolist())
    ax = levels.start(ax, table)
    levels.points(ax, table["effect"], BLUE, "black box")
    _draw_groups(ax, table, levels.positions - 0.5, levels.positions + 0.5, levels.sideways)
    along = "" if count == len(table) else with_count("levels", len(table), count)
    return levels.finish(ax, name, along, scale, table["exposure"])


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
    Points that leave the curve by more than their lines of two standard errors mark a poor fit.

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
    tariff, scale = rows.subject.tariff, "effect, link scale"
    check_known("feature", feature, rows.frame.columns.tolist(), "column")
    # As an offset, the controls stay out of the residuals.
    offset = unique_names(["offset"], rows.frame.columns)[0]
    frame = rows.frame.assign(**{offset: tariff._offsets(rows.frame) + rows.control_effects[0]})
    outcomes = Outcomes(rows.y, rows.weight)
    each = partial_residual_table(replace(tariff, offset=offset), frame, outcomes, feature)
    kind = tariff.features.get(feature) or infer_schema(rows.frame[[feature]], [])[feature]
    coded = kind.encode(rows.frame[feature])
    if kind.is_unseen(coded).any():  # these are priced as the base, but are not of it
        kind = infer_schema(rows.frame[[feature]], [] if kind.is_numeric else [feature])[feature]
        coded = kind.encode(rows.frame[feature])
    axis = fine_axis(kind, Distribution.of(coded, rows.weight), n_bins)
    present, bins = np.unique(axis.locate(coded), return_inverse=True)
    weight = each["weight"].to_numpy()
    total = np.bincount(bins, weight)
    squares = weight * (each["partial_residual"] - each["effect"]) ** 2
    dispersion = squares.mean() if tariff.family.has_dispersion else 1.0
    table = pd.DataFrame({"level": np.array(axis.labels(), dtype=object)[present]})
    table["value"] = np.bincount(bins, weight * coded) / total if kind.is_numeric else np.nan
    for name in ("effect", "partial_residual"):
        table[name] = np.bincount(bins, weight * each[name]) / total
    table["standard_error"] = np.sqrt(dispersion / total)
    table["exposure"] = np.bincount(bins, rows.weight)

    if kind.is_numeric:
        terms = [factor.term for factor in tariff.factors if factor.term.name == feature]
        is_smooth = any(isinstance(term, Polyline | Polynomial) for term in terms)
        curve = _curve(coded, each["effect"].to_numpy())
        return _numeric_component(table, curve, feature, is_smooth, ax)
    count, kept = len(table), heaviest(table["exposure"], max_levels)
    table = table.iloc[kept].reset_index(drop=True)
    levels = Levels(table["level"].tolist())
    ax = levels.start(ax, table)
    middle, margin = table["partial_residual"], 2 * table["standard_error"]
    levels.points(ax, middle, ORANGE, "mean partial residual")
    levels.ranges(ax, middle - margin, middle + margin, ORANGE, "")
    dash: dict[str, Any] = {"marker": "|" if levels.sideways else "_", "mew": 2, "markersize": 8}
    levels.points(ax, table["effect"], BLUE, "component", **dash)
    along = "" if count == len(table) else with_count("levels", len(table), count)
    return levels.finish(ax, feature, along, scale, table["exposure"])


def _has_runs(table: pd.DataFrame) -> bool:
    """Whether each group's levels lie side by side, as those of an ordered feature do."""
    if "group" not in table:
        return False
    return 1 < (table["group"].diff() != 0).sum() == table["group"].nunique() < len(table)


def _read_effect(subject: Subject, X: Any, feature: Any, sample_weight: Any) -> pd.DataFrame:
    model: Any = subject.last
    if subject.black_box_step != len(subject.before):
        raise ValueError(f"this {type(model).__name__} has no black box whose effect could be read")
    check_known("feature", feature, model._features)
    portfolio = read_portfolio(
        subject.frame(X)[model._columns],
        None,
        sample_weight,
        family=subject.tariff.family,
        exposure=model._exposure,
        offset=model._offset,
        categorical_features=model.categorical_features,
        needs_y=False,
    )
    profiler = Profiler(model.estimator_, portfolio, seed=0)
    table = describe(portfolio, profiler.main(feature))
    terms = [factor.term for factor in subject.tariff.factors if factor.term.name == feature]
    if not terms or not isinstance(terms[0], Table):
        return table
    known, levels = terms[0].features[0], [*portfolio.schema[feature].levels, None]
    coded = known.encode(table["value"] if known.is_numeric else pd.Series(levels[: len(table)]))
    seen = ~known.is_unseen(coded)
    return table[seen].assign(group=terms[0].locate({feature: coded[seen]}))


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
    canvas.legend(ax)
    return canvas.name_axes(ax, name, "", scale)


def _draw_groups(ax: Axes, table: pd.DataFrame, left: Any, right: Any, sideways: bool) -> None:
    if "group" in table:
        label = f"group mean ({table['group'].nunique()})"
        draw = ax.vlines if sideways else ax.hlines
        draw(table["group_effect"], left, right, color=ORANGE, linewidth=2.2, label=label, zorder=1)


def _pair_effect(table: pd.DataFrame, name: str, scale: str, ax: Axes) -> Axes:
    sides = [
        Levels.parse(table[f"level_{side}"].unique().tolist(), f"value_{side}" in table)
        for side in (1, 2)
    ]
    shape = len(sides[0]), len(sides[1])
    values = table["effect"].to_numpy().reshape(shape)
    return heat_map(
        ax,
        table,
        sides,
        name.split(":") if name.count(":") == 1 else ["first feature", "second feature"],
        values,
        title=name,
        scale=scale,
        centre=float(np.average(table["effect"], weights=table["exposure"])),
        groups=table["group"].to_numpy().reshape(shape) if "group" in table else None,
    )


def _curve(numbers: Any, effects: Any) -> pd.DataFrame:
    """The effect at the distinct numbers; of many, at enough to keep every step and bend."""
    values, first = np.unique(numbers[~np.isnan(numbers)], return_index=True)
    effects = effects[~np.isnan(numbers)][first]
    kept = np.arange(len(values))
    if len(values) > _CURVE_POINTS:
        steps = np.argsort(-np.abs(np.diff(effects)), kind="stable")[:_CURVE_POINTS]
        even = values.searchsorted(np.linspace(values[0], values[-1], _CURVE_POINTS))
        kept = np.unique(np.r_[steps, steps + 1, even, kept[:: len(kept) // _CURVE_POINTS]])
    return pd.DataFrame({"value": values[kept], "effect": effects[kept]})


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
    canvas.legend(ax)
    return canvas.name_axes(ax, name, "", "effect, link scale")
