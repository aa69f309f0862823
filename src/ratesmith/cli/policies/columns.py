"""A file's columns as numbers or labels. `fit`, `price` and `compare` all read them here."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.cli.policies.cells import TRUTH, holds_no_number, read_quantity, text_of
from ratesmith.cli.policies.file import PolicyFile
from ratesmith.cli.policies.marks import Marks
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, is_plain_number
from ratesmith.io.cells import Cell, Formatted
from ratesmith.io.numbers import number_in, read_number
from ratesmith.io.workbook import NO_RESULT

_POSITION = re.compile(r"(?<=first at )row (\d+)")


class Columns:
    """Reads a column of a chunk, or of the whole file. Its name is its position in the file."""

    def __init__(self, file: PolicyFile) -> None:
        self.file, self.marks = file, Marks(file)

    def whole(self, positions: Iterable[int]) -> pd.DataFrame:
        """These columns of every row, untouched."""
        kept = sorted(set(positions))
        chunks = [chunk[kept] for chunk in self.file.chunks()]
        # To join whole frames, pandas 2 reads their first values, which fails for a far-off date.
        return pd.DataFrame({n: pd.concat([chunk[n] for chunk in chunks]) for n in kept})

    def numbers(self, column: pd.Series, remedy: str = "") -> pd.Series:
        """With NaN for a missing number. `remedy` is one more way out of a cell that is none."""
        if (column := native(column)).dtype.kind in "fiub":
            return column
        mark = self.marks.of(column.name)

        def read(cell: Cell) -> float:
            number = read_number(cell)
            if number is not None and (value := number.given(mark)) is not None:
                return value
            if (word := text_of(cell).lower()) in TRUTH or holds_no_number(cell):
                return TRUTH.get(word, np.nan)
            raise _BadCell(
                f"holds numbers, but {text_of(cell)!r:.60} in {{place}}; write each as a plain "
                f"number, with {mark!r} for decimals{remedy}"
            )

        return self._each(column, read, float)

    def labels(self, column: pd.Series) -> pd.Series:
        """Text without its padding. Only an empty cell is missing: "NA" is a level."""
        return self._each(native(column), lambda cell: text_of(cell) or None, object)

    def as_feature(self, column: pd.Series, feature: Feature) -> pd.Series:
        """As a tariff's feature needs it, whatever the cells look like."""
        if feature.is_numeric:
            return self.numbers(column)
        if (column := native(column)).dtype.kind in "fiub":
            return column
        levels = set(feature.levels) - ({""} if feature.has_missing else set())
        has_numbers = any(map(is_plain_number, levels))
        percentages = {number_in(x): x for x in feature.levels if x.endswith("%")}

        def read(cell: Cell) -> Cell:
            if isinstance(cell, Formatted):
                if not cell.shown.endswith("%") and feature.index.find(cell.shown) != UNSEEN:
                    return cell.shown  # such as "65+"
                # A cell shown as 20% is the level 0.2 if there is one, and otherwise "20%".
                if percentages and feature.index.find(cell.value) == UNSEEN:
                    return percentages.get(number_in(cell.shown), cell.shown)
                return cell.value
            if type(cell) in (int, float) or cell in levels:
                return cell
            text = text_of(cell)
            if has_numbers and text not in levels and not text.isdigit():
                return self._numbered_level(text, feature, column.name) or text or None
            return text or None

        return self._each(column, read, object)

    @contextmanager
    def locating(self, rows: pd.Index) -> Iterator[None]:
        """Where the library's error gives a position among `rows`, puts its place in the file."""
        try:
            yield
        except ValueError as error:
            if not (found := _POSITION.search(str(error))):
                raise
            place = self.file.place(rows[int(found[1])])
            raise ValueError(str(error).replace(found[0], place, 1)) from error

    def _numbered_level(self, text: str, feature: Feature, position: int) -> str | None:
        """The level 1.5 for "1,5", and 1000 for "1.000"."""
        if (number := read_quantity(text)) is None or number.symbol == "%" or "e" in text.lower():
            return None
        value = number.given(self.marks.of(position)) if number.is_ambiguous else number.value
        code = feature.index.find(value)
        return str(value) if code == UNSEEN else feature.levels[code]

    def _each(self, column: pd.Series, read: Callable[[Cell], Any], dtype: type) -> pd.Series:
        """Reads each distinct cell once."""
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        values: Any = np.empty(len(distinct), dtype=dtype)
        for code, cell in enumerate(distinct.tolist()):
            try:
                if cell == NO_RESULT:
                    raise _BadCell(
                        f"has a formula in {{place}} that {NO_RESULT.fault}; open the workbook and "
                        "save it again"
                    )
                values[code] = read(cell)
            except _BadCell as fault:
                place = self.file.place(column.index[np.argmax(codes == code)])
                message = str(fault).replace("{place}", place)
                raise ValueError(f"column {self.file.names[column.name]!r} {message}") from None
        return pd.Series(values[codes], index=column.index, name=column.name, dtype=dtype)


class _BadCell(Exception):
    """Its message follows the column's name, and has "{place}" where the row belongs."""


def native(column: pd.Series) -> pd.Series:
    """A column from Parquet in the types that numpy and pandas have themselves."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    array = column.array.__arrow_array__()
    if "decimal" in str(array.type):
        values = pd.Series([np.nan if x is None else float(x) for x in array.to_pylist()])
    else:
        values = array.to_pandas()
    if column.dtype.kind != "f" and values.dtype.kind == "f" and (values.abs() >= 2**53).any():
        values = array.to_pandas(integer_object_nulls=True)  # as floats, long codes would merge
    return values.set_axis(column.index).rename(column.name)
