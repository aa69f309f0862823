"""A table that the tariff may use, and the choice of the one coefficient that it must."""

from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Component
from ratesmith.models.tariff.pilot import Residuals
from ratesmith.terms import Table
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import is_thin


@dataclass(frozen=True)
class Candidate:
    """A table's coefficients and training sums, and limits that locked cells put on the others."""

    table: Table
    component: Component
    sums: Tally
    lowest: Floats | float = -np.inf
    highest: Floats | float = np.inf

    def forced(self, portfolio: Portfolio, residuals: Residuals) -> "Candidate":
        """With no penalty on its most promising coefficient, so that the table is always used."""
        part, reach = self.component, abs(self.component.basis).T
        score = part.basis.T @ residuals.score.ravel()
        inside, total = reach @ residuals.information.ravel(), residuals.information.sum()
        promise = score**2 / (inside * (total - inside) + 1e-12 * total**2)
        has_claims = ~is_thin(
            portfolio, Tally(reach @ self.sums.exposure, reach @ self.sums.actual)
        )
        promise *= has_claims & (part.signs * score >= 0)
        weights = np.broadcast_to(part.weights, len(part)).copy()
        if promise.any() and weights.all():
            weights[promise.argmax()] = 0
        return replace(self, component=replace(part, weights=weights))
