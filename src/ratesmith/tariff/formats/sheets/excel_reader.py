"""From a workbook's sheets to rows. Tables are found by their headings, wherever they stand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ratesmith.io.cells import Cell, Line, Sheet, Unusable, letter
from ratesmith.io.numbers import number_in
from ratesmith.tariff.core import BASE, Kind
from ratesmith.tariff.formats.row_model import (
    CONDITION,
    HISTORY,
    LOADING,
    MEMBER,
    SETTING,
    Row,
    Scope,
)
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import keyword, starts_as_number
from ratesmith.tariff.formats.sheets.headings import (
    NUMBERS,
    Headings,
    grid_heading,
    grid_line,
    side_headings,
)
from ratesmith.tariff.formats.sheets.notes import Figure, Unread, as_sealed
from ratesmith.tariff.formats.sheets.odds import ODDS_VERSION
from ratesmith.tariff.formats.sheets.reader import read_rows
from ratesmith.tariff.formats.sheets.settings import PREVIEW, read_version

_LINES_BEFORE_TITLE = 20
_INPUTS = ("feature", "value", "priced as")
#: The headings by which a sheet is known if its title was changed.
_SIGNATURES: dict[tuple[str, ...], str] = {
    ("factor", "shape", "parameters"): titles.SUMMARY,
    _INPUTS: titles.CALCULATOR,
    ("rule", "feature", "level"): titles.RULES,
    ("setting", "term", "feature"): titles.SETTINGS,
    tuple(map(keyword, titles.HISTORY_HEADINGS)): titles.HISTORY,
}
#: The figure of the fit under each heading.
_FIGURES = {
    **{name: name for name in ("exposure", "actual", "parameters", "lowest", "highest")},
    **{"lower 95%": "lower", "upper 95%": "upper"},
}


@dataclass(frozen=True)
class SheetReader(Sheet):
    """Makes rows of one of our worksheets, and records which cells they were made from."""

    headings: Headings = field(default_factory=Headings)
    used: set[tuple[int, int]] = field(default_factory=set)
    #: The cells where figures of the fit belong.
    figures: dict[tuple[int, int], Figure] = field(default_factory=dict)

    def titled(self) -> tuple[str | None, list[Line]]:
        """The title, if it is one of ours, and the lines after it."""
        known = {keyword(title): title for title in (*_SIGNATURES.values(), titles.WORKINGS)}
        for position, line in enumerate(self.lines[:_LINES_BEFORE_TITLE], 1):
            title = line.first
            if keyword(title) in known:
                return known[keyword(title)], self.lines[position:]
            if keyword(title).startswith(keyword(titles.FACTOR)):
                self.used.add((line.number, min(line.cells)))
                return f"{titles.FACTOR} {title.partition(':')[2].strip()}", self.lines[position:]
        for position, line in enumerate(self.lines):
            words = tuple(map(keyword, line.cells.values()))
            if title := _SIGNATURES.get(words[:3], _SIGNATURES.get(words[:2])):
                return title, self.lines[0 if title == titles.SUMMARY else position :]
        return None, []

    def unread(self) -> Iterator[Unread]:
        """The cells that no row was made from."""
        for number, cells in self.lines:
            for column, cell in cells.items():
                if (at := (number, column)) not in self.used:
                    place = f"sheet {self.name!r}, cell {letter(column)}{number}"
                    yield Unread(place, cell, self.figures.get(at))

    def pass_over(self) -> None:
        """Skip a sheet of the review or of notes. Refuse one that looks like a factor's table."""
        if sealed := [(line.number, n) for line in self.lines for n in as_sealed(line)]:
            self.used.update(sealed)
            return
        has_grid, sections = any(map(grid_line, self.lines)), self.headings.of_grids(self.lines)
        for position, (line, below) in enumerate(pairwise([*self.lines, Line(0, {})])):
            is_grid = has_grid and sections.get(position) in NUMBERS
            columns = [n for n, x in line.cells.items() if keyword(x) in self.headings.numbers]
            if is_grid or any(starts_as_number(below.cells.get(n)) for n in columns):
                raise ValueError(
                    f"{self.place(line.number)}: this looks like a factor's table, but its sheet "
                    f"has no title such as '{titles.FACTOR} age'. Restore the title; or delete the "
                    "sheet or change these headings, and add any new factor with Tariff.add_factor"
                )

    def calculator(self, lines: list[Line]) -> None:
        """Mark its formulas, labels and inputs as used, so that other typed numbers are named."""
        left = min((min(line.cells) for line in lines), default=1)
        inputs, last = None, 0
        for line in lines:
            words = {keyword(cell): n for n, cell in line.cells.items()}
            if set(_INPUTS) <= set(words):
                inputs = words["value"]
            elif line.number > last + 1:
                inputs = None
            last = line.number
            self.used.update(
                (line.number, n)
                for n, cell in line.cells.items()
                if n == inputs
                or (n == left and isinstance(cell, str))
                or (line.number, n) in self.formulas
            )

    def summary(self, lines: list[Line]) -> Iterator[Row]:
        for position, line in enumerate(lines):
            if keyword(line.first) == keyword(titles.FACTOR_LIST) and len(line.cells) > 1:
                self._list_of_factors(line, lines[position + 1 :])
                lines = lines[:position]
                break
        bases = [
            (x, n) for x in lines for n in x.cells if keyword(x.cells[n]) in self.headings.bases
        ]
        # The label starts its line, unless a note stands to the left of it.
        for line, column in [(x, n) for x, n in bases if n == min(x.cells)] or bases:
            yield self._base(line, column)
        for line in lines:
            column, label, place = min(line.cells), keyword(line.first), self.place(line.number)
            if label in _FIGURES:
                self.figures[line.number, column + 1] = Figure(_FIGURES[label], BASE)
            elif label.startswith(keyword(titles.LOADING)):
                name = self._cell(line, column).partition(":")[2].strip()
                yield Row(LOADING, name, value=self._cell(line, column + 1), place=place)
            elif label in titles.GENERAL:
                value = self._cell(line, column + 1)
                yield Row(SETTING, None, (Scope(level=label),), value=value, place=place)

    def history(self, lines: list[Line]) -> Iterator[Row]:
        column = None
        for line in lines:
            if column is None:
                words = {keyword(cell): n for n, cell in line.cells.items()}
                column = words.get(keyword(titles.HISTORY_HEADINGS[-1]))
            elif column in line.cells:
                yield Row(HISTORY, value=self._cell(line, column), place=self.place(line.number))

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
            n: _grid_scope([(key, self._cell(line, n)) for line, key in across]) for n in columns
        }
        rows_apart, columns_apart = _after_gap([x.number for x in lines]), _after_gap(columns)
        for line in lines:
            side = _grid_scope([(key, self._cell(line, column)) for column, key in down.items()])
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

    def _base(self, line: Line, column: int) -> Row:
        """A number further along is a note if words come between, as in "was 0.12"."""
        label = keyword(line.cells[column])
        after = [cell for n, cell in line.cells.items() if n > column][:2]
        if len(after) == 2 and all(type(cell) in (int, float) for cell in after):
            raise ValueError(
                f"{self.place(line.number)}: the {label} has several numbers; keep one"
            )
        number = {self.headings.bases[label]: self._cell(line, column + 1)}
        return Row(BASE, BASE, place=self.place(line.number), **number)

    def _list_of_factors(self, head: Line, body: list[Line]) -> None:
        column = min(head.cells)
        for line in body:
            self._mark_figures(head, [line], line.cells.get(column))
            if isinstance(line.cells.get(column + 1), str):  # its name and shape can hold numbers
                self.used.update({(line.number, column), (line.number, column + 1)})

    def _mark_figures(self, head: Line, body: list[Line], term: Cell = None) -> None:
        for column, cell in head.cells.items():
            if name := _FIGURES.get(keyword(cell)):
                self.figures.update({(line.number, column): Figure(name, term) for line in body})

    def _cell(self, line: Line, column: int) -> Cell:
        self.used.add((line.number, column))
        if isinstance(cell := line.cells.get(column), Unusable):
            return replace(cell, fault=f"the formula in column {letter(column)} {cell.fault}")
        return cell


def read_workbook(kind: type[Kind], found: Sequence[Sheet], allow_deletions: bool) -> Kind:
    """The tariff in a workbook that `to_excel` wrote."""
    sheets = [SheetReader(one.name, one.lines) for one in found]
    settings = _rows([one for one in sheets if one.titled()[0] == titles.SETTINGS])
    headings = Headings(has_odds=read_version(list(settings)) >= ODDS_VERSION)
    sheets = [SheetReader(x.name, [*x.lines], None, x.formulas, headings) for x in found]
    rows = list(_rows(sheets))
    unread = [cell for one in sheets for cell in one.unread()]
    return read_rows(kind, rows, unread, allow_deletions, "a workbook")


def _rows(sheets: Sequence[SheetReader]) -> Iterator[Row]:
    seen: dict[str, str | None] = {}
    for sheet in sheets:
        title, lines = sheet.titled()
        if title is None:
            sheet.pass_over()
        elif title == titles.CALCULATOR and seen.setdefault(title, sheet.name) == sheet.name:
            sheet.calculator(lines)
        elif title in (titles.CALCULATOR, titles.WORKINGS):
            sheet.lines.clear()  # a copy of the calculator records a quotation, not an edit
        elif title == titles.HISTORY:
            yield from sheet.history(lines)
        elif rows := sheet.rows(title, lines):
            if seen.setdefault(title, sheet.name) != sheet.name:
                raise ValueError(
                    f"the sheets {seen[title]!r} and {sheet.name!r} are both titled {title!r}; "
                    "delete one"
                )
            yield from rows


def _after_gap(numbers: list[int]) -> set[int]:
    return {after for before, after in pairwise(numbers) if after > before + 1}


def _grid_scope(cells: Sequence[tuple[Cell, Cell]]) -> Scope:
    """From the cells of a grid's row or column, each with its `grid_heading`."""
    return Scope(cells[0][0][0], **{key: cell for (_, key), cell in cells})
