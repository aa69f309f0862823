"""The cells of an .xlsx workbook, with formulas as their stored results.

`Workbook.records` goes through a sheet of any size a row at a time. `read_sheets` takes all of a
small workbook at once.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, cached_property
from itertools import islice, repeat
from typing import IO, Any

from ratesmith._files import MAX_FILE_BYTES
from ratesmith._optional import import_optional
from ratesmith.exceptions import warn
from ratesmith.io.cells import Cell, Formatted, Record, Sheet, Unusable, lines_of, with_format
from ratesmith.io.numbers import read_number

#: How files start: .xlsx, and .xls or an .xlsx with a password.
XLSX_START, XLS_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_CELLS = 5_000_000
NO_RESULT = Unusable("has no stored result")
OUT_OF_DATE = Unusable("may be out of date, as calculation is set to manual")

_CELL_AND_ROW_TAGS = (b"<c ", b"<c>", b"<c/", b"<row")
_FORMULA_TAG = re.compile(rb"f(?<=[<:]f)[\s/>]")  # the rare letter comes first, for speed
_MERGED_TAG = re.compile(rb"mergeCell ref=\"([A-Z]+)(\d+):[A-Z]+(\d+)\"")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F)_", re.IGNORECASE)
_BLOCK, _LONGEST_TAG = 1 << 20, 100


def is_workbook(start: bytes) -> bool:
    """By a file's first bytes."""
    return start.startswith((XLSX_START, XLS_START))


class Workbook:
    """The worksheets in `stream`, hidden or not. `stack` closes them."""

    def __init__(self, stream: IO[bytes], stack: ExitStack) -> None:
        self._openpyxl, self._stream, self._stack = import_optional("openpyxl"), stream, stack
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about looks that it cannot keep
        self._inspect = cache(self._scan)
        _refuse_strict(stream)
        with _naming_damage():
            reader = self._load(data_only=True)
            self._results, self._archive = reader.wb, reader.archive
            #: By a sheet's name, the member of the archive that holds its XML.
            self._parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        self.names: list[str] = [sheet.title for sheet in self._results.worksheets]

    def first_rows(self, name: str, count: int) -> list[tuple[Cell, ...]]:
        """A quick look at a sheet's stored values."""
        with _naming_damage():
            return list(islice(self._results[name].values, count))

    def may_be_out_of_date(self, name: str) -> bool:
        """Whether a sheet has formulas that are calculated only on request."""
        is_manual = getattr(self._results.calculation, "calcMode", None) == "manual"
        return is_manual and self._inspect(name)[0]

    def rows(self, name: str) -> Iterator[tuple[list[Cell], list[int]]]:
        """Each row's cells, and the positions of those that are the results of formulas."""
        has_formulas, _ = self._inspect(name)
        with _naming_damage():
            as_typed: Any = self._formulas[name].values if has_formulas else repeat(())
            for row, typed in zip(self._results[name].rows, as_typed, strict=False):
                cells = list(map(_value, row))
                formulas = [n for n, text in enumerate(typed) if text != row[n].value]
                for n in formulas:
                    if cells[n] is None and row[n].data_type != "str":  # that is the result ""
                        cells[n] = NO_RESULT
                yield cells, formulas

    def records(self, name: str) -> Iterator[Record]:
        """The numbered rows of a sheet, in which a merged cell holds for each of its rows."""
        _, merged = self._inspect(name)
        spanning: dict[int, tuple[int, Cell]] = {}
        for number, (cells, _) in enumerate(self.rows(name), 1):
            spanning = {n: span for n, span in spanning.items() if span[0] >= number}
            for column, (_, value) in spanning.items():
                cells += [None] * (column + 1 - len(cells))
                cells[column] = value
            for column, last in merged.get(number, {}).items():
                spanning[column] = last, cells[column] if column < len(cells) else None
            yield number, cells

    @cached_property
    def _formulas(self) -> Any:
        """openpyxl gives a formula or its result, so it takes a second reading to have both."""
        return self._load(data_only=False).wb

    def _load(self, data_only: bool) -> Any:
        """What `load_workbook` does, but keeping the reader, which knows the archive."""
        reader = self._openpyxl.reader.excel.ExcelReader(
            self._stream, read_only=True, data_only=data_only, keep_links=False
        )
        reader.read()
        for sheet in self._stack.enter_context(closing(reader.wb)).worksheets:
            sheet.reset_dimensions()  # the stated size may be wrong, and would hide rows
        return reader

    def _scan(self, name: str) -> tuple[bool, dict[int, dict[int, int]]]:
        """Whether a sheet has formulas; and by first row and column, the last row of merged cells.

        openpyxl tells neither unless it holds the whole sheet in memory.
        """
        column_number = self._openpyxl.utils.column_index_from_string
        merged: dict[int, dict[int, int]] = {}
        has_formulas, text = False, b""
        with _naming_damage(), self._archive.open(self._parts[name]) as xml:
            while block := xml.read(_BLOCK):
                text = text[-_LONGEST_TAG:] + block
                has_formulas = has_formulas or bool(_FORMULA_TAG.search(text))
                for column, first, last in _MERGED_TAG.findall(text):
                    position = column_number(column.decode()) - 1
                    merged.setdefault(int(first), {})[position] = int(last)
        return has_formulas, merged


def read_sheets(content: bytes) -> list[Sheet]:
    """Every sheet, as it is shown."""
    import_optional("openpyxl")
    if not content.startswith(b"PK"):
        raise ValueError(
            "it is not an .xlsx workbook; save it as one, without a password, or use from_csv"
        )
    _check_size(content)
    sheets, n_cells, rescaled = [], 0, []
    with ExitStack() as stack:
        book = Workbook(io.BytesIO(content), stack)
        for name in book.names:
            lines, formulas, is_stale = [], set(), book.may_be_out_of_date(name)
            for number, (cells, calculated) in enumerate(book.rows(name), 1):
                _check_cells(n_cells := n_cells + len(cells) + 1)  # with the gaps between cells
                for n in calculated:
                    cells[n] = OUT_OF_DATE if is_stale else cells[n]
                    formulas.add((number, n + 1))
                lines += lines_of([cells], number)
                rescaled += [
                    (name, number, n, x) for n, x in enumerate(cells, 1) if _is_rescaled(x)
                ]
            sheets.append(Sheet(name, lines, formulas=formulas))
    for name, number, column, cell in rescaled[:1]:
        warn(
            f"{Sheet(name, []).place(number, column)} holds {cell.value}, but its format shows "
            f"{cell.shown}. Every cell is read as it is shown; if that is wrong, clear the format"
        )
    return sheets


def _is_rescaled(cell: Cell) -> bool:
    """Whether a format shows another number, with no sign such as % to say so."""
    number = read_number(cell.shown) if isinstance(cell, Formatted) else None
    return number is not None and "%" not in number.symbol and abs(number.value) != abs(cell.value)


def _refuse_strict(stream: IO[bytes]) -> None:
    """Its XML has other namespaces, in which openpyxl finds no sheet."""
    with _naming_damage(), zipfile.ZipFile(stream) as archive:
        links = (
            archive.open("_rels/.rels").read(_BLOCK) if "_rels/.rels" in archive.namelist() else b""
        )
    if b"purl.oclc.org/ooxml" in links:
        raise ValueError(
            "it is a Strict Open XML workbook; save it as 'Excel Workbook (.xlsx)', or as CSV"
        )


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # damage surfaces from zip, zlib, XML and openpyxl, in any form
        raise ValueError(
            f"it is damaged, or not an .xlsx workbook ({type(error).__name__}: {error!s:.200}); "
            "restore it, or save it again"
        ) from error


def _check_size(content: bytes) -> None:
    """Before any parsing, since a small archive can unpack to more than memory holds."""
    with _naming_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        names = archive.namelist() if size <= MAX_FILE_BYTES else []
        sheets = (archive.read(name) for name in names if "/worksheets/" in name)
        n_cells = sum(xml.count(tag) for xml in sheets for tag in _CELL_AND_ROW_TAGS)
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB; "
            "remove the sheets that are not needed"
        )
    _check_cells(n_cells)


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(
            f"it has over {MAX_CELLS:,} cells, the limit; remove the sheets that are not needed"
        )


def _value(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value) if "_" in value else value
    if type(value) not in (int, float) or (shape := cell.number_format) == "General":
        return value
    return with_format(value, shape)
