"""What the page is made of. The template turns these into HTML, and escapes all their text."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias

from ratesmith._text import printable
from ratesmith.plots.svg import as_svg

_LONGEST_TEXT = 2_000

_Columns: TypeAlias = Mapping[str, Iterable[str]]


@dataclass(frozen=True)
class Text:
    text: str
    #: "plain", "note", "heading", "notice", or "verdict" with a grade: "neutral", "sound",
    #: "mixed" or "unsound".
    kind: str = "plain"


@dataclass(frozen=True)
class TextTable:
    """A table of text. The first `n_labels` columns are words, and the rest numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1

    kind: ClassVar[str] = "table"

    @classmethod
    def of(cls, labels: _Columns, numbers: _Columns) -> "TextTable":
        """From the columns of words and the columns of numbers, each by its heading."""
        rows = zip(*labels.values(), *numbers.values(), strict=True)
        return cls([*labels, *numbers], list(rows), len(labels))


@dataclass(frozen=True)
class Picture:
    """A plot, embedded as a data URL."""

    source: str
    description: str
    inches: float

    kind: ClassVar[str] = "picture"

    @classmethod
    def of(cls, plot: Callable[..., Any], *arguments: Any, **options: Any) -> "Picture":
        image, ax = as_svg(plot, *arguments, **options)
        source = f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"
        return cls(source, ax.get_title("left").replace("\n", " "), ax.figure.get_figwidth())


Block: TypeAlias = Text | TextTable | Picture


@dataclass(frozen=True)
class Finding:
    """Something that a reviewer should know. Unless it is minor, it needs an answer."""

    kind: str
    factor: str
    detail: str
    grade: Literal["serious", "caution", "minor"] = "caution"


def readable(text: Any) -> str:
    """Text without control characters, cut short if it would fill pages."""
    text = str(text)
    if len(text) > _LONGEST_TEXT:
        start, end = text[: _LONGEST_TEXT - 300], text[-300:]
        text = f"{start} … [{len(text) - _LONGEST_TEXT:,} more characters] … {end}"
    return printable(text)
