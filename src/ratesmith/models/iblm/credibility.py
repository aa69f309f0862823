"""Bühlmann-Straub credibility for the levels of a feature that has many."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Component, Design
from ratesmith.glm.dispersion.pearson import main_effects_dispersion
from ratesmith.glm.regrouping import faint_ridge
from ratesmith.glm.solver import fit

# A table with at most this many levels is not shrunk. Each free level costs only about one unit of
# deviance on new data, and so few levels cannot give an estimate of their variance.
_MOST_FREE_LEVELS = 10


def with_credibility(portfolio: Portfolio, components: list[Component]) -> list[Component]:
    """Give each large table's levels a normal prior, or drop it if they vary only by chance.

    With `u` and `i` each level's score and information under the other terms, and `d` the
    dispersion, the prior's variance is the moment estimate::

        (sum(u² / i) - d * (levels - 1)) / (sum(i) - sum(i²) / sum(i))
    """
    is_large = [one.term.is_discrete and one.term.n_cells > _MOST_FREE_LEVELS for one in components]
    if not any(is_large) or not main_effects_dispersion(portfolio):
        return components
    pairs = list(zip(components, is_large, strict=True))
    pilot = Design(
        portfolio, [Component(c.term, c.basis[:, :0] if big else c.basis) for c, big in pairs]
    )
    table = pilot.table(fit(pilot, faint_ridge(pilot), tolerance=1e-10, warns=False).coefficients)
    scores = pilot.evaluate(table, pilot.every_row).cell_gradient
    information = 2 * pilot.half_gram(table, pilot.every_row, expected=True).diagonal()
    noise = main_effects_dispersion(portfolio) / portfolio.total_weight
    kept = []
    for (component, big), own in zip(pairs, pilot.cell_slices, strict=True):
        if not big:
            kept.append(component)
        elif (variance := _variance(scores[own], information[own], noise)) > 0:
            count = component.term.n_cells
            kept.append(replace(component, prior=noise / variance * (np.eye(count) - 1 / count)))
    return kept


def _variance(scores: Floats, information: Floats, noise: float) -> float:
    excess = np.sum(scores**2 / information) - noise * (len(scores) - 1)
    return float(excess / (information.sum() - information @ information / information.sum()))
