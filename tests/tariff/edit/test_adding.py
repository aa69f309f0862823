"""Factors that are added and dropped."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tariff.edit.test_product import ANY_INPUT, random_tariff, zones
from tariff.edited_files import Table, content
from tariffs import banded_tariff, full_tariff, random_policies

from ratesmith import GLMRegressor, refit
from ratesmith.data.families import Family
from ratesmith.exceptions import RatesmithWarning, UnseenValueWarning

TARIFF = zones(["A", "B, north", "other"], [1, 2, 4], 0)
quiet = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.UnseenValueWarning")


@pytest.mark.parametrize(
    "table",
    [
        {"0-2": 1.25, "3 to 5": 1, "6+": 0.8},
        {"over 5": "-20%", "<=2": "+25%", "(2, 5]": "0%"},
        pd.Series([1.25, 1, 0.8], pd.IntervalIndex.from_breaks([-np.inf, 2, 5, np.inf])),
    ],
)
def test_bands_are_read_as_people_type_them(table):
    added = TARIFF.add_factor("bonus", table)
    assert_allclose(added.predict({"zone": ["other"] * 4, "bonus": [0, 2, 3, 30]}), [5, 5, 4, 3.2])
    assert added.history == (
        "added 'bonus': 1.25 at '(-inf, 2]', 1 at '(2, 5]', 0.8 at '(5, inf)'",
    )
    assert (added.edited, added.n_parameters) == (("bonus",), TARIFF.n_parameters + 2)
    assert added["zone"] is TARIFF["zone"]


def test_levels_may_be_lists_truth_values_numbers_or_missing():
    added = (
        TARIFF.add_factor("use", {("taxi", "van"): 2, "private": 1, None: 3})
        .add_factor("garage", {True: 0.5, False: 1})
        .add_factor("doors", {2: 5, 4: 1})
        .add_factor("class", {"1-2": 7, "3": 1}, categorical_features="class")
    )
    policies = {"use": ["van", None], "garage": [True, False], "doors": [4, 2.0]}
    assert_allclose(added.predict(policies | {"zone": ["A", "A"], "class": ["1-2", 3]}), [7, 15])


def test_a_level_that_no_row_prices_gets_a_warning():
    added = TARIFF.add_factor("garage", {"yes": 0.9, "no": 1.05})
    with pytest.warns(UnseenValueWarning, match="'yess'"):
        assert_allclose(added.predict({"zone": "A", "garage": "yess"}), 1)


@pytest.mark.parametrize(
    ("table", "expected"),
    [({"yes": 0.9}, 1), ({"yes": 0.9, "no": 1}, 1), ({"yes": 1, "other": 1.1}, 1.1)],
)
@quiet
def test_a_level_that_is_not_listed_takes_other_or_else_one(table, expected):
    added = TARIFF.add_factor("garage", table)
    assert_allclose(added.predict({"zone": "A", "garage": "carport"}), expected)
    copied = TARIFF.add_factor(added["garage"])
    assert_allclose(copied.predict({"zone": "A", "garage": "carport"}), expected)


@pytest.mark.parametrize("factor", [("age", "zone"), "age:zone"])
@pytest.mark.parametrize("as_grid", [False, True])
def test_a_pair_knows_the_levels_that_the_tariff_has(factor, as_grid, tmp_path):
    grid = pd.DataFrame([[1.5, 1.25, 1], [1, 1, 1]], ["<=25", ">25"], ["A", "B, north", "other"])
    added = TARIFF.add_factor(factor, grid if as_grid else grid.stack().to_dict())
    policies = {"age": [20, 20, 20, 40], "zone": ["A", "B, north", "other", "A"]}
    assert_allclose(added.predict(policies), [1.5, 2.5, 4, 1])
    with pytest.warns(UnseenValueWarning, match="'new'"):
        assert_allclose(added.predict({"age": 20, "zone": "new"}), 1.5)
    assert content(Table(added, tmp_path / "tariff.csv").load()) == content(added)


def test_missing_values_keep_their_price_unless_they_are_listed():
    before, X = full_tariff(), random_policies().assign(power=np.nan, age=np.nan)
    pair = {("<=9", "<=1"): 2, ("<=9", ">1"): 3, (">9", "<=1"): 4, (">9", ">1"): 1}
    with pytest.warns(UnseenValueWarning, match="'power'"):
        assert_allclose(before.add_factor("age:power", pair).predict(X), before.predict(X))
    added = before.add_factor("power:use", {("<=9", "a"): 2, (">9", "a"): 1, (None, "a"): 3})
    assert_allclose(added.predict(X.assign(use="a")), 3 * before.predict(X.assign(power=100)))
    assert added["power"].exposure.tolist() == [10, 60, 10, 0]


def test_without_a_log_link_the_numbers_are_coefficients():
    tariff = replace(TARIFF, family=Family.named("gaussian"))
    added = tariff.add_factor("alarm", {"yes": -2500.0, "no": 0})
    assert_array_equal(added.predict({"zone": ["A", "A"], "alarm": ["yes", "no"]}), [-2500, 0])


@quiet
def test_a_factor_of_another_tariff_prices_every_input_as_it_did_there():
    for seed in range(30):
        tariff, source = random_tariff(seed), random_tariff(500 + seed)
        source = replace(
            source, factors=tuple(replace(f, name=f"g{f.name}") for f in source.factors)
        )
        for name in [factor.name for factor in source.factors][seed % 2 :: 2]:
            effects = tariff.add_factor(name, source).explain(ANY_INPUT)
            expected = tariff.explain(ANY_INPUT).assign(**{name: source.explain(ANY_INPUT)[name]})
            assert_allclose(effects, expected, rtol=1e-10)


@pytest.mark.parametrize("position", range(6))
def test_a_bare_factor_of_any_kind_is_neutral_for_unseen_values(position):
    source, X = full_tariff(), random_policies()
    factor, flat = source.factors[position], TARIFF.drop_factor("zone")
    added = flat.add_factor(factor)
    assert_allclose(added.predict(X), source.explain(X)[factor.name])
    assert_allclose(added.predict(added.fallbacks), 1)
    assert not added[factor.name].exposure.any()
    assert "renamed" in flat.add_factor("renamed", factor)


def test_refit_holds_an_added_factor():
    X = pd.DataFrame({"zone": list("AABB"), "alarm": ["no", "yes", "no", "yes"]})
    tariff = GLMRegressor().fit(X[["zone"]], [2, 4, 3, 6]).tariff_
    refitted = refit(tariff.add_factor("alarm", {"no": 1, "yes": 0.5}), X, [2, 4, 3, 6])
    assert_allclose(refitted.predict(X), [4, 2, 6, 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bonus", {"0-2": 1, "5+": 2}), "gap"),
        (("bonus", {"0-5": 1, "3+": 2}), "overlap"),
        (("bonus", {"a": 1, "b": 0}), "key 'b' of 'bonus'.*above zero"),
        (("bonus", {"a": 1, "b": np.nan}), "key 'b' of 'bonus'"),
        (("bonus", {}), "empty"),
        (("bonus", [1, 2]), "give a dict"),
        (("bonus",), "give a dict"),
        (("zone", {"A": 1, "B, north": 2, "other": 3}), "has 'zone' already"),
        (("base", {"a": 1}), "a name of its own"),
        ((("age", "zone"), {("<=9", "A"): 1, (">9", "A"): 2}), "lacks 'B, north'"),
        ((("age", "zone"), {"A": 1}), "tuple of two labels"),
        (("age", replace(banded_tariff(), family=Family.named("gaussian"))), "same link"),
        (("agee", banded_tariff()), "did you mean 'age'"),
    ],
)
def test_a_factor_that_cannot_be_added_says_why(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TARIFF.add_factor(*arguments)


def test_a_dropped_factor_leaves_the_others_and_needs_no_column():
    tariff, X = full_tariff().cap(high=3.5), random_policies()
    dropped = tariff.drop_factor(["power", "value"])
    expected = tariff.explain(X).drop(columns=["power", "value"]).prod(axis=1)
    assert_allclose(dropped.predict(X.drop(columns=["power", "value"])), expected)
    assert (dropped.history[-1], dropped.edited) == ("dropped 'power', 'value'", ())


def test_a_column_that_a_pair_still_rates_by_is_named():
    with pytest.warns(RatesmithWarning, match="'age:cover', .* still rate by 'age'"):
        banded_tariff().drop_factor("age")
    left = banded_tariff().drop_factor(["age", "age:cover", "age:zone"])  # the last is a rule
    assert list(left.features) == ["zone"]
    with pytest.raises(ValueError, match="did you mean 'zone'"):
        left.drop_factor("zones")
