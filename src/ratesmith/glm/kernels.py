"""The derivatives of the deviance, which every fit uses, and the two passes that sum them.

The gradient is a one-way histogram for each lane, and the Hessian a two-way one for each pair.
`cells` and `codes` have a row a policy and a column a lane; `values` multiplies the first lanes.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints

LOG, IDENTITY, LOGIT = range(3)
LINK_CODES = {"log": LOG, "identity": IDENTITY, "logit": LOGIT}

_CHUNK = 256
_LN_2, _LOG2_E = math.log(2), 1 / math.log(2)
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13, -1, -1))


@register_jitable(error_model="numpy")
def score_and_information(residual: Any, weight: Any, slope: Any, variance: Any) -> tuple[Any, Any]:
    """w (y - m) m' / V(m) and w m'² / V(m), from the residual y - m, m' and V(m).

    m is the rate, and m' its derivative by the linear predictor. This runs on numbers in a kernel,
    and outside one on arrays, where NumPy's vectorised `exp` is two to five times as fast.
    """
    scale = weight * slope / variance
    return scale * residual, scale * slope


@kernel
def _derivatives(
    predictor: float, y: float, link: int, power: float, binomial: bool, expected: bool
) -> tuple[float, float, float]:
    """Half the deviance, less a term in `y` alone, with its slope and curvature.

    The curvature is the observed one, kept positive, unless `expected`. For the usual links,
    `score_and_information` is simplified to a form that neither overflows nor cancels.
    """
    if link == LOGIT:
        small = np.exp(-abs(predictor))
        rate = (1 if predictor > 0 else small) / (1 + small)
        loss = max(predictor, 0.0) + np.log1p(small) - y * predictor
        return loss, rate - y, small / (1 + small) ** 2
    if link == LOG and not binomial and 1 < power <= 2:
        pull = y * np.exp((1 - power) * predictor)
        if power == 2:
            return pull + predictor, 1 - pull, 1.0 if expected else pull
        push = np.exp((2 - power) * predictor)
        curvature = push if expected else (2 - power) * push + (power - 1) * pull
        return push / (2 - power) + pull / (power - 1), push - pull, curvature
    rate = np.exp(predictor) if link == LOG else predictor
    slope = rate if link == LOG else 1.0
    if power > 0 and (rate <= 0 or (binomial and rate >= 1)):
        return np.inf, 0.0, 0.0
    if power == 0:
        variance, loss = 1.0, (y - rate) ** 2 / 2
    elif binomial:
        variance, loss = rate * (1 - rate), -y * np.log(rate) - (1 - y) * np.log1p(-rate)
    elif power == 1:
        variance, loss = rate, rate - y * np.log(rate)
    elif power == 2:
        variance, loss = rate * rate, y / rate + np.log(rate)
    else:
        variance = rate**power
        loss = rate * (rate / (2 - power) + y / (power - 1)) / variance
    score, information = score_and_information(y - rate, 1.0, slope, variance)
    if expected or (power == 0 and link == IDENTITY):
        return loss, -score, information
    growth = (1 - 2 * rate) / variance if binomial else power / rate  # of the log of the variance
    observed = information - score * ((link == LOG) - slope * growth)
    return loss, -score, max(observed, information / 20)


@kernel
def _exponentiate(values: Floats, count: int, result: Floats, bits: Ints, powers: Floats) -> None:
    """`exp` to the last digit or so, in a form that vectorises. `powers` is a view of `bits`."""
    for i in range(count):
        value = min(max(values[i], -700.0), 700.0)
        doublings = np.floor(value * _LOG2_E + 0.5)
        rest, series = value - doublings * _LN_2, 0.0
        for coefficient in _TAYLOR:
            series = series * rest + coefficient
        result[i] = series
        bits[i] = (np.int64(np.int32(doublings)) + 1023) << 52
    for i in range(count):
        result[i] *= powers[i]


@kernel
def add_gradient(
    codes: Ints,
    values: Floats,
    y: Floats,
    weight: Floats,
    offset: Floats,
    bounds: Ints,
    members: Ints,
    shares: Floats,
    table: Floats,
    family: tuple[int, float, bool, bool],
    losses: Floats,
    gradient: Floats,
    curvature: Floats,
) -> None:
    """Add up each stratum's loss and each cell's slope, and keep each row's curvature.

    Stratum `s` is rows `bounds[s]` to `bounds[s + 1]`, and counts `shares[s]` times. A code stands
    for the cells in its row of `members`. `offset` and `curvature` may be empty.
    """
    link, power, binomial, expected = family
    n_lanes, n_valued = np.uint64(codes.shape[1]), np.uint64(values.shape[1])
    effect_of_code, slope_of_code = np.zeros(len(members)), np.zeros(len(members))
    predictor, slope, bend = np.zeros(_CHUNK), np.zeros(_CHUNK), np.zeros(_CHUNK)
    scratch = np.zeros(_CHUNK)
    bits = scratch.view(np.int64)
    for code in range(len(members)):
        for cell in members[code]:
            effect_of_code[code] += table[cell] if cell < len(table) else 0.0
    for stratum in range(len(shares)):
        share, stop = shares[stratum], bounds[stratum + 1]
        for chunk in range(bounds[stratum], stop if share else 0, _CHUNK):
            start, count, total = np.uint64(chunk), np.uint64(min(_CHUNK, stop - chunk)), 0.0
            for i in range(count):
                predictor[i] = offset[start + i] if len(offset) else 0.0
            for lane in range(n_valued):
                for i in range(count):
                    predictor[i] += effect_of_code[codes[start + i, lane]] * values[start + i, lane]
            for lane in range(n_valued, n_lanes):
                for i in range(count):
                    predictor[i] += effect_of_code[codes[start + i, lane]]

            if link == LOG and power == 1 and not binomial:
                _exponentiate(predictor, count, bend, bits, scratch)
                for i in range(count):
                    total += weight[start + i] * (bend[i] - y[start + i] * predictor[i])
                    slope[i] = bend[i] - y[start + i]
            else:
                for i in range(count):
                    loss, slope[i], bend[i] = _derivatives(
                        predictor[i], y[start + i], link, power, binomial, expected
                    )
                    total += weight[start + i] * loss
            losses[stratum] += share * total

            for i in range(count):
                row = start + i
                amount = share * weight[row] * slope[i]
                for lane in range(n_valued):
                    slope_of_code[codes[row, lane]] += amount * values[row, lane]
                for lane in range(n_valued, n_lanes):
                    slope_of_code[codes[row, lane]] += amount
            if len(curvature):
                for i in range(count):
                    curvature[start + i] = share * weight[start + i] * bend[i]
    for code in range(len(members)):
        for cell in members[code]:
            if cell < len(table):
                gradient[cell] += slope_of_code[code]


@kernel
def add_half_gram(cells: Ints, values: Floats, curvature: Floats, half: Floats) -> None:
    """Add to `half` a matrix that, with its transpose, sums to the Hessian over cells."""
    n_lanes, n_valued = np.uint64(cells.shape[1]), np.uint64(values.shape[1])
    # One lane at a time, so that only its rows of the matrix need to be in cache.
    for lane in range(n_lanes):
        after = lane + np.uint64(1)
        for row in range(np.uint64(len(cells))):
            if curvature[row] == 0:
                continue
            value = values[row, lane] if lane < n_valued else 1.0
            amount = curvature[row] * value
            cell = cells[row, lane]
            half[cell, cell] += amount * value / 2
            for other in range(after, n_valued):
                half[cell, cells[row, other]] += amount * values[row, other]
            for other in range(max(after, n_valued), n_lanes):
                half[cell, cells[row, other]] += amount
