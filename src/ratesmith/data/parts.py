"""Data in parts whose sums are added, so that threads and clusters share one code path."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from ratesmith._threads import thread_map

Item = TypeVar("Item")
Result = TypeVar("Result")

_MIN_ROWS_TO_SPLIT = 20_000
_MAX_ROWS_A_PART = 250_000


class Parts(Generic[Item]):
    """Parts in memory, worked on by threads.

    Results are added in the order of the parts, so the number of threads changes no digit.
    """

    def __init__(self, items: Sequence[Item], n_jobs: int | None = None) -> None:
        self.items = items
        self.n_jobs = n_jobs

    def results(self, function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
        """`function(part, *arguments)` for each part, in order."""
        return thread_map(lambda item: function(item, *arguments), self.items, self.n_jobs)

    def map(self, function: Callable[..., Result], *arguments: Any) -> "Parts[Result]":
        """New parts, which stay where the old ones are."""
        return Parts(list(self.results(function, *arguments)), self.n_jobs)

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum over the parts of a function that returns a number or a new array."""
        results = self.results(function, *arguments)
        total = next(results)
        for result in results:
            total += result
        return total

    def totals(self, function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> list[Any]:
        """`total` for each set of arguments, in one visit to each part, which may lie on disk."""
        return list(self.total(_each_call, function, calls)) if calls else []


def _each_call(item: Any, function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Any:
    results = np.empty(len(calls), dtype=object)  # adds up entry by entry
    for position, arguments in enumerate(calls):
        results[position] = function(item, *arguments)
    return results


def row_slices(n_rows: int) -> list[slice]:
    """Cut rows into an even number of parts, by their count alone."""
    count = 1 if n_rows < _MIN_ROWS_TO_SPLIT else 2 * -(-n_rows // (2 * _MAX_ROWS_A_PART))
    return [slice(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]


def bytes_in(*arrays: Any) -> int:
    """The memory that some arrays take. Other things count for nothing."""
    return sum(getattr(array, "nbytes", 0) for array in arrays)
