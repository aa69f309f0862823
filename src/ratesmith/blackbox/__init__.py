"""Call any model, read trees, and measure effects, interactions and importance."""

from ratesmith.blackbox.inspection.dependence import accumulated_local_effects, partial_dependence
from ratesmith.blackbox.inspection.importance import permutation_importance, split_gain_importance
from ratesmith.blackbox.inspection.interactions import h_statistics, h_statistics_overall

__all__ = [
    "accumulated_local_effects",
    "h_statistics",
    "h_statistics_overall",
    "partial_dependence",
    "permutation_importance",
    "split_gain_importance",
]
