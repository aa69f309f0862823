"""From the tariff in force to a new one: the relativities, and the prices."""

from typing import Any

import numpy as np

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_known
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, FONT_SIZE, GREY, INK, ORANGE, Axes
from ratesmith.plots._levels import heaviest, with_count
from ratesmith.plots._subject import Scored, Subject
from ratesmith.plots._values import scale_effects, value_label
from ratesmith.plots.experience import drawn_levels, one_way, term_named
from ratesmith.plots.rankings import bars
from ratesmith.tariff import Tariff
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
    found = indications_of(rows, tariff_in_force(rows, current))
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
        table = whole.iloc[heaviest(whole["exposure"], max_levels)].reset_index(drop=True)
        lengths, along = table.set_index("level")["change"], "change in premium"
        signs, form = np.sign(lengths.to_numpy()), "{:+.1%}"
        title = f"Price changes by {with_count(feature, len(table), len(whole))}"
    colors = np.select([signs < 0, signs > 0], [BLUE, ORANGE], GREY).tolist()
    ax = bars(ax, table, lengths.index, lengths, colors)
    notes = [form.format(length) if length else "" for length in lengths]
    ax.bar_label(ax.containers[-1], notes, padding=3, fontsize=FONT_SIZE)
    ax.margins(x=0.15)
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    return canvas.name_axes(ax, title, along)


def tariff_in_force(rows: Scored, current: Any) -> Tariff | None:
    """The tariff that was given, or that of a model; by default the prior of the fit."""
    if current is None:
        prior = getattr(rows.subject.steps[-1], "prior", None)
        is_usable = isinstance(prior, Tariff) and set(prior.features) <= set(rows.frame.columns)
        return prior if is_usable else None
    try:
        return Subject.of(current).tariff
    except TypeError:
        raise TypeError(
            f"current is a {type(current).__name__}; pass a Tariff, such as Tariff.from_csv(path)"
        ) from None


def indications_of(rows: Scored, current: Tariff | None) -> Indications:
    frame = rows.frame if current is None else current._frame_of(rows.frame)
    return Indications(rows.subject.tariff, current, frame, rows.claims, rows.subject.large_loss)


def draw_indications(found: Indications, factor: str, max_levels: int | None, ax: Axes) -> Axes:
    """`indications` that are known already."""
    own = term_named({rows.name: rows for rows in found.terms}, factor)
    table = found.table[found.table["term"] == factor]
    kept, levels, along = drawn_levels(own, table["exposure"], max_levels)
    table = table.iloc[kept].reset_index(drop=True)
    ax = levels.start(ax, table)
    if found.current is not None:
        levels.points(ax, table["current"], INK, "current", marker="s", mfc="none", markersize=7)
    levels.points(ax, table["selected"], BLUE, "selected")
    levels.points(ax, table["indicated"], ORANGE, "indicated", False, markersize=3.5)
    levels.ranges(ax, table["lower"], table["upper"], ORANGE, "95% interval")
    values, bounds = table[["current", "selected", "indicated"]], table[["lower", "upper"]]
    tariff: Any = found.selected
    scale_effects(ax, tariff, np.ravel(values), np.ravel(bounds), sideways=levels.sideways)
    return levels.finish(ax, factor, along, value_label(tariff), table["exposure"])
