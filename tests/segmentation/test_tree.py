import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.tree import DecisionTreeRegressor

from ratesmith.segmentation.tree import grow_tree, pruned_tree

N_CELLS, N_FOLDS = 40, 4
TRAIN, TEST = 1 - np.eye(N_FOLDS), np.eye(N_FOLDS)


def sample(seed, n_rows=500, signal=1.0):
    """Rows, and their sums by fold and cell. Some cells are empty, and some share a value."""
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 60, N_CELLS).astype(float)
    cell = rng.choice(N_CELLS, n_rows, p=rng.dirichlet(np.ones(N_CELLS)))
    fold, weight = rng.integers(0, N_FOLDS, n_rows), rng.uniform(0.2, 2, n_rows)
    y = signal * np.sin(values[cell] / 7) + rng.normal(size=n_rows)
    sums = np.zeros((3, N_FOLDS, N_CELLS))
    for total, summed in zip(sums, (1, weight, weight * y), strict=True):
        np.add.at(total, (fold, cell), summed)
    return values, sums, (values[cell, None], y, weight), fold


def oracle(rows, price=0.0, max_leaves=12):
    tree = DecisionTreeRegressor(max_leaf_nodes=max_leaves, min_samples_leaf=10, ccp_alpha=price)
    return tree.fit(*rows)


def assert_same_groups(first, second):
    assert_array_equal(first[:, None] == first, second[:, None] == second)


def pruning_prices(rows):
    return oracle(rows).cost_complexity_pruning_path(*rows).ccp_alphas[1:]


@pytest.mark.parametrize("seed", range(5))
def test_growing_and_pruning_equal_scikit_learn_on_the_rows(seed):
    values, sums, rows, _ = sample(seed)
    tree = grow_tree(values, sums.sum(axis=1), 12, 10)
    assert_allclose(np.unique(tree.strengths), pruning_prices(rows))
    for price in [0.0, *(1.001 * pruning_prices(rows))]:
        assert_same_groups(tree.leaves(price), oracle(rows, price).apply(values[:, None]))


@pytest.mark.parametrize("seed", range(5))
def test_the_subtree_is_the_one_that_refitting_each_fold_chooses(seed):
    values, sums, rows, fold = sample(seed, signal=0.5)
    X, y, weight = rows
    limits = pruning_prices(rows)[::-1]
    prices = [1e9, *np.sqrt(limits[1:] * limits[:-1]), 0.0]

    def loss(price):
        errors = np.empty(len(y))
        for held in (fold == number for number in range(N_FOLDS)):
            errors[held] = y[held] - oracle([part[~held] for part in rows], price).predict(X[held])
        return weight @ errors**2

    expected = oracle(rows, min(prices, key=loss)).apply(values[:, None])
    assert_same_groups(pruned_tree(values, sums, TRAIN, TEST, max_leaves=12), expected)


@pytest.mark.parametrize("has_order", [True, False])
def test_noise_is_mostly_pruned_to_one_leaf(has_order):
    samples = [sample(seed, signal=0) for seed in range(20)]
    leaves = [pruned_tree(s[0] if has_order else None, s[1], TRAIN, TEST) for s in samples]
    assert sum(not leaf.any() for leaf in leaves) >= 14


def test_cells_without_values_are_ranked_by_their_means():
    weight = np.full((N_FOLDS, 4), 20.0)
    sums = np.array([weight, weight, weight * [5, 1, 5, 1]])
    assert pruned_tree(None, sums, TRAIN, TEST).tolist() == [1, 0, 1, 0]


def test_a_constant_response_or_too_few_rows_give_one_leaf():
    values, sums, _, _ = sample(0)
    assert not pruned_tree(values, sums, TRAIN, TEST, min_rows=251).any()
    sums[2] = 0.1 * sums[1]
    assert not pruned_tree(values, sums, TRAIN, TEST).any()
