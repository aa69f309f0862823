"""The smooth effect of place, given the other features, where the claims show one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.glm.dispersion.units import ResidualNoise
from ratesmith.models.tariff.evidence.regions import Regions
from ratesmith.models.tariff.evidence.ridge import Ridge
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import Grid
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.territory import tuning
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.field import Field
from ratesmith.models.tariff.territory.places import Places
from ratesmith.models.tariff.tuning import MAX_MOVE


class LevelEffects(NamedTuple):
    """A feature's test, each level's effect and information, and the effective parameters used."""

    p_value: float
    effects: Floats
    information: Floats
    n_parameters: float


@dataclass(frozen=True)
class LevelFit:
    """A fit with a value for every single level. Its cells are too many for sums over pairs."""

    #: The fit of the other features, and its normal equations.
    fit: SmoothFit
    ridge: Ridge
    grid: Grid
    values: Floats
    #: The effective parameters of the levels' effects so far.
    n_parameters: float = 0.0

    @property
    def longest_step(self) -> float:
        is_identity = self.fit.data.portfolio.family.link.name == "identity"
        return np.inf if is_identity else MAX_MOVE

    def cell_sums(self, j: int) -> Floats:
        """2 x a feature's cells: the score and the information."""
        return self.fit.data.claims.cell_sums(self.grid, self.values)[:, self.grid.slices[j]]

    def noise(self, n_more_parameters: float = 0.0) -> ResidualNoise:
        data, count = self.fit.data, self.fit.n_parameters + self.n_parameters + n_more_parameters
        residuals = data.residuals(self.grid, self.values)
        return data.noise(residuals, count * len(data.rows) / data.portfolio.n_rows)

    def with_effects(self, j: int, effects: Floats) -> "LevelFit":
        values = self.values.copy()
        values[self.grid.slices[j]] = effects
        return replace(self, values=values)

    def with_others_stepped(self) -> "LevelFit":
        """After one step of Fisher scoring for the other features, at their first information."""
        fit, grid = self.fit, self.grid
        score = fit.grid.moved(fit.data.claims.cell_sums(grid, self.values)[0], grid)
        own = fit.grid.moved(self.values, grid)
        step = self.ridge.minimum(replace(fit.sums, values=own, score=score)) - own
        step = grid.moved(step, fit.grid) / max(abs(step).max() / self.longest_step, 1)
        return replace(self, values=self.values + step)


def smooth_places(
    fit: LevelFit, j: int, places: Places, rate: float
) -> tuple[LevelFit, LevelEffects, Territory]:
    """Test a feature that has a map, and smooth it if it may pass at the false discovery `rate`."""
    spec, noise = fit.fit.data.specs[j], fit.noise()
    regions = Regions.of(fit.fit.data, spec.feature, places, noise)
    score, information = fit.cell_sums(j)
    information = information + 1e-12 * information.sum()
    p_value = regions.p_value(score, information)
    effects: Floats = np.zeros(len(places))
    count = 0.0
    if p_value <= rate or spec.is_asked_for:
        fit, effects, count = _backfit(fit, j, regions, places.current)
        effects = effects - np.average(effects, weights=regions.exposure)
    stand_ins = _most_alike(spec, effects, regions.place_of_level)
    found = LevelEffects(p_value, fit.values[fit.grid.slices[j]], information, count)
    return fit, found, Territory(places, regions.exposure, effects, stand_ins)


def _backfit(
    fit: LevelFit, j: int, regions: Regions, current: Floats | None
) -> tuple[LevelFit, Floats, float]:
    """Penalised quasi-likelihood: in each round, a scoring step for the map and one for the rest.

    Returns the fit, each place's effect, and their effective number of parameters. In a review,
    the field's prior mean is b times the `current` zones' effects, with b fitted between 0 and 1.
    """
    field, dispersion, n_places = Field(regions.graph), regions.noise.dispersion, len(regions)
    # Missing comes after the places, whether or not any policy has it.
    place = np.append(regions.place_of_level, n_places)[: len(fit.grid.axes[j])]
    effects, count = np.zeros(n_places + 1), 0.0
    mean = np.zeros(n_places) if current is None else current
    for turn in range(tuning.MAP_ROUNDS):
        sums = fit.cell_sums(j) / (dispersion * regions.design_effect)
        by_place = [np.bincount(place, each, len(effects)) for each in sums]
        score, information = np.array(by_place, dtype=float)
        score += information * effects  # as it would be at no effect
        scores, weights = score[:-1], information[:-1]
        field.learn(scores - weights * mean, weights)
        count = field.n_parameters(weights)
        if current is not None:
            mean = np.clip(field.slope(current, scores, weights), 0, 1) * current
        smoothed = mean + field.effects(scores - weights * mean, weights)
        step = np.append(smoothed, _of_missing(score, information)) - effects
        effects += step.clip(-fit.longest_step, fit.longest_step)
        fit = fit.with_effects(j, effects[place]).with_others_stepped()
        if turn and information @ step**2 < tuning.MAP_SETTLED:
            break
        dispersion = fit.noise(count).dispersion  # the first estimate counted the field as noise
    return fit, effects[:-1], count


def _of_missing(score: Floats, information: Floats) -> float:
    """Missing has no neighbours, so it is shrunk to the mean by James and Stein's 1 - 1 / chi²."""
    mean = score[:-1].sum() / information[:-1].sum()
    if not information[-1] > 0:
        return mean
    difference = score[-1] / information[-1] - mean
    chi2 = difference**2 / (1 / information[-1] + 1 / information[:-1].sum())
    return mean + difference * (1 - 1 / max(chi2, 1.0))


def _most_alike(spec: FeatureSpec, effects: Floats, place_of_level: Ints) -> list[str]:
    """For each place, the level with the nearest effect. Locked levels are passed over."""
    levels = np.arange(len(place_of_level))
    free = np.setdiff1d(levels, list(spec.locked))
    free = free if len(free) else levels
    own, first = np.unique(effects[place_of_level[free]], return_index=True)
    nearest = free[first[np.searchsorted((own[1:] + own[:-1]) / 2, effects)]]
    return [spec.feature.levels[level] for level in nearest.tolist()]
