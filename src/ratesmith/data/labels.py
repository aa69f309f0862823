"""Levels are known by their labels: how a value becomes one, and how near misses are matched."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

UNSEEN = -1

# The code "1E5" is not the number 100000. The one exponent is that of a decimal's zero, which
# Python and Spark print as 0E-10 if the type has ten places.
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+|0[eE]-\d+)", re.ASCII)
_TRUTH = {"true": "1", "false": "0"}


def format_number(number: float) -> str:
    """The shortest text that reads back as `number`, without a trailing ".0"."""
    if float(number).is_integer() and abs(number) < 1e16:
        return str(int(number))
    return str(number)


def label_of(value: Any) -> str:
    """The label of a level: 10, 10.0 and "10" are all "10"."""
    if isinstance(value, str | bool | np.bool_ | Integral):
        return str(value)
    if isinstance(value, float | np.floating):
        return format_number(value)  # type: ignore[arg-type]
    if isinstance(value, Decimal):
        return loose_key(f"{value:f}")
    return value.decode() if isinstance(value, bytes) else str(value)


def loose_key(label: str) -> str:
    """What is left of a label without outer spaces, letter case and padding zeros."""
    key = unicodedata.normalize("NFC", label).strip().lower()  # an accent has two encodings
    if _PLAIN_NUMBER.fullmatch(key):
        whole, _, fraction = key.lstrip("+-").partition("e")[0].partition(".")
        digits = f"{whole.lstrip('0') or '0'}.{fraction}".rstrip("0").rstrip(".")
        return f"-{digits}" if key[0] == "-" and digits != "0" else digits
    return _TRUTH.get(key, key)


def is_plain_number(label: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(label.strip()) is not None


def natural_order(label: str) -> tuple[float, list[Any], str]:
    """Sort key that puts 2 before 10, and B2 before B10."""
    number = float(label) if _PLAIN_NUMBER.fullmatch(label) else np.inf
    pieces = re.split(r"([0-9]+)", label.lower())
    return number, [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], label


class LevelIndex:
    """Finds the position of a value among a feature's levels.

    An exact label wins. Otherwise spaces, case and zeros are overlooked, where that leaves only
    one level that can be meant.
    """

    def __init__(self, levels: Sequence[str]) -> None:
        self._exact = {level: position for position, level in enumerate(levels)}
        self._loose: dict[str, int] = {}
        for position, level in enumerate(levels):
            key = loose_key(level)
            self._loose[key] = UNSEEN if key in self._loose else position

    def find(self, value: Any) -> int:
        """The position of the level that `value` means, or `UNSEEN`."""
        label = label_of(value)
        # A number has lost its padding, so it cannot choose between "01" and "1".
        is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
        if label in self._exact and not is_number:
            return self._exact[label]
        return self._loose.get(loose_key(label), UNSEEN)
