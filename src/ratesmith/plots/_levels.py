"""Levels along one side of a plot, labelled so that they stay legible."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._text import fitted
from ratesmith._typing import Floats, Ints
from ratesmith.data.labels import format_number
from ratesmith.evaluation.factors import most_exposed
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import CHARACTER, FONT_SIZE, LINE, PLAIN, Axes
from ratesmith.terms import Axis
from ratesmith.terms.axes import MISSING_LABEL, band_labels
from ratesmith.terms.edges import as_typed, just_below

_SHORT_LABEL, _LONG_LABEL = 14, 42


@dataclass(frozen=True)
class LevelSide:
    """Labels at 0, 1, 2 and so on. Bands are labelled by the edges between them."""

    labels: Sequence[str]
    is_ordered: bool = False
    edges: Sequence[float] = ()
    #: What is written along the side.
    name: str = ""
    #: From `heaviest`: the position of each label among all the levels.
    kept: Any = None

    @classmethod
    def heaviest(
        cls, labels: Any, exposure: Any, limit: int | None, axis: Axis | None = None, name: str = ""
    ) -> "LevelSide":
        """The `limit` levels with most exposure. If they are the bands of an `axis`, all."""
        kind = "nominal" if axis is None else axis.feature.kind
        labels, kept = list(labels), most_exposed(exposure, None if kind == "numeric" else limit)
        if len(kept) < len(labels):
            name = with_count(name or "levels", len(kept), len(labels))
        edges = () if axis is None else axis.edges
        return cls([labels[position] for position in kept], kind != "nominal", edges, name, kept)

    @classmethod
    def of_rows(
        cls, table: pd.DataFrame, limit: int | None, axis: Axis | None = None
    ) -> tuple["LevelSide", pd.DataFrame]:
        """`heaviest` for a table with `level` and `exposure`, and the rows that it keeps."""
        side = cls.heaviest(table["level"], table["exposure"], limit, axis)
        return side, table.iloc[side.kept].reset_index(drop=True)

    @classmethod
    def parse(cls, labels: list[str], is_ordered: bool, name: str) -> "LevelSide":
        """From a table's labels, which may be those of adjoining bands."""
        plain = cls(labels, is_ordered, name=name)
        ends = [label.rpartition(" ")[2] for label in labels[: plain.n_known - 1]]
        with suppress(ValueError):
            edges = [just_below(float(x[:-1])) if x.endswith(")") else float(x[:-1]) for x in ends]
            if is_ordered and band_labels(edges) == labels[: plain.n_known]:
                return cls(labels, True, edges, name)
        return plain

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def positions(self) -> Ints:
        return np.arange(len(self))

    @property
    def n_known(self) -> int:
        return len(self) - (len(self) > 0 and self.labels[-1] == MISSING_LABEL)

    @property
    def sideways(self) -> bool:
        """Whether the labels are too long to stand under a plot."""
        return not self.edges and self._longest > _SHORT_LABEL

    @property
    def width(self) -> float:
        """The inches that the labels need when they run across."""
        return 0.0 if self.edges else min(len(self), 100) * 0.9 * LINE / 0.775

    @property
    def height(self) -> float:
        """The inches that the labels need when they run down."""
        if self.edges:
            return 0.0
        lines = min(ceil(self._longest / _LONG_LABEL), 3 if len(self) <= 20 else 1)
        return min(len(self), 100) * (lines * LINE + (0.09 if len(self) <= 20 else 0.01)) + 0.4

    def start(self, ax: Axes, table: pd.DataFrame) -> Axes:
        """Axes with these levels along the side that suits them."""
        if self.sideways:
            ax = canvas.start(ax, table, 8.0, max(self.height + 0.6, 3.0))
        else:
            ax = canvas.start(ax, table, max(self.width, canvas.WIDTH))
        (self.down if self.sideways else self.across)(ax)
        return ax

    def across(self, ax: Axes) -> None:
        """Label the horizontal side, turning or skipping labels only as far as they need it."""
        places, texts = self._ticks()
        slot = canvas.inches(ax)[0] / max(len(self), 1)
        texts = [fitted(text, 24) for text in texts]
        length = (max(map(len, texts), default=0) + 1) * CHARACTER
        turns = length > slot * (2 if self.edges else 1)
        kept = self._spaced(places, (0.88 * LINE if turns else length) / slot)
        style = {"rotation": 90 * turns, "fontsize": FONT_SIZE - (turns and slot < LINE)}
        ax.set_xticks(places[kept], [texts[tick] for tick in kept], **style, **PLAIN)
        ax.set_xlim(-0.6, len(self) - 0.4)

    def down(self, ax: Axes, width: int = _LONG_LABEL) -> None:
        """Label the vertical side, from the top."""
        places, texts = self._ticks()
        room, height = canvas.inches(ax)
        slot = height / max(len(self), 1)
        width = min(width, max(int(0.7 * room / CHARACTER), 12))
        kept, lines = self._spaced(places, 0.88 * LINE / slot), min(max(int(slot / LINE), 1), 3)
        labels = [fitted(texts[tick], width, lines) for tick in kept]
        ax.set_yticks(places[kept], labels, fontsize=FONT_SIZE, **PLAIN)
        ax.set_ylim(len(self) - 0.4, -0.6)

    def points(
        self, ax: Axes, values: Any, color: str, label: str = "", joined: bool = True, **style: Any
    ) -> None:
        """A point a level, joined if the levels have an order: bands by steps, others by a line."""
        values, known = np.asarray(values, dtype=float), slice(self.n_known)
        style = {"marker": "o", "markersize": 4.5 if len(self) <= 40 else 3} | style
        ax.plot(*self.xy(self.positions, values), ls="none", color=color, label=label, **style)
        along, heights = self.positions[known].astype(float), values[known]
        if self.edges:
            along, heights = (along[:, None] + [-0.5, 0.5]).ravel(), heights.repeat(2)
        if self.is_ordered and joined:
            ax.plot(*self.xy(along, heights), color=color, linewidth=1.2)

    def ranges(
        self, ax: Axes, low: Any, high: Any, color: str, label: str, shift: float = 0.0
    ) -> None:
        """A line a level, between two values, and `shift` to one side."""
        if np.isfinite(low).any():
            draw = ax.hlines if self.sideways else ax.vlines
            draw(self.positions + shift, low, high, color=color, label=label, **canvas.INTERVAL)
            # A legend avoids plotted lines but not `vlines`, so add an invisible copy of them.
            places = np.repeat(self.positions + shift, 3)
            ends = np.column_stack([low, high, np.full(len(self), np.nan)]).ravel()
            ax.add_artist(canvas.library("lines").Line2D(*self.xy(places, ends), visible=False))

    def xy(self, along: Any, values: Any) -> tuple[Any, Any]:
        return (values, along) if self.sideways else (along, values)

    def finish(self, ax: Axes, title: str, value: str, exposure: Any = None) -> Axes:
        """Add the exposure bars, the legend and the names."""
        if exposure is not None:
            canvas.exposure_bars(ax, self.positions, exposure, sideways=self.sideways)
        return canvas.finish(ax, title, *self.xy(self.name, value))

    @property
    def _longest(self) -> int:
        return max(map(len, self.labels), default=0)

    def _ticks(self) -> tuple[Floats, list[str]]:
        if not self.edges:
            return self.positions.astype(float), list(self.labels)
        places = np.r_[np.arange(len(self.edges)) + 0.5, self.positions[self.n_known :]]
        edges = [format_number(as_typed(edge)) for edge in self.edges]
        return places, [*edges, *self.labels[self.n_known :]]

    def _spaced(self, places: Floats, gap: float) -> list[int]:
        """Ticks at least `gap` apart, counted from the last, which may be that of missing."""
        kept: list[int] = []
        for tick in reversed(range(len(places))):
            if not kept or places[kept[-1]] - places[tick] >= gap:
                kept.append(tick)
        return kept[::-1]


def with_count(name: str, shown: int, total: int) -> str:
    """A name that says so if levels were left out."""
    return name if shown == total else f"{name} (the {shown:,} of {total:,} with most exposure)"
