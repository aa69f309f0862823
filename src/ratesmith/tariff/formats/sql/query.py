"""The statement: steps that read the columns, add up the factors, and undo the link."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

from ratesmith.data.checks import check_choice, listed
from ratesmith.tariff.formats import preamble
from ratesmith.tariff.formats.sql.dialects import DIALECTS, POLICY, Dialect, case, comment
from ratesmith.tariff.formats.sql.effects import band_tests, effect
from ratesmith.tariff.formats.sql.inputs import Input, edges_of, level_input, number_input
from ratesmith.tariff.formats.sql.plain.statement import plain_statement

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

Step = dict[str, str]

# A sum is as deep as it is long, and engines limit depth.
_FACTORS_A_STEP = 40
# Beyond these, EXP overflows or underflows, which PostgreSQL takes for an error.
_LARGEST_EXPONENT, _SMALLEST_EXPONENT = 709.78, -745.0
_OFFSET = "offset_value"


def to_sql(
    tariff: Tariff, table: str | Sequence[str], dialect: str, column: str, style: str = "robust"
) -> str:
    """See `Tariff.to_sql`."""
    check_choice("dialect", dialect, DIALECTS)
    check_choice("style", style, ("robust", "plain"))
    sql = DIALECTS[dialect]
    _check_columns(tariff, sql, column)
    source = ".".join(map(sql.name, _table_names(table)))
    write = plain_statement if style == "plain" else _robust_statement
    statement = write(tariff, sql, source, sql.name(column))
    return "\n".join([*map(comment, preamble.records(tariff)), statement])


def _robust_statement(tariff: Tariff, sql: Dialect, source: str, column: str) -> str:
    aliases = {
        name: f"x{position}_{re.sub('[^a-z0-9]+', '', name.lower())[:24]}"
        for position, name in enumerate(tariff.features, 1)
    }
    inputs = _inputs(tariff, sql, aliases)
    depths = zip_longest(*(each.steps.items() for each in inputs))
    steps = [dict(filter(None, depth)) for depth in depths]
    steps += _sum_steps(tariff, sql, aliases, [test for each in inputs for test in each.refused])
    return _statement(sql, steps, _rate(tariff, sql, "predictor"), source, column)


def _table_names(table: str | Sequence[str]) -> Sequence[str]:
    names = table.split(".") if isinstance(table, str) else table
    if not (isinstance(names, list | tuple) and names and all(isinstance(p, str) for p in names)):
        raise ValueError(
            f"table={table!r:.60} is not supported; give the name of a table or view, such as "
            "'policies' or 'motor.policies'"
        )
    return names


def _check_columns(tariff: Tariff, sql: Dialect, column: str) -> None:
    names = [*tariff.features, *([] if tariff.offset is None else [tariff.offset]), column]
    keys = [name.lower() for name in names] if sql.ignores_case_of_names else names
    if clashing := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise ValueError(
            f"this engine cannot tell the columns {listed(clashing)} apart; rename one before "
            "fitting, or name the result with column="
        )


def _inputs(tariff: Tariff, sql: Dialect, aliases: dict[str, str]) -> list[Input]:
    inputs = []
    for name, feature in tariff.features.items():
        fallback = tariff.fallbacks.get(name) if tariff.handle_unknown == "base" else None
        if feature.is_numeric:
            edges, has_missing = edges_of(tariff, name), feature.has_missing
            inputs.append(number_input(sql, name, aliases[name], has_missing, fallback, edges))
        else:
            is_strict = tariff.handle_unknown == "error"
            inputs.append(level_input(sql, feature, aliases[name], fallback, is_strict))
    if tariff.offset is not None:
        inputs.append(number_input(sql, tariff.offset, _OFFSET))
    return inputs


def _sum_steps(
    tariff: Tariff, sql: Dialect, aliases: dict[str, str], refused: list[str]
) -> list[Step]:
    """Steps that end in `predictor`. They add in Python's order, so that they round as it does."""
    total = case([(test, "NULL") for test in refused], sql.number(tariff.intercept))
    steps = []
    for start in range(0, len(tariff.factors), _FACTORS_A_STEP):
        for factor in tariff.factors[start : start + _FACTORS_A_STEP]:
            label = re.sub(r"[^\w <>=(),.:{}&+-]", "?", factor.name[:100])
            total += f"\n-- {label}\n+ {effect(sql, factor, aliases)}"
        steps.append({f"sum{start}": total})
        total = f"sum{start}"
    if (calibration := tariff.calibration) is not None:
        tests = band_tests(sql, total, (calibration.edges + calibration.margin).tolist())
        total = case(list(zip(tests, map(sql.number, calibration.values), strict=True)))
    return [*steps, {"predictor": total if tariff.offset is None else f"{total} + {_OFFSET}"}]


def _rate(tariff: Tariff, sql: Dialect, predictor: str) -> str:
    """The inverse link, with NULL for a rate that `Tariff._rates` refuses."""
    family, zero, one = tariff.family, sql.number(0), sql.number(1)
    largest = sys.float_info.max
    if family.link.name == "identity":
        low = 0 if family.power > 0 else -largest
        high = 1 if family.is_binomial else largest
        return case([(f"{predictor} BETWEEN {sql.number(low)} AND {sql.number(high)}", predictor)])
    if family.link.name == "log":
        high = 0 if family.is_binomial else _LARGEST_EXPONENT
        limits = [(_SMALLEST_EXPONENT, zero), (high, f"EXP({predictor})")]
    else:
        logistic = f"{one} / ({one} + EXP(-{predictor}))"
        limits = [(-_LARGEST_EXPONENT, zero), (_LARGEST_EXPONENT, logistic), (largest, one)]
    return case([(f"{predictor} <= {sql.number(limit)}", rate) for limit, rate in limits])


def _statement(sql: Dialect, steps: list[Step], rate: str, source: str, column: str) -> str:
    """Neither form joins or sorts, so the rows come in the order in which the table is read."""
    first = "SELECT 1 AS one"
    if sql.whole_row is not None:
        first = f"SELECT {sql.whole_row} AS {POLICY} FROM {source}"
    tables = [f"ratesmith_0 AS ({first})"]
    for number, step in enumerate(steps, 1):
        columns = ",\n".join(f"{expression} AS {alias}" for alias, expression in step.items())
        tables.append(
            f"ratesmith_{number} AS (SELECT *,\n{columns}\nFROM ratesmith_{number - 1}{sql.fence})"
        )
    prefix, last = "WITH " + ",\n\n".join(tables), f"ratesmith_{len(steps)}"
    if sql.whole_row is not None:
        return f"{prefix}\n\nSELECT {POLICY}.*,\n{rate} AS {column}\nFROM {last}"
    price = f"{prefix}\n\nSELECT {rate}\nFROM {last}"
    return f"SELECT {POLICY}.*, (\n{price}\n) AS {column}\nFROM {source} AS {POLICY}"
