"""From a workbook's sheets to rows. Tables are found by their headings, wherever they stand."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from ratesmith.io.cells import Cell, Line
from ratesmith.io.numbers import number_in
from ratesmith.io.workbook import Formulas
from ratesmith.tariff.formats.json_format import Kind
from ratesmith.tariff.formats.row_model import (
    CONDITION,
    MEMBER,
    SETTING,
    Remarks,
    Row,
    Scope,
)
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import Sheet, letter, starts_as_number
from ratesmith.tariff.formats.sheets.headings import (
    NUMBERS,
    Headings,
    grid_heading,
    grid_line,
    grid_scope,
    side_headings,
)
from ratesmith.tariff.formats.sheets.notes import Figure
from ratesmith.tariff.formats.sheets.odds import ODDS_VERSION
from ratesmith.tariff.formats.sheets.reader import read_rows
from ratesmith.tariff.formats.sheets.settings import PREVIEW, read_version
from ratesmith.tariff.formats.sheets.sheet import SheetReader


def read_workbook(
    kind: type[Kind], found: Sequence[Sheet], formulas: Formulas, allow_deletions: bool
) -> tuple[Kind, Remarks]:
    """The tariff in a workbook that `to_excel` wrote."""
    sheets = [_TableReader(one.name, one.lines) for one in found]
    settings = _rows([one for one in sheets if one.titled()[0] == titles.SETTINGS], formulas)
    headings = Headings(has_odds=read_version(list(settings)) >= ODDS_VERSION)
    sheets = [_TableReader(one.name, [*one.lines], headings=headings) for one in found]
    rows = list(_rows(sheets, formulas))
    unread = [cell for one in sheets for cell in one.unread()]
    return read_rows(kind, rows, unread, allow_deletions, "a workbook")


def _rows(sheets: Sequence["_TableReader"], formulas: Formulas) -> Iterator[Row]:
    seen: dict[str, str | None] = {}
    for sheet in sheets:
        title, lines = sheet.titled()
        if title is None:
            sheet.pass_over()
        elif title == titles.CALCULATOR and seen.setdefault(title, sheet.name) == sheet.name:
            sheet.calculator(lines, formulas)
        elif title in (
            titles.CALCULATOR,
            titles.WORKINGS,
        ):  # a copy records a quotation, not an edit
            sheet.lines.clear()
        elif title == titles.HISTORY:
            yield from sheet.history(lines)
        elif rows := sheet.rows(title, lines):
            if seen.setdefault(title, sheet.name) != sheet.name:
                raise ValueError(
                    f"the sheets {seen[title]!r} and {sheet.name!r} are both titled {title!r}; "
                    "delete one"
                )
            yield from rows


class _TableReader(SheetReader):
    """Also reads lists and grids."""

    def rows(self, title: str, lines: list[Line]) -> list[Row]:
        """The sheet's rows. A cover, or a sheet of words under one of our titles, has none."""
        if title == titles.SUMMARY:
            return list(self.summary(lines))
        rows = list(self._tables(title, lines))
        if not rows and any(
            number_in(x) is not None for line in lines for x in line.cells.values()
        ):
            raise ValueError(
                f"sheet {self.name!r} has no table under the headings that it was written with; "
                "restore them, or delete the sheet"
            )
        return rows

    def _tables(self, title: str, lines: list[Line]) -> Iterator[Row]:
        """Each table runs from its heading to the next."""
        sections = self.headings.of_grids(lines)
        starts = [n for n, line in enumerate(lines) if self.headings.of_list(line) or n in sections]
        term = (
            title.removeprefix(titles.FACTOR).strip() if title.startswith(titles.FACTOR) else None
        )
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            head, body = lines[start], lines[start + 1 : end]
            if (section := sections.get(start)) is None:
                yield from self._list(title, term, head, body)
            elif section in NUMBERS:
                yield from self._grid(term, section, body)
            else:
                self._mark_exposure(body)

    def _list(self, title: str, term: Cell, head: Line, body: list[Line]) -> Iterator[Row]:
        columns = self.headings.read_in(head, of_factor=term is not None)
        if columns is None:
            raise ValueError(
                f"{self.place(head.number)}: two headings mean the same; rename or delete one"
            )
        self._mark_figures(head, body)
        last = head.number
        for line in body:
            cells = {name: self._cell(line, column) for name, column in columns.items()}
            if all(cell is None for cell in cells.values()):
                continue
            scope, place = Scope.of(cells), self.place(line.number)
            kind = None if NUMBERS & set(columns) else MEMBER
            if title == titles.SETTINGS:
                kind = SETTING
            elif title == titles.RULES and scope.feature is not None:
                kind = CONDITION
            numbers: dict[str, Cell] = {name: cells.get(name) for name in (*NUMBERS, "value")}
            if kind == MEMBER and None not in (scope.level, scope.group):
                self._refuse_own_numbers(head, line)
            is_apart, last = head.number < last < line.number - 1, line.number
            own = cells.get("term", term)
            yield Row(kind, own, (scope,), place=place, is_apart=is_apart, **numbers)
            if None not in (cells.get(PREVIEW), scope.group):
                yield Row(SETTING, term, (Scope(level=PREVIEW),), value=cells[PREVIEW], place=place)

    def _grid(self, term: Cell, number: str, body: list[Line]) -> Iterator[Row]:
        top = side_headings(body)
        across = [(line, grid_heading(line.cells.get(grid_line(line)))) for line in body[:top]]
        if not across or not all(heading for _, heading in across):
            raise ValueError(f"sheet {self.name!r}: the grid has lost its headings; restore them")
        down = {n: key for n, cell in body[top].cells.items() if (key := grid_heading(cell))}
        lines = body[top + 1 :]
        # A row or column with no number is a note.
        columns = sorted({n for line, _ in across for n in line.cells if n > grid_line(line)})
        columns = [n for n in columns if any(starts_as_number(x.cells.get(n)) for x in lines)]
        lines = [x for x in lines if any(starts_as_number(x.cells.get(n)) for n in columns)]
        tops = {
            n: grid_scope([(key, self._cell(line, n)) for line, key in across]) for n in columns
        }
        rows_apart, columns_apart = _after_gap([x.number for x in lines]), _after_gap(columns)
        for line in lines:
            side = grid_scope([(key, self._cell(line, column)) for column, key in down.items()])
            for column in columns:
                place = self.place(line.number, column)
                value = {number: self._cell(line, column)}
                is_apart = line.number in rows_apart or column in columns_apart
                yield Row(None, term, (side, tops[column]), place=place, is_apart=is_apart, **value)

    def _mark_exposure(self, body: list[Line]) -> None:
        """The grid's own headings repeat those of the first grid."""
        top = side_headings(body)
        for position, (number, cells) in enumerate(body):
            if number - position > body[0].number:
                return
            for column in cells:
                is_heading = position < top or grid_heading(body[top].cells.get(column))
                if is_heading:
                    self.used.add((number, column))
                else:
                    self.figures[number, column] = Figure("exposure")

    def _refuse_own_numbers(self, head: Line, line: Line) -> None:
        for column, cell in line.cells.items():
            if column not in head.cells and number_in(cell) is not None:
                raise ValueError(
                    f"{self.place(line.number)}: cell {letter(column)}{line.number} holds {cell}, "
                    "but a level takes the number of its group; give the level a group of its "
                    "own. If it is a note, give its column a heading"
                )


def _after_gap(numbers: list[int]) -> set[int]:
    return {after for before, after in pairwise(numbers) if after > before + 1}
