"""Plots of a tariff, of how it was chosen, and of how well it prices.

Every plot takes `ax`, returns the matplotlib axes that it drew on, and draws one table, which
`table_of` returns. A `model` is a fitted regressor or classifier, a pipeline or search that ends in
one, or a `Tariff`. The plots need the `report` extra.
"""

# "x as x" tells a type checker that the name is public.
from ratesmith.plots._canvas import table_of as table_of
from ratesmith.plots.accuracy import actual_vs_expected as actual_vs_expected
from ratesmith.plots.accuracy import calibration as calibration
from ratesmith.plots.accuracy import concentration as concentration
from ratesmith.plots.accuracy import double_lift as double_lift
from ratesmith.plots.accuracy import fidelity as fidelity
from ratesmith.plots.accuracy import lift as lift
from ratesmith.plots.accuracy import lorenz as lorenz
from ratesmith.plots.accuracy import roc as roc
from ratesmith.plots.boosted import coefficient_density as coefficient_density
from ratesmith.plots.boosted import corrected_coefficients as corrected_coefficients
from ratesmith.plots.boosted import corrected_intercept as corrected_intercept
from ratesmith.plots.boosted import overall_correction as overall_correction
from ratesmith.plots.boosted import trim_corridor as trim_corridor
from ratesmith.plots.changes import indications as indications
from ratesmith.plots.changes import price_changes as price_changes
from ratesmith.plots.effects import component as component
from ratesmith.plots.effects import effect as effect
from ratesmith.plots.experience import association as association
from ratesmith.plots.experience import by_period as by_period
from ratesmith.plots.experience import one_way as one_way
from ratesmith.plots.factors import pair as pair
from ratesmith.plots.factors import relativities as relativities
from ratesmith.plots.maps import map as map
from ratesmith.plots.rankings import h_ranking as h_ranking
from ratesmith.plots.rankings import importance as importance
from ratesmith.plots.rankings import policy as policy
from ratesmith.plots.rankings import top_rules as top_rules
from ratesmith.plots.searches import coefficient_path as coefficient_path
from ratesmith.plots.searches import frontier as frontier
from ratesmith.plots.searches import group_counts as group_counts
from ratesmith.plots.searches import steps as steps
from ratesmith.plots.searches import tuning as tuning

__all__ = sorted(name for name, value in list(globals().items()) if callable(value))
