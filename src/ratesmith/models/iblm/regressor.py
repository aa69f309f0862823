"""The interpretable boosted linear model of Gawłowski and Wang."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._files import PathLike
from ratesmith._parameters import SHARED
from ratesmith._typing import Floats
from ratesmith.data.checks import unique_names
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.frames import as_frame, require_columns
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import column_names
from ratesmith.data.settings import read_monotone
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.models.base import BaseRegressor
from ratesmith.models.iblm import base_glm, decomposition, file_format
from ratesmith.models.iblm.boosting import Recipe, check_trainable, read_interactions
from ratesmith.models.iblm.decomposition import BoostedRows, Decomposition
from ratesmith.models.iblm.holding import train_held
from ratesmith.models.iblm.pricing import BoostedTariff, booster_fallbacks
from ratesmith.models.iblm.trim import Balance, read_trim
from ratesmith.models.options import check_dispersion
from ratesmith.models.reasons import AGAINST
from ratesmith.tariff import Tariff, tables
from ratesmith.tariff.formats import json_format


@parameters_from(SHARED)
@stores_arguments
class IBLMRegressor(BaseRegressor):
    """A GLM, and a booster whose SHAP values correct its coefficients policy by policy.

    The booster starts from the GLM's linear predictor, and the price is::

        link(rate) = intercept + correction + sum((coefficient + correction) * x)

    Parameters
    ----------
    estimator : regressor, optional
        The booster to train. It is cloned, even if fitted. LightGBM and XGBoost get the family's
        objective; any other regressor is explained by Kernel SHAP. None is a sound LightGBM.
    base : Tariff or ratesmith regressor, optional
        The GLM, with the same family and offset. A tariff or a fitted regressor is used as it is.
        None fits a slope for each number and a relativity for each level, with credibility for a
        feature of more than ten levels.
    trim : float or (float, float), optional
        Holds the booster's multiplier between `1 - trim` and `1 + trim`, before it is rebalanced;
        with an identity link, what it adds between `-trim` and `trim`. A pair is (down, up), with
        None for no limit. 0 gives the GLM. `set_params` changes it without a new fit.
    monotone : dict, optional
        "increasing" or "decreasing", by number or ordered feature. It binds the booster and the
        default GLM, but not a `base`.
    interactions : 0 or list of lists, optional
        The groups of features that may interact in the booster; 0 for none. By default all may.
    early_stopping : bool, default=True
        Whether held-out training rows choose the number of trees, up to `n_estimators`.
    family, power, link, exposure, offset, categorical_features
    dispersion
        It is that of the default GLM.
    handle_unknown
        It holds in the GLM and the booster alike.
    random_state : int, RandomState or None, default=0
        Seeds the booster and its held-out rows.
    verbose : int, default=0
        Whether to count LightGBM's trees as they grow.
    n_jobs

    Attributes
    ----------
    tariff_ : Tariff
        The GLM alone. `predict` adds the booster.
    estimator_ : object
        The trained booster, or None if no feature varies.
    held_ : list of str
        The cells without claims, the terms, or the "booster", shrunk to keep a price from zero.
    dropped_ : dict
        The features that the GLM leaves out, with the reason.

    References
    ----------
    Gawłowski, K. and Wang, P. (2025). Interpretable Boosted GLM. Version of 30 August 2025.

    Examples
    --------
    >>> from ratesmith.datasets import make_motor_portfolio
    >>> data = make_motor_portfolio(5_000)
    >>> X = data[["driver_age", "vehicle_power", "fuel", "exposure"]]
    >>> model = IBLMRegressor(exposure="exposure").fit(X, data["claims"])
    >>> list(model.corrected_coefficients(X.head()))
    ['intercept', 'driver_age', 'vehicle_power', 'fuel']
    >>> glm = model.tariff_.predict(X) * X["exposure"]
    >>> bool(np.allclose(model.set_params(trim=0).predict(X), glm))
    True
    """

    estimator: Any = None
    _: KW_ONLY
    base: Any = None
    trim: Any = None
    monotone: Mapping[str, str] | None = None
    interactions: Any = None
    early_stopping: bool = True
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    dispersion: float | str | None = None
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_dispersion(self.dispersion)
        check_trainable(self.estimator)
        read_trim(self.trim, self._family().link)
        if self.estimator is None and not self.early_stopping:
            raise ValueError("early_stopping=False needs an estimator that sets n_estimators")

    def _needs_folds(self) -> bool:
        return False

    def _categorical_features(self, X: Any) -> Any:
        if (tariff := base_glm.ready_tariff(self.base)) is None:
            return self.categorical_features
        require_columns(frame := as_frame(X), tariff.features)
        named = column_names("categorical_features", self.categorical_features, list(frame))
        return named + [name for name, each in tariff.features.items() if not each.is_numeric]

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        monotone = read_monotone(self.monotone, portfolio.schema)
        groups = read_interactions(self.interactions, portfolio.schema)
        if self.base is None:
            base = base_glm.fit_linear(portfolio, monotone, self.handle_unknown, self.dispersion)
        else:
            base = base_glm.adopt(self.base, portfolio, self.handle_unknown)
        tariff, error, self.held_, constrained = base
        self.dropped_ |= dict.fromkeys(constrained, AGAINST.format("monotone"))
        portfolio = split_heavy_rows(portfolio, None, self._seed)
        rows, frame = portfolio.rows, portfolio.frame
        start = tariff._predictor(tariff._code(frame), len(rows)) + tariff._offsets(frame)
        tariff._rates(start)  # refuses impossible ones

        recipe = Recipe(self.estimator, monotone, groups, self.early_stopping, self._seed)
        booster, raw, is_held = train_held(recipe, tempered(portfolio), start)
        self.held_ += ["booster"] * is_held
        tariff._rates(start + raw)
        actual = portfolio.total_weight * portfolio.mean_rate
        balance = Balance.of(tariff.family.link, start, raw, rows.weight, actual)
        fallbacks = booster_fallbacks(portfolio, tariff)
        self._keep(BoostedTariff(tariff, error, booster, fallbacks, balance))
        return tariff

    def explain(self, X: Any, *, intervals: bool = False, confidence: float = 0.95) -> pd.DataFrame:
        """Each policy's rate: the GLM's factors as in `Tariff.explain`, then "booster".

        The arguments are as for `GLMRegressor.explain`. The booster has no interval.
        """
        frame = self._frame(X)
        priced = self._price(frame)
        known = decomposition.as_priced(self.tariff_, frame, priced)
        table = self.tariff_.explain(known, intervals=intervals, confidence=confidence)
        name = unique_names(["booster"], table.columns.get_level_values(0))[0]
        booster = tables.shown(self.tariff_, priced.correction)
        if not intervals:
            return table.assign(**{name: booster})
        table[name, "estimate"] = booster
        table[name, "lower"] = table[name, "upper"] = np.nan
        return table

    def decompose(self, X: Any) -> Decomposition:
        """Coefficients, standard errors and corrections for each policy, from one SHAP pass.

        Parameters
        ----------
        X : frame, array or dict
            The features of training. The exposure column is not needed, here or below.

        Returns
        -------
        Decomposition
        """
        priced, model = self._price(self._frame(X)), self._model
        shares = model.shap_values(priced, self._limits(), self.n_jobs)
        glm = model.tariff, model.intercept_error
        return decomposition.decompose(*glm, model.features, priced, shares)

    def beta_corrections(self, X: Any) -> pd.DataFrame:
        """What the booster adds to the intercept and to each feature's coefficient, by policy.

        A slope gets SHAP / x, and a level its SHAP value. Where x is zero or missing, and for a
        base level, the SHAP value goes to the intercept.
        """
        return self.decompose(X).corrections

    def corrected_coefficients(self, X: Any) -> pd.DataFrame:
        """The GLM's coefficients plus `beta_corrections`, by policy.

        Slopes times their numbers, plus all other columns, give the linear predictor.
        """
        return self.decompose(X).corrected

    def explain_policy(self, X: Any) -> pd.DataFrame:
        """The price of one policy, a dict or a frame of one row; see `Decomposition.policy`."""
        if len(frame := self._frame(X)) != 1:
            raise ValueError(f"X has {len(frame):,} rows; pass one, such as X.iloc[[0]]")
        return self.decompose(frame).policy()

    def correction_summary(
        self, X: Any, *, by_level: bool = False, sample_weight: Any = None
    ) -> pd.DataFrame:
        """Whose corrections fall outside the GLM's standard errors; see `Decomposition.summary`."""
        return self.decompose(X).summary(by_level=by_level, sample_weight=sample_weight)

    def overall_correction(self, X: Any) -> pd.DataFrame:
        """Each policy's `glm` rate, correction `untrimmed` and `trimmed`, and final `rate`.

        Corrections are multipliers with a log link, and on the link scale otherwise.
        """
        priced, tariff = self._price(self._frame(X)), self.tariff_
        balanced = priced.raw + self._model.balance.shift(tariff.family.link, -np.inf, np.inf)
        columns = {
            "glm": tariff._rates(priced.predictor),
            "untrimmed": tables.shown(tariff, balanced),
            "trimmed": tables.shown(tariff, priced.correction),
            "rate": tariff._rates(priced.predictor + priced.correction),
        }
        return pd.DataFrame(columns, index=priced.index)

    def trim_corridor(self) -> tuple[float, float]:
        """The lowest and highest `trimmed` correction that any policy can get."""
        limits, tariff = self._limits(), self.tariff_
        shift = self._model.balance.shift(tariff.family.link, *limits)
        low, high = tables.shown(tariff, np.array(limits) + shift).tolist()
        return low, high

    def shap_explanation(self, X: Any) -> Any:
        """The booster's correction, on the link scale, as a `shap.Explanation` for shap's plots."""
        import shap

        priced = self._price(self._frame(X))
        shares = self._model.shap_values(priced, self._limits(), self.n_jobs)
        return shap.Explanation(**decomposition.for_shap(self._model.features, priced, shares))

    def to_json(self, path: PathLike) -> None:
        """Save the GLM, a LightGBM or XGBoost booster and the trim in one file, without pickle."""
        self._limits()
        named = hasattr(self, "feature_names_in_")
        columns = self._exposure, self._columns, named, self.dropped_
        saved = file_format.SavedIBLM(self._model, self.trim, *columns)
        json_format.write_document(path, file_format.to_document(saved))

    @classmethod
    def from_json(cls, path: PathLike) -> Self:
        """Load what `to_json` saved, to price and explain. Training settings are not restored."""
        saved = json_format.read_document(path, file_format.from_document)
        tariff = saved.model.tariff
        model = cls(
            trim=saved.trim,
            family=tariff.family.name,
            power=tariff.family.power if tariff.family.name == "tweedie" else 1.5,
            link=tariff.family.link.name,
            exposure=saved.exposure,
            offset=tariff.offset,
            handle_unknown=tariff.handle_unknown,
        )
        model._keep(saved.model)
        model._columns = saved.columns
        model._exposure, model._offset = saved.exposure, tariff.offset
        model._features = [c for c in saved.columns if c not in (saved.exposure, tariff.offset)]
        model.dropped_, model.n_features_in_ = saved.dropped, len(saved.columns)
        if saved.has_names:
            model.feature_names_in_ = np.array(saved.columns, dtype=object)
        return model

    def _keep(self, model: BoostedTariff) -> None:
        self._model, self.tariff_ = model, model.tariff
        self.estimator_ = None if model.booster is None else model.booster.model

    def _with_origin(self, tariff: Tariff) -> Tariff:
        """A given base was not fitted here, and has its own history."""
        return super()._with_origin(tariff) if self.base is None else tariff

    def _set_tariff(self, tariff: Tariff) -> None:
        self._keep(replace(self._model, tariff=tariff))

    def _limits(self) -> tuple[float, float]:
        check_is_fitted(self, "tariff_")
        return read_trim(self.trim, self.tariff_.family.link)

    def _price(self, frame: pd.DataFrame) -> BoostedRows:
        return self._model.price(frame, self._limits(), self.n_jobs)

    def _rates(self, frame: pd.DataFrame) -> Floats:
        priced = self._price(frame)
        return self.tariff_._rates(priced.predictor + priced.correction)
