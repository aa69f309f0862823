"""What it gains to add a column to a table, drop one, or do both, with all other values refitted.

The table's parameters have the covariance C at a dispersion of one. A candidate's column has the
regression coefficients a on the table's columns, and what is left of it has the information V and
the score s. Adding it gains s² / V. Setting parameter i, whose value is b, to zero loses
b² / C[i, i], and raises the candidate's score by a[i] b / C[i, i] and its information by
a[i]² / C[i, i]. The same holds for the difference of two parameters, which merges two bins.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesmith._typing import Floats, Ints
from ratesmith.models.tariff.compression.relativities import Solved
from ratesmith.models.tariff.scoring import Sums


@dataclass(frozen=True)
class Exchanges:
    """Row 0 drops nothing, and row i + 1 difference i. The columns are candidates.

    No constraint is allowed for.
    """

    #: The information of each candidate; 0 if the table's columns span it.
    information: Floats
    #: The value that it would take, and the value if the cells' scores were higher by `excess`.
    sizes: Floats
    seen: Floats
    #: Of the differences that may be dropped: their values, what `excess` would add to them, their
    #: covariance, and the regression coefficients of each candidate.
    differences: Floats
    moved: Floats
    covariance: Floats
    slopes: Floats

    @classmethod
    def of(
        cls, solved: Solved, sums: Sums, columns: sparse.csr_array, pairs: Ints, excess: Floats
    ) -> "Exchanges":
        """`columns` is candidates x cells, and each adds 1 to some policies.

        `pairs` has the two parameters of each difference, with -1 for one that is fixed at zero.
        """

        def differenced(by_parameter: Floats) -> Floats:
            padded = np.concatenate([by_parameter, np.zeros_like(by_parameter[:1])])
            return padded[pairs[:, 0]] - padded[pairs[:, 1]]

        crossed, whole = (columns @ solved.crossed.T).T, columns @ sums.information[0]
        every, projected = solved.covariance @ crossed, solved.basis @ excess
        slopes, covariance = differenced(every), differenced(differenced(solved.covariance).T)

        def by_row(kept: Floats, raised: Floats) -> Floats:
            return np.vstack([kept, kept + slopes * raised / covariance.diagonal()[:, None]])

        information = by_row(whole - np.sum(every * crossed, axis=0), slopes)
        information *= information > 1e-7 * whole + 1e-11 * sums.total_information
        differences = differenced(solved.free)
        score = by_row(columns @ sums.score_at(solved.free_values), differences[:, None])
        moved = differenced(solved.covariance @ projected)[:, None]
        more = by_row(columns @ excess - projected @ every, moved)
        divisor = np.where(information > 0, information, np.inf)
        sizes, seen = score / divisor, (score + more) / divisor
        return cls(information, sizes, seen, differences, moved, covariance, slopes)

    def beside_each_candidate(self) -> tuple[Floats, Floats, Floats]:
        """The differences' sizes, `seen` and information: as they are, then with each candidate."""
        slopes, sizes, seen, information = (
            np.insert(own, 0, 0.0, axis=-1)
            for own in (self.slopes, self.sizes[0], self.seen[0], self.information[0])
        )
        own, variances = self.differences[:, None], self.covariance.diagonal()[:, None]
        variances = variances + slopes**2 / (information + 1e-100)
        return own - slopes * sizes, own + self.moved - slopes * seen, 1 / variances

    def further_losses(self, dropped: Ints) -> Floats:
        """Differences x candidates: the loss of each, once a candidate has replaced its `dropped`.

        One candidate can take the place of two surcharges, such as the two halves of its policies.
        """
        covariance, columns = self.covariance, np.arange(len(dropped))
        shares = covariance[:, dropped] / covariance[dropped, dropped]
        slopes = self.slopes - shares * self.slopes[dropped, columns]
        sizes = self.differences[:, None] - shares * self.differences[dropped]
        sizes -= slopes * self.sizes[1 + dropped, columns]
        variances = covariance.diagonal()[:, None] - shares * covariance[:, dropped]
        variances += slopes**2 / (self.information[1 + dropped, columns] + 1e-100)
        is_gone = variances <= 1e-9 * covariance.diagonal()[:, None]
        return np.where(is_gone, np.inf, sizes**2 / np.where(is_gone, 1, variances))
