"""Every public estimator, for the suites that all of them must pass."""

import inspect

import lightgbm
import pytest
import sklearn

import ratesmith

TRANSFORMERS = [
    name for name in ratesmith.__all__ if name.endswith(("Partitioner", "Binner", "Encoder"))
]
REGRESSORS = [
    name for name in ratesmith.__all__ if name.endswith(("Regressor", "Surrogate", "Ensemble"))
]


def accepts(name, parameter):
    return parameter in inspect.signature(getattr(ratesmith, name)).parameters


def make(name, **settings):
    return getattr(ratesmith, name)(**settings)


def small_booster(**settings):
    defaults = {"n_estimators": 25, "num_leaves": 4, "learning_rate": 0.2, "n_jobs": 1}
    return lightgbm.LGBMRegressor(objective="poisson", verbose=-1, **(defaults | settings))


def quick(name, **settings):
    """With a small black box, where the method takes one."""
    if accepts(name, "estimator"):
        settings.setdefault("estimator", small_booster())
    return make(name, **settings)


def short_search(name):
    """Few folds and penalties, for a test that does not judge the fit."""
    settings = {"cv": 2, "n_alphas": 4, "n_lambdas": 3}
    return {key: value for key, value in settings.items() if accepts(name, key)}


def slow_unless(kept, values):
    """The values as a test's cases, of which the default run takes only those in `kept`."""
    return [
        value if value in kept else pytest.param(value, marks=pytest.mark.slow) for value in values
    ]


def skip_unless_searches_weigh_scores(routing):
    if not routing and sklearn.__version__.startswith("1.6."):
        pytest.skip("without routing, a search gives its scorer no weights before scikit-learn 1.7")
