"""Which features the claims show, each given the others."""

from dataclasses import replace
from typing import NamedTuple

from ratesmith._typing import Floats
from ratesmith.models.tariff.evidence import tuning
from ratesmith.models.tariff.evidence.ridge import Ridge
from ratesmith.models.tariff.evidence.significance import CellScores, discoveries, p_value
from ratesmith.models.tariff.evidence.smooth_fit import (
    SmoothFit,
    learned_smoother,
    refitted,
    refitted_without,
    smoothed,
)


class FeatureTests(NamedTuple):
    """Each tested feature's p-value, and those that pass at the false discovery rate."""

    p_values: dict[int, float]
    passed: set[int]


def select_features(
    fit: SmoothFit, p_values: dict[int, float], rate: float
) -> tuple[SmoothFit, FeatureTests]:
    """The fit of the features that pass or that the user asks for, and the tests.

    `p_values` are those of the features with very many levels, which were tested beforehand. The
    user's own bands and groups are not tested.
    """
    fit = smoothed(fit)
    tested = [j for j in fit.smoothers if not fit.data.specs[j].is_given]
    fit, tests = _stepwise(fit, tested, dict(p_values), rate)
    if fit.data.units.n_informative <= tuning.FEW_CLAIMS and not fit.data.units.are_sums:
        return _retested(fit, tested, tests, rate)
    return fit, tests


def _stepwise(
    fit: SmoothFit, tested: list[int], p_values: dict[int, float], rate: float
) -> tuple[SmoothFit, FeatureTests]:
    """All features that fail go at once. They then come back, or leave for good, one at a time.

    Two features that say the same both fail given each other, and one of them then comes back.
    """
    ridge, noises = fit.ridge(), {j: _noise(fit, j) for j in tested}
    gone: set[int] = set()
    is_restarted = False
    for turn in range(2 * len(tested) + 2):
        p_values |= {j: _test(fit, ridge, j, *noises[j]) for j in tested}
        passed = discoveries(p_values, rate)
        failing = [j for j in tested if j in fit.smoothers and _must_go(fit, j, passed)]
        waiting = [j for j in tested if j in passed and j not in gone and j not in fit.smoothers]
        if failing and turn:
            failing = [max(failing, key=p_values.__getitem__)]
        if any(map(fit.has_run_away, failing)):
            # The Hauck-Donner effect: where a feature separates the claims from the other policies,
            # those have no information left at its own fit. So it is tested on a fit without it.
            fit, is_restarted = refitted_without(fit, *failing), True
            ridge, noises = fit.ridge(), {j: _noise(fit, j) for j in tested}
        elif failing:
            gone.update(failing if turn else ())
            smoothers = {j: own for j, own in fit.smoothers.items() if j not in failing}
            fit, ridge = replace(fit, smoothers=smoothers), ridge.without(*failing)
        elif waiting:
            j = min(waiting, key=p_values.__getitem__)
            smoother = learned_smoother(fit, ridge, j)
            fit = replace(fit, smoothers=fit.smoothers | {j: smoother})
            ridge = ridge.with_blocks({j: smoother.on(fit.grid.slices[j])})
        else:
            break
    fixed = {j: effect for j, effect in fit.fixed.items() if not _must_go(fit, j, passed)}
    fit = replace(fit, fixed=fixed)
    # The first priors were learned given rough effects, and given features that have since gone.
    return smoothed(refitted(fit) if is_restarted else fit), FeatureTests(p_values, passed)


def _retested(
    fit: SmoothFit, tested: list[int], tests: FeatureTests, rate: float
) -> tuple[SmoothFit, FeatureTests]:
    """Each feature that passed, the weakest first, must also pass on a fit without it."""
    p_values, passed = dict(tests.p_values), set(tests.passed)
    for j in sorted(set(tested) & passed, key=lambda j: -p_values[j]):
        without = refitted_without(fit, j)
        p_values[j] = max(p_values[j], _test(without, without.ridge(), j, *_noise(without, j)))
        passed &= discoveries(p_values, rate)
        if _must_go(fit, j, passed):
            fit = without
    if left := [j for j in tested if j in fit.smoothers and _must_go(fit, j, passed)]:
        fit = refitted_without(fit, *left)
    return fit, FeatureTests(p_values, passed)


def _must_go(fit: SmoothFit, j: int, passed: set[int]) -> bool:
    return j not in passed and not fit.data.specs[j].is_asked_for


def _noise(fit: SmoothFit, j: int) -> tuple[float, Floats]:
    """A feature's design effect, and the dispersion of each of its cells."""
    codes, n_cells = fit.data.rows.codes[:, j], len(fit.grid.axes[j])
    return fit.design_effect(j), fit.dispersions(j, codes, n_cells)


def _test(fit: SmoothFit, ridge: Ridge, j: int, design_effect: float, dispersions: Floats) -> float:
    """Rao's score test of a feature, given the other blocks of `ridge`."""
    score, precision = ridge.without(j).residual_scores(fit.grid.slices[j])
    cells = CellScores(score, fit.sums.information_of(j), precision, fit.data.specs[j].n_ordered)
    return p_value(cells, fit.noise, design_effect, dispersions)
