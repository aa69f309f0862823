"""Distinct rows, so that nothing is predicted or summed twice.

Columns hold integers or floats, and NaN equals NaN. Equal rows are of one *kind*.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Ints


def distinct_rows(columns: Iterable[Column], n_rows: int) -> tuple[Ints, Ints]:
    """A row of each kind, and the kind of each row. Kinds of integers are in sorted order."""
    found = few_distinct_rows(columns, n_rows, n_rows, sort=True)
    assert found is not None
    return found


def few_distinct_rows(
    columns: Iterable[Column], n_rows: int, limit: float, *, sort: bool = False
) -> tuple[Ints, Ints] | None:
    """`distinct_rows`, or None as soon as they are known to number more than `limit`.

    Without `sort`, which is slower, kinds are numbered as they first appear.
    """
    # A row's key is the number whose digits are its codes.
    keys: Ints = np.zeros(n_rows, dtype=np.int64)
    n_keys = 1
    for column in columns if n_rows else ():
        is_float = column.dtype.kind == "f"
        if is_float:
            codes = pd.factorize(column, use_na_sentinel=False)[0]
        else:
            codes = np.subtract(column, column.min(), dtype=np.int64)
        width = int(codes.max()) + 1
        if is_float and width > limit:
            return None
        if n_keys * width >= 2**62:
            keys, n_keys = _renumbered(keys, n_keys, sort)
            if n_keys > limit:
                return None
        keys *= width
        keys += codes
        n_keys *= width
    kind, n_kinds = _renumbered(keys, n_keys, sort)
    if n_kinds > limit:
        return None
    example = np.empty(n_kinds, dtype=np.int64)
    example[kind] = np.arange(n_rows)
    return example, kind


def _renumbered(keys: Ints, n_keys: int, sort: bool) -> tuple[Ints, int]:
    """Keys from zero without gaps, and how many there are."""
    if sort and n_keys <= 16 * len(keys):  # counting beats sorting
        ranks = np.cumsum(np.bincount(keys) > 0)
        return (ranks - 1)[keys], int(ranks[-1])
    if sort:
        distinct, keys = np.unique(keys, return_inverse=True)
    else:
        keys, distinct = pd.factorize(keys)
    return keys, len(distinct)
