"""Constructors that only store their arguments, as scikit-learn asks, written from annotations."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from inspect import get_annotations
from typing import TypeVar, dataclass_transform

Estimator = TypeVar("Estimator", bound=type)


@dataclass_transform(eq_default=False)
def stores_arguments(cls: Estimator) -> Estimator:
    """Give a class the `__init__` of a dataclass of its own annotated attributes.

    The class itself is no dataclass, since Dask rebuilds those from their fields and would lose
    the fit.
    """
    docstring = cls.__doc__
    dataclass(cls, eq=False, repr=False, match_args=False)
    cls.__doc__ = docstring  # under python -OO, `dataclass` makes one up
    delattr(cls, "__dataclass_fields__")
    return cls


def inherits_arguments(parent: type, without: Collection[str]) -> Callable[[Estimator], Estimator]:
    """Give a class the arguments of its parent, less some that it has no use for."""

    def complete(cls: Estimator) -> Estimator:
        arguments = get_annotations(parent).items()
        cls.__annotations__ = {name: kind for name, kind in arguments if name not in without}
        return stores_arguments(cls)

    return complete
