import numpy as np
import pandas as pd
import pytest
from estimators import make, quick
from sklearn.pipeline import make_pipeline

from ratesmith.exceptions import UnseenValueWarning


@pytest.mark.parametrize("name", ["GLMRegressor", "AGLMRegressor", "TariffRegressor"])
def test_a_tariff_over_group_numbers_warns_of_raw_ones(name):
    X = pd.DataFrame({"age": np.tile(np.arange(20, 60), 20)})
    y = np.random.default_rng(0).poisson(np.where(X["age"] < 35, 2, 0.5))
    encoder = quick("PDPartitioner", encode="ordinal").set_output(transform="pandas")
    pipeline = make_pipeline(encoder, make(name)).fit(X, y)
    pipeline.predict(X)
    with pytest.warns(UnseenValueWarning, match=r"'age' reaches 59.*Tariff.from_pipeline"):
        pipeline[-1].tariff_.predict(X)


def test_a_count_may_pass_its_training_range():
    model = make("GLMRegressor").fit({"claims": [0, 1, 2]}, [1, 2, 4])
    assert model.predict({"claims": [4]}) == pytest.approx(16)
