"""Any supported table as a pandas frame with text column names, and its columns as numbers."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from ratesmith._typing import Floats
from ratesmith.data.checks import listed, refuse_rows


def positional_names(count: int) -> list[str]:
    """The names that the columns of an array get."""
    return [f"x{position}" for position in range(count)]


def is_dask(X: Any) -> bool:
    """Whether `X` is a Dask frame."""
    dask = sys.modules.get("dask.dataframe")
    return dask is not None and isinstance(X, dask.DataFrame)


def has_names(X: Any) -> bool:
    """Whether the columns of `X` have names of their own, as opposed to positions."""
    if isinstance(X, pd.DataFrame) or is_dask(X):
        return X.columns.dtype.kind not in "iu" or list(X.columns) != list(range(X.shape[1]))
    return _is_other_table(X) or isinstance(X, Mapping) or _is_records(X)


def as_frame(X: Any) -> pd.DataFrame:
    """View `X` as a pandas frame. The result may share memory with `X`: never write to it."""
    if is_dask(X):
        raise TypeError(
            "a Dask frame is not supported here; pass X.compute(), or a sample. GLMRegressor, "
            "AGLMRegressor, GuidedGLMRegressor, MaidrrSurrogate, TariffRegressor and "
            "TariffClassifier take one"
        )
    if sparse.issparse(X):
        raise TypeError(
            "sparse input is not supported; pass the columns as they are, without one-hot coding"
        )
    if isinstance(X, pd.DataFrame):
        frame = X
    elif _is_polars(X):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in X.get_columns()})
    elif _is_other_table(X):
        frame = _from_other_table(X)
    elif isinstance(X, Mapping):
        one_row = all(np.ndim(value) == 0 for value in X.values())
        # Without their indexes, which pandas would align.
        columns = {
            key: each.array if isinstance(each, pd.Series) else each for key, each in X.items()
        }
        frame = pd.DataFrame([X] if one_row else columns)
    else:
        frame = pd.DataFrame(X) if _is_records(X) else _from_array(X)
    given = frame.columns.tolist()
    names = [str(name) for name in given] if has_names(X) else positional_names(len(given))
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise ValueError(f"X has more than one column named {listed(repeated)}; rename or drop one")
    if names != given:
        frame = frame.copy(deep=False)
        frame.columns = names
    return frame


def frame_with_columns(X: Any, names: Sequence[str], owner: str) -> pd.DataFrame:
    """View `X` as a frame that has every column in `names`, found by name."""
    frame = as_frame(X)
    if not has_names(X) and not set(names) <= set(frame.columns):
        raise ValueError(
            f"X has no column names, but {owner} finds its columns by name; "
            f"pass a frame with the columns {listed(names, 20)}"
        )
    require_columns(frame, names)
    return frame


def require_columns(frame: pd.DataFrame, names: Iterable[str]) -> None:
    """Raise unless the frame has every column in `names`."""
    present = set(frame.columns.tolist())
    if absent := [name for name in names if name not in present]:
        raise ValueError(
            f"X lacks the column {listed(absent)}; add it, or rename one of "
            f"{listed(frame.columns, 20)}"
        )


def as_numbers(column: pd.Series, what: str) -> Floats:
    """A column as float64 with NaN for missing. Text must read as a plain number."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return np.asarray(column.to_numpy(), dtype=np.float64)
    if dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # a list in a cell, say, which is refused below
        codes, distinct = np.where(column.isna(), -1, np.arange(len(column))), column
    parsed = [_parse_number(value) for value in distinct]
    unreadable = np.array([number is None for number in parsed] + [False])[codes]
    refuse_rows(
        unreadable,
        column.array,
        what,
        "non-numeric {values}",
        "give plain numbers, with a decimal point and no thousands separator",
    )
    return np.array([*parsed, np.nan], dtype=np.float64)[codes]


def as_vector(values: Any, what: str, n_rows: int | None = None) -> Floats:
    """A list, Series, array or one-column table as float64, matched to rows by position."""
    if not isinstance(values, pd.Series):
        array = np.asarray(values)
        if np.ma.is_masked(values):
            array = np.where(values.mask, np.nan, array)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(f"{what} has shape {array.shape}; give one value a row")
        values = pd.Series(array, copy=False)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {what}; give real numbers")
    if n_rows is not None and len(values) != n_rows:
        raise ValueError(
            f"{what} has {len(values):,} values for {n_rows:,} rows; give one value a row"
        )
    return as_numbers(values, what)


def as_target(y: Any, n_rows: int) -> Floats:
    """`y` as float64, with the messages that scikit-learn's tools look for."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None")
    if isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] == 1:
        warnings.warn(
            "A column-vector y was passed when a 1d array was expected; it is used as one",
            DataConversionWarning,
            stacklevel=2,
        )
    return as_vector(y, "y", n_rows)


def _parse_number(value: Any) -> float | None:
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if not isinstance(value, str) or "_" in value:
        return None
    try:
        return float(value) if value.strip() else np.nan
    except ValueError:
        return None


def _is_polars(X: Any) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(X, polars.DataFrame)


def _is_other_table(X: Any) -> bool:
    """Whether `X` has named columns. The class is asked, since a lazy frame would start work."""
    return hasattr(type(X), "columns")


def _from_other_table(X: Any) -> pd.DataFrame:
    kind = type(X)
    if not hasattr(kind, "to_pandas"):
        remedy = "X.collect()" if hasattr(kind, "collect") else "a pandas or polars frame"
        raise TypeError(f"a {kind.__name__} is not supported; pass {remedy}")
    frame = X.to_pandas()
    for name in frame.select_dtypes(float) if kind.__module__.startswith("pyarrow") else ():
        if "int" in str(X.schema.field(name).type) and (frame[name].abs() >= 2**53).any():
            frame[name] = pd.array(X.column(name).to_pylist())  # as floats, long codes would merge
    return frame


def _is_records(X: Any) -> bool:
    if isinstance(X, np.ndarray):
        return X.dtype.names is not None
    return isinstance(X, list) and bool(X) and isinstance(X[0], Mapping)


def _from_polars(column: Any) -> Any:
    # Column by column, because polars' own conversion needs pyarrow.
    polars = sys.modules["polars"]
    if column.dtype == polars.Enum:
        codes = column.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, column.dtype.categories.to_list(), ordered=True)
    if column.dtype == polars.Categorical:
        return pd.Categorical(column.cast(polars.String).to_numpy())
    values = column.to_numpy()
    if column.dtype.is_integer() and column.null_count() and (np.abs(values) >= 2**53).any():
        return pd.array(column.to_list())  # as floats, long codes would merge
    return values


def _from_array(X: Any) -> pd.DataFrame:
    array = X if np.ma.is_masked(X) else np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        array = np.asarray(X, dtype=object)  # keeps the numbers of a mixed list as numbers
    if array.ndim != 2:
        raise ValueError(
            f"X must be a pandas or polars frame or a 2-D array, not a {type(X).__name__} of "
            f"shape {array.shape}. Reshape your data to one row a policy"
        )
    return pd.DataFrame(array, copy=False)
