"""A tariff's price as the expression tree that SQL, PMML and the workbook's calculator print."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ratesmith.data.features import Feature
from ratesmith.terms.formula import Calibrated, Input, Rate, SumOfEffects

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff


def price_of(tariff: Tariff) -> Rate:
    """The formula of `Tariff.predict`, which gives no price for a policy that it would refuse."""
    effects = {factor.name: factor.term.formula(factor.coefficients) for factor in tariff.factors}
    total, steps = SumOfEffects(tariff.intercept, effects), tariff.calibration
    return Rate(
        total if steps is None else Calibrated(total, steps.edges, steps.values, steps.margin),
        offset=None if tariff.offset is None else Input(Feature(tariff.offset, "numeric"), True),
        link=tariff.family.link,
        lowest=0.0 if tariff.family.power > 0 else -np.inf,
        highest=1.0 if tariff.family.is_binomial else np.inf,
        inputs=_inputs(tariff),
    )


def _inputs(tariff: Tariff) -> tuple[Input, ...]:
    edges: dict[str, tuple[float, ...]] = dict.fromkeys(tariff.features, ())
    for factor in tariff.factors:
        for axis in factor.term.bands:
            edges[axis.feature.name] += axis.edges
    is_strict = tariff.handle_unknown == "error"
    return tuple(
        Input(feature, is_strict, None if is_strict else tariff.fallbacks.get(name), edges[name])
        for name, feature in tariff.features.items()
    )
