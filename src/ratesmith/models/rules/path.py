"""The choice of a rule ensemble's penalty, allowing for rules that have seen every fold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.glm.design import Design
from ratesmith.glm.selection.driver import follow_path
from ratesmith.glm.selection.search import Search, Trial, choose, results_table
from ratesmith.glm.solver import elastic_net
from ratesmith.models.rules.lasso import RuleLasso

_PATIENCE = 3


def search_rules(
    lasso: RuleLasso, alphas: Floats, n_added: int, guard: float, selection: str, verbose: int
) -> tuple[float, pd.DataFrame]:
    """Settle the lasso on the penalty with the best guarded deviance; and a row for each tried.

    The rules were found on all rows, so the cross-validated deviance is optimistic. The folds do
    measure the optimism of the coefficients, as gap = held-out deviance - in-sample deviance, and::

        guarded deviance = held-out deviance + guard * gap

    `n_added` is the number of steps that `alpha_grid` added for dominant rows.
    """
    growth = 0.0
    starts, counts, trials = [], [], []

    def guarded_trial(alpha: float) -> Trial:
        nonlocal growth
        lasso.approach(alpha)
        starts.append(lasso.coefficients)
        counts.append(len(lasso.active))
        search = Search(lasso.design, lasso.working_coefficients)
        trials.append(search.trial(elastic_net(lasso.design, alpha)))
        gap = _gap(lasso.design, trials[-1])
        # Once the set of rules is closed, the folds do not repeat the choice among them either.
        # The gap is then extrapolated as growth / alpha, and the part that they miss is added.
        growth = growth if lasso.closed_at else gap * alpha
        hidden = max(growth / alpha - gap, 0.0) if guard else 0.0
        charge = hidden + guard * (gap + hidden)
        return replace(trials[-1], deviances=trials[-1].deviances + charge)

    def is_stuck(_: list[Trial]) -> bool:
        """Under an identity link, a fit that reaches a price of zero gets no further."""
        return not lasso.has_converged and len(trials) > 1

    patience = _PATIENCE + n_added
    guarded = follow_path(alphas, guarded_trial, patience=patience, stop=is_stuck, verbose=verbose)
    chosen = choose(guarded[:-1] if is_stuck(guarded) else guarded, selection)
    lasso.settle(alphas[chosen], starts[chosen])
    table = results_table(trials, chosen, alpha=alphas[: len(trials)], n_rules=counts)
    table.insert(4, "guarded_deviance", [trial.mean for trial in guarded])
    return float(alphas[chosen]), table


def _gap(design: Design, trial: Trial) -> float:
    """How much lower the deviance of the test rows is for a fit that has seen them."""
    if not (len(trial.deviances) and np.isfinite(trial.mean)):  # a fold may get impossible rates
        return 0.0
    seen = design.deviance(trial.coefficients, design.portfolio.folds.test.sum(axis=0))
    return max(trial.mean - seen, 0.0)
