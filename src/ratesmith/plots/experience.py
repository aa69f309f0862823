"""A tariff's factors against the claims: one by one, by period, and against each other."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_flag
from ratesmith.evaluation import Scored, experience
from ratesmith.evaluation.association import associations
from ratesmith.evaluation.periods import period_table, periods_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREEN, ORANGE, Axes
from ratesmith.plots._grid import color_cells, label_cells
from ratesmith.plots._levels import LevelSide
from ratesmith.plots.accuracy import actual_vs_expected, lift


@parameters_from(lift, actual_vs_expected)
def one_way(
    model: Any,
    factor: str,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    rebase: bool = False,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """A factor's observed rate, fitted rate and relativity, over the exposure of these rows.

    Both rates are divided by the fitted rate at the base level, to share the relativity's scale.
    They include the mix of other factors in each level, and the relativity does not. With a logit
    link all three are odds ratios, and with an identity link differences.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, rebase, max_levels, ax
    factor : str
        A feature, pair or rule of the tariff. A curve is shown by its mean in bands.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `level`, `exposure`, the totals `actual` and `expected`, `observed` with
        its 95% interval from `lower` to `upper`, `fitted` and `relativity`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies = {"zone": list("AAB")}
    >>> ax = plots.one_way(GLMRegressor().fit(policies, [1, 1, 2]), "zone", policies, [1, 1, 3])
    >>> plots.table_of(ax)[["level", "observed", "fitted", "relativity"]].round(3)
      level  observed  fitted  relativity
    0     A       1.0     1.0         1.0
    1     B       3.0     2.0         2.0
    """
    check_flag("rebase", rebase)
    rows = Scored.of(model, X, y, sample_weight, exposure)
    own, scale = experience.term_named(rows.terms, factor), rows.tariff._scale
    table = experience.one_way(rows, own, rebase)
    side, table = LevelSide.of_rows(table, max_levels, own.term.sole_axis)
    ax = side.start(ax, table)
    side.points(ax, table["relativity"], BLUE, scale.label)
    side.points(ax, table["fitted"], GREEN, "fitted", False, marker="s", mfc="none", markersize=6.5)
    side.points(ax, table["observed"], ORANGE, "observed", False, markersize=3.5)
    side.ranges(ax, table["lower"], table["upper"], ORANGE, "95% interval")
    values, bounds = table[["relativity", "fitted", "observed"]], table[["lower", "upper"]]
    canvas.hold_effects(ax, scale, values, bounds, sideways=side.sideways)
    return side.finish(ax, factor, "against the base level", table["exposure"])


@parameters_from(one_way)
def by_period(
    model: Any,
    factor: str,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    period: str,
    exposure: str | None = None,
    rebase: bool = True,
    max_levels: int | None = 40,
    ax: Axes = None,
) -> Axes:
    """A factor's actual over expected claims in each period. A stable factor stays near one.

    Parameters
    ----------
    model, factor, X, y, sample_weight, exposure, max_levels, ax
    period : str
        A column of `X`. Dates count by year. Of more than eight periods, neighbours are joined.
    rebase : bool, default=True
        Whether each period is first moved to its own actual total, which removes the trend.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `level`, `period`, `exposure`, `actual`, `expected`, and their `ratio`
        with its 95% interval from `lower` to `upper`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> X = pd.DataFrame({"zone": list("ABAB"), "year": [2011, 2011, 2012, 2012]})
    >>> model = GLMRegressor().fit(X[["zone"]], [2, 2, 2, 2])
    >>> ax = plots.by_period(model, "zone", X, [2, 2, 2, 6], period="year")
    >>> plots.table_of(ax).query("period == '2012'")["ratio"].round(3).tolist()
    [0.5, 1.5]
    """
    check_flag("rebase", rebase)
    rows = Scored.of(model, X, y, sample_weight, exposure)
    own = experience.term_named(rows.terms, factor)
    periods = periods_of(rows.column(period, "period"))
    table, names = period_table(rows, own, periods, rebase), periods.labels
    weights = table["exposure"].to_numpy().reshape(-1, len(names)).sum(axis=1)
    side = LevelSide.heaviest(own.term.labels(), weights, max_levels, own.term.sole_axis)
    table = table[np.isin(table.index // len(names), side.kept)].reset_index(drop=True)
    ax = side.start(ax, table)
    colors = canvas.library("cm").viridis(np.linspace(0.7, 0, len(names)))
    for position, shift in enumerate(np.linspace(-0.4, 0.4, len(names) + 2)[1:-1]):
        one, color = table.iloc[position :: len(names)], colors[position]
        places = side.xy(side.positions + shift, one["ratio"])
        ax.plot(*places, "o", color=color, markersize=4, label=names[position])
        side.ranges(ax, one["lower"], one["upper"], color, "", shift)
    canvas.guide_line(ax, 1, upright=side.sideways)
    # A ratio with a very wide interval must not set the limits, or it would squash the others.
    solid = table["ratio"][~(table["upper"] - table["lower"] > 2)]
    bounds = np.ravel(table[["lower", "upper"]])
    canvas.hold_values(ax, np.r_[solid, 1], bounds, sideways=side.sideways)
    scale = "actual / expected" + ", rebased" * rebase
    return side.finish(ax, f"{factor} by {period}", scale, weights[side.kept])


@parameters_from(lift)
def association(
    model: Any, X: Any, sample_weight: Any = None, *, exposure: str | None = None, ax: Axes = None
) -> Axes:
    """Cramér's V between the rating features, and any controls, by exposure.

    Each is cut as the tariff cuts it, and a curve into tenths. V is 0 for independent features and
    1 where one determines the other. With thin levels, chance alone raises it.

    Parameters
    ----------
    model, X, sample_weight, exposure, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is square, with a row and a column a feature.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies = {"zone": list("AAAABBBB"), "use": list("xxxyxyyy")}
    >>> model = GLMRegressor().fit(policies, [1, 1, 1, 2, 3, 6, 6, 6])
    >>> float(plots.table_of(plots.association(model, policies)).loc["zone", "use"].round(3))
    0.5
    """
    table = associations(Scored.of(model, X, None, sample_weight, exposure))
    if len(table) < 2:
        raise ValueError("the tariff has fewer than two features, so none can go with another")
    return draw_association(table, ax)


def draw_association(table: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the table of `association`, or some of its features."""
    names, count = list(table), len(table) - 1
    side = min(2.2 + 0.42 * count, 9)
    ax = canvas.start(ax, table, side + 1.6, side)
    values = np.where(np.tri(count, dtype=bool), table.to_numpy()[1:, :-1], np.nan)
    mesh = color_cells(ax, values, cmap="Blues", vmin=0, vmax=1)
    canvas.color_bar(ax, mesh, fraction=0.04).outline.set_visible(False)
    texts = [["" if np.isnan(value) else f"{value:.2f}" for value in row] for row in values]
    label_cells(ax, LevelSide(names[1:]), LevelSide(names[:-1]), texts, values > 0.6, 24)
    return canvas.name_axes(ax, "Association: Cramér's V")
