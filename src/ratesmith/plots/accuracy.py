"""How well a model prices some rows, alone and beside its black box."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from ratesmith import metrics
from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.checks import check_number
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import Axes
from ratesmith.plots._levels import heaviest, with_count
from ratesmith.plots._rates import (
    SQUARE,
    draw_rates,
    draw_shares,
    rate_bounds,
    sample,
    scatter_rates,
)
from ratesmith.plots._subject import Scored, Subject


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
    return draw_rates(table, lines, True, "Lift", "bin, from low to high predicted rate", ax)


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
    ax = draw_rates(table, lines, is_ordered, title, along, ax, bars)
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
    return draw_rates(
        table, lines, True, "Double lift", f"bin, by the model against the {name}", ax
    )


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


def _shares(table: pd.DataFrame, title: str, label: str, ax: Axes) -> Axes:
    across, up = "share of exposure, cheapest first", table.columns[1].partition("_")[0]
    return canvas.name_axes(draw_shares(table, label, ax), title, across, f"share of {up}")
