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
from ratesmith.cli.console import caution, counted, note
from ratesmith.cli.policies.cells import name_key, text_of
from ratesmith.cli.policies.layout import Layout
from ratesmith.cli.policies.parts import PARQUET_START, ParquetPart, find_parts, shared_schema
from ratesmith.cli.policies.sources import CsvStyle, Hints, Source, open_text, open_workbook
from ratesmith.cli.policies.totals import find_totals
from ratesmith.data.checks import listed
from ratesmith.io.cells import Cell
from ratesmith.io.workbook import XLS_START, XLSX_START

#: A chunk of this many cells takes some 30 MB as text.
CHUNK_CELLS = 400_000
_SPOOLED_BYTES = 8_000_000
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
    def __init__(self, parts: list[ParquetPart], hints: Hints) -> None:
        super().__init__(hints)
        self._parts, self.schema = parts, shared_schema(parts)
        self.header, self.n_rows = self.schema.names, sum(part.n_rows for part in parts)

    def place(self, number: int) -> str:
        for part in self._parts:
            if number <= part.n_rows:
                break
            number -= part.n_rows
        return f"row {number:,}" + f" of {str(part.path)!r}" * (len(self._parts) > 1)

    def _chunks(self) -> Iterator[pd.DataFrame]:
        first = 1
        for part in self._parts:
            for batch in part.batches(self.chunk_rows, self.schema):
                rows = np.arange(first, first := first + len(batch[0]))
                yield pd.DataFrame(dict(enumerate(map(_for_pandas, batch))), rows)


def _for_pandas(array: Any) -> Any:
    """In an equal type, where Arrow cannot select the rows or the distinct values of its own."""
    kind = array.type
    if str(kind).startswith(("decimal32", "decimal64")):
        kind = import_optional("pyarrow", "parquet").decimal128(kind.precision, kind.scale)
    kind = _VIEWS.get(str(kind), kind)
    return pd.arrays.ArrowExtensionArray(array if kind == array.type else array.cast(kind))


@contextmanager
def open_policies(path: Path, hints: Hints) -> Iterator[PolicyFile]:
    """A CSV, Parquet or Excel file, or a folder of Parquet. Says which rows it leaves out."""
    with ExitStack() as stack:
        with loading(path):
            file = _open(path, hints, stack)
            rated = hints.rated_among(file.header)
            file.totals, doubtful = find_totals(file.chunks, hints.levels, rated)
            file.n_rows -= len(file.totals)
            if not file.n_rows:
                raise ValueError(f"it has no policies below its header, {listed(file.names)}")

        def where(rows: list[int]) -> str:
            return "the first is " * (len(rows) > 1) + file.place(rows[0])

        if file.totals:
            note(f"left out {counted(len(file.totals), 'row')} of totals: {where(file.totals)}")
        if doubtful:
            caution(
                f"priced {counted(len(doubtful), 'row')} that may hold totals and may be a policy: "
                f"{where(doubtful)}; delete any row of totals"
            )
        yield file


def _open(path: Path, hints: Hints, stack: ExitStack) -> PolicyFile:
    if path.is_dir():
        return _Parquet(find_parts(path), hints)
    stream = stack.enter_context(path.open("rb"))
    if not stream.seekable():
        raise ValueError("it is a pipe; save it as a file")
    start = stream.read(4)
    if start == PARQUET_START:
        return _Parquet([ParquetPart(path, {})], hints)
    if start == XLS_START:
        raise ValueError("it is an .xls workbook, or has a password; save it as plain .xlsx")
    if start.startswith(b"\x1f\x8b"):
        raise ValueError("it is compressed; unpack it")
    spool = stack.enter_context(SpooledTemporaryFile(_SPOOLED_BYTES))  # noqa: SIM115
    with ExitStack() as parsing:
        open_source = open_workbook if start == XLSX_START else open_text
        return _Cells(open_source(stream, hints, parsing), hints, spool)
