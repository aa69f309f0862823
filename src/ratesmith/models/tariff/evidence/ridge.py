"""A ridge fit over a grid's cells, made of blocks that can be added, tested and taken out."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff.grid import Grid, GridRows, symmetric
from ratesmith.models.tariff.scoring import Sums, inverse_of

_INTERCEPT = "intercept"


@dataclass(frozen=True)
class Block:
    """Adds `basis @ b` to some cells, at a penalty of `ridge * b @ b` on the deviance."""

    cells: Any
    basis: Floats
    ridge: float


class Ridge:
    """The normal equations of some blocks and an intercept, on top of the values `fixed`."""

    def __init__(self, sums: Sums, blocks: Mapping[Any, Block], fixed: Floats) -> None:
        self.information, self._fixed = sums.information, fixed
        self._score = sums.score_at(fixed)
        self._blocks: dict[Hashable, Block] = {}
        #: Each block's information with every cell.
        self._crossed: dict[Hashable, Floats] = {}
        self._solved: dict[Hashable, tuple[list[Block], Floats, Floats]] = {}
        for key, block in {_INTERCEPT: Block(slice(1), np.ones((1, 1)), 0.0), **blocks}.items():
            self.put(key, block)

    def put(self, key: Hashable, block: Block | None) -> None:
        """Add or replace a block, or with None take it out."""
        self._solved = {}
        if block is None:
            del self._blocks[key], self._crossed[key]
        else:
            self._blocks[key] = block
            self._crossed[key] = block.basis.T @ self.information[block.cells]

    def minimum(self, sums: Sums) -> Floats:
        """Each cell's value in the fit to any approximation that has this information."""
        return self._fixed + self.smoothed(sums.score_at(self._fixed))

    def smoothed(self, score: Floats) -> Floats:
        """The values that the blocks fit to some scores."""
        blocks, _, inverse = self._without(None)
        ends = np.cumsum([block.basis.shape[1] for block in blocks])
        values = np.zeros(len(score))
        coefficients = np.split(inverse @ _gathered(blocks, score), ends[:-1])
        for block, own in zip(blocks, coefficients, strict=True):
            values[block.cells] += block.basis @ own
        return values

    def given_others(self, cells: Any, without: Hashable = None) -> tuple[Floats, Floats]:
        """Some cells' scores under the fit without one block, and their covariance."""
        blocks, crossed, inverse = self._without(without if without in self._blocks else None)
        projection = crossed[:, cells].T @ inverse
        score = self._score[cells] - projection @ _gathered(blocks, self._score)
        covariance = self.information[cells][:, cells] - projection @ crossed[:, cells]
        return score, (covariance + covariance.T) / 2

    def variances(self, indicators: Floats) -> Floats:
        """Of the fit, at a dispersion of one, for rows that are given as cells x rows."""
        blocks, _, inverse = self._without(None)
        rows = _gathered(blocks, indicators)
        return np.sum(rows * (inverse @ rows), axis=0)

    def n_parameters(self) -> float:
        """The effective number: the trace of the hat matrix."""
        blocks, _, inverse = self._without(None)
        return float(len(inverse) - inverse.diagonal() @ _ridges(blocks))

    def _without(self, left_out: Hashable) -> tuple[list[Block], Floats, Floats]:
        if left_out not in self._solved:
            keys = [key for key in self._blocks if key != left_out]
            blocks = [self._blocks[key] for key in keys]
            crossed = np.vstack([self._crossed[key] for key in keys])
            inverse = inverse_of(_gathered(blocks, crossed.T) + np.diag(_ridges(blocks)))
            self._solved = {left_out: (blocks, crossed, inverse)}
        return self._solved[left_out]


def additive_fit(rows: GridRows, grid: Grid) -> Floats:
    """The values of the weighted least-squares fit of `y` by every cell of a grid."""
    scores, information = np.moveaxis(rows.pair_sums(grid, rows.weight * rows.y, rows.weight), 2, 0)
    return (
        inverse_of(symmetric(information) + 1e-11 * information[0, 0] * np.eye(len(grid)))
        @ scores[0]
    )


def _gathered(blocks: list[Block], by_cell: Floats) -> Floats:
    return np.concatenate([block.basis.T @ by_cell[block.cells] for block in blocks])


def _ridges(blocks: list[Block]) -> Floats:
    return np.repeat([block.ridge for block in blocks], [b.basis.shape[1] for b in blocks])
