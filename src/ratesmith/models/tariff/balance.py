"""The intercept at which a draft's prices add up to the claims."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff.compression.draft import Draft
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Likelihood

_NEWTON_STEPS, _SETTLED = 20, 1e-9


def grid_of(fit: OwnFit, draft: Draft) -> Grid:
    """The cells that a draft has values for."""
    return Grid(fit.grid.axes, fit.grid.used).with_surcharges(draft.surcharges)


def balancing_shifts(
    fit: OwnFit, drafts: Sequence[Draft], within: tuple[int, int] | None = None
) -> Floats:
    """What each intercept lacks, on all rows or `within` one cell of one feature.

    With a log link that makes the totals equal. With another it is the maximum likelihood. NaN
    where there is none.
    """
    likelihood, shifts = Likelihood.of(fit.portfolio), np.zeros(len(drafts))
    is_log = likelihood.family.link.name == "log"
    for _ in range(_NEWTON_STEPS if drafts else 0):
        calls = [(*call, within) for call in _calls(fit, shifted(drafts, shifts))]
        first, second = np.transpose(fit.claims.parts.totals(_balance, calls))
        with np.errstate(all="ignore"):
            step = np.log(first / second) if is_log else first / second
        shifts += np.where(np.isfinite(step), step, np.nan)
        if is_log or not (first * step > _SETTLED * fit.noise.dispersion).any():
            break
    return shifts


def shifted(drafts: Sequence[Draft], shifts: Floats) -> list[Draft]:
    pairs = zip(drafts, shifts.tolist(), strict=True)
    return [replace(draft, intercept=draft.intercept + shift) for draft, shift in pairs]


def are_possible(fit: OwnFit, drafts: Sequence[Draft]) -> list[bool]:
    """Whether each draft gives every training row a rate that the family allows."""
    counts = [0] * len(drafts)
    if Likelihood.of(fit.portfolio).can_leave_range:
        counts = fit.claims.parts.totals(_n_impossible, _calls(fit, drafts))
    return [np.isfinite(d.intercept) and not n for d, n in zip(drafts, counts, strict=True)]


def _calls(fit: OwnFit, drafts: Sequence[Draft]) -> list[tuple[Likelihood, Grid, Floats]]:
    likelihood, grids = Likelihood.of(fit.portfolio), [grid_of(fit, draft) for draft in drafts]
    return [(likelihood, grid, d.values(grid)) for grid, d in zip(grids, drafts, strict=True)]


def _balance(
    rows: GridRows,
    likelihood: Likelihood,
    grid: Grid,
    values: Floats,
    within: tuple[int, int] | None,
) -> Floats:
    """Total actual and predicted with a log link; else the intercept's score and information."""
    if within is not None:
        rows = rows.take(np.flatnonzero(rows.codes[:, within[0]] == within[1]))
    predictor, family = rows.predictor(grid, values), likelihood.family
    if family.link.name == "log":
        return np.array([rows.weight @ rows.y, rows.weight @ np.exp(predictor)])
    return np.sum(likelihood.residuals(rows, predictor), axis=1)


def _n_impossible(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> int:
    family = likelihood.family
    return int(np.sum(~family.is_rate(family.link.inverse(rows.predictor(grid, values)))))
