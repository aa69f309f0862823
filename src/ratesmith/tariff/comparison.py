"""Two tariffs on one portfolio: what changed, and who pays more or less."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.outcomes import read_exposure, read_weights
from ratesmith.data.schema import column_name
from ratesmith.tariff import tables
from ratesmith.tariff.core import TariffCore
from ratesmith.terms import Axis, Bands, Groups, Table
from ratesmith.terms.axes import common_axis
from ratesmith.terms.binning import quantile_bands

# A relative change this small is rounding.
_UNCHANGED = 1e-9
_STEPS = (2, 5, 10, 20)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The tables that `Tariff.compare` gives. A `change` of 0.1 is a rise of 10%.

    Attributes
    ----------
    summary : Series
        The total premium `old` and `new`, its `change`, the shares of exposure that pay more, less
        and the same, and the largest rise and fall.
    changes : DataFrame
        The rows of `to_frame` that differ: `term`, `level`, `old`, `new`, and a `status` of
        "changed", "added" or "removed". Values are relativities if both links are log, and
        coefficients otherwise.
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


def compare(
    old: TariffCore, new: TariffCore, X: Any, sample_weight: Any, exposure: Any
) -> Comparison:
    """See `Tariff.compare`."""
    frame = new._frame_of(old._frame_of(X))
    weight = read_weights(sample_weight, len(frame))
    if exposure is not None:
        weight = weight * read_exposure(frame, column_name("exposure", exposure, list(frame)))
    if not weight.any():
        raise ValueError("no row has weight or exposure; give rows that carry weight")
    before, after = (
        one._rates(one._predictor(one._code(frame), len(frame)) + one._offsets(frame))
        for one in (old, new)
    )
    change = _change(before, after)
    policies = pd.DataFrame(
        {"exposure": weight, "old": before, "new": after, "difference": after - before},
        index=frame.index,
    ).assign(change=change)
    counted = change[weight > 0]
    summary = {
        "old": weight @ before,
        "new": weight @ after,
        "change": float(_change(weight @ before, weight @ after)),
        "share_paying_more": weight @ (change > 0) / weight.sum(),
        "share_paying_less": weight @ (change < 0) / weight.sum(),
        "share_unchanged": weight @ (change == 0) / weight.sum(),
        "largest_rise": max(counted.max(), 0),
        "largest_fall": min(counted.min(), 0),
    }
    bands = _totals(policies, *_size_of(change)).rename(columns={"level": "band"})
    segments = [
        _totals(policies, *_bins_of(feature, frame[name], weight, (old, new))).assign(feature=name)
        for name, feature in _features(old, new).items()
    ]
    columns = ["feature", "level", *bands.columns[1:]]
    by_level = pd.concat(segments, ignore_index=True) if segments else pd.DataFrame(columns=columns)
    return Comparison(
        pd.Series(summary), changed_rows(old, new), policies, bands, by_level[columns]
    )


def _change(before: Any, after: Any) -> Any:
    """Against the size of the old price, so that a rise is positive for a negative one too."""
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.divide(after - before, np.abs(before))
    return np.where(np.abs(change) > _UNCHANGED, change, 0.0)


def changed_rows(old: TariffCore, new: TariffCore) -> pd.DataFrame:
    """See `Comparison.changes`."""
    value = "relativity" if old.is_multiplicative and new.is_multiplicative else "coefficient"
    before, after = (
        {(row.term, row.level): getattr(row, value) for row in rows.itertuples()}
        for rows in (tables.level_table(old, 0.95), tables.level_table(new, 0.95))
    )
    order = {term: place for place, term in enumerate(dict.fromkeys(t for t, _ in before | after))}
    rows = []
    for key in sorted(before | after, key=lambda key: order[key[0]]):
        first, second = before.get(key, np.nan), after.get(key, np.nan)
        status = "added" if key not in before else "changed" if key in after else "removed"
        if not math.isclose(first, second, rel_tol=1e-12):
            rows.append((*key, first, second, status))
    return pd.DataFrame(rows, columns=["term", "level", "old", "new", "status"])


def _size_of(change: Floats) -> tuple[Any, list[str]]:
    sizes = [f"up to {_STEPS[0]}%"]
    sizes += [f"{low}% to {high}%" for low, high in pairwise(_STEPS)]
    sizes += [f"over {_STEPS[-1]}%"]
    labels = [f"falls {size}" for size in sizes[::-1]] + ["unchanged"]
    step = 1 + np.searchsorted(_STEPS, 100 * (np.abs(change) - _UNCHANGED))
    return len(sizes) + np.sign(change).astype(int) * step, labels + [f"rises {s}" for s in sizes]


def _features(old: TariffCore, new: TariffCore) -> dict[str, Feature]:
    """Each feature of either tariff, with the levels of both, and room for missing values."""
    found = {}
    for name, feature in (old.features | new.features).items():
        others = old.features.get(name, feature).levels
        extra = [level for level in others if feature.index.find(level) == UNSEEN]
        levels = () if feature.is_numeric else (*feature.levels, *extra)
        found[name] = Feature(name, feature.kind, levels, has_missing=True)
    return found


def _bins_of(
    feature: Feature, column: pd.Series, weight: Floats, tariffs: tuple[TariffCore, ...]
) -> tuple[Any, list[str]]:
    """Each level on its own; numbers in the bands of both tariffs, or else in tenths."""
    coded = feature.encode(column)
    if not feature.is_numeric:
        labels = Groups.singletons(feature).labels()
        return np.where(coded == UNSEEN, len(labels), coded), [*labels, "(unseen values)"]
    cuts: list[Axis] = [
        Bands(feature, axis.edges)
        for tariff in tariffs
        for term in (factor.term for factor in tariff.factors)
        if isinstance(term, Table)
        for axis in term.axes
        if isinstance(axis, Bands) and axis.feature.name == feature.name
    ]
    values = Distribution.of(coded[weight > 0], weight[weight > 0])
    bands = common_axis(cuts) if cuts else quantile_bands(feature, values, 10)
    return bands.locate(coded), bands.labels()


def _totals(policies: pd.DataFrame, bins: Any, labels: list[str]) -> pd.DataFrame:
    weight = policies["exposure"].to_numpy()
    summed = (weight > 0, weight, weight * policies["old"], weight * policies["new"])
    count, exposure, old, new = (np.bincount(bins, values, len(labels)) for values in summed)
    table = pd.DataFrame({"level": labels, "policies": count.astype(int), "exposure": exposure})
    table = table.assign(share=exposure / weight.sum(), old=old, new=new, change=_change(old, new))
    return table[count > 0].reset_index(drop=True)
