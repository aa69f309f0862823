"""Early stopping that a booster's constructor asks for, though no one passes it validation rows.

A trial on four fifths of the rows chooses the number of trees. The booster is then set to grow
that many, without stopping, so that it can be fitted on all rows inside any wrapper.
"""

import inspect
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline

from ratesmith._typing import Floats, Ints
from ratesmith.blackbox.calling.libraries import is_classifier, is_search, library_of, members_of
from ratesmith.blackbox.training.tree_count import stopping_splits
from ratesmith.blackbox.training.wrappers import learners_of
from ratesmith.data.cloning import unfitted_copy

#: LightGBM's names for its patience, and for its number of trees. XGBoost uses one of each.
PATIENCES = ("early_stopping_round", "early_stopping_rounds", "early_stopping", "n_iter_no_change")
TREE_COUNTS = ("n_estimators", "num_iterations", "num_trees", "num_round", "num_boost_round")
_CATBOOST_STOPPING = ("early_stopping_rounds", "od_wait", "od_pval", "od_type", "use_best_model")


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
    boosters = [one for one in learners_of(model) if _without_stopping(one)]
    codes: Any = np.unique(y, return_inverse=True)[1] if is_classifier(model) else y
    if boosters and (splits := stopping_splits(codes, groups, seed)):
        _count_trees(model, *map(_Rows(table, y, weight).take, splits[0]))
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
    changes: dict[str, Any] = {name: None for name in PATIENCES if settings.get(name)}
    callbacks = settings.get("callbacks") or []
    others = [one for one in callbacks if type(one).__name__ != "EarlyStopping"]
    return changes | ({"callbacks": others} if len(others) < len(callbacks) else {})


def _count_trees(model: Any, train: _Rows, test: _Rows) -> None:
    """Follow the rows through the wrappers to each booster."""
    if isinstance(model, Pipeline):
        if len(model) > 1:
            steps = unfitted_copy(model[:-1])
            train = train._replace(table=steps.fit_transform(train.table, train.y))
            test = test._replace(table=steps.transform(test.table))
        _count_trees(model[-1], train, test)
    elif is_search(model):
        _count_trees(model.estimator, train, test)
    elif isinstance(model, TransformedTargetRegressor):
        transform = model.func or np.asarray
        if model.transformer is not None:
            transform = unfitted_copy(model.transformer).fit(train.y[:, None]).transform
        train, test = (one._replace(y=np.ravel(transform(one.y[:, None]))) for one in (train, test))
        _count_trees(model.regressor, train, test)
    elif _without_stopping(model):
        count, settings = _best_count(unfitted_copy(model), train, test), model.get_params()
        names = [name for name in (*TREE_COUNTS, "iterations") if name in settings]
        model.set_params(**dict.fromkeys(names or ["n_estimators"], count))
    for member in members_of(model):
        _count_trees(member, train, test)


def _best_count(trial: Any, train: _Rows, test: _Rows) -> int:
    """The number of trees at which the trial's loss on the test rows is least."""
    library = library_of(trial)
    fit = partial(trial.fit, train.table, train.y, sample_weight=train.weight)
    if library == "catboost":
        from catboost import Pool

        kinds = {name: trial.get_params().get(name) for name in ("cat_features", "text_features")}
        fit(eval_set=Pool(test.table, test.y, weight=test.weight, **kinds))
        return 1 + int(trial.get_best_iteration())
    if library == "xgboost":
        fit(eval_set=[(test.table, test.y)], sample_weight_eval_set=[test.weight], verbose=False)
        return 1 + int(trial.best_iteration)
    if "eval_X" in inspect.signature(trial.fit).parameters:  # LightGBM 4.7 deprecates eval_set
        fit(eval_X=test.table, eval_y=test.y, eval_sample_weight=[test.weight])
    else:
        fit(eval_set=[(test.table, test.y)], eval_sample_weight=[test.weight])
    return int(trial.best_iteration_ or trial.n_estimators_)  # DART does not stop early
