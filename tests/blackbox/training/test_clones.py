"""Clones of fitted models, early stopping, wrappers, and libraries with ways of their own."""

import pickle

import catboost
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xgboost
from blackbox.black_box_cases import black_box_of, lgbm, xgb
from glum import GeneralizedLinearRegressor
from interpret.glassbox import ExplainableBoostingRegressor
from sklearn import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import RandomForestRegressor, StackingRegressor, VotingRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

from ratesmith import GLMRegressor, IBLMRegressor, MaidrrSurrogate, PDPartitioner
from ratesmith.exceptions import RatesmithWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": RNG.integers(18, 60, 1_500),
        "zone": RNG.choice(["city", "farm", "town"], 1_500),
        "code": RNG.integers(1, 5, 1_500),
        "work": RNG.random(1_500) < 0.4,
    }
)
TRUTH = (2 + 2 * (X.age < 30)) * (1 + (X.zone == "farm")) * (1 + 0.5 * X.work)
WEIGHT = RNG.uniform(0.5, 1.5, 1_500)
Y = TRUTH * RNG.gamma(20, 1 / 20, 1_500)
NUMBERS, CATEGORIES = X[["age", "code"]], X.astype({"zone": "category"})


def cat(**changes):
    settings = {"iterations": 40, "learning_rate": 0.4, "depth": 3, "allow_writing_files": False}
    return catboost.CatBoostRegressor(verbose=0, thread_count=1, **settings | changes)


def trees(**changes):
    return lgbm(**{"n_estimators": 40, "learning_rate": 0.4} | changes)


def encoded(model, encoder=None):
    columns = make_column_transformer(
        (encoder or OneHotEncoder(), ["zone"]), remainder=StandardScaler()
    )
    return make_pipeline(columns, model)


def logged(model):
    return TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)


def error_of(black_box):
    return np.abs(black_box.predict(X) / TRUTH - 1).mean()


def cloned(model):
    """As a search with several jobs passes it on."""
    return pickle.loads(pickle.dumps(clone(clone(PDPartitioner(model))))).estimator


@pytest.mark.parametrize(
    "build",
    [
        lambda: lgbm(monotone_constraints=[0, -1]),
        lambda: xgb(monotone_constraints=(0, -1)),
        lambda: cat(monotone_constraints=[0, -1]),
        lambda: make_pipeline(StandardScaler(), cat(monotone_constraints=[0, -1])),
    ],
)
def test_a_clone_is_trained_on_the_fitted_models_columns_in_their_order(build):
    model = build().fit(X[["code", "age"]], Y)
    black_box = black_box_of(cloned(model), X, Y)
    assert black_box.inputs.sources == ["code", "age"]
    np.testing.assert_allclose(black_box.predict(X), model.predict(X[["code", "age"]]), rtol=0.1)


def test_a_clone_keeps_the_kinds_of_its_columns_and_learns_new_levels():
    old = X[X.code < 4].astype({"code": "category"})[["code"]]
    rates = X.code.map({1: 1.0, 2: 3.0, 3: 1.0, 4: 5.0})
    black_box = black_box_of(cloned(trees().fit(old, rates[old.index])), X, rates)
    assert black_box.estimator.booster_.pandas_categorical == [[1, 2, 3, 4]]
    np.testing.assert_allclose(black_box.predict(X), rates, rtol=0.01)
    model = cat().fit(NUMBERS, Y, cat_features=["code"])
    assert black_box_of(cloned(model), X, Y).estimator.get_cat_feature_indices() == [1]


def test_a_clone_follows_its_latest_fit_and_a_new_black_box_starts_afresh():
    refitted = cloned(lgbm().fit(NUMBERS, Y)).fit(X[["work"]], Y)
    assert black_box_of(cloned(refitted), X, Y).inputs.sources == ["work"]
    other = clone(MaidrrSurrogate(refitted)).set_params(estimator=lgbm()).fit(X, Y)
    assert other.estimator_.feature_name_ == list(X)


def test_a_clone_whose_columns_are_gone_takes_the_features_with_a_warning():
    model = lgbm().fit(NUMBERS, Y)
    with pytest.warns(RatesmithWarning, match="'code', which X lacks.*every feature"):
        assert black_box_of(cloned(model), X[["zone"]], Y).inputs.sources == ["zone"]


def test_a_clone_of_our_own_regressor_gets_no_exposure_column():
    frame = X[["zone"]].assign(years=WEIGHT)
    model = GLMRegressor(exposure="years").fit(frame, Y * WEIGHT)
    rates = black_box_of(cloned(model), frame, Y * WEIGHT, exposure="years").predict(frame)
    np.testing.assert_allclose(rates, model.tariff_.predict(frame), rtol=1e-6)


STOPPING = {
    "lightgbm": lambda: trees(objective="l2", n_estimators=500, early_stopping_round=5),
    "lightgbm alias": lambda: trees(objective="l2", n_estimators=500, n_iter_no_change=5),
    "xgboost": lambda: xgb(objective=None, n_estimators=500, early_stopping_rounds=5),
    "xgboost callback": lambda: xgb(
        objective=None, n_estimators=500, callbacks=[xgboost.callback.EarlyStopping(rounds=5)]
    ),
    "catboost": lambda: cat(iterations=500, early_stopping_rounds=5, use_best_model=True),
}
WRAPPERS = {
    "bare": (lambda model: model, lambda fitted: fitted),
    "pipeline": (encoded, lambda fitted: fitted[-1]),
    "log target": (logged, lambda fitted: fitted.regressor_),
    "vote": (lambda model: VotingRegressor([("a", model)]), lambda fitted: fitted.estimators_[0]),
    "search": (lambda model: GridSearchCV(model, {}, cv=2), lambda fitted: fitted.best_estimator_),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("kind", STOPPING)
def test_early_stopping_in_the_constructor_chooses_the_trees(kind, wrapper):
    wrap, unwrap = WRAPPERS[wrapper]
    black_box = black_box_of(wrap(STOPPING[kind]()), X, Y)
    settings = unwrap(black_box.estimator).get_params()
    assert 3 < settings.get("iterations", settings.get("n_estimators")) < 100
    assert error_of(black_box) < 0.06


@pytest.mark.parametrize(
    "build",
    [
        lambda: logged(trees(objective="l2")),
        lambda: logged(cat()),
        lambda: VotingRegressor([("a", trees()), ("b", xgb(n_estimators=40)), ("c", "drop")]),
        lambda: VotingRegressor([("a", trees()), ("b", cat())]),
        lambda: VotingRegressor([("a", trees()), ("b", RandomForestRegressor(5, max_depth=4))]),
        lambda: VotingRegressor([("a", trees()), ("b", encoded(trees()))]),
        lambda: StackingRegressor([("a", trees()), ("b", encoded(PoissonRegressor()))], cv=2),
        lambda: encoded(StackingRegressor([("a", trees())], cv=2)),
        lambda: encoded(cat(loss_function="Poisson", learning_rate=0.2, iterations=80)),
        lambda: cat(cat_features=["code", "work"]),
        lambda: cat(cat_features=[1, 2]),
        lambda: encoded(trees(), TargetEncoder()),
        lambda: GridSearchCV(
            encoded(trees(), TargetEncoder()), {"lgbmregressor__num_leaves": [4, 6]}, cv=2
        ),
    ],
)
def test_wrappers_and_catboost_learn_from_raw_columns_and_are_called_alike(build):
    black_box = black_box_of(cloned(build()), X, Y, WEIGHT)
    assert error_of(black_box) < 0.08
    again = black_box_of(build(), X, Y, WEIGHT)
    np.testing.assert_allclose(again.predict(X), black_box.predict(X))
    fitted = black_box_of(black_box.estimator, X[X.columns[::-1]], Y, WEIGHT)
    np.testing.assert_allclose(fitted.predict(X), black_box.predict(X))


def test_a_forest_that_we_trained_on_codes_is_called_on_codes_until_it_is_refitted():
    trained = black_box_of(RandomForestRegressor(3), NUMBERS, Y, categorical_features=["code"])
    forest = pickle.loads(pickle.dumps(trained.estimator))
    np.testing.assert_array_equal(black_box_of(forest, X).predict(X), trained.predict(X))
    forest.fit(NUMBERS, Y)
    np.testing.assert_array_equal(black_box_of(forest, X).predict(X), forest.predict(NUMBERS))


def test_a_target_encoder_does_not_take_counts_for_classes():
    model = black_box_of(encoded(PoissonRegressor(), TargetEncoder()), X, Y.round()).estimator
    assert model[-1].n_features_in_ == X.shape[1]


@pytest.mark.parametrize(
    "build",
    [
        lambda: logged(trees(objective="l2")),
        lambda: VotingRegressor([("a", trees()), ("b", xgb())]),
        lambda: StackingRegressor([("a", trees())], cv=2),
        lambda: GeneralizedLinearRegressor(family="poisson", drop_first=True),
    ],
)
def test_a_fitted_model_gets_its_columns_and_categories_inside_any_wrapper(build):
    trained_on = CATEGORIES.assign(zone=CATEGORIES.zone.cat.reorder_categories(X.zone.unique()))
    model = build().fit(trained_on, Y)
    later = X[X.columns[::-1]].assign(extra=1.0)
    np.testing.assert_allclose(black_box_of(model, later).predict(later), model.predict(trained_on))


def test_a_calibrated_classifier_gets_its_boosters_categories():
    model = CalibratedClassifierCV(xgb(xgboost.XGBClassifier), cv=2).fit(CATEGORIES, Y > 4)
    rates = black_box_of(model, X, Y > 4, family="binomial").predict(X)
    np.testing.assert_allclose(rates, model.predict_proba(CATEGORIES)[:, 1])


def test_an_unfitted_glum_model_learns_from_strings():
    model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
    rates = black_box_of(model, X[["zone"]], Y).predict(X)
    np.testing.assert_allclose(rates, Y.groupby(X.zone).transform("mean"), rtol=1e-4)


def test_statsmodels_gets_its_columns_by_name():
    frame = NUMBERS.assign(const=1.0)
    model = sm.GLM(Y, frame, sm.families.Poisson()).fit()
    later = frame[frame.columns[::-1]]
    np.testing.assert_allclose(black_box_of(model, later).predict(later), model.predict(frame))


def test_an_ebm_trained_on_an_array_gets_the_features_in_order():
    model = ExplainableBoostingRegressor(outer_bags=1, interactions=0, max_rounds=30, n_jobs=1)
    model.fit(NUMBERS.to_numpy(), Y)
    rates = black_box_of(model, NUMBERS).predict(NUMBERS)
    np.testing.assert_allclose(rates, model.predict(NUMBERS.to_numpy()))


@pytest.mark.parametrize("trained_as", [bool, str])
@pytest.mark.parametrize("given_as", [bool, str, "boolean", "category"])
def test_catboost_knows_a_flag_however_it_is_spelt(trained_as, given_as):
    trained_on, given = (X[["work"]].astype(dtype) for dtype in (trained_as, given_as))
    model = cat(cat_features=["work"]).fit(trained_on, Y)
    np.testing.assert_allclose(black_box_of(model, given).predict(given), model.predict(trained_on))


def test_names_that_lose_an_equals_sign_are_matched():
    frame = NUMBERS.set_axis(["=age", "code ="], axis=1)
    model = lgbm().fit(frame, Y)
    later = frame[frame.columns[::-1]]
    np.testing.assert_allclose(black_box_of(model, later).predict(later), model.predict(frame))


@pytest.mark.parametrize("kind", [MaidrrSurrogate, IBLMRegressor, PDPartitioner])
def test_tuning_the_default_booster_names_the_remedy(kind):
    with pytest.raises(ValueError, match=r"estimator__num_leaves .* estimator=LGBMRegressor"):
        kind().set_params(estimator__num_leaves=3)
    assert kind().set_params(estimator=lgbm(), estimator__num_leaves=3).estimator.num_leaves == 3
