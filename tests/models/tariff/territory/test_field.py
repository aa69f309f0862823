import numpy as np
import pandas as pd
import pytest

from ratesmith.models.tariff.territory.field import Field, Smoothness
from ratesmith.models.tariff.territory.graph import Graph
from ratesmith.models.tariff.territory.places import Places

POINTS = np.random.default_rng(0).random((300, 2))
GRAPH = Graph.of(
    Places.of("postcode", pd.DataFrame(POINTS + 40, columns=["latitude", "longitude"]))
)


def sums_of(effects, mean_information=30):
    rng = np.random.default_rng(1)
    information = rng.exponential(mean_information, 300) * (rng.random(300) > 0.2)
    return information * effects + rng.normal(0, np.sqrt(information)), information


def dense(field, graph, score, information, smoothness):
    """Universal kriging: the effects, twice the restricted likelihood, and the hat's trace."""
    variance, nugget = field.variances(information, smoothness)
    adjacency, decay = graph.adjacency.toarray(), 2.0**smoothness.decay
    diagonal = adjacency.sum(axis=1) + np.sqrt(decay**2 + 20 * decay / len(graph))
    root = np.linalg.inv(np.diag(diagonal) - adjacency)[graph.node_of_place]
    prior, seen = variance * root @ root.T + nugget * np.eye(300), information > 0
    y = score[seen] / information[seen]
    inverse = np.linalg.inv(prior[seen][:, seen] + np.diag(1 / information[seen]))
    to_mean = inverse.sum(axis=0) / inverse.sum()
    residual_maker = inverse - np.outer(inverse.sum(axis=0), to_mean)
    hat = to_mean + prior[:, seen] @ residual_maker
    likelihood = np.linalg.slogdet(inverse)[1] - np.log(inverse.sum()) - y @ residual_maker @ y
    return hat @ y, likelihood, np.trace(hat[seen])


@pytest.mark.parametrize("n_nodes", [300, 40])
def test_the_sparse_algebra_equals_kriging(n_nodes):
    (graph,) = GRAPH.coarsened(np.ones(300), [n_nodes])
    score, information = sums_of(1 + POINTS[:, 0] ** 2)
    field, gaps = Field(graph), []
    for smoothness in [Smoothness(0, -3, -2), Smoothness(-3, -5, -10), Smoothness(4, 1, 1)]:
        field.smoothness = smoothness
        effects, likelihood, trace = dense(field, graph, score, information, smoothness)
        np.testing.assert_allclose(field.effects(score, information), effects, atol=1e-9)
        assert field.n_parameters(information) == pytest.approx(trace - 1, rel=1e-4)
        gaps.append(field._smoothed(score, information, smoothness).likelihood - likelihood)
    assert np.ptp(gaps) < 1e-6


def test_the_smoothness_follows_the_data():
    truths = {
        "slope": POINTS[:, 0],
        "waves": 0.5 * np.sin(12 * POINTS[:, 0]) * np.cos(12 * POINTS[:, 1]),
        "unrelated": np.random.default_rng(2).normal(0, 1, 300),
    }
    counts = {}
    for name, truth in truths.items():
        field, (score, information) = Field(GRAPH), sums_of(truth)
        field.learn(score, information)
        counts[name], seen = field.n_parameters(information), information > 0
        errors = (field.effects(score, information) - truth)[seen]
        raw = score[seen] / information[seen] - truth[seen]
        assert errors.std() < raw.std()
    assert 2 < counts["slope"] < 50 < counts["waves"] < 170 < counts["unrelated"]


def test_a_covariate_gets_its_coefficient_beside_the_field():
    covariate = np.random.default_rng(3).normal(0, 1, 300)
    score, information = sums_of(POINTS[:, 0] + 0.6 * covariate)
    assert Field(GRAPH).slope(covariate, score, information) == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize("mean_information", [3, 30])
def test_a_thin_island_is_shrunk_like_the_mainland(mean_information):
    neighbours = {k: np.flatnonzero(row) for k, row in enumerate(GRAPH.adjacency.toarray())}
    field = Field(Graph.of(Places.of("postcode", neighbours | {300: []})))
    score, information = sums_of(POINTS[:, 0] - 0.5, mean_information)
    score, information = np.append(score, 2.0), np.append(information, 0.2)  # two stray claims
    field.learn(score, information)
    assert 0 < field.effects(score, information)[-1] < 0.4
