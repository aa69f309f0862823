"""Surcharges that a draft might take, and what each would gain."""

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.relativities import Solved
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of, halves, propose


def candidates(draft: Draft, sums: Sums, limits: Limits, price: float) -> list[Surcharge]:
    """The most promising surcharge for each pair, and for each third condition."""
    found = {j: _splits(j, draft, sums, limits) for j in {j for own in limits.sets for j in own}}
    splits = {j: each[0] for j, each in found.items()}
    costs = {j: price * each[1] for j, each in found.items()}
    pairs = [own for own in limits.sets if len(own) == 2]
    triples = [
        (parent, j)
        for parent in draft.surcharges
        for j in sorted(found)
        if len(parent.features) == 2 and tuple(sorted([j, *parent.features])) in limits.sets
    ]
    exposure = next(iter(limits.features.values())).exposure.sum()
    least = limits.min_exposure / exposure * sums.total_information
    proposals = propose(sums, splits, costs, pairs, triples, lambda s, i: s**2 / i, least)
    best = sorted(proposals, key=lambda each: -each.merit)
    if not limits.are_named:
        best = [p for p in best[: tuning.MOST_CANDIDATES] if p.merit > tuning.LEAST_MERIT * price]
    surcharges = []
    for surcharge, _, parent in best:
        if parent is not None:  # a third condition must fail at the base: see `off_the_base`
            *_, (j, holds) = surcharge.conditions.items()
            base = limits.features[j].base(limits.features[j].split(draft.bins[j], holds))
            surcharge = Surcharge(parent.conditions | {j: holds ^ holds[base]})
        surcharges.append(surcharge)
    return surcharges


def gain(solved: Solved, larger: Draft, surcharge: Surcharge, sums: Sums, score: Floats) -> float:
    """What a surcharge and its new bins take off the deviance, with all else refitted.

    That is the score statistic s' V⁻¹ s of the new columns, where V is their information given the
    draft's parameters. `score` is that at the draft's values without constraints.
    """
    grid, columns = sums.grid, [column_of(sums.grid, surcharge)]
    for j in surcharge.features:
        bins = larger.bins[j]
        owners = dict(zip(bins.tolist(), solved.draft.bins[j].tolist(), strict=True))
        # Of the pieces of each old bin, one keeps its parameter and the others are new columns.
        heirs = set({old: new for new, old in owners.items()}.values())
        columns += [grid.indicator(j, bins == piece) for piece in owners if piece not in heirs]
    cells = np.flatnonzero(np.any(columns, axis=0))
    added = np.array(columns)[:, cells]
    crossed = added @ solved.crossed[:, cells].T
    own = added @ sums.information[np.ix_(cells, cells)] @ added.T
    left = own - crossed @ solved.covariance @ crossed.T
    if np.linalg.eigvalsh(left)[0] < 1e-7 * own[0, 0] + 1e-11 * sums.total_information:
        return -np.inf  # the table's columns span it already
    return float(added @ score[cells] @ np.linalg.solve(left, added @ score[cells]))


def _splits(j: int, draft: Draft, sums: Sums, limits: Limits) -> tuple[Bools, Floats]:
    """A feature's conditions as splits x cells, and the cost of each in new table rows."""
    own, bins, cells = limits.features[j], draft.bins[j], sums.grid.slices[j]
    information, known = sums.information[0, cells] + 1e-300, slice(own.n_known)
    effect, n_bins = draft.effects[j], bins[known].max() + 1
    fine = effect + sums.score[cells] / information
    splits = [halves(len(bins), own.spec.n_ordered, fine, information)]
    if not own.spec.is_ordered and bins.any():
        means = np.bincount(bins, effect) / np.bincount(bins)
        weights = np.bincount(bins, information).astype(float)
        splits.insert(0, halves(len(means), 0, means, weights)[:, bins])
    elif own.spec.is_ordered and not limits.are_named:
        base, is_known = bins[own.base(bins)], np.arange(len(bins)) < own.n_known
        ends = [(a, a + k) for a in range(1, n_bins) for k in range(tuning.INNER_BANDS)]
        inner = [(a, b) for a, b in ends if b < n_bins - 1 and not a <= base <= b]
        splits += [((bins >= a) & (bins <= b) & is_known)[None] for a, b in inner]
    holds = np.vstack(splits)

    members = np.eye(n_bins)[bins[known]]
    inside = holds[:, known] @ members
    is_cut = (inside > 0) & (inside < members.sum(axis=0))
    costs = tuning.NEW_ROW_PRICE * is_cut.sum(axis=1) + (not bins.any())
    if own.spec.feature.is_numeric:
        costs += is_cut.any(axis=1) * tuning.DIGIT_PRICE * (np.diff(holds[:, known]) @ own.digits)
    # Both pieces of a bin that is cut need the least exposure, and support.
    is_sound = np.ones(len(holds), dtype=bool)
    for piece in (holds[:, known], ~holds[:, known]):
        exposure, support = (piece * x[known] @ members for x in (own.exposure, own.support))
        is_sound &= ~(is_cut & ((exposure < limits.min_exposure) | (support < 1))).any(axis=1)
    if own.has_missing and not (own.support[-1] >= 1 and own.exposure[-1] >= limits.min_exposure):
        is_sound &= holds[:, -1] == holds[:, np.argmax(bins == bins[-1])]
    return holds[is_sound], costs[is_sound]
