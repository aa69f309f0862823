"""The CSV format: one long table, read in whatever dialect it was saved."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

from ratesmith._files import PathLike, write_text
from ratesmith.data.checks import listed
from ratesmith.data.labels import format_number, loose_key
from ratesmith.io.cells import Cell
from ratesmith.io.delimited import ROWS_TO_SEARCH, SEPARATORS, split_rows
from ratesmith.io.encodings import likeliest_pages
from ratesmith.tariff.core import BASE, Kind, Tariff
from ratesmith.tariff.formats.matching import levels_by_key
from ratesmith.tariff.formats.row_model import (
    CONDITION,
    KEYS,
    KINDS,
    MEMBER,
    SETTING,
    Row,
    Scope,
)
from ratesmith.tariff.formats.sheets import settings
from ratesmith.tariff.formats.sheets.cells import Label, as_written, keyword, quoted, read_label
from ratesmith.tariff.formats.sheets.notes import Figure, Unread
from ratesmith.tariff.formats.sheets.odds import ODDS_VERSION, as_shown, is_logit
from ratesmith.tariff.formats.sheets.reader import read_rows
from ratesmith.tariff.formats.sheets.rows import MAX_ROWS, NOTES, factors_by_title, rows_by_title

_FIRST = ("feature", *KEYS)
_SECOND = tuple(f"{name}_2" for name in _FIRST)
_NUMBERS = ("relativity", "coefficient")
# `kind` is last and never empty, so a row that is cut short, or shifted by a comma, shows it.
COLUMNS = ("term", *_FIRST, *_SECOND, *_NUMBERS, *NOTES, "value", "kind")
#: Stands before `relativity` in a logit tariff's file, and holds what that column would.
_ODDS_RATIO = "odds_ratio"

_MAX_CELLS = 2 * len(COLUMNS) * MAX_ROWS
# What R, pandas and databases write in an empty cell. A label that reads so is written in quotes.
_EMPTY = {"na", "n/a", "nan", "<na>", "null", "none", "\\n"}
_ROW_NUMBERS = re.compile(r"|x|index|unnamed:_0")
# R can take the byte-order mark for a part of the first heading.
_MANGLED_MARK = re.compile(r"^(ï\.\.|ï»¿|x\.u\.feff\.|x\.\.\.|\udcef\.\.)")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# Words that spreadsheets, pandas or R read as a date, a truth value or a missing value.
_NOT_TEXT = re.compile(
    rf"({_MONTHS})[a-z]*[-/., ]*\d.*|true|false|na|n/a|nan|null|none|inf|infinity", re.IGNORECASE
)


def write_csv(tariff: Tariff, path: PathLike) -> None:
    """See `Tariff.to_csv`."""
    # Zeros may be lost from a code such as "01", where that leaves no doubt about the level.
    doubtful = {
        level
        for names in [*(each.levels for each in tariff.features.values()), list(tariff.features)]
        for level in set(names) - set(levels_by_key(names).values())
    }
    shown, columns = as_shown(tariff), list(COLUMNS)
    priced = rows_by_title(shown)
    priced[BASE] += settings.loading_rows(shown)
    own = settings.history_rows(tariff) + settings.setting_rows(tariff)
    rows = chain(*priced.values(), own, settings.saved_copy_rows(tariff))
    if is_logit(tariff):
        columns.insert(columns.index("relativity"), _ODDS_RATIO)
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    for row in rows:
        cells = {name: getattr(row, name) for name in ("term", *_NUMBERS, "value", "kind")}
        if is_logit(tariff) and row.relativity is not None:
            cells |= {_ODDS_RATIO: cells.pop("relativity"), "coefficient": math.log(row.relativity)}
        for names, scope in zip((_FIRST, _SECOND), row.scopes, strict=False):
            cells.update(zip(names, scope.cells, strict=True))
        cells |= row.others
        writer.writerow({name: _text(cell, doubtful) for name, cell in cells.items()})
    write_text(path, text.getvalue(), "utf-8-sig")  # without the mark, Excel assumes a code page


def read_text(kind: type[Kind], text: str, allow_deletions: bool) -> Kind:
    """The tariff in a file that `to_csv` wrote."""
    return read_rows(kind, *_rows(text), allow_deletions)


def _text(cell: Cell, doubtful: set[str]) -> Cell:
    if isinstance(cell, Label):
        is_code = cell.isascii() and cell.isdigit() and len(cell) < 12 and cell not in doubtful
        is_word = cell[:1].isalpha() and not _NOT_TEXT.fullmatch(cell)
        return as_written(cell) if is_code or is_word else quoted(cell)
    return format_number(cell) if isinstance(cell, float) else cell


def check_size(content: bytes) -> None:
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_ROWS:
        raise ValueError(f"it has over {MAX_ROWS:,} rows, the limit; check the file")
    if max(map(content.count, SEPARATORS.encode())) > _MAX_CELLS:
        raise ValueError(f"it has over {_MAX_CELLS:,} cells, the limit; check the file")


def read_in_any_code_page(kind: type[Kind], content: bytes, allow_deletions: bool) -> Kind:
    """`read_text`, in the code page that spells most saved labels. Pages that tie must agree."""
    rows, _ = _rows(content.decode("ascii", "surrogateescape"))
    saved = settings.read_saved_copy(kind, rows)
    levels = [level for feature in saved.features.values() for level in feature.levels]
    names = [*saved.features, *factors_by_title(saved), saved.offset or "", *saved.loadings]
    known = set(map(loose_key, names + levels))
    cells = {
        cell.encode("ascii", "surrogateescape")
        for row in rows
        for scope in row.scopes
        for cell in (row.term, row.value, scope.feature, scope.level)
        if row.kind in KINDS
        and not settings.is_prose(row)
        and cell is not None
        and not cell.isascii()
    }
    best = likeliest_pages(cells, lambda text: loose_key(read_label(text.strip())) in known)
    remedy = "save it as 'CSV UTF-8', or name its code page, as in encoding='cp1252'"
    if any(len({cell.decode(page, "replace").strip() for page in best}) > 1 for cell in cells):
        raise ValueError(f"it is not UTF-8, and its new labels differ by code page; {remedy}")
    try:
        return read_text(kind, content.decode(best[0], "replace"), allow_deletions)
    except ValueError as error:
        fault = f"{error}. The file is not UTF-8; if a label looks wrong, {remedy}"
        raise ValueError(fault) from error


def _rows(text: str, columns: tuple[str, ...] = COLUMNS) -> tuple[list[Row], list[Unread]]:
    lines = io.StringIO(text, newline="")
    header_line, separator, header = _find_header(lines)
    if repeated := [name for name in columns if header.count(name) > 1]:
        raise ValueError(
            f"row {header_line}: the column {listed(repeated)} is there twice; delete one"
        )
    # pandas and R write row numbers in a first column with no name.
    skipped = {0} if _ROW_NUMBERS.fullmatch(header[0]) else set()
    skipped |= {n for n, name in enumerate(header) if name in columns and name not in NOTES}
    rows, unread = [], []
    for number, record in enumerate(split_rows(lines.read(), separator), header_line + 1):
        cells = [cell.strip() or None for cell in record]
        is_header = cells.count(None) <= header.count("") and _headings(record) == header
        if is_header or not any(cells):
            continue
        written = {k: cell for k, cell in zip(header, cells, strict=False) if k in columns}
        rows.append(_row(written, f"row {number}"))
        for n, (cell, name) in enumerate(zip_longest(cells, header)):
            if cell is not None and n not in skipped:
                figure = Figure(name) if name in NOTES else None
                unread.append(Unread(f"row {number}, column {name or n + 1!r}", cell, figure))
    # In version 1, such a column is a person's note.
    if _ODDS_RATIO in set(header) - set(columns) and settings.read_version(rows) >= ODDS_VERSION:
        return _rows(text, (*columns, _ODDS_RATIO))
    return rows, unread


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """A line at a time, since a title above the header may leave a quote open."""
    for number, line in enumerate(islice(lines, ROWS_TO_SEARCH), 1):
        for separator in SEPARATORS:
            header = _headings([*chain(*split_rows(line[:10_000], separator))])
            if {"term", "level", "kind"} <= set(header):
                return number, separator, header
    raise ValueError(
        "no row names the columns 'term', 'level' and 'kind'; restore the header, or check that "
        "to_csv wrote the file"
    )


def _headings(record: list[str]) -> list[str]:
    words = [keyword(cell.strip().strip('"')).replace(" ", "_") for cell in record]
    return [_MANGLED_MARK.sub("", word) for word in words]


def _row(written: dict[str, Cell], place: str) -> Row:
    cells = {name: cell for name, cell in written.items() if cell and cell.lower() not in _EMPTY}
    kind = keyword(cells.get("kind"))
    # Where nothing but a level can stand, NA is one that was typed without its quotes.
    for feature, level, *others in (_FIRST, _SECOND):
        is_alone = kind == "table" and not any(name in cells for name in others)
        takes_level = kind == MEMBER or (kind == CONDITION and "above" not in cells)
        if feature in cells and (is_alone or takes_level):
            cells[level] = written.get(level)
    numbers = {name: written[name] for name in (_ODDS_RATIO, *_NUMBERS) if written.get(name)}
    if len(numbers) == 1 and kind not in (MEMBER, CONDITION, SETTING):
        cells |= numbers  # a "nan" there is a wrong number
    if _ODDS_RATIO in cells and "relativity" in cells:
        raise ValueError(f"{place}: this row is priced by its odds ratio; clear its relativity")
    first, second = (Scope.of(cells, names) for names in (_FIRST, _SECOND))
    return Row(
        kind,
        cells.get("term"),
        (first,) if second == Scope() else (first, second),
        relativity=cells.get("relativity", cells.get(_ODDS_RATIO)),
        coefficient=cells.get("coefficient"),
        value=cells.get("value"),
        place=place,
    )
