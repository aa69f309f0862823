import numpy as np
import pandas as pd

from ratesmith import TariffRegressor


def test_a_dear_missing_level_does_not_flatten_the_others():
    rng, effects = np.random.default_rng(0), np.array([-0.3, 0.0, 0.25, 0.9])
    codes = rng.choice(4, 30_000, p=[0.25, 0.25, 0.4, 0.1])
    levels = np.array(["a", "b", "c", None])
    model = TariffRegressor(lambda X: np.full(len(X), 0.18))
    model.fit(pd.DataFrame({"group": levels[codes]}), rng.poisson(0.15 * np.exp(effects[codes])))
    rates = model.predict(pd.DataFrame({"group": levels}))
    np.testing.assert_allclose(rates, 0.15 * np.exp(effects), rtol=0.1)
