"""Numbers as people and spreadsheets write them, in any country.

"12.500" is 12.5 in London and 12500 in Berlin. So a cell is read both ways, and the caller settles
the doubt from the rest of the file, or refuses the cell.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

from ratesmith.io.cells import CURRENCY, PADDING, Cell, as_stored

#: The signs of multiplication.
TIMES = "xX\u00d7*"

# Nearly every number in a large file has this form, which needs no other test.
_SIMPLE = re.compile(r"-?\d+(\.(?:\d{1,2}|\d{4,}))?", re.ASCII)
_SYMBOL = rf"(?:{CURRENCY}|[%{TIMES}])"
# A sign or a bracket may stand on either side of a symbol: -$5, $-5, ($5), $(5), 5- EUR.
_WRITTEN = re.compile(
    rf"(?P<first>[-+(]?) ?(?P<before>{_SYMBOL}?) ?(?P<second>[-+(]?) ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?(?:e[-+]?[0-9]+)?)"
    rf"(?P<no_cents>(?<=[.,])-)? ?(?P<third>[-)]?) ?(?P<after>{_SYMBOL}?) ?(?P<last>[-)]?)",
    re.IGNORECASE,
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_DECIMAL = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(?:e([+-]?\d{1,9}))?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?:([.,' ])\d{3})(?:\2\d{3})*)((?!\2)[.,]\d+)?", re.ASCII)
_LIKE_A_CODE = re.compile(rf"[{TIMES}]|[^\W\d][0-9]|[0-9][^\W\d]")
# The mark of a footnote, which would otherwise be normalised to one more digit.
_RAISED_DIGIT = re.compile(r"[\u00b2\u00b3\u00b9\u2070-\u2089]")


class Number(NamedTuple):
    """The readings of a cell. "12.500" has both, "12.5" the first, and "1,234.5" the second."""

    #: The value if it has no thousands separator.
    as_decimal: float | None
    #: The value if it has one.
    as_grouped: float | None = None
    #: The decimal mark that `value` takes for granted; "" if either will do, as for "950".
    mark: str = ""
    #: A currency, a sign of multiplication or "%", as written. A percentage is read as a share.
    symbol: str = ""
    #: Whether it has nothing but a sign before its digits, and nothing but "%" after them.
    is_plain: bool = True

    @property
    def value(self) -> float:
        """With a lone point or comma for the decimal mark."""
        return self.as_decimal if self.as_decimal is not None else self.as_grouped or 0.0

    @property
    def is_ambiguous(self) -> bool:
        return self.as_decimal is not None and self.as_grouped is not None

    def given(self, mark: str) -> float | None:
        """The value where `mark` is the decimal mark, or None if it cannot be read so."""
        if self.mark in ("", mark):
            return self.value
        return self.as_grouped if self.is_ambiguous else None


def read_number(cell: Cell, is_expected: bool = False) -> Number | None:
    """The readings of a cell, or None if it is no number.

    "x1", "4x" and "EUR6" may be codes, so they are read only where a number `is_expected`.
    """
    if not isinstance(cell, str):
        cell = as_stored(cell)
        is_number = isinstance(cell, Real) and not isinstance(cell, bool) and cell == cell
        return Number(float(cell)) if is_number else None
    if simple := _SIMPLE.fullmatch(cell):
        return Number(float(cell), None, "." if simple[1] else "")
    if not (found := _WRITTEN.fullmatch(text := _normalised(cell))):
        return None
    first, before, second, digits, no_cents, third, after, last = found.groups("")
    sign, symbol = _SIGNS.get(first + second + third + last), before + after
    if sign is None or ("%" in symbol and symbol.strip(TIMES) != "%"):
        return None
    if symbol and not is_expected and _LIKE_A_CODE.search(text.replace(digits, "0")):
        return None
    digits += "0" * len(no_cents)  # "500,-" is 500,00 and not a negative number
    as_decimal, as_grouped = _readings(sign, digits, -2 if "%" in symbol else 0)
    if as_decimal is None and as_grouped is None:
        return None
    is_plain = after in ("", "%") and not (before or no_cents or third or last)
    return Number(as_decimal, as_grouped, _implied_mark(digits), symbol, is_plain)


def number_in(cell: Cell) -> float | None:
    """The number in a cell that holds a plain one, by any reading of it."""
    number = read_number(cell)
    return number.value if number and number.is_plain else None


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The mark of most of the numbers in which it cannot be a thousands separator."""
    texts = (cell for cell in cells if isinstance(cell, str) and not _GROUPED.fullmatch(cell))
    marks = Counter(each for text in texts for each in text if each in ".,")
    return None if marks["."] == marks[","] else marks.most_common(1)[0][0]


def _normalised(text: str) -> str:
    """With single spaces, and with ASCII for wide digits and for typographic signs."""
    if not text.isascii() and not _RAISED_DIGIT.search(text):
        text = unicodedata.normalize("NFKC", text)
        text = text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")
    return " ".join(text.strip(PADDING).split())


def _readings(sign: str, digits: str, power: int) -> tuple[float | None, float | None]:
    """The value times 10 ** power, without thousands separators and with them.

    The power goes into the exponent, since 1.1 / 100 is not the 0.011 at which a band may end.
    """
    as_decimal = as_grouped = None
    if found := _DECIMAL.fullmatch(digits):
        as_decimal = float(f"{sign}{found[1].replace(',', '.')}e{int(found[2] or 0) + power}")
    if found := _GROUPED.fullmatch(digits):
        whole, separator, fraction = found.groups("")
        whole, fraction = whole.replace(separator, ""), fraction.replace(",", ".")
        as_grouped = float(f"{sign}{whole}{fraction}e{power}")
    return as_decimal, as_grouped


def _implied_mark(digits: str) -> str:
    """The last mark; or the other one, if the last is repeated and so separates thousands."""
    point, comma = digits.rfind("."), digits.rfind(",")
    last, other = ".," if point > comma else ",."
    return "" if point == comma else last if digits.count(last) == 1 else other
