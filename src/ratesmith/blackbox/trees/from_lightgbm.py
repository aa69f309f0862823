"""Reads LightGBM's model text, a field at a time across all trees."""

import re
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ratesmith.blackbox.calling.libraries import native_booster
from ratesmith.blackbox.trees.nodes import Nodes

# LightGBM takes a number no larger than this for zero.
_ZERO = float(np.float32(1e-35))
# The bits of `decision_type`, then the kinds of missing value in its next two bits.
_ON_LEVELS, _DEFAULT_LEFT = 1, 2
_NO_MISSING, _ZERO_IS_MISSING = 0, 1


def read_lightgbm(model: Any) -> Nodes:
    """The trees up to the best iteration."""
    return _parse(native_booster(model).model_to_string())


@lru_cache(maxsize=1)  # one model is usually asked about feature after feature
def _parse(text: str) -> Nodes:
    header, _, body = text[: text.index("\nend of trees")].partition("\nTree=")
    lines = defaultdict(list)
    for line in body.split("\n"):
        key, _, content = line.partition("=")
        lines[key].append(content)

    def field(name: str, dtype: Any = np.int64) -> Any:
        values = " ".join(lines[name]).strip()
        return np.fromstring(values, dtype=dtype, sep=" ") if values else np.empty(0, dtype)

    n_leaves = field("num_leaves")
    n_splits = n_leaves - 1
    roots = np.cumsum(n_leaves + n_splits) - (n_leaves + n_splits)
    tree = np.repeat(np.arange(len(roots)), n_splits)
    # Within a tree the splits come first, then the leaves.
    splits = np.arange(len(tree)) + (np.cumsum(n_leaves) - n_leaves)[tree]
    n_nodes = int((n_leaves + n_splits).sum())

    def at_splits(values: Any, elsewhere: Any, dtype: Any) -> Any:
        result = np.full(n_nodes, elsewhere, dtype=dtype)
        result[splits] = values
        return result

    def children(name: str) -> Any:
        child = field(name)
        place = np.where(child < 0, n_splits[tree] + ~child, child)  # leaf i is written as -i - 1
        return at_splits(roots[tree] + place, -1, np.int32)

    column, decision = field("split_feature"), field("decision_type")
    threshold = field("threshold", float)
    on_levels, missing_kind = decision & _ON_LEVELS > 0, decision >> 2 & 3
    # Where training had no missing value, LightGBM takes one for zero.
    missing_left = np.where(missing_kind == _NO_MISSING, threshold >= 0, decision & _DEFAULT_LEFT)
    value = np.zeros(n_nodes)
    value[at_splits(False, True, bool)] = field("leaf_value", float) * _scale(header, len(roots))

    # The sets of levels are runs of 32-bit words, whose boundaries start from 0 in each tree. The
    # threshold of a split on levels is the number of its set within the tree.
    n_sets, n_words = field("num_cat"), np.diff(field("cat_boundaries"))
    content, ends = field("cat_threshold").astype("<u4").tobytes(), n_words[n_words >= 0].cumsum()
    sets = [content[4 * start : 4 * stop] for start, stop in pairwise([0, *ends.tolist()])]
    chosen = (np.cumsum(n_sets) - n_sets)[tree[on_levels]] + threshold[on_levels].astype(int)

    zero_is_missing = np.unique(column[~on_levels & (missing_kind == _ZERO_IS_MISSING)])
    threshold[threshold == -_ZERO] = np.nextafter(-_ZERO, -1)
    return Nodes(
        roots,
        children("left_child"),
        children("right_child"),
        at_splits(column, -1, np.int32),
        at_splits(threshold, np.nan, float),
        at_splits(~on_levels & (missing_left > 0), False, bool),
        value,
        at_splits(field("split_gain", float), 0, float),
        {split: sets[i] for split, i in zip(splits[on_levels].tolist(), chosen, strict=True)},
        dict.fromkeys(zero_is_missing.tolist(), (-_ZERO, _ZERO)),
        has_constant_leaves="1" not in lines["is_linear"],
    )


def _scale(header: str, n_trees: int) -> float:
    sigmoid = re.search(r"\nobjective=binary sigmoid:(\S+)", header)
    scale = float(sigmoid[1]) if sigmoid else 1.0
    return scale / n_trees if "\naverage_output" in header else scale
