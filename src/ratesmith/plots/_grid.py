"""Heat maps: a grid of colored cells between two sets of levels."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import CHARACTER, FONT_SIZE, INK, LINE, Axes
from ratesmith.plots._levels import LevelSide


def heat_map(
    ax: Axes,
    table: pd.DataFrame,
    sides: list[LevelSide],
    column: str,
    title: str,
    scale: str,
    *,
    is_ratio: bool = False,
    centre: float = 0.0,
) -> Axes:
    """A column of a table of cells, the second side running fastest. Lines divide any `group`."""
    cells = np.arange(len(table)).reshape(len(sides[0]), len(sides[1]))
    # Long labels read best down the side, and many short ones along the foot.
    first, second = sides
    if (second.sideways, len(first)) > (first.sideways, len(second)):
        sides, cells = sides[::-1], cells.T
    (down, across), values = sides, table[column].to_numpy()[cells]
    width = max(across.width * 1.1, canvas.WIDTH) + 1.5 * down.sideways
    height = max(down.height, min(1.9 + 0.3 * len(down), 4.6)) + 1.3 * across.sideways
    ax = canvas.start(ax, table, width, height)

    colors = canvas.library("colors")
    distance = np.log(values) if is_ratio else values - centre
    reach = float(np.abs(distance[np.isfinite(distance)]).max(initial=0)) or 0.01
    if is_ratio:
        norm = colors.LogNorm(np.exp(-reach), np.exp(reach))
    else:
        norm = colors.Normalize(centre - reach, centre + reach)
    mesh = color_cells(ax, values, cmap="RdBu_r", norm=norm, rasterized=values.size > 400)
    marks = norm.inverse(np.linspace(0, 1, 5))
    bar = canvas.color_bar(ax, mesh, scale, ticks=marks, format="%.3g", fraction=0.04)
    bar.ax.minorticks_off()
    bar.outline.set_visible(False)
    texts = [[f"{value:#.3g}".removesuffix(".") for value in row] for row in values]
    label_cells(ax, down, across, texts, np.abs(distance) > 0.6 * reach)
    ax.set(xlim=(-0.5, len(across) - 0.5), ylim=(len(down) - 0.5, -0.5))
    if "group" in table:
        groups = table["group"].to_numpy()[cells]
        rows, columns = np.nonzero(np.diff(groups, axis=1))
        ax.vlines(columns + 0.5, rows - 0.5, rows + 0.5, color=INK, linewidth=0.7)
        rows, columns = np.nonzero(np.diff(groups, axis=0))
        ax.hlines(rows + 0.5, columns - 0.5, columns + 0.5, color=INK, linewidth=0.7)
    return canvas.name_axes(ax, title, across.name, down.name)


def color_cells(ax: Axes, values: Any, **style: Any) -> Any:
    """Draw cell (i, j) of a matrix centred on x = j, y = i."""
    down, across = (np.arange(count + 1) - 0.5 for count in values.shape)
    return ax.pcolormesh(across, down, values, **style)


def label_cells(
    ax: Axes, down: LevelSide, across: LevelSide, texts: Any, is_dark: Any, label_width: int = 30
) -> None:
    """Label both sides, and write a text in each cell if they all fit."""
    across.across(ax)
    down.down(ax, label_width)
    width, height = canvas.inches(ax)
    longest = max(len(text) for row in texts for text in row)
    if width / len(texts[0]) < (longest + 0.5) * CHARACTER or height / len(texts) < LINE:
        return
    for (row, column), dark in np.ndenumerate(is_dark):
        style = {"color": "white" if dark else INK, "fontsize": FONT_SIZE - 1, "in_layout": False}
        ax.text(column, row, texts[row][column], ha="center", va="center", **style)
