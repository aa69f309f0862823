"""From text to rows of cells, whatever separates them."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from ratesmith.io.cells import Record

SEPARATORS = ",;\t|"
#: A header must be among so many first rows.
ROWS_TO_SEARCH = 100


def read_records(
    lines: Iterable[str], separator: str, skip_spaces: bool, n_titles: int | None = None
) -> Iterator[Record]:
    """Each row with the line on which it starts, one at a time.

    A quote that is left open swallows the rows that follow it. So below the first `n_titles` rows,
    a stray quote is an error. With None, it is text in every row.
    """
    number, lines = 1, iter(lines)
    for is_strict, count in ((False, n_titles), (True, None)):
        first = number
        reader = csv.reader(
            lines, delimiter=separator, skipinitialspace=skip_spaces, strict=is_strict
        )
        try:
            for cells in islice(reader, count):
                yield number, cells
                number = first + reader.line_num
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}; check its quotes") from error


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
