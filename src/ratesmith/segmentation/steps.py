"""Penalised segmentation: step functions with a price for each step, or for each turning point."""

from typing import NamedTuple

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Bools, Floats, Ints

# One, less the rounding of a running sum.
_WHOLE = 1 - 1e-9


class Cuts(NamedTuple):
    """What holds at each gap between two neighbouring values."""

    prices: Floats
    #: 1 or -1 where a step may only go up or only down, and 0 where it may do either.
    directions: Floats
    #: Cuts that are made whatever they cost, and whatever the size of their step.
    is_forced: Bools


class Widths(NamedTuple):
    """Limits on narrow segments.

    No segment is narrower than `least`, or has a total `support` below one. A step beside one
    that is narrower than `sliver` must show in `evidence` too, with a chi-squared of `proof`.
    """

    sizes: Floats
    support: Floats
    least: float
    sliver: float
    evidence: Floats
    evidence_weights: Floats
    proof: float


def priced_steps(
    values: Floats, weights: Floats, cuts: Cuts, widths: Widths, min_step: float
) -> tuple[Ints, float]:
    """The two or more segments that minimise the weighted squared error plus their cuts' prices.

    Each segment takes its weighted mean, and neighbours differ by `min_step` or more. The
    programme is exact, and takes O(m³) for m values, since a step's size ties two segments.
    Returns each value's segment, and the objective less that of one segment: infinity, and one
    segment, if no cut is possible.
    """
    centred = values - np.average(values, weights=weights)
    evidence = widths.evidence_weights * widths.evidence
    summed = weights, weights * centred, widths.sizes, widths.support, widths.evidence_weights
    count = len(values)
    running = np.zeros((6, count + 1))
    running[:, 1:] = np.cumsum([*summed, evidence], axis=1)
    # By the end and the start of the last segment.
    cost, mean = np.full((count + 1, count), np.inf), np.zeros((count + 1, count))
    before = np.zeros((count + 1, count), dtype=np.int64)
    limits = (float(widths.least), float(widths.sliver), float(widths.proof), float(min_step))
    _programme(running, tuple(cuts), limits, cost, mean, before)
    start, stop = int(cost[count].argmin()), count
    best, starts = float(cost[count, start]), np.zeros(count, dtype=np.int64)
    while start > 0 and best < np.inf:
        starts[start] = 1
        start, stop = before[stop, start], start
    return starts.cumsum(), best


@kernel
def _programme(
    running: Floats, cuts: tuple, limits: tuple, cost: Floats, mean: Floats, before: Ints
) -> None:
    """Fill the least `cost` of values[:stop] whose last segment begins at start, by [stop, start].

    `mean` gets that segment's mean, and `before` the start of the segment before it.
    """
    weights, totals, sizes, support = running[0], running[1], running[2], running[3]
    evidence_weights, evidence = running[4], running[5]
    (prices, directions, is_forced), (least, sliver, proof, min_step) = cuts, limits
    count = cost.shape[1]
    for stop in range(1, count + 1):
        for start in range(stop - 1, -1, -1):
            if start < stop - 1 and is_forced[start]:
                break
            size = sizes[stop] - sizes[start]
            if size < least or stop - start == count or support[stop] - support[start] < _WHOLE:
                continue
            total = totals[stop] - totals[start]
            level = total / max(weights[stop] - weights[start], 1e-300)
            best = 0.0 if start == 0 else np.inf
            for previous in range(start):
                if cost[start, previous] >= best:
                    continue
                if not is_forced[start - 1]:
                    step = level - mean[start, previous]
                    if abs(step) < min_step or step * directions[start - 1] < 0:
                        continue
                    if min(size, sizes[start] - sizes[previous]) < sliver:
                        # A Wald test of the same step in the evidence.
                        left = max(evidence_weights[start] - evidence_weights[previous], 1e-300)
                        right = max(evidence_weights[stop] - evidence_weights[start], 1e-300)
                        seen = (evidence[stop] - evidence[start]) / right
                        seen -= (evidence[start] - evidence[previous]) / left
                        if seen * step < 0 or seen**2 < proof * (1 / left + 1 / right):
                            continue
                best, before[stop, start] = cost[start, previous], previous
            # Up to a constant, a segment's sum of squares is -total² / weight.
            cost[stop, start] = best - total * level + (prices[start - 1] if start else 0.0)
            mean[stop, start] = level


def proven_directions(values: Floats, weights: Floats, price: float) -> Floats:
    """1 or -1 at each gap: the monotone runs that fit best, at a price for each turn.

    A run's cost is the weighted squared error of its isotonic regression, so with weights that are
    inverse variances a turn must pass a likelihood-ratio test at `price`.
    """
    centred = values - np.average(values, weights=weights)
    count = len(values)
    gains = np.array([_isotonic_gains(sign * centred, weights) for sign in (1.0, -1.0)])
    # By the last run's direction, rising first, and its end.
    best = np.full((2, count + 1), -np.inf)
    first = np.zeros((2, count + 1), dtype=np.int64)
    # A peak fits the run before it as well as the one after, and rounding must not choose.
    tie = 1e-9 * gains.max()
    _choose_runs(gains, float(price), tie, best, first)
    directions = np.zeros(count - 1)
    side, stop = int(best[1, count] > best[0, count] + tie), count
    while stop:
        start = int(first[side, stop])
        # The gap between two runs stays free: a jump either way adds no further turn.
        directions[start : stop - 1] = 1 - 2 * side
        side, stop = 1 - side, start
    return directions


@kernel
def _choose_runs(gains: Floats, price: float, tie: float, best: Floats, first: Ints) -> None:
    for stop in range(1, best.shape[1]):
        for side in range(2):
            for start in range(stop):
                total = gains[side, start, stop] + (best[1 - side, start] - price if start else 0.0)
                if total > best[side, stop] + tie:
                    best[side, stop], first[side, stop] = total, start


@kernel
def _isotonic_gains(values: Floats, weights: Floats) -> Floats:
    """By start and stop, the sum of squares that a rising fit explains: pool adjacent violators."""
    count = len(values)
    gains = np.zeros((count, count + 1))
    totals, masses = np.zeros(count), np.zeros(count)
    for start in range(count):
        depth, gain = 0, 0.0
        for position in range(start, count):
            total, mass = weights[position] * values[position], weights[position] + 1e-300
            while depth and totals[depth - 1] * mass >= total * masses[depth - 1]:
                depth -= 1
                gain -= totals[depth] ** 2 / masses[depth]
                total, mass = total + totals[depth], mass + masses[depth]
            totals[depth], masses[depth] = total, mass
            depth += 1
            gain += total**2 / mass
            gains[start, position + 1] = gain
    return gains
