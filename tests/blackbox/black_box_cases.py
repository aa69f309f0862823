"""Data, models and a plain loop over `predict` for the black-box tests."""

from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
import xgboost

from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.families import Family, Link
from ratesmith.data.portfolio import read_portfolio

LOG, IDENTITY, LOGIT = Link("log"), Link("identity"), Link("logit")


class Data(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    weight: np.ndarray

    @property
    def numbers(self):
        """The same rows, with nothing but numbers and nothing missing."""
        codes = {name: self.X[name].cat.codes for name in ("region", "cover")}
        return self._replace(X=self.X.assign(**codes).fillna(0.5))

    @property
    def classes(self):
        return self._replace(y=(self.y > 0).astype(int))


def make_data(n_rows=400, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 60, n_rows),
            "region": pd.Categorical(rng.choice([*"ZAMQ", None], n_rows), [*"ZAMQX"]),
            "bonus": rng.choice([-1.3, -0.1, 0, 0.1, 0.7, 2.2, np.nan], n_rows),
            "cover": pd.Categorical.from_codes(rng.integers(3, size=n_rows), [*"LHF"], True),
            "garage": rng.random(n_rows) < 0.4,
        }
    )
    log_rate = (
        0.9 * (X.age < 30) * X.region.isin(["Z", "M"])
        + 0.3 * X.bonus.fillna(3) * X.garage
        + 0.8 * (X.bonus == 0)
        + 0.4 * (X.cover == "H")
        - 0.6 * X.region.isna()
        - 0.01 * X.age
    )
    weight = rng.uniform(0.2, 2, n_rows)
    return Data(X, rng.poisson(np.exp(log_rate) * weight) / weight, weight)


def lgbm(kind=lightgbm.LGBMRegressor, **changes):
    settings = {"n_estimators": 15, "num_leaves": 6, "min_child_samples": 5, "cat_smooth": 1}
    settings |= {"min_data_per_group": 5, "verbose": -1, "n_jobs": 1, "random_state": 0}
    if kind is lightgbm.LGBMRegressor:
        settings["objective"] = "poisson"
    return kind(**settings | changes)


def xgb(kind=xgboost.XGBRegressor, **changes):
    settings = {"n_estimators": 10, "max_depth": 3, "enable_categorical": True, "n_jobs": 1}
    if kind is xgboost.XGBRegressor:
        settings["objective"] = "count:poisson"
    return kind(**settings | changes)


def portfolio_of(X, y=None, weight=None, family="poisson", **others):
    return read_portfolio(X, y, weight, family=Family.named(family), needs_y=False, **others)


def black_box_of(model, X, y=None, weight=None, **others):
    return prepare_black_box(model, portfolio_of(X, y, weight, **others), seed=0, n_jobs=1)


def effects_of(model, X, y=None, weight=None, **others):
    portfolio = portfolio_of(X, y, weight, **others)
    return Effects(prepare_black_box(model, portfolio, seed=0, n_jobs=1), portfolio)


def loop(predict, X, weight, points, link=IDENTITY):
    """Partial dependence by its definition. `points` is a frame of raw values."""
    stacked = X.iloc[np.tile(np.arange(len(X)), len(points))].reset_index(drop=True)
    for name in points:
        stacked[name] = points[name].repeat(len(X)).array
    curves = link(np.asarray(predict(stacked), dtype=float)).reshape(len(points), len(X))
    return np.average(curves, axis=1, weights=weight)
