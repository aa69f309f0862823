"""The rows of a CSV file of policies. The expected names and levels tell how it is written."""

from collections.abc import Iterator
from pathlib import Path

from ratesmith.cli.console import note
from ratesmith.cli.policies.header import CsvStyle, Hints, Source, find_header
from ratesmith.data.labels import loose_key
from ratesmith.io.cells import Record
from ratesmith.io.delimited import ROWS_TO_SEARCH, find_separator, read_records, split_rows
from ratesmith.io.encodings import find_code_page, find_encoding

_SAMPLE_LENGTH = 1 << 20
_OPTION = "--encoding "


def open_text(path: Path, hints: Hints) -> Source:
    encoding = _encoding(path, hints)
    with path.open(encoding=encoding, newline="") as stream:
        sample = stream.read(_SAMPLE_LENGTH)
    if "\0\0\0" in sample[:100]:
        raise ValueError("it is not a CSV, Parquet or .xlsx file; save it as one")
    separator = hints.separator or _separator(sample, hints)
    rows = split_rows(sample, separator, ROWS_TO_SEARCH, skip_spaces=False)
    header = find_header(rows, hints.columns)
    names = rows[header.position][1:] if rows else []
    is_spaced = separator == " " or (bool(names) and all(name[:1] == " " for name in names))

    def records() -> Iterator[Record]:
        with path.open(encoding=encoding, newline="") as stream:
            yield from read_records(stream, separator, is_spaced, n_titles=header.position)

    return Source(records(), CsvStyle(encoding, separator))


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


def _encoding(path: Path, hints: Hints) -> str:
    with path.open("rb") as stream:
        if encoding := find_encoding(stream, hints.encoding, _OPTION):
            return encoding
        known = set(map(loose_key, [*hints.columns, *hints.levels]))
        page, shown = find_code_page(stream, lambda text: loose_key(text) in known, _OPTION)
    note(f"the file is not UTF-8, and is read as {page}: {shown}. If not, give its --encoding")
    return page
