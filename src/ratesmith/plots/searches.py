"""How a model was chosen: penalties, sizes, group counts and steps."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_choice, check_number
from ratesmith.evaluation.subject import result_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREEN, INK, ORANGE, Axes
from ratesmith.plots._grid import color_cells, label_cells
from ratesmith.plots._levels import LevelSide

_RESULTS = {"main": ("cv_results_", "cv_results_main_"), "pairs": ("cv_results_pairs_",)}
_DEVIANCE = "cross-validated deviance"
_FIDELITY = {
    "r2_link": "R² on the link scale",
    "within_10": "exposure within 10%",
    "within_5": "exposure within 5%",
}
_SEARCH = 'fit it with a penalty of "cv"'


def tuning(model: Any, *, stage: str = "main", ax: Axes = None) -> Axes:
    """Cross-validated deviance against the penalty, with a band of one standard error.

    Parameters
    ----------
    model : regressor, pipeline or search
        One whose penalty was searched. A `TariffRegressor` has `frontier` instead.
    stage : {"main", "pairs"}, default="main"
        Which search, where pairs have one of their own.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is the model's `cv_results_`, or that of the stage.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor(alpha="cv").fit({"zone": list("AB") * 20}, [1, 3] * 20)
    >>> plots.tuning(model).get_xlabel()
    'alpha'
    """
    table = _results(model, stage, f"{_SEARCH}, or draw plots.frontier")
    penalty, ax = table.columns[0], canvas.start(ax, table)
    paths = table.groupby("l1_ratio") if "l1_ratio" in table else [(None, table)]
    for position, (ratio, path) in enumerate(paths):
        color, mean, error = _color(position), path["mean_deviance"], path["standard_error"]
        label = f"l1_ratio {ratio:g}" if len(paths) > 1 else "mean and standard error"
        ax.plot(path[penalty], mean, "o-", color=color, markersize=3, linewidth=1.2, label=label)
        ax.fill_between(path[penalty], mean - error, mean + error, color=color, alpha=0.12, lw=0)
    if "guarded_deviance" in table:
        ax.plot(table[penalty], table["guarded_deviance"], "--", color=GREEN, label="guarded")
    _mark_chosen(ax, table, penalty)
    _penalty_scale(ax, table[penalty])
    title = "Choice of the penalty" + " for pairs" * (stage == "pairs")
    return canvas.finish(ax, title, penalty, _DEVIANCE)


@parameters_from(tuning)
def coefficient_path(model: Any, *, top: int = 8, ax: Axes = None) -> Axes:
    """Each coefficient of a `GLMRegressor` against the penalty, at the chosen `l1_ratio`.

    Parameters
    ----------
    model, ax
    top : int, default=8
        How many coefficients, the largest at the chosen penalty, get a colour and a name.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has those rows of `coef_path_`, indexed by `alpha`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor(alpha="cv").fit({"age": [20, 40] * 20}, [3, 1] * 20)
    >>> list(plots.table_of(plots.coefficient_path(model)))
    ['age']
    """
    check_number("top", top, 0, whole=True)
    step, path = result_of(model, "coef_path_", remedy='pass a GLMRegressor with alpha="cv"')
    results = step.cv_results_
    table = path.set_axis(results["alpha"])[(results["l1_ratio"] == step.l1_ratio_).to_numpy()]
    ax = canvas.start(ax, table, 8)
    order = np.argsort(-np.abs(path[results["chosen"].to_numpy()].to_numpy()[0]), kind="stable")
    lines = ax.plot(table.index, table.to_numpy(), color=canvas.PALE, linewidth=0.8)
    named = [lines[position] for position in order[:top]]
    for position, line in enumerate(named):
        line.set(color=_color(position), linewidth=1.5, zorder=3)
    ax.axvline(step.alpha_, color=INK, linewidth=0.8, linestyle="--")
    canvas.legend(ax, table.columns[order[:top]], named, loc="upper left", bbox_to_anchor=(1, 1))
    _penalty_scale(ax, results["alpha"])
    return canvas.name_axes(ax, "Coefficient path", "alpha (dashed: chosen)", "coefficient")


def frontier(model: Any, *, ax: Axes = None) -> Axes:
    """Cross-validated deviance against size, for the fits that no smaller one beats.

    For a table that follows a black box, it is the fidelity on held-out policies by printed rows.

    Parameters
    ----------
    model : regressor, pipeline or search
        A `TariffRegressor`, or any regressor whose penalty was searched.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is `frontier_`, or those rows of the main search, with the chosen one.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor(alpha="cv").fit({"age": [20, 40] * 20}, [3, 1] * 20)
    >>> int(plots.table_of(plots.frontier(model))["n_parameters"].max())
    2
    """
    step, table = result_of(model, "frontier_", *_RESULTS["main"], remedy=_SEARCH)
    if not hasattr(step, "frontier_"):
        table = table.sort_values(["n_parameters", "mean_deviance"], ignore_index=True)
        best_smaller = table["mean_deviance"].cummin().shift(fill_value=np.inf)
        table = table[(table["mean_deviance"] < best_smaller) | table["chosen"]]
    ax, follows = canvas.start(ax, table), "r2_link" in table
    style = {"markersize": 3.5, "linewidth": 1.2, "drawstyle": "steps-post"}
    by_rows = follows or getattr(step, "max_table_rows", None) is not None
    size = "n_table_rows" if by_rows else "n_parameters"
    limit = "max_table_rows" if by_rows else "max_parameters"
    lines: dict[str, Any] = _FIDELITY if follows else {"mean_deviance": None}
    for (column, label), color in zip(lines.items(), (BLUE, GREEN, canvas.GREY), strict=False):
        ax.plot(table[size], table[column], "o-", color=color, label=label, **style)
    budget = getattr(step, limit, None)
    if isinstance(budget, Real) and budget <= table[size].max():
        ax.axvline(budget, color=INK, linewidth=0.8, linestyle="--", label=limit)
    ax.xaxis.get_major_locator().set_params(integer=True)
    _mark_chosen(ax, table, size, next(iter(lines)))
    if follows:
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        return canvas.finish(ax, "Fidelity against size", "printed rows", "on held-out policies")
    meaning = "expected deviance on new rows" if hasattr(step, "p_values_") else _DEVIANCE
    unit = "rows" if by_rows else "parameters"
    return canvas.finish(ax, "Accuracy against size", unit, meaning)


@parameters_from(tuning)
def group_counts(model: Any, *, stage: str = "main", ax: Axes = None) -> Axes:
    """The number of groups of each feature or pair, at each lambda that maidrr tried.

    Parameters
    ----------
    model : MaidrrSurrogate, or a pipeline or search that ends in one
    stage, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a feature and a column a lambda. One group means no factor.

    Examples
    --------
    >>> from ratesmith import MaidrrSurrogate, plots
    >>> model = MaidrrSurrogate(lambda rows: 1.0 + 2 * (rows["age"] < 30))
    >>> model = model.fit({"age": [20, 40] * 20}, [3, 1] * 20)
    >>> plots.table_of(plots.group_counts(model)).loc["age"].tolist()
    [1, 2]
    """
    remedy = 'pass a MaidrrSurrogate whose lambda is "cv" and that had something to group'
    results = _results(model, stage, remedy)
    counts = results.filter(regex=r"^groups\[")
    if counts.empty:
        raise ValueError(f"this search has no group counts; {remedy}")
    names = [name.removeprefix("groups[").removesuffix("]") for name in counts]
    table = pd.DataFrame(counts.to_numpy().T, index=names, columns=results["lambda"])
    down, across = LevelSide(names), LevelSide([f"{value:.2g}" for value in table.columns])
    ax = canvas.start(ax, table, 8 + down.sideways, max(down.height + 1.2, 3))
    values = table.to_numpy()
    color_cells(ax, values, cmap="Blues", vmin=1, vmax=max(values.max(), 3))
    label_cells(ax, down, across, values.astype(str), values > 0.6 * max(values.max(), 3))
    corner = int(results["chosen"].argmax()) - 0.5, -0.5
    box = canvas.library("patches").Rectangle(corner, 1, len(down), fill=False, ec=ORANGE, lw=2)
    ax.add_patch(box)
    return canvas.name_axes(ax, "Groups against lambda", "lambda (outlined: chosen)")


def steps(model: Any, *, ax: Axes = None) -> Axes:
    """The criterion of a `StepwiseGLMRegressor` after each move.

    Parameters
    ----------
    model : StepwiseGLMRegressor, or a pipeline or search that ends in one
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is `steps_`.

    Examples
    --------
    >>> from ratesmith import StepwiseGLMRegressor, plots
    >>> model = StepwiseGLMRegressor().fit({"zone": list("AB") * 20}, [1, 5] * 20)
    >>> plots.table_of(plots.steps(model)).equals(model.steps_)
    True
    """
    _, table = result_of(model, "steps_", remedy="pass a StepwiseGLMRegressor")
    moves = [f"{row.action} {row.term} ({row.form})" for row in table.iloc[1:].itertuples()]
    side = LevelSide(["constant", *moves])
    ax = canvas.start(ax, table, 8, max(side.height + 0.5, 2.4))
    ax.plot(table["criterion"], side.positions, color=canvas.GREY, linewidth=0.8)
    for position, (stage, rows) in enumerate(table.groupby("stage", sort=False)):
        ax.plot(rows["criterion"], rows.index, "o", color=_color(position), ms=4.5, label=stage)
    side.down(ax)
    ax.ticklabel_format(axis="x", useOffset=False)
    return canvas.finish(ax, "Stepwise search", "criterion", loc="lower right")


def _results(model: Any, stage: str, remedy: str) -> pd.DataFrame:
    check_choice("stage", stage, _RESULTS)
    return result_of(model, *_RESULTS[stage], remedy=remedy)[1]


def _color(position: int) -> str:
    colors = BLUE, ORANGE, GREEN, "#8e5bb5", "#b8961e", "#c2417a", "#3aa6c9", INK
    return colors[position % len(colors)]


def _mark_chosen(ax: Axes, table: pd.DataFrame, across: str, up: str = "mean_deviance") -> None:
    chosen = table[table["chosen"]]
    rows = f"{chosen[across].iloc[0]:,} rows, " if across == "n_table_rows" else ""
    label = f"chosen: {rows}{chosen['n_parameters'].iloc[0]:,} parameters"
    style = {"color": ORANGE, "mfc": "none", "mew": 1.8, "markersize": 10, "label": label}
    ax.plot(chosen[across], chosen[up], "o", **style)
    ax.ticklabel_format(axis="y", useOffset=False)


def _penalty_scale(ax: Axes, penalties: pd.Series) -> None:
    positive = penalties[penalties > 0]
    if len(positive) == len(penalties):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())))
