"""A tariff's factors: relativities over exposure, and pairs as heat maps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.checks import check_number
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, Axes
from ratesmith.plots._grid import heat_map
from ratesmith.plots._levels import Levels, heaviest, with_count
from ratesmith.plots._subject import Scored, Subject
from ratesmith.plots._values import (
    as_read,
    bound_names,
    has_ratios,
    scale_effects,
    value_label,
    value_name,
)
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.tables import shown
from ratesmith.terms import Bands, Polyline, Polynomial, Table
from ratesmith.terms.axes import MISSING_LABEL

_N_POINTS = 60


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
        Gives a curve its range and its exposure bars. A polynomial without limits does not know
        its range, so without `X` only its coefficients are drawn.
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
    subject = _with_factor(Subject.of(model), factor)
    tariff = subject.tariff
    if factor == CALIBRATION and tariff.calibration is not None:
        return _calibration(tariff, ax)
    term = tariff[factor].term
    if isinstance(term, Table) and len(term.axes) == 2:
        return pair(subject, factor, max_levels=max_levels, ax=ax)
    if isinstance(term, Polyline | Polynomial):
        has_rows = X is not None or isinstance(model, Scored)
        rows = Scored.of(model, X, None, sample_weight, exposure) if has_rows else None
        if (table := _curve_table(tariff, tariff[factor], rows, confidence)) is not None:
            return _draw_curve(tariff, tariff[factor], table, confidence, ax)

    table = rows_of(subject, factor, confidence)
    count = len(table)
    if isinstance(term, Table):
        axis = term.axes[0]
        kept = heaviest(table["exposure"], None if isinstance(axis, Bands) else max_levels)
        table, levels = table.iloc[kept].reset_index(drop=True), Levels.of(axis, kept)
    else:
        levels = Levels(term.labels())
    value = value_name(tariff)
    ax = levels.start(ax, table)
    levels.points(ax, table[value], BLUE)
    if (base := np.flatnonzero(table["is_base"])).size:
        style = {"marker": "o", "markersize": 7, "mfc": "white", "mew": 1.5, "ls": "none"}
        ax.plot(*levels.xy(base, table[value].iloc[base]), color=BLUE, label="base", **style)
    low, high = (table[end] for end in bound_names(tariff))
    levels.ranges(ax, low, high, BLUE, _interval(confidence))
    scale_effects(ax, tariff, table[value], np.r_[low, high], sideways=levels.sideways)
    along = "" if count == len(table) else with_count("levels", len(table), count)
    bars = None if isinstance(term, Polynomial) else table["exposure"]
    return levels.finish(ax, factor, along, value_label(tariff), bars)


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
    subject = _with_factor(Subject.of(model), pair_name(factor, []))
    tariff = subject.tariff
    name = pair_name(factor, [one.name for one in tariff.factors])
    term = tariff[name].term
    if not (isinstance(term, Table) and len(term.axes) == 2):
        raise ValueError(f"the factor {name!r} is no pair; draw it with plots.relativities")
    table = rows_of(subject, name)
    exposure = table["exposure"].to_numpy().reshape(term.shape)
    kept = [
        heaviest(exposure.sum(axis=1 - side), None if isinstance(axis, Bands) else max_levels)
        for side, axis in enumerate(term.axes)
    ]
    sides = [Levels.of(axis, bins) for axis, bins in zip(term.axes, kept, strict=True)]
    cells = np.arange(term.n_cells).reshape(term.shape)[np.ix_(*kept)]
    table = table.iloc[cells.ravel()].reset_index(drop=True)
    for side, bins in enumerate(np.indices(cells.shape)):
        labels = np.array(sides[side].labels, dtype=object)[bins.ravel()]
        table.insert(2 + side, f"level_{side + 1}", labels)
    names = [
        with_count(axis.feature.name, len(bins), len(axis))
        for axis, bins in zip(term.axes, kept, strict=True)
    ]
    values = table[value_name(tariff)].to_numpy().reshape(cells.shape)
    scale, is_ratio = value_label(tariff), has_ratios(tariff)
    return heat_map(ax, table, sides, names, values, title=name, scale=scale, is_ratio=is_ratio)


def _with_factor(subject: Subject, name: str) -> Subject:
    """A pipeline's last step alone, if the name is that of a column which the others make."""
    is_made = name not in subject.tariff and name in subject.uncomposed.tariff
    return subject.uncomposed if is_made else subject


def pair_name(factor: Any, known: list[str]) -> str:
    """The name of a pair that was given as its two features; any other name as it is."""
    if isinstance(factor, str) or np.ndim(factor) != 1:
        return factor
    names = [":".join(map(str, order)) for order in (factor, factor[::-1])]
    return names[1] if names[1] in known else names[0]


def rows_of(subject: Subject, factor: str, confidence: float = 0.95) -> pd.DataFrame:
    """A factor's rows of `to_frame`; for a pair of surcharges, those of their grid."""
    tariff = subject.tariff
    table = subject.levels if confidence == 0.95 else tariff.to_frame(confidence=confidence)
    if factor in tariff and not (table["term"] == factor).any():
        table = replace(tariff, factors=(tariff[factor],)).to_frame()
    return table[table["term"] == factor].reset_index(drop=True)


def _calibration(tariff: Tariff, ax: Axes) -> Axes:
    assert tariff.calibration is not None
    table = rows_of(Subject(tariff), CALIBRATION)
    edges = [float(f"{edge:.3g}") for edge in shown(tariff, tariff.calibration.edges)]
    levels = Levels(table["level"].tolist(), True, edges)
    ax = levels.start(ax, table)
    levels.points(ax, shown(tariff, table["coefficient"]), BLUE)
    what = "rate" if tariff.is_multiplicative else "linear predictor"
    return levels.finish(ax, CALIBRATION, f"{what} before", f"{what} after", table["exposure"])


def _curve_table(
    tariff: Tariff, factor: Factor, rows: Scored | None, confidence: float
) -> pd.DataFrame | None:
    """The curve at even steps and at its corners, then missing. None if it has no range."""
    term = factor.term
    assert isinstance(term, Polyline | Polynomial)
    feature, is_polyline = term.feature, isinstance(term, Polyline)
    corners = np.array(term.knots if isinstance(term, Polyline) else (term.low, term.high))
    numbers = np.empty(0) if rows is None else feature.encode(rows.frame[feature.name])
    known = ~np.isnan(numbers)
    if rows is not None and known.any() and np.ptp(numbers[known]) > 0:
        distinct = np.unique(numbers[known])
        ends = distinct[0], distinct[-1]
        # Even steps between whole numbers would catch two of them in some bars and one in others.
        whole = (distinct == distinct.round()).all()
        step = np.ptp(ends) / _N_POINTS
        step = np.ceil(step) if whole else step
        places = ends[0] + step * np.arange(round(np.ptp(ends) / step) + 1)
        nearest = ((numbers[known] - ends[0]) / step + 0.5).astype(int).clip(max=len(places) - 1)
        weight: Any = np.bincount(nearest, rows.weight[known], len(places))
        places, missing = places.clip(*ends), rows.weight[~known].sum()
    elif np.isfinite(corners).all():
        ends, places, missing = (corners[0], corners[-1]), corners, factor.exposure[-1]
        weight = factor.exposure[: len(corners)] if is_polyline else np.zeros(2)
    else:
        return None
    inner = corners[(corners > ends[0]) & (corners < ends[1])]
    values = np.unique(np.r_[places, inner, np.linspace(*ends, 2 * _N_POINTS)])
    exposure = np.bincount(values.searchsorted(places), weight, len(values))
    if feature.has_missing:
        values, exposure = np.r_[values, np.nan], np.r_[exposure, missing]
    columns = {feature.name: values}
    effect = factor.effect(columns)
    margin = ndtri(0.5 + confidence / 2) * factor.effect_errors(columns)
    table = pd.DataFrame(
        {
            "value": values,
            "exposure": exposure,
            "coefficient": effect,
            "relativity": shown(tariff, effect) if tariff.is_multiplicative else np.nan,
            "lower": shown(tariff, effect - margin),
            "upper": shown(tariff, effect + margin),
        }
    )
    # The same again, unless the link is logit and they are odds ratios.
    names = value_name(tariff), *bound_names(tariff)
    table[list(names)] = as_read(
        tariff, np.column_stack([effect, effect - margin, effect + margin])
    )
    return table


def _draw_curve(
    tariff: Tariff, factor: Factor, table: pd.DataFrame, confidence: float, ax: Axes
) -> Axes:
    value, ax = value_name(tariff), canvas.start(ax, table)
    places, known = place_missing(ax, table["value"].to_numpy())
    curve, (low, high) = table[known], bound_names(tariff)
    ax.plot(curve["value"], curve[value], color=BLUE, linewidth=1.8)
    if curve[low].notna().any():
        style = {"color": BLUE, "alpha": 0.18, "linewidth": 0, "label": _interval(confidence)}
        ax.fill_between(curve["value"], curve[low], curve[high], **style)
    if not known.all():
        apart = table[~known]
        ax.plot(places[~known], apart[value], "o", color=BLUE, markersize=4.5)
        ax.vlines(places[~known], apart[low], apart[high], color=BLUE, alpha=0.45)
    scale_effects(ax, tariff, table[value], np.r_[table[low], table[high]])
    has_bar, span = table["exposure"].to_numpy() > 0, np.ptp(curve["value"])
    gaps = np.diff(places[has_bar & known])
    width = 0.86 * min(np.median(gaps) if gaps.size else span, span / 20)
    canvas.exposure_bars(ax, places[has_bar], table["exposure"][has_bar], width)
    canvas.legend(ax)
    return canvas.name_axes(ax, factor.name, "", value_label(tariff))


def place_missing(ax: Axes, values: Floats) -> tuple[Floats, Any]:
    """Give missing values a labelled place right of the numbers. Also says which are known."""
    known = ~np.isnan(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    # A year reads 2011: not 2011.25, nor 1 beside an offset of 2010.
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
