"""What one cell of a file of policies holds: nothing, a number, a date or a label."""

import re
import unicodedata
from datetime import date, time, timedelta
from numbers import Real
from typing import NamedTuple

import pandas as pd

from ratesmith.data.labels import label_of
from ratesmith.tariff.formats.sheets.cells import Cell, number_in

#: What stands for a missing number. In a column of labels, each is a level like any other.
NO_NUMBER = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "?"}
TRUTH = {"true": 1.0, "false": 0.0}

_PADDING = " \t\r\n\0\x1a\xa0\u200b\u202f\u3000\ufeff"
_PLAIN = re.compile(r"-?\d+(\.(\d{1,2}|\d{4,}))?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SYMBOL = re.compile(r" ?([$€£¥₹%]|\b(?:EUR|USD|GBP|CHF)\b) ?")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{{4}}|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(\d\d)?|{_MONTH} \d\d?,? \d{{4}})([ T:]\d\d?:\d.*)?",
    re.IGNORECASE,
)


class Number(NamedTuple):
    """A cell's value if the point is the decimal mark, and if the comma is; None if it cannot be.

    The two differ for "12.500", and are equal for "950".
    """

    with_point: float | None
    with_comma: float | None
    #: A currency or "%".
    symbol: str = ""

    @property
    def values(self) -> set[float]:
        return {value for value in self[:2] if isinstance(value, float)}

    def given(self, mark: str) -> float | None:
        return self.with_point if mark == "." else self.with_comma


def text_of(cell: Cell) -> str:
    """A cell without its padding, and with one encoding of each accent. An empty one is ""."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else label_of(cell)
    text = cell.strip(_PADDING)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def name_key(cell: Cell) -> str:
    """What is left of a column's name without letter case and spacing."""
    return " ".join(text_of(cell).casefold().replace("_", " ").split())


def holds_no_number(cell: Cell) -> bool:
    return text_of(cell).lower() in NO_NUMBER


def is_date(cell: Cell) -> bool:
    return isinstance(cell, date | time | timedelta) or bool(_DATE.fullmatch(text_of(cell)))


def read_number(cell: Cell) -> Number | None:
    """The readings of a cell, or None if it is no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, Real) and not isinstance(cell, bool) and cell == cell
        return Number(float(cell), float(cell)) if is_number else None
    if plain := _PLAIN.fullmatch(cell):
        return Number(float(cell), None if plain[1] else float(cell))
    text = unicodedata.normalize("NFKC", text_of(cell))
    text = text.replace("\u2212", "-").replace("\u2019", "'")
    symbol = found[1] if (found := _SYMBOL.search(text)) else ""
    text = _SYMBOL.sub("", text, count=1)
    if negative := _NEGATIVE.fullmatch(text):  # as accountants write it
        text = f"-{negative[1] or negative[2]}"
    if (value := number_in(text)) is None:
        return None
    point, comma = _by_mark(text, value)
    if symbol == "%":
        # By the exponent, since 1.1 / 100 is not the 0.011 at which a band may end.
        point, comma = (x if x is None else float(f"{x:.15f}e-2") for x in (point, comma))
    return Number(point, comma, symbol)


def _by_mark(text: str, value: float) -> tuple[float | None, float | None]:
    marks = [each for each in text if each in ".,"]
    if not marks:
        return value, value
    other = float(text.replace(marks[0], "")) if _AMBIGUOUS.fullmatch(text) else None
    is_decimal = marks.count(marks[-1]) == 1
    return (value, other) if (marks[-1] == ".") == is_decimal else (other, value)


def is_nested(column: pd.Series) -> bool:
    """Whether a column from Parquet holds lists or records."""
    return getattr(getattr(column.dtype, "pyarrow_dtype", None), "num_fields", 0) > 0
