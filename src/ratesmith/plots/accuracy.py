"""How well a model prices some rows, alone and beside its black box."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ratesmith import metrics
from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.checks import check_number
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREEN, GREY, ORANGE, Axes
from ratesmith.plots._colors import PALETTE, scatter
from ratesmith.plots._levels import Levels, heaviest, with_count
from ratesmith.plots._subject import Scored, Subject

SQUARE = 4.6, 4.3
_CURVE_POINTS = 500


def lift(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    n_bins: int = 10,
    ax: Axes = None,
) -> Axes:
    """Actual and expected rates in bins of about equal exposure, from low prices to high.

    Parameters
    ----------
    model : regressor, pipeline, search or Tariff
    X : frame or array
        The policies, with the columns of training; best rows that the model was not fitted to.
    y : array-like
        Totals if there is an exposure column, and rates otherwise.
    sample_weight : array-like, optional
        The weight of each rate: its exposure.
    exposure : str, optional
        The exposure column, which makes `y` a total. The default is the regressor's own; a
        `Tariff` has none.
    n_bins : int, default=10
        The most bins.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.lift`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> ax = plots.lift(GLMRegressor().fit(policies, claims), policies, claims)
    >>> plots.table_of(ax)["actual_rate"].tolist()
    [1.0, 4.0]
    """
    rows = Scored.of(model, X, y, sample_weight, exposure)
    table = metrics.lift(rows.y, rows.rates, n_bins=n_bins, **rows.settings)
    lines = {"model": table["expected_rate"]}
    return _rates(table, lines, True, "Lift", "bin, from low to high predicted rate", ax)


@parameters_from(lift)
def double_lift(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    reference: Any = None,
    exposure: str | None = None,
    n_bins: int = 10,
    ax: Axes = None,
) -> Axes:
    """Actual rates against two models, in bins from where the first is lowest against the second.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, n_bins, ax
    reference : model, Tariff, function or array-like, optional
        The other model, or its rates. The default is the model's black box; for an
        `IBLMRegressor`, its GLM.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.double_lift`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> model = GLMRegressor().fit(policies, claims)
    >>> ax = plots.double_lift(model, policies, claims, reference=[2.5] * 4)
    >>> plots.table_of(ax)["reference_rate"].tolist()
    [2.5, 2.5]
    """
    rows = Scored.of(model, X, y, sample_weight, exposure)
    return draw_double_lift(rows, *_rival(rows, reference), n_bins, ax)


@parameters_from(lift)
def actual_vs_expected(
    model: Any,
    feature: str,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    n_bins: int = 12,
    max_levels: int | None = 100,
    rebase: bool = False,
    confidence: float | None = 0.95,
    ax: Axes = None,
) -> Axes:
    """Actual and expected rates for each level or band of a column, over its exposure.

    Parameters
    ----------
    model : regressor, pipeline, search, Tariff, or dict
        A dict draws several models, by name. Beside one of ratesmith's it may hold any fitted
        black box, function or array of rates.
    X, y, sample_weight, exposure, ax
    feature : str
        Any column of `X`, whether or not the model uses it.
    n_bins : int, default=12
        The most bands of a number.
    max_levels : int or None, default=100
        Of more levels, those with most exposure are drawn.
    rebase : bool, default=False
        Whether each model is first moved to the actual total, which leaves only its pattern.
    confidence : float or None, default=0.95
        The coverage of the error bars on the actual rates. None draws none.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.actual_vs_expected`, which gives the bars' ends when it
        is called with `confidence`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> model = GLMRegressor().fit(policies, claims)
    >>> ax = plots.actual_vs_expected(model, "zone", policies, [1, 3, 3, 5])
    >>> plots.table_of(ax)["ratio"].round(3).to_dict()
    {'A': 2.0, 'B': 1.0}
    >>> ax = plots.actual_vs_expected({"GLM": model, "flat": [2.5] * 4}, "zone", policies, claims)
    >>> plots.table_of(ax).loc["flat", "ratio"].to_dict()
    {'A': 0.4, 'B': 1.6}
    """
    is_several = isinstance(model, Mapping)
    models = model if is_several else {"model": model}
    leader = _leader(models) if is_several else model
    rows = Scored.of(leader, X, y, sample_weight, exposure)
    rates = {
        name: rows.rates if one is leader else _rival(rows, one)[1] for name, one in models.items()
    }
    column = rows.column(feature)
    known = rows.subject.tariff.features.get(str(column.name))
    if known is not None and not known.is_numeric and column.dtype.kind in "fiu":
        column = column.astype("category") if not rows.subject.before else column
    options = {"by": column, "n_bins": n_bins, **rows.settings}
    whole = metrics.actual_vs_expected(rows.y, rates, rebase=rebase, **options)
    count = len(whole) // len(rates)
    kept = heaviest(whole["exposure"].iloc[:count], max_levels)
    tables = {name: whole.loc[name].iloc[kept] for name in rates}
    table = next(iter(tables.values()))
    is_ordered = column.dtype.kind in "fiu" or getattr(column.dtype, "ordered", False)
    along = "" if count == len(table) else with_count("levels", len(table), count)
    lines = {str(name): one["expected_rate"] for name, one in tables.items()}
    bars = None
    if confidence is not None:
        own = metrics.actual_vs_expected(rows.y, rows.rates, confidence=confidence, **options)
        bars = (*rate_bounds(own.iloc[kept]), f"{100 * confidence:g}% interval")
    title = f"Actual and expected{', rebased' * rebase}: {column.name}"
    ax = _rates(table, lines, is_ordered, title, along, ax, bars)
    return canvas.start(ax, pd.concat(tables, names=["model"])) if is_several else ax


@parameters_from(lift)
def lorenz(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    label: str = "model",
    ax: Axes = None,
) -> Axes:
    """The share of the premium that the cheapest share of the exposure pays.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, ax
    label : str, default="model"
        The curve's name. Curves on the same axes share a legend.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.lorenz_curve`, thinned to about 500 rows.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> ax = plots.lorenz(GLMRegressor().fit(policies, claims), policies, claims)
    >>> plots.table_of(ax)["expected_share"].round(3).tolist()
    [0.0, 0.2, 1.0]
    """
    rows = Scored.of(model, X, y, sample_weight, exposure)
    table = metrics.lorenz_curve(rows.y, rows.rates, **rows.settings)
    return _shares(table, "Lorenz curve", label, ax)


@parameters_from(lorenz)
def concentration(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    label: str = "model",
    ax: Axes = None,
) -> Axes:
    """The share of the actual claims that falls on the cheapest share of the exposure.

    Parameters
    ----------
    model, X, y, sample_weight, exposure
    label
        The legend adds the Gini index.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.concentration_curve`, thinned to about 500 rows.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> ax = plots.concentration(GLMRegressor().fit(policies, claims), policies, claims)
    >>> ax.get_legend().get_texts()[0].get_text()
    'model, Gini 0.300'
    """
    rows = Scored.of(model, X, y, sample_weight, exposure)
    return draw_concentration(rows, label, rows.rates, ax)


@parameters_from(double_lift)
def fidelity(
    model: Any,
    X: Any,
    sample_weight: Any = None,
    *,
    reference: Any = None,
    exposure: str | None = None,
    max_points: int = 5_000,
    ax: Axes = None,
) -> Axes:
    """Each policy's rate against the black box's.

    Parameters
    ----------
    model, X, sample_weight, reference, exposure, ax
    max_points : int, default=5_000
        The most policies drawn. The R² and the rank correlation count them all.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `reference`, `rate` and `exposure`, with the index of `X`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies = {"zone": list("AB")}
    >>> ax = plots.fidelity(GLMRegressor().fit(policies, [1, 4]), policies, reference=[2, 3])
    >>> plots.table_of(ax)["rate"].round(3).tolist()
    [1.0, 4.0]
    """
    check_number("max_points", max_points, 1, whole=True)
    rows = Scored.of(model, X, None, sample_weight, exposure)
    return draw_fidelity(rows, *_rival(rows, reference), max_points, ax)


def draw_double_lift(rows: Scored, name: str, other: Floats, n_bins: int, ax: Axes) -> Axes:
    """`double_lift` against rates that are known already."""
    table = metrics.double_lift(rows.y, rows.rates, other, n_bins=n_bins, **rows.settings)
    lines = {"model": table["expected_rate"], name: table["reference_rate"]}
    return _rates(table, lines, True, "Double lift", f"bin, by the model against the {name}", ax)


def draw_concentration(rows: Scored, name: str, rates: Floats, ax: Axes) -> Axes:
    """`concentration` of rates that are known already."""
    table = metrics.concentration_curve(rows.y, rates, **rows.settings)
    gini = metrics.gini(rows.y, rates, **rows.settings)
    return _shares(table, "Concentration curve", f"{canvas.fitted(name, 24)}, Gini {gini:.3f}", ax)


def draw_fidelity(rows: Scored, name: str, other: Floats, max_points: int, ax: Axes) -> Axes:
    """`fidelity` against rates that are known already."""
    found = metrics.fidelity(other, rows.rates, sample_weight=rows.weight, family="gaussian")
    columns = {"reference": other, "rate": rows.rates, "exposure": rows.weight}
    table = sample(pd.DataFrame(columns, index=rows.frames[0].index), max_points)
    ax = canvas.start(ax, table, *SQUARE)
    scatter_rates(ax, table["reference"], table["rate"])
    note = f"R² {found['r2']:.3f}\nSpearman {found['spearman']:.3f}"
    ax.text(0.04, 0.96, note, transform=ax.transAxes, va="top", fontsize=canvas.FONT_SIZE)
    return canvas.name_axes(ax, "Fidelity", f"rate of the {name}", "rate of the model")


def rate_bounds(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The interval of the actual rate, from that of actual over expected."""
    rate = table["expected"] / table["exposure"]
    return table["lower"] * rate, table["upper"] * rate


def sample(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """At most this many rows, in their order, and the same ones each time."""
    if len(table) <= count:
        return table
    return table.iloc[np.sort(np.random.default_rng(0).choice(len(table), count, replace=False))]


def scatter_rates(ax: Axes, across: Any, up: Any, color_by: pd.Series | None = None) -> None:
    """Two models' rates about the diagonal, on log scales if they are spread widely."""
    scatter(ax, across, up, color_by)
    ends = min(across.min(), up.min()), max(across.max(), up.max())
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    if 0 < 8 * ends[0] < ends[1]:
        ticker = canvas.library("ticker")
        ax.set(xscale="log", yscale="log")
        for side in (ax.xaxis, ax.yaxis):
            side.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if ends[1] < 300 * ends[0] else (1,))
            )
            side.set_major_formatter("{x:g}")
            side.set_minor_formatter(ticker.NullFormatter())


def _rival(rows: Scored, reference: Any) -> tuple[str, Floats]:
    if (found := rows.rival(reference)) is None:
        raise ValueError(
            f"this {type(rows.subject.last).__name__} has no black box; "
            "pass reference=, another fitted model or its rates"
        )
    return found


def _leader(models: Mapping[Any, Any]) -> Any:
    """The model that says what `y` is: the first with an exposure column, or else of ours."""
    ours = []
    for name, model in models.items():
        if model is None:
            raise ValueError(f"the model {name!r} is None; give a fitted model, or its rates")
        with suppress(TypeError):
            ours.append((Subject.of(model).exposure_column(pd.DataFrame(), None) is None, model))
    if not ours:
        raise ValueError(
            "no model is a ratesmith regressor or a Tariff; add one, or pass the predictions to "
            "metrics.actual_vs_expected"
        )
    return min(ours, key=lambda pair: pair[0])[1]


def _rates(
    table: pd.DataFrame,
    lines: dict[str, Any],
    is_ordered: bool,
    title: str,
    along: str,
    ax: Axes,
    bars: Any = None,
) -> Axes:
    levels = Levels.parse(table.index.astype(str).tolist(), is_ordered)
    ax = levels.start(ax, table)
    levels.points(ax, table["actual_rate"], ORANGE, "actual", joined=bars is None)
    colors = cycle([BLUE, GREEN, *PALETTE[1:-1]])
    for (name, rates), color, marker in zip(lines.items(), colors, cycle("s^vDPX")):
        levels.points(ax, rates, color, name, marker=marker, markersize=3.5)
    if bars is not None:
        low, high, meaning = bars
        levels.ranges(ax, low, high, ORANGE, meaning)
        values = np.concatenate([table["actual_rate"], *lines.values()])
        canvas.hold_values(ax, values, np.r_[low, high], sideways=levels.sideways)
    return levels.finish(ax, title, along, "rate", table["exposure"])


def _shares(table: pd.DataFrame, title: str, label: str, ax: Axes) -> Axes:
    across, up = "share of exposure, cheapest first", table.columns[1].partition("_")[0]
    return canvas.name_axes(draw_shares(table, label, ax), title, across, f"share of {up}")


def draw_shares(table: pd.DataFrame, label: str, ax: Axes, corner: str = "upper left") -> Axes:
    """A curve from (0, 0) to (1, 1), beside any that the axes have."""
    if len(table) > _CURVE_POINTS:
        marks = np.linspace(0, 1, _CURVE_POINTS // 2)
        after = table.iloc[:, 0].searchsorted(marks).clip(1, len(table) - 1)
        table = table.iloc[np.unique(np.r_[0, after - 1, after, len(table) - 1])]
    ax = canvas.start(ax, table, *SQUARE)
    curves = [line for line in ax.lines if line.get_gid() == "shares"]
    if not curves:
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    color = (BLUE, GREEN, ORANGE, canvas.INK)[len(curves) % 4]
    curves += ax.plot(*table.to_numpy().T, color=color, linewidth=1.4, gid="shares", label=label)
    canvas.legend(ax, [line.get_label() for line in curves], curves, loc=corner)
    return ax
