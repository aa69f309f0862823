"""Which of the screening's candidates a draft may take."""

import numpy as np

from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits, is_range, off_the_base
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.grid import GridRows, Surcharge


def eligible(
    found: list[Surcharge], draft: Draft, limits: Limits, lesson: Lesson
) -> list[Surcharge]:
    """Those that keep the limits, each as it would be printed."""
    kept, policies = list[Surcharge](), lesson.policies
    bases = {j: draft.base_cells(j, limits) for j in draft.bins}
    for surcharge in {each.key: each for each in found}.values():
        if not limits.allowed.holds(surcharge.features):
            continue
        if not all(is_range(limits.features[j], c) for j, c in surcharge.conditions.items()):
            continue
        if limits.are_named and not _is_one_sided(surcharge, limits):
            continue
        if (new_rows := draft.new_table_rows(surcharge, limits)) == np.inf:
            continue
        larger, moved = draft, {}
        if new_rows:  # a bin that is cut may no longer be the base
            larger = draft.with_surcharge(surcharge, limits)
            moved = {j: larger.base_cells(j, limits) for j in surcharge.features}
        turned = off_the_base(surcharge, larger, bases | moved, limits)
        if turned is not None and _is_wide(turned, limits, policies):
            kept.append(turned)
    if len(policies) < tuning.POLICIES_TO_FOLLOW and kept:
        # Made-up policies must not give a surcharge that no real one gets.
        grid = lesson.grid.with_surcharges(kept)
        exposure = policies.cell_sums(grid, policies.weight)[0]
        kept = [each for each in kept if exposure[grid.positions[each.key]] > 0]
    return kept


def _is_one_sided(surcharge: Surcharge, limits: Limits) -> bool:
    """Whether it parts each ordered feature at one edge at most, so that its grid is two by two."""
    return all(
        np.count_nonzero(np.diff(holds[: limits.features[j].spec.n_ordered])) < 2
        for j, holds in surcharge.conditions.items()
    )


def _is_wide(surcharge: Surcharge, limits: Limits, policies: GridRows) -> bool:
    """Whether each corner of a pair, or each side of a longer one, has the least exposure."""
    if not limits.min_exposure:
        return True
    codes, weight = policies.codes, policies.weight
    for j in surcharge.features if limits.are_named else ():  # a grid sets missing apart
        weight = weight * (codes[:, j] < limits.features[j].n_known)
    meets = [holds[codes[:, j]] for j, holds in surcharge.conditions.items()]
    corner = 2 * meets[0] + meets[1] if len(meets) == 2 else 3 * np.all(meets, axis=0)
    sums = np.bincount(corner, weight, 4)[:: 1 if len(meets) == 2 else 3]
    return bool(sums.min() >= limits.min_exposure)
