"""The kinds of term: values to cells, readable labels, and the formula of the effect."""

from ratesmith.terms.axes import Axis, Bands, Groups
from ratesmith.terms.base import Lane, Term
from ratesmith.terms.conditions import Condition, OneOf, Range
from ratesmith.terms.curves import Polyline, Polynomial
from ratesmith.terms.rules import Rule
from ratesmith.terms.tables import Partition, Table

__all__ = [
    "Axis",
    "Bands",
    "Condition",
    "Groups",
    "Lane",
    "OneOf",
    "Partition",
    "Polyline",
    "Polynomial",
    "Range",
    "Rule",
    "Table",
    "Term",
]
