"""A term's formula as SQL, in Python's order of operations, so that it rounds alike."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ratesmith._typing import Floats
from ratesmith.tariff.formats.sql.dialects import MANY_BRANCHES, Dialect, PostgreSQL, case
from ratesmith.terms import Axis, Condition, OneOf, formula
from ratesmith.terms.axes import bins_by_level


def effect(sql: Dialect, node: formula.Expression, aliases: Mapping[str, str]) -> str:
    """`aliases` names the column that holds each feature, as read."""
    match node:
        case formula.Lookup(axes, grid):
            values = [aliases[axis.feature.name] for axis in axes]
            if isinstance(sql, PostgreSQL) and grid.size > MANY_BRANCHES:
                return _from_array(sql, axes, values, grid)
            return _table(sql, axes, values, grid)
        case formula.IfAll(conditions, then, otherwise):
            tests = [_holds(sql, each, aliases[each.feature.name]) for each in conditions]
            return case([(" AND ".join(tests), sql.number(then))], sql.number(otherwise))
        case formula.Interpolation(feature, if_missing) | formula.PowerSeries(feature, if_missing):
            value = aliases[feature.name]
            missing = [] if if_missing is None else [(f"{value} IS NULL", sql.number(if_missing))]
            if isinstance(node, formula.PowerSeries):
                return case(missing, _series(sql, node, value))
            *pieces, (_, last) = _pieces(sql, node, value)
            return case(missing + pieces, last)
        case formula.Arithmetic(left, operator, right):
            return f"({effect(sql, left, aliases)} {operator} {effect(sql, right, aliases)})"
    return sql.number(node)


def band_branches(sql: Dialect, value: str, edges: Floats, values: Floats) -> list[tuple[str, str]]:
    """The test and the result of each band."""
    return list(zip(_band_tests(sql, value, edges), map(sql.number, values), strict=True))


def _band_tests(sql: Dialect, value: str, edges: Iterable[float]) -> list[str]:
    """A test for each band. They must be tried in order, and a NULL meets none."""
    return [f"{value} <= {sql.number(edge)}" for edge in edges] + [f"{value} IS NOT NULL"]


def _table(sql: Dialect, axes: Sequence[Axis], values: list[str], grid: Floats) -> str:
    if not axes:
        return sql.number(float(grid))
    axis, value = axes[0], values[0]
    if not axis.feature.is_numeric and len(axis) > max([MANY_BRANCHES, *map(len, axes[1:])]):
        if len(axes) == 2:  # only the inner axis can be looked up
            return _table(sql, axes[::-1], values[::-1], grid.T)
        pairs = {level: float(grid[group]) for level, group in bins_by_level(axis).items()}
        missing = [(f"{value} IS NULL", sql.number(grid[-1]))] * axis.feature.has_missing
        return case(missing, sql.look_up(value, pairs))
    if axis.feature.is_numeric:
        tests = _band_tests(sql, value, axis.edges)
    else:
        tests = [_is_one_of(sql, value, levels) for levels in axis.members()]
    tests += [f"{value} IS NULL"] * axis.feature.has_missing
    results = [_table(sql, axes[1:], values[1:], inner) for inner in grid]
    return case(list(zip(tests, results, strict=True)))


def _from_array(sql: PostgreSQL, axes: Sequence[Axis], values: list[str], grid: Floats) -> str:
    """A large table as one array. PostgreSQL's JIT would compile each branch of a CASE."""
    cell = "0"
    for axis, value in zip(axes, values, strict=True):
        if not axis.feature.is_numeric:
            found = f"CAST({sql.look_up(value, bins_by_level(axis))} AS INTEGER)"
        elif axis.edges:  # negated, since buckets are closed on the left
            limits = sql.array([-edge for edge in axis.edges[::-1]])
            found = f"{len(axis.edges)} - WIDTH_BUCKET(-{value}, {limits})"
        else:
            found = "0"
        own = case([(f"{value} IS NULL", str(axis.n_known))], found)
        cell = f"({cell}) * {len(axis)} + {own}"
    return f"({sql.array(grid.ravel().tolist())})[1 + {cell}]"


def _is_one_of(sql: Dialect, value: str, levels: Sequence[str]) -> str:
    if len(levels) == 1:
        return f"{value} = {sql.text(levels[0])}"
    return f"{value} IN {sql.texts(levels)}" if levels else "1 = 0"


def _holds(sql: Dialect, condition: Condition, value: str) -> str:
    if isinstance(condition, OneOf):
        test = _is_one_of(sql, value, condition.levels)
    elif condition.low == condition.high:
        test = "1 = 0"
    else:
        limits = [(">", condition.low), ("<=", condition.high)]
        tests = [f"{value} {sign} {sql.number(at)}" for sign, at in limits if np.isfinite(at)]
        test = " AND ".join(tests) or f"{value} IS NOT NULL"
    return f"({test} OR {value} IS NULL)" if condition.missing else test


def _pieces(sql: Dialect, curve: formula.Interpolation, value: str) -> list[tuple[str, str]]:
    """The test and the result of each piece. The last piece takes all the values that are left."""
    pieces, numbers = [], [sql.number(each) for each in curve.values]
    for (left, right), (start, end) in zip(pairwise(curve.knots), pairwise(numbers), strict=True):
        share = f"({value} - {sql.number(left)}) / {sql.number(right - left)}"
        line = f"{start} * (1 - {share}) + {end} * ({share})"
        pieces.append((f"{value} <= {sql.number(right)}", line))
    below = f"{value} <= {sql.number(curve.knots[0])}", numbers[0]
    return [below, *pieces, ("", numbers[-1])] if curve.is_flat else pieces


def _series(sql: Dialect, series: formula.PowerSeries, value: str) -> str:
    limits = [("<", series.low), (">", series.high)]
    finite = [(sign, sql.number(limit)) for sign, limit in limits if np.isfinite(limit)]
    held = case([(f"{value} {sign} {limit}", limit) for sign, limit in finite], value)
    z = f"(({held} - {sql.number(series.center)}) / {sql.number(series.scale)})"
    first, *higher = map(sql.number, series.coefficients)
    powers = [f" + {number} * POWER({z}, {power})" for power, number in enumerate(higher, 2)]
    return f"({first} * {z}{''.join(powers)})"
