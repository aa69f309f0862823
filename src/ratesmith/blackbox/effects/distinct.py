"""Distinct rows, so that nothing is predicted twice."""

from collections.abc import Iterable

import numpy as np

from ratesmith._typing import Ints


def distinct_rows(columns: Iterable[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """For columns of codes from zero: a row of each kind, sorted, and the kind of each row."""
    kind, n_kinds = np.zeros(n_rows, dtype=np.int64), 1
    for codes in columns:
        width = int(codes.max(initial=0)) + 1
        if n_kinds * width >= 2**62:
            kind, n_kinds = np.unique(kind, return_inverse=True)[1], n_rows
        kind, n_kinds = kind * width + codes, n_kinds * width
    if n_kinds <= 16 * n_rows:  # counting beats sorting
        kind = (np.cumsum(np.bincount(kind) > 0) - 1)[kind]
    else:
        kind = np.unique(kind, return_inverse=True)[1]
    example = np.empty(int(kind.max(initial=-1)) + 1, dtype=np.int64)
    example[kind] = np.arange(n_rows)
    return example, kind
