"""A two-class classifier as the black box, whose rate is the probability of `classes_[1]`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.blackbox.calling.libraries import is_classifier, last_step
from ratesmith.blackbox.training.wrappers import parts_of
from ratesmith.data.families import Family
from ratesmith.exceptions import BlackBoxWarning, warn

_REMEDY = 'for a yes-or-no outcome, set family="binomial" or use TariffClassifier'


def warn_of_default_family(model: Any, family: Family) -> None:
    if is_classifier(model) and family.name == "poisson":
        warn(
            f"the black box {type(last_step(model)).__name__} is a classifier, but "
            f"the Poisson family fits rates that can pass 1; {_REMEDY}. For counts or costs, "
            "pass a regressor",
            BlackBoxWarning,
        )


def rows_by_class(model: Any, y: Floats, weight: Floats) -> tuple[Ints, Ints, Floats]:
    """A share of successes becomes a row for each class, with its share of the weight."""
    if y.min() < 0 or y.max() > 1:
        raise ValueError(
            f"{type(last_step(model)).__name__} is a classifier, but the rates run from "
            f"{y.min():g} to {y.max():g}; pass a regressor or, {_REMEDY}"
        )
    by_class = np.column_stack([weight * (1 - y), weight * y])
    rows, classes = np.nonzero(by_class)
    return rows, classes, by_class[rows, classes]


def class_labels(model: Any, original: Any) -> Any:
    """What an unfitted classifier calls failure and success, since its settings may name them."""
    for part in (original, *parts_of(model)):
        settings = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        weights = settings.get("class_weight") or settings.get("class_weights")
        weighted = sorted(weights) if isinstance(weights, Mapping) else None
        for labels in (getattr(part, "classes_", None), settings.get("class_names"), weighted):
            if labels is not None and len(labels) == 2:
                return np.asarray(labels)
    return np.arange(2)
