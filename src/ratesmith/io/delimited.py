"""From text to rows of cells, whatever separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any

from ratesmith.io.cells import Record

SEPARATORS = ",;\t|"
#: A header must be among so many first rows.
ROWS_TO_SEARCH = 100

_QUOTE_OR_BACKSLASH = re.compile(r'"|\\["\\]?')


def read_records(
    lines: Iterable[str],
    separator: str,
    skip_spaces: bool,
    n_titles: int | None = None,
    is_escaped: bool = False,
) -> Iterator[Record]:
    """Each row with the line on which it starts, one at a time.

    A quote that is left open swallows the rows that follow it. So below the first `n_titles` rows,
    a stray quote is an error. With None, it is text in every row.
    """
    number, lines = 1, _with_every_backslash_escaped(lines) if is_escaped else iter(lines)
    escape = "\\" if is_escaped else None
    for is_strict, count in ((False, n_titles), (True, None)):
        first = number
        reader = csv.reader(
            lines,
            delimiter=separator,
            skipinitialspace=skip_spaces,
            strict=is_strict,
            escapechar=escape,
        )
        try:
            for cells in islice(reader, count):
                yield number, cells
                number = first + reader.line_num
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}; check its quotes") from error


def has_backslash_escapes(text: IO[str], separator: str, skip_spaces: bool, n_titles: int) -> bool:
    r"""Whether a quote within a cell is written \", as Spark does, and not doubled.

    "C:\dir\" is a whole cell in ordinary CSV. So the whole file is read both ways, and escapes
    must give more rows of one length.
    """

    def n_regular_rows(is_escaped: bool) -> int:
        text.seek(0)
        records = read_records(text, separator, skip_spaces, n_titles, is_escaped)
        lengths: Counter[int] = Counter()
        with suppress(ValueError):  # the reading that gets further names the real fault
            lengths.update(len(cells) for _, cells in records)
        return max(lengths.values(), default=0)

    text.seek(0)
    return any('\\"' in line for line in text) and n_regular_rows(True) > n_regular_rows(False)


def _with_every_backslash_escaped(lines: Iterable[str]) -> Iterator[str]:
    """Spark escapes a backslash only within quotes, and Python's reader expects it everywhere."""
    is_quoted = False

    def escaped(found: re.Match[str]) -> str:
        nonlocal is_quoted
        is_quoted ^= found[0] == '"'
        return found[0] if '"' in found[0] or (is_quoted and len(found[0]) == 2) else found[0] * 2

    return (_QUOTE_OR_BACKSLASH.sub(escaped, line) for line in lines)


def split_rows(
    text: str, separator: str, n_rows: int | None = None, skip_spaces: bool = True
) -> list[list[str]]:
    """The rows of a text that is in memory, or its first `n_rows`. A cell may have any length."""
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline="")
    limit = csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    try:
        return [cells for _, cells in islice(read_records(lines, separator, skip_spaces), n_rows)]
    finally:
        csv.field_size_limit(limit)


def find_separator(
    text: str, merit: Callable[[list[list[str]]], Any], skip_spaces: bool = True
) -> str:
    """The separator under which the first rows have the greatest merit; a comma, in a tie."""
    return max(SEPARATORS, key=lambda x: merit(split_rows(text, x, ROWS_TO_SEARCH, skip_spaces)))
