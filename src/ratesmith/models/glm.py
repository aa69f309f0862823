"""The plain GLM, with an optional elastic net."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._typing import Bools, Floats
from ratesmith.data.checks import check_number, listed
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import by_feature, level_code, read_monotone
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.glm import inference, solver
from ratesmith.glm.aliasing import without_aliases
from ratesmith.glm.design import Component, Design, check_size
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.glm.separation import find_runaways, fit_held
from ratesmith.models import linear_terms
from ratesmith.models.assembly import assemble
from ratesmith.models.inference import SummarisedRegressor, coefficient_names, named_cells
from ratesmith.models.options import ElasticNetRegressor, check_dispersion
from ratesmith.models.reasons import AGAINST, held_by_signs
from ratesmith.tariff import Tariff

# A claim-free level gets a warning if its rate, or odds, are below exp(-3) = 1/20 of those of the
# first level with claims.
_EXTREME_EFFECT = 3.0


@parameters_from(SHARED)
@stores_arguments
class GLMRegressor(ElasticNetRegressor, SummarisedRegressor):
    """A generalised linear model: a slope for each number, and a relativity for each level.

    Minimises, with `w` the penalty weights::

        mean weighted deviance / 2
        + alpha * (l1_ratio * sum(w * |b|) + (1 - l1_ratio) * sum(w * b**2) / 2)

    Numbers are not rescaled. Without a penalty the level with most exposure is left out; with one,
    every level has a coefficient and shrinks towards the intercept.

    Parameters
    ----------
    family, power, link, exposure, offset, categorical_features
    alpha : float or "cv", default=0
        The strength of the penalty. "cv" searches a path, and then keeps the price of a level
        without claims from zero.
    l1_ratio : float or list of float, default=0
        0 is ridge and 1 is lasso. With `alpha="cv"`, a list is searched too.
    penalty_weights : dict, optional
        By feature, a weight or a dict of weights by level. The default is 1.
    signs : dict, optional
        By feature, 1 or -1, or a dict of these by level: the coefficient stays on that side of
        zero, which for a level is the base level.
    monotone : dict, optional
        "increasing" or "decreasing", by number or ordered feature. A penalty then applies to the
        steps between ordered levels.
    alphas : array-like, optional
        The penalties to search, in place of an automatic path.
    n_alphas : int, default=60
        The length of the automatic path.
    cv, selection
    max_iter : int, default=200
        The most Newton steps. A fit that needs more warns.
    dispersion, handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table.
    intercept_ : float
        The linear predictor when every number is zero and no dummy is set.
    coef_ : ndarray
        The other coefficients, zero where aliased.
    coef_names_ : list of str
        Their names: "age" for a slope, "zone[B]" for a level.
    standard_errors_ : ndarray
        Of `coef_`. NaN with a penalty or a constraint, like the next three.
    dispersion_, log_likelihood_, aic_ : float
        The likelihood of poisson and binomial has a dispersion of 1, whatever `dispersion` is.
    term_tests_ : DataFrame or None
        A Wald test of each feature.
    deviance_ : float
        The weighted mean deviance of the training rows.
    alpha_, l1_ratio_ : float
        The penalty that was used.
    cv_results_ : DataFrame
        With `alpha="cv"`, a row a penalty.
    coef_path_ : DataFrame
        With `alpha="cv"`, the coefficients for each row of `cv_results_`.
    held_ : list of str
        With `alpha="cv"`, the levels or terms that were shrunk to keep a price from zero.
    dropped_ : dict
        The features and coefficients that were left out, with the reason.
    n_iter_ : int
        The Newton steps of the final fit.

    References
    ----------
    Tuttar, A. (2023). Extending generalized linear models in insurance with machine learning
    techniques. Master's thesis, University of Tartu. Chapter 1 sets out the unpenalised model.

    Examples
    --------
    >>> import pandas as pd
    >>> policies = pd.DataFrame({"zone": list("AABB"), "years": [0.5, 1.5, 1.0, 2.0]})
    >>> model = GLMRegressor(exposure="years").fit(policies, [1, 0, 2, 4])
    >>> model.predict(policies).round(6)
    array([0.25, 0.75, 2.  , 4.  ])
    >>> model.summary()[["coefficient", "standard_error"]].round(3)
               coefficient  standard_error
    intercept        0.693           0.408
    zone[A]         -1.386           1.080
    """

    _: KW_ONLY
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    alpha: float | str = 0.0
    l1_ratio: Any = 0.0
    penalty_weights: Mapping[str, Any] | None = None
    signs: Mapping[str, Any] | None = None
    monotone: Mapping[str, str] | None = None
    alphas: Any = None
    n_alphas: int = 60
    cv: Any = 5
    selection: str = "min"
    max_iter: int = 200
    dispersion: float | str | None = None
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    _fits_on_dask = True

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_dispersion(self.dispersion)
        check_number("max_iter", self.max_iter, 1, whole=True)

    def _required_features(self, portfolio: Portfolio) -> list[str]:
        return list(portfolio.schema)

    def _checks_prices(self) -> bool:
        return self.alpha != 0  # without a penalty, it warns of separation itself

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        whole = Design(portfolio, self._components(portfolio))
        design, left_out = self._without_aliases(whole)
        start = self._search(design, whole, left_out)
        penalty = solver.elastic_net(design, self.alpha_, self.l1_ratio_)
        if self.alpha == "cv":
            solution, runaways = fit_held(design, penalty, start, self.max_iter)
            self.held_ = runaways.names
        else:
            solution, self.held_ = solver.fit(design, penalty, max_iter=self.max_iter), []
        coefficients, self.n_iter_, found = solution.coefficients, solution.n_iter, None
        if not (penalty.lasso.any() or penalty.ridge.any() or penalty.signs.any() or self.held_):
            found = inference.infer(design, coefficients, self.dispersion)
        covariance = None if found is None else found.covariance
        monotone = read_monotone(self.monotone, portfolio.schema)
        for name in held_by_signs(design, penalty, coefficients):
            self.dropped_[name] = AGAINST.format("monotone" if name in monotone else "signs")
        self._record_tests(design, coefficients, found)
        self._record(whole, left_out, coefficients, covariance)
        tariff = assemble(design, coefficients, self.handle_unknown, covariance)
        if self.alpha != "cv":
            _warn_of_claim_free_levels(tariff)
        if self.alpha == 0 and (runaways := find_runaways(design, coefficients, penalty)).terms:
            warn(
                f"{runaways.describe()} and some prices are extreme; merge levels, or add a "
                "penalty such as alpha='cv'",
                ThinDataWarning,
            )
        inference.warn_of_imbalance(design, coefficients)
        return tariff

    def _without_aliases(self, whole: Design) -> tuple[Design, Bools]:
        design, aliased = without_aliases(whole, self.alpha != 0)
        names = list(compress(coefficient_names(whole), aliased[1:]))
        for component, own in zip(whole.components, whole.slices, strict=True):
            if aliased[own].all():
                names.append(component.term.name)
        self.dropped_ |= dict.fromkeys(names, "aliased with earlier columns")
        return design, aliased

    def _components(self, portfolio: Portfolio) -> list[Component]:
        weights = by_feature("penalty_weights", self.penalty_weights, portfolio.schema)
        signs = by_feature("signs", self.signs, portfolio.schema)
        monotone = read_monotone(self.monotone, portfolio.schema)
        if both := set(signs) & set(monotone):
            raise ValueError(f"signs and monotone both name {listed(both)}; keep one of them")
        components = []
        for name in filter(portfolio.varies, portfolio.schema):
            if portfolio.schema[name].is_numeric:
                component = linear_terms.slope(portfolio, name)
                linear_terms.warn_of_extreme_codes(portfolio, name)
                signs.setdefault(name, monotone.get(name, 0))
            elif name in monotone:
                component = linear_terms.monotone_levels(portfolio, name, monotone[name])
            else:
                is_free = self.alpha == 0 or name in signs or weights.get(name) == 0
                component = linear_terms.dummies(portfolio, name, drop_base=is_free)
            check_size([component.term])
            if name in weights:
                own_weights = _each("penalty_weights", weights[name], component, 1, 0)
                component = replace(component, weights=own_weights)
            if name in signs:
                own_signs = np.sign(_each("signs", signs[name], component, 0, -1))
                if component.term.has_slopes:
                    own_signs[1:] = 0  # missing has no place in the order
                component = replace(component, signs=own_signs)
            components.append(component)
        return components

    def _search(self, design: Design, whole: Design, left_out: Bools) -> Floats | None:
        """Choose the penalty. After a search, set `coef_path_` and return the chosen fit."""
        spreads = [1.0]
        if self.alpha == "cv":
            # The path must reach every slope, though their units differ by orders of magnitude.
            sloped = [one.term.name for one in design.components if one.term.has_slopes]
            spreads += [design.portfolio.distribution(x).standard_deviation() or 1 for x in sloped]
            pieces = split_heavy_rows(design.portfolio, self.cv, self._seed)
            design = design if pieces is design.portfolio else Design(pieces, design.components)
        path = self._choose_penalty(design, 1e-4 * min(spreads) / max(spreads))
        if path is None:
            return None
        along = _from_zero(whole, left_out, [trial.coefficients for trial in path.trials])
        self.coef_path_ = pd.DataFrame(along[:, 1:], columns=coefficient_names(whole))
        return path.best.coefficients

    def _record(
        self, whole: Design, left_out: Bools, coefficients: Floats, covariance: Floats | None
    ) -> None:
        if covariance is not None:  # T V T', where T is the linear map `_from_zero`
            covariance = _from_zero(whole, left_out, _from_zero(whole, left_out, covariance).T)
            covariance[left_out] = np.nan
        self._record_coefficients(whole, _from_zero(whole, left_out, [coefficients])[0], covariance)


def _each(what: str, setting: Any, component: Component, default: float, lowest: float) -> Floats:
    """A number, or a dict of them by level, as one number a coefficient."""
    feature = component.term.features[0]
    by_level = isinstance(setting, Mapping) and not feature.is_numeric
    for value in setting.values() if by_level else [setting]:
        check_number(f"{what}[{feature.name!r}]", value, lowest)
    if not by_level:
        return np.full(len(component), float(setting))
    by_cell = {level_code(what, feature, level): value for level, value in setting.items()}
    return np.array([by_cell.get(cell, default) for cell in named_cells(component)], dtype=float)


def _from_zero(whole: Design, left_out: Bools, fits: Any) -> Floats:
    """Each row of fitted coefficients, with zeros for those left out and numbers measured from 0.

    Slopes are fitted about a centre c, and b (x - c) = b x - b c. So the intercept falls by b c,
    and the coefficient of a missing value, which has no slope, rises by as much.
    """
    result = np.zeros((len(fits), len(whole)))
    result[:, ~left_out] = fits
    for component, own in zip(whole.components, whole.slices, strict=True):
        if component.term.has_slopes:
            shift = component.term.center * result[:, own.start]
            result[:, 0] -= shift
            result[:, own.start + 1 : own.stop] += shift[:, None]
    return result


def _warn_of_claim_free_levels(tariff: Tariff) -> None:
    findings = []
    for factor in tariff.factors:
        bare = ~tariff.family.is_rate(factor.actual / factor.exposure)
        if tariff.family.link.name != "identity":  # a penalty may have kept the price sound
            gap = np.abs(factor.coefficients - factor.coefficients[~bare][:1].sum())
            bare &= gap > _EXTREME_EFFECT
        if bare.any():
            labels = np.array(factor.term.labels(), dtype=object)[bare]
            findings.append(f"column {factor.name!r} at {listed(labels)}")
    if findings:
        extreme = "no claims, or nothing else," if tariff.family.is_binomial else "no claims"
        warn(
            f"there are {extreme} in {'; '.join(findings)}, so the fitted rate there is extreme; "
            "merge these levels with others, or add a penalty such as alpha='cv'",
            ThinDataWarning,
        )
