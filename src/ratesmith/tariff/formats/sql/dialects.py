"""What differs between the SQL engines."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from ratesmith.tariff.core import on_one_line

#: The alias of the user's table.
POLICY = "ratesmith_policy"
#: Beyond this, levels are looked up, and not tested one by one.
MANY_BRANCHES = 100

_NUMBER_TEXT = "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?$"


class Dialect:
    """Standard SQL, as far as it goes. Every argument but a name or a text is itself SQL."""

    text_type: ClassVar[str] = "TEXT"
    double_type: ClassVar[str] = "DOUBLE"
    quote: ClassVar[str] = '"'
    trim_function: ClassVar[str] = "TRIM"
    regex_operator: ClassVar[str] = "~"
    #: Makes texts compare by their bytes, whatever the column's own collation.
    collation: ClassVar[str] = ""
    ignores_case_of_names: ClassVar[bool] = True
    float_types: ClassVar[tuple[str, ...]]
    integer_types: ClassVar[tuple[str, ...]]
    #: Keeps the planner from copying a step's expressions into each place that uses them.
    fence: ClassVar[str] = ""
    #: The table's row as one value. Without it, the steps are a subquery run for each row.
    whole_row: ClassVar[str | None] = None
    #: Whether a float32 is stored as a double, after which its type no longer shows.
    widens_floats: ClassVar[bool] = False
    #: Whether `look_up` is much quicker than a CASE of over `MANY_BRANCHES`.
    looks_up: ClassVar[bool] = False
    #: The word that leaves a column out of `SELECT *`, if there is one.
    without: ClassVar[str | None] = None

    def name(self, name: str) -> str:
        if not name or "\0" in name:
            raise ValueError(f"{name!r} cannot be a name in SQL; rename it")
        return self.quote + name.replace(self.quote, self.quote * 2) + self.quote

    def column(self, name: str) -> str:
        # Qualified, or SQLite would take the name of an absent column for a string.
        return f"{POLICY}.{self.name(name)}"

    def text(self, text: str) -> str:
        if "\0" in text:
            raise ValueError(f"the level {text!r} holds a null character, which SQL cannot")
        return self._string(text)

    def texts(self, texts: Sequence[str]) -> str:
        return f"({', '.join(map(self.text, texts))})"

    def characters(self, characters: str) -> str:
        """A string of invisible characters, spelled by their numbers."""
        return f"CONCAT({', '.join(f'CHR({ord(each)})' for each in characters)})"

    def number(self, number: float) -> str:
        """A literal double: without the exponent it would be a decimal or an integer."""
        text = repr(float(number))
        return text if "e" in text else f"{text}e0"

    def literal(self, value: str | float) -> str:
        return self.text(value) if isinstance(value, str) else self.number(value)

    def infinity(self) -> str:
        return f"CAST('Infinity' AS {self.double_type})"

    def trim(self, value: str, characters: str) -> str:
        return f"{self.trim_function}({value}, {characters})"

    def as_text(self, value: str) -> str:
        return f"CAST({value} AS {self.text_type})"

    def as_label(self, value: str) -> str:
        """Text that keeps every digit of a number, and equals only the very same text."""
        return self.as_text(value) + self.collation

    def as_double(self, value: str) -> str:
        return f"CAST({value} AS {self.double_type})"

    def widen(self, value: str) -> str:
        """A value of a numeric type as a double. It must compile whatever the type."""
        return f"TRY_CAST({value} AS DOUBLE)"

    def as_shown(self, value: str) -> str:
        """`widen`, but a float32 is the decimal that it prints as."""
        printed, is_float32 = self.widen(self.as_text(value)), f"{self.type_of(value)} = 'float'"
        return f"CASE WHEN {is_float32} THEN {printed} ELSE {self.widen(value)} END"

    def type_of(self, value: str) -> str:
        return f"LOWER(TYPEOF({value}))"

    def is_float(self, value: str) -> str:
        return f"{self.type_of(value)} IN {self.texts(self.float_types)}"

    def is_number(self, value: str) -> str:
        kind, names = self.type_of(value), self.texts(self.float_types + self.integer_types)
        return f"({kind} IN {names} OR SUBSTR({kind}, 1, 7) IN ('decimal', 'numeric'))"

    def is_boolean(self, value: str) -> str:
        return f"{self.type_of(value)} = 'boolean'"

    def is_nan(self, double: str) -> str:
        return f"{double} = CAST('NaN' AS {self.double_type})"

    def reads_as_number(self, text: str) -> str:
        return f"{text} {self.regex_operator} '{_NUMBER_TEXT}'"

    def look_up(self, subject: str, results: Mapping[Any, Any]) -> str:
        """The text or number under the key that equals the subject, or else NULL."""
        pairs = [(self.literal(key), self.literal(result)) for key, result in results.items()]
        return case(pairs, subject=subject)

    def _string(self, text: str) -> str:
        return "'" + text.replace("'", "''") + "'"


class DuckDB(Dialect):
    float_types = ("float", "double")
    integer_types = tuple(
        sign + name
        for sign in ("", "u")
        for name in ("tinyint", "smallint", "integer", "bigint", "hugeint")
    )
    whole_row = "STRUCT_PACK(*COLUMNS(*))"
    without = "EXCLUDE"
    collation = ' COLLATE "binary"'


class SQLite(Dialect):
    double_type = "REAL"
    float_types, integer_types = ("real",), ("integer",)
    fence = " LIMIT -1 OFFSET 0"
    widens_floats = True

    def characters(self, characters: str) -> str:
        return f"CHAR({', '.join(str(ord(each)) for each in characters)})"

    def infinity(self) -> str:
        return "9e999"

    def as_label(self, value: str) -> str:
        # A cast keeps only 15 digits of a real, and would keep a column's NOCASE.
        text = self.as_text(value)
        is_rounded = f"{self.is_float(value)} AND {self.as_double(text)} <> {value}"
        return f"CASE WHEN {is_rounded} THEN PRINTF('%!.17g', {value}) ELSE {text} END"

    def widen(self, value: str) -> str:
        return self.as_double(value)

    def as_shown(self, value: str) -> str:
        return self.widen(value)

    def is_nan(self, double: str) -> str:
        return f"{double} IS NULL"  # SQLite stores NaN as NULL

    def reads_as_number(self, text: str) -> str:
        # The cast alone reads "1,5" as 1. The comparison converts only well-formed text.
        return f"{self.as_double(text)} = {text}"


class PostgreSQL(Dialect):
    double_type = "FLOAT8"
    trim_function = "BTRIM"
    collation = ' COLLATE "C"'
    ignores_case_of_names = False
    float_types, integer_types = ("real", "double precision"), ("smallint", "integer", "bigint")
    fence = " OFFSET 0"
    looks_up = True

    def characters(self, characters: str) -> str:
        return f"E'{_escapes(characters)}'"

    def number(self, number: float) -> str:
        return f"{float(number)!r}::FLOAT8"

    def widen(self, value: str) -> str:
        # Through text, since a cast from a boolean or an enum does not compile.
        text, is_float32 = self.as_text(value), f"{self.type_of(value)} = 'real'"
        return f"CASE WHEN {is_float32} THEN CAST({text} AS REAL) ELSE {self.as_double(text)} END"

    def as_shown(self, value: str) -> str:
        return self.as_double(self.as_text(value))

    def look_up(self, subject: str, results: Mapping[Any, Any]) -> str:
        # The JIT compiles each branch of a CASE, which takes minutes, but not a constant.
        if len(results) <= MANY_BRANCHES:
            return super().look_up(subject, results)
        key, result = next(iter(results.items()))
        if not isinstance(key, str):
            position = f"ARRAY_POSITION({self.array(list(results))}, {subject})"
            return f"({self.array(list(results.values()))})[{position}]"
        document = self.text(json.dumps(results, ensure_ascii=False, indent=1))
        found = f"(CAST({document} AS JSONB) ->> {subject})"
        return found if isinstance(result, str) else self.as_double(found)

    def array(self, values: Sequence[Any]) -> str:
        return "ARRAY[\n  " + ",\n  ".join(map(self.literal, values)) + "\n]"

    def type_of(self, value: str) -> str:
        # COALESCE turns a domain into its base type.
        return f"CAST(PG_TYPEOF(COALESCE({value}, NULL)) AS TEXT)"

    def _string(self, text: str) -> str:
        # An E string means the same whatever standard_conforming_strings says.
        return ("E" if "\\" in text else "") + super()._string(text.replace("\\", "\\\\"))


class Spark(Dialect):
    text_type = "STRING"
    quote = "`"
    regex_operator = "RLIKE"
    trim_function = "BTRIM"
    float_types, integer_types = ("float", "double"), ("tinyint", "smallint", "int", "bigint")
    whole_row = "STRUCT(*)"
    looks_up = True
    without = "EXCEPT"

    def name(self, name: str) -> str:
        if "${" in name:
            raise ValueError(f"Spark would take part of {name!r} for a variable; rename it")
        return super().name(name)

    def characters(self, characters: str) -> str:
        return f"'{_escapes(characters)}'"

    def look_up(self, subject: str, results: Mapping[Any, Any]) -> str:
        # Spark takes many minutes to plan a CASE with thousands of branches.
        if len(results) <= MANY_BRANCHES:
            return super().look_up(subject, results)
        entries = ",\n  ".join(", ".join(map(self.literal, pair)) for pair in results.items())
        return f"TRY_ELEMENT_AT(MAP(\n  {entries}\n), {subject})"

    def _string(self, text: str) -> str:
        # Spark substitutes ${name} even within a string.
        escaped = (_escapes(each) if each in "\\'$" else each for each in text)
        return f"'{''.join(escaped)}'"


DIALECTS = {"duckdb": DuckDB(), "sqlite": SQLite(), "postgresql": PostgreSQL(), "spark": Spark()}


def case(branches: Sequence[tuple[str, str]], otherwise: str = "", subject: str = "") -> str:
    """A CASE expression, a branch a line. It is flat, so its length never adds to its depth."""
    if not branches:
        return otherwise or "NULL"
    lines = [f"WHEN {test} THEN {result}" for test, result in branches]
    lines += [f"ELSE {otherwise}"] if otherwise else []
    return "\n  ".join([f"CASE {subject}".rstrip(), *lines]) + "\nEND"


def comment(text: str) -> str:
    """A comment that ends with its line, whatever the text."""
    # Spark substitutes ${name} even here, and runs on past a line that ends in a backslash.
    line = on_one_line(text).replace("${", "$ {")
    # Python's drivers for PostgreSQL take a % for the place of a parameter, even here.
    line = re.sub(" ?%", " percent", line)
    return f"-- {line}." if line.endswith("\\") else f"-- {line}"


def _escapes(characters: str) -> str:
    return "".join(f"\\u{ord(each):04x}" for each in characters)
