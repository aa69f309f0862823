"""Surcharges that a draft might take, and what each would gain."""

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.models.tariff.compression.banding import DIGIT_PRICE
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.relativities import Solved
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of, halves, propose

_MOST_CANDIDATES = 14
# A new edge or group gains something by itself, so in proposals it costs only this share of a row.
_NEW_ROW = 0.7
# A condition may be this many neighbouring bands in the middle of a feature.
_INNER_BANDS = 2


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
    exposure = next(iter(limits.scales.values())).exposure.sum()
    least = limits.min_exposure / exposure * sums.total_information
    proposals = propose(sums, splits, costs, pairs, triples, lambda s, i: s**2 / i, least)
    best = sorted(proposals, key=lambda each: -each.merit)
    if not limits.are_named:
        best = [each for each in best[:_MOST_CANDIDATES] if each.merit > price / 2]
    surcharges = []
    for surcharge, _, parent in best:
        if parent is not None:  # a third condition cannot be turned from the base later
            *_, (j, holds) = surcharge.conditions.items()
            base = limits.scales[j].base(limits.scales[j].split(draft.rows[j], holds))
            surcharge = Surcharge(parent.conditions | {j: holds ^ holds[base]})
        surcharges.append(surcharge)
    return surcharges


def gain(solved: Solved, larger: Draft, surcharge: Surcharge, sums: Sums, score: Floats) -> float:
    """What a surcharge and its new rows take off the deviance, with all else refitted.

    `score` is that at the draft's values without constraints.
    """
    grid, columns = sums.grid, [column_of(sums.grid, surcharge)]
    for j in surcharge.features:
        rows = larger.rows[j]
        owners = dict(zip(rows.tolist(), solved.draft.rows[j].tolist(), strict=True))
        # One piece of each row takes over its parameter.
        heirs = set({old: new for new, old in owners.items()}.values())
        columns += [grid.indicator(j, rows == row) for row in owners if row not in heirs]
    cells = np.flatnonzero(np.any(columns, axis=0))
    added = np.array(columns)[:, cells]
    crossed = added @ solved.crossed[:, cells].T
    own = added @ sums.information[np.ix_(cells, cells)] @ added.T
    left = own - crossed @ solved.covariance @ crossed.T
    if np.linalg.eigvalsh(left)[0] < 1e-7 * own[0, 0] + 1e-11 * sums.total_information:
        return -np.inf  # the table has it already, in one form or another
    return float(added @ score[cells] @ np.linalg.solve(left, added @ score[cells]))


def _splits(j: int, draft: Draft, sums: Sums, limits: Limits) -> tuple[Bools, Floats]:
    """A feature's conditions, and how many more rows each would need."""
    scale, rows, cells = limits.scales[j], draft.rows[j], sums.grid.slices[j]
    information, known = sums.information[0, cells] + 1e-300, slice(scale.n_known)
    effect, n_rows = draft.effects[j], rows[known].max() + 1
    fine = effect + sums.score[cells] / information
    splits = [halves(len(rows), scale.control.n_ordered, fine, information)]
    if not scale.control.is_ordered and rows.any():
        means = np.bincount(rows, effect) / np.bincount(rows)
        weights = np.bincount(rows, information).astype(float)
        splits.insert(0, halves(len(means), 0, means, weights)[:, rows])
    elif scale.control.is_ordered and not limits.are_named:
        base, is_known = rows[scale.base(rows)], np.arange(len(rows)) < scale.n_known
        ends = [(a, a + k) for a in range(1, n_rows) for k in range(_INNER_BANDS)]
        inner = [(a, b) for a, b in ends if b < n_rows - 1 and not a <= base <= b]
        splits += [((rows >= a) & (rows <= b) & is_known)[None] for a, b in inner]
    holds = np.vstack(splits)

    members = np.eye(n_rows)[rows[known]]
    inside = holds[:, known] @ members
    is_cut = (inside > 0) & (inside < members.sum(axis=0))
    costs = _NEW_ROW * is_cut.sum(axis=1) + (not rows.any())
    if scale.control.feature.is_numeric:
        costs += is_cut.any(axis=1) * DIGIT_PRICE * (np.diff(holds[:, known]) @ scale.digits)
    # Each piece of a row that is cut must be able to stand alone.
    is_sound = np.ones(len(holds), dtype=bool)
    for piece in (holds[:, known], ~holds[:, known]):
        exposure, support = (piece * x[known] @ members for x in (scale.exposure, scale.support))
        is_sound &= ~(is_cut & ((exposure < limits.min_exposure) | (support < 1))).any(axis=1)
    if scale.has_missing and not (
        scale.support[-1] >= 1 and scale.exposure[-1] >= limits.min_exposure
    ):
        is_sound &= holds[:, -1] == holds[:, np.argmax(rows == rows[-1])]
    return holds[is_sound], costs[is_sound]
