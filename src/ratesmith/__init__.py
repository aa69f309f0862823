"""Turn any black box into a rating table that an actuary can read, defend, edit and file."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ratesmith._moved import MOVED
from ratesmith._old_imports import OldImports
from ratesmith._version import __version__

if TYPE_CHECKING:
    from ratesmith import datasets, exceptions, metrics, plots
    from ratesmith.blackbox import (
        accumulated_local_effects,
        h_statistics,
        h_statistics_overall,
        partial_dependence,
        permutation_importance,
        split_gain_importance,
    )
    from ratesmith.models.aglm.regressor import AGLMRegressor
    from ratesmith.models.glm import GLMRegressor
    from ratesmith.models.guided.regressor import GuidedGLMRegressor
    from ratesmith.models.iblm.regressor import IBLMRegressor
    from ratesmith.models.maidrr import MaidrrSurrogate
    from ratesmith.models.refitting import refit
    from ratesmith.models.rules.regressor import RuleEnsemble
    from ratesmith.models.stepwise.regressor import StepwiseGLMRegressor
    from ratesmith.models.tariff.classifier import TariffClassifier
    from ratesmith.models.tariff.regressor import TariffRegressor
    from ratesmith.preprocessing.binner import AutoCalibratedBinner
    from ratesmith.preprocessing.encoders import LVariableEncoder, ODummyEncoder
    from ratesmith.preprocessing.partitioner import PDPartitioner
    from ratesmith.report import write_report
    from ratesmith.segmentation import optimal_kmeans
    from ratesmith.tariff import Tariff

__all__ = [
    "AGLMRegressor",
    "AutoCalibratedBinner",
    "GLMRegressor",
    "GuidedGLMRegressor",
    "IBLMRegressor",
    "LVariableEncoder",
    "MaidrrSurrogate",
    "ODummyEncoder",
    "PDPartitioner",
    "RuleEnsemble",
    "StepwiseGLMRegressor",
    "Tariff",
    "TariffClassifier",
    "TariffRegressor",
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
    "plots",
    "refit",
    "split_gain_importance",
    "write_report",
]

OldImports(__name__, MOVED).install()

# Each name is imported on first use: a service that only prices need not load the solver.
_HOMES = {
    "AGLMRegressor": "models.aglm.regressor",
    "AutoCalibratedBinner": "preprocessing.binner",
    "GLMRegressor": "models.glm",
    "GuidedGLMRegressor": "models.guided.regressor",
    "IBLMRegressor": "models.iblm.regressor",
    "LVariableEncoder": "preprocessing.encoders",
    "MaidrrSurrogate": "models.maidrr",
    "ODummyEncoder": "preprocessing.encoders",
    "PDPartitioner": "preprocessing.partitioner",
    "RuleEnsemble": "models.rules.regressor",
    "StepwiseGLMRegressor": "models.stepwise.regressor",
    "Tariff": "tariff",
    "TariffClassifier": "models.tariff.classifier",
    "TariffRegressor": "models.tariff.regressor",
    "accumulated_local_effects": "blackbox",
    "h_statistics": "blackbox",
    "h_statistics_overall": "blackbox",
    "optimal_kmeans": "segmentation",
    "partial_dependence": "blackbox",
    "permutation_importance": "blackbox",
    "refit": "models.refitting",
    "split_gain_importance": "blackbox",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ratesmith' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"ratesmith.{name}")
    return getattr(import_module(f"ratesmith.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
