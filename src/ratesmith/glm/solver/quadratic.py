"""The Newton step: the minimum of a penalised quadratic over the coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ratesmith._typing import Bools, Floats
from ratesmith.glm.cholesky import cholesky
from ratesmith.glm.solver.active_set import minimise_quadratic

# A column is aliased when the earlier ones leave less than this share of its square unexplained.
_ALIASED = 1e-9
_PANEL = 128
_DAMPINGS = 10.0 ** np.arange(-13, 3, 3)


@dataclass(frozen=True)
class Penalty:
    """`lasso @ abs(b) + ridge @ b**2 / 2`, with each `b` held to its sign, if it has one."""

    lasso: Floats
    ridge: Floats
    signs: Floats

    def change(self, old: Floats, new: Floats) -> float:
        """The penalty at `new` less that at `old`, without cancellation."""
        ridge = self.ridge @ ((new - old) * (new + old)) / 2
        return float(self.lasso @ (np.abs(new) - np.abs(old)) + ridge)

    @property
    def is_smooth(self) -> bool:
        return not (self.lasso.any() or self.signs.any())


class Quadratic:
    """A Hessian that keeps its factor from one step to the next."""

    def __init__(self, hessian: Floats) -> None:
        self.hessian = hessian
        self._ridge: Floats | None = None
        self._smooth_factor: Any = None
        self._factor: Floats | None = None
        self._active = np.empty(len(hessian), dtype=np.int64)
        self._size = 0

    def minimum(
        self, point: Floats, gradient: Floats, penalty: Penalty, negligible: float
    ) -> Floats:
        """The minimum, given the gradient at `point` without the penalty."""
        if self._ridge is None or not np.array_equal(self._ridge, penalty.ridge):
            self._ridge, self._smooth_factor, self._size = penalty.ridge, None, 0
        gradient = gradient + penalty.ridge * point
        if penalty.is_smooth:
            if self._smooth_factor is None:
                diagonal = self.hessian.diagonal() + penalty.ridge
                diagonal = np.where(diagonal > 0, diagonal, 1.0)
                self._smooth_factor = cholesky(self.hessian, diagonal, _DAMPINGS), True
            return point - linalg.cho_solve(self._smooth_factor, gradient, check_finite=False)
        if self._factor is None:
            self._factor = np.empty(self.hessian.shape)
        result, scratch = point.copy(), np.zeros((7, len(point)))
        problem = (self.hessian, penalty.ridge, gradient, penalty.lasso, penalty.signs, result)
        self._size = minimise_quadratic(
            *problem, self._factor, self._active, self._size, negligible, scratch
        )
        return result


def aliased_columns(hessian: Floats) -> Bools:
    """Which columns are empty, or combinations of the columns before them."""
    diagonal = hessian.diagonal()
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    factor = hessian * scale * scale[:, None]
    aliased = np.zeros(len(diagonal), dtype=bool)
    # Cholesky in the given order, which LAPACK cannot carry on past a zero pivot.
    for start in range(0, len(factor), _PANEL):
        done, own = factor[start:, :start], slice(start, start + _PANEL)
        panel = np.asfortranarray(factor[start:, own] - done @ done[:_PANEL].T)
        for j in range(panel.shape[1]):
            column = panel[j:, j] - panel[j:, :j] @ panel[j, :j]
            aliased[start + j] = column[0] < _ALIASED
            panel[j:, j] = 0 if aliased[start + j] else column / np.sqrt(column[0])
        factor[start:, own] = panel
    return aliased
