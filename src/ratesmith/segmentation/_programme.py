"""The dynamic programme that cuts a sequence into segments with the least sum of squares.

Prefix sums of squares cancel when values are large and close together. So a segment's cost is
built up by merging blocks, from the gaps between neighbouring values and never from the values.
"""

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints


def least_squares_cuts(
    values: Floats, weights: Floats, max_segments: int, is_sorted: bool
) -> tuple[Floats, list[Ints]]:
    """For 1, 2, ... segments: the least cost, and where the segments after the first start.

    Weights are positive. The path ends early at a cost of zero.
    """
    count = len(values)
    # Powers of two scale without rounding, and keep the squares in range.
    value_scale, weight_scale = (np.frexp(np.abs(array).max())[1] for array in (values, weights))
    scaled_weights = np.ldexp(weights, -weight_scale).clip(min=np.finfo(float).tiny)
    blocks = _block_tree(np.ldexp(values, -value_scale), scaled_weights)
    best = np.full(count + 1, np.inf)
    best[0] = 0.0
    costs: list[float] = []
    starts: list[Ints] = []
    while len(costs) < min(max_segments, count) and best[count] > 0:
        previous, best = best, np.zeros(count + 1)
        starts.append(np.zeros(count + 1, dtype=np.int32))
        _add_segment(blocks, previous, best, starts[-1], len(costs), is_sorted)
        costs.append(best[count])
    with np.errstate(over="ignore"):
        unscaled = np.ldexp(costs, 2 * value_scale + weight_scale)
    return unscaled, [_trace_back(starts[1 : last + 1], count) for last in range(len(costs))]


def _trace_back(starts: list[Ints], end: int) -> Ints:
    cuts = [end]
    for start in reversed(starts):
        cuts.append(int(start[cuts[-1]]))
    return np.array(cuts[:0:-1], dtype=np.intp)


def _block_tree(values: Floats, weights: Floats) -> Floats:
    """A binary heap of blocks, with the values as its leaves.

    A row holds a block's weight, its head (mean less first value), its tail (the next block's
    first value less the mean) and its cost.
    """
    width = 1 << len(values).bit_length()
    blocks = np.zeros((2 * width, 4))
    blocks[width : width + len(values), 0] = weights
    blocks[width : width + len(values) - 1, 2] = np.diff(values)
    while width > 1:
        left_weight, left_head, left_tail, left_cost = blocks[width : 2 * width : 2].T
        right_weight, right_head, right_tail, right_cost = blocks[width + 1 : 2 * width : 2].T
        weight, distance = left_weight + right_weight, left_tail + right_head
        divisor = np.where(weight > 0, weight, 1.0)
        left_share, right_share = left_weight / divisor, right_weight / divisor
        blocks[width // 2 : width].T[:] = (
            weight,
            left_head + distance * right_share,
            right_tail + distance * left_share,
            left_cost + right_cost + distance**2 * left_weight * right_share,
        )
        width //= 2
    return blocks


@kernel
def _add_segment(
    blocks: Floats, previous: Floats, best: Floats, start: Ints, n_before: int, is_sorted: bool
) -> None:
    """Fill `best[end]`, the least of `previous[j] + cost(values[j:end])`, and that j in `start`.

    In sorted values the best start never falls as the end grows, so ends are taken from coarse to
    fine, each searched between the starts of its neighbours: O(n log n). Otherwise ends are taken
    in order, and a search stops once no earlier start can win: O(n²) at worst.
    """
    count, leaves = len(best) - 1, len(blocks) // 2
    bisect = is_sorted or n_before == 0
    step = leaves // 2 if bisect else 1
    while step:
        for end in range(step, count + 1, 2 * step if bisect else 1):
            if end <= n_before:
                continue
            low, high = n_before, end - 1 if n_before else 0
            if bisect:
                low = max(low, start[end - step])
                if end + step <= count:
                    high = min(high, start[end + step])
            weight = head = cost = 0.0
            least, chosen = np.inf, high
            position, level = end, 0
            while position > low:
                # Leap to the first candidate over the largest aligned blocks, then go one by one.
                if position > high + 1:
                    while not (position >> level) & 1 and position - (2 << level) > high:
                        level += 1
                    while position - (1 << level) <= high:
                        level -= 1
                else:
                    level = 0
                position -= 1 << level
                node = np.uint64((leaves + position) >> level)
                added, distance = blocks[node, 0], blocks[node, 2] + head
                share = weight / (weight + added)
                cost += blocks[node, 3] + distance * distance * added * share
                head = blocks[node, 1] + distance * share
                weight += added
                if position <= high:
                    if previous[position] + cost < least:
                        least, chosen = previous[position] + cost, position
                    # An earlier start costs at least what it would with one more cut here.
                    if not bisect and best[position] + cost >= least:
                        break
            best[end], start[end] = least, chosen
        step //= 2
