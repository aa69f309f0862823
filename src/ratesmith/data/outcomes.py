"""Target, exposure, weights and offset, checked and brought to one convention: weighted rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.checks import refuse_rows
from ratesmith.data.families import Family
from ratesmith.data.frames import as_numbers, as_target, as_vector, require_columns


@dataclass(frozen=True)
class Outcomes:
    """The observed rate and the weight of each row. A row of weight zero has rate zero."""

    y: Floats
    weight: Floats


def read_outcomes(
    frame: pd.DataFrame,
    y: Any,
    sample_weight: Any,
    exposure: str | None,
    family: Family,
    needs_y: bool = True,
) -> Outcomes:
    """Rates and weights from either convention. With both, the weights multiply.

    With `needs_y=False`, a `y` of None reads as zeros.
    """
    if y is None and not needs_y:
        y, family = np.zeros(len(frame)), Family.named("gaussian")
    target = as_target(y, len(frame))
    weight = read_weights(sample_weight, len(frame))
    # A rate of 0/0 on a row that weighs nothing is a policy without exposure or claims.
    target = np.where(np.isnan(target) & (weight == 0), 0.0, target)
    refuse_rows(np.isnan(target), target, "y", "missing (NaN) {values}")
    refuse_rows(np.isinf(target), target, "y", "infinite {values}")
    rate = target
    if exposure is not None:
        years = read_exposure(frame, exposure)
        refuse_rows(
            (years == 0) & (target != 0),
            years,
            f"exposure column {exposure!r}",
            "zero {values} where y is not zero",
            "give these rows their exposure, or drop them",
        )
        rate = np.divide(target, years, out=np.zeros_like(target), where=years > 0)
        weight = weight * years
    counted = weight > 0
    if family.power > 0:
        refuse_rows(counted & (rate < 0), target, "y", "negative {values}")
    refuse_rows(
        counted & ~family.is_outcome(rate),
        rate,
        "y" if exposure is None else f"y / {exposure!r}",
        f"{{values}} that family={family.name!r} does not allow",
        f"each must be {family.outcomes}: drop these rows, or choose another family",
    )
    return Outcomes(np.where(counted, rate, 0.0), weight)


def read_weights(sample_weight: Any, n_rows: int) -> Floats:
    """Checked weights: ones if there are none."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = as_vector(sample_weight, "sample_weight", n_rows)
    return _not_negative(weight, "sample_weight")


def read_exposure(frame: pd.DataFrame, name: str) -> Floats:
    """The checked exposure column."""
    require_columns(frame, [name])
    what = f"exposure column {name!r}"
    return _not_negative(as_numbers(frame[name], what), what)


def read_offset(frame: pd.DataFrame, name: str) -> Floats:
    """The checked offset column."""
    require_columns(frame, [name])
    what = f"offset column {name!r}"
    return _finite(as_numbers(frame[name], what), what)


def _finite(values: Floats, what: str) -> Floats:
    refuse_rows(np.isnan(values), values, what, "missing {values}")
    refuse_rows(np.isinf(values), values, what, "infinite {values}")
    return values


def _not_negative(values: Floats, what: str) -> Floats:
    refuse_rows(_finite(values, what) < 0, values, what, "negative {values}")
    return values
