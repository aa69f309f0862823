"""A trained booster: its correction of each coded row, and each feature's SHAP share of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from ratesmith._typing import Columns, Floats
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.calling.layout import booster_names
from ratesmith.blackbox.calling.libraries import library_of, native_booster
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.features import Feature
from ratesmith.data.schema import Schema
from ratesmith.exceptions import warn

# A model of the multiplier may predict zero or less, which has no log and is no price.
_LEAST_MULTIPLIER = 0.05
# Kernel SHAP tries every coalition of up to nine features, and samples beyond that.
_COALITIONS = 512


@dataclass(frozen=True)
class Booster(ABC):
    """A model whose output is added to a GLM's linear predictor."""

    model: Any
    features: tuple[Feature, ...]

    @abstractmethod
    def correction(self, columns: Columns, n_jobs: int | None = None) -> Floats:
        """What is added to each row, on the link scale."""

    @abstractmethod
    def shap_values(self, columns: Columns, n_jobs: int | None = None) -> Floats:
        """Rows x features. A row sums to its correction less a constant, up to rounding."""


@dataclass(frozen=True)
class TreeBooster(Booster):
    """LightGBM or XGBoost, trained on `tree_table`. Both compute exact SHAP values themselves."""

    def correction(self, columns: Columns, n_jobs: int | None = None) -> Floats:
        return self._predict(columns, n_jobs, shares=False)

    def shap_values(self, columns: Columns, n_jobs: int | None = None) -> Floats:
        return self._predict(columns, n_jobs, shares=True)[:, :-1]

    def _predict(self, columns: Columns, n_jobs: int | None, *, shares: bool) -> Floats:
        booster, threads = native_booster(self.model), effective_n_jobs(n_jobs)
        if library_of(booster) == "lightgbm":
            matrix = np.column_stack([_numbers(f, columns) for f in self.features])
            return booster.predict(matrix, raw_score=True, pred_contrib=shares, num_threads=threads)
        from xgboost import DMatrix

        table = tree_table(self.features, columns)
        # Without a margin, XGBoost would add a starting score that training never used.
        margin = np.zeros(len(table))
        data = DMatrix(table, base_margin=margin, enable_categorical=True, nthread=threads)
        return booster.predict(data, output_margin=not shares, pred_contribs=shares).astype(float)


@dataclass(frozen=True)
class AnyBooster(Booster):
    """Any other regressor, explained by Kernel SHAP against a few training rows."""

    black_box: BlackBox
    schema: Schema
    #: Whether the model predicts the multiplier, as opposed to the correction itself.
    is_multiplier: bool
    background: Columns

    def correction(self, columns: Columns, n_jobs: int | None = None) -> Floats:
        raw = {f.name: self.schema.decode(f.name, columns[f.name]) for f in self.features}
        output = self.black_box.predict(pd.DataFrame(raw))
        return np.log(output.clip(_LEAST_MULTIPLIER)) if self.is_multiplier else output

    def shap_values(self, columns: Columns, n_jobs: int | None = None) -> Floats:
        import shap

        def correction_of(matrix: Floats) -> Floats:
            pairs = zip(self.features, matrix.T, strict=True)
            return self.correction({f.name: x if f.is_numeric else x.astype(int) for f, x in pairs})

        explainer = shap.KernelExplainer(correction_of, self._matrix(self.background))
        matrix = self._matrix(columns)
        examples, kind = distinct_rows(matrix.T, len(matrix))
        count = max(_COALITIONS, 8 * len(self.features))
        values = []
        for row in matrix[examples]:
            with _global_seed_fixed():
                values.append(explainer.shap_values(row, nsamples=count, l1_reg=0))
        return np.array(values)[kind]

    def _matrix(self, columns: Columns) -> Floats:
        return np.column_stack([columns[f.name] for f in self.features]).astype(float)


def warn_of_floor(booster: Booster, corrections: Floats) -> None:
    """Warn if a model of the multiplier had to be held at its floor."""
    if isinstance(booster, AnyBooster) and booster.is_multiplier:
        count = int((corrections <= np.log(_LEAST_MULTIPLIER) + 1e-12).sum())
        if count:
            warn(
                f"{type(booster.model).__name__} would multiply the GLM's rate by less than "
                f"{_LEAST_MULTIPLIER} in {count:,} training rows, and is held up; give it "
                "larger leaves or a Poisson loss, or set trim"
            )


def tree_table(features: Sequence[Feature], columns: Columns) -> pd.DataFrame:
    """Coded columns for LightGBM or XGBoost. Ordered levels, and two levels, go as numbers."""
    table = {}
    for name, feature in zip(booster_names([f.name for f in features]), features, strict=True):
        table[name] = _numbers(feature, columns)
        if feature.kind == "nominal" and len(feature.levels) > 2:
            codes = np.nan_to_num(table[name], nan=-1).astype(int)
            table[name] = pd.Categorical.from_codes(codes, np.arange(len(feature.levels)))
    return pd.DataFrame(table, copy=False)


def _numbers(feature: Feature, columns: Columns) -> Floats:
    coded = columns[feature.name]
    return coded if feature.is_numeric else np.where(feature.is_missing(coded), np.nan, coded)


@contextmanager
def _global_seed_fixed() -> Iterator[None]:
    """shap samples from numpy's global state. Every row gets the same draws; the user's return."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
