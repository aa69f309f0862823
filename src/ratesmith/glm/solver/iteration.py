"""Newton's method with a line search, which keeps an old Hessian for as long as it steers well."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Floats

_HALVINGS = 50


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    n_iter: int
    converged: bool


class NewtonIteration(ABC):
    """The loop that every fit shares. A subclass supplies the quadratic approximation.

    The gradient is always exact, so an old Hessian changes the number of steps and not the optimum.
    """

    point: Floats
    #: Whether the Hessian was computed at `point`.
    _is_fresh = True
    #: A gain of this size can be lost in rounding.
    _rounding = 0.0

    @abstractmethod
    def _minimum(self, enough: float) -> tuple[Floats, float]:
        """The minimum of the quadratic approximation at `point`, and what going there gains."""

    @abstractmethod
    def _longest_step(self, step: Floats) -> float:
        """The largest share of a step, up to 1, that is safe to try."""

    @abstractmethod
    def _try_step(self, target: Floats, length: float, gain: float) -> bool:
        """Go that share of the way to `target` if the step is acceptable, and say if it was."""

    @abstractmethod
    def _renew_if_stale(self, length: float, gain: float, last_gain: float, enough: float) -> bool:
        """After a step, replace the Hessian if it steers badly, and say if it did."""

    def iterate(self, enough: float, max_iter: int) -> Solution:
        """Take steps until the next would gain at most `enough`."""
        last_gain = np.inf
        for iteration in range(1, max_iter + 1):
            target, gain = self._minimum(enough)
            if abs(gain) <= enough:
                return Solution(target, iteration, True)
            length = self._search_line(target, gain) if gain > 0 else 0.0
            if length == 0 and self._is_fresh:
                # No step lowers the objective, even with a new Hessian. The fit has converged if
                # the expected gain is within rounding error, and has failed otherwise.
                return Solution(self.point, iteration, abs(gain) <= self._rounding)
            last_gain = np.inf if self._renew_if_stale(length, gain, last_gain, enough) else gain
        return Solution(self.point, max_iter, False)

    def _search_line(self, target: Floats, gain: float) -> float:
        """Halve the step until it is accepted. Returns the share that was taken, or 0."""
        length = self._longest_step(target - self.point)
        for _ in range(_HALVINGS):
            if self._try_step(target, length, gain):
                return length
            length /= 2
        return 0.0
