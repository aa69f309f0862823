"""A term's formula as a CASE: a relativity with a log link, and an amount to add otherwise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.labels import format_number
from ratesmith.tariff.formats.sql.dialects import MANY_BRANCHES, Dialect
from ratesmith.tariff.formats.sql.plain.columns import PlainColumn
from ratesmith.tariff.formats.sql.plain.layout import Lines, case, figure, joined, rounded
from ratesmith.terms import Axis, Condition, Range, formula
from ratesmith.terms.axes import bins_by_level

Branch = tuple[str | Lines, str | Lines]


@dataclass(frozen=True)
class PlainEffects:
    """Prints one factor after another."""

    sql: Dialect
    columns: Mapping[str, PlainColumn]
    #: By feature, tests for the rows that get no price. The first CASE to read it takes them.
    refusals: dict[str, list[Lines]]

    def write(self, node: formula.Expression, as_relativity: bool = False) -> Lines:
        """The node's value, or with `as_relativity` its exponential."""
        shown = np.exp if as_relativity else np.asarray
        match node:
            case formula.Lookup(axes, values):
                return _table(axes, shown(values), self.columns, self._guards(axes))
            case formula.IfAll(conditions, then, otherwise):
                first, *rest = [_holds(one, self.columns[one.feature.name]) for one in conditions]
                test = joined(first, *(joined(" AND ", each) for each in rest))
                no, yes = map(figure, shown([otherwise, then]))
                return case([*self._guards(conditions), (test, yes)], [no])
            case _ if as_relativity:
                return joined("EXP(", self.write(node), ")")
            case formula.Interpolation() | formula.PowerSeries():
                return _curve(node, self.columns[node.feature.name])
            case formula.Arithmetic(left, operator, right):
                # A double comes first, since arithmetic on decimals would round or overflow.
                double = joined("CAST(", self.write(left), f" AS {self.sql.double_type})")
                return joined("(", double, f" {operator} (", self.write(right), "))")
        return [figure(node)]

    def _guards(self, parts: Sequence[Axis | Condition]) -> list[Branch]:
        tests = [test for each in parts for test in self.refusals.pop(each.feature.name, [])]
        return [(test, "NULL") for test in tests]


def _curve(curve: formula.Interpolation | formula.PowerSeries, column: PlainColumn) -> Lines:
    """A branch for each piece, and for each stretch on which the curve is constant."""
    pieces: list[Branch] = []
    if isinstance(curve, formula.PowerSeries):
        limits = [(column.up_to, curve.low), (column.above, curve.high)]
        pieces += [(test(at), figure(curve.at(at))) for test, at in limits if np.isfinite(at)]
        z = _minus(column.as_double, curve.center)
        z += f" / {format_number(curve.scale)}" * (curve.scale != 1)
        first, *higher = curve.coefficients
        powers = [f"  {_plus(each)} * POWER({z}, {power})" for power, each in enumerate(higher, 2)]
        pieces.append((column.is_known, [f"{figure(first)} * {z}", *powers]))
    else:
        for (left, start), (right, end) in pairwise(zip(curve.knots, curve.values, strict=True)):
            slope, distance = (end - start) / (right - left), _minus(column.as_double, left)
            pieces.append((column.up_to(right), f"{figure(start)} {_plus(slope)} * {distance}"))
        if curve.is_flat:
            low, high = curve.knots[0], curve.knots[-1]
            pieces.insert(0, (column.up_to(low), figure(curve.at(low))))
            pieces.append((column.above(high), figure(curve.at(high))))
        else:
            pieces[-1] = (column.is_known, pieces[-1][1])
    missing = column.missing_code
    return case(pieces, None if missing is None else [figure(curve.at(missing[0]))], column.others)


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
    if axis.feature.is_numeric:
        top = column.above(axis.edges[-1]) if axis.edges else column.is_known
        tests = [*map(column.up_to, axis.edges), top]
        return case([*guards, *zip(tests, results, strict=False)], missing, column.others)
    null: list[Branch] = [(column.is_null, results[-1])] * axis.feature.has_missing
    if len(axes) == 1 and _is_looked_up(axis, column.sql):
        levels = bins_by_level(axis).items()
        found = [column.look_up({level: rounded(grid[group]) for level, group in levels})]
        return case(guards + null, joined("COALESCE(", found, ", ", unseen or "NULL", ")"))
    groups = zip(map(column.is_in, axis.members()), results, strict=False)
    listed: list[Branch] = [(test, result) for test, result in groups if test is not None]
    return case(guards + listed + null, unseen, column.others)


def _is_looked_up(axis: Axis, sql: Dialect) -> bool:
    return sql.looks_up and not axis.feature.is_numeric and axis.n_known > MANY_BRANCHES


def _depth(axis: Axis, sql: Dialect) -> int:
    """Of a pair's two axes, the one with the greater depth gets the inner CASE.

    An axis that is looked up must be the inner one. Any other with many levels is better outside,
    where its lists of levels are written once.
    """
    n_levels = len(axis.feature.levels)
    return len(axis) if _is_looked_up(axis, sql) else -(n_levels // MANY_BRANCHES)


def _holds(condition: Condition, column: PlainColumn) -> Lines:
    """The condition as a test. A missing or unseen value meets it if its stand-in does."""
    takes_missing, takes_unseen = (
        code is not None and condition.holds(code)[0]
        for code in (column.missing_code, column.unseen_code)
    )
    test: Lines | None
    if isinstance(condition, Range):
        limits = [(column.above, condition.low), (column.up_to, condition.high)]
        both = " AND ".join(compared(at) for compared, at in limits if np.isfinite(at))
        test = [both or column.is_known] if condition.low < condition.high else None
    elif takes_unseen:
        chosen = set(condition.levels)
        others = [level for level in column.feature.levels if level not in chosen]
        test = column.is_in(others, negated=True) or [column.is_known]
    else:
        test = column.is_in(condition.levels)
    if test is None:
        return [column.is_null if takes_missing else "1 = 0"]
    return joined("(", test, f" OR {column.is_null})") if takes_missing else test


def _plus(number: float) -> str:
    return f"{'-' if number < 0 else '+'} {figure(abs(number))}"


def _minus(value: str, origin: float) -> str:
    sign = "-" if origin > 0 else "+"
    return f"({value} {sign} {format_number(abs(origin))})" if origin else value
