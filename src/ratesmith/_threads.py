"""Threads for work that releases the GIL."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Iterator[Result]:
    """Yield `function(item)` in order. A call from inside another runs on its caller's thread."""
    if n_jobs == 1 or len(items) < 2 or getattr(_this_thread, "is_worker", False):
        return map(function, items)
    threads = effective_n_jobs(n_jobs)
    if threads == 1:
        return map(function, items)
    pool = _pool(threads, os.getpid())
    if len(items) > threads:
        return pool.map(function, items)
    # Waking a thread can take as long as a short pass, so the caller takes an item itself.
    others = [pool.submit(function, item) for item in items[1:]]
    try:
        _mark_worker()
        first = function(items[0])
    finally:
        _this_thread.is_worker = False
    return iter([first, *(other.result() for other in others)])


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Keeps BLAS to one thread: its idle threads spin against ours, and change the rounding."""
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, "ratesmith", initializer=_mark_worker)


def _mark_worker() -> None:
    _this_thread.is_worker = True
