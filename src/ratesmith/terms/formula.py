"""A price as a tree of nodes, which SQL, PMML and the workbook's calculator print.

Each term gives its effect as an `Expression`, and a tariff's price is built around those::

    Rate                 the inverse link of predictor + offset, if that is a possible rate
      Calibrated         optional: the value of the band in which the sum lies
        SumOfEffects     the base plus an expression for each factor

A printer knows these kinds of node and no kind of term. So a new term that is made of them needs
no change in SQL or PMML. A workbook must also lay out the term's table, from which the calculator
reads the coefficients.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ratesmith._typing import Floats
from ratesmith.data.families import Link
from ratesmith.data.features import Feature
from ratesmith.data.unseen import Fallback
from ratesmith.terms.axes import Axis
from ratesmith.terms.conditions import Condition

LARGEST = sys.float_info.max


@dataclass(frozen=True, eq=False)
class Lookup:
    """The entry of `values` at the policy's band or group of levels on one axis, or on two."""

    axes: tuple[Axis, ...]
    #: With a dimension for each axis.
    values: Floats


@dataclass(frozen=True)
class IfAll:
    """`then` for a policy that meets every condition, and `otherwise` for the rest."""

    conditions: tuple[Condition, ...]
    then: float
    otherwise: float


@dataclass(frozen=True)
class Curve:
    """What the two kinds of function of a numeric feature have in common."""

    feature: Feature
    #: The result for a missing value; None if training had none.
    if_missing: float | None
    #: The result at one value, which plain SQL prints wherever the curve is constant.
    at: Callable[[float], float]


@dataclass(frozen=True)
class Interpolation(Curve):
    """Straight lines through the points (knot, value).

    Beyond the end knots it is constant if `is_flat`, and otherwise the outer lines run on.
    """

    knots: tuple[float, ...]
    values: tuple[float, ...]
    is_flat: bool


@dataclass(frozen=True)
class PowerSeries(Curve):
    """c1 * z + c2 * z² + ..., where z = (min(max(the feature, low), high) - center) / scale."""

    #: c1, c2 and so on.
    coefficients: tuple[float, ...]
    center: float
    scale: float
    low: float
    high: float


@dataclass(frozen=True)
class Arithmetic:
    """`left` plus, minus, times or divided by `right`."""

    left: "Expression"
    operator: Literal["+", "-", "*", "/"]
    right: "Expression"


#: A number on the link scale.
Expression: TypeAlias = float | Lookup | IfAll | Interpolation | PowerSeries | Arithmetic


@dataclass(frozen=True)
class SumOfEffects:
    """The base plus each factor's effect, added in this order."""

    base: float
    #: By the factor's name.
    effects: dict[str, Expression]


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The entry of `values` for the right-closed band in which `total` lies.

    A total that is at most `margin` above an edge counts as on it.
    """

    total: SumOfEffects
    edges: Floats
    values: Floats
    margin: float


@dataclass(frozen=True)
class Input:
    """A column that the price reads, and what becomes of a value that training did not see."""

    feature: Feature
    #: Whether such a value gets no price. Otherwise it counts as `fallback`.
    is_strict: bool
    fallback: Fallback = None
    #: The numbers at which the price jumps. SQL must not round a value across one.
    edges: tuple[float, ...] = ()


@dataclass(frozen=True)
class Rate:
    """The inverse link of predictor + offset. Outside [lowest, highest] there is no price."""

    predictor: SumOfEffects | Calibrated
    offset: Input | None
    link: Link
    lowest: float
    highest: float
    #: One for each feature of the predictor.
    inputs: tuple[Input, ...]
    #: What an export says before the prices: the family and link, then loadings and history.
    title: str
    records: list[str]

    @property
    def columns(self) -> tuple[Input, ...]:
        """The inputs, then any offset."""
        return self.inputs if self.offset is None else (*self.inputs, self.offset)

    @property
    def predictor_limits(self) -> tuple[float, float]:
        """The finite limits of predictor + offset within which the rate is possible and finite."""
        if self.link.name == "identity":
            return max(self.lowest, -LARGEST), min(self.highest, LARGEST)
        return -LARGEST, min(float(self.link(min(self.highest, LARGEST))), LARGEST)
