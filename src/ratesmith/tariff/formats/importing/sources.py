"""Frames, CSV files and workbooks as sheets of cells, and which files are in our own formats."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._files import PathLike, loading, read_bytes
from ratesmith.data.checks import listed
from ratesmith.data.frames import as_frame
from ratesmith.exceptions import warn
from ratesmith.io.cells import PADDING, Cell, Sheet, as_shown, lines_of
from ratesmith.io.delimited import find_separator, split_rows
from ratesmith.io.encodings import WESTERN, decoded, is_garbled
from ratesmith.io.workbook import is_workbook, read_sheets
from ratesmith.tariff.core import Kind
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.importing.definitions import with_column
from ratesmith.tariff.formats.importing.headers import find_blocks
from ratesmith.tariff.formats.importing.options import Options
from ratesmith.tariff.formats.importing.reader import read_table
from ratesmith.tariff.formats.importing.selection import with_roles
from ratesmith.tariff.formats.sheets import csv_format, titles
from ratesmith.tariff.formats.sheets.cells import keyword
from ratesmith.tariff.formats.sheets.excel_reader import read_workbook
from ratesmith.tariff.formats.sheets.settings import SAVED_COPY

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
    sheets = [_frame_sheet(name, frame, options) for name, frame in frames.items()]
    if _is_ours(sheets):
        raise ValueError("the table was written by to_csv or to_excel; use from_csv or from_excel")
    return read_table(kind, sheets, options, "a frame")


def read_csv(
    kind: type[Kind], path: PathLike, encoding: str | None, allow_deletions: bool, options: Options
) -> Kind:
    """See `Tariff.from_csv`."""
    content = read_bytes(path)
    with loading(path):
        if is_workbook(content):
            raise ValueError("it is a workbook; use from_excel")
        csv_format.check_size(content)
        known = decoded(content, encoding)
        text = content.decode(WESTERN, "replace") if known is None else known
        if not _is_our_text(text):
            tariff = read_table(kind, [_csv_sheet(text, options)], options, repr(Path(path).name))
            return _with_spelling_checked(tariff) if known is None else tariff
        _refuse_options(options)
        if known is None:
            return csv_format.read_in_any_code_page(kind, content, allow_deletions)
        return csv_format.read_text(kind, text, allow_deletions)


def read_excel(kind: type[Kind], path: PathLike, allow_deletions: bool, options: Options) -> Kind:
    """See `Tariff.from_excel`."""
    content = read_bytes(path)
    with loading(path):
        if not _is_ours(sheets := read_sheets(content)):
            return read_table(kind, sheets, options, repr(Path(path).name))
        _refuse_options(options)
        return read_workbook(kind, sheets, allow_deletions)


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


def _frame_sheet(name: str | None, table: Any, options: Options) -> Sheet:
    if isinstance(table, pd.Series):
        table = table.to_frame("0" if table.name is None else str(table.name))
    frame = with_column(table) if isinstance(table, pd.DataFrame) else as_frame(table)
    index, headings = frame.index.tolist(), frame.columns.tolist()
    columns = [frame.iloc[:, n] for n in range(frame.shape[1])]
    if named := [each for each in frame.index.names if each is not None and each not in headings]:
        columns = [*(frame.index.get_level_values(each) for each in named), *columns]
        is_grid = len(named) == 1 and frame.columns.name is not None
        headings = [*([f"{named[0]} \\ {frame.columns.name}"] if is_grid else named), *headings]
    elif options.features and all(isinstance(term, str) for term in index):
        columns, headings = [frame.index, *columns], [None, *headings]
    # The numbers that pandas gives to columns with no heading, such as those under a title.
    if headings == list(range(len(headings))):
        headings = []
    headings = [None if re.fullmatch(r"Unnamed: \d+", str(x)) else x for x in headings]
    rows = zip(*(column.array for column in columns), strict=True)
    return Sheet(name, lines_of([headings, *rows], 0, _frame_cell), index)


def _frame_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return as_shown(value)
    if pd.isna(value) is True:
        return None
    if isinstance(value, np.floating | Decimal):
        return float(str(value))  # a float32's 1.6 is 1.6
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join('"' + str(level).replace('"', '""') + '"' for level in value)
    return value.item() if isinstance(value, np.integer | np.bool_) else value


def _csv_sheet(text: str, options: Options) -> Sheet:
    """Split by the separator under which a table starts soonest."""

    def unpadded(cell: str) -> Cell:
        return as_shown(cell.strip(PADDING))

    def sheet(records: list[list[str]]) -> Sheet:
        return Sheet(None, lines_of(map(_with_whole_bands, records), read=unpadded))

    def merit(records: list[list[str]]) -> float:
        blocks, _ = find_blocks(with_roles(sheet(records), options))
        return -blocks[0].head.number if blocks else -np.inf

    return sheet(split_rows(text, find_separator(text, merit)))


def _with_whole_bands(record: list[str]) -> list[str]:
    """Rejoins a band such as (25, 30] that was typed without quotes, and so split at its comma."""
    cells = record[:1]
    for cell in record[1:]:
        if _CLOSES_BAND.match(cell) and _OPENS_BAND.search(cells[-1]):
            cells[-1] += f", {cell}"
        else:
            cells.append(cell)
    return cells


def _with_spelling_checked(tariff: Kind) -> Kind:
    """Nothing in a file names its code page. It matters only if a name is beyond ASCII."""
    names = [x for feature in tariff.features.values() for x in (feature.name, *feature.levels)]
    if odd := [name for name in names if is_garbled(name)]:
        raise ValueError(f"it is not UTF-8, and {WESTERN} spells {listed(odd, 3)}; {_REMEDY}")
    if doubtful := [name for name in names if not name.isascii()]:
        warn(
            f"the file is not UTF-8, so it was read as {WESTERN}, which spells "
            f"{listed(doubtful, 3)}. To confirm that, pass encoding={WESTERN!r}; otherwise "
            f"{_REMEDY}"
        )
    return tariff
