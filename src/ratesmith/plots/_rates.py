"""Rates by level, rates against rates, and curves of shares, as several plots draw them."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREEN, GREY, ORANGE, Axes
from ratesmith.plots._colors import PALETTE, scatter
from ratesmith.plots._levels import LevelSide

SQUARE = 4.6, 4.3
_CURVE_POINTS = 500


def sample(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """At most this many rows, in their order, and the same ones each time."""
    if len(table) <= count:
        return table
    return table.iloc[np.sort(np.random.default_rng(0).choice(len(table), count, replace=False))]


def scatter_rates(ax: Axes, across: Any, up: Any, color_by: pd.Series | None = None) -> None:
    """Two models' rates about the diagonal, on log scales if they are spread widely."""
    scatter(ax, across, up, color_by)
    ends = min(across.min(), up.min()), max(across.max(), up.max())
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    if 0 < 8 * ends[0] < ends[1]:
        for side in "xy":
            canvas.log_scale(ax, side, is_dense=ends[1] < 300 * ends[0])


def draw_rates(
    table: pd.DataFrame, side: LevelSide, lines: dict[str, Any], title: str, ax: Axes, bars: Any
) -> Axes:
    """The actual rates and each model's line. `bars` is None, or an interval's ends and name."""
    ax = side.start(ax, table)
    side.points(ax, table["actual_rate"], ORANGE, "actual", joined=bars is None)
    colors = cycle([BLUE, GREEN, *PALETTE[1:-1]])
    for (name, rates), color, marker in zip(lines.items(), colors, cycle("s^vDPX")):
        side.points(ax, rates, color, name, marker=marker, markersize=3.5)
    if bars is not None:
        low, high, meaning = bars
        side.ranges(ax, low, high, ORANGE, meaning)
        values = np.concatenate([table["actual_rate"], *lines.values()])
        canvas.hold_values(ax, values, np.r_[low, high], sideways=side.sideways)
    return side.finish(ax, title, "rate", table["exposure"])


def draw_shares(table: pd.DataFrame, label: str, ax: Axes, corner: str = "upper left") -> Axes:
    """A curve from (0, 0) to (1, 1), added to any that the axes have already."""
    if len(table) > _CURVE_POINTS:
        marks = np.linspace(0, 1, _CURVE_POINTS // 2)
        after = table.iloc[:, 0].searchsorted(marks).clip(1, len(table) - 1)
        table = table.iloc[np.unique(np.r_[0, after - 1, after, len(table) - 1])]
    ax = canvas.start(ax, table, *SQUARE)
    curves = [line for line in ax.lines if line.get_gid() == "shares"]
    if not curves:
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    color = (BLUE, GREEN, ORANGE, canvas.INK)[len(curves) % 4]
    curves += ax.plot(*table.to_numpy().T, color=color, linewidth=1.4, gid="shares", label=label)
    canvas.legend(ax, [line.get_label() for line in curves], curves, loc=corner)
    return ax
