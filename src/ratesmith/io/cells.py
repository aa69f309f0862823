"""What a file holds once it is read: cells, in rows, in sheets."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

from ratesmith.io.number_formats import parts_shown

#: Text, a number, None if empty, or whatever else a workbook holds, such as a date.
Cell: TypeAlias = Any
#: A row's number in its file, and its cells.
Record: TypeAlias = tuple[int, list[Cell]]

#: The most characters that a spreadsheet keeps in a cell.
MAX_CELL_LENGTH = 32_767
#: White space, and the invisible characters that programs leave around text.
PADDING = " \t\r\n\0\x1a\xa0\u200b\u202f\u3000\ufeff"

#: A pattern for a currency, in small letters.
CURRENCY = (
    r"(?:[a-z]{0,2}\$|[\u00a3\u00a5\u20a0-\u20bf]|eur|usd|gbp|chf|sek|nok|dkk|pln|czk|cad|aud|nzd"
    r"|jpy|inr|zar|kr\.?|fr\.|z\u0142|k\u010d)"
)

# Signs, brackets and currencies around a number do not change what it counts. "#" is the number.
_ORNAMENT = re.compile(rf"([\s(+\-\u2212x\u00d7]|{CURRENCY})*(#([\s).,\-x\u00d7]|{CURRENCY})*)?")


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
class Formatted:
    """A workbook's number whose format shows something else, such as "20%", "65+" or "Zone 3".

    It is `value` as a quantity and `shown` as a label, and only the caller knows which is meant.
    """

    value: float
    number_format: str

    def __reduce__(self) -> tuple[type, tuple[float, str]]:
        return Formatted, (self.value, self.number_format)  # a dataclass's own way is far slower

    @property
    def shown(self) -> str:
        """With every stored digit, however few the format shows."""
        before, digits, after = parts_shown(self.value, self.number_format)
        if self.value < 0 and digits:  # a format may show the sign by brackets, or by colour alone
            before, after = before.strip("(-\u2212 ") + "-", after.strip(")- ")
        return f"{before}{digits}{after}".strip()


@lru_cache(maxsize=10_000, typed=True)
def with_format(value: float, number_format: str) -> Cell:
    """The number itself, if its format only rounds it or adds a sign or a currency."""
    before, digits, after = parts_shown(value, number_format)
    gains_minus = value > 0 and re.search(r"[-\u2212]", before + after)
    if _ORNAMENT.fullmatch(f"{before}{'#' * bool(digits)}{after}".lower()) and not gains_minus:
        if re.fullmatch(r"0\d+", digits) and value >= 0:
            return digits  # such as the postcode 01234
        if not digits or digits == f"{Decimal(f'{abs(value):.15g}').normalize():f}":
            return value
    return Formatted(value, number_format)


def letter(column: int) -> str:
    """A column's name in a spreadsheet: A to Z, then AA."""
    before, last = divmod(column - 1, 26)
    return (letter(before) if before else "") + chr(ord("A") + last)


def as_shown(cell: Cell) -> Cell:
    """A formatted number as text, text without outer spaces, and None for an empty cell."""
    if isinstance(cell, str):
        return cell.strip() or None
    return cell.shown if isinstance(cell, Formatted) else cell


def as_stored(cell: Cell) -> Cell:
    """A formatted number as it is stored. Any other cell is left as it is."""
    return cell.value if isinstance(cell, Formatted) else cell


def lines_of(
    rows: Iterable[Sequence[Cell]], first: int = 1, read: Callable[[Cell], Cell] = as_shown
) -> list[Line]:
    """The rows, numbered from `first`, without the cells that `read` turns into None."""
    lines = (
        Line(number, {n: cell for n, cell in enumerate(map(read, row), 1) if cell is not None})
        for number, row in enumerate(rows, first)
    )
    return [line for line in lines if line.cells]
