"""Exposure and claims in each cell of a term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.terms.base import Term


@dataclass(frozen=True)
class Tally:
    """Sums over the training rows of each cell. `actual` is the weighted sum of the rates."""

    exposure: Floats
    actual: Floats

    @property
    def heaviest(self) -> int:
        """The cell with most exposure."""
        return heaviest(self.exposure)

    def grouped(self, groups: Ints, count: int = 0) -> "Tally":
        """The sums over groups of cells, of which there are at least `count`."""
        return Tally(*(np.bincount(groups, x, count).astype(float) for x in vars(self).values()))


def tally(portfolio: Portfolio, term: Term) -> Tally:
    """The sums over the portfolio. `Term.shares` says to which cells a row counts."""
    return Tally(*portfolio.parts.total(cell_sums, term))


def tallies(portfolio: Portfolio, terms: Sequence[Term]) -> list[Tally]:
    """Several tallies from one pass over the rows."""
    return [Tally(*sums) for sums in portfolio.parts.totals(cell_sums, [[term] for term in terms])]


def cell_sums(rows: Rows, term: Term) -> Floats:
    sums = np.zeros((2, term.n_cells))
    for cells, share in term.shares(rows.columns):
        weight = rows.weight if share is None else rows.weight * share
        sums[0] += np.bincount(cells, weight, term.n_cells)
        sums[1] += np.bincount(cells, weight * rows.y, term.n_cells)
    return sums
