"""Terms, the coefficients that move their cells, and sums over a portfolio."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm.balance import balancing_shifts
from ratesmith.glm.blocks import Block
from ratesmith.terms import Term

#: The Hessian is dense, so this many cells or coefficients take 1.2 GB.
MAX_CELLS = 12_000


@dataclass(frozen=True)
class Component:
    """A term and its coefficients. The term's cells are `basis @ coefficients + fixed`.

    `weights` scales each coefficient's L1 penalty, and its L2 penalty too unless `ridge_weights`
    is given. `signs` holds each at or above zero (1), at or below zero (-1), or free (0). Each of
    these is a number, or one a coefficient. `prior` is a matrix `P` that adds
    `cells @ P @ cells / 2` to the loss of every fit, whatever its penalty.
    """

    term: Term
    basis: Any
    weights: Floats | float = 1.0
    signs: Floats | float = 0.0
    ridge_weights: Floats | float | None = None
    fixed: Floats | float = 0.0
    prior: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "basis", sparse.csr_array(self.basis, dtype=float))

    def __len__(self) -> int:
        return self.basis.shape[1]


class Evaluation(NamedTuple):
    """Means over weighted rows. `loss + constant` is half the deviance."""

    loss: float
    constant: float
    cell_gradient: Floats


class Design:
    """A GLM's columns, which are never built. Coefficient 0 is the intercept.

    `shares` says how often each stratum of the portfolio counts; see `Folds`.
    """

    def __init__(self, portfolio: Portfolio, components: Sequence[Component]) -> None:
        self.portfolio = portfolio
        self._set_components(components)
        terms = [component.term for component in components]
        strata, rate = portfolio.folds.n_strata, portfolio.mean_rate
        self._blocks = portfolio.parts.map(Block.of, terms, portfolio.family, strata, rate)
        self.n_rows, lanes, packs, self._n_blocks = self._blocks.total(Block.shape)
        self._n_lanes, self._n_packs = lanes / self.n_rows, packs / self.n_rows
        self.every_row = np.ones(strata)

    def with_components(self, components: Sequence[Component]) -> "Design":
        """Other coefficients for the same terms, without coding the rows again."""
        if [new.term for new in components] != [old.term for old in self.components]:
            raise ValueError("with_components needs the same terms, in the same order")
        design = copy(self)
        design._set_components(components)
        return design

    def __len__(self) -> int:
        return self.basis.shape[1]

    def table(self, coefficients: Floats) -> Floats:
        """The value of every cell."""
        return self.basis @ coefficients + self.fixed

    def effects(self, coefficients: Floats) -> list[tuple[Term, Floats]]:
        """Each term with the values of its cells."""
        table, pairs = self.table(coefficients), zip(self.components, self.cell_slices, strict=True)
        return [(component.term, table[own]) for component, own in pairs]

    def predictor(self, coefficients: Floats, rows: Rows) -> Floats:
        """The linear predictor of any coded rows, without their offset."""
        return predictor(rows, coefficients[0], self.effects(coefficients))

    def rate_function(self, coefficients: Floats) -> Callable[[Rows], Floats]:
        """A function that gives coded rows their fitted rates. It holds no rows itself."""
        return partial(_rates, self.portfolio.family, coefficients[0], self.effects(coefficients))

    def weight(self, shares: Floats) -> float:
        return float(self.portfolio.stratum_sums[1] @ shares)

    def evaluate(self, table: Floats, shares: Floats) -> Evaluation:
        sums = self._sums(table, shares)
        loss, gradient = sums[0], sums[2:]
        for own, prior in self._priors:
            pull = prior @ table[own]
            loss += pull @ table[own] / 2
            gradient[own] += pull
        return Evaluation(loss, sums[1], gradient)

    def deviance(self, coefficients: Floats, shares: Floats) -> float:
        """The weighted mean deviance."""
        loss, constant = self._sums(self.table(coefficients), shares)[:2]
        return 2 * (loss + constant) if np.isfinite(loss) else np.inf

    def half_gram(
        self, table: Floats, shares: Floats, *, expected: bool = False, without: float | None = None
    ) -> Floats:
        """A matrix that, with its transpose, sums to the mean Hessian over cells.

        Rows whose outcome is `without` are left out of the sum.
        """
        shares = shares / self.weight(shares)
        half = self._blocks.total(Block.half_gram, table, shares, expected, without)
        for own, prior in self._priors:
            half[own, own] += prior / 2
        return half

    def balanced(self, coefficients: Floats) -> Floats:
        """With a log link, the intercept moved so that total predicted equals total actual."""
        portfolio, moved = self.portfolio, coefficients.copy()
        if portfolio.family.link.name == "log":
            excess = self._blocks.total(Block.excess_prediction, self.table(coefficients))
            total = portfolio.mean_rate * portfolio.total_weight
            sums = total, total + excess, total + excess
            moved[0] += balancing_shifts(portfolio.family.link, lambda _: sums)
        return moved

    def hessian(self, half_gram: Floats) -> Floats:
        """The Hessian over coefficients."""
        half = self.transposed @ np.ascontiguousarray((self.transposed @ half_gram).T)
        return half + half.T

    @property
    def hessian_cost(self) -> float:
        """About how many gradients a new Hessian costs, by counting operations."""
        n_cells = len(self.fixed)
        building = self.n_rows * self._n_lanes**2 / 2 + 3 * self._n_blocks * n_cells**2
        changing_basis = self.basis.nnz * n_cells / 2 + 4 * len(self) ** 2
        return 1 + (building + changing_basis) / (self.n_rows * (self._n_packs + 5) + 1e5)

    def starting_point(self) -> Floats:
        """Zeros, and an intercept that about balances the portfolio."""
        portfolio, start = self.portfolio, np.zeros(len(self))
        start[0] = portfolio.family.link(portfolio.mean_rate)
        if portfolio.offset is not None:
            is_log = portfolio.family.link.name == "log"
            mean = portfolio.parts.total(_offset_sum, is_log) / portfolio.total_weight
            start[0] -= np.log(mean) if is_log else mean
        return start

    def _sums(self, table: Floats, shares: Floats) -> Floats:
        return self._blocks.total(Block.loss_and_gradient, table, shares / self.weight(shares))

    def _set_components(self, components: Sequence[Component]) -> None:
        self.components = list(components)
        cells = np.cumsum([1] + [component.term.n_cells for component in components])
        columns = np.cumsum([1] + [len(component) for component in components])
        check_size([component.term for component in components], columns[-1])
        #: Where each component's cells and coefficients lie.
        self.cell_slices = [slice(*ends) for ends in pairwise(cells.tolist())]
        self.slices = [slice(*ends) for ends in pairwise(columns.tolist())]
        cell_owners = zip(self.cell_slices, components, strict=True)
        self._priors = [
            (own, component.prior) for own, component in cell_owners if component.prior is not None
        ]
        bases = [np.ones((1, 1))] + [component.basis for component in components]
        self.basis = sparse.csr_array(sparse.block_diag(bases))
        self.transposed = sparse.csr_array(self.basis.T)
        self.fixed = np.zeros(cells[-1])
        #: The cells that hold an effect itself, as opposed to a slope.
        self.table_cells = np.ones(cells[-1], dtype=bool)
        self.weights, self.ridge_weights, self.signs = np.zeros((3, columns[-1]))
        for component, own_cells, own in zip(
            components, self.cell_slices, self.slices, strict=True
        ):
            self.fixed[own_cells] = component.fixed
            self.table_cells[own_cells] = not component.term.has_slopes
            self.weights[own], self.signs[own] = component.weights, component.signs
            ridge = (
                component.weights if component.ridge_weights is None else component.ridge_weights
            )
            self.ridge_weights[own] = ridge


def predictor(rows: Rows, intercept: float, effects: Sequence[tuple[Term, Floats]]) -> Floats:
    """The intercept plus each term's effect."""
    total = np.full(len(rows), intercept)
    for term, values in effects:
        total += term.effect(rows.columns, values)
    return total


def _rates(
    family: Family, intercept: float, effects: Sequence[tuple[Term, Floats]], rows: Rows
) -> Floats:
    """The fitted rate of each row, its offset included."""
    offset = 0.0 if rows.offset is None else rows.offset
    return family.link.inverse(predictor(rows, intercept, effects) + offset)


def check_size(terms: Sequence[Term], n_coefficients: int = 0) -> None:
    """Raise if a design over these terms would not fit in memory."""
    size = max(1 + sum(term.n_cells for term in terms), n_coefficients)
    if size > MAX_CELLS:
        largest = max(terms, key=lambda term: term.n_cells)
        raise ValueError(
            f"the model needs {size:,} levels or coefficients, and the limit is {MAX_CELLS:,}; "
            f"{largest.name!r} alone has {largest.n_cells:,}: group its levels, or drop it"
        )


def _offset_sum(rows: Rows, is_log: bool) -> float:
    offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
    with np.errstate(over="ignore"):
        return float(np.sum(rows.weight * (np.exp(offset) if is_log else offset)))
