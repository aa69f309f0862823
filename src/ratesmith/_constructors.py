"""Constructors that only store their arguments, as scikit-learn asks, written from annotations."""

from dataclasses import dataclass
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
