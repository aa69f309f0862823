"""A workbook's sheets as lines of plain values, within limits, with formulas as their results."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple, TypeAlias

from ratesmith._files import MAX_FILE_BYTES
from ratesmith._optional import import_optional
from ratesmith.tariff.formats.sheets.cells import Cell, Unusable

MAX_CELLS = 5_000_000
_CELL_AND_ROW_TAGS = (b"<c ", b"<c>", b"<c/", b"<row")

#: Cells by sheet, row and column.
Formulas: TypeAlias = set[tuple[str, int, int]]


class Line(NamedTuple):
    """A row that is not empty: its number, and its values by column number."""

    number: int
    cells: dict[int, Cell]


def read_sheets(content: bytes, formulas: Formulas | None = None) -> dict[str, list[Line]]:
    """Every worksheet, hidden or not, by name. `formulas` gains the cells that hold one."""
    load = import_optional("openpyxl").load_workbook
    if not content.startswith(b"PK"):
        raise ValueError(
            "it is not an .xlsx workbook; save it as one, without a password, or use from_csv"
        )
    try:
        _check_size(content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about looks that it cannot keep
            books = [
                load(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)
                for results in (False, True)
            ]
            with closing(books[0]), closing(books[1]):
                return dict(_sheets(books[0], books[1], set() if formulas is None else formulas))
    except _OverLimit:
        raise
    except Exception as error:  # damage surfaces from zip, zlib, XML and openpyxl, in any form
        raise ValueError(
            f"it is damaged, or not an .xlsx workbook ({type(error).__name__}: {error!s:.200}); "
            "restore it, or save it again"
        ) from error


class _OverLimit(ValueError):
    pass


def _check_size(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_FILE_BYTES:
            raise _OverLimit(
                f"it unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB; remove the sheets that are no part of the tariff"
            )
        sheets = (archive.read(name) for name in archive.namelist() if "/worksheets/" in name)
        _check_cells(sum(xml.count(tag) for xml in sheets for tag in _CELL_AND_ROW_TAGS))


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise _OverLimit(
            f"it has over {MAX_CELLS:,} cells, the limit; remove the sheets that are no part of "
            "the tariff"
        )


def _sheets(formulas: Any, results: Any, found: Formulas) -> Iterator[tuple[str, list[Line]]]:
    is_manual = getattr(formulas.calculation, "calcMode", None) == "manual"
    n_cells = 0
    for sheet, computed in zip(formulas.worksheets, results.worksheets, strict=True):
        sheet.reset_dimensions()  # the stated size may be wrong, and would hide the rows beyond it
        computed.reset_dimensions()
        lines, pending = {}, []
        for number, row in enumerate(sheet.iter_rows(), 1):
            _check_cells(n_cells := n_cells + len(row) + 1)  # with the gaps between cells
            if cells := {
                n: _value(cell) for n, cell in enumerate(row, 1) if cell.value is not None
            }:
                lines[number] = cells
                pending += [(number, n) for n in cells if row[n - 1].data_type == "f"]
        found.update((sheet.title, *at) for at in pending)
        if pending:
            _put_results(computed, lines, set(pending), is_manual)
        kept = ({n: v for n, v in cells.items() if v is not None} for cells in lines.values())
        yield sheet.title, [Line(*line) for line in zip(lines, kept, strict=True) if line[1]]


def _put_results(
    sheet: Any, lines: dict[int, dict[int, Cell]], formulas: set[tuple[int, int]], is_manual: bool
) -> None:
    for number, row in enumerate(sheet.iter_rows(), 1):
        for column, cell in enumerate(row, 1):
            if (number, column) not in formulas:
                continue
            value = _value(cell)
            if is_manual:
                value = Unusable("may be out of date, as calculation is set to manual")
            elif cell.value is None and cell.data_type != "str":  # that is the result ""
                value = Unusable("has no stored result")
            lines[number][column] = value


def _value(cell: Any) -> Cell:
    if isinstance(cell.value, str):
        return cell.value.strip() or None
    if type(cell.value) in (int, float) and "%" in cell.number_format:
        return f"{cell.value * 100:.15g}%"
    return cell.value
