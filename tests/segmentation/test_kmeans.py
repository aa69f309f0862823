from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from ckmeans_1d_dp import ckmeans

from ratesmith.segmentation import kmeans_path, optimal_kmeans

both_modes = pytest.mark.parametrize("contiguous", [False, True])


def cost_of(values, weights, labels, number=float):
    total = 0
    for group in set(labels):
        rows = zip(values, weights, labels, strict=True)
        pairs = [(number(x), number(w)) for x, w, label in rows if label == group and w > 0]
        if pairs:
            mean = sum(x * w for x, w in pairs) / sum(w for _, w in pairs)
            total += sum(w * (x - mean) ** 2 for x, w in pairs)
    return float(total)


def every_segmentation(count, k):
    for cuts in combinations(range(1, count), k - 1):
        yield np.searchsorted(cuts, range(count), side="right").tolist()


@both_modes
@pytest.mark.parametrize("seed", range(25))
def test_the_path_equals_exhaustive_search_with_ties_and_zero_weights(seed, contiguous):
    rng = np.random.default_rng(seed)
    count = 9 if contiguous else 6
    values = rng.integers(0, 4, count) / 10 if seed % 2 else rng.normal(size=count)
    weights = rng.choice([0, 0.3, 1, 5], count)
    weights[rng.integers(count)] = 2
    path = kmeans_path(values, 3, weights=weights, contiguous=contiguous)
    for k, cost in enumerate(path.costs, start=1):
        every = every_segmentation(count, k) if contiguous else product(range(k), repeat=count)
        least = min(cost_of(values, weights, labels) for labels in every)
        labels = path.labels(k)
        assert cost == pytest.approx(least, abs=1e-12)
        assert cost_of(values, weights, labels) == pytest.approx(least, abs=1e-12)
        assert set(labels[weights > 0]) == set(range(k))
        assert (np.diff(labels if contiguous else labels[np.argsort(values)]) >= 0).all()


@pytest.mark.parametrize("count", [17, 255, 256, 257, 5_000])
def test_free_groups_equal_those_of_ckmeans(count):
    rng = np.random.default_rng(count)
    values, weights = rng.lognormal(size=count), rng.exponential(size=count)
    path = kmeans_path(values, 15, weights=weights)
    for k in (1, 2, 3, 8, 15):
        reference = ckmeans(values, k=k, y=weights)
        np.testing.assert_array_equal(path.labels(k), reference.cluster)
        assert path.costs[k - 1] == pytest.approx(reference.withinss.sum())


@pytest.mark.parametrize("shape", ["noise", "walk", "rising", "falling"])
def test_contiguous_costs_equal_those_of_the_plain_programme(shape):
    rng = np.random.default_rng(0)
    noise, weights = rng.normal(size=130), rng.exponential(size=130)
    ordered = np.sort(noise)
    values = {"noise": noise, "walk": noise.cumsum(), "rising": ordered, "falling": -ordered}[shape]
    segment = np.full((131, 131), np.inf)
    for start, end in combinations(range(131), 2):
        x, w = values[start:end], weights[start:end]
        segment[start, end] = w @ (x - w @ x / w.sum()) ** 2
    path = kmeans_path(values, 15, weights=weights, contiguous=True)
    best = segment[0]
    for k in range(1, 16):
        assert path.costs[k - 1] == pytest.approx(best[-1])
        assert cost_of(values, weights, path.labels(k)) == pytest.approx(best[-1])
        best = (best[:, None] + segment).min(axis=0)


@both_modes
@pytest.mark.parametrize("seed", range(4))
def test_far_apart_clusters_of_close_values_are_cut_as_in_exact_arithmetic(seed, contiguous):
    rng = np.random.default_rng(seed)
    values = np.repeat([-1e9, 0, 1e9], 3) + rng.normal(size=9) * 1e-5
    values = values if contiguous else np.sort(values)
    weights = 10 ** rng.uniform(-3, 3, 9)
    path = kmeans_path(values, 6, weights=weights, contiguous=contiguous)
    for k in range(1, 7):
        least = min(cost_of(values, weights, each, Fraction) for each in every_segmentation(9, k))
        exactly = pytest.approx(least, rel=1e-9, abs=0)
        assert path.costs[k - 1] == exactly
        assert cost_of(values, weights, path.labels(k), Fraction) == exactly


@both_modes
@pytest.mark.parametrize(("shift", "scale"), [(2.0**50, 1), (0, 2.0**900), (0, 2.0**-900)])
def test_groups_do_not_depend_on_origin_or_unit(shift, scale, contiguous):
    rng = np.random.default_rng(1)
    values, weights = rng.integers(0, 500, 300), rng.random(300)
    moved = optimal_kmeans(values * scale + shift, 7, weights=weights, contiguous=contiguous)
    plain = optimal_kmeans(values, 7, weights=weights, contiguous=contiguous)
    np.testing.assert_array_equal(moved, plain)


@both_modes
def test_a_weight_equals_repeated_values(contiguous):
    rng = np.random.default_rng(2)
    values, times = rng.normal(size=40), rng.integers(1, 4, 40)
    weighted = optimal_kmeans(values, 5, weights=times, contiguous=contiguous)
    repeated = optimal_kmeans(values.repeat(times), 5, contiguous=contiguous)
    np.testing.assert_array_equal(weighted.repeat(times), repeated)


@pytest.mark.parametrize(
    ("values", "contiguous", "labels"),
    [
        ([0.7, 0.1, 0.1, 0.7], False, [1, 0, 0, 1]),
        ([0.7, 0.1, 0.1, 0.7], True, [0, 1, 1, 2]),
        ([0.1] * 3, False, [0, 0, 0]),
        ([4], True, [0]),
    ],
)
def test_no_group_is_split_without_a_gain(values, contiguous, labels):
    path = kmeans_path(values, 15, contiguous=contiguous)
    assert len(path.costs) == max(labels) + 1
    assert path.costs[-1] == 0
    assert path.labels(15).tolist() == labels
    assert optimal_kmeans(values, 15, contiguous=contiguous).tolist() == labels


def test_a_value_without_weight_joins_the_nearer_group():
    weights = [0, 1, 0, 0, 1, 0]
    assert optimal_kmeans([-50, 0, 6, 4, 10, 99], 4, weights=weights).tolist() == [0, 0, 1, 0, 1, 1]
    bands = optimal_kmeans([-50, 10, 6, 4, 0, 99], 4, weights=weights, contiguous=True)
    assert bands.tolist() == [0, 0, 0, 1, 1, 1]


def test_a_path_is_independent_of_the_arrays_it_was_given():
    values, weights = np.array([3.0, 2.9, 1.0]), np.array([1.0, 0.0, 3.0])
    path = kmeans_path(values, 2, weights=weights, contiguous=True)
    assert (values.tolist(), weights.tolist()) == ([3, 2.9, 1], [1, 0, 3])
    values[1] = 1.0
    assert path.labels(2).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": []}, r"shape \(0,\)"),
        ({"values": [[1, 2]]}, r"shape \(1, 2\)"),
        ({"values": [1, np.nan]}, "finite.*position 1: nan"),
        ({"values": ["a", "b"]}, "not numeric"),
        ({"values": [1j, 2]}, "not numeric"),
        ({"k": 0}, "k=0"),
        ({"k": 2.5}, "k=2.5"),
        ({"weights": [1]}, "1 weights for 2 values"),
        ({"weights": [1, -2]}, "zero or more.*position 1: -2"),
        ({"weights": [0, 0]}, "all weights are zero"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        optimal_kmeans(**{"values": [1, 2], "k": 2, **arguments})


def test_a_path_refuses_more_groups_than_it_computed():
    with pytest.raises(ValueError, match="raise max_k"):
        kmeans_path([1, 2, 4, 8], 2).labels(3)
