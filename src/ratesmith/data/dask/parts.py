"""Parts that live on Dask workers, and lazy results a partition at a time."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.data.frames import as_frame
from ratesmith.data.parts import Item, Parts, Result

#: Columns that carry the other arguments of `fit` along with the rows of `X`.
Y, WEIGHT, GROUPS = "\0y", "\0sample_weight", "\0groups"
_SUMS_AT_ONCE = 8


class DaskParts(Parts[Item]):
    """Delayed parts. Each keeps its lineage, so that a lost worker's parts are made again."""

    def results(self, function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
        return iter(compute(self._calls(function, arguments)))

    def map(self, function: Callable[..., Result], *arguments: Any) -> "DaskParts[Result]":
        return DaskParts(persist(self._calls(function, arguments)), self.n_jobs)

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        sums = self._calls(function, arguments)
        while len(sums) > 1:  # on the workers, so that one sum reaches the client
            starts = range(0, len(sums), _SUMS_AT_ONCE)
            sums = [call(_add, *sums[start : start + _SUMS_AT_ONCE]) for start in starts]
        total = compute(sums)[0]
        return total.copy() if isinstance(total, np.ndarray) else total  # it may be read-only

    def _calls(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        applied = _Applied(function, arguments)
        return [call(applied, item) for item in self.items]


def call(function: Callable[..., Any], *parts: Any) -> Any:
    """A delayed call whose arguments are all delayed."""
    return sys.modules["dask"].delayed(function, pure=False, traverse=False)(*parts)


def call_with(function: Callable[..., Any], part: Any, *arguments: Any) -> Any:
    """A delayed `function(part, *arguments)`."""
    return call(_Applied(function, arguments), part)


def compute(calls: Sequence[Any]) -> list[Any]:
    return list(sys.modules["dask"].compute(*calls, optimize_graph=False))


def persist(calls: Sequence[Any]) -> list[Any]:
    return list(sys.modules["dask"].persist(*calls, optimize_graph=False))


def packed_partitions(X: Any, vectors: dict[str, Any]) -> list[Any]:
    """Delayed frames that hold each vector as a further column, matched to rows by position."""
    given = {name: vector for name, vector in vectors.items() if vector is not None}
    for name, vector in given.items():
        if getattr(vector, "npartitions", None) != X.npartitions or vector.ndim != 1:
            raise ValueError(
                f"with a Dask frame, {name[1:]} must be a Dask Series with the same partitions; "
                "take it from the same frame as X"
            )
    # One collection, so that X and y cannot come from two runs of a shuffle.
    meta = _pack(list(given), X._meta, *(vector._meta for vector in given.values()))
    packed = X.map_partitions(
        partial(_pack, list(given)), *given.values(), meta=meta, enforce_metadata=False
    )
    try:
        return list(packed.to_delayed())
    except (KeyError, ValueError):
        # Dask's optimiser fails on two selections of columns after `categorize`.
        return list(packed.to_delayed(optimize_graph=False))


def unpack(packed: pd.DataFrame) -> tuple[pd.DataFrame, Any, Any, Any]:
    """`X`, `y`, `sample_weight` and `groups` of one partition."""
    y, weight, groups = (packed.get(name) for name in (Y, WEIGHT, GROUPS))
    return packed.drop(columns=[Y, WEIGHT, GROUPS], errors="ignore"), y, weight, groups


def lazily(function: Callable[[pd.DataFrame], Any], X: Any) -> Any:
    """A lazy Series, or frame, of a function that gives a value, or a row, for each row."""
    applied = partial(_indexed, function)
    return X.map_partitions(applied, meta=applied(X._meta))


class _Applied:
    """Hides arguments from Dask, which would search them for tasks and rebuild dataclasses."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.function, self.arguments = function, arguments
        self.__name__ = function.__name__.strip("_")

    def __call__(self, part: Any) -> Any:
        return self.function(part, *self.arguments)


def _add(first: Any, *others: Any) -> Any:
    return sum(others, first)


def _pack(names: list[str], frame: pd.DataFrame, *vectors: pd.Series) -> pd.DataFrame:
    for name, vector in zip(names, vectors, strict=True):
        if len(vector) != len(frame):
            raise ValueError(
                f"a partition of {name[1:]} has {len(vector):,} values for {len(frame):,} rows; "
                "take it from the same frame as X"
            )
    return as_frame(frame).assign(**{n: v.array for n, v in zip(names, vectors, strict=True)})


def _indexed(function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> Any:
    result = function(frame)
    if isinstance(result, pd.DataFrame):
        return result
    return pd.Series(result, index=frame.index, name="prediction")
