"""A tariff's factors against the claims: one by one, by period, and against each other."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Ints
from ratesmith.data.checks import check_flag, check_known
from ratesmith.data.distribution import Distribution
from ratesmith.metrics._association import cramers_v
from ratesmith.metrics._periods import periods_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, FONT_SIZE, GREEN, ORANGE, Axes
from ratesmith.plots._grid import write_cells
from ratesmith.plots._levels import Levels, heaviest, with_count
from ratesmith.plots._rates import rate_bounds
from ratesmith.plots._subject import Scored
from ratesmith.plots._values import as_read, scale_effects, value_label
from ratesmith.plots.accuracy import actual_vs_expected, lift
from ratesmith.tariff import Tariff
from ratesmith.tariff.common_rows import CommonRows
from ratesmith.tariff.experience import coded_quietly
from ratesmith.tariff.tables import cuts_of
from ratesmith.terms import Bands, Table
from ratesmith.terms.axes import common_axis
from ratesmith.terms.binning import fine_axis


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
    own, tariff = term_named(rows.terms, factor), rows.subject.tariff
    sums = (rows.claims.rebased() if rebase else rows.claims).table(own.cells, own.term.n_cells)
    rates = [sums["actual"] / sums["exposure"], *rate_bounds(sums)]
    rates.append(sums["expected"] / sums["exposure"])
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = tariff.family.link(np.array(rates))
    # Anchored at the base's own relativity, which is not one if these rows lack the base level.
    effects = as_read(tariff, effects - effects[-1, own.base] + own.effects[0][own.base])
    table = sums[["exposure", "actual", "expected"]].assign(
        **dict(zip(["observed", "lower", "upper", "fitted"], effects, strict=True)),
        relativity=as_read(tariff, own.effects[0]),
    )
    table.insert(0, "level", own.term.labels())
    kept, levels, along = drawn_levels(own, table["exposure"], max_levels)
    table = table.iloc[kept].reset_index(drop=True)
    ax = levels.start(ax, table)
    levels.points(ax, table["relativity"], BLUE, value_label(tariff))
    levels.points(
        ax, table["fitted"], GREEN, "fitted", False, marker="s", mfc="none", markersize=6.5
    )
    levels.points(ax, table["observed"], ORANGE, "observed", False, markersize=3.5)
    levels.ranges(ax, table["lower"], table["upper"], ORANGE, "95% interval")
    values, bounds = table[["relativity", "fitted", "observed"]], table[["lower", "upper"]]
    scale_effects(ax, tariff, np.ravel(values), np.ravel(bounds), sideways=levels.sideways)
    return levels.finish(ax, factor, along, "against the base level", table["exposure"])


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
    own = term_named(rows.terms, factor)
    periods, names = periods_of(rows.column(period, "period"))
    table = period_table(rows, own, periods, names, rebase)
    weights = table["exposure"].to_numpy().reshape(-1, len(names)).sum(axis=1)
    kept, levels, along = drawn_levels(own, weights, max_levels)
    table = table[np.isin(table.index // len(names), kept)].reset_index(drop=True)
    ax = levels.start(ax, table)
    colors = canvas.library("cm").viridis(np.linspace(0.7, 0, len(names)))
    for position, shift in enumerate(np.linspace(-0.4, 0.4, len(names) + 2)[1:-1]):
        one, color = table.iloc[position :: len(names)], colors[position]
        places = levels.xy(levels.positions + shift, one["ratio"])
        ax.plot(*places, "o", color=color, markersize=4, label=names[position])
        levels.ranges(ax, one["lower"], one["upper"], color, "", shift)
    canvas.guide_line(ax, 1, upright=levels.sideways)
    # The ratio of a sliver of exposure would flatten all the others.
    solid = table["ratio"][~(table["upper"] - table["lower"] > 2)]
    bounds = np.ravel(table[["lower", "upper"]])
    canvas.hold_values(ax, np.r_[solid, 1], bounds, sideways=levels.sideways)
    scale = "actual / expected" + ", rebased" * rebase
    return levels.finish(ax, f"{factor} by {period}", along, scale, weights[kept])


@parameters_from(lift)
def association(
    model: Any, X: Any, sample_weight: Any = None, *, exposure: str | None = None, ax: Axes = None
) -> Axes:
    """Cramér's V between the rating features, and any controls, by exposure.

    Each is cut as the tariff cuts it, and a curve into tenths. V is 0 for independent features and
    1 where one settles the other. Chance alone raises it for thin levels.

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
    table = association_table(Scored.of(model, X, None, sample_weight, exposure))
    if len(table) < 2:
        raise ValueError("the tariff has fewer than two features, so none can go with another")
    return draw_association(table, ax)


def draw_association(table: pd.DataFrame, ax: Axes) -> Axes:
    """`association` of a table that is known already."""
    count = len(table) - 1
    side = min(2.2 + 0.42 * count, 9)
    ax = canvas.start(ax, table, side + 1.6, side)
    values = np.where(np.tri(count, dtype=bool), table.to_numpy()[1:, :-1], np.nan)
    corners = np.arange(count + 1) - 0.5
    mesh = ax.pcolormesh(corners, corners, values, cmap="Blues", vmin=0, vmax=1)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.04, pad=0.02)
    bar.ax.tick_params(labelsize=FONT_SIZE)
    bar.outline.set_visible(False)
    Levels(list(table.columns[:-1])).across(ax)
    Levels(list(table.index[1:])).down(ax, 24)
    texts = [["" if np.isnan(value) else f"{value:.2f}" for value in row] for row in values]
    write_cells(ax, texts, values > 0.6)
    return canvas.name_axes(ax, "Association: Cramér's V")


def association_table(rows: Scored) -> pd.DataFrame:
    """The table of `association`."""
    bins = {}
    for tariff in filter(None, [rows.subject.tariff, rows.subject.controls]):
        for name in tariff.features:
            if name in rows.frame.columns:
                bins[name] = _bins(tariff, name, rows)
    return cramers_v(bins, rows.weight)


def period_table(
    rows: Scored, own: CommonRows, periods: Ints, names: list[str], rebase: bool = True
) -> pd.DataFrame:
    """The table of `by_period`, with every level."""
    claims = rows.claims.rebased(periods) if rebase else rows.claims
    table = claims.table(own.cells * len(names) + periods, own.term.n_cells * len(names))
    table.insert(0, "level", np.repeat(np.array(own.term.labels(), dtype=object), len(names)))
    table.insert(1, "period", names * own.term.n_cells)
    return table


def term_named(terms: dict[str, CommonRows], name: str) -> CommonRows:
    check_known("factor", name, terms, "feature, pair or rule of the tariff")
    return terms[name]


def drawn_levels(
    own: CommonRows, exposure: Any, max_levels: int | None
) -> tuple[Ints, Levels, str]:
    """Which rows to draw, their labels, and a note if some are left out. Bands are all drawn."""
    axis = own.term.axes[0] if isinstance(own.term, Table) and len(own.term.axes) == 1 else None
    kept, labels = (
        heaviest(exposure, None if isinstance(axis, Bands) else max_levels),
        own.term.labels(),
    )
    levels = Levels([labels[row] for row in kept]) if axis is None else Levels.of(axis, kept)
    note = "" if len(kept) == len(labels) else with_count("levels", len(kept), len(labels))
    return kept, levels, note


def _bins(tariff: Tariff, name: str, rows: Scored) -> Ints:
    coded = coded_quietly(tariff, name, rows.frame[name])[0]
    cuts = cuts_of(tariff, name) or [
        fine_axis(tariff.features[name], Distribution.of(coded, rows.weight), 10)
    ]
    return common_axis(cuts).locate(coded)
