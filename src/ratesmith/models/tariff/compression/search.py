"""A local search for the table that minimises the method's objective at one price of a row."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.parts import Parts, row_slices
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.banding import rebanded
from ratesmith.models.tariff.compression.candidates import candidates, gain
from ratesmith.models.tariff.compression.draft import Draft, Limits, off_the_base
from ratesmith.models.tariff.compression.relativities import Solved, solve
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import GridRows, Surcharge
from ratesmith.models.tariff.scoring import Sums, Target


class TableSearch:
    """The moves of the search: new bins, a surcharge more, and a surcharge less.

    Each is judged on `sums`, a quadratic approximation of the deviance from the teacher. Making
    one is a pass over the teacher's policies, so the search keeps it from move to move.
    """

    sums: Sums

    def __init__(self, fit: SmoothFit, rows: GridRows, limits: Limits) -> None:
        self._fit, self.limits, self._rows, portfolio = fit, limits, rows, fit.data.portfolio
        self._grid = fit.data.grid(fit.grid.used)
        parts = Parts([rows.take(each) for each in row_slices(len(rows))], portfolio.n_jobs)
        self._teacher = Target(parts, Likelihood.of(portfolio))
        #: The candidate surcharges, each of which has a cell in `sums`.
        self._pool: list[Surcharge] = []
        #: Each policy's score under the smooth fit: of the teacher's rate, and of the claims.
        own = rows.predictor(fit.grid, fit.sums.values)
        self._taught = self._teacher.likelihood.residuals(rows, own)[0]
        self._claimed = fit.residuals()[0]

    def objective(self, solved: Solved, price: float) -> float:
        """The deviance from the teacher, but for a constant, plus `price` times the table's size.

        size = table rows + 0.3 extra digits in edges + 0.001 parameters + 1000 unproven surcharges
        """
        features, digits = self.limits.features, 0.0
        for j, bins in solved.draft.bins.items():
            digits += features[j].digits @ (np.diff(bins[: features[j].n_known]) != 0)
        size = solved.draft.n_table_rows(self.limits) + tuning.DIGIT_PRICE * digits
        unproven = tuning.UNPROVEN_PRICE * len(self.unproven(solved))
        return solved.loss + price * (
            size + (tuning.PARAMETER_PRICE * solved.n_parameters + unproven)
        )

    def smallest(self) -> Solved:
        """The user's own bins, locks, features and pairs, and nothing else."""
        grid, dispersion = self._grid, self._fit.noise.dispersion
        bins: dict[int, Ints] = {j: np.zeros(len(grid.axes[j]), dtype=int) for j in grid.used}
        flat = Draft(bins, {j: np.zeros(len(bins[j])) for j in bins}, self._fit.data.flat_intercept)
        self._renew(flat, [])
        price = 1e3 * (self._teacher.deviance(grid, self.sums.values) + dispersion)  # none can pay
        solved = self.polished(rebanded(flat, self.sums, self.limits, price))
        for pair in self.limits.sets if self.limits.are_named else ():
            self._renew(solved.draft, [])
            found = candidates(solved.draft, self.sums, replace(self.limits, sets=[pair]), 0.0)
            self._renew(solved.draft, found)
            for surcharge in self._pool[:1]:
                solved = self.polished(solved.draft.with_surcharge(surcharge, self.limits))
        self._pool = []
        return self.polished(self._settled(solved, price).draft, tuning.EXACT_TOLERANCE)

    def with_candidates(self, solved: Solved, price: float) -> Solved:
        """The same table, on sums that hold the surcharges that it might take at this price."""
        solved = self.polished(solved.draft)
        if self.limits.sets:
            if not self.sums.is_fresh:
                self._renew(solved.draft, [])
            if found := candidates(solved.draft, self.sums, self.limits, price):
                self._renew(solved.draft, found)
        return solve(solved.draft, self.sums, self.limits)

    def improvements(self, solved: Solved, price: float) -> Iterator[Solved]:
        """The table with new bins; after each surcharge that lowers the objective; and pruned."""
        yield (solved := self._settled(solved, price))
        limits, pool = self.limits, self._pool
        while pool:
            score, size = self.sums.score_at(solved.free_values), solved.draft.n_table_rows(limits)
            offers = []
            for surcharge in pool:
                larger = solved.draft.with_surcharge(surcharge, limits)
                cost = price * (larger.n_table_rows(limits) - size - tuning.SLACK)
                profit = gain(solved, larger, surcharge, self.sums, score) - cost
                if profit > 0 and self._may_take(larger, surcharge):
                    offers.append((profit, larger, surcharge))
            offers.sort(key=lambda offer: -offer[0])
            pool = [surcharge for _, _, surcharge in offers[1:]]
            if offers:
                tried = self._fitted(offers[0][1], price)
                if self._displaces(tried):
                    tried = self._pruned(tried, price)
                if self.objective(tried, price) < self.objective(solved, price):
                    yield (solved := tried)
        yield self._pruned(solved, price)

    def _displaces(self, solved: Solved) -> bool:
        """Whether the last surcharge is proven, and leaves others without proof."""
        unproven = self.unproven(solved)
        return bool(unproven) and [*solved.draft.surcharges][-1] not in unproven

    def _fitted(self, draft: Draft, price: float) -> Solved:
        return self._settled(solve(draft, self.sums, self.limits), price, 1)

    def unproven(self, solved: Solved) -> list[Surcharge]:
        """The surcharges that the teacher shows, but whose Wald test on the claims fails.

        The claims' estimate of a surcharge is one step of Fisher scoring from the teacher's.
        """
        surcharges, fit = solved.draft.surcharges, self._fit
        own = slice(solved.n_parameters - len(surcharges), None)
        variances, sizes = solved.covariance.diagonal()[own], np.array([*surcharges.values()])
        seen = sizes + solved.covariance[own] @ (solved.basis @ self._excess)
        # Wald's statistic, made negative where the claims give the surcharge the other sign.
        chi2 = seen * np.abs(seen) * np.sign(sizes) / (variances * fit.noise.dispersion)
        is_sliver = 1 / variances < tuning.SLIVER * self.sums.total_information
        is_weak = chi2 < np.where(is_sliver, tuning.SLIVER_SURCHARGE_CHI2, tuning.SURCHARGE_CHI2)
        return [
            each
            for each, weak in zip(surcharges, is_weak, strict=True)
            if weak and not self._is_asked_for(each, solved.draft)
        ]

    def _is_asked_for(self, surcharge: Surcharge, draft: Draft) -> bool:
        """Whether it is the only one of a pair that the user named."""
        return self.limits.are_named and not _has_twin(surcharge, draft)

    def _settled(self, solved: Solved, price: float, sweeps: int = tuning.SWEEPS) -> Solved:
        """The best of a few sweeps of backfitting, each followed by a joint fit."""
        best = None
        for _ in range(sweeps):
            draft = rebanded(solved.draft, self.sums, self.limits, price)
            if best is not None and draft.key == solved.draft.key:
                break
            solved = solve(draft, self.sums, self.limits)
            if best is None or self.objective(solved, price) < self.objective(best, price):
                best = solved
        return best or solved

    def _may_take(self, larger: Draft, surcharge: Surcharge) -> bool:
        limits = self.limits
        bases = {j: limits.features[j].base(larger.bins[j]) for j in surcharge.features}
        # The cells of a grid with several surcharges could each be too thin.
        if limits.are_named and limits.min_exposure and _has_twin(surcharge, larger):
            return False
        return off_the_base(surcharge, bases, limits) is not None

    def _pruned(self, solved: Solved, price: float) -> Solved:
        """Backward elimination of the surcharges that no longer pay, the weakest first."""
        kept = set()
        while True:
            draft, unproven = solved.draft, self.unproven(solved)
            doubtful = [
                (worth, each)
                for each, worth in zip(draft.surcharges, solved.surcharge_gains, strict=True)
                if worth < tuning.DOUBTFUL * price or each in unproven
                if not (each.key in kept or self._is_asked_for(each, draft))
            ]
            if not doubtful:
                return solved
            weakest = min(doubtful, key=lambda each: each[0])[1]
            kept.add(weakest.key)
            tried = self._fitted(draft.without(weakest), price)
            solved = min(solved, tried, key=lambda each: self.objective(each, price))

    def polished(self, draft: Draft, enough: float = tuning.TABLE_TOLERANCE) -> Solved:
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
        # Each cell's score of the claims at the teacher: the difference of the two at the fit.
        self._excess = np.zeros(len(grid))
        if grid.surcharges:
            taught = self._rows.cell_sums(grid, self._taught)[0]
            self._excess = self._fit.data.rows.cell_sums(grid, self._claimed)[0] - taught

    def _is_wide(self, surcharge: Surcharge) -> bool:
        """Whether each corner of a pair, or both sides of a triple, has the least exposure."""
        if not self.limits.min_exposure:
            return True
        codes, weight = self._rows.codes, self._rows.weight
        for j in surcharge.features if self.limits.are_named else ():  # a grid sets missing apart
            weight = weight * (codes[:, j] < self.limits.features[j].n_known)
        meets = [holds[codes[:, j]] for j, holds in surcharge.conditions.items()]
        corner = 2 * meets[0] + meets[1] if len(meets) == 2 else 3 * np.all(meets, axis=0)
        sums = np.bincount(corner, weight, 4)[:: 1 if len(meets) == 2 else 3]
        return bool(sums.min() >= self.limits.min_exposure)

    def deviance(self, solved: Solved) -> float:
        """The exact deviance of a table from the teacher."""
        return self._teacher.deviance(self.sums.grid, solved.values)


def _has_twin(surcharge: Surcharge, draft: Draft) -> bool:
    """Whether the draft has another surcharge on the same features."""
    return sum(each.features == surcharge.features for each in draft.surcharges) > 1
