"""The label of a band, such as "18-25" or "under 3", as the numbers that it covers."""

import re
from decimal import Decimal

from ratesmith.io.cells import CURRENCY
from ratesmith.tariff.formats.importing.numbers import amount
from ratesmith.tariff.formats.row_model import Span

_INFINITY = Decimal("Infinity")
_DIGITS = r"\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*(?:e[+-]\d+)?|(?<![\d.])\.\d+"
_KEYWORDS = (
    r"(?:to|and|or|plus|onwards?|up|through|thru|under|below|less|over|above|more|inf|infinity)\b"
)
_NUMBER = re.compile(
    rf"(?:{CURRENCY} ?)?(?P<digits>{_DIGITS})(?P<plus> ?\+)?(?: ?{CURRENCY}(?![a-z]))?"
    rf"(?: ?(?P<unit>(?!{_KEYWORDS})[^\W\d_]{{2,}}(?:[/ ](?!{_KEYWORDS})[^\W\d_]+)*))?"
)
#: A unit is passed over, but these would change the limit.
_SCALE = re.compile(
    r"\b([bm]n|mm|mio|mln|mill?|tsd|thousand|\w+illion\w*|lakh|crore|p\w*cent|pct|excl\w*)\b"
)
_LOW, _HIGH = r"(?P<low>[+-]?(?:#|inf))", r"(?P<high>[+-]?(?:#|inf))"
_MORE, _LESS = (
    "over|above|more|older|up|upwards?|higher|greater|later",
    "under|below|less|fewer|younger",
)
_TO = r"(?:-|~|to|\.\.+|through|thru|up to|and)"
_AT_MOST = r"(?:<=|=<|up to and including|up to|upto|at most|max\.?|no more than|not over|to)"
_BELOW = r"(?:<|under|below|before|pre-?|(?:less|fewer|younger) than)"
_AT_LEAST = r"(?:>=|=>|from|since|at least|min\.?)"
_ABOVE = r"(?:>|over|above|after|(?:more|greater|older) than)"
#: With "#" for a number. A group named "above" or "below" leaves out that limit itself.
_FORMS = [
    re.compile(form.replace(" ", " ?"))
    for form in (
        rf"(?:(?P<above>[(\]])|\[) {_LOW} (?:[,;]|-|to) {_HIGH} (?:(?P<below>[)\[])|\])",
        rf"(?:{_AT_LEAST}|between|(?P<above>{_ABOVE}))? {_LOW} {_TO} "
        rf"(?:{_AT_MOST}|(?P<below>{_BELOW}))? {_HIGH}",
        rf"(?:{_AT_LEAST}|(?P<above>{_ABOVE})) {_LOW} (?:,|&|but)? "
        rf"(?:{_AT_MOST}|(?P<below>{_BELOW})) {_HIGH}",
        rf"{_LOW} (?:<=|(?P<above><)) [a-z][a-z ]* (?:<=|(?P<below><)) {_HIGH}",
        rf"(?:{_AT_MOST}|(?P<below>{_BELOW})) {_HIGH}",
        rf"(?:{_AT_LEAST}|(?P<above>{_ABOVE})) {_LOW}",
        rf"{_LOW} (?:\+|plus|onwards?|(?:and|or|&) (?:{_MORE}))",
        rf"{_HIGH} (?:and|or|&) (?:{_LESS}|lower|earlier)",
    )
]
_SYMBOLS = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u221e": "inf", "\u2019": "'"})
_BRACKETED = re.compile(r"[(\[\]].*[)\]\[]")
#: Text that was meant as a band, even if it cannot be read as one.
BAND_LIKE = re.compile(
    rf"^([<>\u2264\u2265]|(under|over|below|above|up to|from|\w+ than) )\W*\d"
    rf"|^\W*\d[\d.,]* ?(k|m|%|\w+ )?(\+$|(-|to) ?\W?\d|(and|or) ({_MORE}|{_LESS}))"
)


def read_span(text: str, mark: str | None) -> Span | None:
    """What `plain` text covers, or None if it is neither a band nor a number."""
    text = text.translate(_SYMBOLS).replace("infinity", "inf")
    if _BRACKETED.fullmatch(text):
        if text.count(",") == 1 and not re.search(r"[;]|\d ?- ?\d|to", text):
            text = re.sub(", ?", ", ", text)
        mark = mark if re.search(r"\.000\b", text) or ";" in text else mark or "."
    found = list(_NUMBER.finditer(text))
    units = {each["unit"].removesuffix("s") for each in found if each["unit"]}
    if "#" in text or len(units) > 1 or any(map(_SCALE.search, units)):
        return None
    shape, unit = _NUMBER.sub(lambda each: "#+" if each["plus"] else "#", text), "".join(units)
    if shape in ("#", "-#", "+#"):
        point = _decimal(shape[:-1], found[0]["digits"], mark)
        return None if point is None else Span(point, point, unit=unit)
    form = next(filter(None, (each.fullmatch(shape) for each in _FORMS)), None)
    # "1 and 3" is a list, and "to" or "and" alone starts no band.
    if form is None or re.fullmatch(r"-?# and -?#", shape):
        return None
    parts, digits = form.groupdict(), (each["digits"] for each in found)
    low, high = (
        _limit(parts.get(end), default, next(digits) if "#" in (parts.get(end) or "") else "", mark)
        for end, default in (("low", -_INFINITY), ("high", _INFINITY))
    )
    if low is None or high is None:
        return None
    return Span(low, high, not parts.get("above"), not parts.get("below"), unit)


def numbers_in(text: str) -> list[str]:
    """The numbers of a label, as typed."""
    return [found["digits"] for found in _NUMBER.finditer(text)]


def _limit(shape: str | None, default: Decimal, digits: str, mark: str | None) -> Decimal | None:
    if shape is None:
        return default
    return _decimal(shape[:-1], digits, mark) if digits else Decimal(shape)


def _decimal(sign: str, digits: str, mark: str | None) -> Decimal | None:
    if mark == "." and re.search(r",(?!\d{3}(\D|$))", digits):
        return None
    if re.search(r"[.,]\d{1,2}[.,]", digits):
        return None
    number = Decimal(repr(amount(digits, mark)))
    decimals = re.search(r"[.,](\d+)$", digits)
    has_decimals = decimals is not None and Decimal(re.sub(r"\D", "", digits)) != number
    places = len(decimals[1]) if decimals and (has_decimals or not number) else 0
    if "e" not in digits:
        number = Decimal(f"{number:.{places}f}")
    return -number if sign == "-" else number
