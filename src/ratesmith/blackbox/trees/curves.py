"""Each row's prediction along a list of points, built from where leaves switch on and off."""

from typing import Any

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints
from ratesmith.blackbox.trees.members import RowBits
from ratesmith.data.bitsets import BITS, by_word

_LEAVES_AT_ONCE = 2_048


def row_curves(
    rows: RowBits, points: RowBits, leaves: Ints, values: Floats, rest: Floats, exponentiate: bool
) -> Floats:
    """Words x points x 64 rows: `rest` plus the leaves, with the points' columns set to each point.

    Its exponential is built as a product of the leaves' exponentials, which is far cheaper than
    taking the exponential of every score.
    """
    curves = np.full((rows.n_words, points.n_rows, 64), float(exponentiate))
    on, off = (np.exp(values), np.exp(-values)) if exponentiate else (values, -values)
    for start in range(0, len(leaves), _LEAVES_AT_ONCE):
        batch = slice(start, start + _LEAVES_AT_ONCE)
        members = rows.members(leaves[batch], points.columns), points.members(leaves[batch])
        _enter_steps(*members, on[batch], off[batch], exponentiate, curves)
    _accumulate(curves, by_word(np.exp(rest) if exponentiate else rest).ravel(), exponentiate)
    return curves


@kernel
def _enter_steps(rows: Any, points: Any, on: Any, off: Any, multiply: bool, steps: Any) -> None:
    n_leaves, n_points = len(on), steps.shape[1]
    # A leaf switches on at its first change, off at its second, and so on.
    changes = np.empty((n_leaves, n_points), dtype=np.int32)
    n_changes = np.zeros(n_leaves, dtype=np.int32)
    for leaf in range(n_leaves):
        inside = False
        for point in range(n_points):
            if (points[leaf, point >> 6] & BITS[point & 63] > 0) != inside:
                inside = not inside
                changes[leaf, n_changes[leaf]] = point
                n_changes[leaf] += 1
    for word in range(rows.shape[1]):
        for leaf in range(n_leaves):
            members = rows[leaf, word]
            for change in range(n_changes[leaf] if members else 0):
                step = steps[word, changes[leaf, change]]
                value = off[leaf] if change & 1 else on[leaf]
                if multiply:
                    for bit in range(64):
                        step[bit] *= value if members & BITS[bit] else 1.0
                else:
                    for bit in range(64):
                        step[bit] += value if members & BITS[bit] else 0.0


@kernel
def _accumulate(steps: Any, start: Any, multiply: bool) -> None:
    for word in range(len(steps)):
        before = start[64 * word : 64 * word + 64]
        for point in range(steps.shape[1]):
            step = steps[word, point]
            for bit in range(64):
                step[bit] = step[bit] * before[bit] if multiply else step[bit] + before[bit]
            before = step
