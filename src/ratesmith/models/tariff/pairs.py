"""Pairs that the black box proposes and the claims bear out, as quadrants on coarse bands."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import Pair
from ratesmith.glm.design import Component
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import Profiler
from ratesmith.models.tariff import cuts
from ratesmith.models.tariff.candidates import Candidate
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.mains import Chain
from ratesmith.models.tariff.pilot import Pilot, Residuals
from ratesmith.terms import Axis, Groups, Table
from ratesmith.terms.binning import fine_axis, typical_values
from ratesmith.terms.tally import Tally, tally
from ratesmith.terms.thin import is_thin

_SIDE_BANDS = 48
# More levels than this keep the order of their main effect: one learned from the pair would
# mostly be noise.
_FEW_LEVELS = 12
_LEVELS_TO_AVERAGE = 100
_PAIRS_TO_TEST = 30
_LEAST_CHI2 = 10.0
# A cut must explain this share of what all the pairs hold.
_LEAST_SHARE = 0.003


@dataclass(frozen=True)
class Side:
    """A feature's fine parts in a pair. `order` lists the known ones; with None, the pair does."""

    axis: Axis
    order: Ints | None
    direction: int


@dataclass(frozen=True)
class Proposal:
    """A pair's sums over its known parts, in order, in units that make the dispersion one."""

    sides: tuple[Side, Side]
    orders: tuple[Ints, ...]
    information: Floats
    exposure: Floats
    tests: Floats


def choose_pairs(
    profiler: Profiler,
    choice: PairChoice,
    controls: Mapping[str, Control],
    chains: Mapping[str, Chain],
    pilot: Pilot,
    min_exposure: float,
) -> tuple[list[Candidate], pd.DataFrame]:
    """The pairs' tables, and the H table with each tested pair's chi-squared."""
    portfolio, is_named = profiler.portfolio, choice.named is not None
    free = [name for name, control in controls.items() if not control.locked]
    allowed = [pair for pair in choice.candidates(free) if set(pair) <= set(controls)]
    table = profiler.h_statistics(allowed).sort_values("strength", ascending=False, kind="stable")
    table = table.reset_index(drop=True).assign(chi2=np.nan, candidate=False)
    tested = table if is_named else table[table["strength"] > 0]
    tested = tested.head(len(table) if is_named else max(_PAIRS_TO_TEST, 3 * (choice.count or 0)))
    pairs: list[Pair] = list(zip(tested["feature_1"], tested["feature_2"], strict=True))
    sides = {name: _side(portfolio, controls[name], chains[name]) for name in controls}
    residuals = pilot.pairs({name: side.axis for name, side in sides.items()}, pairs)
    proposals = [
        _test(portfolio, (sides[first], sides[second]), sums, pilot.dispersion, min_exposure)
        for (first, second), sums in zip(pairs, residuals, strict=True)
    ]
    chi2 = np.array([proposal.tests.max(initial=0) for proposal in proposals])
    # About the most that noise reaches among this many quadrants.
    noise = 2 * np.log(1 + sum(proposal.tests.size for proposal in proposals))
    passing = np.flatnonzero(chi2 > (0 if is_named else max(noise, _LEAST_CHI2)))
    chosen = passing[np.argsort(-chi2[passing], kind="stable")][: choice.count]
    table.loc[tested.index, "chi2"] = chi2
    table.loc[tested.index[chosen], "candidate"] = True

    surfaces = [_surface(profiler, proposals[i]) for i in chosen]
    total = sum(
        np.sum(s**2 * proposals[i].information) for i, s in zip(chosen, surfaces, strict=True)
    )
    candidates = [
        _quadrants(
            portfolio, _cut(proposals[i], s, _LEAST_SHARE * total, min_exposure), min_exposure
        )
        for i, s in zip(chosen, surfaces, strict=True)
    ]
    if is_named:
        candidates = [_forced(portfolio, pilot, candidate) for candidate in candidates]
    return candidates, table


def _side(portfolio: Portfolio, control: Control, chain: Chain) -> Side:
    feature, axis = control.feature, control.axis
    if feature.is_numeric and not control.is_given:
        axis = fine_axis(feature, portfolio.distribution(feature.name), _SIDE_BANDS)
    if control.is_ordered:
        return Side(axis, np.arange(axis.n_known), control.direction)
    if axis.n_known <= _FEW_LEVELS:
        return Side(axis, None, 0)
    return Side(chain.axis, np.argsort(chain.links[: chain.axis.n_known], kind="stable"), 0)


def _test(
    portfolio: Portfolio,
    sides: tuple[Side, Side],
    sums: Residuals,
    dispersion: float,
    min_exposure: float,
) -> Proposal:
    information = sums.information / dispersion
    ratios = sums.score / (sums.information + 1e-300)
    score = cuts.without_main_effects(ratios, information) * information
    orders = _order(*sides, score, information), _order(*sides[::-1], score.T, information.T)
    cells = np.ix_(*orders)
    exposure: Floats = np.zeros(score.shape)
    if min_exposure > 0:
        exposure = tally(portfolio, Table.over(*(side.axis for side in sides))).exposure
    exposure = exposure.reshape(score.shape)[cells]
    is_enough = reduce(np.minimum, cuts.corners(exposure)) >= min_exposure
    tests = cuts.quadrant_tests(score[cells], information[cells], is_enough)
    return Proposal(sides, orders, information[cells], exposure, tests)


def _order(side: Side, other: Side, score: Floats, information: Floats) -> Ints:
    """The side's parts in order, and then missing, which the cuts may set apart or not."""
    order = side.order
    if order is None:
        # Along the leading pattern of the scores. Running sums over the other side favour trends,
        # but only where it has an order: that of its names must not count.
        if other.order is not None:
            score = score[:, _then_missing(other.order, other.axis)].cumsum(axis=1)
        root = np.sqrt(information.sum(axis=1) + 1)
        pattern = np.linalg.svd(score / root[:, None], full_matrices=False)[0][:, 0] / root
        pattern *= np.sign(pattern[np.abs(pattern).argmax()])  # an SVD's own sign is arbitrary
        order = np.argsort(pattern[: side.axis.n_known], kind="stable")
    return _then_missing(order, side.axis)


def _then_missing(order: Ints, axis: Axis) -> Ints:
    return np.append(order, np.arange(axis.n_known, len(axis)))


def _surface(profiler: Profiler, proposal: Proposal) -> Floats:
    """The black box's pure interaction on the proposal's cells."""
    grids, means = zip(
        *(_grid(profiler.portfolio, side.axis) for side in proposal.sides), strict=True
    )
    names = [side.axis.feature.name for side in proposal.sides]
    joint = (
        means[0]
        @ profiler.pair_effects.two_way(names, grids[0], grids[1], profiler.link)
        @ means[1].T
    )
    return cuts.without_main_effects(joint[np.ix_(*proposal.orders)], proposal.information)


def _grid(portfolio: Portfolio, axis: Axis) -> tuple[Column, Floats]:
    """Values at which to read the black box, and the matrix that averages them by part."""
    distribution = portfolio.distribution(axis.feature.name)
    values = typical_values(axis, distribution)
    if not isinstance(axis, Groups):
        return values, np.eye(len(axis))
    values = np.union1d(values, np.argsort(-distribution.weight)[:_LEVELS_TO_AVERAGE])
    weights = (axis.locate(values) == np.arange(len(axis))[:, None]) * distribution.weight[values]
    return values, weights / weights.sum(axis=1, keepdims=True)


def _cut(proposal: Proposal, surface: Floats, min_gain: float, min_exposure: float) -> list[Side]:
    """The claims give the first cut of each side, and the black box, being smoother, the rest."""
    crossing = np.unravel_index(proposal.tests.argmax(), proposal.tests.shape)
    starts = [[0, int(position) + 1] for position in crossing]
    found = cuts.grow_cuts(
        starts, surface, proposal.information, proposal.exposure, min_gain, min_exposure
    )
    coarse = []
    for side, order, own in zip(proposal.sides, proposal.orders, found, strict=True):
        keys = np.empty(len(order), dtype=int)
        keys[order] = np.searchsorted(own, np.arange(len(order)), side="right")
        axis = side.axis.merged(keys)
        ranks = keys[side.axis.locate(axis.examples())][: axis.n_known]
        coarse.append(Side(axis, np.argsort(ranks), side.direction))
    return coarse


def _quadrants(portfolio: Portfolio, sides: list[Side], min_exposure: float) -> Candidate:
    table = Table.over(*(side.axis for side in sides))
    sums = tally(portfolio, table)
    exposure = sums.exposure.reshape(table.shape)
    first, first_signs = _halves(sides[0], exposure.sum(axis=1), sides[1].direction != 0)
    second, second_signs = _halves(sides[1], exposure.sum(axis=0), sides[0].direction != 0)
    basis = sparse.csc_array(sparse.kron(first, second))
    # A quadrant is monotone in a feature when its coefficient has that half's sign.
    own, other = np.meshgrid(first_signs, second_signs, indexing="ij")
    totals = Tally(basis.T @ sums.exposure, basis.T @ sums.actual)
    kept = np.flatnonzero((own * other >= 0).ravel() & ~is_thin(portfolio, totals, min_exposure))
    signs = np.sign(own + other).ravel()[kept]
    return Candidate(table, Component(table, basis[:, kept], signs=signs), sums)


def _halves(side: Side, exposure: Floats, with_larger: bool) -> tuple[Floats, Floats]:
    """Indicators of the smaller half at each cut, and of missing, with the sign that each needs.

    Where the other side is monotone its sign is fixed, so the larger halves are offered too.
    """
    order = np.arange(side.axis.n_known) if side.order is None else side.order
    rank = np.full((len(side.axis), 1), np.nan)
    rank[order, 0] = np.arange(len(order))
    cut = np.arange(len(order) - 1)
    is_upper = cut >= Distribution(np.arange(len(order)), exposure[order]).quantile(0.5)
    if with_larger:
        cut, is_upper = np.tile(cut, 2), np.concatenate([is_upper, ~is_upper])
    halves = np.where(is_upper, rank > cut, rank <= cut)
    missing = np.isnan(rank)[:, : int(side.axis.feature.has_missing)]
    signs = np.append(np.where(is_upper, 1, -1) * side.direction, np.zeros(missing.shape[1]))
    return np.hstack([halves, missing]).astype(float), signs


def _forced(portfolio: Portfolio, pilot: Pilot, candidate: Candidate) -> Candidate:
    axes = {axis.feature.name: axis for axis in candidate.table.axes}
    first, second = axes
    sums = pilot.pairs(axes, [(first, second)])[0]
    ratios = cuts.without_main_effects(sums.score / (sums.information + 1e-300), sums.information)
    return candidate.forced(portfolio, Residuals(ratios * sums.information, sums.information))
