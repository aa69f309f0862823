"""What every part of `tariff/` shares: the reserved names, and what makes a tariff valid."""

import json
import re
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar

import numpy as np

from ratesmith._text import printable
from ratesmith.data.checks import check_choice, check_known, check_number, unique_names
from ratesmith.data.unseen import HANDLE_UNKNOWN, code_of

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff
else:
    # `Tariff` imports the modules that work for it, so they cannot import it in turn. They name it
    # in annotations through this stand-in, and make a new one with `type(tariff)`.
    Tariff = Any

#: The columns of `explain`, and the rows of `to_frame`, that are not factors.
BASE, CALIBRATION, OFFSET = "base", "calibration", "offset"
RESERVED = (BASE, CALIBRATION, OFFSET)
#: `Tariff` or a subclass, for a function that returns the class that it was given.
Kind = TypeVar("Kind", bound="Tariff")
#: The arguments that `Tariff.fitted_with` may hold: the type of each, and that of its items.
_FITTED_WITH: dict[str, tuple[Any, Any]] = {
    **dict.fromkeys(("large_loss", "max_change"), (int | float, None)),
    **dict.fromkeys(("categorical_features", "locked"), (list, str)),
    **dict.fromkeys(("edges", "level_groups"), (dict, list)),
    "large_loss_per": (str, None),
    "controls": (dict, str | int | float | None),
    "monotone": (dict, str | int),
}


def is_tariff(value: Any) -> TypeGuard[Tariff]:
    """For the modules that `Tariff` calls on, which cannot import it in turn."""
    return isinstance(getattr(value, "factors", None), tuple)


def check_contents(tariff: Tariff) -> None:
    """Raise unless the tariff's parts are valid and agree with each other."""
    check_choice("handle_unknown", tariff.handle_unknown, HANDLE_UNKNOWN)
    for name in ("intercept", "total_exposure", "total_actual"):
        check_number(name, getattr(tariff, name), -np.inf)
    if tariff.intercept_error is not None:
        check_number("intercept_error", tariff.intercept_error, 0)
    names = [factor.name for factor in tariff.factors]
    if names != unique_names(names, RESERVED):
        raise ValueError(f"the factors are named {names}; give each a name of its own")
    for factor in tariff.factors:
        for feature in factor.term.features:
            if feature != tariff.features[feature.name]:
                raise ValueError(f"the factors disagree on the levels of {feature.name!r}")
    for name, feature in tariff.features.items():
        code_of(feature, tariff.fallbacks.get(name))
    if isinstance(tariff.history, str) or not all(isinstance(x, str) for x in tariff.history):
        raise ValueError(f"history={tariff.history!r:.60} is not supported; give a list of texts")
    followed = tariff.followed
    if followed is not None and not (isinstance(followed, str) and on_one_line(followed)):
        raise ValueError(f"followed={followed!r:.60} is not supported; give a name, or None")
    for name, amount in tariff.loadings.items():
        if not (isinstance(name, str) and name.strip()):
            raise ValueError(f"a loading is named {name!r}; give it a name in words")
        check_number(f"the loading {name!r}", amount, -np.inf)
    if not isinstance(tariff.event, str | None):
        raise ValueError(f"event={tariff.event!r:.60} is not supported; give a text, or None")
    if tariff.fitted_with is not None:
        _check_fitted_with(tariff.fitted_with)


def _check_fitted_with(arguments: Any) -> None:
    remedy = "restore it as the fit wrote it"
    try:
        is_plain = json.loads(json.dumps(arguments, allow_nan=False)) == arguments
    except (TypeError, ValueError):
        is_plain = False
    if not (is_plain and isinstance(arguments, dict)):
        raise ValueError(f"fitted_with={arguments!r:.60} is no dict of plain JSON data; {remedy}")
    for name, value in arguments.items():
        check_known("fitted_with", name, _FITTED_WITH, "argument that a tariff keeps")
        kind, of_items = _FITTED_WITH[name]
        items = value.values() if isinstance(value, dict) else value if kind is list else ()
        if not (isinstance(value, kind) and all(isinstance(item, of_items) for item in items)):
            raise ValueError(f"fitted_with cannot have {name}={value!r:.60}; {remedy}")
        if name == "large_loss_per":
            check_choice(f"{name} in fitted_with", value, ("claim", "row"))
        elif of_items is None:
            check_number(f"{name} in fitted_with", value, 0)


def on_one_line(text: str) -> str:
    """Printable text, which is safe in a comment of SQL, in XML and in a cell."""
    return printable(re.sub(r"\s", " ", text)).strip()
