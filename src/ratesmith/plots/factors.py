"""A tariff's factors: relativities over exposure, and pairs as heat maps."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.checks import check_number
from ratesmith.evaluation import Scored, Subject, factors
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, Axes
from ratesmith.plots._grid import heat_map
from ratesmith.plots._levels import LevelSide
from ratesmith.tariff import Tariff
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.edit.applying import with_lacking_sums
from ratesmith.tariff.scales import EffectScale
from ratesmith.tariff.tables import shown
from ratesmith.terms.axes import MISSING_LABEL


def relativities(
    model: Any,
    factor: str,
    X: Any = None,
    *,
    sample_weight: Any = None,
    exposure: str | None = None,
    confidence: float = 0.95,
    max_levels: int | None = 100,
    ax: Axes = None,
) -> Axes:
    """A factor's relativities, with their intervals, over bars of the training exposure.

    A pair is drawn by `pair`. With a logit link the values are odds ratios, and with an identity
    link coefficients. The intervals take the table's structure as given; a `TariffRegressor`'s come
    from each row's own information.

    Parameters
    ----------
    model : regressor, pipeline, search or Tariff
    factor : str
        The factor's name in the tariff, or "calibration".
    X : frame, optional
        Gives exposure bars to a curve, and to a table that has none, as in a product. A polynomial
        without limits does not know its range, so without `X` only its coefficients are drawn.
    sample_weight : array-like, optional
        The weight of each row of `X`.
    exposure : str, optional
        The exposure column of `X`. The default is the regressor's own.
    confidence : float, default=0.95
        The coverage of the intervals.
    max_levels : int or None, default=100
        Of more levels, those with most exposure are drawn. Bands are all drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure of a size that suits the labels.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has the factor's rows of `Tariff.to_frame`; for a curve, a row a `value`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2])
    >>> plots.relativities(model, "zone").get_ylabel()
    'relativity'
    """
    check_number("confidence", confidence, 0.01, 0.999999)
    subject = factors.owner_of(Subject.of(model), factor)
    tariff, scale = subject.tariff, subject.tariff._scale
    if factor == CALIBRATION and tariff.calibration is not None:
        return _draw_calibration(tariff, tariff.calibration.edges, ax)
    term = tariff[factor].term
    if term.is_pair:
        return pair(subject, factor, max_levels=max_levels, ax=ax)
    has_rows = X is not None or isinstance(model, Scored)
    if not term.is_discrete:
        rows = Scored.of(model, X, None, sample_weight, exposure) if has_rows else None
        if (table := factors.curve(tariff, tariff[factor], rows, confidence)) is not None:
            return _draw_curve(table, factor, scale, confidence, ax)
    elif has_rows and not tariff[factor].exposure.any():
        rows = Scored.of(model, X, None, sample_weight, exposure)
        tariff = with_lacking_sums(tariff, subject.frame(rows.frames[0]), None, rows.weight, None)

    table = factors.levels(tariff, factor, confidence)
    limit = None if term.sole_axis is None else max_levels
    side, table = LevelSide.of_rows(table, limit, term.sole_axis)
    ax = side.start(ax, table)
    values, (low, high) = table[scale.column], (table[end] for end in scale.bounds)
    side.points(ax, values, BLUE)
    if (base := np.flatnonzero(table["is_base"])).size:
        style = {"marker": "o", "markersize": 7, "mfc": "white", "mew": 1.5, "ls": "none"}
        ax.plot(*side.xy(base, values.iloc[base]), color=BLUE, label="base", **style)
    side.ranges(ax, low, high, BLUE, _interval(confidence))
    canvas.hold_effects(ax, scale, values, [low, high], sideways=side.sideways)
    return side.finish(ax, factor, scale.label, None if term.has_slopes else table["exposure"])


@parameters_from(relativities)
def pair(model: Any, factor: Any, *, max_levels: int | None = 100, ax: Axes = None) -> Axes:
    """A heat map of a pair's relativities, which apply on top of both features' own.

    Parameters
    ----------
    model, ax
    factor : str or pair of str
        The factor's name, such as "age:power", or its two features in either order. The
        surcharges on two features are drawn together.
    max_levels : int or None, default=100
        The most levels of each side.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has the pair's rows of `Tariff.to_frame`, with `level_1` and `level_2`.

    Examples
    --------
    >>> from ratesmith import AGLMRegressor, plots
    >>> policies = {"zone": list("AABB"), "use": list("xyxy")}
    >>> model = AGLMRegressor(alpha=0.01, interactions=[("zone", "use")])
    >>> ax = plots.pair(model.fit(policies, [3, 1, 1, 3]), ("use", "zone"))
    >>> plots.table_of(ax)["level"].tolist()
    ['A & x', 'A & y', 'B & x', 'B & y']
    """
    subject = factors.owner_of(Subject.of(model), factors.pair_name(factor, []))
    tariff, scale = subject.tariff, subject.tariff._scale
    name = factors.pair_name(factor, [one.name for one in tariff.factors])
    if not (term := tariff[name].term).is_pair:
        raise ValueError(f"the factor {name!r} is no pair; draw it with plots.relativities")
    table = factors.levels(tariff, name)
    exposure = table["exposure"].to_numpy().reshape(term.shape)
    sides = [
        LevelSide.heaviest(axis.labels(), margin, max_levels, axis, axis.feature.name)
        for axis, margin in zip(term.cuts, (exposure.sum(1), exposure.sum(0)), strict=True)
    ]
    cells = np.arange(term.n_cells).reshape(term.shape)[np.ix_(*(side.kept for side in sides))]
    table = table.iloc[cells.ravel()].reset_index(drop=True)
    for position, indices in enumerate(np.indices(cells.shape)):
        labels = np.array(sides[position].labels, dtype=object)[indices.ravel()]
        table.insert(2 + position, f"level_{position + 1}", labels)
    return heat_map(ax, table, sides, scale.column, name, scale.label, is_ratio=scale.has_ratios)


def _draw_calibration(tariff: Tariff, edges: Floats, ax: Axes) -> Axes:
    table = factors.levels(tariff, CALIBRATION)
    what = "rate" if tariff.is_multiplicative else "linear predictor"
    ticks = [float(f"{edge:.3g}") for edge in shown(tariff, edges)]
    side = LevelSide(table["level"].tolist(), True, ticks, f"{what} before")
    ax = side.start(ax, table)
    side.points(ax, shown(tariff, table["coefficient"]), BLUE)
    return side.finish(ax, CALIBRATION, f"{what} after", table["exposure"])


def _draw_curve(
    table: pd.DataFrame, name: str, scale: EffectScale, confidence: float, ax: Axes
) -> Axes:
    value, ax = scale.column, canvas.start(ax, table)
    places, known = place_missing(ax, table["value"].to_numpy())
    curve, (low, high) = table[known], scale.bounds
    ax.plot(curve["value"], curve[value], color=BLUE, linewidth=1.8)
    if curve[low].notna().any():
        style = {"color": BLUE, "alpha": 0.18, "linewidth": 0, "label": _interval(confidence)}
        ax.fill_between(curve["value"], curve[low], curve[high], **style)
    if not known.all():
        apart = table[~known]
        ax.plot(places[~known], apart[value], "o", color=BLUE, markersize=4.5)
        ax.vlines(places[~known], apart[low], apart[high], color=BLUE, alpha=0.45)
    canvas.hold_effects(ax, scale, table[value], table[scale.bounds])
    has_bar, span = table["exposure"].to_numpy() > 0, np.ptp(curve["value"])
    gaps = np.diff(places[has_bar & known])
    width = 0.86 * min(np.median(gaps) if gaps.size else span, span / 20)
    canvas.exposure_bars(ax, places[has_bar], table["exposure"][has_bar], width)
    return canvas.finish(ax, name, "", scale.label)


def place_missing(ax: Axes, values: Floats) -> tuple[Floats, Any]:
    """Each value's place, with missing ones right of the numbers; and which are not missing."""
    known = ~np.isnan(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    # Years need whole ticks that are written in full: matplotlib would give 2011.25, or 1 + 2010.
    are_years = 1_000 <= low < high < 3_000
    locator = canvas.library("ticker").MaxNLocator(7, integer=are_years)
    if known.all():
        if are_years:
            ax.xaxis.set(major_locator=locator, major_formatter="{x:g}")
        return values, known
    place = high + 0.13 * ((high - low) or 1.0)
    ticks = locator.tick_values(low, high)
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks([*ticks, place], [*(f"{tick:.10g}" for tick in ticks), MISSING_LABEL])
    return np.where(known, values, place), known


def _interval(confidence: float) -> str:
    return f"{100 * confidence:g}% interval, given the structure"
