"""Finds the tables of a sheet by their headings, side by side or one under another."""

import re
from dataclasses import dataclass, field, replace

from ratesmith.io.cells import Cell, Line, Sheet
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.numbers import is_amount
from ratesmith.tariff.formats.sheets.cells import text_of

_UNNAMED_SHEET = re.compile(r"(sheet|tabelle|feuil|blad|hoja|foglio) ?\d*")
_TITLE = re.compile(r"(?:rating )?factor\s*:\s*(.+)", re.IGNORECASE)


@dataclass
class TableBlock:
    """A table: its headings, and the cells below them."""

    sheet: Sheet
    head: Line
    #: The columns that hold its numbers.
    priced: list[int]
    #: The text that stands alone above the headings.
    title: str | None = None
    #: For a grid, the features down and across, and the column of the labels down.
    pair: tuple[str, str] | None = None
    side: int = 0
    body: list[Line] = field(default_factory=list)

    @property
    def columns(self) -> range:
        return range(self.side or min(self.head.cells), max(self.head.cells) + 1)

    def has_row(self, line: Line) -> bool:
        return any(is_amount(line.cells.get(column)) for column in self.priced)

    def name(self, is_alone: bool) -> str | None:
        """The factor's name: from the title, or from the sheet if the table `is_alone` on it."""
        if found := _TITLE.fullmatch(self.title or ""):
            return found[1]
        name = self.sheet.name
        is_named = is_alone and name is not None and not _UNNAMED_SHEET.fullmatch(words.plain(name))
        return name if is_named else self.title


def find_blocks(sheet: Sheet) -> tuple[list[TableBlock], list[Line]]:
    """The tables, and the cells that are in none."""
    blocks: list[TableBlock] = []
    running: list[TableBlock] = []
    loose = []
    for position, line in enumerate(sheet.lines):
        taken = {n for block in running if block.has_row(line) for n in block.columns}
        free = Line(line.number, {n: cell for n, cell in line.cells.items() if n not in taken})
        used: set[int] = set()
        for block in _started(sheet, position, free) if free.cells else []:
            ended = [each for each in running if set(each.columns) & set(block.columns)]
            for each in ended:
                if _ends_in_title(each, block):
                    each.body.pop()
            running = [each for each in running if not any(each is x for x in ended)] + [block]
            blocks.append(block)
            used.update(block.columns)
        for block in running:
            cells = {n: x for n, x in line.cells.items() if n in block.columns and n not in used}
            if cells:
                block.body.append(Line(line.number, cells))
                used.update(cells)
        if 2 in used and text_of(line.cells.get(1)).isdigit():
            used.add(1)  # pandas and R write row numbers under no heading
        if rest := {n: cell for n, cell in line.cells.items() if n not in used}:
            loose.append(Line(line.number, rest))
    return blocks, loose


def _ends_in_title(block: TableBlock, following: TableBlock) -> bool:
    """Without a blank row above it, the text may be a level that has lost its relativity."""
    *_, before, last = block.head, block.head, *block.body
    return last.number > before.number + 1 and [*last.cells.values()] == [following.title]


def _started(sheet: Sheet, position: int, line: Line) -> list[TableBlock]:
    above = sheet.lines[position - 1].cells if position else {}
    below = sheet.lines[position + 1].cells if position + 1 < len(sheet.lines) else {}
    blocks = []
    for cells in _runs(line.cells):
        head = Line(line.number, cells)
        near = {n: x for n, x in above.items() if min(cells) - 1 <= n <= max(cells)}
        title = text_of(*near.values()) if len(near) == 1 else None
        if priced := _priced(cells, below):
            blocks.append(TableBlock(sheet, head, priced, title))
        elif grid := _grid(TableBlock(sheet, head, [], title), near, below):
            blocks.append(grid)
    return blocks


def _runs(cells: dict[int, Cell]) -> list[dict[int, Cell]]:
    """A line's headings, table by table."""
    runs: list[dict[int, Cell]] = []
    ends = [n for n, cell in cells.items() if words.field_of(cell) == "relativity"]
    for column, cell in cells.items():
        if column - 1 in cells:
            starts = column - 1 in ends[:-1] and column not in ends and not _is_extra(cell)
        else:  # an empty column among one list's headings does not start another table
            is_field = len(ends) == 1 and words.field_of(cell) is not None
            starts = not (runs and is_field) or any(map(words.is_base, runs[-1].values()))
        if starts:
            runs.append({})
        runs[-1][column] = cell
    return runs


def _is_extra(heading: Cell) -> bool:
    return words.field_of(heading) in ("note", "exposure", "actual", "figure", "unread", "picked")


def _priced(cells: dict[int, Cell], below: dict[int, Cell]) -> list[int]:
    """The columns of a list's numbers, the relativity first; none if these are not its headings."""
    fields = {column: words.field_of(cell) for column, cell in cells.items()}
    found = [column for kind in words.NUMBERS for column in fields if fields[column] == kind]
    if found and len(cells) > 1 and not is_amount(cells[min(cells)]):
        return found
    # In "Variable, Level, Factor" and in "Age, Factor", the factor is the number.
    is_long = {"factor", "level"} <= set(fields.values())
    for column in reversed([*cells][1:]):
        word = words.bare(cells[column])
        is_number = word in ("factor", "rating factor") or (is_long and word in ("value", "rate"))
        if is_number and is_amount(below.get(column)):
            return [column]
    return []


def _grid(block: TableBlock, above: dict[int, Cell], below: dict[int, Cell]) -> TableBlock | None:
    cells, first = block.head.cells, min(block.head.cells)
    has_corner = first - 1 not in below
    side, corner = (first, text_of(cells[first])) if has_corner else (first - 1, "")
    across = [n for n in cells if n > side and not _is_extra(cells[n])]
    has_numbers = sum(is_amount(below.get(n)) for n in across) >= 2
    if not has_numbers or side not in below or words.is_base(below[side]):
        return None
    pair = words.pair_in(corner)
    for name in (block.name(is_alone=False), block.sheet.name):
        if pair is None and (pair := words.pair_in(name)):
            pair = pair[::-1] if words.plain(corner) == words.plain(pair[1]) else pair
    if pair is None and corner and block.title and min(above) > side:
        pair = corner, block.title
    return None if pair is None else replace(block, priced=across, pair=pair, side=side)
