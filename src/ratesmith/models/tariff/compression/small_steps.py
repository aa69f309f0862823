"""Rows whose prices differ by less than `min_step` become one, and are not pushed apart."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Bools, Ints
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.moves import is_asked_for


def without_small_steps(draft: Draft, limits: Limits) -> Draft:
    """Without the surcharges and the steps that are below `min_step`, unless they are required."""
    least = max(limits.min_step, 1e-6 * limits.unit)
    for each, size in draft.surcharges.items():
        if abs(size) < least and not is_asked_for(each, draft, limits):
            draft = draft.without(each)
    bins = {j: _merged(draft, j, limits, least) for j in draft.bins}
    # The surcharges were written against the former base levels, and stay as they are.
    moved = (j for j in bins if draft.classes(j).any() and bins[j].max() < draft.bins[j].max())
    bases = draft.former_bases | {j: draft.base_cells(j, limits) for j in moved}
    return replace(draft, bins=bins, former_bases=bases)


def _merged(draft: Draft, j: int, limits: Limits, least: float) -> Ints:
    """Merge the closest neighbours, while they are too close and nothing holds them apart."""
    own, bins, effects = limits.features[j], draft.bins[j].copy(), draft.effects[j].copy()
    spec, weight = own.spec, own.exposure + 1e-300
    if spec.is_given or j in draft.curves:
        return bins
    is_locked, is_held = np.isin(bins, bins[list(spec.locked)]), _holds_monotone(draft, j, limits)
    while bins.max() > spec.is_required:
        cells = np.unique(bins[: own.n_known], return_index=True)[1]
        if not spec.is_ordered:
            cells = cells[~is_locked[cells]]
            cells = cells[np.argsort(effects[cells], kind="stable")]
        is_kept = is_locked[cells[1:]] | is_locked[cells[:-1]] | is_held[cells[1:]]
        steps = np.where(is_kept, np.inf, np.abs(np.diff(effects[cells])))
        if steps.min(initial=np.inf) >= least:
            break
        pair = bins[cells[steps.argmin() :][:2]]
        both = np.isin(bins, pair)
        bins[both], effects[both] = pair.min(), np.average(effects[both], weights=weight[both])
        bins = np.unique(bins, return_inverse=True)[1]
    if own.has_missing and np.ptp(effects) < least and not (spec.is_asked_for or is_held.any()):
        bins[:] = 0
    return bins


def _holds_monotone(draft: Draft, j: int, limits: Limits) -> Bools:
    """The cells at which a surcharge jumps against `monotone`, which a step must make up for."""
    spec, is_held = limits.features[j].spec, np.zeros(len(draft.bins[j]), dtype=bool)
    for each, size in draft.surcharges.items():
        if spec.direction and j in each.conditions:
            is_held[1:] |= spec.direction * size * np.diff(each.conditions[j].astype(int)) < 0
    return is_held
