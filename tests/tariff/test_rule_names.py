"""How conditions read, and how a rule is found under either of its spellings."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Table as CsvTable
from tariffs import factor

from ratesmith import Tariff, plots, refit
from ratesmith._text import fitted
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.exceptions import EditedFileWarning, UnseenValueWarning
from ratesmith.terms import Groups, OneOf, Range, Rule, Table

USE = Feature("use", "nominal", ("False", "True"))
REGION = Feature("region", "nominal", tuple("ABCDE"))
GAPPY = replace(REGION, has_missing=True)
RULE = Rule((OneOf(USE, ("True",)), OneOf(REGION, tuple("BCDE"))))
SHORT, FULL = "use and region not in {A}", "use in {True} and region in {B, C, D, E}"
X = pd.DataFrame({"use": [True, False] * 5, "region": list("ABCDE") * 2})


def tariff_with(name=SHORT, region="B"):
    regions = factor(Table.over(Groups.singletons(REGION)), [2, 1, 3, 4, 5], 1)
    factors = regions, replace(factor(RULE, [1, 1.5], 0), name=name)
    return Tariff(Family.named(), 0.0, factors, {"use": "False", "region": region}, 100.0, 10.0)


@pytest.mark.parametrize(
    ("condition", "text"),
    [
        (OneOf(USE, ("True",)), "use"),
        (OneOf(USE, ("False",)), "not use"),
        (OneOf(replace(USE, has_missing=True), ("False",), True), "(not use or missing)"),
        (OneOf(replace(USE, has_missing=True), USE.levels), "use is not missing"),
        (OneOf(replace(USE, name="not x"), ("True",)), '"not x"'),
        (OneOf(replace(USE, name="age > 30"), ("False",)), 'not "age > 30"'),
        (OneOf(replace(USE, levels=("0", "1")), ("1",)), "use in {1}"),
        (Range(Feature("cars and vans", "numeric"), 2), '"cars and vans" > 2'),
        (OneOf(REGION, tuple("AB")), "region in {A, B}"),
        (OneOf(REGION, tuple("CDE")), "region not in {A, B}"),
        (OneOf(REGION, REGION.levels), "region in {A, B, C, D, E}"),
        (OneOf(GAPPY, tuple("CDE")), "region in {C, D, E}"),
        (OneOf(GAPPY, tuple("BCDE")), "region not in {A, (missing)}"),
        (OneOf(GAPPY, tuple("CDE"), True), "(region not in {A, B} or missing)"),
    ],
)
def test_how_a_condition_reads(condition, text):
    assert str(condition) == text


def test_different_rules_have_different_names_whatever_the_labels():
    odd = Feature("x", "nominal", ("a", "b", "a, b", "a} and y and x in {b", "(missing)"), True)
    flags = [replace(USE, name=name) for name in ("y", "not y", "y and z", "z", "y is true")]
    sides = [OneOf(flag, (level,)) for flag in flags for level in USE.levels]
    subsets = [levels for count in range(6) for levels in combinations(odd.levels, count)]
    sides += [OneOf(odd, own, missing) for own in subsets[1:] for missing in (False, True)]
    pairs = [pair for pair in combinations(sides, 2) if pair[0].feature != pair[1].feature]
    names = [Rule(parts).name for parts in [*pairs, *((side,) for side in sides)]]
    assert len(set(names)) == len(names)
    assert Rule((OneOf(USE, ("True",)),)).name == "use is true"


def test_a_long_list_of_either_side_is_cut_short():
    codes = Feature("code", "nominal", tuple(map(str, range(20))))
    rule = Rule((OneOf(codes, codes.levels[8:]),))
    assert rule.shortened(rule.name) == "code not in {0, 1, 2 and 5 more}"
    assert rule.shortened(rule.full_name) == "code in {8, 9, 10 and 9 more}"


def test_a_label_that_is_cut_does_not_join_two_lists():
    name = "zone in {A, B, C, D, E, F} and age > 30 and make in {Audi, BMW, Fiat, Opel}"
    assert fitted(name, 40) == f"{name[:39]}…"


def test_the_print_of_a_long_rule_keeps_its_last_condition():
    codes = Feature("code", "nominal", tuple(map(str, range(200))))
    rule = factor(Rule((OneOf(codes, codes.levels[:90]), OneOf(USE, ("False",)))), [1, 2], 0)
    tariff = Tariff(Family.named(), 0.0, (rule,), {"use": "False", "code": "0"}, 100.0, 10.0)
    assert "code in {0, 1, 2 and 87 more} and not use" in repr(tariff)


@pytest.mark.parametrize(("name", "other"), [(SHORT, FULL), (FULL, SHORT)])
def test_either_spelling_finds_the_rule(name, other):
    tariff, y = tariff_with(name), np.arange(1.0, 11)
    assert other in tariff
    assert tariff[other] is tariff[name]
    assert tariff.set_relativity(other, "yes", 2).edited == (name,)
    assert tariff.cap(high=1.2, factors=other).edited == (name,)
    assert name not in tariff.drop_factor(other)
    assert refit(tariff, X, y, fixed=other)[name].coefficients[1] == np.log(1.5)
    assert tariff.compare(tariff_with(other), X).changes.empty
    assert len(plots.table_of(plots.relativities(tariff, other))) == 2
    assert len(plots.table_of(plots.one_way(tariff, other, X, y))) == 2


@pytest.mark.parametrize("name", [SHORT, FULL])
def test_files_keep_the_name_and_the_price_of_an_unseen_level(name, tmp_path):
    tariff = tariff_with(name)
    tariff.to_json(tmp_path / "t.json")
    tariff.to_excel(tmp_path / "t.xlsx")
    files = Tariff.from_json(tmp_path / "t.json"), Tariff.from_excel(tmp_path / "t.xlsx")
    table = CsvTable(tariff, tmp_path / "t.csv")
    table.row(term="rule 1", level="yes")["relativity"] = "1.6"
    with pytest.warns(EditedFileWarning):
        assert table.load().factors[1].name == name
    for loaded in (*files, Tariff.from_frame(tariff.to_frame())):
        assert loaded.factors[1].name == name
        with pytest.warns(UnseenValueWarning):
            assert_allclose(loaded.predict({"use": True, "region": "Z"}), 1.5)


def test_a_level_that_a_file_adds_is_outside_the_rule_and_its_name_says_so(tmp_path):
    table = CsvTable(tariff_with(), tmp_path / "t.csv")
    table.rows.insert(2, table.row(term="region", level="B") | {"level": "Z"})
    with pytest.warns() as caught:
        loaded = table.load()
    assert "no added level meets the rule" in str(caught[0].message)
    assert loaded.factors[1].name == "use and region not in {A, Z}"
    assert loaded.factors[1].exposure.tolist() == [60, 10]
    assert_allclose(loaded.predict({"use": True, "region": "Z"}), 1)


@pytest.mark.parametrize(("fallback", "outside"), [("B", "A"), ("A", "A, Z")])
def test_a_name_stays_true_when_a_product_adds_a_level(fallback, outside):
    wider = {"factor": ["base", *["region"] * 6], "level": [None, *"ABCDEZ"], "relativity": [1] * 7}
    product = tariff_with(region=fallback) * Tariff.from_frame(wider)
    assert product.factors[1].name == f"use and region not in {{{outside}}}"
    assert product[FULL] is product[SHORT] is product.factors[1]


@pytest.mark.parametrize("name", ["use is true", "not use", "use and not van", "(use or missing)"])
def test_a_typed_table_does_not_take_a_rule_for_a_column(name):
    table = {
        "factor": ["base", "use", "use", "van", "van", name, name],
        "level": [None, *["no", "yes"] * 3],
        "relativity": [1, *[1, 2] * 3],
    }
    with pytest.raises(ValueError, match="definitions=True"):
        Tariff.from_frame(table)
    table["factor"][-2:] = ["fire and theft"] * 2
    assert "fire and theft" in Tariff.from_frame(table).features
