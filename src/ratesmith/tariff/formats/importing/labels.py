"""What each label of a feature names: bands, levels, missing values, or all that is left."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NoReturn

from ratesmith.data.labels import format_number
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.entries import Entry, text_of
from ratesmith.tariff.formats.importing.numbers import CURRENCY
from ratesmith.tariff.formats.importing.spans import BAND_LIKE, Span, numbers_in, read_span
from ratesmith.tariff.formats.sheets.cells import Cell, Unusable, decimal_mark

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


@dataclass
class Label:
    """A label, with the first entry that has it."""

    entry: Entry
    text: str
    spans: list[Span] = field(default_factory=list)
    levels: list[str] = field(default_factory=list)
    is_missing: bool = False
    is_other: bool = False
    #: Whether it is a word such as "unknown", which prices missing values if no other row does.
    is_unknown: bool = False

    def refuse(self, fault: str) -> NoReturn:
        self.entry.refuse(f"{self.text!r:.80} {fault}")


def read_labels(
    name: str, cells: Sequence[tuple[Entry, Cell]], mark: str | None, is_categorical: bool
) -> list[Label]:
    """Every label with spans, if any is a band; and otherwise every label with levels."""
    labels = [Label(entry, _checked(name, entry, cell, is_categorical)) for entry, cell in cells]
    numbers = {text_of(cell) for _, cell in cells if not isinstance(cell, str)}
    mark = mark or _mark_of([label.text for label in labels if label.text not in numbers])
    items = [_take_special_words(label) for label in labels]
    # Only bands need their numbers read: a code may look like any number.
    is_banded = not is_categorical and any(_is_band(name, item) for own in items for item in own)
    is_money = not (is_banded or is_categorical) and _are_amounts([*chain(*items)])
    for label, own in zip(labels, items, strict=True):
        if is_banded or is_money:
            _take_spans(name, label, own, "." if label.text in numbers else mark)
        if is_money:
            label.levels, label.spans = [format_number(float(x.low)) for x in label.spans], []
        elif not is_banded:
            _take_levels(label, own, mark)
    if (
        len(units := {span.unit: label for label in labels for span in label.spans if span.unit})
        > 1
    ):
        first, second = list(units.values())[:2]
        second.refuse(f"is in another unit than {first.text!r}; use that of the policies' column")
    return labels


def _checked(name: str, entry: Entry, cell: Cell, is_categorical: bool) -> str:
    if isinstance(cell, Unusable):
        entry.refuse(f"the level is a formula that {cell.fault}; type its value")
    if not (text := text_of(cell)):
        entry.refuse(
            f"the level of {name!r} is empty; give one, or write 'missing' for missing values. "
            "pandas reads levels such as NA and None as empty, unless keep_default_na=False"
        )
    is_date = isinstance(cell, datetime.date | datetime.time | datetime.timedelta)
    if is_date or (not is_categorical and _DATE.fullmatch(words.plain(text))):
        entry.refuse(
            f"the level of {name!r} is the date {text.removesuffix(' 00:00:00')}, as when a "
            "spreadsheet converts a band such as 1-3; type it again as '1 to 3'"
        )
    return text


def _mark_of(texts: Sequence[str]) -> str | None:
    """The decimal mark that the labels themselves show."""
    numbers = [n for text in texts if text[0] not in "([" for n in numbers_in(words.plain(text))]
    return "." if any(",000" in number for number in numbers) else decimal_mark(numbers)


def _take_special_words(label: Label) -> list[str]:
    """Notes "missing" and "other", and returns the label's remaining items."""
    text = label.text
    text = text[1:-1] if text[0] + text[-1] == "{}" else text
    halves = re.split(r"\s*/\s*|\s+(?:or|and|&)\s+(?!.*\s(?:or|and)\s)", text, flags=re.IGNORECASE)
    is_joined = len(halves) == 2 and not text.startswith('"') and _is_special(halves[1])
    items = []
    for item in (each for part in (halves if is_joined else [text]) for each in _items(part)):
        word = words.plain(item)
        label.is_unknown |= words.UNKNOWN.fullmatch(word) is not None
        if words.MISSING.fullmatch(word):
            label.is_missing = True
        elif words.OTHER.fullmatch(word):
            label.is_other = True
        else:
            items.append(item)
    return items


def _is_special(text: str) -> bool:
    kinds = words.MISSING, words.OTHER, words.UNKNOWN
    return any(kind.fullmatch(words.plain(text)) for kind in kinds)


def _items(text: str) -> list[str]:
    """The members of a list. The commas of one band, or of one number, part nothing."""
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


def _take_spans(name: str, label: Label, items: list[str], mark: str | None) -> None:
    for item in items:
        word = _without_name(name, item)
        if words.UNKNOWN.fullmatch(word) or word in ("na", "nan"):
            label.is_missing = True
            continue
        parts = [word] if _read(label, word, mark) else re.split(r", ?| (?:or|and|&) ", word)
        for part in parts:
            if (span := _read(label, part, mark)) is None:
                label.refuse(
                    f"cannot be read as a band, though {name!r} has bands; write it in plain "
                    f"numbers, as in '18-25', '65+' or '<3'. Or, {_AS_LEVELS}"
                )
            if span.low > span.high or (span.is_point and not (span.has_low and span.has_high)):
                label.refuse(f"holds no number; put the lower limit first. Or, {_AS_LEVELS}")
            label.spans.append(span)


def _read(label: Label, text: str, mark: str | None) -> Span | None:
    try:
        return read_span(text, mark)
    except ValueError as error:
        label.refuse(f"has a number that {error}")


def _take_levels(label: Label, items: list[str], mark: str | None) -> None:
    if len(items) > 1 and not items[-1].startswith('"'):
        if re.search(r"\s(and|&)\s", items[-1], re.IGNORECASE):
            label.refuse(
                "ends in one level or two; part two with a comma, or put the one in double quotes"
            )
        last = re.sub(r"(?i)^(and|or)\s+", "", items[-1])
        items = [*items[:-1], *re.split(r"(?i)\s+or\s+", last)]
    for item in items:
        if re.fullmatch(_QUOTED, item):
            label.levels.append(item[1:-1].replace('""', '"'))
        elif re.fullmatch(r"\d+(,\d+)+", item):
            if item.count(",") == 1 if mark != "." else re.fullmatch(r"\d{1,3}(,\d{3})+", item):
                label.refuse(
                    "may be one number or a list; write a list with spaces, as in '1, 2', and a "
                    "number as the policies have it, as in 1.5 or 1000"
                )
            label.levels += item.split(",")
        else:
            label.levels += re.split(r" (?:or|and|&) ", item) if _is_codes(item) else [item]


def _is_codes(item: str) -> bool:
    return re.fullmatch(r"\d+( (or|and|&) \d+)+", item) is not None
