"""Derived fields that find a text's level as `Feature.encode` and `code_rows` do."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from ratesmith.data.checks import unique_names
from ratesmith.data.features import Feature
from ratesmith.data.labels import format_number, loose_key
from ratesmith.tariff.formats.matching import NUMBER_MARK, levels_by_key, portable_key, spellings
from ratesmith.tariff.formats.pmml.elements import NOT_XML, Fields, apply, field, map_values
from ratesmith.terms.axes import MISSING_LABEL
from ratesmith.terms.formula import Input

# XML parsers limit the depth of a document, some to 100.
_REPLACEMENTS_A_FIELD = 20
#: What `str.strip` removes.
_BLANKS = r"(?:\s|\p{Z}|\x1c|\x1d|\x1e|\x1f|\x85)*"
#: Patterns and replacements that give a number, or a truth value, its `portable_key`.
_NUMBER_KEYS = [
    (r"\Atrue\z", "1"),
    (r"\A(?:false|[+-]?0e-\d+)\z", "0"),
    (r"\A(?:\+|(-))?(?=\.?\d)0*(\d*)(?:\.(\d*?)0*)?\z", f"{NUMBER_MARK}$1$2.$3"),
    (rf"\A{NUMBER_MARK}-\.\z", f"{NUMBER_MARK}."),
]


@dataclass(frozen=True)
class LevelField:
    """The field that holds a row's level, and is missing only where `predict` refuses the row.

    `labels` are its values: one for each level, then one for missing if training had any.
    """

    name: str
    labels: list[str]


def find_level(fields: Fields, source: Input) -> LevelField:
    """By the exact label, or else by its loose key, or else the fallback unless it is strict."""
    feature, fallback, is_strict = source.feature, source.fallback, source.is_strict
    name, escapes = feature.name, _escapes(feature.levels)
    table = str.maketrans(escapes)
    written = {level: level.translate(table) for level in feature.levels}
    labels = unique_names([*written.values(), *[MISSING_LABEL] * feature.has_missing])
    escaping = [(_pattern(character), escape) for character, escape in escapes.items()]

    text = _replaced(fields, name, "escaped", field(name), escaping)
    itself = [(label, label) for label in written.values()]
    exact = fields.add(name, "exact level", map_values([text], itself, "string"), "string")

    by_key = _by_printed_number(feature.levels) | levels_by_key(feature.levels)
    lower = apply("lowercase", field(name))
    key = _replaced(fields, name, "key", lower, _loosening(list(by_key), feature) + escaping)
    unseen = None if is_strict else labels[-1] if fallback is None else written[str(fallback)]
    rows = [(each.translate(table), written[level]) for each, level in by_key.items()]
    missing = labels[-1] if feature.has_missing else unseen
    loose = map_values([key], rows, "string", missing=missing, default=unseen)
    if feature.is_banded:  # a number is a value that has not been banded, not an unseen level
        is_label = apply("not", apply("matches", field(key), rf"\A{NUMBER_MARK}"))
        loose = apply("if", apply("if", apply("isMissing", field(name)), True, is_label), loose)
    level = apply("if", apply("isNotMissing", field(exact)), field(exact), loose)
    return LevelField(fields.add(name, "level", level, "string"), labels)


def _escapes(levels: Sequence[str]) -> dict[str, str]:
    """What stands for each character of the levels that XML cannot hold, as in a URL."""
    found = sorted({character for level in levels for character in NOT_XML.findall(level)})
    return {each: f"%{ord(each):04X}" for each in ["%", *found]} if found else {}


def _by_printed_number(levels: Sequence[str]) -> dict[str, str]:
    """Large and small numbers by their other keys: Java prints 20000000.0 as "2.0E7"."""
    found = {}
    for level in levels_by_key(levels).values():
        with suppress(ValueError):
            value = float(key := loose_key(level))
            if np.isfinite(value) and format_number(value) == key and not 1e-3 <= abs(value) < 1e7:
                scientific = np.format_float_scientific(value, trim="0", exp_digits=1)
                found[portable_key(np.format_float_positional(value))] = level
                found |= {scientific.replace("+", ""): level} if value else {}
    return found


def _loosening(keys: list[str], feature: Feature) -> list[tuple[str, str]]:
    """The patterns and replacements that turn text in lower case into its `portable_key`."""
    steps = [(rf"(?s)\A{_BLANKS}(.*?){_BLANKS}\z", "$1")]  # an empty replacement reads as missing
    steps += [(_pattern(text), to) for text, to in spellings(keys).items() if text == text.lower()]
    has_numbers = feature.is_banded or any(key.startswith(NUMBER_MARK) for key in keys)
    return steps + _NUMBER_KEYS * has_numbers


def _replaced(
    fields: Fields, name: str, role: str, text: Element, steps: list[tuple[str, str]]
) -> str:
    """The field that holds a feature's `text` after each pattern's replacement, in turn."""
    latest = name
    for start in range(0, len(steps), _REPLACEMENTS_A_FIELD):
        for pattern, replacement in steps[start : start + _REPLACEMENTS_A_FIELD]:
            text = apply("replace", text, pattern, replacement)
        # pypmml's functions of text do not pass a missing value on.
        known = apply("if", apply("isNotMissing", field(name)), text)
        latest = fields.add(name, role, known, "string")
        text = field(latest)
    return latest


def _pattern(text: str) -> str:
    return "".join(rf"\x{{{ord(character):x}}}" for character in text)
