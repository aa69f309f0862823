"""Constructors that are written from annotations behave as hand-written ones do."""

import inspect
from dataclasses import KW_ONLY, is_dataclass

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone

from ratesmith import GLMRegressor
from ratesmith._constructors import stores_arguments

POLICIES, CLAIMS, MEANS = pd.DataFrame({"zone": list("AABB")}), [1, 3, 4, 6], [2, 2, 5, 5]


def test_the_annotations_become_the_arguments():
    @stores_arguments
    class Example(BaseEstimator):
        estimator: object = None
        _: KW_ONLY
        size: int = 3

    assert str(inspect.signature(Example)).startswith(
        "(estimator: object = None, *, size: int = 3)"
    )
    model = Example("box", size=5)
    assert vars(model) == clone(model).get_params() == {"estimator": "box", "size": 5}
    assert not is_dataclass(model)
    assert len({model, clone(model)}) == 2


def test_a_subclass_may_write_its_own_constructor():
    class Ridge(GLMRegressor):
        def __init__(self, strength=1e-9):
            super().__init__(alpha=strength)
            self.strength = strength

    assert_allclose(clone(Ridge()).fit(POLICIES, CLAIMS).predict(POLICIES), MEANS, rtol=1e-6)


def test_dask_passes_a_fitted_estimator_on_with_its_fit():
    dask, frames = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    model = GLMRegressor().fit(POLICIES, CLAIMS)

    def prices(policies, model):
        return pd.Series(model.predict(policies), policies.index)

    parts = frames.from_pandas(POLICIES, npartitions=2)
    assert_allclose(dask.delayed(prices)(POLICIES, model).compute(), MEANS)
    assert_allclose(parts.map_partitions(prices, model, meta=(None, float)).compute(), MEANS)
