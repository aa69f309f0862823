"""The sheets that hold a tariff's numbers, and where on them the calculator finds each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ratesmith._optional import import_optional
from ratesmith.data.labels import format_number
from ratesmith.io.cells import Cell, letter
from ratesmith.tariff.core import CALIBRATION, Tariff
from ratesmith.tariff.formats.row_model import MEMBER, Row, Scope
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import Label, as_written
from ratesmith.tariff.formats.sheets.odds import as_shown, is_logit
from ratesmith.tariff.formats.sheets.page import Page
from ratesmith.tariff.formats.sheets.settings import PREVIEW, previews
from ratesmith.tariff.formats.sheets.terms import BANDS_NOTE, rows_of
from ratesmith.terms import Term
from ratesmith.terms.axes import MISSING_LABEL

_NOTES = {"exposure": "Exposure", "actual": "Actual", "lower": "Lower 95%", "upper": "Upper 95%"}
# Below a table that ends its sheet, so that the calculator takes in rows that are typed there.
_SPARE_ROWS = 100
_INTERVALS = (
    "Intervals are given the table's structure: they do not allow for the choice of its factors, "
    "bands and groups."
)


@dataclass
class Areas:
    """References to a table. Each range runs from its heading to the blank cell after its last
    entry, so that it takes in a row or column that is inserted anywhere."""

    page: Page
    numbers: str
    #: For each feature of the term, the range of each key.
    keys: list[dict[str, str]]
    #: For each grouped feature: the heading of its levels, its levels, and their groups.
    members: dict[str, tuple[str, str, str]] = field(default_factory=dict)


def write_factor(book: Any, tariff: Tariff, term: Term | None, rows: Sequence[Row]) -> Areas:
    """The sheet of a table or a curve; without a term, that of the calibration."""
    is_pair = term is not None and term.is_pair
    write = _write_pair if is_pair else _write_list
    areas = write(book, tariff, term, [row for row in rows if row.kind != MEMBER])
    for feature in term.features if term else ():
        members = [r.scope for r in rows if r.kind == MEMBER and r.scope.feature == feature.name]
        if members:
            areas.members[feature.name] = _write_members(areas.page, members, is_pair)
    return areas


def write_rules(book: Any, tariff: Tariff, first: Term, rows: Sequence[Row]) -> Areas:
    """One sheet for all the rules, which share the note of the first."""
    keys, notes, column = ("feature", "level", "above", "up_to"), _notes_of(rows), rows[-1].column
    widths = [10, *(_width([row.scope for row in rows], key) for key in keys)]
    widths += [13] * (1 + len(notes))
    page = Page(book, "Rules", titles.RULES, widths, _explain(tariff, first, rows))
    numbers = _number_headings(number_heading(tariff, column), notes)
    page.keep_in_view(top := page.add([("Rule", "heading"), *map(_heading, keys), *numbers]))
    for position, row in enumerate(rows):
        is_first = position == 0 or rows[position - 1].term != row.term
        page.add(
            [(row.term, "section" if is_first else "remark")]
            + [(getattr(row.scope, key), _style(key)) for key in keys]
            + _number_cells(row, notes, column)
        )
    ranges = [page.area(top, n, page.row + _SPARE_ROWS) for n in range(1, len(keys) + 3)]
    return Areas(page, ranges[-1], [dict(zip(("term", *keys), ranges, strict=False))])


def number_heading(tariff: Tariff, column: str = "relativity") -> str:
    """What the numbers in a field of a factor's rows are called."""
    is_odds = is_logit(tariff) and column == "relativity"
    return titles.ODDS_RATIO if is_odds else titles.heading(column)


def _write_list(book: Any, tariff: Tariff, term: Term | None, rows: list[Row]) -> Areas:
    heading = number_heading(tariff, column := rows[0].column)
    if term is None and column == "relativity":
        heading = titles.CALIBRATED_ODDS if is_logit(tariff) else "Rate"
    scopes, notes = [row.scope for row in rows], _notes_of(rows)
    keys = scopes[0].given
    groups = previews(term) if term and keys == ("group",) else []
    widths = [_width(scopes, key) for key in keys]
    widths += [max(13, len(heading) + 2), *[13] * len(notes), 7]
    page = _new_page(book, rows, widths + [48] * bool(groups), _explain(tariff, term, rows))
    headings = [*map(_heading, keys), *_number_headings(heading, notes), ("", "heading")]
    if point := None if term is None else rows_of(term).point:
        headings[0] = (titles.heading(point), "number heading")
    top = page.add(headings + [_heading(PREVIEW)] * bool(groups))
    style = "coefficient" if term is None else column
    for position, row in enumerate(rows):
        cells = [(row.scope.level, "limit")] if point else _key_cells(row.scope, keys)
        cells += _number_cells(row, notes, style)
        cells.append(("base" if row.others["is_base"] else None, "mark"))
        page.add(cells + [(Label(text), "remark") for text in groups[position : position + 1]])
    bar = import_optional("openpyxl.formatting.rule").DataBarRule("num", 0, "max", None, "BDD0EE")
    exposure = letter(len(keys) + 2)
    page.sheet.conditional_formatting.add(f"{exposure}{top + 1}:{exposure}{page.row}", bar)
    if not groups:
        page.keep_in_view(top)
    bottom = page.row + (1 if groups else _SPARE_ROWS)
    *ranges, numbers = (page.area(top, n, bottom) for n in range(1, len(keys) + 2))
    return Areas(page, numbers, [dict(zip(keys, ranges, strict=True))])


def _write_pair(book: Any, tariff: Tariff, term: Any, rows: list[Row]) -> Areas:
    column = rows[0].column
    grid = np.arange(len(rows)).reshape(term.shape)
    down = int(term.shape[1] > term.shape[0])  # the longer side runs down the page
    lines = [[rows[cell] for cell in line] for line in (grid.T if down else grid)]
    sides = [line[0].scopes[down] for line in lines], [row.scopes[1 - down] for row in lines[0]]
    keys = [scopes[0].given for scopes in sides]
    names = [as_written(scopes[0].feature) for scopes in sides]
    left = len(keys[0])
    widths = [max(_width(sides[0], key), min(max(map(len, names)), 30) + 10) for key in keys[0]]
    widths += [_width(sides[1], keys[1][0])] * len(sides[1])
    page = _new_page(book, rows, widths, _explain(tariff, term))

    def write_grid(section: str, values: list[list[Cell]], style: str) -> int:
        page.add([(section, "section")])
        for position, key in enumerate(keys[1]):
            across = [(_key_cells(p, keys[1])[position][0], "number heading") for p in sides[1]]
            label = f"{names[1]}: {titles.heading(key).lower()}"
            page.add([*[None] * (left - 1), (label, "number heading"), *across])
        labels = [f"{names[0]}: {titles.heading(key).lower()}" for key in keys[0]]
        top = page.add([(label, _heading(k)[1]) for label, k in zip(labels, keys[0], strict=True)])
        for scope, line in zip(sides[0], values, strict=True):
            page.add(_key_cells(scope, keys[0]) + [(value, style) for value in line])
        return top

    numbers = [[getattr(row, column) for row in line] for line in lines]
    top = write_grid(number_heading(tariff, column), numbers, column)
    bottom, right = page.add(), left + len(sides[1]) + 1
    scale = import_optional("openpyxl.formatting.rule").ColorScaleRule(
        "min", None, "A9C8EE", "num", int(column == "relativity"), "FFFFFF", "max", None, "F4B6A6"
    )
    cells = f"{letter(left + 1)}{top + 1}:{letter(right - 1)}{bottom - 1}"
    page.sheet.conditional_formatting.add(cells, scale)
    write_grid(
        titles.EXPOSURE_GRID, [[r.others["exposure"] for r in line] for line in lines], "amount"
    )
    first = top - len(keys[1])
    ranges = [
        {key: page.area(top, n, bottom) for n, key in enumerate(keys[0], 1)},
        {key: page.area(n, left, n, right) for n, key in enumerate(keys[1], first)},
    ]
    return Areas(page, page.area(top, left, bottom, right), ranges[::-1] if down else ranges)


def _write_members(page: Page, members: list[Scope], is_pair: bool) -> tuple[str, str, str]:
    keys = ("feature", "level", "group")[not is_pair :]
    level = keys.index("level") + 1
    column = page.sheet.column_dimensions[letter(level)]
    column.width = max(column.width, _width(members, "level"))
    page.add()
    top = page.add([_heading(key) for key in keys])
    for scope in members:
        page.add([(getattr(scope, key), "text") for key in keys])
    bottom = page.row + (1 if is_pair else _SPARE_ROWS)
    levels, groups = (page.area(top, n, bottom) for n in (level, level + 1))
    return page.area(top, level), levels, groups


def _new_page(book: Any, rows: Sequence[Row], widths: Sequence[float], note: str) -> Page:
    return Page(book, rows[0].term, f"{titles.FACTOR} {as_written(rows[0].term)}", widths, note)


def _explain(tariff: Tariff, term: Term | None, listed: Sequence[Row] = ()) -> str:
    """The note above a table. `listed` has the rows whose figures the table shows."""
    multiplies = as_shown(tariff).is_multiplicative
    if term is None:
        total = "product" if multiplies else "sum"
        return f"The {CALIBRATION} replaces the {total} of the base and the factors. {BANDS_NOTE}"
    logarithm = f"log of the {number_heading(tariff).lower()}" if multiplies else None
    return " ".join([rows_of(term).note(logarithm)] + [_INTERVALS] * ("lower" in _notes_of(listed)))


def _key_cells(scope: Scope, keys: Sequence[str]) -> list[tuple[Cell, str]]:
    values = [MISSING_LABEL, None] if scope.is_missing else [getattr(scope, key) for key in keys]
    return [(value, _style(key)) for value, key in zip(values, keys, strict=False)]


def _notes_of(rows: Sequence[Row]) -> list[str]:
    return [note for note in _NOTES if any(note in row.others for row in rows)]


def _number_headings(heading: str, notes: list[str]) -> list[tuple[str, str]]:
    return [(name, "number heading") for name in (heading, *(_NOTES[note] for note in notes))]


def _number_cells(row: Row, notes: list[str], style: str) -> list[tuple[Cell, str]]:
    """A row's number, and the figures of the fit beside it."""
    interval = "figure" if style == "relativity" else "small figure"
    figures = [
        (row.others.get(n), interval if n in ("lower", "upper") else "amount") for n in notes
    ]
    return [(getattr(row, row.column), style), *figures]


def _style(key: str) -> str:
    return "limit" if key in ("above", "up_to") else "text"


def _heading(key: str) -> tuple[str, str]:
    is_number = key in ("above", "up_to")
    return titles.heading(key), "number heading" if is_number else "heading"


def _width(scopes: Sequence[Scope], key: str) -> int:
    cells = [getattr(scope, key) for scope in scopes]
    texts = [format_number(cell)[:16] if isinstance(cell, float) else cell or "" for cell in cells]
    return min(max(13, *(len(text) + 3 for text in texts)), 45)
