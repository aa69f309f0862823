import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from reviews import book
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from ratesmith import TariffClassifier, TariffRegressor

X = book(4_000).drop(columns="years")
TRUTH = expit(-1.5 + 1.2 * (X["age"] <= 30) + 0.8 * (X["fuel"] == "diesel")).to_numpy()
EVENT = np.random.default_rng(0).random(len(X)) < TRUTH
LABELS = np.where(EVENT, "yes", "no")


def booster():
    return lightgbm.LGBMClassifier(n_estimators=20, num_leaves=4, verbose=-1, n_jobs=1)


def encoded(model):
    levels = make_column_transformer(
        (OneHotEncoder(), ["fuel", "region"]), ("passthrough", ["age"])
    )
    return make_pipeline(levels, model)


@pytest.mark.parametrize(
    "y",
    [
        EVENT,
        np.where(EVENT, 7, -3),
        LABELS.tolist(),
        pd.Series(LABELS, dtype="category"),
        pd.Series(LABELS, dtype="string"),
        pd.Series(EVENT, dtype="boolean"),
        pl.Series(LABELS),
    ],
    ids=lambda y: str(getattr(y, "dtype", "list")),
)
def test_any_two_labels_give_the_binomial_regressors_tariff(y):
    model = TariffClassifier(booster()).fit(X, y)
    rates = TariffRegressor(booster(), family="binomial").fit(X, EVENT).predict(X)
    assert model.classes_.tolist() == sorted(set(y))
    assert_allclose(model.predict_proba(X), np.column_stack([1 - rates, rates]))
    assert_allclose(expit(model.decision_function(X)), rates)
    assert_array_equal(model.predict(X), model.classes_[(rates > 0.5).astype(int)])
    assert (rates > 0.5).any()


def test_with_the_users_own_bands_it_is_logistic_regression():
    weight = np.linspace(0.5, 2, len(X))
    model = TariffClassifier(booster(), edges={"age": [30]}).fit(X[["age"]], LABELS, weight)
    design = sm.add_constant((X["age"] <= 30).astype(float))
    oracle = sm.GLM(EVENT, design, sm.families.Binomial(), var_weights=weight).fit()
    assert_allclose(model.predict_proba(X)[:, 1], oracle.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize(
    "box",
    [encoded(LogisticRegression()), encoded(RandomForestClassifier(20, min_samples_leaf=50))],
    ids=["logistic", "forest"],
)
def test_a_fitted_classifier_is_the_black_box(box):
    model = TariffClassifier(box.fit(X, LABELS)).fit(X, LABELS)
    assert model.estimator_ is box
    assert set(model.tariff_.features) == {"age", "fuel"}
    assert np.abs(model.predict_proba(X)[:, 1] - TRUTH).mean() < 0.02
    assert model.with_max_table_rows(3).tariff_.history[-1].endswith("probability of 'yes'")


def test_scorers_and_calibration_take_it():
    model = TariffClassifier(booster())
    search = GridSearchCV(model, {"max_table_rows": [1, 20]}, scoring="neg_log_loss", cv=2)
    assert search.fit(X, LABELS).best_params_ == {"max_table_rows": 20}
    calibrated = CalibratedClassifierCV(model, cv=2).fit(X, LABELS).predict_proba(X)[:, 1]
    assert roc_auc_score(EVENT, calibrated) > roc_auc_score(EVENT, TRUTH) - 0.01


def test_a_review_limits_the_change_in_probability():
    prior = TariffClassifier(booster(), excluded_features=["fuel"]).fit(X, LABELS).tariff_
    model = TariffClassifier(booster(), prior=prior, max_change=0.1).fit(X, LABELS)
    assert 0.099 < np.abs(model.predict_proba(X)[:, 1] / prior.predict(X) - 1).max() <= 0.1
    averaged = TariffClassifier(booster(), controls={"fuel": "average"}).fit(X, LABELS)
    assert averaged.predict_proba(X.drop(columns="fuel"))[:, 1].sum() == pytest.approx(EVENT.sum())


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (X["region"], {}, r"Only binary.*5 classes \('A', 'B', 'C', 'D', 'E'\)"),
        (["no"] * len(X), {}, r"only one class \('no'\)"),
        ([None, *LABELS[1:]], {}, r"y has 1 missing value \(first at row 0"),
        (TRUTH, {}, "Unknown label type: continuous"),
        (LABELS, {"large_loss": 0.99}, "a yes or a no has none"),
    ],
)
def test_what_is_not_two_classes_is_refused(y, settings, message):
    with pytest.raises(ValueError, match=message):
        TariffClassifier(**settings).fit(X, y)
