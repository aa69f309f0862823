"""Each kind of term as a CASE: a relativity with a log link, and an amount to add otherwise."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.labels import format_number
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.sql.dialects import MANY_BRANCHES, Dialect
from ratesmith.tariff.formats.sql.plain.columns import PlainColumn
from ratesmith.tariff.formats.sql.plain.layout import Lines, case, figure, joined, rounded
from ratesmith.terms import Axis, Bands, Condition, Groups, Polyline, Polynomial, Range, Rule, Table

Branch = tuple[str | Lines, str | Lines]


def factor_case(
    factor: Factor, columns: Mapping[str, PlainColumn], is_product: bool, refused: list[Lines]
) -> Lines:
    """The factor's value, which is NULL for a row that meets a test in `refused`."""
    term = factor.term
    guards: list[Branch] = [(test, "NULL") for test in refused]
    if isinstance(term, Polyline | Polynomial):
        curve = _curve(factor, term, columns[term.feature.name])
        return joined("EXP(", curve, ")") if is_product else curve
    values = np.exp(factor.coefficients) if is_product else factor.coefficients
    if isinstance(term, Table):
        return _table(term.axes, values.reshape(term.shape), columns, guards)
    if not isinstance(term, Rule):
        raise TypeError(f"a term of type {type(term).__name__} cannot be written as SQL")
    first, *rest = [_holds(each, columns[each.feature.name]) for each in term.conditions]
    test = joined(first, *(joined(" AND ", each) for each in rest))
    return case([*guards, (test, figure(values[1]))], [figure(values[0])])


def _table(
    axes: Sequence[Axis], grid: Floats, columns: Mapping[str, PlainColumn], guards: list[Branch]
) -> Lines:
    if not axes:
        return [figure(float(grid))]
    axis, column = axes[0], columns[axes[0].feature.name]
    if _depth(axis, column.sql) > _depth(axes[-1], column.sql):
        return _table(axes[::-1], grid.T, columns, guards)
    results = [_table(axes[1:], inner, columns, []) for inner in grid]
    missing, unseen = (
        None if code is None else results[axis.locate(code)[0]]
        for code in (column.missing_code, column.unseen_code)
    )
    if isinstance(axis, Bands):
        top = column.above(axis.edges[-1]) if axis.edges else f"{column.name} IS NOT NULL"
        tests = [*map(column.up_to, axis.edges), top]
        return case([*guards, *zip(tests, results, strict=False)], missing, column.others)
    null: list[Branch] = [(column.is_null, results[-1])] * axis.feature.has_missing
    if len(axes) == 1 and _is_looked_up(axis, column.sql):
        levels = zip(axis.feature.levels, axis.group_of_level, strict=True)
        found = [column.look_up({level: rounded(grid[group]) for level, group in levels})]
        return case(guards + null, joined("COALESCE(", found, ", ", unseen or "NULL", ")"))
    groups = zip(map(column.is_in, axis.members()), results, strict=False)
    listed: list[Branch] = [(test, result) for test, result in groups if test is not None]
    return case(guards + listed + null, unseen, column.others)


def _is_looked_up(axis: Axis, sql: Dialect) -> bool:
    return sql.looks_up and isinstance(axis, Groups) and axis.n_known > MANY_BRANCHES


def _depth(axis: Axis, sql: Dialect) -> int:
    """Orders a pair's axes. Only the inner one can be looked up, and long lists of levels are
    written once if they are in the outer one."""
    n_levels = len(axis.feature.levels)
    return len(axis) if _is_looked_up(axis, sql) else -(n_levels // MANY_BRANCHES)


def _holds(condition: Condition, column: PlainColumn) -> Lines:
    """The test, which a missing or unseen value meets if the value that it counts as does."""
    takes_missing, takes_unseen = (
        code is not None and condition.holds(code)[0]
        for code in (column.missing_code, column.unseen_code)
    )
    test: Lines | None
    if isinstance(condition, Range):
        limits = [(column.above, condition.low), (column.up_to, condition.high)]
        both = " AND ".join(compared(at) for compared, at in limits if np.isfinite(at))
        test = [both or f"{column.name} IS NOT NULL"] if condition.low < condition.high else None
    elif takes_unseen:
        chosen = set(condition.levels)
        others = [level for level in column.feature.levels if level not in chosen]
        test = column.is_in(others, negated=True) or [f"{column.name} IS NOT NULL"]
    else:
        test = column.is_in(condition.levels)
    if test is None:
        return [column.is_null if takes_missing else "1 = 0"]
    return joined("(", test, f" OR {column.is_null})") if takes_missing else test


def _curve(factor: Factor, term: Polyline | Polynomial, column: PlainColumn) -> Lines:
    """On the link scale."""

    def at(value: float) -> str:
        return figure(factor.effect({term.feature.name: np.array([value])})[0])

    numbers = factor.coefficients
    pieces: list[Branch] = []
    if isinstance(term, Polyline):
        for position, (left, right) in enumerate(pairwise(term.knots)):
            slope = (numbers[position + 1] - numbers[position]) / (right - left)
            line = f"{figure(numbers[position])} {_plus(slope)} * {_less(column, left)}"
            pieces.append((column.up_to(right), line))
        if term.extrapolation == "linear":
            pieces[-1] = (f"{column.name} IS NOT NULL", pieces[-1][1])
        else:
            low, high = term.knots[0], term.knots[-1]
            pieces = [(column.up_to(low), at(low)), *pieces, (column.above(high), at(high))]
    else:
        limits = [(column.up_to, term.low), (column.above, term.high)]
        pieces += [(test(limit), at(limit)) for test, limit in limits if np.isfinite(limit)]
        pieces.append((f"{column.name} IS NOT NULL", _polynomial(term, numbers, column)))
    missing = column.missing_code
    return case(pieces, None if missing is None else [at(missing[0])], column.others)


def _polynomial(term: Polynomial, numbers: Floats, column: PlainColumn) -> Lines:
    scaled = _less(column, term.center)
    if term.scale != 1:
        scaled += f" / {format_number(term.scale)}"
    powers = enumerate(numbers[1 : term.degree], 2)
    higher = [f"  {_plus(number)} * POWER({scaled}, {power})" for power, number in powers]
    return [f"{figure(numbers[0])} * {scaled}", *higher]


def _plus(number: float) -> str:
    return f"{'-' if number < 0 else '+'} {figure(abs(number))}"


def _less(column: PlainColumn, origin: float) -> str:
    if not origin:
        return column.as_double
    return f"({column.as_double} {'-' if origin > 0 else '+'} {format_number(abs(origin))})"
