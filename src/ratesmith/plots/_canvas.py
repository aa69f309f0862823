"""The axes, colours and text that all plots share."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ratesmith._optional import import_optional
from ratesmith._text import fitted
from ratesmith.tariff.scales import EffectScale

#: matplotlib's, which is imported only when something is drawn.
Axes: TypeAlias = Any

#: As `ax`: a new figure that pyplot does not know of, and so neither shows nor keeps.
OFF_SCREEN = object()

BLUE, ORANGE, GREEN = "#1f5f9f", "#d9641e", "#1b8a6b"
INK, GREY, PALE = "#24292f", "#7d8590", "#d5dbe3"
#: The style of a line that shows an interval.
INTERVAL = {"alpha": 0.45, "linewidth": 1.8}
#: With these, dollar signs and underscores are drawn as they are.
PLAIN = {"parse_math": False, "usetex": False}
WIDTH, HEIGHT = 7.0, 3.8
FONT_SIZE = 8
#: The width of a character and the height of a line at that size, in inches.
CHARACTER, LINE = 0.068, 0.135

_TABLE, _CLEAR = "_ratesmith_table", "_ratesmith_clear_of_bars"
# The share of the axes that exposure bars take.
_BAR_SHARE = 0.26
# If the highest relativity is more than this many times the lowest, the scale is logarithmic.
_WIDEST_RATIO = 30


def table_of(ax: Axes) -> pd.DataFrame:
    """The table that the latest ratesmith plot on these axes drew.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        What a plot returned.

    Returns
    -------
    DataFrame
        A copy. Its labels are whole, however they were shortened in the plot.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2])
    >>> plots.table_of(plots.relativities(model, "zone"))["relativity"].round(3).tolist()
    [1.0, 2.0]
    """
    if not hasattr(ax, _TABLE):
        raise ValueError("no ratesmith plot was drawn on these axes; pass what a plot returned")
    return getattr(ax, _TABLE).copy()


def library(name: str) -> ModuleType:
    """A module of matplotlib."""
    return import_optional(f"matplotlib.{name}")


def start(ax: Axes, table: pd.DataFrame, width: float = WIDTH, height: float = HEIGHT) -> Axes:
    """The given axes, or new ones of this size, ready to draw the table."""
    if ax is None or ax is OFF_SCREEN:
        make = library("pyplot").figure if ax is None else library("figure").Figure
        figure = make(figsize=(width, height), layout="constrained")
        ax = figure.add_subplot()
        # Labels are spaced before the layout runs, so start near the position that it will choose.
        ax.set_position([0.125, 0.5 / height, 0.775, 1 - 0.85 / height])
        ax.set_in_layout(True)
    elif not isinstance(ax, library("axes").Axes):
        raise TypeError(f"ax is a {type(ax).__name__}; pass one matplotlib Axes, or None")
    setattr(ax, _TABLE, table)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(labelsize=FONT_SIZE, color=GREY, which="both")
    return ax


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, before any layout moves them."""
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def name_axes(ax: Axes, title: str, x_label: str = "", y_label: str = "") -> Axes:
    """Write the title and the names of both axes."""
    width, height = (max(int(side / (1.15 * CHARACTER)), 16) for side in inches(ax))
    heading = fitted(title, max(int(0.72 * width), 16), 2)
    ax.set_title(heading, loc="left", fontsize=10, fontweight="bold", **PLAIN)
    ax.set_xlabel(fitted(x_label, width, 2), fontsize=9, **PLAIN)
    ax.set_ylabel(fitted(y_label, height, 2), fontsize=9, **PLAIN)
    return ax


def legend(
    ax: Axes, labels: Iterable[str] | None = None, handles: Any = None, **place: Any
) -> None:
    """A legend of the labelled artists, or of `handles` under users' own labels."""
    if labels is None:
        handles, labels = ax.get_legend_handles_labels()
    texts = [fitted(label, 36) for label in labels]
    if not texts:
        return
    if not place:
        place = {"loc": "best", "bbox_to_anchor": getattr(ax, _CLEAR, (0, 0, 1, 1))}
    # Written afterwards, since matplotlib would drop a label that starts with an underscore.
    box = ax.legend(
        handles, ["-"] * len(texts), fontsize=FONT_SIZE, framealpha=0.8, edgecolor=PALE, **place
    )
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set(text=text, **PLAIN)


def finish(ax: Axes, title: str, x_label: str = "", y_label: str = "", **place: Any) -> Axes:
    """Add a legend of the labelled artists, the title and the names of both axes."""
    legend(ax, **place)
    return name_axes(ax, title, x_label, y_label)


def guide_line(ax: Axes, value: float, *, upright: bool = False) -> None:
    """A faint line at a neutral value."""
    (ax.axvline if upright else ax.axhline)(value, color=GREY, linewidth=0.7, zorder=1)


def hold_values(
    ax: Axes, values: Any, bounds: Any, *, sideways: bool = False, reach: float | None = None
) -> None:
    """Set limits that show every value, and cut off `bounds` that would squash the values."""
    values, bounds = values[np.isfinite(values)], bounds[np.isfinite(bounds)]
    least = 0.5 * np.abs(values).mean() if reach is None else reach
    reach = max(1.5 * np.ptp(values), least) or np.inf
    seen = np.r_[values, bounds.clip(values.min() - reach, values.max() + reach)]
    margin = 0.08 * (np.ptp(seen) or 1.0)
    low = seen.min() - margin
    limit = ax.set_xlim if sideways else ax.set_ylim
    limit(max(low, 0) if seen.min() > margin / 4 else low, seen.max() + margin)


def hold_effects(
    ax: Axes, scale: EffectScale, values: Any, bounds: Any, *, sideways: bool = False
) -> None:
    """`hold_values` with a line at no effect, and on a log scale if ratios spread far."""
    neutral = float(scale.has_ratios)
    guide_line(ax, neutral, upright=sideways)
    values = np.append(values, neutral)
    values = values[np.isfinite(values)]
    low, high, side = values.min(), values.max(), "x" if sideways else "y"
    if neutral and 0 < _WIDEST_RATIO * low < high:
        log_scale(ax, side, is_dense=high < 1_000 * low)
        ax.set(**{f"{side}lim": (low / 1.5, high * 1.5)})
    else:
        hold_values(ax, values, np.ravel(bounds), sideways=sideways, reach=0.5 * neutral)


def log_scale(ax: Axes, side: str, *, is_dense: bool) -> None:
    """Make side "x" or "y" logarithmic, with ticks at 1, 10, 100, or if dense 1, 2, 5, 10."""
    ax.set(**{f"{side}scale": "log"})
    ticker, axis = library("ticker"), getattr(ax, f"{side}axis")
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_dense else (1,)))
    axis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())


def color_bar(ax: Axes, colored: Any, label: str = "", **options: Any) -> Any:
    bar = ax.figure.colorbar(colored, ax=ax, pad=0.02, **options)
    bar.ax.tick_params(labelsize=FONT_SIZE)
    if label:
        bar.set_label(label, fontsize=9, **PLAIN)
    return bar


def exposure_bars(
    ax: Axes, positions: Any, exposure: Any, width: Any = 0.86, *, sideways: bool = False
) -> None:
    """Bars along the foot of the axes, on a scale of their own. Call it after the rest is drawn."""
    top = float(np.asarray(exposure).max(initial=0))
    if top <= 0:
        return
    limit = ax.set_xlim if sideways else ax.set_ylim
    low, high = ax.get_xlim() if sideways else ax.get_ylim()
    values = ax.xaxis if sideways else ax.yaxis
    ticks = [tick for tick in values.get_majorticklocs() if low <= tick <= high]
    if values.get_scale() == "log":
        limit(low * (low / high) ** (_BAR_SHARE / (1 - _BAR_SHARE)), high)
    else:
        values.set_ticks(ticks)
        limit(low - (high - low) * _BAR_SHARE / (1 - _BAR_SHARE), high)

    behind = ax.twiny() if sideways else ax.twinx()
    (behind.barh if sideways else behind.bar)(positions, exposure, width, color=PALE, linewidth=0)
    scale = behind.xaxis if sideways else behind.yaxis
    marks = library("ticker").MaxNLocator(3).tick_values(0, top)
    marks = marks[(marks >= 0) & (marks <= top)]
    marks = marks[[0, -1]] if sideways else marks
    scale.set_ticks(marks, [f"{mark:,.10g}" for mark in marks])
    (behind.set_xlim if sideways else behind.set_ylim)(0, top / _BAR_SHARE)
    place = {"x": 0, "ha": "left"} if sideways else {"y": 0, "ha": "left"}
    scale.set_label_text("exposure", fontsize=FONT_SIZE, color=GREY, **place)
    behind.tick_params(labelsize=FONT_SIZE - 1, colors=GREY)
    behind.spines[:].set_visible(False)
    behind.grid(False)
    behind.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)
    rest = 1 - _BAR_SHARE
    setattr(ax, _CLEAR, (_BAR_SHARE, 0, rest, 1) if sideways else (0, _BAR_SHARE, 1, rest))
    if ax.figure.gca() is behind:  # so that pyplot's functions go on with the user's axes
        ax.figure.sca(ax)
