"""SQL that reads a column of any type as `Feature.encode` and `code_rows` do."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ratesmith.data.labels import format_number, loose_key
from ratesmith.tariff.formats.matching import NUMBER_MARK, blanks, levels_by_key, spellings
from ratesmith.tariff.formats.sql.dialects import Dialect, case
from ratesmith.terms.edges import just_below
from ratesmith.terms.formula import Input

# SQLite's parser takes about thirty nested calls.
_REPLACEMENTS_A_STEP = 12


@dataclass(frozen=True)
class ReadSteps:
    """How one column is read.

    `steps` are named expressions, each of which may use those before it. The last is the number
    or the level's label, NULL where missing. A row for which `refused` holds gets no price.
    """

    steps: dict[str, str]
    refused: list[str]


def number_input(sql: Dialect, source: Input, alias: str, *, is_offset: bool = False) -> ReadSteps:
    """A number. Text that is no number becomes infinite, so that it is refused as infinity is."""
    has_missing, fallback = source.feature.has_missing, source.fallback
    column, text, read = sql.column(source.feature.name), f"{alias}_text", f"{alias}_read"
    number = sql.widen(column) if is_offset else sql.as_shown(column)
    if sql.widens_floats and (snapped := by_widened_value(map(_as_typed, source.edges))):
        number = f"COALESCE({sql.look_up(number, snapped)}, {number})"
    parsed = [
        (sql.is_number(column), number),
        (sql.is_boolean(column), f"CASE {text} WHEN 'true' THEN 1 WHEN 'false' THEN 0 END"),
        (f"COALESCE({text}, '') IN ('', 'nan')", "NULL"),
        (sql.reads_as_number(text), sql.as_double(text)),
    ]
    stand_in = "NULL" if has_missing or fallback is None else sql.number(float(fallback))
    steps = {
        text: case([(f"NOT {sql.is_number(column)}", _bare(sql, sql.as_text(column)))]),
        read: case(parsed, sql.infinity()),
        alias: case([(f"{read} IS NULL OR {sql.is_nan(read)}", stand_in)], read),
    }
    refused = [f"ABS({alias}) = {sql.infinity()}"]
    return ReadSteps(steps, refused if has_missing else [*refused, f"{alias} IS NULL"])


def level_input(sql: Dialect, source: Input, alias: str) -> ReadSteps:
    """A level: by its exact label, or else by its loose key, or else the fallback, if any."""
    feature, fallback = source.feature, source.fallback
    column, text = sql.column(feature.name), f"{alias}_text"
    by_key = levels_by_key(feature.levels)
    steps = {text: _label(sql, column, by_key)}
    steps.update(_key_steps(sql, text, alias, list(by_key)))
    loose = sql.look_up(list(steps)[-1], by_key)
    exact = f"{text} IN {sql.texts(feature.levels)}" if feature.levels else "1 = 0"
    if len(by_key) < len(feature.levels):  # a number cannot choose between "01" and "1"
        exact += f" AND NOT {sql.is_number(column)}"
    if fallback is not None:
        loose = f"COALESCE({loose}, {sql.text(str(fallback))})"
    missing = [(f"{text} IS NULL", "NULL")] if feature.has_missing else []
    steps[alias] = case([*missing, (exact, text)], loose)
    unseen = f"{alias} IS NULL" + (f" AND {text} IS NOT NULL" if feature.has_missing else "")
    raw = [sql.reads_as_number(f"{alias}_bare")] * feature.is_banded
    return ReadSteps(steps, raw + [unseen] * source.is_strict)


def as_float32(number: float) -> float:
    """The decimal that the nearest float32 shows."""
    with np.errstate(over="ignore"):
        return float(str(np.float32(number)))


def by_widened_value(numbers: Iterable[float]) -> dict[float, float]:
    """From the exact value of a float32 to the number that it prints as, where the two differ.

    The float32 that prints as 1.6 gives {1.600000023841858: 1.6}.
    """
    narrow = {number: np.float32(number) for number in numbers if abs(number) < 2**23}
    return {float(x): number for number, x in narrow.items() if float(str(x)) == number != float(x)}


def _as_typed(edge: float) -> float:
    """The edge as a person would type it: 25 for the one just below 25, which ends [20, 25)."""
    shown = as_float32(edge)
    return shown if np.isfinite(shown) and just_below(shown) == edge else edge


def _bare(sql: Dialect, text: str) -> str:
    return f"LOWER({sql.trim(text, sql.characters(blanks()))})"


def _label(sql: Dialect, column: str, by_key: dict[str, str]) -> str:
    """The column as text, with NaN as missing."""
    text, is_float = sql.as_label(column), sql.is_float(column)
    is_nan = f"{is_float} AND LOWER({text}) IN ('nan', '-nan')"
    truth = f"CASE {text} WHEN 'true' THEN 'True' WHEN 'false' THEN 'False' END"
    branches = [(is_nan, "NULL"), (sql.is_boolean(column), truth)]
    # Engines print large and small floats with an exponent, so those are found by their value.
    numbers = [level for key, level in by_key.items() if key.startswith(NUMBER_MARK)]
    values = {float(loose_key(level)): level for level in numbers}
    awkward = {
        value: level
        for value, level in values.items()
        if value and not 1e-3 <= abs(value) < 1e7 and format_number(value) == loose_key(level)
    }
    if sql.widens_floats:
        widened = by_widened_value(values).items()
        awkward |= {wide: values[value] for wide, value in widened if wide not in values}
    if awkward:
        found = sql.look_up(sql.as_double(text), awkward)
        branches.append((is_float, f"COALESCE({found}, {text})"))
    return case(branches, text)


def _key_steps(sql: Dialect, text: str, alias: str, keys: list[str]) -> dict[str, str]:
    """Steps that end in `portable_key` of the text."""
    key = f"{alias}_bare"
    steps = {key: _bare(sql, text)}
    replacements = list(spellings(keys).items())
    for start in range(0, len(replacements), _REPLACEMENTS_A_STEP):
        for spelling, letter in replacements[start : start + _REPLACEMENTS_A_STEP]:
            key = f"REPLACE({key}, {sql.text(spelling)}, {sql.text(letter)})"
        steps[f"{alias}_bare{start}"], key = key, f"{alias}_bare{start}"
    if not any(each.startswith(NUMBER_MARK) for each in keys):
        return steps
    digits, sign = f"{alias}_digits", f"SUBSTR({key}, 1, 1)"
    steps[digits] = case([(f"{sign} IN ('+', '-')", f"SUBSTR({key}, 2)")], key)
    point = sql.trim(digits, "'0123456789'")
    core = sql.trim(f"{digits} || CASE {point} WHEN '' THEN '.' ELSE '' END", "'0'")
    is_decimal_zero = f"SUBSTR({digits}, 1, 3) = '0e-' AND {point} = 'e-' AND {digits} <> '0e-'"
    branches = [
        (f"{key} = 'true'", f"'{NUMBER_MARK}1.'"),
        (f"{key} = 'false' OR ({is_decimal_zero})", f"'{NUMBER_MARK}.'"),
        (f"{digits} IN ('', '.') OR {point} NOT IN ('', '.')", key),
        (f"{sign} = '-' AND {core} <> '.'", f"'{NUMBER_MARK}-' || {core}"),
    ]
    steps[f"{alias}_key"] = case(branches, f"'{NUMBER_MARK}' || {core}")
    return steps
