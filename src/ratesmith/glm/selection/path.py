"""A path of penalties, from the strongest down, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.dominant_rows import ordinary_share
from ratesmith.glm.design import Design
from ratesmith.glm.selection.driver import follow_path
from ratesmith.glm.selection.search import Search, Trial, choose, results_table
from ratesmith.glm.separation import runaways_in_advance
from ratesmith.glm.solver import Solver, elastic_net, fit
from ratesmith.glm.solver.quadratic import Penalty

# Ridge sets nothing to zero, so its path starts where a net with this much lasso would.
LEAST_L1_RATIO = 1e-3


@dataclass(frozen=True)
class Path:
    """The trials along a path, and the position of the chosen one."""

    alphas: Floats
    l1_ratios: Floats
    trials: list[Trial]
    chosen: int

    @property
    def alpha(self) -> float:
        return float(self.alphas[self.chosen])

    @property
    def l1_ratio(self) -> float:
        return float(self.l1_ratios[self.chosen])

    @property
    def best(self) -> Trial:
        return self.trials[self.chosen]

    def to_frame(self) -> pd.DataFrame:
        return results_table(self.trials, self.chosen, alpha=self.alphas, l1_ratio=self.l1_ratios)


def largest_alpha(design: Design) -> float:
    """The weakest lasso that leaves nothing penalised in."""
    weights = design.weights
    penalised = weights > 0
    start = None
    if not penalised[1:].all() or design.fixed.any() or design.portfolio.offset is not None:
        barrier = Penalty(1e100 * penalised, np.zeros(len(design)), design.signs)
        start = fit(design, barrier, warns=False).coefficients
    gradient = Solver(design, start=start).gradient
    pull = np.where(design.signs * gradient > 0, 0, np.abs(gradient))
    return float(np.max(pull[penalised] / weights[penalised], initial=0.0)) or 1.0


def alpha_grid(design: Design, l1_ratio: float, n_alphas: int, min_ratio: float) -> Floats:
    """Geometric steps down from the penalty that leaves nothing in.

    Dominant rows dilute the others' gradient by the share of the weight that is left to those.
    Steps are then added, to end that much lower. The deviance may be level for as many steps, so a
    search needs that much more patience.
    """
    top = largest_alpha(design) * (1 + 1e-8)
    bottom = top * min_ratio / (l1_ratio or 1.0)
    grid = np.geomspace(top / max(l1_ratio, LEAST_L1_RATIO), bottom, n_alphas)
    share = ordinary_share(design.portfolio)
    if share == 1 or n_alphas < 2:
        return grid
    step = grid[1] / grid[0]
    return np.r_[grid, bottom * step ** np.arange(1, np.log(share) / np.log(step))]


def search_path(
    design: Design,
    l1_ratios: Sequence[float] = (1.0,),
    alphas: Any = None,
    *,
    n_alphas: int = 50,
    min_ratio: float = 1e-4,
    selection: str = "min",
    patience: int | None = None,
    verbose: int = 0,
) -> Path:
    """Cross-validate a path for each `l1_ratio`, on the portfolio's folds.

    A path ends early after `patience` penalties that are worse than its best.
    """

    def path_of(l1_ratio: float) -> Path:
        wait = patience
        if alphas is None:
            grid = alpha_grid(design, l1_ratio, n_alphas, min_ratio)
            wait = patience and patience + len(grid) - n_alphas
        else:
            grid = np.sort(np.asarray(alphas, dtype=float))[::-1]
        penalties = [elastic_net(design, alpha, l1_ratio) for alpha in grid]
        penalties = [replace(penalty, ridge=penalty.ridge + hold) for penalty in penalties]
        trials = follow_path(penalties, Search(design).trial, patience=wait, verbose=verbose)
        ratios = np.full(len(trials), float(l1_ratio))
        return Path(grid[: len(trials)], ratios, trials, choose(trials, selection))

    hold = runaways_in_advance(design).ridge
    paths = [path_of(l1_ratio) for l1_ratio in l1_ratios]
    winner = int(np.argmin([min(trial.mean for trial in path.trials) for path in paths]))
    return Path(
        np.concatenate([path.alphas for path in paths]),
        np.concatenate([path.l1_ratios for path in paths]),
        [trial for path in paths for trial in path.trials],
        sum(len(path.trials) for path in paths[:winner]) + paths[winner].chosen,
    )
