"""A portfolio whose true tariff is known, for the tests of a rate review."""

import numpy as np
import pandas as pd

from ratesmith import TariffRegressor

AGE_EDGES = [25, 40, 65]
AGE = np.array([1.6, 1.15, 1.0, 1.25])
REGION = {"A": 1.0, "B": 1.0, "C": 1.2, "D": 1.2, "E": 0.85}
DIESEL = 1.12


def book(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 85, n_rows),
            "fuel": rng.choice(["petrol", "diesel"], n_rows, p=[0.6, 0.4]),
            "region": rng.choice(list(REGION), n_rows, p=[0.3, 0.2, 0.2, 0.15, 0.15]),
            "mileage": rng.gamma(4, 3_000, n_rows).round(),
            "years": rng.uniform(0.3, 1, n_rows),
        }
    )


def true_rate(X):
    age = AGE[np.searchsorted(AGE_EDGES, X["age"])]
    region = X["region"].astype(object).map(REGION).to_numpy(float)
    return 0.12 * age * region * np.where(X["fuel"] == "diesel", DIESEL, 1.0)


def claims_of(X, rate, seed=0):
    return np.random.default_rng(seed + 1_000).poisson(rate * X["years"])


def tariff_in_force():
    X = book(2_000)[["age", "fuel", "region"]]
    groups = {"fuel": [["petrol"], ["diesel"]], "region": [["A", "B"], ["C", "D"]]}
    model = TariffRegressor(
        true_rate, edges={"age": AGE_EDGES}, level_groups=groups, interactions=0
    )
    return model.fit(X, true_rate(X)).tariff_


def relativity(tariff, name, level, base):
    policy = {"age": 50, "fuel": "petrol", "region": "A", "mileage": 10_000}
    return float(
        tariff.predict(policy | {name: level})[0] / tariff.predict(policy | {name: base})[0]
    )
