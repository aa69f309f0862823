"""One feature's bins, chosen exactly by dynamic programming, with all else held as it is.

With the other features fixed, the deviance is a weighted sum of squares. Each cell's target is its
working response, effect + score / information, and its weight is its information.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, FeatureCells, Limits
from ratesmith.models.tariff.compression.knots import best_curve
from ratesmith.models.tariff.ramps import Spline
from ratesmith.models.tariff.scoring import Sums
from ratesmith.segmentation.steps import Cuts, Widths, priced_steps, proven_directions


class _Banding(NamedTuple):
    """One feature's least-squares problem, and the price of a table row."""

    own: FeatureCells
    target: Floats
    weights: Floats
    #: Cells of different classes, which a surcharge tells apart, share no bin.
    classes: Ints
    limits: Limits
    price: float


def rebanded(
    draft: Draft, sums: Sums, limits: Limits, price: float, features: Iterable[int] | None = None
) -> Draft:
    """One sweep of backfitting: each feature in turn takes its best bins or knots at the price."""
    bins, effects, directions = dict(draft.bins), dict(draft.effects), dict(draft.directions)
    grid, curves, values = sums.grid, dict(draft.curves), draft.values(sums.grid)
    score = sums.score_at(values)
    for j in grid.used if features is None else features:
        own, cells, weights = limits.features[j], grid.slices[j], sums.information_of(j)
        target, classes = effects[j] + score[cells] / weights, _classes(draft, j, own)
        if own.spec.is_ordered:
            directions[j] = _directions(own, target)
        problem, cost = _Banding(own, target, weights, classes, limits, price), np.inf
        if own.spec.is_given:
            bins[j] = _given_bins(own, classes)
        elif own.spec.may_band:
            edge_prices = price * (1 + tuning.DIGIT_PRICE * own.digits)
            bins[j], cost = _best_bins(problem, directions.get(j), edge_prices)
        else:  # a curve, or nothing
            bins[j] = np.zeros_like(bins[j])
            cost = np.inf if own.spec.is_required else 0.0
        means = np.bincount(bins[j], weights * target) / np.bincount(bins[j], weights)
        new: Floats = means[bins[j]]
        start = curves.pop(j, None)
        if own.spec.ramps is not None:
            rises = None
            if j in grid.rises:
                precision = sums.information.diagonal()[grid.rises[j]]
                rises = precision * values[grid.rises[j]] + score[grid.rises[j]], precision
            curve, own_bins, own_effects, curve_cost = _best_curve(
                problem, directions[j], rises, start
            )
            if curve_cost < cost:
                curves[j], bins[j], new = curve, own_bins, own_effects
        score = score - (new - effects[j]) @ sums.information[cells]
        effects[j] = new
    return replace(draft, bins=bins, effects=effects, directions=directions, curves=curves)


def _classes(draft: Draft, j: int, own: FeatureCells) -> Ints:
    return draft.classes(j) if own.nests else np.zeros_like(draft.bins[j])


def _best_curve(
    problem: _Banding, directions: Floats, rises: tuple[Floats, Floats] | None, start: Spline | None
) -> tuple[Spline, Ints, Floats, float]:
    """The curve, its bins and effects, and its cost, measured as that of `_best_bins` is."""
    own, target, weights, _, limits, price = problem
    known, bins = slice(own.n_known), np.zeros(len(target), dtype=np.int64)
    curve, cost = best_curve(own, target[known], weights[known], rises, directions, price, start)
    effects = own.ramps.of_curve(curve)[0]
    if not own.has_missing:
        return curve, bins, effects, cost
    base = curve.heights[own.base_knot(curve.knots)]
    step, gain = target[-1] - base, weights[-1] * (target[-1] - base) ** 2
    is_worth = gain > tuning.MISSING_PRICE * price and abs(step) >= limits.min_step
    bins[-1] = is_worth and _missing_can_stand(own)
    apart = target[-1] - np.average(target[known], weights=weights[known])
    cost -= apart**2 / (1 / weights[-1] + 1 / weights[known].sum())
    cost += price + (tuning.MISSING_PRICE * price if bins[-1] else gain)
    return curve, bins, np.append(effects, base + bins[-1] * step), cost


def with_rounder_edges(
    draft: Draft, sums: Sums, limits: Limits, price: float, worth: float
) -> Draft:
    """With rounder edges wherever a digit less adds under `worth` to the deviance."""
    bins, score = dict(draft.bins), sums.score_at(draft.values(sums.grid))
    for j, cells in sums.grid.slices.items():
        own, is_edge = limits.features[j], np.diff(bins[j][: limits.features[j].n_known]) != 0
        if not own.digits[is_edge].any():
            continue
        weights = sums.information_of(j)
        target = draft.effects[j] + score[cells] / weights
        problem = _Banding(own, target, weights, _classes(draft, j, own), limits, price)
        # Bisection finds the price of a bin at which the dearer digits leave as many as before.
        most = own.digits.max()
        low, high = price - worth * most, price * (1 + tuning.DIGIT_PRICE * most)
        for _ in range(tuning.ROUNDING_BISECTIONS):
            middle = (low + high) / 2
            found = _best_bins(problem, draft.directions[j], middle + worth * own.digits)[0]
            if (surplus := own.n_table_rows(found) - own.n_table_rows(bins[j])) == 0:
                bins[j] = found
                break
            low, high = (middle, high) if surplus > 0 else (low, middle)
    return replace(draft, bins=bins)


def _directions(own: FeatureCells, target: Floats) -> Floats:
    """The sign that a step may have at each gap, or 0 for either: the user's, or the claims'."""
    spec, known = own.spec, slice(own.n_known)
    if spec.direction or spec.is_given or spec.locked or own.n_known < 2 or own.precision is None:
        return np.where(own.room > 0, 0.0, float(spec.direction))
    return proven_directions((target + own.excess)[known], own.precision[known], tuning.TURN_CHI2)


def _given_bins(own: FeatureCells, classes: Ints) -> Ints:
    bins = np.arange(len(classes))
    if own.has_missing and not (own.spec.is_control or _missing_can_stand(own)):
        _share_with_missing(own, bins, _with_locks(own, classes))
    return bins


def _best_bins(
    problem: _Banding, directions: Floats | None, cut_prices: Floats
) -> tuple[Ints, float]:
    """The bins that minimise the weighted squared error plus their prices, and that minimum.

    It is measured from the error of a single bin.
    Unordered levels are sorted by their targets, since the best groups are runs in that order.
    One bin for all cells is returned unless the feature pays for its first table row too.
    """
    own, target, weights, classes, limits, price = problem
    spec, count = own.spec, own.n_known
    # `evidence` is the working response of the claims themselves, as `target` is the teacher's.
    classes, evidence = _with_locks(own, classes), target + own.excess
    support, precision = own.support.copy(), weights if own.precision is None else own.precision
    support[list(spec.locked)] = 1

    def cut(values: Floats, min_step: float, sliver: float, prices: Floats) -> tuple[Ints, float]:
        order = np.lexsort((values[:count], classes[:count]))
        order = np.arange(count) if spec.is_ordered else order
        is_forced = np.diff(classes[order]) != 0
        # Sorted levels can only step up.
        signs = np.ones(count - 1) if directions is None else directions
        cuts = Cuts(prices, signs, is_forced)
        sizes = own.exposure[order], support[order], own.least_exposure, sliver
        widths = Widths(*sizes, evidence[order], precision[order], tuning.SLIVER_BAND_CHI2)
        bins = np.zeros(len(values), dtype=np.int64)
        bins[order], cost = priced_steps(values[order], weights[order], cuts, widths, min_step)
        if cost == np.inf and is_forced.any():  # a lock may leave a bin too thin, but must hold
            bins[order], cost = np.append(0, is_forced.cumsum()), 0.0
        return bins, cost

    with_missing = partial(_with_missing, problem._replace(classes=classes))
    flat = np.zeros(len(target), dtype=np.int64)
    sliver = tuning.SLIVER * own.exposure.sum() * (spec.is_ordered and own.precision is not None)
    options = [with_missing(*cut(target, limits.min_step, sliver, cut_prices))]
    if not np.diff(classes[:count]).any():
        options.insert(0, with_missing(flat.copy(), 0.0))
    if spec.is_required:
        options = [option for option in options if option[0].any()]
        # Where the teacher shows no step, the claims give one. Its price rules out a second.
        options = options or [
            with_missing(*cut(evidence, 0.0, 0.0, cut_prices + 4 * weights @ evidence**2))
        ]
    bins, cost = min(options, key=lambda option: option[1])
    cost += price * (1 + own.has_missing)
    return (bins, cost) if spec.is_required or classes.any() or cost < 0 else (flat, 0.0)


def _with_missing(problem: _Banding, bins: Ints, cost: float) -> tuple[Ints, float]:
    """The known cells' bins and cost, with missing in the base bin or, if that pays, its own."""
    own, target, weights, classes, limits, price = problem

    def sharing(others: Ints) -> tuple[float, float]:
        """How far missing lies above some cells, and what it loses by sharing their value."""
        step = target[-1] - np.average(target[others], weights=weights[others])
        return step, step**2 / (1 / weights[-1] + 1 / weights[others].sum())

    if not own.has_missing:
        return bins, cost
    bins[-1] = bins[:-1].max() + 1
    shared = bins.copy()
    _share_with_missing(own, shared, classes)
    if shared[-1] == bins[-1]:
        return bins, cost
    step, loss = sharing(np.flatnonzero(shared[:-1] == shared[-1]))
    # Costs are measured from the fit with a single bin, which missing shares too.
    cost = cost + loss - sharing(np.arange(own.n_known))[1]
    gain = loss - tuning.MISSING_PRICE * price
    stands = gain > 0 and abs(step) >= limits.min_step and _missing_can_stand(own)
    return (bins, cost - gain) if stands else (shared, cost)


def _with_locks(own: FeatureCells, classes: Ints) -> Ints:
    """Each locked cell in a class of its own."""
    classes, locked = classes.copy(), list(own.spec.locked)
    classes[locked] = classes.max() + 1 + np.arange(len(locked))
    return classes


def _missing_can_stand(own: FeatureCells) -> bool:
    return bool(own.support[-1] >= 1 and own.exposure[-1] >= own.least_exposure)


def _share_with_missing(own: FeatureCells, bins: Ints, classes: Ints) -> None:
    """Put missing in the base bin, or the heaviest known one, if they are of one class."""
    base = own.spec.base
    if base is None or base == own.n_known:
        heavy = heaviest(np.bincount(bins[:-1], own.exposure[:-1]).astype(float))
        base = int(np.argmax(bins == heavy))
    is_locked_base = base in own.spec.locked and own.n_known not in own.spec.locked
    if classes[base] == classes[-1] or (is_locked_base and classes[-1] == 0):
        bins[-1] = bins[base]
