"""Finds the cell of a factor that a user names."""

from numbers import Real
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.checks import listed
from ratesmith.data.settings import level_code
from ratesmith.terms import Axis, Term
from ratesmith.terms.axes import band_labels


def cell_named(name: str, term: Term, level: Any) -> int:
    """The cell with that label, or the one that holds that value."""
    labels = term.labels()
    if isinstance(level, str) and labels.count(level) == 1:
        return labels.index(level)
    if (axis := term.sole_axis) is not None:
        return bin_named(axis, level)
    if term.is_pair:
        if not (isinstance(level, tuple | list) and len(level) == 2):
            first, second = (feature.name for feature in term.features)
            raise ValueError(
                f"{level!r} names no cell of {name!r}; give a tuple of a level of {first!r} and "
                f"one of {second!r}, or a label such as {labels[0]!r}"
            )
        bins = [bin_named(axis, one) for axis, one in zip(term.cuts, level, strict=True)]
        return int(np.ravel_multi_index(bins, term.shape))
    if term.is_rule and isinstance(level, bool | np.bool_):
        return int(level)
    if not term.is_discrete and is_missing(level) and term.features[0].has_missing:
        return term.n_cells - 1
    if not term.has_slopes and is_number(level) and level in term.corners:
        return term.corners.index(level)
    raise _unknown(name, level, labels)


def bin_named(axis: Axis, level: Any, what: str = "the edit") -> int:
    """The band or group with that label, or the one that holds that value."""
    feature, labels = axis.feature, axis.labels()
    if isinstance(level, str) and level in labels:
        return labels.index(level)
    if is_missing(level):
        if not feature.has_missing:
            raise ValueError(
                f"{feature.name!r} had no missing values in training, so it has no level for "
                f"them; use one of {listed(labels, 20)}"
            )
        return axis.n_known
    if not feature.is_numeric:
        return axis.group_of_level[level_code(what, feature, level)]
    if is_number(level):
        return int(axis.locate(np.array([_as_shown(level)]))[0])
    raise _unknown(feature.name, level, labels)


def step_named(edges: Floats, level: Any) -> int:
    """The band of a calibration with that label, or the one that holds that uncalibrated price."""
    labels = band_labels([float(f"{edge:.6g}") for edge in edges])
    if isinstance(level, str) and level in labels:
        return labels.index(level)
    if is_number(level):
        return int(edges.searchsorted(level))
    raise _unknown("calibration", level, labels)


def is_missing(level: Any) -> bool:
    return level is None or (isinstance(level, float | np.floating) and bool(np.isnan(level)))


def is_number(level: Any) -> bool:
    return isinstance(level, Real) and not isinstance(level, bool) and np.isfinite(float(level))


def _as_shown(number: Any) -> float:
    return float(str(number) if isinstance(number, np.floating) else number)


def _unknown(name: str, level: Any, labels: list[str]) -> ValueError:
    return ValueError(f"{level!r} is not a level of {name!r}; use one of {listed(labels, 20)}")
