"""The move that promises most: a surcharge or an edge more, less, or in place of one or two."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.exchanges import Exchanges
from ratesmith.models.tariff.compression.lesson import Proof
from ratesmith.models.tariff.compression.readability import reading_cost
from ratesmith.models.tariff.compression.relativities import Solved, forced_sign
from ratesmith.models.tariff.grid import Key, Surcharge
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of


class _Edge(NamedTuple):
    """Between two bins of a feature, each known by one of its cells."""

    feature: int
    low: int
    high: int


class _Removal(NamedTuple):
    part: Surcharge | _Edge
    #: The two parameters whose difference it sets to zero, and the table rows that this saves.
    parameters: tuple[int, int]
    saving: float

    @property
    def key(self) -> Hashable:
        return self.part if isinstance(self.part, _Edge) else self.part.key


class Move(NamedTuple):
    draft: Draft
    #: The features of the surcharges that come or go, and what not to try again if it fails.
    features: set[int]
    key: Hashable


class Moves:
    """The moves among the surcharges that have a cell in `sums`."""

    def __init__(self, sums: Sums, limits: Limits, proof: Proof | None) -> None:
        self._limits, self._proof, self._grid = limits, proof, (grid := sums.grid)
        self._shares = sums.information[0] / sums.total_information
        self._identity = sparse.eye_array(len(grid), format="csr")
        self._reading_costs: dict[Key, float] = {}
        #: Each cell's score of the claims, less that of the teacher.
        self.excess = proof.excess(grid) if proof and grid.surcharges else np.zeros(len(grid))

    def best(self, solved: Solved, sums: Sums, price: float, failed: set[Hashable]) -> Move | None:
        """An exchange for a candidate; or failing that, for an edge at a surcharge's condition."""
        draft, limits, grid = solved.draft, self._limits, self._grid
        removals = [each for each in self._removals(solved) if each.key not in failed]
        sets = {each.features for each in draft.surcharges}
        excluded = failed | {each.key for each in draft.surcharges}
        pool = [each for each in grid.surcharges if each.key not in excluded]
        if len(sets) >= limits.allowed.limit:
            pool = [each for each in pool if each.features in sets]
        columns = self._identity[np.array([grid.positions[each.key] for each in pool], dtype=int)]
        move = self._best_of(pool, columns, removals, solved, sums, price)
        if move is not None or self._proof is not None:  # only `rebanded` tests an edge on claims
            return move
        edges = {
            (single := Surcharge({j: holds})).key: (single, grid.indicator(j, holds))
            for each in draft.surcharges
            for j, holds in each.conditions.items()
            if limits.features[j].spec.may_band and not limits.features[j].nests
            if j not in draft.curves
        }
        if not (found := [each for key, each in edges.items() if key not in failed]):
            return None
        singles, dense = zip(*found, strict=True)
        return self._best_of(
            [*singles], sparse.csr_array(np.array(dense)), removals, solved, sums, price
        )

    def _best_of(
        self,
        pool: list[Surcharge],
        columns: sparse.csr_array,
        removals: list[_Removal],
        solved: Solved,
        sums: Sums,
        price: float,
    ) -> Move | None:
        draft, limits = solved.draft, self._limits
        pairs = np.array([each.parameters for each in removals], dtype=int).reshape(-1, 2)
        found = Exchanges.of(solved, sums, columns, pairs, self.excess)
        is_possible = np.abs(found.sizes) > limits.min_step / 2
        if self._proof is not None:
            is_possible &= self._proof.margin(found.sizes, found.seen, found.information) >= 0
            # Every surcharge that passes its significance test must still pass once the candidate
            # is added. The only exception is a surcharge that the candidate replaces.
            is_proven = self._proof.margin(*found.beside_each_candidate()) >= 0
            is_undone = is_proven[:, :1] & ~is_proven[:, 1:]
            is_undone[[isinstance(each.part, _Edge) for each in removals]] = False
            is_possible &= is_undone.sum(axis=0) == np.insert(is_undone, 0, False, axis=0)
        if any(own.spec.direction and own.spec.may_curve for own in limits.features.values()):
            signs = np.array([forced_sign(each, draft, limits) for each in pool], dtype=float)
            is_possible &= found.sizes * signs >= 0
        costs = price * np.array([self._cost(each, draft) for each in pool])
        added = np.where(is_possible, found.sizes**2 * found.information - costs, -np.inf)
        # What a constraint holds away from its best value gains less than it might, or loses.
        values = np.append(solved.best, 0.0)[pairs] @ [1, -1]
        losses = values * (2 * found.differences - values) / found.covariance.diagonal()
        savings = price * np.array([each.saving for each in removals])
        profits = np.column_stack([np.zeros(len(added)), added])
        profits[1:] += (savings - losses)[:, None]
        for row, (part, *_) in enumerate(removals, 1):
            if not isinstance(part, _Edge) and is_asked_for(part, draft, limits):
                profits[row, [True, *(each.features != part.features for each in pool)]] = -np.inf
        row, column = map(int, np.unravel_index(profits.argmax(), profits.shape))
        profit, gone, taken = profits[row, column], removals[:row][-1:], pool[:column][-1:]
        if len(removals) > 1 and pool and not limits.are_named:
            first, exchanged = profits[1:, 1:].argmax(axis=0), profits[1:, 1:].max(axis=0)
            profits = exchanged + savings[:, None] - found.further_losses(first)
            row, column = map(int, np.unravel_index(profits.argmax(), profits.shape))
            if profits[row, column] > profit:
                profit, taken = profits[row, column], [pool[column]]
                gone = [removals[first[column]], removals[row]]
        return self._made(draft, gone, taken) if profit > tuning.LEAST_PROFIT * price else None

    def _made(self, draft: Draft, removals: list[_Removal], added: list[Surcharge]) -> Move:
        features = {j for each in added for j in each.features}
        for part, *_ in removals:
            if isinstance(part, _Edge):
                bins = draft.bins[part.feature]
                low, high = sorted(bins[[part.low, part.high]])
                merged = np.unique(np.where(bins == high, low, bins), return_inverse=True)[1]
                draft = replace(draft, bins=draft.bins | {part.feature: merged})
            else:
                draft, features = draft.without(part), features | set(part.features)
        for surcharge in added:
            draft = draft.with_surcharge(surcharge, self._limits)
        return Move(draft, features, added[0].key if added else removals[0].key)

    def _removals(self, solved: Solved) -> Iterator[_Removal]:
        """Each surcharge, and each edge between neighbouring bins that nothing holds apart."""
        draft, limits = solved.draft, self._limits
        for k, each in enumerate(draft.surcharges, solved.of_surcharges.start):
            # One that cuts its features' tables may free one of their rows.
            freed = any(draft.nests(j, limits) for j in each.features)
            yield _Removal(each, (k, -1), 2 + self.reading_cost(each) + freed)
        for j, bins in draft.bins.items():
            own, spec = limits.features[j], limits.features[j].spec
            cells = np.unique(bins[: own.n_known], return_index=True)[1]
            if spec.is_given or spec.locked or len(cells) < 2 + spec.is_required:
                continue
            if not spec.is_ordered:
                cells = cells[np.argsort(draft.effects[j][cells], kind="stable")]
            classes = draft.classes(j) if own.nests else 0 * bins
            place, saving = (
                solved.place[self._grid.slices[j]],
                1 if bins.max() > 1 else 2 + own.has_missing,
            )
            for low, high in pairwise(cells.tolist()):
                if classes[low] == classes[high]:
                    digits = tuning.DIGIT_PRICE * own.digits[high - 1] * spec.is_ordered
                    yield _Removal(_Edge(j, low, high), (place[high], place[low]), saving + digits)

    def _cost(self, surcharge: Surcharge, draft: Draft) -> float:
        """What a candidate adds to the size of a table, with the bins that it must cut."""
        limits, new_rows = self._limits, draft.new_table_rows(surcharge, self._limits)
        if len(surcharge.features) == 1:
            return new_rows + reading_cost(surcharge, 0.0, limits)
        # The cells of a grid with several surcharges could each be too thin.
        if limits.are_named and limits.min_exposure and _has_twin(surcharge, draft):
            return np.inf
        return 2 + new_rows + self.reading_cost(surcharge)

    def reading_cost(self, surcharge: Surcharge) -> float:
        if (cost := self._reading_costs.get(surcharge.key)) is None:
            share = float(column_of(self._grid, surcharge) @ self._shares)
            cost = self._reading_costs[surcharge.key] = reading_cost(surcharge, share, self._limits)
        return cost


def is_asked_for(surcharge: Surcharge, draft: Draft, limits: Limits) -> bool:
    """Whether it is the only one of a pair that the user named."""
    return limits.are_named and not _has_twin(surcharge, draft)


def _has_twin(surcharge: Surcharge, draft: Draft) -> bool:
    """Whether the draft has another surcharge on the same features."""
    others = (each for each in draft.surcharges if each.key != surcharge.key)
    return any(each.features == surcharge.features for each in others)
