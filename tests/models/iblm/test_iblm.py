import json
import runpy
import subprocess
import sys
from copy import copy
from functools import cache
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xgboost
from numpy.testing import assert_allclose, assert_array_equal
from samples import FAMILIES, dummy_matrix, portfolio
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import PoissonRegressor
from sklearn.tree import DecisionTreeRegressor
from tariffs import full_tariff, random_policies

from ratesmith import GLMRegressor, IBLMRegressor
from ratesmith.exceptions import RatesmithWarning, UnseenValueWarning

ROOT = Path(__file__).parents[3]
FIXTURE = ROOT / "tests" / "fixtures" / "iblm-v1.json"
TREES = {"n_estimators": 15, "max_depth": 3, "learning_rate": 0.3}
LIBRARIES = ["lightgbm", "xgboost"]


def booster(library="lightgbm"):
    if library == "other":
        return DecisionTreeRegressor(min_samples_leaf=60)
    return (lightgbm.LGBMRegressor if library == "lightgbm" else xgboost.XGBRegressor)(**TREES)


def quick(library="lightgbm", **settings):
    return IBLMRegressor(booster(library), early_stopping=False, **settings)


def data(family="poisson"):
    X, y, weight = portfolio(family, 800, missing=True)
    return X.assign(age=(X["age"] - 20).clip(0)), y, weight


@cache
def _fitted(library, family):
    return quick(library, family=family).fit(*data(family))


def fitted(library="lightgbm", family="poisson", **settings):
    return copy(_fitted(library, family)).set_params(**settings), *data(family)


def rebuilt(model, X):
    coefficients, numbers = model.corrected_coefficients(X), ["age", "power"]
    slopes = (coefficients[numbers] * X[numbers].fillna(0)).sum(axis=1)
    return model.tariff_.family.link.inverse(
        slopes + coefficients.drop(columns=numbers).sum(axis=1)
    )


def test_it_is_lightgbm_boosted_from_the_weighted_glm():
    X, y, weight = portfolio(n_rows=800)
    model = quick().fit(X, y, weight)
    start = np.log(GLMRegressor().fit(X, y, weight).predict(X))
    by_hand = booster().set_params(objective="poisson", verbose=-1)
    by_hand.fit(X, y, sample_weight=weight / weight.mean(), init_score=start)
    rates = np.exp(start + by_hand.predict(X, raw_score=True))
    assert_allclose(model.predict(X), rates * (weight @ y) / (weight @ rates), rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("library", LIBRARIES)
def test_corrected_coefficients_rebuild_balanced_prices(library, family):
    for trim in (None, (0.05, 0.2)):
        model, X, y, weight = fitted(library, family, trim=trim)
        assert_allclose(rebuilt(model, X), model.predict(X), rtol=1e-10, atol=1e-12)
        assert weight @ model.predict(X) == pytest.approx(weight @ y, rel=1e-4)
        assert model.score(X, y, weight) > copy(model).set_params(trim=0).score(X, y, weight) + 0.01
    # The constant hides no share that the features should have had.
    constant = model.set_params(trim=None).decompose(X).to_intercept["intercept"]
    assert np.ptp(constant) < 1e-5


def test_shap_goes_to_the_slope_the_level_or_the_intercept():
    model, X, _, _ = fitted()
    codes = X.assign(zone=X["zone"].cat.codes, cover=X["cover"].cat.codes).replace(-1, np.nan)
    shares = model.estimator_.booster_.predict(codes.to_numpy(), pred_contrib=True)
    shap = pd.DataFrame(shares[:, :-1], columns=X.columns)
    moved = pd.DataFrame(
        {
            "age": X["age"] == 0,
            "power": X["power"].isna(),
            "zone": X["zone"] == "N",
            "cover": X["cover"] == "mid",
        }
    )
    assert moved.any().all()
    found = model.beta_corrections(X)
    divisors = X.assign(zone=1, cover=1)
    assert_allclose(found[X.columns], (shap / divisors).mask(moved, 0), atol=1e-14)
    assert np.ptp(found["intercept"] - shap[moved].sum(axis=1)) < 1e-12


def test_the_glm_and_its_standard_errors_are_those_of_statsmodels():
    model, X, y, weight = fitted()
    names = GLMRegressor().fit(X, y, weight).coef_names_
    columns = pd.DataFrame(sm.add_constant(dummy_matrix(X, names)), columns=["intercept", *names])
    oracle = sm.GLM(y, columns, sm.families.Poisson(), var_weights=weight).fit(tol=1e-12)
    parts = model.decompose({"age": 9, "power": 80, "zone": "E", "cover": "high"})
    wanted = ["intercept", "age", "power", "zone[E]", "cover[high]"]
    assert_allclose(parts.glm.iloc[0], oracle.params[wanted], rtol=1e-6)
    assert_allclose(parts.standard_errors.iloc[0], oracle.bse[wanted], rtol=1e-5)


def test_a_claim_free_level_is_shrunk_and_errors_stay():
    X, y, weight = data()
    model = quick().fit(X, y * (X["zone"] != "W"), weight)
    assert model.held_ == ["zone[W]"]
    assert 0.15 < model.tariff_.explain(X.head(1).assign(zone="W"))["zone"].item() < 0.3
    assert model.tariff_.to_frame()["standard_error"].between(0, 1).all()


def test_the_summary_flags_the_feature_that_the_glm_gets_wrong():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"bent": rng.uniform(1, 3, 3_000), "flag": rng.random(3_000) < 0.4})
    y = rng.poisson(np.exp((X["bent"] - 2) ** 2 + 0.3 * X["flag"]))
    model = IBLMRegressor().fit(X, y)
    summary = model.correction_summary(X).set_index("term")
    assert summary["is_outside"][["bent", "flag"]].tolist() == [True, False]
    error = model.tariff_["bent"].standard_errors[0]
    outside = model.beta_corrections(X)["bent"].abs() > error
    assert summary.loc["bent", "share_outside"] == pytest.approx(outside.mean())
    assert model.correction_summary(X, by_level=True)["level"].tolist() == ["", "", "False", "True"]


def test_one_policy_s_table_sums_to_its_price():
    model, X, _, _ = fitted()
    policy = {"age": 9, "power": 80, "zone": "E", "cover": "mid"}
    table = model.explain_policy(policy)
    assert table["value"].tolist() == [1, 9, 80, "E", "mid"]
    assert_allclose(np.exp(table["contribution"].sum()), model.predict(policy))
    assert model.explain(X, intervals=True)["booster", "lower"].isna().all()
    with pytest.raises(ValueError, match="800 rows"):
        model.explain_policy(X)


def test_a_trim_clips_then_divides_by_a_constant_from_training():
    model, X, _, weight = fitted(trim=(0.1, 0.25))
    table = model.overall_correction(X)
    raw = np.exp(
        model.estimator_.predict(
            X.assign(zone=X["zone"].cat.rename_categories(range(4)), cover=X["cover"].cat.codes),
            raw_score=True,
        )
    )
    clipped = raw.clip(0.9, 1.25)
    constant = np.average(clipped, weights=weight * table["glm"])
    assert_allclose(table["trimmed"], clipped / constant)
    assert_allclose(model.trim_corridor(), [0.9 / constant, 1.25 / constant])
    assert_allclose(table["untrimmed"] * table["glm"], fitted()[0].predict(X))
    assert_array_equal(model.set_params(trim=0).predict(X), model.tariff_.predict(X))
    assert not model.beta_corrections(X).to_numpy().any()


@pytest.mark.parametrize("library", [*LIBRARIES, "other"])
def test_a_row_alone_gets_its_batch_price_and_corrections(library):
    model, X, _, _ = fitted(library, trim=0.1)
    X = X.head(4)
    alone = [X.iloc[[row]] for row in range(4)]
    assert_allclose(np.concatenate([model.predict(row) for row in alone]), model.predict(X), 1e-14)
    assert_allclose(pd.concat(map(model.beta_corrections, alone)), model.beta_corrections(X), 1e-9)
    assert model.predict(X.head(0)).shape == (0,)


@pytest.mark.parametrize("family", ["poisson", "gaussian", "binomial"])
def test_any_regressor_is_explained_through_shap(family):
    model, X, y, weight = fitted("other", family)
    assert model.score(X, y, weight) > copy(model).set_params(trim=0).score(X, y, weight)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert_allclose(rebuilt(model, X.head(3)), model.predict(X.head(3)), rtol=1e-10)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    explanation = model.shap_explanation(X.head(3))
    assert np.ptp(explanation.base_values) < 1e-9
    assert explanation.feature_names == list(X)


def test_a_log_linear_booster_corrects_each_slope_by_its_own():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.uniform(1, 2, 500), "b": rng.uniform(1, 2, 500)})
    y = rng.poisson(np.exp(X["a"] - X["b"] / 2))
    flat = GLMRegressor().fit({"c": [1, 1]}, [1, 1]).tariff_
    model = IBLMRegressor(PoissonRegressor(alpha=0), base=flat).fit(X, y)
    values = model.shap_explanation(X.head(2)).values
    assert_allclose(values[1] - values[0], model.estimator_.coef_ * X.diff().iloc[1])


def test_a_regressor_that_predicts_no_claims_is_held_above_zero():
    X, y, weight = data()
    with pytest.warns(RatesmithWarning, match="less than 0.05"):
        model = IBLMRegressor(DecisionTreeRegressor()).fit(X, y, weight)
    assert model.overall_correction(X)["trimmed"].min() > 0.04


@pytest.mark.parametrize("library", LIBRARIES)
def test_monotone_binds_the_price_even_against_the_data(library):
    X, y, weight = data()
    model = quick(library, monotone={"age": "increasing", "cover": "decreasing"}).fit(X, y, weight)
    by_age = [model.predict(X.assign(age=age)) for age in range(0, 60, 6)]
    by_cover = [model.predict(X.assign(cover=cover)) for cover in ("high", "mid", "low")]
    assert min(np.diff(by_age, axis=0).min(), np.diff(by_cover, axis=0).min()) > -1e-6
    assert model.tariff_.intercept_error is None
    agreeing = quick(library, monotone={"age": "decreasing", "cover": "increasing"})
    assert agreeing.fit(X, y, weight).tariff_.intercept_error > 0


@pytest.mark.parametrize("library", LIBRARIES)
def test_only_the_named_features_interact(library):
    X, y, weight = data()

    def interplay(model, **other):
        old, young = (X.assign(age=age) for age in (40, 3))
        gaps = [
            model.predict(old.assign(**o)) / model.predict(young.assign(**o)) for o in ({}, other)
        ]
        return np.abs(np.log(gaps[0] / gaps[1])).max()

    model = quick(library, interactions=[("age", "power")]).fit(X, y, weight)
    assert interplay(model, zone="S") < 1e-5 < 0.01 < interplay(model, power=120)
    additive = quick(library, interactions=0).fit(X, y, weight)
    assert interplay(additive, power=120) < 1e-5
    assert additive.beta_corrections(X)["age"].any()


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_fitted_booster_is_a_recipe_and_stops_early(library):
    X, y, weight = data()
    recipe = booster(library).set_params(n_estimators=60, n_jobs=1)
    recipe.fit(X[["age"]], y)
    before, settings = recipe.predict(X[["age"]]), recipe.get_params()
    model = IBLMRegressor(recipe).fit(X, y, weight)
    assert model.estimator_.n_estimators < 30
    assert_array_equal(model.predict(X), clone(model).fit(X, y, weight).predict(X))
    assert_array_equal(recipe.predict(X[["age"]]), before)
    assert str(recipe.get_params()) == str(settings)


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_tariff_with_every_kind_of_term_can_be_the_base(calibrated):
    base, X = full_tariff(calibrated), random_policies(800)
    y = np.random.default_rng(0).poisson(5 * base.predict(X) * (1 + (X["power"] < 80)))
    model = quick(base=base, offset="shift").fit(X, y)
    assert model.tariff_ is base
    assert model.predict(X).sum() == pytest.approx(y.sum())
    parts = model.decompose(X)
    assert_allclose(np.exp((parts.corrected * parts.design).sum(axis=1)), model.predict(X), 1e-10)
    assert_allclose(np.exp((parts.glm * parts.design).sum(axis=1)), base.predict(X), 1e-10)
    assert_allclose(model.explain(X).prod(axis=1), model.predict(X), 1e-10)
    # The claims are five times the base, and yet the trim holds.
    assert_allclose(model.set_params(trim=0.1).predict(X), 1.1 * base.predict(X), rtol=0.02)


def test_a_regressor_is_the_base_as_it_is_or_fitted_afresh():
    X, y, weight = data()
    glm = GLMRegressor().fit(X[["age", "zone"]], y, weight)
    assert clone(quick(base=FrozenEstimator(glm))).fit(X, y, weight).tariff_ is glm.tariff_
    model = quick(base=GLMRegressor(), exposure="years").fit(X.assign(years=weight), y * weight)
    pd.testing.assert_frame_equal(
        model.decompose(X).standard_errors, fitted()[0].decompose(X).standard_errors, rtol=1e-5
    )


def test_base_and_booster_each_price_the_levels_they_know_with_one_warning():
    X, y, weight = data()
    base, rows = GLMRegressor().fit(X, y, weight), (X["zone"] != "S").to_numpy()
    model = quick(base=base).fit(X[rows], y[rows], weight[rows])
    new = X.iloc[[0, 0, 0]].assign(zone=["N", "S", "X"])
    with pytest.warns(UnseenValueWarning, match="'zone' has 2 rows with 'S', 'X'") as caught:
        table = model.explain(new)
    assert len(caught) == 1
    assert_allclose(table["zone"], [1, np.exp(base.tariff_["zone"].coefficients[2]), 1])
    assert np.ptp(table["booster"]) == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": lightgbm.LGBMRegressor(objective="l2")}, "objective='l2'"),
        ({"estimator": xgboost.XGBRegressor(monotone_constraints=(1,))}, "use monotone="),
        ({"estimator": FrozenEstimator(booster())}, "frozen"),
        ({"estimator": lambda frame: 1}, "not a regressor"),
        ({"estimator": HistGradientBoostingRegressor(), "interactions": 0}, "cannot be imposed"),
        ({"trim": -0.1}, "trim=-0.1"),
        ({"interactions": 3}, "interactions=3"),
        ({"interactions": [("age", "zones")]}, "did you mean 'zone'"),
        ({"base": GLMRegressor(family="gaussian")}, "the base has family='gaussian'"),
        ({"base": full_tariff()}, "lacks the column 'value'"),
    ],
)
def test_a_setting_that_cannot_work_says_why(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        IBLMRegressor(**settings).fit(*data())


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_saved_model_prices_and_explains_as_before(library, tmp_path):
    model, X, _, _ = fitted(library, trim=(0.1, None))
    model.to_json(tmp_path / "model.json")
    loaded = IBLMRegressor.from_json(tmp_path / "model.json")
    assert_array_equal(loaded.predict(X), model.predict(X))
    pd.testing.assert_frame_equal(loaded.correction_summary(X), model.correction_summary(X))
    loaded.set_params(trim=0.3).to_json(tmp_path / "again.json")
    again = IBLMRegressor.from_json(tmp_path / "again.json")
    assert_array_equal(again.predict(X), model.set_params(trim=0.3).predict(X))


def test_another_regressor_cannot_be_saved(tmp_path):
    with pytest.raises(TypeError, match="use pickle"):
        fitted("other")[0].to_json(tmp_path / "model.json")


def test_version_1_loads_however_it_was_saved_again(tmp_path):
    document = json.loads(FIXTURE.read_text("utf-8"))
    (tmp_path / "copy.json").write_text(json.dumps(document, sort_keys=True), "utf-16")
    policies = {"age": [22, 50], "zone": ["E", None], "years": [1, 0.5]}
    for path in (FIXTURE, tmp_path / "copy.json"):
        assert_allclose(
            IBLMRegressor.from_json(path).predict(policies),
            [3.15410822965, 0.53009774747],
            rtol=1e-9,
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("left_child=", "left_child=99", "checksum"),
        ('"years"', '"days"', "checksum"),
        ('"version": 1', '"version": 4', "upgrade ratesmith"),
        ("ratesmith-iblm", "ratesmith-tariff", "not a ratesmith-iblm file"),
        ('"booster": {', '"booster": ', "cannot load"),
    ],
)
def test_a_damaged_file_gives_a_clear_error(old, new, message, tmp_path):
    (tmp_path / "model.json").write_text(FIXTURE.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(ValueError, match=message):
        IBLMRegressor.from_json(tmp_path / "model.json")


@pytest.mark.slow  # it starts another Python
def test_tree_boosters_do_not_import_shap():
    code = (
        f"import sys, ratesmith; model = ratesmith.IBLMRegressor.from_json({str(FIXTURE)!r});"
        "model.beta_corrections({'age': 22, 'zone': 'E'}); print('shap' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.slow
def test_the_example_beats_its_glm(capsys):
    scores = runpy.run_path(str(ROOT / "examples" / "iblm.py"))["scores"]
    assert scores["IBLM"] > scores["trimmed to 10%"] > scores["GLM"]
    assert "driver_age" in capsys.readouterr().out
