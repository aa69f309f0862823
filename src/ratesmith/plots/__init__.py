"""Plots of a tariff, of how it was chosen, and of how well it prices.

Every plot takes `ax`, returns the matplotlib axes that it drew on, and draws one table, which
`table_of` returns. A `model` is a fitted regressor or classifier, a pipeline or search that ends in
one, or a `Tariff`. The plots need the `report` extra.
"""

from ratesmith.plots._canvas import table_of
from ratesmith.plots.accuracy import (
    actual_vs_expected,
    calibration,
    concentration,
    double_lift,
    fidelity,
    lift,
    lorenz,
    roc,
)
from ratesmith.plots.boosted import (
    coefficient_density,
    corrected_coefficients,
    corrected_intercept,
    overall_correction,
    trim_corridor,
)
from ratesmith.plots.changes import indications, price_changes
from ratesmith.plots.effects import component, effect
from ratesmith.plots.experience import association, by_period, one_way
from ratesmith.plots.factors import pair, relativities
from ratesmith.plots.maps import map
from ratesmith.plots.rankings import h_ranking, importance, policy, top_rules
from ratesmith.plots.searches import coefficient_path, frontier, group_counts, steps, tuning

__all__ = [
    "actual_vs_expected",
    "association",
    "by_period",
    "calibration",
    "coefficient_density",
    "coefficient_path",
    "component",
    "concentration",
    "corrected_coefficients",
    "corrected_intercept",
    "double_lift",
    "effect",
    "fidelity",
    "frontier",
    "group_counts",
    "h_ranking",
    "importance",
    "indications",
    "lift",
    "lorenz",
    "map",
    "one_way",
    "overall_correction",
    "pair",
    "policy",
    "price_changes",
    "relativities",
    "roc",
    "steps",
    "table_of",
    "top_rules",
    "trim_corridor",
    "tuning",
]
