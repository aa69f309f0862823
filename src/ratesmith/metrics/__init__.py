"""Exposure-weighted measures of predictions, tables for plots, and scorers.

Every function takes `y` and `prediction` in either of the estimators' conventions: rates with
`sample_weight=exposure`, or totals with `exposure=`. See `deviance` for the shared arguments.
"""

from ratesmith.metrics.accuracy import delta_deviance, deviance, deviance_explained, fidelity
from ratesmith.metrics.calibration import actual_vs_expected, double_lift, lift
from ratesmith.metrics.ranking import concentration_curve, gini, lorenz_curve
from ratesmith.metrics.scorers import (
    Scorer,
    deviance_explained_scorer,
    deviance_scorer,
    gini_scorer,
)

__all__ = [
    "Scorer",
    "actual_vs_expected",
    "concentration_curve",
    "delta_deviance",
    "deviance",
    "deviance_explained",
    "deviance_explained_scorer",
    "deviance_scorer",
    "double_lift",
    "fidelity",
    "gini",
    "gini_scorer",
    "lift",
    "lorenz_curve",
]
