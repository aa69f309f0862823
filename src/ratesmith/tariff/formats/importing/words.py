"""The words by which people head a table's columns and name its special rows."""

import re
import unicodedata
from typing import Self

from ratesmith.io.cells import CURRENCY, Cell
from ratesmith.tariff.formats.sheets.cells import keyword

_HEADINGS = {
    "factor": r"(rating |risk )?(factor|variable|feature)s?( name)?|term|characteristic",
    "level": r"(factor )?(level|band|class|group)s?|category|categories|label|range|value",
    "factor 2": r"(factor|variable|feature) ?2|second factor",
    "level 2": r"(level|band) ?2|second level",
    "from": r"from|min|minimum|(lower|low) (limit|bound)",
    "to": r"to|max|maximum|(upper|high) (limit|bound)",
    "relativity": r"(rate |rating )?(relativity|relativities|multipliers?)",
    "odds ratio": r"odds ratio",
    "coefficient": r"coefficients?|coeff?\.?|estimate",
    "exposure": r"exposure",
    "actual": r"actual",
    "is base": r"is base",
    "definition": r"definition",
    "offset": r"offset column",
    "figure": r"standard error|lower|upper|index|unnamed: 0|#|no\.|policies|claims|premium",
    "note": r"(note|comment|remark|description|source)s?",
}
_HEADING = [(field, re.compile(f"({words})( 1)?")) for field, words in _HEADINGS.items()]
# Longer text is no heading, and searching it would be slow.
_SHORT = 200
_DASH = re.compile(r"[\u2010-\u2015\u2212]")
_REMARK = re.compile(r"\s*(\(.*\)|\[.*\]|[%:*])$")
#: Between the two names of a pair, and its two labels.
_JOINS = re.compile(r"\s*[\\\u00d7*]\s*|\s+(?:x|by|&|/|vs\.?)\s+|\s*:\s*(?=\S)", re.IGNORECASE)

#: The roles of a column that holds a table's numbers, the preferred one first.
NUMBERS = ("relativity", "odds ratio", "coefficient")

BASE = re.compile(r"base|(base|basic) (rate|premium|price|frequency|severity)|\(?intercept\)?")
OTHER = re.compile(
    r"\(?((all|any) )?others?\)?|(all|any) other \w+|(everything |all )?else|(the )?rest|otherwise"
    r"|\(all others\)|not listed"
)
MISSING = re.compile(r"[(<\[]?(missing|blank|empty)( values?)?[)>\]]?")
#: These may be a level of the policies' own, as well as a name for a missing value.
UNKNOWN = re.compile(r"unknown|n/a|null|not (known|stated|given|available)")
STATISTIC = re.compile(r"((grand|sub|weighted) ?)?(totals?|sum|average|avg|mean|median|check):?")
REMARK = re.compile(r"[*#\u2020]|(notes?|source|nb)\b.")
_UNIT = re.compile(
    r"(year|yr|yo|month|mth|week|day|cc|ccm|cm3|litre|liter|kw|b?hp|ps|km|mile|mph|kg|lb|ton|tonne"
    r"|m2|sqm|sq ft|ft|door|seat|claim|accident|point|driver|vehicle|car|(bed)?room)s?"
    r"( olds?| per (year|annum)|/(year|yr|h))?"
)
SCALE = re.compile(
    r"(?<![\d.,])(?<!\d[ '])000s?\b|\b(x|per|in) ?\W?1[ ,.]?00|\u2030|\bper ?mille\b"
    r"|\b(thousand|[mb]illion|hundred|lakh|crore|cent)s?\b(?<!per cent)|\b(pence|tsd|mio|mln|bps)\b"
    rf"|(?<!\w)({CURRENCY} ?(k|m|mn|bn)|[kmt]{CURRENCY})(?!\w)"
)
#: The headings of a column that says to which of several tables a row belongs.
TABLES = re.compile(r"^(cover(age)?|peril|model|product|lob|target|response|scenario)( \w+)?$")


class Heading(str):
    """A heading whose role does not follow from its words. `is_named`: in `columns`."""

    role: str
    is_named: bool

    def __new__(cls, text: str, role: str, is_named: bool = True) -> Self:
        heading = super().__new__(cls, text)
        heading.role, heading.is_named = role, is_named
        return heading


def plain(cell: Cell) -> str:
    """A cell's words, whatever their letter case, spacing and kind of dash."""
    text = keyword(cell)
    return text if text.isascii() else _DASH.sub("-", unicodedata.normalize("NFKC", text))


def bare(cell: Cell) -> str:
    """`plain`, less a closing colon or a unit in brackets."""
    text = plain(cell).removesuffix(":")
    return (_REMARK.sub("", text) if _is_short(text) else "") or text


def remark_in(cell: Cell) -> str | None:
    """What `bare` leaves out, unless it is only a currency or a known unit."""
    remark = plain(cell).removeprefix(bare(cell)).strip(" ()[]:*").removeprefix("in ")
    return remark if remark and not is_unit(remark) else None


def is_unit(text: str) -> bool:
    """Whether `plain` text is a currency or a unit, which leaves a number as it is."""
    return bool(re.fullmatch(CURRENCY, text) or _UNIT.fullmatch(text))


def field_of(heading: Cell) -> str | None:
    """What a column of this heading holds."""
    if isinstance(heading, Heading):
        return heading.role
    if not _is_short(heading):
        return None
    text = bare(heading)
    return next((field for field, words in _HEADING if words.fullmatch(text)), None)


def is_base(cell: Cell) -> bool:
    return _is_short(cell) and BASE.fullmatch(bare(cell)) is not None


def pair_in(text: Cell) -> tuple[str, str] | None:
    """The two features in a name such as "age x fuel"."""
    names = _JOINS.split(text.strip()) if _is_short(text) else []
    return (names[0], names[1]) if len(names) == 2 and all(names) else None


def _is_short(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) <= _SHORT
