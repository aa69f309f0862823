"""From a workbook's sheets to rows. Tables are found by their headings, wherever they stand."""

import re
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
from ratesmith.tariff.formats.sheets.notes import Unread
from ratesmith.tariff.formats.sheets.page import letter
from ratesmith.tariff.formats.sheets.reader import read_rows
from ratesmith.tariff.formats.sheets.rows import CONDITION, KEYS, MEMBER, SETTING, Row, Scope
from ratesmith.tariff.formats.sheets.settings import PREVIEW

_NUMBERS = {"relativity", "coefficient"}
#: The field of a row that each heading stands for.
_FIELDS = {
    **{keyword(name): name for name in ("term", "feature", *KEYS, *_NUMBERS, "value", PREVIEW)},
    **{"rule": "term", "knot": "level", "power": "level", "setting": "level", "rate": "relativity"},
}
_GRID_HEADING = re.compile(r"(.+):\s*(level|group|above|up\s+to)", re.IGNORECASE)
_TITLES = (titles.SUMMARY, titles.CALCULATOR, titles.WORKINGS, titles.RULES, titles.SETTINGS)
_LINES_BEFORE_TITLE = 20
#: The headings by which a sheet is known if its title was changed.
_SIGNATURES: dict[tuple[str, ...], str] = {
    ("factor", "shape", "parameters"): titles.SUMMARY,
    ("feature", "value", "priced as"): titles.CALCULATOR,
    ("rule", "feature", "level"): titles.RULES,
    ("setting", "term", "feature"): titles.SETTINGS,
}
#: The headings of the figures that describe the fit.
_FIGURES = ("exposure", "actual", "lower 95%", "upper 95%", "parameters", "lowest", "highest")


def read_excel(kind: type[Kind], path: PathLike, allow_deletions: bool) -> Kind:
    """See `Tariff.from_excel`."""
    content = read_bytes(path)
    with loading(path):
        sheets = [_Sheet(name, lines) for name, lines in read_sheets(content).items()]
        rows = list(_rows(sheets))
        reading = read_rows(
            kind, rows, [c for one in sheets for c in one.unread()], allow_deletions
        )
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
    #: By row and column: the cells that were read, and those where figures of the fit belong.
    used: set[tuple[int, int]] = field(default_factory=set)
    figures: set[tuple[int, int]] = field(default_factory=set)

    def titled(self) -> tuple[str | None, list[Line]]:
        """The title, if it is one of ours, and the lines after it."""
        known = {keyword(title): title for title in _TITLES}
        for position, line in enumerate(self.lines[:_LINES_BEFORE_TITLE], 1):
            first = _first(line)
            if keyword(first) in known:
                return known[keyword(first)], self.lines[position:]
            if keyword(first).startswith(keyword(titles.FACTOR)):
                return f"{titles.FACTOR} {first.partition(':')[2].strip()}", self.lines[position:]
        for position, line in enumerate(self.lines):
            if title := _SIGNATURES.get(tuple(map(keyword, line.cells.values()))[:3]):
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
        has_grid = any(_grid_heading(_first(line)) for line in self.lines)
        sections = _grid_sections(self.lines)
        for position, (line, below) in enumerate(pairwise([*self.lines, Line(0, {})])):
            is_grid = has_grid and sections.get(position) in _NUMBERS
            columns = [n for n, cell in line.cells.items() if keyword(cell) in _NUMBERS]
            is_list = any(number_in(below.cells.get(n)) is not None for n in columns)
            if is_grid or is_list or _NUMBERS & set(_header(line)):
                raise ValueError(
                    f"{self._place(line)}: this looks like a factor's table, but its sheet has no "
                    f"title such as '{titles.FACTOR} age'. Restore the title; or, as no factor can "
                    "be added in the file, delete the sheet or change these headings"
                )

    def summary(self, lines: list[Line]) -> Iterator[Row]:
        columns = {
            keyword(titles.BASE_RATE): "relativity",
            keyword(titles.INTERCEPT): "coefficient",
        }
        for position, line in enumerate(lines, 1):
            label, place = keyword(_first(line)), self._place(line)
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
            elif label in titles.GENERAL:
                value = self._cell(line, min(line.cells) + 1)
                yield Row(SETTING, None, (Scope(level=label),), value=value, place=place)

    def tables(self, title: str, lines: list[Line]) -> Iterator[Row]:
        """Each table runs from its heading to the next."""
        sections = _grid_sections(lines)
        starts = [n for n, line in enumerate(lines) if _header(line) or n in sections]
        term = title.removeprefix(titles.FACTOR).strip() if title not in _TITLES else None
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            head, body = lines[start], lines[start + 1 : end]
            if (section := sections.get(start)) is None:
                yield from self._list(title, term, head, body)
            elif section in _NUMBERS:
                yield from self._grid(term, section, body)
            else:
                self._mark_exposure(body)

    def _list(self, title: str, term: Cell, head: Line, body: list[Line]) -> Iterator[Row]:
        columns = _header(head)
        if len(columns) < sum(keyword(cell) in _FIELDS for cell in head.cells.values()):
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
            kind = None if _NUMBERS & set(columns) else MEMBER
            if title == titles.SETTINGS:
                kind = SETTING
            elif title == titles.RULES and scope.feature is not None:
                kind = CONDITION
            numbers: dict[str, Cell] = {name: cells.get(name) for name in (*_NUMBERS, "value")}
            if kind == MEMBER and None not in (scope.level, scope.group):
                self._refuse_own_numbers(head, line)
            is_apart, last = head.number < last < line.number - 1, line.number
            own = cells.get("term", term)
            yield Row(kind, own, (scope,), place=place, is_apart=is_apart, **numbers)
            if None not in (cells.get(PREVIEW), scope.group):
                yield Row(SETTING, term, (Scope(level=PREVIEW),), value=cells[PREVIEW], place=place)

    def _grid(self, term: Cell, number: str, body: list[Line]) -> Iterator[Row]:
        top = _side_headings(body)
        across = [(line, _grid_heading(_first(line))) for line in body[:top]]
        if not across or not all(heading for _, heading in across):
            raise ValueError(f"sheet {self.name!r}: the grid has lost its headings; restore them")
        down = {n: key for n, cell in body[top].cells.items() if (key := _grid_heading(cell))}
        lines = body[top + 1 :]
        # A row or column with no number is a note.
        columns = sorted({n for line, _ in across for n in line.cells if n > min(line.cells)})
        columns = [n for n in columns if any(starts_as_number(x.cells.get(n)) for x in lines)]
        lines = [x for x in lines if any(starts_as_number(x.cells.get(n)) for n in columns)]
        tops = {n: _scope([(key, self._cell(line, n)) for line, key in across]) for n in columns}
        rows_apart, columns_apart = _after_gap([x.number for x in lines]), _after_gap(columns)
        for line in lines:
            side = _scope([(key, self._cell(line, column)) for column, key in down.items()])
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
        top = _side_headings(body)
        for position, (number, cells) in enumerate(body):
            if number - position > body[0].number:
                return
            for column in cells:
                is_heading = position < top or _grid_heading(body[top].cells.get(column))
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


def _first(line: Line) -> Cell:
    return next(iter(line.cells.values()))


def _after_gap(numbers: list[int]) -> set[int]:
    return {after for before, after in pairwise(numbers) if after > before + 1}


def _side_headings(grid: list[Line]) -> int:
    """The position of the line with the headings down, which follows those across."""
    features = [(_grid_heading(_first(line)) or [None])[0] for line in grid[:3]]
    return next((n for n, name in enumerate(features) if name not in (None, features[0])), 0)


def _header(line: Line) -> dict[str, int]:
    """The column of each field, if the line holds the headings of a list."""
    words = {column: keyword(cell) for column, cell in line.cells.items() if isinstance(cell, str)}
    columns = {_FIELDS[word]: column for column, word in words.items() if word in _FIELDS}
    is_table = _NUMBERS & set(columns) and set(KEYS) & set(columns)
    is_other = {"level", "group"} <= set(columns) or {"setting", "value"} <= set(words.values())
    # A rule or a member can have a feature and a level with the names of headings.
    is_entry = any(re.fullmatch(r"(group|rule) \d+", word) for word in words.values())
    is_across = _grid_heading(_first(line)) is not None
    return columns if (is_table or is_other) and not (is_entry or is_across) else {}


def _grid_sections(lines: list[Line]) -> dict[int, str]:
    """The word above each grid, by its position. It stands alone, or with a note beside it."""
    found = {}
    for position, line in enumerate(lines):
        if (word := keyword(_first(line))) in (*_NUMBERS, keyword(titles.EXPOSURE_GRID)):
            below = lines[position + 1 : position + 3]
            has_headings = len(below) == 2 and all(_grid_heading(_first(each)) for each in below)
            if len(line.cells) == 1 or has_headings:
                found[position] = word
    return found


def _grid_heading(cell: Cell) -> tuple[str, str] | None:
    """The feature and the key, from a heading such as "age: up to"."""
    found = _GRID_HEADING.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1].strip(), _FIELDS[keyword(found[2])]) if found else None


def _scope(cells: Sequence[tuple[Cell, Cell]]) -> Scope:
    return Scope(cells[0][0][0], **{key: cell for (_, key), cell in cells})
