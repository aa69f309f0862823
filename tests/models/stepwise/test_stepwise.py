import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import portfolio

from ratesmith import StepwiseGLMRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

FAMILIES = {
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "gaussian": sm.families.Gaussian(),
}


def oracle(X, y, weight, names, family):
    columns = [pd.get_dummies(X[[name]], drop_first=True) for name in names]
    matrix = np.column_stack([np.ones(len(X)), *columns]).astype(float)
    if family == "poisson":
        return sm.GLM(np.round(y * weight), matrix, FAMILIES[family], exposure=weight).fit()
    return sm.GLM(y, matrix, FAMILIES[family], var_weights=weight).fit(tol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_step_is_the_one_that_refitting_every_move_finds(family):
    X, y, weight = portfolio(family, n_rows=800)
    rng = np.random.default_rng(1)
    # The best feature alone, and useless once the real ones are in.
    X["proxy"] = -X["age"] / 80 + X["power"] / 125 + 0.3 * X["cover"].cat.codes
    X["proxy"] += rng.normal(0, 0.1, len(X))
    X["noise"] = rng.random(len(X))
    model = StepwiseGLMRegressor(family=family, max_degree=1).fit(X, y, weight)
    scale = oracle(X, y, weight, list(X), family).scale
    assert model.dispersion_ == pytest.approx(scale, rel=1e-5)

    def aic(names):
        fit = oracle(X, y, weight, names, family)
        weights = 1.0 if family == "poisson" else weight
        rows = fit.family.loglike_obs(fit.model.endog, fit.mu, weights, scale)
        return 2 * len(fit.params) - 2 * rows.sum()

    held, moves, criteria = set(), [], [aic([])]
    while True:
        value, name = min((aic(held ^ {name}), name) for name in X)
        if value >= criteria[-1]:
            break
        moves.append(["drop" if name in held else "add", name])
        held ^= {name}
        criteria.append(value)
    assert model.steps_[["action", "term"]].to_numpy().tolist()[1:] == moves
    assert_allclose(model.steps_["criterion"], criteria, atol=0.01)
    rates = oracle(X, y, weight, held, family).mu / (weight if family == "poisson" else 1)
    assert_allclose(model.predict(X), rates, rtol=1e-5, atol=1e-7)


def test_a_term_that_later_ones_explain_is_dropped():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(0, 0.4, (2_000, 2)), columns=["first", "second"])
    y = rng.poisson(np.exp(X.sum(axis=1)))
    X["proxy"] = X.sum(axis=1) + rng.normal(0, 0.25, len(X))
    steps = StepwiseGLMRegressor(criterion="bic").fit(X, y).steps_
    assert steps.query("term == 'proxy'")["action"].tolist() == ["add", "drop"]


def test_a_polynomial_equals_statsmodels_and_is_flat_beyond_the_data():
    rng = np.random.default_rng(0)
    year = rng.integers(1990, 2020, 3_000)
    scaled = (year - 2005) / 15
    y = rng.poisson(np.exp(scaled**3 - 0.6 * scaled))
    model = StepwiseGLMRegressor(criterion="bic").fit({"year": year}, y)
    expected = sm.GLM(y, np.vander(scaled, 4), FAMILIES["poisson"]).fit(tol=1e-12)
    assert model.forms_ == {"year": "degree 3"}
    assert model.tariff_["year"].term.degree == 3
    assert model.criterion_ == pytest.approx(expected.bic_llf, abs=0.01)
    assert_allclose(model.predict({"year": year}), expected.mu, rtol=1e-7)
    assert_allclose(model.predict({"year": [1900, 2100]}), model.predict({"year": [1990, 2019]}))


def test_without_a_likelihood_the_criterion_is_a_quasi_aic():
    X, y, weight = portfolio("gamma")
    model = StepwiseGLMRegressor(family="tweedie", power=2.5).fit(X, y, weight)
    deviance = weight @ model.tariff_.family.unit_deviance(y, model.predict(X))
    expected = deviance / model.dispersion_ + 2 * model.tariff_.n_parameters
    assert model.criterion_ == pytest.approx(expected, abs=0.01)


def test_the_unit_of_cost_changes_no_step():
    X, y, weight = portfolio("tweedie")
    euros, cents = (StepwiseGLMRegressor(family="tweedie").fit(X, y * u, weight) for u in (1, 100))
    assert euros.forms_ == cents.forms_
    assert_allclose(euros.steps_["change"], cents.steps_["change"], atol=0.01)


def test_a_black_box_brings_groups_pairs_and_polylines():
    def rate(frame):
        young, in_b = frame["age"] <= 30, frame["zone"] == "B"
        kinked = np.interp(frame["value"], [0, 10, 40], [1.5, 0, 1.0])
        return np.exp(0.7 * young + 0.5 * in_b + 1.0 * (young & in_b) + kinked)

    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 70, 6_000), "value": rng.uniform(0, 40, 6_000)})
    X["zone"] = rng.choice(list("ABCD"), len(X))
    y = rng.poisson(rate(X))
    model = StepwiseGLMRegressor(rate, max_degree=1, max_groups=6).fit(X, y)
    assert list(model.forms_) == ["age", "value", "zone", "age:zone"]
    assert model.forms_["value"] == "polyline, 7 knots"
    assert model.steps_["n_parameters"].iloc[-1] == model.tariff_.n_parameters
    young, in_b, knots = X["age"] <= 30, X["zone"] == "B", model.tariff_["value"].term.knots
    hats = [np.interp(X["value"], knots, peak) for peak in np.eye(len(knots))]
    columns = np.column_stack([young, in_b, young & in_b, *hats])
    expected = sm.GLM(y, columns, FAMILIES["poisson"]).fit(tol=1e-12)
    assert_allclose(model.predict(X), expected.mu, rtol=1e-7)
    assert model.set_params(polylines=False).fit(X, y).forms_["value"] == "6 groups"


def test_ordered_levels_can_follow_a_polyline():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"grade": pd.Categorical(rng.integers(0, 20, 4_000), ordered=True)})

    def rate(frame):
        return np.exp(0.1 * frame["grade"].astype(int))

    model = StepwiseGLMRegressor(rate, max_groups=3).fit(X, rng.poisson(rate(X)))
    assert model.forms_ == {"grade": "polyline, 4 knots"}
    assert_allclose(model.predict(X), rate(X), rtol=0.1)


@pytest.mark.filterwarnings("ignore:'flag' can single out")
@pytest.mark.parametrize("values", [[0.0, 1.0], [1.0, np.nan], ["usual", "rare"]])
def test_a_claim_free_flag_is_not_priced_near_zero(values):
    X = pd.DataFrame({"flag": np.repeat(values, [180, 20])})
    model = StepwiseGLMRegressor().fit(X, np.repeat([1, 0], [180, 20]))
    usual, rare = model.predict(X)[[0, -1]]
    assert 0.15 < rare / usual < 0.25
    assert len(model.held_) == 1


def test_no_curve_dives_into_a_claim_free_stretch():
    age = np.repeat(np.arange(20, 60), 10)
    model = StepwiseGLMRegressor().fit({"age": age}, 1 * (age < 52))
    assert model.predict({"age": age}).min() > 1e-4


@pytest.mark.slow
def test_the_simulators_effects_are_found_and_its_noise_is_left_out():
    data = make_motor_portfolio(30_000)
    X = data.drop(columns=list(OUTCOME_COLUMNS))
    booster = lightgbm.LGBMRegressor(
        objective="poisson",
        n_estimators=120,
        num_leaves=6,
        min_child_samples=200,
        n_jobs=1,
        verbose=-1,
    )
    model = StepwiseGLMRegressor(
        booster, criterion="bic", max_degree=3, exposure="exposure", max_rows=2_000
    )
    tariff = model.fit(X, data["claims"]).tariff_
    assert set(model.dropped_) == {"noise_1", "noise_2"}
    assert {"driver_age:vehicle_power", "density:business_use"} <= set(model.forms_)
    assert np.corrcoef(np.log([tariff.predict(X), data["true_frequency"]]))[0, 1] > 0.93


@pytest.mark.parametrize(
    "setting", [{"criterion": "cp"}, {"max_degree": 0}, {"dispersion": 0}, {"interactions": 2}]
)
def test_a_bad_parameter_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        StepwiseGLMRegressor(**setting).fit(*portfolio(n_rows=50))
