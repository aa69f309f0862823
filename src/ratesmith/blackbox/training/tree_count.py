"""Early stopping whose choice depends neither on the order of the rows nor much on any one."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.families import Family
from ratesmith.data.folds import group_hashes

_N_FOLDS = 5
# Early stopping uses one validation fold, or all five if there are fewer rows than this.
_ROWS_FOR_ONE_SPLIT = 20_000
# Once rows times trees exceed this, the first fold goes on alone.
_WORK_FOR_ALL_FOLDS = 1_000_000
# The loss is flat near its minimum, so that noise would choose among close counts. Each count
# that is tried is therefore this many times the one before.
_GROWTH = 1.3
# More trees must lower the validation deviance by this share of it.
_TOLERANCE = 2e-4
# The search ends once half of the trees have not helped, and their learning rates add up to this.
_PATIENCE = 2.5


def stopping_splits(y: Floats, groups: Any, seed: int) -> list[tuple[Ints, Ints]]:
    """The training and validation rows of early stopping; none if the rows are too few.

    A row's fold follows from the hash of its label in `groups`, or for None, of its position.
    """
    labels = np.arange(len(y)) if groups is None else groups
    hashes = pd.util.hash_array(group_hashes(labels) + np.uint64(seed))
    distinct, rank = np.unique(hashes, return_inverse=True)
    fold = rank * _N_FOLDS // len(distinct)
    splits: list[tuple[Ints, Ints]] = [
        (np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(_N_FOLDS)
    ]
    # LightGBM refuses training rows without a claim.
    usable = [(train, test) for train, test in splits if len(test) and _varies(y[train])]
    return usable if len(y) < _ROWS_FOR_ONE_SPLIT else usable[:1]


def count_trees(
    parameters: dict[str, Any],
    data: Any,
    splits: list[tuple[Ints, Ints]],
    max_trees: int,
    tick: Callable[[Any], None],
) -> int:
    """The number of trees for all the rows of a `lightgbm.Dataset`.

    Trials find the fewest whose validation deviance is about the least. They see four fifths of the
    rows, and all the rows support a quarter more trees.
    """
    import lightgbm

    family = _family_of(parameters)

    def deviance(rates: Floats, rows: Any) -> tuple[str, float, bool]:
        each = family.unit_deviance(rows.get_label().astype(float), rates)
        weight = rows.get_weight()  # None if all are one
        return "deviance", float(np.sum(each if weight is None else each * weight)), False

    trials = [
        lightgbm.Booster(parameters | {"metric": "None"}, data.subset(train)).add_valid(
            data.subset(test), "held out"
        )
        for train, test in splits
    ]
    counts, losses = [0], []
    while counts[-1] < max_trees:
        counts.append(min(ceil(max(counts[-1] * _GROWTH, 1)), max_trees))
        if counts[-1] * data.num_data() > _WORK_FOR_ALL_FOLDS:
            del trials[1:]
        for _ in range(*counts[-2:]):
            for trial in trials:
                trial.update()
            tick(None)
        losses.append([trial.eval_valid(deviance)[0][2] for trial in trials])
        totals = np.array([sum(each[: len(trials)]) for each in losses])
        best = counts[1 + int(np.argmax(totals <= totals.min() * (1 + _TOLERANCE)))]
        if counts[-1] - best >= max(best, _PATIENCE / parameters["learning_rate"]):
            break
    return min(round(best * _N_FOLDS / (_N_FOLDS - 1)), max_trees)


def _family_of(parameters: dict[str, Any]) -> Family:
    objective = parameters["objective"]
    if objective in ("poisson", "gamma", "tweedie"):
        return Family.named(objective, parameters.get("tweedie_variance_power", 1.5))
    return Family.named("binomial" if "entropy" in objective else "gaussian")


def _varies(values: Floats) -> bool:
    return len(values) > 1 and bool(values.min() < values.max())
