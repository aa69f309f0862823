"""How well a model prices some rows, alone and beside its black box."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ratesmith import metrics
from ratesmith._docstrings import parameters_from
from ratesmith._text import fitted
from ratesmith.data.checks import check_number
from ratesmith.evaluation import Scored, accuracy
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREEN, GREY, ORANGE, Axes
from ratesmith.plots._colors import PALETTE, sample, scatter_rates
from ratesmith.plots._levels import LevelSide

_SQUARE = 4.6, 4.3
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
    table = Scored.of(model, X, y, sample_weight, exposure).measure(metrics.lift, n_bins=n_bins)
    side = LevelSide(list(map(str, table.index)), True, name="bin, from low to high predicted rate")
    return _draw_rates(table, side, {"model": table["expected_rate"]}, "Lift", ax, None)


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
    """Actual rates against two models, in bins from low to high ratio of the first to the second.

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
    other = _reference(rows, reference)
    table = rows.measure(metrics.double_lift, other.rates, n_bins=n_bins)
    lines = {"model": table["expected_rate"], other.name: table["reference_rate"]}
    along = f"bin, by the model against the {other.name}"
    side = LevelSide(list(map(str, table.index)), True, name=along)
    return _draw_rates(table, side, lines, "Double lift", ax, None)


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
    if is_several := isinstance(model, Mapping):
        rows, models = accuracy.score_all(model, X, y, sample_weight, exposure)
        rates = {name: one.rates for name, one in models.items()}
    else:
        rows = Scored.of(model, X, y, sample_weight, exposure)
        rates = {"model": rows.rates}
    column = rows.column_as_rated(feature)
    metric = partial(metrics.actual_vs_expected, by=column, n_bins=n_bins)
    whole = metric(rows.y, rates, rebase=rebase, **rows.settings)
    first = whole.loc[next(iter(rates))]
    drawn = LevelSide.heaviest(first.index.astype(str), first["exposure"], max_levels)
    tables = {name: whole.loc[name].iloc[drawn.kept] for name in rates}
    is_ordered = column.dtype.kind in "fiu" or getattr(column.dtype, "ordered", False)
    side = LevelSide.parse(list(drawn.labels), is_ordered, drawn.name)
    lines = {str(name): table["expected_rate"] for name, table in tables.items()}
    bars = None
    if confidence is not None:
        own = rows.measure(metric, confidence=confidence).iloc[drawn.kept]
        bars = (*accuracy.rate_bounds(own), f"{100 * confidence:g}% interval")
    title = f"Actual and expected{', rebased' * rebase}: {column.name}"
    ax = _draw_rates(next(iter(tables.values())), side, lines, title, ax, bars)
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
    table = Scored.of(model, X, y, sample_weight, exposure).measure(metrics.lorenz_curve)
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
    table, gini = rows.measure(metrics.concentration_curve), rows.measure(metrics.gini)
    return _shares(table, "Concentration curve", f"{fitted(label, 24)}, Gini {gini:.3f}", ax)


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
    other = _reference(rows, reference)
    found = metrics.fidelity(other.rates, rows.rates, sample_weight=rows.weight, family="gaussian")
    columns = {"reference": other.rates, "rate": rows.rates, "exposure": rows.weight}
    table = sample(pd.DataFrame(columns, index=rows.frames[0].index), max_points)
    ax = canvas.start(ax, table, *_SQUARE)
    scatter_rates(ax, table["reference"], table["rate"])
    note = f"R² of the rates {found['r2']:.3f}\nSpearman {found['spearman']:.3f}"
    ax.text(0.04, 0.96, note, transform=ax.transAxes, va="top", fontsize=canvas.FONT_SIZE)
    return canvas.name_axes(ax, "Fidelity", f"rate of the {other.name}", "rate of the model")


@parameters_from(lorenz)
def roc(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    label: str = "model",
    ax: Axes = None,
) -> Axes:
    """The ROC curve: true against false positive rate, as the threshold on the probability falls.

    Parameters
    ----------
    model, X, y, sample_weight, exposure
    label
        The legend adds the area under the curve.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `false_positive_rate` and `true_positive_rate`, in up to 500 rows.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, lapsed = {"zone": list("AAAABBBB")}, [0, 0, 0, 1, 0, 1, 1, 1]
    >>> ax = plots.roc(GLMRegressor(family="binomial").fit(policies, lapsed), policies, lapsed)
    >>> ax.get_legend().get_texts()[0].get_text()
    'model, AUC 0.750'
    """
    rows = _binary(Scored.of(model, X, y, sample_weight, exposure))
    if not accuracy.has_both_outcomes(rows):
        raise ValueError("every row has the same outcome; an ROC curve needs rows with each")
    table, area = accuracy.roc(rows)
    ax = _draw_shares(table, f"{fitted(label, 24)}, AUC {area:.3f}", ax, "lower right")
    return canvas.name_axes(ax, "ROC curve", "false positive rate", "true positive rate")


@parameters_from(lift)
def calibration(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    n_bins: int = 10,
    ax: Axes = None,
) -> Axes:
    """The observed share of events against the predicted probability, in bins of equal weight.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, n_bins, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.lift`, with the 95% interval of `actual_rate` in `lower`
        and `upper`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, lapsed = {"zone": list("AAAABBBB")}, [0, 0, 0, 1, 0, 1, 1, 1]
    >>> model = GLMRegressor(family="binomial").fit(policies, lapsed)
    >>> plots.table_of(plots.calibration(model, policies, lapsed))["actual_rate"].tolist()
    [0.25, 0.75]
    """
    table = accuracy.calibration(_binary(Scored.of(model, X, y, sample_weight, exposure)), n_bins)
    ax, predicted = canvas.start(ax, table, *_SQUARE), table["expected_rate"]
    ends = 0, table[["expected_rate", "actual_rate", "upper"]].max(axis=None)
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    ax.plot(predicted, table["actual_rate"], "o", color=BLUE, markersize=4.5, label="observed")
    style = {"color": BLUE, "label": "95% interval", **canvas.INTERVAL}
    ax.vlines(predicted, table["lower"], table["upper"], **style)
    canvas.legend(ax, loc="upper left")
    return canvas.name_axes(ax, "Calibration", "predicted probability", "observed share of events")


def _binary(rows: Scored) -> Scored:
    if not (family := rows.tariff.family).is_binomial:
        raise ValueError(
            f"the model's family is {family.name!r}, so it predicts no probability; draw it with "
            "plots.concentration or plots.lift"
        )
    return rows


def _reference(rows: Scored, reference: Any) -> Scored:
    if (found := rows.reference(reference)) is None:
        raise ValueError(
            f"this {type(rows.subject.last).__name__} has no black box; "
            "pass reference=, another fitted model or its rates"
        )
    return found


def _shares(table: pd.DataFrame, title: str, label: str, ax: Axes) -> Axes:
    across, up = "share of exposure, cheapest first", table.columns[1].partition("_")[0]
    return canvas.name_axes(_draw_shares(table, label, ax), title, across, f"share of {up}")


def _draw_rates(
    table: pd.DataFrame, side: LevelSide, lines: dict[str, Any], title: str, ax: Axes, bars: Any
) -> Axes:
    """The actual rates and each model's line. `bars` is None, or an interval's ends and name."""
    ax = side.start(ax, table)
    side.points(ax, table["actual_rate"], ORANGE, "actual", joined=bars is None)
    colors = cycle([BLUE, GREEN, *PALETTE[1:-1]])
    for (name, rates), color, marker in zip(lines.items(), colors, cycle("s^vDPX")):
        side.points(ax, rates, color, name, marker=marker, markersize=3.5)
    if bars is not None:
        low, high, meaning = bars
        side.ranges(ax, low, high, ORANGE, meaning)
        values = np.concatenate([table["actual_rate"], *lines.values()])
        canvas.hold_values(ax, values, np.r_[low, high], sideways=side.sideways)
    return side.finish(ax, title, "rate", table["exposure"])


def _draw_shares(table: pd.DataFrame, label: str, ax: Axes, corner: str = "upper left") -> Axes:
    """A curve from (0, 0) to (1, 1), added to any that the axes have already."""
    if len(table) > _CURVE_POINTS:
        marks = np.linspace(0, 1, _CURVE_POINTS // 2)
        after = table.iloc[:, 0].searchsorted(marks).clip(1, len(table) - 1)
        table = table.iloc[np.unique(np.r_[0, after - 1, after, len(table) - 1])]
    ax = canvas.start(ax, table, *_SQUARE)
    curves = [line for line in ax.lines if line.get_gid() == "shares"]
    if not curves:
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    color = (BLUE, GREEN, ORANGE, canvas.INK)[len(curves) % 4]
    curves += ax.plot(*table.to_numpy().T, color=color, linewidth=1.4, gid="shares", label=label)
    canvas.legend(ax, [line.get_label() for line in curves], curves, loc=corner)
    return ax
