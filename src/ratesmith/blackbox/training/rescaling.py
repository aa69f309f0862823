"""Multiplies a trained model's predictions by a constant, in the model itself.

It stays an ordinary model of its library. Under a log link its starting score moves, and under
an identity link every leaf is multiplied.
"""

import json
import re
from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator

from ratesmith.blackbox.calling.libraries import (
    call_model,
    is_ebm,
    last_step,
    library_of,
    native_booster,
)

LOG_LOSSES = re.compile("poisson|gamma|tweedie", re.IGNORECASE)
_ROWS_TO_CHECK = 200
# XGBoost adds its leaves in float32.
_TOLERANCE = 1e-4


def rescale_checked(model: Any, factor: float, table: Any) -> Any:
    """A model of any kind, rescaled, or None if that did not multiply its predictions.

    After None the model may be half changed, and must not be used.
    """
    rows = table[:_ROWS_TO_CHECK]
    wanted = factor * call_model(model, rows).astype(float)
    try:
        model = _rescaled(model, factor)
    except (AttributeError, LookupError):  # a model that keeps its parameters otherwise
        return None
    gaps = np.abs(call_model(model, rows) - wanted)
    return model if gaps.max() <= _TOLERANCE * np.abs(wanted).max() else None


def _rescaled(model: Any, factor: float) -> Any:
    """The model itself, rescaled; for histogram boosting, whose trees are private, a wrapper."""
    if library_of(last_step(model)) != "histogram":
        rescale(model, factor)
        return model
    divide, multiply = partial(np.multiply, 1 / factor), partial(np.multiply, factor)
    wrapper = TransformedTargetRegressor(FrozenEstimator(model), func=divide, inverse_func=multiply)
    return wrapper.fit([[0.0]], [factor])


def rescale(model: Any, factor: float) -> None:
    """Multiply the predictions of a tree model, a linear model, or an ensemble of such."""
    model = last_step(model)
    library = library_of(model)
    if library == "lightgbm":
        _rescale_lightgbm(native_booster(model), factor)
    elif library == "xgboost":
        _rescale_xgboost(native_booster(model), factor)
    elif library == "catboost":
        _rescale_catboost(model, factor)
    elif is_ebm(model):
        _rescale_ebm(model, factor)
    elif hasattr(model, "tree_"):
        model.tree_.value[:] *= factor
    elif hasattr(model, "final_estimator_"):
        model.final_estimator_ = _rescaled(model.final_estimator_, factor)
    elif library is None and hasattr(model, "estimators_"):
        model.estimators_ = [_rescaled(member, factor) for member in model.estimators_]
    elif hasattr(model, "estimators_"):
        for member in np.ravel(model.estimators_):
            rescale(member, factor)
        if hasattr(model, "init_") and model.init_ != "zero":
            rescale(model.init_, factor)
    elif hasattr(model, "constant_"):
        model.constant_ = model.constant_ * factor
    elif LOG_LOSSES.search(type(model).__name__):
        model.intercept_ += np.log(factor)
    else:
        model.coef_, model.intercept_ = model.coef_ * factor, model.intercept_ * factor


def _rescale_lightgbm(booster: Any, factor: float) -> None:
    header, mark, trees = booster.model_to_string(num_iteration=-1).partition("\nTree=")
    is_log = LOG_LOSSES.search(re.findall(r"\nobjective=(.*)", header)[0])

    def rewritten(line: re.Match[str]) -> str:
        values = np.array(line[2].split(), dtype=float)
        values = values + np.log(factor) if is_log else values * factor
        return line[1] + " ".join(map(repr, values.tolist()))

    fields = "leaf_value|internal_value|leaf_const" + ("" if is_log else "|leaf_coeff")
    # A forest averages its trees, so all of them move. Otherwise the first holds the start.
    only_first = is_log and "\naverage_output" not in header
    changed, end, kept = trees.partition("\nTree=") if only_first else (trees, "", "")
    changed = re.sub(rf"(\n(?:{fields})=)(.*)", rewritten, changed)
    header = re.sub(r"\ntree_sizes=.*", "", header)  # optional, and no longer true
    booster.model_from_string(header + mark + changed + end + kept)


def _rescale_xgboost(booster: Any, factor: float) -> None:
    document = json.loads(booster.save_raw("json"))
    learner = document["learner"]
    # The start is kept as a rate whatever the link, and from version 3.1 in brackets.
    settings = learner["learner_model_param"]
    start = settings["base_score"].strip("[]")
    settings["base_score"] = settings["base_score"].replace(start, repr(float(start) * factor))
    if not LOG_LOSSES.search(learner["objective"]["name"]):
        content = learner["gradient_booster"]
        model = content.get("gbtree", content)["model"]
        if "weights" in model:  # a linear booster
            model["weights"] = [weight * factor for weight in model["weights"]]
        for tree in model.get("trees", ()):
            is_leaf = np.array(tree["left_children"]) < 0
            # A leaf keeps its value where a split keeps its threshold.
            numbers = np.array(tree["split_conditions"])
            tree["split_conditions"] = np.where(is_leaf, numbers * factor, numbers).tolist()
            tree["base_weights"] = [weight * factor for weight in tree["base_weights"]]
    booster.load_model(bytearray(json.dumps(document, ensure_ascii=False).encode()))


def _rescale_catboost(model: Any, factor: float) -> None:
    scale, bias = model.get_scale_and_bias()
    if LOG_LOSSES.match(model.get_all_params()["loss_function"]):
        model.set_scale_and_bias(scale, bias + np.log(factor))
    else:
        model.set_scale_and_bias(scale * factor, bias * factor)


def _rescale_ebm(model: Any, factor: float) -> None:
    if model.link_ == "log":
        model.intercept_ += float(np.log(factor))
        model.bagged_intercept_ += np.log(factor)
        return
    model.intercept_ *= factor
    model.bagged_intercept_ *= factor
    for term in range(len(model.term_scores_)):
        model.scale(term, factor)
