"""A penalty of their own for a design's pairs, and its choice by cross-validation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Floats
from ratesmith.blackbox.effects.background import Effects
from ratesmith.glm.design import Design
from ratesmith.glm.selection.driver import follow_path
from ratesmith.glm.selection.path import LEAST_L1_RATIO
from ratesmith.glm.selection.search import Search, choose, results_table
from ratesmith.glm.solver import Solver, elastic_net
from ratesmith.glm.solver.quadratic import Penalty
from ratesmith.grouping.pair_check import BlackBoxDistances

#: A path ends at this share of the penalty that leaves nothing in.
WEAKEST_PENALTY = 1e-3
# A fit with a share t of the black box's interactions has a squared distance from it proportional
# to (t - c)², where c = 3/4. Fits are trusted up to t = 1. There the squared distance has risen
# from its minimum by ((1 - c) / c)² times its fall from t = 0 to that minimum.
_TO_FULL_SIZE = (1 / 3) ** 2


@dataclass(frozen=True)
class PairPenalty:
    """Features keep the penalty `alpha`, while that of the pairs varies."""

    design: Design
    alpha: float
    l1_ratio: float

    def at(self, alpha_pairs: float) -> Penalty:
        unit = elastic_net(self.design, 1.0, self.l1_ratio)
        strength = np.where(self._in_pair, alpha_pairs, self.alpha)
        return Penalty(strength * unit.lasso, strength * unit.ridge, unit.signs)

    def search(
        self, mains: Floats, black_box: Effects | None, n_alphas: int, selection: str, verbose: int
    ) -> tuple[float, Floats, pd.DataFrame]:
        """The best penalty for the pairs, its coefficients, and the table of trials.

        The path starts from `mains`, the coefficients of the fit without pairs.
        With `black_box`, the search ends where the pairs outgrow those of the black box.
        """
        design, in_pair = self.design, self._in_pair
        start = np.zeros(len(design))
        start[~in_pair] = mains
        pull = np.abs(Solver(design, start=start).gradient[in_pair]) / design.weights[in_pair]
        top = 1.01 * float(pull.max()) or 1.0
        grid = np.geomspace(
            top / max(self.l1_ratio, LEAST_L1_RATIO), top * WEAKEST_PENALTY, n_alphas
        )
        if mains[1:].any():  # with a weaker penalty, pairs would take over the main effects
            grid = np.unique(grid.clip(self.alpha))[::-1]
        search, distances = Search(design, start), BlackBoxDistances(black_box, start)
        trials = follow_path(
            grid,
            lambda alpha_pairs: distances.measure(design, search.trial(self.at(alpha_pairs))),
            patience=patience_of(n_alphas),
            stop=lambda _: bool(distances) and len(distances) - _n_trusted(distances) >= 2,
            description="pair penalties",
            verbose=verbose,
        )
        chosen = choose(trials[: _n_trusted(distances)] if distances else trials, selection)
        results = results_table(trials, chosen, alpha=grid[: len(trials)])
        if distances:
            results.insert(4, "black_box_distance", distances)
        return float(grid[chosen]), trials[chosen].coefficients, results

    @property
    def _in_pair(self) -> Bools:
        components = self.design.components
        is_pair = [False] + [len(component.term.features) == 2 for component in components]
        return np.repeat(is_pair, [1, *map(len, components)])


def patience_of(n_alphas: int) -> int:
    """How many penalties in a row may be worse than the best before a path ends."""
    return max(n_alphas // 6, 4)


def _n_trusted(distances: list[float]) -> int:
    """How many fits of the path come before the pairs outgrow those of the black box."""
    squares = np.square(distances)
    limit = squares.min() + _TO_FULL_SIZE * (squares[0] - squares.min())
    return 1 + int(np.flatnonzero(squares <= limit * (1 + 1e-9))[-1])
