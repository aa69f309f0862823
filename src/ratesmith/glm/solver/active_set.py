"""An exact lasso on a quadratic, by an active set with an updated Cholesky factor.

Coordinate descent crawls when columns are as alike as neighbouring steps and hinges are. This
takes one iteration for each coefficient that enters or leaves, however alike they are.
"""

from typing import Any

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints

# A column that the active ones explain gets this pivot. The next step then runs far along the
# flat direction, until one of them reaches zero and leaves.
_PIVOT_FLOOR = 1e-12
# No position. With a plain -1, numba would compile each function that is passed it twice.
_NONE: Any = np.int64(-1)


@kernel
def _forward(factor: Floats, size: int, vector: Floats) -> None:
    for row in range(size):
        total = 0.0
        for column in range(row):
            total += factor[row, column] * vector[column]
        vector[row] = (vector[row] - total) / factor[row, row]


@kernel
def _enter(
    hessian: Floats, ridge: Floats, factor: Floats, active: Ints, size: int, entering: int
) -> None:
    row = factor[size]
    for position in range(size):
        row[position] = hessian[entering, active[position]]
    _forward(factor, size, row)
    diagonal = hessian[entering, entering] + ridge[entering]
    pivot = diagonal
    for position in range(size):
        pivot -= row[position] ** 2
    row[size] = np.sqrt(max(pivot, _PIVOT_FLOOR * diagonal, 1e-200))
    active[size] = entering


@kernel
def _leave(factor: Floats, active: Ints, size: int, position: int, turns: Floats) -> None:
    # The rows below move up, and rotations take each back to the triangle.
    for row in range(position, size - 1):
        active[row] = active[row + 1]
        for column in range(position):
            factor[row, column] = factor[row + 1, column]
        carried = factor[row + 1, position]
        for column in range(position, row):
            cosine, sine = turns[0, column], turns[1, column]
            following = factor[row + 1, column + 1]
            factor[row, column] = cosine * carried + sine * following
            carried = cosine * following - sine * carried
        last = factor[row + 1, row + 1]
        length = np.sqrt(carried * carried + last * last)
        turns[0, row], turns[1, row], factor[row, row] = carried / length, last / length, length


@kernel
def minimise_quadratic(
    hessian: Floats,
    ridge: Floats,
    gradient: Floats,
    lasso: Floats,
    signs: Floats,
    point: Floats,
    factor: Floats,
    active: Ints,
    size: int,
    negligible: float,
    scratch: Floats,
) -> int:
    """Move `point` to the minimum of the quadratic plus `lasso @ abs(point)`, under `signs`.

    The quadratic has `gradient` at `point`, and `hessian + diag(ridge)`. The first `size` rows of
    `factor` and `active` come from an earlier call with that matrix; the new size is returned. A
    coefficient stays out if it would gain under `negligible`. `scratch` is 7 rows of zeros.
    """
    count = len(point)
    side, is_in, moved, step, residual = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    turns = scratch[5:]
    for position in range(size - 1, -1, -1):
        if point[active[position]] == 0:
            _leave(factor, active, size, position, turns)
            size -= 1
        else:
            is_in[active[position]] = 1
    for j in range(count):
        if point[j] != 0:
            side[j] = 1.0 if point[j] > 0 else -1.0
            if not is_in[j]:
                _enter(hessian, ridge, factor, active, size, j)
                size, is_in[j] = size + 1, 1
    for position in range(size):
        j = active[position]
        residual[j] = gradient[j] + lasso[j] * side[j]

    for _ in range(30 * count + 100):
        for position in range(size):
            step[position] = -residual[active[position]]
        _forward(factor, size, step)
        for row in range(size - 1, -1, -1):
            solved = step[row] / factor[row, row]
            step[row] = solved
            for column in range(row):
                step[column] -= factor[row, column] * solved
        length, blocking = 1.0, _NONE
        for position in range(size):
            j = active[position]
            has_corner = lasso[j] > 0 or signs[j] != 0
            if has_corner and side[j] * (point[j] + length * step[position]) < 0:
                length, blocking = -point[j] / step[position], position
        for position in range(size):
            j = active[position]
            change = -point[j] if position == blocking else length * step[position]
            point[j] += change
            moved[j] += change
            residual[j] *= 1 - length
        if blocking >= 0:
            # One that turns back as it enters does so by rounding, and stays out from now on.
            is_in[active[blocking]] = length == 0 and blocking == size - 1
            _leave(factor, active, size, blocking, turns)
            size -= 1
            continue

        for j in range(count):
            change = moved[j]
            if change != 0:
                for other in range(count):
                    gradient[other] += hessian[j, other] * change
                gradient[j] += ridge[j] * change
                moved[j] = 0
        best, entering = negligible, _NONE
        for j in range(count):
            excess = abs(gradient[j]) - lasso[j] * (1 + 1e-9)
            diagonal = hessian[j, j] + ridge[j]
            may_enter = not is_in[j] and signs[j] * gradient[j] <= 0 and diagonal > 0
            if may_enter and excess > 0 and excess * excess > best * diagonal:
                best, entering = excess * excess / diagonal, j
        if entering < 0:
            break
        side[entering] = -1.0 if gradient[entering] > 0 else 1.0
        residual[entering] = gradient[entering] + lasso[entering] * side[entering]
        _enter(hessian, ridge, factor, active, size, entering)
        size, is_in[entering] = size + 1, 1
    return size
