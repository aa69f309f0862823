"""Unpenalised fits of groups that were chosen from the data, and may be thin."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.dominant_rows import ordinary_share
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.glm import solver
from ratesmith.glm.aliasing import without_aliases
from ratesmith.glm.design import Design
from ratesmith.glm.inference import Inference, infer
from ratesmith.glm.selection.search import Search, Trial
from ratesmith.glm.separation import find_runaways, fit_held
from ratesmith.glm.solver.quadratic import Penalty

# As a share of the information in the whole portfolio.
_FAINT_RIDGE = 1e-6


class GroupFit(NamedTuple):
    """`design` lacks the aliased coefficients. `held` names what would have diverged."""

    design: Design
    coefficients: Floats
    inference: Inference
    held: list[str]


def faint_ridge(design: Design, share: float = _FAINT_RIDGE) -> Penalty:
    """Too weak to move a price, but enough to settle aliased groups and claim-free folds."""
    family, rate = design.portfolio.family, np.array([design.portfolio.mean_rate])
    information = float((family.link.slope(rate) ** 2 / family.variance(rate))[0])
    return solver.elastic_net(design, share * information * ordinary_share(design.portfolio), 0.0)


def try_groups(search: Search, candidate: Design, has_claim_free: bool) -> Trial:
    """Cross-validate another grouping of the cells of the search's terms.

    A group that is claim-free is so in every fold. It is held, or they would reward its zero.
    """
    penalty = faint_ridge(candidate)
    if has_claim_free:
        hold = find_runaways(candidate, np.ones(len(candidate)), penalty).ridge
        penalty = replace(penalty, ridge=penalty.ridge + hold)
    return search.trial(penalty, candidate)


def fit_groups(design: Design, dispersion: Any = None) -> GroupFit:
    """Maximum likelihood, without aliased coefficients and with any that diverge held."""
    design = without_aliases(design)[0]
    solution, runaways = fit_held(design, solver.elastic_net(design, 0))
    if runaways.terms:
        warn(
            f"{runaways.describe()}; only the coefficients that do so are shrunk. Merge levels to "
            "give those rows claims",
            ThinDataWarning,
        )
    found = infer(design, solution.coefficients, dispersion, runaways.ridge)
    return GroupFit(design, solution.coefficients, found, runaways.names)
