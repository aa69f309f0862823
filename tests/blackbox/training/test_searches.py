"""A search over a model without metadata routing gets the weights, or says where they stop."""

import catboost
import numpy as np
import pandas as pd
import pytest
from blackbox.black_box_cases import black_box_of
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import AdaBoostRegressor, VotingRegressor
from sklearn.linear_model import RANSACRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from ratesmith.exceptions import RatesmithWarning

X = pd.DataFrame({"noise": np.random.default_rng(0).random(400)})
# The mean is 2.8 with the weights, and 2 without.
Y, WEIGHT = np.resize([1.0, 3.0], 400), np.resize([1.0, 9.0], 400)


class Mean(RegressorMixin, BaseEstimator):
    def fit(self, X, y, **options):
        self.mean_ = np.average(y, weights=options.get("sample_weight"))
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


class MeanWithPlainScore(Mean):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y, sample_weight=sample_weight)

    def score(self, X, y):
        return 0.0


MODELS = [
    Mean(),
    MeanWithPlainScore(),
    AdaBoostRegressor(Ridge(), n_estimators=1),
    RANSACRegressor(max_trials=1, residual_threshold=9),
    catboost.CatBoostRegressor(iterations=1, verbose=0, thread_count=1),
]


def scaled(model):
    return Pipeline([("scale", StandardScaler()), ("model", model)])


def search(model, /, **grid):
    return GridSearchCV(model, grid, cv=2, scoring="neg_mean_squared_error", error_score="raise")


def mean_of(model):
    return black_box_of(model, X, Y, WEIGHT).predict(X).mean()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_weights_reach_the_model(model, routing):
    with config_context(enable_metadata_routing=routing):
        assert mean_of(search(model)) == pytest.approx(2.8, abs=0.1)
        with pytest.warns(RatesmithWarning, match="fitted with them but scored without"):
            assert mean_of(search(scaled(Ridge()), model=[model])) == pytest.approx(2.8, abs=0.1)


@pytest.mark.filterwarnings("ignore:the black box predicts")
@pytest.mark.parametrize(
    "model",
    [
        search(scaled(Ridge()), model=[KNeighborsRegressor(50), Ridge()]),
        VotingRegressor([("a", Mean()), ("b", scaled(Ridge()))]),
    ],
)
def test_weights_that_cannot_arrive_are_pointed_out(model):
    with pytest.warns(RatesmithWarning, match="the black box is fitted without"):
        assert mean_of(model) == pytest.approx(2, abs=0.1)
