"""Turn any black box into a rating table that an actuary can read, defend, edit and file."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ratesmith._version import __version__

if TYPE_CHECKING:
    from ratesmith import datasets, exceptions, metrics
    from ratesmith.blackbox import (
        accumulated_local_effects,
        h_statistics,
        h_statistics_overall,
        partial_dependence,
        permutation_importance,
        split_gain_importance,
    )
    from ratesmith.models.glm import GLMRegressor
    from ratesmith.models.maidrr import MaidrrSurrogate
    from ratesmith.preprocessing.partitioner import PDPartitioner
    from ratesmith.segmentation import optimal_kmeans
    from ratesmith.tariff import Tariff

__all__ = [
    "GLMRegressor",
    "MaidrrSurrogate",
    "PDPartitioner",
    "Tariff",
    "__version__",
    "accumulated_local_effects",
    "datasets",
    "exceptions",
    "h_statistics",
    "h_statistics_overall",
    "metrics",
    "optimal_kmeans",
    "partial_dependence",
    "permutation_importance",
    "split_gain_importance",
]

# Each name is imported on first use: a service that only prices need not load the solver.
_HOMES = {
    "GLMRegressor": "models.glm",
    "MaidrrSurrogate": "models.maidrr",
    "PDPartitioner": "preprocessing.partitioner",
    "Tariff": "tariff",
    "accumulated_local_effects": "blackbox",
    "h_statistics": "blackbox",
    "h_statistics_overall": "blackbox",
    "optimal_kmeans": "segmentation",
    "partial_dependence": "blackbox",
    "permutation_importance": "blackbox",
    "split_gain_importance": "blackbox",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ratesmith' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"ratesmith.{name}")
    return getattr(import_module(f"ratesmith.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
