"""Unpenalised fits of groups that were chosen from the data, and may be thin."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.glm import solver
from ratesmith.glm.aliasing import without_aliases
from ratesmith.glm.design import Design
from ratesmith.glm.inference import infer
from ratesmith.glm.selection.search import Search, Trial
from ratesmith.glm.solver.quadratic import Penalty

# As a share of the information in the whole portfolio.
_FAINT_RIDGE, _RESCUING_RIDGE = 1e-6, 1e-3
# On a log or logit scale, only a coefficient that is heading for infinity is this uncertain.
_RUNAWAY_ERROR = 100.0


def faint_ridge(design: Design, share: float = _FAINT_RIDGE) -> Penalty:
    """Too weak to move a price, but enough to settle aliased groups and claim-free folds."""
    family, rate = design.portfolio.family, np.array([design.portfolio.mean_rate])
    information = float((family.link.slope(rate) ** 2 / family.variance(rate))[0])
    return solver.elastic_net(design, share * information, 0.0)


def try_groups(search: Search, candidate: Design) -> Trial:
    """Cross-validate another grouping of the cells of the search's terms."""
    return search.trial(faint_ridge(candidate), candidate)


def fit_groups(design: Design) -> tuple[Design, Floats, Floats | None]:
    """The design without aliases, its coefficients, and their covariance.

    Groups that each have claims can still, together, single out rows that have none. A light
    ridge then keeps those from being priced at zero, and there is no covariance.
    """
    design = without_aliases(design)[0]
    coefficients = solver.fit(design).coefficients
    covariance = infer(design, coefficients).covariance
    is_runaway = covariance is None or covariance.diagonal().max() > _RUNAWAY_ERROR**2
    if is_runaway and design.portfolio.family.allows_zero:
        return design, solver.fit(design, faint_ridge(design, _RESCUING_RIDGE)).coefficients, None
    return design, coefficients, covariance
