"""Trains LightGBM for a family: the black box of a user who brings none."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.dummy import DummyRegressor

from ratesmith._progress import counting
from ratesmith._typing import Floats, Ints
from ratesmith.blackbox.calling.inputs import Inputs
from ratesmith.blackbox.calling.layout import inputs_for_training
from ratesmith.blackbox.training.rescaling import LOG_LOSSES, rescale
from ratesmith.blackbox.training.target import target_without_offset
from ratesmith.blackbox.training.units import standard_target, standard_weights
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio

MAX_TREES = 3_000
_PATIENCE = 100
_N_FOLDS = 5
# Early stopping uses one validation fold, or all five if there are fewer rows than this.
_ROWS_FOR_ONE_SPLIT = 5_000
_TREES_WITHOUT_VALIDATION = 20
# A gamma or Tweedie booster's total is too low, by a tenth on 2,000 policies, and is rescaled. With
# more rows than this the bias has faded, and predicting them all would be slow.
_MOST_ROWS_TO_BALANCE = 500_000


def lightgbm_parameters(
    family: Family, n_rows: int, *, seed: int, n_jobs: int | None
) -> dict[str, Any]:
    """Parameters for `lightgbm.train` or `LGBMRegressor`, for data in standard units.

    The raw score is the log of the rate, but the rate itself for a gaussian and its logit for a
    binomial. LightGBM has no loss for a power above two; the gamma's estimates the same mean.
    """
    if family.is_binomial:
        objective: dict[str, Any] = {"objective": "cross_entropy"}
    elif 1 < family.power < 2:
        objective = {"objective": "tweedie", "tweedie_variance_power": family.power}
    else:
        objective = {"objective": {0.0: "regression", 1.0: "poisson"}.get(family.power, "gamma")}
    leaf_rows = int(np.clip(n_rows // 40, min(5, max(n_rows // 4, 1)), 200))
    return objective | {
        "learning_rate": 0.05,
        "num_leaves": 8,
        "min_child_samples": leaf_rows,
        # Rows are sampled but columns are not, since their order must not matter.
        "subsample": 0.75 if n_rows >= 100 else 1.0,
        "subsample_freq": 1,
        "min_data_per_group": max(leaf_rows // 2, 1),
        "cat_smooth": leaf_rows / 4,
        "cat_l2": leaf_rows / 4,
        "random_state": seed % 2**31,
        "deterministic": True,
        "force_col_wise": True,
        "n_jobs": effective_n_jobs(n_jobs),
        "verbose": -1,
    }


def train_default_model(portfolio: Portfolio, seed: int, n_jobs: int | None) -> tuple[Any, Inputs]:
    """A model of the portfolio's rates without their offset, and the inputs that it takes."""
    y, weight, offset = target_without_offset(portfolio)
    family = portfolio.family
    if family.link.name == "identity" and portfolio.offset is not None:
        # What an additive offset leaves may be negative.
        family, y = Family.named("gaussian"), y if offset is None else y - offset
        offset = None
    elif offset is not None and family.link.name == "log":
        family, y = Family.named("poisson"), y / np.exp(offset)
        weight, offset = weight * np.exp(offset), None
    inputs = inputs_for_training("lightgbm", portfolio)
    inputs = Inputs(tuple(c for c in inputs.columns if c.source not in portfolio.left_out))
    table = inputs.pack(inputs.convert(portfolio.frame))
    if not inputs.columns or len(y) < 2:
        return DummyRegressor().fit(table, y, sample_weight=weight), inputs
    parameters = lightgbm_parameters(family, len(y), seed=seed, n_jobs=n_jobs)
    model = train_booster(
        parameters,
        table,
        y,
        weight,
        init_score=offset,
        groups=portfolio.groups,
        verbose=portfolio.verbose,
    )
    if family.power > 1 and len(y) <= _MOST_ROWS_TO_BALANCE:
        rows = portfolio.rows
        exposure = rows.weight if rows.offset is None else rows.weight * np.exp(rows.offset)
        rescale(model, float(rows.weight @ rows.y / (exposure @ model.predict(table))))
    return model, inputs


def train_booster(
    parameters: dict[str, Any],
    table: pd.DataFrame,
    y: Floats,
    weight: Floats,
    *,
    init_score: Floats | None = None,
    groups: Any = None,
    max_trees: int = MAX_TREES,
    early_stopping: bool = True,
    verbose: int = 0,
) -> Any:
    """An `LGBMRegressor` fitted on all rows, with as many trees as early stopping chose.

    It learns in standard units, and predicts in those of `y`.
    """
    import lightgbm

    y, weight, init_score, factor = standard_task(parameters["objective"], y, weight, init_score)
    n_trees = min(_TREES_WITHOUT_VALIDATION, max_trees) if early_stopping else max_trees
    if early_stopping and (splits := stopping_splits(y, groups, parameters["random_state"])):
        data = lightgbm.Dataset(table, y, weight=weight, init_score=init_score)
        stopping = lightgbm.early_stopping(_PATIENCE, verbose=False)
        with counting("trees", verbose) as tick:
            callbacks: Any = [stopping, tick]
            losses: Any = lightgbm.cv(parameters, data, max_trees, splits, callbacks=callbacks)
        n_trees = 1 + int(np.argmin(next(iter(losses.values()))))
    model = lightgbm.LGBMRegressor(n_estimators=n_trees, **parameters)
    with counting("trees, on all rows", verbose) as tick:
        model.fit(table, y, sample_weight=weight, init_score=init_score, callbacks=[tick])
    if factor != 1:
        rescale(model, factor)
    return model


def standard_task(
    objective: str, y: Floats, weight: Floats, start: Floats | None
) -> tuple[Floats, Floats, Floats | None, float]:
    """Target, weights and starting scores in standard units, and the factor to `rescale` by."""
    if "entropy" in objective or "logistic" in objective:  # a probability has no unit
        return y, standard_weights(weight), start, 1.0
    is_log = bool(LOG_LOSSES.search(objective))
    y, unit = standard_target(y, weight, is_signed=not is_log)
    if start is not None and is_log:  # the unit goes into the start, and the trees have none
        return y, standard_weights(weight), start - np.log(unit), 1.0
    return y, standard_weights(weight), None if start is None else start / unit, unit


def stopping_splits(y: Floats, groups: Any, seed: int) -> list[tuple[Ints, Ints]]:
    """The training and validation rows of early stopping; none if the rows are too few."""
    unit = np.arange(len(y)) if groups is None else pd.factorize(groups, use_na_sentinel=False)[0]
    fold = np.random.default_rng(seed).permutation(int(unit.max()) + 1)[unit] % _N_FOLDS
    splits: list[tuple[Ints, Ints]] = [
        (np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(_N_FOLDS)
    ]
    # LightGBM refuses training rows without a claim.
    usable = [(train, test) for train, test in splits if len(test) and _varies(y[train])]
    return usable if len(y) < _ROWS_FOR_ONE_SPLIT else usable[:1]


def _varies(values: Floats) -> bool:
    return len(values) > 1 and bool(values.min() < values.max())
