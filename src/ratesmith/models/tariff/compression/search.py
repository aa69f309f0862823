"""A local search for the table that minimises the method's objective at one price of a row."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesmith._typing import Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.banding import rebanded
from ratesmith.models.tariff.compression.draft import Draft, Limits, off_the_base
from ratesmith.models.tariff.compression.exchanges import exchanges, further_losses
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.compression.readability import digits_cost, reading_cost
from ratesmith.models.tariff.compression.relativities import Solved, forced_sign, solve
from ratesmith.models.tariff.compression.screening import candidates
from ratesmith.models.tariff.grid import Key, Surcharge
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of


class _Move(NamedTuple):
    dropped: list[Surcharge]
    added: list[Surcharge]


class TableSearch:
    """The moves of the search: new bins or knots, and a surcharge more, less, or for another.

    Each is judged on `sums`, a quadratic approximation of the deviance from the lesson, which has a
    cell for every candidate. Making one is a pass over the policies, so it serves many moves.
    """

    sums: Sums

    def __init__(self, lesson: Lesson, limits: Limits) -> None:
        self.lesson, self.limits = lesson, limits
        self._new_rows: dict[tuple[int, bytes, bytes], float] = {}

    def objective(self, solved: Solved, price: float) -> float:
        """The deviance from the lesson, but for a constant, plus `price` times the table's size."""
        size = solved.draft.n_table_rows(self.limits) + self.reading_cost(solved.draft)
        return solved.loss + price * (size + tuning.PARAMETER_PRICE * solved.n_parameters)

    def reading_cost(self, draft: Draft) -> float:
        return digits_cost(draft, self.limits) + sum(map(self._reading_cost, draft.surcharges))

    def smallest(self) -> Solved:
        """The user's own bins, locks, features and pairs, and nothing else."""
        lesson, limits, grid = self.lesson, self.limits, self.lesson.grid
        flat = Draft.flat(grid, lesson.flat_intercept)
        self._renew(flat, [])
        # No table row can pay this price.
        price = 1e3 * (lesson.target.deviance(grid, self.sums.values) + lesson.dispersion)
        solved = self.polished(rebanded(flat, self.sums, limits, price))
        for pair in sorted(limits.allowed.pairs) if limits.are_named else ():
            only = replace(limits, allowed=limits.allowed._replace(passed=frozenset([pair])))
            found = self._allowed(
                solved.draft, candidates(lesson, solved.draft, only, 0.0, False), only
            )
            for surcharge in found[:1]:
                self._renew(solved.draft, [surcharge])
                solved = self.polished(solved.draft.with_surcharge(surcharge, limits))
        return self.polished(self._settled(solved, price).draft, tuning.EXACT_TOLERANCE)

    def with_candidates(self, solved: Solved, price: float) -> Solved:
        """The same table, on sums that hold the surcharges that it might take at this price."""
        draft, limits = self.polished(solved.draft).draft, self.limits
        if len(limits.joining) > 1:
            found = candidates(self.lesson, draft, limits, price, not draft.surcharges)
            self._renew(draft, self._allowed(draft, found, limits))
        return self._proven(solve(draft, self.sums, limits), price)

    def improvements(self, solved: Solved, price: float) -> Iterator[Solved]:
        """The table with new bins, after each exchange that lowers the objective, and so again."""
        failed: set[Key] = set()
        yield (solved := self._settled(solved, price))
        before, least = solved, self.objective(solved, price)
        while (move := self._best_move(solved, price, failed)) is not None:
            draft = reduce(Draft.without, move.dropped, solved.draft)
            draft = reduce(lambda own, new: own.with_surcharge(new, self.limits), move.added, draft)
            changed = [*move.dropped, *move.added]
            tried = self._fitted(draft, price, {j for each in changed for j in each.features})
            if (objective := self.objective(tried, price)) < least - 1e-6 * price:
                solved, least = tried, objective
                yield solved
            else:
                failed.add(changed[-1].key)
        if solved is not before:
            yield self._settled(solved, price)

    def _best_move(self, solved: Solved, price: float, failed: set[Key]) -> _Move | None:
        """An exchange for a candidate; or failing that, for new bins at a surcharge's condition."""
        draft, limits, grid = solved.draft, self.limits, self.sums.grid
        sets = {each.features for each in draft.surcharges}
        excluded = failed | {each.key for each in draft.surcharges}
        has_room = len(sets) < limits.allowed.limit
        pool = [
            each
            for each in grid.surcharges
            if each.key not in excluded and (has_room or each.features in sets)
        ]
        cells = np.array([grid.positions[each.key] for each in pool], dtype=int)
        columns = sparse.eye_array(len(grid), format="csr")[cells]
        move = self._best_exchange(solved, price, failed, pool, columns)
        if move is not None or self.lesson.proof is not None:  # there, only `rebanded` tests bins
            return move
        steps = (Surcharge({j: c}) for each in draft.surcharges for j, c in each.conditions.items())
        free = [j for j, own in limits.features.items() if not own.nests and own.spec.may_band]
        pool = [each for each in grid.with_surcharges(steps).surcharges if each.key not in failed]
        pool = [each for each in pool if each.features[0] in set(free) - draft.curves.keys()]
        dense = [grid.indicator(*next(iter(each.conditions.items()))) for each in pool]
        columns = sparse.csr_array(np.reshape(dense, (-1, len(grid))))
        return self._best_exchange(solved, price, failed, pool, columns)

    def _best_exchange(
        self,
        solved: Solved,
        price: float,
        failed: set[Key],
        pool: list[Surcharge],
        columns: sparse.csr_array,
    ) -> _Move | None:
        """The move that by `exchanges` lowers the objective most, if any does."""
        draft, limits, rules = solved.draft, self.limits, list(solved.draft.surcharges)
        information, sizes, seen, losses, _ = found = exchanges(
            solved, self.sums, columns, self._excess
        )
        is_possible = np.abs(sizes) > limits.min_step / 2
        if (proof := self.lesson.proof) is not None:
            is_possible &= proof.margin(sizes, seen, information) >= 0
        if draft.curves:
            signs = np.array([forced_sign(each, draft, limits) for each in pool], dtype=float)
            is_possible &= sizes * signs >= 0
        costs = np.array([self._cost(each, draft) for each in pool])
        added = np.where(is_possible, sizes**2 * information - price * costs, -np.inf)
        # A surcharge that a constraint holds away from its best value gains less than it might.
        values = np.array([*draft.surcharges.values()])
        losses[1:] *= np.clip(values / (solved.free_sizes + 1e-300), -1, 1)
        savings = [
            self._cost(each, draft)
            + tuning.X_SLACK * any(draft.nests(j, limits) for j in each.features)
            for each in rules
        ]
        savings = np.array([0.0, *savings]) * price
        savings[1:][[each.key in failed for each in rules]] = -np.inf
        profits = np.column_stack([np.zeros(len(losses)), added]) + (savings - losses)[:, None]
        for k, rule in enumerate(rules, 1):
            if self._is_asked_for(rule, draft):
                profits[k, [True, *(each.features != rule.features for each in pool)]] = -np.inf
        row, column = np.unravel_index(profits.argmax(), profits.shape)
        if profits[row, column] > tuning.X_LEAST * price:
            return _Move(
                rules[row - 1 : row] if row else [], pool[column - 1 : column] if column else []
            )
        if len(rules) < 2 or not pool or limits.are_named:
            return None
        rows = 1 + profits[1:, 1:].argmax(axis=0)
        profits = (
            profits[1:, 1:].max(axis=0) + savings[1:, None] - further_losses(solved, found, rows)
        )
        second, column = np.unravel_index(profits.argmax(), profits.shape)
        if profits[second, column] > tuning.X_LEAST * price:
            return _Move([rules[rows[column] - 1], rules[second]], [pool[column]])
        return None

    def _cost(self, surcharge: Surcharge, draft: Draft) -> float:
        """What a surcharge adds to the size of a table, with the bins that it must cut."""
        # The cells of a grid with several surcharges could each be too thin.
        if self.limits.are_named and self.limits.min_exposure and _has_twin(surcharge, draft):
            return np.inf
        new_rows = self._new_rows_for(surcharge, draft)
        if len(surcharge.features) == 1:
            return new_rows + reading_cost(surcharge, 0.0, self.limits)
        return 2 + tuning.NEW_ROW_PRICE * new_rows + self._reading_cost(surcharge)

    def _new_rows_for(self, surcharge: Surcharge, draft: Draft) -> float:
        """The table rows that its conditions cut off; infinite if one would be too thin."""
        total = 0.0
        for j, holds in surcharge.conditions.items():
            if len(surcharge.features) == 1 or draft.nests(j, self.limits):
                own, bins = self.limits.features[j], draft.bins[j]
                if (key := (j, holds.tobytes(), bins.tobytes())) not in self._new_rows:
                    self._new_rows[key] = own.new_table_rows(bins, holds)
                total += self._new_rows[key]
        return total

    def _reading_cost(self, surcharge: Surcharge) -> float:
        if (cost := self._costs.get(surcharge.key)) is None:
            information = self.sums.information[0]
            share = column_of(self.sums.grid, surcharge) @ information / information[0]
            cost = self._costs[surcharge.key] = reading_cost(surcharge, share, self.limits)
        return cost

    def _is_asked_for(self, surcharge: Surcharge, draft: Draft) -> bool:
        """Whether it is the only one of a pair that the user named."""
        return self.limits.are_named and not _has_twin(surcharge, draft)

    def _fitted(self, draft: Draft, price: float, features: Iterable[int]) -> Solved:
        """The draft's best values, with new bins for those of some features that conditions cut."""
        solved = solve(draft, self.sums, self.limits)
        if nested := [j for j in sorted(features) if draft.nests(j, self.limits)]:
            draft = rebanded(solved.draft, self.sums, self.limits, price, nested)
            if draft.key != solved.draft.key:
                solved = solve(draft, self.sums, self.limits)
        return self._proven(solved, price)

    def _proven(self, solved: Solved, price: float) -> Solved:
        """Without the surcharges that the claims do not bear out, the weakest first."""
        draft, own, proof = solved.draft, solved.of_surcharges, self.lesson.proof
        if proof is None or not draft.surcharges:
            return solved
        sizes, variances = np.array([*draft.surcharges.values()]), solved.covariance.diagonal()
        seen = sizes + solved.covariance[own] @ (solved.basis @ self._excess)
        margins = proof.margin(sizes, seen, 1 / variances[own])
        margins[[self._is_asked_for(each, draft) for each in draft.surcharges]] = 0
        if margins.min() >= 0:
            return solved
        weakest = [*draft.surcharges][int(margins.argmin())]
        return self._fitted(draft.without(weakest), price, weakest.features)

    def _settled(self, solved: Solved, price: float) -> Solved:
        """The best of a few sweeps of backfitting, each followed by a joint fit."""
        best = solved
        for _ in range(tuning.SWEEPS):
            draft = rebanded(solved.draft, self.sums, self.limits, price)
            if draft.key == solved.draft.key:
                break
            solved = self._proven(solve(draft, self.sums, self.limits), price)
            if self.objective(solved, price) < self.objective(best, price):
                best = solved
        return best

    def polished(self, draft: Draft, enough: float = tuning.TABLE_TOLERANCE) -> Solved:
        """The draft at the values that minimise its true deviance from the lesson."""
        solved: list[Solved] = []

        def minimum(sums: Sums) -> Floats:
            solved.append(solve(draft, sums, self.limits))
            return solved[-1].values

        enough *= self.lesson.dispersion
        self.sums = self.lesson.target.converged(self.sums, minimum, enough)
        return solved[-1]

    def deviance(self, draft: Draft) -> float:
        """The exact deviance of a table from the lesson."""
        grid = self.lesson.grid.with_surcharges(draft.surcharges)
        return self.lesson.target.deviance(grid, draft.values(grid))

    def _renew(self, draft: Draft, found: list[Surcharge]) -> None:
        """New sums at the draft, with a cell for its surcharges and for those that were found."""
        grid, proof = (
            self.lesson.grid.with_surcharges([*draft.surcharges, *found]),
            self.lesson.proof,
        )
        self.sums, self._costs = (
            self.lesson.target.sums(grid, draft.values(grid)),
            dict[Key, float](),
        )
        is_needed = proof is not None and grid.surcharges
        self._excess = proof.excess(grid) if proof and is_needed else np.zeros(len(grid))

    def _allowed(self, draft: Draft, found: list[Surcharge], limits: Limits) -> list[Surcharge]:
        """Those candidates that the draft may take, each as it would be printed."""
        kept, bases = [], {j: draft.base_cells(j, limits) for j in draft.bins}
        for surcharge in found:
            if limits.are_named and not _is_one_sided(surcharge, limits):
                continue
            if (
                limits.allowed.holds(surcharge.features)
                and self._new_rows_for(surcharge, draft) < np.inf
            ):
                larger = draft.with_surcharge(surcharge, limits)
                moved = {
                    j: larger.base_cells(j, limits)
                    for j in surcharge.features
                    if draft.nests(j, limits)
                }
                turned = off_the_base(surcharge, larger, bases | moved, limits)
                if turned is not None and self._is_wide(turned):
                    kept.append(turned)
        return kept

    def _is_wide(self, surcharge: Surcharge) -> bool:
        """Whether each corner of a pair, or each side of a longer one, has the least exposure."""
        if not self.limits.min_exposure:
            return True
        codes, weight = self.lesson.policies.codes, self.lesson.policies.weight
        for j in surcharge.features if self.limits.are_named else ():  # a grid sets missing apart
            weight = weight * (codes[:, j] < self.limits.features[j].n_known)
        meets = [holds[codes[:, j]] for j, holds in surcharge.conditions.items()]
        corner = 2 * meets[0] + meets[1] if len(meets) == 2 else 3 * np.all(meets, axis=0)
        sums = np.bincount(corner, weight, 4)[:: 1 if len(meets) == 2 else 3]
        return bool(sums.min() >= self.limits.min_exposure)


def _is_one_sided(surcharge: Surcharge, limits: Limits) -> bool:
    """Whether it parts each ordered feature at one edge at most, so that its grid is two by two."""
    ordered = (
        holds[: limits.features[j].spec.n_ordered] for j, holds in surcharge.conditions.items()
    )
    return all(np.count_nonzero(np.diff(holds)) < 2 for holds in ordered)


def _has_twin(surcharge: Surcharge, draft: Draft) -> bool:
    """Whether the draft has another surcharge on the same features."""
    others = (each for each in draft.surcharges if each.key != surcharge.key)
    return any(each.features == surcharge.features for each in others)
