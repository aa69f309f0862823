"""A hidden cell that repeats a row's figures, so that one that was typed over can be named."""

import math
import re
from collections.abc import Iterable

from ratesmith.io.cells import Cell, Line
from ratesmith.tariff.formats.sheets.cells import typed_number

_START = "figures as written:"
_SEAL = re.compile(rf"{_START}(( -?(inf|\d+(\.\d+)?(e[+-]\d+)?))*)")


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
    """Seals leave out a label in full-width digits, although it can be read as a number."""
    return typed_number(cell) if re.search("[0-9]|inf", str(cell)) else None
