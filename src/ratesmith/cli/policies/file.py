"""A file of policies as chunks of untouched cells, which can be gone through more than once."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
import pandas as pd

from ratesmith._files import loading
from ratesmith._optional import import_optional
from ratesmith.cli.console import counted, note
from ratesmith.cli.policies.cells import name_key, text_of
from ratesmith.cli.policies.layout import Layout
from ratesmith.cli.policies.sources import CsvStyle, Hints, Source, open_text, open_workbook
from ratesmith.cli.policies.totals import find_totals
from ratesmith.data.checks import listed
from ratesmith.io.cells import Cell
from ratesmith.io.workbook import XLS_START, XLSX_START

#: A chunk of this many cells takes some 30 MB as text.
CHUNK_CELLS = 400_000
_SPOOLED_BYTES = 8_000_000
#: Arrow types from which pandas cannot select rows, and their equals from which it can.
_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


class PolicyFile:
    """The header and the policies. A chunk has positions for columns, and row numbers for index."""

    #: The cells of the header, as they were written.
    header: list[Cell]
    style: CsvStyle | None = None
    #: The Arrow schema of a Parquet file.
    schema: Any = None

    def __init__(self, hints: Hints) -> None:
        self.hints = hints
        self.totals: list[int] = []
        self.n_rows = 0

    @cached_property
    def names(self) -> list[str]:
        return [text_of(cell) for cell in self.header]

    @property
    def chunk_rows(self) -> int:
        return max(CHUNK_CELLS // len(self.header), 1)

    def chunks(self) -> Iterator[pd.DataFrame]:
        for chunk in self._chunks():
            kept = chunk.drop(index=self.totals, errors="ignore") if self.totals else chunk
            if len(kept):
                yield kept

    def place(self, number: int) -> str:
        """Where a row is, for a message."""
        return f"row {number:,}"

    def has(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def position(self, name: str, purpose: str) -> int:
        """Of the column with this name, or else with this name but for case and spacing."""
        found = [n for n, one in enumerate(self.names) if one == name]
        found = found or [n for n, one in enumerate(self.names) if name_key(one) == name_key(name)]
        if not found:
            raise ValueError(
                f"there is no column {name!r} for {purpose}; the file has {listed(self.names, 30)}"
            )
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are named {name!r}; rename or delete one")
        return found[0]

    def _chunks(self) -> Iterator[pd.DataFrame]:
        raise NotImplementedError


class InMemory(PolicyFile):
    """A frame, such as the simulator's."""

    def __init__(self, frame: pd.DataFrame, hints: Hints) -> None:
        super().__init__(hints)
        self.header, self.n_rows = list(frame), len(frame)
        self._frame = frame.set_axis(range(frame.shape[1]), axis=1)

    def _chunks(self) -> Iterator[pd.DataFrame]:
        yield self._frame.set_axis(self._frame.index + 1)


class _Cells(PolicyFile):
    """CSV or a sheet. It is parsed once, and its chunks wait in a temporary file."""

    def __init__(self, source: Source, hints: Hints, spool: IO[bytes]) -> None:
        super().__init__(hints)
        self._layout = Layout(source, hints)
        self.header, self.style = self._layout.header, source.style
        self._spool, self._starts = spool, []
        rows = self._layout.rows()
        while records := list(islice(rows, self.chunk_rows)):
            self._starts.append(spool.tell())
            self.n_rows += len(records)
            numbers, cells = zip(*records, strict=True)
            pickle.dump((np.array(numbers), np.array(cells, dtype=object)), spool)
        self._layout.report()

    def place(self, number: int) -> str:
        return self._layout.place(number)

    def _chunks(self) -> Iterator[pd.DataFrame]:
        for start in self._starts:
            self._spool.seek(start)
            numbers, cells = pickle.load(self._spool)
            yield pd.DataFrame(cells, index=numbers, dtype=object)


class _Parquet(PolicyFile):
    def __init__(self, stream: IO[bytes], hints: Hints) -> None:
        super().__init__(hints)
        parquet = import_optional("pyarrow.parquet", "parquet")
        # With a buffer, a large row group is not read at once. In nanoseconds, Spark's timestamps
        # would overflow after the year 2262, and an open end is often written as 9999-12-31.
        self._file = parquet.ParquetFile(
            stream, buffer_size=1 << 16, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )
        self.schema = self._file.schema_arrow
        # pandas saves an index that counts, such as policy numbers, as a range and not a column.
        indexes = (self.schema.pandas_metadata or {}).get("index_columns", [])
        self._ranges = [one for one in indexes if isinstance(one, dict) and one["name"]]
        self._arrow = import_optional("pyarrow", "parquet")
        for one in self._ranges:
            field = self._arrow.field(str(one["name"]), self._arrow.int64())
            self.schema = self.schema.append(field).remove_metadata()
        self.header, self.n_rows = self.schema.names, self._file.metadata.num_rows

    def _chunks(self) -> Iterator[pd.DataFrame]:
        first = 0
        for batch in self._file.iter_batches(self.chunk_rows, use_threads=False):
            rows = np.arange(first, first := first + len(batch))
            indexes = [self._arrow.array(x["start"] + x["step"] * rows) for x in self._ranges]
            own = [
                x.cast(_VIEWS[str(x.type)]) if str(x.type) in _VIEWS else x for x in batch.columns
            ]
            arrays = map(pd.arrays.ArrowExtensionArray, [*own, *indexes])
            yield pd.DataFrame(dict(enumerate(arrays)), index=rows + 1)


@contextmanager
def open_policies(path: Path, hints: Hints) -> Iterator[PolicyFile]:
    """A CSV, Parquet or Excel file, known by its content. Says which rows it leaves out."""
    with ExitStack() as stack:
        with loading(path):
            file = _open(path, hints, stack)
            file.totals = find_totals(file.chunks, hints.levels)
            file.n_rows -= len(file.totals)
            if not file.n_rows:
                raise ValueError(f"it has no policies below its header, {listed(file.names)}")
        if file.totals:
            where = "the first is " * (len(file.totals) > 1) + file.place(file.totals[0])
            note(f"left out {counted(len(file.totals), 'row')} of totals: {where}")
        yield file


def _open(path: Path, hints: Hints, stack: ExitStack) -> PolicyFile:
    stream = stack.enter_context(path.open("rb"))
    if not stream.seekable():
        raise ValueError("it is a pipe; save it as a file")
    start = stream.read(4)
    if start == b"PAR1":
        return _Parquet(stream, hints)
    if start == XLS_START:
        raise ValueError("it is an .xls workbook, or has a password; save it as plain .xlsx")
    if start.startswith(b"\x1f\x8b"):
        raise ValueError("it is compressed; unpack it")
    spool = stack.enter_context(SpooledTemporaryFile(_SPOOLED_BYTES))  # noqa: SIM115
    with ExitStack() as parsing:
        open_source = open_workbook if start == XLSX_START else open_text
        return _Cells(open_source(stream, hints, parsing), hints, spool)
