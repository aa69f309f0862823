"""A lasso over thousands of rules, of which the solver sees only a working set."""

from collections.abc import Sequence

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm import solver
from ratesmith.glm.design import Component, Design
from ratesmith.glm.separation import fit_held
from ratesmith.models.rules.bundles import bundled_design
from ratesmith.models.rules.membership import Membership

#: How many of the rules that are closest to entering join the working set at a time.
_NEWCOMERS = 100
# Fits along a path are rough: they have this tolerance, and a rule may stay out although its
# |gradient| exceeds the penalty by this share.
_ROUGH_TOLERANCE, _ROUGH_EXCESS = 1e-7, 0.5


class RuleLasso:
    """Fits one penalty after another, each from where the last ended.

    `coefficients` has the intercept, the linear terms and then every candidate. `design` has the
    first two and the working set. Once a fit has more than `max_rules`, the set closes: the most
    important rules stay, and weaker penalties only shrink those less.
    """

    design: Design
    coefficients: Floats
    has_converged: bool

    def __init__(
        self,
        portfolio: Portfolio,
        linear: Sequence[Component],
        members: Membership,
        max_rules: int | None,
    ) -> None:
        self._portfolio, self._linear, self._members = portfolio, linear, members
        self._max_rules = len(members) if max_rules is None else max_rules
        self._first_rule = 1 + sum(map(len, linear))
        #: The penalty at which the set closed; zero while it is open.
        self.closed_at = 0.0
        self.coefficients = np.zeros(self._first_rule + len(members))
        self._work_on(np.empty(0, dtype=np.intp))
        self.coefficients[0] = self.design.starting_point()[0]
        self._solve(1e100, solver.TOLERANCE)
        self._renew(np.inf)

    @property
    def working_coefficients(self) -> Floats:
        return self.coefficients[self._places]

    @property
    def active(self) -> Ints:
        """The rules whose coefficients are not zero."""
        return np.flatnonzero(self.coefficients[self._first_rule :])

    def approach(self, alpha: float) -> None:
        """Come near the optimum, which usually takes one new working set."""
        if self._misses_a_rule(alpha):
            self._renew(alpha)
        self._grow(alpha, _ROUGH_TOLERANCE, _ROUGH_EXCESS)

    def settle(self, alpha: float, start: Floats) -> None:
        """Reach the optimum, from the coefficients that `approach` left for this penalty."""
        if alpha > self.closed_at:
            self.closed_at = 0.0
        has_moved, self.coefficients = start is not self.coefficients, start
        if has_moved and not self.closed_at:
            self._work_on(self.active)
        self._grow(alpha, solver.TOLERANCE, 1e-6)

    def finish(self, alpha: float) -> list[str]:
        """Shrink any diverging coefficients, then balance the fit. Return what was shrunk."""
        design, start = self.design, self.working_coefficients
        solution, runaways = fit_held(design, solver.elastic_net(design, alpha), start)
        self.coefficients = np.zeros(len(self.coefficients))
        self.coefficients[self._places] = design.balanced(solution.coefficients)
        return runaways.names

    def _grow(self, alpha: float, tolerance: float, excess: float) -> None:
        self._solve(alpha, tolerance)
        plenty = self._max_rules + _NEWCOMERS
        while self._misses_a_rule(alpha * (1 + excess)) and len(self.active) <= plenty:
            if not self.has_converged:  # stalled at a price of zero, so this loop would never end
                break
            self._renew(alpha)
            self._solve(alpha, tolerance)
        if len(self.active) > self._max_rules:
            self._close(alpha)
            self._solve(alpha, tolerance)

    def _misses_a_rule(self, alpha: float) -> bool:
        """Whether a rule outside the working set breaks the KKT condition |gradient| <= alpha."""
        return not self.closed_at and bool((np.delete(self._pulls, self._working) > alpha).any())

    def _close(self, alpha: float) -> None:
        active, portfolio = self.active, self._portfolio
        shares = self._members.take(active).sums(portfolio.rows.weight) / portfolio.total_weight
        variances = self.coefficients[self._first_rule + active] ** 2 * shares * (1 - shares)
        self._work_on(np.sort(active[np.argsort(-variances, kind="stable")[: self._max_rules]]))
        self.closed_at = alpha

    def _renew(self, alpha: float) -> None:
        # Rules with |gradient| about alpha stay, or tied rules could swap in and out for ever.
        on_verge = self._working[np.abs(self._pulls[self._working] / alpha - 1) < 1e-3]
        staying = np.union1d(self.active, on_verge)
        others = np.delete(np.arange(len(self._members)), staying)
        strongest = np.argsort(-self._pulls[others], kind="stable")[:_NEWCOMERS]
        self._work_on(np.union1d(staying, others[strongest]))

    def _work_on(self, rules: Ints) -> None:
        self.design, self._working = bundled_design(
            self._portfolio, self._linear, self._members, rules
        )
        self._places = np.r_[: self._first_rule, self._first_rule + self._working]

    def _solve(self, alpha: float, tolerance: float) -> None:
        design, start = self.design, self.working_coefficients
        penalty = solver.elastic_net(design, alpha)
        is_final = tolerance == solver.TOLERANCE
        solution = solver.fit(design, penalty, start, tolerance, warns=is_final)
        fitted, self.has_converged = solution.coefficients, solution.converged
        self.coefficients = np.zeros(len(self.coefficients))
        self.coefficients[self._places] = fitted
        if self.closed_at:
            return
        slopes = np.concatenate(list(self.design.portfolio.parts.results(self._slopes, fitted)))
        # Each candidate's |gradient|, which says whether it should enter.
        self._pulls = np.abs(self._members.sums(slopes)) / self._portfolio.total_weight

    def _slopes(self, rows: Rows, coefficients: Floats) -> Floats:
        """The derivative of each row's loss with respect to its linear predictor."""
        family, rate = self._portfolio.family, self.design.rate_function(coefficients)(rows)
        variance = np.maximum(family.variance(rate), np.finfo(float).tiny)
        return rows.weight * (rate - rows.y) * (family.link.slope(rate) / variance)
