"""Parquet files: one alone, or the parts in a folder as Spark, Hive, Dask and Arrow write them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ratesmith._optional import import_optional
from ratesmith.data.checks import listed
from ratesmith.data.labels import format_number, is_plain_number, natural_order

PARQUET_START = b"PAR1"

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
#: Beside such a log lie parts with rows that have since been changed or deleted.
_TABLE_LOGS = ("_delta_log", ".hoodie")
#: Spark would trust this list of columns, and overlook those that we add.
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


class ParquetPart:
    """One file. `constants` has the columns that its folders name, as in year=2024."""

    def __init__(self, path: Path, constants: dict[str, Any]) -> None:
        self.path, self._arrow = path, import_optional("pyarrow", "parquet")
        with self._open() as file:
            own, self.n_rows = file.schema_arrow, file.metadata.num_rows
        self._constants = {name: one for name, one in constants.items() if name not in own.names}
        # pandas saves an index that counts, such as policy numbers, as a range and not a column.
        indexes = (own.pandas_metadata or {}).get("index_columns", [])
        self._ranges = [one for one in indexes if isinstance(one, dict) and one["name"]]
        added = [(str(one["name"]), self._arrow.int64()) for one in self._ranges]
        added += [(name, value.type) for name, value in self._constants.items()]
        metadata = {key: x for key, x in (own.metadata or {}).items() if key != _SPARK_SCHEMA}
        self.schema = self._arrow.schema([*own, *added], None if added else metadata)

    def batches(self, n_rows: int, schema: Any) -> Iterator[list[Any]]:
        """The columns of so many rows at a time, in the order and the types of `schema`."""
        first = 0
        with self._open() as file:
            for batch in file.iter_batches(n_rows, use_threads=False):
                rows = np.arange(first, first := first + len(batch))
                arrays = batch.columns
                arrays += [self._arrow.array(x["start"] + x["step"] * rows) for x in self._ranges]
                arrays += [self._arrow.repeat(x, len(batch)) for x in self._constants.values()]
                if self.schema != schema:
                    by_name = dict(zip(self.schema.names, arrays, strict=True))
                    arrays = [_widened(by_name[field.name], field.type) for field in schema]
                yield arrays

    def _open(self) -> Any:
        # With a buffer, a large row group is not read at once. In nanoseconds, Spark's timestamps
        # would overflow after the year 2262, and an open end is often written as 9999-12-31.
        return import_optional("pyarrow.parquet", "parquet").ParquetFile(
            self.path, buffer_size=1 << 16, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )


def find_parts(folder: Path) -> list[ParquetPart]:
    """The parts at any depth, in the order of their names."""
    if any((folder / log).exists() for log in _TABLE_LOGS):
        raise ValueError("it is a Delta or Hudi table, which keeps old rows; export it as Parquet")
    if not (paths := [path.relative_to(folder) for path in _files_in(folder)]):
        raise ValueError("it is a folder without Parquet files; name a file")
    for path in paths:
        with (folder / path).open("rb") as stream:
            if stream.read(4) != PARQUET_START:
                raise ValueError(
                    f"{str(path)!r} in it is not Parquet; move that away, or name a single file"
                )
    keys = [dict(x.split("=", 1) for x in path.parent.parts if "=" in x) for path in paths]
    names = dict.fromkeys(name for one in keys for name in one)
    values = {name: _typed([one.get(name, _NO_VALUE) for one in keys]) for name in names}
    return [
        ParquetPart(folder / path, {unquote(name): values[name][n] for name in keys[n]})
        for n, path in enumerate(paths)
    ]


def shared_schema(parts: list[ParquetPart]) -> Any:
    """Each column in a type that holds all its parts, as int64 holds int32 and an empty column."""
    first = parts[0]
    for part in parts:
        if odd := sorted(set(first.schema.names) ^ set(part.schema.names)):
            raise ValueError(
                f"only one of {str(first.path)!r} and {str(part.path)!r} has the column "
                f"{listed(odd)}; give every part the same columns"
            )
    if all(part.schema == first.schema for part in parts):
        return first.schema
    unify = import_optional("pyarrow", "parquet").unify_schemas
    try:
        return unify([x.schema for x in parts], promote_options="permissive").remove_metadata()
    except TypeError as error:
        raise ValueError(f"{error}; give the column one type in every part") from error


def _files_in(folder: Path) -> Iterator[Path]:
    """Without markers and checksums, whose names start with _ or a dot."""
    for path in sorted(folder.iterdir(), key=lambda path: natural_order(path.name)):
        if path.name[0] not in "._" or (path.name[0] == "_" and "=" in path.name):
            yield from _files_in(path) if path.is_dir() else [path]


def _widened(array: Any, kind: Any) -> Any:
    """A float32 goes by its text, or 1.6 would become 1.600000024, which is above an edge."""
    return (array.cast("string") if array.type == "float32" else array).cast(kind)


def _typed(texts: list[str]) -> Any:
    """The values in the folders' names: numbers, unless that would change one, as it would "01"."""
    arrow = import_optional("pyarrow", "parquet")
    values = arrow.array([None if x == _NO_VALUE else unquote(x) for x in texts], arrow.string())
    known = values.drop_null().to_pylist()
    if all(is_plain_number(x) and x in (format_number(float(x)), str(float(x))) for x in known):
        return values.cast("float64" if "." in "".join(known) else "int64")
    return values
