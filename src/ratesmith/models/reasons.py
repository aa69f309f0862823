"""Why a feature is not in a tariff, where the fit shows it."""

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.noise import dense_codes
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Design
from ratesmith.glm.solver import Solver
from ratesmith.glm.solver.quadratic import Penalty
from ratesmith.tariff import Tariff

AGAINST = "its effect runs against the direction in {}"


def held_by_signs(design: Design, penalty: Penalty, coefficients: Floats) -> list[str]:
    """The features without an effect that would have one if their signs were free.

    A coefficient at zero would leave it where |gradient| exceeds its lasso penalty.
    """
    if not design.signs.any():
        return []
    pull = design.signs * Solver(design, start=coefficients).gradient
    is_held = pull > penalty.lasso + 1e-9 * np.abs(pull).max()
    held, used = [], set()
    for component, own in zip(design.components, design.slices, strict=True):
        names = [feature.name for feature in component.term.features]
        held += names * bool(is_held[own].any())
        used.update(names * bool(coefficients[own].any()))
    return [name for name in held if name not in used]


def why_not_selected(name: str, tariff: Tariff, portfolio: Portfolio) -> str:
    """Names any feature of the tariff that is this one under other labels or in another unit."""
    columns, schema = portfolio.noise.rows.columns, portfolio.schema

    def is_twin(other: str) -> bool:
        one, two = columns[name], columns[other]
        if schema[name].is_numeric and schema[other].is_numeric:
            one, two = dense_codes(one), dense_codes(two)
            return bool(np.ptp(one - two) == 0 or np.ptp(one + two) == 0)
        return np.array_equal(*(pd.factorize(x, use_na_sentinel=False)[0] for x in (one, two)))

    twin = next(filter(is_twin, (other for other in tariff.features if other in schema)), None)
    return "not selected" + ("" if twin is None else f"; it divides the policies as {twin!r} does")
