"""A feature: its kind and levels, and the coding of a raw column."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Column, Ints
from ratesmith.data.checks import refuse_rows
from ratesmith.data.decimals import as_shown
from ratesmith.data.frames import as_numbers
from ratesmith.data.labels import UNSEEN, LevelIndex, is_plain_number

Kind = Literal["numeric", "ordinal", "nominal"]

# Below this many rows, a lookup a row is quicker than finding the distinct values first.
_FEW_ROWS = 16
# Such as "(25, 30]" and "(-inf, 25]", and such as "26-30".
_INTERVAL = re.compile(r"[(\[]-?(inf|\d\S*), -?(inf|\d\S*)[\])]")
_RANGE = re.compile(r"\d[\d.]* ?(-|\u2013|to) ?\d[\d.]*$")


@dataclass(frozen=True)
class Feature:
    """What training showed of one column.

    A coded number is float64, with NaN for missing. A coded level is its position in `levels`,
    `len(levels)` for missing, and `UNSEEN` for any other value.
    """

    name: str
    kind: Kind
    levels: tuple[str, ...] = ()
    has_missing: bool = False
    #: For a number that was just 0, 1, ... in training, as an encoder's codes are: how many.
    #: Files do not keep it.
    n_codes: int = field(default=0, compare=False, repr=False)

    @property
    def is_numeric(self) -> bool:
        return self.kind == "numeric"

    @property
    def missing_code(self) -> int:
        return len(self.levels)

    @cached_property
    def index(self) -> LevelIndex:
        return LevelIndex(self.levels)

    @cached_property
    def is_banded(self) -> bool:
        """Whether the levels are labels of bands, so that a number is a value not yet banded."""
        if any(map(is_plain_number, self.levels)):
            return False
        # The name "9-3" looks like a range, so those count only if most levels hold numbers.
        names = sum(not re.search(r"\d", level) for level in self.levels)
        has_ranges = names < len(self.levels) / 2 and any(map(_RANGE.match, self.levels))
        return has_ranges or any(map(_INTERVAL.match, self.levels))

    def encode(self, column: pd.Series) -> Column:
        """Code a raw column. The result may share memory with it."""
        if self.is_numeric:
            what = f"column {self.name!r}"
            numbers = as_numbers(column, what)
            refuse_rows(np.isinf(numbers), numbers, what, "infinite {values}")
            return as_shown(column, numbers)
        if len(column) <= _FEW_ROWS:
            array = column.array
            values = [array[row] for row in range(len(array))]
            # Other values, such as an Arrow float32, can print differently when taken one by one.
            if all(isinstance(value, str | int | np.integer | np.bool_) for value in values):
                return self._find(values)
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = column.array.codes, column.dtype.categories
        else:
            codes, distinct = pd.factorize(column)
        return self._find([*distinct.to_numpy(), None])[codes]

    def is_missing(self, coded: Column) -> Bools:
        return np.isnan(coded) if self.is_numeric else coded == self.missing_code

    def is_unseen(self, coded: Column) -> Bools:
        """Which rows have a level, or a missing value, that training did not have."""
        unseen = np.zeros(len(coded), dtype=bool) if self.is_numeric else coded == UNSEEN
        return unseen if self.has_missing else unseen | self.is_missing(coded)

    def _find(self, values: list[object]) -> Ints:
        find, missing = self.index.find, self.missing_code
        codes = [missing if pd.isna(value) is True else find(value) for value in values]
        return np.array(codes, dtype=np.int32)
