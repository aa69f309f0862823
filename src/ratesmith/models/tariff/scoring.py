"""Scores and information over a grid, and Fisher scoring with any way to take a step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.parts import Parts
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.models.tariff.grid import Grid, GridRows, symmetric

_MAX_STEPS = 50
# How near a rate may come to the edge of its range, as a share of the mean's distance, where the
# link can cross that edge and where it cannot.
_NEAR_EDGE, _AT_EDGE = 0.01, 1e-12
# Claims up to this many times their expectation are never capped.
_ORDINARY_RATIO = 5.0
# On a log or logit scale: the longest step, and the distance beyond which old sums steer badly.
_MAX_MOVE, _STALE = 2.0, 0.4
_MOST_ROOM = 0.8


@dataclass(frozen=True)
class Likelihood:
    """A quasi-likelihood whose scores may be capped, as in Huber's M-estimation.

    A row's score is held within its `limit`.
    """

    family: Family
    #: The range within which a rate is held when it weighs its row.
    lowest: float = -np.inf
    highest: float = np.inf
    cap: float = np.inf
    cap_ratio: float = 0.0
    #: The share of the information that the cap leaves: a capped score no longer follows the rate.
    slope: float = 1.0

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Likelihood":
        """One that has a value even where a link such as the identity gives an impossible rate."""
        family, mean = portfolio.family, portfolio.mean_rate
        low = _NEAR_EDGE if family.link.name == "identity" else _AT_EDGE
        high = _AT_EDGE if family.link.name == "logit" else _NEAR_EDGE
        lowest = -np.inf if family.is_rate(-1.0) else low * mean
        return cls(family, lowest, 1 - high * (1 - mean) if family.is_binomial else np.inf)

    @property
    def can_leave_range(self) -> bool:
        link = self.family.link.name
        return (link == "identity" and self.lowest > 0) or (link == "log" and self.highest < 1)

    def rates(self, predictor: Floats) -> Floats:
        """Held within the range."""
        with np.errstate(over="ignore"):
            return np.clip(self.family.link.inverse(predictor), self.lowest, self.highest)

    def limit(self, information: Floats) -> Floats:
        """The most of `cap`, of `cap_ratio` standard deviations, and of a large risk's."""
        limit = np.maximum(self.cap, self.cap_ratio * np.sqrt(information))
        if self.family.link.name == "log":
            limit = np.maximum(limit, (_ORDINARY_RATIO - 1) * information)
        return limit

    def residuals(self, rows: GridRows | Rows, predictor: Floats) -> tuple[Floats, Floats]:
        """Each row's score and expected information."""
        family = self.family
        with np.errstate(all="ignore"):
            rate = family.link.inverse(predictor)
            held = rate.clip(self.lowest, self.highest)
            slope = family.link.slope(held)
            scale = rows.weight * slope / family.variance(held)
            score, information = scale * (rows.y - rate), scale * slope
        if self.cap < np.inf:
            far = np.flatnonzero(np.abs(score) > self.cap)
            limit = self.limit(information[far])
            score[far] = score[far].clip(-limit, limit)
            information *= self.slope
        return score, information


@dataclass(frozen=True)
class Sums:
    """A quadratic approximation of the deviance at `values`, where the cells have `score`.

    The two matrices sum over the rows in each pair of cells, at `values` or near them.
    """

    grid: Grid
    values: Floats
    score: Floats
    pair_scores: Floats
    information: Floats

    @property
    def total_information(self) -> float:
        return float(self.information[0, 0])

    def score_at(self, values: Floats) -> Floats:
        """Each cell's score at other values."""
        return self.score - self.information @ (values - self.values)

    def within(self, grid: Grid) -> "Sums":
        """For some of the cells. The others have no effect."""
        kept = grid.moved(np.arange(len(self.grid), dtype=float), self.grid).astype(int)
        both = np.ix_(kept, kept)
        matrices = self.pair_scores[both], self.information[both]
        return Sums(grid, self.values[kept], self.score[kept], *matrices)


@dataclass(frozen=True)
class Target:
    """Rows in parts, whose `y` a model is fitted to."""

    parts: Parts[GridRows]
    likelihood: Likelihood

    def sums(self, grid: Grid, values: Floats) -> Sums:
        upper = self.parts.total(_pair_sums, self.likelihood, grid, values)
        scores = symmetric(upper[:, :, 0])
        return Sums(grid, values, scores[0], scores, symmetric(upper[:, :, 1]))

    def cell_sums(self, grid: Grid, values: Floats) -> Floats:
        """Each cell's score, and then its information."""
        return self.parts.total(_cell_sums, self.likelihood, grid, values)

    def converged(self, sums: Sums, minimum: Callable[[Sums], Floats], enough: float) -> Sums:
        """Step to the `minimum` of each approximation, until that gains less than `enough`."""
        steering, last = sums.values, np.inf
        for _ in range(_MAX_STEPS):
            step = minimum(sums) - sums.values
            gain = float(step @ sums.information @ step)
            if gain <= enough:
                break
            sums = self._stepped(sums, step)
            if gain > last / 4 or self._move(sums, sums.values - steering) > _STALE:
                sums, steering, gain = self.sums(sums.grid, sums.values), sums.values, np.inf
            last = gain
        return sums

    def _stepped(self, sums: Sums, step: Floats) -> Sums:
        """As far along a step as is safe, and keeps every score finite."""
        step = step * _MAX_MOVE / max(self._move(sums, step), _MAX_MOVE)
        for _ in range(_MAX_STEPS):
            score = self.parts.total(_cell_scores, self.likelihood, sums.grid, sums.values + step)
            if np.isfinite(score).all():
                return replace(sums, values=sums.values + step, score=score)
            step = step / 2
        return sums

    def _move(self, sums: Sums, step: Floats) -> float:
        """How far a step takes the typical row, or any one cell against its feature's others.

        Where rates can leave their range, each row's move counts against its distance to the edge.
        """
        grid, likelihood = sums.grid, self.likelihood
        if likelihood.can_leave_range:
            shares = self.parts.results(_share_of_room, likelihood, grid, sums.values, step)
            return max(shares) * _MAX_MOVE / _MOST_ROOM
        if likelihood.family.link.name == "identity":
            return 0.0
        own = [step[cells] for cells in grid.slices.values()]
        within = [np.abs(each - each.mean()).max() for each in own]
        typical = abs(step[0] + sum(each.mean() for each in own))
        return max(typical, *within, *np.abs(step[grid.n_fine :]), 0.0)


def inverse_of(information: Floats) -> Floats:
    """Of a symmetric matrix. Directions that hold no information get next to none of a step."""
    scale = 1 / np.sqrt(information.diagonal().clip(1e-300))
    scaled = information * scale * scale[:, None]
    for damping in 10.0 ** np.arange(-12, 3, 3):
        np.fill_diagonal(scaled, 1 + damping)
        factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
        if not failed:
            return symmetric(linalg.lapack.dpotri(factor, lower=True)[0]) * scale * scale[:, None]
    raise FloatingPointError("the Hessian is not finite; check for extreme values in X and y")


def _cell_scores(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> Floats:
    return rows.cell_sums(grid, likelihood.residuals(rows, rows.predictor(grid, values))[0])[0]


def _cell_sums(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> Floats:
    return rows.cell_sums(grid, *likelihood.residuals(rows, rows.predictor(grid, values)))


def _pair_sums(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> Floats:
    return rows.pair_sums(grid, *likelihood.residuals(rows, rows.predictor(grid, values)))


def _share_of_room(
    rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats, step: Floats
) -> float:
    rates = likelihood.rates(rows.predictor(grid, values))
    room = np.minimum(rates, 1 - rates) if likelihood.family.is_binomial else rates
    moves = replace(rows, offset=None).predictor(grid, step) * likelihood.family.link.slope(rates)
    return float(np.max(np.abs(moves) / room))
