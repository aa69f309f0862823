"""What the regressors and transformers share: reading their input, and fitting all or nothing."""

from copy import copy
from dataclasses import replace
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ratesmith.data.checks import check_choice, check_flag
from ratesmith.data.cloning import ancestors_of, remember_ancestors, unfitted_copy
from ratesmith.data.dask.portfolio import read_dask_portfolio
from ratesmith.data.families import Family
from ratesmith.data.frames import as_frame, frame_with_columns, has_names, is_dask
from ratesmith.data.portfolio import Portfolio, read_portfolio
from ratesmith.data.unseen import HANDLE_UNKNOWN
from ratesmith.exceptions import warn


class PortfolioEstimator(BaseEstimator):
    """An estimator that learns from a `Portfolio`. A subclass implements `_fit`."""

    # With metadata routing on, weights and groups arrive without being asked for.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": True, "groups": True}

    # A subclass that lacks one of these parameters gets the value here.
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: Any = None
    offset: Any = None
    categorical_features: Any = None
    handle_unknown: str = "base"
    cv: Any = 5
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    #: Whether the fit reaches rows through sums and samples alone.
    _fits_on_dask: ClassVar[bool] = False

    _columns: list[str]
    _features: list[str]
    _exposure: str | None
    _offset: str | None
    #: One seed for every random step of a fit.
    _seed: int

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to a portfolio. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X : pandas or polars frame, or array
            The features, with the exposure and offset columns if there are any. Some regressors
            take a Dask frame too, with Dask Series for the other arguments.
        y : array-like
            Totals if `exposure` is set, and rates otherwise.
        sample_weight : array-like, optional
            The weight of each rate: its exposure. It multiplies any exposure column.
        groups : array-like, optional
            Rows with the same label, such as one customer's, stay in one fold.

        Returns
        -------
        self
        """
        draft = copy(self)
        for name in [name for name in vars(draft) if name.endswith("_") and name[0] != "_"]:
            delattr(draft, name)
        draft._check_parameters()
        draft._seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        portfolio = replace(draft._read(X, y, sample_weight, groups), verbose=self.verbose)
        draft._columns, draft._features = portfolio.columns, list(portfolio.schema)
        draft._exposure, draft._offset = portfolio.exposure, portfolio.offset
        draft.n_features_in_ = len(draft._columns)
        if has_names(X):
            draft.feature_names_in_ = np.array(draft._columns, dtype=object)
        draft._fit(portfolio)
        self.__dict__.clear()
        self.__dict__.update(vars(draft))
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters; those of the black box as `estimator__name`.

        Parameters
        ----------
        **params : dict
            The new values, by name.

        Returns
        -------
        self
        """
        nested = [name for name in params if name.startswith("estimator__")]
        if nested and params.get("estimator", getattr(self, "estimator", "")) is None:
            raise ValueError(
                f"{nested[0]} cannot be set while estimator is None, whose booster has no "
                "settings; pass one to tune, such as estimator=LGBMRegressor(objective='poisson')"
            )
        return super().set_params(**params)

    def _fit(self, portfolio: Portfolio) -> None:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        check_choice("handle_unknown", self.handle_unknown, HANDLE_UNKNOWN)
        for name, parameter in signature(type(self)).parameters.items():
            if isinstance(parameter.default, bool):
                check_flag(name, getattr(self, name))

    def _needs_folds(self) -> bool:
        return True

    def _needs_y(self) -> bool:
        return True

    def _family(self) -> Family:
        return Family.named(self.family, self.power, self.link)

    def _categorical_features(self, X: Any) -> Any:
        return self.categorical_features

    def _read(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Portfolio:
        read = read_dask_portfolio if self._fits_on_dask and is_dask(X) else read_portfolio
        return read(
            X,
            y,
            sample_weight,
            family=self._family(),
            exposure=self.exposure,
            offset=self.offset,
            categorical_features=self._categorical_features(X),
            cv=(5 if self.cv is None else self.cv) if self._needs_folds() else None,
            groups=groups,
            seed=self._seed,
            n_jobs=self.n_jobs,
            needs_y=self._needs_y(),
        )

    def _frame(self, X: Any) -> pd.DataFrame:
        """New rows as a frame with every feature of training."""
        check_is_fitted(self, "n_features_in_")
        owner = type(self).__name__
        if hasattr(self, "feature_names_in_"):
            return frame_with_columns(X, self._features, owner)
        frame = as_frame(X)
        if frame.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {frame.shape[1]} features, but {owner} is expecting "
                f"{self.n_features_in_} features as input; pass the columns of training"
            )
        if set(frame.columns) != set(self._columns):
            warn(f"X has feature names, but {owner} was fitted without; they are taken in order")
            frame = frame.set_axis(self._columns, axis=1)
        return frame

    def __sklearn_clone__(self) -> Self:
        """The clone's black box is unfitted, but can still find its columns of training."""
        estimator = getattr(self, "estimator", None)
        if not hasattr(estimator, "get_params"):
            return super().__sklearn_clone__()
        shell: Any = copy(self)
        shell.estimator = None
        twin = shell.__sklearn_clone__()
        twin.estimator = unfitted_copy(estimator)
        twin._copied = twin.estimator, (estimator, *ancestors_of(estimator))
        remember_ancestors(*twin._copied)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release gets the default of each argument added since."""
        super().__setstate__(state)
        if "_copied" in state:  # CatBoost's pickle keeps none of our attributes
            remember_ancestors(*state["_copied"])
        for name, parameter in signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                self.__dict__.setdefault(name, parameter.default)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags
