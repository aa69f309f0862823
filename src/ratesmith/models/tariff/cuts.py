"""Where to cut the two sides of a pair. Matrices have a row or column for each ordered part."""

import numpy as np

from ratesmith._typing import Bools, Floats

_MAX_CELLS = 400
_SWEEPS = 30


def without_main_effects(effect: Floats, weight: Floats) -> Floats:
    """What is left of a surface after its weighted best fit by a row and a column effect."""
    weight = weight + 1e-9 * weight.mean()
    for _ in range(_SWEEPS):
        effect = effect - np.average(effect, axis=1, weights=weight)[:, None]
        effect = effect - np.average(effect, axis=0, weights=weight)
    return effect


def corners(values: Floats) -> list[Floats]:
    """For each crossing of two cuts, the sums over the four corners around it."""
    running = values.cumsum(axis=0).cumsum(axis=1)
    inner, rows, columns = running[:-1, :-1], running[:-1, -1:], running[-1:, :-1]
    return [inner, rows - inner, columns - inner, running[-1, -1] - rows - columns + inner]


def quadrant_tests(score: Floats, information: Floats, exposure_is_enough: Bools) -> Floats:
    """The chi-squared of each crossing, for scores free of main effects and of dispersion."""
    # One unit of information is added to each corner, so that a near-empty one proves nothing.
    variance = sum(1 / (corner.clip(0) + 1) for corner in corners(information))
    return corners(score)[0] ** 2 * variance * exposure_is_enough


def grow_cuts(
    cuts: list[list[int]],
    effect: Floats,
    weight: Floats,
    exposure: Floats,
    min_gain: float,
    min_exposure: float,
) -> list[list[int]]:
    """Add, one at a time, the cut that explains most of `effect`, while that is over `min_gain`.

    A side's cuts are the positions at which its bands start. No cell falls below `min_exposure`.
    """
    sums = np.array([effect * weight, weight, exposure])
    while len(cuts[0]) * len(cuts[1]) < _MAX_CELLS:
        gains = [
            _gains(sums, cuts[0], cuts[1], min_exposure),
            _gains(sums.transpose(0, 2, 1), cuts[1], cuts[0], min_exposure),
        ]
        side = int(gains[1].max() > gains[0].max())
        if gains[side].max() <= min_gain:
            break
        cuts[side] = sorted([*cuts[side], int(gains[side].argmax())])
    return cuts


def _gains(sums: Floats, own: list[int], other: list[int], min_exposure: float) -> Floats:
    banded = np.add.reduceat(sums, other, axis=2).cumsum(axis=1)
    running = np.concatenate([np.zeros_like(banded[:, :1]), banded], axis=1)
    positions = np.arange(banded.shape[1])
    limits = np.array([*own, len(positions)])
    band = np.searchsorted(limits, positions, side="right")
    start, stop = running[:, limits[band - 1]], running[:, limits[band]]
    left, right = running[:, positions] - start, stop - running[:, positions]

    def explained(cells: Floats) -> Floats:
        return (cells[0] ** 2 / (cells[1].clip(0) + 1)).sum(axis=1)

    gains = explained(left) + explained(right) - explained(left + right)
    if min_exposure > 0:
        gains *= (np.minimum(left[2], right[2]) >= min_exposure).all(axis=1)
    gains[own] = 0
    return gains
