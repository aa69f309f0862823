"""Early stopping that a booster's constructor asks for, though no one passes it validation rows.

A trial on four fifths of the rows chooses the number of trees. The booster is then set to grow
that many, with the trial's settings and without stopping, so that it can be fitted on all rows
inside any wrapper.
"""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ratesmith._typing import Floats, Ints
from ratesmith.blackbox.calling.aliases import names_of, value_of
from ratesmith.blackbox.calling.libraries import (
    is_classifier,
    is_kind,
    is_search,
    library_of,
    members_of,
    xgboost_rounds,
)
from ratesmith.blackbox.training.tree_count import stopping_splits
from ratesmith.blackbox.training.wrappers import candidates_of, grid_of, parts_of
from ratesmith.data.cloning import unfitted_copy

_PATIENCES = names_of("early_stopping_rounds")
_CATBOOST_STOPPING = (*_PATIENCES, "od_pval", "od_type", "use_best_model")
# Unless they are given, CatBoost derives these from the numbers of trees and of rows.
_CATBOOST_AUTOMATIC = (
    *("learning_rate", "leaf_estimation_iterations", "max_ctr_complexity"),
    *("boosting_type", "subsample"),
)


class _Rows(NamedTuple):
    table: Any
    y: Any
    weight: Floats

    def take(self, rows: Ints) -> "_Rows":
        table = self.table.iloc[rows] if hasattr(self.table, "iloc") else self.table[rows]
        return _Rows(table, self.y[rows], self.weight[rows])


def settle_tree_counts(
    model: Any, table: Any, y: Any, weight: Floats, groups: Any, seed: int
) -> None:
    """Replace early stopping by a number of trees, in every booster of an unfitted model.

    `groups` has the label by which each row gets its fold.
    """
    boosters = [one for one in parts_of(model) if _without_stopping(one)]
    codes: Any = np.unique(y, return_inverse=True)[1] if is_classifier(model) else y
    if boosters and (splits := stopping_splits(codes, groups, seed)):
        searches = filter(is_search, parts_of(model))
        searched = {name for search in searches for name in grid_of(search) or ()}
        for booster, train, test in _trials(model, *map(_Rows(table, y, weight).take, splits[0])):
            _keep(booster, _best_settings(unfitted_copy(booster), train, test), searched)
    for booster in boosters:
        booster.set_params(**_without_stopping(booster))


def _without_stopping(model: Any) -> dict[str, Any]:
    """The settings that turn early stopping off; none if it is off."""
    library = library_of(model)
    if library == "catboost":  # it ignores its patience where there are no validation rows
        settings = model.get_params()
        asks = any(settings.get(name) for name in _CATBOOST_STOPPING)
        return {"use_best_model": False} if asks else {}
    if library not in ("lightgbm", "xgboost"):
        return {}
    settings = model.get_params()
    changes: dict[str, Any] = {name: None for name in _PATIENCES if settings.get(name)}
    callbacks = settings.get("callbacks") or []
    others = [one for one in callbacks if not is_kind(one, "EarlyStopping")]
    return changes | ({"callbacks": others} if len(others) < len(callbacks) else {})


def _trials(model: Any, train: _Rows, test: _Rows) -> Iterator[tuple[Any, _Rows, _Rows]]:
    """Each booster that stops early, with the rows as they reach it through the wrappers."""
    inner = members_of(model)
    if _without_stopping(model):
        yield model, train, test
    elif isinstance(model, Pipeline):
        if len(model) > 1:
            steps = unfitted_copy(model[:-1])
            train = train._replace(table=steps.fit_transform(train.table, train.y))
            test = test._replace(table=steps.transform(test.table))
        inner = [model[-1]]
    elif isinstance(model, TransformedTargetRegressor):
        transform = model.func or np.asarray
        if model.transformer is not None:
            transform = unfitted_copy(model.transformer).fit(train.y[:, None]).transform
        train, test = (one._replace(y=np.ravel(transform(one.y[:, None]))) for one in (train, test))
        inner = [model.regressor]
    elif hasattr(model, "estimator") and not isinstance(model, FrozenEstimator):
        rivals = candidates_of(model) if is_search(model) else []
        inner = [model.estimator]
        inner += [Pipeline([*model.estimator.steps[:-1], ("rival", one)]) for one in rivals]
    for one in inner:
        yield from _trials(one, train, test)


def _keep(booster: Any, chosen: dict[str, Any], searched: set[str]) -> None:
    """Set each value under the names that the booster or a grid uses. CatBoost allows only one."""
    used = {*booster.get_params(), *searched}
    for setting, value in chosen.items():
        if setting != "subsample" or "bootstrap_type" not in searched:  # some types refuse it
            names = [name for name in names_of(setting) if name in used] or [setting]
            booster.set_params(**dict.fromkeys(names, value))


def _best_settings(trial: Any, train: _Rows, test: _Rows) -> dict[str, Any]:
    """The number of trees with the least loss on the test rows, and the settings behind it."""
    library, given = library_of(trial), trial.get_params()
    fit = partial(trial.fit, train.table, train.y, sample_weight=train.weight)
    if library == "catboost":
        from catboost import Pool

        kinds = {name: given.get(name) for name in ("cat_features", "text_features")}
        fit(eval_set=Pool(test.table, test.y, weight=test.weight, **kinds))
        used = trial.get_all_params()
        derived = [name for name in _CATBOOST_AUTOMATIC if value_of(name, given) is None]
        count = max(1 + int(trial.get_best_iteration()), used.get("best_model_min_trees", 1))
        return {name: used[name] for name in derived if name in used} | {"n_estimators": count}
    if library == "xgboost":
        fit(eval_set=[(test.table, test.y)], sample_weight_eval_set=[test.weight], verbose=False)
        return {"n_estimators": xgboost_rounds(trial.get_booster())}
    if "eval_X" in inspect.signature(trial.fit).parameters:  # LightGBM 4.7 deprecates eval_set
        fit(eval_X=test.table, eval_y=test.y, eval_sample_weight=[test.weight])
    else:
        fit(eval_set=[(test.table, test.y)], eval_sample_weight=[test.weight])
    return {"n_estimators": int(trial.best_iteration_ or trial.n_estimators_)}  # DART never stops
