"""Coding new rows, which may hold levels or missing values that training did not."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ratesmith._typing import Column
from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import is_plain_number, label_of
from ratesmith.exceptions import UnseenValueWarning, warn

HANDLE_UNKNOWN = ("base", "error")
#: The level of a row such as "other". It stands in for every level that no row lists.
ALL_OTHERS = "(all others)"
# So many rows far outside the training range may be quotes, or probes of the end band.
_FEW = 20

#: The value that stands in for an unseen one: a number, a level's label, or None for missing.
Fallback: TypeAlias = float | str | None


def code_rows(
    frame: pd.DataFrame,
    features: Iterable[Feature],
    fallbacks: Mapping[str, Fallback],
    handle_unknown: str,
) -> dict[str, Column]:
    """Coded columns with no unseen value left in them, after one warning or error for all."""
    columns, findings = {}, []
    for feature in features:
        raw = frame[feature.name]
        coded = feature.encode(raw)
        _warn_unless_codes(feature, coded)
        unseen = feature.is_unseen(coded)
        if unseen.any():
            values = [None if pd.isna(value) else value for value in raw[unseen].unique().tolist()]
            numbers = [one for one in values if one is not None and is_plain_number(label_of(one))]
            if numbers and feature.is_banded:
                raise ValueError(
                    f"column {feature.name!r} has {listed(numbers)}, but its levels are bands, "
                    f"such as {listed(feature.levels, 2)}; give those labels. For a "
                    "pipeline, Tariff.from_pipeline makes a tariff on the raw columns"
                )
            count = int(unseen.sum())
            if fallbacks[feature.name] != ALL_OTHERS:
                findings.append(
                    f"column {feature.name!r} has {count:,} {'row' if count == 1 else 'rows'} with "
                    f"{listed(values)}{' (missing)' if None in values else ''}"
                )
            coded = np.where(unseen, code_of(feature, fallbacks[feature.name]), coded)
        columns[feature.name] = coded
    if findings:
        found = f"values that training did not see: {'; '.join(findings)}"
        if handle_unknown == "error":
            raise ValueError(f"{found}. Correct them, or set handle_unknown='base'")
        warn(f"{found}. They are taken as the base level", UnseenValueWarning)
    return columns


def is_strict(handle_unknown: str, fallback: Fallback) -> bool:
    """Whether a feature refuses unlisted values. A row for all others prices them on purpose."""
    return handle_unknown == "error" and fallback != ALL_OTHERS


def _warn_unless_codes(feature: Feature, coded: Column) -> None:
    """A count may grow a little. Mostly twice its range, it is the number before an encoder."""
    if feature.n_codes and np.count_nonzero(coded > 2 * feature.n_codes) > max(
        len(coded) / 2, _FEW
    ):
        warn(
            f"column {feature.name!r} reaches {np.nanmax(coded):g}, but training had only the "
            f"whole numbers 0 to {feature.n_codes - 1}. If those were an encoder's codes, these "
            "prices are wrong: encode the rows first, or use Tariff.from_pipeline",
            UnseenValueWarning,
        )


def code_of(feature: Feature, value: Fallback) -> float | int:
    """A fallback as a coded value. Raises if training did not see it."""
    if value is None and feature.has_missing:
        return np.nan if feature.is_numeric else feature.missing_code
    if feature.is_numeric and isinstance(value, float | int) and np.isfinite(value):
        return float(value)
    if value in feature.levels:
        return feature.levels.index(value)
    raise ValueError(f"{value!r} is not a value of {feature.name!r}, so it cannot be its base")


def fallback_of(feature: Feature, code: float) -> Fallback:
    """A coded value as a fallback."""
    if feature.is_numeric:
        return None if np.isnan(code) else float(code)
    return None if code == feature.missing_code else feature.levels[int(code)]
