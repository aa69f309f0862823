import catboost
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from blackbox.black_box_cases import black_box_of, lgbm, xgb
from numpy.testing import assert_allclose
from sklearn import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import HistGradientBoostingClassifier, StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

from ratesmith import MaidrrSurrogate
from ratesmith.exceptions import BlackBoxWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame({"zone": pd.Categorical(RNG.choice(list("ab"), 900))})
SHARES = np.where(X["zone"] == "a", 0.5, 0.1)
Y = RNG.binomial(1, SHARES)
WORDS = np.array(["stay", "went"])[Y]


def light(**settings):
    return lgbm(lightgbm.LGBMClassifier, learning_rate=0.5, **settings)


def cat(**settings):
    quiet = {"verbose": 0, "thread_count": 1, "allow_writing_files": False}
    return catboost.CatBoostClassifier(20, 0.5, cat_features=("zone",), **quiet | settings)


def logistic(**settings):
    return make_pipeline(OneHotEncoder(), LogisticRegression(C=100, **settings))


CLASSIFIERS = {
    "lightgbm": light,
    "xgboost": lambda: xgb(xgboost.XGBClassifier),
    "catboost": cat,
    "histogram": lambda: HistGradientBoostingClassifier(max_iter=8, learning_rate=0.5),
    "pipeline": logistic,
    "stack": lambda: StackingClassifier([("a", light()), ("b", logistic())], cv=2),
    "calibrated pipeline": lambda: CalibratedClassifierCV(logistic(), cv=2),
    "calibrated frozen": lambda: CalibratedClassifierCV(FrozenEstimator(light().fit(X, WORDS))),
    "fixed threshold": lambda: FixedThresholdClassifier(light(), threshold=0.3),
    "tuned threshold": lambda: TunedThresholdClassifierCV(light(), cv=2),
    "weights by label": lambda: logistic(class_weight={"went": 2, "stay": 2}),
    "named classes": lambda: cat(class_names=("stay", "went")),
}


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_fitted_classifier_gives_the_probability_of_its_second_label(name):
    model = CLASSIFIERS[name]().fit(X, Y if name == "xgboost" else WORDS)
    for given in (model, FrozenEstimator(model)):
        black_box = black_box_of(given, X, Y, family="binomial")
        assert_allclose(black_box.predict(X.astype(str)), model.predict_proba(X)[:, 1], rtol=1e-6)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_an_unfitted_classifier_learns_shares_from_the_weights(name):
    black_box = black_box_of(CLASSIFIERS[name](), X, SHARES, family="binomial")
    assert_allclose(black_box.predict(X), SHARES, atol=0.03)


def test_a_clone_keeps_the_labels_that_its_settings_name():
    fitted = light(class_weight={"went": 1.01}).fit(X, WORDS)
    model = clone(MaidrrSurrogate(fitted, family="binomial")).fit(X, Y)
    assert model.estimator_.classes_.tolist() == ["stay", "went"]
    assert_allclose(model.predict({"zone": ["a", "b"]}), pd.Series(Y).groupby(-SHARES).mean())


def test_early_stopping_works_inside_a_calibration():
    model = CalibratedClassifierCV(light(early_stopping_round=2, n_estimators=500), cv=2)
    assert black_box_of(model, X, Y, family="binomial").estimator.estimator.n_estimators < 500


@pytest.mark.parametrize("make", [light, cat, logistic])
def test_three_classes_are_refused_by_name(make):
    model = make().fit(X, RNG.choice(["left", "stay", "went"], len(X)))
    with pytest.raises(ValueError, match=r"3 classes \('left', 'stay', 'went'\)"):
        black_box_of(model, X, Y, family="binomial")


def test_a_classifier_without_probabilities_is_told_to_calibrate():
    with pytest.raises(ValueError, match=r"LinearSVC gives no prob.*CalibratedClassifierCV"):
        black_box_of(make_pipeline(OneHotEncoder(), LinearSVC()), X, SHARES, family="binomial")


def test_a_classifier_under_the_default_family_names_both_remedies():
    remedies = 'family="binomial" or use TariffClassifier'
    for model in (light(), FrozenEstimator(light().fit(X, WORDS))):
        with pytest.warns(BlackBoxWarning, match=remedies):
            MaidrrSurrogate(model).fit(X, Y)
    with pytest.raises(ValueError, match=remedies):
        MaidrrSurrogate(light()).fit(X, 2 * Y)


def test_a_classifier_of_the_other_outcome_is_pointed_out():
    with pytest.warns(BlackBoxWarning, match="probability of 'went'"):
        black_box_of(light().fit(X, WORDS), X, 1 - Y, family="binomial")
