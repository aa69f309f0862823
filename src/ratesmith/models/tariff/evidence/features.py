"""Which features the claims show, each given the others."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff.evidence import significance
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.ridge import Ridge
from ratesmith.models.tariff.evidence.significance import FALSE_DISCOVERY_RATE, CellScores
from ratesmith.models.tariff.evidence.smoothing import credibility_effects
from ratesmith.models.tariff.evidence.zones import MAX_ZONES, FineFit
from ratesmith.models.tariff.grid import Grid
from ratesmith.segmentation import optimal_kmeans

# Finer than any table that is filed, and few enough for sums over pairs of cells.
_LEVEL_GROUPS = 48
# With no more claims than these, a feature can take up the largest, and so hide the noise that
# its test is judged by. Each that passes is then tested again, on a fit without it.
_FEW_CLAIMS = 3_000


def select_features(
    fit: OwnFit, rate: float = FALSE_DISCOVERY_RATE
) -> tuple[dict[int, float], set[int]]:
    """Keep the features that pass, or that the user asks for. Returns p-values, and who passed.

    All that fail go at once. Features then come back, or leave, one at a time, so that of two
    that say the same thing, one stays. The user's own bands and groups are not tested.
    """
    p_values = _group_levels(fit)
    fit.smooth()
    fit.smooth()
    controls, ridge = fit.controls, fit.ridge()
    tested = [j for j in fit.smoothers if not controls[j].is_given]
    asked = {j for j, control in enumerate(controls) if control.is_required or control.locked}
    noises = {j: (fit.design_effect(j), fit.dispersions(j)) for j in tested}
    gone: set[int] = set()
    is_restarted = False
    for turn in range(2 * len(tested) + 2):
        for j in tested:
            p_values[j] = _test(fit, ridge, j, *noises[j])
        passed = significance.discoveries(p_values, rate)
        failing = [j for j in tested if j in fit.smoothers and j not in passed | asked]
        waiting = [j for j in tested if j in passed and j not in gone | set(fit.smoothers)]
        if failing and turn:
            failing = [max(failing, key=p_values.__getitem__)]
        # A feature that parts the claims from the other rows leaves those no information, and so
        # no evidence at its own fit: the effect of Hauck and Donner. A fit without it shows it.
        if set(failing) & set(fit.runaways()):
            fit.take_over(fit.without(*failing))
            ridge, is_restarted = fit.ridge(), True
            noises = {j: (fit.design_effect(j), fit.dispersions(j)) for j in tested}
            continue
        gone.update(failing if turn else ())
        for j in failing:
            fit.forget(ridge, j)
        if not (failing or waiting):
            break
        if not failing:
            fit.learn(ridge, min(waiting, key=p_values.__getitem__))
    fit.fixed = {j: effect for j, effect in fit.fixed.items() if j in passed | asked}
    fit.refit()
    if is_restarted:
        fit.smooth()
    if fit.units.n_informative <= _FEW_CLAIMS and not fit.units.are_sums:
        for j in sorted(set(tested) & passed, key=lambda j: -p_values[j]):
            without = fit.without(j)
            retest = _test(
                without, without.ridge(), j, without.design_effect(j), without.dispersions(j)
            )
            p_values[j] = max(p_values[j], retest)
            passed &= significance.discoveries(p_values, rate)
            if j not in passed | asked:
                fit.take_over(without)
        if left := [j for j in tested if j in fit.smoothers and j not in passed | asked]:
            fit.take_over(fit.without(*left))
    return p_values, passed


def _test(fit: OwnFit, ridge: Ridge, j: int, design_effect: float, dispersions: Floats) -> float:
    score, precision = ridge.given_others(fit.grid.slices[j], j)
    cells = CellScores(score, fit.information(j), precision, fit.controls[j].n_ordered)
    return significance.p_value(cells, fit.noise, design_effect, dispersions)


def _group_levels(fit: OwnFit) -> dict[int, float]:
    """Test the features with very many levels, and group those by their credibility estimates.

    A feature with places is smoothed over them instead, and its groups are the finest zones.
    The claims shape these groups, so neither the test nor the estimates are made again on them.
    """
    many = [j for j in range(len(fit.controls)) if j not in fit.grid.used]
    if not many:
        return {}
    controls, p_values = list(fit.controls), {}
    grid = replace(fit.grid, used=tuple(range(len(controls))))
    values = grid.moved(fit.sums.values, fit.grid)
    fine_fit = FineFit(fit, fit.ridge(), grid, values)
    for j in sorted(many, key=lambda j: j not in fit.located):
        if j in fit.located:
            p_values[j], effects, information = fine_fit.smooth_places(j)
        else:
            p_values[j], effects, information = _test_levels(fit, j, grid, values)
        fine = controls[j].axis
        known, count = slice(fine.n_known), MAX_ZONES if j in fit.located else _LEVEL_GROUPS
        keys = optimal_kmeans(effects[known], count, weights=information[known])
        controls[j] = controls[j].merged(keys)
        if p_values[j] <= FALSE_DISCOVERY_RATE or controls[j].is_required or controls[j].locked:
            values[grid.slices[j]] = effects
            group = controls[j].axis.locate(fine.examples())
            totals = np.bincount(group, information * effects)
            fit.fixed[j] = totals / np.bincount(group, information)
    values = fit.grid.moved(values, grid)
    grid = fit.code(controls, sorted([*fit.grid.used, *fit.fixed]))
    values = grid.moved(values, fit.grid)
    for j, effect in fit.fixed.items():
        values[grid.slices[j]] = effect
    fit.sums = fit.claims.sums(grid, values)
    fit.refit()
    return p_values


def _test_levels(fit: OwnFit, j: int, grid: Grid, values: Floats) -> tuple[float, Floats, Floats]:
    """The p-value, then each level's effect and information."""
    score, information = fit.claims.cell_sums(grid, values)[:, grid.slices[j]]
    information = information + 1e-12 * information.sum()
    score = score - information * score.sum() / information.sum()

    # The noise is measured within the levels.
    codes = fit.rows.codes[:, j].astype(np.intp)
    by_row, weights = fit.likelihood.residuals(fit.rows, fit.rows.predictor(grid, values))
    totals = np.bincount(codes, weights)[codes]
    within = by_row - weights * np.bincount(codes, by_row)[codes] / totals
    count = fit.n_parameters + len(np.unique(codes)) - 1
    noise = fit.units.noise((within, weights), count, lambda rows: 1 / totals[rows], len(codes))
    factor, own = (
        noise.design_effect(fit.groups, codes),
        noise.by_cell(codes, len(score), fit.groups),
    )
    p_value = significance.p_value(CellScores(score, information, None, 0), noise, factor, own)
    if not fit.units.are_sums:  # a large claim that is alone in its level is noise too
        plain = fit.units.noise((by_row, weights), fit.n_parameters)
        cells = CellScores(score, information, None, 0)
        p_value = max(p_value, significance.p_value(cells, plain, 1.0, own))

    dispersion = noise.dispersion * factor
    effects, credibility = credibility_effects(score / dispersion, information / dispersion)
    if (
        fit.portfolio.family.link.name == "log"
    ):  # the estimate is of a ratio to the expected claims, less one
        effects = np.log1p(effects.clip(-0.99))
    if p_value <= FALSE_DISCOVERY_RATE:
        fit.n_fixed_parameters += credibility.sum()
    return p_value, effects, information
