"""What each label of a feature names: bands, levels, missing values, or all that is left."""

import datetime
import re
from collections.abc import Sequence

from ratesmith.data.labels import format_number, loose_key
from ratesmith.io.cells import CURRENCY, Unusable
from ratesmith.io.numbers import decimal_mark
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.spans import BAND_LIKE, numbers_in, read_span
from ratesmith.tariff.formats.row_model import Scope, Span

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}([-. ]+\d+)?|{_MONTH}-\d\d|\d\d?([/.])\d\d?\4(\d\d)?\d\d"
    r"|\d{4}-\d\d-\d\d( 00:00:00)?"
)
_QUOTED = r'"(?:[^"]|"")*"'
_ITEM = re.compile(
    rf"\s*({_QUOTED}(?=\s*(?:[,;|]|$))|[(\[][^()\[\]]*[)\]](?=\s*(?:[,;|]|$))|"
    r"(?:\([^()]*\)|[^,;|])*)\s*(?:[,;|]|$)"
)
_AS_LEVELS = "if the policies hold these very labels, name the factor in categorical_features"


def read_labels(
    name: str, scopes: Sequence[Scope], mark: str | None, is_categorical: bool
) -> list[Scope]:
    """Every scope with spans, if any label is a band; and otherwise every scope with levels."""
    for scope in scopes:
        _check(name, scope, is_categorical)
    numbers = {scope.text for scope in scopes if not isinstance(scope.level, str)}
    mark = mark or _mark_of([scope.text for scope in scopes if scope.text not in numbers])
    split = [_with_special_words(scope) for scope in scopes]
    items = [item for _, own in split for item in own]
    # Only bands need their numbers read: a code may look like any number.
    is_banded = not is_categorical and any(_is_band(name, item) for item in items)
    if not is_banded and (is_categorical or not _are_amounts(items)):
        return [scope._replace(levels=_levels(scope, own, mark)) for scope, own in split]
    read = [_with_spans(name, x, own, "." if x.text in numbers else mark) for x, own in split]
    if not is_banded:  # amounts of money, such as deductibles, are levels
        levels = [tuple(format_number(float(span.low)) for span in x.spans) for x in read]
        return [x._replace(spans=(), levels=own) for x, own in zip(read, levels, strict=True)]
    units = {span.unit: scope for scope in read for span in scope.spans if span.unit}
    if len(units) > 1:
        first, second, *_ = units.values()
        second.refuse(f"is in another unit than {first.text!r}; use that of the policies' column")
    return read


def check_levels(scopes: Sequence[Scope]) -> None:
    """Raise if two rows of a table list one level. Quotes tell "a" from "A", and "01" from "1"."""
    seen: set[str] = set()
    alike: dict[str, Scope] = {}
    for scope in scopes:
        for level in scope.levels:
            first = alike.setdefault(loose_key(level), scope)
            is_quoted = '"' in scope.text and '"' in first.text
            if first is not scope and (level in seen or not is_quoted):
                scope.refuse(
                    f"lists {level!r:.60}, as {first.text!r:.60} does ({first.place}); keep each "
                    "level in one row. Put a name that holds a comma in double quotes"
                )
            seen.add(level)


def _check(name: str, scope: Scope, is_categorical: bool) -> None:
    cell, text, start = scope.level, scope.text, f"{scope.place}: the level"
    if isinstance(cell, Unusable):
        raise ValueError(f"{start} is a formula that {cell.fault}; type its value")
    if not text:
        raise ValueError(
            f"{start} of {name!r} is empty; give one, or write 'missing' for missing values. "
            "pandas reads levels such as NA and None as empty, unless keep_default_na=False"
        )
    is_date = isinstance(cell, datetime.date | datetime.time | datetime.timedelta)
    if is_date or (not is_categorical and _DATE.fullmatch(words.plain(text))):
        raise ValueError(
            f"{start} of {name!r} is the date {text.removesuffix(' 00:00:00')}, as when a "
            "spreadsheet converts a band such as 1-3; type it again as '1 to 3'"
        )


def _mark_of(texts: Sequence[str]) -> str | None:
    """The decimal mark that the labels themselves show."""
    numbers = [n for text in texts if text[0] not in "([" for n in numbers_in(words.plain(text))]
    return "." if any(",000" in number for number in numbers) else decimal_mark(numbers)


def _with_special_words(scope: Scope) -> tuple[Scope, list[str]]:
    """The scope with any "missing" or "other" noted, and the remaining items of its label."""
    text = scope.text
    text = text[1:-1] if text[0] + text[-1] == "{}" else text
    halves = re.split(r"\s*/\s*|\s+(?:or|and|&)\s+(?!.*\s(?:or|and)\s)", text, flags=re.IGNORECASE)
    is_joined = len(halves) == 2 and not text.startswith('"') and _is_special(halves[1])
    items = []
    for item in (each for part in (halves if is_joined else [text]) for each in _items(part)):
        word = words.plain(item)
        if words.UNKNOWN.fullmatch(word):
            scope = scope._replace(is_unknown=True)
        if words.MISSING.fullmatch(word):
            scope = scope._replace(covers_missing=True)
        elif words.OTHER.fullmatch(word):
            scope = scope._replace(covers_others=True)
        else:
            items.append(item)
    return scope, items


def _is_special(text: str) -> bool:
    kinds = words.MISSING, words.OTHER, words.UNKNOWN
    return any(kind.fullmatch(words.plain(text)) for kind in kinds)


def _items(text: str) -> list[str]:
    """The members of a list. A comma within one band, or one number, does not separate them."""
    if _span(text) is not None:
        return [text]
    numbers_kept = re.sub(r"(?<=\d),(?=\d)", "\0", text) if re.search(r"[;|]|, ", text) else text
    return [item.strip().replace("\0", ",") for item in _ITEM.findall(numbers_kept) if item.strip()]


def _span(text: str) -> Span | None:
    """By any reading of its marks."""
    try:
        return read_span(words.plain(text), ",")
    except ValueError:
        return None


def _is_band(name: str, item: str) -> bool:
    if item.startswith('"'):
        return False
    span = _span(word := _without_name(name, item))
    return BAND_LIKE.search(word) is not None if span is None else not span.is_point


def _are_amounts(items: list[str]) -> bool:
    """Whether single numbers, such as "$500" and "1,000", are written as no policy's code is."""
    spans = (_span(item) for item in items)
    is_written = any(re.search(rf"{CURRENCY}|,000", words.plain(item)) for item in items)
    return is_written and all(span is not None and not span.unit for span in spans)


def _without_name(name: str, item: str) -> str:
    """What is left of "age 18-25" or "age > 64"."""
    return re.sub(rf"^({re.escape(words.plain(name))}|age[ds]?)( |(?=[<>]))", "", words.plain(item))


def _with_spans(name: str, scope: Scope, items: list[str], mark: str | None) -> Scope:
    spans = []
    for item in items:
        word = _without_name(name, item)
        if words.UNKNOWN.fullmatch(word) or word in ("na", "nan"):
            scope = scope._replace(covers_missing=True)
            continue
        parts = [word] if _read(scope, word, mark) else re.split(r", ?| (?:or|and|&) ", word)
        for part in parts:
            if (span := _read(scope, part, mark)) is None:
                scope.refuse(
                    f"cannot be read as a band, though {name!r} has bands; write it in plain "
                    f"numbers, as in '18-25', '65+' or '<3'. Or, {_AS_LEVELS}"
                )
            if span.low > span.high or (span.is_point and not (span.has_low and span.has_high)):
                scope.refuse(f"holds no number; put the lower limit first. Or, {_AS_LEVELS}")
            spans.append(span)
    return scope._replace(spans=tuple(spans))


def _read(scope: Scope, text: str, mark: str | None) -> Span | None:
    try:
        return read_span(text, mark)
    except ValueError as error:
        scope.refuse(f"has a number that {error}")


def _levels(scope: Scope, items: list[str], mark: str | None) -> tuple[str, ...]:
    levels = []
    if re.search(r"([^\w\s,;|]|_)[,;|]\1", re.sub(_QUOTED, "", scope.text)):
        scope.refuse("joins levels by a mark that is not understood; part them with commas alone")
    if len(items) > 1 and not items[-1].startswith('"'):
        if re.search(r"\s(and|&)\s", items[-1], re.IGNORECASE):
            scope.refuse(
                "ends in one level or two; part two with a comma, or put the one in double quotes"
            )
        last = re.sub(r"(?i)^(and|or)\s+", "", items[-1])
        items = [*items[:-1], *re.split(r"(?i)\s+or\s+", last)]
    for item in items:
        if re.fullmatch(_QUOTED, item):
            levels.append(item[1:-1].replace('""', '"'))
        elif re.fullmatch(r"\d+(,\d+)+", item):
            if item.count(",") == 1 if mark != "." else re.fullmatch(r"\d{1,3}(,\d{3})+", item):
                scope.refuse(
                    "may be one number or a list; write a list with spaces, as in '1, 2', and a "
                    "number as the policies have it, as in 1.5 or 1000"
                )
            levels += item.split(",")
        else:
            levels += re.split(r" (?:or|and|&) ", item) if _is_codes(item) else [item]
    return tuple(levels)


def _is_codes(item: str) -> bool:
    return re.fullmatch(r"\d+( (or|and|&) \d+)+", item) is not None
