"""Frames, CSV files and workbooks as sheets of cells, and which files are in our own formats."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ratesmith._files import PathLike, loading, read_bytes
from ratesmith.data.checks import listed
from ratesmith.data.frames import as_frame
from ratesmith.exceptions import warn
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.importing.definitions import with_column
from ratesmith.tariff.formats.importing.entries import Sheet
from ratesmith.tariff.formats.importing.headers import find_blocks
from ratesmith.tariff.formats.importing.reader import Options, read_table
from ratesmith.tariff.formats.json_format import Kind
from ratesmith.tariff.formats.sheets import csv_format, excel_reader, titles
from ratesmith.tariff.formats.sheets.cells import Cell, keyword
from ratesmith.tariff.formats.sheets.excel_cells import Line, read_sheets
from ratesmith.tariff.formats.sheets.settings import SAVED_COPY

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

#: Cells that only our own files have, alone or together in a row. Damage leaves some of them.
_SIGNS = [
    {keyword(cell) for cell in cells}
    for cells in (
        [json_format.FORMAT],
        [f"{SAVED_COPY} 1"],
        [titles.WORKINGS],
        ["up_to_2"],
        ["above_2"],
        ["term", "kind", "up_to"],
        ["above", "up_to", "exposure", "actual"],
        ["setting", "term", "feature"],
        ["factor", "shape", "parameters"],
        ["feature", "value", "priced as"],
    )
]
#: These headings show the same under the title of a factor's sheet.
_FIGURES = {"exposure", "actual"}
_OPENS_BAND = re.compile(r"[(\[] ?-?(\d[\d.]*|inf) ?$", re.IGNORECASE)
_CLOSES_BAND = re.compile(r"[+-]?(\d[\d.]*|inf) ?[)\]]", re.IGNORECASE)
_CODE_PAGE = "cp1252"
_REMEDY = "save it as 'CSV UTF-8', or name its code page, as in encoding='cp1250'"


class OwnSettingsError(ValueError):
    """Options for a typed table were given with a file that ratesmith wrote."""


def read_frame(kind: type[Kind], table: Any, options: Options) -> Kind:
    """See `Tariff.from_frame`."""
    if isinstance(table, str | Path):
        raise TypeError(
            f"table={table!r:.60} is not a frame; for a file, use from_csv or from_excel"
        )
    is_book = isinstance(table, Mapping) and all(hasattr(x, "columns") for x in table.values())
    frames = {str(name): frame for name, frame in table.items()} if is_book else {None: table}
    sheets = [_frame_sheet(name, frame) for name, frame in frames.items()]
    if _is_ours(sheets):
        raise ValueError("the table was written by to_csv or to_excel; use from_csv or from_excel")
    return read_table(kind, sheets, options, "a frame")


def read_csv(
    kind: type[Kind], path: PathLike, encoding: str | None, allow_deletions: bool, options: Options
) -> Kind:
    """See `Tariff.from_csv`."""
    content = read_bytes(path)
    with loading(path):
        csv_format.check_size(content)
        is_workbook = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        known = "" if is_workbook else csv_format.decoded(content, encoding)
        text = content.decode(_CODE_PAGE, "replace") if known is None else known
        if not (is_workbook or _is_our_text(text)):
            tariff = read_table(kind, [_csv_sheet(text)], options, repr(Path(path).name))
            if known is None:
                _check_spelling(tariff)
            return tariff
        _refuse_options(options)
    return csv_format.read_csv(kind, path, encoding, allow_deletions)


def read_excel(kind: type[Kind], path: PathLike, allow_deletions: bool, options: Options) -> Kind:
    """See `Tariff.from_excel`."""
    if options == Options():
        try:
            return excel_reader.read_excel(kind, path, allow_deletions)
        except ValueError:
            if _is_ours(sheets := _worksheets(path)):
                raise
    else:
        sheets = _worksheets(path)
    with loading(path):
        if _is_ours(sheets):
            _refuse_options(options)
        return read_table(kind, sheets, options, repr(Path(path).name))


def _worksheets(path: PathLike) -> list[Sheet]:
    content = read_bytes(path)
    with loading(path):
        return [Sheet(name, lines) for name, lines in read_sheets(content).items()]


def _refuse_options(options: Options) -> None:
    if given := [name for name, value in vars(options).items() if value != getattr(Options, name)]:
        raise OwnSettingsError(
            f"ratesmith wrote it, so it has its own settings; drop {listed(given)}"
        )


def _is_ours(sheets: Iterable[Sheet]) -> bool:
    for sheet in sheets:
        rows = [line.cells.values() for line in sheet.lines]
        is_page = any(
            keyword(x).startswith(keyword(titles.FACTOR)) for row in rows[:1] for x in row
        )
        if any(_has_sign(row, [*_SIGNS, _FIGURES] if is_page else _SIGNS) for row in rows):
            return True
    return False


def _is_our_text(text: str) -> bool:
    """By its first and last lines, which need not parse."""
    lines = [*text[:100_000].splitlines()[:200], *text[-100_000:].splitlines()]
    has_sign = any(_has_sign(re.split(r'[,;\t|"]', line), _SIGNS) for line in lines)
    return has_sign or re.search(rf"{json_format.FORMAT}|{SAVED_COPY} \d", text) is not None


def _has_sign(cells: Iterable[Cell], signs: list[set[str]]) -> bool:
    found = {keyword(cell) for cell in cells if isinstance(cell, str)}
    return any(sign <= found for sign in signs)


def _frame_sheet(name: str | None, table: Any) -> Sheet:
    frame = with_column(table) if isinstance(table, pd.DataFrame) else as_frame(table)
    index, headings = frame.index.tolist(), frame.columns.tolist()
    columns = [frame.iloc[:, n] for n in range(frame.shape[1])]
    if named := [each for each in frame.index.names if each is not None and each not in headings]:
        columns = [*(frame.index.get_level_values(each) for each in named), *columns]
        is_grid = len(named) == 1 and frame.columns.name is not None
        headings = [*([f"{named[0]} \\ {frame.columns.name}"] if is_grid else named), *headings]
    # The numbers that pandas gives to columns with no heading, such as those under a title.
    if headings == list(range(len(headings))):
        headings = []
    headings = [None if re.fullmatch(r"Unnamed: \d+", str(x)) else x for x in headings]
    rows = zip(*(column.array for column in columns), strict=True)
    return Sheet(name, _lines([headings, *rows], 0, _frame_cell), index)


def _frame_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return _text_cell(value)
    if pd.isna(value) is True:
        return None
    if isinstance(value, np.floating | Decimal):
        return float(str(value))  # a float32's 1.6 is 1.6
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join('"' + str(level).replace('"', '""') + '"' for level in value)
    return value.item() if isinstance(value, np.integer | np.bool_) else value


def _text_cell(text: str) -> Cell:
    return text.strip() or None


def _lines(rows: Iterable[Sequence[Any]], first: int, read: Callable[[Any], Cell]) -> list[Line]:
    lines = (
        Line(
            number, {n: cell for n, value in enumerate(row, 1) if (cell := read(value)) is not None}
        )
        for number, row in enumerate(rows, first)
    )
    return [line for line in lines if line.cells]


def _csv_sheet(text: str) -> Sheet:
    """Split by the separator that shows the first table."""
    text = text.lstrip("\ufeff").rstrip("\x1a")

    def sheet(delimiter: str, n_rows: int | None = None) -> Sheet:
        lines = io.StringIO(text, newline="")
        records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            return Sheet(
                None, _lines(map(_with_whole_bands, islice(records, n_rows)), 1, _text_cell)
            )
        except csv.Error as error:
            raise ValueError(f"row {records.line_num}: {error}; check its quotes") from error

    def first_table(delimiter: str) -> float:
        blocks, _ = find_blocks(sheet(delimiter, csv_format.LINES_BEFORE_HEADER))
        return blocks[0].head.number if blocks else np.inf

    # A definition, or a list of postcodes, can be longer than the module allows a cell to be.
    limit = csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    try:
        return sheet(min(csv_format.DELIMITERS, key=first_table))
    finally:
        csv.field_size_limit(limit)


def _with_whole_bands(record: list[str]) -> list[str]:
    """Rejoins a band such as (25, 30] that was typed without quotes, and so split at its comma."""
    cells = record[:1]
    for cell in record[1:]:
        if _CLOSES_BAND.match(cell) and _OPENS_BAND.search(cells[-1]):
            cells[-1] += f", {cell}"
        else:
            cells.append(cell)
    return cells


def _check_spelling(tariff: Tariff) -> None:
    """Nothing in a file names its code page. It matters only if a name is beyond ASCII."""
    names = [x for feature in tariff.features.values() for x in (feature.name, *feature.levels)]
    if not (doubtful := [name for name in names if not name.isascii()]):
        return
    # Western languages have few accents in a row, and no signs such as a superscript in a word.
    # UTF-8 with one stray byte shows as pairs that start with a capital A with a tilde.
    if odd := [
        x for x in doubtful if re.search(r"[^\0-\x7f]{3}|\xc3[^\0-\x7f]|[\ufffd\u0192\xa1-\xbf]", x)
    ]:
        raise ValueError(f"it is not UTF-8, and {_CODE_PAGE} spells {listed(odd, 3)}; {_REMEDY}")
    warn(
        f"the file is not UTF-8, so it was read as {_CODE_PAGE}, which spells "
        f"{listed(doubtful, 3)}. To confirm that, pass encoding={_CODE_PAGE!r}; otherwise "
        f"{_REMEDY}"
    )
