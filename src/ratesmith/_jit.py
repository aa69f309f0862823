"""Compilation of inner loops."""

from collections.abc import Callable
from typing import Any

import numba

# Lets sums vectorise, while NaN and infinity keep their meaning.
_FAST_SUMS = {"reassoc", "contract"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable.

    Keep a kernel to its loops: each NumPy function in one adds up to seconds of compiling.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_SUMS}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)
