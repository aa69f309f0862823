"""Pruned trees of the observed claims over the cells of a term."""

from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm import solver
from ratesmith.glm.design import Design
from ratesmith.glm.dispersion.pearson import main_effects_dispersion
from ratesmith.segmentation import pruned_tree
from ratesmith.terms import Axis, Groups, Table, Term
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import merge_thin_groups

# Whole multiples of the least weight count as repeated rows up to this multiple. Larger ones are
# more likely to be exposures in days.
_MOST_REPEATS = 30
# A feature with at most this many cells is not tested for noise. Overfitting so few costs little,
# while the test can miss an effect that shows only once other features are allowed for.
_MOST_UNGUARDED_CELLS = 10
# The tree must lower the scaled deviance by max(5, unordered levels / 4). A higher limit loses real
# effects. A lower one admits noise, which costs about one unit of deviance for each such level.
_LEAST_GAIN, _LEAST_GAIN_A_LEVEL = 5.0, 0.25


@dataclass
class ClaimTrees:
    """Groups cells by a weighted least-squares tree, pruned on the portfolio's folds.

    The response is the working response of the constant model. Without an offset that is the
    observed rate, rescaled; with one, it is what the offset leaves unexplained.
    `min_exposure` and `keep_from` are as in `merge_thin_groups`.
    """

    portfolio: Portfolio
    max_groups: int
    min_samples_leaf: int
    min_exposure: float
    keep_from: float = 0.0

    def __post_init__(self) -> None:
        portfolio = self.portfolio
        self._weight_of_a_row = _weight_of_a_row(portfolio)
        self._intercept = float(portfolio.family.link(portfolio.mean_rate))
        if portfolio.offset is not None:
            self._intercept = float(solver.fit(Design(portfolio, [])).coefficients[0])

    def finds_effect(self, axis: Axis, min_gain: float = 0.0) -> bool:
        """Whether a tree splits a feature without the black box, which has seen every fold."""
        return bool(self.groups(Table.over(axis), own_order(axis), min_gain).any())

    def groups(self, term: Term, values: Floats | None, min_gain: float = 0.0) -> Ints:
        """The group of each cell, by a tree on `values`, or with None on the cells' own rates.

        A cell whose value is NaN is a group of its own. A thin group joins the nearest one.
        `min_gain` is the least fall in the total deviance of the test rows, to second order.
        """
        portfolio, folds = self.portfolio, self.portfolio.folds
        model = portfolio.family, self._intercept, self._weight_of_a_row
        sums = portfolio.parts.total(_working_sums, term, *model, folds.n_strata)
        placed = np.ones(term.n_cells, dtype=bool) if values is None else ~np.isnan(values)
        leaves = pruned_tree(
            None if values is None else values[placed],
            sums[:, :, placed],
            folds.train,
            folds.test,
            max_leaves=self.max_groups - (not placed.all()),
            min_rows=self.min_samples_leaf,
            min_gain=min_gain,
        )
        groups = np.full(term.n_cells, leaves.max() + (self.max_groups > 1))
        groups[placed] = leaves
        _, weight, total = (np.bincount(groups, row) for row in sums.sum(axis=1))
        means = np.divide(total, weight, out=np.zeros(len(weight)), where=weight > 0)
        # Leaves lie in order, so a thin one joins a neighbour there.
        by_leaf = tally(portfolio, term).grouped(groups), means, leaves.max() + 1
        limits = self.min_exposure, self.keep_from
        return merge_thin_groups(portfolio, np.arange(len(means)), *by_leaf, *limits)[groups]


def is_noise(portfolio: Portfolio, axis: Axis) -> bool:
    """Whether a feature has many cells, and the claims alone show no effect of it."""
    if len(axis) <= _MOST_UNGUARDED_CELLS:
        return False
    trees = ClaimTrees(portfolio, max_groups=30, min_samples_leaf=10, min_exposure=0.0)
    dispersion = portfolio.noise.claim_unit or main_effects_dispersion(portfolio)
    n_unordered = len(axis) - (0 if axis.feature.kind == "nominal" else axis.n_known)
    gain = max(_LEAST_GAIN, _LEAST_GAIN_A_LEVEL * n_unordered)
    return not trees.finds_effect(axis, gain * dispersion)


def has_noise_levels(portfolio: Portfolio, name: str) -> bool:
    """Whether a feature has unordered levels, and `is_noise`."""
    feature = portfolio.schema[name]
    return feature.kind == "nominal" and is_noise(portfolio, Groups.singletons(feature))


def own_order(axis: Axis) -> Floats | None:
    """The bins' own order, with missing last; None for levels that have no order."""
    return None if axis.feature.kind == "nominal" else np.arange(len(axis), dtype=float)


def _weight_of_a_row(portfolio: Portfolio) -> float | None:
    """The least weight, if all are small multiples of it and so may count repeated rows."""
    weight = portfolio.noise.rows.weight
    repeats = weight / weight.min()
    are_counts = repeats.max() < _MOST_REPEATS + 0.5 and np.allclose(repeats, repeats.round())
    return float(weight.min()) if are_counts else None


def _working_sums(
    rows: Rows, term: Term, family: Family, intercept: float, unit: float | None, n_strata: int
) -> Floats:
    """Rows, working weight and weighted working response: 3 x strata x cells."""
    rate = family.link.inverse(intercept + (np.zeros(1) if rows.offset is None else rows.offset))
    slope = family.link.slope(rate)
    pull = rows.weight * (slope / family.variance(rate))
    summed = (
        None if unit is None else rows.weight / unit,
        pull * slope,
        pull * (rows.y - rate + slope),
    )
    keys = rows.stratum.astype(np.intp) * term.n_cells + term.lanes(rows.columns)[0].cells
    sums = [np.bincount(keys, values, n_strata * term.n_cells) for values in summed]
    return np.array(sums, dtype=float).reshape(3, n_strata, term.n_cells)
