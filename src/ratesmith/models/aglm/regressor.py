"""The AGLM of Fujita, Tanaka, Kondo and Iwasawa."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._typing import Floats
from ratesmith.data.checks import check_choice, check_known, check_number, listed, unique_names
from ratesmith.data.outcomes import read_outcomes
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import Schema, column_name
from ratesmith.data.settings import by_feature, read_monotone, read_pairs
from ratesmith.glm import solver
from ratesmith.glm.aliasing import without_aliases
from ratesmith.glm.codings import check_binning, code_feature, make_axes
from ratesmith.glm.design import Design, check_size
from ratesmith.glm.inference import warn_of_imbalance
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.glm.separation import fit_held
from ratesmith.models.aglm import components, terms
from ratesmith.models.aglm.terms import CodedComponent
from ratesmith.models.assembly import assemble
from ratesmith.models.base import BaseRegressor
from ratesmith.models.linear_terms import warn_of_extreme_codes
from ratesmith.models.options import ElasticNetRegressor
from ratesmith.models.reasons import AGAINST, held_by_signs
from ratesmith.tariff import Tariff
from ratesmith.terms import Table

BASES = ("steps", "ramps", "lvariables")

# An automatic path ends once this many penalties in a row have been worse than its best.
_PATIENCE = 6


@parameters_from(SHARED)
@stores_arguments
class AGLMRegressor(ElasticNetRegressor):
    """A penalised GLM on finely cut features, which finds its own bands or bends.

    Minimises, over the columns of `ODummyEncoder` or `LVariableEncoder`, which it never builds::

        mean weighted deviance / 2
        + alpha * (l1_ratio * sum(|s * b|) + (1 - l1_ratio) * sum((s * b)**2) / 2)

    `s` is each column's scale; see `standardize`. It needs no black box.

    Parameters
    ----------
    basis : {"steps", "ramps", "lvariables"} or dict, default="steps"
        How numbers are coded: for bands, for a polyline with flat stretches, or for a polyline
        with few bends. A dict gives it by feature, and "steps" to the others.
    n_bins, strategy, edges
    linear : bool, default=False
        Whether steps and ramps get a linear term too. L-variables always have one.
    extrapolation : {"flat", "linear"}, default="flat"
        How polylines and linear terms go on outside the training range.
    standardize : bool, default=False
        If true, `s` is the column's standard deviation. If not, it is 1 for dummies and ramps,
        which is the plain fused lasso, and the feature's standard deviation for the others.
    interactions : list of pairs, optional
        Pairs that get the products of their dummies.
    n_pair_bins : int, default=20
        The most bands of a number within a pair, unless it has `edges`.
    monotone : dict, optional
        "increasing" or "decreasing", by number or ordered feature. Such a feature gets ramps in
        place of L-variables, and cannot be in a pair.
    alpha : float or "cv", default="cv"
        The strength of the penalty. With "cv" or 0, a band or level without claims is shrunk
        further, so that its price is not near zero.
    l1_ratio : float or list of float, default=1
        0 is ridge and 1 is lasso. With `alpha="cv"`, a list is searched on the same folds.
    alphas : array-like, optional
        The penalties to search, all of them, in place of an automatic path.
    n_alphas : int, default=50
        The length of the automatic path, which ends early once it is well past its best.
    family, power, link, exposure, offset, categorical_features, cv, selection, handle_unknown
    random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table.
    curves_ : dict of DataFrame
        By feature or pair, a row a fine band, knot or level: `level`, a number's `value`, `effect`
        on the link scale, `relativity`, `exposure` and `actual`.
    edges_ : dict
        The edges of each number that the penalty could choose from.
    intercept_ : float
    coef_ : ndarray
    coef_names_ : list of str
        The fit in terms of the encoders' columns, and their names.
    alpha_, l1_ratio_ : float
        The penalty that was used.
    cv_results_ : DataFrame
        With `alpha="cv"`, a row a penalty.
    held_ : list of str
        The cells without claims, or the terms, that were shrunk to keep a price from zero.
    dropped_ : dict
        The features that were left out, with the reason.

    References
    ----------
    Fujita, S., Tanaka, T., Kondo, K. and Iwasawa, H. (2020). AGLM: A Hybrid Modeling Method of GLM
    and Data Science Techniques.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.integers(18, 80, 20_000)})
    >>> claims = rng.poisson(np.where(policies["age"] <= 25, 0.3, 0.1))
    >>> AGLMRegressor(selection="1se").fit(policies, claims).tariff_["age"].term.labels()
    ['(-inf, 25]', '(25, inf)']
    """

    _: KW_ONLY
    basis: str | Mapping[str, str] = "steps"
    n_bins: int = 100
    strategy: str = "quantile"
    edges: Any = None
    linear: bool = False
    extrapolation: str = "flat"
    standardize: bool = False
    interactions: Any = None
    n_pair_bins: int = 20
    monotone: Mapping[str, str] | None = None
    alpha: float | str = "cv"
    l1_ratio: Any = 1.0
    alphas: Any = None
    n_alphas: int = 50
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    cv: Any = 5
    selection: str = "min"
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    _fits_on_dask = True

    @parameters_from(BaseRegressor.fit)
    def residuals(self, X: Any, y: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Each row's deviance, Pearson and working residual.

        Parameters
        ----------
        X, y, sample_weight

        Returns
        -------
        DataFrame
            The `observed` and `predicted` rate, `weight`, `deviance`, `pearson` and `working`.
            A row of weight zero has no residuals. None is divided by a dispersion.
        """
        frame = self._frame(X)
        outcomes = read_outcomes(frame, y, sample_weight, self._exposure, self.tariff_.family)
        return components.residual_table(self.tariff_, frame, self.tariff_._code(frame), outcomes)

    @parameters_from(BaseRegressor.fit)
    def partial_residuals(
        self, X: Any, y: Any, feature: Any, sample_weight: Any = None
    ) -> pd.DataFrame:
        """Each row's working residual about one feature's curve.

        Parameters
        ----------
        X, y
        feature : str
            The feature, which need not have been selected.
        sample_weight

        Returns
        -------
        DataFrame
            The feature's `value`, its `effect` and the `partial_residual`, both on the link scale,
            and the working `weight` with which to average them.
        """
        frame = self._frame(X)
        name = column_name("feature", feature, self._columns, "feature")
        check_known("feature", name, self._features)
        outcomes = read_outcomes(frame, y, sample_weight, self._exposure, self.tariff_.family)
        return components.partial_residual_table(self.tariff_, frame, outcomes, name)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_binning(self.n_bins, self.strategy, self.extrapolation)
        check_number("n_pair_bins", self.n_pair_bins, 2, whole=True)
        if isinstance(self.interactions, str) or np.isscalar(self.interactions):
            raise ValueError(
                f"interactions={self.interactions!r} is not supported, since no black box ranks "
                "the pairs; name them, such as [('age', 'region')]"
            )

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        if self.alpha == "cv":
            portfolio = split_heavy_rows(portfolio, self.cv, self._seed)
        monotone = read_monotone(self.monotone, portfolio.schema)
        coded = self._main_effects(portfolio, monotone) + self._pairs(portfolio, monotone)
        design = Design(portfolio, [one.component for one in coded])
        aliased = np.zeros(len(design), dtype=bool)
        if self.alpha == 0:
            design, aliased = without_aliases(design)
        path = self._choose_penalty(design, patience=_PATIENCE)
        penalty = solver.elastic_net(design, self.alpha_, self.l1_ratio_)
        if self.alpha in ("cv", 0):
            start = None if path is None else path.best.coefficients
            solution, runaways = fit_held(design, penalty, start)
            self.held_ = runaways.names
        else:
            solution, self.held_ = solver.fit(design, penalty), []
        coefficients = solution.coefficients
        for name in held_by_signs(design, penalty, coefficients):
            self.dropped_[name] = AGAINST.format("monotone")
        if self.alpha == 0:
            warn_of_imbalance(design, coefficients)
        else:
            coefficients = design.balanced(coefficients)
        tariff = assemble(design, coefficients, self.handle_unknown)

        with_aliases = np.zeros(len(aliased))
        with_aliases[~aliased] = coefficients
        self._record(coded, with_aliases)
        drawn = [c.term for c in design.components if not c.term.has_slopes]
        curves = [components.component_curve(tariff, portfolio, term) for term in drawn]
        self.curves_ = dict(zip(unique_names(term.name for term in drawn), curves, strict=True))
        return tariff

    def _main_effects(self, portfolio: Portfolio, monotone: dict[str, int]) -> list[CodedComponent]:
        bases = _read_bases(self.basis, portfolio.schema)
        axes = make_axes(portfolio, self.n_bins, self.strategy, self.edges)
        check_size([Table.over(axis) for axis in axes.values()])
        self.edges_ = {name: list(a.edges) for name, a in axes.items() if a.feature.is_numeric}
        coded = []
        for name, axis in axes.items():
            basis, linear, direction = bases.get(name, "steps"), self.linear, monotone.get(name, 0)
            # Constraints on the bends of a polyline cannot fix the sign of its slope.
            if direction and basis == "lvariables":
                basis, linear = "ramps", True
            is_sloped = axis.feature.is_numeric and (linear or basis != "steps")
            if is_sloped and self.extrapolation == "linear":
                warn_of_extreme_codes(portfolio, name)
            codings = code_feature(
                portfolio, axis, basis, self.extrapolation, linear=linear, u_dummies=not direction
            )
            settings = direction, self.standardize
            coded += [terms.main_effect(portfolio, coding, *settings) for coding in codings]
        return coded

    def _pairs(self, portfolio: Portfolio, monotone: dict[str, int]) -> list[CodedComponent]:
        pairs = read_pairs("interactions", self.interactions, portfolio.schema)
        if both := [name for name in monotone if any(name in pair for pair in pairs)]:
            raise ValueError(
                f"monotone and interactions both name {listed(both)}, and a pair could undo the "
                "order; keep one of them"
            )
        axes = make_axes(portfolio, self.n_pair_bins, self.strategy, self.edges) if pairs else {}
        return [
            terms.pair_effect(portfolio, axes[first], axes[second], self.standardize)
            for first, second in pairs
            if first in axes and second in axes
        ]

    def _record(self, coded: list[CodedComponent], coefficients: Floats) -> None:
        self.coef_names_ = unique_names(name for one in coded for name in one.names)
        self.coef_ = np.zeros(len(self.coef_names_))
        self.coef_[np.flatnonzero([kept for one in coded for kept in one.kept])] = coefficients[1:]
        shift = np.array([value for one in coded for value in one.shift])
        self.intercept_ = float(coefficients[0] - shift @ self.coef_)


def _read_bases(basis: Any, schema: Schema) -> dict[str, str]:
    if not isinstance(basis, Mapping):
        check_choice("basis", basis, BASES)
        return dict.fromkeys(schema, basis)
    bases = by_feature("basis", basis, schema)
    for name, own in bases.items():
        check_choice(f"basis[{name!r}]", own, BASES)
        if not schema[name].is_numeric:
            raise ValueError(f"basis names {name!r}, which has levels, not numbers; leave it out")
    return bases
