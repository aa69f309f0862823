"""A greedy search over forms, in both directions, by an information criterion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ratesmith._threads import single_threaded_blas
from ratesmith._typing import Floats, Ints
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.glm.aliasing import keep_coefficients, without_aliases
from ratesmith.glm.design import Component, Design
from ratesmith.glm.dispersion.pearson import fit_dispersion, main_effects_dispersion
from ratesmith.glm.inference import log_likelihood
from ratesmith.glm.regrouping import faint_ridge
from ratesmith.glm.solver import Solver, fit
from ratesmith.glm.solver.quadratic import aliased_columns
from ratesmith.models.stepwise.forms import Form
from ratesmith.terms import Term

# The screen is a quadratic approximation, so moves that it ranks nearly as well are refitted too.
_MAX_REFITS, _SLACK, _RELATIVE_SLACK = 3, 1.0, 0.1
# A refit's criterion is accurate to `_PRECISION`, and moves that differ by under `_TIE` are tied.
_PRECISION, _TIE = 1e-4, 1e-3
# A ridge that moves no price, but keeps a fit with separation finite while it is compared.
_RIDGE = 1e-9


@dataclass(frozen=True)
class Model:
    """Forms with their coefficients, zero where aliased. `deviance` is the weighted total."""

    intercept: float
    coefficients: dict[Form, Floats]
    n_parameters: int
    deviance: float


class _Guess(NamedTuple):
    """A move's forms and their columns, and the change in the criterion that the screen expects."""

    forms: list[Form]
    columns: Ints
    #: The coefficients of these columns whose predictor is closest to the current one.
    start: Floats
    change: float


class StepSearch:
    """Minimises `deviance / dispersion + price * n_parameters`, one move at a time.

    A move adds a form, drops one, or swaps one for another of the same feature. One Hessian over
    all forms on offer scores every move, and only the best few are refitted.
    """

    def __init__(self, portfolio: Portfolio, dispersion: float, price: float) -> None:
        self.portfolio, self.dispersion, self.price = portfolio, dispersion, price
        design = Design(portfolio, [])
        constant = fit(design, faint_ridge(design), warns=False).coefficients
        deviance = design.deviance(constant, design.every_row) * portfolio.total_weight
        self.model = Model(float(constant[0]), {}, 1, deviance)
        #: What turns the criterion into one of -2 log-likelihood; zero where there is none.
        self.constant = _likelihood_constant(design, constant, deviance, dispersion)
        self._tolerance = min(_PRECISION * dispersion / (abs(deviance) or 1.0), 1e-8)

    def criterion(self, model: Model) -> float:
        return model.deviance / self.dispersion + self.price * model.n_parameters

    def run(self, offered: Sequence[Form]) -> Iterator[tuple[Form | None, Form | None]]:
        """Move for as long as that helps, and yield each form that left and each that entered."""
        offered = [form for form in offered if len(form.component)]
        if not offered:
            return
        self._code([*self.model.coefficients, *offered])
        while better := self._best_move():
            old, new = self.model.coefficients, better.coefficients
            self.model = better
            yield (
                next((form for form in old if form not in new), None),
                next((form for form in new if form not in old), None),
            )
        trimmed = {form.trimmed(): values for form, values in self.model.coefficients.items()}
        self.model = replace(self.model, coefficients=trimmed)

    def _code(self, forms: list[Form]) -> None:
        """One design with the columns of every form. Forms of one term share its cells."""
        by_term: dict[Term, list[Form]] = {}
        for form in dict.fromkeys(forms):
            by_term.setdefault(form.component.term, []).append(form)
        components = [
            Component(term, sparse.hstack([form.component.basis for form in sharing]))
            for term, sharing in by_term.items()
        ]
        self._design = Design(self.portfolio, components)
        ordered = [form for sharing in by_term.values() for form in sharing]
        ends = np.cumsum([1] + [len(form.component) for form in ordered])
        self._columns = {form: np.arange(ends[i], ends[i + 1]) for i, form in enumerate(ordered)}

    def _best_move(self) -> Model | None:
        design, point = self._design, np.zeros(len(self._design))
        point[0] = self.model.intercept
        for form, values in self.model.coefficients.items():
            point[self._columns[form]] = values
        table = design.table(point)
        with single_threaded_blas():
            gradient = design.transposed @ design.evaluate(table, design.every_row).cell_gradient
            hessian = design.hessian(design.half_gram(table, design.every_row))
            point[0] = 0  # the intercept is in every model, and would only cost digits
            guesses = [self._screen(forms, point, gradient, hessian) for forms in self._moves()]
            guesses.sort(key=lambda guess: round(guess.change / _TIE))
            best, to_beat = None, self.criterion(self.model)
            hoped, n_compared = min(guesses[0].change, 0), 0
            for guess in guesses:
                worth_trying = _SLACK + (hoped * (1 - _RELATIVE_SLACK) if best else 0)
                if guess.change > worth_trying or n_compared == _MAX_REFITS:
                    break
                model = self._refit(guess, hessian)
                fitted = model.coefficients.items()
                if any(form.plunges(self.portfolio, values) for form, values in fitted):
                    continue
                n_compared += 1
                if self.criterion(model) < to_beat - _TIE:
                    best, to_beat = model, self.criterion(model)
        return best

    def _moves(self) -> Iterator[list[Form]]:
        held = list(self.model.coefficients)
        for form in self._columns:
            others = [other for other in held if other.subject != form.subject]
            yield others if form in held else [*others, form]

    def _screen(
        self, forms: list[Form], point: Floats, gradient: Floats, hessian: Floats
    ) -> _Guess:
        """The change in the criterion if the deviance were quadratic: a score or Wald test."""
        columns = np.concatenate([[0], *(self._columns[form] for form in forms)])
        columns = np.sort(columns[~aliased_columns(hessian[np.ix_(columns, columns)])])
        scale = 1 / np.sqrt(hessian.diagonal()[columns])
        own = hessian[np.ix_(columns, columns)] * scale * scale[:, None]
        factor = linalg.cho_factor(own + 1e-12 * np.eye(len(own)), check_finite=False)
        sides = np.column_stack([hessian[columns] @ point, gradient[columns]]) * scale[:, None]
        start, descent = linalg.cho_solve(factor, sides, check_finite=False).T * scale
        step = -point
        step[columns] += start - descent
        change = float((2 * gradient + hessian @ step) @ step) * self.portfolio.total_weight
        growth = len(columns) - self.model.n_parameters
        return _Guess(forms, columns, start, change / self.dispersion + self.price * growth)

    def _refit(self, guess: _Guess, hessian: Floats) -> Model:
        kept, start = np.isin(np.arange(len(self._design)), guess.columns), guess.start.copy()
        start[0] += self.model.intercept
        design = keep_coefficients(self._design, kept)
        solver = Solver(design, start=start)
        solver.steer_by(hessian[np.ix_(kept, kept)])
        fitted = solver.solve(faint_ridge(design, _RIDGE), self._tolerance).coefficients
        deviance = design.deviance(fitted, design.every_row) * self.portfolio.total_weight
        point = np.zeros(len(kept))
        point[kept] = fitted
        by_form: dict[Form, Floats] = {form: point[self._columns[form]] for form in guess.forms}
        return Model(float(fitted[0]), by_form, len(fitted), deviance)


def estimate_dispersion(portfolio: Portfolio, plain: list[Form], curved: list[Form]) -> float:
    """Pearson's estimate under the richest model that leaves half of the rows spare.

    A table of cells may have too few rows for the richest model. A poorer one would take real
    effects for noise, so there the estimate is that under banded main effects.
    """
    noise = portfolio.noise
    highest = list({form.subject: form for form in plain + curved}.values())
    estimates = []
    for forms in ([], plain, highest):
        if 2 * (1 + sum(len(form.component) for form in forms)) > portfolio.n_rows:
            break
        design = without_aliases(Design(portfolio, [form.component for form in forms]))[0]
        solution = fit(design, faint_ridge(design, _RIDGE), tolerance=1e-12, warns=False)
        rates_of = design.rate_function(solution.coefficients)
        estimates.append(fit_dispersion(portfolio, rates_of, len(design), noise.typical_weight))
    if not estimates or not estimates[0] > 0:
        return 1.0
    if noise.is_table and len(estimates) < 3:
        estimates.append(main_effects_dispersion(portfolio))
    if noise.sparse_features:
        estimates.append(max(estimates[-1], main_effects_dispersion(portfolio)))
    # After a perfect fit, rounding must not pass for signal.
    return float(max(estimates[-1], 1e-8 * estimates[0]))


def _likelihood_constant(
    design: Design, coefficients: Floats, deviance: float, dispersion: float
) -> float:
    portfolio, family = design.portfolio, design.portfolio.family
    if not family.has_dispersion and dispersion != 1:
        return 0.0
    if family.power == 0:  # `log_likelihood` would put each model's own variance in its place
        return portfolio.parts.total(_gaussian_constant, dispersion)
    constant = -2 * log_likelihood(design, coefficients, dispersion) - deviance / dispersion
    return constant if np.isfinite(constant) else 0.0


def _gaussian_constant(rows: Rows, dispersion: float) -> float:
    return float(np.log(2 * np.pi * dispersion / rows.weight).sum())
