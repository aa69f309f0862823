"""The names under which LightGBM, XGBoost and CatBoost take each setting that is read or set here.

None of them has a public list, so a test holds this one to their sources.
"""

from collections.abc import Mapping
from typing import Any

#: By a setting's name in scikit-learn's interface, its other names.
_ALIASES = {
    "n_estimators": "num_iterations n_iter nrounds max_iter num_tree num_round num_trees "
    "num_rounds num_iteration num_boost_round iterations",
    "early_stopping_rounds": "early_stopping_round early_stopping n_iter_no_change od_wait",
    "learning_rate": "eta shrinkage_rate",
    "objective": "app loss application objective_type loss_function",
    "metric": "metrics metric_types",
    "n_jobs": "num_threads nthread nthreads num_thread",
    "random_state": "seed random_seed",
    "verbose": "verbosity",
    "monotone_constraints": "mc monotonic_cst monotone_constraint",
    "categorical_feature": "cat_column cat_feature categorical_column categorical_features",
    "linear_tree": "linear_trees",
    "min_split_gain": "min_gain_to_split gamma min_split_loss",
    "reg_alpha": "lambda_l1 l1_regularization",
    "reg_lambda": "lambda_l2 lambda l2_regularization",
    "min_child_weight": "min_sum_hessian_in_leaf min_hessian min_sum_hessian "
    "min_sum_hessian_per_leaf",
}


def names_of(setting: str) -> list[str]:
    """Every name of a setting. Its own comes last, since a constructor gives that a default."""
    return [*_ALIASES.get(setting, "").split(), setting]


def value_of(setting: str, settings: Mapping[str, Any]) -> Any:
    """A setting's value under the first of its names that has one; else None."""
    values = (settings.get(name) for name in names_of(setting))
    return next((value for value in values if value is not None), None)
