from itertools import pairwise, product

import numpy as np
import pytest
from estimators import slow_unless
from sklearn.isotonic import isotonic_regression

from ratesmith.segmentation.steps import Cuts, Widths, priced_steps, proven_directions

COUNT = 8


def objective(is_cut, values, weights, cuts, widths, min_step):
    labels = np.append(0, np.cumsum(is_cut))

    def mean(numbers, by):
        return np.bincount(labels, by * numbers) / np.bincount(labels, by)

    means, sizes = mean(values, weights), np.bincount(labels, widths.sizes)
    seen = np.diff(mean(widths.evidence, widths.evidence_weights))
    variances = 1 / np.bincount(labels, widths.evidence_weights)
    steps, is_free = np.diff(means), ~cuts.is_forced[is_cut]
    is_sliver = np.minimum(sizes[1:], sizes[:-1]) < widths.sliver
    is_proven = (seen * steps >= 0) & (seen**2 >= widths.proof * (variances[1:] + variances[:-1]))
    is_sound = (abs(steps) >= min_step) & (steps * cuts.directions[is_cut] >= 0)
    if (
        not is_cut.any()
        or (cuts.is_forced & ~is_cut).any()
        or sizes.min() < widths.least
        or not np.bincount(labels, widths.support).all()
        or (is_free & ~(is_sound & (is_proven | ~is_sliver))).any()
    ):
        return np.inf
    flat = weights @ (values - np.average(values, weights=weights)) ** 2
    return weights @ (values - means[labels]) ** 2 + cuts.prices @ is_cut - flat


@pytest.mark.parametrize("seed", range(40))
def test_the_steps_are_the_best_of_all_that_keep_the_limits(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=COUNT), rng.uniform(0.2, 3, COUNT)
    directions = rng.choice([-1.0, 0, 0, 1], COUNT - 1)
    cuts = Cuts(rng.uniform(0, 1, COUNT - 1), directions, rng.random(COUNT - 1) < 0.1)
    evidence = values + rng.normal(0, 0.5, COUNT)
    widths = Widths(weights, rng.random(COUNT) < 0.8, 0.5, 2.0, evidence, 2 * weights, 2.0)
    problem = values, weights, cuts, widths, 0.4
    best = min(objective(np.array(own), *problem) for own in product([False, True], repeat=7))
    labels, cost = priced_steps(*problem)
    assert cost == pytest.approx(best)
    assert objective(np.diff(labels) > 0, *problem) == pytest.approx(best)


@pytest.mark.parametrize("seed", slow_unless(range(4), range(20)))
def test_the_turns_are_those_of_the_best_monotone_runs(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=COUNT), rng.uniform(0.2, 3, COUNT)

    def cost(is_turn, first):
        total, limits = 1.5 * sum(is_turn), [0, *(np.flatnonzero(is_turn) + 1), COUNT]
        for run, own in enumerate(slice(*ends) for ends in pairwise(limits)):
            rises = (run + first) % 2 == 0
            fit = isotonic_regression(values[own], sample_weight=weights[own], increasing=rises)
            total += weights[own] @ (values[own] - fit) ** 2
        return total

    best = min(cost(own, first) for own in product([0, 1], repeat=COUNT - 1) for first in (0, 1))
    is_turn = proven_directions(values, weights, 1.5) == 0
    assert min(cost(is_turn, first) for first in (0, 1)) == pytest.approx(best)


def test_a_dip_is_a_turn_only_if_it_is_deep_enough():
    values = np.array([0.0, 1, 2, 1.5, 3, 4])
    assert proven_directions(values, np.ones(6), 8).tolist() == [1] * 5
    assert proven_directions(values, np.full(6, 1e3), 8)[2] <= 0


def test_rounding_does_not_choose_the_run_that_a_peak_ends():
    rng = np.random.default_rng(0)
    values, weights = np.array([0.1, 1.3, 2.2, 3.7, 2.1, 1.2, 0.3]), rng.uniform(50, 99, 7)
    jittered = (weights * (1 + 1e-13 * rng.normal(size=7)) for _ in range(50))
    found = {tuple(proven_directions(values, each, 8.0)) for each in jittered}
    assert found == {(1, 1, 0, -1, -1, -1)}
