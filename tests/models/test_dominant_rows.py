"""Fleets with most of the exposure leave the other policies their effects."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.pipeline import make_pipeline

import ratesmith as rs
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio

FLEETS = {"one": [(45, "petrol", 1e6)], "few": [(45, "petrol", 3e8), (60, "diesel", 1e8)]}
PROBE = pd.DataFrame({"age": [21, 45, 45], "fuel": ["petrol", "petrol", "diesel"], "years": 1.0})


def rate_of(X):
    return np.where(X.age < 26, 2, 1) * np.where(X.fuel == "diesel", 1.4, 1)


def book(fleets, family="poisson", n=3_000):
    rng = np.random.default_rng(0)
    fuel = rng.choice(["diesel", "petrol"], n)
    X = pd.DataFrame({"age": rng.integers(18, 80, n), "fuel": fuel, "years": 1.0})
    for row, fleet in enumerate(fleets):
        X.loc[row] = fleet
    if family == "gamma":
        return X, rng.gamma(2 * X.years, rate_of(X) / 2)
    claims = rng.poisson(rate_of(X) * X.years)
    return X, claims if family == "poisson" else rng.gamma(2 * claims, 0.5)


def before_a_glm(transformer, **roles):
    return make_pipeline(transformer(encode="category", **roles), rs.GLMRegressor(**roles))


RIDGED = LGBMRegressor(num_leaves=4, reg_lambda=20, verbose=-1, n_jobs=1)
METHODS = {
    "maidrr": rs.MaidrrSurrogate,
    "own booster": partial(rs.MaidrrSurrogate, RIDGED),
    "guided": rs.GuidedGLMRegressor,
    "rules": rs.RuleEnsemble,
    "stepwise": rs.StepwiseGLMRegressor,
    "aglm": rs.AGLMRegressor,
    "iblm": rs.IBLMRegressor,
    "partitioner": partial(before_a_glm, rs.PDPartitioner),
    "binner": partial(before_a_glm, rs.AutoCalibratedBinner),
}
SLOW = [pytest.param(family, marks=pytest.mark.slow) for family in ("gamma", "tweedie")]


@pytest.mark.parametrize("family", ["poisson", *SLOW])
@pytest.mark.parametrize("fleets", [pytest.param("one", marks=pytest.mark.slow), "few"])
@pytest.mark.parametrize("method", METHODS)
def test_the_other_policies_keep_their_effects(method, fleets, family):
    model = METHODS[method](exposure="years", family=family).fit(*book(FLEETS[fleets], family))
    np.testing.assert_allclose(model.predict(PROBE), rate_of(PROBE), rtol=0.2)


@pytest.mark.parametrize("method", ["rules", "aglm"])
def test_they_do_so_with_groups_too(method):
    X, y = book(FLEETS["one"])
    model = METHODS[method](exposure="years").fit(X, y, groups=X.index // 2)
    np.testing.assert_allclose(model.predict(PROBE), rate_of(PROBE), rtol=0.2)


def test_a_lasso_path_reaches_the_other_policies_effects():
    X, y = book(FLEETS["few"])
    X["age"] = np.where(X.age < 26, "young", "old")
    prices = rs.GLMRegressor(alpha="cv", exposure="years").fit(X, y).tariff_.predict(X)
    np.testing.assert_allclose(prices, rate_of(book(FLEETS["few"])[0]), rtol=0.1)


@pytest.mark.parametrize("n_rows", [5, 100, 5_000])
def test_skewed_weights_are_left_alone(n_rows):
    weight = np.random.default_rng(0).lognormal(0, 1.5, n_rows)
    X = pd.DataFrame({"x": np.arange(n_rows)})
    portfolio = read_portfolio(X, np.ones(n_rows), weight, family=Family.named("poisson"))
    assert tempered(portfolio) is portfolio
