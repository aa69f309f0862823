"""The rows of a CSV file, whatever its encoding and separator."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ratesmith.cli.console import note
from ratesmith.cli.policies.header import (
    ROWS_TO_SEARCH,
    Dialect,
    Hints,
    Record,
    Source,
    find_header,
)
from ratesmith.data.labels import loose_key
from ratesmith.tariff.formats.sheets.csv_format import CODE_PAGES, DELIMITERS

_BLOCK = 1 << 20
_NOT_ASCII = re.compile(r"[^\0-\x7f]")
_CELL_ENDS = re.compile(f'[{DELIMITERS}"\r\n]')
_CELLS_TO_INSPECT = 2_000
_UTF8_LETTER = re.compile(rb"[\xc3-\xd1][\x80-\xbf]")
# Other code pages, read as cp1252, give rare signs, signs inside words, or runs of accents.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ€£°²³§µºª«»\xa0\u2013\u2014\u2018-\u201e]"
    r"|[£³][^\W\d]|[^\0-\x7f]{3}"
)


def open_text(path: Path, hints: Hints) -> Source:
    encoding = _encoding(path, hints)
    with path.open(encoding=encoding, newline="") as stream:
        sample = stream.read(_BLOCK)
    if "\0\0\0" in sample[:100]:
        raise ValueError("it is not a CSV, Parquet or .xlsx file; save it as one")
    separator = hints.separator or _separator(sample, hints)
    rows = _first_rows(sample, separator)
    header = find_header(rows, hints.columns)
    names = rows[header.position][1:] if rows else []
    is_spaced = separator == " " or (bool(names) and all(name[:1] == " " for name in names))
    dialect = Dialect(encoding, separator)
    return Source(_records(path, dialect, is_spaced, header.position), dialect)


def _records(path: Path, dialect: Dialect, is_spaced: bool, n_titles: int) -> Iterator[Record]:
    with path.open(encoding=dialect.encoding, newline="") as stream:
        number = 1
        # Below the titles, a quote that is left open would swallow the rows that follow it.
        for is_strict, count in ((False, n_titles), (True, None)):
            first = number
            reader = csv.reader(
                stream, delimiter=dialect.separator, skipinitialspace=is_spaced, strict=is_strict
            )
            try:
                for cells in islice(reader, count):
                    yield number, cells
                    number = first + reader.line_num
            except csv.Error as error:
                raise ValueError(f"line {number}: {error}; check its quotes") from error


def _first_rows(sample: str, separator: str) -> list[list[str]]:
    rows = []
    with suppress(csv.Error):  # the wrong separator can make one endless cell
        for row in islice(
            csv.reader(io.StringIO(sample, newline=""), delimiter=separator), ROWS_TO_SEARCH
        ):
            rows.append(row)
    return rows


def _separator(sample: str, hints: Hints) -> str:
    """The one that shows the expected names, and then gives most rows the header's length."""

    def merit(separator: str) -> tuple[int, bool, int, int]:
        rows = _first_rows(sample, separator)
        header = find_header(rows, hints.columns)
        lengths = [len(row) for row in rows[header.position :]] or [0]
        return header.n_expected, lengths[0] > 1, lengths.count(lengths[0]), header.n_names

    best = max(DELIMITERS, key=merit)
    return " " if not merit(best)[0] and not merit(best)[1] and merit(" ")[0] else best


def _encoding(path: Path, hints: Hints) -> str:
    with path.open("rb") as stream:
        marked = json.detect_encoding(stream.read(4))  # by the byte-order mark, or by the zeros
    try:
        encoding = codecs.lookup(hints.encoding or marked).name
    except LookupError:
        raise ValueError(
            f"--encoding {hints.encoding} is not known; use one such as cp1252"
        ) from None
    if (encoding, marked) == ("utf-8", "utf-8-sig"):
        encoding = marked
    if _decodes(path, encoding):
        return encoding
    if hints.encoding or marked != "utf-8":
        raise ValueError(f"it is damaged, or not in {encoding}; give its --encoding")
    return _code_page(path, hints)


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as stream:
            while stream.read(_BLOCK):
                pass
    except UnicodeError:
        return False
    return True


def _code_page(path: Path, hints: Hints) -> str:
    """The page that spells most of the expected labels; else cp1252, if the text looks Western."""
    cells = _accented_cells(path)
    known = set(map(loose_key, [*hints.columns, *hints.levels]))

    def n_known(page: str) -> int:
        return sum(loose_key(cell.decode(page, "replace")) in known for cell in cells)

    page = max(CODE_PAGES, key=n_known)
    doubtful = {
        cell
        for cell in cells
        if _UTF8_LETTER.search(cell) or _NOT_WESTERN.search(cell.decode(page, "replace"))
    }
    is_mixed = n_known("utf-8") > 0
    not_utf8 = [cell for cell in cells if "\ufffd" in cell.decode("utf-8", "replace")]
    example = next((cell for cell in not_utf8 if cell in doubtful), (not_utf8 or [*cells])[0])
    shown = f"line {cells[example]} has {example.decode(page, 'replace')[:60]!r}"
    if is_mixed or (doubtful and not n_known(page)) or not _decodes(path, page):
        raise ValueError(
            f"it is not UTF-8, and in {page} {shown}; save it as 'CSV UTF-8', or give its "
            "--encoding, such as cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic), "
            "gbk, cp932 or cp949"
        )
    note(f"the file is not UTF-8, and is read as {page}: {shown}. If not, give its --encoding")
    return page


def _accented_cells(path: Path) -> dict[bytes, int]:
    """The first distinct cells that are not ASCII, and the line of each."""
    cells: dict[bytes, int] = {}
    with path.open(encoding="latin-1") as stream:
        for number, line in enumerate(stream, 1):
            if not line.isascii():
                for cell in filter(_NOT_ASCII.search, _CELL_ENDS.split(line)):
                    cells.setdefault(cell.encode("latin-1"), number)
            if len(cells) > _CELLS_TO_INSPECT:
                break
    return cells
