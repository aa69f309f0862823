"""The limits of the compression, from the user's arguments and from what the claims show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import FeatureCells, Limits
from ratesmith.models.tariff.edges import edge_digits
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import GridRows
from ratesmith.models.tariff.problem import Problem
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.surcharges import AllowedSets
from ratesmith.terms import Table
from ratesmith.terms.tally import Tally, tallies
from ratesmith.terms.thin import is_thin


def claims_limits(
    problem: Problem, fit: SmoothFit, teacher: GridRows, allowed: AllowedSets
) -> Limits:
    """Each row, turn and sliver needs the claims' support.

    Where only the sets that passed their own tests have surcharges, those are few, and keep to the
    rows of their features' tables.
    """
    portfolio, grid, totals = fit.data.portfolio, fit.data.grid(fit.grid.used), fit.cell_totals
    own = teacher.predictor(fit.grid, fit.sums.values)
    score, information = teacher.cell_sums(grid, *Likelihood.of(portfolio).residuals(teacher, own))
    teacher_above_fit = score / (information + 1e-12 * information[0])
    support_rate = fit.n_claims / (tuning.EXPECTED_CLAIMS * totals.exposure[0])
    features, exposure = {}, totals.exposure
    if portfolio is not problem.portfolio:  # base levels and `min_exposure` go by the true weights
        true = tallies(problem.portfolio, [Table.over(grid.axes[j]) for j in grid.used])
        exposure = np.concatenate([[0.0], *(each.exposure for each in true)])
    for j, cells in grid.slices.items():
        sums = Tally(totals.exposure[cells], totals.actual[cells])
        by_exposure = fit.data.can_run_away * support_rate * sums.exposure
        features[j] = replace(
            _untested(problem, fit.data.specs[j], exposure[cells]),
            support=np.maximum(~is_thin(portfolio, sums), by_exposure).clip(max=1),
            excess=fit.sums.score[cells] / fit.sums.information_of(j) - teacher_above_fit[cells],
            precision=fit.sums.information_of(j) / (fit.noise.dispersion * fit.design_effect(j)),
        )
    if allowed.passed is not None:
        features = {j: replace(own, nests=True) for j, own in features.items()}
    return _limits(problem, features, allowed, teacher)


def black_box_limits(
    problem: Problem, specs: Sequence[FeatureSpec], exposures: Sequence[Floats], rows: GridRows
) -> Limits:
    """Only the user's constraints. `rows` have the black box's scores for their `y`."""
    features = {j: _untested(problem, spec, exposures[j]) for j, spec in enumerate(specs)}
    has_base = problem.allowed.are_named or any(spec.base is not None for spec in specs)
    return replace(_limits(problem, features, problem.allowed, rows), spares_base_policy=has_base)


def _limits(
    problem: Problem, features: dict[int, FeatureCells], allowed: AllowedSets, rows: GridRows
) -> Limits:
    # `min_step` is a share of the rate, of the odds, or with an identity link of the mean rate.
    settings = problem.settings
    step, unit = np.log1p(settings.min_step), 1.0
    if problem.portfolio.family.link.name == "identity":
        unit = float(np.average(np.abs(rows.y), weights=rows.weight))
        unit = max(unit, abs(problem.portfolio.mean_rate))
        step = settings.min_step * unit
    # A step of exactly that share could fall short of it by rounding.
    limits = Limits(features, step * (1 + 1e-6), settings.min_exposure, allowed, unit)
    # Made-up policies can show which of two aliases a black box uses, and must then prevail.
    size = 1e-3 if settings.follows_black_box else 1.0
    return replace(limits, aliases={j: size * own for j, own in problem.aliases.items()})


def _untested(problem: Problem, spec: FeatureSpec, exposure: Floats) -> FeatureCells:
    """A surcharge cuts the feature only where the user's constraints on its table need that."""
    digits, ones = _digits(problem.portfolio, spec), np.ones(len(exposure))
    room = np.zeros(len(digits)) if spec.present_steps is None else spec.present_steps
    nests = bool(spec.direction or spec.is_given or problem.allowed.are_named)
    nests |= spec.base is not None or spec.places is not None
    least = problem.settings.min_exposure * (1 - 1e-11)
    return FeatureCells(spec, exposure, ones, digits, 0 * ones, None, room, nests, least)


def _digits(portfolio: Portfolio, spec: FeatureSpec) -> Floats:
    """In a review, the prior's edges are free, and others get digits worth `NEW_EDGE_PRICE`."""
    if spec.is_given or not spec.feature.is_numeric:
        return np.zeros(max(spec.axis.n_known - 1, 0))
    digits = edge_digits(spec.axis, portfolio.distribution(spec.name))
    if spec.own_edges:  # where no policy lies between two edges, the black box's own must win
        digits = np.where(np.isin(spec.axis.edges, spec.own_edges), 0, digits + 0.1)
    if spec.present_edges is None:
        return digits
    is_present = np.isin(spec.axis.edges, spec.present_edges)
    return np.where(is_present, 0, digits + tuning.NEW_EDGE_PRICE / tuning.DIGIT_PRICE)
