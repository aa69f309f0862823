"""A local search for the table that minimises the method's objective at one price of a row."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.banding import rebanded
from ratesmith.models.tariff.compression.draft import Draft, Limits, is_range
from ratesmith.models.tariff.compression.eligibility import eligible
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.compression.moves import Moves, is_asked_for
from ratesmith.models.tariff.compression.readability import digits_cost
from ratesmith.models.tariff.compression.relativities import Solved, solve
from ratesmith.models.tariff.compression.screening import candidates
from ratesmith.models.tariff.compression.small_steps import without_small_steps
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of, known_quadrant


class TableSearch:
    """The moves of the search: new bins or knots, and a surcharge more, less, or for another.

    Each is judged on `sums`, a quadratic approximation of the deviance from the lesson, which has a
    cell for every candidate. Making one is a pass over the policies, so it serves many moves.
    """

    sums: Sums

    def __init__(self, lesson: Lesson, limits: Limits) -> None:
        self.lesson, self.limits = lesson, limits

    def objective(self, solved: Solved, price: float) -> float:
        """The deviance from the lesson, but for a constant, plus `price` times the table's size."""
        size = solved.draft.n_table_rows(self.limits) + self.reading_cost(solved.draft)
        return solved.loss + price * (size + tuning.PARAMETER_PRICE * solved.n_parameters)

    def reading_cost(self, draft: Draft) -> float:
        of_surcharges = sum(map(self._moves.reading_cost, draft.surcharges))
        return digits_cost(draft, self.limits) + of_surcharges

    def smallest(self) -> Draft:
        """The user's own bins, locks, features and pairs, and nothing else."""
        lesson, limits, grid = self.lesson, self.limits, self.lesson.grid
        flat = Draft.flat(grid, lesson.flat_intercept)
        self._renew(flat, [])
        # No table row can pay this price.
        price = 1e3 * (lesson.target.deviance(grid, self.sums.values) + lesson.dispersion)
        draft = self.polished(rebanded(flat, self.sums, limits, price))
        for pair in sorted(limits.allowed.pairs) if limits.are_named else ():
            only = replace(limits, allowed=limits.allowed._replace(passed=frozenset([pair])))
            found = candidates(lesson, draft, only, 0.0, False)
            for surcharge in eligible(found, draft, only, lesson)[:1]:
                self._renew(draft, [surcharge])
                draft = self.polished(draft.with_surcharge(surcharge, limits))
        self._renew(draft, [])
        settled = self._settled(solve(draft, self.sums, limits), price)
        return self.finished(settled.draft, tuning.EXACT_TOLERANCE)

    def with_candidates(self, draft: Draft, price: float) -> Solved:
        """The same table, on sums that hold the surcharges that it might take at this price."""
        limits, found = self.limits, []
        if len(limits.joining) > 1:
            found = candidates(self.lesson, draft, limits, price, not draft.surcharges)
        self._renew(draft, eligible(found, draft, limits, self.lesson))
        return self._proven(solve(draft, self.sums, limits), price)

    def improvements(self, solved: Solved, price: float, is_thorough: bool) -> Iterator[Solved]:
        """The table with new bins, after each move that lowers the objective, and so again.

        If `is_thorough`, it also tries larger rearrangements.
        """
        failed: set[Hashable] = set()
        yield (solved := self._settled(solved, price))
        before, least = solved, self.objective(solved, price)
        while (move := self._moves.best(solved, self.sums, price, failed)) is not None:
            tried = self._fitted(move.draft, price, move.features)
            if (objective := self.objective(tried, price)) < least - 1e-6 * price:
                solved, least = tried, objective
                yield solved
            else:
                failed.add(move.key)
        parts: list[Surcharge | int] = [*solved.draft.surcharges, *self.limits.features]
        for part in parts if is_thorough and not self.limits.are_named else ():
            for tried in self._rearranged(solved.draft, part, price):
                if (objective := self.objective(tried, price)) < least - 1e-6 * price:
                    solved, least = tried, objective
                    yield solved
        if solved is not before:
            yield self._settled(solved, price)

    def _rearranged(self, draft: Draft, part: Surcharge | int, price: float) -> Iterator[Solved]:
        """Changes to a surcharge or a feature that no single move makes pay."""
        sums, limits = self.sums, self.limits
        if isinstance(part, Surcharge):
            for turned, j in _negations(draft, part, sums, limits):
                rebinned = rebanded(turned, sums, limits, price, [j])
                yield self._proven(solve(rebinned, sums, limits), price)
        elif limits.features[part].spec.may_curve:
            # Surcharges can stand in for a curve piece by piece, so that its knots never pay.
            others = {s: size for s, size in draft.surcharges.items() if part not in s.features}
            if len(others) < len(draft.surcharges):
                bare = solve(replace(draft, surcharges=others), sums, limits)
                yield self._settled(self._proven(bare, price), price)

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
        seen = sizes + solved.covariance[own] @ (solved.basis @ self._moves.excess)
        margins = proof.margin(sizes, seen, 1 / variances[own])
        margins[[is_asked_for(each, draft, self.limits) for each in draft.surcharges]] = 0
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

    def finished(self, draft: Draft, enough: float = tuning.TABLE_TOLERANCE) -> Draft:
        """`polished`, with the rows merged whose best values are closer than `min_step`."""
        free = replace(self.limits, min_step=0.0)
        while True:
            wanted = solve(draft, self.sums, free).draft
            if (draft := without_small_steps(wanted, self.limits)).key == wanted.key:
                return self.polished(draft, enough)

    def polished(self, draft: Draft, enough: float = tuning.TABLE_TOLERANCE) -> Draft:
        """The draft at the values that minimise its true deviance from the lesson."""
        target, drafts = self.lesson.target, [draft]

        def minimum(sums: Sums) -> Floats:
            drafts.append((solved := solve(draft, sums, self.limits)).draft)
            return solved.values

        # Without the candidates' cells, a pass over the policies is several times as quick.
        own = (known_quadrant(self.sums.grid, each) for each in draft.surcharges)
        grid = self.lesson.grid.with_surcharges(own)
        sums = target.moved(self.sums, grid, draft.values(grid))
        target.converged(sums, minimum, enough * self.lesson.dispersion)
        return drafts[-1]

    def deviance(self, draft: Draft) -> float:
        """The exact deviance of a table from the lesson."""
        grid = self.lesson.grid.with_surcharges(draft.surcharges)
        return self.lesson.target.deviance(grid, draft.values(grid))

    def _renew(self, draft: Draft, found: list[Surcharge]) -> None:
        """New sums at the draft, with a cell for its surcharges and for those that were found."""
        grid = self.lesson.grid.with_surcharges([*draft.surcharges, *found])
        self.sums = self.lesson.target.sums(grid, draft.values(grid))
        self._moves = Moves(self.sums, self.limits, self.lesson.proof)


def _negations(
    draft: Draft, surcharge: Surcharge, sums: Sums, limits: Limits
) -> Iterator[tuple[Draft, int]]:
    """The same prices with one of two conditions negated, and the feature that needs new bins.

    (A and B) is B less ((not A) and B), and B's table may take that in with fewer rows.
    """
    if len(surcharge.features) != 2 or surcharge not in draft.surcharges:
        return
    size, conditions = draft.surcharges[surcharge], surcharge.conditions
    for j, k in permutations(conditions):
        if draft.nests(k, limits) or k in draft.curves or not draft.bins[k].any():
            continue
        turned = Surcharge(conditions | {j: ~conditions[j]})
        share = column_of(sums.grid, turned) @ sums.information[0] / sums.total_information
        if (
            share > 1e-9
            and not draft.nests(j, limits)
            and is_range(limits.features[j], ~conditions[j])
        ):
            effects = draft.effects | {k: draft.effects[k] + size * conditions[k]}
            surcharges = draft.without(surcharge).surcharges | {turned: -size}
            yield replace(draft, effects=effects, surcharges=surcharges), k
