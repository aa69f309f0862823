"""Codings as penalised components, for one feature or a pair."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ratesmith._typing import Bools, Floats
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm.aliasing import subset
from ratesmith.glm.codings import Coding, code_feature
from ratesmith.glm.design import Component, check_size
from ratesmith.models.linear_terms import usual_values
from ratesmith.terms import Axis, Table, Term
from ratesmith.terms.tally import tally


@dataclass(frozen=True)
class CodedComponent:
    """A component, and how it relates to the encoder's columns, which `names` lists.

    It has only the columns that vary (`kept`), each less its value for a typical policy (`shift`).
    """

    component: Component
    names: list[str]
    kept: Bools
    shift: Floats


def main_effect(
    portfolio: Portfolio, coding: Coding, direction: int, standardize: bool
) -> CodedComponent:
    """One feature's columns. With a `direction`, each may only move the price that way."""
    component = Component(coding.term, coding.about_typical(), signs=direction * coding.trends)
    spreads = weights = _spreads(portfolio, component)
    if not standardize:
        weights = np.ones(len(component))
        if coding.in_units.any():
            unit = usual_values(portfolio, coding.term.name).standard_deviation()
            weights[coding.in_units > 0] = unit
    return _coded(component, coding.names, weights, spreads > 0, coding.typical)


def pair_effect(
    portfolio: Portfolio, first: Axis, second: Axis, standardize: bool
) -> CodedComponent:
    """The products of two features' dummies.

    Each step is 1 on the side away from the median, so a product of two is a corner of the table.
    """
    term = Table.over(first, second)
    check_size([term])
    (rows, row_names), (columns, column_names) = (_side(portfolio, axis) for axis in term.axes)
    component = Component(term, sparse.kron(rows, columns, format="csr"))
    spreads = _spreads(portfolio, component)
    names = [" & ".join(both) for both in product(row_names, column_names)]
    weights = spreads if standardize else np.ones(len(names))
    return _coded(component, names, weights, spreads > 0, np.zeros(len(names)))


def _side(portfolio: Portfolio, axis: Axis) -> tuple[Any, list[str]]:
    (coding,) = code_feature(portfolio, axis, u_dummies=axis.feature.kind == "nominal")
    name = axis.feature.name
    names = [
        f"{name}>{text[len(name) + 2 :]}" if is_above else text
        for text, is_above in zip(coding.names, coding.typical, strict=True)
    ]
    return abs(coding.about_typical()), names


def _coded(
    component: Component, names: list[str], weights: Floats, kept: Bools, shift: Floats
) -> CodedComponent:
    # These weights give the fit that dividing each column by its weight would.
    weighted = replace(component, weights=weights, ridge_weights=weights**2)
    return CodedComponent(subset(weighted, kept), names, kept, shift)


def _spreads(portfolio: Portfolio, component: Component) -> Floats:
    """The weighted standard deviation of each column; zero for a constant one."""
    term, basis = component.term, component.basis
    if term.is_discrete:
        shares = tally(portfolio, term).exposure / portfolio.total_weight
        means, squares = shares @ basis, shares @ basis.power(2)
    else:
        moments = portfolio.parts.total(_moments, term) / portfolio.total_weight
        dense = basis.toarray()
        means, squares = moments[0] @ dense, (dense * (moments[1:] @ dense)).sum(axis=0)
    variances = squares - means**2
    return np.sqrt(np.where(variances > 1e-12 * squares, variances, 0.0))


def _moments(rows: Rows, term: Term) -> Floats:
    """The weighted sum of each cell's values, and below it the sums of their products."""
    count = term.n_cells
    lanes: list[Any] = term.lanes(rows.columns)
    sums = np.zeros((count + 1, count))
    for cells, values in lanes:
        weighted = rows.weight * values
        sums[0] += np.bincount(cells, weighted, count)
        for other_cells, other_values in lanes:
            products = np.bincount(cells * count + other_cells, weighted * other_values, count**2)
            sums[1:] += products.reshape(count, count)
    return sums
