"""The limits of the compression, from the user's controls and from what the claims show."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff.compression.draft import Limits, Scale
from ratesmith.models.tariff.edges import edge_digits
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.pairs import Interactions
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Likelihood
from ratesmith.terms import Bands
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import is_thin

# On real portfolios, halving this gave about a fifth more rows for 0.02% less deviance.
_LAST_PRICE = 0.5
# A row may have no claim if it would have had so many at the mean rate: once in 20,000 by chance.
_MISSING_CLAIMS = 10


def make_limits(
    fit: OwnFit,
    totals: Tally,
    teacher: GridRows,
    found: Interactions,
    min_step: float,
    min_exposure: float,
) -> Limits:
    """`min_step` is a share: of the rate, of the odds, or with an identity link of the mean."""
    portfolio, grid = fit.portfolio, Grid(fit.grid.axes, fit.grid.used)
    exposure, actual = totals.exposure, totals.actual
    own = teacher.predictor(fit.grid, fit.sums.values)
    score, information = teacher.cell_sums(grid, *Likelihood.of(portfolio).residuals(teacher, own))
    teacher_excess = score / (information + 1e-12 * information[0])
    by_exposure = fit.can_run_away * fit.n_claims / (_MISSING_CLAIMS * exposure[0])
    scales = {}
    for j, cells in grid.slices.items():
        control, sums = fit.controls[j], Tally(exposure[cells], actual[cells])
        digits: Floats = np.zeros(max(control.axis.n_known - 1, 0))
        if isinstance(control.axis, Bands) and not control.is_given:
            digits = edge_digits(control.axis, portfolio.distribution(control.feature.name))
        excess = fit.sums.score[cells] / fit.information(j) - teacher_excess[cells]
        precision = fit.information(j) / (fit.noise.dispersion * fit.design_effect(j))
        support = np.maximum(~is_thin(portfolio, sums), by_exposure * sums.exposure).clip(max=1)
        room = np.zeros(len(digits))
        scales[j] = Scale(control, sums.exposure, support, digits, excess, precision, room)
    # A step of exactly the share could fall short of it by rounding.
    step, unit = np.log1p(min_step) * (1 + 1e-6), 1.0
    if portfolio.family.link.name == "identity":
        unit = float(np.average(np.abs(teacher.y), weights=teacher.weight))
        step = min_step * unit * (1 + 1e-6)
    return Limits(scales, step, min_exposure, found.passed, found.are_named, unit, _LAST_PRICE)
