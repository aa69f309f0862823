"""Our own method: a small rating table that is as accurate as the black box."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._threads import single_threaded_blas
from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.data.checks import check_choice, check_number, listed
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import Pair
from ratesmith.exceptions import warn
from ratesmith.glm.selection.search import SELECTIONS
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import check_profiler
from ratesmith.models.base import BaseRegressor
from ratesmith.models.tariff.compression.limits import make_limits
from ratesmith.models.tariff.compression.path import compress
from ratesmith.models.tariff.controls import Control, read_controls
from ratesmith.models.tariff.evidence.features import select_features
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.pairs import Interactions, select_pairs
from ratesmith.models.tariff.findings import p_value_table, pair_table, reason_to_drop
from ratesmith.models.tariff.frontier import make_frontier
from ratesmith.models.tariff.teacher import make_teacher
from ratesmith.tariff import Tariff

# The frontier goes this far past `max_parameters`, or past its default if that is more.
_BEYOND_BUDGET, _DEFAULT_BUDGET = 1.5, 150


@parameters_from(SHARED)
class TariffRegressor(BaseRegressor):
    """A rating table of bands, groups and surcharges that rates only what the claims show.

    It minimises `deviance(teacher, table) + price * rows`, in three steps:

    1. Test. A feature or a pair enters only if a score test on the claims shows it, given the
       others, at a false discovery rate of 5%.
    2. Estimate. The teacher is a smooth fit of what passed, moved towards the black box as far as
       the claims bear that out. The black box is called once.
    3. Compress. Dynamic programming cuts each feature into rows, and surcharges on two or three
       conditions are added while they pay for theirs. A falling price gives `frontier_`.

    With a log link, total predicted equals total actual on the training rows.

    Parameters
    ----------
    estimator
        None fits a LightGBM.
    max_parameters : int or None, default=150
        The most free coefficients, the intercept included.
    max_table_rows : int, optional
        The most rows in `tariff_.to_frame()`: the base, each band and group, and two a surcharge.
    min_step : float, default=0.01
        Neighbouring bands, and groups next to each other in price, differ by at least this share:
        of the odds with a logit link, and of the mean rate with an identity link. Your own
        `edges`, `level_groups` and `locked` are exempt.
    monotone : dict, optional
        "increasing" or "decreasing", by number or ordered feature. It holds for the price itself,
        whatever the other features are.
    min_exposure : float, default=0
        The least exposure of a band, a group or a surcharge. Missing values with less, like
        those without claims, keep their row but get no coefficient of their own.
    interactions : int or list of pairs, default=8
        The most pairs and triples of features that have surcharges; 0 gives main effects only. Or
        the pairs that the tariff must have, each of which is then printed as one grid.
    barred_pairs
    edges
        They are all kept, and fitted without a penalty.
    level_groups : dict, optional
        By feature, lists of levels that share a relativity. Other levels stand alone. The groups
        are all kept, and fitted without a penalty.
    base_levels : dict, optional
        By feature, the level, or a number inside the band, whose relativity is 1.
    locked : dict, optional
        By feature, a dict from a level, or a number inside one of your `edges`' bands, to its
        relativity against the base level; to its coefficient if the link is not log. None names
        the missing level. A locked feature joins only the pairs that you name.
    required_features, excluded_features : list of str, optional
        Features that the tariff must, or must not, use.
    max_rows
        Only `h_statistics_` uses it.
    family, power, link, exposure, offset, categorical_features
    cv
        They choose nothing here: they give `stability_`, and the standard errors in `frontier_`.
    selection : {"min", "1se"}, default="min"
        The table with the lowest expected deviance within the budgets, or the smallest within one
        standard error of it.
    handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table.
    frontier_ : DataFrame
        Rows and parameters against the expected deviance on new policies, for each table that no
        smaller one beats. `with_max_table_rows` and `with_max_parameters` take another of them.
    p_values_ : DataFrame
        The test of each feature, and of each pair or triple that was tried, and whether it passed.
    black_box_weights_ : dict
        The black box's weight in the teacher: "within" what our own fit estimates, and "beyond".
    stability_ : DataFrame
        For each relativity, its lowest and highest value and its standard deviation when each
        split's training claims set it, with the rest of the table as it is.
    h_statistics_ : DataFrame
        The pairs' strength in the black box, the chi-squared and p-value of each against the
        claims, and which were candidates for surcharges.
    estimator_ : object
        The fitted black box.
    dropped_ : dict
        The features that were left out, with the reason and any p-value.

    References
    ----------
    The method is this library's own. It groups values by dynamic programming, as does:

    Henckaerts, R., Antonio, K. and Côté, M.-P. (2020). When stakes are high: balancing accuracy and
    transparency with Model-Agnostic Interpretable Data-driven suRRogates.
    https://doi.org/10.48550/arXiv.2007.06894

    Examples
    --------
    >>> from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
    >>> portfolio = make_motor_portfolio(5_000)
    >>> policies = portfolio.drop(columns=list(OUTCOME_COLUMNS))
    >>> model = TariffRegressor(
    ...     exposure="exposure", max_table_rows=20, monotone={"bonus_malus": "increasing"}
    ... ).fit(policies, portfolio["claims"])
    >>> len(model.tariff_.to_frame()) <= 20
    True
    >>> model.with_max_parameters(10).tariff_.n_parameters <= 10
    True
    """

    _fits_on_dask = True

    def __init__(
        self,
        estimator: Any = None,
        *,
        max_parameters: int | None = 150,
        max_table_rows: int | None = None,
        min_step: float = 0.01,
        monotone: Mapping[str, str] | None = None,
        min_exposure: float = 0.0,
        interactions: Any = 8,
        barred_pairs: Any = None,
        edges: Mapping[str, Any] | None = None,
        level_groups: Mapping[str, Any] | None = None,
        base_levels: Mapping[str, Any] | None = None,
        locked: Mapping[str, Mapping[Any, float]] | None = None,
        required_features: Any = None,
        excluded_features: Any = None,
        max_rows: int | None = 10_000,
        family: str = "poisson",
        power: float = 1.5,
        link: str = "auto",
        exposure: str | None = None,
        offset: str | None = None,
        categorical_features: Any = None,
        cv: Any = 5,
        selection: str = "min",
        handle_unknown: str = "base",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.max_parameters = max_parameters
        self.max_table_rows = max_table_rows
        self.min_step = min_step
        self.monotone = monotone
        self.min_exposure = min_exposure
        self.interactions = interactions
        self.barred_pairs = barred_pairs
        self.edges = edges
        self.level_groups = level_groups
        self.base_levels = base_levels
        self.locked = locked
        self.required_features = required_features
        self.excluded_features = excluded_features
        self.max_rows = max_rows
        self.family = family
        self.power = power
        self.link = link
        self.exposure = exposure
        self.offset = offset
        self.categorical_features = categorical_features
        self.cv = cv
        self.selection = selection
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def with_max_parameters(self, max_parameters: int | None) -> Self:
        """A fitted copy at the best point of `frontier_` within another budget, with no refit.

        Parameters
        ----------
        max_parameters : int or None

        Returns
        -------
        TariffRegressor
        """
        return self._with_budget(max_parameters=max_parameters)

    def with_max_table_rows(self, max_table_rows: int | None) -> Self:
        """A fitted copy at the best point of `frontier_` with so many rows at most, with no refit.

        Parameters
        ----------
        max_table_rows : int or None
            `max_parameters` holds as well.

        Returns
        -------
        TariffRegressor

        Examples
        --------
        >>> model = TariffRegressor().fit({"age": [20, 40, 60] * 50}, [6, 2, 1] * 50)
        >>> model.with_max_table_rows(3).tariff_["age"].term.labels()
        ['(-inf, 30]', '(30, inf)']
        """
        return self._with_budget(max_table_rows=max_table_rows)

    def _with_budget(self, **budget: int | None) -> Self:
        check_is_fitted(self, "tariff_")
        other = copy(self).set_params(**budget)
        other._check_parameters()
        other.tariff_ = other._take_point()
        return other

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for name in ("max_parameters", "max_table_rows"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 1, whole=True)
        check_number("min_step", self.min_step, 0)
        check_number("min_exposure", self.min_exposure, 0)
        check_choice("selection", self.selection, SELECTIONS)
        check_profiler("pd", "link", self.max_rows)

    def _checks_prices(self) -> bool:
        return True

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        controls = read_controls(portfolio, vars(self))
        choice = PairChoice(self.interactions, self.barred_pairs, portfolio.schema)
        pairs, found = self._pairs(portfolio, controls, choice)
        black_box = prepare_black_box(
            self.estimator, portfolio, seed=self._seed, n_jobs=self.n_jobs
        )
        self.estimator_, background = (
            black_box.estimator,
            portfolio.sample(self.max_rows, self._seed),
        )
        budget = (
            np.inf if self.max_parameters is None else max(self.max_parameters, _DEFAULT_BUDGET)
        )

        with single_threaded_blas():
            fit = OwnFit(portfolio, controls)
            p_values, passed = select_features(fit)
            select_pairs(fit, found)
            teacher = make_teacher(fit, black_box, black_box.estimator is not self.estimator)
            limits = make_limits(fit, teacher.rows, found, self.min_step, self.min_exposure)
            steps = list(compress(fit, teacher.rows, limits, _BEYOND_BUDGET * budget))
            self._frontier = make_frontier(fit, limits, steps)

        self.p_values_ = p_value_table(fit, p_values, passed, found)
        self.black_box_weights_ = dict(zip(("within", "beyond"), teacher.weights, strict=True))
        self.h_statistics_ = pair_table(fit, black_box, background, teacher, pairs, found)
        tariff = self._take_point()
        required = [(control.feature.name,) for control in controls if control.is_required]
        _warn_of_absent(tariff, [*required, *(choice.named or ())])
        return tariff

    def _pairs(
        self, portfolio: Portfolio, controls: list[Control], choice: PairChoice
    ) -> tuple[list[Pair], Interactions]:
        """The pairs that may have surcharges, by name and as the search takes them."""
        position = {control.feature.name: j for j, control in enumerate(controls)}
        excluded = [name for name in portfolio.schema if name not in {*position, *self.dropped_}]
        if both := [name for pair in choice.named or () for name in pair if name in excluded]:
            raise ValueError(
                f"interactions and excluded_features both name {listed(both)}; keep one"
            )
        self.dropped_ |= dict.fromkeys(excluded, "excluded")
        free = [n for n in portfolio.schema if n in position and not controls[position[n]].locked]
        pairs = [pair for pair in choice.candidates(free) if set(pair) <= set(position)]
        searched = sorted(tuple(sorted(position[name] for name in pair)) for pair in pairs)
        limit = len(pairs) if choice.count is None else choice.count
        return pairs, Interactions(searched, choice.named is not None, limit)

    def _take_point(self) -> Tariff:
        point = self._frontier.choose(self.max_parameters, self.max_table_rows, self.selection)
        self.frontier_ = self._frontier.to_frame(point)
        self.stability_ = self._frontier.stability(point)
        settled = {n: why for n, why in self.dropped_.items() if not why.startswith("not selected")}
        tests = getattr(self, "p_values_", None)  # a fit of the first release has none
        unused = [name for name in self._features if name not in point.tariff.features]
        self.dropped_ = {name: reason_to_drop(name, tests) for name in unused} | settled
        return replace(point.tariff, handle_unknown=self.handle_unknown)


def _warn_of_absent(tariff: Tariff, required: list[tuple[str, ...]]) -> None:
    present = {tuple(f.name for f in factor.term.features) for factor in tariff.factors}
    if absent := [":".join(names) for names in required if names not in present]:
        warn(
            f"the tariff lacks {listed(absent)}, which you require: the data gives it no effect "
            "that monotone and min_exposure allow; relax those, or lock its relativities"
        )
