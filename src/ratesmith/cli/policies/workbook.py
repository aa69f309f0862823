"""The rows of a workbook's sheet of policies, one at a time."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from ratesmith._optional import import_optional
from ratesmith.cli.console import note
from ratesmith.cli.policies.header import ROWS_TO_SEARCH, Hints, Record, Source, find_header
from ratesmith.data.checks import check_known, listed
from ratesmith.tariff.formats.sheets.cells import Cell, Unusable

NO_RESULT = Unusable("is a formula with no stored result; open the workbook and save it again")

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGED = re.compile(rb"mergeCell ref=\"([A-Z]+)(\d+):[A-Z]+(\d+)\"")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F)_", re.IGNORECASE)
_BLOCK, _LONGEST_TAG = 1 << 20, 100


def open_workbook(path: Path, hints: Hints, stack: ExitStack) -> Source:
    """The sheet that `hints` names, or the one with the expected columns. `stack` closes it."""
    load = import_optional("openpyxl").load_workbook
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # about looks that it cannot keep

    def sheets(results: bool) -> dict[str, Any]:
        stream = stack.enter_context(path.open("rb"))
        book = load(stream, read_only=True, data_only=results, keep_links=False)
        for sheet in stack.enter_context(closing(book)).worksheets:
            sheet.reset_dimensions()  # the stated size may be wrong, and would hide rows
        return {sheet.title: sheet for sheet in book.worksheets}

    with _naming_damage():
        results = sheets(True)
        starts = {name: list(islice(one.values, ROWS_TO_SEARCH)) for name, one in results.items()}
    name = _choose_sheet(starts, hints)
    with _naming_damage():
        has_formulas, merged = _inspect(results[name])
        formulas = sheets(False)[name].values if has_formulas else repeat(None)
    return Source(_records(results[name], formulas, merged), sheet=name)


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # damage surfaces from zip, zlib, XML and openpyxl, in any form
        raise ValueError(
            f"it is damaged, or not an .xlsx workbook ({error!s:.200}); save it again as one"
        ) from error


def _choose_sheet(starts: dict[str, list[Any]], hints: Hints) -> str:
    if hints.sheet is not None:
        check_known("--sheet", hints.sheet, starts, "sheet")
        return hints.sheet
    headers = {name: find_header(rows, hints.columns) for name, rows in starts.items()}
    merits = {name: (header.n_expected, header.n_names > 1) for name, header in headers.items()}
    best = [name for name in starts if merits[name] == max(merits.values())]
    if len(best) > 1:
        raise ValueError(f"the policies may be in any of {listed(best)}; choose one with --sheet")
    if others := [name for name, rows in starts.items() if rows and name != best[0]]:
        note(f"read the sheet {best[0]!r}, and not {listed(others)}; --sheet chooses another")
    return best[0]


def _inspect(sheet: Any) -> tuple[bool, dict[int, dict[int, int]]]:
    """Whether a sheet has formulas; and by first row and column, the last row of merged cells.

    openpyxl tells neither unless it loads the whole sheet.
    """
    column_number = import_optional("openpyxl.utils").column_index_from_string
    merged: dict[int, dict[int, int]] = {}
    has_formulas, text = False, b""
    with sheet._get_source() as xml:
        while block := xml.read(_BLOCK):
            text = text[-_LONGEST_TAG:] + block
            has_formulas = has_formulas or bool(_FORMULA.search(text))
            for column, first, last in _MERGED.findall(text):
                merged.setdefault(int(first), {})[column_number(column.decode()) - 1] = int(last)
    return has_formulas, merged


def _records(sheet: Any, formulas: Any, merged: dict[int, dict[int, int]]) -> Iterator[Record]:
    spanning: dict[int, tuple[int, Cell]] = {}
    with _naming_damage():
        for number, (row, typed) in enumerate(zip(sheet.rows, formulas, strict=False), 1):
            cells = [_value(cell, typed and typed[n]) for n, cell in enumerate(row)]
            spanning = {n: span for n, span in spanning.items() if span[0] >= number}
            for column, (_, value) in spanning.items():  # a merged cell holds for all its rows
                cells += [None] * (column + 1 - len(cells))
                cells[column] = value
            for column, last in merged.get(number, {}).items():
                spanning[column] = last, cells[column] if column < len(cells) else None
            yield number, cells


def _value(cell: Any, formula: Any) -> Cell:
    value = cell.value
    if value is None:
        return NO_RESULT if formula and cell.data_type != "str" else None  # "str": the result ""
    if isinstance(value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    if type(value) is int and value >= 0 and (shown := cell.number_format).startswith("00"):
        return value if shown.strip("0") else str(value).zfill(len(shown))  # a code, as 01234
    return value
