"""Pruned trees of the observed claims over the cells of a term."""

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm import solver
from ratesmith.glm.design import Design
from ratesmith.segmentation import pruned_tree
from ratesmith.terms import Term
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import merge_thin_groups


class ClaimTrees:
    """Groups cells by a weighted least-squares tree, pruned on the portfolio's folds.

    The response is the working response of the constant model. Without an offset that is the
    observed rate, rescaled; with one, it is what the offset leaves unexplained.
    """

    def __init__(
        self, portfolio: Portfolio, max_groups: int, min_samples_leaf: int, min_exposure: float
    ) -> None:
        self.portfolio, self.min_exposure = portfolio, min_exposure
        self._max_groups, self._min_rows = max_groups, min_samples_leaf
        self._intercept = float(portfolio.family.link(portfolio.mean_rate))
        if portfolio.offset is not None:
            self._intercept = float(solver.fit(Design(portfolio, [])).coefficients[0])

    def groups(self, term: Term, values: Floats | None) -> Ints:
        """The group of each cell, by a tree on `values`, or with None on the cells' own rates.

        A cell whose value is NaN is a group of its own. A thin group joins the nearest one.
        """
        portfolio, folds = self.portfolio, self.portfolio.folds
        model = portfolio.family, self._intercept
        sums = portfolio.parts.total(_working_sums, term, *model, folds.n_strata)
        placed = np.ones(term.n_cells, dtype=bool) if values is None else ~np.isnan(values)
        leaves = pruned_tree(
            None if values is None else values[placed],
            sums[:, :, placed],
            folds.train,
            folds.test,
            max_leaves=self._max_groups - (not placed.all()),
            min_rows=self._min_rows,
        )
        groups = np.full(term.n_cells, leaves.max() + (self._max_groups > 1))
        groups[placed] = leaves
        _, weight, total = (np.bincount(groups, row) for row in sums.sum(axis=1))
        means = np.divide(total, weight, out=np.zeros(len(weight)), where=weight > 0)
        # Leaves lie in order, so a thin one joins a neighbour there.
        by_leaf = tally(portfolio, term).grouped(groups)
        merged = merge_thin_groups(
            portfolio, np.arange(len(means)), by_leaf, means, leaves.max() + 1, self.min_exposure
        )
        return merged[groups]


def _working_sums(
    rows: Rows, term: Term, family: Family, intercept: float, n_strata: int
) -> Floats:
    """Rows, working weight and weighted working response: 3 x strata x cells."""
    rate = family.link.inverse(intercept + (np.zeros(1) if rows.offset is None else rows.offset))
    slope = family.link.slope(rate)
    pull = rows.weight * (slope / family.variance(rate))
    # A row of weight three is three rows, as it is everywhere else.
    summed = np.maximum(rows.weight, 1), pull * slope, pull * (rows.y - rate + slope)
    keys = rows.stratum.astype(np.intp) * term.n_cells + term.lanes(rows.columns)[0].cells
    sums = [np.bincount(keys, values, n_strata * term.n_cells) for values in summed]
    return np.array(sums, dtype=float).reshape(3, n_strata, term.n_cells)
