"""The features of a training frame, inferred once."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ratesmith._typing import Column, Floats
from ratesmith.data.checks import check_known, listed
from ratesmith.data.features import Feature, Kind
from ratesmith.data.frames import as_numbers
from ratesmith.data.labels import UNSEEN, label_of, natural_order

MAX_LEVELS = 20_000

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
_DATE_TEXT = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d.*)?")
IDENTIFIER_NAME = re.compile(
    r"(^|[\W_])(id|idpol|key|no|nr|num|number|ref)$|^id[\W_]"
    r"|^(pol|policy|contract|customer|client|record|row)(id|no|nr|num|number|ref)?$"
)
# A column is taken for an identifier when this share of at least this many rows is distinct.
_IDENTIFIER_SHARE, _IDENTIFIER_ROWS = 0.95, 50
# More whole numbers from zero than this are a quantity, such as an age, and no encoder's codes.
_MOST_CODES = 30


@dataclass(frozen=True)
class Schema(Mapping[str, Feature]):
    """Features by name, in the frame's order, with the raw form that each had in training."""

    features: dict[str, Feature]
    #: For levels, one raw value a level; for numbers, an empty column of the training dtype.
    originals: dict[str, pd.Series]
    #: The features that the user declared to be categorical.
    declared: frozenset[str] = frozenset()
    #: Every column of `X`, exposure and offset included, which is what a position counts.
    columns: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Feature:
        return self.features[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.features)

    def __len__(self) -> int:
        return len(self.features)

    def encode(self, frame: pd.DataFrame) -> dict[str, Column]:
        """Code every feature of a frame."""
        return {name: feature.encode(frame[name]) for name, feature in self.items()}

    def decode(self, name: str, coded: Column) -> pd.Series:
        """Coded values in the dtype and categories of training, widened only where they must be.

        An unseen level becomes a missing value.
        """
        feature, original = self[name], self.originals[name]
        if not feature.is_numeric:
            positions = np.where(coded == feature.missing_code, -1, coded)
            array = original.array.take(positions, allow_fill=bool((positions < 0).any()))
            return pd.Series(array, name=name, dtype=object if original.dtype == object else None)
        numbers = pd.Series(coded, name=name, dtype=np.float64)
        try:
            with np.errstate(invalid="ignore"):
                restored = numbers.astype(original.dtype)
        except (TypeError, ValueError):
            return numbers
        same = np.array_equal(as_numbers(restored, name), coded, equal_nan=True)
        return restored if same or original.dtype.kind == "f" else numbers

    def resolve(self, what: str, name: Any) -> str:
        """The feature that a parameter names."""
        if isinstance(name, Integral) and self.columns:
            name = column_name(what, name, list(self.columns))
        return column_name(what, name, list(self), "feature")

    def resolve_all(self, what: str, names: Any) -> list[str]:
        """The features that a parameter names. A mask is over the columns or the features."""
        if names is None:
            return []
        given: list[Any] = [names] if isinstance(names, str | Integral) else list(names)
        if all(isinstance(item, bool | np.bool_) for item in given):
            masked = self.columns if len(given) == len(self.columns) else self
            given = column_names(what, given, list(masked), "feature")
        return [self.resolve(what, name) for name in given]


def column_name(what: str, name: Any, columns: list[str], kind: str = "column of X") -> str:
    """The column that a parameter names, by its name or, as for arrays, its position."""
    if isinstance(name, Integral) and not isinstance(name, bool):
        if str(name) in columns:
            return str(name)
        if 0 <= int(name) < len(columns):
            return columns[int(name)]
    if isinstance(name, np.ndarray | pd.Series):
        raise ValueError(
            f"{what} takes the name of a {kind}, not its values; put them in X and give that name"
        )
    check_known(what, name, columns, kind)
    return name


def column_names(what: str, names: Any, columns: list[str], kind: str = "column of X") -> list[str]:
    """The columns that a parameter names: none, one, several, or a mask."""
    if names is None:
        return []
    given = [names] if isinstance(names, str | Integral) else list(names)
    if len(given) == len(columns) and all(isinstance(item, bool | np.bool_) for item in given):
        return [column for column, chosen in zip(columns, given, strict=True) if chosen]
    return [column_name(what, name, columns, kind) for name in given]


def infer_schema(
    frame: Any,
    categorical: Iterable[str] = (),
    n_rows: int | None = None,
    columns: Iterable[str] = (),
) -> Schema:
    """Every column of a frame, or of a dict, as a feature; those in `categorical` have levels.

    With `n_rows`, the columns hold only the distinct values of that many rows.
    """
    declared = frozenset(categorical)
    described = [_describe(frame[name], name, name in declared, n_rows) for name in frame]
    return Schema(
        {feature.name: feature for feature, _ in described},
        {feature.name: original for feature, original in described},
        declared,
        tuple(columns),
    )


def _describe(
    column: pd.Series, name: str, declared: bool, n_rows: int | None
) -> tuple[Feature, pd.Series]:
    kind = _kind_of(column, name, declared)
    if kind == "numeric":
        return _describe_number(column, name), pd.Series([], dtype=column.dtype)
    distinct = column.drop_duplicates()
    # Through numpy too, since Arrow does not count NaN as missing.
    missing = distinct.isna().to_numpy() | pd.isna(distinct.to_numpy())
    distinct = distinct[~missing]
    _refuse_too_many_levels(name, len(distinct))
    if kind == "ordinal":
        distinct = _in_declared_order(distinct)
    positions = {label_of(value): i for i, value in enumerate(distinct.to_numpy())}
    levels = list(positions) if kind == "ordinal" else sorted(positions, key=natural_order)
    if not declared:
        if levels and all(_DATE_TEXT.fullmatch(level) for level in levels):
            raise _date_error(name, levels[0])
        _refuse_identifier(name, len(levels), n_rows or len(column))
    original = distinct.iloc[[positions[level] for level in levels]].reset_index(drop=True)
    feature = Feature(name, kind, tuple(levels), bool(missing.any()))
    if declared or isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_ambiguous(feature, distinct)
    return feature, original


def _describe_number(column: pd.Series, name: str) -> Feature:
    numbers = as_numbers(column, f"column {name!r}")
    missing = np.isnan(numbers)
    if IDENTIFIER_NAME.search(snake_case(name)) and (missing | (numbers == numbers.round())).all():
        _refuse_identifier(name, column.nunique(), len(column))
    return Feature(name, "numeric", (), bool(missing.any()), _count_codes(numbers))


def _count_codes(numbers: Floats) -> int:
    if not (len(numbers) and numbers.min() == 0 < numbers.max() < _MOST_CODES):
        return 0
    distinct = np.sort(pd.unique(numbers))
    return len(distinct) if np.array_equal(distinct, np.arange(len(distinct))) else 0


def _in_declared_order(distinct: pd.Series) -> pd.Series:
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        return distinct.sort_values()
    # pandas cannot sort an Arrow dictionary.
    codes = distinct.array.__arrow_array__().combine_chunks().indices
    return distinct.iloc[np.argsort(codes.to_numpy())]


def _refuse_ambiguous(feature: Feature, distinct: pd.Series) -> None:
    if len(lost := distinct[feature.encode(distinct) == UNSEEN]):
        raise ValueError(
            f"column {feature.name!r} has the number {lost.iloc[0]} beside text that reads as the "
            "same number; give the whole column as text"
        )


def _kind_of(column: pd.Series, name: str, declared: bool) -> Kind:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if not declared and dtype.categories.inferred_type in _DATES:
            raise _date_error(name, next(iter(dtype.categories), None))
        return "ordinal" if dtype.ordered else "nominal"
    content = infer_dtype(column, skipna=True)
    if dtype.kind in "mM" or content in _DATES:
        raise _date_error(name, next(iter(column.dropna()), None))
    if dtype.kind == "c" or content == "complex":
        raise ValueError(f"Complex data not supported in column {name!r}; give real numbers")
    if dtype.kind in "fiu" or content in _NUMBERS:
        return "nominal" if declared else "numeric"
    if content.startswith("mixed"):
        _refuse_mixed(column, name, declared)
    return "ordinal" if getattr(getattr(dtype, "pyarrow_dtype", None), "ordered", 0) else "nominal"


def _refuse_mixed(column: pd.Series, name: str, declared: bool) -> None:
    values = column.dropna()
    for value in values:
        if not isinstance(value, str) and not pd.api.types.is_scalar(value):
            raise TypeError(
                f"column {name!r} holds {value!r}; each argument must be a string or a number"
            )
    if not declared:
        examples = {type(value): value for value in values}
        raise ValueError(
            f"column {name!r} mixes kinds of value ({listed(examples.values())}); make them all "
            "numbers, or name the column in categorical_features"
        )


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _date_error(name: str, example: Any) -> ValueError:
    return ValueError(
        f"column {name!r} holds dates or times (such as {example}); turn it into a number, "
        "such as an age or a year, or drop it"
    )


def _refuse_identifier(name: str, n_distinct: int, n_rows: int) -> None:
    if n_rows >= _IDENTIFIER_ROWS and n_distinct >= _IDENTIFIER_SHARE * n_rows:
        raise ValueError(
            f"column {name!r} looks like an identifier, with {n_distinct:,} distinct values in "
            f"{n_rows:,} rows; drop it. If it is a quantity, give it as numbers, under a name "
            "that says what it measures; if these are levels, name it in categorical_features"
        )


def _refuse_too_many_levels(name: str, n_levels: int) -> None:
    if n_levels > MAX_LEVELS:
        raise ValueError(
            f"column {name!r} has {n_levels:,} levels, and the limit is {MAX_LEVELS:,}; drop it "
            "if it is an identifier, or group its levels first"
        )
