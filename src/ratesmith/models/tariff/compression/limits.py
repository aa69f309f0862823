"""The limits of the compression, from the user's arguments and from what the claims show."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import FeatureCells, Limits
from ratesmith.models.tariff.edges import edge_digits
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import GridRows
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import is_thin


def make_limits(
    fit: SmoothFit, teacher: GridRows, sets: list[tuple[int, ...]], named: bool, settings: Settings
) -> Limits:
    """`sets` are the features that may have surcharges, and `named` is whether they must."""
    portfolio, grid, totals = fit.data.portfolio, fit.data.grid(fit.grid.used), fit.cell_totals
    own = teacher.predictor(fit.grid, fit.sums.values)
    score, information = teacher.cell_sums(grid, *Likelihood.of(portfolio).residuals(teacher, own))
    teacher_above_fit = score / (information + 1e-12 * information[0])
    support_rate = fit.n_claims / (tuning.EXPECTED_CLAIMS * totals.exposure[0])
    features = {}
    for j, cells in grid.slices.items():
        spec, sums = fit.data.specs[j], Tally(totals.exposure[cells], totals.actual[cells])
        excess = fit.sums.score[cells] / fit.sums.information_of(j) - teacher_above_fit[cells]
        precision = fit.sums.information_of(j) / (fit.noise.dispersion * fit.design_effect(j))
        by_exposure = fit.data.can_run_away * support_rate * sums.exposure
        support = np.maximum(~is_thin(portfolio, sums), by_exposure).clip(max=1)
        digits = _digits(fit, spec)
        room = np.zeros(len(digits)) if spec.present_steps is None else spec.present_steps
        features[j] = FeatureCells(spec, sums.exposure, support, digits, excess, precision, room)
    # `min_step` is a share of the rate, of the odds, or with an identity link of the mean rate.
    step, unit = np.log1p(settings.min_step), 1.0
    if portfolio.family.link.name == "identity":
        unit = float(np.average(np.abs(teacher.y), weights=teacher.weight))
        step = settings.min_step * unit
    # A step of exactly that share could fall short of it by rounding.
    return Limits(features, step * (1 + 1e-6), settings.min_exposure, sets, named, unit)


def _digits(fit: SmoothFit, spec: FeatureSpec) -> Floats:
    """In a review, the prior's edges are free, and others get digits worth `NEW_EDGE_PRICE`."""
    if spec.is_given or not spec.feature.is_numeric:
        return np.zeros(max(spec.axis.n_known - 1, 0))
    digits = edge_digits(spec.axis, fit.data.portfolio.distribution(spec.name))
    if spec.present_edges is None:
        return digits
    is_present = np.isin(spec.axis.edges, spec.present_edges)
    return np.where(is_present, 0, digits + tuning.NEW_EDGE_PRICE / tuning.DIGIT_PRICE)
