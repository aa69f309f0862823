"""The user's `locations`, checked against the portfolio."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import listed
from ratesmith.data.frames import as_frame
from ratesmith.data.labels import UNSEEN, LevelIndex, label_of, loose_key, natural_order
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import column_name
from ratesmith.exceptions import warn

COORDINATES = {"latitude": 90, "longitude": 180}
_NEIGHBOURS = ("neighbours", "neighbors", "neighbour", "neighbor")
_FORMS = (
    "give a frame that is indexed by level, with the columns latitude and longitude, or a dict "
    "from each level to a list of its neighbours"
)
# No land lies within this many degrees of latitude 0 and longitude 0.
_OPEN_SEA = 4.0


@dataclass(frozen=True)
class Places:
    """Every level that `locations` gives for a feature, whether or not training has it."""

    labels: tuple[str, ...]
    #: Places x 2: latitude and longitude, in degrees.
    coordinates: Floats | None
    #: Pairs x 2: the positions of the user's neighbours. Without them, coordinates decide.
    neighbours: Ints | None
    #: Each place's effect in the tariff in force, from which new zones start.
    current: Floats | None = None

    @classmethod
    def of(cls, name: str, given: Any, levels: Sequence[str] = ()) -> "Places":
        """From any form of `locations[name]`, in any order. `levels` are those of training."""
        what = f"locations[{name!r}]"
        frame = _as_table(what, name, given)
        _refuse_row_numbers(what, frame, levels)
        labels = _labels(what, frame.index)
        order = sorted(range(len(labels)), key=lambda row: natural_order(labels[row]))
        frame, labels = frame.iloc[order], [labels[row] for row in order]
        has_coordinates = set(COORDINATES) <= set(frame.columns)
        if not (has_coordinates or "neighbours" in frame.columns):
            raise ValueError(f"{what} has the columns {listed(frame.columns)}; {_FORMS}")
        return cls(
            tuple(labels),
            _coordinates(what, frame, labels) if has_coordinates else None,
            _pairs(what, frame["neighbours"], labels) if "neighbours" in frame.columns else None,
        )

    def __len__(self) -> int:
        return len(self.labels)

    def find(self, values: Iterable[Any]) -> Ints:
        """The position of the place that each value means, or `UNSEEN`."""
        return np.array([self._index.find(value) for value in values], dtype=np.intp)

    @cached_property
    def _index(self) -> LevelIndex:
        return LevelIndex(self.labels)

    def totals(self, levels: tuple[str, ...], by_level: Floats) -> Floats:
        """Each place's sum of a number given by level. A last entry for missing is left out."""
        return np.bincount(self.find(levels), by_level[: len(levels)], len(self)).astype(float)

    def to_frame(self) -> pd.DataFrame:
        """Latitude and longitude by label; missing where only neighbours were given."""
        values = np.nan if self.coordinates is None else self.coordinates
        return pd.DataFrame(values, index=list(self.labels), columns=list(COORDINATES))


def located_columns(locations: Any, columns: list[str]) -> list[str]:
    """The columns that `locations` names. They are levels, even if they hold numbers."""
    if locations is None:
        return []
    if not isinstance(locations, Mapping):
        raise ValueError(
            f"locations is a {type(locations).__name__}; give a dict keyed by feature, such as "
            "{'postcode': frame}"
        )
    return [column_name("locations", name, columns) for name in locations]


def read_locations(
    portfolio: Portfolio, given: Mapping[str, Any]
) -> tuple[Portfolio, dict[str, Places]]:
    """The portfolio, with no order in the levels of a located feature, and each one's places."""
    schema = portfolio.schema
    found = {name: Places.of(name, each, schema[name].levels) for name, each in given.items()}
    for name, places in found.items():
        levels = schema[name].levels
        if lacking := [levels[k] for k in np.flatnonzero(places.find(levels) == UNSEEN)]:
            raise ValueError(
                f"locations[{name!r}] lacks {len(lacking):,} of the {len(levels):,} levels in X: "
                f"{listed(lacking)}. Its own are {listed(places.labels, 3)}; add the others to it, "
                "or in X correct them or make them missing"
            )
    if ordered := [name for name in found if schema[name].kind == "ordinal"]:
        nominal = {name: replace(schema[name], kind="nominal") for name in ordered}
        portfolio = replace(portfolio, schema=replace(schema, features=schema.features | nominal))
    return portfolio, found


def without_located(portfolio: Portfolio, located: Iterable[str]) -> Portfolio:
    """For the default booster, which would spend its trees on the noise of single postcodes."""
    names = tuple(located)
    return replace(portfolio, left_out=portfolio.left_out + names) if names else portfolio


def _as_table(what: str, name: str, given: Any) -> pd.DataFrame:
    """A row a place, indexed by level, with the columns that we read under their own names."""
    if isinstance(given, Mapping | pd.Series):
        return _from_lists(list(given.items()))
    if isinstance(given, list | tuple | set):
        if odd := [pair for pair in given if not _is_list(pair) or len(pair) != 2]:
            raise ValueError(f"{what} holds {odd[0]!r}, which is no pair of neighbours; {_FORMS}")
        return _from_pairs(given)
    if not hasattr(given, "columns"):
        raise ValueError(f"{what} is a {type(given).__name__}; {_FORMS}")
    frame = given if isinstance(given, pd.DataFrame) else as_frame(given)
    if name in frame.columns:
        frame = frame.set_index(name)
    known = {key: key for key in COORDINATES} | dict.fromkeys(_NEIGHBOURS, "neighbours")
    frame = frame.rename(columns=lambda column: known.get(str(column).strip().lower(), column))
    if twice := [key for key in known if list(frame.columns).count(key) > 1]:
        raise ValueError(f"{what} has two columns for {listed(twice)}; keep one")
    if list(frame.columns) == ["neighbours"] and not any(map(_is_list, frame["neighbours"])):
        return _from_pairs(frame["neighbours"].items())
    return frame


def _from_pairs(pairs: Iterable[Any]) -> pd.DataFrame:
    """A pair whose second level is missing names a place without neighbours."""
    found: dict[str | None, tuple[Any, list[Any]]] = {}
    for first, second in pairs:
        own = found.setdefault(None if pd.isna(first) else loose_key(label_of(first)), (first, []))
        if not pd.isna(second):
            own[1].append(second)
            found.setdefault(loose_key(label_of(second)), (second, []))
    return _from_lists(list(found.values()))


def _from_lists(items: list[tuple[Any, Any]]) -> pd.DataFrame:
    index = pd.Index([level for level, _ in items], dtype=object)
    return pd.Series([own for _, own in items], index, dtype=object).to_frame("neighbours")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset | np.ndarray | pd.Index | pd.Series)


def _refuse_row_numbers(what: str, frame: pd.DataFrame, levels: Sequence[str]) -> None:
    """The row numbers of a long frame would pass for numeric postcodes."""
    if not levels or frame.index.name or not frame.index.equals(pd.RangeIndex(len(frame))):
        return
    keys = set(map(loose_key, levels))
    for name, column in frame.drop(columns=[*COORDINATES, "neighbours"], errors="ignore").items():
        own = [loose_key(label_of(value)) for value in column.to_numpy()]
        if 2 * len(keys.intersection(own)) > len(keys) and own != list(map(str, frame.index)):
            raise ValueError(
                f"{what} is indexed by row numbers, and its column {name!r} holds the levels; "
                f"use set_index({name!r})"
            )


def _labels(what: str, index: pd.Index) -> list[str]:
    if index.nlevels > 1 or not len(index):
        raise ValueError(f"{what} {'has several indices' if len(index) else 'is empty'}; {_FORMS}")
    if index.hasnans:
        row = int(index.isna().argmax())
        raise ValueError(f"{what} has a missing level at row {row}; name it, or drop the row")
    labels = [label_of(value) for value in index.to_numpy()]
    keys = [loose_key(label) for label in labels]
    counts = Counter(keys)
    if repeated := [label for label, key in zip(labels, keys, strict=True) if counts[key] > 1]:
        raise ValueError(
            f"{what} has duplicate rows for {listed(dict.fromkeys(repeated))}; keep one row for "
            "each level, such as the mean of its coordinates"
        )
    return labels


def _coordinates(what: str, frame: pd.DataFrame, labels: list[str]) -> Floats:
    columns = []
    for column, limit in COORDINATES.items():
        raw = frame[column]
        numbers = pd.to_numeric(raw.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if len(missing := np.flatnonzero(raw.isna())):
            raise ValueError(
                f"{what} has a missing {column} for {listed(labels[row] for row in missing)}; "
                "fill it in, or drop the row"
            )
        if len(bad := np.flatnonzero(~(np.abs(numbers) <= limit))):
            raise ValueError(
                f"{what} has an impossible {column} for {listed(labels[row] for row in bad)} (the "
                f"first is {raw.tolist()[bad[0]]!r}); give degrees, as numbers from -{limit} to "
                f"{limit}"
            )
        columns.append(numbers)
    coordinates = np.column_stack(columns)
    if len(labels) > 1 and not np.ptp(coordinates, axis=0).any():
        raise ValueError(f"{what} gives every level the same coordinates; give each its own")
    distance = np.abs(coordinates).max(axis=1)
    if len(at_zero := np.flatnonzero(distance == 0)) and (distance[distance > 0] > _OPEN_SEA).all():
        warn(
            f"{what} puts {listed(labels[row] for row in at_zero)} at latitude 0 and longitude 0, "
            "far from the others; if that stands for unknown, fill in the true coordinates"
        )
    return coordinates


def _pairs(what: str, lists: pd.Series, labels: list[str]) -> Ints:
    """One of two neighbours may name the other, or both may."""
    index, pairs = LevelIndex(labels), []
    for row, own in enumerate(lists):
        if not _is_list(own) and pd.isna(own) is not True:
            raise ValueError(f"{what} gives {labels[row]!r} the neighbours {own!r}; {_FORMS}")
        for neighbour in own if _is_list(own) else ():
            if (position := index.find(neighbour)) == UNSEEN:
                raise ValueError(
                    f"{what} gives {labels[row]!r} the neighbour {neighbour!r}, which has no entry "
                    f"of its own; correct it, or {_FORMS}"
                )
            pairs.append((row, position))
    if len(labels) > 1 and all(first == second for first, second in pairs):
        raise ValueError(f"{what} gives no level a neighbour; {_FORMS}")
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)
