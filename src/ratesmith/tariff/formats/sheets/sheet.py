"""A worksheet as it is read: which of ours it is, and which of its cells went unread."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ratesmith.io.cells import Cell, Line, Unusable
from ratesmith.tariff.core import BASE
from ratesmith.tariff.formats.row_model import HISTORY, LOADING, SETTING, Row, Scope
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import Sheet, keyword, letter, starts_as_number
from ratesmith.tariff.formats.sheets.headings import NUMBERS, Headings, first, grid_line
from ratesmith.tariff.formats.sheets.notes import Figure, Unread
from ratesmith.tariff.formats.sheets.seals import as_sealed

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
    """Reads the summary, the history and the calculator, and records which cells were used."""

    headings: Headings = field(default_factory=Headings)
    used: set[tuple[int, int]] = field(default_factory=set)
    #: The cells where figures of the fit belong.
    figures: dict[tuple[int, int], Figure] = field(default_factory=dict)

    def titled(self) -> tuple[str | None, list[Line]]:
        """The title, if it is one of ours, and the lines after it."""
        known = {keyword(title): title for title in (*_SIGNATURES.values(), titles.WORKINGS)}
        for position, line in enumerate(self.lines[:_LINES_BEFORE_TITLE], 1):
            title = first(line)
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

    def calculator(self, lines: list[Line], formulas: Collection[tuple[str, int, int]]) -> None:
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
                or (self.name, line.number, n) in formulas
            )

    def summary(self, lines: list[Line]) -> Iterator[Row]:
        for position, line in enumerate(lines):
            if keyword(first(line)) == keyword(titles.FACTOR_LIST) and len(line.cells) > 1:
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
            column, label, place = min(line.cells), keyword(first(line)), self.place(line.number)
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
