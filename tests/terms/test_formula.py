"""The expression tree, evaluated one policy at a time with no help from the terms."""

import math
import operator
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff.export_cases import EDGE_CASES, edge_case, new_term_case, prices_or_nan, tariff_of
from tariffs import AGE

from ratesmith.data.families import Family
from ratesmith.tariff.formats.price import price_of
from ratesmith.terms import Bands, OneOf, Partition, Table, formula

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
INVERSE_LINKS = {"log": np.exp, "identity": float, "logit": lambda x: 1 / (1 + np.exp(-x))}


def band_of(number, edges):
    return sum(number > edge for edge in edges)


def bin_of(axis, value):
    if value is None:
        return len(axis) - 1
    if axis.feature.is_numeric:
        return band_of(value, axis.edges)
    return next(group for group, levels in enumerate(axis.members()) if value in levels)


def meets(condition, value):
    if value is None:
        return condition.missing
    if isinstance(condition, OneOf):
        return value in condition.levels
    return condition.low < value <= condition.high


def evaluate(node, policy):
    match node:
        case formula.Calibrated(total, edges, values, margin):
            return values[band_of(evaluate(total, policy), edges + margin)]
        case formula.SumOfEffects(base, effects):
            return sum((evaluate(effect, policy) for effect in effects.values()), base)
        case formula.Lookup(axes, values):
            return values[tuple(bin_of(axis, policy[axis.feature.name]) for axis in axes)]
        case formula.IfAll(conditions, then, otherwise):
            return then if all(meets(c, policy[c.feature.name]) for c in conditions) else otherwise
        case formula.Curve(feature, if_missing) if policy[feature.name] is None:
            return if_missing
        case formula.Interpolation(feature, knots=knots, values=values):
            value = policy[feature.name]
            if node.is_flat or knots[0] <= value <= knots[-1]:
                return np.interp(value, knots, values)
            end = slice(2) if value < knots[0] else slice(-2, None)
            return np.polyval(np.polyfit(knots[end], values[end], 1), value)
        case formula.PowerSeries(feature, coefficients=coefficients):
            z = (min(max(policy[feature.name], node.low), node.high) - node.center) / node.scale
            return np.polyval([*coefficients[::-1], 0], z)
        case formula.Arithmetic(left, sign, right):
            return OPERATORS[sign](evaluate(left, policy), evaluate(right, policy))
    return float(node)


def price(rate, row):
    policy = {}
    for source in rate.columns:
        feature, value = source.feature, row[source.feature.name]
        value = None if pd.isna(value) else value
        is_known = feature.is_numeric or value in feature.levels
        is_seen = feature.has_missing if value is None else is_known
        if source.is_strict and not is_seen:
            return math.nan
        policy[feature.name] = value if is_seen else source.fallback
    predictor = evaluate(rate.predictor, policy)
    predictor += 0 if rate.offset is None else policy[rate.offset.feature.name]
    with np.errstate(over="ignore"):
        result = INVERSE_LINKS[rate.link.name](predictor)
    is_possible = math.isfinite(result) and rate.lowest <= result <= rate.highest
    assert is_possible == (rate.predictor_limits[0] <= predictor <= rate.predictor_limits[1])
    return result if is_possible else math.nan


def prices(tariff, X):
    rate = price_of(tariff)
    return [price(rate, row) for row in X.to_dict("records")]


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
@pytest.mark.parametrize("name", EDGE_CASES)
def test_the_tree_equals_predict_on_edges_and_unseen_values(name, handle_unknown):
    tariff, X, expected = edge_case(name, handle_unknown)
    assert_allclose(prices(tariff, X), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_a_new_kind_of_term_is_made_of_the_same_nodes(handle_unknown):
    tariff, X, expected = new_term_case(handle_unknown=handle_unknown)
    assert_allclose(prices(tariff, X), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "link"),
    [
        *((family, link) for family in ("poisson", "gaussian") for link in ("log", "identity")),
        *(("binomial", link) for link in ("log", "identity", "logit")),
    ],
)
def test_the_limits_are_those_of_the_rates_that_predict_gives(family, link):
    tariff = tariff_of(fallbacks={}, offset="shift", family=Family.named(family, link=link))
    X = pd.DataFrame({"shift": [0, 2, 2.5, 3, 3.001, 711, 712, -1e4, np.nan]})
    assert_allclose(prices(tariff, X), prices_or_nan(tariff, X), rtol=1e-12)


def test_an_input_has_the_edges_of_every_table_and_rule():
    rate = price_of(replace(EDGE_CASES["log"], handle_unknown="error"))
    edges = {source.feature.name: sorted(source.edges) for source in rate.inputs}
    assert edges == {"age": [25, 30, 40, 60], "zone": [], "cover": [], "power": [], "value": []}


def test_a_term_without_a_formula_is_named():
    groups = Partition(Table.over(Bands(AGE, (30.0,))), np.array([0, 1, 0]))
    with pytest.raises(TypeError, match="Partition cannot be written"):
        groups.formula(np.zeros(2))
