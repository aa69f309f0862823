"""What an `IBLMRegressor`'s booster does to its GLM."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_known, check_number
from ratesmith.data.frames import as_frame
from ratesmith.data.labels import label_of
from ratesmith.evaluation import Subject
from ratesmith.models.iblm.decomposition import INTERCEPT, Decomposition
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, ORANGE, PALE, Axes
from ratesmith.plots._colors import color_groups, legend_label, sample, scatter, scatter_rates
from ratesmith.plots._levels import LevelSide

_N_BINS = 60
_BAND = {"color": ORANGE, "alpha": 0.15, "linewidth": 0, "zorder": 0}
_GLM_BAND = "GLM and one standard error"


def corrected_coefficients(
    model: Any,
    feature: str,
    X: Any = None,
    *,
    color_by: str | None = None,
    max_rows: int = 5_000,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """Each policy's corrected coefficient against its value, about the GLM's coefficient.

    A number that is zero or missing has no slope to correct, and is left out.

    Parameters
    ----------
    model : IBLMRegressor, a pipeline or search that ends in one, or a Decomposition
        The result of `decompose` serves many plots from one SHAP pass, and needs no `X`.
    feature : str
    X : frame, optional
        The policies.
    color_by : str, optional
        A second feature, or any column of `X`, that colors the policies. Colors that separate show
        an interaction.
    max_rows : int, default=5_000
        The most policies used.
    max_levels : int or None, default=100
        Of more levels, those with most policies are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a policy: `value`, `glm`, `standard_error`, `corrected`, and
        with `color_by` its values as `color`.

    Examples
    --------
    >>> from ratesmith import IBLMRegressor, plots
    >>> policies = {"age": [20, 30, 40, 50] * 5}
    >>> model = IBLMRegressor().fit(policies, [4, 1, 1, 2, 3] * 4)
    >>> len(plots.table_of(plots.corrected_coefficients(model, "age", policies)))
    20
    """
    table = _coefficients(model, feature, X, max_rows, color_by)
    if not isinstance(table["value"].dtype, pd.CategoricalDtype):
        table = table[table["value"].notna()]
        ax = canvas.start(ax, table)
        scatter(ax, table["value"], table["corrected"], _colors(table, color_by))
        line = table.drop_duplicates("value").sort_values("value")
        glm, error = line["glm"], line["standard_error"]
        label = _GLM_BAND if error.notna().any() else "GLM"
        ax.plot(line["value"], glm, color=ORANGE, linewidth=1.3, label=label)
        ax.fill_between(line["value"], glm - error, glm + error, **_BAND)
        canvas.legend(ax, loc="upper right" if color_by is None else "best")
        return canvas.name_axes(ax, feature, "", "corrected coefficient")

    by_level = table.groupby("value", observed=True)
    side = LevelSide.heaviest(by_level.size().index, by_level.size(), max_levels)
    each = by_level.first().iloc[side.kept]
    table = table[table["value"].isin(each.index)]
    ax = side.start(ax, table)
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(table))
    places = pd.Index(side.labels).get_indexer(table["value"].astype(object)) + jitter
    scatter(ax, *side.xy(places, table["corrected"]), _colors(table, color_by))
    glm, error = each["glm"], each["standard_error"]
    side.points(ax, glm, ORANGE, _GLM_BAND if error.notna().any() else "GLM")
    side.ranges(ax, glm - error, glm + error, ORANGE, "")
    return side.finish(ax, feature, "corrected coefficient")


@parameters_from(corrected_coefficients)
def coefficient_density(
    model: Any,
    feature: str,
    X: Any = None,
    *,
    level: Any = None,
    color_by: str | None = None,
    max_rows: int = 5_000,
    ax: Axes = None,
) -> Axes:
    """The distribution over policies of a corrected coefficient, about the GLM's.

    Parameters
    ----------
    model, feature, X, max_rows, ax
    color_by
        The bars are split by its levels, or by the quartiles of a number.
    level : object, optional
        The level whose coefficient is drawn. Without one, a feature that has many coefficients
        shows their corrections about zero.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a bin: `left`, `right`, `density`, and the `glm` coefficient with
        its `standard_error`. With `color_by`, a column a color holds its part of the density.

    Examples
    --------
    >>> from ratesmith import IBLMRegressor, plots
    >>> policies = {"age": [20, 30, 40, 50] * 5}
    >>> model = IBLMRegressor().fit(policies, [4, 1, 1, 2, 3] * 4)
    >>> plots.coefficient_density(model, "age", policies).get_xlabel()
    'corrected coefficient'
    """
    rows, title = _coefficients(model, feature, X, max_rows, color_by), feature
    if level is not None:
        labels = rows["value"].map(label_of).astype(object)
        check_known("level", label_of(level), labels.unique().tolist(), "level of these rows")
        rows, title = rows[labels == label_of(level)], f"{feature} = {label_of(level)}"
    if rows["glm"].nunique() > 1:
        values, scale = rows["corrected"] - rows["glm"], "correction of the coefficient"
        glm, error = 0.0, np.nan
    else:
        values, scale = rows["corrected"], "corrected coefficient"
        glm, error = rows["glm"].iloc[0], rows["standard_error"].median()
    edges, table = _histograms(density=values)
    table = table.assign(glm=glm, standard_error=error)
    ax = canvas.start(ax, table)
    if color_by is None:
        ax.stairs(table["density"], edges, color=BLUE, alpha=0.75, fill=True)
    else:
        below = np.zeros(len(table))
        for label, within, color in color_groups(rows["color"]):
            name = legend_label(color_by, label)
            table[name] = np.histogram(values[within], edges, density=True)[0] * within.mean()
            top = below + table[name].to_numpy()
            ax.stairs(top, edges, baseline=below, color=color, alpha=0.75, fill=True, label=name)
            below = top
    ax.axvline(glm, color=ORANGE, linewidth=1.3, label="GLM" if np.isnan(error) else _GLM_BAND)
    if np.isfinite(error):
        ax.axvspan(glm - error, glm + error, **_BAND)
    return canvas.finish(ax, title, scale, "density")


@parameters_from(corrected_coefficients)
def corrected_intercept(
    model: Any,
    X: Any = None,
    *,
    color_by: str | None = None,
    max_rows: int = 5_000,
    ax: Axes = None,
) -> Axes:
    """The distribution of the intercept, which takes the corrections that no coefficient can.

    A missing number changes the GLM's own intercept. If any policy has one, the corrections alone
    are drawn, about zero.

    Parameters
    ----------
    model, X, color_by, max_rows, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a bin: `left`, `right`, `density`, and the `glm` intercept with
        its `standard_error`.

    Examples
    --------
    >>> from ratesmith import IBLMRegressor, plots
    >>> policies = {"age": [20, 30, 40, 50] * 5}
    >>> model = IBLMRegressor().fit(policies, [4, 1, 1, 2, 3] * 4)
    >>> plots.corrected_intercept(model, policies).get_title("left")
    'intercept'
    """
    return coefficient_density(model, INTERCEPT, X, color_by=color_by, max_rows=max_rows, ax=ax)


@parameters_from(corrected_coefficients)
def overall_correction(model: Any, X: Any, *, max_rows: int = 50_000, ax: Axes = None) -> Axes:
    """The distribution of the booster's whole correction, before and after any trim.

    Parameters
    ----------
    model : IBLMRegressor, or a pipeline or search that ends in one
    X, max_rows, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a bin: `left`, `right`, and the densities `untrimmed` and
        `trimmed`.

    Examples
    --------
    >>> from ratesmith import IBLMRegressor, plots
    >>> policies = {"age": [20, 30, 40, 50] * 5}
    >>> model = IBLMRegressor(trim=0.2).fit(policies, [4, 1, 1, 2, 3] * 4)
    >>> list(plots.table_of(plots.overall_correction(model, policies)))
    ['left', 'right', 'untrimmed', 'trimmed']
    """
    iblm, frame = _policies(model, X, max_rows)
    rows, tariff = iblm.overall_correction(frame), iblm.tariff_
    edges, table = _histograms(untrimmed=rows["untrimmed"], trimmed=rows["trimmed"])
    ax = canvas.start(ax, table)
    if iblm.trim is None:
        ax.stairs(table["trimmed"], edges, color=BLUE, alpha=0.75, fill=True)
    else:
        ax.stairs(table["untrimmed"], edges, color=PALE, fill=True, label="untrimmed")
        ax.stairs(table["trimmed"], edges, color=BLUE, linewidth=1.3, label="trimmed")
    for position, limit in enumerate(_corridor(iblm)):
        ax.axvline(limit, color=ORANGE, linestyle="--", label="" if position else "trim corridor")
    canvas.guide_line(ax, float(tariff.is_multiplicative), upright=True)
    canvas.legend(ax)
    scale = "multiplier of the GLM's rate" if tariff.is_multiplicative else "on the link scale"
    return canvas.name_axes(ax, "The booster's correction", scale, "density")


@parameters_from(overall_correction, corrected_coefficients)
def trim_corridor(
    model: Any, X: Any, *, color_by: str | None = None, max_rows: int = 5_000, ax: Axes = None
) -> Axes:
    """Each policy's rate against the GLM's, between the lines that the trim keeps it within.

    Parameters
    ----------
    model, X, color_by, max_rows, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `IBLMRegressor.overall_correction`, with any `color`.

    Examples
    --------
    >>> from ratesmith import IBLMRegressor, plots
    >>> policies = {"age": [20, 30, 40, 50] * 5}
    >>> model = IBLMRegressor(trim=0.2).fit(policies, [4, 1, 1, 2, 3] * 4)
    >>> list(plots.table_of(plots.trim_corridor(model, policies)))
    ['glm', 'untrimmed', 'trimmed', 'rate']
    """
    iblm, frame = _policies(model, X, max_rows)
    table, tariff = iblm.overall_correction(frame), iblm.tariff_
    if color_by is not None:
        table["color"] = _column(color_by, X, max_rows, frame)
    ax, link = canvas.start(ax, table, 4.8, 4.4), tariff.family.link
    scatter_rates(ax, table["glm"], table["rate"], _colors(table, color_by))
    rates = np.linspace(table["glm"].min(), table["glm"].max(), 50)
    for position, limit in enumerate(_corridor(iblm)):
        edge = link.inverse(link(rates) + (np.log(limit) if tariff.is_multiplicative else limit))
        ax.plot(rates, edge, "--", color=ORANGE, lw=1, label="" if position else "trim corridor")
    canvas.legend(ax, loc="upper left")
    return canvas.name_axes(ax, "Rates against the GLM's", "rate of the GLM", "corrected rate")


def _policies(model: Any, X: Any, max_rows: int) -> tuple[IBLMRegressor, pd.DataFrame]:
    check_number("max_rows", max_rows, 1, whole=True)
    subject = Subject.of(model)
    if subject.iblm is None:
        raise TypeError(f"model is a {type(subject.last).__name__}; pass an IBLMRegressor")
    if X is None or not len(frame := subject.frame(X)):
        raise ValueError("X has no policies; pass the rows whose corrections you want to see")
    return subject.iblm, sample(frame, max_rows)


def _coefficients(
    model: Any, feature: str, X: Any, max_rows: int, color_by: str | None
) -> pd.DataFrame:
    if isinstance(model, Decomposition):
        decomposed, X = model, None
    else:
        iblm, frame = _policies(model, X, max_rows)
        decomposed = iblm.decompose(frame)
    check_known("feature", feature, decomposed.values.columns.tolist())
    frames = decomposed.values, decomposed.glm, decomposed.standard_errors, decomposed.corrected
    names = "value", "glm", "standard_error", "corrected"
    columns = {name: frame[feature].array for name, frame in zip(names, frames, strict=True)}
    if color_by is not None:
        columns["color"] = _column(color_by, X, max_rows, decomposed.values)
    table = pd.DataFrame(columns, index=decomposed.glm.index)
    table = table[decomposed.design[feature].to_numpy() != 0]
    if table.empty:
        raise ValueError(f"{feature!r} is zero or missing in every row; pass other rows")
    return sample(table, max_rows)


def _column(name: str, X: Any, max_rows: int, priced: pd.DataFrame) -> Any:
    """A column of the sampled policies: as it was priced, or else as it is in `X`."""
    frames = [priced] if X is None else [priced, sample(as_frame(X), max_rows)]
    names = dict.fromkeys(one for frame in frames for one in frame if one != INTERCEPT)
    check_known("color_by", name, list(names))
    return next(frame[name].array for frame in frames if name in frame)


def _colors(table: pd.DataFrame, color_by: str | None) -> pd.Series | None:
    return None if color_by is None else table["color"].rename(color_by)


def _corridor(iblm: IBLMRegressor) -> list[float]:
    """The limits that the trim sets: none, one or two."""
    floor = 0 if iblm.tariff_.is_multiplicative else -np.inf
    return [limit for limit in iblm.trim_corridor() if floor < limit < np.inf]


def _histograms(**values: Any) -> tuple[Any, pd.DataFrame]:
    """Edges that span all the values, and a row a bin with the density of each kind."""
    low, high = np.min(list(values.values())), np.max(list(values.values()))
    # Values that differ by rounding alone still need bins with a width.
    margin = 0.0 if high - low > 1e-9 * max(abs(low), abs(high)) else 0.01 * (abs(high) or 1)
    edges = np.linspace(low - margin, high + margin, _N_BINS + 1)
    densities = {name: np.histogram(own, edges, density=True)[0] for name, own in values.items()}
    return edges, pd.DataFrame({"left": edges[:-1], "right": edges[1:], **densities})
