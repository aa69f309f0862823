"""Reads scikit-learn's single trees, forests, boosting and histogram boosting."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from ratesmith.blackbox.trees.nodes import Nodes, join_trees, last_to_round_within


def read_sklearn_trees(model: Any) -> Nodes:
    """A tree, a forest or gradient boosting."""
    trees = np.ravel(getattr(model, "estimators_", [model]))
    scale = getattr(model, "learning_rate", 1 / len(trees))
    if getattr(model, "loss", None) == "exponential":
        scale *= 2  # this loss works on half the logit
    allows_missing = get_tags(model).input_tags.allow_nan
    return join_trees([_read_tree(tree, scale) for tree in trees], allows_missing=allows_missing)


def _read_tree(estimator: Any, scale: float) -> dict[str, Any]:
    tree = estimator.tree_
    left, right, values = tree.children_left, tree.children_right, tree.value[:, 0]
    value = values[:, -1] / values.sum(axis=1) if is_classifier(estimator) else values[:, 0]
    loss = tree.impurity * tree.weighted_n_node_samples
    return {
        "left": left,
        "right": right,
        "column": tree.feature,
        "threshold": last_to_round_within(tree.threshold),
        "missing_left": tree.missing_go_to_left,
        "value": value * scale,
        "gain": loss - loss[left] - loss[right],
    }


def read_histogram_boosting(model: Any) -> Nodes:
    """Reads private attributes. That is safe, since the trees are checked against `predict`."""
    columns = np.arange(model.n_features_in_)
    if model.is_categorical_ is not None:  # inside the model, the columns of levels come first
        columns = np.argsort(~model.is_categorical_, kind="stable")
    trees = [tree for step in model._predictors for tree in step]
    return join_trees([_read_predictor(tree, columns) for tree in trees])


def _read_predictor(tree: Any, columns: Any) -> dict[str, Any]:
    nodes = tree.nodes
    is_split = nodes["is_leaf"] == 0
    on_levels = np.flatnonzero(is_split & (nodes["is_categorical"] > 0))
    sets = tree.raw_left_cat_bitsets.astype("<u4", copy=False)
    return {
        "left": np.where(is_split, nodes["left"].astype(int), -1),
        "right": nodes["right"],
        "column": columns[nodes["feature_idx"]],
        "threshold": nodes["num_threshold"],
        "missing_left": nodes["missing_go_to_left"],
        "value": nodes["value"],
        "gain": nodes["gain"],
        "sets": {node: sets[nodes["bitset_idx"][node]].tobytes() for node in on_levels},
    }
