"""Tariffs in force, with every kind of factor."""

import math
from functools import cache

import numpy as np
import pandas as pd
from guarantees.books import AGE, AGES, ZONES

from ratesmith import GLMRegressor, TariffRegressor


@cache
def curve_and_rule():
    """Neither can be typed, so they come from the copy of a black box that has both."""

    def quote(X):
        is_dear = (X[AGE] <= 33) & (X["zone"] == "east")
        return np.exp(np.interp(X[AGE], [18, 38, 78], [0.4, 0, -0.15]) + 0.25 * is_dear)

    X = pd.MultiIndex.from_product([AGES, ZONES], names=[AGE, "zone"]).to_frame(index=False)
    copy = TariffRegressor(quote, fit_to="black_box", curves=[AGE], max_table_rows=6).fit(X).tariff_
    return copy[AGE], next(factor for factor in copy.factors if factor.term.is_rule)


def typed(link, relativities):
    """Without a log link, a tariff takes coefficients."""
    return {key: value if link == "log" else math.log(value) for key, value in relativities.items()}


def draw_prior(dice, book):
    """A GLM's slopes and levels, with typed bands, groups and a grid, a curve and a rule."""
    age_form = dice.pick(["bands", "bands", "slope", "curve", None])
    fitted = dice.some([name for name in ("power", "cover", "garaged", "sex") if name in book.X])
    columns = [AGE, *fitted, *filter(None, [book.offset])]
    glm = GLMRegressor(family=book.family, link=book.link, offset=book.offset)
    prior = glm.fit(book.X[columns], book.true_rates(), book.weights).tariff_
    if age_form != "slope":
        prior = prior.drop_factor(AGE)
    if age_form == "curve":
        prior = prior.add_factor(curve_and_rule()[0])
    if age_form == "bands":
        bands = {"18-25": 1.3, "26-45": 1, "46-65": 0.9, "66+": 1.1}
        bands |= dict.fromkeys(dice.some([None]), 1.15)
        prior = prior.add_factor(AGE, typed(book.link, bands))
    if dice.chance(0.75):
        groups = {"north": 1, ("east", "far west"): 1.2, "it's south": 0.9}
        extras = {"isle": 1.1, "abroad": 1.4, "other": 1.25, None: 1.05}
        groups |= dice.some(extras.items())
        prior = prior.add_factor("zone", typed(book.link, groups))
    if dice.chance(0.3):
        prior = prior.add_factor(curve_and_rule()[1])
    if "garaged" in book.X and dice.chance(0.5):
        grid = {("18-40", False): 1, ("18-40", True): 1.15, ("41+", False): 1, ("41+", True): 1}
        prior = prior.add_factor((AGE, "garaged"), typed(book.link, grid))
    if "postcode" in book.X and dice.chance(0.5):
        zones = {tuple(f"P{k}" for k in range(9)): 1, tuple(f"P{k}" for k in range(9, 18)): 1.1}
        prior = prior.add_factor("postcode", typed(book.link, zones | {"other": 1.2}))
    total = dice.pick([0.85, 1, 1.03]) * (book.weights @ book.rates)
    return prior.rebalance(book.X, sample_weight=book.weights, total=total)
