"""The kinds of term: values to cells, readable labels, and the formula of the effect."""

# ruff: noqa: F401

from ratesmith.terms.axes import Axis, Bands, Groups
from ratesmith.terms.base import Lane, Term
from ratesmith.terms.conditions import Condition, OneOf, Range
from ratesmith.terms.curves import Polyline, Polynomial
from ratesmith.terms.rules import Rule
from ratesmith.terms.tables import Partition, Table
