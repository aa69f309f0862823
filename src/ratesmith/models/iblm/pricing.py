"""Everything that a fitted IBLM needs to price: its GLM, its booster and its balance."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratesmith._typing import Columns, Floats
from ratesmith.data.checks import unique_names
from ratesmith.data.features import Feature
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import Fallback, code_of, code_rows, fallback_of
from ratesmith.models.iblm.contributions import Booster
from ratesmith.models.iblm.decomposition import BoostedRows
from ratesmith.models.iblm.trim import Balance
from ratesmith.tariff import Tariff


@dataclass(frozen=True)
class BoostedTariff:
    """A tariff and the booster that corrects it. There is no booster where no feature varies."""

    tariff: Tariff
    intercept_error: float | None
    booster: Booster | None
    #: For the booster's features.
    fallbacks: dict[str, Fallback]
    balance: Balance

    @property
    def features(self) -> dict[str, Feature]:
        """The booster's features, by name."""
        return {} if self.booster is None else {f.name: f for f in self.booster.features}

    def price(
        self, frame: pd.DataFrame, limits: tuple[float, float], n_jobs: int | None
    ) -> BoostedRows:
        tariff, n_rows = self.tariff, len(frame)
        for_tariff, for_booster = self._code(frame)
        offset = np.zeros(n_rows) + tariff._offsets(frame)
        predictor = tariff._predictor(for_tariff, n_rows) + offset
        raw: Floats = np.zeros(n_rows)
        if self.booster is not None and n_rows:
            raw = self.booster.correction(for_booster, n_jobs)
        shift = self.balance.shift(tariff.family.link, *limits)
        steps = offset, predictor, raw, raw.clip(*limits), shift
        return BoostedRows(frame.index, for_tariff, for_booster, *steps)

    def shap_values(
        self, priced: BoostedRows, limits: tuple[float, float], n_jobs: int | None
    ) -> dict[str, Floats]:
        """By feature. Where the trim cuts a correction, all shrink by the same share."""
        raw = priced.raw
        if self.booster is None or not len(raw) or limits[0] == limits[1]:
            return {name: np.zeros(len(raw)) for name in self.features}
        kept = np.divide(priced.clipped, raw, out=np.ones(len(raw)), where=raw != 0)
        values = self.booster.shap_values(priced.for_booster, n_jobs) * kept[:, None]
        return dict(zip(self.features, values.T, strict=True))

    def _code(self, frame: pd.DataFrame) -> tuple[Columns, Columns]:
        """The columns for the tariff and for the booster, with one warning for both."""
        tariff, own = self.tariff, self.features
        features, fallbacks, names = list(own.values()), dict(self.fallbacks), {}
        for name, feature in tariff.features.items():
            names[name] = name
            if name in own and (feature, tariff.fallbacks[name]) == (own[name], fallbacks[name]):
                continue
            if name in own:  # a base from other data knows other levels
                names[name] = unique_names([f"{name} (for the base)"], frame.columns)[0]
                frame = frame.copy(deep=False)
                frame[names[name]] = frame[name].array
            features.append(replace(feature, name=names[name]))
            fallbacks[names[name]] = tariff.fallbacks[name]
        coded = code_rows(frame, features, fallbacks, tariff.handle_unknown)
        return {name: coded[alias] for name, alias in names.items()}, coded


def booster_fallbacks(portfolio: Portfolio, tariff: Tariff) -> dict[str, Fallback]:
    """The tariff's fallbacks where training saw them; otherwise the median or heaviest level."""
    fallbacks = {}
    for name in filter(portfolio.varies, portfolio.schema):
        feature, distribution = portfolio.schema[name], portfolio.distribution(name)
        try:
            code = code_of(feature, tariff.fallbacks[name])
        except (KeyError, ValueError):
            code = distribution.quantile(0.5) if feature.is_numeric else distribution.heaviest
        fallbacks[name] = fallback_of(feature, code)
    return fallbacks
