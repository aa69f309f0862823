"""Tariffs and policies that every export must price as `predict` does."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from tariffs import AGE, COVER, POWER, VALUE, ZONE, factor, full_tariff, random_policies

from ratesmith import Tariff
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.exceptions import UnseenValueWarning
from ratesmith.terms import (
    Bands,
    Groups,
    Lane,
    OneOf,
    Polyline,
    Polynomial,
    Range,
    Rule,
    Table,
    Term,
)
from ratesmith.terms.formula import Arithmetic, PowerSeries

AWKWARD_LEVELS = (
    *("NA", "(missing)", "", "=1+1", "+A1", "-2", "@home", "#N/A", "nan", "no limit", "Level"),
    *("01", "1", "007", "0", "1.5", "1E5", "1-2", "MAR1", "10%", "12345678901234567", "20000000"),
    *("a", "A", " a", "a*", "a?", "~a", "a.c", "two  spaces", "Île-de-France", "Київ", "東京"),
    *("O'Neil", '"quoted"', "a, b", "a;=1", "back\\", "two\nlines", "bell\x07", "_x0041_"),
    *("'); DROP TABLE policies; --", "${x}", "%s", "<b>bold</b>"),
)
AWKWARD_NAME = "=zone: 'é\"/*[`x`]\n--"
#: Not levels, but near enough to one for a careless lookup to find it.
NEAR_LEVELS = (
    *("*", "?", "ab", "abc", ".*", "two spaces", "A ", "001", "7", "+7.0", "7.", "70", "--7", "."),
    *("-0", "0.0", "false", "-02.00", "2", "1.50", "100000", "12345678901234568", "N7.", " "),
    *("na", "\tNa\u00a0", "ÎLE-DE-FRANCE", "I\u0302le-de-France", "КИЇВ", "o'neil", "level", None),
)


def tariff_of(*factors, fallbacks, **settings):
    return replace(Tariff(Family.named(), -2.0, factors, fallbacks, 100.0, 10.0), **settings)


def level_tariff(levels, name="zone", has_missing=True, **settings):
    """A relativity of its own for each level. The first is the base."""
    term = Table.over(Groups.singletons(Feature(name, "nominal", tuple(levels), has_missing)))
    relativities = 1 + np.arange(term.n_cells) / 37
    return tariff_of(factor(term, relativities, 0), fallbacks={name: levels[0]}, **settings)


def awkward_tariff(**settings):
    """Awkward levels in a table of their own, in groups across a pair, and in a rule."""
    plain = level_tariff(AWKWARD_LEVELS, AWKWARD_NAME, **settings)
    feature = plain.features[AWKWARD_NAME]
    groups = Groups(feature, tuple(n % 3 for n in range(len(AWKWARD_LEVELS))))
    pair = factor(Table.over(Bands(POWER, (0.1 + 0.2,)), groups), 1 + np.arange(8) / 7, 0)
    rule = factor(Rule((OneOf(feature, AWKWARD_LEVELS[1::2]),)), [1, 1.7], 0)
    fallbacks = plain.fallbacks | {"power": 1.0}
    return replace(plain, factors=(*plain.factors, pair, rule), fallbacks=fallbacks)


def awkward_policies():
    levels = [*AWKWARD_LEVELS, *NEAR_LEVELS]
    return pd.DataFrame({AWKWARD_NAME: levels, "power": np.resize([0.2, 1.0], len(levels))})


def other_terms_tariff():
    """The shapes of term that `full_tariff` lacks, with "missing" as a base level."""
    rules = [
        (Range(AGE, 25.0, 60.0), OneOf(COVER, ("low",), missing=True)),
        (Range(AGE, np.inf, np.inf, missing=True),),
        (Range(VALUE), OneOf(COVER, (), missing=True)),
        (Range(POWER, low=75.0, missing=True),),
    ]
    return tariff_of(
        factor(Polyline(AGE, (-5.0, 0.0, 30.0, 60.0)), [1.7, 1.5, 1, 0.75, 1.1], 2),
        factor(Polynomial(POWER, 3, -10.0, 100.0, 40.0, 210.0), [1.2, 0.9, 1.01]),
        factor(Table.over(Groups.singletons(COVER)), [0.7, 0.8, 0.9, 1], 3),
        factor(Table.over(Groups.singletons(ZONE), Bands(VALUE, ())), np.arange(1, 9) / 3, 2),
        factor(Table.over(Bands(POWER, (75.0,)), Bands(AGE, (25.0, 40.0))), np.arange(1, 9) / 4, 3),
        *(factor(Rule(parts), [1, 1.1 + n / 10], 0) for n, parts in enumerate(rules)),
        fallbacks={"age": 30.0, "power": 100.0, "cover": None, "zone": "10", "value": None},
    )


def recorded_tariff(family="poisson"):
    """With all that version 2 adds."""
    history = ("fitted to 100 years in Île-de-France", '=1+1; "typed" <b>in</b>', "12")
    loadings = {"large losses": float(np.log(1.08)), "=frais: été": float(np.log(1.5))}
    tariff = replace(full_tariff(calibrated=True), history=history, loadings=loadings)
    return replace(tariff, family=Family.named(family))


def followed_tariff():
    """With what version 3 adds, and without claims."""
    tariff = full_tariff(calibrated=True)
    factors = tuple(replace(one, actual=0 * one.actual) for one in tariff.factors)
    return replace(tariff, factors=factors, total_actual=0.0, followed="the function Prämie <b>")


def every_tariff():
    """By name. `random_policies` suits them all."""
    calibrated, steps = full_tariff(calibrated=True), full_tariff(calibrated=True).calibration
    return {
        "log": full_tariff(),
        "calibrated": calibrated,
        "identity": replace(full_tariff(), family=Family.named("gaussian")),
        "logit": replace(calibrated, family=Family.named("binomial")),
        "other terms": replace(other_terms_tariff(), family=Family.named("tweedie", 1.25)),
        "recorded": recorded_tariff(),
        "recorded identity": recorded_tariff("gaussian"),
        "recorded logit": recorded_tariff("binomial"),
        "constant": tariff_of(fallbacks={}),
        "calibrated constant": tariff_of(fallbacks={}, calibration=steps),
    }


def large_tariff(n_levels=5_000, n_rules=200):
    plain = level_tariff([f"P{number}" for number in range(n_levels)])
    zone, rng = plain.features["zone"], np.random.default_rng(0)
    conditions = [
        (Range(AGE, high=20 + n / 4), OneOf(zone, zone.levels[n % 50 :: max(n_levels // 5, 1)]))
        for n in range(n_rules)
    ]
    rules = [factor(Rule(parts), [1, rng.uniform(0.9, 1.1)], 0) for parts in conditions]
    return replace(plain, factors=(*plain.factors, *rules), fallbacks={"zone": "P0", "age": 40.0})


def prices_or_nan(tariff, X):
    """`predict` row by row, with NaN for a row that it refuses."""

    def price(row):
        try:
            return tariff.predict(X.iloc[[row]])[0]
        except ValueError:
            return np.nan

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenValueWarning)
        return np.array([price(row) for row in range(len(X))])


def policies_around_edges(n_rows=100):
    """`random_policies`, with the doubles next to each edge, and values that training lacked."""
    X, rng = random_policies(n_rows), np.random.default_rng(1)
    for name in ("age", "power", "value"):
        X[name] = np.nextafter(X[name], X[name] + rng.choice([-1, 0, 1], n_rows))
    for name, value in [("zone", "new"), ("zone", None), ("cover", "new"), ("power", np.nan)]:
        X.loc[rng.random(n_rows) < 0.1, name] = value
    return X


@cache
def edge_case(name, handle_unknown):
    """One of `EDGE_CASES`, the policies around its edges, and their prices."""
    tariff = replace(EDGE_CASES[name], handle_unknown=handle_unknown)
    X = policies_around_edges()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenValueWarning)
        prices = tariff.predict(X) if handle_unknown == "base" else prices_or_nan(tariff, X)
    assert np.isnan(prices).any() == (handle_unknown == "error" and bool(tariff.factors))
    return tariff, X, prices


def rules_tariff(**settings):
    """Features that only rules use, with base levels inside and outside their conditions."""
    rules = [
        (Range(POWER, 75.0, 130.0), OneOf(ZONE, ("10", "NA"))),
        (Range(POWER, high=75.0),),
        (OneOf(ZONE, ZONE.levels), OneOf(COVER, ("mid",))),
        (OneOf(COVER, ("high",), missing=True), Range(AGE, low=25.0)),
    ]
    factors = [factor(Rule(parts), [1, 1.1 + n / 10], 0) for n, parts in enumerate(rules)]
    fallbacks = {"power": 100.0, "zone": "10", "cover": None, "age": 30.0}
    return tariff_of(*factors, fallbacks=fallbacks, **settings)


EDGE_CASES = every_tariff() | {"rules": rules_tariff()}
#: Tries to end a comment, a string or an element.
AWKWARD_RECORD = "it's 5% */ </Annotation> ]]> ${x} \x07\r\n; DROP TABLE policies; -- \\"


def awkward_records_tariff():
    loadings = {"large losses": float(np.log(1.08)), AWKWARD_RECORD: 0.1}
    return level_tariff(["N", "S"], history=("fitted", AWKWARD_RECORD), loadings=loadings)


def imported_case():
    """A table as a person types one, some policies, and their prices worked out by hand."""
    rows = {
        "base": {"": 100},
        "age": {"under 25": 2, "[25, 30)": 1.5, "30+": 1, "missing": 1.1},
        "bonus": {"[-5, 0)": 0.5, "[0, 0.7)": 1, "other": 3},
        "doors": {"2, 3": 1, "5": 0.9, "other": 1.2},
        "fuel": {"Diesel": 1, "Other": 0.8, "missing": 1.3},
    }
    table = [(name, *row) for name, levels in rows.items() for row in levels.items()]
    tariff = Tariff.from_frame(pd.DataFrame(table, columns=["factor", "level", "relativity"]))
    X = pd.DataFrame(
        {
            "age": [24.999999999, 25, 29.999999999, 30, np.nan],
            "bonus": [-5, 0, 0.7, -5.000000001, -1e-9],
            "doors": pd.array([2, 5, 4, None, 3], dtype="Int64"),
            "fuel": ["Diesel", "Hydrogen", None, "Other", "Diesel"],
        }
    )
    relativities = [
        [2, 1.5, 1.5, 1, 1.1],
        [0.5, 1, 3, 3, 0.5],
        [1, 0.9, 1.2, 1.2, 1],
        [1, 0.8, 1.3, 0.8, 1],
    ]
    return tariff, X, 100 * np.prod(relativities, axis=0)


@dataclass(frozen=True)
class SaturatingSlopes(Term):
    """A kind of term that no export has heard of: a slope for each zone on a curve of the power.

    With x the power held between 20 and 200, the curve is z + z² / 4, where z = x / (x + 50) - 1.
    """

    zones = Table.over(Groups.singletons(ZONE))
    features, n_cells, has_base = (POWER, ZONE), len(ZONE.levels), False

    def held(self, power):
        return np.clip(power, 20, 200)

    def curve(self, power):
        z = self.held(power) / (self.held(power) + 50) - 1
        return z + z**2 / 4

    def lanes(self, columns):
        return [Lane(self.zones.locate(columns), self.curve(columns["power"]))]

    def labels(self):
        return self.zones.labels()

    def formula(self, coefficients):
        x = PowerSeries(POWER, None, self.held, (1.0,), 0.0, 1.0, 20.0, 200.0)
        z = Arithmetic(Arithmetic(x, "/", Arithmetic(x, "+", 50.0)), "-", 1.0)
        curve = Arithmetic(z, "+", Arithmetic(Arithmetic(z, "*", z), "/", 4.0))
        return Arithmetic(self.zones.formula(coefficients), "*", curve)


def new_term_case(**settings):
    """A tariff with `SaturatingSlopes`, some policies, and their prices."""
    slopes = factor(SaturatingSlopes(), [0.5, 1.1, 2, 3])
    tariff = tariff_of(slopes, fallbacks={"power": 75.0, "zone": "10"}, **settings)
    X = pd.DataFrame(
        {"power": [5, 20, 33, 900, np.nan, 60], "zone": ["01", "10", "NA", "Diesel", "NA", "new"]}
    )
    return tariff, X, prices_or_nan(tariff, X)
