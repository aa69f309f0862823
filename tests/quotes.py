"""Policies, and black boxes that are known functions of them."""

import numpy as np
import pandas as pd


def policies(count, seed=0):
    """Whole ages, continuous powers, zones, ordered covers and a flag, with their exposures."""
    rng, covers = np.random.default_rng(seed), ["low", "mid", "high"]
    columns = {
        "age": rng.integers(18, 80, count),
        "power": rng.uniform(10, 60, count),
        "zone": rng.choice(list("abcd"), count, p=[0.4, 0.3, 0.2, 0.1]),
        "cover": pd.Categorical(rng.choice(covers, count), covers, ordered=True),
        "garaged": rng.random(count) < 0.3,
        "years": rng.uniform(0.2, 1, count),
    }
    return pd.DataFrame(columns)


#: The base, three ages, two powers, three groups of zones, and a surcharge's two.
TABLE_ROWS = 11


def table(X):
    by_age = np.select([X["age"] <= 23, X["age"] <= 67], [1.8, 1.0], 1.3)
    by_zone = np.select([X["zone"] == "b", X["zone"] == "d"], [0.8, 1.5], 1.0)
    surcharge = np.where((X["age"] <= 23) & (X["zone"] == "b"), 1.4, 1.0)
    return 0.2 * by_age * np.where(X["power"] < 25.5, 0.7, 1.0) * by_zone * surcharge


def smooth(X):
    """No table is exact. It falls and then rises with age, and rises with power only in zone a."""
    age, power = (X["age"].to_numpy() - 50) / 30, (X["power"].to_numpy() - 35) / 25
    by_power = np.where(X["zone"] == "a", 0.5, -0.1) * power
    young = 0.5 * ((age < -0.7) & X["garaged"].to_numpy())
    return 0.3 * np.exp(0.6 * age**2 + by_power + young + 0.2 * (X["cover"] == "high").to_numpy())


def prices_along(tariff, X, feature, values):
    """A row for each policy, and a column for each value of the feature."""
    varied = X.loc[X.index.repeat(len(values))].assign(**{feature: np.tile(values, len(X))})
    return tariff.predict(varied).reshape(len(X), -1)


def every_size(model):
    return [model.with_max_table_rows(int(n)).tariff_ for n in model.frontier_["n_table_rows"]]
