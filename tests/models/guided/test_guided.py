import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose, assert_array_equal
from samples import portfolio

from ratesmith import GuidedGLMRegressor, Tariff
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio


def main_effects(frame):
    age = np.select([frame["age"] <= 25, frame["age"] <= 50], [1.2, 0.3], 0.6)
    return age * frame["zone"].map({"A": 1, "B": 2, "C": 0.7}).to_numpy(dtype=float)


def with_pair(frame):
    return main_effects(frame) * (1 + 2 * ((frame["age"] > 50) & (frame["zone"] == "C")))


def draw(rate, n_rows=5_000):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 65, n_rows), "zone": rng.choice(list("ABC"), n_rows)})
    weight = rng.uniform(0.5, 1.5, n_rows)
    return X, rng.poisson(rate(X) * weight) / weight, weight


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_the_fit_equals_glum_on_standardised_steps_and_levels(l1_ratio):
    X, y, weight = draw(main_effects)
    model = GuidedGLMRegressor(main_effects, alpha=0.02, l1_ratio=l1_ratio).fit(X, y, weight)
    steps = [~X["age"].between(26, 50), X["age"] <= 25]
    columns = np.column_stack([*steps, pd.get_dummies(X["zone"])]).astype(float)
    columns /= np.sqrt(np.cov(columns.T, aweights=weight, ddof=0).diagonal())
    oracle = GeneralizedLinearRegressor(
        family="poisson", alpha=0.02, l1_ratio=l1_ratio, gradient_tol=1e-8
    ).fit(columns, y, sample_weight=weight)
    assert_allclose(model.predict(X), oracle.predict(columns), rtol=1e-6)


def test_without_a_penalty_errors_and_importance_are_those_of_statsmodels():
    X, y, weight = draw(main_effects)
    model = GuidedGLMRegressor(main_effects, alpha=0).fit(X, y, weight)
    ages = np.column_stack([X["age"] <= 25, X["age"] > 50])
    columns = np.column_stack([ages, pd.get_dummies(X["zone"])]).astype(float)
    oracle = sm.GLM(y, columns, sm.families.Poisson(), var_weights=weight).fit(tol=1e-12)
    assert_allclose(model.tariff_["age"].standard_errors[[0, 2]], oracle.bse[:2], rtol=1e-5)
    age = model.importance_.set_index("term").loc["age"]
    assert age["importance"] == pytest.approx(oracle.params[:2].sum())
    variance = np.cov(ages @ oracle.params[:2], aweights=weight, ddof=0)
    assert age["spread"] == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"alpha_pairs": "same"},
        {"alpha_pairs": 1e-4},
        {"guard_pairs": False, "l1_ratio": [0.5, 1]},
        {"estimator": None, "effect": "quantiles", "interactions": [("age", "zone")]},
    ],
)
def test_a_planted_pair_is_priced_in_full(settings):
    X, y, weight = draw(with_pair, 20_000)
    model = GuidedGLMRegressor(**({"estimator": with_pair} | settings)).fit(X, y, weight)
    ratio = (model.predict(X) / with_pair(X)).groupby(with_pair(X)).mean()
    assert_allclose(ratio, 1, atol=0.1)
    searches_pairs = "alpha_pairs" not in settings
    assert (model.cv_results_pairs_ is not None) == searches_pairs
    if searches_pairs:
        assert model.alpha_pairs_ >= model.alpha_
    else:
        assert model.alpha_pairs_ == {"same": model.alpha_, 1e-4: 1e-4}[settings["alpha_pairs"]]


def test_a_named_pair_is_priced_though_neither_feature_acts_alone():
    X = pd.DataFrame({"first": [0, 0, 1, 1] * 200, "second": [0, 1, 0, 1] * 200})

    def crossed(frame):
        return 1.0 + (frame["first"] != frame["second"])

    model = GuidedGLMRegressor(crossed, interactions=[("first", "second")]).fit(X, crossed(X))
    assert_allclose(model.predict(X), crossed(X), rtol=0.03)


def test_the_guard_holds_back_a_pair_that_the_black_box_memorised():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"make": rng.integers(0, 15, 6_000), "region": rng.integers(0, 15, 6_000)})
    rate = np.exp(0.02 * (X["make"] - X["region"]))
    y = rng.poisson(rate)
    luck = (y / rate).groupby([X["make"], X["region"]]).mean().unstack().to_numpy()

    def overfitted(frame):
        make, region = frame["make"].to_numpy(dtype=int), frame["region"].to_numpy(dtype=int)
        return np.exp(0.02 * (make - region)) * luck[make, region] ** 0.3

    def error(guard):
        model = GuidedGLMRegressor(overfitted, guard_pairs=guard, categorical_features=list(X))
        return np.std(np.log(model.fit(X, y).predict(X) / rate))

    assert error(True) < 0.75 * error(False)


@pytest.mark.parametrize("offset", [None, "shift"])
def test_each_calibrated_price_balances_on_its_policies(offset, tmp_path):
    X, y, weight = portfolio(n_rows=4_000, missing=True)
    if offset:
        X["shift"] = np.random.default_rng(0).normal(0, 0.2, len(X))
    model = GuidedGLMRegressor(effect="quantiles", calibrate=True, max_groups=8, offset=offset)
    prices, tariff = model.fit(X, y, weight).predict(X), model.tariff_
    uncalibrated = tariff._sum_of_factors(tariff._code(X), len(X))
    bands = tariff.calibration.locate(uncalibrated)
    assert 3 < len(tariff.calibration.values) <= 8
    assert_allclose(np.bincount(bands, weight * prices), np.bincount(bands, weight * y), rtol=1e-7)
    assert_allclose(np.bincount(bands, weight), tariff.calibration.exposure)
    assert np.abs(uncalibrated[:, None] - tariff.calibration.edges).min() > 1e-5
    assert_allclose(model.explain(X).prod(axis=1), prices)
    tariff.to_json(tmp_path / "tariff.json")
    assert_array_equal(Tariff.from_json(tmp_path / "tariff.json").predict(X), prices)


def test_a_constant_tariff_needs_no_calibration():
    X = pd.DataFrame({"age": np.arange(100)})
    model = GuidedGLMRegressor(effect="quantiles", calibrate=True).fit(X, np.full(100, 2.0))
    assert model.tariff_.n_parameters == 1
    assert model.importance_.empty
    assert_allclose(model.predict(X), 2)


@pytest.mark.slow
def test_the_simulators_effects_are_found_and_its_noise_is_left_out():
    data = make_motor_portfolio(40_000)
    X = data.drop(columns=list(OUTCOME_COLUMNS))
    booster = lightgbm.LGBMRegressor(
        objective="poisson",
        n_estimators=150,
        num_leaves=6,
        min_child_samples=200,
        n_jobs=1,
        verbose=-1,
    )
    model = GuidedGLMRegressor(booster, exposure="exposure", max_rows=2_000)
    tariff = model.fit(X, data["claims"]).tariff_
    assert set(model.dropped_) == {"noise_1", "noise_2"}
    assert "driver_age:vehicle_power" in tariff
    assert "density:business_use" in tariff
    assert np.corrcoef(np.log([tariff.predict(X), data["true_frequency"]]))[0, 1] > 0.93


@pytest.mark.parametrize(
    "setting", [{"alpha": -1}, {"alpha_pairs": "cv"}, {"calibrate": "yes"}, {"l1_ratio": 2}]
)
def test_a_bad_parameter_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        GuidedGLMRegressor(main_effects, **setting).fit(*draw(main_effects, 50))
