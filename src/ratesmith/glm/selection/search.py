"""Cross-validation of a sequence of candidates, each warm-started from the one before."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._threads import single_threaded_blas, thread_map
from ratesmith._typing import Floats
from ratesmith.glm.design import Design
from ratesmith.glm.solver import Solution, Solver
from ratesmith.glm.solver.quadratic import Penalty

SELECTIONS = ("min", "1se")

# Ranking candidates needs fewer digits than a final fit. Small data gets them anyway.
_TOLERANCE, _SPLIT_TOLERANCE = 1e-8, 1e-6
_SMALL_DATA, _SMALL_DATA_TOLERANCE = 10_000, 1e-14
#: Losses this close are the same fit, but for the solver's tolerance.
TIE = 1e-7


@dataclass(frozen=True)
class Trial:
    """One candidate: its fit to all rows, and its mean deviance on each split's test rows."""

    coefficients: Floats
    deviances: Floats
    test_weights: Floats

    @property
    def mean(self) -> float:
        """The mean over all test rows; zero if no split could be used."""
        if not len(self.deviances):
            return 0.0
        return float(np.average(self.deviances, weights=self.test_weights))

    @property
    def standard_error(self) -> float:
        if len(self.deviances) < 2 or not np.isfinite(self.mean):
            return 0.0
        variance = np.average((self.deviances - self.mean) ** 2, weights=self.test_weights)
        return float(np.sqrt(variance / (len(self.deviances) - 1)))

    @property
    def n_parameters(self) -> int:
        return 1 + int(np.count_nonzero(self.coefficients[1:]))


class Search:
    """One solver for all rows and one for each split, moved in step and sharing a Hessian.

    A split whose training rows have no claims can fit nothing, and is left out.
    """

    def __init__(self, design: Design, start: Floats | None = None) -> None:
        portfolio = design.portfolio
        _, weight, actual = portfolio.stratum_sums
        splits = [
            (train, test)
            for train, test in zip(portfolio.folds.train, portfolio.folds.test, strict=True)
            if weight @ train > 0 < weight @ test
            and portfolio.family.is_rate(actual @ train / (weight @ train))
        ]
        self.design = design
        self._tests = [test for _, test in splits]
        self._test_weights = np.array([weight @ test for test in self._tests])
        shares = [design.every_row] + [train for train, _ in splits]
        self._solvers = self._each(lambda share: Solver(design, share, start), shares)
        self._tolerances = [_TOLERANCE] + [_SPLIT_TOLERANCE] * len(splits)
        if portfolio.n_rows < _SMALL_DATA:
            self._tolerances = [_SMALL_DATA_TOLERANCE] * len(shares)
        self._half_gram: Any = None
        self._wasted_steps = np.inf

    def trial(self, penalty: Penalty, design: Design | None = None) -> Trial:
        """Fit a penalty, or with `design`, other coefficients for the same terms."""
        with single_threaded_blas():
            moves = design is not None and design is not self.design
            self.design = self.design if design is None else design
            # A new Hessian is due once the steps lost to the old one would have paid for it.
            renews = self._wasted_steps > self.design.hessian_cost
            if renews:
                self._half_gram, self._wasted_steps = self._solvers[0].half_gram(), 0
            hessian = self.design.hessian(self._half_gram) if renews or moves else None

            def run(position: int) -> tuple[Solution, float]:
                solver = self._solvers[position]
                if hessian is not None and moves:
                    solver.move_to(self.design, self._half_gram, hessian, penalty)
                elif hessian is not None:
                    solver.steer_by(hessian)
                solution = solver.solve(penalty, self._tolerances[position])
                if position == 0:
                    return solution, np.nan
                test = self._tests[position - 1]
                return solution, self.design.deviance(solution.coefficients, test)

            solutions, deviances = zip(*self._each(run, range(len(self._solvers))), strict=True)
        self._wasted_steps += sum(max(solution.n_iter - 3, 0) for solution in solutions)
        whole, losses = solutions[0].coefficients, np.array(deviances[1:])
        return Trial(whole, losses, self._test_weights)

    def _each(self, function: Any, items: Sequence[Any]) -> list[Any]:
        return list(thread_map(function, items, self.design.portfolio.n_jobs))


def choose(trials: Sequence[Trial], selection: str = "min") -> int:
    """The best of trials that run from simple to complex, or the first within its standard error.

    Of those that tie, up to rounding, the simplest wins.
    """
    means = np.array([trial.mean for trial in trials])
    best = int(means.argmin())
    margin = trials[best].standard_error if selection == "1se" else 0.0
    return int(np.argmax(means <= means[best] + margin + TIE * abs(means[best])))


def results_table(trials: Sequence[Trial], chosen: int | None, **candidates: Any) -> pd.DataFrame:
    """A row a trial, after the columns that describe the candidates."""
    splits = np.array([trial.deviances for trial in trials])
    return pd.DataFrame(
        {
            **candidates,
            "n_parameters": [trial.n_parameters for trial in trials],
            "mean_deviance": [trial.mean if splits.size else np.nan for trial in trials],
            "standard_error": [trial.standard_error for trial in trials],
            "chosen": np.arange(len(trials)) == chosen,
            **{f"split{split}_deviance": values for split, values in enumerate(splits.T)},
        }
    )
