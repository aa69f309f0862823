"""A tariff's price as the expression tree that SQL, PMML and the workbook's calculator print."""

import numpy as np

from ratesmith.data.features import Feature
from ratesmith.data.unseen import is_strict
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.display import statements
from ratesmith.terms.formula import Calibrated, Input, Rate, SumOfEffects


def price_of(tariff: Tariff) -> Rate:
    """The formula of `Tariff.predict`, which gives no price for a policy that it would refuse."""
    effects = {factor.name: factor.term.formula(factor.coefficients) for factor in tariff.factors}
    total, steps = SumOfEffects(tariff.intercept, effects), tariff.calibration
    family = tariff.family
    power = f" (power {family.power:g})" if family.name == "tweedie" else ""
    return Rate(
        total if steps is None else Calibrated(total, steps.edges, steps.values, steps.margin),
        offset=None if tariff.offset is None else Input(Feature(tariff.offset, "numeric"), True),
        link=family.link,
        lowest=0.0 if family.power > 0 else -np.inf,
        highest=1.0 if family.is_binomial else np.inf,
        inputs=_inputs(tariff),
        title=f"Tariff: {family.name}{power}, {family.link.name} link",
        records=_records(tariff),
    )


def _inputs(tariff: Tariff) -> tuple[Input, ...]:
    edges: dict[str, tuple[float, ...]] = dict.fromkeys(tariff.features, ())
    for factor in tariff.factors:
        for axis in factor.term.bands:
            edges[axis.feature.name] += axis.edges
    inputs = []
    for name, feature in tariff.features.items():
        refuses = is_strict(tariff.handle_unknown, fallback := tariff.fallbacks.get(name))
        inputs.append(Input(feature, refuses, None if refuses else fallback, edges[name]))
    return tuple(inputs)


def _records(tariff: Tariff) -> list[str]:
    """A text for each loading, for any event or black box, and for each step of the history."""
    loadings = [
        f"Loading, already in the base rate: {name}, "
        + (f"x {np.exp(amount):.15g}" if tariff.is_multiplicative else f"{amount:+.15g}")
        + (" on the logit scale" if tariff.family.link.name == "logit" else "")
        for name, amount in tariff.loadings.items()
    ]
    return (
        loadings
        + [f"The tariff {text}" for text in statements(tariff)]
        + [f"History {step}: {text}" for step, text in enumerate(tariff.history, 1)]
    )
