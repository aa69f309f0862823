"""The black box helps as far as it is good, and a bad one does no harm."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor

from ratesmith import TariffRegressor, h_statistics
from ratesmith.data.families import Family
from ratesmith.models.tariff import tuning


def true_rate(X):
    rate = 0.15 * np.exp(0.6 * np.sin(X["a"] / 6) + 0.02 * X["b"] + 0.15 * (X["c"] % 4))
    return (rate * np.where((X["a"] > 25) & (X["b"] > 20), 2, 1)).to_numpy()


@cache
def data(seed=0, n_rows=8_000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(0, [40, 40, 12, 40], (n_rows, 4)), columns=list("abcd"))
    return X, rng.poisson(true_rate(X))


@cache
def fitted(kind):
    X, y = data()
    boxes = {
        "true": lambda: true_rate,
        "constant": lambda: lambda frame: np.full(len(frame), y.mean()),
        "forest": lambda: RandomForestRegressor(10, random_state=0).fit(X, y),
        "booster": lambda: LGBMRegressor(objective="poisson", num_leaves=6, n_jobs=1, verbose=-1),
    }
    return TariffRegressor(boxes[kind]()).fit(X, y)


def excess(model):
    """The expected deviance on new claims, less that of the true rates."""
    X = data(1)[0]
    return Family.named().unit_deviance(true_rate(X), model.predict(X)).mean()


def test_the_true_rate_as_black_box_gives_a_much_better_tariff():
    assert excess(fitted("true")) < 0.6 * excess(fitted("booster"))
    assert fitted("true").black_box_weights_["within"] > 0.5


@pytest.mark.parametrize("kind", ["constant", "forest"])
@pytest.mark.slow
def test_a_constant_or_memorising_black_box_has_no_say(kind):
    assert max(fitted(kind).black_box_weights_.values()) < 0.05
    assert excess(fitted(kind)) < 1.2 * excess(fitted("booster"))


def test_a_booster_of_the_same_claims_adds_only_what_our_own_fit_lacks():
    trained_here = fitted("booster")
    given = TariffRegressor(trained_here.estimator_).fit(*data())
    assert given.black_box_weights_ == {"within": 0, "beyond": 0.8}
    assert trained_here.black_box_weights_ == {"within": 0, "beyond": 0}


@pytest.mark.parametrize("kind", ["true", "booster", "forest"])
def test_the_frontier_promises_about_what_new_rows_give(kind):
    model, (X, y) = fitted(kind), data(2, 200_000)
    deviances = [Family.named().unit_deviance(y, p).mean() for p in (y.mean(), model.predict(X))]
    promised = model.frontier_["mean_deviance"].iloc[[0, -1]].to_numpy()
    assert_allclose(promised, deviances, rtol=0.03)
    assert np.diff(promised) == pytest.approx(np.diff(deviances), rel=0.15)


def test_a_function_is_called_on_the_rows_once_and_its_pairs_are_still_ranked():
    (X, y), sizes = data(), []

    def counted(frame):
        sizes.append(len(frame))
        return true_rate(frame)

    table = TariffRegressor(counted).fit(X, y).h_statistics_
    assert [size for size in sizes if size > 1_000] == [len(X)]
    assert len(sizes) <= 4
    exact = h_statistics(true_rate, X, link="log", max_rows=400).iloc[0]
    assert table.loc[0, ["feature_1", "feature_2", "candidate"]].tolist() == ["a", "b", True]
    assert table.loc[0, "strength"] == pytest.approx(exact["strength"], rel=0.2)


def test_a_rare_level_that_the_samples_miss_keeps_its_rate(monkeypatch):
    monkeypatch.setattr(tuning, "TEACHER_POLICIES", 300)
    monkeypatch.setattr(tuning, "SAMPLE_POLICIES", 1_000)
    zone = np.where(np.arange(20_000) < 3, "rare", np.tile(["a", "b"], 10_000))
    rates = pd.Series(zone).map({"rare": 40.0, "a": 1.0, "b": 2.0}).to_numpy()
    y = np.random.default_rng(0).poisson(rates)
    model = TariffRegressor(lambda frame: np.full(len(frame), 1.5)).fit({"zone": zone}, y)
    assert_allclose(model.predict({"zone": zone}), rates, rtol=0.25)
