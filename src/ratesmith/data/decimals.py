"""A float32 as the decimal that it shows: its 1.6 is 1.6, not 1.600000023841858."""

import numpy as np
import pandas as pd

from ratesmith._typing import Floats

# Up to here a power of ten is exact in float64, so a quotient by it is the nearest double.
_EXACT_POWERS = 10.0 ** np.arange(23)
# Rows at a time, so that the working arrays stay in the cache.
_BLOCK = 32_768


def as_shown(column: pd.Series, numbers: Floats) -> Floats:
    """`numbers`, the column's exact values, with each narrow float as its shortest decimal."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    if dtype == np.float32:
        blocks = np.split(numbers, range(_BLOCK, len(numbers), _BLOCK))
        return np.concatenate([shortest_decimals(block) for block in blocks])
    if dtype == np.float16:
        distinct, codes = np.unique(numbers, return_inverse=True)
        return distinct.astype(np.float16).astype(str).astype(float)[codes]
    if pd.api.types.is_object_dtype(dtype):
        is_narrow = np.array([type(value) is np.float32 for value in column.array], dtype=bool)
        numbers = numbers.copy()
        numbers[is_narrow] = shortest_decimals(numbers[is_narrow])
    return numbers


def shortest_decimals(numbers: Floats) -> Floats:
    """Of float32 values that were widened. Printing and parsing gives the same, far more slowly."""
    result, size = numbers.copy(), np.abs(numbers)
    is_fraction = (size > 1e-13) & (size < 2**23) & (numbers != np.rint(numbers))
    rows = np.flatnonzero(is_fraction)
    # Six digits always survive float32, so they stand for any fewer; nine always suffice.
    places = np.maximum(5 - np.floor(np.log10(size[rows])).astype(np.intp), 0)
    for _ in range(4):
        exact, scale = numbers[rows], _EXACT_POWERS[places]
        result[rows] = decimal = np.rint(exact * scale) / scale
        is_off = decimal.astype(np.float32) != exact
        rows, places = rows[is_off], places[is_off] + 1
    extreme = (size > 2**24) | ((size > 0) & (size <= 1e-13))
    result[extreme] = numbers[extreme].astype(np.float32).astype(str).astype(float)
    return result
