"""What it gains to add a surcharge, drop one, or do both, with all other values refitted.

The table's parameters have the covariance C at a dispersion of one. A candidate's column has the
regression coefficients a on the table's columns, and what is left of it has the information V and
the score s. Adding it gains s² / V. Dropping parameter i, whose value is b, loses b² / C[i, i], and
raises the candidate's score by a[i] b / C[i, i] and its information by a[i]² / C[i, i].
"""

from typing import NamedTuple

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.models.tariff.compression.relativities import Solved
from ratesmith.models.tariff.scoring import Sums


class Exchanges(NamedTuple):
    """Row 0 drops nothing, and row i + 1 the table's surcharge i. The columns are candidates."""

    #: The information of each candidate; 0 if the table's columns span it.
    information: Floats
    #: The value that it would take.
    sizes: Floats
    #: The value that it would take if the cells' scores were higher by `excess`.
    seen: Floats
    #: For each row, the deviance that the dropped surcharge had saved.
    losses: Floats


def exchanges(solved: Solved, sums: Sums, cells: Ints, excess: Floats) -> Exchanges:
    """For the candidates in some cells of the grid. No constraint is allowed for."""
    own, covariance, crossed = solved.of_surcharges, solved.covariance, solved.crossed[:, cells]
    slopes, whole = covariance @ crossed, sums.information.diagonal()[cells]
    variances, projected = covariance.diagonal()[own, None], solved.basis @ excess

    def by_row(kept: Floats, raised: Floats) -> Floats:
        return np.vstack([kept, kept + slopes[own] * raised / variances])

    information = by_row(whole - np.sum(slopes * crossed, axis=0), slopes[own])
    information *= information > 1e-7 * whole + 1e-11 * sums.total_information
    score = by_row(sums.score_at(solved.free_values)[cells], solved.free_sizes[:, None])
    more = by_row(excess[cells] - projected @ slopes, (covariance[own] @ projected)[:, None])
    divisor = np.where(information > 0, information, np.inf)
    losses = np.append(0, solved.free_sizes**2 / variances[:, 0])
    return Exchanges(information, score / divisor, (score + more) / divisor, losses)
