"""The smooth fit: a penalised GLM of the claims on the fine cells, with surcharges on top."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.glm.dispersion.units import ResidualNoise
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning as method_tuning
from ratesmith.models.tariff.evidence import tuning
from ratesmith.models.tariff.evidence.coded import CodedData
from ratesmith.models.tariff.evidence.ridge import Ridge, RidgeBlock
from ratesmith.models.tariff.evidence.smoothing import SmoothingPrior
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of
from ratesmith.terms.tally import Tally


class Smoother(NamedTuple):
    """A feature's effect is `basis @ b`, at a penalty of `penalty * b @ b` on the deviance."""

    basis: Floats
    penalty: float
    prior: SmoothingPrior | None = None

    def on(self, cells: slice) -> RidgeBlock:
        return RidgeBlock(cells, self.basis, self.penalty)


@dataclass(frozen=True)
class SmoothFit:
    """A model, its values and the noise that it leaves. It never changes: each step returns one."""

    data: CodedData
    #: The fitted values, and the claims' scores and information there.
    sums: Sums
    noise: ResidualNoise
    #: The features in the model, by position.
    smoothers: dict[int, Smoother]
    #: The effects of the features with very many levels, which were estimated beforehand.
    fixed: dict[int, Floats] = field(default_factory=dict)
    #: Each surcharge, with its ridge penalty.
    surcharges: dict[Surcharge, float] = field(default_factory=dict)
    #: Effective numbers of parameters: in all, in `fixed`, and in the zones among those.
    n_parameters: float = 0.0
    n_fixed_parameters: float = 0.0
    n_zone_parameters: float = 0.0

    @property
    def grid(self) -> Grid:
        return self.sums.grid

    @property
    def n_claims(self) -> float:
        """How many Poisson claims would give the mean rate as precisely as the portfolio does."""
        portfolio = self.data.portfolio
        mean, family = np.array(portfolio.mean_rate), portfolio.family
        variance = self.noise.dispersion * family.variance(mean) / portfolio.total_weight
        return float(family.link.slope(mean) ** 2 / variance)

    @cached_property
    def cell_totals(self) -> Tally:
        """The exposure and the claims in each fine cell of the grid, over all policies."""
        return Tally(*self.data.claims.parts.total(_totals, self.data.grid(self.grid.used)))

    def residuals(self) -> tuple[Floats, Floats]:
        """The score and the information of each policy of the sample."""
        return self.data.residuals(self.grid, self.sums.values)

    def design_effect(self, j: int) -> float:
        """The factor by which the groups of policies raise the variance of a feature's sums."""
        if self.data.groups is not None and j not in self._design_effects:
            bands = _bands(self.data, self.sums, j, tuning.DESIGN_EFFECT_BANDS)
            codes = bands[self.data.rows.codes[:, j]]
            self._design_effects[j] = self.noise.design_effect(self.data.groups, codes)
        return self._design_effects.get(j, 1.0)

    @cached_property
    def _design_effects(self) -> dict[int, float]:
        return {}

    def dispersions(self, j: int, codes: Ints, n_cells: int) -> Floats:
        """The dispersion of each of a feature's cells, with the groups allowed for."""
        if self.data.specs[j].is_ordered:  # a group's policies may lie in neighbouring cells
            return self.noise.by_cell(codes, n_cells) * self.design_effect(j)
        return self.noise.by_cell(codes, n_cells, self.data.groups)

    def noise_under(self, likelihood: Likelihood, ridge: Ridge) -> ResidualNoise:
        """The noise at the fitted values, with the leverages of `ridge`."""
        rows = self.data.rows

        def variance_at(policies: Ints) -> Floats:
            return ridge.variances(self.grid.indicators(rows.codes[policies]))

        residuals = likelihood.residuals(rows, rows.predictor(self.grid, self.sums.values))
        share = len(rows) / self.data.portfolio.n_rows
        return self.data.noise(residuals, share * self.n_parameters, variance_at)

    def ridge(self, sums: Sums | None = None) -> Ridge:
        """The normal equations of the whole model, at its own sums or at others."""
        grid, fixed = self.grid, np.zeros(len(self.grid))
        for j, effect in self.fixed.items():
            fixed[grid.slices[j]] = effect
        features = {j: smoother.on(grid.slices[j]) for j, smoother in self.smoothers.items()}
        surcharges = {each.key: self.surcharge_block(each) for each in self.surcharges}
        return Ridge.of(sums or self.sums, features | surcharges, fixed)

    def surcharge_block(self, surcharge: Surcharge) -> RidgeBlock:
        """The surcharge, and a step at each of its conditions, which a smooth effect lacks."""
        steps = [self.grid.indicator(j, surcharge.conditions[j]) for j in surcharge.features]
        columns = np.column_stack([column_of(self.grid, surcharge), *steps])
        if len(steps) == 2:  # as a product of centred steps, so that no quadrant is special
            shares = self.sums.information[0] @ columns / self.sums.total_information
            columns[:, 0] -= shares[2] * steps[0] + shares[1] * steps[1]
        cells = np.flatnonzero(columns.any(axis=1))
        return RidgeBlock(cells, columns[cells], self.surcharges[surcharge])

    def model_grid(self, candidates: Sequence[Surcharge] = ()) -> Grid:
        """The grid of the features and surcharges in the model, and of some more surcharges."""
        surcharges = (*self.surcharges, *candidates)
        used = {*self.smoothers, *self.fixed, *(j for each in surcharges for j in each.features)}
        return Grid(self.grid.axes, tuple(sorted(used)), surcharges)

    def has_run_away(self, j: int) -> bool:
        """Whether a feature's effects span so much that some cells have little information."""
        span = float(np.ptp(self.sums.values[self.grid.slices[j]]))
        return self.data.can_run_away and j in self.smoothers and span > tuning.RUNAWAY_SPAN


def rough_fit(data: CodedData) -> SmoothFit:
    """A fit of every feature in a few bands, which measures the noise.

    It leaves out the features that have a map or very many levels.
    """
    features = [
        j
        for j, spec in enumerate(data.specs)
        if spec.places is None and (spec.is_given or spec.axis.n_known <= method_tuning.MAX_LEVELS)
    ]
    grid = data.grid(features)
    sums = data.claims.sums(grid, _start(data, grid))
    noise = data.noise(data.residuals(grid, sums.values), 1)
    return refitted(SmoothFit(data, sums, noise, {j: _rough(data, sums, j) for j in features}))


def refitted(fit: SmoothFit) -> SmoothFit:
    """The model at the values that minimise its penalised deviance, with the noise left there."""
    data, ridge = fit.data, fit.ridge()

    def minimum(sums: Sums) -> Floats:
        nonlocal ridge
        if sums.information is not ridge.information:
            ridge = fit.ridge(sums)
        return ridge.minimum(sums)

    tolerance = min(
        method_tuning.FIT_TOLERANCE * data.portfolio.n_rows, method_tuning.MOST_FIT_TOLERANCE
    )
    tolerance = method_tuning.EXACT_TOLERANCE if data.is_plain_glm else tolerance
    sums = data.claims.converged(fit.sums, minimum, fit.noise.dispersion * tolerance)
    fit = replace(fit, sums=sums, n_parameters=ridge.n_parameters() + fit.n_fixed_parameters)
    fit = replace(fit, noise=fit.noise_under(data.likelihood, ridge))
    return fit if sums.is_fresh else replace(fit, sums=data.claims.sums(fit.grid, sums.values))


def smoothed(fit: SmoothFit) -> SmoothFit:
    """Refitted, after each feature in turn has learned its prior, given the others."""
    smoothers, ridge = dict(fit.smoothers), fit.ridge()
    for j in fit.smoothers:
        if not fit.data.specs[j].is_given:
            ridge = ridge.without(j)
            smoothers[j] = learned_smoother(fit, ridge, j)
            ridge = ridge.with_blocks({j: smoothers[j].on(fit.grid.slices[j])})
    return refitted(replace(fit, smoothers=smoothers))


def learned_smoother(fit: SmoothFit, ridge: Ridge, j: int) -> Smoother:
    """With the prior that a feature's scores suggest, given `ridge`, which lacks it."""
    dispersion = fit.noise.dispersion * fit.design_effect(j)
    score, precision = ridge.residual_scores(fit.grid.slices[j])
    information = fit.sums.information_of(j) / dispersion
    prior = fit.smoothers[j].prior if j in fit.smoothers else None
    prior = prior or SmoothingPrior.of(information, fit.data.specs[j].n_ordered)
    prior = prior.learned(score / dispersion, precision / dispersion)
    return Smoother(prior.basis(information), dispersion, prior)


def refitted_without(fit: SmoothFit, *features: int) -> SmoothFit:
    """The fit of the same model less some features."""
    sums = fit.sums
    if any(map(fit.has_run_away, features)):  # from there, no step would seem worth taking
        sums = fit.data.claims.sums(fit.grid, fit.grid.flat(fit.data.flat_intercept))
    smoothers = {j: own for j, own in fit.smoothers.items() if j not in features}
    return refitted(replace(fit, sums=sums, smoothers=smoothers))


def _start(data: CodedData, grid: Grid) -> Floats:
    """A flat rate; or the rough fit of the sample, if its steps cost far less than those of all."""
    if data.portfolio.n_rows <= 2 * len(data.rows):
        return grid.flat(data.flat_intercept)
    # Without a penalty, a cell whose claims the sample lacks would start many steps from its rate.
    shrunk = [replace(spec, is_given=False) for spec in data.specs]
    fit = rough_fit(replace(data.of_sample(), specs=shrunk))
    return grid.moved(fit.sums.values, fit.grid)


def _rough(data: CodedData, sums: Sums, j: int) -> Smoother:
    """A free coefficient for each of the user's own cells; otherwise a few bands, barely shrunk."""
    information, n_claims = sums.information_of(j), data.units.n_informative
    if data.specs[j].is_given:
        basis = np.delete(np.eye(len(information)), heaviest(information), axis=1)
        return Smoother(basis, 1e-13 * information.sum())
    bands = _bands(data, sums, j, tuning.ROUGH_BANDS)
    # A penalty of one claim's information keeps the effect of a claim-free band finite.
    share = 1 / n_claims
    if data.units.is_table:
        share = tuning.TABLE_RIDGE / max(n_claims, len(information))
    return Smoother(np.eye(bands.max() + 1)[bands], share * information.sum())


def _bands(data: CodedData, sums: Sums, j: int, count: int) -> Ints:
    """Each cell's band: about `count` of equal information if ordered, and else its own."""
    information, n_ordered = sums.information_of(j), data.specs[j].n_ordered
    bands = np.arange(len(information))
    if n_ordered > count:
        known = information[:n_ordered]
        bands[:n_ordered] = (known.cumsum() - known / 2) / known.sum() * count * (1 + 1e-9)
    return np.unique(bands, return_inverse=True)[1]


def _totals(rows: GridRows, grid: Grid) -> Floats:
    return rows.cell_sums(grid, rows.weight, rows.weight * rows.y)
