"""A model's trees, tied to the features that they split on."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Column, Floats, Ints
from ratesmith.blackbox.calling.inputs import Inputs, numbers_or_codes
from ratesmith.blackbox.trees.members import RowBits
from ratesmith.blackbox.trees.nodes import Nodes
from ratesmith.blackbox.trees.splits import ColumnSplits
from ratesmith.data.families import Link
from ratesmith.data.schema import Schema


class TreeEnsemble:
    """Trees over the columns of a frame: `link(rate) = base + the sum of a row's leaves`.

    A column is known by its place among the model's inputs.
    """

    #: Both are found when the trees are checked against their model.
    link: Link
    base: float

    def __init__(self, nodes: Nodes, inputs: Inputs, schema: Schema) -> None:
        self.nodes, self.inputs, self.schema = nodes, inputs, schema
        self.splits = [ColumnSplits.of(nodes, place) for place in range(len(inputs.columns))]
        self.places = {source: place for place, source in enumerate(inputs.sources)}

    def __len__(self) -> int:
        return len(self.nodes.roots)

    @cached_property
    def splits_on(self) -> Bools:
        """Columns x leaves: whether the path to a leaf tests the column."""
        nodes = self.nodes
        found = np.zeros((len(self.splits), len(nodes.leaves)), dtype=bool)
        leaf, node = np.arange(len(nodes.leaves)), nodes.parent[nodes.leaves]
        while len(leaf):
            found[nodes.column[node], leaf] = True
            node = nodes.parent[node]
            leaf, node = leaf[node >= 0], node[node >= 0]
        return found

    @property
    def rows_a_block(self) -> int:
        """Fewer where the splits are many, since each distinct one takes a bit a row."""
        return int(np.clip(2**29 // max(len(self.nodes.splits), 1), 2_048, 16_384))

    def cells_of_frame(self, converted: pd.DataFrame) -> dict[int, Ints]:
        """The cell of each row in each column."""
        return {place: self._cells(place, converted[name]) for name, place in self.places.items()}

    def cells_of_coded(self, name: str, coded: Column) -> Ints:
        """The cells of a feature's coded values, converted just as they are for the model."""
        converted = self.inputs[name].convert(self.schema.decode(name, coded))
        return self._cells(self.places[name], converted)

    def _cells(self, place: int, converted: pd.Series) -> Ints:
        splits = self.splits[place]
        if not isinstance(converted.dtype, pd.CategoricalDtype):
            return splits.cells(numbers_or_codes(converted))
        codes = np.append(np.arange(len(converted.dtype.categories)), np.nan)
        return splits.cells(codes).take(converted.array.codes)

    def blocks(self, cells: Mapping[int, Ints], size: int | None = None) -> Iterator[RowBits]:
        """The rows, a block at a time."""
        size = size or self.rows_a_block
        for start in range(0, len(next(iter(cells.values()))), size):
            yield RowBits(self.nodes, self.splits, cells, slice(start, start + size))

    def add_up(self, cells: Mapping[int, Ints], leaves: Ints, values: Floats) -> Floats:
        """For each row, the sum over the leaves whose conditions on the given columns it meets."""
        return np.concatenate([block.add_up(leaves, values) for block in self.blocks(cells)])

    def leaf_sums(self, cells: Mapping[int, Ints]) -> Floats:
        """The raw score of each row, without the model's constant."""
        return self.add_up(cells, self.nodes.leaves, self.nodes.value[self.nodes.leaves])

    def split_points(self, name: str) -> Floats | None:
        """The thresholds on a number: values up to and including one go left."""
        if name not in self.places:
            return np.empty(0)
        splits = self.splits[self.places[name]]
        if not len(splits.nodes):
            return np.empty(0)
        if splits.table is not None or self.inputs[name].categories is not None:
            return None  # the model takes these numbers for levels
        if splits.missing_range is None:
            return splits.finite_cuts
        low, high = splits.missing_range
        return np.union1d(splits.finite_cuts, [np.nextafter(low, -np.inf), high])
