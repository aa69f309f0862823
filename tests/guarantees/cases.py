"""An estimator, its arguments and a portfolio, all drawn from one seed."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from estimators import REGRESSORS, accepts, make, short_search
from guarantees.books import AGE, POSTCODES, YEARS, Book, Dice, draw_book
from guarantees.priors import draw_prior, typed

OWN_METHOD = ("TariffRegressor", "TariffClassifier")
DIRECTIONS = {"increasing": 1, "decreasing": -1}


@contextmanager
def recorded_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


@dataclass(frozen=True)
class Case:
    seed: int
    name: str
    arguments: dict
    book: Book
    has_exposure_column: bool
    has_claims: bool = True

    def get(self, argument, default=()):
        return self.arguments.get(argument, default)

    def changed(self, **arguments):
        return replace(self, arguments=self.arguments | arguments)

    @property
    def is_own_method(self):
        return self.name in OWN_METHOD

    @cached_property
    def policies(self):
        return self.book.new_policies(120)

    def portfolio(self):
        """`X`, `y` and the weights, and the exposure argument that goes with them."""
        X, rates, weights = self.book.X, self.book.rates, self.book.weights
        if self.has_exposure_column:
            return (X.assign(years=weights), rates * weights, None), {"exposure": "years"}
        return (X, rates, weights), {}

    def fit(self):
        (X, y, weights), settings = self.portfolio()
        if self.name == "TariffClassifier":
            y = np.where(y > 0, "went", "stayed")
        else:
            settings |= {"family": self.book.family, "link": self.book.link}
        model = make(self.name, offset=self.book.offset, **settings, **self.arguments)
        return model.fit(X, y if self.has_claims else None, weights)

    def __str__(self):
        shown = {key: value for key, value in self.arguments.items() if key != "estimator"}
        if "prior" in shown:
            shown["prior"] = {f.name: f.term.labels() for f in shown["prior"].factors}
        if "locations" in shown:
            shown["locations"] = list(shown["locations"])
        given = f"exposure column: {self.has_exposure_column}, y: {self.has_claims}"
        return f"seed {self.seed}: {self.name}({shown})\n  on {self.book}, {given}"


def draw_case(seed):
    book, dice = draw_book(seed), Dice(seed, 1)
    by_column = book.family != "binomial" and dice.chance(0.5)
    if dice.chance(0.15):
        name = dice.pick(sorted(set(REGRESSORS) - set(OWN_METHOD)))
        return Case(seed, name, draw_shared_arguments(dice, book, name), book, by_column)
    name = OWN_METHOD[book.family == "binomial" and dice.chance(0.7)]
    arguments = {"estimator": book.black_box, "fit_to": dice.pick(["claims"] * 2 + ["black_box"])}
    arguments |= draw_roles(dice, book)
    rated = [
        name
        for name in book.features
        if name not in ("constant", *arguments.get("excluded_features", ()))
        and name not in arguments.get("controls", ())
    ]
    arguments |= draw_shapes(dice, book, rated)
    arguments |= draw_limits(dice, book, rated)
    arguments |= draw_review(Dice(seed, 2), book)
    needs_claims = arguments["fit_to"] == "claims" or "large_loss" in arguments
    arguments = {key: value for key, value in arguments.items() if value not in ({}, [])}
    return Case(seed, name, arguments, book, by_column, needs_claims or dice.chance(0.5))


def draw_shared_arguments(dice, book, name):
    arguments = short_search(name)
    if name not in ("RuleEnsemble", "IBLMRegressor"):  # these train trees of their own
        arguments["estimator"] = book.black_box
    options = {
        "monotone": {AGE: dice.pick(DIRECTIONS)},
        "min_exposure": 0.05 * book.weights.sum(),
        "barred_pairs": [(AGE, "zone")],
        "calibrate": True,
    }
    arguments |= dice.some(options.items())
    return {key: value for key, value in arguments.items() if accepts(name, key)}


def draw_roles(dice, book):
    """The features that are not rated in the usual way."""
    values = {"year": ["average", *YEARS], "sex": ["average", "f"]}
    controls = {name: dice.pick(values[name]) for name in values if name in book.X}
    if len(controls) == 2:  # the manual names no rows on which two fixed controls balance
        controls[dice.pick(controls)] = "average"
    if not controls and dice.chance(0.08):  # one with a rare level, which may have no claims
        controls["zone"] = dice.pick(["average", "north"])
    free = [name for name in book.features if name not in (*controls, "postcode")]
    return {
        "controls": controls,
        "excluded_features": dice.several(free, dice.chance(0.15)),
        "locations": {"postcode": POSTCODES} if "postcode" in book.X else {},
    }


def draw_shapes(dice, book, rated):
    """What is asked of single features. No two of these arguments contradict each other."""
    numbers = [name for name in (AGE, "power") if name in rated]
    ordered = [name for name in (AGE, "power", "cover") if name in rated]
    monotone = {name: dice.pick(DIRECTIONS) for name in dice.some(ordered, 0.3)}
    bases = {name: dice.pick(book.values(name)[:4]) for name in dice.some(rated, 0.15)}
    edges, groups, locked = {}, {}, {}
    if AGE in rated and dice.chance(0.3):
        edges[AGE] = dice.pick([[30, 45, 60], [23, 50], [20, 35, 55, 75]])
        if dice.chance(0.35):
            relativity = 0.8 if monotone.get(AGE) == "increasing" else 1.3
            locked[AGE], bases[AGE] = typed(book.link, {18: relativity}), 43
    if "zone" in rated and dice.chance(0.25):
        groups["zone"] = dice.pick([[["north", "east"]], [["it's south", "far west"]], []])
    if "zone" in rated and dice.chance(0.2):
        locked["zone"], bases["zone"] = typed(book.link, {"it's south": 0.8}), "north"
    if "cover" in rated and dice.chance(0.15):
        groups["cover"] = [["mid", "high"]]
    curves = dice.some([name for name in numbers if name not in edges], 0.25)
    return {
        "monotone": monotone,
        "edges": edges,
        "level_groups": groups,
        "base_levels": bases,
        "locked": locked,
        "curves": "auto" if dice.chance(0.1) else curves,
        "required_features": dice.several(rated, dice.chance(0.2)),
    }


def draw_limits(dice, book, rated):
    pairs = list(combinations([name for name in rated if name != "twin"], 2))
    pairs = dice.several(pairs, len(pairs))
    limits = {
        "interactions": dice.pick([0, 0, 1, 2, "auto", pairs[1:2], pairs[1:4]]),
        "barred_pairs": pairs[: dice.chance(0.25)],
    }
    if dice.chance(0.7):
        limits["max_table_rows"] = dice.pick([14, 20, 25, 30, 35])
    if dice.chance(0.15) or "max_table_rows" not in limits:
        limits["max_parameters"] = dice.pick([8, 14, 20])
    if dice.chance(0.35):
        limits["min_step"] = dice.pick([0, 0.05, 0.2])
    if dice.chance(0.3):
        limits["min_exposure"] = dice.pick([0.02, 0.05, 0.15]) * float(book.weights.sum())
    if dice.chance(0.1):
        limits["selection"] = "1se"
    return limits


def draw_review(dice, book):
    review = {}
    if book.family in ("gamma", "tweedie", "inverse_gaussian") and dice.chance(0.45):
        review["large_loss"] = dice.pick([0.95, round(3 * float(book.rates.mean()) + 1, 1)])
        review["large_loss_per"] = "row" if book.family == "tweedie" else "claim"
    if dice.chance(0.4):
        review["prior"] = draw_prior(dice, book)
        if dice.chance(0.45):
            review["max_change"] = dice.pick([0.05, 0.15, 0.4])
    return review
