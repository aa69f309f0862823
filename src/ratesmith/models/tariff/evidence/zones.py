"""The smooth effect of place, given the other features, where the claims show one."""

from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.regions import Regions
from ratesmith.models.tariff.evidence.residuals import Residuals
from ratesmith.models.tariff.evidence.ridge import Ridge
from ratesmith.models.tariff.evidence.significance import FALSE_DISCOVERY_RATE
from ratesmith.models.tariff.grid import Grid
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.field import Field

MAX_ZONES = 15
# Backfitting ends after so many rounds, or when one gains less than this many dispersions. The
# smoothness is learned in the first few: more changed nothing on simulated maps.
_ROUNDS, _SETTLED, _LEARNING_ROUNDS = 10, 1.0, 3
# The longest step of one round on a log or logit scale.
_MAX_MOVE = 1.0


@dataclass(frozen=True)
class FineFit:
    """A fit's values on a grid with a cell for every level, which has no sums over pairs.

    `ridge` holds the features that do have them. `values` changes in place.
    """

    fit: OwnFit
    ridge: Ridge
    grid: Grid
    values: Floats

    def smooth_places(self, j: int) -> tuple[float, Floats, Floats]:
        """A located feature's p-value, then each level's effect and information.

        It is smoothed only if it may be rated. What is known of its places goes in `territories`.
        """
        fit, control = self.fit, self.fit.controls[j]
        places, noise = fit.places[control.feature.name], self._noise()
        regions = Regions(fit, control.feature, places, noise)
        score, information = self._sums(j)
        information = information + 1e-12 * information.sum()
        p_value = regions.p_value(score, information)
        effects: Floats = np.zeros(len(places))
        if p_value <= FALSE_DISCOVERY_RATE or control.is_required or control.locked:
            effects = self._backfit(j, regions, places.current, noise.dispersion)
            effects = effects - np.average(effects, weights=regions.exposure)
        stand_ins = _most_alike(control, effects, regions.place_of_level)
        territory = Territory(places, regions.exposure, effects, stand_ins)
        fit.territories[control.feature.name] = territory
        return p_value, self.values[self.grid.slices[j]].copy(), information

    def _backfit(
        self, j: int, regions: Regions, current: Floats | None, dispersion: float
    ) -> Floats:
        """Penalised quasi-likelihood: a scoring step for the field, then one for the others."""
        field, cells = Field(regions.graph), self.grid.slices[j]
        # Missing comes after the places, whether or not any row has it.
        n_places = len(regions.exposure)
        place = np.append(regions.place_of_level, n_places)[: len(self.grid.axes[j])]
        effects, count = np.zeros(n_places + 1), 0.0
        mean = np.zeros(n_places) if current is None else current
        for turn in range(_ROUNDS):
            sums = self._sums(j) / (dispersion * regions.design_effect)
            by_place = [np.bincount(place, each, len(effects)) for each in sums]
            score, information = np.array(by_place, dtype=float)
            score += information * effects
            scores, weights = score[:-1], information[:-1]
            if turn < _LEARNING_ROUNDS:
                field.learn(scores - weights * mean, weights)
                count = field.n_parameters(weights)
            if current is not None:  # present zones count as far as the claims bear them out
                mean = np.clip(field.slope(current, scores, weights), 0, 1) * current
            smoothed = mean + field.effects(scores - weights * mean, weights)
            step = np.append(smoothed, _of_missing(score, information)) - effects
            effects += step.clip(-self._longest_step, self._longest_step)
            self.values[cells] = effects[place]
            self._step_of_the_others()
            if turn and information @ step**2 < _SETTLED:
                break
            if turn < _LEARNING_ROUNDS - 1:  # the first estimate counted the field as noise
                dispersion = self._noise(count).dispersion
        self.fit.n_fixed_parameters += count
        self.fit.n_zone_parameters += count
        return effects[:-1]

    def _step_of_the_others(self) -> None:
        """Steered by the information that they had without the field."""
        fit, grid = self.fit, self.grid
        score = fit.grid.moved(fit.claims.cell_sums(grid, self.values)[0], grid)
        own = fit.grid.moved(self.values, grid)
        step = self.ridge.minimum(replace(fit.sums, values=own, score=score)) - own
        self.values[:] += grid.moved(step, fit.grid) / max(abs(step).max() / self._longest_step, 1)

    @property
    def _longest_step(self) -> float:
        return np.inf if self.fit.portfolio.family.link.name == "identity" else _MAX_MOVE

    def _sums(self, j: int) -> Floats:
        return self.fit.claims.cell_sums(self.grid, self.values)[:, self.grid.slices[j]]

    def _noise(self, n_more_parameters: float = 0.0) -> Residuals:
        fit = self.fit
        residuals = fit.likelihood.residuals(fit.rows, fit.rows.predictor(self.grid, self.values))
        count = fit.n_parameters + fit.n_fixed_parameters + n_more_parameters
        return fit.units.noise(residuals, count * len(fit.rows) / fit.portfolio.n_rows)


def _of_missing(score: Floats, information: Floats) -> float:
    """It has no neighbours, so it is shrunk to the places' mean by James and Stein's factor."""
    mean = score[:-1].sum() / information[:-1].sum()
    if not information[-1] > 0:
        return mean
    difference = score[-1] / information[-1] - mean
    chi2 = difference**2 / (1 / information[-1] + 1 / information[:-1].sum())
    return mean + difference * (1 - 1 / max(chi2, 1.0))


def _most_alike(control: Control, effects: Floats, place_of_level: Ints) -> list[str]:
    """For each place, the level with the nearest effect. A locked one speaks for no other."""
    levels = np.arange(len(place_of_level))
    free = np.setdiff1d(levels, list(control.locked))
    free = free if len(free) else levels
    own, first = np.unique(effects[place_of_level[free]], return_index=True)
    nearest = free[first[np.searchsorted((own[1:] + own[:-1]) / 2, effects)]]
    return [control.feature.levels[level] for level in nearest.tolist()]
