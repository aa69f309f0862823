"""`dropped_` names a cause only where it is the real one."""

import numpy as np
import pandas as pd
import pytest

from ratesmith import AGLMRegressor, GLMRegressor, IBLMRegressor, StepwiseGLMRegressor

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(18, 60, 1_000), "fuel": RNG.choice(["d", "p"], 1_000)})
Y = RNG.poisson(np.exp(2 - X.age / 20) * np.where(X.fuel == "d", 2, 1))


@pytest.mark.parametrize("method", [GLMRegressor, AGLMRegressor, IBLMRegressor])
def test_an_effect_against_monotone_is_put_down_to_it(method):
    assert "monotone" in method(monotone={"age": "increasing"}).fit(X, Y).dropped_["age"]


def test_a_sign_is_blamed_only_where_the_penalty_alone_would_keep_the_feature():
    assert "signs" in GLMRegressor(signs={"age": 1}).fit(X, Y).dropped_["age"]
    lasso = GLMRegressor(signs={"age": 1}, alpha=1e3, l1_ratio=1)
    assert lasso.fit(X, Y).dropped_["age"] == "not selected"


def test_a_twin_is_named():
    twins = X.assign(engine=X.fuel.map({"d": "E2", "p": "E1"}), born=2020 - X.age)
    dropped = StepwiseGLMRegressor().fit(twins, Y).dropped_
    for one, other in [("fuel", "engine"), ("age", "born")]:
        assert other in dropped.get(one, "") or one in dropped.get(other, "")
