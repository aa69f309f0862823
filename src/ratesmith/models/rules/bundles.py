"""Packs several rules into one term, since the solver's work grows as the terms squared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith._threads import thread_map
from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.data.bitsets import from_bits
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Component, Design
from ratesmith.models.rules.membership import Membership
from ratesmith.terms import Lane, Term

# The Hessian over cells is dense, so bundles are smaller where the rows are few or the rules many.
_MOST_CELLS, _CELLS_IN_ALL, _ROWS_A_CELL = 32, 3_000, 150


@dataclass(frozen=True, eq=False)
class Bundle(Term):
    """A cell for each combination of some rules that occurs. It serves the training rows alone."""

    #: The column, added to the training rows, that holds their cells.
    column: str
    n_cells: int = 1

    features = ()
    name = "a set of rules"

    def lanes(self, columns: Columns) -> list[Lane]:
        return [Lane(columns[self.column])]

    def labels(self) -> list[str]:
        return [str(cell) for cell in range(self.n_cells)]


def bundled_design(
    portfolio: Portfolio, linear: Sequence[Component], members: Membership, chosen: Ints
) -> tuple[Design, Ints]:
    """A design with the linear terms and then the chosen rules, and the order that those took."""
    # Rules over the same features make few combinations.
    order = sorted(chosen, key=lambda rule: [one.name for one in members.rules[rule].features])
    affordable = min(_CELLS_IN_ALL, members.n_rows / _ROWS_A_CELL * 4) / max(len(order), 1)
    limit = _MOST_CELLS if affordable >= 4 else 16 if affordable >= 2.5 else 8
    halves = [order[: len(order) // 2], order[len(order) // 2 :]]
    packed = thread_map(lambda half: list(_pack(members, half, limit)), halves, portfolio.n_jobs)
    columns, components = dict(portfolio.rows.columns), list(linear)
    stem = "#" * max(map(len, columns), default=0)  # longer than any feature's name
    for position, (cells, basis) in enumerate(bundle for half in packed for bundle in half):
        columns[f"{stem}{position}"] = cells
        components.append(Component(Bundle(f"{stem}{position}", len(basis)), basis))
    widened = replace(portfolio, rows=replace(portfolio.rows, columns=columns))
    return Design(widened, components), np.array(order, dtype=np.intp)


def _pack(members: Membership, rules: list[int], limit: int) -> Iterator[tuple[Column, Floats]]:
    """For each bundle, the cell of each row, and which of its rules hold in each cell."""
    whole: tuple[Ints, Floats] = members.every_row[None], np.empty((1, 0))
    cells, basis = whole
    for rule in rules:
        bits = members.bits(rule)
        finer = _split(cells, basis, bits)
        if len(finer[0]) > limit:
            yield _cell_of_row(cells, members.n_rows), basis
            finer = _split(*whole, bits)
        cells, basis = finer
    if rules:
        yield _cell_of_row(cells, members.n_rows), basis


def _split(cells: Ints, basis: Floats, bits: Ints) -> tuple[Ints, Floats]:
    halves = np.concatenate([cells & ~bits, cells & bits])
    holds = np.column_stack([np.tile(basis, (2, 1)), np.repeat([0.0, 1.0], len(cells))])
    occurs = halves.any(axis=1)
    return halves[occurs], holds[occurs]


def _cell_of_row(cells: Ints, n_rows: int) -> Column:
    codes, numbers = np.zeros(n_rows, dtype=np.uint8), np.arange(len(cells))
    for power in range(int(numbers[-1]).bit_length()):
        digit = np.bitwise_or.reduce(cells[(numbers >> power) % 2 == 1])
        codes += from_bits(digit, n_rows) * np.uint8(1 << power)
    return codes
