"""Arguments of a review that must hold together, and through a refit."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from ratesmith import GLMRegressor, Tariff, TariffClassifier, TariffRegressor, refit
from ratesmith.exceptions import RatesmithWarning, ThinDataWarning


def book(n=2_400, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(18, 40, n), "fuel": rng.choice(["diesel", "lpg"], n)})
    # Diesel is commoner in the later years.
    X["year"] = 2023 + rng.binomial(2, np.where(X["fuel"] == "diesel", 0.7, 0.3))
    rate = 0.5 * np.where(X["age"] < 26, 2, 1) * np.where(X["fuel"] == "diesel", 1.4, 1)
    return X, rate, rng


def flat(policies):
    return np.full(len(policies), 0.5)


def fitted(X, y, sample_weight=None, **settings):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*black box")
        return TariffRegressor(flat, **settings).fit(X, y, sample_weight)


def typed(rows, base=0.5):
    columns = ["factor", "level", "relativity"]
    return Tariff.from_frame(pd.DataFrame([("base", "", base), *rows], columns=columns))


@pytest.mark.parametrize("value", [2025, "average"])
@pytest.mark.parametrize("way", ["json", "csv"])
def test_a_refit_repeats_the_cap_and_the_control(value, way, tmp_path):
    X, rate, rng = book()
    cost = rng.lognormal(7, 1, len(X)) * rate * 1.25 ** (X["year"] - 2023)
    settings = {"family": "gamma", "large_loss": 5_000, "controls": {"year": value}}
    model = fitted(X, cost, edges={"age": [25]}, interactions=0, **settings)
    getattr(model.tariff_, f"to_{way}")(path := tmp_path / f"tariff.{way}")
    tariff = refit(getattr(Tariff, f"from_{way}")(path), X, cost)

    design = pd.get_dummies(X["year"], dtype=float).assign(
        young=X["age"].le(25) * 1.0, diesel=X["fuel"].eq("diesel") * 1.0
    )
    oracle = sm.GLM(cost.clip(upper=5_000), design, sm.families.Gamma(sm.families.links.Log()))
    prices = tariff.predict({"age": [30, 20, 30], "fuel": ["lpg", "lpg", "diesel"]})
    assert_allclose(np.log(prices[1:] / prices[0]), oracle.fit().params.iloc[-2:], atol=1e-5)
    own = X["year"].eq(value) | (value == "average")
    for each in (model.tariff_, tariff):
        assert each.predict(X[own]).sum() == pytest.approx(cost[own].sum())
        excess = cost[own].sum() / cost[own].clip(upper=5_000).sum()
        assert each.loadings == pytest.approx({"large losses": np.log(excess)})


def test_a_large_loss_outside_the_fixed_year_is_not_dropped_in_silence():
    X, rate, rng = book()
    cost = rng.gamma(2, 500 * rate)
    cost[np.argmax(X["year"] == 2023)] = 900_000
    with pytest.warns(ThinDataWarning, match=r"load the prices by 0\.0%.*all the costs by"):
        fitted(X, cost, family="gamma", large_loss=20_000, controls={"year": 2025})


def test_a_refit_asks_for_what_the_tariff_does_not_carry():
    X, rate, rng = book()
    cost = rng.gamma(2, 500 * rate)
    tariff = fitted(X, cost, family="gamma", large_loss=2_000, controls={"year": 2024}).tariff_
    old = replace(tariff.blend(tariff, 0.5), fitted_with=None)
    with pytest.raises(ValueError, match="pass large_loss="):
        refit(old, X, cost, fixed=[])
    with pytest.raises(ValueError, match=r"control 'year'.*pass controls="):
        refit(old, X, cost, fixed=[], large_loss=2_000)
    with pytest.raises(ValueError, match="'year', which X lacks"):
        refit(tariff, X[["age", "fuel"]], cost)
    told = refit(old, X, cost, fixed=[], large_loss=2_000, controls={"year": 2024})
    assert_allclose(told.predict(X), refit(tariff, X, cost).predict(X))
    plain = refit(tariff, X, cost, large_loss=np.inf, controls={})
    assert plain.loadings == {}
    assert_allclose(refit(plain, X, cost).predict(X), plain.predict(X), rtol=1e-6)


@pytest.mark.parametrize(
    ("levels", "value"),
    [([2023, 2024, 2025], 2024), (["7", "007", "a, b"], "007"), (["7", "007", "a, b"], "a, b")],
)
def test_a_refit_reads_the_history_of_format_version_2(levels, value):
    X, rate, rng = book()
    X["the user's year"] = np.array(levels)[X.pop("year") - 2023]
    X["channel"] = rng.choice(["web", "agent"], len(X))
    cost = rng.gamma(2, 500 * rate)
    controls = {"the user's year": value, "channel": "average"}
    tariff = fitted(X, cost, family="gamma", large_loss=2_000, controls=controls).tariff_
    record = (
        f'fitted by TariffRegressor to 2,400 rows, with "the user\'s year" fixed at {value}, '
        "with 'channel' averaged out, with costs capped at 2,000 a claim"
    )
    old = replace(tariff, fitted_with=None, history=(record,))
    with pytest.warns(RatesmithWarning, match="large_loss=2000.0 from its history"):
        again = refit(old, X, cost)
    assert_allclose(again.predict(X), refit(tariff, X, cost).predict(X))
    assert again.fitted_with["controls"] == controls


def test_a_refit_holds_locks_and_tells_of_limits_that_it_breaks():
    X, rate, rng = book()
    settings = {"locked": {"fuel": {"diesel": 1.1}}, "monotone": {"age": "decreasing"}}
    tariff = fitted(X, rng.poisson(rate), **settings).tariff_
    with pytest.warns(RatesmithWarning, match="monotone.*turns along 'age'"):
        again = refit(tariff, X, rng.poisson(1 / rate))
    assert np.divide(*again.predict({"age": [30, 30], "fuel": ["diesel", "lpg"]})) == pytest.approx(
        1.1
    )


@pytest.mark.parametrize("gap", [2025, np.nan])
def test_a_controls_level_without_claims_changes_no_price(gap):
    X, rate, rng = book()
    X["year"] = X["year"].mask(X["year"] == 2025, gap)
    y, known = rng.poisson(rate) * (X["year"] < 2025), X["year"] < 2025
    settings = {"controls": {"year": 2024}, "edges": {"age": [25]}, "interactions": 0}
    model, without = fitted(X, y, **settings), fitted(X[known], y[known], **settings)
    assert_allclose(model.predict(X), without.predict(X), rtol=0.01)
    assert_allclose(*(refit(model.tariff_, X[k], y[k]).predict(X) for k in (known | True, known)))


def test_a_control_that_is_fixed_where_claims_are_few_or_none_says_so():
    X, rate, rng = book()
    y = rng.poisson(rate) * (X["year"] < 2025)
    with pytest.warns(ThinDataWarning, match="give no rate, so the level"):
        model = fitted(X, y, controls={"year": 2025})
    assert_allclose(model.predict(X), fitted(X, y, controls={"year": 2024}).predict(X))
    X.loc[:7, "year"], y[:8] = 2026, 1
    with pytest.warns(ThinDataWarning, match="2026, which has 0.33% of the exposure"):
        fitted(X, y, controls={"year": 2026})


def test_a_control_takes_what_it_shares_with_given_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"day": rng.integers(0, 4, 4_000)})
    X["half"] = np.where(X["day"] < 2, "first", "second")
    y = rng.poisson(np.array([1, 2, 3, 6])[X["day"]])
    with pytest.warns(RatesmithWarning, match="'day' determine the control 'half'"):
        model = fitted(X, y, controls={"half": "average"}, edges={"day": [0, 1, 2]})
    prices = model.predict({"day": [0, 1, 2, 3]})
    assert_allclose(prices / prices[0], [1, 2, 1, 2], rtol=0.08)


@pytest.mark.parametrize(("per", "right"), [("claim", 1.0), ("row", 0.6)])
def test_the_user_says_what_is_capped(per, right):
    X = pd.DataFrame({"kind": ["fleet", "private"] * 200, "claims": [10, 1] * 200})
    cost = X["claims"] * np.random.default_rng(0).uniform(900, 1_100, 400)
    cost[1] = 0
    settings = {"family": "tweedie", "exposure": "claims", "large_loss": 6_000}
    with pytest.warns(RatesmithWarning, match="caps 200 rows differently"):
        fitted(X, cost, **settings)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*of the rows with claims")
        tariff = fitted(X, cost, large_loss_per=per, **settings).tariff_
    assert np.divide(*tariff.predict(X.head(2))) == pytest.approx(right, rel=0.02)


@pytest.mark.parametrize("kind", ["grid", "rule"])
def test_given_rows_hold_over_a_priors_pair(kind):
    X, _, rng = book()
    X["fuel"] = np.resize(["diesel", "lpg", "petrol"], len(X))
    y = rng.poisson(np.where((X["age"] < 29) & (X["fuel"] == "diesel"), 3.0, 0.5))
    pairs = [("age", "fuel")] if kind == "grid" else "auto"
    prior = fitted(X[["age", "fuel"]], y, interactions=pairs).tariff_
    assert any(len(factor.term.features) == 2 for factor in prior.factors)
    given = {"edges": {"age": [24, 32]}, "level_groups": {"fuel": [["diesel", "lpg"]]}}
    prices = X.assign(price=fitted(X, y, prior=prior, **given).predict(X))
    cells = prices.groupby([np.digitize(X["age"], [24.5, 32.5]), X["fuel"] == "petrol"])["price"]
    assert_allclose(cells.max(), cells.min())


@pytest.mark.parametrize("form", ["slope", "curve", "grid"])
def test_base_levels_hold_over_any_form_of_the_prior(form):
    X, rate, rng = book()
    X, y = X[["age", "fuel"]], rng.poisson(rate)
    settings = {"curves": ["age"]} if form == "curve" else {"interactions": [("age", "fuel")]}
    prior = (GLMRegressor().fit(X, y) if form == "slope" else fitted(X, y, **settings)).tariff_
    tariff = fitted(X, y, prior=prior, base_levels={"age": 21, "fuel": "diesel"}).tariff_
    assert_allclose(tariff.explain({"age": [21], "fuel": ["diesel"]}).iloc[0, 1:], 1)
    assert_allclose(tariff.predict(X).sum(), y.sum())


def test_rows_that_no_policy_reaches_keep_their_price_against_the_mean():
    X, rate, rng = book()
    X, y = X[["age", "fuel"]], rng.poisson(rate)
    ages = [("age", "<30", 1.5), ("age", "30+", 1), ("age", "missing", 4)]
    fuels = [("diesel", 1.2), ("lpg", 1), ("gas", 2), ("steam", 5), ("other", 3)]
    prior = typed([*ages, *(("fuel", *row) for row in fuels)])
    given = {"edges": {"age": [25]}, "level_groups": {"fuel": [["lpg", "gas"]]}}
    tariff = fitted(X, y, prior=prior, interactions=0, **given).tariff_

    def against_mean(source, name, value):
        effects = np.log(source.explain(pd.concat([X, X.head(1).assign(**{name: value})]))[name])
        return effects.iloc[-1] - effects.iloc[:-1].mean()

    for name, value in [("age", np.nan), ("fuel", "steam"), ("fuel", "unheard of")]:
        assert against_mean(tariff, name, value) == pytest.approx(against_mean(prior, name, value))
    assert_allclose(*tariff.predict({"age": [30, 30], "fuel": ["gas", "lpg"]}))


@pytest.mark.parametrize("fuel", ["diesel", "gas"])
def test_max_change_binds_policies_without_exposure(fuel):
    X, rate, rng = book()
    years = 1.0 - ((X["age"] < 26) & (X["fuel"] == "diesel"))
    X = X[["age", "fuel"]].assign(fuel=X["fuel"].where(years > 0, fuel))
    ages, fuels = [("age", "<26", 1), ("age", "26+", 1)], [("fuel", "diesel, gas", 1.01)]
    prior = typed([*ages, *fuels, ("fuel", "lpg", 1)], base=0.65)
    model = fitted(X, rng.poisson(rate), years, prior=prior, max_change=0.3)
    moves = model.predict(X) / prior.predict(X) - 1
    assert moves.max() == pytest.approx(0.3, abs=1e-5)
    assert np.abs(moves).max() <= 0.3


def test_a_hopeless_budget_is_refused_before_the_black_box_is_asked():
    def untouched(policies):
        raise AssertionError

    X = pd.DataFrame({"postcode": [f"P{k % 400}" for k in range(8_000)]})
    model = TariffRegressor(untouched, level_groups={"postcode": [["P1", "P2"]]})
    with pytest.raises(ValueError, match=r"max_parameters=150 is too few.*399 or more"):
        model.fit(X, np.ones(len(X)))


def test_a_budget_beyond_the_search_gets_a_warning(monkeypatch):
    monkeypatch.setattr("ratesmith.models.tariff.tuning.DEFAULT_BUDGET", 3)
    X, _, rng = book()
    model = fitted(X, rng.poisson(np.exp(X["age"] / 5)), interactions=0)
    with pytest.warns(RatesmithWarning, match="stopped its search"):
        model.with_max_parameters(100)


def test_a_row_that_a_surcharge_cuts_off_is_merged_and_not_pushed_apart():
    X, _, rng = book(4_000)
    X.loc[:999, "fuel"] = "lpg"
    mean = np.where((X["age"] <= 25) & (X["fuel"] == "diesel"), 450, 300)
    tariff = fitted(X, rng.gamma(2_000, mean / 2_000), family="gamma").tariff_
    assert [factor.term.is_rule for factor in tariff.factors] == [True]
    assert_allclose(tariff.predict(X), mean, rtol=0.003)


@pytest.mark.parametrize("fit_to", ["claims", "black_box"])
def test_each_reason_names_its_cause(fit_to):
    X, _, rng = book()
    X["engine"], X["rare"] = X["fuel"].str.upper(), np.arange(len(X)) < 100

    def truth(policies):
        young, diesel = policies["age"] < 26, policies["fuel"] == "diesel"
        return 0.5 * 2.0**young * 1.4**diesel * 3.0 ** policies["rare"]

    settings = {"monotone": {"age": "increasing"}, "min_exposure": 200, "interactions": 0}
    model = TariffRegressor(truth, fit_to=fit_to, **settings).fit(X, rng.poisson(truth(X)))
    (rated,), (twin,) = model.tariff_.features, {"fuel", "engine"} & model.dropped_.keys()
    assert f"the same as {rated!r}" in model.dropped_[twin]
    assert "monotone" in model.dropped_["age"]
    assert "min_exposure" in model.dropped_["rare"]


def test_a_feature_that_max_change_keeps_out_says_so():
    X, rate, rng = book()
    prior = typed([("year", "<2024", 1), ("year", "2024+", 1.02)], base=0.1)
    with pytest.warns(RatesmithWarning, match="prevents balance"):
        model = fitted(X, rng.poisson(rate), prior=prior, max_change=0.05)
    assert "max_change" in model.dropped_["age"]


def test_a_prior_for_the_other_class_is_refused():
    X, rate, rng = book(600)
    outcome = np.where(rng.poisson(rate) > 0, "lapsed", "kept")
    prior = TariffClassifier(flat).fit(X, outcome).tariff_
    assert prior.event == "lapsed"
    with pytest.raises(ValueError, match=r"probability of 'lapsed'.*'renewed'"):
        TariffClassifier(flat, prior=prior).fit(X, np.where(outcome == "kept", "renewed", outcome))
