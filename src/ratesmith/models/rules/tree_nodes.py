"""Every node of the trees as conditions on the user's features, from which rules are made."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Bools, Column
from ratesmith.blackbox.trees.ensemble import TreeEnsemble


@dataclass(frozen=True)
class Interval:
    """Numbers with `low < x <= high`, if there are any, and missing ones if `missing`."""

    low: float
    high: float
    missing: bool

    def holds(self, coded: Column) -> Bools:
        return np.where(np.isnan(coded), self.missing, (coded > self.low) & (coded <= self.high))

    def __and__(self, other: "Interval") -> "Interval":
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Interval(low, high, self.missing and other.missing)


@dataclass(frozen=True)
class LevelSet:
    """Level codes, among which the feature's `missing_code` stands for missing."""

    codes: frozenset[int]

    def holds(self, coded: Column) -> Bools:
        return np.isin(coded, list(self.codes))

    def __and__(self, other: "LevelSet") -> "LevelSet":
        return LevelSet(self.codes & other.codes)


Condition = Interval | LevelSet


@dataclass(frozen=True)
class Node:
    """A node, with the conditions on the path to it merged into one a column."""

    depth: int
    conditions: dict[str, Condition]
    #: The column that the node splits on and the gain of that split; None and 0 in a leaf.
    feature: str | None
    gain: float
    #: What a leaf adds to the raw score; 0 in a split.
    value: float


def walk_nodes(trees: TreeEnsemble, max_depth: int | None = None) -> Iterator[Node]:
    """Every node, tree by tree, each before its children. A root has depth 0 and no condition.

    A model that was trained with the exposure or offset has intervals on that column too.
    """
    nodes, names = trees.nodes, trees.inputs.sources
    tables = {name: _level_table(trees, name) for name in names}
    for root in nodes.roots:
        stack: list[tuple[int, int, dict[str, Condition]]] = [(root, 0, {})]
        while stack:
            node, depth, conditions = stack.pop()
            name = names[nodes.column[node]] if nodes.left[node] >= 0 else None
            gain, value = float(nodes.gain[node]), float(nodes.value[node])
            yield Node(depth, conditions, name, gain, value)
            if name is None or depth == max_depth:
                continue
            left, right = _sides(trees, node, tables[name])
            for child, side in ((nodes.right[node], right), (nodes.left[node], left)):
                merged = conditions[name] & side if name in conditions else side  # type: ignore[operator]
                stack.append((child, depth + 1, conditions | {name: merged}))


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


def _sides(trees: TreeEnsemble, node: int, table: Bools | None) -> tuple[Condition, Condition]:
    nodes = trees.nodes
    if table is None:
        cut, missing_left = float(nodes.threshold[node]), bool(nodes.missing_left[node])
        cut = cut if abs(cut) < 1e37 else np.inf * cut
        return Interval(-np.inf, cut, missing_left), Interval(cut, np.inf, not missing_left)
    goes_left = table[np.searchsorted(trees.splits[nodes.column[node]].nodes, node)]
    left, right = (frozenset(np.flatnonzero(side).tolist()) for side in (goes_left, ~goes_left))
    return LevelSet(left), LevelSet(right)
