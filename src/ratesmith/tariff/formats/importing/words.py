"""The words by which people head a table's columns and name its special rows."""

import re
import unicodedata

from ratesmith.io.cells import Cell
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
    "coefficient": r"coefficient",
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
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|[%:*])$")
#: Between the two names of a pair, and its two labels.
_JOINS = re.compile(r"\s*[\\\u00d7*]\s*|\s+(?:x|by|&|/|vs\.?)\s+|\s*:\s*(?=\S)", re.IGNORECASE)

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


def plain(cell: Cell) -> str:
    """A cell's words, whatever their letter case, spacing and kind of dash."""
    text = keyword(cell)
    return text if text.isascii() else _DASH.sub("-", unicodedata.normalize("NFKC", text))


def bare(cell: Cell) -> str:
    """`plain`, less a closing colon or a unit in brackets."""
    text = plain(cell).removesuffix(":")
    return (_UNIT.sub("", text) if _is_short(text) else "") or text


def field_of(heading: Cell) -> str | None:
    """What a column of this heading holds."""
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
