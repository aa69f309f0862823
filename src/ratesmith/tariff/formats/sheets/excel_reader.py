"""From a workbook's sheets to rows. Tables are found by their headings, wherever they stand."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ratesmith._files import PathLike, loading, read_bytes
from ratesmith.tariff.core import BASE
from ratesmith.tariff.formats.json_format import Kind
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import Cell, keyword
from ratesmith.tariff.formats.sheets.excel_cells import Line, Unusable, read_sheets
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


def read_excel(kind: type[Kind], path: PathLike, allow_deletions: bool) -> Kind:
    """See `Tariff.from_excel`."""
    content = read_bytes(path)
    with loading(path):
        sheets = [_Sheet(name, lines) for name, lines in read_sheets(content).items()]
        reading = read_rows(kind, list(_rows(sheets)), allow_deletions)
    return reading.accepted()


def _rows(sheets: Sequence["_Sheet"]) -> Iterator[Row]:
    seen: dict[str, str] = {}
    for sheet in sheets:
        title, lines = sheet.titled()
        if title in (titles.CALCULATOR, titles.WORKINGS):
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

    def titled(self) -> tuple[str | None, list[Line]]:
        """The title, if it is one of ours, and the lines after it."""
        known = {keyword(title): title for title in _TITLES}
        for position, line in enumerate(self.lines[:_LINES_BEFORE_TITLE], 1):
            first = _first(line)
            if keyword(first) in known:
                return known[keyword(first)], self.lines[position:]
            if keyword(first).startswith(keyword(titles.FACTOR)):
                return f"{titles.FACTOR} {first.partition(':')[2].strip()}", self.lines[position:]
        return None, []

    def refuse_tables(self) -> None:
        """A sheet of notes is passed over, but not one that a person may take for a factor."""
        for line in self.lines:
            is_grid = _grid_section(line) in _NUMBERS and any(
                _grid_heading(_first(each)) for each in self.lines
            )
            if is_grid or _NUMBERS & set(_header(line)):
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
        for line in lines:
            label, place = keyword(_first(line)), self._place(line)
            if label == keyword(titles.FACTOR_LIST):
                return
            if label in columns:
                if sum(not isinstance(cell, str) for cell in line.cells.values()) > 1:
                    raise ValueError(f"{place}: the {label} has several numbers; keep one")
                number = self._cell(line, min(line.cells) + 1)
                yield Row(BASE, BASE, place=place, **{columns[label]: number})
            elif label in titles.GENERAL:
                value = self._cell(line, min(line.cells) + 1)
                yield Row(SETTING, None, (Scope(level=label),), value=value, place=place)

    def tables(self, title: str, lines: list[Line]) -> Iterator[Row]:
        """Each table runs from its heading to the next."""
        starts = [n for n, line in enumerate(lines) if _header(line) or _grid_section(line)]
        term = title.removeprefix(titles.FACTOR).strip() if title not in _TITLES else None
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            head, body = lines[start], lines[start + 1 : end]
            if (section := _grid_section(head)) is None:
                yield from self._list(title, term, head, body)
            elif section in _NUMBERS:
                yield from self._grid(term, section, body)

    def _list(self, title: str, term: Cell, head: Line, body: list[Line]) -> Iterator[Row]:
        columns = _header(head)
        if len(columns) < sum(keyword(cell) in _FIELDS for cell in head.cells.values()):
            raise ValueError(
                f"{self._place(head)}: two headings mean the same; rename or delete one"
            )
        for line in body:
            cells = {field: self._cell(line, column) for field, column in columns.items()}
            if all(cell is None for cell in cells.values()):
                continue
            scope, place = Scope(*map(cells.get, ("feature", *KEYS))), self._place(line)
            kind = None if _NUMBERS & set(columns) else MEMBER
            if title == titles.SETTINGS:
                kind = SETTING
            elif title == titles.RULES and scope.feature is not None:
                kind = CONDITION
            numbers: dict[str, Cell] = {name: cells.get(name) for name in (*_NUMBERS, "value")}
            yield Row(kind, cells.get("term", term), (scope,), place=place, **numbers)
            if cells.get(PREVIEW) is not None:
                yield Row(SETTING, term, (Scope(level=PREVIEW),), value=cells[PREVIEW], place=place)

    def _grid(self, term: Cell, number: str, body: list[Line]) -> Iterator[Row]:
        # The headings across come first, then a line that holds only the headings down.
        is_down = (all(map(_grid_heading, line.cells.values())) for line in body[:3])
        top = next((position for position, found in enumerate(is_down) if found), 0)
        across = [(line, _grid_heading(_first(line))) for line in body[:top]]
        if not across or not all(heading for _, heading in across):
            raise ValueError(f"sheet {self.name!r}: the grid has lost its headings; restore them")
        down = {column: _grid_heading(cell) for column, cell in body[top].cells.items()}
        columns = {n for line, _ in across for n in line.cells if n > min(line.cells)}
        tops = {n: _scope([(key, self._cell(line, n)) for line, key in across]) for n in columns}
        for line in body[top + 1 :]:
            if not line.cells.keys() & (down.keys() | columns):
                continue
            side = _scope([(key, self._cell(line, column)) for column, key in down.items()])
            for column in sorted(columns):
                place = f"{self._place(line)}, column {letter(column)}"
                value = {number: self._cell(line, column)}
                yield Row(None, term, (side, tops[column]), place=place, **value)

    def _cell(self, line: Line, column: int) -> Cell:
        if isinstance(cell := line.cells.get(column), Unusable):
            raise ValueError(
                f"{self._place(line)}: the formula in column {letter(column)} {cell.fault}; type "
                "its value, or let Excel or LibreOffice calculate automatically and save the file"
            )
        return cell

    def _place(self, line: Line) -> str:
        return f"sheet {self.name!r}, row {line.number}"


def _first(line: Line) -> Cell:
    return next(iter(line.cells.values()))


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


def _grid_section(line: Line) -> str | None:
    word = keyword(_first(line))
    is_section = word in (*_NUMBERS, keyword(titles.EXPOSURE_GRID))
    return word if is_section and len(line.cells) == 1 else None


def _grid_heading(cell: Cell) -> tuple[str, str] | None:
    """The feature and the key, from a heading such as "age: up to"."""
    found = _GRID_HEADING.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1].strip(), _FIELDS[keyword(found[2])]) if found else None


def _scope(cells: Sequence[tuple[Cell, Cell]]) -> Scope:
    return Scope(cells[0][0][0], **{key: cell for (_, key), cell in cells})
