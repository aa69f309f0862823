"""One part's rows as cells, and the sums that the solver asks of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.distinct import few_distinct_rows
from ratesmith.data.families import Family
from ratesmith.data.parts import bytes_in
from ratesmith.data.portfolio import Rows
from ratesmith.glm.kernels import LINK_CODES, add_gradient, add_half_gram
from ratesmith.glm.packing import Packing, pack
from ratesmith.terms import Term

_NONE = np.empty(0)
# Once this share of the rows differ, merging the rest saves less than it costs.
_MOSTLY_DISTINCT = 0.8


@dataclass(frozen=True)
class Block:
    """Rows sorted by stratum, with those that no coefficient can tell apart merged.

    Cell 0 is the intercept's. Each term's cells follow, in order.
    """

    family: Family
    codes: Ints
    packing: Packing
    values: Floats
    y: Floats
    weight: Floats
    offset: Floats
    bounds: Ints
    #: What turns each stratum's loss into half the deviance of the rows before merging.
    excess: Floats

    @classmethod
    def of(
        cls, rows: Rows, terms: Sequence[Term], family: Family, n_strata: int, rate: float
    ) -> "Block":
        """Code rows for the terms. `rate` is any possible rate."""
        cells, packing, values = _lanes(rows, terms)
        offsets = [] if rows.offset is None else [rows.offset]
        columns = [rows.stratum, *cells, *values, *offsets]
        distinct = few_distinct_rows(columns, len(rows), _MOSTLY_DISTINCT * len(rows))
        order: Ints
        if distinct is None or not len(rows):
            order = np.argsort(rows.stratum.astype(np.min_scalar_type(n_strata)), kind="stable")
            y, weight = rows.y[order], rows.weight[order]
        else:
            example, merged = distinct
            by_stratum = np.argsort(rows.stratum[example], kind="stable")
            order = example[by_stratum]
            weight = np.bincount(merged, rows.weight).astype(float)[by_stratum]
            y = np.bincount(merged, rows.weight * rows.y)[by_stratum] / weight
        block = cls(
            family,
            _as_matrix(cells, order, np.uint16),
            packing,
            _as_matrix(values, order, np.float64),
            y,
            weight,
            _NONE,
            np.searchsorted(rows.stratum[order], np.arange(n_strata + 1)),
            np.zeros(n_strata),
        )
        table = np.zeros(1 + sum(term.n_cells for term in terms))
        table[0] = family.link(rate)
        halves = rows.weight * family.unit_deviance(rows.y, rate) / 2
        at_rate = block._pass(table, np.ones(n_strata))[0]
        excess = np.bincount(rows.stratum, halves, n_strata) - at_rate
        return replace(block, offset=offsets[0][order] if offsets else _NONE, excess=excess)

    def __sizeof__(self) -> int:
        return bytes_in(*vars(self).values())

    def shape(self) -> Floats:
        """Sums over rows of 1, of the lanes and of the packed lanes, then 1 for this block."""
        return np.array([len(self.y), len(self.y) * sum(self.packing.counts), self.codes.size, 1.0])

    def loss_and_gradient(self, table: Floats, shares: Floats) -> Floats:
        """The loss, the constant that makes it half the deviance, then the slope of each cell."""
        losses, gradient = self._pass(table, shares)
        return np.concatenate([[losses.sum(), self.excess @ shares], gradient])

    def half_gram(
        self, table: Floats, shares: Floats, expected: bool, without: float | None
    ) -> Floats:
        """A matrix that, with its transpose, sums to the Hessian over cells."""
        curvature = np.zeros(len(self.y))
        self._pass(table, shares, curvature, expected)
        half = np.zeros((len(table), len(table)))
        if without is not None:
            curvature[np.abs(self.y - without) <= 1e-14 * without] = 0
        add_half_gram(self.packing.unpack(self.codes), self.values, curvature, half)
        return half

    def excess_prediction(self, table: Floats) -> float:
        """Total predicted less total actual, with a log link: a Poisson's intercept gradient."""
        poisson = replace(self, family=Family.named("poisson"))
        return float(poisson._pass(table, np.ones(len(self.excess)))[1][0])

    def _pass(
        self, table: Floats, shares: Floats, curvature: Floats = _NONE, expected: bool = False
    ) -> tuple[Floats, Floats]:
        family = self.family
        losses, gradient = np.zeros(len(shares)), np.zeros(len(table))
        kind = (LINK_CODES[family.link.name], family.power, family.is_binomial, expected)
        rows = (self.codes, self.values, self.y, self.weight, self.offset, self.bounds)
        add_gradient(*rows, self.packing.members, shares, table, kind, losses, gradient, curvature)
        return losses, gradient


def _lanes(rows: Rows, terms: Sequence[Term]) -> tuple[list[Column], Packing, list[Column]]:
    valued: list[Column] = []
    values: list[Column] = []
    plain: list[Column] = [np.zeros(len(rows), dtype=np.uint16)]
    ranges, start = [range(1)], 1
    for term in terms:
        for lane in term.lanes(rows.columns):
            cells = lane.cells.astype(np.uint16) + start
            if lane.values is None:
                plain.append(cells)
                ranges.append(range(start, start + term.n_cells))
            else:
                valued.append(cells)
                values.append(lane.values)
        start += term.n_cells
    return *pack(valued, plain, ranges, start), values


def _as_matrix(columns: Sequence[Column], order: Ints, dtype: type) -> Column:
    if not columns:
        return np.empty((len(order), 0), dtype=dtype)
    return np.stack(columns, axis=1, dtype=dtype).take(order, axis=0)
