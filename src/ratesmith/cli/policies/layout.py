"""From a file's rows to its table: the header, and the rows below it that hold something."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice

from ratesmith.cli.console import counted, note
from ratesmith.cli.policies.cells import holds_no_number, text_of
from ratesmith.cli.policies.sources import Hints, Source, find_header
from ratesmith.cli.policies.totals import is_labelled
from ratesmith.data.labels import UNSEEN
from ratesmith.io.cells import Cell, Record, as_stored
from ratesmith.io.delimited import ROWS_TO_SEARCH
from ratesmith.io.numbers import read_number

_NUMBERS_SHOWN = 3
_REMARK = re.compile(r"[#*].*|\W+|.*[^\W\d].* .+|.+ .*[^\W\d].*", re.DOTALL)
#: Unlike "Ann Lee" or "#17", these name no policy.
_FOOTNOTE = re.compile(r"\*.*|# .*|\W+|[^\d:]+: .+", re.DOTALL)


class Layout:
    """A table's header. `rows` gives the rows below it, each with a cell for every column."""

    def __init__(self, source: Source, hints: Hints) -> None:
        self.is_text = source.style is not None
        self._sheet, self._levels = source.sheet, set(hints.levels)
        self._counts: dict[str, int] = defaultdict(int)
        self._numbers: dict[str, list[int]] = defaultdict(list)

        start = list(islice(source.records, ROWS_TO_SEARCH))
        if not any(_filled(cells) for _, cells in start):
            raise ValueError("it is empty")
        position = find_header([cells for _, cells in start], hints.columns).position
        self._header_row, header = start[position]
        self._rated = hints.rated_among(header)
        for number, cells in start[:position]:
            if self._rated and len(cells) == len(header) and all(self._rateable(cells)):
                where = f"{'line' if self.is_text else 'row'} {number}"
                raise ValueError(f"{where} may be a policy; move the header above it, or delete it")
            if _filled(cells):
                self.leave_out(number, "above the header")
        below = start[position + 1 :]
        body = [record for record in below if len(_filled(record[1])) > 1]
        self.header = self._widened(list(map(as_stored, header)), [cells for _, cells in body])
        self._usual_length = len(body[0][1]) if body else len(header)
        self._numeric = _columns_of_numbers([cells for _, cells in body[1:]])
        if body and self._holds_units(body[0][1]):
            self.leave_out(body[0][0], "of units below the header")
            below.remove(body[0])
        self._records = chain(below, source.records)

    def place(self, number: int) -> str:
        """Where a row is, for a message."""
        if self.is_text:
            return f"row {number - self._header_row:,} (line {number:,})"
        return f"row {number:,} of sheet {self._sheet!r}"

    def leave_out(self, number: int, reason: str) -> None:
        self._counts[reason] += 1
        if self._counts[reason] <= _NUMBERS_SHOWN:
            self._numbers[reason].append(number)

    def report(self) -> None:
        """One line for each kind of row that was left out."""
        for reason, count in self._counts.items():
            numbers = ", ".join(map(str, self._numbers[reason]))
            more = ", ..." if count > _NUMBERS_SHOWN else ""
            unit = ("line" if self.is_text else "row") + "s" * (count > 1)
            note(f"left out {counted(count, 'row')} {reason} ({unit} {numbers}{more})")

    def rows(self) -> Iterator[Record]:
        width, names = len(self.header), _filled(self.header)
        waiting: list[Record] = []  # lone cells of text, which are remarks if no policy follows
        last_blank = None
        for number, cells in self._records:
            # Nearly every row passes this test, which is far quicker than the rest.
            is_whole = len(cells) == width > 2 and text_of(cells[0])
            if not is_whole or text_of(cells[-1]) in ("", names[-1]):
                filled = _filled(cells)
                if filled == names:
                    self.leave_out(number, "repeating the header")
                    continue
                if not filled and not self._may_be_all_missing(cells):
                    self.leave_out(last_blank := number, "without content")
                    continue
                is_apart = last_blank == number - len(waiting) - 1
                if len(filled) == 1 and self._may_be_remark(cells, filled[0], is_apart):
                    waiting.append((number, cells))
                    if len(waiting) < ROWS_TO_SEARCH:
                        continue
                    number, cells = waiting.pop()
            for earlier, lone in waiting:
                if self.is_text and len(lone) == 1 and lone[0].startswith("#"):
                    self.leave_out(earlier, "of remarks")
                else:
                    yield earlier, self._fitted(earlier, lone)
            waiting.clear()
            yield number, cells if len(cells) == width else self._fitted(number, cells)
        for number, _ in waiting:
            self.leave_out(number, "of remarks")

    def _rateable(self, cells: list[Cell]) -> list[bool]:
        """For each of the tariff's columns, whether the row has a number or a known level there."""
        return [
            bool(read_number(cell)) if feature.is_numeric else feature.index.find(cell) != UNSEEN
            for n, cell in enumerate(map(text_of, cells))
            if (feature := self._rated.get(n))
        ]

    def _may_be_all_missing(self, cells: list[Cell]) -> bool:
        """Whether a line of separators alone is a policy of which nothing is known."""
        has_price = bool(self._rated) and all(one.has_missing for one in self._rated.values())
        return cells == [""] * len(self.header) and (has_price or len(cells) == 1)

    def _may_be_remark(self, cells: list[Cell], text: str, is_apart: bool) -> bool:
        """Of a row whose only text is `text`. It is apart if a blank row comes before it."""
        is_short = self.is_text and len(cells) < len(self.header)
        if text in self._levels or any(self._rateable(cells)) or not _REMARK.fullmatch(text):
            return False
        is_misplaced = any(text_of(cell) for n, cell in enumerate(cells) if n in self._numeric)
        is_no_policy = is_apart or is_misplaced or bool(_FOOTNOTE.fullmatch(text))
        return is_short or (len(self.header) > 2 and (is_no_policy or not self._rated))

    def _holds_units(self, cells: list[Cell]) -> bool:
        """Whether a row has no number, and text above columns of numbers.

        With other text too it may be a policy, so it then needs two units, and is never left out
        of a file of prices.
        """
        texts = {n for n, cell in enumerate(cells) if not holds_no_number(cell)}
        units = texts & self._numeric
        if not units or any(map(read_number, cells)):
            return False
        return units == texts or (len(units) > 1 and not self._rated)

    def _widened(self, header: list[Cell], body: list[list[Cell]]) -> list[Cell]:
        """With an empty name for R's row names, or for cells beside a sheet's table."""
        if not self.is_text:
            width = max(n + 1 for row in [header, *body] for n, x in enumerate(row) if text_of(x))
            return [*header, *[None] * width][:width]
        is_shifted = bool(body) and all(len(row) == len(header) + 1 for row in body)
        if is_shifted and [row[0] for row in body] == [str(n + 1) for n in range(len(body))]:
            return ["", *header] if any(row[-1] for row in body) else header
        if not text_of(header[-1]) and body and all(len(row) == len(header) - 1 for row in body):
            return header[:-1]
        return header

    def _fitted(self, number: int, cells: list[Cell]) -> list[Cell]:
        width = len(self.header)
        if len(cells) < width and (not self.is_text or is_labelled(cells)):
            return cells + ["" if self.is_text else None] * (width - len(cells))
        is_regular = not self.is_text or len(cells) in (width, self._usual_length)
        if len(cells) >= width and is_regular and not _filled(cells[width:]):
            return cells[:width]
        remedy = "put quotes around a cell that holds the separator, or give the --separator"
        raise ValueError(
            f"{self.place(number)} has {counted(len(cells), 'cell')}, and the header has {width}; "
            + (f"complete the row, {remedy}" if self.is_text else "name or clear the last column")
        )


def _filled(cells: list[Cell]) -> list[str]:
    return [text for cell in cells if (text := text_of(cell))]


def _columns_of_numbers(rows: list[list[Cell]]) -> set[int]:
    return {
        n
        for n, cells in enumerate(zip(*rows, strict=False))
        if any(map(read_number, cells)) and all(read_number(x) or holds_no_number(x) for x in cells)
    }
