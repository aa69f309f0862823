"""Unfitted copies of a black box that remember the model they were made from.

scikit-learn's `clone` forgets the columns of training, though settings such as monotone
constraints count them by position.
"""

from typing import Any

from sklearn.base import clone

_ANCESTORS = "_ratesmith_ancestors"


def unfitted_copy(value: Any) -> Any:
    """As `clone`, which refuses CatBoost's lists because `get_params` returns copies of them."""
    if isinstance(value, list | tuple):
        return type(value)(map(unfitted_copy, value))
    try:
        return clone(value, safe=False)
    except RuntimeError:
        if not hasattr(value, "get_params"):
            raise
        settings = value.get_params(deep=False)
        return type(value)(**{name: unfitted_copy(one) for name, one in settings.items()})


def ancestors_of(model: Any) -> tuple[Any, ...]:
    """The model that this one was copied from, the one that that was copied from, and so on."""
    return getattr(model, "__dict__", {}).get(_ANCESTORS, ())


def remember_ancestors(model: Any, ancestors: tuple[Any, ...]) -> None:
    if model is not ancestors[0]:  # a frozen model is its own copy
        setattr(model, _ANCESTORS, ancestors)
