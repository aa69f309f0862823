"""From a workbook's sheets to rows. Tables are found by their headings, wherever they stand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ratesmith._files import PathLike, loading, read_bytes
from ratesmith.tariff.core import BASE
from ratesmith.tariff.formats.json_format import Kind
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import (
    Cell,
    Unusable,
    keyword,
    number_in,
    starts_as_number,
)
from ratesmith.tariff.formats.sheets.excel_cells import Line, read_sheets
from ratesmith.tariff.formats.sheets.headings import (
    NUMBERS,
    Headings,
    first,
    grid_heading,
    grid_scope,
    side_headings,
)
from ratesmith.tariff.formats.sheets.notes import Unread
from ratesmith.tariff.formats.sheets.odds import ODDS_VERSION
from ratesmith.tariff.formats.sheets.page import letter
from ratesmith.tariff.formats.sheets.reader import read_rows
from ratesmith.tariff.formats.sheets.rows import (
    CONDITION,
    HISTORY,
    KEYS,
    LOADING,
    MEMBER,
    SETTING,
    Row,
    Scope,
)
from ratesmith.tariff.formats.sheets.settings import PREVIEW, read_version

_TITLES = (
    *(titles.SUMMARY, titles.CALCULATOR, titles.WORKINGS),
    *(titles.RULES, titles.SETTINGS, titles.HISTORY),
)
_LINES_BEFORE_TITLE = 20
#: The headings by which a sheet is known if its title was changed.
_SIGNATURES: dict[tuple[str, ...], str] = {
    ("factor", "shape", "parameters"): titles.SUMMARY,
    ("feature", "value", "priced as"): titles.CALCULATOR,
    ("rule", "feature", "level"): titles.RULES,
    ("setting", "term", "feature"): titles.SETTINGS,
    tuple(map(keyword, titles.HISTORY_HEADINGS)): titles.HISTORY,
}
#: The headings of the figures that describe the fit.
_FIGURES = ("exposure", "actual", "lower 95%", "upper 95%", "parameters", "lowest", "highest")


def read_excel(kind: type[Kind], path: PathLike, allow_deletions: bool) -> Kind:
    """See `Tariff.from_excel`."""
    content = read_bytes(path)
    with loading(path):
        sheets = [_Sheet(name, lines) for name, lines in read_sheets(content).items()]
        settings = list(_rows([one for one in sheets if one.titled()[0] == titles.SETTINGS]))
        headings = Headings(has_odds=read_version(settings) >= ODDS_VERSION)
        sheets = [_Sheet(one.name, one.lines, headings) for one in sheets]
        rows = list(_rows(sheets))
        unread = [cell for one in sheets for cell in one.unread()]
        reading = read_rows(kind, rows, unread, allow_deletions, "a workbook")
    return reading.accepted()


def _rows(sheets: Sequence["_Sheet"]) -> Iterator[Row]:
    seen: dict[str, str] = {}
    for sheet in sheets:
        title, lines = sheet.titled()
        if title in (titles.CALCULATOR, titles.WORKINGS):
            sheet.lines.clear()
            continue
        if title is None:
            sheet.refuse_tables()
            continue
        if title == titles.HISTORY:
            yield from sheet.history(lines)
            continue
        if seen.setdefault(title, sheet.name) != sheet.name:
            raise ValueError(
                f"the sheets {seen[title]!r} and {sheet.name!r} are both titled {title!r}; "
                "delete one"
            )
        if title == titles.SUMMARY:
            yield from sheet.summary(lines)
            continue
        if not (rows := list(sheet.tables(title, lines))):
            raise ValueError(
                f"sheet {sheet.name!r} has no table under the headings that it was written with; "
                "restore them, or delete the sheet"
            )
        yield from rows


@dataclass(frozen=True)
class _Sheet:
    name: str
    lines: list[Line]
    headings: Headings = field(default_factory=Headings)
    #: By row and column: the cells that were read, and those where figures of the fit belong.
    used: set[tuple[int, int]] = field(default_factory=set)
    figures: set[tuple[int, int]] = field(default_factory=set)

    def titled(self) -> tuple[str | None, list[Line]]:
        """The title, if it is one of ours, and the lines after it."""
        known = {keyword(title): title for title in _TITLES}
        for position, line in enumerate(self.lines[:_LINES_BEFORE_TITLE], 1):
            title = first(line)
            if keyword(title) in known:
                return known[keyword(title)], self.lines[position:]
            if keyword(title).startswith(keyword(titles.FACTOR)):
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
                    yield Unread(place, cell, at in self.figures)

    def refuse_tables(self) -> None:
        """A sheet of notes is passed over, but not one that a person may take for a factor."""
        has_grid = any(grid_heading(first(line)) for line in self.lines)
        sections = self.headings.of_grids(self.lines)
        for position, (line, below) in enumerate(pairwise([*self.lines, Line(0, {})])):
            is_grid = has_grid and sections.get(position) in NUMBERS
            columns = [
                n for n, cell in line.cells.items() if keyword(cell) in self.headings.numbers
            ]
            is_list = any(number_in(below.cells.get(n)) is not None for n in columns)
            if is_grid or is_list or NUMBERS & set(self.headings.of_list(line)):
                raise ValueError(
                    f"{self._place(line)}: this looks like a factor's table, but its sheet has no "
                    f"title such as '{titles.FACTOR} age'. Restore the title; or, as no factor can "
                    "be added in the file, delete the sheet or change these headings"
                )

    def summary(self, lines: list[Line]) -> Iterator[Row]:
        columns = self.headings.bases
        for position, line in enumerate(lines, 1):
            label, place = keyword(first(line)), self._place(line)
            if label == keyword(titles.FACTOR_LIST) and len(line.cells) > 1:
                self._mark_figures(line, lines[position:])
                # A factor's name can read as a number.
                self.used.update((each.number, min(line.cells)) for each in lines[position:])
                return
            if label in _FIGURES:
                self.figures.add((line.number, min(line.cells) + 1))
            elif label in columns:
                if sum(not isinstance(cell, str) for cell in line.cells.values()) > 1:
                    raise ValueError(f"{place}: the {label} has several numbers; keep one")
                number = self._cell(line, min(line.cells) + 1)
                yield Row(BASE, BASE, place=place, **{columns[label]: number})
            elif label.startswith(keyword(titles.LOADING)):
                name, value = first(line).partition(":")[2], self._cell(line, min(line.cells) + 1)
                yield Row(LOADING, name.strip(), value=value, place=place)
            elif label in titles.GENERAL:
                value = self._cell(line, min(line.cells) + 1)
                yield Row(SETTING, None, (Scope(level=label),), value=value, place=place)

    def history(self, lines: list[Line]) -> Iterator[Row]:
        column = None
        for line in lines:
            if column in line.cells and column is not None:
                yield Row(HISTORY, value=self._cell(line, column), place=self._place(line))
            elif column is None:
                words = {keyword(cell): n for n, cell in line.cells.items()}
                column = words.get(keyword(titles.HISTORY_HEADINGS[-1]))

    def tables(self, title: str, lines: list[Line]) -> Iterator[Row]:
        """Each table runs from its heading to the next."""
        sections = self.headings.of_grids(lines)
        starts = [n for n, line in enumerate(lines) if self.headings.of_list(line) or n in sections]
        term = title.removeprefix(titles.FACTOR).strip() if title not in _TITLES else None
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            head, body = lines[start], lines[start + 1 : end]
            if (section := sections.get(start)) is None:
                yield from self._list(title, term, head, body)
            elif section in NUMBERS:
                yield from self._grid(term, section, body)
            else:
                self._mark_exposure(body)

    def _list(self, title: str, term: Cell, head: Line, body: list[Line]) -> Iterator[Row]:
        columns = self.headings.of_list(head)
        if len(columns) < sum(
            keyword(cell) in self.headings.fields for cell in head.cells.values()
        ):
            raise ValueError(
                f"{self._place(head)}: two headings mean the same; rename or delete one"
            )
        self._mark_figures(head, body)
        last = head.number
        for line in body:
            cells = {name: self._cell(line, column) for name, column in columns.items()}
            if all(cell is None for cell in cells.values()):
                continue
            scope, place = Scope(*map(cells.get, ("feature", *KEYS))), self._place(line)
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
        across = [(line, grid_heading(first(line))) for line in body[:top]]
        if not across or not all(heading for _, heading in across):
            raise ValueError(f"sheet {self.name!r}: the grid has lost its headings; restore them")
        down = {n: key for n, cell in body[top].cells.items() if (key := grid_heading(cell))}
        lines = body[top + 1 :]
        # A row or column with no number is a note.
        columns = sorted({n for line, _ in across for n in line.cells if n > min(line.cells)})
        columns = [n for n in columns if any(starts_as_number(x.cells.get(n)) for x in lines)]
        lines = [x for x in lines if any(starts_as_number(x.cells.get(n)) for n in columns)]
        tops = {
            n: grid_scope([(key, self._cell(line, n)) for line, key in across]) for n in columns
        }
        rows_apart, columns_apart = _after_gap([x.number for x in lines]), _after_gap(columns)
        for line in lines:
            side = grid_scope([(key, self._cell(line, column)) for column, key in down.items()])
            for column in columns:
                place = f"{self._place(line)}, column {letter(column)}"
                value = {number: self._cell(line, column)}
                is_apart = line.number in rows_apart or column in columns_apart
                yield Row(None, term, (side, tops[column]), place=place, is_apart=is_apart, **value)

    def _mark_figures(self, head: Line, body: list[Line]) -> None:
        columns = [column for column, cell in head.cells.items() if keyword(cell) in _FIGURES]
        self.figures.update((line.number, column) for line in body for column in columns)

    def _mark_exposure(self, body: list[Line]) -> None:
        """The grid's own headings repeat those of the first grid."""
        top = side_headings(body)
        for position, (number, cells) in enumerate(body):
            if number - position > body[0].number:
                return
            for column in cells:
                is_heading = position < top or grid_heading(body[top].cells.get(column))
                (self.used if is_heading else self.figures).add((number, column))

    def _refuse_own_numbers(self, head: Line, line: Line) -> None:
        for column, cell in line.cells.items():
            if column not in head.cells and number_in(cell) is not None:
                raise ValueError(
                    f"{self._place(line)}: cell {letter(column)}{line.number} holds {cell}, but a "
                    "level takes the number of its group; give the level a group of its own. If "
                    "it is a note, give its column a heading"
                )

    def _cell(self, line: Line, column: int) -> Cell:
        self.used.add((line.number, column))
        if isinstance(cell := line.cells.get(column), Unusable):
            return replace(cell, fault=f"the formula in column {letter(column)} {cell.fault}")
        return cell

    def _place(self, line: Line) -> str:
        return f"sheet {self.name!r}, row {line.number}"


def _after_gap(numbers: list[int]) -> set[int]:
    return {after for before, after in pairwise(numbers) if after > before + 1}
