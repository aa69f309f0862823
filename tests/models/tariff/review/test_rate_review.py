"""`prior`, `max_change`, `controls` and `large_loss`, on portfolios whose truth is known."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import small_booster
from numpy.testing import assert_allclose
from reviews import DIESEL, book, claims_of, relativity, tariff_in_force, true_rate
from scipy.optimize import minimize
from sklearn.model_selection import cross_val_score

from ratesmith import AGLMRegressor, GLMRegressor, Tariff, TariffRegressor
from ratesmith.exceptions import (
    BalanceWarning,
    RatesmithWarning,
    ThinDataWarning,
    UnseenValueWarning,
)

pytestmark = pytest.mark.filterwarnings("error::ratesmith.exceptions.BalanceWarning")


@pytest.fixture(scope="module")
def old():
    return tariff_in_force()


def review(X, y, **settings):
    settings = {"estimator": small_booster(), "exposure": "years"} | settings
    return TariffRegressor(**settings).fit(X, y)


def rows_of(tariff):
    return tariff.to_frame().iloc[1:].set_index(["term", "level"])["relativity"]


def moved_book(n_rows, diesel=1.4, seed=0):
    X = book(n_rows, seed)
    return X, claims_of(X, true_rate(X) * np.where(X["fuel"] == "diesel", diesel, 1), seed)


@pytest.mark.slow
def test_on_the_priors_own_population_the_relativities_stay(old):
    same = 0
    for seed in range(10):
        X, y = moved_book(5_000, 1.0, seed)
        model = review(X, y, prior=old)
        new, before = rows_of(model.tariff_), rows_of(old)
        same += new.index.equals(before.index) and np.allclose(new, before, rtol=1e-12)
        assert model.predict(X).sum() == pytest.approx(y.sum())
    assert same >= 9


def test_a_factor_that_has_moved_is_found_and_the_others_stay(old):
    X, y = moved_book(100_000)
    tariff = review(X, y, prior=old).tariff_
    ratios = rows_of(tariff) / rows_of(old)
    assert ratios.pop(("fuel", "diesel")) == pytest.approx(1.4, rel=0.05)
    assert_allclose(ratios, 1, rtol=1e-12)
    assert tariff.offset is None
    assert tariff["fuel"].exposure.sum() == pytest.approx(X["years"].sum())
    assert tariff.history[:-1] == old.history


def test_an_edge_and_a_group_change_where_the_claims_call_for_it(old):
    X = book(60_000)
    rate = true_rate(X) * np.where(X["age"] <= 20, 1.8, 1) * np.where(X["region"] == "D", 1.5, 1)
    tariff = review(X, claims_of(X, rate), prior=old).tariff_
    assert tariff["age"].term.axes[0].edges == (20, 25, 40, 65)
    assert tariff["region"].term.labels() == ["A, B", "C", "D", "E"]
    assert relativity(tariff, "region", "D", "C") == pytest.approx(1.5, rel=0.08)
    assert relativity(tariff, "age", 19, 23) == pytest.approx(1.8, rel=0.12)


def test_a_feature_that_the_prior_lacks_enters_if_the_claims_show_it(old):
    X = book(30_000)
    y = claims_of(X, true_rate(X) * np.where(X["mileage"] > 15_000, 1.5, 1))
    tariff = review(X, y, prior=old).tariff_
    assert relativity(tariff, "mileage", 25_000, 5_000) == pytest.approx(1.5, rel=0.1)
    assert_allclose(rows_of(tariff).drop("mileage", level="term"), rows_of(old))


def test_a_level_without_rows_moves_with_its_group_and_a_new_one_gets_a_row(old):
    X = book(40_000).query("region != 'D'")
    y = claims_of(X, true_rate(X) * np.where(X["region"] == "C", 1.5, 1))
    X = X.assign(region=X["region"].where((X["region"] != "A") | (X["age"] % 2 == 0), "new"))
    with pytest.warns(UnseenValueWarning, match="prior has no row for 'new' in column 'region'"):
        tariff = review(X, y, prior=old).tariff_
    assert tariff["region"].term.labels() == ["A, B, new", "C, D", "E"]
    assert relativity(tariff, "region", "D", "A") == pytest.approx(1.8, rel=0.08)


def test_codes_that_the_prior_takes_as_levels_are_levels():
    X = pd.DataFrame({"zone": [1, 2, 3] * 100})
    y = np.tile([1.0, 3.0, 2.0], 100)
    prior = GLMRegressor(categorical_features=["zone"], dispersion=1.0).fit(X, y).tariff_
    assert_allclose(TariffRegressor(prior=prior).fit(X, 2 * y).predict(X), 2 * y, rtol=1e-6)


@pytest.mark.parametrize("method", [GLMRegressor(), AGLMRegressor(n_alphas=5, cv=2)])
def test_a_prior_with_curves_keeps_them(method):
    X = book(3_000)
    prior = method.set_params(exposure="years").fit(X, claims_of(X, 5 * true_rate(X))).tariff_
    X = book(4_000, 1)
    model = review(X, claims_of(X, 2 * prior.predict(X)), prior=prior)
    assert np.ptp(model.tariff_.predict(X) / prior.predict(X)) < 1e-9


def test_the_users_constraints_hold_for_the_whole_tariff(old):
    X, y = moved_book(20_000)
    tariff = review(
        X,
        y,
        prior=old,
        monotone={"age": "decreasing"},
        locked={"region": {"C": 1.1}},
        base_levels={"region": "E", "fuel": "diesel"},
    ).tariff_
    ages = tariff.predict(pd.DataFrame({"age": range(18, 90), "fuel": "petrol", "region": "A"}))
    assert np.diff(ages).max() <= 0 < ages[0] / ages[-1] - 1.3
    rows = rows_of(tariff)
    assert rows["region", "C"] == pytest.approx(1.1)
    assert rows["region", "E"] == rows["fuel", "diesel"] == 1
    assert rows["fuel", "petrol"] == pytest.approx(1 / (1.4 * DIESEL), rel=0.1)


def test_a_monotone_factor_can_flatten(old):
    steep = old.set_relativity("age", 70, 0.5)
    X = book(40_000)
    y = claims_of(X, true_rate(X))
    tariff = review(X, y, prior=steep, monotone={"age": "decreasing"}).tariff_
    assert 0.98 < relativity(tariff, "age", 70, 50) <= 1


def test_the_users_edges_and_exclusions_replace_the_priors(old):
    X, y = moved_book(10_000)
    tariff = review(X, y, prior=old, edges={"age": [30]}, excluded_features=["region"]).tariff_
    assert set(tariff.features) == {"age", "fuel"}
    assert tariff["age"].term.axes[0].edges == (30,)


def test_the_budgets_count_the_whole_tariff(old):
    X = book(30_000)
    y = claims_of(X, true_rate(X) * np.where(X["mileage"] > 15_000, 1.5, 1))
    model = review(X, y, prior=old)
    assert (
        len(model.tariff_.to_frame()) > 10 == len(model.with_max_table_rows(10).tariff_.to_frame())
    )
    with pytest.raises(ValueError, match=r"max_table_rows=9 is too few: the prior.* take 10"):
        model.with_max_table_rows(9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": "tariff.csv"}, "prior is a str; give a Tariff"),
        ({"prior": None, "max_change": 0.1}, "give prior="),
        ({"max_change": -0.1}, "max_change=-0.1 is not supported"),
        ({"family": "gaussian"}, "prior has link='log', and this fit link='identity'"),
        ({"categorical_features": ["age"]}, "prior takes 'age' as numbers"),
        ({"controls": {"fuel": "steam"}}, "names 'steam', which is not a level of 'fuel'"),
        ({"controls": {"age": "mean"}}, "use a number, or 'average'"),
        ({"controls": ["age"]}, "use a dict keyed by feature"),
        ({"controls": {"age": 30}, "interactions": [("age", "fuel")]}, "a control joins no pair"),
        ({"controls": {"age": 30}, "required_features": ["age"]}, "both name 'age'"),
        ({"controls": {"age": "average"}, "max_change": 0.05}, "max_change=0.05 cannot be kept"),
        ({"large_loss": 0}, "large_loss=0 is not supported"),
    ],
)
def test_a_contradiction_is_refused_with_its_remedy(old, settings, message):
    with pytest.raises(ValueError, match=message):
        review(*moved_book(1_000), **{"prior": old} | settings)


def test_a_prior_needs_its_columns(old):
    X, y = moved_book(1_000)
    with pytest.raises(ValueError, match=r"prior rates 'region'.*drop_factor"):
        review(X.drop(columns="region"), y, prior=old)


@pytest.fixture(scope="module")
def shifted_book():
    """Three factors have moved, and the total has not."""
    X = book(40_000)
    change = np.where(X["fuel"] == "diesel", 1.3, 1) * np.where(X["age"] <= 25, 1.4, 1)
    change *= np.where(X["region"] == "E", 0.6, 1)
    return X, claims_of(X, true_rate(X) * change / 1.13)


def test_max_change_bounds_every_policy_at_the_least_cost(old, shifted_book):
    X, y = shifted_book
    free = review(X, y, prior=old, min_step=0.0)
    model = review(X, y, prior=old, min_step=0.0, max_change=0.1)
    before, indicated, years = old.predict(X), free.tariff_.predict(X), X["years"].to_numpy()
    moves = model.tariff_.predict(X) / before - 1
    assert np.abs(indicated / before - 1).max() > 0.4
    assert 0.0999 < np.abs(moves).max() <= 0.1
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=1e-7)

    # The same problem for a general optimiser, with a constraint for each cell of the tariff.
    design = np.column_stack([X["fuel"] == "diesel", X["age"] <= 25, X["region"] == "E", years > 0])
    cells, cell = np.unique(design.astype(float), axis=0, return_inverse=True)
    now, wanted = (
        np.bincount(cell.ravel(), years * rate) / y.sum() for rate in (before, indicated)
    )
    best = minimize(
        lambda b: now @ np.exp(cells @ b) - wanted @ (cells @ b),
        np.zeros(4),
        constraints=[
            {"type": "ineq", "fun": lambda b: 0.01 - (np.exp(cells @ b) - 1) ** 2},
            {"type": "eq", "fun": lambda b: now @ np.exp(cells @ b) - 1},
        ],
        options={"ftol": 1e-14},
    )
    assert_allclose(1 + moves, np.exp(design @ best.x), rtol=0.015)


def test_max_change_says_when_it_prevents_balance(old):
    X = book(10_000)
    y = claims_of(X, 1.5 * true_rate(X))
    short = 1 - 1.1 * (old.predict(X) @ X["years"]) / y.sum()
    with pytest.warns(BalanceWarning, match=f"prevents balance: the prices total {short:.2%} less"):
        model = review(X, y, prior=old, max_change=0.1)
    assert_allclose(model.tariff_.predict(X) / old.predict(X), 1.1, rtol=1e-6)
    assert model.off_balance_ == pytest.approx(-short, rel=1e-4)


def test_a_limit_that_does_not_bind_changes_nothing(old, shifted_book):
    free, loose = (review(*shifted_book, prior=old, max_change=share) for share in (None, 5.0))
    pd.testing.assert_frame_equal(free.tariff_.to_frame(), loose.tariff_.to_frame())


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", "logit"), ("gaussian", "identity"), ("tweedie", "log")]
)
def test_max_change_holds_under_every_link_and_with_an_offset(family, link, shifted_book):
    X, y = shifted_book[0].head(15_000), np.minimum(shifted_book[1][:15_000], 1)
    X = X.drop(columns="years").assign(load=np.linspace(0, 0.02, len(X)))
    settings = {"family": family, "link": link, "offset": "load", "exposure": None}
    prior = review(X, y, excluded_features=["fuel"], **settings | {"estimator": None}).tariff_
    model = review(X, y, prior=prior, max_change=0.05, **settings | {"estimator": None})
    assert "fuel" in model.tariff_
    assert 0.049 < np.abs(model.predict(X) / prior.predict(X) - 1).max() <= 0.05


def confounded(name, values, effects, n_rows=60_000):
    """Diesel is 15% of the first value's rows and 85% of the last's."""
    X, rng = book(n_rows), np.random.default_rng(5)
    kind = rng.integers(len(values), size=n_rows)
    is_diesel = rng.random(n_rows) < np.linspace(0.15, 0.85, len(values))[kind]
    X = X.assign(fuel=np.where(is_diesel, "diesel", "petrol"), **{name: np.array(values)[kind]})
    return X, claims_of(X, 3 * true_rate(X) * np.array(effects)[kind])


@pytest.mark.slow
def test_a_year_that_is_confounded_with_fuel_does_not_leak_into_it():
    X, y = confounded("year", [2023, 2024, 2025], [1, 1.3, 1.7])
    blind = small_booster().fit(X[["age"]], y / X["years"], X["years"])
    leaking = review(X, y, excluded_features=["year"]).tariff_
    assert relativity(leaking, "fuel", "diesel", "petrol") > 1.15 * DIESEL
    for estimator in (small_booster(), blind, leaking.predict):
        model = review(X, y, estimator=estimator, controls={"year": 2025})
        assert relativity(model.tariff_, "fuel", "diesel", "petrol") == pytest.approx(
            DIESEL, abs=0.03
        )
    latest = X["year"] == 2025
    assert model.predict(X[latest].drop(columns="year")).sum() == pytest.approx(y[latest].sum())
    assert model.dropped_["year"] == "control: fixed at 2025"
    effects = model.controls_.predict({"year": [2023, 2024, 2025]})
    assert_allclose(effects, np.array([1, 1.3, 1.7]) / 1.7, rtol=0.03)
    assert model.predict(X) @ model.controls_.predict(X) == pytest.approx(y.sum())


@pytest.mark.slow
def test_a_protected_attribute_is_averaged_out_and_its_proxy_keeps_its_own_effect(old):
    X, y = confounded("sex", ["F", "M"], [1, 1.6])
    rated = review(X, y, interactions=0).tariff_
    assert "sex" in rated
    for prior in (None, rated):
        model = review(X, y, controls={"sex": "average"}, prior=prior)
        assert "sex" not in model.tariff_.features
        assert relativity(model.tariff_, "fuel", "diesel", "petrol") == pytest.approx(
            DIESEL, abs=0.04
        )
        assert model.predict(X.drop(columns="sex")).sum() == pytest.approx(y.sum())


def test_a_control_joins_no_pair():
    X, _ = confounded("sex", ["F", "M"], [1, 1], 20_000)
    y = claims_of(X, 3 * true_rate(X) * np.where((X["sex"] == "M") & (X["age"] <= 25), 3, 1))
    assert "age:sex" in review(X, y).tariff_
    assert "sex" not in review(X, y, controls={"sex": "average"}).tariff_.features


def test_a_year_beyond_the_data_is_not_projected():
    X, y = confounded("year", [2023, 2024], [1, 1.3], 3_000)
    with pytest.warns(RatesmithWarning, match="the prices are those of 2024. No trend"):
        later = review(X, y, controls={"year": 2026})
    assert_allclose(later.predict(X), review(X, y, controls={"year": 2024}).predict(X))


@pytest.fixture(scope="module")
def costs():
    X = book(4_000).drop(columns="years")
    y = np.random.default_rng(1).gamma(1.5, 1_200, len(X))
    y[np.argmax(X["age"] == 52)] = 630_000
    return X, y


@pytest.mark.parametrize("large_loss", [20_000, 0.995])
def test_one_huge_claim_leaves_a_flat_severity_flat_and_balanced(costs, large_loss):
    X, y = costs
    model = TariffRegressor(family="gamma", large_loss=large_loss).fit(X, y)
    cap = large_loss if large_loss > 1 else np.sort(y)[3_979]
    assert model.large_loss_ == cap
    assert_allclose(model.predict(X), y.mean())
    assert np.exp(model.tariff_.loadings["large losses"]) == pytest.approx(
        y.sum() / y.clip(max=cap).sum()
    )
    assert model.tariff_.total_actual == pytest.approx(y.sum())


def test_relativities_come_from_capped_costs_a_claim(costs):
    X, y = costs
    counts = np.tile([1, 3], len(X) // 2)
    settings = {"family": "gamma", "edges": {"age": [51, 52]}, "exposure": "claims"}
    X = X[["age"]].assign(claims=counts)
    tariff = TariffRegressor(large_loss=5_000, **settings).fit(X, y * counts).tariff_
    band = np.searchsorted([51, 52], X["age"])
    means = np.bincount(band, counts * y.clip(max=5_000)) / np.bincount(band, counts)
    assert_allclose(rows_of(tariff), means / means[0], rtol=1e-6)
    assert_allclose(tariff["age"].actual, np.bincount(band, counts * y))


def test_a_policys_cost_is_capped_as_a_total():
    X = book(3_000)
    y = claims_of(X, true_rate(X)) * np.random.default_rng(2).lognormal(7, 1.5, len(X))
    model = review(X, y, estimator=None, family="tweedie", large_loss=10_000)
    loading = np.exp(model.tariff_.loadings["large losses"])
    assert loading == pytest.approx(y.sum() / y.clip(max=10_000).sum())
    assert model.predict(X).sum() == pytest.approx(y.sum())


def test_without_a_cap_a_claim_that_drives_a_row_is_named(costs):
    X, y = costs
    with pytest.warns(ThinDataWarning, match=f"630,000 is {630_000 / y.sum():.0%} of all costs"):
        TariffRegressor(family="gamma").fit(X, y)
    with pytest.warns(ThinDataWarning, match=r"row '\(51, 52\]' of 'age'.*set large_loss"):
        TariffRegressor(family="gamma", edges={"age": [51, 52]}).fit(X, y)


@pytest.mark.filterwarnings("error::ratesmith.exceptions.ThinDataWarning")
def test_a_signed_target_has_no_large_claims(costs):
    y = np.random.default_rng(0).normal(0.05, 1, len(costs[0]))
    assert_allclose(TariffRegressor(family="gaussian").fit(costs[0], y).predict(costs[0]), y.mean())


def test_a_review_is_cloned_pickled_and_saved(old, tmp_path):
    X, y = confounded("year", [2023, 2024], [0.3, 0.36], 6_000)
    model = review(X, y, prior=replace(old), max_change=0.3, controls={"year": 2024})
    assert np.isfinite(cross_val_score(model, X, y, cv=2, error_score="raise")).all()
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    model.tariff_.to_json(tmp_path / "tariff.json")
    loaded = Tariff.from_json(tmp_path / "tariff.json")
    assert_allclose(loaded.predict(X), model.tariff_.predict(X))
    assert loaded.history[-1].endswith("'year' fixed at 2024, moving no rate by more than 30%")
