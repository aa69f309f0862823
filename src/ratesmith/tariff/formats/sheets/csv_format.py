"""The CSV format: one long table, read in whatever dialect it was saved."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterator
from itertools import chain, islice

from ratesmith._files import PathLike, loading, read_bytes, write_text
from ratesmith.data.checks import listed
from ratesmith.data.labels import format_number
from ratesmith.tariff.core import TariffCore
from ratesmith.tariff.formats.json_format import Kind, to_document
from ratesmith.tariff.formats.matching import levels_by_key
from ratesmith.tariff.formats.sheets.cells import Cell, Label, as_written, keyword, quoted
from ratesmith.tariff.formats.sheets.reader import Reading, read_rows
from ratesmith.tariff.formats.sheets.rows import (
    KEYS,
    KINDS,
    MAX_ROWS,
    NOTES,
    Row,
    Scope,
    rows_by_title,
)
from ratesmith.tariff.formats.sheets.settings import saved_copy_rows, setting_rows

_FIRST = ("feature", *KEYS)
_SECOND = tuple(f"{name}_2" for name in _FIRST)
_NUMBERS = ("relativity", "coefficient")
# `kind` is last and never empty, so a row that is cut short, or shifted by a comma, shows it.
COLUMNS = ("term", *_FIRST, *_SECOND, *_NUMBERS, *NOTES, "value", "kind")

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 100
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    *("cp850", "cp437", "mac_roman"),
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# Words that spreadsheets, pandas or R read as a date, a truth value or a missing value.
_NOT_TEXT = re.compile(
    rf"({_MONTHS})[a-z]*[-/., ]*\d.*|true|false|na|n/a|nan|null|none|inf|infinity", re.IGNORECASE
)


def write_csv(tariff: TariffCore, path: PathLike) -> None:
    """See `Tariff.to_csv`."""
    # Zeros may be lost from a code such as "01", where that leaves no doubt about the level.
    doubtful = {
        level
        for names in [*(each.levels for each in tariff.features.values()), list(tariff.features)]
        for level in set(names) - set(levels_by_key(names).values())
    }
    rows = chain(*rows_by_title(tariff).values(), setting_rows(tariff), saved_copy_rows(tariff))
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS)
    writer.writeheader()
    for row in rows:
        cells = {name: getattr(row, name) for name in ("term", *_NUMBERS, "value", "kind")}
        for names, scope in zip((_FIRST, _SECOND), row.scopes, strict=False):
            cells.update(zip(names, vars(scope).values(), strict=True))
        writer.writerow({name: _text(cell, doubtful) for name, cell in (cells | row.notes).items()})
    write_text(path, text.getvalue(), "utf-8-sig")  # without the mark, Excel assumes a code page


def read_csv(kind: type[Kind], path: PathLike, encoding: str | None, allow_deletions: bool) -> Kind:
    """See `Tariff.from_csv`."""
    content = read_bytes(path)
    with loading(path):
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError("it is a workbook; use from_excel")
        text = _decoded(content, encoding)
        if text is None:
            reading = _read_in_any_code_page(kind, content, allow_deletions)
        else:
            reading = read_rows(kind, list(_rows(text)), allow_deletions)
    return reading.accepted()


def _text(cell: Cell, doubtful: set[str]) -> Cell:
    if isinstance(cell, Label):
        is_code = cell.isascii() and cell.isdigit() and len(cell) < 12 and cell not in doubtful
        is_word = cell[:1].isalpha() and not _NOT_TEXT.fullmatch(cell)
        return as_written(cell) if is_code or is_word else quoted(cell)
    return format_number(cell) if isinstance(cell, float) else cell


def _decoded(content: bytes, encoding: str | None) -> str | None:
    """The text, or None if it is in a code page that nothing names."""
    marked = json.detect_encoding(content)  # by the byte-order mark, or where the zeros fall
    try:
        return content.decode(codecs.lookup(encoding or marked).name)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known; use one such as 'cp1252'") from None
    except UnicodeError as error:
        if encoding is None and marked == "utf-8":
            return None
        raise ValueError(f"it is damaged, or not in {encoding or marked}: {error}") from error


def _read_in_any_code_page(kind: type[Kind], content: bytes, allow: bool) -> Reading[Kind]:
    """A wrong code page misspells the saved labels and fails. Those that pass must agree."""
    readings, errors = [], []
    for page in _CODE_PAGES:
        try:
            readings.append(read_rows(kind, list(_rows(content.decode(page, "replace"))), allow))
        except ValueError as error:
            errors.append(str(error))
    remedy = "save it as 'CSV UTF-8', or name its code page, as in encoding='cp1252'"
    if not readings:
        raise ValueError(f"{errors[0]}. The file is not UTF-8; if a label looks wrong, {remedy}")
    if any(to_document(each.tariff) != to_document(readings[0].tariff) for each in readings):
        raise ValueError(f"it is not UTF-8, and its new labels differ by code page; {remedy}")
    return readings[0]


def _rows(text: str) -> Iterator[Row]:
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline="")
    header_line, delimiter, header = _find_header(lines)
    if repeated := [name for name in COLUMNS if header.count(name) > 1]:
        raise ValueError(
            f"row {header_line}: the column {listed(repeated)} is there twice; delete one"
        )
    records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = header_line
    try:
        for number, record in enumerate(records, header_line + 1):
            if number > MAX_ROWS:
                raise ValueError(f"it has over {MAX_ROWS:,} rows, the limit; check the file")
            cells = [cell.strip() or None for cell in record]
            if any(cells) and _headings(record) != header:
                yield _row(dict(zip(header, cells, strict=False)), f"row {number}")
    except csv.Error as error:
        raise ValueError(f"row {number + 1}: {error}; check its quotes") from error


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(islice(lines, _LINES_BEFORE_HEADER), 1):
        for delimiter in _DELIMITERS:
            header = _headings(next(csv.reader([line[:10_000]], delimiter=delimiter), []))
            if {"term", "level", "kind"} <= set(header):
                return number, delimiter, header
    raise ValueError(
        "no row names the columns 'term', 'level' and 'kind'; restore the header, or check that "
        "to_csv wrote the file"
    )


def _headings(record: list[str]) -> list[str]:
    return [keyword(cell.strip().strip('"')).replace(" ", "_") for cell in record]


def _row(cells: dict[str, Cell], place: str) -> Row:
    first, second = (Scope(*map(cells.get, names)) for names in (_FIRST, _SECOND))
    row = Row(
        keyword(cells.get("kind")),
        cells.get("term"),
        (first,) if second == Scope() else (first, second),
        relativity=cells.get("relativity"),
        coefficient=cells.get("coefficient"),
        value=cells.get("value"),
        place=place,
    )
    if row.kind not in KINDS:
        row.refuse(
            f"the kind is {row.kind!r:.30}, so the row is cut short, or a stray separator (such as "
            "a decimal comma) has shifted it, or it is a note; correct or delete it"
        )
    return row
