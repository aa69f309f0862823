"""Turn any black box into a rating table that an actuary can read, defend, edit and file."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ratesmith._moved import MOVED
from ratesmith._old_imports import OldImports
from ratesmith._version import __version__ as __version__

# "X as X" tells a type checker that the name is public.
if TYPE_CHECKING:
    from ratesmith import datasets as datasets
    from ratesmith import exceptions as exceptions
    from ratesmith import metrics as metrics
    from ratesmith import plots as plots
    from ratesmith.blackbox import accumulated_local_effects as accumulated_local_effects
    from ratesmith.blackbox import h_statistics as h_statistics
    from ratesmith.blackbox import h_statistics_overall as h_statistics_overall
    from ratesmith.blackbox import partial_dependence as partial_dependence
    from ratesmith.blackbox import permutation_importance as permutation_importance
    from ratesmith.blackbox import split_gain_importance as split_gain_importance
    from ratesmith.models.aglm.regressor import AGLMRegressor as AGLMRegressor
    from ratesmith.models.glm import GLMRegressor as GLMRegressor
    from ratesmith.models.guided.regressor import GuidedGLMRegressor as GuidedGLMRegressor
    from ratesmith.models.iblm.regressor import IBLMRegressor as IBLMRegressor
    from ratesmith.models.maidrr import MaidrrSurrogate as MaidrrSurrogate
    from ratesmith.models.refitting import refit as refit
    from ratesmith.models.rules.regressor import RuleEnsemble as RuleEnsemble
    from ratesmith.models.stepwise.regressor import StepwiseGLMRegressor as StepwiseGLMRegressor
    from ratesmith.models.tariff.classifier import TariffClassifier as TariffClassifier
    from ratesmith.models.tariff.regressor import TariffRegressor as TariffRegressor
    from ratesmith.preprocessing.binner import AutoCalibratedBinner as AutoCalibratedBinner
    from ratesmith.preprocessing.encoders import LVariableEncoder as LVariableEncoder
    from ratesmith.preprocessing.encoders import ODummyEncoder as ODummyEncoder
    from ratesmith.preprocessing.partitioner import PDPartitioner as PDPartitioner
    from ratesmith.report import write_report as write_report
    from ratesmith.segmentation import optimal_kmeans as optimal_kmeans
    from ratesmith.tariff import Tariff as Tariff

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
__all__ = sorted([*_HOMES, "__version__", "datasets", "exceptions", "metrics", "plots"])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ratesmith' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"ratesmith.{name}")
    return getattr(import_module(f"ratesmith.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
