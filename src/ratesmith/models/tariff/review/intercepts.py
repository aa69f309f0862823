"""The intercept at which each draft's prices add up to the claims."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.glm.balance import balancing_shifts
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.problem import Ledger


def intercept_shifts(
    ledger: Ledger, drafts: Sequence[Draft], within: tuple[int, int] | None = None
) -> Floats:
    """What each intercept lacks, on all policies or `within` one cell of one feature.

    With a log link that makes the totals equal, and with another it sets the intercept's score to
    zero. NaN where no shift does.
    """

    def sums_at(shifts: Any) -> Floats:
        calls = [(*call, within) for call in _calls(ledger, shifted(drafts, shifts))]
        return np.transpose(ledger.totals.parts.totals(_totals, calls))

    link, enough = ledger.portfolio.family.link, tuning.BALANCE_TOLERANCE * ledger.dispersion
    shifts = balancing_shifts(link, sums_at, enough)
    return np.where(np.isfinite(shifts), shifts, np.nan)


def shifted(drafts: Sequence[Draft], shifts: Floats | float) -> list[Draft]:
    pairs = zip(drafts, np.broadcast_to(shifts, len(drafts)).tolist(), strict=True)
    return [replace(draft, intercept=draft.intercept + shift) for draft, shift in pairs]


def are_possible(ledger: Ledger, drafts: Sequence[Draft]) -> list[bool]:
    """Whether each draft gives every training policy a rate that the family allows."""
    counts = [0] * len(drafts)
    if ledger.totals.likelihood.can_leave_range:
        counts = ledger.parts.totals(_n_impossible, _calls(ledger, drafts))
    return [np.isfinite(d.intercept) and not n for d, n in zip(drafts, counts, strict=True)]


def _calls(ledger: Ledger, drafts: Sequence[Draft]) -> list[tuple[Likelihood, Grid, Floats]]:
    likelihood, grids = ledger.totals.likelihood, map(ledger.grid_of, drafts)
    return [(likelihood, grid, d.values(grid)) for grid, d in zip(grids, drafts, strict=True)]


def _totals(
    rows: GridRows,
    likelihood: Likelihood,
    grid: Grid,
    values: Floats,
    within: tuple[int, int] | None,
) -> Floats:
    """The sums for `balancing_shifts`. Without a log link, the score is the gap to close."""
    if within is not None:
        rows = rows.take(np.flatnonzero(rows.codes[:, within[0]] == within[1]))
    predictor = rows.predictor(grid, values)
    if likelihood.family.link.name == "log":
        expected = rows.weight @ np.exp(predictor)
        return np.array([rows.weight @ rows.y, expected, expected])
    score, information = np.sum(likelihood.residuals(rows, predictor), axis=1)
    return np.array([score, 0.0, information])


def _n_impossible(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> int:
    family = likelihood.family
    return int(np.sum(~family.is_rate(family.link.inverse(rows.predictor(grid, values)))))
