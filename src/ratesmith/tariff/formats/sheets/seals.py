"""A hidden cell that repeats a row's figures, so that one that was typed over can be named."""

import math
import re
from collections.abc import Iterable

from ratesmith.io.cells import Cell, Line
from ratesmith.io.numbers import read_number
from ratesmith.tariff.formats.sheets.cells import typed_number

_START = "figures as written:"
_SEAL = re.compile(rf"{_START}(( -?(inf|\d+(\.\d+)?(e[+-]\d+)?))*)")
# The format's seals leave out a label such as "+ 4", or one with an en dash or full-width digits.
_LOOSELY_WRITTEN = re.compile(r"^[+\u2212-]\s|[\u2013\u2019\uff01-\uff5e]")


def seal(cells: Iterable[Cell]) -> str:
    numbers = (number for cell in cells if (number := _figure(cell)) is not None)
    return " ".join([_START, *(f"{number:.12g}" for number in numbers)])


def as_sealed(line: Line) -> list[int]:
    """The columns of a row's seal, and of the numbers that are still those that it lists."""
    found = {n: _SEAL.fullmatch(cell) for n, cell in line.cells.items() if isinstance(cell, str)}
    if (column := next((n for n, match in found.items() if match), None)) is None:
        return []
    written = [float(text) for text in line.cells[column].removeprefix(_START).split()]
    numbers = {n: x for n, cell in line.cells.items() if (x := _figure(cell)) is not None}
    kept, is_whole = [column], len(numbers) == len(written)
    for position, (n, number) in enumerate(numbers.items()):
        # Where numbers were added or cleared, their places no longer pair them.
        candidates = [written[position]] if is_whole else written
        same = [x for x in candidates if math.isclose(x, number, rel_tol=1e-10)]
        if same:
            kept.append(n)
        if same and not is_whole:
            written.remove(same[0])
    return kept


def _figure(cell: Cell) -> float | None:
    is_left_out = isinstance(cell, str) and _LOOSELY_WRITTEN.search(cell) and read_number(cell)
    return None if is_left_out else typed_number(cell)
