"""Ridge regression on a grid's cells, in blocks of coefficients that can be added and tested."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import linalg

from ratesmith._typing import Floats
from ratesmith.glm.cholesky import extended_factor, reduced_factor, symmetric
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Sums


class RidgeBlock(NamedTuple):
    """Adds `basis @ b` to some cells, and `penalty * b @ b` to the deviance."""

    cells: Any
    basis: Floats
    penalty: float


@dataclass(frozen=True)
class Ridge:
    """The normal equations of an intercept and some blocks, on top of the values `fixed`.

    With B the blocks' bases side by side, P their penalties on a diagonal, W the information and s
    the score at `fixed`, the fitted values are fixed + B (B'WB + P)⁻¹ B's.
    """

    information: Floats
    score: Floats
    fixed: Floats
    blocks: dict[Hashable, RidgeBlock]
    #: L, with LL' = B'WB + P. It is updated as blocks come and go, since each test drops one.
    factor: Floats

    @classmethod
    def of(cls, sums: Sums, blocks: Mapping[Any, RidgeBlock], fixed: Floats) -> "Ridge":
        intercept, factor = (
            RidgeBlock(slice(1), np.ones((1, 1)), 0),
            sums.information[:1, :1] ** 0.5,
        )
        flat = cls(sums.information, sums.score_at(fixed), fixed, {"intercept": intercept}, factor)
        return flat.with_blocks(blocks)

    def with_blocks(self, blocks: Mapping[Any, RidgeBlock]) -> "Ridge":
        """With these blocks added, or in place of those with the same keys."""
        if not blocks:
            return self
        others = self.without(*blocks)
        every = {**others.blocks, **blocks}
        columns = _projected(every, _projected(blocks, self.information).T)
        columns[len(others.factor) :] += np.diag(_penalties(blocks))
        return replace(self, blocks=every, factor=extended_factor(others.factor, columns))

    def without(self, *keys: Hashable) -> "Ridge":
        kept = {key: block for key, block in self.blocks.items() if key not in keys}
        if len(kept) == len(self.blocks):
            return self
        is_kept = np.repeat([key in kept for key in self.blocks], self._widths)
        return replace(self, blocks=kept, factor=reduced_factor(self.factor, is_kept))

    def minimum(self, sums: Sums) -> Floats:
        """The fitted values for any approximation that has this information."""
        return self.fixed + self.smoothed(sums.score_at(self.fixed))

    def smoothed(self, score: Floats) -> Floats:
        """B (B'WB + P)⁻¹ B' score."""
        solved = self._divided(self._whitened(score), "T")
        coefficients, values = np.split(solved, np.cumsum(self._widths)[:-1]), np.zeros(len(score))
        for block, own in zip(self.blocks.values(), coefficients, strict=True):
            values[block.cells] += block.basis @ own
        return values

    def residual_scores(self, cells: Any) -> tuple[Floats, Floats]:
        """Some cells' scores at the fitted values, and their covariance at a dispersion of one.

        With A = WB (B'WB + P)⁻¹ B', these are the cells' parts of s - As and of W - AW.
        """
        both = np.vstack([self.score, self.information[cells]]).T
        whitened = self._whitened(both)
        left = both[cells] - whitened[:, 1:].T @ whitened
        return left[:, 0], (left[:, 1:] + left[:, 1:].T) / 2

    def variances(self, indicators: Floats) -> Floats:
        """The fit's variance x'B (B'WB + P)⁻¹ B'x, for each column x of cells x policies."""
        return np.sum(self._whitened(indicators) ** 2, axis=0)

    def n_parameters(self) -> float:
        """The effective number of parameters: the trace of the hat matrix."""
        inverse = linalg.lapack.dtrtri(self.factor, lower=True)[0]
        return float(len(inverse) - np.sum(inverse**2, axis=0) @ _penalties(self.blocks))

    @property
    def _widths(self) -> list[int]:
        return [block.basis.shape[1] for block in self.blocks.values()]

    def _whitened(self, by_cell: Floats) -> Floats:
        """L⁻¹ B' times a vector or matrix."""
        return self._divided(_projected(self.blocks, by_cell), "N")

    def _divided(self, right: Floats, trans: Literal["N", "T"]) -> Floats:
        """L⁻¹ times a vector or matrix, or with "T" the transpose of L⁻¹."""
        return linalg.solve_triangular(self.factor, right, trans, lower=True, check_finite=False)


def additive_fit(rows: GridRows, grid: Grid) -> Floats:
    """The values of the weighted least-squares fit of `y` by every cell of a grid.

    The cells are aliased. A faint ridge settles them, and a second step removes its bias.
    """
    upper = rows.pair_sums(grid, rows.weight * rows.y, rows.weight)
    score, information = upper[0, :, 0], symmetric(upper[:, :, 1])
    factor = extended_factor(information[:1, :1] ** 0.5, information[:, 1:]), True
    values = linalg.cho_solve(factor, score, check_finite=False)
    return values + linalg.cho_solve(factor, score - information @ values, check_finite=False)


def _projected(blocks: Mapping[Any, RidgeBlock], by_cell: Floats) -> Floats:
    """B' times a vector or matrix."""
    return np.concatenate([own.basis.T @ by_cell[own.cells] for own in blocks.values()])


def _penalties(blocks: Mapping[Any, RidgeBlock]) -> list[float]:
    """The diagonal of P."""
    return [own.penalty for own in blocks.values() for _ in own.basis.T]
