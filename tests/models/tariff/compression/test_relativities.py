"""The constrained solver, against scipy's on the dense design matrix."""

import numpy as np
import pytest
from dense import problem
from numpy.testing import assert_allclose
from scipy import optimize

from ratesmith.models.tariff.compression.draft import Draft, FeatureCells, Limits
from ratesmith.models.tariff.compression.relativities import nearest_feasible, solve
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.surcharges import AllowedSets


def slsqp(loss, count, matrix, least):
    constraint = optimize.LinearConstraint(matrix, least)
    options = {"ftol": 1e-14, "maxiter": 500}
    return optimize.minimize(loss, np.zeros(count), constraints=constraint, options=options).x


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_feasible_point_is_scipys_even_with_a_repeated_constraint(seed):
    rng = np.random.default_rng(seed)
    root, free, matrix = rng.normal(size=(20, 6)), rng.normal(size=6), rng.normal(size=(8, 6))
    least = matrix @ rng.normal(size=6) - rng.random(8)
    expected = slsqp(lambda b: np.mean((root @ (b - free)) ** 2), 6, matrix, least)
    again = np.vstack([matrix, matrix[:3]]), np.append(least, least[:3])
    assert (matrix @ free < least).any()
    assert_allclose(
        nearest_feasible(free, np.linalg.inv(root.T @ root), *again), expected, atol=1e-5
    )


def solved_table(effects, bins, specs, min_step=0.0, surcharges=(), directions=None):
    """Our solution, and the weighted mean squared error of any values of the cells."""
    target, grid, rows, matrix = problem(effects, surcharges)
    features = {}
    for j, (axis, (direction, locked)) in enumerate(zip(grid.axes, specs, strict=True)):
        spec, ones = FeatureSpec(axis, False, False, direction, 0, locked), np.ones(len(axis))
        features[j] = FeatureCells(spec, ones, ones, 0 * ones[1:], 0 * ones, ones, 0 * ones[1:])
    free = {j: np.zeros(len(own) - 1) for j, own in enumerate(effects)}
    flat = {j: np.zeros(len(own)) for j, own in enumerate(effects)}
    bins = {j: np.array(own) for j, own in enumerate(bins)}
    draft = Draft(bins, flat, 0.0, dict.fromkeys(surcharges, 0.0), free | (directions or {}))
    limits = Limits(features, min_step, 0.0, AllowedSets(frozenset()), 1.0)

    def error(values):
        return np.average((rows.y - matrix @ values) ** 2, weights=rows.weight)

    return solve(draft, target.sums(grid, grid.flat(0.0)), limits), error, rows.weight.sum()


def test_monotone_least_steps_and_a_lock_give_the_constrained_least_squares():
    effects = [np.array([0, 0, 0.6, 0.3, 0.35, 1]), np.array([0, -0.4, 0.5])]
    bins, specs = [[0, 0, 1, 2, 3, 4], [0, 1, 2]], [(1, {}), (0, {2: 0.2})]
    solved, error, weight = solved_table(effects, bins, specs, min_step=0.1)

    def values(b):
        return np.array([b[0], 0, 0, *b[1:5], 0, b[5], 0.2])

    steps = np.diff(np.array([values(b)[2:7] for b in np.eye(6)]).T, axis=0)
    expected = values(slsqp(lambda b: error(values(b)), 6, steps, 0.1))
    assert_allclose(solved.values, expected, atol=1e-5)
    assert_allclose(np.diff(solved.values[3:6]), 0.1)  # both of these steps bind
    assert solved.loss == pytest.approx(weight * (error(expected) - error(0 * expected)))
    assert solved.n_parameters == 6


def test_a_step_keeps_the_direction_that_the_claims_allow():
    effects, bins = [np.array([0, 0.8, 0.5, 1])], [[0, 1, 2, 3]]
    free = solved_table(effects, bins, [(0, {})], 0.05)[0].values
    rising = solved_table(effects, bins, [(0, {})], 0.05, directions={0: np.ones(3)})[0].values
    assert free[3] - free[2] < -0.2
    assert rising[3] - rising[2] == pytest.approx(0.05)


def test_a_discount_cannot_turn_a_monotone_price_round():
    discount = Surcharge({0: np.array([False, True]), 1: np.array([False, True])})
    effects, bins = [np.array([0, -0.05]), np.array([0, 0.5])], [[0, 1], [0, 1]]
    solved, error, _ = solved_table(effects, bins, [(1, {}), (0, {})], surcharges=[discount])

    def values(b):
        return np.array([b[0], 0, b[1], 0, b[2], b[3]])

    def price(b, first, second):
        return values(b) @ [1, 1 - first, first, 1 - second, second, first * second]

    rises = [[price(b, 1, other) - price(b, 0, other) for b in np.eye(4)] for other in (0, 1)]
    best = slsqp(lambda b: error(values(b)), 4, rises, 0)
    assert_allclose(solved.values, values(best), atol=1e-5)
    assert any(np.dot(rises, solved.free_values[[0, 2, 4, 5]]) < 0)
