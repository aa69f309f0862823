"""What `TariffRegressor` and `TariffClassifier` share: their arguments, and their fit."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import KW_ONLY, replace
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._threads import single_threaded_blas
from ratesmith.blackbox.adapter import BlackBox, prepare_black_box
from ratesmith.blackbox.calling.libraries import is_fitted
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.checks import check_choice, check_limit, check_number, listed
from ratesmith.data.claim_costs import READINGS
from ratesmith.data.frames import as_frame, is_dask
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import column_names
from ratesmith.data.settings import by_feature
from ratesmith.exceptions import BalanceWarning, warn
from ratesmith.glm.selection.search import SELECTIONS
from ratesmith.grouping.profiles import check_profiler
from ratesmith.models.base import TariffEstimator
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.budgets import parameter_budget
from ratesmith.models.tariff.findings import described_black_box, p_value_table, pair_table
from ratesmith.models.tariff.following.asking import AskedBlackBox
from ratesmith.models.tariff.following.steps import follow
from ratesmith.models.tariff.problem import Compression
from ratesmith.models.tariff.reasons import Reason, needed_by_black_box, obstacles, reason_to_drop
from ratesmith.models.tariff.review.completion import complete
from ratesmith.models.tariff.review.controlled import described
from ratesmith.models.tariff.review.large_losses import warn_of_a_large_claim
from ratesmith.models.tariff.review.preparation import Review, check_max_change, prepare
from ratesmith.models.tariff.review.start import check_prior
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.steps import Result, run_steps
from ratesmith.models.tariff.territory.places import located_columns, without_located
from ratesmith.tariff import Tariff

FIT_TO = ("claims", "black_box")


@stores_arguments
class TariffMethod(TariffEstimator):
    """`TariffRegressor` documents the arguments, and `steps` holds the method."""

    estimator: Any = None
    _: KW_ONLY
    max_parameters: int | str | None = "auto"
    max_table_rows: int | None = None
    min_step: float = 0.01
    monotone: Mapping[str, str] | None = None
    min_exposure: float = 0.0
    interactions: Any = "auto"
    barred_pairs: Any = None
    edges: Mapping[str, Any] | None = None
    level_groups: Mapping[str, Any] | None = None
    base_levels: Mapping[str, Any] | None = None
    locked: Mapping[str, Mapping[Any, float]] | None = None
    required_features: Any = None
    excluded_features: Any = None
    prior: Tariff | None = None
    max_change: float | None = None
    controls: Mapping[str, Any] | None = None
    large_loss: float | None = None
    large_loss_per: str | None = None
    locations: Mapping[str, Any] | None = None
    fit_to: str = "claims"
    curves: Any = None
    false_discovery_rate: float | None = None
    max_rows: int | None = 10_000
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
    #: The black box in words, if the table follows it.
    _followed = None

    @parameters_from(TariffEstimator.fit)
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to a portfolio. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X
        y : array-like, optional
            Totals if `exposure` is set, and rates otherwise. With `fit_to="black_box"` and a black
            box that is fitted, they only set the total of the prices, and may be left out.
        sample_weight, groups

        Returns
        -------
        self
        """
        return super().fit(X, y, sample_weight, groups)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Before "auto", the default `max_parameters` was 150, and made room for a large prior."""
        prior, usual = state.get("prior"), tuning.DEFAULT_BUDGET
        if "fit_to" not in state and prior and state["max_parameters"] == usual:
            state = state | {"max_parameters": "auto" if prior.n_parameters >= usual else usual}
        super().__setstate__(state)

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
            A number in `max_parameters` holds as well.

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
        other._frontier.warn_if_beyond(other._parameter_budget(), other.max_table_rows)
        return other

    def _parameter_budget(self) -> int | None:
        return parameter_budget(self.max_parameters, self.max_table_rows, self.prior)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if isinstance(self.max_parameters, str):
            check_choice("max_parameters", self.max_parameters, ["auto"])
        else:
            check_limit("max_parameters", self.max_parameters)
        check_choice("fit_to", self.fit_to, FIT_TO)
        if self.false_discovery_rate is not None:
            check_number("false_discovery_rate", self.false_discovery_rate, 1e-100, 1)
        check_limit("max_table_rows", self.max_table_rows)
        check_number("min_step", self.min_step, 0)
        check_number("min_exposure", self.min_exposure, 0)
        check_choice("selection", self.selection, SELECTIONS)
        check_profiler("pd", "link", self.max_rows)
        if self.large_loss_per is not None:
            check_choice("large_loss_per", self.large_loss_per, READINGS)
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

    def _needs_y(self) -> bool:
        return self.fit_to != "black_box"

    def _needs_folds(self) -> bool:
        return self.fit_to != "black_box"

    def _checks_prices(self) -> bool:
        return self.fit_to != "black_box"

    def _read(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Portfolio:
        self._has_claims = y is not None
        if y is None and self._needs_y():
            raise ValueError(
                "fit requires y to be passed, but the target y is None. For a table that follows "
                "a fitted black box without claims, set fit_to='black_box'"
            )
        if y is None and (self.estimator is None or not is_fitted(self.estimator)):
            raise ValueError(
                "fit requires y to be passed, but the target y is None, and the black box is not "
                "fitted; pass y to train it, or pass a fitted one. A search or cross-validation "
                "unfits it, unless it is in sklearn.frozen.FrozenEstimator"
            )
        if y is None and self.large_loss is not None:
            raise ValueError(
                f"large_loss={self.large_loss!r} caps the costs in y; pass y, or leave it out"
            )
        return super()._read(X, y, sample_weight, groups)

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        settings = Settings.of(self, portfolio.schema)
        with single_threaded_blas():
            review = prepare(portfolio, settings)
        is_given = self.estimator is not None and is_fitted(self.estimator)
        black_box, original = self._black_box(review, is_given), review.original
        effects = Effects(black_box, original.sample(self.max_rows, self._seed))
        asked = AskedBlackBox(black_box, original, effects)
        with single_threaded_blas():
            review, result = review.with_edges_of(asked), None
            if settings.follows_black_box:
                compression = follow(review.problem, asked, self._has_claims)
            else:
                result = run_steps(review.problem, asked, is_trained_here=not is_given)
                compression = result.compression
            self._frontier = complete(review, compression, None if result is None else result.fit)
        self._keep_findings(review, compression, result, asked)

        tariff = self._take_point()
        required = [(spec.name,) for spec in review.problem.specs if spec.is_required]
        _warn_of_absent(tariff, [*required, *(settings.pairs.named or ())], settings)
        if self.large_loss is None and not settings.follows_black_box:
            warn_of_a_large_claim(tariff, review.original)
        return tariff

    def _black_box(self, review: Review, is_given: bool) -> BlackBox:
        """One that is trained here sees capped costs, and the default one no located feature."""
        shown, large_losses = review.original, review.large_losses
        if large_losses is not None and not is_given:
            shown = large_losses.capped
        if self.estimator is None and not review.problem.settings.follows_black_box:
            shown = without_located(shown, review.problem.settings.locations)
        return prepare_black_box(
            self.estimator, shown, seed=self._seed, n_jobs=self.n_jobs, checks_total=self._needs_y()
        )

    def _keep_findings(
        self, review: Review, compression: Compression, result: Result | None, asked: AskedBlackBox
    ) -> None:
        """Set the attributes that every point of the frontier shares."""
        portfolio, settings, self._followed = review.original, review.problem.settings, None
        self.estimator_, self.p_values_ = asked.black_box.estimator, p_value_table(result)
        territories = review.territories | compression.territories
        self.locations_ = {name: own.to_frame() for name, own in territories.items()}
        self.black_box_weights_ = {} if result is None else result.teacher.weights
        self.h_statistics_ = pair_table(compression, result, asked.effects, review.pairs)
        rated = {name for point in self._frontier.points for name in point.tariff.features}
        unrated = set(self._features) - rated
        kept_out = obstacles(review.problem, compression, result, unrated)
        wanted = (name for point in self._frontier.points for name in point.wanted)
        kept_out |= {name: Reason.MAX_CHANGE.value for name in wanted if name in unrated}
        if result is None:
            self._followed = described_black_box(self.estimator_)
            self._origin += f", following {self._followed}"
        else:
            self.dropped_ |= needed_by_black_box(result, self.p_values_)
        self.dropped_ |= kept_out
        self.large_loss_ = None if review.large_losses is None else review.large_losses.cap
        for name in filter(portfolio.varies, settings.excluded_features):
            self.dropped_[name] = Reason.EXCLUDED.value
        for name, fate in described(settings.controls).items():
            self.dropped_[name] = Reason.CONTROL.format(fate)
        self._features = [name for name in self._features if name not in settings.controls]
        self._origin = ", ".join([self._origin, *review.record()])
        self._reasons = dict(self.dropped_)

    def _event(self) -> str | None:
        """The label whose probability is the rate, if there is one."""
        return None if self.prior is None else self.prior.event

    def _take_point(self) -> Tariff:
        """The frontier's best tariff within the budgets. Sets the attributes that depend on it."""
        point = self._frontier.choose(self._parameter_budget(), self.max_table_rows, self.selection)
        if abs(point.off_balance) > tuning.BALANCED:
            warn(
                f"max_change={self.max_change!r} prevents balance: the prices total "
                f"{abs(point.off_balance):.2%} {'less' if point.off_balance < 0 else 'more'} than "
                "they would without it. Raise it, or take the rest at a later review",
                BalanceWarning,
            )
        self.controls_, self.off_balance_ = point.controls, point.off_balance
        self.frontier_ = self._frontier.to_frame(point)
        self.stability_ = self._frontier.stability(point)
        tests = getattr(self, "p_values_", None)  # a fit of the first release has none
        reasons = {name: reason_to_drop(name, tests, self._followed) for name in self._features}
        reasons |= getattr(self, "_reasons", self.dropped_)  # nor has it these
        reasons |= dict.fromkeys(point.wanted, Reason.MAX_CHANGE.value)
        self.dropped_ = {n: why for n, why in reasons.items() if n not in point.tariff.features}
        origin: dict[str, Any] = {"followed": self._followed, "event": self._event()}
        return replace(point.tariff, handle_unknown=self.handle_unknown, **origin)


def _warn_of_absent(tariff: Tariff, required: list[tuple[str, ...]], settings: Settings) -> None:
    present = [{f.name for f in factor.term.features} for factor in tariff.factors]
    if absent := [names for names in required if set(names) not in present]:
        limits = ["monotone"] * any(name in settings.monotone for own in absent for name in own)
        limits += [key for key in ("min_exposure", "max_change") if getattr(settings, key)]
        cause = f"that {' and '.join(limits)} would allow; relax that" if limits else "; add data"
        warn(
            f"the tariff lacks {listed(map(':'.join, absent))}, which you require: the data gives "
            f"it no effect{' ' * bool(limits)}{cause}, or lock its relativities"
        )
