"""Fisher scoring over a grid's cells, for any rule that gives the next step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.parts import Parts, row_slices
from ratesmith.glm.cholesky import symmetric
from ratesmith.glm.likelihood import Likelihood
from ratesmith.glm.solver.iteration import NewtonIteration
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.grid import Grid, GridRows


@dataclass(frozen=True)
class Sums:
    """A quadratic approximation of the deviance around the cells' `values`.

    A step d changes the deviance by about d' `information` d - 2 d' `score`. The two matrices hold
    the scores and the information of the policies in each pair of cells. They were summed at
    `values` or near them, whereas `score` is exact.
    """

    grid: Grid
    values: Floats
    score: Floats
    pair_scores: Floats
    information: Floats

    @property
    def total_information(self) -> float:
        return float(self.information[0, 0])

    @property
    def is_fresh(self) -> bool:
        """Whether the matrices were summed at `values` themselves."""
        return np.array_equal(self.score, self.pair_scores[0])

    def information_of(self, j: int) -> Floats:
        """The information of each of a feature's cells, kept above zero."""
        return self.information[0, self.grid.slices[j]] + 1e-12 * self.total_information

    def score_at(self, values: Floats) -> Floats:
        """Each cell's score at other values, by the approximation."""
        return self.score - self.information @ (values - self.values)

    def within(self, grid: Grid) -> "Sums":
        """For a grid with some of the cells. The others must have the value 0."""
        kept = grid.moved(np.arange(len(self.grid), dtype=float), self.grid).astype(int)
        both = np.ix_(kept, kept)
        matrices = self.pair_scores[both], self.information[both]
        return Sums(grid, self.values[kept], self.score[kept], *matrices)


@dataclass(frozen=True)
class Target:
    """Policies whose `y` a model is fitted to: the claims, or the teacher's rates."""

    parts: Parts[GridRows]
    likelihood: Likelihood

    @classmethod
    def of(cls, rows: GridRows, likelihood: Likelihood, n_jobs: int | None) -> "Target":
        return cls(Parts([rows.take(each) for each in row_slices(len(rows))], n_jobs), likelihood)

    def sums(self, grid: Grid, values: Floats) -> Sums:
        upper = self.parts.total(_pair_sums, self.likelihood, grid, values)
        scores = symmetric(upper[:, :, 0])
        return Sums(grid, values, scores[0], scores, symmetric(upper[:, :, 1]))

    def moved(self, sums: Sums, grid: Grid, values: Floats) -> Sums:
        """For a grid with some of the cells, at other values, with the matrices as they were."""
        score = self.parts.total(_cell_scores, self.likelihood, grid, values)
        return replace(sums.within(grid), values=values, score=score)

    def cell_sums(self, grid: Grid, values: Floats) -> Floats:
        """2 x cells: the score and the information."""
        return self.parts.total(_cell_sums, self.likelihood, grid, values)

    def histograms(self, grid: Grid, values: Floats, parents: Grid) -> Floats:
        """The score and the information, for each surcharge of `parents` in each fine cell."""
        return self.parts.total(_histograms, self.likelihood, grid, values, parents)

    def deviance(self, grid: Grid, values: Floats) -> float:
        return float(self.parts.total(_deviance, self.likelihood, grid, values))

    def converged(self, sums: Sums, minimum: Callable[[Sums], Floats], enough: float) -> Sums:
        """Step to the `minimum` of each approximation, until that gains at most `enough`."""
        scoring = _FisherScoring(self, sums, minimum)
        scoring.iterate(enough, tuning.MAX_STEPS)
        return scoring.sums


class _FisherScoring(NewtonIteration):
    """Fisher scoring that accepts any step after which the scores are finite.

    A line search would ask that the deviance fall. But Huber's bounded scores are not the gradient
    of the deviance, so a step towards their root may raise it.
    """

    def __init__(self, target: Target, sums: Sums, minimum: Callable[[Sums], Floats]) -> None:
        self._target, self.sums, self._rule = target, sums, minimum
        self.point = self._summed_at = sums.values

    def _minimum(self, enough: float) -> tuple[Floats, float]:
        best = self._rule(self.sums)
        step = best - self.point
        return best, max(float(step @ self.sums.information @ step), 0.0)

    def _longest_step(self, step: Floats) -> float:
        return tuning.MAX_MOVE / max(self._size(step), tuning.MAX_MOVE)

    def _try_step(self, target: Floats, length: float, gain: float) -> bool:
        point, own = self.point + length * (target - self.point), self._target
        score = own.parts.total(_cell_scores, own.likelihood, self.sums.grid, point)
        if is_finite := bool(np.isfinite(score).all()):
            self.point, self.sums = point, replace(self.sums, values=point, score=score)
        return is_finite

    def _renew_if_stale(self, length: float, gain: float, last_gain: float, enough: float) -> bool:
        is_slow = gain > last_gain / tuning.SLOW_GAIN
        if is_stale := is_slow or self._size(self.point - self._summed_at) > tuning.STALE_MOVE:
            self.sums, self._summed_at = self._target.sums(self.sums.grid, self.point), self.point
        return is_stale

    def _size(self, step: Floats) -> float:
        """The most that a step moves the typical policy, or a cell against its feature's mean.

        Where rates can leave their range, the size is `MAX_MOVE` when some policy's rate covers
        `MOST_ROOM` of its distance to the edge.
        """
        grid, parts, likelihood = self.sums.grid, self._target.parts, self._target.likelihood
        if likelihood.can_leave_range:
            shares = parts.results(_share_of_room, likelihood, grid, self.point, step)
            return max(shares) * tuning.MAX_MOVE / tuning.MOST_ROOM
        if likelihood.family.link.name == "identity":
            return 0.0
        own = [step[cells] for cells in grid.slices.values()]
        within = [np.abs(each - each.mean()).max() for each in own]
        typical = abs(step[0] + sum(each.mean() for each in own))
        return max(typical, *within, *np.abs(step[grid.n_fine :]), 0.0)


def _cell_scores(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> Floats:
    return rows.cell_sums(grid, likelihood.residuals(rows, rows.predictor(grid, values))[0])[0]


def _cell_sums(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> Floats:
    return rows.cell_sums(grid, *likelihood.residuals(rows, rows.predictor(grid, values)))


def _pair_sums(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> Floats:
    return rows.pair_sums(grid, *likelihood.residuals(rows, rows.predictor(grid, values)))


def _histograms(
    rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats, parents: Grid
) -> Floats:
    return rows.histograms(parents, *likelihood.residuals(rows, rows.predictor(grid, values)))


def _deviance(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> float:
    rates = likelihood.rates(rows.predictor(grid, values))
    return float(rows.weight @ likelihood.family.unit_deviance(rows.y, rates))


def _share_of_room(
    rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats, step: Floats
) -> float:
    rates = likelihood.rates(rows.predictor(grid, values))
    room = np.minimum(rates, 1 - rates) if likelihood.family.is_binomial else rates
    moves = replace(rows, offset=None).predictor(grid, step) * likelihood.family.link.slope(rates)
    return float(np.max(np.abs(moves) / room))
