"""One feature's rows, chosen exactly, with everything else held as it is."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.models.tariff.compression.draft import Draft, Limits, Scale
from ratesmith.models.tariff.scoring import Sums
from ratesmith.segmentation.steps import Cuts, Widths, priced_steps, proven_directions

#: Each further digit in an edge costs this share of a row.
DIGIT_PRICE = 0.3
# A price turns round only where that gains this chi-squared on the claims: about 1 in 200.
_TURN = 8.0
# A band with less than this share of the exposure must differ from each neighbour by this
# chi-squared on the claims.
_SLIVER, _SLIVER_PROOF = 0.02, 6.0
# Missing has its line anyway, so a value of its own costs only this share of a row.
_MISSING_PRICE = 0.3
_HALVINGS = 6


def rebanded(draft: Draft, sums: Sums, limits: Limits, price: float) -> Draft:
    """One sweep of backfitting: each feature in turn takes its best rows at a price for each."""
    rows, effects, directions = dict(draft.rows), dict(draft.effects), dict(draft.directions)
    score = sums.score_at(draft.values(sums.grid))
    for j, cells in sums.grid.slices.items():
        scale, classes = limits.scales[j], draft.classes(j)
        weights = sums.information[0, cells] + 1e-12 * sums.total_information
        target = effects[j] + score[cells] / weights
        if scale.control.is_ordered:
            directions[j] = _directions(scale, target)
        if scale.control.is_given:
            rows[j] = _given_rows(scale, classes, limits)
        else:
            problem = target, weights, classes, directions.get(j)
            rows[j] = _best_rows(
                scale, *problem, limits, price, price * (1 + DIGIT_PRICE * scale.digits)
            )
        means = np.bincount(rows[j], weights * target) / np.bincount(rows[j], weights)
        score = score - (means[rows[j]] - effects[j]) @ sums.information[cells]
        effects[j] = means[rows[j]]
    return replace(draft, rows=rows, effects=effects, directions=directions)


def rounded(draft: Draft, sums: Sums, limits: Limits, price: float, worth: float) -> Draft:
    """With rounder edges wherever a digit less adds under `worth` to the deviance."""
    rows, score = dict(draft.rows), sums.score_at(draft.values(sums.grid))
    for j, cells in sums.grid.slices.items():
        scale, is_edge = limits.scales[j], np.diff(rows[j][: limits.scales[j].n_known]) != 0
        if not scale.digits[is_edge].any():
            continue
        weights = sums.information[0, cells] + 1e-12 * sums.total_information
        problem = draft.effects[j] + score[cells] / weights, weights, draft.classes(j)
        # The price of a row is sought at which these dearer digits leave as many rows as before.
        low, high = (
            price - worth * scale.digits.max(),
            price * (1 + DIGIT_PRICE * scale.digits.max()),
        )
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            prices = middle + worth * scale.digits
            found = _best_rows(scale, *problem, draft.directions[j], limits, price, prices)
            if (surplus := scale.n_lines(found) - scale.n_lines(rows[j])) == 0:
                rows[j] = found
                break
            low, high = (middle, high) if surplus > 0 else (low, middle)
    return replace(draft, rows=rows)


def _directions(scale: Scale, target: Floats) -> Floats:
    control, known = scale.control, slice(scale.n_known)
    if control.direction or control.is_given or control.locked or scale.n_known < 2:
        return np.where(scale.room > 0, 0.0, float(control.direction))
    return proven_directions((target + scale.excess)[known], scale.precision[known], _TURN)


def _given_rows(scale: Scale, classes: Ints, limits: Limits) -> Ints:
    rows = np.arange(len(classes))
    if scale.has_missing and not _missing_can_stand(scale, limits):
        _share_with_missing(scale, rows, _with_locks(scale, classes))
    return rows


def _best_rows(
    scale: Scale,
    target: Floats,
    weights: Floats,
    classes: Ints,
    directions: Floats | None,
    limits: Limits,
    price: float,
    cut_prices: Floats,
) -> Ints:
    """Levels are taken in the order of their effects, within what the surcharges tell apart."""
    control, count = scale.control, scale.n_known
    classes, evidence = _with_locks(scale, classes), target + scale.excess
    support = scale.support.copy()
    support[list(control.locked)] = 1

    def cut(values: Floats, min_step: float, sliver: float, prices: Floats) -> tuple[Ints, float]:
        order = np.lexsort((values[:count], classes[:count]))
        order = np.arange(count) if control.is_ordered else order
        is_forced = np.diff(classes[order]) != 0
        signs = np.ones(count - 1) if directions is None else directions
        cuts = Cuts(prices, signs, is_forced)
        sizes = scale.exposure[order], support[order], limits.min_exposure * (1 - 1e-11), sliver
        widths = Widths(*sizes, evidence[order], scale.precision[order], _SLIVER_PROOF)
        rows = np.zeros(len(values), dtype=np.int64)
        rows[order], cost = priced_steps(values[order], weights[order], cuts, widths, min_step)
        if cost == np.inf and is_forced.any():  # a lock may leave a row too thin, but must hold
            rows[order], cost = np.append(0, is_forced.cumsum()), 0.0
        return rows, cost

    def sharing(others: Ints) -> tuple[float, float]:
        """How far missing lies above some cells, and what it loses by sharing their value."""
        step = target[-1] - np.average(target[others], weights=weights[others])
        return step, step**2 / (1 / weights[-1] + 1 / weights[others].sum())

    def with_missing(rows: Ints, cost: float) -> tuple[Ints, float]:
        if not scale.has_missing:
            return rows, cost
        rows[-1] = rows[:-1].max() + 1
        shared = rows.copy()
        _share_with_missing(scale, shared, classes)
        if shared[-1] == rows[-1]:
            return rows, cost
        step, loss = sharing(np.flatnonzero(shared[:-1] == shared[-1]))
        # Each cost is against one flat row, which missing shares too.
        cost, gain = cost + loss - sharing(np.arange(count))[1], loss - _MISSING_PRICE * price
        stands = gain > 0 and abs(step) >= limits.min_step and _missing_can_stand(scale, limits)
        return (rows, cost - gain) if stands else (shared, cost)

    flat = np.zeros(len(target), dtype=np.int64)
    sliver = _SLIVER * scale.exposure.sum() * control.is_ordered
    options = [with_missing(*cut(target, limits.min_step, sliver, cut_prices))]
    if not np.diff(classes[:count]).any():
        options.insert(0, with_missing(flat.copy(), 0.0))
    if control.is_required:
        options = [option for option in options if option[0].any()]
        # Where the teacher shows no step, the claims give the likeliest one.
        options = options or [
            with_missing(*cut(evidence, 0.0, 0.0, cut_prices + 4 * weights @ evidence**2))
        ]
    rows, cost = min(options, key=lambda option: option[1])
    must_stay = control.is_required or classes.any()
    return rows if must_stay or cost + price * (1 + scale.has_missing) < 0 else flat


def _with_locks(scale: Scale, classes: Ints) -> Ints:
    """Each locked cell in a class of its own."""
    classes, locked = classes.copy(), list(scale.control.locked)
    classes[locked] = classes.max() + 1 + np.arange(len(locked))
    return classes


def _missing_can_stand(scale: Scale, limits: Limits) -> bool:
    return bool(scale.support[-1] >= 1 and scale.exposure[-1] >= limits.min_exposure * (1 - 1e-11))


def _share_with_missing(scale: Scale, rows: Ints, classes: Ints) -> None:
    """Give missing the base row, or the heaviest known one, unless something tells them apart."""
    base = scale.control.base
    if base is None or base == scale.n_known:
        row = heaviest(np.bincount(rows[:-1], scale.exposure[:-1]).astype(float))
        base = int(np.argmax(rows == row))
    is_locked_base = base in scale.control.locked and scale.n_known not in scale.control.locked
    if classes[base] == classes[-1] or (is_locked_base and classes[-1] == 0):
        rows[-1] = rows[base]
