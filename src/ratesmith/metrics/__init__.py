"""Exposure-weighted measures of predictions, tables for plots, and scorers.

Every function takes `y` and `prediction` in either of the estimators' conventions: rates with
`sample_weight=exposure`, or totals with `exposure=`. See `deviance` for the shared arguments.
"""

# "x as x" tells a type checker that the name is public.
from ratesmith.metrics.accuracy import delta_deviance as delta_deviance
from ratesmith.metrics.accuracy import deviance as deviance
from ratesmith.metrics.accuracy import deviance_explained as deviance_explained
from ratesmith.metrics.accuracy import fidelity as fidelity
from ratesmith.metrics.calibration import actual_vs_expected as actual_vs_expected
from ratesmith.metrics.calibration import double_lift as double_lift
from ratesmith.metrics.calibration import lift as lift
from ratesmith.metrics.ranking import concentration_curve as concentration_curve
from ratesmith.metrics.ranking import gini as gini
from ratesmith.metrics.ranking import lorenz_curve as lorenz_curve
from ratesmith.metrics.scorers import Scorer as Scorer
from ratesmith.metrics.scorers import deviance_explained_scorer as deviance_explained_scorer
from ratesmith.metrics.scorers import deviance_scorer as deviance_scorer
from ratesmith.metrics.scorers import gini_scorer as gini_scorer

__all__ = sorted(name for name, value in list(globals().items()) if callable(value))
