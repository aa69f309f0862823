"""Small portfolios with awkward data, and the black box whose rates their claims follow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

AGE = "driver age"
AGES = np.arange(18, 80, 5)
ZONES = ["north", "east", "it's south", "far west", "isle"]
COVERS = ["low", "mid", "high", "top"]
YEARS = [2022, 2023, 2024]
#: No policy lies in the last four.
POSTCODES = pd.DataFrame(
    {"latitude": 50 + np.arange(24) // 4 / 10, "longitude": 4 + np.arange(24) % 4 / 7},
    index=[f"P{number}" for number in range(24)],
)
FAMILIES = [
    *[("poisson", "log"), ("gamma", "log"), ("tweedie", "log"), ("binomial", "logit")] * 3,
    *[("gaussian", "identity"), ("gaussian", "log"), ("inverse_gaussian", "log")],
    *[("poisson", "identity"), ("gamma", "identity"), ("poisson", "log")],
]
LINKS = {"log": np.log, "logit": logit, "identity": np.asarray}
INVERSES = {"log": np.exp, "logit": expit, "identity": np.asarray}


class Dice:
    """Each part of a case has its own stream, so that a change to one leaves the others alone."""

    def __init__(self, seed, stream):
        self.rng = np.random.default_rng([seed, stream])

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, values):
        values = list(values)
        return values[self.rng.integers(len(values))]

    def some(self, values, probability=0.5):
        return [value for value in values if self.chance(probability)]

    def several(self, values, count):
        values = list(values)
        return [values[k] for k in self.rng.permutation(len(values))[:count]]


@dataclass(frozen=True)
class BlackBox:
    """Steps, bends, pairs and a triple, on whichever of the columns it is given."""

    sizes: tuple
    link: str
    power_unit: float = 1

    def __call__(self, X):
        def column(name, usual):
            return X[name].astype(object).to_numpy() if name in X else np.full(len(X), usual)

        age = np.nan_to_num(column(AGE, 40).astype(float), nan=30)
        power = np.nan_to_num(column("power", 0).astype(float) / self.power_unit, nan=7) / 4 - 1
        zone, cover, garaged = column("zone", ""), column("cover", ""), column("garaged", 0) == 1
        place = POSTCODES["latitude"].reindex(column("postcode", "")).fillna(50.2).to_numpy()
        effects = [
            ((age - 48) / 30) ** 2,
            age <= 28,
            np.sin(2 * power),
            zone == "east",
            zone == "it's south",
            (cover == "mid") + 0.5 * (cover == "high") + 1.5 * (cover == "top"),
            garaged,
            (age > 50) & (power > 0),
            power * (zone == "north"),
            (age < 40) & garaged & (cover != "low"),
            (age - 48) / 30 * (zone == "east"),
            (column("year", 2023).astype(float) - 2023) / 2,
            column("sex", "") == "m",
            4 * (place - 50.2),
        ]
        score = np.array(self.sizes) @ np.array(effects, dtype=float)
        return 12 + 2 * np.tanh(score) if self.link == "identity" else INVERSES[self.link](score)


@dataclass(frozen=True)
class Book:
    """`rates` is the outcome for each unit of `weights`, however a fit is given the two."""

    X: pd.DataFrame
    rates: np.ndarray
    weights: np.ndarray
    family: str
    link: str
    black_box: BlackBox
    quirks: tuple

    @property
    def offset(self):
        return "shift" if "shift" in self.X else None

    @property
    def features(self):
        return [name for name in self.X if name != self.offset]

    def values(self, name):
        """Those that a fit sees, in order, without the missing one."""
        return self.X[name][self.weights > 0].drop_duplicates().dropna().sort_values().tolist()

    def true_rates(self):
        return INVERSES[self.link](
            LINKS[self.link](self.black_box(self.X)) + self.X.get("shift", 0)
        )

    def take(self, rows):
        X = self.X.iloc[rows]
        return replace(self, X=X, rates=self.rates[rows], weights=self.weights[rows])

    def new_policies(self, count):
        """New combinations of seen values, among which rare values are as common as any."""
        rng, seen = np.random.default_rng(0), self.X[self.weights > 0]
        columns = {name: seen[name].drop_duplicates().sort_values() for name in seen}
        return pd.DataFrame(
            {name: own.array[rng.integers(len(own), size=count)] for name, own in columns.items()}
        )

    def __str__(self):
        return f"{len(self.X)} rows of {list(self.X)}, {self.family}, {self.link}, {self.quirks}"


def draw_book(seed):
    dice = Dice(seed, 0)
    rng, count = dice.rng, dice.pick([600, 1_000, 1_500, 2_500])
    (family, link), unit = dice.pick(FAMILIES), dice.pick([1, 1, 1, 0.001, 1e6])
    quirks = ["missing", "claim-free", "no exposure", "huge claim", "twin", "constant", "offset"]
    quirks = dice.some(quirks, 0.25)
    X = draw_policies(dice, count, unit, quirks)
    weights = rng.uniform(0.2, 2, count) if dice.chance(0.7) else np.ones(count)
    if family in ("gamma", "inverse_gaussian"):  # numbers of claims
        weights = np.ceil(weights)
    sizes = rng.normal(0, 0.45, 14) * (rng.random(14) < 0.7)
    book = Book(X, None, weights, family, link, BlackBox(tuple(sizes), link, unit), tuple(quirks))
    rates = draw_outcomes(rng, family, np.asarray(book.true_rates()), weights)
    if (
        "claim-free" in quirks
        and family in ("poisson", "tweedie", "binomial")
        and link != "identity"
    ):
        rates[X["zone"] == dice.pick(["isle", "far west"])] = 0
    if "huge claim" in quirks and family in ("gamma", "tweedie") and link == "log":
        rates[np.flatnonzero(rates)[-1]] = 200 * rates.mean()
    if "no exposure" in quirks:
        weights[:20] = rates[:20] = 0
        X.loc[:4, AGE], X.loc[3:7, "zone"] = 95, "abroad"
    return replace(book, rates=rates)


def draw_policies(dice, count, power_unit, quirks):
    rng = dice.rng
    X = pd.DataFrame(
        {
            AGE: rng.choice(AGES, count),
            "zone": rng.choice(ZONES, count, p=[0.4, 0.3, 0.2, 0.09, 0.01]),
            "power": rng.integers(1, 9, count) * power_unit,
            "cover": pd.Categorical(rng.choice(COVERS, count), COVERS, ordered=True),
            "garaged": rng.random(count) < 0.3,
            "postcode": rng.choice(POSTCODES.index[:20], count),
        }
    )
    X.loc[count - 2 :, "zone"] = "isle"
    # The two controls are confounded with rating factors.
    X["year"] = np.array(YEARS)[rng.binomial(2, np.where(X["zone"] == "east", 0.75, 0.4))]
    X["sex"] = np.where(rng.random(count) < np.where(X[AGE] < 40, 0.7, 0.35), "m", "f")
    for name in dice.some([AGE, "power", "zone"], 0.6) if "missing" in quirks else ():
        X[name] = X[name].mask(X.index.isin(range(30, 30 + dice.pick([2, count // 10]))))
    others = dice.several(["power", "cover", "garaged"], dice.pick([1, 1, 2]))
    X = X[[AGE, "zone", *others, *dice.some(["year", "sex", "postcode"], 0.2)]].copy()
    if "twin" in quirks:
        X["twin"] = X[dice.pick([AGE, "zone"])]
    if "constant" in quirks:
        X["constant"] = 1.0
    if "offset" in quirks:
        X["shift"] = rng.normal(0, 0.2, count).round(1)
    return X


def draw_outcomes(rng, family, means, weights):
    if family == "binomial":
        return (rng.random(len(means)) < means).astype(float)
    if family == "poisson":
        return rng.poisson(means * weights) / weights
    if family == "tweedie":
        return rng.gamma(2 * rng.poisson(means * weights), 0.5) / weights
    if family == "gaussian":
        return means + rng.normal(0, 0.3, len(means))
    return rng.gamma(4 * weights, means / (4 * weights))
