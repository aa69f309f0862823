"""Made-up policies: what the black box is asked, and what the table gains by it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quotes import policies, smooth, table

from ratesmith import TariffRegressor
from ratesmith.models.tariff import tuning


def followed(black_box, X, **settings):
    model = TariffRegressor(black_box, fit_to="black_box", exposure="years", **settings)
    return model.fit(X).tariff_


def test_made_up_policies_have_the_dtypes_levels_and_ranges_of_the_real_ones():
    X, frames = policies(300).astype({"age": "int16"}), []
    before = X.copy()

    def quote(frame):
        frames.append(frame.copy())
        return table(frame)

    tariff = followed(quote, X)
    asked, real = pd.concat(frames), X.drop(columns="years")
    assert len(asked.drop_duplicates()) > 10 * len(X)
    assert asked.dtypes.equals(real.dtypes)
    assert set(asked["zone"]) == set(X["zone"])
    for name in ("age", "power"):
        assert asked[name].between(X[name].min(), X[name].max()).all()
    assert X.equals(before)
    # The table's exposures are those of the real policies alone.
    assert tariff["age"].exposure.sum() == pytest.approx(X["years"].sum())


@pytest.mark.slow
def test_they_bring_a_small_portfolios_table_closer_on_fresh_policies(monkeypatch):
    monkeypatch.setattr(tuning, "DEFAULT_BUDGET", 25)
    X, fresh, gaps = policies(150), policies(5_000, seed=1), []
    for count in (tuning.POLICIES_TO_FOLLOW, 0):
        monkeypatch.setattr(tuning, "POLICIES_TO_FOLLOW", count)
        prices = followed(smooth, X, max_table_rows=40).predict(fresh)
        gaps.append(np.var(np.log(prices / smooth(fresh))))
    assert gaps[0] < 0.7 * gaps[1]


@pytest.mark.slow
def test_a_rare_level_that_the_sample_lacks_gets_its_own_price(monkeypatch):
    monkeypatch.setattr(tuning, "TEACHER_POLICIES", 500)
    X = policies(10_000)
    X.loc[[5, 6, 7], "zone"] = ["x", "y", "z"]

    def quote(X):
        return table(X) * X["zone"].map({"x": 3, "y": 0.4, "z": 2}).fillna(1).to_numpy(float)

    assert_allclose(followed(quote, X).predict(X), quote(X), rtol=1e-6)
