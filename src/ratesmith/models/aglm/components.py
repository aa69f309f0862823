"""A tariff's component curves and residuals, as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratesmith._typing import Columns, Floats
from ratesmith.data.outcomes import Outcomes
from ratesmith.data.portfolio import Portfolio
from ratesmith.grouping.profiles import describe_cells
from ratesmith.tariff import Tariff
from ratesmith.terms import Polyline, Term
from ratesmith.terms.tally import tally


def component_curve(tariff: Tariff, portfolio: Portfolio, term: Term) -> pd.DataFrame:
    """The effect of the term's features in each of its cells, with the training sums there."""
    if isinstance(term, Polyline):
        knots = np.array(term.knots + (np.nan,) * term.feature.has_missing)
        table, points = {"level": term.labels(), "value": knots}, {term.name: knots}
    else:
        table, points = describe_cells(portfolio, term.cuts)
    effect, sums = _effect(tariff, list(points), points, term.n_cells), tally(portfolio, term)
    relativity = np.exp(effect) if tariff.is_multiplicative else np.nan
    return pd.DataFrame(table).assign(
        effect=effect, relativity=relativity, exposure=sums.exposure, actual=sums.actual
    )


def partial_residual_table(
    tariff: Tariff, frame: pd.DataFrame, outcomes: Outcomes, name: str
) -> pd.DataFrame:
    """A feature's own effect in each row, and that effect plus the working residual."""
    columns, family = tariff._code(frame), tariff.family
    residuals = residual_table(tariff, frame, columns, outcomes)
    effect, rate = _effect(tariff, [name], columns, len(frame)), residuals["predicted"].to_numpy()
    table = {
        "value": frame[name].array,
        "effect": effect,
        "partial_residual": effect + residuals["working"].to_numpy(),
        "weight": outcomes.weight * family.link.slope(rate) ** 2 / family.variance(rate),
    }
    return pd.DataFrame(table, index=frame.index)


def residual_table(
    tariff: Tariff, frame: pd.DataFrame, columns: Columns, outcomes: Outcomes
) -> pd.DataFrame:
    """The observed and predicted rate of each row, and three kinds of residual."""
    family, weight = tariff.family, outcomes.weight
    rate = tariff._rates(tariff._predictor(columns, len(frame)) + tariff._offsets(frame))
    observed = np.where(weight > 0, outcomes.y, np.nan)
    gap = observed - rate
    table = {
        "observed": observed,
        "predicted": rate,
        "weight": weight,
        "deviance": np.sign(gap) * np.sqrt(weight * family.unit_deviance(observed, rate).clip(0)),
        "pearson": gap * np.sqrt(weight / family.variance(rate)),
        "working": gap / family.link.slope(rate),
    }
    return pd.DataFrame(table, index=frame.index)


def _effect(tariff: Tariff, names: Sequence[str], columns: Columns, n_rows: int) -> Floats:
    """The sum of the factors that are over just these features."""
    own = [f for f in tariff.factors if [one.name for one in f.term.features] == list(names)]
    return sum((factor.effect(columns) for factor in own), np.zeros(n_rows))
