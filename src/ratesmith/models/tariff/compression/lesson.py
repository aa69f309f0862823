"""What the tables are fitted to, and the test on the claims that a surcharge must pass."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ratesmith._typing import Floats
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.scoring import Target


@dataclass(frozen=True)
class Proof:
    """The claims' own estimate of a surcharge is one step of Fisher scoring from the teacher's."""

    #: Policies whose `y` is the score under the smooth fit: of the claims, and of the teacher.
    claimed: GridRows
    taught: GridRows
    dispersion: float
    #: The false discovery rate.
    rate: float

    def excess(self, grid: Grid) -> Floats:
        """Each cell's score of the claims at the teacher: the difference of the two at the fit."""
        claimed, taught = (own.cell_sums(grid, own.y)[0] for own in (self.claimed, self.taught))
        return claimed - taught

    def margin(self, sizes: Floats, seen: Floats, information: Floats) -> Floats:
        """Wald's chi-squared of the claims' estimates `seen`, less what is needed.

        It counts as negative where their sign is not that of the teacher's `sizes`. The surcharge's
        features have passed a test that allows for the search, and its size is the teacher's. So
        this test only keeps out what the black box alone believes, at the false discovery rate.
        """
        chi2 = seen * np.abs(seen) * np.sign(sizes) * information / self.dispersion
        return chi2 - special.chdtri(1, self.rate)


@dataclass(frozen=True)
class Lesson:
    """The teacher's rates, or the black box's, on some policies."""

    #: The features that a table may use, without surcharges.
    grid: Grid
    target: Target
    flat_intercept: float
    #: The noise against which gains are judged. For a black box it is only rounding.
    dispersion: float
    #: Real policies with the portfolio's total exposure, on which `min_exposure` is judged.
    policies: GridRows
    #: Surcharges to try, and to build on, besides those that the search finds for itself.
    hints: list[Surcharge]
    proof: Proof | None = None
