"""A least-squares tree on one variable, grown and pruned from sums over cells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Floats, Ints

# Gains that differ by less than this share are equal, whatever order the sums were added in.
_ROUNDING = 1e-9


class _Split(NamedTuple):
    #: The fall in the weighted sum of squares.
    gain: float
    #: The node holds the cells with ranks from `start` up to `stop`. Those from `cut` on go right.
    start: int
    cut: int
    stop: int
    #: The position of the split that made this node, or -1.
    parent: int
    #: The mean response of the node, its left child and its right child.
    means: tuple[float, float, float]


@dataclass(frozen=True)
class Tree:
    """Splits, parents first, each with the price of a leaf at which pruning removes it."""

    #: Each cell's position among the distinct values. A cell without weight takes the nearest.
    ranks: Ints
    splits: list[_Split]
    #: In weighted mean squared error, and never above the parent's.
    strengths: Floats

    def leaves(self, price: float = 0.0) -> Ints:
        """The leaf of each cell after pruning, numbered by rising value."""
        cuts = np.array([split.cut for split in self.splits])
        return np.sort(cuts[self.strengths > price]).searchsorted(self.ranks, side="right")

    def gains_on(self, weight: Floats, total: Floats) -> Floats:
        """How far each split lowers the weighted sum of squares of other rows.

        For rows of weight W and weighted response T, a prediction that moves from the node's mean
        m to the child's mean c lowers it by (c - m) * (2 T - (c + m) * W).
        """
        gains = np.zeros(len(self.splits))
        for position, (_, start, cut, stop, _, (mean, left, right)) in enumerate(self.splits):
            for child, low, high in ((left, start, cut), (right, cut, stop)):
                side = (self.ranks >= low) & (self.ranks < high)
                excess = 2 * total[side].sum() - (child + mean) * weight[side].sum()
                gains[position] += (child - mean) * excess
        return gains


def grow_tree(values: Floats | None, sums: Floats, max_leaves: int, min_rows: float) -> Tree:
    """Split the leaf that gains most, for as long as one gains anything.

    `sums` is 3 x cells: the rows, the weight and the weighted response. Cells with equal `values`
    stay together. With None, cells are ranked by their own mean response, as for nominal levels.
    """
    occupied = sums[1] > 0
    if values is None:
        overall = sums[2].sum() / sums[1].sum()
        values = np.divide(sums[2], sums[1], out=np.full(len(occupied), overall), where=occupied)
        values = np.round(values / (np.abs(values).max() or 1.0), 10)
    distinct = np.unique(values[occupied])
    below, above = distinct[:-1], distinct[1:]
    # The midpoint of two neighbouring floats may round up to the higher, which must go right.
    ranks = np.minimum(below / 2 + above / 2, np.nextafter(above, below)).searchsorted(values)
    ranked = np.array([np.bincount(ranks[occupied], row[occupied]) for row in sums], dtype=float)
    splits: list[_Split] = []
    waiting = _best_split(ranked, 0, len(distinct), -1, min_rows)
    while waiting and len(splits) + 1 < max_leaves:
        split = waiting.pop(_first_largest(np.array([split.gain for split in waiting])))
        for ends in ((split.start, split.cut), (split.cut, split.stop)):
            waiting += _best_split(ranked, *ends, len(splits), min_rows)
        splits.append(split)
    return Tree(ranks, splits, _strengths(splits) / sums[1].sum())


def pruned_tree(
    values: Floats | None,
    sums: Floats,
    train: Floats,
    test: Floats,
    *,
    max_leaves: int = 30,
    min_rows: float = 10,
    min_gain: float = 0.0,
) -> Ints:
    """The leaf of each cell, in the cost-complexity subtree that cross-validates best.

    Parameters
    ----------
    values : ndarray of shape (n_cells,) or None
        The variable that is split. None ranks the cells by their mean response, in each split of
        the rows anew.
    sums : ndarray of shape (3, n_strata, n_cells)
        The rows, the weight and the weighted response of each cell in each stratum.
    train, test : ndarray of shape (n_splits, n_strata)
        How often each stratum counts in each split's training and test rows.
    max_leaves : int, default=30
        The size of the tree before pruning.
    min_rows : float, default=10
        The fewest rows of a leaf.
    min_gain : float, default=0
        How far a subtree must lower the weighted sum of squares of the test rows to beat the root.

    Returns
    -------
    ndarray of int
        Leaves are numbered by rising value. Of subtrees that tie, the smallest wins.

    Examples
    --------
    >>> ones = np.full((2, 4), 10.0)
    >>> sums = np.array([ones, ones, [[1, 2, 8, 9], [2, 1, 9, 8]]])
    >>> pruned_tree(np.arange(4.0), sums, 1 - np.eye(2), np.eye(2))
    array([0, 0, 1, 1])
    """
    tree = grow_tree(values, sums.sum(axis=1), max_leaves, min_rows)
    if not tree.splits:
        return tree.leaves()
    limits = np.unique(tree.strengths)[::-1]
    limits = limits[np.diff(np.log(limits), prepend=np.inf) < -_ROUNDING]
    # One price inside the range of each subtree, from the root alone to the whole tree.
    prices = np.array([np.inf, *np.sqrt(limits[:-1] * limits[1:]), 0.0])
    gains = np.zeros(len(prices))
    for in_train, in_test in zip(train, test, strict=True):
        fitting, checking = in_train @ sums, in_test @ sums
        if fitting[1].any():
            rival = grow_tree(values, fitting, max_leaves, min_rows)
            gains += (rival.strengths > prices[:, None]) @ rival.gains_on(*checking[1:])
    gains[0] = min_gain
    return tree.leaves(prices[_first_largest(gains)])


def _best_split(sums: Floats, start: int, stop: int, parent: int, min_rows: float) -> list[_Split]:
    """The best split of a node, or none."""
    if stop - start < 2:
        return []
    node = sums[:, start:stop]
    left, right = node.cumsum(axis=1)[:, :-1], node[:, ::-1].cumsum(axis=1)[:, -2::-1]
    below, above = left[2] / left[1], right[2] / right[1]
    allowed = np.minimum(left[0], right[0]) >= min_rows * (1 - _ROUNDING)
    allowed &= np.abs(below - above) > _ROUNDING * (np.abs(below) + np.abs(above))
    if not allowed.any():
        return []
    gains = allowed * left[1] * right[1] / (left[1] + right[1]) * (below - above) ** 2
    best = _first_largest(gains)
    means = node[2].sum() / node[1].sum(), below[best], above[best]
    return [_Split(float(gains[best]), start, start + best + 1, stop, parent, means)]


def _strengths(splits: list[_Split]) -> Floats:
    """Weakest-link pruning: splits that fall together share their mean gain."""
    strengths = np.array([split.gain for split in splits])
    below: list[list[list[int]]] = [[] for _ in splits]
    for position in reversed(range(len(splits))):
        together = [position]
        branches = sorted(below[position], key=lambda branch: strengths[branch[0]])
        # A split cannot be pruned before the stronger ones below it, so it is pooled with them.
        while branches and strengths[branches[-1][0]] >= strengths[position]:
            together += branches.pop()
            strengths[together] = np.mean([splits[member].gain for member in together])
        if splits[position].parent >= 0:
            below[splits[position].parent] += [together, *branches]
    return strengths


def _first_largest(gains: Floats) -> int:
    return int(np.argmax(gains >= gains.max() - _ROUNDING * abs(gains.max())))
