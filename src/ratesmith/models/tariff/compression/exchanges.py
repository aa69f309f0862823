"""What it gains to add a surcharge, drop one, or do both, with all other values refitted.

The table's parameters have the covariance C at a dispersion of one. A candidate's column has the
regression coefficients a on the table's columns, and what is left of it has the information V and
the score s. Adding it gains s² / V. Dropping parameter i, whose value is b, loses b² / C[i, i], and
raises the candidate's score by a[i] b / C[i, i] and its information by a[i]² / C[i, i].
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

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
    #: Surcharges x candidates: the regression coefficients a.
    slopes: Floats


def exchanges(solved: Solved, sums: Sums, columns: sparse.csr_array, excess: Floats) -> Exchanges:
    """For candidates x cells, each of which adds 1 to some policies. No constraint is allowed for."""
    own, covariance, crossed = (
        solved.of_surcharges,
        solved.covariance,
        (columns @ solved.crossed.T).T,
    )
    slopes, whole = covariance @ crossed, columns @ sums.information[0]
    variances, projected = covariance.diagonal()[own, None], solved.basis @ excess

    def by_row(kept: Floats, raised: Floats) -> Floats:
        return np.vstack([kept, kept + slopes[own] * raised / variances])

    information = by_row(whole - np.sum(slopes * crossed, axis=0), slopes[own])
    information *= information > 1e-7 * whole + 1e-11 * sums.total_information
    score = by_row(columns @ sums.score_at(solved.free_values), solved.free_sizes[:, None])
    more = by_row(columns @ excess - projected @ slopes, (covariance[own] @ projected)[:, None])
    divisor = np.where(information > 0, information, np.inf)
    losses = np.append(0, solved.free_sizes**2 / variances[:, 0])
    return Exchanges(information, score / divisor, (score + more) / divisor, losses, slopes[own])


def further_losses(solved: Solved, found: Exchanges, rows: Ints) -> Floats:
    """Surcharges x candidates: what dropping each loses, after a candidate's exchange in its row.

    One candidate can take the place of two surcharges, such as the two halves of its policies.
    """
    own, columns = solved.of_surcharges, np.arange(len(rows))
    covariance, dropped = solved.covariance[own, own], (rows - 1).clip(0)
    shares = covariance[:, dropped] / covariance[dropped, dropped] * (rows > 0)
    slopes = found.slopes - shares * found.slopes[dropped, columns]
    sizes = solved.free_sizes[:, None] - shares * solved.free_sizes[dropped]
    sizes -= slopes * found.sizes[rows, columns]
    variances = covariance.diagonal()[:, None] - shares * covariance[:, dropped]
    variances += slopes**2 / (found.information[rows, columns] + 1e-100)
    losses = sizes**2 / variances.clip(1e-100)
    return np.where(np.arange(1, len(covariance) + 1)[:, None] == rows, np.inf, losses)
