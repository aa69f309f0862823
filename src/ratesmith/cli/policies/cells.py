"""What one cell of a file of policies holds: nothing, a quantity, a date or a label."""

import re
import unicodedata
from datetime import date, time, timedelta

import pandas as pd

from ratesmith.data.labels import label_of
from ratesmith.io.cells import PADDING, Cell, as_stored
from ratesmith.io.numbers import Number, read_number

#: What stands for a missing number. In a column of labels, each is a level like any other.
NO_NUMBER = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "?"}
TRUTH = {"true": 1.0, "false": 0.0}

#: Any other, as in "CAD 2" or "500 kr", may be part of a level's name, and leaves it a level.
_SYMBOLS_OF_QUANTITIES = {"", "%", "$", "€", "£", "¥", "₹", "EUR", "USD", "GBP", "CHF"}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{{4}}|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(\d\d)?|{_MONTH} \d\d?,? \d{{4}})([ T:]\d\d?:\d.*)?",
    re.IGNORECASE,
)


def text_of(cell: Cell) -> str:
    """A cell without its padding, and with one encoding of each accent. An empty one is ""."""
    if isinstance(cell, str):
        text = cell.strip(PADDING)
        return text if text.isascii() else unicodedata.normalize("NFC", text)
    if isinstance(cell, bytes):  # Parquet's binary type holds text as well as keys
        text = cell.decode(errors="ignore")
        return text if text.encode() == cell else cell.hex()
    return "" if pd.isna(cell := as_stored(cell)) is True else label_of(cell)


def name_key(cell: Cell) -> str:
    """What is left of a column's name without letter case and spacing."""
    return " ".join(text_of(cell).casefold().replace("_", " ").split())


def holds_no_number(cell: Cell) -> bool:
    return text_of(cell).lower() in NO_NUMBER


def read_quantity(cell: Cell) -> Number | None:
    """The number in a cell that could also be a level, unless its symbol may be part of a name."""
    number = read_number(cell)
    return number if number and number.symbol in _SYMBOLS_OF_QUANTITIES else None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, date | time | timedelta) or bool(_DATE.fullmatch(text_of(cell)))


def is_nested(column: pd.Series) -> bool:
    """Whether a column from Parquet holds lists or records."""
    kind = getattr(column.dtype, "pyarrow_dtype", None)
    return getattr(kind, "num_fields", 0) > 0 or "tensor" in str(kind)
