"""A local search for the table of least deviance from the teacher plus a price for each row."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.parts import Parts, row_slices
from ratesmith.models.tariff.compression.banding import DIGIT_PRICE, rebanded
from ratesmith.models.tariff.compression.candidates import candidates, gain
from ratesmith.models.tariff.compression.draft import Draft, Limits, off_the_base
from ratesmith.models.tariff.compression.relativities import Solved, solve
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.scoring import Likelihood, Sums, Target

_SWEEPS = 3
# A surcharge needs the first chi-squared on the claims, or the second if it rests on a sliver: less
# than this share of the information. Without these, a booster's own noise would be printed.
_PROOF, _SLIVER_PROOF, _SLIVER = 4.0, 9.0, 0.02
# A table's values are final once a step would gain less than this share of the dispersion.
_SETTLED = 0.02
# A surcharge is tried if it falls short of its price by less than this many rows, which new bands
# may make up; and one is tried without if it gains less than this many.
_SLACK, _DOUBTFUL = 0.5, 2.5


class Search:
    """Each move is exact on a quadratic approximation, `sums`, which is renewed as it goes."""

    sums: Sums

    def __init__(self, fit: OwnFit, rows: GridRows, limits: Limits) -> None:
        self._fit, self.limits, self._rows, portfolio = fit, limits, rows, fit.portfolio
        self._grid = Grid(fit.grid.axes, fit.grid.used)
        parts = Parts([rows.take(each) for each in row_slices(len(rows))], portfolio.n_jobs)
        self._teacher = Target(parts, Likelihood.of(portfolio))
        self._pool: list[Surcharge] = []
        own = rows.predictor(fit.grid, fit.sums.values)
        self._taught = self._teacher.likelihood.residuals(rows, own)[0]
        self._claimed = fit.residuals()[0]

    def smallest(self) -> Solved:
        """The user's own bins, locks, features and pairs, and nothing else."""
        grid, dispersion = self._grid, self._fit.noise.dispersion
        rows: dict[int, Ints] = {j: np.zeros(len(grid.axes[j]), dtype=int) for j in grid.used}
        flat = Draft(rows, {j: np.zeros(len(rows[j])) for j in rows}, self._fit.flat_intercept)
        self._renew(flat, [])
        price = 1e3 * (self.deviance(self.sums.values) + dispersion)
        solved = self.polished(rebanded(flat, self.sums, self.limits, price))
        for pair in self.limits.sets if self.limits.are_named else ():
            self._renew(solved.draft, [])
            found = candidates(solved.draft, self.sums, replace(self.limits, sets=[pair]), 0.0)
            self._renew(solved.draft, found)
            for surcharge in self._pool[:1]:
                solved = self.polished(solved.draft.with_surcharge(surcharge, self.limits))
        self._pool = []
        return self.polished(self._settled(solved, price).draft, 1e-13)

    def with_candidates(self, solved: Solved, price: float) -> Solved:
        """The same table, on sums that hold the surcharges that it might take at this price."""
        solved = self.polished(solved.draft)
        if self.limits.sets:
            if not np.array_equal(self.sums.score, self.sums.pair_scores[0]):
                self._renew(solved.draft, [])
            if found := candidates(solved.draft, self.sums, self.limits, price):
                self._renew(solved.draft, found)
        return solve(solved.draft, self.sums, self.limits)

    def improvements(self, solved: Solved, price: float) -> Iterator[Solved]:
        """New rows, then each candidate that pays for its rows, then without what has stopped."""
        yield (solved := self._settled(solved, price))
        limits, pool = self.limits, self._pool
        while pool:
            score, lines = self.sums.score_at(solved.free_values), solved.draft.n_lines(limits)
            offers = []
            for surcharge in pool:
                larger = solved.draft.with_surcharge(surcharge, limits)
                cost = price * (larger.n_lines(limits) - lines - _SLACK)
                profit = gain(solved, larger, surcharge, self.sums, score) - cost
                if profit > 0 and self._may_take(larger, surcharge):
                    offers.append((profit, larger, surcharge))
            offers.sort(key=lambda offer: -offer[0])
            pool = [surcharge for _, _, surcharge in offers[1:]]
            if offers:
                tried = self._fitted(offers[0][1], price)
                if self._displaces(tried):
                    tried = self._pruned(tried, price)
                if self._objective(tried, price) < self._objective(solved, price):
                    yield (solved := tried)
        yield self._pruned(solved, price)

    def _displaces(self, solved: Solved) -> bool:
        """Whether the last surcharge is proven, and leaves others without proof."""
        unproven = self.unproven(solved)
        return bool(unproven) and [*solved.draft.surcharges][-1] not in unproven

    def _fitted(self, draft: Draft, price: float) -> Solved:
        return self._settled(solve(draft, self.sums, self.limits), price, 1)

    def _objective(self, solved: Solved, price: float) -> float:
        scales, digits = self.limits.scales, 0.0
        for j, rows in solved.draft.rows.items():
            digits += scales[j].digits @ (np.diff(rows[: scales[j].n_known]) != 0)
        size = solved.draft.n_lines(self.limits) + DIGIT_PRICE * digits
        size += 1e-3 * solved.n_parameters + 1e3 * len(self.unproven(solved))
        return solved.loss + price * size

    def unproven(self, solved: Solved) -> list[Surcharge]:
        """The surcharges that only the teacher shows, and the claims do not."""
        surcharges, fit = solved.draft.surcharges, self._fit
        own = slice(solved.n_parameters - len(surcharges), None)
        variances, sizes = solved.covariance.diagonal()[own], np.array([*surcharges.values()])
        seen = sizes + solved.covariance[own] @ (solved.basis @ self._excess)
        chi2 = seen * np.abs(seen) * np.sign(sizes) / (variances * fit.noise.dispersion)
        is_sliver = 1 / variances < _SLIVER * self.sums.total_information
        is_weak = chi2 < np.where(is_sliver, _SLIVER_PROOF, _PROOF)
        return [
            each
            for each, weak in zip(surcharges, is_weak, strict=True)
            if weak and not self._is_asked_for(each, solved.draft)
        ]

    def _is_asked_for(self, surcharge: Surcharge, draft: Draft) -> bool:
        """Whether it is the only one of a pair that the user named."""
        return self.limits.are_named and not _has_twin(surcharge, draft)

    def _settled(self, solved: Solved, price: float, sweeps: int = _SWEEPS) -> Solved:
        """The best of a few sweeps of backfitting, each followed by a joint fit."""
        best = None
        for _ in range(sweeps):
            draft = rebanded(solved.draft, self.sums, self.limits, price)
            if best is not None and draft.key == solved.draft.key:
                break
            solved = solve(draft, self.sums, self.limits)
            if best is None or self._objective(solved, price) < self._objective(best, price):
                best = solved
        return best or solved

    def _may_take(self, larger: Draft, surcharge: Surcharge) -> bool:
        limits = self.limits
        bases = {j: limits.scales[j].base(larger.rows[j]) for j in surcharge.features}
        # The cells of a grid with several surcharges could each be too thin.
        if limits.are_named and limits.min_exposure and _has_twin(surcharge, larger):
            return False
        return off_the_base(surcharge, bases, limits) is not None

    def _pruned(self, solved: Solved, price: float) -> Solved:
        """Without each surcharge that no longer pays, the weakest first."""
        kept = set()
        while True:
            draft, unproven = solved.draft, self.unproven(solved)
            doubtful = [
                (worth, each)
                for each, worth in zip(draft.surcharges, solved.surcharge_gains, strict=True)
                if worth < _DOUBTFUL * price or each in unproven
                if not (each.key in kept or self._is_asked_for(each, draft))
            ]
            if not doubtful:
                return solved
            weakest = min(doubtful, key=lambda each: each[0])[1]
            kept.add(weakest.key)
            tried = self._fitted(draft.without(weakest), price)
            solved = min(solved, tried, key=lambda each: self._objective(each, price))

    def polished(self, draft: Draft, enough: float = _SETTLED) -> Solved:
        """The draft at the values that minimise its true deviance from the teacher."""
        solved: list[Solved] = []

        def minimum(sums: Sums) -> Floats:
            solved.append(solve(draft, sums, self.limits))
            return solved[-1].values

        self.sums = self._teacher.converged(self.sums, minimum, enough * self._fit.noise.dispersion)
        return solved[-1]

    def _renew(self, draft: Draft, found: list[Surcharge]) -> None:
        """New sums at the draft, with a cell for its surcharges and for those with enough data."""
        found = [each for each in found if self._is_wide(each)]
        grid = self._grid.with_surcharges([*draft.surcharges, *found])
        self.sums, self._pool = self._teacher.sums(grid, draft.values(grid)), found
        # How far each cell's claims lie above the teacher: above our own fit, less the teacher is.
        self._excess = np.zeros(len(grid))
        if grid.surcharges:
            taught = self._rows.cell_sums(grid, self._taught)[0]
            self._excess = self._fit.rows.cell_sums(grid, self._claimed)[0] - taught

    def _is_wide(self, surcharge: Surcharge) -> bool:
        """Whether each corner of a pair, or both sides of a triple, has the least exposure."""
        if not self.limits.min_exposure:
            return True
        codes, weight = self._rows.codes, self._rows.weight
        for j in surcharge.features if self.limits.are_named else ():  # a grid sets missing apart
            weight = weight * (codes[:, j] < self.limits.scales[j].n_known)
        meets = [holds[codes[:, j]] for j, holds in surcharge.conditions.items()]
        corner = 2 * meets[0] + meets[1] if len(meets) == 2 else 3 * np.all(meets, axis=0)
        sums = np.bincount(corner, weight, 4)[:: 1 if len(meets) == 2 else 3]
        return bool(sums.min() >= self.limits.min_exposure)

    def deviance(self, values: Floats) -> float:
        """From the teacher."""
        return float(
            self._teacher.parts.total(_deviance, self._teacher.likelihood, self.sums.grid, values)
        )


def _deviance(rows: GridRows, likelihood: Likelihood, grid: Grid, values: Floats) -> float:
    rates = likelihood.rates(rows.predictor(grid, values))
    return float(rows.weight @ likelihood.family.unit_deviance(rows.y, rates))


def _has_twin(surcharge: Surcharge, draft: Draft) -> bool:
    return sum(each.features == surcharge.features for each in draft.surcharges) > 1
