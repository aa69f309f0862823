"""Tests on a clean, typed column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ratesmith._typing import Column
from ratesmith.data.labels import format_number, is_plain_number, loose_key
from ratesmith.data.unseen import code_of
from ratesmith.tariff.formats.sql.dialects import Dialect, DuckDB, PostgreSQL, Spark, SQLite
from ratesmith.tariff.formats.sql.inputs import as_float32, by_widened_value
from ratesmith.tariff.formats.sql.plain.layout import Lines, joined, listing, rounded
from ratesmith.terms.formula import Input

#: The alias of the user's table. Without one, SQLite would take an absent column for a string.
ALIAS = "p"


@dataclass(frozen=True)
class PlainColumn(Input):
    """An input as a column of the user's table."""

    sql: Dialect = field(kw_only=True)

    @cached_property
    def name(self) -> str:
        return f"{ALIAS}.{self.sql.name(self.feature.name)}"

    @property
    def as_double(self) -> str:
        """For arithmetic, which integers and decimals would round or overflow."""
        return self.sql.as_double(self.name)

    @property
    def is_null(self) -> str:
        return f"{self.name} IS NULL"

    @property
    def is_known(self) -> str:
        return f"{self.name} IS NOT NULL"

    @property
    def unseen_code(self) -> Column | None:
        """What an unseen value counts as, as a coded column of one row, if it has a price."""
        return None if self.is_strict else np.array([code_of(self.feature, self.fallback)])

    @property
    def missing_code(self) -> Column | None:
        """The same for a missing value."""
        if self.feature.has_missing:
            return np.array([code_of(self.feature, None)])
        return self.unseen_code

    @property
    def others(self) -> str:
        """In words, the values that no band or listed level takes."""
        if self.feature.is_numeric and self.feature.has_missing:
            return "missing"
        if self.feature.is_numeric:
            return f"missing, as {format_number(float(self.fallback or 0))}"
        which = "any other" if self.feature.has_missing else "any other, or missing"
        return f"{which}, as {'missing' if self.fallback is None else self.fallback}"

    def up_to(self, edge: float) -> str:
        return self._compared("<=", edge)

    def above(self, edge: float) -> str:
        return self._compared(">", edge)

    def is_in(self, levels: Sequence[str], *, negated: bool = False) -> Lines | None:
        """Whether the column holds one of the levels. None if there is none to name."""
        literals = [each for level in levels for each in self._literals(level)]
        if len(literals) == 1:
            return [f"{self._subject} {'<>' if negated else '='} {literals[0]}"]
        word = "NOT IN" if negated else "IN"
        return joined(f"{self._subject} {word} ", listing(literals)) if literals else None

    def look_up(self, results: Mapping[str, float]) -> str:
        """The result under the column's level, or else NULL."""
        sql, text, numbers = self.sql, self._as_text, self._numbers
        if not numbers:
            return sql.look_up(text, results)
        if isinstance(sql, PostgreSQL):  # its keys are text, in which 10.00 is not 10
            number = f"CAST(TRIM_SCALE(CAST({text} AS NUMERIC)) AS TEXT)"
            key = f"CASE WHEN {sql.reads_as_number(text)} THEN {number} END"
            return sql.look_up(key, {loose_key(level): results[level] for level in numbers})
        return sql.look_up(self._subject, {numbers[level]: results[level] for level in numbers})

    def is_raw_number(self) -> str:
        return self.sql.reads_as_number(self._as_text)

    def _compared(self, sign: str, edge: float) -> str:
        # DuckDB reads a plain literal as a decimal, and rounds it to the column's type.
        is_long = edge % 1 and as_float32(edge) != edge and isinstance(self.sql, DuckDB)
        literal = self.sql.number(edge) if is_long else format_number(edge)
        return f"{self._as_shown} {sign} {literal}"

    @cached_property
    def _as_shown(self) -> str:
        """The column, read through text if widening a float32 would carry it across an edge.

        The float32 that prints as 1.6 widens to 1.600000024, which is above the edge 1.6.
        """
        crossed = [
            edge
            for edge in self.edges
            for widened, shown in by_widened_value([as_float32(edge)]).items()
            if (widened <= edge) != (shown <= edge)
        ]
        if isinstance(self.sql, DuckDB):
            crossed = [edge for edge in crossed if as_float32(edge) != edge]
        if not crossed or self.sql.widens_floats:
            return self.name
        if isinstance(self.sql, PostgreSQL):
            return f"{self.name}::TEXT::FLOAT8"
        return self.sql.as_double(self._as_text)

    @property
    def _as_text(self) -> str:
        return self.sql.as_text(self.name)

    @cached_property
    def _values(self) -> dict[str, float]:
        """Each level's value if the levels are distinct numbers or truth values; otherwise empty.

        Such a column may be numeric or boolean. One level in words, such as "other", is allowed if
        it is the fallback, since the ELSE prices it.
        """
        keys = {level: loose_key(level) for level in self.feature.levels}
        values = {level: float(key) for level, key in keys.items() if is_plain_number(key)}
        words = [level for level in keys if level not in values]
        if words and (self.is_strict or words != [self.fallback]):
            return {}
        is_exact = all(rounded(value) == value for value in values.values())
        return values if is_exact and len(set(values.values())) == len(values) else {}

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return self._values if all(map(is_plain_number, self._values)) else {}

    @cached_property
    def _is_by_value(self) -> bool:
        """Whether levels are compared as numbers, and not as quoted text.

        Engines convert a quoted level to the column's type. But for an integer column DuckDB rounds
        '1.5' to 2, and Spark may convert the column to text instead.
        """
        has_fractions = not all(number.is_integer() for number in self._numbers.values())
        if isinstance(self.sql, DuckDB):
            return has_fractions
        return isinstance(self.sql, Spark) and bool(self._numbers)

    @cached_property
    def _subject(self) -> str:
        return self.sql.widen(self._as_text) if self._is_by_value else self.name

    def _literals(self, level: str) -> list[str]:
        if self._values and level not in self._values:
            return []
        if self._is_by_value:
            return [loose_key(level)]
        # SQLite has no booleans, and does not convert text to match a view's computed number.
        has_value = isinstance(self.sql, SQLite) and bool(self._values)
        return [self.sql.text(level), *[loose_key(level)] * has_value]
