"""The statement: the base rate times each factor, or with another link, their sum."""

import numpy as np

from ratesmith.tariff.formats.sql.dialects import Dialect, comment
from ratesmith.tariff.formats.sql.effects import band_branches
from ratesmith.tariff.formats.sql.plain.columns import ALIAS, PlainColumn
from ratesmith.tariff.formats.sql.plain.factors import PlainEffects
from ratesmith.tariff.formats.sql.plain.layout import Lines, case, figure, indented, joined
from ratesmith.terms.formula import Calibrated, Curve, Input, Lookup, Rate, SumOfEffects

# An engine parses a product of n factors as n nested multiplications, and limits the nesting.
_FACTORS_A_BRACKET = 100
_UNCALIBRATED = "ratesmith_uncalibrated"


def plain_statement(rate: Rate, sql: Dialect, source: str, column: str) -> str:
    """A SELECT of the columns of `source`, and the rate as `column`. Both come quoted."""
    note = comment("Levels must be spelled as below, and a missing value must be NULL, not NaN.")
    node, is_product = rate.predictor, rate.link.name == "log"
    star, table = f"{ALIAS}.*", [f"FROM {source} AS {ALIAS}"]
    if isinstance(node, Calibrated):
        named = joined(_total(sql, node.total, rate.inputs, is_product), f" AS {_UNCALIBRATED}")
        bands = _calibrated(sql, node, is_product)
        # The total needs a name, for the bands to test, but must not be a column of the result.
        if sql.without is None:
            inner = ["FROM (SELECT", *indented(joined(named, sql.fence)), ") AS factors"]
            total = ["(", *indented(["SELECT", *indented(bands), *inner]), ")"]
        else:
            table = ["FROM (", *indented([f"SELECT {star},", *indented(named), *table])]
            table.append(f") AS {ALIAS}")
            total, star = bands, f"{star} {sql.without} ({_UNCALIBRATED})"
    else:
        total = _total(sql, node, rate.inputs, is_product)
    if rate.offset is not None:
        offset = PlainColumn(**vars(rate.offset), sql=sql).as_double
        total += ["-- offset", f"* EXP({offset})" if is_product else f"+ {offset}"]
    if rate.link.name == "logit":
        total = ["1 / (1 + EXP(-(", *indented(total), ")))"]
    return "\n".join([note, f"SELECT {star},", *indented([*total, f"AS {column}"]), *table])


def _total(sql: Dialect, node: SumOfEffects, inputs: tuple[Input, ...], is_product: bool) -> Lines:
    """The base and the factors. A double comes first, so that no decimal rounds or overflows."""
    sign, neutral = ("*", 1) if is_product else ("+", 0)
    columns = {each.feature.name: PlainColumn(**vars(each), sql=sql) for each in inputs}
    effects = PlainEffects(sql, columns, _refusals(node, columns))
    cases = [
        [comment(name), *joined(f"{sign} ", effects.write(formula, is_product))]
        for name, formula in node.effects.items()
    ]
    base = figure(np.exp(node.base) if is_product else node.base)
    lines = ["-- base rate" if is_product else "-- base", sql.as_double(base)]
    for start in range(0, len(cases), _FACTORS_A_BRACKET):
        run = [line for each in cases[start : start + _FACTORS_A_BRACKET] for line in each]
        opening = f"{sign} (CAST({neutral} AS {sql.double_type})"
        lines += [opening, *indented(run), ")"] if start else run
    return lines


def _refusals(node: SumOfEffects, columns: dict[str, PlainColumn]) -> dict[str, list[Lines]]:
    """By feature, tests for the values that `predict` refuses but every factor would price.

    With strict inputs, a table or a curve is NULL for an unseen value by itself. A rule is not.
    """
    effects = node.effects.values()
    guarded = {each.feature.name for each in effects if isinstance(each, Curve)}
    guarded |= {a.feature.name for each in effects if isinstance(each, Lookup) for a in each.axes}
    refusals: dict[str, list[Lines]] = {name: [] for name in columns}
    for name, column in columns.items():
        feature = column.feature
        if column.is_strict and name not in guarded:
            refusals[name] += [] if feature.has_missing else [[column.is_null]]
            if not feature.is_numeric:
                unseen = column.is_in(feature.levels, negated=True)
                refusals[name].append(unseen or [column.is_known])
        elif feature.is_banded and not column.is_strict:
            refusals[name].append([column.is_raw_number()])
    return refusals


def _calibrated(sql: Dialect, node: Calibrated, is_product: bool) -> Lines:
    edges, values = node.edges + node.margin, node.values
    if is_product:
        with np.errstate(over="ignore"):
            edges, values = np.exp(edges), np.exp(values)
    return ["-- calibration", *case(band_branches(sql, _UNCALIBRATED, edges, values))]
