"""Several small lanes as one, whose cells are their combinations, so that a pass reads fewer."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Column, Ints

# A pack's cells should stay in the fastest cache, and be far fewer than the rows that use them.
_MAX_PACK, _ROWS_A_CELL = 1_024, 32
_SPARE_CODES = 50_000  # of the 65,536 that two bytes hold


@dataclass(frozen=True)
class Packing:
    """Codes below `n_cells` are cells themselves. Code `c` stands for the cells `members[c]`.

    `members` is padded with `n_cells`, which is no cell.
    """

    members: Ints
    #: How many lanes each packed one holds.
    counts: list[int]

    def unpack(self, codes: Ints) -> Ints:
        """The cells of each row, a column a lane."""
        cells = np.empty((len(codes), sum(self.counts)), dtype=np.uint16)
        _look_up(codes, self.members, np.array(self.counts, dtype=np.uint64), cells)
        return cells


@kernel
def _look_up(codes: Ints, members: Ints, counts: Ints, cells: Ints) -> None:
    lane = np.uint64(0)
    for column in range(len(counts)):
        for position in range(counts[column]):
            for row in range(np.uint64(len(codes))):
                cells[row, lane] = members[codes[row, column], position]
            lane += np.uint64(1)


def pack(
    alone: Sequence[Column], lanes: Sequence[Column], ranges: Sequence[range], n_cells: int
) -> tuple[list[Column], Packing]:
    """The lanes in `alone` as they are, then `lanes`, whose cells lie in `ranges`, in packs."""
    limit = min(_MAX_PACK, len(lanes[0]) // _ROWS_A_CELL, _SPARE_CODES // len(lanes))
    packs: list[list[int]] = []
    for lane in sorted(range(len(lanes)), key=lambda lane: -len(ranges[lane])):
        roomy = (p for p in packs if prod(len(ranges[i]) for i in (*p, lane)) <= limit)
        if (home := next(roomy, None)) is None:
            packs.append([lane])
        else:
            home.append(lane)
    width = max(map(len, packs))
    members = [_padded([np.arange(n_cells)], width, n_cells)]
    columns = list(alone)
    for own in packs:
        if len(own) == 1:
            columns.append(lanes[own[0]])
            continue
        code = np.zeros(len(lanes[0]), dtype=np.uint16)
        for lane in own:
            code = code * len(ranges[lane]) + (lanes[lane] - ranges[lane].start)
        columns.append(code + sum(map(len, members)))
        grids = np.meshgrid(*(ranges[lane] for lane in own), indexing="ij")
        members.append(_padded([grid.ravel() for grid in grids], width, n_cells))
    return columns, Packing(np.concatenate(members), [1] * len(alone) + [*map(len, packs)])


def _padded(columns: list[Ints], width: int, padding: int) -> Ints:
    matrix = np.full((len(columns[0]), width), padding, dtype=np.uint16)
    matrix[:, : len(columns)] = np.column_stack(columns)
    return matrix
