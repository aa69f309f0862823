"""The rows of each leaf, as bitsets: a few ANDs of the rows that go left at each split."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Bools, Floats, Ints
from ratesmith.blackbox.trees.nodes import Nodes
from ratesmith.blackbox.trees.splits import ColumnSplits
from ratesmith.data.bitsets import BITS, count_words, subset_sums, sum_over

_WORDS_AT_ONCE = 2**16


class RowBits:
    """A block of rows, and for each split on the given columns the rows that go left."""

    def __init__(
        self, nodes: Nodes, splits: Sequence[ColumnSplits], cells: Mapping[int, Ints], rows: slice
    ) -> None:
        self._nodes, self._n_columns = nodes, len(splits)
        #: Where the block lies among all the rows.
        self.rows = rows
        cells = {column: cell[rows] for column, cell in cells.items()}
        self.n_rows = len(next(iter(cells.values())))
        self.n_words = count_words(self.n_rows)
        self._test = np.zeros(len(nodes.left), dtype=np.int32)
        #: The places of the columns that the rows have.
        self.columns = list(cells)
        tests, n_tests = [], 0
        for column, cell in cells.items():
            occurs = np.bincount(cell) > 0
            goes_left, test = splits[column].sides(np.flatnonzero(occurs))
            tests.append(_unite(goes_left, (np.cumsum(occurs) - 1)[cell], self.n_words))
            self._test[splits[column].nodes] = n_tests + test
            n_tests += len(goes_left)
        self._left = np.concatenate(tests)
        self._byte_weights: Floats | None = None

    @property
    def n_bytes(self) -> int:
        """Its size in memory, with the tables that `weigh` will keep."""
        return self._left.nbytes + self._test.nbytes + 256 * self.n_rows

    def members(self, leaves: Ints, ignored: Sequence[int] = ()) -> Ints:
        """Leaves x words: the rows that meet a leaf's conditions on the columns not `ignored`.

        The bits past the last row mean nothing.
        """
        tested: Bools = np.zeros(self._n_columns, dtype=bool)
        tested[self.columns] = True
        tested[list(ignored)] = False
        nodes = self._nodes
        return _meet(leaves, nodes.parent, nodes.left, nodes.column, tested, self._test, self._left)

    def batches(self, n_leaves: int) -> Iterator[slice]:
        """So many leaves at a time that their members stay in the processor's cache."""
        size = _WORDS_AT_ONCE // self.n_words
        return (slice(start, start + size) for start in range(0, n_leaves, size))

    def add_up(self, leaves: Ints, values: Floats, ignored: Sequence[int] = ()) -> Floats:
        """For each row, the sum of the values of the leaves that it is a member of."""
        sums = np.zeros((self.n_words, 64))
        for batch in self.batches(len(leaves)):
            _spread(self.members(leaves[batch], ignored), values[batch], sums)
        return sums.reshape(-1)[: self.n_rows]

    def weigh(self, leaves: Ints, weight: Floats, ignored: Sequence[int]) -> Floats:
        """For each leaf, the weight of its members. `weight` must not change between calls."""
        if self._byte_weights is None:
            self._byte_weights = subset_sums(weight[self.rows])
        totals = np.zeros(len(leaves))
        for batch in self.batches(len(leaves)):
            _gather(self.members(leaves[batch], ignored), self._byte_weights, totals[batch])
        return totals


@kernel
def _unite(goes_left: Any, cell: Any, n_words: int) -> Any:
    """Tests x words: the rows that go left, from the cells that do and the cell of each row."""
    n_tests, n_cells = goes_left.shape
    in_cell = np.zeros((n_cells, n_words), dtype=np.uint64)
    for row in range(len(cell)):
        in_cell[cell[row], row >> 6] |= BITS[row & 63]
    left = np.zeros((n_tests, n_words), dtype=np.uint64)
    for test in range(n_tests):
        for place in range(n_cells):
            if goes_left[test, place]:
                for word in range(n_words):
                    left[test, word] |= in_cell[place, word]
    return left


@kernel
def _meet(
    leaves: Any, parent: Any, left: Any, column: Any, tested: Any, test: Any, goes_left: Any
) -> Any:
    """Leaves x words: the intersection of the sides taken between each leaf and its root."""
    n_words = goes_left.shape[1]
    members = np.empty((len(leaves), n_words), dtype=np.uint64)
    none = np.uint64(0)
    for place in range(len(leaves)):
        rows = members[place]
        for word in range(n_words):
            rows[word] = ~none
        node, remaining = leaves[place], ~none
        while parent[node] >= 0 and remaining:
            split = parent[node]
            if tested[column[split]]:
                side, remaining = goes_left[test[split]], none
                flip = none if left[split] == node else ~none
                for word in range(n_words):
                    rows[word] &= side[word] ^ flip
                    remaining |= rows[word]
            node = split
    return members


@kernel
def _gather(members: Any, byte_weights: Any, totals: Any) -> None:
    """Add the weight of each leaf's members to its total."""
    for word in range(members.shape[1]):
        table = byte_weights[word]
        for leaf in range(len(members)):
            totals[leaf] += sum_over(members[leaf, word], table)


@kernel
def _spread(members: Any, values: Any, sums: Any) -> None:
    """Add each leaf's value to the sum of each of its members."""
    for word in range(members.shape[1]):
        totals = sums[word]
        for leaf in range(len(members)):
            rows, value = members[leaf, word], values[leaf]
            if rows:
                for bit in range(64):
                    totals[bit] += value if rows & BITS[bit] else 0.0
