"""Features with a map or with very many levels: tested as they are, and then put in groups."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.significance import CellScores, p_value
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit, refitted
from ratesmith.models.tariff.evidence.smoothing import credibility_effects
from ratesmith.models.tariff.evidence.zones import LevelEffects, LevelFit, smooth_places
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.tuning import MAX_ZONES
from ratesmith.segmentation import optimal_kmeans


def group_levels(
    fit: SmoothFit, rate: float
) -> tuple[SmoothFit, dict[int, float], dict[str, Territory]]:
    """The fit with such features in groups; their p-values; and what is known of each map.

    Exact k-means groups the levels by their estimated effects. The claims have then shaped the
    groups, so their effects stay fixed and they are not tested again.
    """
    specs, p_values, territories = list(fit.data.specs), {}, {}
    fixed: dict[int, Floats] = {}
    if not (many := [j for j in range(len(specs)) if j not in fit.grid.used]):
        return fit, {}, {}
    grid, n_zone_parameters = fit.data.grid(range(len(specs))), 0.0
    fine = LevelFit(fit, fit.ridge(), grid, grid.moved(fit.sums.values, fit.grid))
    for j in sorted(many, key=lambda j: specs[j].places is None):
        spec, n_groups = specs[j], tuning.LEVEL_GROUPS
        if spec.places is None:
            found = _credibility(fine, j, rate)
        else:
            fine, found, territories[spec.name] = smooth_places(fine, j, spec.places, rate)
            n_groups, n_zone_parameters = MAX_ZONES, n_zone_parameters + found.n_parameters
        p_values[j], effects, information, n_parameters = found
        fine = replace(fine, n_parameters=fine.n_parameters + n_parameters)
        known = slice(spec.axis.n_known)
        specs[j] = spec.merged(optimal_kmeans(effects[known], n_groups, weights=information[known]))
        if found.p_value <= rate or spec.is_asked_for:
            fine, group = fine.with_effects(j, effects), specs[j].axis.locate(spec.axis.examples())
            fixed[j] = np.bincount(group, information * effects) / np.bincount(group, information)

    data = fit.data.recoded(specs)
    grouped = data.grid(sorted([*fit.grid.used, *fixed]))
    values = grouped.moved(fit.grid.moved(fine.values, grid), fit.grid)
    for j, effect in fixed.items():
        values[grouped.slices[j]] = effect
    fit = replace(fit, data=data, sums=data.claims.sums(grouped, values), fixed=fixed)
    fit = replace(fit, n_fixed_parameters=fine.n_parameters, n_zone_parameters=n_zone_parameters)
    return refitted(fit), p_values, territories


def _credibility(fine: LevelFit, j: int, rate: float) -> LevelEffects:
    """The test of a feature's levels as independent cells, and their credibility estimates."""
    data, n_parameters = fine.fit.data, fine.fit.n_parameters
    score, information = fine.cell_sums(j)
    information = information + 1e-12 * information.sum()
    score = score - information * score.sum() / information.sum()
    cells = CellScores(score, information, None, 0)

    # The noise is measured about each level's own mean, as in a one-way analysis of variance.
    codes = data.rows.codes[:, j].astype(np.intp)
    by_policy, weights = data.residuals(fine.grid, fine.values)
    totals: Floats = np.bincount(codes, weights)[codes].astype(float)
    within = by_policy - weights * np.bincount(codes, by_policy)[codes] / totals
    count = n_parameters + len(np.unique(codes)) - 1
    noise = data.noise((within, weights), count, lambda policies: 1 / totals[policies], len(codes))
    design_effect = noise.design_effect(data.groups, codes)
    dispersions = noise.by_cell(codes, len(score), data.groups)
    p = p_value(cells, noise, design_effect, dispersions)
    if not data.units.are_sums:
        # A large claim that is alone in its level leaves no residual there, so the test must also
        # pass with the noise about the fit that lacks the feature.
        p = max(p, p_value(cells, data.noise((by_policy, weights), n_parameters), 1.0, dispersions))

    dispersion = noise.dispersion * design_effect
    effects, credibility = credibility_effects(score / dispersion, information / dispersion)
    if data.portfolio.family.link.name == "log":  # the estimate is of actual / expected - 1
        effects = np.log1p(effects.clip(tuning.LEAST_LEVEL_RATIO - 1))
    is_shown = p <= rate
    return LevelEffects(p, effects, information, credibility.sum() if is_shown else 0.0)
