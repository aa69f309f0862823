"""The loose matching of levels, in a form that SQL and spreadsheet formulas can compute."""

import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

from ratesmith.data.labels import loose_key

#: Starts the key of a number. Other keys are in lower case, so they never meet one.
NUMBER_MARK = "N"

_NUMBER_KEY = re.compile(r"(-?)([0-9]+)\.?([0-9]*)")


def portable_key(label: str) -> str:
    """`loose_key`, where a number keeps its point and loses every outer zero: 10 is "N10."."""
    key = loose_key(label)
    if number := _NUMBER_KEY.fullmatch(key):
        sign, whole, fraction = number.groups()
        return f"{NUMBER_MARK}{sign}{whole.lstrip('0')}.{fraction}"
    return key


def levels_by_key(levels: Sequence[str]) -> dict[str, str]:
    """The levels that a loose match can find, since no other level has their key."""
    keys = [portable_key(level) for level in levels]
    counts = Counter(keys)
    return {key: level for key, level in zip(keys, levels, strict=True) if counts[key] == 1}


def spellings(keys: Iterable[str]) -> dict[str, str]:
    """Other spellings of the keys' letters beyond ASCII, longest first, and the letter of each.

    Engines differ in the letters that they can put in lower case, and few compose accents.
    """
    found = {}
    for letter in sorted({letter for key in keys for letter in key if not letter.isascii()}):
        cases = [case for case in (letter, letter.upper()) if case.lower() == letter]
        for case in cases:
            found[case] = letter
            first, *accents = list(unicodedata.normalize("NFD", case))
            if accents and all(map(unicodedata.combining, accents)):
                found.update({base + "".join(accents): letter for base in (first, first.lower())})
    # Upper-case ASCII is gone by the time that these are replaced.
    needed = [text for text in found if text != found[text] and not "A" <= text[0] <= "Z"]
    return {text: found[text] for text in sorted(needed, key=len, reverse=True)}


@cache
def blanks() -> str:
    """Every character that `str.strip` removes."""
    return "".join(filter(str.isspace, map(chr, range(sys.maxunicode + 1))))
