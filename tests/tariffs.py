"""A tariff with every kind of term, whose prices can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.tariff import Calibration, Factor, Tariff
from ratesmith.terms import Bands, Groups, OneOf, Polyline, Polynomial, Range, Rule, Table

AGE = Feature("age", "numeric", has_missing=True)
POWER = Feature("power", "numeric")
VALUE = Feature("value", "numeric", has_missing=True)
ZONE = Feature("zone", "nominal", ("01", "10", "Diesel", "NA"))
COVER = Feature("cover", "ordinal", ("low", "mid", "high"), has_missing=True)


def factor(term, relativities, base=None):
    count = len(relativities)
    exposure = np.where(np.arange(count) == base, 60.0, 10.0)
    free = count - (base is not None)
    return Factor(term.name, term, np.log(relativities), exposure, exposure / 10, base, free)


def banded_tariff():
    """Tables and a rule only."""
    pair = Table.over(Bands(AGE, (30.0,)), Groups(COVER, (0, 0, 1)))
    rule = Rule((Range(AGE, high=40.0, missing=True), OneOf(ZONE, ("10", "NA"))))
    factors = (
        factor(Table.over(Bands(AGE, (25.0, 60.0))), [2, 1, 1.25, 1.5], 1),
        factor(Table.over(Groups(ZONE, (0, 1, 1, 2))), [0.5, 1, 3], 1),
        factor(pair, [1, 1.1, 1.2, 1, 1, 0.9, 1, 1.3, 1], 3),
        factor(rule, [1, 0.8], 0),
    )
    fallbacks = {"age": 40.0, "zone": "Diesel", "cover": "mid"}
    return Tariff(Family.named(), float(np.log(0.1)), factors, fallbacks, 100.0, 10.0)


def full_tariff(calibrated=False):
    """Curves and an offset too."""
    banded = banded_tariff()
    curves = (
        factor(Polyline(POWER, (50.0, 100.0, 200.0), "linear"), [0.81, 1, 4], 1),
        factor(Polynomial(VALUE, 2, 20.0, 10.0, high=50.0), [1.1, 0.99, 0.7]),
    )
    steps = Calibration(np.log([0.07, 0.21]), np.log([0.05, 0.12, 0.3]), np.array([20.0, 70, 10]))
    return replace(
        banded,
        factors=banded.factors + curves,
        fallbacks=banded.fallbacks | {"power": 100.0, "value": 20.0},
        offset="shift",
        calibration=steps if calibrated else None,
    )


def random_policies(n_rows=300, seed=0):
    """Seen values only, on and around every edge."""
    rng = np.random.default_rng(seed)
    choices = {
        "age": [18, 24.999, 25, 25.001, 30, 40, 41, 60, 99, np.nan],
        "zone": list(ZONE.levels),
        "cover": [*COVER.levels, None],
        "power": [10, 50, 75, 100, 130, 200, 260],
        "value": [0, 20, 33.3, 50, 80, np.nan],
        "shift": [0, 0.3, -1.0],
    }
    return pd.DataFrame({name: rng.choice(values, n_rows) for name, values in choices.items()})
