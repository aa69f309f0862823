"""Finding a table's header among the first rows of a file."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ratesmith.cli.policies.cells import name_key, text_of
from ratesmith.io.cells import Cell, Record
from ratesmith.io.numbers import read_number


@dataclass(frozen=True)
class Hints:
    """What the user has said of a file, and what the command expects to find in it."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    columns: Collection[str] = ()
    levels: Collection[str] = ()


@dataclass(frozen=True)
class CsvStyle:
    """How a CSV file is written."""

    encoding: str = "utf-8"
    separator: str = ","


@dataclass(frozen=True)
class Source:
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
