"""Each kind of term as a SQL expression on the link scale, with the arithmetic of `Term.effect`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ratesmith._typing import Floats
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.sql.dialects import MANY_BRANCHES, Dialect, PostgreSQL, case
from ratesmith.terms import Axis, Bands, Condition, Groups, Polyline, Polynomial, Range, Rule, Table


def effect(sql: Dialect, factor: Factor, aliases: Mapping[str, str]) -> str:
    """The factor's effect. `aliases` names the column that holds each feature, as read."""
    term, coefficients = factor.term, factor.coefficients
    values = [aliases[feature.name] for feature in term.features]
    if isinstance(term, Table) and isinstance(sql, PostgreSQL) and term.n_cells > MANY_BRANCHES:
        return _from_array(sql, term, values, coefficients)
    if isinstance(term, Table):
        return _table(sql, term.axes, values, coefficients.reshape(term.shape))
    numbers = [sql.number(coefficient) for coefficient in coefficients]
    if isinstance(term, Rule):
        tests = [_holds(sql, *pair) for pair in zip(term.conditions, values, strict=True)]
        return case([(" AND ".join(tests), numbers[1])], numbers[0])
    missing = [(f"{values[0]} IS NULL", numbers[-1])] * term.features[0].has_missing
    if isinstance(term, Polyline):
        *pieces, (_, last) = _polyline(sql, term, values[0], numbers)
        return case(missing + pieces, last)
    if isinstance(term, Polynomial):
        return case(missing, _polynomial(sql, term, values[0], numbers))
    raise TypeError(f"a term of type {type(term).__name__} cannot be written as SQL")


def band_tests(sql: Dialect, value: str, edges: Sequence[float]) -> list[str]:
    """A test a band, right when they are tried in order. A NULL meets none."""
    return [f"{value} <= {sql.number(edge)}" for edge in edges] + [f"{value} IS NOT NULL"]


def _table(sql: Dialect, axes: Sequence[Axis], values: list[str], grid: Floats) -> str:
    if not axes:
        return sql.number(float(grid))
    axis, value = axes[0], values[0]
    if isinstance(axis, Groups) and len(axis) > max([MANY_BRANCHES, *map(len, axes[1:])]):
        if len(axes) == 2:
            return _table(sql, axes[::-1], values[::-1], grid.T)
        levels = zip(axis.feature.levels, axis.group_of_level, strict=True)
        pairs = {level: float(grid[group]) for level, group in levels}
        missing = [(f"{value} IS NULL", sql.number(grid[-1]))] * axis.feature.has_missing
        return case(missing, sql.look_up(value, pairs))
    if isinstance(axis, Bands):
        tests = band_tests(sql, value, axis.edges)
    else:
        tests = [_is_one_of(sql, value, levels) for levels in axis.members()]
    tests += [f"{value} IS NULL"] * axis.feature.has_missing
    results = [_table(sql, axes[1:], values[1:], inner) for inner in grid]
    return case(list(zip(tests, results, strict=True)))


def _from_array(sql: PostgreSQL, table: Table, values: list[str], coefficients: Floats) -> str:
    """A large table as one constant, which leaves the JIT nothing to compile."""
    cell = "0"
    for axis, value in zip(table.axes, values, strict=True):
        if isinstance(axis, Groups):
            groups = dict(zip(axis.feature.levels, axis.group_of_level, strict=True))
            found = f"CAST({sql.look_up(value, groups)} AS INTEGER)"
        elif axis.edges:  # negated, since buckets are closed on the left
            limits = sql.array([-edge for edge in axis.edges[::-1]])
            found = f"{len(axis.edges)} - WIDTH_BUCKET(-{value}, {limits})"
        else:
            found = "0"
        own = case([(f"{value} IS NULL", str(axis.n_known))], found)
        cell = f"({cell}) * {len(axis)} + {own}"
    return f"({sql.array(coefficients.tolist())})[1 + {cell}]"


def _is_one_of(sql: Dialect, value: str, levels: Sequence[str]) -> str:
    if len(levels) == 1:
        return f"{value} = {sql.text(levels[0])}"
    return f"{value} IN {sql.texts(levels)}" if levels else "1 = 0"


def _holds(sql: Dialect, condition: Condition, value: str) -> str:
    if not isinstance(condition, Range):
        test = _is_one_of(sql, value, condition.levels)
    elif condition.low == condition.high:
        test = "1 = 0"
    else:
        limits = [(">", condition.low), ("<=", condition.high)]
        tests = [f"{value} {sign} {sql.number(at)}" for sign, at in limits if np.isfinite(at)]
        test = " AND ".join(tests) or f"{value} IS NOT NULL"
    return f"({test} OR {value} IS NULL)" if condition.missing else test


def _polyline(
    sql: Dialect, term: Polyline, value: str, numbers: list[str]
) -> list[tuple[str, str]]:
    pieces = []
    for position, (left, right) in enumerate(pairwise(term.knots)):
        share = f"({value} - {sql.number(left)}) / {sql.number(right - left)}"
        line = f"{numbers[position]} * (1 - {share}) + {numbers[position + 1]} * ({share})"
        pieces.append((f"{value} <= {sql.number(right)}", line))
    if term.extrapolation == "linear":
        return pieces
    below = f"{value} <= {sql.number(term.knots[0])}", numbers[0]
    return [below, *pieces, ("", numbers[len(term.knots) - 1])]


def _polynomial(sql: Dialect, term: Polynomial, value: str, numbers: list[str]) -> str:
    limits = [
        (f"{value} {sign} {sql.number(limit)}", sql.number(limit))
        for sign, limit in (("<", term.low), (">", term.high))
        if np.isfinite(limit)
    ]
    scaled = f"(({case(limits, value)} - {sql.number(term.center)}) / {sql.number(term.scale)})"
    powers = [scaled] + [f"POWER({scaled}, {power})" for power in range(2, term.degree + 1)]
    products = [f"{number} * {power}" for number, power in zip(numbers, powers, strict=False)]
    return f"({' + '.join(products)})"
