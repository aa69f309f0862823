"""The maidrr surrogate of Henckaerts, Antonio and Côté."""

from dataclasses import KW_ONLY, replace
from numbers import Real
from typing import Any

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith.data.checks import check_choice, check_number
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Design
from ratesmith.glm.inference import warn_of_imbalance
from ratesmith.glm.regrouping import fit_groups
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.glm.selection.search import SELECTIONS
from ratesmith.grouping.claim_trees import is_noise
from ratesmith.grouping.groupings import Groupings
from ratesmith.grouping.lambda_search import LambdaSearch, check_lambda, group_dummies
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import Profile, Profiler, check_profiler, describe, pair_axis
from ratesmith.models.assembly import assemble
from ratesmith.models.inference import SummarisedRegressor
from ratesmith.models.options import check_dispersion
from ratesmith.tariff import Tariff
from ratesmith.terms import Partition


@parameters_from(SHARED)
@stores_arguments
class MaidrrSurrogate(SummarisedRegressor):
    """A GLM on groups of values that a black box treats alike.

    Each feature's values, and then each strong pair's cells, are grouped to minimise::

        exposure-weighted mean squared error of the effect + lambda * log10(number of groups)

    A feature or pair with one group drops out. An unpenalised GLM on the groups is fitted to the
    observed claims, and the two lambdas are chosen, in turn, by its cross-validated deviance.

    Parameters
    ----------
    estimator
        None fits a LightGBM.
    lambda_main, lambda_pairs : "cv", float or list of float, default="cv"
        The penalties for features and for pairs. "cv" searches those at which a group count
        changes, and a list is searched as it is.
    max_groups : int, default=15
        The most groups of a feature or pair.
    interactions : "auto", int or list of pairs, default="auto"
        The pairs to try: the strongest up to `h_share`, this many of the strongest, or these.
    barred_pairs
    h_share : float, default=0.75
        With "auto", pairs are taken until they hold this share of the total H².
    h_threshold : float, default=0
        Pairs with an H² of at most this are not tried, unless named.
    guard_features : bool, default=True
        Whether the search for `lambda_main` leaves out a feature of many values in which a
        cross-validated tree on the claims alone finds no effect.
    guard_pairs : bool, default=True
        Whether the search for `lambda_pairs` ends where finer pairs lead away from the black box.
        Without this, cross-validation accepts noise that the black box memorised.
    min_exposure : float, default=0
        A group with less joins the nearest one.
    effect
    effect_scale
        It is that of the lambdas too.
    max_rows
    n_lambdas : int, default=30
        The most penalties that each "cv" search tries.
    family, power, link, exposure, offset, categorical_features, cv, selection, handle_unknown
    dispersion, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table. Its intervals take the groups as given, so they are optimistic.
    estimator_ : object
        The fitted black box.
    lambda_main_, lambda_pairs_ : float
        The penalties that were used.
    effects_ : dict of DataFrame
        The effect, exposure and group of each fine cell, by feature or pair.
    groups_ : dict
        The labels of the groups, by selected feature or pair.
    h_statistics_ : DataFrame
        The pairs' H², and which were candidates.
    cv_results_main_, cv_results_pairs_ : DataFrame or None
        A row a penalty tried, with its deviance and group counts. None for a fixed penalty.
    intercept_ : float
    coef_, standard_errors_ : ndarray
    coef_names_ : list of str
        The GLM on the link scale, with a coefficient for each group but the base; see `summary`.
    term_tests_ : DataFrame or None
        A Wald test of each feature and pair. It takes the groups as given, as does `aic_`.
    deviance_, dispersion_, log_likelihood_, aic_ : float
        Of the training rows. The deviance is a weighted mean.
    held_ : list of str
        The cells without claims, or the terms, that were shrunk to keep a price from zero.
    dropped_ : dict
        The features that were left out, with the reason.

    References
    ----------
    Henckaerts, R., Antonio, K. and Côté, M.-P. (2020). When stakes are high: balancing accuracy and
    transparency with Model-Agnostic Interpretable Data-driven suRRogates.
    https://doi.org/10.48550/arXiv.2007.06894

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.integers(18, 80, 5_000), "noise": rng.random(5_000)})
    >>> def black_box(frame):
    ...     return np.where(frame["age"] <= 25, 0.3, 0.1)
    >>> MaidrrSurrogate(black_box).fit(policies, rng.poisson(black_box(policies))).groups_
    {'age': ['(-inf, 25]', '(25, inf)']}
    """

    estimator: Any = None
    _: KW_ONLY
    lambda_main: Any = "cv"
    lambda_pairs: Any = "cv"
    max_groups: int = 15
    interactions: Any = "auto"
    barred_pairs: Any = None
    h_share: float = 0.75
    h_threshold: float = 0.0
    guard_features: bool = True
    guard_pairs: bool = True
    min_exposure: float = 0.0
    effect: str = "pd"
    effect_scale: str = "link"
    max_rows: int | None = 10_000
    n_lambdas: int = 30
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    cv: Any = 5
    selection: str = "min"
    dispersion: float | str | None = None
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    _fits_on_dask = True

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_dispersion(self.dispersion)
        check_lambda("lambda_main", self.lambda_main)
        check_lambda("lambda_pairs", self.lambda_pairs)
        check_number("max_groups", self.max_groups, 1, whole=True)
        check_number("h_share", self.h_share, 0, 1)
        check_number("h_threshold", self.h_threshold, 0)
        check_number("min_exposure", self.min_exposure, 0)
        check_number("n_lambdas", self.n_lambdas, 2, whole=True)
        check_choice("selection", self.selection, SELECTIONS)
        check_profiler(self.effect, self.effect_scale, self.max_rows)

    def _needs_folds(self) -> bool:
        return not (isinstance(self.lambda_main, Real) and isinstance(self.lambda_pairs, Real))

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        mains, pairs = self._find_groups(portfolio, self._seed)
        self.groups_ = {partition.name: partition.labels() for partition in mains + pairs}
        design = Design(portfolio, [group_dummies(portfolio, each) for each in mains + pairs])
        design, coefficients, found, self.held_ = fit_groups(design, self.dispersion)
        self._record_coefficients(design, coefficients, found.covariance)
        self._record_tests(design, coefficients, found)
        warn_of_imbalance(design, coefficients)
        return assemble(design, coefficients, self.handle_unknown, found.covariance)

    def _find_groups(self, whole: Portfolio, seed: int) -> tuple[list[Partition], list[Partition]]:
        """The features with more than one group, and the pairs. The stepwise GLM uses them too."""
        choice = PairChoice(self.interactions, self.barred_pairs, whole.schema, allows_auto=True)
        portfolio = split_heavy_rows(whole, self.cv, seed)
        profiler = Profiler(self, portfolio, seed)
        search = LambdaSearch(portfolio, self.n_lambdas, self.selection, self.verbose)

        # Group each feature by its effect.
        profiles = [profiler.main(name) for name in filter(portfolio.varies, portfolio.schema)]
        mains = search.run([self._groupings(portfolio, one) for one in profiles], self.lambda_main)

        # Of the features that stay, group the strongest pairs by their pure interaction.
        names = [partition.name for partition in mains.selected]
        chosen, self.h_statistics_ = choice.select(profiler, names, self.h_share, self.h_threshold)
        sides = {
            partition.name: pair_axis(portfolio, profile, partition)
            for profile, partition in zip(profiles, mains.partitions, strict=True)
        }
        pure_effects = [profiler.pair(sides[first], sides[second]) for first, second in chosen]
        guarded = replace(search, black_box=profiler.effects if self.guard_pairs else None)
        groupings = [self._groupings(portfolio, one) for one in pure_effects]
        pairs = guarded.run(groupings, self.lambda_pairs, mains.selected)

        self.estimator_ = profiler.black_box.estimator
        self.lambda_main_, self.cv_results_main_ = mains.penalty, mains.results
        self.lambda_pairs_, self.cv_results_pairs_ = pairs.penalty, pairs.results
        grouped = zip(profiles + pure_effects, mains.partitions + pairs.partitions, strict=True)
        self.effects_ = {groups.name: describe(portfolio, one, groups) for one, groups in grouped}
        return mains.selected, pairs.selected

    def _groupings(self, portfolio: Portfolio, profile: Profile) -> Groupings:
        """Up to `max_groups` groups, but just one for a feature that the guard takes for noise."""
        axis = profile.table.sole_axis
        is_guarded = self.guard_features and not isinstance(self.lambda_main, Real)
        is_out = is_guarded and axis is not None and is_noise(portfolio, axis)
        return Groupings(portfolio, profile, 1 if is_out else self.max_groups, self.min_exposure)
