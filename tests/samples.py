"""Small seeded portfolios for the tests."""

import numpy as np
import pandas as pd

FAMILIES = ["poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian", "binomial"]


def policies(n_rows=1_500, seed=0, missing=False):
    """Features of each kind, and their effect on the link scale."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n_rows),
            "power": rng.lognormal(4.2, 0.3, n_rows).round(1),
            "zone": pd.Categorical(rng.choice(list("NESW"), n_rows, p=[0.4, 0.3, 0.2, 0.1])),
            "cover": pd.Categorical.from_codes(
                rng.choice(3, n_rows, p=[0.3, 0.5, 0.2]), ["low", "mid", "high"], ordered=True
            ),
        }
    )
    effect = (
        0.7 * (X["age"] <= 30)
        + 0.008 * (X["power"] - 70)
        + X["zone"].map({"N": 0.0, "E": 0.5, "S": -0.5, "W": 0.0}).astype(float)
        + 0.3 * (X["cover"].cat.codes - 1)
    ).to_numpy()
    if missing:
        X.loc[rng.random(n_rows) < 0.1, "power"] = np.nan
        X.loc[rng.random(n_rows) < 0.1, "zone"] = np.nan
    return X, effect


def outcomes(effect, family="poisson", seed=0):
    """Observed rates, and their exposure."""
    rng = np.random.default_rng(seed + 1)
    exposure = rng.uniform(0.3, 2.0, len(effect))
    rate = np.exp(effect)
    if family == "binomial":
        exposure = np.ceil(2 * exposure)
        return rng.binomial(exposure.astype(int), rate / (1 + rate)) / exposure, exposure
    if family == "tweedie":
        return rng.gamma(2 * rng.poisson(rate * exposure), 50) / exposure, exposure
    draw = {
        "poisson": lambda: rng.poisson(rate * exposure) / exposure,
        "gamma": lambda: rng.gamma(3 * exposure, 100 * rate / (3 * exposure)),
        "inverse_gaussian": lambda: rng.wald(rate, 5 * exposure),
        "gaussian": lambda: rng.normal(effect, 0.5 / np.sqrt(exposure)),
    }
    return draw[family](), exposure


def portfolio(family="poisson", n_rows=1_500, seed=0, missing=False):
    """Features, rates and exposure."""
    X, effect = policies(n_rows, seed, missing)
    return (X, *outcomes(effect, family, seed))


def dummy_matrix(X, names):
    """The columns that a GLMRegressor's `coef_names_` stand for, built by hand."""
    columns = []
    for name in names:
        feature, _, level = name.removesuffix("]").partition("[")
        if level == "(missing)":
            columns.append(X[feature].isna())
        else:
            columns.append(X[feature] == level if level else X[feature].fillna(0))
    return np.column_stack(columns).astype(float)
