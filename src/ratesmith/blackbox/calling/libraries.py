"""Which library a model comes from, and how to call it, without importing any booster."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ratesmith._typing import Floats
from ratesmith.blackbox.calling.aliases import value_of
from ratesmith.data.checks import listed

BOOSTERS = ("lightgbm", "xgboost", "catboost")
TREE_LIBRARIES = (*BOOSTERS, "histogram", "trees")

_SKLEARN_TREES = {
    "BaseHistGradientBoosting": "histogram",
    "BaseGradientBoosting": "trees",
    "BaseForest": "trees",
    "BaseDecisionTree": "trees",
}


def library_of(model: Any) -> str | None:
    """The package of a booster, glum or ratesmith; "histogram" or "trees" for scikit-learn's."""
    for kind in type(model).__mro__:
        package = kind.__module__.partition(".")[0]
        if package in (*BOOSTERS, "glum", "ratesmith"):
            return package
        if package == "sklearn" and kind.__name__ in _SKLEARN_TREES:
            return _SKLEARN_TREES[kind.__name__]
    return None


def is_search(model: Any) -> bool:
    return is_kind(model, "BaseSearchCV")


def is_ebm(model: Any) -> bool:
    """Whether it is one of InterpretML's explainable boosting machines."""
    return is_kind(model, "ExplainableBoosting")


def is_classifier(model: Any) -> bool:
    """Whether it predicts classes. An unfitted stack does not yet show its `predict_proba`."""
    return hasattr(model, "predict_proba") or is_kind(last_step(model), "ClassifierMixin")


def is_kind(model: Any, *prefixes: str) -> bool:
    return any(kind.__name__.startswith(prefixes) for kind in type(model).__mro__)


def working_steps(pipeline: Pipeline) -> list[Any]:
    return [step for _, step in pipeline.steps if step is not None and not isinstance(step, str)]


def unwrap(model: Any) -> Any:
    """The model inside wrappers that pass its input and output on unchanged."""
    if isinstance(model, FrozenEstimator):
        return unwrap(model.estimator)
    if is_search(model):
        return unwrap(getattr(model, "best_estimator_", model.estimator))
    if isinstance(model, Pipeline) and len(steps := working_steps(model)) == 1:
        return unwrap(steps[0])
    return model


def last_step(model: Any) -> Any:
    """The model that predicts, at the end of any pipeline."""
    model = unwrap(model)
    return last_step(working_steps(model)[-1]) if isinstance(model, Pipeline) else model


def members_of(model: Any) -> list[Any]:
    """The models of a vote, a stack, a calibration or a threshold, fitted if it is."""
    if is_kind(model, "CalibratedClassifierCV", "BaseThresholdClassifier"):
        holder = getattr(model, "calibrated_classifiers_", [model])[0]
        inner = getattr(holder, "estimator_", holder.estimator)
        return [] if inner is None else [inner]
    if not is_kind(model, "Voting", "Stacking"):
        return []
    members = getattr(model, "estimators_", None) or [member for _, member in model.estimators]
    return [member for member in members if not isinstance(member, str)]


def column_readers(model: Any) -> list[Any]:
    """The models that get the input as it is, inside wrappers that change only the output."""
    model = unwrap(model)
    inner = members_of(model)
    if isinstance(model, TransformedTargetRegressor):
        inner = [getattr(model, "regressor_", model.regressor)]
    return [one for each in inner if each is not None for one in column_readers(each)] or [model]


def main_reader(model: Any) -> Any:
    """Of the `column_readers`, the one whose form of input the others can take too."""
    # From the strictest about its input to the most lenient. Unlisted models are stricter still.
    ranks: dict[Any, int] = {"trees": 1, "xgboost": 2, "histogram": 3, "lightgbm": 4, "catboost": 5}
    return min(column_readers(model), key=lambda reader: ranks.get(library_of(reader), 0))


def ends_in_booster(model: Any) -> bool:
    """Whether a last step is a model that takes pandas categories."""
    return any(
        ends_in_booster(last_step(reader))
        if isinstance(reader, Pipeline)
        else library_of(reader) in ("lightgbm", "xgboost", "histogram")
        for reader in column_readers(model)
    )


def native_booster(model: Any) -> Any:
    """The booster inside a LightGBM or XGBoost model, or the model if it is one."""
    if hasattr(model, "get_booster"):
        return model.get_booster()
    return getattr(model, "booster_", model)


def xgboost_rounds(booster: Any) -> int:
    """How many rounds count: those up to the best, where training stopped early."""
    best = booster.attr("best_iteration")
    return booster.num_boosted_rounds() if best is None else int(best) + 1


def is_fitted(model: Any) -> bool:
    """Whether a model can predict as it is. Raises for what is no model at all."""
    if is_search(model) and not model.refit:
        raise ValueError("estimator is a search with refit=False; set refit=True")
    # A stack with the default final estimator hides its `predict` until it is fitted.
    predicts = hasattr(model, "predict") or is_kind(last_step(model), "Stacking")
    if isinstance(model, type) or not (predicts or callable(model)):
        raise TypeError(
            f"estimator={model!r} cannot predict; pass a model (an instance, not its class), "
            "a native booster or a function of a frame"
        )
    if isinstance(model, FrozenEstimator):
        if not is_fitted(model.estimator):
            raise NotFittedError("the frozen estimator is not fitted; fit it, or do not freeze it")
        return True
    if library_of(model) == "catboost":
        return model.is_fitted()
    if isinstance(model, Pipeline):
        return is_fitted(working_steps(model)[-1])
    if not (hasattr(model, "fit") and hasattr(model, "get_params")):
        return True
    if not hasattr(model, "__sklearn_tags__"):
        return any(name.endswith("_") and not name.startswith("__") for name in vars(model))
    try:
        check_is_fitted(model)
    except NotFittedError:
        return False
    return True


def call_model(model: Any, table: Any) -> Floats:
    """One number a row, in the model's own precision: for a classifier, the second class's."""
    output = _predict(model, table)
    if output.ndim == 0:
        output = np.full(len(table), output)
    if output.shape not in ((len(table),), (len(table), 1)):
        raise ValueError(
            f"the black box returned shape {output.shape} for {len(table):,} rows; "
            "it must give one rate a row, and a classifier must have two classes"
        )
    return output.reshape(-1) if output.dtype == np.float32 else output.astype(float).reshape(-1)


def _predict(model: Any, table: Any) -> Any:
    core = unwrap(model)
    library = library_of(core)
    if hasattr(model, "predict_proba"):
        return _second_class(model, np.asarray(model.predict_proba(table)))
    if library == "xgboost" and core is native_booster(core):
        from xgboost import DMatrix

        rounds = (0, 0) if core.attr("best_iteration") is None else (0, xgboost_rounds(core))
        return core.predict(DMatrix(table, enable_categorical=True), iteration_range=rounds)
    if library == "catboost":
        return _predict_catboost(core, table)
    is_plain_lightgbm = library == "lightgbm" and type(model).__name__ == "LGBMRegressor"
    if is_plain_lightgbm and (matrix := _as_lightgbm_codes(model.booster_, table)) is not None:
        n_jobs = value_of("n_jobs", model.get_params())
        threads = 0 if n_jobs is None else effective_n_jobs(n_jobs or -1)
        return model.booster_.predict(matrix, num_threads=threads)
    if not hasattr(model, "predict"):
        # A function may well write to its argument.
        return np.asarray(model(table.copy() if hasattr(table, "copy") else table))
    if len(getattr(model, "classes_", ())):  # CatBoost's regressor has an empty list
        raise ValueError(
            f"the classifier {type(last_step(model)).__name__} gives no probabilities; "
            "wrap it in CalibratedClassifierCV"
        )
    return np.asarray(model.predict(table))


def _as_lightgbm_codes(booster: Any, table: Any) -> Floats | None:
    """The matrix that LightGBM would make of the frame, made faster; None if it might differ."""
    if not isinstance(table, pd.DataFrame):
        return None
    matrix, categories = np.empty(table.shape), []
    for place, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories.append(column.dtype.categories.tolist())
            matrix[:, place] = np.where(column.array.codes < 0, np.nan, column.array.codes)
        elif column.dtype == np.float64:
            matrix[:, place] = column.to_numpy()
        else:
            return None
    return matrix if categories == booster.pandas_categorical else None


def _second_class(model: Any, probabilities: Any) -> Any:
    if probabilities.ndim == 2 and probabilities.shape[1] > 2:
        classes = np.asarray(getattr(model, "classes_", range(probabilities.shape[1]))).tolist()
        raise ValueError(
            f"the classifier has {len(classes)} classes ({listed(classes)}), but a tariff gives "
            "one probability, so it must have two classes; train it on one class against the "
            "rest, or pass a function that returns one column of its predict_proba"
        )
    if probabilities.ndim != 2 or probabilities.shape[1] != 2:
        raise ValueError(
            f"the classifier gave probabilities of shape {probabilities.shape}; it must have two "
            "classes and a built-in objective. Otherwise pass a function that returns the rate"
        )
    return probabilities[:, 1]


def _predict_catboost(model: Any, table: Any) -> Any:
    # The base class, and a model loaded from a file, would return raw scores.
    loss = str(model.get_all_params().get("loss_function"))
    if loss.startswith(("Logloss", "CrossEntropy")):
        return _second_class(model, model.predict(table, prediction_type="Probability"))
    logged = loss.startswith(("Poisson", "Tweedie"))
    return model.predict(table, prediction_type="Exponent" if logged else "RawFormulaVal")
