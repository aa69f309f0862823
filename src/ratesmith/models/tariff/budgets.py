"""The limits on a table's size, and the least size that the other arguments force."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ratesmith.data.portfolio import Portfolio
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.settings import Settings
from ratesmith.tariff import Tariff
from ratesmith.terms import Axis, Table
from ratesmith.terms.tally import tallies
from ratesmith.terms.thin import is_light, is_thin


def parameter_budget(max_parameters: Any, max_rows: int | None, prior: Tariff | None) -> int | None:
    """`max_parameters`, with "auto" as a number or None."""
    if not isinstance(max_parameters, str):
        return max_parameters
    # A prior that is already past the default is no reason to refuse a review of it.
    n_present = prior.n_parameters if prior else 0
    usual = tuning.DEFAULT_BUDGET + n_present * (n_present >= tuning.DEFAULT_BUDGET)
    return usual if max_rows is None else None


def check_budgets(
    portfolio: Portfolio,
    given: Sequence[Axis],
    settings: Settings,
    start: CodedTariff | None,
) -> None:
    """Raise before any fit, if the start and the user's own bands and groups exceed a budget.

    Only what is sure to stay counts: `monotone` and locks may merge rows, and so may thin data.
    """
    kept = () if start is None else start.widened(portfolio).tariff.factors
    kept = tuple(factor for factor in kept if factor.term.name not in settings.locked)
    n_parameters = 1 + sum(factor.n_parameters for factor in kept)
    n_rows = 1 + sum(factor.term.n_cells for factor in kept)
    given = [axis for axis in given if axis.feature.name not in settings.monotone]
    for axis, sums in zip(given, tallies(portfolio, list(map(Table.over, given))), strict=True):
        thin = is_light(sums.exposure, settings.min_exposure)
        thin |= is_thin(portfolio, sums) & (not settings.follows_black_box)
        count = int(np.count_nonzero(~thin))
        n_parameters += max(count - 1 - len(settings.locked.get(axis.feature.name, ())), 0)
        n_rows += count * (count > 1)
    budget = parameter_budget(settings.max_parameters, settings.max_table_rows, settings.prior)
    refuse_budget("max_parameters", budget, n_parameters, " or more")
    refuse_budget("max_table_rows", settings.max_table_rows, n_rows, " or more")


def refuse_budget(name: str, budget: int | None, needed: int, qualifier: str = "") -> None:
    if budget is not None and needed > budget:
        raise ValueError(
            f"{name}={budget} is too few: the prior, edges, groups, features and pairs that you "
            f"require take {needed}{qualifier}; raise it, require less, or simplify the prior"
        )
