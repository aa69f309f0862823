"""Partial dependence from the leaves, exactly as brute force would find it.

Partial dependence sets some columns, the free ones, to a point. A row then reaches a leaf if the
point meets the leaf's conditions on the free columns and the row meets those on all others. Leaves
that split on no free column keep their rows. So on the model's own link scale

    PD(point) = constant + sum of value(leaf) * share(leaf), over the leaves that the point meets

where share(leaf) is the weight of the rows that meet its other conditions. On any other scale each
row's score must be transformed before the mean is taken, so each row's curve is needed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.blackbox.trees.curves import row_curves
from ratesmith.blackbox.trees.ensemble import TreeEnsemble
from ratesmith.blackbox.trees.members import RowBits
from ratesmith.data.bitsets import by_word
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.families import Link

#: Takes the model's output to the scale of a link.
Rescale: TypeAlias = Callable[[Floats, Link], Floats]

_BYTES_TO_KEEP = 2**28
_SCORES_AT_ONCE = 2**21


class TreeAverages:
    """Averages over weighted background rows, whose `cells` are by the place of the column."""

    #: The relative size of rounding errors.
    precision = 1e-12

    def __init__(
        self, trees: TreeEnsemble, cells: Mapping[int, Ints], weight: Floats, rescale: Rescale
    ) -> None:
        self.trees, self._cells, self._rescale = trees, cells, rescale
        self._weight = weight / weight.sum()
        self._kept: list[RowBits] = []
        self._shares: dict[tuple[int, ...], Floats] = {}
        self._leaves = trees.nodes.leaves
        self._values = trees.nodes.value[self._leaves]

    @cached_property
    def leaf_sums(self) -> Floats:
        """The raw score of each background row, without the model's constant."""
        return np.concatenate([rows.add_up(self._leaves, self._values) for rows in self._blocks()])

    def predictions(self, link: Link) -> Floats:
        """The background rows' own predictions."""
        return self._on_scale(self.trees.base + self.leaf_sums, link)

    def average(self, points: Columns, link: Link) -> Floats:
        """The mean prediction with the named features set to each point."""
        trees = self.trees
        cells = {
            trees.places[name]: trees.cells_of_coded(name, coded)
            for name, coded in points.items()
            if name in trees.places
        }
        return self._average(cells, len(next(iter(points.values()))), link)

    def average_at_rows(self, names: Sequence[str], link: Link) -> Floats:
        """The same, where the points are the background rows' own values."""
        return self._average(self._cells_at_rows(names), len(self._weight), link)

    def interaction_at_rows(self, pair: Sequence[str]) -> Floats:
        """A pair's pure interaction on the model's own scale, up to a constant."""
        cells = self._cells_at_rows(pair)
        both = np.flatnonzero(self.trees.splits_on[list(cells)].all(axis=0))
        if len(cells) < 2 or not len(both):
            return np.zeros(len(self._weight))
        example, kind = distinct_rows(cells.values(), len(self._weight))
        leaves, values, (first, second) = self._leaves[both], self._values[both], cells
        joint = values * self._weigh(leaves, (first, second))
        alone = [values * self._share((place,))[both] for place in cells]
        pieces = [
            points.add_up(leaves, joint)
            - points.add_up(leaves, alone[0], ignored=[second])
            - points.add_up(leaves, alone[1], ignored=[first])
            for points in self.trees.blocks({place: cells[place][example] for place in cells})
        ]
        return np.concatenate(pieces)[kind]

    def moved(self, name: str, link: Link, rows: Ints, coded: Column) -> Floats:
        """The predictions for some background rows, each with one feature set to a new value."""
        trees = self.trees
        sums = self.leaf_sums[rows]
        if name in trees.places:
            cells = {place: cell[rows] for place, cell in self._cells.items()}
            cells[trees.places[name]] = trees.cells_of_coded(name, coded)
            sums = trees.leaf_sums(cells)
        return self._on_scale(trees.base + sums, link)

    def seconds(self, n_points: int, n_rows: int, link: Link) -> float:
        """Roughly how long an average takes."""
        n_leaves = len(self._leaves)
        reaching_leaves = n_leaves * (n_rows + n_points) * 3e-10
        if link == self.trees.link:
            return reaching_leaves
        return reaching_leaves + n_points * (n_leaves * 2e-9 + n_rows * (1e-8 + n_leaves * 1e-12))

    def _cells_at_rows(self, names: Sequence[str]) -> dict[int, Ints]:
        places = self.trees.places
        return {places[name]: self._cells[places[name]] for name in names if name in places}

    def _average(self, cells: Mapping[int, Ints], n_points: int, link: Link) -> Floats:
        trees = self.trees
        touched = np.flatnonzero(trees.splits_on[list(cells)].any(axis=0))
        if not len(touched) or not n_points:
            return np.full(n_points, np.sum(self._weight * self.predictions(link)))
        example, kind = distinct_rows(cells.values(), n_points)
        points = {place: cell[example] for place, cell in cells.items()}
        if link != trees.link:
            return self._average_curves(points, touched, link)[kind]
        leaves, values = self._leaves[touched], self._values[touched]
        free = tuple(cells)
        share = self._share(free)[touched] if len(free) == 1 else self._weigh(leaves, free)
        rest = trees.base + np.sum(np.delete(self._values * self._share(()), touched))
        return (rest + trees.add_up(points, leaves, values * share))[kind]

    def _average_curves(self, points: Mapping[int, Ints], touched: Ints, link: Link) -> Floats:
        trees, is_log = self.trees, self.trees.link.name == "log"
        leaves, values = self._leaves[touched], self._values[touched]
        n_rows = min(len(self._weight), trees.rows_a_block)
        point_blocks = list(trees.blocks(points, int(np.clip(_SCORES_AT_ONCE // n_rows, 1, 2_048))))
        means = np.zeros(sum(some.n_rows for some in point_blocks))
        for rows in self._blocks():
            rest = trees.base + self.leaf_sums[rows.rows] - rows.add_up(leaves, values)
            weight = by_word(self._weight[rows.rows])
            for some in point_blocks:
                curves = row_curves(rows, some, leaves, values, rest, is_log)
                curves = self._rescale(curves, link) if is_log else self._on_scale(curves, link)
                means[some.rows] += np.einsum("wpb,wb->p", curves, weight)
        return means

    def _on_scale(self, raw: Floats, link: Link) -> Floats:
        own = self.trees.link
        return raw if link == own else self._rescale(own.inverse(raw), link)

    def _share(self, free: tuple[int, ...]) -> Floats:
        """`_weigh`, remembered, for the leaves that split on every free column; else zero."""
        if free not in self._shares:
            touched = self.trees.splits_on[list(free)].all(axis=0)
            self._shares[free] = np.zeros(len(self._leaves))
            self._shares[free][touched] = self._weigh(self._leaves[touched], free)
        return self._shares[free]

    def _weigh(self, leaves: Ints, free: Sequence[int]) -> Floats:
        """For each leaf, the weight of the rows that meet its conditions on all other columns."""
        shares = (rows.weigh(leaves, self._weight, free) for rows in self._blocks())
        return sum(shares, np.zeros(len(leaves)))

    def _blocks(self) -> Iterator[RowBits]:
        """The background a block at a time; blocks past the memory limit are made anew."""
        trees, size = self.trees, self.trees.rows_a_block
        for number, start in enumerate(range(0, len(self._weight), size)):
            if number < len(self._kept):
                yield self._kept[number]
                continue
            rows = RowBits(trees.nodes, trees.splits, self._cells, slice(start, start + size))
            if number == len(self._kept) and (number + 1) * rows.n_bytes <= _BYTES_TO_KEEP:
                self._kept.append(rows)
            yield rows
