"""The textbook coding of a feature: a slope for a number, and dummies for levels."""

from dataclasses import replace

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.distribution import Distribution, heaviest
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn
from ratesmith.glm.bases import indicators, steps
from ratesmith.glm.design import Component
from ratesmith.terms import Groups, Polynomial, Table
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_light, stand_ins


def slope(portfolio: Portfolio, name: str, *, without_codes: bool = False) -> Component:
    """A linear term about the median, so that the base is a typical policy. Missing comes last.

    With `without_codes`, it is flat beyond the usual range on a side that has extreme codes.
    """
    distribution = (tempered(portfolio) if without_codes else portfolio).distribution(name)
    term = Polynomial(portfolio.schema[name], center=distribution.quantile(0.5))
    if without_codes:
        (low, high), (first, last) = distribution.usual_range(), distribution.values[[0, -1]]
        term = replace(
            term, low=low if low > first else -np.inf, high=high if high < last else np.inf
        )
    return Component(term, np.eye(term.n_cells))


def usual_values(portfolio: Portfolio, name: str) -> Distribution:
    """A number's distribution, with any extreme codes moved to the ends of its usual range."""
    distribution = tempered(portfolio).distribution(name)
    return distribution.clipped(*distribution.usual_range())


def warn_of_extreme_codes(portfolio: Portfolio, name: str) -> None:
    """Warn if values far outside a feature's usual range make most of its variance."""
    distribution = tempered(portfolio).distribution(name)
    low, high = distribution.usual_range()
    if distribution.standard_deviation() > 2 * distribution.clipped(low, high).standard_deviation():
        extreme = distribution.values[(distribution.values < low) | (distribution.values > high)]
        warn(
            f"column {name!r} lies from {low:g} to {high:g} but for {listed(extreme.tolist())}, "
            "which will set its slope; if that is a code for unknown, make it a missing value, and "
            "otherwise cap the column or take its log"
        )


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


def tie_thin_cells(portfolio: Portfolio, component: Component, min_exposure: float) -> Component:
    """Price each cell with too little exposure as its nearest ordered neighbour, or as the base."""
    term, sums = component.term, tally(portfolio, component.term)
    thin = is_light(sums.exposure, min_exposure)
    if not thin.any():
        return component
    if thin.all() or not term.has_base:
        return replace(component, basis=component.basis.multiply(~thin[:, None]))
    source = stand_ins(term.features[0], sums.exposure, min_exposure)
    return replace(component, basis=component.basis[source])
