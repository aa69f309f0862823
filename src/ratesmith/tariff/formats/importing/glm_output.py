"""A GLM's coefficients, under the names that patsy, formulaic, glum and R give them.

A row is a slope, or the dummy of a level or of a pair of levels. A level or a pair that has no
dummy has a coefficient of zero. Here they become the rows of a typed table.
"""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import loose_key
from ratesmith.io.cells import Cell
from ratesmith.io.numbers import number_in
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.options import Options
from ratesmith.tariff.formats.importing.spans import numbers_in
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.row_terms import Listing
from ratesmith.tariff.formats.sheets.cells import text_of
from ratesmith.terms import Polynomial

_POWER = re.compile(r"(?:I\()?(.+?) ?(?:\*\*|\^) ?([1-9])\)?")
_CALL = re.compile(r"(?:\w+\.)?(C|factor|relevel|q?cut|Q)\(")
_INTERVAL = re.compile(r"Interval\((.+), (.+), closed='(right|left)'\)")
_BAND = re.compile(r"[(\[][-+.\de ]*(inf)?,[-+.\de ]*(inf)?[)\]]", re.IGNORECASE)
_REFERENCE = re.compile(r"""(?:reatment\((?:\w+ ?= ?)?|\b(?:ref|base) ?= ?)(['"])(.*?)\1""")
# Under these contrasts a coefficient is not the effect of one level.
_CONTRAST = re.compile(r"\b(Sum|Poly|Helmert|Diff)\b|contr\.(?!treatment)")
_ORDERED = re.compile(r"\.[LQC]|\^\d+")
_SLOPE = re.compile(r"(per ?unit|slope|linear|continuous|numeric)?")


class _Part(NamedTuple):
    """One feature's share of a term: a level's label as it would be typed, or else a power."""

    name: str
    label: Cell = None
    power: int = 1
    #: The formula's text for the feature, such as "C(region, Treatment('South'))".
    call: str = ""


def read_terms(
    rows: Sequence[Row], options: Options, remarks: list[str]
) -> tuple[list[list[Row]], list[Listing]]:
    """The rows of each table, with those that the GLM leaves out; and each polynomial."""
    terms = [(row, _parts(row, options.features)) for row in rows]
    labels: dict[str, dict[Cell, _Part]] = {}
    tables: dict[tuple[str, ...], list[Row]] = {}
    slopes: dict[str, dict[int, Row]] = {}
    for row, parts in terms:
        if parts[0].label is None:
            name, _, power, _ = parts[0]
            if (first := slopes.setdefault(name, {}).setdefault(power, row)) is not row:
                row.refuse(f"this slope of {name!r} is also in {first.place}; delete one")
            continue
        names = tuple(part.name for part in parts)
        if names[::-1] in tables:
            names, parts = names[::-1], parts[::-1]
        tables.setdefault(names, []).append(row.with_labels(names, [x.label for x in parts]))
        for part in parts:
            labels.setdefault(part.name, {})[part.label] = part
            remarks += _rounded_limits(row, part)
    if unused := [name for name in options.features if name not in {*labels, *slopes}]:
        raise ValueError(f"no term of the table is of {listed(unused)}; drop it from features=")
    for name in labels.keys() & slopes.keys():
        if any(text_of(label).startswith('"') for label in labels[name]):
            raise ValueError(
                f"{name!r} has a slope, and also the levels {', '.join(map(text_of, labels[name]))}"
                "; if these terms are of other columns, add those to features="
            )
    complete = {}
    for name, own in labels.items():
        has_reference = any(_is_reference(row) for row, parts in terms if parts[0].name == name)
        complete[name] = [*_reference(name, [*own.values()], has_reference, options, remarks), *own]
    for names, table in tables.items():
        given = {row.labels for row in table}
        cells = product(*(complete[name] for name in names))
        table[:0] = [neutral(table[0], cell) for cell in cells if cell not in given]
    return [*tables.values()], [_polynomial(*each) for each in slopes.items()]


def neutral(row: Row, labels: Sequence[Cell]) -> Row:
    """A row of the same table that leaves the price as it is."""
    others = {key: x for key, x in (("coefficient", 0), ("odds ratio", 1)) if key in row.others}
    relativity = None if row.relativity is None else 1
    return Row.typed(row.place, row.names, labels, relativity, others)


def _is_reference(row: Row) -> bool:
    """A row without effect, with a column for its level. A lasso leaves dummies at zero too."""
    is_neutral = number_in(row.relativity) == 1 or number_in(row.others.get("coefficient")) == 0
    return is_neutral and row.labels[0] is not None


def _polynomial(name: str, rows: dict[int, Row]) -> Listing:
    degree = max(rows)
    complete = [rows.get(n) or neutral(rows[degree], [None]) for n in range(1, degree + 1)]
    return Listing(name, Polynomial(Feature(name, "numeric"), degree), complete, range(degree))


def _reference(
    name: str, parts: list[_Part], has_reference: bool, options: Options, remarks: list[str]
) -> list[Cell]:
    """The label that has no dummy: as the user or the formula names it, or else "other"."""
    levels = [text_of(part.label).strip('"') for part in parts]
    keys, stated = set(map(loose_key, levels)), _REFERENCE.search(parts[0].call)
    level = (options.base_levels or {}).get(name, stated and stated[2])
    if level is None and [*map(str.lower, levels)] == ["true"]:
        level = False
    if level is not None:
        text, is_literal = text_of(level), text_of(parts[0].label).startswith('"')
        return [] if loose_key(text) in keys else [_literal(text) if is_literal else text]
    if has_reference or any(words.OTHER.fullmatch(words.plain(part.label)) for part in parts):
        return []
    remarks.append(
        f"the table does not name the reference level of {name!r}, so every value but "
        f"{listed(levels, 4)} is priced as it; name it with base_levels={{{name!r}: ...}}"
    )
    return ["other"]


def _parts(row: Row, features: Sequence[str]) -> list[_Part]:
    term, level = ":".join(row.names), row.labels[0]
    if not _is_slope(term, level):  # the level has a column of its own
        parts = [_part(name, features) for name in row.names]
        if all(part and part.label is None and part.power == 1 for part in parts):
            return [
                x._replace(label=label) for x, label in zip(parts, row.labels, strict=True) if x
            ]
    elif term in features:
        return [_Part(term)]
    else:
        parts = [_part(text, features) for text in _split(term, ":")]
        found = [part for part in parts if part]
        is_table = len(found) <= 2 and all(part.label is not None for part in found)
        if len(found) == len(parts) and (is_table or len(found) == 1):
            return found
    row.refuse(
        f"{term!r:.80} is not a slope, a power, a level or a pair of levels of "
        f"{listed(features)}. Add its feature to features=; or give the policies a column of this "
        "very name, with the term's values, and add that"
    )


def _is_slope(term: str, level: Cell) -> bool:
    """Whether a cell under "level" is empty, or says no more than "per unit" or "+1 age"."""
    text, name = (re.sub(r"[\W_]", "", words.plain(x)) for x in (level, term))
    is_word = _SLOPE.fullmatch(text) and (text or text_of(level) in ("", "-"))
    return bool(is_word) or text in (name, f"1{name}")


def _part(text: str, features: Sequence[str]) -> _Part | None:
    """None for a term that is not understood."""
    power = _POWER.fullmatch(text)
    if power and (found := _feature(power[1], features)) and not found[1]:
        return _Part(found[0], power=int(power[2]))
    if (found := _feature(text, features)) is None:
        return None
    name, rest = found
    call = text[: len(text) - len(rest)]
    if not rest:
        return _Part(name, call=call)
    # A call may rename the levels, which the policies' column then does not hold.
    if _CONTRAST.search(call) or _ORDERED.fullmatch(rest) or re.search(r"labels ?=", call):
        return None
    if _BAND.fullmatch(rest):  # as R's cut names a level
        return _Part(name, rest, call=call)
    in_brackets = re.fullmatch(r"\[(?:T\.)?(.*)\]", rest)
    level = in_brackets[1] if in_brackets else rest.lstrip("_=")
    if interval := _INTERVAL.fullmatch(level):
        low, high, closed = interval.groups()
        level = f"({low}, {high}]" if closed == "right" else f"[{low}, {high})"
    if "cut(" in call:
        return _Part(name, level, call=call) if _BAND.fullmatch(level) else None
    return _Part(name, _literal(level), call=call)


def _feature(text: str, features: Sequence[str]) -> tuple[str, str] | None:
    """The feature that a term starts with, within any calls or quotes; and the rest of the term."""
    spellings = {f"{mark}{name}{mark}": name for name in features for mark in ("", *"`'\"")}
    if call := _CALL.match(text):
        inside, *_ = _split(text[call.end() :], ")")
        inner = _feature(_split(inside, ",")[0].strip(), features)
        if inner and not inner[1]:
            return inner[0], text[call.end() + len(inside) + 1 :]
    # Of "age" and "age_band", the longer is meant. Only R writes a level straight after a name.
    start = max(filter(text.startswith, spellings), key=len, default=None)
    return None if start is None else (spellings[start], text[len(start) :])


def _split(text: str, mark: str) -> list[str]:
    """At each `mark` outside brackets and backticks. "(" may close with "]", as in a band."""
    pieces, depth, is_quoted = [""], 0, False
    for character in text:
        if character == mark and depth == 0 and not is_quoted:
            pieces.append("")
            continue
        pieces[-1] += character
        is_quoted ^= character == "`"
        depth += (character in "([") - (character in ")]")
    return pieces


def _literal(level: str) -> str:
    return '"' + level.replace('"', '""') + '"'


def _rounded_limits(row: Row, part: _Part) -> list[str]:
    """R's `cut` prints a limit with three digits, so only the call's own numbers can confirm it."""
    if not (isinstance(part.label, str) and _BAND.fullmatch(part.label)):
        return []
    limits, stated = (numbers_in(text.replace(",", " ; ")) for text in (part.label, part.call))
    known = {float(number) for number in stated if re.fullmatch(r"\d*\.?\d+(e.\d+)?", number)}
    if all(number.isdigit() or float(number) in known for number in limits):
        return []
    return [
        f"{row.place}: a limit of {part.label!r} may have been rounded when the band was named; "
        "check it against the breaks of the fit, and in R pass dig.lab to cut"
    ]
