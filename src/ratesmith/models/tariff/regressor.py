"""Our own method: a small rating table that is as accurate as the black box."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith.data.checks import check_choice, check_number, listed
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn
from ratesmith.glm.design import Design
from ratesmith.glm.selection.search import SELECTIONS
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import Profiler, check_profiler
from ratesmith.models.base import BaseRegressor
from ratesmith.models.tariff.controls import read_controls
from ratesmith.models.tariff.frontier import Frontier
from ratesmith.models.tariff.mains import main_effect
from ratesmith.models.tariff.pairs import choose_pairs
from ratesmith.models.tariff.pilot import Pilot
from ratesmith.models.tariff.stages import fit_stages
from ratesmith.tariff import Tariff


@parameters_from(SHARED)
class TariffRegressor(BaseRegressor):
    """A rating table of bands, groups and pairs, within a budget of parameters.

    Numbers are cut into fine bands, and levels are ordered by their credibility-weighted effect.
    The black box proposes pairs, and where to cut them; those that the claims bear out stay. A
    fused lasso merges neighbours, a second one weighted by the first merges more, and
    cross-validation picks the best fit within the budget. With a log link, total predicted equals
    total actual on the training rows.

    Parameters
    ----------
    estimator
        None fits a LightGBM.
    max_parameters : int or None, default=150
        The most free coefficients, the intercept included.
    monotone : dict, optional
        "increasing" or "decreasing", by number or ordered feature. It holds for the price itself,
        whatever the other features are.
    min_exposure : float, default=0
        The least exposure of a band, a group or a cell of a pair. Missing values with less, like
        those without claims, keep their row but get no coefficient of their own.
    interactions : int or list of pairs, default=8
        The most pairs, or the pairs that the tariff must have. 0 gives main effects only.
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
    max_rows, family, power, link, exposure, offset, categorical_features, cv, selection
    handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table.
    frontier_ : DataFrame
        Parameters against cross-validated deviance, for each fit that no smaller one beats.
        `with_max_parameters` takes another of them.
    stability_ : DataFrame
        For each relativity, its lowest and highest value and its standard deviation across the
        fits to each split's training rows.
    h_statistics_ : DataFrame
        The pairs' strength in the black box, the chi-squared of those tested against the claims,
        and which were candidates.
    estimator_ : object
        The fitted black box.
    dropped_ : dict
        The features that were left out, with the reason.

    References
    ----------
    The method is this library's own. That a lasso on steps between bands is the fused lasso of
    Tibshirani et al. (2005) is shown in the appendix of:

    Fujita, S., Tanaka, T., Kondo, K. and Iwasawa, H. (2020). AGLM: A Hybrid Modeling Method of GLM
    and Data Science Techniques.

    Examples
    --------
    >>> from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
    >>> portfolio = make_motor_portfolio(5_000)
    >>> policies = portfolio.drop(columns=list(OUTCOME_COLUMNS))
    >>> model = TariffRegressor(
    ...     exposure="exposure", max_parameters=20, monotone={"bonus_malus": "increasing"}
    ... ).fit(policies, portfolio["claims"])
    >>> model.tariff_.n_parameters <= 20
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
        check_is_fitted(self, "tariff_")
        other = copy(self)
        other.max_parameters = max_parameters
        other._check_parameters()
        other.tariff_ = other._take_point()
        settled = {name: why for name, why in self.dropped_.items() if why != "not selected"}
        unused = [name for name in self._features if name not in other.tariff_.features]
        other.dropped_ = dict.fromkeys(unused, "not selected") | settled
        return other

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.max_parameters is not None:
            check_number("max_parameters", self.max_parameters, 1, whole=True)
        check_number("min_exposure", self.min_exposure, 0)
        check_choice("selection", self.selection, SELECTIONS)
        check_profiler("pd", "link", self.max_rows)

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        controls = read_controls(portfolio, vars(self))
        choice = PairChoice(self.interactions, self.barred_pairs, portfolio.schema)
        excluded = [name for name in portfolio.schema if name not in {*controls, *self.dropped_}]
        if both := [name for pair in choice.named or () for name in pair if name in excluded]:
            raise ValueError(
                f"interactions and excluded_features both name {listed(both)}; keep one"
            )
        self.dropped_ |= dict.fromkeys(excluded, "excluded")

        pilot = Pilot(portfolio, {name: control.axis for name, control in controls.items()})
        found = {
            n: main_effect(portfolio, c, pilot, self.min_exposure) for n, c in controls.items()
        }
        chains = {name: chain for name, (chain, _) in found.items()}
        profiler = Profiler(self.estimator, portfolio, seed=self._seed, max_rows=self.max_rows)
        self.estimator_ = profiler.black_box.estimator
        pairs, self.h_statistics_ = choose_pairs(
            profiler, choice, controls, chains, pilot, self.min_exposure
        )
        del pilot, profiler

        candidates = [main for _, main in found.values() if main is not None] + pairs
        design = Design(portfolio, [candidate.component for candidate in candidates])
        fits = fit_stages(design, self.max_parameters, self.verbose)
        self._frontier = Frontier(design, candidates, fits, self.handle_unknown)
        tariff = self._take_point()
        required = [(name,) for name, control in controls.items() if control.is_required]
        _warn_of_absent(tariff, [*required, *(choice.named or ())])
        return tariff

    def _take_point(self) -> Tariff:
        point = self._frontier.choose(self.max_parameters, self.selection)
        self.frontier_ = self._frontier.to_frame(point)
        self.stability_ = self._frontier.stability(point)
        return point.tariff


def _warn_of_absent(tariff: Tariff, required: list[tuple[str, ...]]) -> None:
    present = {tuple(f.name for f in factor.term.features) for factor in tariff.factors}
    if absent := [":".join(names) for names in required if names not in present]:
        warn(
            f"the tariff lacks {listed(absent)}, which you require: the data gives it no effect "
            "that monotone and min_exposure allow; relax those, or lock its relativities"
        )
