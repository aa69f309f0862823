"""Two tariffs on one portfolio: what changed, and who pays more or less."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.checks import refuse_rows
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.data.frames import as_vector
from ratesmith.data.labels import UNSEEN
from ratesmith.data.outcomes import read_exposure, read_weights
from ratesmith.data.schema import column_name
from ratesmith.data.unseen import ALL_OTHERS
from ratesmith.exceptions import warn
from ratesmith.tariff import tables
from ratesmith.tariff.common_rows import joint_features
from ratesmith.tariff.core import Tariff, is_tariff
from ratesmith.terms import Bands, Groups
from ratesmith.terms.axes import by_feature, common_axis
from ratesmith.terms.binning import quantile_bands

# A relative change this small is rounding.
_UNCHANGED = 1e-9
_STEPS = (2, 5, 10, 20)
_SIZES = [
    f"up to {_STEPS[0]}%",
    *(f"{low}% to {high}%" for low, high in pairwise(_STEPS)),
    f"over {_STEPS[-1]}%",
]
#: The labels of `Comparison.bands`, from the largest fall to the largest rise.
SIZES_OF_CHANGE = [
    *(f"falls {size}" for size in _SIZES[::-1]),
    "unchanged",
    *(f"rises {size}" for size in _SIZES),
]
# Telling totals from rates takes this many rows, and this standard deviation of log exposure. The
# slope in `_check_convention` counts as 0 or 1 within this margin.
_FEWEST_TO_JUDGE, _LEAST_SPREAD, _SLOPE_MARGIN = 30, 0.1, 0.3


@dataclass(frozen=True, eq=False)
class Comparison:
    """The tables that `Tariff.compare` gives. A `change` of 0.1 is a rise of 10%.

    `plots.price_changes` draws them.

    Attributes
    ----------
    summary : Series
        The total premium `old` and `new`, its `change`, the shares of exposure that pay more, less
        and the same, and the largest rise and fall.
    changes : DataFrame
        The rows of `to_frame` that differ: `term`, `level`, `old`, `new`, and a `status` of
        "changed", "added" or "removed". Values are relativities if both links are log, and
        coefficients otherwise. Empty against a column of premiums.
    policies : DataFrame
        With the index of `X`: `exposure`, the rates `old` and `new`, `difference` and `change`.
    bands : DataFrame
        By size of change: `policies`, `exposure`, its `share`, the premium `old` and `new`, and
        `change`.
    segments : DataFrame
        The same for each `level` of each `feature`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor
    >>> policies = {"zone": ["A", "A", "A", "B"]}
    >>> old = GLMRegressor().fit(policies, [1, 1, 1, 2]).tariff_
    >>> old.compare(old.set_relativity("zone", "B", 3), policies).changes.round(3)
       term level  old  new   status
    0  zone     B  2.0  3.0  changed
    """

    summary: pd.Series
    changes: pd.DataFrame
    policies: pd.DataFrame
    bands: pd.DataFrame
    segments: pd.DataFrame

    def __repr__(self) -> str:
        shown = (self.summary.to_string(float_format="{:,.4f}".format), self.bands.to_string())
        return "\n\n".join(shown)


def compare(old: Tariff, new: Any, X: Any, sample_weight: Any, exposure: Any) -> Comparison:
    """See `Tariff.compare`. If `new` is no tariff, it holds the premiums that `old` replaces."""
    tariffs = [old, new] if is_tariff(new) else [old]
    frame = tariffs[-1]._frame_of(old._frame_of(X))
    weight, years = read_weights(sample_weight, len(frame)), None
    if exposure is not None:
        years = read_exposure(frame, column_name("exposure", exposure, list(frame)))
        weight = weight * years
    if not weight.any():
        raise ValueError("no row has any weight or exposure; give rows that carry weight")
    rates = [tariff.predict(frame) for tariff in tariffs]
    if len(rates) == 1:
        rates.insert(0, rates_in_force(new, frame, weight, years, rates[0]))
    return compare_rates(rates[0], rates[1], frame, weight, tariffs)


def rates_in_force(
    premiums: Any, frame: pd.DataFrame, weight: Floats, years: Floats | None, new: Floats
) -> Floats:
    """A column of premiums, or its name, as rates. It holds totals if `years` is given."""
    what = "the column of current premiums"
    if isinstance(premiums, str):
        what = f"premium column {premiums!r}"
        premiums = frame[column_name("current premiums", premiums, list(frame))]
    elif hasattr(premiums, "fit") or np.ndim(premiums) == 0:
        raise TypeError(
            f"a {type(premiums).__name__} is not a Tariff; pass one, such as model.tariff_, or a "
            "column of current premiums"
        )
    given, counted = as_vector(premiums, what, len(frame)), weight > 0
    refuse_rows(counted & ~np.isfinite(given), given, what, "missing or infinite {values}")
    if (new > 0).all():
        refuse_rows(counted & (given <= 0), given, what, "zero or negative {values}")
        spans = weight if years is None else years
        _check_convention(what, given[counted] / new[counted], spans[counted], years is not None)
    return given if years is None else given / np.where(years > 0, years, np.nan)


def _check_convention(what: str, ratios: Floats, years: Floats, are_totals: bool) -> None:
    """The slope of log(premium / new rate) on log(exposure) is 1 for totals, and 0 for rates."""
    if len(years) < _FEWEST_TO_JUDGE or np.log(years).std() < _LEAST_SPREAD:
        return
    slope = np.polyfit(np.log(years), np.log(ratios), 1)[0]
    if are_totals and abs(slope) < _SLOPE_MARGIN:
        warn(
            f"{what} does not grow with the exposure, but with exposure= it is read as each row's "
            "total; if it holds annual rates, multiply it by the exposure"
        )
    elif not are_totals and abs(slope - 1) < _SLOPE_MARGIN:
        warn(
            f"{what} grows in proportion to the weights, but without exposure= it is read as "
            "rates; if it holds each row's total, divide it by the exposure"
        )


def compare_rates(
    before: Floats, after: Floats, frame: pd.DataFrame, weight: Floats, tariffs: Sequence[Tariff]
) -> Comparison:
    """The comparison of known rates. `tariffs` are the old one, if there is one, and the new."""
    change = relative_change(before, after)
    policies = pd.DataFrame(
        {"exposure": weight, "old": before, "new": after, "difference": after - before},
        index=frame.index,
    ).assign(change=change)
    counted, before = change[weight > 0], np.where(weight > 0, before, 0.0)
    summary = {
        "old": weight @ before,
        "new": weight @ after,
        "change": float(relative_change(weight @ before, weight @ after)),
        "share_paying_more": weight @ (change > 0) / weight.sum(),
        "share_paying_less": weight @ (change < 0) / weight.sum(),
        "share_unchanged": weight @ (change == 0) / weight.sum(),
        "largest_rise": max(counted.max(), 0),
        "largest_fall": min(counted.min(), 0),
    }
    bands = _totals(policies, _size_of(change), SIZES_OF_CHANGE).rename(columns={"level": "band"})
    joint = joint_features(tariffs[::-1])
    features = {name: joint[name] for tariff in tariffs for name in tariff.features}
    segments = [
        _totals(policies, *_bins_of(feature, frame[name], weight, tariffs)).assign(feature=name)
        for name, feature in features.items()
    ]
    columns = ["feature", "level", *bands.columns[1:]]
    by_level = pd.concat(segments, ignore_index=True) if segments else pd.DataFrame(columns=columns)
    changes = changed_rows(tariffs[0], tariffs[-1])
    return Comparison(pd.Series(summary), changes, policies, bands, by_level[columns])


def relative_change(before: Any, after: Any) -> Any:
    """(after - before) / |before|, so that a rise is positive even from a negative price."""
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.divide(after - before, np.abs(before))
    return np.where(np.abs(change) > _UNCHANGED, change, 0.0)


def changed_rows(old: Tariff, new: Tariff) -> pd.DataFrame:
    """See `Comparison.changes`."""
    value = "relativity" if old.is_multiplicative and new.is_multiplicative else "coefficient"
    before, after = (
        {(row.term, row.level): getattr(row, value) for row in rows.itertuples()}
        for rows in (tables.level_table(old, 0.95), tables.level_table(new, 0.95))
    )
    # One tariff may come from a file that has a rule under its other spelling.
    renamed = {factor.name: new._name_of(factor.name) for factor in old.factors}
    before = {(renamed.get(term, term), level): x for (term, level), x in before.items()}
    order = {term: place for place, term in enumerate(dict.fromkeys(t for t, _ in before | after))}
    rows = []
    for key in sorted(before | after, key=lambda key: order[key[0]]):
        first, second = before.get(key, np.nan), after.get(key, np.nan)
        status = "added" if key not in before else "changed" if key in after else "removed"
        if not math.isclose(first, second, rel_tol=1e-12):
            rows.append((*key, first, second, status))
    return pd.DataFrame(rows, columns=["term", "level", "old", "new", "status"])


def _size_of(change: Floats) -> Any:
    step = 1 + np.searchsorted(_STEPS, 100 * (np.abs(change) - _UNCHANGED))
    return len(_SIZES) + np.sign(change).astype(int) * step


def _bins_of(
    feature: Feature, column: pd.Series, weight: Floats, tariffs: Sequence[Tariff]
) -> tuple[Any, list[str]]:
    """Each level on its own; numbers in the bands of both tariffs, or else in tenths."""
    coded = feature.encode(column)
    if not feature.is_numeric:
        labels = Groups.singletons(feature).labels()
        has_row = any(tariff.fallbacks.get(feature.name) == ALL_OTHERS for tariff in tariffs)
        unlisted = feature.levels.index(ALL_OTHERS) if has_row else len(labels)
        return np.where(coded == UNSEEN, unlisted, coded), [*labels, "(unseen values)"]
    terms = [f.term for tariff in tariffs for f in tariff.factors if not f.term.is_rule]
    own = by_feature(axis for term in terms for axis in term.bands)[feature.name]
    cuts = [Bands(feature, axis.edges) for axis in own]
    values = Distribution.of(coded[weight > 0], weight[weight > 0])
    bands = common_axis(cuts) if cuts else quantile_bands(feature, values, 10)
    return bands.locate(coded), bands.labels()


def _totals(policies: pd.DataFrame, bins: Any, labels: list[str]) -> pd.DataFrame:
    weight = policies["exposure"].to_numpy()
    # A row without exposure may have no old rate.
    before = np.where(weight > 0, policies["old"], 0.0)
    summed = (weight > 0, weight, weight * before, weight * policies["new"])
    count, exposure, old, new = (np.bincount(bins, values, len(labels)) for values in summed)
    table = pd.DataFrame({"level": labels, "policies": count.astype(int), "exposure": exposure})
    table = table.assign(
        share=exposure / weight.sum(), old=old, new=new, change=relative_change(old, new)
    )
    return table[count > 0].reset_index(drop=True)
