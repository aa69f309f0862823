"""What a file holds once it is read: cells, in rows, in sheets."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

#: Text, a number, None if empty, or whatever else a workbook holds, such as a date.
Cell: TypeAlias = Any
#: A row's number in its file, and its cells.
Record: TypeAlias = tuple[int, list[Cell]]

#: The most characters that a spreadsheet keeps in a cell.
MAX_CELL_LENGTH = 32_767
#: White space, and the invisible characters that programs leave around text.
PADDING = " \t\r\n\0\x1a\xa0\u200b\u202f\u3000\ufeff"

# In a number format, quoted or escaped text is printed as it is, and "_%" is a space as wide as %.
_PRINTED_AS_IT_IS = re.compile(r'"[^"]*"|[\\_].')
_STARTS_WITH_PLUS = re.compile(r'(\[\w+\]|_.)*["\\]?\+')


class Line(NamedTuple):
    """A row that is not empty: its number, and its values by column number, from 1."""

    number: int
    cells: dict[int, Cell]

    @property
    def first(self) -> Cell:
        return next(iter(self.cells.values()))


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or all of a CSV file or a frame, which have no name."""

    name: str | None
    lines: list[Line]
    #: A frame's index, by line number. Its headings are line 0.
    index: list[Cell] | None = None
    #: The row and the column of each cell that is the result of a formula.
    formulas: Collection[tuple[int, int]] = ()

    @cached_property
    def by_number(self) -> dict[int, dict[int, Cell]]:
        return dict(self.lines)

    def place(self, number: int, column: int | None = None) -> str:
        """A row or a cell, as the user would look it up."""
        place = f"row {number}"
        if self.index is not None:
            place = f"row {self.index[number - 1]!r}" if number else "the headings"
        if column is not None:
            place += f", column {letter(column) if self.index is None else column}"
        return place if self.name is None else f"sheet {self.name!r}, {place}"


@dataclass(frozen=True)
class Unusable:
    """A formula whose result cannot be trusted. It is a fault only in a cell that is read."""

    #: Continues "the formula ...".
    fault: str


@dataclass(frozen=True, slots=True)
class Percentage:
    """A workbook's number that is shown with a percent sign.

    It is `value` as a quantity and `shown` as a label, and only the caller knows which is meant.
    """

    value: float
    number_format: str

    def __reduce__(self) -> tuple[type, tuple[float, str]]:
        return Percentage, (self.value, self.number_format)  # a dataclass's own way is far slower

    @property
    def shown(self) -> str:
        """Such as "20%" or "+12.5%". It has every stored digit, however few the format shows."""
        scale = 100 if "%" in _PRINTED_AS_IT_IS.sub("", self.number_format) else 1
        has_plus = self.value > 0 and _STARTS_WITH_PLUS.match(self.number_format)
        return f"{'+' if has_plus else ''}{self.value * scale:.15g}%"


def letter(column: int) -> str:
    """A column's name in a spreadsheet: A to Z, then AA."""
    before, last = divmod(column - 1, 26)
    return (letter(before) if before else "") + chr(ord("A") + last)


def as_shown(cell: Cell) -> Cell:
    """A percentage as text, text without outer spaces, and None for an empty cell."""
    if isinstance(cell, str):
        return cell.strip() or None
    return cell.shown if isinstance(cell, Percentage) else cell


def as_stored(cell: Cell) -> Cell:
    """A percentage as its number. Any other cell is left as it is."""
    return cell.value if isinstance(cell, Percentage) else cell


def lines_of(
    rows: Iterable[Sequence[Cell]], first: int = 1, read: Callable[[Cell], Cell] = as_shown
) -> list[Line]:
    """The rows, numbered from `first`, without the cells that `read` turns into None."""
    lines = (
        Line(number, {n: cell for n, cell in enumerate(map(read, row), 1) if cell is not None})
        for number, row in enumerate(rows, first)
    )
    return [line for line in lines if line.cells]
