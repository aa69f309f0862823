from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from samples import portfolio

from ratesmith import TariffRegressor
from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.exceptions import RatesmithWarning
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.specs import read_specs


def true_rate(frame):
    young, zone = frame["age"] <= 30, frame["zone"].astype(object)
    rate = 0.4 * (1 + young) * (1 + (zone == "E")) * (1 + 2 * (young & (zone == "S")))
    return rate * np.where(frame["power"] > 80, 1.5, 1) * np.where(frame["cover"] == "low", 0.6, 1)


@cache
def data(n_rows=4_000):
    X, _, weight = portfolio(n_rows=n_rows, missing=True)
    X["noise"] = np.random.default_rng(1).integers(0, 4, n_rows)
    return X, np.random.default_rng(2).poisson(true_rate(X) * weight) / weight, weight


def fit(**controls):
    return TariffRegressor(true_rate, **controls).fit(*data())


def pairs_of(model):
    terms = [factor.term for factor in model.tariff_.factors if len(factor.term.features) > 1]
    return sorted({":".join(feature.name for feature in term.features) for term in terms})


def relativities(model, term):
    table = model.tariff_.to_frame()
    return table[table["term"] == term].set_index("level")["relativity"]


@pytest.mark.slow
def test_the_simulators_effects_and_pairs_are_recovered():
    train, test = make_motor_portfolio(40_000), make_motor_portfolio(random_state=1)
    X = train.drop(columns=list(OUTCOME_COLUMNS))
    booster = LGBMRegressor(objective="poisson", num_leaves=8, n_jobs=1, verbose=-1)
    model = TariffRegressor(booster, exposure="exposure").fit(X, train["claims"])
    pairs = set(pairs_of(model))
    assert pairs == {"driver_age:vehicle_power", "density:business_use"}
    truth = np.log(test["true_frequency"])
    assert np.corrcoef(np.log(model.tariff_.predict(test)), truth)[0, 1] > 0.96
    assert set(model.dropped_) == {"noise_1", "noise_2"}
    assert len(model.tariff_.to_frame()) <= 90
    # The deviance from the true rates, as a share of a flat rate's.
    rates, family = test["true_frequency"], Family.named()
    booster_rates = model.estimator_.predict(test[X.columns.drop("exposure")])
    flat, own, boosted = (
        family.unit_deviance(rates, each).mean()
        for each in (rates.mean(), model.tariff_.predict(test), booster_rates)
    )
    assert own < min(0.06 * flat, 0.75 * boosted)


def test_an_interaction_in_one_level_is_found():
    model = fit()
    assert model.h_statistics_.query("candidate")[["feature_1", "feature_2"]].values.tolist() == [
        ["age", "zone"]
    ]
    policies = {"age": [25, 25, 50, 50], "zone": list("SNSN"), "power": [60] * 4}
    prices = model.tariff_.predict(policies | {"cover": ["mid"] * 4, "noise": [0] * 4})
    assert prices[0] / prices[1] / (prices[2] / prices[3]) == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("bump", [1, 3])
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_a_single_value_stands_out_only_where_the_claims_show_it(bump):
    X, _, weight = data()
    y = np.random.default_rng(3).poisson(np.where(X["age"] == 40, bump, 1) * weight) / weight
    model = TariffRegressor(true_rate, interactions=0).fit(
        X[["age", "zone", "power", "cover"]], y, weight
    )
    levels = model.with_max_table_rows(4).tariff_.to_frame()["level"].tolist()
    assert ("(39, 40]" in levels) == (bump > 1)


@pytest.mark.parametrize("budget", [1, 2, 5])
def test_the_budget_is_hard(budget):
    tariff = fit(max_parameters=budget).tariff_
    X = data()[0]
    assert tariff.n_parameters <= budget
    assert len(np.unique(tariff.predict(X).round(10))) <= 2 ** (budget - 1)


def test_another_point_of_the_frontier_needs_no_refit():
    model = fit()
    frontier, before = model.frontier_, model.predict(data()[0])
    assert frontier["n_parameters"].is_monotonic_increasing
    assert frontier["mean_deviance"].is_monotonic_decreasing
    assert frontier.query("chosen")["n_parameters"].item() == model.tariff_.n_parameters
    size = int(frontier["n_parameters"].iloc[2])
    smaller = model.with_max_parameters(size)
    assert smaller.tariff_.n_parameters == smaller.max_parameters == size
    assert smaller.score(*data()) < model.score(*data())
    assert_array_equal(model.predict(data()[0]), before)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    directions=st.lists(st.sampled_from([-1, 0, 1]), min_size=3, max_size=3),
)
@pytest.mark.filterwarnings("ignore:the tariff lacks")
@pytest.mark.slow
def test_monotone_holds_for_the_price_whatever_the_other_features(seed, directions):
    rng = np.random.default_rng(seed)
    surface = rng.normal(0, 0.6, (6, 6, 3)).cumsum(axis=rng.integers(2))
    values = [[*range(5), np.nan], [*range(5), np.nan], range(3)]
    grid = pd.DataFrame(product(*values), columns=["a", "b", "c"])
    grid["c"] = pd.Categorical(grid["c"], ordered=True)

    def rate(frame):
        return np.exp(surface[tuple(frame[n].astype(float).fillna(5).astype(int) for n in "abc")])

    X = grid.sample(1_500, replace=True, random_state=seed)
    words = {1: "increasing", -1: "decreasing"}
    model = TariffRegressor(
        rate,
        monotone={name: words[d] for name, d in zip("abc", directions, strict=True) if d},
        interactions=[("a", "b"), ("a", "c"), ("b", "c")],
        cv=2,
    ).fit(X, rng.poisson(rate(X)))
    prices = np.log(model.predict(grid)).reshape(6, 6, 3)
    for axis, direction in enumerate(directions):
        known = prices.take(range(5 if axis < 2 else 3), axis=axis)
        assert (np.diff(known, axis=axis) * direction >= -1e-12).all()


def test_monotone_leaves_room_for_a_pair():
    model = fit(monotone={"age": "decreasing"})
    X = data()[0]
    assert np.corrcoef(np.log(model.predict(X)), np.log(true_rate(X)))[0, 1] > 0.98
    assert "age:zone" in model.tariff_


def test_every_row_has_the_least_exposure():
    X, y, weight = data()
    known = X.notna().all(axis=1).to_numpy()
    model = TariffRegressor(true_rate, min_exposure=120).fit(X[known], y[known], weight[known])
    assert "age:zone" in model.tariff_
    assert model.tariff_.to_frame()["exposure"].min() >= 120


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_a_thin_level_is_merged_whatever_its_row_count():
    X = pd.DataFrame({"zone": np.repeat(list("ABC"), 100)})
    model = TariffRegressor(lambda frame: np.ones(len(frame)), min_exposure=10)
    model.fit(X, np.repeat([1.0, 2, 30], 100), np.repeat([5, 4, 0.02], 100))
    assert relativities(model, "zone").index.tolist() == ["A", "B, C"]


def test_own_edges_and_groups_give_the_plain_glm():
    X, y, weight = data()
    model = fit(
        edges={"age": [30, 45]},
        level_groups={"zone": [["N", "W"]]},
        base_levels={"age": 20, "zone": "S"},
        excluded_features=["power", "cover", "noise"],
        interactions=0,
    )
    zone = X["zone"].astype(object)
    columns = [
        X["age"].between(31, 45),
        X["age"] > 45,
        zone == "E",
        zone.isin(["N", "W"]),
        zone.isna(),
    ]
    matrix = sm.add_constant(np.column_stack(columns).astype(float))
    oracle = sm.GLM(y, matrix, sm.families.Poisson(), var_weights=weight).fit(tol=1e-12)
    table = model.tariff_.to_frame()
    assert table.query("is_base")["level"].tolist() == ["(-inf, 30]", "S"]
    assert_allclose(table.query("~is_base")["coefficient"], oracle.params, atol=1e-6)
    assert model.dropped_["power"] == "excluded"


def test_a_required_feature_stays_even_if_it_is_noise():
    assert "noise" not in fit(max_parameters=4).tariff_
    assert "noise" in fit(max_parameters=4, required_features=["noise"]).tariff_


def test_a_required_feature_that_monotone_flattens_is_reported():
    with pytest.warns(RatesmithWarning, match="lacks 'cover'"):
        fit(
            required_features=["cover"],
            monotone={"cover": "decreasing"},
            level_groups={"cover": [["mid", "high"]]},
        )


def test_pairs_can_be_named_barred_or_capped():
    assert pairs_of(fit()) == ["age:zone"]
    assert pairs_of(fit(interactions=0)) == pairs_of(fit(barred_pairs=[("zone", "age")])) == []
    named = fit(interactions=[("noise", "power")])
    assert pairs_of(named) == ["power:noise"] == [named.tariff_.factors[-1].name]


def test_locked_relativities_hold_and_the_rest_is_refitted():
    X, y, weight = data()
    model = fit(
        locked={"zone": {"E": 1.25, None: 0.9}, "age": {"(-inf, 30]": 1.5}},
        edges={"age": [30, 60]},
        level_groups={"zone": []},
        excluded_features=["power", "cover", "noise"],
    )
    zone = X["zone"].astype(object)
    locks = np.select([zone == "E", zone.isna()], [1.25, 0.9], 1) * np.where(X["age"] > 30, 1, 1.5)
    matrix = sm.add_constant(np.column_stack([X["age"] > 60, zone == "S", zone == "W"]) * 1.0)
    oracle = sm.GLM(y, matrix, sm.families.Poisson(), np.log(locks), var_weights=weight)
    assert_allclose(model.predict(X), oracle.fit(tol=1e-12).fittedvalues, rtol=1e-6)
    assert relativities(model, "zone")[["E", "(missing)"]].tolist() == pytest.approx([1.25, 0.9])
    assert relativities(model, "age")[:2].tolist() == pytest.approx([1.5, 1])


def test_locking_the_heaviest_level_moves_the_base():
    zones = relativities(fit(locked={"zone": {"N": 0.5}}), "zone")
    assert zones["N"] == pytest.approx(0.5)
    assert zones["E"] == 1


def test_a_lock_bounds_a_monotone_feature():
    model = fit(edges={"age": [24, 30]}, locked={"age": {20: 1.2}}, monotone={"age": "decreasing"})
    assert relativities(model, "age").to_dict() == pytest.approx(
        {"(-inf, 30]": 1.2, "(30, inf)": 1}
    )


@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian"])
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_totals_balance_in_every_family_with_a_log_link(family):
    X, y, weight = portfolio("gamma")
    X["shift"] = np.random.default_rng(0).normal(0, 0.3, len(y))
    model = TariffRegressor(true_rate, family=family, link="log", offset="shift").fit(X, y, weight)
    for each in (model, model.with_max_parameters(3)):
        assert weight @ each.predict(X) == pytest.approx(weight @ y, rel=1e-10)


def test_stability_is_the_spread_of_the_folds_own_fits():
    X = pd.DataFrame({"zone": list("AAB") * 2})
    splits = [([0, 1, 2], [3, 4, 5]), ([3, 4, 5], [0, 1, 2])]
    model = TariffRegressor(lambda frame: np.ones(len(frame)), level_groups={"zone": []}, cv=splits)
    table = model.fit(X, [1, 1, 2, 1, 1, 4]).stability_.set_index("level")
    assert table.loc["B", ["relativity", "lowest", "highest", "std"]].tolist() == pytest.approx(
        [3, 2, 4, np.sqrt(2)]
    )


def test_a_hundred_numbers_stay_within_the_solvers_limit():
    X = np.random.default_rng(0).normal(size=(300, 100))
    data = read_portfolio(X, np.ones(300), family=Family.named())
    specs = read_specs(data, Settings.of(TariffRegressor(), data.schema))
    assert sum(len(spec.axis) for spec in specs) <= 3_000


@pytest.mark.parametrize("spread", [0.0, 0.5])
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
@pytest.mark.slow
def test_a_postcode_of_5000_levels_is_grouped_or_costs_nothing(spread):
    rng = np.random.default_rng(0)
    risk = np.exp(rng.normal(0, spread, 5_000))

    def draw(n_rows):
        X = pd.DataFrame(
            {"age": rng.integers(18, 80, n_rows), "postcode": np.arange(n_rows) % 5_000}
        )
        return X, rng.poisson(0.3 * (1 + (X["age"] <= 30)) * risk[X["postcode"]])

    train, test = draw(60_000), draw(60_000)
    model = TariffRegressor(lambda frame: frame["age"], categorical_features=["postcode"])
    with_it = model.fit(*train).score(*test)
    assert model.tariff_.n_parameters <= 50
    without = model.set_params(excluded_features=["postcode"]).fit(*train).score(*test)
    change = (1 - with_it) / (1 - without) - 1
    assert change < (-0.04 if spread else 0.001)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"max_parameters": 2, "edges": {"age": [30, 40]}}, "too few.*take 3"),
        ({"edges": {"age": [40, 30]}}, "edges of 'age'.*increase"),
        ({"edges": {"zone": [1]}}, "'zone' has levels"),
        ({"level_groups": {"zone": [["N", "E"], ["N"]]}}, "twice 'N'"),
        ({"locked": {"age": {25: 1.2}}}, "give its bands in edges"),
        ({"locked": {"zone": {"N": 0}}}, r"locked\['zone'\]\['N'\]=0"),
        ({"locked": {"zone": {"N": 2}}, "base_levels": {"zone": "N"}}, "base level of 'zone'"),
        ({"locked": {"cover": {"low": 2}}, "monotone": {"cover": "increasing"}}, "not monotone"),
        ({"base_levels": {"zone": "Q"}}, "'Q', which is not a level"),
        ({"required_features": ["age"], "excluded_features": ["age"]}, "both name 'age'"),
        ({"interactions": [("age", "zone")], "excluded_features": ["age"]}, "both name 'age'"),
    ],
)
def test_contradictory_controls_are_named(controls, message):
    with pytest.raises(ValueError, match=message):
        fit(**controls)
