"""Fits a clone of the user's unfitted model on the portfolio's rates, with its weights."""

import inspect
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from sklearn import clone, config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ratesmith._typing import Floats
from ratesmith.blackbox.calling.inputs import Inputs
from ratesmith.blackbox.calling.layout import inputs_for_training, with_booster_dtypes
from ratesmith.blackbox.calling.libraries import (
    TREE_LIBRARIES,
    ends_in_booster,
    is_ebm,
    is_search,
    library_of,
    unwrap,
)
from ratesmith.blackbox.training.rescaling import rescale_checked
from ratesmith.blackbox.training.target import target_without_offset
from ratesmith.blackbox.training.units import standard_target, standard_weights
from ratesmith.data.checks import listed
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn


def fit_clone(estimator: Any, portfolio: Portfolio, seed: int) -> tuple[Any, Inputs]:
    """The fitted clone, and the inputs that it takes."""
    y, weight, offset = target_without_offset(portfolio)
    if offset is not None:
        warn(
            f"the offset {portfolio.offset!r} cannot be taken out of a binomial target, so the "
            "black box is fitted without it; pass a fitted model, or estimator=None"
        )
    last = _layers(estimator)[-1]
    if (weight != weight[0]).any() and not _takes_weights(last):
        warn(
            f"{type(last).__name__} takes no sample_weight, so the black box is fitted without "
            "the weights; choose a model that takes them, or pass a fitted one"
        )
    if library_of(last) != "ratesmith":  # ours may count exposure
        weight = standard_weights(weight)
    rows = np.arange(len(y))
    if hasattr(estimator, "predict_proba"):
        rows, y, weight = _as_classes(y, weight, type(last).__name__)
    groups = None if portfolio.groups is None else portfolio.groups[rows]

    def fitted(inputs: Inputs) -> tuple[Any, Inputs]:
        table = inputs.pack(inputs.convert(portfolio.frame.iloc[rows]))
        if not portfolio.family.is_binomial and _learns_in_standard_units(estimator):
            is_signed = portfolio.family.power == 0 or y.min() < 0
            target, unit = standard_target(y, weight, is_signed=is_signed)
            model = _fresh_clone(estimator, inputs, seed)
            for nested in _nested(model):
                if library_of(nested) == "xgboost":  # a start in the user's unit would be far off
                    nested.set_params(base_score=None)
            _fit(model, table, target, weight, groups)
            if rescale_checked(model, unit, table):
                return model, inputs
        model = _fresh_clone(estimator, inputs, seed)
        _fit(model, table, y, weight, groups)
        return model, inputs

    inputs = inputs_for_training(library_of(unwrap(estimator)), portfolio)
    try:
        return fitted(inputs)
    except (TypeError, ValueError) as error:
        text = [name for name in inputs.sources if portfolio.frame[name].dtype.kind in "OU"]
        if not text or library_of(unwrap(estimator)) is not None:
            raise
        if ends_in_booster(estimator):
            return fitted(with_booster_dtypes(inputs, portfolio.frame))
        error.add_note(
            f"The columns {listed(text)} hold levels. If the black box needs numbers, put it in "
            "a Pipeline after an encoder."
        )
        raise


def _layers(model: Any) -> list[Any]:
    """The wrappers from the outside in, then the model that learns the target."""
    if isinstance(model, Pipeline):
        return [model, *_layers(model.steps[-1][1])]
    if is_search(model):
        return [model, *_layers(model.estimator)]
    if isinstance(model, TransformedTargetRegressor) and model.regressor is not None:
        return [model, *_layers(model.regressor)]
    return [model]


def _learns_in_standard_units(estimator: Any) -> bool:
    """Whether it has trees, and no part that counts on the user's unit."""
    parts = list(_nested(estimator))
    has_trees = any(library_of(part) in TREE_LIBRARIES or is_ebm(part) for part in parts)
    needs_unit = library_of(_layers(estimator)[-1]) == "ratesmith" or any(
        isinstance(part, TransformedTargetRegressor | FrozenEstimator)
        or callable(getattr(part, "objective", None))
        for part in parts
    )
    return has_trees and not needs_unit and not hasattr(estimator, "predict_proba")


def _takes_weights(model: Any) -> bool:
    if not hasattr(model, "fit"):  # a pipeline's last step that a search will fill
        return True
    parameters = inspect.signature(model.fit).parameters.values()
    return any(one.name == "sample_weight" or one.kind is one.VAR_KEYWORD for one in parameters)


def _as_classes(y: Floats, weight: Floats, name: str) -> tuple[Any, Any, Floats]:
    """A share of successes becomes a row for each class, with its share of the weight."""
    if y.min() < 0 or y.max() > 1:
        raise ValueError(
            f"{name} is a classifier, but the rates run from {y.min():g} to {y.max():g}; "
            "pass a regressor"
        )
    by_class = np.column_stack([weight * (1 - y), weight * y])
    rows, classes = np.nonzero(by_class)
    return rows, classes, by_class[rows, classes]


def _fresh_clone(estimator: Any, inputs: Inputs, seed: int) -> Any:
    # CatBoost copies its list parameters, which scikit-learn's clone takes for a fault.
    model = deepcopy(estimator) if library_of(estimator) == "catboost" else clone(estimator)
    unseeded = {
        name: seed % 2**31
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    if unseeded:
        model.set_params(**unseeded)
    last = _layers(model)[-1]
    library = library_of(last)
    if library == "xgboost" and any(one.categories is not None for one in inputs.columns):
        last.set_params(enable_categorical=True)
    elif library == "catboost" and not {"train_dir", "allow_writing_files"} & {*last.get_params()}:
        last.set_params(allow_writing_files=False)
    for nested in _nested(model):
        if library_of(nested) == "ratesmith":  # it gets weighted rates, without the offset
            nested.set_params(**dict.fromkeys({"exposure", "offset"} & {*nested.get_params()}))
    return model


def _fit(model: Any, table: pd.DataFrame, y: Any, weight: Floats, groups: Any) -> None:
    layers = _layers(model)
    searches = [layer for layer in layers if is_search(layer)]
    is_even = (weight == weight[0]).all()
    weighted = _takes_weights(layers[-1]) and not (weight == 1).all()
    arguments: dict[str, Any] = {"sample_weight": weight} if weighted else {}
    # Only routing brings the weights to a search's scorer as well as to its model.
    routed = bool(searches) and weighted and library_of(layers[-1]) != "catboost"
    with config_context(enable_metadata_routing=routed):
        if routed:
            _request_weights(model, searches)
        else:
            if searches and weighted and not is_even:
                warn("a search over CatBoost may score without the weights; pass a fitted search")
            arguments |= _catboost_levels(model, table)
            prefix = "".join(f"{one.steps[-1][0]}__" for one in layers if isinstance(one, Pipeline))
            arguments = {prefix + name: value for name, value in arguments.items()}
        if groups is not None and is_search(model) and _takes_groups(model.cv):
            arguments["groups"] = groups
        model.fit(table, y, **arguments)


def _catboost_levels(model: Any, table: pd.DataFrame) -> dict[str, Any]:
    core = unwrap(model)
    if library_of(core) != "catboost" or "cat_features" in core.get_params():
        return {}
    return {"cat_features": [name for name in table if table[name].dtype == object]}


def _takes_groups(splitter: Any) -> bool:
    if not hasattr(splitter, "get_metadata_routing"):
        return False
    return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))


def _request_weights(model: Any, searches: list[Any]) -> None:
    for nested in _nested(model):
        if hasattr(nested, "set_fit_request") and has_fit_parameter(nested, "sample_weight"):
            nested.set_fit_request(sample_weight=True)
        if hasattr(nested, "set_score_request"):
            nested.set_score_request(sample_weight=True)
    for search in searches:
        scoring = search.scoring
        if isinstance(scoring, list | tuple | set):
            scoring = {name: name for name in scoring}
        if isinstance(scoring, Mapping):
            search.scoring = {name: _weighted(scorer) for name, scorer in scoring.items()}
        elif scoring is not None:
            search.scoring = _weighted(scoring)


def _nested(value: Any) -> Iterator[Any]:
    """Every estimator within a model, the candidates in a search's grid too."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _nested(item)


def _weighted(scoring: Any) -> Any:
    scorer = get_scorer(scoring)
    if hasattr(scorer, "set_score_request"):
        return scorer.set_score_request(sample_weight=True)
    warn("the search's scoring function gets no weights; build it with make_scorer")
    return scorer
