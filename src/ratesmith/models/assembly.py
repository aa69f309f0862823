"""From a design and its coefficients to the smallest tariff that gives the same prices."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.checks import unique_names
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Component, Design
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.core import RESERVED
from ratesmith.terms import Term, tally
from ratesmith.terms.fallbacks import choose_fallbacks
from ratesmith.terms.tally import Tally

# The share by which an identity-link fit moves towards the constant model: far above the rounding
# error of a sum of factors, and far below the digits that a price shows.
_TOWARDS_FLAT = 1e-12


class _Merged(NamedTuple):
    """A term in which the cells that must have the same value are one cell."""

    term: Term
    #: For each of its cells, a cell of the term that was fitted.
    kept: Ints
    #: For each cell that was fitted, a number that only such tied cells share.
    signature: Floats


def assemble(
    design: Design,
    coefficients: Floats,
    handle_unknown: str = "base",
    covariance: Floats | None = None,
) -> Tariff:
    """The tariff of a fit. Cells that move together are one row, and each base cell is zero."""
    portfolio = design.portfolio
    # Only an unpenalised fit has a covariance, and there even a zero coefficient counts as free.
    free = (coefficients != 0) | (covariance is not None)
    coefficients = _off_the_bounds(design, coefficients)

    placed = list(zip(design.components, design.slices, strict=True))
    merged = [_merge_ties(component, free[own]) for component, own in placed]
    all_sums = tally.tallies(portfolio, [each.term for each in merged])
    built = []
    for (component, own), smaller, sums in zip(placed, merged, all_sums, strict=True):
        block = None if covariance is None else covariance[own, own]
        built.append(_factor(component, smaller, sums, coefficients[own], free[own], block))
    # The base rate is that of a policy in every base cell.
    base_row = np.concatenate([[1.0], *(row for _, row, _ in built)])
    found = [factor for factor, _, _ in built if factor is not None]
    error = None if covariance is None else float(np.sqrt(abs(base_row @ covariance @ base_row)))
    intercept = float(coefficients[0] + sum(shift for _, _, shift in built))
    return replace(fitted_tariff(portfolio, intercept, error, found), handle_unknown=handle_unknown)


def fitted_tariff(
    portfolio: Portfolio, intercept: float, error: float | None, factors: list[Factor]
) -> Tariff:
    """The tariff of a fit to this portfolio. `error` is the intercept's standard error."""
    named = zip(factors, unique_names((factor.name for factor in factors), RESERVED), strict=True)
    return Tariff(
        family=portfolio.family,
        intercept=intercept,
        factors=tuple(f if f.name == name else replace(f, name=name) for f, name in named),
        fallbacks=choose_fallbacks(portfolio, [(factor.term, factor.base) for factor in factors]),
        total_exposure=portfolio.total_weight,
        total_actual=portfolio.total_weight * portfolio.mean_rate,
        offset=portfolio.offset,
        intercept_error=error,
    )


def _off_the_bounds(design: Design, coefficients: Floats) -> Floats:
    """Under an identity link a fitted price can be exactly 0 or 1; rounding must not cross that."""
    family = design.portfolio.family
    if family.link.name != "identity" or family.power == 0:
        return coefficients
    return coefficients + _TOWARDS_FLAT * (design.starting_point() - coefficients)


def _merge_ties(component: Component, free: Bools) -> _Merged:
    # Random coefficients give equal values only to the cells that must move together.
    random = np.random.default_rng(0).uniform(1, 2, len(component))
    signature = component.basis @ (free * random) + component.fixed
    return _Merged(*component.term.simplified(signature), signature)


def _factor(
    component: Component,
    merged: _Merged,
    sums: Tally,
    coefficients: Floats,
    free: Bools,
    covariance: Floats | None,
) -> tuple[Factor | None, Floats, float]:
    """The factor (None if it has no effect), and the basis row and the value of its base cell."""
    term, kept, signature = merged
    basis, has_base = component.basis, component.term.has_base
    values = basis @ coefficients + component.fixed
    if not (signature - signature[0] * has_base).any():
        return None, basis[[0]].toarray()[0] * has_base, values[0] * has_base
    rows, values = basis[kept], values[kept]
    base, base_row, shift = 0 if term.is_discrete else None, np.zeros(len(free)), 0.0
    n_parameters = int(free.sum())
    if has_base:
        base = sums.heaviest
        base_row, shift = rows[[base]].toarray()[0], values[base]
        n_parameters = min(n_parameters, len(np.unique(signature[kept])) - 1)
    if covariance is not None:
        contrasts = rows - sparse.csr_array(np.ones((len(kept), 1))) @ sparse.csr_array([base_row])
        covariance = cell_covariance(term, contrasts, covariance)
    numbers = values - shift, sums.exposure, sums.actual
    return Factor(term.name, term, *numbers, base, n_parameters, covariance), base_row, shift


def cell_covariance(term: Term, basis: Any, covariance: Floats) -> Floats:
    """B V B' for the cells' values B b. Only its diagonal, unless the term's rows mix cells."""
    mixed = basis @ covariance
    return np.asarray(basis.multiply(mixed).sum(axis=1)) if term.is_discrete else basis @ mixed.T
