"""A numeric feature's fine cells as the straight pieces of a curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.models.tariff.edges import round_ends
from ratesmith.terms import Axis


class Spline(NamedTuple):
    """A linear spline: its knots, as positions in `Ramps.knots`, and its height at each."""

    knots: Ints
    heights: Floats


@dataclass(frozen=True, eq=False)
class Ramps:
    """A curve may bend only where two cells meet, so within a cell it is a straight line:

        effect(x) = mean + rise * within(x)

    `mean` is the effect at the cell's mean value, `rise` is the change from one end of the cell to
    the other, and `within` is the distance of x from the mean value, in widths of the cell.
    """

    #: The ends of the known cells, one more than the cells. The first two may be equal.
    knots: Floats
    #: Where each cell's mean value lies, from 0 at its lower end to 1 at its upper end.
    shares: Floats
    #: The knot whose relativity the user wants to be 1.
    base: int | None = None
    #: In a review, how fast the prior moves with `monotone` in each cell. A change may undo that.
    room: Floats | None = None

    @classmethod
    def of(cls, axis: Axis, distribution: Distribution, base: float | None) -> "Ramps":
        values, weight = distribution.values, distribution.weight
        first, last = round_ends(axis, distribution)
        if base is not None:  # a base beyond an end has that end's value
            first = max(base, first) if base <= values[0] else first
            last = min(base, last) if base >= values[-1] else last
        knots, cells = np.array([first, *axis.edges, last], dtype=float), axis.locate(values)
        means = np.bincount(cells, weight * values) / np.bincount(cells, weight)
        shares = (means - knots[:-1]) / np.diff(knots).clip(1e-300)
        if base is None:
            return cls(knots, shares.clip(0, 1))
        # Of two equal knots, only the second is a candidate.
        return cls(knots, shares.clip(0, 1), len(knots) - 1 - int(abs(knots - base)[::-1].argmin()))

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.knots)

    def within(self, numbers: Column, cells: Ints) -> Floats:
        """See the class. It is 0 for a missing value."""
        cells = np.minimum(cells, len(self.shares) - 1)
        place = (numbers - self.knots[cells]) / self.widths[cells].clip(1e-300)
        return np.nan_to_num(place.clip(0, 1) - self.shares[cells]) * (self.widths[cells] > 0)

    def hats(self, chosen: Ints) -> Floats:
        """Chosen x all knots: the curves that are 1 at one chosen knot and 0 at the others."""
        place = np.interp(self.knots, self.knots[chosen], np.arange(len(chosen)))
        return (1 - np.abs(place - np.arange(len(chosen))[:, None])).clip(0)

    def in_cells(self, heights: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean and rise, from the heights at all knots, which are the last axis."""
        rises = np.diff(heights)
        return heights[..., :-1] + self.shares * rises, rises

    def of_curve(self, curve: Spline) -> tuple[Floats, Floats]:
        """Each cell's mean and rise under a curve."""
        return self.in_cells(np.interp(self.knots, self.knots[curve.knots], curve.heights))
