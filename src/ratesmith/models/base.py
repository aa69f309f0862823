"""The one way in which every regressor fits, predicts, explains and scores."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.dask import parts as dask_parts
from ratesmith.data.dask.parts import DaskParts, lazily
from ratesmith.data.dask.portfolio import read_dask_portfolio
from ratesmith.data.estimator import PortfolioEstimator
from ratesmith.data.frames import is_dask
from ratesmith.data.outcomes import read_exposure, read_outcomes
from ratesmith.data.portfolio import Portfolio, read_portfolio
from ratesmith.data.settings import required_features
from ratesmith.glm import solver
from ratesmith.glm.design import Design
from ratesmith.models.plausibility import warn_of_a_flat_table, warn_of_prices_near_zero
from ratesmith.models.reasons import why_not_selected
from ratesmith.tariff import Tariff


class TariffEstimator(PortfolioEstimator):
    """An estimator whose result is a tariff. A subclass implements `_fit_tariff`."""

    tariff_: Tariff
    dropped_: dict[str, str]
    #: The record of the fit in the tariff's history. The first release kept none.
    _origin: str = "fitted"

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        """Fit, and set any further attributes. A reason to drop something goes in `dropped_`."""
        raise NotImplementedError

    def _required_features(self, portfolio: Portfolio) -> Collection[str]:
        """The features that stay even if they look like identifiers."""
        return required_features(self, portfolio.schema)

    def _checks_prices(self) -> bool:
        """Whether the fit ends with the warnings of `plausibility`."""
        return True

    def _fit(self, portfolio: Portfolio) -> None:
        self.dropped_ = {
            name: "constant" if _has_values(portfolio, name) else "all missing"
            for name in portfolio.schema
            if not portfolio.varies(name)
        }
        if portfolio.identifiers:
            portfolio = portfolio.without_identifiers(self._required_features(portfolio))
            self.dropped_ |= dict.fromkeys(portfolio.left_out, "identifier")
        self._origin = f"fitted by {type(self).__name__} to {portfolio.n_rows:,} rows"
        self._set_tariff(self._with_origin(self._fit_tariff(portfolio)))
        if self._checks_prices():
            warn_of_prices_near_zero(self.tariff_, portfolio)
            warn_of_a_flat_table(self.tariff_, portfolio)
        for name in portfolio.schema:
            if name not in self.tariff_.features and name not in self.dropped_:
                self.dropped_[name] = why_not_selected(name, self.tariff_, portfolio)

    def _with_origin(self, tariff: Tariff) -> Tariff:
        return tariff._recorded(self._origin)

    def __setattr__(self, name: str, value: Any) -> None:
        """Pass a new `handle_unknown` on to the tariff, since it does not affect the fit."""
        if name == "handle_unknown" and "tariff_" in vars(self) and value != self.handle_unknown:
            self._set_tariff(replace(self.tariff_, handle_unknown=value))
        super().__setattr__(name, value)

    def _set_tariff(self, tariff: Tariff) -> None:
        self.tariff_ = tariff

    def explain(self, X: Any, *, intervals: bool = False, confidence: float = 0.95) -> pd.DataFrame:
        """Each policy's rate, factor by factor; see `Tariff.explain`.

        Parameters
        ----------
        X : frame or array
            The features of training. The exposure column is not needed.
        intervals : bool, default=False
            Whether to add confidence intervals, which need an unpenalised fit.
        confidence : float, default=0.95
            Their coverage.

        Returns
        -------
        DataFrame
        """
        if is_dask(X):
            explain = partial(copy(self).explain, intervals=intervals, confidence=confidence)
            return lazily(explain, X)
        frame = self._frame(X)
        return self.tariff_.explain(frame, intervals=intervals, confidence=confidence)


class BaseRegressor(RegressorMixin, TariffEstimator):
    """A `TariffEstimator` that predicts rates or totals."""

    __metadata_request__score: ClassVar[dict[str, bool]] = {"sample_weight": True}

    def predict(self, X: Any) -> Any:
        """Predict rates, or with `exposure` set, rates times each row's exposure.

        Parameters
        ----------
        X : frame or array
            The columns of training, found by name. Others are ignored.

        Returns
        -------
        ndarray of shape (n_rows,)
            For a Dask frame, a lazy Series.
        """
        if is_dask(X):
            return lazily(copy(self).predict, X)  # a later fit must not reach the result
        frame = self._frame(X)
        exposure = 1.0 if self._exposure is None else read_exposure(frame, self._exposure)
        return self._rates(frame) * exposure

    @parameters_from(PortfolioEstimator.fit)
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance of the best constant rate that the model explains.

        With an offset, the constant has that offset too, so the model gets no credit for it.

        Parameters
        ----------
        X, y, sample_weight

        Returns
        -------
        float
            1 for a perfect fit, and below 0 for one that is worse than a constant.
        """
        if is_dask(X):
            vectors = {dask_parts.Y: y, dask_parts.WEIGHT: sample_weight}
            parts: DaskParts[pd.DataFrame] = DaskParts(dask_parts.packed_partitions(X, vectors))
            pieces = list(parts.results(_partition_deviances, self))
        else:
            pieces = [self._deviances(X, y, sample_weight)]
        if not any(pieces):
            raise ValueError("every sample weight or exposure is zero; give rows that carry weight")
        # The deviance from the overall mean is that within partitions plus that between them.
        weight, mean, within, deviance = np.array([piece for piece in pieces if piece]).T
        of_constant = within.sum() + self._spread(mean, weight)
        if self._offset is not None and self.tariff_.family.is_rate(weight @ mean / weight.sum()):
            of_constant = self._deviance_of_offset(X, y, sample_weight)
        if of_constant == 0:  # as scikit-learn scores a constant target
            return float(np.isclose(deviance.sum(), 0))
        return float(1 - deviance.sum() / of_constant)

    def _deviances(self, X: Any, y: Any, sample_weight: Any) -> tuple[float, ...]:
        """The total weight, the mean rate, and the deviances from that mean and from the model.

        Empty if no row has any weight.
        """
        frame = self._frame(X)
        family = self.tariff_.family
        outcomes = read_outcomes(frame, y, sample_weight, self._exposure, family)
        counted = outcomes.weight > 0
        if not counted.any():
            return ()
        rates, weight = outcomes.y[counted], outcomes.weight[counted]
        predicted = self._rates(frame if counted.all() else frame[counted])
        deviance = float(weight @ family.unit_deviance(rates, predicted))
        mean = float(np.average(rates, weights=weight))
        return weight.sum(), mean, self._spread(rates, weight), deviance

    def _deviance_of_offset(self, X: Any, y: Any, sample_weight: Any) -> float:
        """The total deviance of the offset and an intercept that is fitted to these rows."""
        names = {self._offset, self._exposure} - {None}
        read: Any = read_portfolio
        if is_dask(X):
            read, X = read_dask_portfolio, X[[name for name in X.columns if str(name) in names]]
        else:
            X = self._frame(X).filter(names)
        roles = {"family": self.tariff_.family, "exposure": self._exposure, "offset": self._offset}
        design = Design(read(X, y, sample_weight, **roles), [])
        table = design.table(solver.fit(design).coefficients)
        loss, constant, _ = design.evaluate(table, design.every_row)
        deviance, scale = 2 * (loss + constant), abs(loss) + abs(constant)
        # Where the offset fits exactly, the deviance is only rounding.
        return deviance * design.portfolio.total_weight if deviance > 1e-13 * scale else 0.0

    def _spread(self, rates: Floats, weight: Floats) -> float:
        """The total deviance of the rates from their weighted mean."""
        if np.ptp(rates) == 0:
            return 0.0
        mean = np.average(rates, weights=weight)
        return float(weight @ self.tariff_.family.unit_deviance(rates, mean))

    def _rates(self, frame: pd.DataFrame) -> Floats:
        return self.tariff_.predict(frame)


def _has_values(portfolio: Portfolio, name: str) -> bool:
    feature = portfolio.schema[name]
    return bool(len(portfolio.distribution(name)) if feature.is_numeric else feature.levels)


def _partition_deviances(packed: pd.DataFrame, model: BaseRegressor) -> tuple[float, ...]:
    return model._deviances(*dask_parts.unpack(packed)[:3])
