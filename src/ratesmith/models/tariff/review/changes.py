"""The cells and constraints of a change to the tariff in force."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.evidence.coded import code_data
from ratesmith.models.tariff.evidence.significance import CellScores, discoveries, p_value
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit, rough_fit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.review.start import least_steps
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.tariff.edit.factors import own_factor
from ratesmith.terms import Axis


def as_change(spec: FeatureSpec, start: CodedTariff) -> FeatureSpec:
    """The user's constraints on a feature's relativities, as constraints on their change."""
    name, locked = spec.name, spec.locked
    if locked and (factor := own_factor(start.tariff, name)) is not None:
        now = factor.effect({name: start.recoded(name, spec.axis.examples())})
        locked = {cell: value - now[cell] + now[spec.base] for cell, value in locked.items()}
    is_required = spec.is_required and name not in start.tariff.features
    spec = replace(spec, locked=locked, is_required=is_required)
    knots = () if (own := own_factor(start.tariff, name)) is None else own.term.corners
    if own is not None and spec.may_band and spec.may_curve:  # it keeps the form that it has
        spec = replace(spec, may_band=own.term.is_discrete, may_curve=not own.term.is_discrete)
    edges = [*(start.cuts[name].edges if name in start.cuts else ()), *knots * spec.may_curve]
    if name not in start.cuts and not edges:
        return spec
    return replace(spec, present_edges=tuple(filter(np.isfinite, edges)))


def with_room(spec: FeatureSpec, start: CodedTariff) -> FeatureSpec:
    """With how far the start goes in the direction of `monotone`, which a change may undo."""
    if not spec.direction:
        return spec
    if spec.name in start.cuts:
        spec = replace(spec, present_steps=least_steps(start, spec.axis, spec.direction).clip(0))
    factor, ramps = own_factor(start.tariff, spec.name), spec.ramps
    if ramps is None or factor is None or factor.term.is_discrete or factor.term.degree > 1:
        return spec
    rises = spec.direction * np.diff(factor.effect({spec.name: ramps.knots}))
    # The start bends within a cell if it has two knots between two training values, or one outside.
    inner = np.setdiff1d(factor.term.corners, ramps.knots)
    is_straight = np.diff(inner.searchsorted(ramps.knots)) == 0
    room = (rises * is_straight).clip(0) / ramps.widths.clip(1e-300)
    return replace(spec, ramps=replace(ramps, room=room))


def on_present_rows(
    portfolio: Portfolio, specs: Sequence[FeatureSpec], start: CodedTariff, rate: float
) -> list[FeatureSpec]:
    """Each feature on its present bands or groups, unless the claims differ within them."""
    coarse = list(specs)
    for j, spec in enumerate(specs):
        if spec.name in start.cuts and not (spec.is_given or spec.may_curve):
            merged = spec.coarsened_to(start.cuts[spec.name])
            coarse[j] = merged if merged.axis.n_known > 1 else spec
    tested = [j for j, own in enumerate(coarse) if len(own.axis) < len(specs[j].axis)]
    if not tested:
        return coarse
    fit = rough_fit(code_data(portfolio, coarse))
    sums = sums_by_cell(fit, [specs[j].axis for j in tested])
    p_values = {
        j: _p_value_within(fit, j, specs[j], *own) for j, own in zip(tested, sums, strict=True)
    }
    split = discoveries(p_values, rate)
    return [specs[j] if j in split else own for j, own in enumerate(coarse)]


def sums_by_cell(fit: SmoothFit, axes: Sequence[Axis]) -> list[tuple[Floats, Floats]]:
    """For each of some finer axes, the score and the information of its cells under the fit."""
    fine, data = Grid(tuple(axes), tuple(range(len(axes)))), fit.data
    sums = data.portfolio.parts.total(_fine_sums, data.likelihood, fit.grid, fit.sums.values, fine)
    by_axis = (sums[:, cells] for cells in fine.slices.values())
    return [(score, information + 1e-12 * information.sum()) for score, information in by_axis]


def _fine_sums(
    rows: Rows, likelihood: Likelihood, grid: Grid, values: Floats, fine: Grid
) -> Floats:
    residuals = likelihood.residuals(rows, GridRows.of(rows, grid.axes).predictor(grid, values))
    return GridRows.of(rows, fine.axes).cell_sums(fine, *residuals)


def _p_value_within(
    fit: SmoothFit, j: int, fine: FeatureSpec, score: Floats, information: Floats
) -> float:
    """The score test of a feature's fine cells, given a free relativity for each present row."""
    present: Ints = fit.grid.axes[j].locate(fine.axis.examples())
    shares = information / np.bincount(present, information)[present]
    score, precision = score - shares * np.bincount(present, score)[present], None
    if fine.axis.n_known <= tuning.MAX_LEVELS:
        is_together = present[:, None] == present
        precision = np.diag(information) - np.outer(shares, information) * is_together
    codes, groups = fine.axis.locate(fit.data.sample.rows.columns[fine.name]), fit.data.groups
    effect = fit.design_effect(j) if fine.is_ordered else fit.noise.design_effect(groups, codes)
    cells = CellScores(score, information, precision, fine.n_ordered)
    return p_value(cells, fit.noise, effect, fit.dispersions(j, codes, len(present)))
