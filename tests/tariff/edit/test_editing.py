from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import portfolio
from tariffs import POWER, VALUE, banded_tariff, factor, full_tariff, random_policies

from ratesmith import GLMRegressor, Tariff
from ratesmith.data.families import Family
from ratesmith.exceptions import UnseenValueWarning
from ratesmith.terms import Polyline, Polynomial

X = random_policies()
RULE = full_tariff().factors[3].name


def ratio(new, old):
    return new.predict(X) / old.predict(X)


def curve_tariff(term, coefficients, base=None):
    own = factor(term, np.exp(coefficients), base)
    return Tariff(Family.named(), 0.0, (own,), {term.feature.name: 0.0}, 1.0, 1.0)


@pytest.fixture(scope="module")
def fitted():
    return GLMRegressor().fit(*portfolio()).tariff_


@pytest.mark.parametrize(
    ("name", "level", "rows", "old"),
    [
        ("age", "(-inf, 25]", X["age"] <= 25, 2),
        ("age", 25, X["age"] <= 25, 2),
        ("age", 60.5, X["age"] > 60, 1.25),
        ("age", None, X["age"].isna(), 1.5),
        ("age", "(missing)", X["age"].isna(), 1.5),
        ("zone", "NA", X["zone"] == "NA", 3),
        ("zone", 1, X["zone"] == "01", 0.5),
        ("age:cover", (22, "high"), (X["age"] <= 30) & (X["cover"] == "high"), 1.1),
        ("age:cover", ("(-inf, 30]", None), (X["age"] <= 30) & X["cover"].isna(), 1.2),
        ("age:cover", "(missing) & high", X["age"].isna() & (X["cover"] == "high"), 1.3),
        (RULE, True, ~(X["age"] > 40) & X["zone"].isin(["10", "NA"]), 0.8),
        ("value", None, X["value"].isna(), 0.7),
        ("base", "base", X["power"] > 0, 0.1),
    ],
)
def test_a_relativity_changes_the_price_of_its_level_alone(name, level, rows, old):
    tariff = full_tariff()
    assert rows.any()
    assert_allclose(
        ratio(tariff.set_relativity(name, level, 1.7), tariff), np.where(rows, 1.7 / old, 1)
    )
    assert_array_equal(tariff.predict(X), full_tariff().predict(X))


def test_every_label_of_the_table_can_be_set():
    tariff = full_tariff(calibrated=True)
    table = tariff.to_frame()
    for row in table[~table["is_base"]].itertuples():
        expected = table["relativity"].mask(table.index == row.Index, 1.7)
        edited = tariff.set_relativity(row.term, row.level, 1.7)
        assert_allclose(edited.to_frame()["relativity"], expected)


def test_a_knot_moves_the_line_on_both_sides():
    edited = full_tariff().set_relativity("power", 200, 9)
    powers = edited.explain(X.head(3).assign(power=[50, 150, 300]))["power"]
    assert_allclose(powers, [0.81, 3, 81])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: t.set_relativity("zones", "NA", 2), "did you mean 'zone'"),
        (lambda t: t.set_relativity("zone", "W", 2), "'W', which is not a level of 'zone'"),
        (lambda t: t.set_relativity("zone", None, 2), "no missing values"),
        (lambda t: t.set_relativity("zone", "Diesel", 2), "is the base of 'zone'.*move_base"),
        (lambda t: t.set_relativity("zone", "NA", 0), "above zero"),
        (lambda t: t.set_relativity("zone", "NA", np.nan), "relativity=nan"),
        (lambda t: t.set_relativity("age", "young", 2), "'young' is not a level of 'age'"),
        (lambda t: t.set_relativity("age:cover", 22, 2), "give a tuple"),
        (lambda t: t.set_relativity("power", 75, 2), "use one of 'at 50'"),
        (lambda t: t.merge_levels("zone", ["10", "Diesel"]), "fewer than two"),
        (lambda t: t.merge_levels("value", [1, 2]), "polynomial"),
        (lambda t: t.merge_levels("age:cover", [1, 99], along="zone"), "along names 'zone'"),
        (lambda t: t.move_base(RULE, "yes"), "always 'no'"),
        (lambda t: t.move_base("value", 80), "from -inf to 50"),
        (lambda t: t.cap(1.1, 2), "room for the base"),
        (lambda t: t.cap(), "give a limit"),
        (lambda t: t.round(0), "price of zero"),
        (lambda t: t.rebalance(X), "either y or total"),
        (lambda t: t.rebalance(X, np.zeros(len(X))), "no possible rate"),
    ],
)
def test_an_impossible_edit_says_why(edit, message):
    with pytest.raises(ValueError, match=message):
        edit(full_tariff())


def test_merged_groups_get_their_weighted_mean_in_one_row():
    tariff = banded_tariff()
    merged = tariff.merge_levels("zone", ["01", "NA"])
    assert merged["zone"].term.labels() == ["01, NA", "10, Diesel"]
    assert_allclose(merged["zone"].exposure, [20, 60])
    assert_allclose(ratio(merged, tariff), X["zone"].map({"01": 3.5, "NA": 1.75 / 3}).fillna(1))
    assert merged.n_parameters == tariff.n_parameters - 1


def test_merging_with_the_base_leaves_other_prices_alone():
    tariff = banded_tariff()
    merged, mean = tariff.merge_levels("age", [20, 40]), (10 * 2 + 60 * 1) / 70
    assert merged["age"].term.labels() == ["(-inf, 60]", "(60, inf)", "(missing)"]
    assert merged["age"].coefficients[merged["age"].base] == 0
    expected = np.select([X["age"] <= 25, X["age"] <= 60], [mean / 2, mean], 1)
    assert_allclose(ratio(merged, tariff), expected)


def test_levels_that_cannot_share_a_row_share_a_value():
    tariff = full_tariff()
    apart = tariff.merge_levels("age", [20, 99, None])
    assert_allclose(np.exp(apart["age"].coefficients), [4.75 / 3, 1, 4.75 / 3, 4.75 / 3])
    assert apart["age"].n_parameters == 1
    line = tariff.merge_levels("power", [50, 200])["power"]
    assert_allclose(np.exp(line.coefficients), [2.405, 1, 2.405])
    assert tariff.merge_levels(RULE, ["no", "yes"])[RULE].n_parameters == 0


def test_whole_rows_of_a_pair_merge():
    pair = banded_tariff().merge_levels("age:cover", [20, 50], along="age")["age:cover"]
    assert pair.term.shape == (2, 3)
    assert_allclose(np.exp(pair.coefficients), [1, 1.05, 1.05, 1, 1.3, 1])


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("age", 70),
        ("age", "(60, inf)"),
        ("age", None),
        ("zone", "NA"),
        ("age:cover", (22, "high")),
        ("power", 200),
        ("value", 33.3),
    ],
)
def test_moving_a_base_changes_no_price(name, level, calibrated):
    # Off the round numbers, where rounding alone picks a calibration's band.
    tariff = full_tariff(calibrated).set_relativity("base", "base", 0.1003)
    moved = tariff.move_base(name, level)
    assert_allclose(moved.predict(X), tariff.predict(X), rtol=1e-12)
    assert moved.base_rate != pytest.approx(tariff.base_rate)
    assert (moved.n_parameters, moved.edited) == (tariff.n_parameters, ())
    if name != "age:cover":
        assert_allclose(moved.explain(moved.fallbacks | {"shift": 0})[name], 1)


def test_an_unseen_level_follows_the_new_base():
    moved = banded_tariff().move_base("zone", "NA")
    with pytest.warns(UnseenValueWarning):
        assert_array_equal(moved.predict(X.assign(zone="W")), moved.predict(X.assign(zone="NA")))


def test_a_cap_clips_every_kind_of_factor():
    tariff = full_tariff()
    names = [one.name for one in tariff.factors]
    capped = tariff.cap(0.85, 1.22)
    assert_allclose(capped.explain(X)[names], tariff.explain(X)[names].clip(0.85, 1.22))
    assert tariff.cap(high=2.5, factors=["age", "zone"]).edited == ("zone",)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("limits", [(0.7, 1.5), (None, 1.5), (0.7, None), (1, None)])
def test_a_capped_curve_is_the_clipped_curve_everywhere(seed, limits):
    rng = np.random.default_rng(seed)
    grid = np.linspace(-60, 60, 1_201)
    rows = {"power": grid, "value": np.append(grid[1:], np.nan)}
    knots = (-9.0, 0.0, 4.0, 20.0)[: 2 + seed % 3]
    line = Polyline(POWER, knots, ["linear", "flat"][seed % 4 == 3])
    powers = Polynomial(VALUE, 1 + seed % 3, 0.0, 20.0, -50.0, 55.0)
    for term, base, tolerance in ((line, 1, 1e-9), (powers, None, 0.02)):
        values = rng.normal(0, 0.6, term.n_cells) * (np.arange(term.n_cells) != base)
        tariff = curve_tariff(term, values, base)
        capped = tariff.cap(*limits)
        expected = np.log(tariff.predict(rows).clip(*limits))
        is_exact = type(capped.factors[0].term) is type(term)
        assert_allclose(
            np.log(capped.predict(rows)), expected, atol=1e-9 if is_exact else tolerance
        )


def test_a_polynomial_that_returns_from_a_cap_needs_both_limits():
    hump = curve_tariff(Polynomial(POWER, 2), [1.0, -0.25])
    with pytest.raises(ValueError, match="give both"):
        hump.cap(high=2)
    prices = hump.cap(0.5, 2).predict({"power": [-9, 0, 2, 4, 9]})
    assert_allclose(prices, [0.5, 1, 2, 1, 0.5], rtol=2e-3)


def test_rounding_gives_round_relativities_and_keeps_small_slopes(fitted):
    rounded = fitted.round(2, base_decimals=1)
    for name in ("zone", "cover"):
        expected = np.exp(fitted[name].coefficients).round(2)
        assert_allclose(np.exp(rounded[name].coefficients), expected, rtol=1e-14)
    assert_allclose(rounded["power"].coefficients, fitted["power"].coefficients, rtol=5e-3)
    assert np.exp(rounded["power"].coefficients[0]) == pytest.approx(
        round(np.exp(fitted["power"].coefficients[0]), 5), rel=1e-14
    )
    assert rounded.base_rate == pytest.approx(round(fitted.base_rate, 1))


def test_parameters_count_the_numbers_that_are_left():
    tariff = banded_tariff()
    assert tariff.cap(high=1.2, factors="age")["age"].n_parameters == 1
    tied = tariff.merge_levels("age", [20, 99])
    assert tied.set_relativity("age", 99, 5)["age"].n_parameters == tied["age"].n_parameters + 1


def test_edits_drop_the_standard_errors_that_they_invalidate(fitted):
    X_train, y, weight = portfolio()
    for edited in (
        fitted.set_relativity("zone", "E", 2),
        fitted.merge_levels("zone", ["E", "W"]),
        fitted.move_base("zone", "E"),
        fitted.cap(high=1.1, factors="zone"),
        fitted.round(factors="zone"),
    ):
        assert edited["zone"].covariance is None
        assert edited.intercept_error is None
        assert_array_equal(edited["cover"].covariance, fitted["cover"].covariance)
    assert fitted.rebalance(X_train, 2 * y, weight).intercept_error is None
    assert fitted.cap(high=99, factors="zone").intercept_error == fitted.intercept_error


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_other_links_take_coefficients(family):
    tariff = replace(full_tariff(), family=Family.named(family))
    assert tariff.set_relativity("zone", "NA", -0.4)["zone"].coefficients[2] == -0.4
    assert_allclose(tariff.cap(-0.2, 0.3)["zone"].coefficients, [-0.2, 0, 0.3])
    assert_allclose(tariff.round(1)["zone"].coefficients, [-0.7, 0, 1.1])
    merged = tariff.merge_levels("zone", ["01", "NA"])
    assert_allclose(merged["zone"].coefficients, [np.log(1.5) / 2, 0])


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("family", ["poisson", "gaussian", "binomial"])
def test_rebalancing_meets_the_total_under_both_conventions(family, calibrated):
    tariff = replace(full_tariff(calibrated), family=Family.named(family))
    rng = np.random.default_rng(0)
    y, weight = rng.random(len(X)), rng.integers(0, 3, len(X))
    for balanced in (
        tariff.rebalance(X, y, weight),
        tariff.rebalance(X.assign(years=weight), y * weight, exposure="years"),
        tariff.rebalance(X, sample_weight=weight, total=weight @ y),
    ):
        assert weight @ balanced.predict(X) == pytest.approx(weight @ y, rel=1e-12)
        link = tariff.family.link
        assert np.ptp(link(balanced.predict(X)) - link(tariff.predict(X))) < 1e-9


def test_a_calibration_follows_the_edited_factors_and_can_be_edited_itself():
    tariff = full_tariff(calibrated=True)
    policy = tariff.fallbacks | {"age": 50, "zone": "NA", "shift": 0}
    assert_allclose(tariff.predict(policy), 0.3)
    assert_allclose(tariff.set_relativity("zone", "NA", 1.5).predict(policy), 0.12)
    assert_allclose(tariff.set_relativity("calibration", 0.25, 0.4).predict(policy), 0.4)
    assert_allclose(tariff.without_calibration().predict(X), full_tariff().predict(X))


def test_an_edited_tariff_survives_json(tmp_path):
    edited = full_tariff().merge_levels("zone", [1, "NA"]).cap(0.85, 1.3).move_base("value", 25)
    edited.to_json(tmp_path / "edited.json")
    assert_array_equal(Tariff.from_json(tmp_path / "edited.json").predict(X), edited.predict(X))


def test_a_comparison_says_who_pays_more_and_how_much():
    old = banded_tariff()
    new = old.set_relativity("zone", "01", 0.55).set_relativity("zone", "NA", 1.5)
    zones = ["01", "10", "NA", "01"]
    book = pd.DataFrame({"age": 50, "cover": "mid", "zone": zones}, index=list("abcd"))
    weight = [2, 1, 1, 0]
    found = old.compare(new, book, weight)
    assert_allclose(found.summary, [0.5, 0.36, -0.28, 0.5, 0.25, 0.25, 0.1, -0.5])
    assert found.changes[["term", "level"]].to_numpy().tolist() == [["zone", "01"], ["zone", "NA"]]
    assert_allclose(found.changes[["old", "new"]], [[0.5, 0.55], [3, 1.5]])
    assert_allclose(found.policies.loc[list("abcd"), "change"], [0.1, 0, -0.5, 0.1])
    assert found.bands["band"].tolist() == ["falls over 20%", "unchanged", "rises 5% to 10%"]
    assert_allclose(found.bands["share"], [0.25, 0.25, 0.5])
    by_zone = found.segments.set_index(["feature", "level"]).loc["zone"]
    assert_allclose(by_zone.loc[["01", "10", "NA"], "change"], [0.1, 0, -0.5])
    by_column = old.compare(new, book.assign(years=weight), exposure="years")
    pd.testing.assert_frame_equal(by_column.segments, found.segments)


def test_tariffs_of_different_shapes_compare():
    old, new = banded_tariff(), full_tariff(calibrated=True).merge_levels("zone", ["01", "NA"])
    found = old.compare(new, X)
    status = found.changes.set_index(["term", "level"])["status"]
    assert status["zone"].to_dict() == {"01": "removed", "NA": "removed", "01, NA": "added"}
    totals = found.segments.groupby("feature")[["old", "new"]].sum()
    assert_allclose(totals, [[old.predict(X).sum(), new.predict(X).sum()]] * 5)


@pytest.mark.parametrize("unit", [0.2, 0.06, 1e-3, -1e-3, 1e-4, -1e-4])
def test_rounding_keeps_three_digits_of_a_steep_slope(unit):
    policies = {"share": unit * np.array([1, 2, 3])}
    tariff = GLMRegressor().fit(policies, [4, 3, 2]).tariff_
    assert_allclose(tariff.round(2)["share"].coefficients, tariff["share"].coefficients, rtol=5e-3)
