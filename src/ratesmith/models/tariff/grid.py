"""The design matrix of the method, which is never built, and sums over its columns.

A column is a "cell": the intercept, one fine band or level of a feature, or a surcharge. Unlike a
`Design`, a grid takes other surcharges without coding the policies again, and sums the score over
pairs of cells too. The search for surcharges needs both, dozens of times in a fit.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Bools, Column, Floats, Ints
from ratesmith.data.parts import bytes_in
from ratesmith.data.portfolio import Rows
from ratesmith.models.tariff.ramps import Ramps
from ratesmith.terms import Axis

# A de Bruijn sequence: its product with a single bit has that bit's own top six bits.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])
# Eight surcharges at a time act as one more feature, whose 256 cells say which of them apply.
_APPLIES = (np.arange(256) >> np.arange(8)[:, None] & 1).astype(float)
# Policies at a time. In the larger batch, a feature's lines of the matrix stay in the cache.
_BATCH, _PAIR_BATCH = 128, 4_096

Key: TypeAlias = tuple[tuple[int, bytes], ...]


@dataclass(frozen=True, eq=False)
class Surcharge:
    """Conditions that all hold: by a feature's position, which of its fine cells meet one."""

    conditions: dict[int, Bools]

    @cached_property
    def features(self) -> tuple[int, ...]:
        return tuple(sorted(self.conditions))

    @cached_property
    def key(self) -> Key:
        return tuple((j, self.conditions[j].tobytes()) for j in self.features)

    def without(self, j: int) -> "Surcharge":
        return Surcharge({k: holds for k, holds in self.conditions.items() if k != j})

    def narrowed(self, j: int, holds: Bools) -> "Surcharge":
        """With one more condition, which may be on a feature that it has."""
        return Surcharge(self.conditions | {j: holds & self.conditions.get(j, True)})


@dataclass(frozen=True)
class Grid:
    """Cell 0 holds every policy. Each feature's fine cells follow, and then one for each surcharge.

    A model is a value for each cell, and a policy's linear predictor is the sum over its cells.
    Last come the rises of the features that may be curves, which count by `Ramps.within`.
    """

    axes: tuple[Axis, ...]
    #: The positions of the features that have cells.
    used: tuple[int, ...]
    surcharges: tuple[Surcharge, ...] = ()
    ramps: Mapping[int, Ramps] = field(default_factory=dict)

    @cached_property
    def slices(self) -> dict[int, slice]:
        """Where each feature's cells lie."""
        ends = np.cumsum([1, *(len(self.axes[j]) for j in self.used)]).tolist()
        return {j: slice(*pair) for j, pair in zip(self.used, pairwise(ends), strict=True)}

    @cached_property
    def n_fine(self) -> int:
        """The number of cells before the surcharges."""
        return 1 + sum(len(self.axes[j]) for j in self.used)

    @property
    def n_discrete(self) -> int:
        """The number of cells before the rises."""
        return self.n_fine + len(self.surcharges)

    @cached_property
    def rises(self) -> dict[int, slice]:
        """Where the rises of each feature's known cells lie."""
        ends = np.cumsum([self.n_discrete, *(self.axes[j].n_known for j in self.ramps)]).tolist()
        return {j: slice(*pair) for j, pair in zip(self.ramps, pairwise(ends), strict=True)}

    def __len__(self) -> int:
        return self.n_discrete + sum(len(own.shares) for own in self.ramps.values())

    def with_surcharges(self, surcharges: Iterable[Surcharge]) -> "Grid":
        return replace(self, surcharges=tuple({each.key: each for each in surcharges}.values()))

    @cached_property
    def positions(self) -> dict[Key, int]:
        """The cell of each surcharge."""
        return {each.key: cell for cell, each in enumerate(self.surcharges, self.n_fine)}

    @cached_property
    def columns(self) -> dict[Key, Floats]:
        """The cache of `column_of`."""
        return {}

    def flat(self, intercept: float) -> Floats:
        """The values of a model that has only an intercept."""
        return np.append(intercept, np.zeros(len(self) - 1))

    def indicator(self, j: int, holds: Bools) -> Floats:
        """The values that add 1 to the policies in some of a feature's cells."""
        values = np.zeros(len(self))
        values[self.slices[j]] = holds
        return values

    def indicators(self, codes: Ints, within: Mapping[int, Floats] | None = None) -> Floats:
        """The transposed design matrix of a few policies."""
        found = np.zeros((len(self), len(codes)))
        for j, own in self.rises.items():
            found[own] = (codes[:, j] == np.arange(self.axes[j].n_known)[:, None]) * (within or {})[
                j
            ]
        found[0] = 1
        for j, own in self.slices.items():
            found[own.start + codes[:, j].astype(int), np.arange(len(codes))] = 1
        for cell, surcharge in enumerate(self.surcharges, self.n_fine):
            found[cell] = np.all([c[codes[:, j]] for j, c in surcharge.conditions.items()], axis=0)
        return found

    def moved(self, values: Floats, old: "Grid") -> Floats:
        """Another grid's values in this one's cells, and zero where it has none."""
        new = np.zeros(len(self))
        new[0] = values[0]
        for j in set(self.used) & set(old.used):
            new[self.slices[j]] = values[old.slices[j]]
        for key in self.positions.keys() & old.positions.keys():
            new[self.positions[key]] = values[old.positions[key]]
        for j in self.ramps.keys() & old.ramps.keys():
            new[self.rises[j]] = values[old.rises[j]]
        return new

    @cached_property
    def lookup(self) -> tuple[Ints, Column, int]:
        """For the kernels: each feature's position and first cell; the bits; and `n_fine`.

        A cell has a bit for each surcharge, which is set unless it fails one of the conditions. A
        surcharge applies to a policy if its bit is set in all the policy's cells.
        """
        allowed = np.zeros((self.n_fine, -(-len(self.surcharges) // 64) * 64), dtype=bool)
        allowed[:, : len(self.surcharges)] = True
        for position, surcharge in enumerate(self.surcharges):
            for j, holds in surcharge.conditions.items():
                allowed[self.slices[j], position] = holds
        bits = np.packbits(allowed, axis=1, bitorder="little").view("<u8")
        starts = np.array([(j, own.start) for j, own in self.slices.items()], dtype=np.int64)
        return starts.reshape(-1, 2), bits, self.n_fine


@dataclass(frozen=True)
class GridRows:
    """Policies, with the number of each feature's fine cell in a column of `codes`."""

    codes: Ints
    y: Floats
    weight: Floats
    offset: Floats | None
    stratum: Ints
    #: For each feature that may be a curve, `Ramps.within` of each policy.
    within: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls, rows: Rows, axes: Sequence[Axis], ramps: Mapping[int, Ramps] | None = None
    ) -> "GridRows":
        dtype = np.uint8 if all(len(axis) <= 256 for axis in axes) else np.uint16
        codes = np.empty((len(rows), len(axes)), dtype=dtype)
        columns = [rows.columns[axis.feature.name] for axis in axes]
        for j, axis in enumerate(axes):
            codes[:, j] = axis.locate(columns[j])
        within = {j: own.within(columns[j], codes[:, j]) for j, own in (ramps or {}).items()}
        return cls(codes, rows.y, rows.weight, rows.offset, rows.stratum, within)

    def __len__(self) -> int:
        return len(self.y)

    def __sizeof__(self) -> int:
        return bytes_in(*vars(self).values(), *self.within.values())

    def take(self, rows: slice | Ints | Bools) -> "GridRows":
        offset = None if self.offset is None else self.offset[rows]
        within = {j: own[rows] for j, own in self.within.items()}
        return GridRows(
            self.codes[rows], self.y[rows], self.weight[rows], offset, self.stratum[rows], within
        )

    def joined(self, *others: "GridRows") -> "GridRows":
        """These policies, and then the others."""
        pieces = self, *others

        def whole(name: str) -> Any:
            arrays = [getattr(piece, name) for piece in pieces]
            return None if arrays[0] is None else np.concatenate(arrays)

        within = {j: np.concatenate([piece.within[j] for piece in pieces]) for j in self.within}
        return GridRows(
            **{name: whole(name) for name in vars(self) if name != "within"}, within=within
        )

    def predictor(self, grid: Grid, values: Floats) -> Floats:
        """Each row's linear predictor, its offset included."""
        total = np.zeros(len(self)) if self.offset is None else self.offset.copy()
        surcharges = np.pad(values[grid.n_fine : grid.n_discrete], (0, -len(grid.surcharges) % 8))
        by_byte = surcharges.reshape(-1, 8) @ _APPLIES
        _add_to_rows(self.codes, *grid.lookup, np.append(values[: grid.n_fine], by_byte), total)
        for j, own in grid.rises.items():
            if values[own].any():
                total += values[own].take(self.codes[:, j], mode="clip") * self.within[j]
        return total

    def cell_sums(self, grid: Grid, *summed: Floats) -> Floats:
        """For each of some numbers that every row has, its sum in each cell."""
        sums = np.zeros((len(summed), grid.n_fine + 256 * -(-len(grid.surcharges) // 8)))
        for by_row, own in zip(summed, sums, strict=True):
            _sum_by_cell(self.codes, *grid.lookup, np.array(by_row, dtype=float), own)
        surcharges = sums[:, grid.n_fine :].reshape(-1, 256) @ _APPLIES.T
        surcharges = surcharges.reshape(len(summed), -1)[:, : len(grid.surcharges)]
        rises = [[self._rise_sums(grid, j, each) for each in summed] for j in grid.ramps]
        return np.hstack([sums[:, : grid.n_fine], surcharges, *rises])

    def pair_sums(self, grid: Grid, first: Floats, second: Floats) -> Floats:
        """Cells x cells x 2: the sums of two numbers over the policies that lie in both cells.

        Only the upper triangle is filled. `within` has a mean of zero in each cell, so a rise is
        all but orthogonal to every other column. It gets only its score, from `first`, and its own
        information, from `second`. Fisher scoring still ends at the exact optimum.
        """
        sums = np.zeros((len(grid), len(grid), 2))
        flat = sums.view(complex).reshape(-1)
        _sum_by_pair(self.codes, *grid.lookup, _as_complex(first, second), flat)
        sums[0, 1:] = sums.diagonal().T[1:]  # every policy is in cell 0
        for j, own in grid.rises.items():
            sums[0, own, 0] = self._rise_sums(grid, j, first)
            np.fill_diagonal(sums[own, own, 1], self._rise_sums(grid, j, second * self.within[j]))
        return sums

    def histograms(self, grid: Grid, first: Floats, second: Floats) -> Floats:
        """Surcharges x fine cells x 2: the sums of two numbers over each surcharge's policies."""
        sums, both = np.zeros((len(grid.surcharges), grid.n_fine, 2)), _as_complex(first, second)
        starts, bits, n_fine = grid.lookup
        for word in range(bits.shape[1]):  # 64 histograms at a time stay in the cache
            own = sums[64 * word : 64 * word + 64].view(complex).reshape(-1)
            _sum_by_surcharge(self.codes, starts, bits[:, [word]].copy(), n_fine, both, own)
        return sums

    def _rise_sums(self, grid: Grid, j: int, by_row: Floats) -> Floats:
        count = grid.axes[j].n_known
        return np.bincount(self.codes[:, j], by_row * self.within[j], count)[:count].astype(float)


def _as_complex(first: Floats, second: Floats) -> Column:
    """As complex numbers, both are added in one instruction."""
    return np.column_stack([first, second]).astype(float, copy=False).view(complex)[:, 0]


@kernel
def _find_cells(
    codes: Ints, starts: Ints, bits: Column, n_fine: int, cells: Ints, counts: Ints
) -> None:
    """Write each row's cells in rising order, after cell 0, and how many they are."""
    for row in range(len(codes)):
        count = len(starts) + 1
        for j in range(len(starts)):
            cells[row, j + 1] = starts[j, 1] + codes[row, starts[j, 0]]
        for word in range(bits.shape[1]):
            met = bits[0, word]
            for j in range(1, len(starts) + 1):
                met &= bits[cells[row, j], word]
            while met:
                lowest = met & (~met + np.uint64(1))
                bit = _BIT_OF[(lowest * np.uint64(_DE_BRUIJN)) >> np.uint64(58)]
                cells[row, count] = n_fine + 64 * word + bit
                met ^= lowest
                count += 1
        counts[row] = count


@kernel
def _sum_by_pair(
    codes: Ints, starts: Ints, bits: Column, n_fine: int, by_row: Column, sums: Column
) -> None:
    """`sums` is a square matrix, flattened, of whose first row only the corner is filled.

    Unsigned indices need no check for negatives.
    """
    size = max(min(_PAIR_BATCH, len(codes)), 1)
    cells = np.zeros((size, 1 + len(starts) + 64 * bits.shape[1]), dtype=np.uint32)
    counts, n_cells = np.zeros(size, dtype=np.int64), np.uint64(np.sqrt(len(sums)))
    for first in range(0, len(codes), size):
        batch = codes[first : first + size]
        _find_cells(batch, starts, bits, n_fine, cells, counts)
        for k in range(len(batch)):
            sums[0] += by_row[first + k]
        for a in range(np.uint64(1), np.uint64(counts[: len(batch)].max())):
            for k in range(len(batch)):
                value, own = by_row[first + k], cells[k]
                line = own[a] * n_cells
                for b in range(a, np.uint64(counts[k])):
                    sums[line + own[b]] += value


@kernel
def _sum_by_surcharge(
    codes: Ints, starts: Ints, bits: Column, n_fine: int, by_row: Column, sums: Column
) -> None:
    """`sums` is surcharges x fine cells, flattened."""
    cells = np.zeros((_BATCH, 1 + len(starts) + 64 * bits.shape[1]), dtype=np.uint32)
    counts, n_own, width = np.zeros(_BATCH, dtype=np.int64), len(starts) + 1, np.uint64(n_fine)
    for first in range(0, len(codes), _BATCH):
        batch = codes[first : first + _BATCH]
        _find_cells(batch, starts, bits, n_fine, cells, counts)
        for k in range(len(batch)):
            value, own = by_row[first + k], cells[k]
            for a in range(np.uint64(n_own), np.uint64(counts[k])):
                line = (own[a] - width) * width
                for b in range(np.uint64(n_own)):
                    sums[line + own[b]] += value


@kernel
def _find_byte_cells(codes: Ints, starts: Ints, bits: Column, n_fine: int, cells: Ints) -> None:
    """Write, column by column, each feature's cell and then that of each eight surcharges."""
    n_features, met = len(starts), np.empty(len(codes), dtype=np.uint64)
    for j in range(n_features):
        column, start = starts[j]
        for row in range(len(codes)):
            cells[j, row] = start + codes[row, column]
    for byte in range(len(cells) - n_features):
        if byte % 8 == 0:
            word = np.uint64(byte // 8)
            for row in range(len(codes)):
                met[row] = bits[0, word]
            for j in range(n_features):
                for row in range(len(codes)):
                    met[row] &= bits[cells[j, row], word]
        start, shift = np.uint64(n_fine + 256 * byte), np.uint64(8 * (byte % 8))
        for row in range(len(codes)):
            cells[n_features + byte, row] = start + (met[row] >> shift & np.uint64(255))


@kernel
def _add_to_rows(
    codes: Ints, starts: Ints, bits: Column, n_fine: int, values: Floats, total: Floats
) -> None:
    cells = np.empty((len(starts) + (len(values) - n_fine) // 256, _BATCH), dtype=np.uint32)
    for first in range(0, len(codes), _BATCH):
        batch = codes[first : first + _BATCH]
        _find_byte_cells(batch, starts, bits, n_fine, cells)
        for k in range(len(batch)):
            own = values[0]
            for j in range(len(cells)):
                own += values[cells[j, k]]
            total[first + k] += own


@kernel
def _sum_by_cell(
    codes: Ints, starts: Ints, bits: Column, n_fine: int, by_row: Floats, sums: Floats
) -> None:
    cells = np.empty((len(starts) + (len(sums) - n_fine) // 256, _BATCH), dtype=np.uint32)
    for first in range(0, len(codes), _BATCH):
        batch = codes[first : first + _BATCH]
        _find_byte_cells(batch, starts, bits, n_fine, cells)
        for k in range(len(batch)):
            value = by_row[first + k]
            sums[0] += value
            for j in range(len(cells)):
                sums[cells[j, k]] += value
