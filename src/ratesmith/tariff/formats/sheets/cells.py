"""Labels and numbers as they stand in a cell, and as spreadsheets leave them."""

import json
import math
import re
import unicodedata
from bisect import bisect
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from ratesmith.data.labels import label_of
from ratesmith.io.cells import Cell
from ratesmith.io.numbers import read_number
from ratesmith.terms.axes import MISSING_LABEL

# Excel reads _x0041_ as "A"; where ";" separates cells, what follows one could be a formula.
_UNSAFE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)|;(?=\s*[=+@-])")
_NUMBER_START = re.compile(r"#|[+\u2212-]?[.,]?\d")


class Label(str):
    """A user's own text, which each format must keep as text."""


class SavedNumbers:
    """The numbers that a cell may have been saved with, sorted for a binary search."""

    def __init__(self, numbers: Iterable[float] = ()) -> None:
        self.numbers = sorted(numbers)

    def restored(self, reading: float) -> float | None:
        """The number that has only lost its last digits to become `reading`."""
        nearest = _nearest(self.numbers, reading)
        if nearest is None or math.isclose(reading, nearest, rel_tol=1e-12):
            return nearest
        # What the General format shows, and so what a spreadsheet writes to CSV.
        shown = [float(f"{nearest:.{digits}g}") for digits in range(9, 13)]
        shown.append(round(nearest, 9) if 1e-4 <= abs(nearest) < 1e11 else float(f"{nearest:.6g}"))
        return nearest if reading in shown else None

    def before_losing_its_mark(self, reading: float) -> float | None:
        """The saved number that becomes `reading` if its point is taken to separate thousands."""
        readings, numbers = self._without_marks
        nearest = _nearest(readings, reading)
        is_close = nearest is not None and math.isclose(reading, nearest, rel_tol=1e-5)
        return numbers[nearest] if is_close else None

    @cached_property
    def _without_marks(self) -> tuple[list[float], dict[Any, float]]:
        found = {}
        for number in self.numbers:
            whole, _, decimals = f"{number:.15g}".partition(".")
            if len(decimals) < 3 or not decimals.isdigit() or abs(int(whole + decimals)) < 100:
                continue
            # Where an edge was written with 17 digits, there are up to two more.
            shifts = range(3) if float(f"{number:.15g}") != number and len(decimals) > 9 else [0]
            found.update({int(whole + decimals) * 10**n: number for n in shifts})
        return sorted(found), found


def text_of(cell: Cell) -> str:
    """A cell as text, without outer spaces."""
    return "" if cell is None else label_of(cell).strip()


def quoted(text: str) -> str:
    """Text as a JSON string that holds nothing invisible."""
    plain = json.dumps(text, ensure_ascii=False)
    visible = "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in plain)
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", visible)


def as_written(text: str) -> str:
    """A label as it goes into a text cell: quoted if it could not be read back otherwise."""
    is_plain = text.isprintable() and text == text.strip() and not _UNSAFE.search(text)
    reserved = not text or text.startswith('"') or text.lower() == MISSING_LABEL
    return text if is_plain and not reserved else quoted(text)


def read_label(cell: Cell) -> Cell:
    """The text that `as_written` or `quoted` stands for. Any other cell is left as it is."""
    if isinstance(cell, str) and cell.startswith('"'):
        try:
            return json.loads(cell)
        except ValueError:
            return cell
    return cell


def keyword(cell: Cell) -> str:
    """A word of the format, whatever its letter case and spacing."""
    return "" if cell is None else " ".join(label_of(cell).lower().replace("_", " ").split())


def plain_number(cell: Cell, mark: str | None, saved: SavedNumbers) -> float:
    """The number in a cell that may hold neither a currency nor a thousands separator.

    `mark` is the file's decimal mark, if it shows one. A saved number that has only lost its last
    digits is restored. The message of a ValueError continues "the relativity ...".
    """
    if cell is None:
        raise ValueError("is empty; give a number")
    number = read_number(cell)
    if number is None or not number.is_plain or not math.isfinite(number.value):
        raise ValueError(f"is {str(cell)!r:.60}, which is not a number; give a plain number")
    for reading in (number.as_decimal, number.as_grouped):
        if reading is not None and (restored := saved.restored(reading)) is not None:
            return restored
    if number.as_decimal is None or (number.is_ambiguous and number.mark != mark):
        raise ValueError(
            f"is {cell!r}, which may hold a thousands separator; write the number without one, "
            "or add a zero to its decimals"
        )
    if (original := saved.before_losing_its_mark(number.value)) is not None:
        raise ValueError(
            f"is {cell!r}, which is {original!r} without its decimal mark; open the file as it "
            "was written, with the point as the decimal mark"
        )
    return number.value


def starts_as_number(cell: Cell) -> bool:
    """Whether a cell was meant as a number, even if it is a wrong one, such as "1.2x" or #REF!."""
    return cell is not None and not (isinstance(cell, str) and not _NUMBER_START.match(cell))


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and "%" in unicodedata.normalize("NFKC", cell)


def _nearest(numbers: Sequence[float], reading: float) -> float | None:
    after = bisect(numbers, reading)
    neighbours = numbers[max(after - 1, 0) : after + 1]
    return min(neighbours, key=lambda number: abs(number - reading), default=None)
