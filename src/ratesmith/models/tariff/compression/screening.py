"""Surcharges that a draft might take, screened by histograms of its residuals.

A candidate is a *parent* and one more condition. The parents are single conditions, the draft's
surcharges, each of those less one condition, and the hints. One pass over the policies sums each
parent's scores S and informations I in every fine cell. Running sums then give the best condition
on each feature, by three estimates of the gain:

- alone, S² / I over the candidate's policies, which is the gain if nothing else is refitted;
- the interaction in the two-by-two table of parent and condition, which is the gain if both are in
  the table already: (S11/I11 - S10/I10 - S01/I01 + S00/I00)² / sum(1 / I);
- in place of the surcharge that the parent came from: alone, with that one's effect put back.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits, is_range
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.compression.readability import condition_price, reading_cost
from ratesmith.models.tariff.grid import Grid, Surcharge


class _Scan(NamedTuple):
    """Parents with their histograms, and what each must gain in deviance and in table rows."""

    parents: list[Surcharge]
    histograms: Floats
    hurdles: Floats
    is_interaction: bool


def candidates(
    lesson: Lesson, draft: Draft, limits: Limits, price: float, is_first: bool
) -> list[Surcharge]:
    """The most promising surcharges by each estimate. Some may not be allowed.

    The first search also builds on pairs of conditions, since three features that interact may show
    nothing in any two.
    """
    grid, rules = lesson.grid.with_surcharges(draft.surcharges), list(draft.surcharges)
    values = draft.values(grid)
    hinted = _best_hints(lesson, grid.with_surcharges([*rules, *lesson.hints]), draft)
    origins = [(rule, each) for rule in rules for each in [rule, *map(rule.without, rule.features)]]
    shortened = [each.without(j) for each in hinted for j in each.features]
    single = {j: list(_conditions(j, draft, limits)) for j in limits.joining}
    if len(single) > tuning.FEW_FEATURES:
        single = {j: own[:1] for j, own in single.items()}
    halves = [(j, own[0]) for j, own in single.items() if is_first][: tuning.FEW_FEATURES]
    parents = [Surcharge({j: holds}) for j, own in single.items() for holds in own]
    parents += [Surcharge(dict(pair)) for pair in combinations(halves, 2)]
    parents += [*hinted, *shortened]
    if (passed := limits.allowed.passed) is not None:  # no other parent leads to such a set
        parents = [each for each in parents if len(each.features) == 1 or each.features in passed]
    listed = lesson.grid.with_surcharges([Surcharge({}), *parents, *(each for _, each in origins)])
    histograms = lesson.target.histograms(grid, values, listed)

    def of(some: list[Surcharge]) -> Floats:
        return histograms[[listed.positions[each.key] - grid.n_fine for each in some]]

    # A rule's effect b adds b * I to the scores of its policies, and had gained b² * I.
    sizes = np.array([draft.surcharges[rule] for rule, _ in origins])
    replaced, without = of([rule for rule, _ in origins]), of([each for _, each in origins])
    without[:, :, 0] += sizes[:, None] * replaced[:, :, 1]
    total = histograms[0, 0, 1]
    costs = [
        reading_cost(rule, share, limits)
        for (rule, _), share in zip(origins, replaced[:, 0, 1] / total, strict=True)
    ]
    hurdles = sizes**2 * replaced[:, 0, 1] - price * np.array(costs)
    parents, free = list(listed.surcharges[1:]), np.zeros(len(histograms) - 1)
    scans = [
        _Scan(parents, histograms[1:], free, True),
        _Scan(parents, histograms[1:], free, False),
        _Scan([each for _, each in origins], without, hurdles, False),
    ]
    found = [
        each
        for scan in scans
        if scan.parents
        for each in _best(scan, histograms[0], lesson, draft, limits, price)
    ]
    # Where little is left to gain, there is room for other ways to write the same prices.
    spare = islice(_rewritten(rules, limits), max(2 * tuning.CANDIDATES - len(found), 0))
    return [*found, *hinted, *_merged(rules, limits), *spare]


def _rewritten(rules: list[Surcharge], limits: Limits) -> Iterator[Surcharge]:
    """Each surcharge with one condition dropped or negated, the latest first."""
    for rule in reversed(rules):
        for j, holds in rule.conditions.items():
            yield rule.without(j)
            if is_range(limits.features[j], ~holds):
                yield rule.without(j).narrowed(j, ~holds)


def _merged(rules: list[Surcharge], limits: Limits) -> Iterator[Surcharge]:
    """For two surcharges that differ in one condition, the policies that get just one of them."""
    alike = defaultdict(list)
    for rule in rules:
        for j in rule.features:
            alike[j, rule.without(j).key].append(rule)
        for j in set(limits.joining) - set(rule.features):  # a lacking condition always holds
            alike[j, rule.key].append(rule)
    for (j, _), some in sorted(alike.items(), key=lambda each: each[0]):
        for first, second in combinations(some, 2):
            holds = np.logical_xor(first.conditions.get(j, True), second.conditions.get(j, True))
            if is_range(limits.features[j], holds):
                yield first.without(j) if holds.all() else first.without(j).narrowed(j, holds)


def _best_hints(lesson: Lesson, grid: Grid, draft: Draft) -> list[Surcharge]:
    """The hints that would gain most alone; all of them if they are few."""
    if len(lesson.hints) <= tuning.HINTS_A_ROUND:
        return lesson.hints
    score, information = lesson.target.cell_sums(grid, draft.values(grid))
    gains = score**2 / (information * (1 - information / information[0]) + 1e-9 * information[0])
    ranked = sorted(lesson.hints, key=lambda each: -gains[grid.positions[each.key]])
    return ranked[: tuning.HINTS_A_ROUND]


def _conditions(j: int, draft: Draft, limits: Limits) -> Iterator[Bools]:
    """A few conditions that between them cover a feature. The first takes about half of it."""
    own, bins, cells = limits.features[j], draft.bins[j], np.arange(len(draft.bins[j]))
    if own.spec.is_ordered and own.n_known > 1:
        known = Distribution(cells[: own.n_known], own.exposure[: own.n_known] + 1e-300)
        gaps = known.quantile_positions(np.array(tuning.PARENT_QUANTILES)).clip(max=own.n_known - 2)
        for gap in dict.fromkeys(gaps.tolist()):
            yield from (cells <= gap, (cells > gap) & (cells < own.n_known))
        yield from [cells == own.n_known] * own.has_missing
    else:
        groups = bins if bins.any() else cells
        heavy = np.argsort(-np.bincount(groups, own.exposure), kind="stable")
        yield from (groups == group for group in heavy[: len(tuning.PARENT_QUANTILES)])
        yield groups != heavy[0]


def _best(
    scan: _Scan, margins: Floats, lesson: Lesson, draft: Draft, limits: Limits, price: float
) -> Iterator[Surcharge]:
    """The scan's best candidates, with each parent's best condition on each feature."""
    features, slices = lesson.grid.used, lesson.grid.slices

    @cache
    def growth(own: tuple[int, ...]) -> list[float]:
        """For each feature, what a condition on it adds to the price of a parent's conditions."""
        sets = [tuple(sorted({*own, j})) for j in features]
        is_allowed = map(limits.allowed.holds, sets)
        return [
            condition_price(len(each)) - condition_price(len(own)) if allowed else np.inf
            for each, allowed in zip(sets, is_allowed, strict=True)
        ]

    added = np.array([growth(parent.features) for parent in scan.parents])
    is_open = np.isfinite(added)
    own_costs = np.array([reading_cost(parent, 0.0, limits) for parent in scan.parents])
    merits = -(scan.hurdles + price * own_costs)[:, None] - price * np.where(is_open, added, 0)
    merits[~is_open], conditions = -np.inf, {}
    for k, j in enumerate(features):
        if len(rows := np.flatnonzero(is_open[:, k])):
            sums = scan.histograms[rows, slices[j]], margins[slices[j]]
            conditions[j] = np.zeros((len(merits), len(draft.bins[j])), dtype=bool)
            conditions[j][rows], gains = _best_conditions(j, *sums, scan, draft, limits, price)
            merits[rows, k] += gains
    taken, count = (
        {each.key for each in draft.surcharges},
        len(draft.surcharges) + tuning.CANDIDATES,
    )
    for place in np.argsort(-merits, axis=None, kind="stable").tolist():
        row, k = divmod(place, len(features))
        if len(taken) >= count or not merits[row, k] > 0:
            return
        j, holds = features[k], conditions[features[k]][row]
        own, parent = limits.features[j], scan.parents[row]
        if scan.is_interaction and len(parent.features) > 1 and draft.nests(j, limits):
            holds = holds ^ holds[own.base(own.split(draft.bins[j], holds))]  # see `off_the_base`
        found = parent.without(j) if holds.all() else parent.narrowed(j, holds)
        if is_range(own, holds) and found.key not in taken:
            taken.add(found.key)
            yield found


def _best_conditions(
    j: int, sums: Floats, margins: Floats, scan: _Scan, draft: Draft, limits: Limits, price: float
) -> tuple[Bools, Floats]:
    """For each parent, the best condition on a feature, and its gain less its price."""
    own, bins = limits.features[j], draft.bins[j]
    nests, n_cells = draft.nests(j, limits), len(bins)
    total = margins[:, 1].sum()
    least = max(limits.min_exposure / own.exposure.sum(), 1e-9) * total
    options = scan.is_interaction, least, price * tuning.OVERLAP_PRICE / total
    if own.spec.is_ordered:
        costs = tuning.DIGIT_PRICE * own.digits
        if nests:
            is_new = np.diff(bins[: own.n_known]) == 0
            costs = is_new * (costs + 1 + (not bins.any()))
        return _best_runs(sums, margins, own.n_known, price * costs, not limits.are_named, *options)

    def of_levels(sums: Floats, margins: Floats, costs: Floats) -> tuple[Bools, Floats]:
        """The best sets are the first or last few in the order of their mean residuals."""
        scores, information = np.moveaxis(sums, 2, 0)
        damping = tuning.LEVEL_DAMPING * information.mean(axis=1, keepdims=True) + 1e-300
        order = np.argsort(scores / (information + damping), axis=1, kind="stable")
        ordered = np.take_along_axis(sums, order[:, :, None], axis=1), margins[order]
        holds, gains = _best_runs(*ordered, len(margins), price * costs, False, *options)
        return np.take_along_axis(holds, order.argsort(axis=1), axis=1), gains

    listed = np.minimum(np.arange(1, n_cells), np.arange(1, n_cells)[::-1])
    costs = tuning.LEVEL_PRICE * listed
    if nests:  # each level that is listed may cut one more group in two
        costs = costs + np.minimum(listed, bins.max() + 1) + (not bins.any())
    holds, gains = of_levels(sums, margins, costs)
    if nests and bins.any():
        members = np.eye(bins.max() + 1)[:, bins]
        whole, whole_gains = of_levels(members @ sums, members @ margins, np.zeros(bins.max()))
        holds = np.where((whole_gains >= gains)[:, None], whole[:, bins], holds)
        gains = np.maximum(gains, whole_gains)
    return holds, gains


def _best_runs(
    sums: Floats, margins: Floats, n_known: int, prices: Floats, is_two_sided: bool, *options: float
) -> tuple[Bools, Floats]:
    """For each parent, the best run of known cells, with or without the missing cell."""
    running = np.zeros((len(sums), sums.shape[1] + 1, 4))
    running[:, 1:, :2], running[:, 1:, 2:] = sums.cumsum(axis=1), margins.cumsum(axis=-2)
    runs, gains = np.zeros((len(sums), 3), dtype=np.int64), np.full(len(sums), -np.inf)
    settings = float(is_two_sided), *map(float, options)
    _scan_runs(running, n_known, np.pad(prices, 1), settings, runs, gains)
    cells = np.arange(sums.shape[1])
    holds = (cells >= runs[:, :1]) & (cells < runs[:, 1:2])
    holds[:, n_known:] = runs[:, 2:]
    return holds, gains


@kernel
def _scan_runs(
    running: Floats, n_known: int, prices: Floats, settings: tuple, runs: Ints, gains: Floats
) -> None:
    """`running` is parents x cells x (S, I of the parent; S, I of all policies).

    `runs` gets each best run's start, its stop, and whether missing is in it. A run reaches from an
    end, or is one cell, or reaches from where the running sum of centred scores is least or most.
    """
    is_two_sided, is_interaction, least, overlap_price = settings
    anchors = np.zeros(4, dtype=np.int64)
    for p in range(len(running)):
        own, whole = running[p], running[p, -1]
        mean, lowest, highest = is_interaction * whole[0] / (whole[1] + 1e-300), 0.0, 0.0
        anchors[:] = 0
        anchors[1] = n_known
        for k in range(n_known):
            centred = own[k, 0] - mean * own[k, 1]
            if centred < lowest:
                lowest, anchors[2] = centred, k
            if centred > highest:
                highest, anchors[3] = centred, k
        for missing in range(len(own) - n_known):
            s0, i0 = missing * (whole[0] - own[n_known, 0]), missing * (whole[1] - own[n_known, 1])
            s1, i1 = missing * (whole[2] - own[n_known, 2]), missing * (whole[3] - own[n_known, 3])
            for kind in range(5 if is_two_sided else 2):
                for k in range(n_known + 1):
                    other = anchors[kind] if kind < 4 else max(k - 1, 0)
                    start, stop = min(k, other), max(k, other)
                    score = s0 + own[stop, 0] - own[start, 0]
                    information = i0 + own[stop, 1] - own[start, 1]
                    if information < least:
                        continue
                    gain = score**2 / information
                    if is_interaction:
                        s10, i10 = whole[0] - score, whole[1] - information
                        s01 = s1 + own[stop, 2] - own[start, 2] - score
                        i01 = i1 + own[stop, 3] - own[start, 3] - information
                        s00, i00 = whole[2] - whole[0] - s01, whole[3] - whole[1] - i01
                        if min(i10, i01, i00) < least:
                            continue
                        contrast = score / information - s10 / i10 - s01 / i01 + s00 / i00
                        gain = contrast**2 / (1 / information + 1 / i10 + 1 / i01 + 1 / i00)
                    gain -= prices[start] + prices[stop] + overlap_price * information
                    if gain > gains[p] * (1 + 1e-9 * np.sign(gains[p])):
                        gains[p], runs[p, 0], runs[p, 1], runs[p, 2] = gain, start, stop, missing
