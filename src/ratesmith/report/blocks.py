"""What the page is made of. The template turns these into HTML, and escapes all their text."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from ratesmith._optional import import_optional
from ratesmith.plots import _canvas as canvas

_LONGEST_TEXT = 2_000
_DASH = "\N{EN DASH}"
#: The most plots of one kind, and the most levels in one.
MAX_PLOTS, MAX_DRAWN_LEVELS = 40, 80


@dataclass(frozen=True)
class Text:
    text: str
    #: "plain", "note", "heading", "notice", or "verdict" with "sound", "mixed" or "unsound".
    kind: str = "plain"


@dataclass(frozen=True)
class Grid:
    """A table of text. The first `n_labels` columns are words, and the rest numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1

    kind: ClassVar[str] = "grid"


@dataclass(frozen=True)
class Picture:
    """A plot as a data address."""

    source: str
    description: str
    inches: float

    kind: ClassVar[str] = "picture"

    @classmethod
    def of(cls, plot: Callable[..., canvas.Axes], *arguments: Any, **options: Any) -> "Picture":
        # Text stays text, which keeps the page small and lets the browser find any glyph.
        settings = {"svg.fonttype": "none", "svg.hashsalt": "ratesmith"}
        import_optional("matplotlib")
        with canvas.library("style").context(["default", settings]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            ax, image = plot(*arguments, **options, ax=canvas.OFF_SCREEN), io.BytesIO()
            ax.figure.savefig(image, format="svg", dpi=130, metadata={"Date": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
        return cls(source, ax.get_title("left").replace("\n", " "), ax.figure.get_figwidth())


Block: TypeAlias = Text | Grid | Picture


@dataclass(frozen=True)
class Finding:
    """Something that a reviewer should know. Unless it is minor, it needs an answer."""

    kind: str
    factor: str
    detail: str
    grade: Literal["serious", "caution", "minor"] = "caution"


def left_out(count: int, limit: int, what: str) -> list[Block]:
    """A note under a table that was cut to its limit."""
    return [Text(f"These are the {limit:,} {what}, of {count:,}.", "note")] * (count > limit)


def readable(text: Any) -> str:
    """Text without control characters, cut short if it would fill pages."""
    text = str(text)
    if len(text) > _LONGEST_TEXT:
        start, end = text[: _LONGEST_TEXT - 300], text[-300:]
        text = f"{start} … [{len(text) - _LONGEST_TEXT:,} more characters] … {end}"
    return canvas.printable(text)


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, but every whole one; a dash where there is no number."""
    if np.isnan(value):
        return _DASH
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def amount(value: float) -> str:
    """An exposure or a total, which is often a whole number."""
    return f"{value:,.0f}" if abs(value - np.round(value)) < 1e-9 else number(value, 3)


def formatted(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else _DASH


def interval(low: float, high: float, is_base: bool = False) -> str:
    if is_base:
        return "base"
    return _DASH if np.isnan(low) else f"{number(low)} to {number(high)}"


def quotient(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else np.nan
