"""Ridge regression on a grid's cells, in blocks of coefficients that can be added and tested."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ratesmith._typing import Floats
from ratesmith.glm.cholesky import inverse_of, symmetric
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
    #: Each block's rows of B'W.
    crossed: dict[Hashable, Floats]

    @classmethod
    def of(cls, sums: Sums, blocks: Mapping[Any, RidgeBlock], fixed: Floats) -> "Ridge":
        empty = cls(sums.information, sums.score_at(fixed), fixed, {}, {})
        return empty.with_blocks({"intercept": RidgeBlock(slice(1), np.ones((1, 1)), 0), **blocks})

    def with_blocks(self, blocks: Mapping[Any, RidgeBlock]) -> "Ridge":
        """With these blocks added, or in place of those with the same keys."""
        crossed = {key: own.basis.T @ self.information[own.cells] for key, own in blocks.items()}
        return replace(self, blocks={**self.blocks, **blocks}, crossed=self.crossed | crossed)

    def without(self, *keys: Hashable) -> "Ridge":
        kept = {key: block for key, block in self.blocks.items() if key not in keys}
        return self if len(kept) == len(self.blocks) else replace(self, blocks=kept)

    def minimum(self, sums: Sums) -> Floats:
        """The fitted values for any approximation that has this information."""
        return self.fixed + self.smoothed(sums.score_at(self.fixed))

    def smoothed(self, score: Floats) -> Floats:
        """B (B'WB + P)⁻¹ B' score."""
        ends = np.cumsum([block.basis.shape[1] for block in self.blocks.values()])
        values = np.zeros(len(score))
        coefficients = np.split(self._inverse @ self._projected(score), ends[:-1])
        for block, own in zip(self.blocks.values(), coefficients, strict=True):
            values[block.cells] += block.basis @ own
        return values

    def residual_scores(self, cells: Any) -> tuple[Floats, Floats]:
        """Some cells' scores at the fitted values, and their covariance at a dispersion of one.

        With A = WB (B'WB + P)⁻¹ B', these are the cells' parts of s - As and of W - AW.
        """
        projection = self._all_crossed[:, cells].T @ self._inverse
        score = self.score[cells] - projection @ self._projected(self.score)
        covariance = self.information[cells][:, cells] - projection @ self._all_crossed[:, cells]
        return score, (covariance + covariance.T) / 2

    def variances(self, indicators: Floats) -> Floats:
        """The fit's variance x'B (B'WB + P)⁻¹ B'x, for each column x of cells x policies."""
        projected = self._projected(indicators)
        return np.sum(projected * (self._inverse @ projected), axis=0)

    def n_parameters(self) -> float:
        """The effective number of parameters: the trace of the hat matrix."""
        return float(len(self._inverse) - self._inverse.diagonal() @ self._penalties)

    def _projected(self, by_cell: Floats) -> Floats:
        """B' times a vector or matrix."""
        return np.concatenate([own.basis.T @ by_cell[own.cells] for own in self.blocks.values()])

    @cached_property
    def _all_crossed(self) -> Floats:
        return np.vstack([self.crossed[key] for key in self.blocks])

    @cached_property
    def _penalties(self) -> Floats:
        return np.concatenate([[own.penalty] * own.basis.shape[1] for own in self.blocks.values()])

    @cached_property
    def _inverse(self) -> Floats:
        return inverse_of(self._projected(self._all_crossed.T) + np.diag(self._penalties))


def additive_fit(rows: GridRows, grid: Grid) -> Floats:
    """The values of the weighted least-squares fit of `y` by every cell of a grid.

    The cells are aliased, and the faint ridge that settles them leaves five correct digits.
    """
    scores, information = np.moveaxis(rows.pair_sums(grid, rows.weight * rows.y, rows.weight), 2, 0)
    faint_ridge = 1e-11 * information[0, 0] * np.eye(len(grid))
    return inverse_of(symmetric(information) + faint_ridge) @ scores[0]
