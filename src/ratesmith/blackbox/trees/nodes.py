"""The nodes of a model's trees, in one form for every library."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ratesmith._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Nodes:
    """Arrays with an entry a node, tree after tree. The raw score is the sum of the leaves.

    A row goes left if its float64 value is at most `threshold`, or its code is in the node's set.
    """

    roots: Ints
    #: The children's positions in these arrays; -1 in a leaf.
    left: Ints
    right: Ints
    #: The position, among the model's inputs, of the column that a split tests.
    column: Ints
    threshold: Floats
    missing_left: Bools
    value: Floats
    gain: Floats
    #: For each split on levels, the codes that go left: code c is bit c % 8 of byte c // 8.
    sets: dict[int, bytes]
    #: By column, a closed range of numbers that the model takes for missing.
    missing_ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    allows_missing: bool = True
    has_constant_leaves: bool = True

    @cached_property
    def splits(self) -> Ints:
        return np.flatnonzero(self.left >= 0)

    @cached_property
    def parent(self) -> Ints:
        """-1 for a root."""
        parent = np.full(len(self.left), -1, dtype=np.int32)
        parent[self.left[self.splits]] = parent[self.right[self.splits]] = self.splits
        return parent

    @cached_property
    def leaves(self) -> Ints:
        """The leaves below a split. Lone roots only add a constant, and pruned nodes nothing."""
        return np.flatnonzero((self.left < 0) & (self.parent >= 0))


def join_trees(trees: list[dict[str, Any]], **others: Any) -> Nodes:
    """Nodes from one dict of arrays a tree, whose children are counted within the tree."""
    sizes = [len(tree["left"]) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    shift = np.repeat(roots, sizes)

    def joined(name: str, dtype: Any) -> Any:
        return np.concatenate([np.asarray(tree[name], dtype=dtype) for tree in trees])

    is_split = joined("left", np.int32) >= 0
    left, right = (
        np.where(is_split, joined(side, np.int32) + shift, -1).astype(np.int32)
        for side in ("left", "right")
    )
    sets = {
        int(root + node): codes
        for root, tree in zip(roots, trees, strict=True)
        for node, codes in tree.get("sets", {}).items()
    }
    return Nodes(
        roots,
        left,
        right,
        np.where(is_split, joined("column", np.int32), -1),
        joined("threshold", float),
        joined("missing_left", bool),
        np.where(is_split, 0.0, joined("value", float)),
        np.where(is_split, joined("gain", float), 0.0),
        sets,
        **others,
    )


def last_to_round_within(limit: Any) -> Floats:
    """The largest float64 that is still at most `limit` once it is rounded to float32."""
    limit = np.asarray(limit, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        below = limit.astype(np.float32)
        below = np.where(below > limit, np.nextafter(below, np.float32(-np.inf)), below)
        halfway = (below.astype(float) + np.nextafter(below, np.float32(np.inf))) / 2
        return np.where(halfway.astype(np.float32) > below, np.nextafter(halfway, -np.inf), halfway)
