"""The smoothing prior, against the marginal likelihood that scipy computes and maximises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from ratesmith.models.tariff.evidence import tuning
from ratesmith.models.tariff.evidence.smoothing import SmoothingPrior, credibility_effects


def observed(effect, seed=0):
    """Each cell's noisy mean, and its information."""
    rng = np.random.default_rng(seed)
    information = rng.uniform(50, 400, len(effect))
    return rng.normal(effect, information**-0.5), information


def log_likelihood(covariance, means, information):
    return stats.multivariate_normal.logpdf(means, cov=covariance + np.diag(1 / information))


def likeliest_variance(shape, means, information):
    def loss(log_variance):
        return -log_likelihood(np.exp(log_variance) * shape, means, information)

    return np.exp(optimize.minimize_scalar(loss, bounds=(-12, 3)).x)


def learned(means, information, n_ordered, times=2):
    prior = SmoothingPrior.of(information, n_ordered)
    for _ in range(times):
        prior = prior.learned(information * means, np.diag(information))
    return prior


def posterior_mean(covariance, means, information):
    return covariance @ np.linalg.solve(covariance + np.diag(1 / information), means)


def test_with_a_normal_prior_the_variance_of_levels_is_the_likeliest(monkeypatch):
    monkeypatch.setattr(tuning, "PRIOR_FREEDOM", 1e12)
    means, information = observed(np.random.default_rng(1).normal(0, 0.2, 30))
    prior = learned(means, information, 0)
    best = likeliest_variance(prior.shapes @ prior.shapes.T, means, information)
    assert prior.variances.item() == pytest.approx(best, rel=1e-3)


def test_with_a_normal_prior_no_search_finds_likelier_variances_for_a_curve(monkeypatch):
    monkeypatch.setattr(tuning, "PRIOR_FREEDOM", 1e12)
    means, information = observed(0.5 * np.sin(np.arange(40) / 7) + 0.3 * (np.arange(40) > 25))
    means -= np.average(means, weights=information)
    prior = learned(means, information, 40, times=20)

    def loss(logs):
        covariance = (prior.shapes * np.exp(logs)[prior.kinds]) @ prior.shapes.T
        return -log_likelihood(covariance, means, information)

    start = np.log(SmoothingPrior.of(information, 40).variances)
    best = optimize.minimize(loss, start, bounds=[(-30, 3)] * len(start)).fun
    assert loss(np.log(prior.variances)) < best + 0.01 < loss(start) - 1


def test_a_ridge_on_the_basis_gives_the_posterior_mean():
    means, information = observed(0.5 * np.sin(np.arange(40) / 7))
    prior = learned(means, information, 39)  # the last cell is missing
    basis = prior.basis(information)
    weighted = basis.T * information
    fitted = basis @ np.linalg.solve(weighted @ basis + np.eye(basis.shape[1]), weighted @ means)
    assert_allclose(fitted, posterior_mean(prior.covariance(), means, information), atol=1e-3)


def test_a_sharp_step_stays_and_the_noise_around_it_goes():
    effect = 0.5 * (np.arange(40) >= 20) - 0.25
    means, information = observed(effect)
    means -= np.average(means - effect, weights=information)
    fitted = posterior_mean(learned(means, information, 40).covariance(), means, information)
    assert fitted[20] - fitted[19] > 0.4
    assert np.std(fitted - effect) < np.std(means - effect) / 2


def test_credibility_is_buhlmann_and_straubs_at_the_likeliest_variance():
    means, information = observed(np.random.default_rng(1).normal(0, 0.1, 200))
    variance = likeliest_variance(np.eye(200), means, information)
    effects, credibility = credibility_effects(information * means, information)
    # Neighbours on the grid of variances differ by 26%, which moves a credibility by up to 0.03.
    assert_allclose(credibility, information / (information + 1 / variance), atol=0.03)
    assert_allclose(effects, credibility * means)
