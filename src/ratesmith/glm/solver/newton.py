"""Proximal Newton for the mean weighted deviance / 2 plus an elastic net."""

import numpy as np

from ratesmith._threads import single_threaded_blas
from ratesmith._typing import Floats
from ratesmith.exceptions import ConvergenceWarning, warn
from ratesmith.glm.design import Design, Evaluation
from ratesmith.glm.solver.iteration import NewtonIteration, Solution
from ratesmith.glm.solver.quadratic import Penalty, Quadratic

#: The fit ends when a step would gain less than this share of the starting deviance.
TOLERANCE = 1e-16
MAX_ITER = 200

# No coefficient of a table moves further in one step, on a log or logit scale: far out, the
# curvature vanishes and Newton's method cannot find its way back.
_MAX_MOVE = 4.0


def elastic_net(design: Design, alpha: float, l1_ratio: float = 1.0) -> Penalty:
    """The design's weights and signs at one strength."""
    lasso, ridge = alpha * l1_ratio, alpha * (1 - l1_ratio)
    return Penalty(lasso * design.weights, ridge * design.ridge_weights, design.signs)


class Solver(NewtonIteration):
    """Fits a design to some strata, each solve starting from where the last one ended.

    An old Hessian, or another solver's, is kept for as long as that is cheaper than a new one.
    """

    _table: Floats
    _here: Evaluation

    def __init__(
        self, design: Design, shares: Floats | None = None, start: Floats | None = None
    ) -> None:
        self.design = design
        self.shares = design.every_row if shares is None else shares
        self._quadratic: Quadratic | None = None
        if not self._go_to_if_possible(design.starting_point()):
            raise ValueError(
                f"the offset gives impossible rates with link={design.portfolio.family.link.name!r}"
                "; give it on the link scale, such as the log of a multiplier"
            )
        # The second term gives a scale to targets that a constant fits exactly.
        self._scale = abs(self._here.loss + self._here.constant) + 1e-9 * abs(self._here.loss)
        self._scale += 1e-16 * float(self.point[0]) ** 2 + 1e-200
        self._rounding = 1e-11 * self._scale
        if start is not None:
            self._go_to_if_possible(start)

    @property
    def gradient(self) -> Floats:
        """The gradient, without the penalty, at `point`."""
        return self.design.transposed @ self._here.cell_gradient

    def half_gram(self) -> Floats:
        return self.design.half_gram(self._table, self.shares)

    def steer_by(self, hessian: Floats) -> None:
        self._quadratic = Quadratic(hessian)

    def move_to(self, design: Design, half_gram: Floats, hessian: Floats, penalty: Penalty) -> None:
        """Take up other coefficients for the same terms, near their optimum."""
        start = design.starting_point()
        gap = design.table(start) - self._table
        gradient = self._here.cell_gradient + half_gram @ gap + gap @ half_gram
        self.design, self._quadratic = design, Quadratic(hessian)
        guess = self._quadratic.minimum(start, design.transposed @ gradient, penalty, 0.0)
        if not self._go_to_if_possible(guess):
            self._go_to_if_possible(start)

    def solve(
        self, penalty: Penalty, tolerance: float = TOLERANCE, max_iter: int = MAX_ITER
    ) -> Solution:
        self._penalty = penalty
        return self.iterate(tolerance * self._scale, max_iter)

    def _minimum(self, enough: float) -> tuple[Floats, float]:
        self._is_fresh = self._quadratic is None
        self._quadratic = self._quadratic or Quadratic(self.design.hessian(self.half_gram()))
        point, gradient, penalty = self.point, self.gradient, self._penalty
        target = self._quadratic.minimum(point, gradient, penalty, 1e-6 * enough)
        return target, float(gradient @ (point - target)) - penalty.change(point, target)

    def _renew_if_stale(self, length: float, gain: float, last_gain: float, enough: float) -> bool:
        if length < 1 or self._is_too_slow(gain, last_gain, enough):
            self._quadratic = None
        return self._quadratic is None

    def _is_too_slow(self, gain: float, last_gain: float, enough: float) -> bool:
        if last_gain == np.inf:
            return gain > 1e-3 * self._scale and self.design.hessian_cost < 6
        if gain >= last_gain:
            return True
        steps_left = np.log(enough / gain) / np.log(gain / last_gain)
        return bool(steps_left > 3 + self.design.hessian_cost)

    def _try_step(self, target: Floats, length: float, gain: float) -> bool:
        """Armijo's rule: the objective must fall by a small share of the gain that was expected."""
        start = self.point
        point = target if length == 1 else start + length * (target - start)
        table = self.design.table(point)
        there = self.design.evaluate(table, self.shares)
        change = there.loss - self._here.loss
        if abs(change) < 1e-10 * (abs(self._here.loss) + self._scale):
            # Rounding hides the change, so the trapezoid rule gives it from the two ends' slopes.
            slopes = self._here.cell_gradient + there.cell_gradient
            change = float(slopes @ (self.design.basis @ (point - start))) / 2
        if is_accepted := change + self._penalty.change(start, point) <= -1e-4 * length * gain:
            self.point, self._table, self._here = point, table, there
        return is_accepted

    def _longest_step(self, step: Floats) -> float:
        if self.design.portfolio.family.link.name == "identity":
            return 1.0
        largest = np.abs(self.design.basis @ step)[self.design.table_cells].max()
        return 1.0 if largest <= _MAX_MOVE else _MAX_MOVE / largest

    def _go_to_if_possible(self, point: Floats) -> bool:
        table = self.design.table(point)
        there = self.design.evaluate(table, self.shares)
        if is_possible := bool(np.isfinite(there.loss)):
            self.point, self._table, self._here = point, table, there
        return is_possible


def fit(
    design: Design,
    penalty: Penalty | None = None,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
    max_iter: int = MAX_ITER,
    *,
    warns: bool = True,
) -> Solution:
    """Fit all rows. If that fails to converge it warns, which only a fit that sets prices needs."""
    with single_threaded_blas():
        solver = Solver(design, start=start)
        solution = solver.solve(penalty or elastic_net(design, 0), tolerance, max_iter)
    if warns:
        warn_unless_converged(solution)
    return solution


def warn_unless_converged(solution: Solution) -> None:
    if not solution.converged:
        warn(
            f"the fit did not converge in {solution.n_iter} iterations, so its prices may be off; "
            "raise max_iter, add a penalty, or use the family's usual link",
            ConvergenceWarning,
        )
