"""The differences that `docs/arguments.md` lists."""

import numpy as np
import pandas as pd
import pytest
from estimators import REGRESSORS, TRANSFORMERS, accepts, make, quick, small_booster

rng = np.random.default_rng(0)
X = pd.DataFrame({"a": rng.integers(4, size=1_500), "b": rng.integers(4, size=1_500)})
Y = rng.poisson(np.exp(1.5 * ((X["a"] > 1) & (X["b"] > 1))))


def taking(parameter):
    return [name for name in sorted({*REGRESSORS, *TRANSFORMERS}) if accepts(name, parameter)]


@pytest.mark.parametrize("name", taking("interactions"))
def test_interactions_of_none_allows_pairs_only_in_iblm(name):
    model = quick(name, interactions=None).fit(X, Y)
    if name not in REGRESSORS:
        assert list(model.groups_) == ["a", "b"]
        return
    corners = np.log(model.predict(pd.DataFrame({"a": [0, 0, 3, 3], "b": [0, 3, 0, 3]})))
    assert (abs(corners @ [1, -1, -1, 1]) > 1e-6) == (name == "IBLMRegressor")


@pytest.mark.parametrize("name", taking("estimator"))
def test_estimator_of_none_trains_a_booster_except_in_the_stepwise_glm(name):
    assert (make(name).fit(X, Y).estimator_ is None) == (name == "StepwiseGLMRegressor")


@pytest.mark.parametrize("name", taking("estimator"))
def test_a_fitted_estimator_is_used_as_it_is_except_in_iblm(name):
    booster = small_booster().fit(X, Y)
    assert (make(name, estimator=booster).fit(X, Y).estimator_ is booster) != (
        name == "IBLMRegressor"
    )


@pytest.mark.parametrize("name", ["AGLMRegressor", "IBLMRegressor"])
def test_a_count_of_pairs_is_refused_where_nothing_ranks_them(name):
    with pytest.raises(ValueError, match="interactions=3 is not supported"):
        quick(name, interactions=3).fit(X, Y)


def test_edges_are_final_in_a_tariff_and_candidates_in_aglm():
    edges = {"a": [0, 1, 2]}
    final = quick("TariffRegressor", edges=edges, interactions=0).fit(X, Y)
    chosen = make("AGLMRegressor", edges=edges, selection="1se").fit(X, Y)
    assert final.tariff_["a"].term.axes[0].edges == (0, 1, 2)
    assert chosen.tariff_["a"].term.axes[0].edges == (1,)
