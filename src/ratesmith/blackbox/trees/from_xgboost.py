"""Reads XGBoost's JSON model."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith.blackbox.calling.libraries import native_booster, xgboost_rounds
from ratesmith.blackbox.trees.nodes import Nodes, join_trees, last_to_round_within


def read_xgboost(model: Any) -> Nodes | None:
    """The trees up to the best iteration, or None for a linear booster."""
    booster = native_booster(model)
    content = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]
    forest = content.get("gbtree", content)["model"]
    if "trees" not in forest:
        return None
    trees = forest["trees"][: forest["iteration_indptr"][xgboost_rounds(booster)]]
    weights = content.get("weight_drop") or [1.0] * len(trees)
    nodes = join_trees([_read_tree(*pair) for pair in zip(trees, weights, strict=False)])
    missing = getattr(model, "missing", None)
    ranges = {}
    if missing is not None and not np.isnan(missing):
        low = float(np.nextafter(_last_below(missing), np.inf))
        high = float(last_to_round_within(np.float32(missing)))
        ranges = dict.fromkeys(range(booster.num_features()), (low, high))
    return replace(nodes, threshold=_last_below(nodes.threshold), missing_ranges=ranges)


def _last_below(threshold: Any) -> Any:
    # XGBoost asks whether a value, as float32, is strictly below the threshold.
    with np.errstate(over="ignore", under="ignore"):
        return last_to_round_within(np.nextafter(np.float32(threshold), np.float32(-np.inf)))


def _read_tree(tree: dict[str, Any], weight: float) -> dict[str, Any]:
    left, right, missing_left = tree["left_children"], tree["right_children"], tree["default_left"]
    sets = {}
    for node, start, size in zip(
        tree["categories_nodes"], tree["categories_segments"], tree["categories_sizes"], strict=True
    ):
        if left[node] < 0:  # pruned
            continue
        # XGBoost lists the codes that go right, so the sides are swapped.
        left[node], right[node] = right[node], left[node]
        missing_left[node] = not missing_left[node]
        codes = np.array(tree["categories"][start : start + size], dtype=int)
        sets[node] = np.packbits(np.bincount(codes, minlength=1), bitorder="little").tobytes()
    # A leaf keeps its value where a split keeps its threshold.
    numbers = np.array(tree["split_conditions"], dtype=np.float32).astype(float)
    return {
        "left": left,
        "right": right,
        "column": tree["split_indices"],
        "threshold": numbers,
        "missing_left": missing_left,
        "value": numbers * weight,
        "gain": tree["loss_changes"],
        "sets": sets,
    }
