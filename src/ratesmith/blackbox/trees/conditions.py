"""Every node of the trees as conditions on the user's features, from which rules are made."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ratesmith._typing import Bools
from ratesmith.blackbox.trees.ensemble import TreeEnsemble


class Interval(NamedTuple):
    """Numbers with `low < x <= high`, if there are any, and missing ones if `missing`."""

    low: float
    high: float
    missing: bool

    def __and__(self, other: "Interval") -> "Interval":
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Interval(low, high, self.missing and other.missing)


#: One side of a split: numbers, or level codes, with the feature's `missing_code` for missing.
Side: TypeAlias = Interval | frozenset[int]


class Node(NamedTuple):
    """A node, by its position in the ensemble's `nodes`."""

    position: int
    depth: int
    #: For each column, the intersection of the sides on the path to the node.
    conditions: dict[str, Side]
    #: The gain of the split that made the node; 0 for a root.
    gain: float


def walk_nodes(trees: TreeEnsemble, max_depth: int | None = None) -> Iterator[Node]:
    """Every node, tree by tree, each before its children. A root has depth 0 and no condition.

    A model that was trained with the exposure or offset has intervals on that column too.
    """
    nodes, names = trees.nodes, trees.inputs.sources
    tables = {name: _level_table(trees, name) for name in names}
    stack = [Node(root, 0, {}, 0.0) for root in reversed(nodes.roots)]
    while stack:
        yield (node := stack.pop())
        at, depth, conditions, _ = node
        if nodes.left[at] < 0 or depth == max_depth:
            continue
        name, gain = names[nodes.column[at]], float(nodes.gain[at])
        left, right = _sides(trees, at, tables[name])
        for child, side in ((nodes.right[at], right), (nodes.left[at], left)):
            merged = conditions[name] & side if name in conditions else side  # type: ignore[operator]
            stack.append(Node(child, depth + 1, conditions | {name: merged}, gain))


def _level_table(trees: TreeEnsemble, name: str) -> Bools | None:
    """For a feature with levels, splits x codes: which go left. None for a number."""
    splits = trees.splits[trees.places[name]]
    if name in trees.schema and not trees.schema[name].is_numeric:
        codes = np.arange(trees.schema[name].missing_code + 1)
        cells, cell = np.unique(trees.cells_of_coded(name, codes), return_inverse=True)
        goes_left, test = splits.sides(cells)
        return goes_left[test][:, cell]
    if trees.split_points(name) is None:
        raise ValueError(
            f"the black box takes the numbers in column {name!r} for levels; "
            "name the column in categorical_features"
        )
    if splits.missing_range is not None and len(splits.nodes):
        raise ValueError(
            f"the black box takes some numbers in column {name!r} for missing values, which no "
            "interval can express; train it with NaN for missing"
        )
    return None


def _sides(trees: TreeEnsemble, node: int, table: Bools | None) -> tuple[Side, Side]:
    nodes = trees.nodes
    if table is None:
        cut, missing_left = float(nodes.threshold[node]), bool(nodes.missing_left[node])
        cut = cut if abs(cut) < 1e37 else np.inf * cut
        return Interval(-np.inf, cut, missing_left), Interval(cut, np.inf, not missing_left)
    goes_left = table[np.searchsorted(trees.splits[nodes.column[node]].nodes, node)]
    left, right = (frozenset(np.flatnonzero(side).tolist()) for side in (goes_left, ~goes_left))
    return left, right
