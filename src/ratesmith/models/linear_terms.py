"""The textbook coding of a feature: a slope for a number, and dummies for levels."""

import numpy as np

from ratesmith.data.distribution import heaviest
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.bases import indicators, steps
from ratesmith.glm.design import Component
from ratesmith.terms import Groups, Polynomial, Table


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
