"""How well a model prices the rows, alone and beside others."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import auc, roc_curve

from ratesmith import metrics
from ratesmith.evaluation.scored import Scored
from ratesmith.evaluation.subject import Subject
from ratesmith.metrics._ties import dense_ranks, equal_weight_bins
from ratesmith.tariff.experience import Experience

# A difference of more standard errors than this is not put down to chance.
_CLEAR = 2.0


@dataclass(frozen=True)
class Standing:
    """The share of a flat rate's deviance that the model saves, and its standard error.

    The flat rate is fitted to the rows themselves, and has the model's offset and controls.
    """

    gain: float
    #: The gain once the model too is balanced to these rows, so that only its relativities count.
    rebased_gain: float
    error: float

    @classmethod
    def of(cls, rows: Scored) -> "Standing | None":
        """None where there is nothing to compare: no claims, or a model that is flat itself."""
        claims, tariff = rows.claims, rows.tariff
        family, mean = tariff.family, np.average(rows.y, weights=rows.weight)
        if not family.is_rate(mean):
            return None
        given = tariff._offsets(rows.frame) + rows.control_effects[0]
        flat = replace(claims, rates=family.link.inverse(family.link(mean) + given)).rebased()
        rebased = claims.rebased()
        if not family.is_rate(np.r_[flat.rates, rebased.rates]).all():
            return None
        if np.allclose(flat.rates, rebased.rates, rtol=1e-9, atol=0):
            return None
        # The difference of two deviances is linear in the outcomes. Its variance is about
        # 4 x dispersion x the deviance of the flat rate against the model's rates.
        distance = _deviance(replace(flat, y=claims.rates))
        error = 2 * np.sqrt(np.nan_to_num(claims.dispersion) * distance)
        total = max(_deviance(flat), 1e-12 * distance)
        return cls(1 - _deviance(claims) / total, 1 - _deviance(rebased) / total, error / total)

    @property
    def is_clear(self) -> bool:
        return abs(self.gain) > _CLEAR * self.error


def scores(models: Mapping[Any, Scored]) -> pd.DataFrame:
    """By name: `deviance`, `deviance_explained`, `gini`, the totals, and for events `auc`."""
    table = []
    for rows in models.values():
        found = {
            "deviance": rows.measure(metrics.deviance),
            "deviance_explained": rows.measure(metrics.deviance_explained),
            "gini": rows.measure(metrics.gini) if can_rank(rows) else np.nan,
            "actual": rows.weight @ rows.y,
            "expected": rows.weight @ rows.rates,
        }
        table.append(found | {"auc": roc(rows)[1]} if has_both_outcomes(rows) else found)
    return pd.DataFrame(table, index=list(models))


def score_all(
    models: Mapping[Any, Any], X: Any, y: Any, sample_weight: Any = None, exposure: Any = None
) -> tuple[Scored, dict[Any, Any]]:
    """The rows as one of the models reads them, and a `Scored` for each model, by name.

    That one says whether `y` holds totals. It is the first with an exposure column, or else the
    first that is a ratesmith model.
    """
    ours = []
    for name, model in models.items():
        if model is None:
            raise ValueError(f"the model {name!r} is None; give a fitted model, or its rates")
        with suppress(TypeError):
            ours.append((Subject.of(model).exposure_column(pd.DataFrame(), None) is None, model))
    if not ours:
        raise ValueError(
            "no model is a ratesmith regressor or a Tariff; add one, or pass the predictions to "
            "metrics.actual_vs_expected"
        )
    reader = min(ours, key=lambda pair: pair[0])[1]
    rows = Scored.of(reader, X, y, sample_weight, exposure)
    each = [rows if model is reader else rows.reference(model) for model in models.values()]
    return rows, dict(zip(models, each, strict=True))


def can_rank(rows: Scored) -> bool:
    """Whether shares of the actual total make sense: no outcome is negative, and some are not 0."""
    return bool(rows.y.min() >= 0 < rows.y.max())


def has_both_outcomes(rows: Scored) -> bool:
    return rows.tariff.family.is_binomial and bool(rows.y.max() > 0 and rows.y.min() < 1)


def roc(rows: Scored) -> tuple[pd.DataFrame, float]:
    """The ROC curve and its area. A row counts as y events and 1 - y non-events."""
    weights = np.r_[rows.weight * rows.y, rows.weight * (1 - rows.y)]
    outcomes, ranks = np.repeat([1, 0], len(rows.y)), np.tile(dense_ranks(rows.rates), 2)
    across, up, _ = roc_curve(outcomes, ranks, sample_weight=weights)
    curve = pd.DataFrame({"false_positive_rate": across, "true_positive_rate": up})
    return curve, float(auc(across, up))


def calibration(rows: Scored, n_bins: int) -> pd.DataFrame:
    """`metrics.lift`, with the 95% interval of the actual rate from `lower` to `upper`."""
    table = rows.measure(metrics.lift, n_bins=n_bins)
    bins = equal_weight_bins(rows.rates, rows.weight, n_bins)
    table[["lower", "upper"]] = np.transpose(rate_bounds(rows.claims.table(bins, len(table))))
    return table


def rate_bounds(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The interval of the actual rate: that of actual / expected, times the expected rate."""
    rate = table["expected"] / table["exposure"]
    return table["lower"] * rate, table["upper"] * rate


def are_training_rows(rows: Scored, sums: dict[str, pd.DataFrame]) -> bool:
    """Whether the totals, and the exposures in `factors.cell_sums`, equal those of the fit."""
    model, tariff = rows.subject.iblm, rows.tariff
    own = [rows.weight.sum(), rows.weight @ rows.y]
    totals = [tariff.total_exposure, tariff.total_actual]
    n_known = 1 + (rows.has_claims and bool(tariff.total_actual))
    is_same = np.allclose(own[:n_known], totals[:n_known], rtol=1e-9, atol=0) and all(
        np.allclose(sums[factor.name]["exposure"], factor.exposure, rtol=1e-6, atol=0)
        for factor in tariff.factors
        if factor.exposure.any()
    )
    if model is not None and not is_same:  # its GLM may be fitted to other rows
        balance = model._model.balance
        is_same = np.allclose(own, [balance.exposure.sum(), balance.total_actual], 1e-9, 0)
    return is_same


def _deviance(claims: Experience) -> float:
    return float(claims.weight @ claims.family.unit_deviance(claims.y, claims.rates))
