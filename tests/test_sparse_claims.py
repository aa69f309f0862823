"""No signal, levels without claims and heavy tails, in every method."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from estimators import make, quick, slow_unless, small_booster
from numpy.testing import assert_allclose
from samples import dummy_matrix, portfolio
from scipy.optimize import brentq

from ratesmith import GLMRegressor, StepwiseGLMRegressor, refit
from ratesmith.exceptions import BalanceWarning, DispersionWarning, ThinDataWarning

PENALISED = ["AGLMRegressor", "GuidedGLMRegressor", "RuleEnsemble"]
WITH_INTERVALS = ["GLMRegressor", "MaidrrSurrogate", "StepwiseGLMRegressor", "IBLMRegressor"]


def noise(n_levels, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"code": rng.integers(n_levels, size=5_000).astype(str)}), rng.poisson(
        0.1, 5_000
    )


def corner():
    """Each level has claims, but a = "x" with b = "v" has none."""
    X = pd.DataFrame(
        np.repeat([["x", "u"], ["y", "v"], ["x", "v"]], [2_000, 2_000, 40], axis=0),
        columns=["a", "b"],
    )
    X["use"] = np.where(X.index < 10, "fleet", "private")
    return X, np.where(X["use"] == "fleet", 4, X.index % 2) * (X.index < 4_000)


@pytest.mark.parametrize(
    "name", ["GLMRegressor", "AGLMRegressor", "GuidedGLMRegressor", "IBLMRegressor"]
)
def test_levels_that_are_claim_free_by_chance_keep_the_mean_rate(name):
    X, y = noise(250, 3)
    model = make(name, **({"alpha": "cv"} if name == "GLMRegressor" else {})).fit(X, y)
    is_free = ~X["code"].isin(X["code"][y > 0])
    assert model.predict(X[is_free]).mean() == pytest.approx(y.mean(), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["MaidrrSurrogate", "IBLMRegressor"])
def test_a_noise_factor_costs_under_half_a_per_cent(name):
    losses = []
    for seed in range(5):
        X, y = noise(60, seed)
        prices = make(name).fit(X, y).predict(X)
        # The expected deviance of new claims, beyond that of a flat rate and as a share of it.
        excess = 2 * np.mean(prices - y.mean() - 0.1 * np.log(prices / y.mean()))
        losses.append(excess / 0.474)
    assert np.mean(losses) < 0.005


@pytest.mark.parametrize("name", ["StepwiseGLMRegressor", "IBLMRegressor"])
def test_costs_in_sparse_levels_do_not_pass_for_an_effect(name):
    X, counts = noise(400, 1)
    y = counts * np.random.default_rng(0).gamma(2, 500, len(X))
    is_free = ~X["code"].isin(X["code"][y > 0])
    prices = make(name, family="tweedie").fit(X, y).predict(X[is_free])
    assert prices.mean() == pytest.approx(y.mean(), rel=0.15)


def test_credibility_is_that_of_buhlmann_and_straub():
    rng = np.random.default_rng(0)
    y = rng.normal(rng.normal(0, 0.3, (30, 1)), 1, (30, 20))
    X = pd.DataFrame({"code": np.repeat(np.arange(30), 20).astype(str)})
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    credibility = 1 - within / 20 / between
    prices = make("IBLMRegressor", family="gaussian").fit(X, y.ravel()).tariff_.predict(X)
    assert_allclose(prices[::20], y.mean() + credibility * (y.mean(axis=1) - y.mean()), atol=1e-6)


def test_a_claim_free_level_gets_the_mode_of_a_standard_normal_prior():
    X = pd.DataFrame({"zone": np.repeat(["A", "B"], [2_000, 8])})
    model = make("AGLMRegressor", alpha=0).fit(X, (X.index % 2) * (X["zone"] == "A"))
    usual, quiet = model.predict({"zone": ["A", "B"]})
    effect = brentq(lambda b: 8 * usual * np.exp(b) + b, -5, 0)
    assert quiet / usual == pytest.approx(np.exp(effect), rel=0.02)
    assert model.held_ == ["zone[B]"]


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_the_weakest_penalty_prices_no_level_near_zero(link, l1_ratio):
    X, y, weight = portfolio()
    X, y = X[["zone"]], y * (X["zone"] != "W")
    model = GLMRegressor(alpha="cv", alphas=[1e-7], l1_ratio=l1_ratio, link=link).fit(X, y, weight)
    assert model.predict({"zone": ["W"]}) > 0.1 * y.mean()


@pytest.mark.sweep
@pytest.mark.parametrize("last", [39, 55], ids=["half", "a tenth"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("MaidrrSurrogate", {}),
        ("GuidedGLMRegressor", {}),
        ("GuidedGLMRegressor", {"calibrate": True}),
        ("RuleEnsemble", {"linear": False}),
    ],
)
def test_a_claim_free_group_is_shrunk_and_not_merged_away(name, settings, last):
    age = np.tile(np.arange(20, 60), 30)
    model = quick(name, **settings).fit({"age": age}, (age <= last) * (np.arange(1_200) % 3))
    young, old = model.predict({"age": [25, 59]})
    assert 0.05 < old / young < 0.4


@pytest.mark.parametrize("name", ["PDPartitioner", "AutoCalibratedBinner"])
def test_a_transformer_hands_on_no_small_claim_free_group(name):
    age = np.tile(np.arange(20, 60), 30)
    y = (age <= 55) * (np.arange(1_200) % 3)
    assert (y @ quick(name).fit_transform({"age": age}, y)).min() > 0


@pytest.mark.parametrize("name", ["GuidedGLMRegressor", "RuleEnsemble"])
def test_levels_that_the_black_box_memorised_enter_no_pair_or_rule(name):
    X, _ = noise(60, 0)
    X["age"] = np.arange(len(X)) % 60
    y = np.random.default_rng(1).poisson(np.where(X["age"] < 15, 0.25, 0.1))
    tariff = make(name, estimator=small_booster(num_leaves=16)).fit(X, y).tariff_
    assert "age" in tariff.features
    assert [f.name for f in tariff.factors if "code" in f.name and f.name != "code"] == []


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_iblms_booster_is_held_over_a_claim_free_region(family):
    age = np.tile(np.arange(20, 60), 60)
    is_free = (age >= 35) & (age < 45)
    y = np.random.default_rng(0).binomial(1, 0.5 * ~is_free)
    model = make("IBLMRegressor", family=family).fit({"age": age}, y)
    shares = (model.predict({"age": age}) / model.tariff_.predict({"age": age}))[is_free]
    assert 0.15 < shares.min() <= shares.max() < 0.35
    assert model.held_ == ["booster"]


def test_only_the_coefficients_that_diverge_are_held():
    X, y = corner()
    with pytest.warns(ThinDataWarning, match="'a', 'b' can single out"):
        tariff = refit(GLMRegressor().fit(X, y + 1 + (X["a"] == "y")).tariff_, X, y)
    fleet, private, quiet = tariff.predict(X.iloc[[0, 20, -1]])
    assert fleet == pytest.approx(4, rel=1e-6)
    assert private == pytest.approx(0.5, rel=0.01)
    assert 0.05 < quiet < 0.25
    assert tariff["use"].standard_errors.max() == pytest.approx(np.sqrt(1 / 40 + 1 / 995), 0.01)


def test_the_plain_glm_warns_of_separation_across_factors_and_along_a_number():
    X, y = corner()
    with pytest.warns(ThinDataWarning, match="'a', 'b' can single out"):
        GLMRegressor().fit(X, y)
    with pytest.warns(ThinDataWarning, match="'age' can single out"):
        GLMRegressor(family="binomial").fit({"age": np.arange(40)}, np.arange(40) > 20)


def test_an_identity_link_in_currency_is_not_taken_for_a_runaway():
    X, y, weight = portfolio("tweedie")
    model = make("StepwiseGLMRegressor", family="tweedie", link="identity")
    prices = model.fit(X[["cover"]], 1e4 * y, weight).predict(X)
    means = pd.Series(1e4 * y * weight).groupby(X["cover"]).transform("sum")
    assert_allclose(prices, means / pd.Series(weight).groupby(X["cover"]).transform("sum"), 1e-6)


@pytest.mark.parametrize("name", [*WITH_INTERVALS, "GuidedGLMRegressor"])
def test_costs_under_a_poisson_get_a_warning_or_wider_intervals(name):
    X, y, weight = portfolio("tweedie", n_rows=600)
    settings = {"alpha": 0} if name == "GuidedGLMRegressor" else {}
    with pytest.warns(DispersionWarning, match="dispersion='pearson'"):
        narrow = quick(name, **settings).fit(X[["cover"]], y, weight)
    wide = quick(name, dispersion="pearson", **settings).fit(X[["cover"]], y, weight)
    assert wide.tariff_.intercept_error > 8 * narrow.tariff_.intercept_error


def test_pearsons_dispersion_gives_the_quasi_poisson_errors_of_statsmodels():
    X, y, weight = portfolio("tweedie")
    model = GLMRegressor(dispersion="pearson").fit(X, y, weight)
    matrix = sm.add_constant(dummy_matrix(X, model.coef_names_))
    oracle = sm.GLM(y, matrix, sm.families.Poisson(), var_weights=weight).fit(scale="X2", tol=1e-12)
    assert_allclose(model.summary()["standard_error"], oracle.bse, rtol=1e-5)
    again = refit(model.tariff_, X, y, weight, dispersion="pearson")
    assert again.intercept_error == pytest.approx(model.tariff_.intercept_error)


@pytest.mark.sweep
@pytest.mark.parametrize("family", ["gamma", "tweedie", "inverse_gaussian", "gaussian"])
@pytest.mark.parametrize("name", PENALISED)
def test_penalised_methods_balance_under_a_log_link(name, family):
    X, y, weight = portfolio("gamma", n_rows=500)
    y = y * np.random.default_rng(0).lognormal(0, 0.8, len(y))
    model = quick(name, family=family, link="log", cv=2).fit(X, y, weight)
    assert weight @ model.predict(X) == pytest.approx(weight @ y, rel=1e-9)


@pytest.mark.parametrize("name", WITH_INTERVALS[:3])
def test_a_maximum_likelihood_intercept_that_is_off_balance_is_named(name):
    with pytest.warns(BalanceWarning, match=r"66\.7% above"):
        make(name, family="tweedie", offset="years").fit({"years": np.log([0.25, 1])}, [100, 0])


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_maidrr_has_the_summary_tests_and_aic_of_a_glm_on_its_groups(family):
    X, y, weight = portfolio(family)
    model = quick("MaidrrSurrogate", family=family, interactions=0).fit(X, y, weight)
    groups = model.explain(X)[list(model.groups_)].astype(str)
    glm = GLMRegressor(family=family).fit(groups, y, weight)
    assert model.aic_ == pytest.approx(glm.aic_)
    pd.testing.assert_frame_equal(model.term_tests_, glm.term_tests_)
    assert_allclose(*(one.summary().sort_values("coefficient") for one in (model, glm)), atol=1e-6)
    assert set(model.coef_names_) < {f"{n}[{g}]" for n in model.groups_ for g in model.groups_[n]}


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.ConvergenceWarning")
def test_rules_under_an_identity_link_stop_short_of_a_price_of_zero():
    X, y, weight = portfolio(n_rows=600)
    with pytest.warns(ThinDataWarning, match="'zone'.* single out"):
        model = quick("RuleEnsemble", link="identity", cv=2).fit(X, y * (X["zone"] != "W"), weight)
    assert model.predict(X).min() > 0
    assert len(model.cv_results_) < 20


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.RatesmithWarning")
@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("n_rows", slow_unless([560, 565], range(560, 660, 5)))
def test_rounding_takes_no_price_past_its_bound_under_an_identity_link(family, n_rows):
    X, y, weight = portfolio(n_rows=n_rows)
    y = y * (X["zone"] != "W")
    y = y if family == "poisson" else y == 0
    rates = GLMRegressor(family=family, link="identity").fit(X, y, weight).predict(X)
    assert rates.min() > 0
    assert family == "poisson" or rates.max() < 1


@pytest.mark.parametrize("alpha", ["cv", 1e-4])
def test_a_number_that_separates_a_penalised_binomial_fit_is_named(alpha):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(18, 80, 600), "zone": rng.choice(list("ab"), 600)})
    with pytest.warns(ThinDataWarning, match="^'age' single out") as caught:
        GLMRegressor(family="binomial", alpha=alpha).fit(X, X["age"] > 50)
    assert ["nearer to 1" in str(one.message) for one in caught] == [False, True]


@pytest.mark.parametrize("family", ["gamma", "gaussian"])
def test_a_table_of_means_without_weights_is_not_flat_in_silence(family):
    X, means = pd.DataFrame({"zone": list("ABCDEF")}), np.array([5.0, 6, 8, 10, 15, 30])
    with pytest.warns(ThinDataWarning, match="'zone'.*sample_weight"):
        make("AGLMRegressor", family=family).fit(X, means)
    model = make("AGLMRegressor", family=family).fit(X, means, sample_weight=np.full(6, 500))
    assert_allclose(model.predict(X), means, rtol=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_stepwise_curve_does_not_dive_over_a_claim_free_tail(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(18, 80, 3_000)})
    y = rng.poisson(0.5 * (X["age"] < 62))
    assert StepwiseGLMRegressor().fit(X, y).predict(X).min() > 0.02 * y.mean()
