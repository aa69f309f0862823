"""The statement: steps that read the columns, add up the factors, and apply the inverse link."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from ratesmith.data.checks import check_choice, listed
from ratesmith.tariff.formats.sql.dialects import DIALECTS, POLICY, Dialect, case, comment
from ratesmith.tariff.formats.sql.effects import band_branches, effect
from ratesmith.tariff.formats.sql.inputs import level_input, number_input
from ratesmith.tariff.formats.sql.plain.statement import plain_statement
from ratesmith.terms.formula import Calibrated, Rate, SumOfEffects

#: The columns that one WITH table adds: an expression for each alias.
Step = dict[str, str]

# An engine parses a sum of n terms as n nested additions, and limits the nesting.
_FACTORS_A_STEP = 40
# Beyond these, EXP overflows or underflows, which PostgreSQL takes for an error.
_LARGEST_EXPONENT, _SMALLEST_EXPONENT = 709.78, -745.0
_OFFSET = "offset_value"


def to_sql(rate: Rate, table: str | Sequence[str], dialect: str, column: str, style: str) -> str:
    """See `Tariff.to_sql`."""
    check_choice("dialect", dialect, DIALECTS)
    check_choice("style", style, ("robust", "plain"))
    sql = DIALECTS[dialect]
    _check_columns(rate, sql, column)
    source = ".".join(map(sql.name, _table_names(table)))
    heading = rate.records + [rate.title] * (style == "plain")
    write = plain_statement if style == "plain" else _robust_statement
    return "\n".join([*map(comment, heading), write(rate, sql, source, sql.name(column))])


def _robust_statement(rate: Rate, sql: Dialect, source: str, column: str) -> str:
    aliases, inputs = {}, []
    for position, each in enumerate(rate.inputs, 1):
        name, read = each.feature.name, number_input if each.feature.is_numeric else level_input
        aliases[name] = f"x{position}_{re.sub('[^a-z0-9]+', '', name.lower())[:24]}"
        inputs.append(read(sql, each, aliases[name]))
    if rate.offset is not None:
        inputs.append(number_input(sql, rate.offset, _OFFSET, is_offset=True))
    refused = [test for each in inputs for test in each.refused]
    sums, total = _predictor(sql, rate.predictor, aliases, refused)
    # The columns are read side by side: the nth table holds the nth step of each.
    depths = zip_longest(*(each.steps.items() for each in inputs))
    steps = [dict(filter(None, depth)) for depth in depths] + sums
    steps.append({"predictor": total if rate.offset is None else f"{total} + {_OFFSET}"})
    return _statement(sql, steps, _inverse_link(sql, rate, "predictor"), source, column)


def _table_names(table: str | Sequence[str]) -> Sequence[str]:
    names = table.split(".") if isinstance(table, str) else table
    if not (isinstance(names, list | tuple) and names and all(isinstance(p, str) for p in names)):
        raise ValueError(
            f"table={table!r:.60} is not supported; give the name of a table or view, such as "
            "'policies' or 'motor.policies'"
        )
    return names


def _check_columns(rate: Rate, sql: Dialect, column: str) -> None:
    names = [*(each.feature.name for each in rate.columns), column]
    keys = [name.lower() for name in names] if sql.ignores_case_of_names else names
    if clashing := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise ValueError(
            f"this engine cannot tell the columns {listed(clashing)} apart; rename one before "
            "fitting, or name the result with column="
        )


def _predictor(
    sql: Dialect, node: SumOfEffects | Calibrated, aliases: dict[str, str], refused: list[str]
) -> tuple[list[Step], str]:
    """The steps that add up the effects, and the result. It is NULL if a test in `refused` holds.

    They add in Python's order, so that they round as it does.
    """
    if isinstance(node, Calibrated):
        steps, total = _predictor(sql, node.total, aliases, refused)
        return steps, case(band_branches(sql, total, node.edges + node.margin, node.values))
    total = case([(test, "NULL") for test in refused], sql.number(node.base))
    steps, effects = [], list(node.effects.items())
    for start in range(0, len(effects), _FACTORS_A_STEP):
        for name, formula in effects[start : start + _FACTORS_A_STEP]:
            label = re.sub(r"[^\w <>=(),.:{}&+-]", "?", name[:100])
            total += f"\n-- {label}\n+ {effect(sql, formula, aliases)}"
        steps.append({f"sum{start}": total})
        total = f"sum{start}"
    return steps, total


def _inverse_link(sql: Dialect, rate: Rate, predictor: str) -> str:
    """The rate, or NULL if it is not a possible one."""
    (low, high), zero, one = rate.predictor_limits, sql.number(0), sql.number(1)
    if rate.link.name == "identity":
        return case([(f"{predictor} BETWEEN {sql.number(low)} AND {sql.number(high)}", predictor)])
    if rate.link.name == "log":
        limits = [(_SMALLEST_EXPONENT, zero), (min(high, _LARGEST_EXPONENT), f"EXP({predictor})")]
    else:
        logistic = f"{one} / ({one} + EXP(-{predictor}))"
        limits = [(-_LARGEST_EXPONENT, zero), (_LARGEST_EXPONENT, logistic), (high, one)]
    return case([(f"{predictor} <= {sql.number(limit)}", value) for limit, value in limits])


def _statement(sql: Dialect, steps: list[Step], rate: str, source: str, column: str) -> str:
    """The steps as a chain of WITH tables: over all rows at once, or in a subquery for each row.

    Neither form joins or sorts, so the rows come in the order in which the table is read.
    """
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
