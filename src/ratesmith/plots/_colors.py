"""Policies as dots, and their colors by the values of a column."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._text import fitted
from ratesmith.data.labels import label_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREEN, GREY, Axes
from ratesmith.terms.axes import MISSING_LABEL, band_labels

#: Without orange, which marks the GLM or the actual claims.
PALETTE = (BLUE, "#d6336c", "#c9a400", "#3bb6d6", "#7048c8", "#7a4a21", GREEN)
_OTHER = "(other)"


def color_groups(column: pd.Series) -> list[tuple[str, Any, str]]:
    """The label, rows and color of each of the commonest levels, or of a number's quartiles."""
    is_missing = column.isna().to_numpy()
    if _is_continuous(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        edges = np.unique(np.nanquantile(numbers, [0.25, 0.5, 0.75], method="lower"))
        codes, labels = np.searchsorted(edges, numbers), band_labels(edges.tolist())
    else:
        codes, levels = pd.factorize(column, sort=column.dtype != object)
        labels = [label_of(level) for level in levels]
    codes = np.where(is_missing, -1, codes)
    counts = np.bincount(codes[~is_missing], minlength=len(labels))
    kept = np.sort(np.argsort(-counts, kind="stable")[: len(PALETTE)])
    groups = [(labels[k], codes == k, color) for k, color in zip(kept, PALETTE, strict=False)]
    groups += [(_OTHER, ~np.isin(codes, kept) & ~is_missing, GREY)]
    groups += [(MISSING_LABEL, is_missing, canvas.INK)]
    return [group for group in groups if group[1].any()]


def scatter(ax: Axes, across: Any, up: Any, by: pd.Series | None = None) -> None:
    """A dot a policy. Levels of `by` are labelled for a legend, and a number gets a color bar."""
    style = {"s": 6, "linewidths": 0, "rasterized": len(up) > 500}
    if by is None:
        ax.scatter(across, up, color=BLUE, alpha=0.3, **style)
        return
    if _is_continuous(by):
        numbers = by.to_numpy(dtype=float, na_value=np.nan)
        # A few extreme values would leave all others one color.
        low, high = np.nanquantile(numbers, [0.02, 0.98])
        scale = {"vmin": low, "vmax": high} if low < high else {}
        colors = canvas.library("cm").viridis_r.with_extremes(bad=GREY)
        dots = ax.scatter(across, up, c=numbers, cmap=colors, plotnonfinite=True, **scale, **style)
        canvas.color_bar(ax, dots, fitted(by.name, 40), extend="both")
        return
    # One layer in the rows' order, so that no level hides another.
    shades = np.empty(len(by), dtype=object)
    for label, rows, color in color_groups(by):
        shades[rows] = color
        ax.plot([], [], "o", color=color, markersize=4, label=legend_label(by.name, label))
    ax.scatter(across, up, c=shades.tolist(), alpha=0.6, **style)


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


def legend_label(name: Any, label: str) -> str:
    # matplotlib drops a label that starts with an underscore.
    return f"{str(name).lstrip('_')}: {label}"


def _is_continuous(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" and column.nunique() > len(PALETTE)
