"""The textbook coding of a feature: a slope for a number, and dummies for levels."""

from dataclasses import replace

import numpy as np

from ratesmith.data.distribution import heaviest
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.bases import indicators, steps
from ratesmith.glm.design import Component
from ratesmith.terms import Groups, Polynomial, Table
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_thin


def slope(portfolio: Portfolio, name: str) -> Component:
    """A linear term about the median, so that the base is a typical policy. Missing comes last."""
    term = Polynomial(portfolio.schema[name], center=portfolio.distribution(name).quantile(0.5))
    return Component(term, np.eye(term.n_cells))


def dummies(portfolio: Portfolio, name: str, *, drop_base: bool = True) -> Component:
    """A coefficient a level, or for each but the one with most exposure."""
    term = Table.over(Groups.singletons(portfolio.schema[name]))
    base = portfolio.distribution(name).heaviest if drop_base else None
    return Component(term, indicators(np.arange(term.n_cells), base))


def monotone_levels(portfolio: Portfolio, name: str, direction: int) -> Component:
    """A step from each ordered level to the next, all in one direction. Missing is free."""
    axis = Groups.singletons(portfolio.schema[name])
    anchor = heaviest(portfolio.distribution(name).weight[: axis.n_known])
    signs = np.where(np.arange(len(axis) - 1) < axis.n_known - 1, direction, 0.0)
    return Component(Table.over(axis), steps(axis.n_known, anchor, len(axis)), signs=signs)


def tie_thin_cells(
    portfolio: Portfolio, component: Component, min_exposure: float = 0.0
) -> Component:
    """Price each claim-free cell of one feature as its nearest ordered neighbour, or as the base.

    Cross-validation would send such a cell towards a price of zero, since no fold contradicts it.
    A cell with less than `min_exposure` is treated alike.
    """
    term, sums = component.term, tally(portfolio, component.term)
    thin = is_thin(portfolio, sums, min_exposure)
    if not thin.any() or is_thin(portfolio, sums).all():
        return component
    if thin.all() or not term.has_base:
        return replace(component, basis=component.basis.multiply(~thin[:, None]))
    source = np.where(thin, heaviest(sums.exposure * ~thin), np.arange(len(thin)))
    feature = term.features[0]
    n_ordered = 0 if feature.kind == "nominal" else len(thin) - feature.has_missing
    if len(sound := np.flatnonzero(~thin[:n_ordered])):
        for cell in np.flatnonzero(thin[:n_ordered]):
            source[cell] = sound[np.abs(sound - cell).argmin()]
    return replace(component, basis=component.basis[source])
