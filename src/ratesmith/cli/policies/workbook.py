"""The rows of a workbook's sheet of policies."""

from contextlib import ExitStack
from typing import IO

from ratesmith.cli.console import caution, note
from ratesmith.cli.policies.header import Hints, Source, find_header
from ratesmith.data.checks import check_known, listed
from ratesmith.io.cells import as_stored
from ratesmith.io.delimited import ROWS_TO_SEARCH
from ratesmith.io.workbook import OUT_OF_DATE, Workbook


def open_workbook(stream: IO[bytes], hints: Hints, stack: ExitStack) -> Source:
    """The sheet that `hints` names, or the one with the expected columns. `stack` closes it."""
    book = Workbook(stream, stack)
    name = _choose_sheet(book, hints)
    if book.may_be_out_of_date(name):
        caution(f"the formulas of sheet {name!r} {OUT_OF_DATE.fault}; calculate and save it")
    records = book.records(name)
    # Plain numbers are quicker to work with, and will do unless a level is written as "20%".
    if not any(level.endswith("%") for level in hints.levels):
        records = ((number, list(map(as_stored, cells))) for number, cells in records)
    return Source(records, sheet=name)


def _choose_sheet(book: Workbook, hints: Hints) -> str:
    if hints.sheet is not None:
        check_known("--sheet", hints.sheet, book.names, "sheet")
        return hints.sheet
    starts = {name: book.first_rows(name, ROWS_TO_SEARCH) for name in book.names}
    headers = {name: find_header(rows, hints.columns) for name, rows in starts.items()}
    merits = {name: (header.n_expected, header.n_names > 1) for name, header in headers.items()}
    best = [name for name in starts if merits[name] == max(merits.values())]
    if len(best) > 1:
        raise ValueError(f"the policies may be in any of {listed(best)}; choose one with --sheet")
    if others := [name for name, rows in starts.items() if rows and name != best[0]]:
        note(f"read the sheet {best[0]!r}, and not {listed(others)}; --sheet chooses another")
    return best[0]
