"""The statement: the base rate times each factor, or with another link, their sum."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ratesmith.tariff.factor import Calibration
from ratesmith.tariff.formats import preamble
from ratesmith.tariff.formats.sql.dialects import Dialect, comment
from ratesmith.tariff.formats.sql.inputs import edges_of
from ratesmith.tariff.formats.sql.plain.columns import ALIAS, PlainColumn
from ratesmith.tariff.formats.sql.plain.factors import factor_case
from ratesmith.tariff.formats.sql.plain.layout import Lines, case, figure, indented, joined
from ratesmith.tariff.tables import shown
from ratesmith.terms import Rule

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

# A product is as deep as it is long, and engines limit depth.
_FACTORS_A_BRACKET = 100
_UNCALIBRATED = "ratesmith_uncalibrated"


def plain_statement(tariff: Tariff, sql: Dialect, source: str, column: str) -> str:
    """A SELECT of the columns of `source`, and the rate as `column`. Both come quoted."""
    heading = [
        comment(preamble.title(tariff)),
        comment("Levels must be spelled as below, and a missing value must be NULL, not NaN."),
    ]
    total, star, table = _total(tariff, sql), f"{ALIAS}.*", [f"FROM {source} AS {ALIAS}"]
    if (steps := tariff.calibration) is not None:
        named, bands = joined(total, f" AS {_UNCALIBRATED}"), _calibrated(tariff, sql, steps)
        if sql.without is None:
            inner = ["FROM (SELECT", *indented(joined(named, sql.fence)), ") AS factors"]
            total = ["(", *indented(["SELECT", *indented(bands), *inner]), ")"]
        else:
            table = ["FROM (", *indented([f"SELECT {star},", *indented(named), *table])]
            table.append(f") AS {ALIAS}")
            total, star = bands, f"{star} {sql.without} ({_UNCALIBRATED})"
    if tariff.offset is not None:
        offset = f"CAST({ALIAS}.{sql.name(tariff.offset)} AS {sql.double_type})"
        total += ["-- offset", f"* EXP({offset})" if tariff.is_multiplicative else f"+ {offset}"]
    if tariff.family.link.name == "logit":
        total = ["1 / (1 + EXP(-(", *indented(total), ")))"]
    return "\n".join([*heading, f"SELECT {star},", *indented([*total, f"AS {column}"]), *table])


def _total(tariff: Tariff, sql: Dialect) -> Lines:
    """The base and the factors. A double comes first, so that no decimal rounds or overflows."""
    is_product, is_strict = tariff.is_multiplicative, tariff.handle_unknown == "error"
    sign, neutral = ("*", 1) if is_product else ("+", 0)
    columns = {
        name: PlainColumn(
            sql, feature, tariff.fallbacks.get(name), is_strict, edges_of(tariff, name)
        )
        for name, feature in tariff.features.items()
    }
    refusals, cases = _refusals(tariff, columns), []
    for factor in tariff.factors:
        refused = [test for each in factor.term.features for test in refusals.pop(each.name, [])]
        value = factor_case(factor, columns, is_product, refused)
        cases.append([comment(factor.name), *joined(f"{sign} ", value)])
    base = figure(tariff.base_rate if is_product else tariff.intercept)
    lines = ["-- base rate" if is_product else "-- base", f"CAST({base} AS {sql.double_type})"]
    for start in range(0, len(cases), _FACTORS_A_BRACKET):
        run = [line for each in cases[start : start + _FACTORS_A_BRACKET] for line in each]
        opening = f"{sign} (CAST({neutral} AS {sql.double_type})"
        lines += [opening, *indented(run), ")"] if start else run
    return lines


def _refusals(tariff: Tariff, columns: dict[str, PlainColumn]) -> dict[str, list[Lines]]:
    """By feature, tests for the values that `predict` refuses but every factor would price."""
    terms = [factor.term for factor in tariff.factors if not isinstance(factor.term, Rule)]
    beyond_rules = {feature.name for term in terms for feature in term.features}
    refusals: dict[str, list[Lines]] = {name: [] for name in columns}
    for name, column in columns.items():
        feature = column.feature
        if column.is_strict and name not in beyond_rules:
            refusals[name] += [] if feature.has_missing else [[column.is_null]]
            if not feature.is_numeric:
                unseen = column.is_in(feature.levels, negated=True)
                refusals[name].append(unseen or [f"{column.name} IS NOT NULL"])
        elif feature.is_banded and not column.is_strict:
            refusals[name].append([column.is_raw_number()])
    return refusals


def _calibrated(tariff: Tariff, sql: Dialect, steps: Calibration) -> Lines:
    edges, values = shown(tariff, steps.edges + steps.margin), shown(tariff, steps.values)
    tests = [f"<= {sql.number(edge)}" for edge in edges] + ["IS NOT NULL"]
    pairs = zip(tests, map(sql.number, values), strict=True)
    return ["-- calibration", *case([(f"{_UNCALIBRATED} {test}", value) for test, value in pairs])]
