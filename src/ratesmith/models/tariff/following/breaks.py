"""Where a black box jumps or bends along its numeric features, found by bisection.

One policy is priced at the ends of an interval of one feature, and at a round number in between. If
the three scores lie on a line, the interval is dropped; otherwise its two parts are tried. The
distance from the line shrinks with the square of the width where the black box is smooth, so such
intervals soon drop out. At a bend it vanishes once the round number is the knot, and at a jump it
never does.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.edges import rounded
from ratesmith.terms.edges import just_below

# A distance from the line below this share of the scores' range may be single precision's rounding.
_STRAIGHT = 1e-4
# An interval is not parted once its ends agree to seven digits, which is single precision too.
_NARROWEST = 1e-7
# Most policies are tried on intervals of this many cells, and this many policies on single cells.
_COARSE = 8


def find_breaks(
    score: Callable[[Ints, Ints, Floats], Floats],
    limits: Sequence[Floats],
    are_whole: Sequence[bool],
    n_policies: int,
) -> list[pd.Series]:
    """For each feature, the size of each break by its place. A jump lies just above its place.

    `score(policies, features, values)` prices policies that each have one feature set to a value.
    `limits` has each feature's lowest value, the edges of its cells, and its highest value.
    """
    whole, starts = np.array(are_whole), []
    for feature, own in enumerate(limits):
        for count, stride in ((min(_COARSE, n_policies), 1), (n_policies, _COARSE)):
            ends = np.union1d(own[::stride], own[-1:])
            policy, k = (each.ravel() for each in np.mgrid[:count, : len(ends) - 1])
            starts.append(_intervals(policy, np.full(len(k), feature), ends[k], ends[k + 1]))

    def priced(table: pd.DataFrame, *columns: str) -> Floats:
        points = table.melt(["policy", "feature"], list(columns))
        kind = points.groupby(["policy", "feature", "value"], sort=False).ngroup().to_numpy()
        first = points[~pd.Series(kind).duplicated()]
        own = score(*(first[name].to_numpy() for name in ("policy", "feature", "value")))
        return own[kind].reshape(len(columns), -1)

    live = _with_middles(pd.concat(starts, ignore_index=True), whole).dropna()
    if not len(live):
        return [pd.Series(dtype=float) for _ in limits]
    live["at_low"], live["at_middle"], live["at_high"] = priced(live, "low", "middle", "high")
    least, found = _STRAIGHT * np.ptp(live["at_middle"]), [live.assign(place=0.0, size=0.0)[:0]]
    while len(live := _most_bent(live, least)):
        below = live.assign(high=live["middle"], at_high=live["at_middle"])
        above = live.assign(low=live["middle"], at_low=live["at_middle"])
        parts = _with_middles(pd.concat([below, above], ignore_index=True), whole)
        is_open = parts["middle"].notna().to_numpy()
        if is_open.any():
            parts.loc[is_open, "at_middle"] = priced(parts[is_open], "middle")[0]
        left = _distance(parts).fillna(0).to_numpy().reshape(2, -1).max(axis=0)
        found.append(live[left < live["size"] / 100].assign(place=live["middle"]))
        steps = np.abs(parts["at_high"] - parts["at_low"]).to_numpy().reshape(2, -1)
        jumps = parts[~is_open & (steps > steps[::-1]).ravel()]
        sides = zip(jumps["low"], jumps["high"], whole[jumps["feature"]], strict=True)
        found.append(jumps.assign(place=[_edge(*each) for each in sides], size=2 * jumps["size"]))
        live = parts[is_open]
    breaks = pd.concat(found)
    return [
        breaks[breaks["feature"] == k].groupby("place")["size"].max() for k in range(len(limits))
    ]


def _intervals(policy: Ints, feature: Ints, low: Floats, high: Floats) -> pd.DataFrame:
    return pd.DataFrame({"policy": policy, "feature": feature, "low": low, "high": high})


def _with_middles(table: pd.DataFrame, whole: Ints) -> pd.DataFrame:
    """The roundest number in each interval's middle half; NaN if the interval cannot be parted."""
    both = table["low"].to_numpy() + 1j * table["high"].to_numpy()
    ends, kind = np.unique(both, return_inverse=True)
    low, high = ends.real, ends.imag
    quarter = (high - low) / 4
    middle = rounded(low + quarter, high - quarter)
    is_narrow = high - low <= _NARROWEST * np.maximum(np.abs(ends), 1e-6)
    fractional = np.where(is_narrow, np.nan, middle)
    middle = np.where(whole[table["feature"]], np.floor(middle)[kind], fractional[kind])
    return table.assign(middle=np.where(middle > table["low"], middle, np.nan))


def _distance(table: pd.DataFrame) -> pd.Series:
    share = (table["middle"] - table["low"]) / (table["high"] - table["low"])
    return (table["at_low"] * (1 - share) + table["at_high"] * share - table["at_middle"]).abs()


def _most_bent(table: pd.DataFrame, least: float) -> pd.DataFrame:
    """The intervals to part. Policies that show the same distance have met the same breaks."""
    table = table.assign(size=_distance(table))
    table = table[table["size"] > least].sort_values("size", ascending=False, kind="stable")
    alike = table[["feature", "low", "high"]].assign(size=(table["size"] / least).round())
    return table[~alike.duplicated()].groupby("feature").head(tuning.MAX_BANDS)


def _edge(low: float, high: float, is_whole: bool) -> float:
    """A jump between two all but equal numbers belongs to the shorter, as in `x < 25`."""
    return just_below(high) if not is_whole and len(repr(high)) < len(repr(low)) else low
