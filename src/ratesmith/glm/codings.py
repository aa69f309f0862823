"""O-dummies, L-variables and U-dummies, as small matrices over a term's cells."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ratesmith._typing import Columns, Floats
from ratesmith.data.checks import check_choice, check_number
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.labels import format_number
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import read_edges
from ratesmith.terms import Axis, Bands, Groups, Polyline, Polynomial, Table, Term
from ratesmith.terms.axes import MISSING_LABEL
from ratesmith.terms.binning import bands_like, quantile_bands
from ratesmith.terms.curves import EXTRAPOLATIONS

STRATEGIES = ("quantile", "uniform")


@dataclass(frozen=True)
class Coding:
    """Columns that stand for one feature. `matrix` has their values in each cell of `term`."""

    term: Term
    matrix: Any
    names: list[str]
    #: For each column: 1 if it rises with the feature, -1 if it falls, and otherwise 0.
    trends: Floats
    #: For each column: 1 if it is in the feature's own unit, and otherwise 0.
    in_units: Floats
    #: The columns, U-dummies apart, of a typical value. A missing value takes these.
    typical: Floats

    def columns(self, coded: Columns) -> Floats:
        """The columns of coded rows."""
        first, *rest = [
            self.matrix[cells].toarray() * (1.0 if values is None else values[:, None])
            for cells, values in self.term.lanes(coded)
        ]
        return sum(rest, first if self.term.has_base else first + self.typical)

    def about_typical(self) -> Any:
        """The matrix less the typical columns: the same fits, with fewer and smaller entries."""
        if not self.term.has_base:  # a line is measured from there already
            return self.matrix
        ones = sparse.csr_array(np.ones((self.term.n_cells, 1)))
        return self.matrix - ones @ sparse.csr_array(self.typical[None])


def check_binning(n_bins: int, strategy: str, extrapolation: str) -> None:
    """Raise unless the parameters that the encoders and the regressor share are sound."""
    check_number("n_bins", n_bins, 1, whole=True)
    check_choice("strategy", strategy, STRATEGIES)
    check_choice("extrapolation", extrapolation, EXTRAPOLATIONS)


def make_axes(portfolio: Portfolio, n_bins: int, strategy: str, edges: Any) -> dict[str, Axis]:
    """Bands for each number and a bin for each level, of every feature that varies."""
    schema = portfolio.schema
    given = {name: Bands(schema[name], own) for name, own in read_edges(edges, schema).items()}
    return {
        name: given[name] if name in given else _automatic_axis(portfolio, name, n_bins, strategy)
        for name in filter(portfolio.varies, portfolio.schema)
    }


def code_feature(
    portfolio: Portfolio,
    axis: Axis,
    basis: str = "steps",
    extrapolation: str = "flat",
    *,
    linear: bool = False,
    u_dummies: bool = True,
) -> list[Coding]:
    """The codings of a feature. Without `u_dummies`, its levels are taken as ordered."""
    feature = axis.feature
    if isinstance(axis, Groups):
        return [_levels(portfolio, axis, u_dummies)]
    distribution = tempered(portfolio).distribution(feature.name)
    low, high = distribution.values[[0, -1]].tolist()
    if extrapolation == "flat":  # an extreme code would leave the other values no slope
        low, high = distribution.usual_range()
    median = distribution.quantile(0.5)
    if basis != "steps" and low < high:
        knots = (low, *(edge for edge in axis.edges if low < edge < high), high)
        return [_curve(Polyline(feature, knots, extrapolation), basis, median, linear)]
    names = [f"{feature.name}<={format_number(edge)}" for edge in axis.edges]
    typical = int(axis.locate(np.array([median]))[0])
    codings = [_ordered(Table.over(axis), _o_dummies(axis.n_known), names, typical, -1, 0)]
    if linear and low < high:
        limits = (low, high) if extrapolation == "flat" else (-np.inf, np.inf)
        line = Polynomial(feature, 1, median, 1.0, *limits)
        slope, one = sparse.csr_array(np.eye(line.n_cells, 1)), np.ones(1)
        codings.append(Coding(line, slope, [feature.name], one, one, np.array([median])))
    return codings


def _automatic_axis(portfolio: Portfolio, name: str, n_bins: int, strategy: str) -> Axis:
    feature, distribution = portfolio.schema[name], tempered(portfolio).distribution(name)
    if not feature.is_numeric:
        return Groups.singletons(feature)
    if strategy == "quantile":
        return quantile_bands(feature, distribution, n_bins)
    even = np.linspace(*distribution.usual_range(), n_bins + 1)
    return bands_like(feature, distribution, even[1:-1])


def _o_dummies(n_bins: int) -> Floats:
    return np.triu(np.ones((n_bins, n_bins - 1)))


def _curve(term: Polyline, basis: str, median: float, linear: bool) -> Coding:
    name, knots = term.feature.name, np.array(term.knots)
    texts = [format_number(knot) for knot in term.knots]
    if basis == "ramps":
        matrix, trend, in_units = _o_dummies(len(knots)), -1, 0
        names = [f"{name} ramp {low} to {high}" for low, high in pairwise(texts)]
    else:
        matrix, trend, in_units = np.abs(knots[:, None] - knots[1:-1]), 0, 1
        names = [f"|{name}{'+' if t[0] == '-' else '-'}{t.lstrip('-')}|" for t in texts[1:-1]]
    trends, units = [trend] * len(names), [in_units] * len(names)
    if linear or basis == "lvariables":
        matrix = np.column_stack([matrix, knots])
        names, trends, units = [*names, name], [*trends, 1], [*units, 1]
    return _ordered(term, matrix, names, int(knots.searchsorted(median)), trends, units)


def _levels(portfolio: Portfolio, axis: Groups, u_dummies: bool) -> Coding:
    feature, term = axis.feature, Table.over(axis)
    names = [f"{feature.name}={label}" for label in axis.labels()]
    identity, zeros = sparse.eye_array(len(axis), format="csr"), np.zeros(len(axis))
    if u_dummies and feature.kind == "nominal":
        return Coding(term, identity, names, zeros, zeros, zeros)
    known = axis.n_known
    running = portfolio.distribution(feature.name).weight[:known].cumsum()
    median = int(running.searchsorted(running[-1] * (0.5 - 1e-11)))
    matrix, trends = _o_dummies(known), [-1] * (known - 1)
    steps = [f"{feature.name}<={label}" for label in axis.labels()[: known - 1]]
    if not u_dummies:
        return _ordered(term, matrix, steps, median, trends, 0)
    typical = np.concatenate([matrix[median], zeros])
    matrix = np.vstack([matrix, *[matrix[median]] * feature.has_missing])
    both = sparse.csr_array(sparse.hstack([sparse.csr_array(matrix), identity]))
    return Coding(term, both, steps + names, np.r_[trends, zeros], 0 * typical, typical)


def _ordered(
    term: Term, matrix: Floats, names: list[str], typical: int, trends: Any, in_units: Any
) -> Coding:
    """From the known cells. Missing is coded as cell `typical`, with a column of its own."""
    feature = term.features[0]
    trends, in_units = np.full(len(names), trends, float), np.full(len(names), in_units, float)
    if feature.has_missing:
        matrix = np.column_stack([np.vstack([matrix, matrix[typical]]), np.zeros(term.n_cells)])
        matrix[-1, -1] = 1
        names = [*names, f"{feature.name}={MISSING_LABEL}"]
        trends, in_units = np.append(trends, 0), np.append(in_units, 0)
    return Coding(term, sparse.csr_array(matrix), names, trends, in_units, matrix[typical])
