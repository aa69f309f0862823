"""The parts of an unfitted model, and how weights and groups reach them."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, KFold, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.validation import has_fit_parameter

from ratesmith._typing import Floats
from ratesmith.blackbox.calling.libraries import is_search, library_of, members_of
from ratesmith.exceptions import warn


def layers_of(model: Any) -> list[Any]:
    """The wrappers from the outside in, then the model that learns the target."""
    if isinstance(model, Pipeline):
        return [model, *layers_of(model.steps[-1][1])]
    if is_search(model):
        return [model, *layers_of(model.estimator)]
    if isinstance(model, TransformedTargetRegressor) and model.regressor is not None:
        return [model, *layers_of(model.regressor)]
    return [model]


def learners_of(model: Any) -> list[Any]:
    """The models that learn the target: one, or the `members_of` an ensemble."""
    last = layers_of(model)[-1]
    return [one for member in members_of(last) for one in learners_of(member)] or [last]


def parts_of(value: Any) -> Iterator[Any]:
    """Every estimator within a model, the candidates in a search's grid too."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts_of(item)


def takes_weights(model: Any) -> bool:
    if not hasattr(model, "fit"):  # a pipeline's last step that a search will fill
        return True
    return has_fit_parameter(model, "sample_weight") or _takes_keywords(model.fit)


def fit_with_weights(
    model: Any, table: Any, y: Any, weight: Floats, groups: Any, seed: int
) -> None:
    layers, learners = layers_of(model), learners_of(model)
    searches = [part for part in parts_of(model) if is_search(part)]
    weighted = any(map(takes_weights, learners)) and not (weight == 1).all()
    arguments: dict[str, Any] = {"sample_weight": weight} if weighted else {}
    # Only routing brings the weights to a search's scorer, or to a pipeline in an ensemble.
    routed = weighted and bool(searches or members_of(layers[-1]))
    routed = routed and "catboost" not in map(library_of, learners)
    with config_context(enable_metadata_routing=routed):
        if routed:
            _request_weights(model, searches)
        else:
            if searches and weighted and np.ptp(weight) > 0:
                warn("a search over CatBoost may score without the weights; pass a fitted search")
            prefix = "".join(f"{one.steps[-1][0]}__" for one in layers if isinstance(one, Pipeline))
            arguments = {prefix + name: value for name, value in arguments.items()}
        if _seed_target_encoders(model, routed, seed) and routed:
            arguments["groups"] = np.arange(len(y)) if groups is None else groups
        if groups is not None and is_search(model) and _takes_groups(model.cv):
            arguments["groups"] = groups
        model.fit(table, y, **arguments)


def _seed_target_encoders(model: Any, routed: bool, seed: int) -> bool:
    """Give each target encoder a seeded splitter, and return whether there was any.

    From scikit-learn 1.9 they take their seed from a splitter, which needs groups under routing.
    """
    encoders = [
        part
        for part in parts_of(model)
        if isinstance(part, TargetEncoder)
        and _takes_keywords(part.fit_transform)
        and isinstance(part.cv, int)
    ]
    for encoder in encoders:
        encoder.cv = (GroupKFold if routed else KFold)(encoder.cv, shuffle=True, random_state=seed)
    return bool(encoders)


def _takes_keywords(method: Any) -> bool:
    return any(one.kind is one.VAR_KEYWORD for one in inspect.signature(method).parameters.values())


def _takes_groups(splitter: Any) -> bool:
    if not hasattr(splitter, "get_metadata_routing"):
        return False
    return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))


def _request_weights(model: Any, searches: list[Any]) -> None:
    for part in parts_of(model):
        if hasattr(part, "set_fit_request") and has_fit_parameter(part, "sample_weight"):
            part.set_fit_request(sample_weight=True)
        if hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)
    tuners = [part for part in parts_of(model) if isinstance(part, TunedThresholdClassifierCV)]
    for search in searches + tuners:
        scoring = search.scoring
        if isinstance(scoring, list | tuple | set):
            scoring = {name: name for name in scoring}
        if isinstance(scoring, Mapping):
            search.scoring = {name: _weighted(scorer) for name, scorer in scoring.items()}
        elif scoring is not None:
            search.scoring = _weighted(scoring)


def _weighted(scoring: Any) -> Any:
    scorer = get_scorer(scoring)
    if hasattr(scorer, "set_score_request"):
        return scorer.set_score_request(sample_weight=True)
    warn("the search's scoring function gets no weights; build it with make_scorer")
    return scorer
