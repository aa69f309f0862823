"""Which pairs and triples of features the claims show: forward selection of surcharges."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import chain, combinations
from math import comb, prod
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.glm.dispersion.units import ResidualNoise
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.interactions import p_value_of_interactions
from ratesmith.models.tariff.evidence.ridge import Ridge
from ratesmith.models.tariff.evidence.significance import chi2_tail, contrast_chi2, critical_value
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit, refitted, smoothed
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.surcharges import (
    AllowedSets,
    FeatureSet,
    Proposal,
    column_of,
    halves,
    propose,
    quadrants,
)


class PairTests(NamedTuple):
    """The sets that passed, in order; and of each set's best surcharge, chi-squared and p-value."""

    passed: list[FeatureSet]
    results: dict[FeatureSet, tuple[float, float]]
    #: The sets that could have passed, and the p-value of one test of all that did not.
    allowed: AllowedSets
    p_value_of_rest: float = 1.0
    rest_passes: bool = False

    @property
    def sets(self) -> AllowedSets:
        """Those that passed, with their subsets; or all, if the rest pass together."""
        if self.rest_passes:
            return self.allowed
        subsets = (combinations(own, k) for own in self.passed for k in range(2, len(own) + 1))
        return self.allowed._replace(passed=frozenset(chain(*subsets)))


def select_pairs(
    fit: SmoothFit,
    allowed: AllowedSets,
    rate: float,
    proposer: Callable[[SmoothFit, AllowedSets], list[Surcharge]],
) -> tuple[SmoothFit, PairTests]:
    """The fit with each surcharge that the claims show, given those before it; and the tests.

    Whenever the claims' own search finds no more, the black box's `proposer` has its turn.
    """
    if not allowed.are_named:  # groups that the claims have shaped would pass any test
        shaped = {j for j, spec in enumerate(fit.data.specs) if spec.places or j in fit.fixed}
        allowed = allowed._replace(pairs=frozenset(filter(shaped.isdisjoint, allowed.pairs)))
    selection = _ForwardSelection(fit, allowed, rate)
    for _ in range(tuning.PAIR_ROUNDS):
        count = len(fit.surcharges)
        if proposals := selection.promising(fit):
            fit = selection.with_the_best(fit, proposals)
        proposed = proposer(fit, allowed) if len(fit.surcharges) == count else []
        if proposals := selection.of_black_box(fit, proposed):
            fit = selection.with_the_best(fit, proposals)
        if len(fit.surcharges) == count:
            break
        fit = refitted(_without_idle_cells(fit))
    fit = _without_idle_cells(fit)
    p_value = p_value_of_interactions(fit, allowed)
    passes = p_value <= tuning.SHARE_FOR_UNRATED * rate
    tests = selection.tests._replace(p_value_of_rest=p_value, rest_passes=passes)
    return smoothed(fit) if fit.surcharges else fit, tests


class _ForwardSelection:
    """The conditions to try, and the record of the tests, which sets the next one's level."""

    def __init__(self, fit: SmoothFit, allowed: AllowedSets, rate: float) -> None:
        self.allowed, self.rate, self.tests = allowed, rate, PairTests([], {}, allowed)
        self.splits = {j: _splits(fit, j) for j in fit.grid.used}
        #: For Bonferroni's bound, the number of tests that each feature's splits count as.
        self.n_tests = {j: len(splits) for j, splits in self.splits.items()}
        for j, count in self.n_tests.items():
            if (spec := fit.data.specs[j]).is_ordered:
                most = tuning.INDEPENDENT_CUTS * (1 + spec.feature.has_missing)
                self.n_tests[j] = min(count, most)
        self.rated = {*fit.smoothers, *fit.fixed}
        self.n_rated_pairs = sum(set(pair) <= self.rated for pair in allowed.pairs)
        self.n_triple_tests = 0

    def promising(self, fit: SmoothFit) -> list[Proposal]:
        """Screening by two-by-two tables. Only a pair that has passed offers several surcharges."""
        used, allowed, noise = set(fit.grid.used), set(self.allowed.pairs), fit.noise
        pairs = [pair for pair in sorted(allowed) if set(pair) <= used and self._has_room(pair)]
        parents = [each for each in fit.surcharges if len(each.features) == 2]
        triples = [
            (quadrant, j)
            for parent in ([] if self.allowed.are_named else parents)
            for j in sorted(used - set(parent.features))
            if self._has_room(features := tuple(sorted([j, *parent.features])))
            and set(combinations(features, 2)) <= allowed
            for quadrant in quadrants(parent)
        ]
        self.n_triple_tests = sum(self.n_tests[j] for _, j in triples)
        merit, passed = partial(_chi2, noise), self.tests.passed
        proposals = propose(fit.sums, self.splits, pairs, triples, merit, passed)
        near, seen = [], set()
        for proposal in sorted(proposals, key=lambda each: -each.merit):
            features = proposal.surcharge.features
            if features not in seen:
                self._record(noise, proposal, proposal.merit)
            elif len(features) == 3:
                continue
            seen.add(features)
            if self._passes(noise, proposal, tuning.SCREENING_MARGIN * proposal.merit):
                near.append(proposal)
        new = [each for each in near if each.surcharge.key not in fit.grid.positions]
        return new if self.allowed.are_named else new[: tuning.TESTED_A_ROUND]

    def of_black_box(self, fit: SmoothFit, surcharges: list[Surcharge]) -> list[Proposal]:
        """Its surcharges on new sets of features, each with the count of all that are like it.

        The black box may have chosen them for their fit to these very claims, so Bonferroni's bound
        counts every surcharge with as many conditions, each as long as its own.
        """
        specs, n_joining = fit.data.specs, len(set(chain(*self.allowed.pairs)))

        def n_alike(j: int, holds: Bools) -> float:
            if not specs[j].is_ordered:
                return float(len(holds) * comb(len(holds), int(holds.sum())))
            n_edges = int(np.count_nonzero(np.diff(holds[: specs[j].n_ordered])))
            n_sides = 2 * (1 + specs[j].feature.has_missing)
            return n_sides * min(len(holds) - 1, tuning.INDEPENDENT_CUTS) ** n_edges

        def n_rivals(each: Surcharge) -> float:
            return comb(n_joining, len(each.features)) * prod(
                n_alike(*c) for c in each.conditions.items()
            )

        new = [each for each in surcharges if each.features not in self.tests.passed]
        return [
            Proposal(each, 0.0, None, n_rivals(each))
            for each in new
            if self._has_room(each.features)
        ]

    def with_the_best(self, fit: SmoothFit, proposals: list[Proposal]) -> SmoothFit:
        """Add the proposal with the best exact score test, for as long as one passes."""
        grid = fit.model_grid([each.surcharge for each in proposals])
        fit = replace(fit, sums=fit.data.claims.sums(grid, grid.moved(fit.sums.values, fit.grid)))
        ridge, left, dispersion_of = fit.ridge(), list(proposals), cache(partial(_dispersion, fit))
        while True:
            passing = []
            for proposal in left:
                score, information = _given_the_fit(fit, ridge, proposal)
                chi2 = float(_chi2(fit.noise, score, information))
                # Its own dispersion, which costs a pass over the policies, can only lower that.
                if self._passes(fit.noise, proposal, chi2):
                    chi2 = float(_chi2(fit.noise, score, information, dispersion_of(proposal)))
                self._record(fit.noise, proposal, chi2)
                has_room = self._has_room(proposal.surcharge.features)
                if has_room and self._passes(fit.noise, proposal, chi2):
                    passing.append((chi2, information, proposal))
            if not passing:
                return fit
            chi2, information, proposal = max(
                passing, key=lambda each: self._rank(each[0], each[2])
            )
            surcharge = proposal.surcharge
            penalty = _penalty(fit, chi2, information, dispersion_of(proposal))
            left.remove(proposal)
            fit = replace(fit, surcharges=fit.surcharges | {surcharge: penalty})
            ridge = ridge.with_blocks({surcharge.key: fit.surcharge_block(surcharge)})
            if surcharge.features not in self.tests.passed:
                self.tests.passed.append(surcharge.features)

    def _rank(self, chi2: float, proposal: Proposal) -> float:
        """The chi-squared. In a tie, a rated feature goes before its twin that is not."""
        return chi2 * (1 + 1e-6 * len(self.rated.intersection(proposal.surcharge.features)))

    def _has_room(self, features: FeatureSet) -> bool:
        return len(self.tests.passed) < self.allowed.limit or features in self.tests.passed

    def _p_value(self, noise: ResidualNoise, proposal: Proposal, chi2: float) -> float:
        """Bonferroni's bound, over the pair's surcharges or over all those on three conditions."""
        first, second, *third = proposal.surcharge.features
        count = proposal.n_rivals
        if count is None:
            count = self.n_triple_tests if third else self.n_tests[first] * self.n_tests[second]
        return min(float(chi2_tail(chi2, noise.freedom)) * count, 1.0)

    def _record(self, noise: ResidualNoise, proposal: Proposal, chi2: float) -> None:
        """A failed proposal of the black box's leaves the set's own test on record."""
        features, results = proposal.surcharge.features, self.tests.results
        is_first = proposal.n_rivals is None or features not in results
        if features not in self.tests.passed and (is_first or self._passes(noise, proposal, chi2)):
            results[features] = chi2, self._p_value(noise, proposal, chi2)

    def _passes(self, noise: ResidualNoise, proposal: Proposal, chi2: float) -> bool:
        features, passed, rate = proposal.surcharge.features, self.tests.passed, self.rate
        if proposal.n_rivals is not None:
            level = tuning.SHARE_FOR_UNRATED * rate
        elif features in passed:
            level = tuning.LEVEL_TO_REFINE
        elif self.allowed.are_named:
            level = 1.0
        elif len(features) == 3:
            level = rate
        elif set(features) <= self.rated:
            level = critical_value(len(passed) + 1, self.n_rated_pairs, rate)
        else:
            level = tuning.SHARE_FOR_UNRATED * rate / (len(self.allowed.pairs) - self.n_rated_pairs)
        return self._p_value(noise, proposal, chi2) <= level


def _without_idle_cells(fit: SmoothFit) -> SmoothFit:
    return replace(fit, sums=fit.sums.within(fit.model_grid()))


def _splits(fit: SmoothFit, j: int) -> Bools:
    """Splits x cells: the feature's halves, and each value that stands out from both neighbours."""
    information, count = fit.sums.information_of(j), fit.data.specs[j].n_ordered
    effect = fit.sums.values[fit.grid.slices[j]]
    rises = np.diff(effect[:count])
    height = np.minimum(abs(rises[:-1]), abs(rises[1:])) * (rises[:-1] * rises[1:] < 0)
    gains = height**2 * information[1:][: len(height)]
    spikes = 1 + np.flatnonzero(gains > tuning.SPIKE_CHI2 * fit.noise.dispersion)
    alone = np.arange(len(effect)) == spikes[:, None]
    return np.vstack([halves(len(effect), count, effect, information), alone])


def _chi2(
    noise: ResidualNoise, score: Floats, information: Floats, dispersion: float | None = None
) -> Floats:
    """The kurtosis is at most a Poisson count's, since large claims show in `dispersion`."""
    dispersion = dispersion or noise.dispersion
    kurtosis = min(noise.kurtosis / noise.dispersion**3, 1) * dispersion**3
    return contrast_chi2(score, information, dispersion, kurtosis)


def _dispersion(fit: SmoothFit, proposal: Proposal) -> float:
    """The mean of the four corners' dispersions, weighted by 1 / information; or the pooled one.

    The larger of the two is taken.
    """
    noise, conditions = fit.noise, proposal.surcharge.conditions
    codes, groups = fit.data.rows.codes, fit.data.groups
    *first, last = (holds[codes[:, j]] for j, holds in conditions.items())
    corner = 2 * np.logical_and.reduce(first) + last
    information = np.bincount(corner[noise.examples], noise.information, 4)
    weights = 1 / (information + 1e-9 * information.sum())
    own = np.nan_to_num(noise.by_cell(corner, 4, groups), nan=noise.dispersion)
    pooled = noise.dispersion * noise.design_effect(groups, corner)
    return max(float(np.average(own, weights=weights)), pooled)


def _given_the_fit(fit: SmoothFit, ridge: Ridge, proposal: Proposal) -> tuple[Floats, Floats]:
    """A surcharge's efficient score and information, given the fit, its conditions and parent."""
    grid, surcharge, parent = fit.grid, proposal.surcharge, proposal.parent
    own = [column_of(grid, each) for each in (surcharge, parent) if each is not None]
    columns = np.column_stack([*own, *(grid.indicator(*c) for c in surcharge.conditions.items())])
    cells = np.flatnonzero(columns.any(axis=1))
    score, covariance = ridge.residual_scores(cells)
    score, covariance = score @ columns[cells], columns[cells].T @ covariance @ columns[cells]
    least = 1e-9 * fit.sums.total_information
    slopes = np.linalg.solve(covariance[1:, 1:] + least * np.eye(len(score) - 1), covariance[0, 1:])
    information = covariance[0, 0] - slopes @ covariance[0, 1:]
    return score[0] - slopes @ score[1:], np.maximum(information, 100 * least)


def _penalty(fit: SmoothFit, chi2: float, information: Floats, dispersion: float) -> float:
    """The ridge penalty that shrinks a surcharge by 1 - 3 / chi², or that of its prior if more."""
    sums = fit.sums
    mean = sums.information[0] @ sums.values / sums.total_information
    spread = sums.values @ sums.information @ sums.values / sums.total_information - mean**2
    own = max(chi2, 1.0) * fit.noise.dispersion / sums.total_information
    variance = tuning.SURCHARGE_SPREAD * max(spread, 0.0) + tuning.SURCHARGE_OWN_SPREAD * own
    shrinking = float(information) * tuning.SHRINKAGE / max(chi2 - tuning.SHRINKAGE, 1.0)
    return max(shrinking, dispersion / variance)
