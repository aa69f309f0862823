"""From the tariff in force to a new one: the relativities, and the prices."""

from typing import Any

import numpy as np

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_known
from ratesmith.evaluation import Scored, experience
from ratesmith.evaluation.factors import most_exposed
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, FONT_SIZE, GREY, INK, ORANGE, Axes
from ratesmith.plots._levels import LevelSide, with_count
from ratesmith.plots.experience import one_way
from ratesmith.plots.rankings import bars
from ratesmith.tariff.comparison import SIZES_OF_CHANGE, Comparison
from ratesmith.tariff.indications import Indications


@parameters_from(one_way)
def indications(
    model: Any,
    factor: str,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    current: Any = None,
    exposure: str | None = None,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """A factor's current, indicated and selected relativities, on common rows and a common base.

    Selected is the model's. Indicated is what these claims alone say for a row, with the other
    factors as selected, allowing for the model's controls and its cap on large losses.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, max_levels, ax
    factor : str
        A feature, pair or rule of either tariff.
    current : Tariff, optional
        The tariff in force. The default is the model's `prior`, if it has one.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has the factor's rows of `ratesmith.tariff.indications.side_by_side`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies = {"zone": list("AAB")}
    >>> old = GLMRegressor().fit(policies, [10, 10, 20]).tariff_
    >>> new = old.set_relativity("zone", "B", 2.5)
    >>> ax = plots.indications(new, "zone", policies, [10, 10, 30], current=old)
    >>> plots.table_of(ax)[["level", "current", "indicated", "selected"]].round(3)
      level  current  indicated  selected
    0     A      1.0        1.0       1.0
    1     B      2.0        3.0       2.5
    """
    rows = Scored.of(model, X, y, sample_weight, exposure)
    found = experience.indications(rows, experience.tariff_in_force(rows, current))
    return draw_indications(found, factor, max_levels, ax)


@parameters_from(one_way)
def price_changes(
    comparison: Comparison,
    feature: str | None = None,
    *,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """The share of the exposure by size of price change; or the change in each level of a feature.

    Parameters
    ----------
    comparison : Comparison
        What `Tariff.compare` returned.
    feature : str, optional
        A feature of either tariff.
    max_levels, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is the comparison's `bands`, or the feature's rows of its `segments`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies = {"zone": list("AAAB")}
    >>> old = GLMRegressor().fit(policies, [1, 1, 1, 2]).tariff_
    >>> ax = plots.price_changes(old.compare(old.set_relativity("zone", "B", 2.3), policies))
    >>> plots.table_of(ax).set_index("band")["share"].to_dict()
    {'unchanged': 0.75, 'rises 10% to 20%': 0.25}
    """
    if not isinstance(comparison, Comparison):
        raise TypeError(
            f"a {type(comparison).__name__} is no comparison; pass what Tariff.compare returned"
        )
    if feature is None:
        table, along = comparison.bands, "share of exposure"
        lengths = table.set_index("band")["share"].reindex(SIZES_OF_CHANGE, fill_value=0)
        signs, form = np.arange(len(lengths)) - len(lengths) // 2, "{:.1%}"
        title = f"Price changes: {comparison.summary['change']:+.1%} in total"
    else:
        check_known("feature", feature, set(comparison.segments["feature"]))
        whole = comparison.segments[comparison.segments["feature"] == feature]
        table = whole.iloc[most_exposed(whole["exposure"], max_levels)].reset_index(drop=True)
        lengths, along = table.set_index("level")["change"], "change in premium"
        signs, form = np.sign(lengths.to_numpy()), "{:+.1%}"
        title = f"Price changes by {with_count(feature, len(table), len(whole))}"
    colors = np.select([signs < 0, signs > 0], [BLUE, ORANGE], GREY).tolist()
    ax = bars(ax, table, lengths, colors)
    notes = [form.format(length) if length else "" for length in lengths]
    ax.bar_label(ax.containers[-1], notes, padding=3, fontsize=FONT_SIZE)
    ax.margins(x=0.15)
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    return canvas.name_axes(ax, title, along)


def draw_indications(found: Indications, factor: str, max_levels: int | None, ax: Axes) -> Axes:
    """Draw one factor of `indications`. Those of all factors are computed together, once."""
    own = experience.term_named({rows.name: rows for rows in found.terms}, factor)
    table, scale = found.table[found.table["term"] == own.name], found.selected._scale
    side, table = LevelSide.of_rows(table, max_levels, own.term.sole_axis)
    ax = side.start(ax, table)
    if found.current is not None:
        side.points(ax, table["current"], INK, "current", marker="s", mfc="none", markersize=7)
    side.points(ax, table["selected"], BLUE, "selected")
    side.points(ax, table["indicated"], ORANGE, "indicated", False, markersize=3.5)
    side.ranges(ax, table["lower"], table["upper"], ORANGE, "95% interval")
    values, bounds = table[["current", "selected", "indicated"]], table[["lower", "upper"]]
    canvas.hold_effects(ax, scale, values, bounds, sideways=side.sideways)
    return side.finish(ax, factor, scale.label, table["exposure"])
