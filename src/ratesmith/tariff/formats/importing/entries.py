"""One number of a table, with what it prices and where it stands."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn, TypeAlias

from ratesmith.data.labels import label_of
from ratesmith.tariff.formats.sheets.cells import Cell
from ratesmith.tariff.formats.sheets.excel_cells import Line
from ratesmith.tariff.formats.sheets.page import letter

#: Warnings, which wait until the whole table has been read.
Remarks: TypeAlias = list[tuple[str, type[Warning]]]


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or all of a CSV file or a frame, which have no name."""

    name: str | None
    lines: list[Line]
    #: A frame's index, by line number. Its headings are line 0.
    index: list[Cell] | None = None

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
class Entry:
    """A relativity or the base rate, as it was typed."""

    place: str
    #: A name and a label for each feature. One name and one label may still hold a pair.
    names: tuple[str, ...]
    labels: tuple[Cell, ...]
    relativity: Cell
    #: The cells of the other columns that are read, such as "exposure".
    others: dict[str, Cell] = field(default_factory=dict)

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"{self.place}: {fault}")


def text_of(cell: Cell) -> str:
    """A cell as text, without outer spaces."""
    return "" if cell is None else label_of(cell).strip()
