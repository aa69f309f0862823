"""The ridge on sums over cells equals the ridge on the design matrix that is never built."""

import numpy as np
import pytest
import statsmodels.api as sm
from dense import problem
from numpy.testing import assert_allclose

from ratesmith.models.tariff.evidence.ridge import Ridge, RidgeBlock, additive_fit

EFFECTS = [np.linspace(0, 1, 6), np.array([0, 0.5, -0.5, 0]), np.array([0.2, -0.2, 0])]


@pytest.fixture(scope="module")
def case():
    """Two penalised features and a fixed one, from sums that were taken away from the fit."""
    target, grid, rows, matrix = problem(EFFECTS)
    rng, fixed = np.random.default_rng(1), grid.indicator(2, EFFECTS[2])
    blocks = {
        0: RidgeBlock(grid.slices[0], rng.normal(size=(6, 4)), 30.0),
        1: RidgeBlock(grid.slices[1], np.eye(4), 7.0),
    }
    sums = target.sums(grid, rng.normal(size=len(grid)))
    return Ridge.of(sums, blocks, fixed), sums, blocks, rows, matrix


def hat_matrix(blocks, rows, matrix):
    design = np.column_stack([matrix[:, 0], *(matrix[:, b.cells] @ b.basis for b in blocks)])
    penalties = np.r_[0, *([b.penalty] * b.basis.shape[1] for b in blocks)]
    weighted = design.T * rows.weight
    return design @ np.linalg.solve(weighted @ design + np.diag(penalties), weighted)


def test_the_fit_its_variances_and_its_parameters_are_those_of_the_hat_matrix(case):
    ridge, sums, blocks, rows, matrix = case
    hat, offset = hat_matrix(blocks.values(), rows, matrix), matrix @ ridge.fixed
    assert_allclose(matrix @ ridge.minimum(sums), offset + hat @ (rows.y - offset), atol=1e-9)
    assert_allclose(rows.weight * ridge.variances(matrix.T), hat.diagonal())
    assert ridge.n_parameters() == pytest.approx(hat.trace())


def test_a_features_scores_given_the_others_are_its_sums_of_their_residuals(case):
    ridge, _, blocks, rows, matrix = case
    left = np.eye(len(rows)) - hat_matrix([blocks[1]], rows, matrix)
    own = matrix[:, blocks[0].cells]
    score, covariance = ridge.without(0).residual_scores(blocks[0].cells)
    weighted = own.T * rows.weight
    assert_allclose(score, weighted @ left @ (rows.y - matrix @ ridge.fixed), atol=1e-8)
    assert_allclose(covariance, weighted @ left @ own, atol=1e-8)


def test_taking_a_block_out_and_in_leaves_the_first_ridge_as_it_was(case):
    ridge, sums, blocks, *_ = case
    before, smaller = ridge.minimum(sums), ridge.without(0)
    assert not smaller.minimum(sums)[blocks[0].cells].any()
    assert_allclose(smaller.with_blocks({0: blocks[0]}).minimum(sums), before, atol=1e-10)
    assert (ridge.minimum(sums) == before).all()


def test_the_additive_fit_is_weighted_least_squares():
    _, grid, rows, matrix = problem(EFFECTS)
    root = np.sqrt(rows.weight)
    best = np.linalg.lstsq(matrix * root[:, None], rows.y * root)[0]
    assert_allclose(matrix @ additive_fit(rows, grid), matrix @ best, rtol=0, atol=1e-13)


def test_fisher_scoring_from_afar_reaches_the_poisson_glm_of_statsmodels():
    target, grid, rows, matrix = problem(EFFECTS, family="poisson")
    blocks = {
        j: RidgeBlock(own, np.eye(len(EFFECTS[j]))[:, 1:], 0) for j, own in grid.slices.items()
    }

    def minimum(sums):
        return Ridge.of(sums, blocks, np.zeros(len(grid))).minimum(sums)

    values = target.converged(target.sums(grid, grid.flat(-6.0)), minimum, 1e-16).values
    design = np.delete(matrix, [own.start for own in grid.slices.values()], axis=1)
    glm = sm.GLM(rows.y, design, sm.families.Poisson(), var_weights=rows.weight).fit(tol=1e-13)
    assert_allclose(np.exp(matrix @ values), glm.mu, rtol=1e-7)
    assert target.deviance(grid, values) == pytest.approx(glm.deviance)
