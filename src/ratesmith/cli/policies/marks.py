"""The decimal mark of a column, decided once from the whole file."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ratesmith.cli.console import note
from ratesmith.cli.policies.cells import holds_no_number, is_nested, text_of
from ratesmith.cli.policies.file import PolicyFile
from ratesmith.data.checks import listed
from ratesmith.data.labels import format_number
from ratesmith.io.numbers import Number, read_number

_FEW = 10


@dataclass
class Evidence:
    """What the cells of text in one column show of the way in which numbers are written."""

    #: By decimal mark, how many cells can be read with that one only.
    proofs: dict[str, int] = field(default_factory=lambda: {".": 0, ",": 0})
    #: A cell such as "12.500", and its row. One that ends in a zero is preferred.
    ambiguous: tuple[str, int] | None = None
    has_whole_numbers: bool = False
    symbols: dict[str, str] = field(default_factory=dict)
    n_numbers: int = 0
    n_others: int = 0

    def add(self, column: pd.Series) -> None:
        if column.dtype.kind not in "OU" or is_nested(column) or (cells := _texts(column)).empty:
            return
        codes, distinct = pd.factorize(cells)
        for cell, count in zip(distinct.tolist(), np.bincount(codes).tolist(), strict=True):
            if (number := read_number(cell)) is None:
                self.n_others += count * (not holds_no_number(cell))
                continue
            self.n_numbers += count
            if number.value:
                self.symbols.setdefault(number.symbol, cell)
            if not number.mark:
                self.has_whole_numbers = True
            elif not number.is_ambiguous:
                self.proofs[number.mark] += count
            elif self.ambiguous is None or (not self.is_padded and _ends_in_zero(cell)):
                self.ambiguous = text_of(cell), int((cells == cell).idxmax())

    @property
    def mark(self) -> str | None:
        """The mark that most cells prove."""
        return max(self.proofs, key=self.proofs.__getitem__) if any(self.proofs.values()) else None

    @property
    def is_padded(self) -> bool:
        return self.ambiguous is not None and _ends_in_zero(self.ambiguous[0])


class Marks:
    """The decimal marks of a file's columns."""

    def __init__(self, file: PolicyFile) -> None:
        self._file = file
        self._evidence: dict[int, Evidence] = {}
        self._marks: dict[int, str] = {}
        self._has_commas = file.style is not None and file.style.separator == ","

    def survey(self, positions: Iterable[int]) -> None:
        """Look at these columns, in one pass."""
        if new := {n: Evidence() for n in positions if n not in self._evidence}:
            for chunk in self._file.chunks():
                for position, evidence in new.items():
                    evidence.add(chunk[position])
            self._evidence |= new

    def of(self, position: int) -> str:
        """The mark of a column of numbers. Raises if it matters and the file leaves it open."""
        if position not in self._marks:
            self.survey([position])
            self._check_symbols(position)
            self._marks[position] = self._decide(position)
        return self._marks[position]

    def for_writing(self) -> str:
        """The mark for new numbers beside the file's own."""
        start = next(self._file.chunks())[:1_000]
        found = [Evidence() for _ in start]
        for position, evidence in enumerate(found):
            evidence.add(start[position])
        return self._file.hints.decimal or _shared_mark([*found, *self._evidence.values()]) or "."

    def _mark_beside(self, position: int) -> str | None:
        self.survey(range(len(self._file.header)))
        return _shared_mark(one for n, one in self._evidence.items() if n != position)

    def _decide(self, position: int) -> str:
        own, stated = self._evidence[position], self._file.hints.decimal
        if stated and (own.ambiguous or own.proofs[stated]):
            return stated
        if self._has_commas and own.proofs[","] == 1 and own.n_numbers > _FEW:
            # Between commas, a lone "1,5" is a slip, unless other columns are written so too.
            return self._mark_beside(position) or "."
        if own.mark or not own.ambiguous:
            return own.mark or "."

        text, row = own.ambiguous
        found = f"column {self._file.names[position]!r} has {text!r} in {self._file.place(row)}"
        mark = self._mark_beside(position)
        if mark is None and self._has_commas and not ("." in text and own.is_padded):
            mark = "."
        # No program writes decimals as both 12.500 and 950, whatever the other columns show.
        if mark is None or (mark in text and own.is_padded and own.has_whole_numbers):
            raise ValueError(
                f"{found}, where the mark may be a decimal mark or a thousands separator: it "
                f"{_both_readings(text)}; give one of these options"
            )
        if not (self._has_commas and mark == "." and mark in text):
            note(f"{found}, read with {mark!r} as the decimal mark; if it is not, give --decimal")
        return mark

    def _check_symbols(self, position: int) -> None:
        symbols, name = self._evidence[position].symbols, self._file.names[position]
        if len(symbols.keys() - {""}) > 1 or ("%" in symbols and len(symbols) > 1):
            raise ValueError(
                f"column {name!r} mixes units, as in {listed(symbols.values())}; write all in one"
            )
        if "%" in symbols:
            note(f"column {name!r} holds percentages, which are read as shares: 15% is 0.15")


def _both_readings(text: str) -> str:
    """The two values of a cell such as "12.500", as the end of a sentence about it."""
    number = read_number(text) or Number(None)
    point, comma = (format_number(number.given(mark) or 0.0) for mark in ".,")
    return f"is {point} with --decimal '.' and {comma} with --decimal ','"


def _texts(column: pd.Series) -> pd.Series:
    cells = column.astype(object)
    return cells[[isinstance(cell, str) for cell in cells.tolist()]]


def _ends_in_zero(text: str) -> bool:
    return [each for each in text if each.isdigit()][-1] == "0"


def _shared_mark(columns: Iterable[Evidence]) -> str | None:
    marks = {one.mark for one in columns if one.mark and one.n_numbers > _FEW * one.n_others}
    return marks.pop() if len(marks) == 1 else None
