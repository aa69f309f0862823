"""How the lines that head a workbook's lists and grids are known."""

import re
from itertools import islice

from ratesmith.io.cells import Cell, Line
from ratesmith.tariff.formats.row_model import KEYS
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import keyword
from ratesmith.tariff.formats.sheets.settings import PREVIEW

NUMBERS = {"relativity", "coefficient"}
_FIELDS = {
    **{keyword(name): name for name in ("term", "feature", *KEYS, *NUMBERS, "value", PREVIEW)},
    **{"rule": "term", "knot": "level", "power": "level", "setting": "level", "rate": "relativity"},
}
_GRID_HEADING = re.compile(r"(.+):\s*(level|group|above|up\s+to)", re.IGNORECASE)


class Headings:
    """The words of one version. In version 1, a column of odds ratios is a person's note."""

    def __init__(self, has_odds: bool = False) -> None:
        ratios = [keyword(titles.ODDS_RATIO), keyword(titles.CALIBRATED_ODDS)] * has_odds
        #: The field of a row that each heading stands for.
        self.fields = _FIELDS | dict.fromkeys(ratios, "relativity")
        #: The same, for the headings of a factor's numbers.
        self.numbers = {word: self.fields[word] for word in [*NUMBERS, *ratios[:1]]}
        labels = {titles.BASE_RATE: "relativity", titles.INTERCEPT: "coefficient"}
        labels |= {titles.BASE_ODDS: "relativity"} if has_odds else {}
        #: The same, for the labels of the base on the summary.
        self.bases = {keyword(label): name for label, name in labels.items()}

    def of_list(self, line: Line) -> dict[str, int]:
        """The column of each field, if the line holds the headings of a list."""
        words = {n: keyword(cell) for n, cell in line.cells.items() if isinstance(cell, str)}
        columns = {self.fields[word]: n for n, word in words.items() if word in self.fields}
        is_table = NUMBERS & set(columns) and set(KEYS) & set(columns)
        is_other = {"level", "group"} <= set(columns) or {"setting", "value"} <= set(words.values())
        # A rule or a member can have a feature and a level with the names of headings.
        is_entry = any(re.fullmatch(r"(group|rule) \d+", word) for word in words.values())
        is_across = grid_heading(line.first) is not None
        return columns if (is_table or is_other) and not (is_entry or is_across) else {}

    def read_in(self, head: Line, *, of_factor: bool) -> dict[str, int] | None:
        """`of_list`, less the notes that are headed like fields. None if two are alike."""
        words = {n: word for n, x in head.cells.items() if (word := keyword(x)) in self.fields}
        notes = {"value", "term", "rule", "setting"} if of_factor else set()
        if of_factor and {"above", "up to"} <= set(words.values()):
            notes |= {"level", "group", "knot", "power"}
        if set(self.numbers) & set(words.values()):
            notes.add("rate")
        kept = [(self.fields[word], n) for n, word in words.items() if word not in notes]
        return dict(kept) if len(dict(kept)) == len(kept) else None

    def of_grids(self, lines: list[Line]) -> dict[int, str]:
        """What each grid holds, by the position of its word, which may have a note beside it."""
        found, exposure = {}, keyword(titles.EXPOSURE_GRID)
        for position, line in enumerate(lines):
            if (word := keyword(line.first)) in (*self.numbers, exposure):
                below = lines[position + 1 : position + 3]
                has_headings = len(below) == 2 and all(map(grid_line, below))
                if len(line.cells) == 1 or has_headings:
                    found[position] = self.numbers.get(word, exposure)
        return found


def grid_line(line: Line) -> int:
    """The column of a line's first heading of a grid, or 0. A note may stand to the left of it."""
    return next((n for n, cell in islice(line.cells.items(), 3) if grid_heading(cell)), 0)


def side_headings(grid: list[Line]) -> int:
    """The position of the line with the headings down, which follows those across."""
    features = [(grid_heading(line.cells.get(grid_line(line))) or [None])[0] for line in grid[:3]]
    return next((n for n, name in enumerate(features) if name not in (None, features[0])), 0)


def grid_heading(cell: Cell) -> tuple[str, str] | None:
    """The feature and the key, from a heading such as "age: up to"."""
    found = _GRID_HEADING.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1].strip(), _FIELDS[keyword(found[2])]) if found else None
