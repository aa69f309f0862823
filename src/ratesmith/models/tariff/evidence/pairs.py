"""Which pairs, and sets of three features, the claims show: a forward search over surcharges."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.ridge import Ridge
from ratesmith.models.tariff.evidence.significance import (
    FALSE_DISCOVERY_RATE,
    chi2_tail,
    contrast_chi2,
    critical_value,
)
from ratesmith.models.tariff.surcharges import Proposal, column_of, halves, propose, quadrants

_ROUNDS, _TRIED_A_ROUND = 12, 16
# Neighbouring cuts test nearly the same thing. All of a feature's count as this many tests, which
# keeps within the nominal level on simulated noise.
_INDEPENDENT_CUTS = 20
# A further surcharge on features that have passed only refines the estimate, and needs less proof.
_LEVEL_TO_REFINE = 0.3
# Features without an effect of their own seldom interact, and their pairs share less of the level.
_SHARE_FOR_UNRATED = 0.2
# A surcharge is shrunk by this over its chi-squared: 1 would be James and Stein's, and the rest
# allows for its being the best of many.
_SHRINKAGE = 3.0
# A value that stands out from both neighbours by this chi-squared can be a condition on its own.
_SPIKE = 9.0


@dataclass
class Interactions:
    """The search's settings, and what it finds. A set of features is a tuple of positions."""

    pairs: Sequence[tuple[int, ...]]
    #: Whether the user named the pairs, which then enter untested and get no third feature.
    are_named: bool
    limit: int
    passed: list[tuple[int, ...]] = field(default_factory=list)
    #: The chi-squared of each set's best surcharge, and its p-value as the best of that set's.
    tests: dict[tuple[int, ...], tuple[float, float]] = field(default_factory=dict)

    def has_room_for(self, features: tuple[int, ...]) -> bool:
        return len(self.passed) < self.limit or features in self.passed


def select_pairs(fit: OwnFit, found: Interactions) -> None:
    """Add surcharges to the fit while the claims show one, given all that it already has."""
    if not found.are_named:  # groups that the claims have shaped would pass any test
        shaped = {*fit.fixed, *fit.located}
        found.pairs = [pair for pair in found.pairs if shaped.isdisjoint(pair)]
    search = _Search(fit, found)
    for _ in range(_ROUNDS if found.pairs else 0):
        if not search.add(search.promising()):
            break
        fit.sums = fit.sums.within(fit.model_grid())
        fit.refit()
    fit.sums = fit.sums.within(fit.model_grid())
    if fit.surcharges:
        fit.smooth()


class _Search:
    def __init__(self, fit: OwnFit, found: Interactions) -> None:
        self.fit, self.found = fit, found
        self.splits = {j: _splits(fit, j) for j in fit.grid.used}
        self.n_tests = {j: len(splits) for j, splits in self.splits.items()}
        for j, count in self.n_tests.items():
            if (control := fit.controls[j]).is_ordered:
                self.n_tests[j] = min(count, _INDEPENDENT_CUTS * (1 + control.feature.has_missing))
        self.rated = {*fit.smoothers, *fit.fixed}
        self.n_rated_pairs = sum(set(pair) <= self.rated for pair in found.pairs)
        self.n_triple_tests = 0

    def promising(self) -> list[Proposal]:
        """The surcharges that may pass, by their two-by-two tables: one a set until it has."""
        fit, found = self.fit, self.found
        used, allowed = set(fit.grid.used), set(found.pairs)
        pairs = [pair for pair in found.pairs if set(pair) <= used and found.has_room_for(pair)]
        parents = [each for each in fit.surcharges if len(each.features) == 2]
        triples = [
            (quadrant, j)
            for parent in ([] if found.are_named else parents)
            for j in sorted(used - set(parent.features))
            if found.has_room_for(features := tuple(sorted([j, *parent.features])))
            and set(combinations(features, 2)) <= allowed
            for quadrant in quadrants(parent)
        ]
        self.n_triple_tests = sum(self.n_tests[j] for _, j in triples)
        costs = {j: np.zeros(len(splits)) for j, splits in self.splits.items()}
        proposals = propose(fit.sums, self.splits, costs, pairs, triples, self._chi2)
        near, seen = [], set()
        for proposal in sorted(proposals, key=lambda each: -each.merit):
            features = proposal.surcharge.features
            if features not in seen:
                self._record(features, proposal.merit)
            elif len(features) == 3 or features not in found.passed:
                continue
            seen.add(features)
            # The exact test, given the whole fit, can come out somewhat higher.
            if self._passes(features, 1.3 * proposal.merit):
                near.append(proposal)
        new = [each for each in near if each.surcharge.key not in fit.grid.positions]
        return new[: len(new) if found.are_named else _TRIED_A_ROUND]

    def add(self, proposals: list[Proposal]) -> bool:
        """Add the best while one passes its test, each given those before. Whether any did."""
        if not proposals:
            return False
        fit, found, before = self.fit, self.found, len(self.fit.surcharges)
        grid = fit.model_grid([each.surcharge for each in proposals])
        fit.sums = fit.claims.sums(grid, grid.moved(fit.sums.values, fit.grid))
        ridge, left = fit.ridge(), {each: self._dispersion(each) for each in proposals}
        while True:
            passing = []
            for proposal, dispersion in left.items():
                score, information = _given_the_fit(fit, ridge, proposal)
                chi2 = float(self._chi2(score, information, dispersion))
                self._record(features := proposal.surcharge.features, chi2)
                if self._passes(features, chi2) and found.has_room_for(features):
                    passing.append((chi2, information, proposal))
            if not passing:
                return len(fit.surcharges) > before
            chi2, information, proposal = max(passing, key=lambda each: each[0])
            surcharge = proposal.surcharge
            fit.surcharges[surcharge] = _ridge(fit, chi2, information, left.pop(proposal))
            ridge.put(surcharge.key, fit.surcharge_block(surcharge))
            if surcharge.features not in found.passed:
                found.passed.append(surcharge.features)

    def _chi2(self, score: Floats, information: Floats, dispersion: float | None = None) -> Floats:
        # At most a count's kurtosis: large claims show in the dispersion of the surcharge's rows.
        noise = self.fit.noise
        dispersion = dispersion or noise.dispersion
        kurtosis = min(noise.kurtosis / noise.dispersion**3, 1) * dispersion**3
        return contrast_chi2(score, information, dispersion, kurtosis)

    def _p_value(self, features: tuple[int, ...], chi2: float) -> float:
        """Bonferroni's, over the pair's surcharges or over all those on three conditions."""
        first, second, *third = features
        count = self.n_triple_tests if third else self.n_tests[first] * self.n_tests[second]
        return min(float(chi2_tail(chi2, self.fit.noise.freedom)) * count, 1.0)

    def _record(self, features: tuple[int, ...], chi2: float) -> None:
        if features not in self.found.passed:
            self.found.tests[features] = chi2, self._p_value(features, chi2)

    def _passes(self, features: tuple[int, ...], chi2: float) -> bool:
        found = self.found
        if features in found.passed:
            level = _LEVEL_TO_REFINE
        elif found.are_named:
            level = 1.0
        elif len(features) == 3:
            level = FALSE_DISCOVERY_RATE
        elif set(features) <= self.rated:
            level = critical_value(len(found.passed) + 1, self.n_rated_pairs)
        else:
            n_others = len(found.pairs) - self.n_rated_pairs
            level = _SHARE_FOR_UNRATED * FALSE_DISCOVERY_RATE / n_others
        return self._p_value(features, chi2) <= level

    def _dispersion(self, proposal: Proposal) -> float:
        """That of the table's four corners, weighted as in its contrast, or else the pooled."""
        fit, noise, conditions = self.fit, self.fit.noise, proposal.surcharge.conditions
        *first, last = conditions
        meets = [conditions[j][fit.rows.codes[:, j]] for j in first]
        corner = 2 * np.logical_and.reduce(meets) + conditions[last][fit.rows.codes[:, last]]
        information = np.bincount(corner[noise.examples], noise.information, 4)
        weights = 1 / (information + 1e-9 * information.sum())
        own = np.nan_to_num(noise.by_cell(corner, 4, fit.groups), nan=noise.dispersion)
        pooled = noise.dispersion * noise.design_effect(fit.groups, corner)
        return max(float(np.average(own, weights=weights)), pooled)


def _splits(fit: OwnFit, j: int) -> Bools:
    information, count = fit.information(j), fit.controls[j].n_ordered
    effect = fit.sums.values[fit.grid.slices[j]]
    rises = np.diff(effect[:count])
    bump = np.minimum(abs(rises[:-1]), abs(rises[1:])) * (rises[:-1] * rises[1:] < 0)
    spikes = 1 + np.flatnonzero(
        bump**2 * information[1:][: len(bump)] > _SPIKE * fit.noise.dispersion
    )
    alone = np.arange(len(effect)) == spikes[:, None]
    return np.vstack([halves(len(effect), count, effect, information), alone])


def _given_the_fit(fit: OwnFit, ridge: Ridge, proposal: Proposal) -> tuple[Floats, Floats]:
    """A surcharge's score and information, given the fit, its conditions and any parent."""
    grid, surcharge, parent = fit.grid, proposal.surcharge, proposal.parent
    own = [column_of(grid, each) for each in (surcharge, parent) if each is not None]
    columns = np.column_stack([*own, *(grid.indicator(*c) for c in surcharge.conditions.items())])
    cells = np.flatnonzero(columns.any(axis=1))
    score, covariance = ridge.given_others(cells)
    score, covariance = score @ columns[cells], columns[cells].T @ covariance @ columns[cells]
    least = 1e-9 * fit.sums.total_information
    slopes = np.linalg.solve(covariance[1:, 1:] + least * np.eye(len(score) - 1), covariance[0, 1:])
    information = covariance[0, 0] - slopes @ covariance[0, 1:]
    return score[0] - slopes @ score[1:], np.maximum(information, 100 * least)


def _ridge(fit: OwnFit, chi2: float, information: Floats, dispersion: float) -> float:
    """The shrinkage, or more where a thin corner would get an effect far beyond all the others."""
    sums = fit.sums
    mean = sums.information[0] @ sums.values / sums.total_information
    spread = sums.values @ sums.information @ sums.values / sums.total_information - mean**2
    own = max(chi2, 1.0) * fit.noise.dispersion / sums.total_information
    shrinking = float(information) * _SHRINKAGE / max(chi2 - _SHRINKAGE, 1.0)
    return max(shrinking, dispersion / (max(spread, 0.0) / 2 + 10 * own))
