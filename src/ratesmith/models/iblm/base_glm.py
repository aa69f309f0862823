"""The GLM that IBLM's booster corrects: one that it fits, or one that it is given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn import clone
from sklearn.frozen import FrozenEstimator

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import code_of
from ratesmith.glm.design import Component, Design, check_size
from ratesmith.glm.regrouping import faint_ridge, fit_groups
from ratesmith.glm.separation import fit_held
from ratesmith.models import linear_terms
from ratesmith.models.assembly import assemble
from ratesmith.models.base import BaseRegressor
from ratesmith.models.glm import GLMRegressor
from ratesmith.models.iblm.credibility import with_credibility
from ratesmith.models.reasons import held_by_signs
from ratesmith.tariff import Tariff


class BaseGLM(NamedTuple):
    tariff: Tariff
    #: The standard error of the intercept with every number at zero, where it is known.
    intercept_error: float | None
    held: list[str]
    #: The features that `monotone` keeps out.
    constrained: Sequence[str] = ()


def fit_linear(
    portfolio: Portfolio, monotone: dict[str, int], handle_unknown: str, dispersion: Any
) -> BaseGLM:
    """A slope a number and a coefficient a level. Only many levels, or claim-free ones, shrink."""
    names = filter(portfolio.varies, portfolio.schema)
    components = [_component(portfolio, name, monotone.get(name, 0)) for name in names]
    free = with_credibility(portfolio, [replace(one, signs=0.0) for one in components])
    design, coefficients, found, held = fit_groups(Design(portfolio, free), dispersion)
    covariance, constrained = found.covariance, []
    signed = design.with_components([_signed(one, monotone) for one in design.components])
    if (signed.signs * coefficients < 0).any():  # a constraint binds, so no standard error is valid
        solution, runaways = fit_held(signed, faint_ridge(signed))
        design, coefficients, covariance, held = signed, solution.coefficients, None, runaways.names
        constrained = held_by_signs(signed, faint_ridge(signed), coefficients)
    tariff = assemble(design, coefficients, handle_unknown, covariance)
    error = None if covariance is None else _error_at_zero(design, covariance, tariff)
    return BaseGLM(tariff, error, held, constrained)


def ready_tariff(base: Any) -> Tariff | None:
    """The tariff of a `base` that needs no fitting."""
    model = base.estimator if isinstance(base, FrozenEstimator) else base
    if not (model is None or isinstance(model, Tariff | BaseRegressor)):
        raise TypeError(
            f"base={base!r} is not supported; pass a Tariff or a ratesmith regressor, or None"
        )
    return model if isinstance(model, Tariff) else getattr(model, "tariff_", None)


def adopt(base: Any, portfolio: Portfolio, handle_unknown: str) -> BaseGLM:
    """A tariff or fitted regressor as it is, or a clone of an unfitted one, fitted to the rates."""
    model = base.estimator if isinstance(base, FrozenEstimator) else base
    if ready_tariff(model) is None:
        model = _fit_clone(model, portfolio)
    tariff = model if isinstance(model, Tariff) else model.tariff_
    if tariff.family != portfolio.family:
        raise ValueError(
            f"the base has {_describe(tariff.family)}, and this model "
            f"{_describe(portfolio.family)}; give both the same"
        )
    if tariff.offset != portfolio.offset:
        raise ValueError(
            f"the base has offset={tariff.offset!r}, and this model offset={portfolio.offset!r}; "
            "give both the same"
        )
    if tariff.handle_unknown != handle_unknown:
        tariff = replace(tariff, handle_unknown=handle_unknown)
    error = tariff.intercept_error
    if error is not None and any(f.term.has_slopes for f in tariff.factors):
        # A tariff keeps the error at the centres of its slopes, and not at zero.
        is_glm = isinstance(model, GLMRegressor)
        error = float(model.summary()["standard_error"].iloc[0]) if is_glm else None
    return BaseGLM(tariff, error, getattr(model, "held_", []))


def _fit_clone(regressor: BaseRegressor, portfolio: Portfolio) -> BaseRegressor:
    model = clone(regressor).set_params(exposure=None, offset=portfolio.offset)
    unused = (portfolio.exposure, *portfolio.left_out)
    frame = portfolio.frame[[name for name in portfolio.frame if name not in unused]]
    if model.categorical_features is None:
        levels = [name for name, feature in portfolio.schema.items() if not feature.is_numeric]
        model.set_params(categorical_features=[name for name in levels if name in frame])
    return model.fit(frame, portfolio.rows.y, portfolio.rows.weight, portfolio.groups)


def _component(portfolio: Portfolio, name: str, direction: int) -> Component:
    if portfolio.schema[name].is_numeric:
        component = linear_terms.slope(portfolio, name, without_codes=True)
        # Per standard deviation, so that a faint ridge does not depend on the unit.
        spread = linear_terms.usual_values(portfolio, name).standard_deviation() or 1.0
        component = replace(component, basis=np.diag([1 / spread, 1.0][: len(component)]))
    elif direction:
        component = linear_terms.monotone_levels(portfolio, name, direction)
    else:
        component = linear_terms.dummies(portfolio, name)
    check_size([component.term])
    return component


def _signed(component: Component, monotone: dict[str, int]) -> Component:
    """With a sign on each coefficient that moves a known value; missing has no place in order."""
    if not (direction := monotone.get(component.term.name)):
        return component
    n_known = component.term.n_cells - component.term.features[0].has_missing
    return replace(component, signs=direction * (abs(component.basis[:n_known]).sum(axis=0) > 0))


def _error_at_zero(design: Design, covariance: Floats, tariff: Tariff) -> float:
    """The standard error of the linear predictor at the base levels, with every number zero."""
    cells = np.zeros(len(design.fixed))
    cells[0] = 1
    for component, own in zip(design.components, design.cell_slices, strict=True):
        if component.term.has_slopes:
            cells[own.start] = -component.term.center
        elif (feature := component.term.features[0]).name in tariff.features:
            cells[own.start + int(code_of(feature, tariff.fallbacks[feature.name]))] = 1
    row = design.transposed @ cells
    return float(np.sqrt(abs(row @ covariance @ row)))


def _describe(family: Family) -> str:
    power = f", power={family.power:g}" if family.name == "tweedie" else ""
    return f"family={family.name!r}{power} and link={family.link.name!r}"
