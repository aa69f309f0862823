"""The parts of an unfitted model, and how weights and groups reach them."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, KFold, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ratesmith._typing import Floats
from ratesmith.blackbox.calling.libraries import is_search, members_of
from ratesmith.data.cloning import unfitted_copy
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
    """The models that learn the target: one, an ensemble's `members_of`, or a grid's candidates."""
    layers = layers_of(model)
    inner = [one for member in members_of(layers[-1]) for one in learners_of(member)]
    rivals = [one for search in filter(is_search, layers) for one in candidates_of(search)]
    return (inner or layers[-1:]) + [one for rival in rivals for one in learners_of(rival)]


def grid_of(search: Any) -> dict[str, list[Any]] | None:
    """What a search tries for each setting, named without its steps; None if it does not say."""
    for name in ("param_grid", "param_distributions"):
        if (grids := getattr(search, name, None)) is not None:
            tried: dict[str, list[Any]] = {}
            for grid in [grids] if isinstance(grids, Mapping) else grids:
                for path, values in grid.items():
                    tried.setdefault(path.rpartition("__")[2], []).append(values)
            return tried
    return None


def candidates_of(search: Any) -> list[Any]:
    """The models that a search tries as the last step of its pipeline."""
    if not isinstance(search.estimator, Pipeline):
        return []
    tried = (grid_of(search) or {}).get(search.estimator.steps[-1][0], [])
    return [one for values in tried if isinstance(values, list | tuple) for one in values]


def parts_of(value: Any) -> Iterator[Any]:
    """Every estimator within a model, the candidates in a search's grid too, but none frozen."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        value = None if isinstance(value, FrozenEstimator) else value.get_params(deep=False)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts_of(item)


def fit_with_weights(
    model: Any, table: Any, y: Any, weight: Floats, groups: Any, seed: int
) -> None:
    """Fit, with a warning for each model or scorer that the weights cannot reach."""
    layers = layers_of(model)
    searches = [part for part in parts_of(model) if is_search(part)]
    # Only routing brings the weights to a pipeline's scorer, or to a pipeline in an ensemble.
    routed = bool(searches or members_of(layers[-1])) and _can_route(model)
    varies = bool(np.ptp(weight))
    weighted = not (weight == 1).all() and _check_weights_arrive(model, routed, varies)
    routed = routed and weighted
    arguments: dict[str, Any] = {"sample_weight": weight} if weighted else {}
    with config_context(enable_metadata_routing=routed):
        if routed:
            _request_weights(model)
            _weight_scorers(model, searches)
        else:
            prefix = "".join(f"{one.steps[-1][0]}__" for one in layers if isinstance(one, Pipeline))
            arguments = {prefix + name: value for name, value in arguments.items()}
        if _seed_target_encoders(model, routed, seed) and routed:
            arguments["groups"] = np.arange(len(y)) if groups is None else groups
        if groups is not None and is_search(model) and _takes_groups(model.cv):
            arguments["groups"] = groups
        model.fit(table, y, **arguments)


def _takes_weights(model: Any) -> bool:
    if not hasattr(model, "fit"):  # a pipeline's last step that a search will fill
        return True
    return has_fit_parameter(model, "sample_weight") or _takes_keywords(model.fit)


def _can_route(model: Any) -> bool:
    """Whether metadata routing would bring the weights to each learner that takes them."""
    trial = unfitted_copy(model)
    learners = [one for one in learners_of(trial) if hasattr(one, "fit") and _takes_weights(one)]
    learners = [one for one in learners if not isinstance(one, FrozenEstimator)]
    with config_context(enable_metadata_routing=True):
        try:
            _request_weights(trial)
            _, *routings = map(get_routing_for_object, [trial, *learners])
        except (NotImplementedError, TypeError):  # a part refuses routing, or weights in `score`
            return False
        return all(routing.consumes("fit", ["sample_weight"]) for routing in routings)


def _check_weights_arrive(model: Any, routed: bool, warns: bool) -> bool:
    """Whether the weights can be passed at all. Warns of each part that goes without them."""
    layers, learners = layers_of(model), learners_of(model)
    members = members_of(layers[-1])
    unweighted = [one for one in learners if not _takes_weights(one)]
    # Only an ensemble under routing can weigh some of its learners and not others.
    passes = not unweighted or (routed and bool(members) and len(unweighted) < len(learners))
    problems = [
        f"{type(one).__name__} takes no sample_weight, so {'it' if passes else 'the black box'} is "
        "fitted without the weights; choose a model that takes them"
        for one in unweighted
    ]
    if passes and not routed and any(isinstance(one, Pipeline) for one in parts_of(members)):
        passes = False
        problems.append(
            "weights enter an ensemble's pipelines only by metadata routing, which one of its "
            "parts lacks, so the black box is fitted without them; put the ensemble at the end "
            "of one pipeline"
        )
    if passes and not routed and not all(map(_scores_with_weights, filter(is_search, layers))):
        problems.append(
            "metadata routing cannot bring the weights to the search's scorer, so its candidates "
            "are fitted with them but scored without; put the search at the end of any pipeline, "
            "with scikit-learn 1.7 or later"
        )
    for problem in problems if warns else ():
        warn(f"{problem}, or pass a fitted model")
    return passes


def _scores_with_weights(search: Any) -> bool:
    """Without routing, a search shows its scorer only an argument called `sample_weight`."""
    is_recent = hasattr(search, "_check_scorers_accept_sample_weight")  # it warns of other scorers
    return is_recent and not any(isinstance(one, Pipeline) for one in layers_of(search))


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


def _request_weights(model: Any) -> None:
    for part in parts_of(model):
        if isinstance(part, FrozenEstimator):  # it answers for the model inside
            _request_weights(part.estimator)
        if hasattr(part, "set_fit_request") and has_fit_parameter(part, "sample_weight"):
            part.set_fit_request(sample_weight=True)
        if hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)


def _weight_scorers(model: Any, searches: list[Any]) -> None:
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
