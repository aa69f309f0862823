"""What one claim cost, as far as a row shows it."""

from typing import Any

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.families import Family

#: With "claim" the weight is a number of claims, and `y` their mean cost. With "row" the weight is
#: an exposure, and the row's total cost counts as one claim.
READINGS = ("claim", "row")


def signs_of_reading(rows: Any) -> Ints:
    """How many rows there are, how many have no cost, and how many a fractional weight."""
    return np.array([len(rows.y), np.sum(rows.y == 0), np.count_nonzero(rows.weight % 1)])


def likely_reading(family: Family, signs: Ints) -> tuple[str, bool]:
    """One of `READINGS`, and whether it is certain.

    Most policies have no claim, while few claims are closed without a cost. A number of claims is
    whole, and a family without zeros can only describe rows that have claims.
    """
    n_rows, n_without_cost, n_fractional = signs.tolist()
    if n_without_cost > n_rows / 2:
        return "row", True
    if family.allows_zero:
        return "row" if n_fractional else "claim", False
    return "claim", not n_fractional


def claim_sizes(y: Floats, weight: Floats, per: str) -> tuple[Floats, Floats]:
    """Each row's cost a claim, and its number of claims."""
    return (y * weight, np.ones(len(y))) if per == "row" else (y, weight)


def capped(y: Floats, weight: Floats, cap: float, per: str) -> Floats:
    """`y`, with no claim above the cap."""
    return np.minimum(y, cap / weight if per == "row" else cap)
