"""A sheet of cells, and how a place in it is named."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ratesmith.data.labels import label_of
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.sheets.cells import Cell
from ratesmith.tariff.formats.sheets.excel_cells import Line
from ratesmith.tariff.formats.sheets.page import letter

#: Until `tariff.edit.typed_factors` uses `Row`.
Entry: Any = Row.typed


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


def text_of(cell: Cell) -> str:
    """A cell as text, without outer spaces."""
    return "" if cell is None else label_of(cell).strip()
