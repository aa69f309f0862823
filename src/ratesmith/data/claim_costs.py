"""What one claim cost, as far as a row shows it."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Family


def are_totals(family: Family, share_without_cost: float) -> bool:
    """Whether `y` is a cost for each unit of exposure, as opposed to the mean cost of claims.

    Most policies have no claim, while few claims are closed without a cost.
    """
    return bool(share_without_cost > (0 if family.allows_zero else 0.5))


def claim_sizes(y: Floats, weight: Floats, is_total: bool) -> tuple[Floats, Floats]:
    """Each row's cost a claim, and its claims. A policy's total cost counts as one claim."""
    return (y * weight, np.ones(len(y))) if is_total else (y, weight)


def capped(y: Floats, weight: Floats, cap: float, is_total: bool) -> Floats:
    """`y`, with no claim above the cap."""
    return np.minimum(y, cap / weight if is_total else cap)
