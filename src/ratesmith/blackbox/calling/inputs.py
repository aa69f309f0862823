"""The user's columns in the form that a model was trained on."""

import sys
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.decimals import as_shown
from ratesmith.data.features import Feature
from ratesmith.data.frames import as_numbers, frame_with_columns
from ratesmith.data.labels import UNSEEN, label_of
from ratesmith.data.schema import Schema

Form = Literal["values", "numbers", "codes", "text", "flags", "ones"]
Container = Literal["pandas", "array", "polars"]


@dataclass(frozen=True)
class InputColumn:
    """One column of a model's input: where it comes from, and what it must look like."""

    source: str
    #: What the model calls it.
    name: str
    #: The dtype and levels of training, under the name `source`. None takes values as they come.
    template: Schema | None = None
    form: Form = "values"
    #: Encoders tell None from NaN in a column of objects.
    missing: Any = np.nan

    @property
    def categories(self) -> pd.Index | None:
        """The categories of a column that the model gets as a pandas category."""
        dtype = None if self.template is None else self.template.originals[self.source].dtype
        return dtype.categories if isinstance(dtype, pd.CategoricalDtype) else None

    def as_category(self, dtype: pd.CategoricalDtype) -> "InputColumn":
        """The same column as a pandas category, with all of the dtype's levels in its order."""
        levels = pd.Categorical.from_codes(np.arange(len(dtype.categories)), dtype=dtype)
        return self.with_levels(pd.Series(levels, copy=False))

    def with_levels(self, levels: pd.Series) -> "InputColumn":
        """The same column, whose levels the model knows as these raw values."""
        feature = Feature(self.source, "nominal", tuple(map(label_of, levels.to_numpy())))
        return replace(self, template=Schema({self.source: feature}, {self.source: levels}))

    def lost_levels(self, column: pd.Series) -> pd.Series:
        """The distinct values of a raw column that would reach the model as missing."""
        present = column.drop_duplicates().dropna()
        return present[self.convert(present).isna().to_numpy()]

    def convert(self, column: pd.Series) -> pd.Series:
        """A raw column as the model wants it, indexed from zero."""
        if self.form == "ones":
            return pd.Series(np.ones(len(column)))
        column = self._restore(column)
        if self.form == "numbers":
            return pd.Series(as_numbers(column, f"column {self.source!r}"), copy=False)
        if self.form == "codes":
            return pd.Series(numbers_or_codes(column), copy=False)
        if self.form in ("text", "flags"):
            codes, distinct = pd.factorize(column)
            labels = np.array([*map(label_of, distinct), "nan"], dtype=object)
            if self.form == "flags":  # as CatBoost spells booleans
                labels[labels == "True"], labels[labels == "False"] = "1", "0"
            return pd.Series(labels[codes], dtype=object)
        return pd.Series(column.array, dtype=column.dtype, copy=False)

    def _restore(self, column: pd.Series) -> pd.Series:
        """The column in the dtype of training, and with its levels spelled as they were then."""
        if self.template is None:
            return column
        feature, categories = self.template[self.source], self.categories
        dtype = self.template.originals[self.source].dtype
        if feature.is_numeric:
            if column.dtype == dtype:
                return column
            numbers = as_numbers(column, f"column {self.source!r}")
            return self.template.decode(self.source, as_shown(column, numbers))
        if categories is not None and _has_categories(column, categories, dtype.ordered):
            return column
        coded = feature.encode(column)
        restored = self.template.decode(self.source, coded)
        if categories is not None:
            return restored  # a level that the model does not know is a missing value to it
        unseen = coded == UNSEEN
        if not (unseen.any() or restored.dtype == object):
            return restored
        values = restored.to_numpy(dtype=object, copy=True)
        values[unseen] = column[unseen].to_numpy(dtype=object)
        values[coded == feature.missing_code] = self.missing
        mixed = pd.Series(values, dtype=object)
        return mixed if dtype == np.dtype(object) else mixed.infer_objects()


@dataclass(frozen=True)
class Inputs:
    """The columns that a model takes, in its order, and the kind of table that holds them."""

    columns: tuple[InputColumn, ...]
    container: Container = "pandas"

    @property
    def sources(self) -> list[str]:
        return [column.source for column in self.columns]

    def __getitem__(self, source: str) -> InputColumn:
        return self.columns[self.sources.index(source)]

    def convert(self, X: Any) -> pd.DataFrame:
        """The model's columns, found by name and converted. They keep the user's names."""
        frame = frame_with_columns(X, self.sources, "the black box")
        converted = {column.source: column.convert(frame[column.source]) for column in self.columns}
        return pd.DataFrame(converted, index=pd.RangeIndex(len(frame)), copy=False)

    def pack(self, converted: pd.DataFrame) -> Any:
        """Converted columns as the table to hand to the model."""
        if self.container == "array":
            return converted.to_numpy()
        names = [column.name for column in self.columns]
        table = converted if names == self.sources else converted.set_axis(names, axis=1)
        if self.container == "pandas":
            return table
        return sys.modules["polars"].DataFrame([_to_polars(table[name]) for name in names])


def numbers_or_codes(converted: pd.Series) -> Floats:
    """A converted column as a tree sees it: a category is its code, and missing is NaN."""
    if isinstance(converted.dtype, pd.CategoricalDtype):
        codes = converted.array.codes
        return np.where(codes < 0, np.nan, codes)
    return as_numbers(converted, "a column of the black box")


def _has_categories(column: pd.Series, categories: pd.Index, ordered: bool) -> bool:
    dtype = column.dtype
    if not isinstance(dtype, pd.CategoricalDtype) or dtype.ordered != ordered:
        return False
    return dtype.categories.dtype == categories.dtype and dtype.categories.equals(categories)


def _to_polars(column: pd.Series) -> Any:
    polars = sys.modules["polars"]
    if column.dtype.kind in "fiub":
        return polars.Series(column.name, column.to_numpy(), nan_to_null=True)
    series = polars.Series(column.name, column.to_numpy(dtype=object, na_value=None).tolist())
    if not isinstance(column.dtype, pd.CategoricalDtype) or series.dtype != polars.String:
        return series
    categories = column.dtype.categories.tolist()
    return series.cast(polars.Enum(categories) if column.dtype.ordered else polars.Categorical)
