"""The rows of a CSV file or a sheet of policies, and the header among them."""

import io
from argparse import Namespace
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from typing import IO, NamedTuple

from ratesmith.cli.console import caution, note
from ratesmith.cli.policies.cells import name_key, text_of
from ratesmith.data.checks import check_known, listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import is_plain_number, loose_key
from ratesmith.io.cells import Cell, Formatted, Record, as_stored
from ratesmith.io.delimited import (
    ROWS_TO_SEARCH,
    find_separator,
    has_backslash_escapes,
    read_records,
    split_rows,
)
from ratesmith.io.encodings import find_code_page, find_encoding
from ratesmith.io.numbers import read_number
from ratesmith.io.workbook import OUT_OF_DATE, Workbook

_SAMPLE_LENGTH = 1 << 20
_OPTION = "--encoding "


class Hints:
    """What the user has said of a file, and the names and levels that it is likely to hold."""

    def __init__(self, options: Namespace, features: Collection[Feature], *names: str | None):
        self.encoding, self.separator = options.encoding, options.separator
        self.decimal, self.sheet = options.decimal, options.sheet
        self.columns = [*filter(None, names), *(feature.name for feature in features)]
        self.levels = [level for feature in features for level in feature.levels]
        #: The features by which rows are priced. No row that could be a policy is then left out.
        self.rated = [] if options.command == "fit" else list(features)

    def rated_among(self, header: Sequence[Cell]) -> dict[int, Feature]:
        """Those features, by their positions in a header."""
        by_key = {name_key(feature.name): feature for feature in self.rated}
        return {n: by_key[key] for n, key in enumerate(map(name_key, header)) if key in by_key}


class CsvStyle(NamedTuple):
    """How a CSV file is written."""

    encoding: str = "utf-8"
    separator: str = ","


class Source(NamedTuple):
    """The rows of a CSV file, which has a style, or of a sheet, which has a name."""

    records: Iterator[Record]
    style: CsvStyle | None = None
    sheet: str | None = None


class Header(NamedTuple):
    """A candidate for the header. Of two, the greater is the likelier."""

    n_expected: int
    n_names: int
    position: int


def find_header(rows: Sequence[Sequence[Cell]], expected: Collection[str]) -> Header:
    """The first row with most of the expected names, and then with most cells of text."""
    keys = set(map(name_key, expected))
    candidates = [
        Header(
            len(keys.intersection(map(name_key, row))),
            sum(bool(text_of(cell)) and read_number(cell) is None for cell in row),
            position,
        )
        for position, row in enumerate(rows)
    ]
    return max(candidates, key=lambda header: header[:2], default=Header(0, 0, 0))


def open_text(stream: IO[bytes], hints: Hints, stack: ExitStack) -> Source:
    """The expected names and levels tell how the file is written. `stack` closes it."""
    encoding = _encoding(stream, hints)
    text = stack.enter_context(io.TextIOWrapper(stream, encoding, newline=""))
    text.seek(0)
    sample = text.read(_SAMPLE_LENGTH)
    if "\0\0\0" in sample[:100]:
        raise ValueError("it is not a CSV, Parquet or .xlsx file; save it as one")
    separator = hints.separator or _separator(sample, hints)
    rows = split_rows(sample, separator, ROWS_TO_SEARCH, skip_spaces=False)
    header = find_header(rows, hints.columns)
    names = rows[header.position][1:] if rows else []
    is_spaced = separator == " " or (bool(names) and all(name[:1] == " " for name in names))
    if is_escaped := has_backslash_escapes(text, separator, is_spaced, header.position):
        note('the file has a backslash before a quote within a cell, so \\" is read as "')
    text.seek(0)
    records = read_records(text, separator, is_spaced, header.position, is_escaped)
    return Source(records, CsvStyle(encoding, separator))


def _separator(sample: str, hints: Hints) -> str:
    """The one that shows the expected names, and then gives most rows the header's length."""

    def merit(rows: list[list[str]]) -> tuple[int, bool, int, int]:
        header = find_header(rows, hints.columns)
        lengths = [len(row) for row in rows[header.position :]] or [0]
        return header.n_expected, lengths[0] > 1, lengths.count(lengths[0]), header.n_names

    best = find_separator(sample, merit, skip_spaces=False)
    # Spaces are common within cells, so they separate them only if nothing else does.
    if any(merit(split_rows(sample, best, ROWS_TO_SEARCH, skip_spaces=False))[:2]):
        return best
    return " " if merit(split_rows(sample, " ", ROWS_TO_SEARCH))[0] else best


def _encoding(stream: IO[bytes], hints: Hints) -> str:
    if encoding := find_encoding(stream, hints.encoding, _OPTION):
        return encoding
    known = set(map(loose_key, [*hints.columns, *hints.levels]))
    page, shown = find_code_page(stream, lambda text: loose_key(text) in known, _OPTION)
    note(f"the file is not UTF-8, and is read as {page}: {shown}. If not, give its --encoding")
    return page


def open_workbook(stream: IO[bytes], hints: Hints, stack: ExitStack) -> Source:
    """The sheet that `hints` names, or the one with the expected columns. `stack` closes it."""
    book = Workbook(stream, stack)
    name = _choose_sheet(book, hints)
    if book.may_be_out_of_date(name):
        caution(f"the formulas of sheet {name!r} {OUT_OF_DATE.fault}; calculate and save it")
    keys = {loose_key(level) for level in hints.levels if not is_plain_number(level)}
    has_percentages = any(key.endswith("%") for key in keys)

    def plain(cell: Cell) -> Cell:
        """A bare number is quicker to work with, and will do unless it may show a level."""
        if not (keys and isinstance(cell, Formatted)):
            return as_stored(cell)
        return cell if has_percentages or loose_key(cell.shown) in keys else cell.value

    return Source(((n, list(map(plain, cells))) for n, cells in book.records(name)), sheet=name)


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
