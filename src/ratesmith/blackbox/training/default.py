"""Trains LightGBM for a family: the black box of a user who brings none."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.dummy import DummyRegressor

from ratesmith._progress import counting
from ratesmith._typing import Floats
from ratesmith.blackbox.calling.inputs import Inputs
from ratesmith.blackbox.calling.layout import inputs_for_training
from ratesmith.blackbox.training.rescaling import LOG_LOSSES, rescale
from ratesmith.blackbox.training.target import target_without_offset
from ratesmith.blackbox.training.thinning import thinned_weights
from ratesmith.blackbox.training.tree_count import count_trees, stopping_splits
from ratesmith.blackbox.training.units import standard_target, standard_weights
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio

MAX_TREES = 3_000
_TREES_WITHOUT_VALIDATION = 10
# A large book supports larger trees, and needs fewer of them.
_ROWS_A_LEAF = 6_000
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
        # LightGBM halves the Poisson's Newton steps, so these rates are alike.
        "learning_rate": 0.2 if objective["objective"] == "poisson" else 0.1,
        # Under a log or logit link, a Newton step overshoots a large effect. Zero sets no bound.
        "max_delta_step": 1.5 if family.power > 0 or family.is_binomial else 0.0,
        "num_leaves": int(np.clip(n_rows // _ROWS_A_LEAF, 8, 16)),
        "min_child_samples": leaf_rows,
        # Penalties restrain the trees. Samples of rows or of columns would go by their positions.
        "reg_lambda": 0.15 * leaf_rows,
        "min_data_per_group": max(leaf_rows // 2, 1),
        "cat_smooth": leaf_rows / 4,
        "cat_l2": leaf_rows,
        # The best of all sets of many levels is mostly noise.
        "max_cat_threshold": 8,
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
    inputs = _inputs(portfolio)
    table = inputs.pack(inputs.convert(portfolio.frame))
    if not inputs.columns or len(y) < 2:
        return DummyRegressor().fit(table, y, sample_weight=weight), inputs
    # Not the draws of `portfolio.sample(..., seed)`, which would hold just the rows that are kept.
    draws = portfolio.draws(seed + 1)
    thinned = thinned_weights(y, weight, draws, family)
    kept = np.flatnonzero(thinned)
    parameters = lightgbm_parameters(family, len(kept), seed=seed, n_jobs=n_jobs)
    if offset is not None:
        # The trees must then find the intercept too, and a ridge bars splits that do only that.
        parameters["reg_lambda"] = 0.0
    model = train_booster(
        parameters,
        table.iloc[kept],
        y[kept],
        thinned[kept],
        init_score=None if offset is None else offset[kept],
        groups=None if portfolio.groups is None else portfolio.groups[kept],
        draws=draws[kept],
        verbose=portfolio.verbose,
    )
    if len(kept) < len(y):  # the sample's error in the total weight is known
        rescale(model, float(thinned.sum() / weight.sum()))
    if family.power > 1 and len(y) <= _MOST_ROWS_TO_BALANCE:
        rows = portfolio.rows
        exposure = rows.weight if rows.offset is None else rows.weight * np.exp(rows.offset)
        rescale(model, float(rows.weight @ rows.y / (exposure @ model.predict(table))))
    return model, inputs


def _inputs(portfolio: Portfolio) -> Inputs:
    """Booleans with missing values are three levels without an order, as the same words are."""
    columns = []
    for column in inputs_for_training("lightgbm", portfolio).columns:
        feature = portfolio.schema[column.source]
        if column.form == "numbers" and not feature.is_numeric and feature.has_missing:
            column = replace(column, form="values").as_category(pd.CategoricalDtype(feature.levels))
        if column.source not in portfolio.left_out:
            columns.append(column)
    return Inputs(tuple(columns))


def train_booster(
    parameters: dict[str, Any],
    table: pd.DataFrame,
    y: Floats,
    weight: Floats,
    *,
    init_score: Floats | None = None,
    groups: Any = None,
    draws: Floats | None = None,
    max_trees: int = MAX_TREES,
    early_stopping: bool = True,
    verbose: int = 0,
) -> Any:
    """An `LGBMRegressor` fitted on all rows, with as many trees as early stopping chose.

    It learns in standard units, and predicts in those of `y`. With the portfolio's `draws`, the
    order of the rows changes nothing.
    """
    import lightgbm

    if draws is not None:  # LightGBM samples by position, and rounds its sums in order
        order = np.argsort(draws)
        table, y, weight = table.iloc[order], y[order], weight[order]
        init_score = None if init_score is None else init_score[order]
        groups = (draws if groups is None else groups)[order]
    y, weight, init_score, factor = standard_task(parameters["objective"], y, weight, init_score)
    n_trees = min(_TREES_WITHOUT_VALIDATION, max_trees) if early_stopping else max_trees
    if early_stopping and (splits := stopping_splits(y, groups, parameters["random_state"])):
        data = lightgbm.Dataset(table, y, weight=weight, init_score=init_score, params=parameters)
        with counting("trees", verbose) as tick:
            n_trees = count_trees(parameters, data, splits, max_trees, tick)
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
