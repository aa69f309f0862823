"""What the cells of an edited term can take over from the cells that were saved."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.terms import Axis, Polyline
from ratesmith.terms.axes import common_axis

NONE = -1


@dataclass(frozen=True)
class Succession:
    """How the cells of a term relate to those of the term that it was edited from."""

    #: For each new cell, a saved cell that it overlaps, or NONE.
    source: Ints
    #: For each saved cell, a new cell that it overlaps.
    target: Ints
    #: Which new cells are made of whole saved cells, so that their sums are known.
    is_whole: Bools

    def carry(self, sums: Floats) -> Floats:
        """Sums over the saved cells as sums over the new ones, with zero where none is known."""
        return np.where(self.is_whole, np.bincount(self.target, sums, len(self.is_whole)), 0.0)


def knot_succession(saved: Polyline, edited: Polyline) -> Succession:
    """Moving any knot changes every knot's share of the rows; only missing values keep theirs."""
    cells = np.arange(edited.n_cells)
    known = {knot: cell for cell, knot in enumerate([*saved.knots, None])}
    source = np.array([known.get(knot, NONE) for knot in [*edited.knots, None]])[cells]
    target = np.where(np.arange(saved.n_cells) < len(saved.knots), 0, cells[-1])
    return Succession(source, target, cells >= len(edited.knots))


def table_succession(saved: tuple[Axis, ...], axes: tuple[Axis, ...]) -> Succession:
    along = [_along(*pair) for pair in zip(saved, axes, strict=True)]
    source = np.ravel_multi_index(np.ix_(*(each.source for each in along)), [*map(len, saved)])
    target = np.ravel_multi_index(np.ix_(*(each.target for each in along)), [*map(len, axes)])
    is_whole = reduce(np.logical_and.outer, [each.is_whole for each in along])
    return Succession(np.ravel(source), np.ravel(target), is_whole.ravel())


def _along(saved: Axis, axis: Axis) -> Succession:
    if saved.feature.is_numeric:
        values = common_axis([saved, axis]).examples()
    else:  # added levels come after the saved ones, and the last code is that of missing
        values = np.array([*range(len(saved.feature.levels))] + [-1] * saved.feature.has_missing)
    before, after = saved.locate(values), axis.locate(values)
    source, target = np.zeros(len(axis), dtype=int), np.zeros(len(saved), dtype=int)
    source[after], target[before] = before, after
    split = before[target[before] != after]
    return Succession(source, target, ~np.isin(np.arange(len(axis)), after[np.isin(before, split)]))
