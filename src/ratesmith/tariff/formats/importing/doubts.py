"""What a table says that the importer does not understand, though it may change a price.

Where the plain reading may well be right, each function gives the text of a warning. Where it
cannot be, it raises.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from ratesmith.data.checks import listed
from ratesmith.data.labels import is_plain_number
from ratesmith.io.cells import Cell, Sheet
from ratesmith.io.numbers import number_in, read_number
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.row_model import Row, Scope
from ratesmith.tariff.formats.row_terms import Listing
from ratesmith.tariff.formats.sheets.cells import text_of

_MARKS_OF_NAMES = "-_.'\u2019()[]"
# Such as "a and b", "a - b", the range "A-C", and a list as Python or R prints it.
_JOINED = re.compile(r"\s(and|or|to|-)\s|[\n\t]|\D\u2013\D|^[a-z]-[a-z]$|^(c?\(|\[)[^\d]*,|^'.*'$")
# Such as "AB*", "all except A" and "U25".
_PATTERN = re.compile(r"\w\*$|\b(except|excluding|all but|other than)\b|^[uo]\d\d$")
_SCALES = re.compile(r"(unit|scale|multiple)s?")
_EDITIONS = re.compile(r"\b(year|version|date|period|state)\b")
_FLAGS = re.compile(r"true|false|yes|no|[*.]*")


def of_heading(place: str, heading: Cell, role: str) -> Iterator[str]:
    """A remark in brackets, such as "(£000s)", on a column whose cells set prices."""
    remark = words.remark_in(heading)
    is_percent = (role, remark) == ("relativity", "%")
    if remark is None or is_percent or getattr(heading, "is_named", False):
        return
    fault = (
        f"{place}: {remark!r} in the heading {text_of(heading)!r} is not understood. If the cells "
        f"hold as they stand, pass columns={ {role: text_of(heading)} }; otherwise convert them"
    )
    if role in words.NUMBERS and (
        words.SCALE.search(remark) or re.search(r"%|\bl(og|n)\b", remark)
    ):
        raise ValueError(fault)
    yield fault


def of_base(base: Row) -> Iterator[str]:
    if remark := words.remark_in(base.names[0]):
        yield (
            f"{base.place}: {remark!r} beside the base rate is not understood, and the rate is "
            "taken as it stands; confirm or correct it with base_rate="
        )


def of_prose(sheet: Sheet, rows: Sequence[Row]) -> Iterator[str]:
    """A scale in a title, a note or a sheet's name, such as "sums in thousands"."""
    names = {name for row in rows for name in row.names}
    read = names | {row.relativity for row in rows}
    read |= {x for row in rows if not words.is_base(row.names[0]) for x in row.labels}
    cells = [(at, n, x) for at, line in sheet.lines for n, x in line.items() if isinstance(x, str)]
    for number, column, text in [(0, 0, sheet.name or ""), *cells]:
        if text in read or not words.SCALE.search(words.plain(text)):
            continue
        is_name = any(name in text and words.SCALE.search(words.plain(name)) for name in names)
        if not (is_name or words.field_of(text)):
            place = sheet.place(number, column) if column else "a sheet's name"
            yield (
                f"{place}: {text!r:.80} gives a scale, but every number is read as it stands; "
                "write them in the policies' own units, and delete these words"
            )
            return


def of_references(
    read: Sequence[tuple[Listing, Factor]], settled: Collection[str]
) -> Iterator[str]:
    """A table in which no relativity is 1 may lack its reference level, as a GLM's output does."""
    seen = set(settled)
    for listing, factor in sorted(read, key=lambda x: len(x[0].term.features)):  # pairs last
        names = [feature.name for feature in factor.term.features]
        unsettled = [name for name in names if name not in seen | listing.complete]
        seen.update(names)
        if unsettled and factor.base is None:
            yield (
                f"{listing.rows[0].place}: no relativity of {listing.name!r} is 1, so its "
                "reference level may be left out, and would get another row's price. Name it, or "
                f"any row if none is left out, with base_levels={{{unsettled[0]!r}: ...}}"
            )


def of_coefficients(rows: Sequence[Row]) -> Iterator[str]:
    """`broom::tidy` heads a column "estimate" whether or not it takes exponentials."""
    numbers = [number_in(row.others.get("coefficient")) for row in rows if row.relativity is None]
    if len(numbers) > 2 and all(number is not None and number > 0 for number in numbers):
        yield (
            "every coefficient is above zero, as relativities are. Say which they are with "
            "columns={'coefficient': ...} or columns={'relativity': ...}"
        )


def of_unread_column(place: str, heading: str, cells: Sequence[tuple[Row, Cell]]) -> Iterator[str]:
    """A column, such as "coverage", that may tell several tables apart. Each row has its cell."""
    numbers = [read_number(cell) for _, cell in cells]
    if any(number and number.value % 1 for number in numbers):
        return
    values = [(row, text_of(cell)) for row, cell in cells]
    if _SCALES.fullmatch(words.plain(heading)):
        if odd := {x: None for _, x in values if x and not words.is_unit(words.plain(x))}:
            yield (
                f"{place}: {listed(odd, 4)} under {heading!r} gives a scale that is not applied; "
                "write the numbers in the policies' own units, and delete the column"
            )
        return
    names_tables = words.TABLES.search(words.plain(heading)) is not None
    counts = Counter(
        x for row, x in values if x or (names_tables and not words.is_base(row.names[0]))
    )
    if len(counts) < 2:
        return
    by_key = {(row.names, row.labels, value) for row, value in values}
    has_repeats = len({key[:2] for key in by_key}) < len(by_key) == len(values)
    by_factor = {(row.names, value) for row, value in values}
    follows_factors = len(by_factor) == len({row.names for row, _ in values})
    is_grouping = len(counts) < counts.total() and not all(
        _FLAGS.fullmatch(x.lower()) for x in counts
    )
    fault = (
        f"{place}: the column {heading!r} may tell tables apart, as it holds {listed(counts, 4)}. "
        f"Pick one with where={ {heading: next(iter(counts))} }, or list all that make one tariff"
    )
    if names_tables or (has_repeats and is_grouping and len(counts) <= len(values) / 2):
        raise ValueError(fault)
    if is_grouping and (
        follows_factors or not any(numbers) or _EDITIONS.search(words.plain(heading))
    ):
        yield fault


def of_labels(name: str, scopes: Sequence[Scope]) -> list[str]:
    """`scopes` are all those of one feature, parsed."""
    return [*_of_units(name, scopes), *_of_levels(name, scopes)]


def _of_units(name: str, scopes: Sequence[Scope]) -> Iterator[str]:
    """A word after a band's number that is no known unit."""
    spans = sorted(
        ((span, scope) for scope in scopes for span in scope.spans), key=lambda x: x[0].low
    )
    odd = [(span, scope) for span, scope in spans if span.unit and not words.is_unit(span.unit)]
    if not odd:
        return
    span, scope = odd[0]
    fault = (
        f"has the word {span.unit!r}, which is no known unit; write the band in plain numbers, as "
        f"in '<=25' or '65+'. If the policies hold these very labels, name {name!r} in "
        "categorical_features"
    )
    # After a single number at either end, such a word may open the band, as in "25 max".
    at_ends = [x for x, _ in odd if x.is_point and x.low in (spans[0][0].low, spans[-1][0].low)]
    if len(at_ends) == len(odd):
        scope.refuse(fault)
    yield f"{scope.place}: {scope.text!r:.80} is read by its numbers alone. It {fault}"


def _of_levels(name: str, scopes: Sequence[Scope]) -> Iterator[str]:
    """Labels that are read as names, but may be lists or bands."""
    levels = [
        (x, scope)
        for scope in scopes
        for x in scope.levels
        if f'"{x}"' not in scope.text.replace('""', '"')
    ]
    remedy = f"To confirm it, use double quotes or name {name!r} in categorical_features"
    if joined := [(x, scope) for x, scope in levels if _may_be_several(x)]:
        yield (
            f"{joined[0][1].place}: {listed(dict(joined), 3)} is read as one level. {remedy}; to "
            "list several, part them with commas"
        )
    worded = [(x, scope) for x, scope in levels if not is_plain_number(x)]
    has_numbers = all(re.search(r"\b\d", x) for x, _ in levels)
    if worded and has_numbers and any(scope.covers_others for scope in scopes):
        yield (
            f"{worded[0][1].place}: {worded[0][0]!r:.60} is read as a name, so a policy with a "
            f"number is priced as 'other'. {remedy}; or write a band, as in '<=25'"
        )


def _may_be_several(level: str) -> bool:
    """Whether words are joined by a mark that names do not usually hold."""
    text = words.plain(level)
    inner = re.sub(r"^\W+|\W+$|(?<=\d)[,:](?=\d)", "", re.sub(r"(?<=\w) ?\(.*\)", "", text))
    has_mark = any(
        x not in _MARKS_OF_NAMES and unicodedata.category(x) in ("Po", "Sm", "Sk") for x in inner
    )
    is_joined = has_mark or _JOINED.search(text) or _JOINED.search(level) or _PATTERN.search(text)
    return bool(is_joined) and not words.UNKNOWN.fullmatch(text)
