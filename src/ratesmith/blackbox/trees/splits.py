"""The splits on one column, and the cells of values that no split tells apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._jit import kernel
from ratesmith._typing import Bools, Floats, Ints
from ratesmith.blackbox.trees.nodes import Nodes


@dataclass(frozen=True)
class ColumnSplits:
    """Cells are the gaps between `cuts`, or the codes and "any other"; then one for missing."""

    nodes: Ints
    missing_left: Bools
    #: For numbers: the sorted distinct thresholds, and the position of each split's among them.
    cuts: Floats
    cut: Ints
    #: For levels: splits x cells, true where the cell goes left.
    table: Bools | None
    missing_range: tuple[float, float] | None

    @classmethod
    def of(cls, nodes: Nodes, column: int) -> "ColumnSplits":
        splits = np.flatnonzero(nodes.column == column)
        missing_left, missing_range = nodes.missing_left[splits], nodes.missing_ranges.get(column)
        # A model takes a column for levels in all of its splits or in none.
        if not len(splits) or splits[0] not in nodes.sets:
            cuts, cut = np.unique(nodes.threshold[splits], return_inverse=True)
            return cls(splits, missing_left, cuts, cut, None, missing_range)
        # NumPy pads the shorter strings of bytes with zeros.
        sets = np.array([nodes.sets.get(split, b"") for split in splits.tolist()])
        bits = np.unpackbits(sets[:, None].view(np.uint8), axis=1, bitorder="little")
        any_other = np.zeros(len(splits), bool)
        table = np.column_stack([bits.view(bool), any_other, missing_left])
        return cls(splits, missing_left, np.empty(0), np.empty(0, int), table, missing_range)

    @property
    def missing_cell(self) -> int:
        return len(self.cuts) + 1 if self.table is None else self.table.shape[1] - 1

    @property
    def finite_cuts(self) -> Floats:
        """Without the huge thresholds by which a split parts missing values from all others."""
        return self.cuts[np.abs(self.cuts) < 1e37]

    def cells(self, values: Floats) -> Ints:
        """The cell of each value, as the model sees it."""
        missing = np.isnan(values)
        if self.missing_range is not None:
            missing |= (values >= self.missing_range[0]) & (values <= self.missing_range[1])
        if self.table is None:
            cells = _count_below(self.cuts, np.array(values))
        else:
            other = self.missing_cell - 1
            cells = np.where((values > -1) & (values < other), values, other).astype(np.int64)
        cells[missing] = self.missing_cell
        return cells

    def sides(self, cells: Ints) -> tuple[Bools, Ints]:
        """For sorted cells: which go left in each distinct test, and the test of each split."""
        if self.table is not None:
            return self.table.take(cells, axis=1), np.arange(len(self.nodes))
        is_missing = cells == self.missing_cell
        n_left = np.searchsorted(cells, np.arange(len(self.cuts)), side="right")[self.cut]
        test, keys = pd.factorize(2 * n_left + (self.missing_left & is_missing.any()))
        goes_left = np.arange(len(cells)) < keys[:, None] // 2
        goes_left[:, is_missing] = keys[:, None] % 2
        return goes_left, test


@kernel
def _count_below(cuts: Any, values: Any) -> Any:
    # As np.searchsorted, but in lockstep over the values, which spares its mispredicted branches.
    counts = np.zeros(len(values), dtype=np.int64)
    span = len(cuts)
    while span:
        half = (span + 1) // 2
        for row in range(len(values)):
            counts[row] += half * (cuts[counts[row] + half - 1] < values[row])
        span -= half
    return counts
