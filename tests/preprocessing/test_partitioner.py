from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import portfolio
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from ratesmith import GLMRegressor, PDPartitioner
from ratesmith.exceptions import UnseenValueWarning

EFFECT = np.array([0.0, 0.1, 0.9, 0.3, 1.0, 1.1, 0.2, 0.25])
WEIGHT = np.array([5.0, 1, 1, 7, 2, 1, 3, 4])


def lookup(frame):
    return np.exp(EFFECT[frame["x"].astype(int)])


@pytest.mark.parametrize("penalty", [0.001, 0.05, 0.2, 0.5])
def test_bands_minimise_the_penalised_loss_over_all_cuts(penalty):
    def loss(labels):
        means = np.bincount(labels, WEIGHT * EFFECT) / np.bincount(labels, WEIGHT)
        error = np.average((EFFECT - means[labels]) ** 2, weights=WEIGHT)
        return error + penalty * np.log10(len(means))

    every = [
        np.searchsorted(cuts, np.arange(8)) for k in range(8) for cuts in combinations(range(7), k)
    ]
    model = PDPartitioner(lookup, penalty=penalty, encode="ordinal")
    found = model.fit_transform({"x": np.arange(8)}, sample_weight=WEIGHT)[:, 0]
    assert_array_equal(found, min(every, key=loss))


def test_nominal_levels_group_freely():
    model = PDPartitioner(lookup, n_groups={"x": 2}, categorical_features=["x"])
    assert model.fit({"x": np.arange(8)}).groups_ == {"x": ["0, 1, 3, 6, 7", "2, 4, 5"]}


@pytest.mark.parametrize(
    ("missing_rate", "groups"),
    [(9, ["(-inf, inf)", "(missing)"]), (2.1, ["(-inf, 25]", "(25, inf) | (missing)"])],
)
def test_missing_is_a_group_or_joins_one(missing_rate, groups):
    def black_box(frame):
        return np.where(frame["age"].isna(), missing_rate, 1 + (frame["age"] > 25))

    model = PDPartitioner(black_box, n_groups=2).fit({"age": [25, np.nan, 26]})
    assert model.groups_["age"] == groups


def test_thin_and_claim_free_groups_are_merged():
    X = {"x": ["0", "2", "4"]}
    thin = PDPartitioner(lookup, min_exposure=10).fit(X, sample_weight=[500, 400, 2])
    assert (
        thin.groups_["x"] == PDPartitioner(lookup).fit(X, [1, 1, 0]).groups_["x"] == ["0", "2, 4"]
    )


def test_the_encodings_agree_and_pairs_are_added():
    X, y, weight = portfolio(missing=True)
    X, claims = X.assign(years=weight).set_axis(np.arange(len(y))[::-1]), y * weight
    model = PDPartitioner(exposure="years", n_groups=3, interactions=[("age", "zone")])
    onehot = model.fit(X, claims).transform(X)
    labels = model.set_params(encode="category").fit_transform(X, claims)
    codes = model.set_params(encode="ordinal", keep_exposure=False).fit_transform(X, claims)
    assert list(labels) == ["age", "power", "zone", "cover", "age:zone", "years"]
    pd.testing.assert_series_equal(labels.pop("years"), X["years"])
    assert_array_equal(onehot, pd.get_dummies(labels))
    assert_array_equal(codes, labels.apply(lambda column: column.cat.codes))


def test_an_unseen_level_joins_the_heaviest_group():
    model = PDPartitioner(lookup, encode="ordinal").fit({"x": ["0", "2", "2"]})
    with pytest.warns(UnseenValueWarning):
        assert model.transform({"x": ["7", "2"]}).tolist() == [[1], [1]]


@pytest.mark.parametrize("n_jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_pipeline_is_searched_with_the_exposure_column(n_jobs):
    X, y, weight = portfolio()
    X = X.assign(years=weight)
    pipeline = make_pipeline(
        PDPartitioner(exposure="years", encode="category"), GLMRegressor(exposure="years")
    )
    grid = {"pdpartitioner__n_groups": [1, 3]}
    search = GridSearchCV(pipeline, grid, cv=2, scoring="neg_mean_poisson_deviance", n_jobs=n_jobs)
    assert search.fit(X, y * weight).best_params_ == {"pdpartitioner__n_groups": 3}
    onehot = PDPartitioner(exposure="years", n_groups=3).fit(X, y * weight).transform(X)
    oracle = PoissonRegressor(alpha=1e-9, tol=1e-10, max_iter=1_000).fit(onehot, y, weight)
    assert_allclose(search.predict(X), oracle.predict(onehot) * weight, rtol=1e-4)


def test_a_black_box_that_must_be_fitted_needs_y():
    with pytest.raises(ValueError, match="requires y"):
        PDPartitioner().fit({"x": [1, 2]})
