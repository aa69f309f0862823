"""Which changes to the tariff in force the claims call for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.models.tariff.compression.banding import DIGIT_PRICE
from ratesmith.models.tariff.compression.draft import Limits
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.evidence import significance
from ratesmith.models.tariff.evidence.own_fit import MAX_LEVELS, OwnFit
from ratesmith.models.tariff.evidence.significance import CellScores
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.review.reading import Reading
from ratesmith.models.tariff.review.start import least_steps
from ratesmith.models.tariff.scoring import Likelihood
from ratesmith.tariff.edit.factors import own_factor
from ratesmith.terms import Axis, Bands

#: The false discovery rate of changes. It is below that of a new tariff, since a review tests
#: relativities, edges and pairs, and each needless change must be filed and explained.
CHANGE_RATE = 0.02
#: A change must gain this many times the dispersion, where a new tariff's row needs a half.
CHANGE_PRICE = 3.0


def as_changes(controls: Sequence[Control], start: Reading) -> list[Control]:
    """The user's constraints on the tariff, as constraints on its change."""
    changes = []
    for control in controls:
        name, locked = control.feature.name, control.locked
        if locked and (factor := own_factor(start.tariff, name)) is not None:
            now = factor.effect({name: start.recoded(name, control.axis.examples())})
            locked = {cell: value - now[cell] + now[control.base] for cell, value in locked.items()}
        is_required = control.is_required and name not in start.tariff.features
        changes.append(replace(control, locked=locked, is_required=is_required))
    return changes


def on_current_rows(
    portfolio: Portfolio, controls: Sequence[Control], start: Reading
) -> list[Control]:
    """Each feature on its present bands or groups, unless the claims differ within them."""
    coarse = list(controls)
    for j, control in enumerate(controls):
        if (axis := start.cuts.get(control.feature.name)) is not None and not control.is_given:
            merged = control.merged(axis.locate(control.axis.examples()))
            coarse[j] = merged if merged.axis.n_known > 1 else control
    tested = [j for j, own in enumerate(coarse) if len(own.axis) < len(controls[j].axis)]
    if not tested:
        return coarse
    fit = OwnFit(portfolio, coarse)
    fine = Grid(tuple(control.axis for control in controls), tuple(tested))
    sums = portfolio.parts.total(fine_sums, fit.likelihood, fit.grid, fit.sums.values, fine)
    p_values = {
        j: _p_value_within(fit, j, controls[j], *sums[:, cells]) for j, cells in fine.slices.items()
    }
    for j in significance.discoveries(p_values, CHANGE_RATE):
        coarse[j] = controls[j]
    return coarse


def fine_sums(rows: Rows, likelihood: Likelihood, grid: Grid, values: Floats, fine: Grid) -> Floats:
    residuals = likelihood.residuals(rows, GridRows.of(rows, grid.axes).predictor(grid, values))
    return GridRows.of(rows, fine.axes).cell_sums(fine, *residuals)


def _p_value_within(
    fit: OwnFit, j: int, fine: Control, score: Floats, information: Floats
) -> float:
    """The test of a feature's fine cells, given a free relativity for each present row."""
    rows: Ints = fit.controls[j].axis.locate(fine.axis.examples())
    information = information + 1e-12 * information.sum()
    shares = information / np.bincount(rows, information)[rows]
    score, precision = score - shares * np.bincount(rows, score)[rows], None
    if fine.axis.n_known <= MAX_LEVELS:
        precision = np.diag(information) - np.outer(shares, information) * (rows[:, None] == rows)
    codes = fine.axis.locate(fit.sample.rows.columns[fine.feature.name])
    if fine.is_ordered:
        factor = fit.design_effect(j)
        dispersions = fit.noise.by_cell(codes, len(rows)) * factor
    else:
        factor = fit.noise.design_effect(fit.groups, codes)
        dispersions = fit.noise.by_cell(codes, len(rows), fit.groups)
    cells = CellScores(score, information, precision, fine.n_ordered)
    return significance.p_value(cells, fit.noise, factor, dispersions)


def from_start(limits: Limits, start: Reading) -> Limits:
    """A change may shrink a monotone step, and a new edge costs a further row."""
    scales = dict(limits.scales)
    for j, scale in limits.scales.items():
        axis, direction = scale.control.axis, scale.control.direction
        if axis.feature.name not in start.cuts:
            continue
        if direction:
            scale = replace(scale, room=least_steps(start, axis, direction).clip(0))
        if isinstance(axis, Bands) and not scale.control.is_given:
            is_present = np.isin(axis.edges, _edges(start.cuts[axis.feature.name]))
            scale = replace(scale, digits=np.where(is_present, 0, scale.digits + 1 / DIGIT_PRICE))
        scales[j] = scale
    return replace(limits, scales=scales, last_price=CHANGE_PRICE)


def _edges(axis: Axis) -> tuple[float, ...]:
    return axis.edges if isinstance(axis, Bands) else ()
