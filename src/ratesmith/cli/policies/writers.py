"""A copy of a file of policies with new columns, written a chunk at a time."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ratesmith._files import replacing
from ratesmith._optional import import_optional
from ratesmith.cli.console import counted, note
from ratesmith.cli.policies.columns import Columns, native
from ratesmith.cli.policies.sources import CsvStyle
from ratesmith.data.checks import listed, unique_names
from ratesmith.data.labels import label_of
from ratesmith.io.cells import MAX_CELL_LENGTH, Cell, Formatted, Unusable, as_stored
from ratesmith.io.numbers import read_number

#: Takes a chunk, and the values of each new column.
Write: TypeAlias = Callable[[pd.DataFrame, list[Any]], None]

_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx")
_SHEET_ROWS = 1_048_576
# A sign alone, as in "-" or "+44 20 7946", starts nothing that can run.
_FORMULA = re.compile(r"\s*([=@].|[+-].*([^\W\d]|[(+*/^&|!=]))", re.DOTALL)
_MAY_HOLD_FORMULA = re.compile(r"\0\s*([=@+]|-(?![\d.,]*\0))")
_BELOW_A_MILLISECOND = re.compile(r"\.\d{3}0*[1-9]")
_NOT_IN_XML = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_destination(path: Path, inputs: list[Path]) -> None:
    """Refuse, before any work, a file that cannot or should not be written."""
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        raise ValueError(f"--out is {str(path)!r}; name a file that ends in {listed(_SUFFIXES)}")
    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"--out would replace {str(path)!r}, which is an input; name another file")
    if any(one.resolve() in path.resolve().parents for one in inputs):
        raise ValueError("--out is among the parts that are read; name a file outside their folder")


@contextmanager
def copying(columns: Columns, path: Path, added: list[str], verbatim: bool) -> Iterator[Write]:
    """Writes in the format of the suffix. `path` is replaced only if all goes well."""
    if taken := [name for name in added if columns.file.has(name)]:
        raise ValueError(f"the file has a column {listed(taken)} already; rename one of the two")
    suffix = path.suffix.lower()
    with replacing(path) as temporary:
        if suffix == ".parquet":
            writer = _parquet(columns, temporary, added)
        elif suffix == ".xlsx":
            writer = _workbook(columns, temporary, added)
        else:
            writer = _csv(columns, temporary, added, verbatim)
        with writer as write:
            yield write


@contextmanager
def _csv(columns: Columns, path: Path, added: list[str], verbatim: bool) -> Iterator[Write]:
    """In the encoding, separator and decimal mark of the input, if that was CSV too."""
    file = columns.file
    style = file.style or CsvStyle()
    separator = "\t" if path.suffix.lower() == ".tsv" else style.separator
    mark = columns.marks.for_writing() if file.style else "."
    n_marked = 0

    def as_text(cells: list[Cell]) -> list[str]:
        nonlocal n_marked
        texts = cells if file.style else list(map(_text, cells))
        if verbatim or not _MAY_HOLD_FORMULA.search("\0".join(["", *texts, ""])):
            return texts
        is_formula = [
            isinstance(cell, str) and bool(_FORMULA.match(cell)) and read_number(cell) is None
            for cell in cells
        ]
        n_marked += sum(is_formula)
        return ["'" * marked + text for text, marked in zip(texts, is_formula, strict=True)]

    def write(chunk: pd.DataFrame, values: list[Any]) -> None:
        old = [as_text(_cells(columns, chunk[position])) for position in chunk]
        new = [[repr(number).replace(".", mark) for number in one.tolist()] for one in values]
        rows.writerows(zip(*old, *new, strict=True))

    with path.open("w", encoding=style.encoding, newline="") as stream:
        rows = csv.writer(stream, delimiter=separator)
        rows.writerow(as_text([*file.header, *added]))
        yield write
    if n_marked:
        note(
            f"put an apostrophe before {counted(n_marked, 'cell')} that a spreadsheet would run as "
            "a formula; --verbatim does not, and .xlsx and .parquet need none"
        )


@contextmanager
def _workbook(columns: Columns, path: Path, added: list[str]) -> Iterator[Write]:
    file, openpyxl = columns.file, import_optional("openpyxl")
    if file.n_rows >= _SHEET_ROWS:
        raise ValueError(f"a sheet cannot hold {file.n_rows:,} policies; write .csv or .parquet")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Policies")

    def as_cell(value: Cell) -> Any:
        if value is None or value == "" or _fits_a_sheet(value):
            return None if value == "" else value
        text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", _text(value))
        if len(text) > MAX_CELL_LENGTH:
            raise ValueError(f"{text[:40]!r}... is too long for a sheet; write .csv or .parquet")
        cell = openpyxl.cell.WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
        return cell

    def write(chunk: pd.DataFrame, values: list[Any]) -> None:
        old = [_cells(columns, chunk[position]) for position in chunk]
        for row in zip(*old, *(one.tolist() for one in values), strict=True):
            sheet.append(list(map(as_cell, row)))

    try:
        sheet.append(list(map(as_cell, [*file.header, *added])))
        yield write
    except BaseException:
        sheet.close()
        raise
    book.save(path)


@contextmanager
def _parquet(columns: Columns, path: Path, added: list[str]) -> Iterator[Write]:
    file = columns.file
    arrow, parquet = (import_optional(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
    schema = file.schema
    if schema is None:
        names = unique_names(map(_text, file.header))
        schema = arrow.schema(zip(names, _arrow_types(columns, arrow), strict=True))
    for name in added:
        schema = schema.append(arrow.field(name, arrow.float64()))

    def as_array(column: pd.Series, kind: Any) -> Any:
        if file.schema is not None:
            return column.array.__arrow_array__()
        cells = _cells(columns, column)
        is_text = kind == arrow.string()
        return arrow.array([_text(cell) or None for cell in cells] if is_text else cells, kind)

    def write(chunk: pd.DataFrame, values: list[Any]) -> None:
        old = [as_array(chunk[position], schema.types[position]) for position in chunk]
        writer.write_table(arrow.table([*old, *values], schema=schema))

    with parquet.ParquetWriter(path, schema) as writer:
        yield write


def _arrow_types(columns: Columns, arrow: Any) -> list[Any]:
    """Text, unless all the cells of a sheet's column are of another kind."""
    kinds: list[set[type]] = [set() for _ in columns.file.header]
    for chunk in columns.file.chunks() if columns.file.style is None else ():
        for position, found in enumerate(kinds):
            found.update(type(as_stored(cell)) for cell in chunk[position].dropna())
    types = {
        frozenset({int}): arrow.int64(),
        frozenset({float}): arrow.float64(),
        frozenset({int, float}): arrow.float64(),
        frozenset({bool}): arrow.bool_(),
        frozenset({datetime}): arrow.timestamp("us"),
    }
    return [types.get(frozenset(found), arrow.string()) for found in kinds]


def _cells(columns: Columns, column: pd.Series) -> list[Cell]:
    if columns.file.style:
        return column.tolist()
    if columns.file.schema is None:
        kinds = set(map(type, cells := column.tolist()))
        if Unusable in kinds:
            columns.labels(column)  # raises, with the cell's place
        return list(map(as_stored, cells)) if Formatted in kinds else cells
    if column.dtype.kind == "f":  # by its text, or a float32 of 1.6 would gain digits
        return [None if math.isnan(x) else float(str(x)) for x in native(column).to_numpy()]
    array = column.array.__arrow_array__()
    if getattr(array.type, "extension_name", "").startswith("pandas."):  # a period or an interval
        return [None if pd.isna(cell) else str(cell) for cell in array.to_pandas()]
    if array.type == "time64[ns]":  # Python's times end at the microsecond
        array = array.cast("string")
    try:
        return array.to_pylist()
    except (OverflowError, ValueError):
        return list(map(_with_dates_as_text, array))


def _with_dates_as_text(scalar: Any) -> Any:
    """An Arrow value in which any date that Python lacks, as after the year 9999, is text."""
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):
        if str(scalar.type).startswith("struct"):
            return {name: _with_dates_as_text(one) for name, one in scalar.items()}
        if scalar.type.num_fields:
            return list(map(_with_dates_as_text, scalar.values))
        return scalar.cast("string").as_py()


def _text(cell: Cell) -> str:
    if type(cell) in (str, int):  # the commonest cells, and far quicker so
        return str(cell)
    if isinstance(cell, datetime) and str(cell).endswith(" 00:00:00"):
        return cell.date().isoformat()
    if isinstance(cell, Decimal):  # with all its places, and no exponent
        return f"{cell:f}"
    return "" if cell is None else cell.hex() if isinstance(cell, bytes) else label_of(cell)


def _fits_a_sheet(value: Cell) -> bool:
    """A sheet's numbers have 15 digits. Its times start in 1900, in milliseconds, with no zone."""
    if isinstance(value, int | Decimal):
        return len(f"{Decimal(value):f}".replace(".", "").strip("-0")) <= 15
    if isinstance(value, float):
        return math.isfinite(value)
    if not isinstance(value, date | time | timedelta) or getattr(value, "tzinfo", None):
        return False
    return getattr(value, "year", 1900) >= 1900 and not _BELOW_A_MILLISECOND.search(str(value))
