"""Our own method, which the regressor and the classifier share."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ratesmith._threads import single_threaded_blas
from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.blackbox.calling.libraries import is_fitted
from ratesmith.data.checks import check_choice, check_number, listed
from ratesmith.data.frames import as_frame, is_dask
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import column_names
from ratesmith.data.settings import Pair, by_feature
from ratesmith.exceptions import BalanceWarning, warn
from ratesmith.glm.selection.search import SELECTIONS
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import check_profiler
from ratesmith.models.base import TariffEstimator
from ratesmith.models.tariff.compression.limits import make_limits
from ratesmith.models.tariff.compression.path import compress
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.evidence.features import select_features
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.pairs import Interactions, select_pairs
from ratesmith.models.tariff.findings import p_value_table, pair_table, reason_to_drop
from ratesmith.models.tariff.frontier import make_frontier
from ratesmith.models.tariff.review.large_losses import warn_of_a_large_claim
from ratesmith.models.tariff.review.max_change import BALANCED
from ratesmith.models.tariff.review.review import Review, check_max_change
from ratesmith.models.tariff.review.start import check_prior
from ratesmith.models.tariff.review.zoning import Zoning
from ratesmith.models.tariff.teacher import make_teacher
from ratesmith.models.tariff.territory.places import (
    located_columns,
    read_locations,
    without_located,
)
from ratesmith.tariff import Tariff

# The frontier goes this far past `max_parameters`, or past its default if that is more.
_BEYOND_BUDGET, _DEFAULT_BUDGET = 1.5, 150


class TariffMethod(TariffEstimator):
    """Test, estimate and compress: see `TariffRegressor`. A subclass stores the parameters."""

    _fits_on_dask = True

    estimator: Any
    max_parameters: int | None
    max_table_rows: int | None
    min_step: float
    min_exposure: float
    interactions: Any
    barred_pairs: Any
    prior: Tariff | None
    max_change: float | None
    controls: Mapping[str, Any] | None
    large_loss: float | None
    locations: Mapping[str, Any] | None
    max_rows: int | None
    selection: str

    def with_max_parameters(self, max_parameters: int | None) -> Self:
        """A fitted copy at the best point of `frontier_` within another budget, with no refit.

        Parameters
        ----------
        max_parameters : int or None

        Returns
        -------
        estimator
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
        estimator

        Examples
        --------
        >>> from ratesmith import TariffRegressor
        >>> model = TariffRegressor().fit({"age": [20, 40, 60] * 50}, [6, 2, 1] * 50)
        >>> model.with_max_table_rows(3).tariff_["age"].term.labels()
        ['(-inf, 30]', '(30, inf)']
        """
        return self._with_budget(max_table_rows=max_table_rows)

    def _with_budget(self, **budget: int | None) -> Self:
        check_is_fitted(self, "tariff_")
        other = copy(self).set_params(**budget)
        other._check_parameters()
        other.tariff_ = other._take_point()._recorded(other._origin)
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
        check_prior(self.prior)
        check_max_change(self.max_change, self.prior)

    def _categorical_features(self, X: Any) -> Any:
        """Codes that the prior takes as levels, or that have locations, are levels, not numbers."""
        if self.prior is None and self.locations is None:
            return self.categorical_features
        columns = as_frame(X._meta if is_dask(X) else X).columns.tolist()
        features = {} if self.prior is None else self.prior.features
        coded = [name for name in columns if name in features and not features[name].is_numeric]
        coded += located_columns(self.locations, columns)
        return [*column_names("categorical_features", self.categorical_features, columns), *coded]

    def _required_features(self, portfolio: Portfolio) -> Collection[str]:
        named = by_feature("controls", self.controls, portfolio.schema)
        rated = () if self.prior is None else self.prior.features
        return {*super()._required_features(portfolio), *named, *rated}

    def _checks_prices(self) -> bool:
        return True

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        portfolio, places = read_locations(portfolio, vars(self))
        review = Review(portfolio, vars(self))
        zoning = Zoning(review, places, self.max_change is None)
        controls = zoning.controls
        choice = PairChoice(self.interactions, self.barred_pairs, portfolio.schema)
        pairs, found = self._pairs(review, controls, choice)
        is_given = self.estimator is not None and is_fitted(self.estimator)
        shown = portfolio if is_given else review.capped
        black_box = prepare_black_box(
            self.estimator,
            without_located(shown, places) if self.estimator is None else shown,
            seed=self._seed,
            n_jobs=self.n_jobs,
        )
        budget = (
            np.inf if self.max_parameters is None else max(self.max_parameters, _DEFAULT_BUDGET)
        )

        with single_threaded_blas():
            fit = OwnFit(review.fitted, controls, zoning.places)
            p_values, passed = select_features(fit, review.false_discovery_rate)
            select_pairs(fit, found)
            totals = fit.cell_totals()
            # A black box that lacks a control has let it leak into the features that it has.
            teacher = make_teacher(
                fit, totals, review.teaching(black_box), bool(review.fates) or not is_given
            )
            limits = make_limits(fit, totals, teacher.rows, found, self.min_step, self.min_exposure)
            limits = review.limits(limits)
            steps = list(compress(fit, teacher.rows, limits, _BEYOND_BUDGET * budget))
            self._frontier = zoning.completed(make_frontier(fit, limits, steps, review), fit)

        self.estimator_ = black_box.estimator
        self.p_values_ = p_value_table(fit, p_values, passed, found)
        self.locations_ = {name: own.to_frame() for name, own in zoning.territories.items()}
        self.black_box_weights_ = dict(zip(("within", "beyond"), teacher.weights, strict=True))
        background = portfolio.sample(self.max_rows, self._seed)
        self.h_statistics_ = pair_table(fit, black_box, background, teacher, pairs, found)
        self._keep(review)
        tariff = self._take_point()
        required = [(control.feature.name,) for control in controls if control.is_required]
        _warn_of_absent(tariff, [*required, *(choice.named or ())])
        if self.large_loss is None:
            warn_of_a_large_claim(tariff, portfolio)
        return tariff

    def _keep(self, review: Review) -> None:
        self.large_loss_ = None if review.large_losses is None else review.large_losses.cap
        self.dropped_ |= {name: f"control: {fate}" for name, fate in review.fates.items()}
        self._features = [name for name in self._features if name not in review.fates]
        self._origin = ", ".join([self._origin, *review.record()])

    def _pairs(
        self, review: Review, controls: list[Control], choice: PairChoice
    ) -> tuple[list[Pair], Interactions]:
        """The pairs that may have surcharges, by name and as the search takes them."""
        portfolio = review.original
        position = {control.feature.name: j for j, control in enumerate(controls)}
        excluded = [name for name in portfolio.schema if name not in {*position, *self.dropped_}]
        if both := [name for pair in choice.named or () for name in pair if name in excluded]:
            raise ValueError(
                f"interactions and excluded_features both name {listed(both)}; keep one"
            )
        self.dropped_ |= dict.fromkeys(excluded, "excluded")
        controlled = [control.feature.name for control in controls if control.is_control]
        if both := [name for pair in choice.named or () for name in pair if name in controlled]:
            raise ValueError(
                f"interactions and controls both name {listed(both)}, but a control joins no pair"
            )
        barred = {*controlled, *(control.feature.name for control in controls if control.locked)}
        free = [name for name in portfolio.schema if name in position and name not in barred]
        pairs = [pair for pair in choice.candidates(free) if set(pair) <= set(position)]
        # A named pair must have a surcharge. One that the prior has needs no other.
        lacking = [pair for pair in pairs if not review.has_pair(pair)]
        are_forced = choice.named is not None and (bool(lacking) or not pairs)
        pairs = lacking if are_forced else pairs
        searched = sorted(tuple(sorted(position[name] for name in pair)) for pair in pairs)
        limit = len(pairs) if choice.count is None else choice.count
        return pairs, Interactions(searched, are_forced, limit)

    def _take_point(self) -> Tariff:
        budget = self.max_parameters
        # A prior that is already past the default is no reason to refuse a review of it.
        if (
            budget == _DEFAULT_BUDGET
            and self.prior is not None
            and self.prior.n_parameters >= budget
        ):
            budget += self.prior.n_parameters
        point = self._frontier.choose(budget, self.max_table_rows, self.selection)
        if abs(point.off_balance) > BALANCED:
            warn(
                f"max_change={self.max_change!r} prevents balance: the prices total "
                f"{abs(point.off_balance):.2%} {'less' if point.off_balance < 0 else 'more'} than "
                "the claims call for. Raise it, or take the rest at a later review",
                BalanceWarning,
            )
        self.controls_, self.off_balance_ = point.controls, point.off_balance
        self.frontier_ = self._frontier.to_frame(point)
        self.stability_ = self._frontier.stability(point)
        settled = {n: why for n, why in self.dropped_.items() if not why.startswith("not selected")}
        tests = getattr(self, "p_values_", None)  # a fit of the first release has none
        settled = {n: why for n, why in settled.items() if n not in point.tariff.features}
        unused = [name for name in self._features if name not in point.tariff.features]
        self.dropped_ = {name: reason_to_drop(name, tests) for name in unused} | settled
        return replace(point.tariff, handle_unknown=self.handle_unknown)


def _warn_of_absent(tariff: Tariff, required: list[tuple[str, ...]]) -> None:
    present = [{f.name for f in factor.term.features} for factor in tariff.factors]
    if absent := [":".join(names) for names in required if set(names) not in present]:
        warn(
            f"the tariff lacks {listed(absent)}, which you require: the data gives it no effect "
            "that monotone and min_exposure allow; relax those, or lock its relativities"
        )
