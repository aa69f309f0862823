"""The rows of a typed table's lists and grids, with warnings about the numbers in no row."""

import re
from collections.abc import Iterator, Sequence
from typing import NoReturn

from ratesmith.io.cells import Cell, Line, Sheet, Unusable
from ratesmith.io.numbers import number_in
from ratesmith.tariff.formats.importing import doubts, words
from ratesmith.tariff.formats.importing.headers import TableBlock, find_blocks
from ratesmith.tariff.formats.importing.numbers import is_amount
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.sheets.cells import is_percentage, text_of

_NOTES = re.compile(r"note|read ?me|cover ?(page|sheet)|about|contents|info|log\b|history|version")
_HEADINGS = (
    "head a long table 'factor', 'level' and 'relativity'; one factor's table with its name and "
    "'relativity'; and a grid's corner as in 'age \\ fuel'. Or name the headings with columns=, "
    "and for a GLM's output its features with features="
)
_OTHERS = ("odds ratio", "coefficient", "exposure", "actual", "is base", "offset", "definition")
_NO_LIMIT = re.compile(r"[-+]|no limit|(and|or) (over|above|more)")
# Text of this many words, alone in its row after a blank one, is a footnote and not a level.
_SENTENCE = 4


def find_rows(sheets: Sequence[Sheet]) -> tuple[list[Row], list[str]]:
    """Warns of a number that sets no price, and refuses an unknown sheet that may be a factor."""
    rows: list[Row] = []
    remarks: list[str] = []
    unread: list[str] = []
    for sheet in sheets:
        blocks, loose = find_blocks(sheet)
        own = [e for block in blocks for e in _rows_in(block, len(blocks) == 1, unread, remarks)]
        own += _take_base_rates(sheet, loose)
        numbers = [
            (line.number, n, x) for line in loose for n, x in line.cells.items() if is_amount(x)
        ]
        if not own and len(numbers) == 1 and words.is_base(sheet.name):
            number, _, cell = numbers.pop()
            own = [_base_row(sheet.place(number), sheet.name, cell)]
        if not own and sheet.name is not None and not _NOTES.search(words.plain(sheet.name)):
            _refuse_unknown_table(sheet, [number for number, _, _ in numbers])
        rows += own
        remarks += doubts.of_prose(sheet, own)
        unread += [f"{cell!s:.30} ({sheet.place(number, n)})" for number, n, cell in numbers]
    if all(words.is_base(row.names[0]) for row in rows) and (unread or not rows):
        raise ValueError(f"no table of relativities was found; {_HEADINGS}")
    if unread:
        more = f" and {len(unread) - 5:,} more" if len(unread) > 5 else ""
        remark = f"these numbers in the file set no price: {', '.join(unread[:5])}{more}"
        remarks.append(f"{remark}. If they should, give each a row in a table")
    return rows, remarks


def _base_row(place: str, label: Cell, rate: Cell) -> Row:
    return Row.typed(place, (text_of(label),), (None,), rate)


def _take_base_rates(sheet: Sheet, lines: list[Line]) -> Iterator[Row]:
    """Each number beside or under words such as "Base rate". It is removed from `lines`."""
    for position, (number, cells) in enumerate(lines):
        for column in [n for n, cell in cells.items() if words.is_base(cell)]:
            near = [(cells, n) for n in cells if n > column][:1]
            near += [(line.cells, column) for line in lines[position + 1 : position + 2]]
            for owner, at in near:
                if is_amount(owner.get(at)) or isinstance(owner.get(at), Unusable):
                    row = _base_row(sheet.place(number), cells[column], owner.pop(at))
                    if owner is cells and is_amount(cells.get(at + 1)):
                        row.refuse("the base rate has several numbers; keep one")
                    yield row
                    break


def _refuse_unknown_table(sheet: Sheet, lines: list[int]) -> None:
    if len(lines) > 1:
        raise ValueError(
            f"{sheet.place(lines[0])}: these numbers may be a factor's, but their headings do not "
            f"say so; {_HEADINGS}. If they set no price, put 'notes' in the sheet's name"
        )


def _rows_in(block: TableBlock, is_alone: bool, unread: list[str], remarks: list[str]) -> list[Row]:
    """Adds to `unread` the numbers that set no price."""
    lines = _priced_lines(block, unread)
    if block.pair is not None:
        found = list(_grid(block, block.pair, lines))
    else:
        found = list(_List(block, is_alone, unread, remarks).rows(lines))
    # A single blank row may have been meant to end the table; several are only spacing.
    if len(apart := [row for row, is_doubtful in found if is_doubtful]) == 1:
        row = apart[0]
        remark = (
            f"{row.place}: {text_of(row.labels[0])!r:.60} follows a blank row, and is read as "
            f"a level of {row.names[0]!r}; delete the blank row, or this one if it is a note"
        )
        remarks.append(remark)
    return [row for row, _ in found]


def _priced_lines(block: TableBlock, unread: list[str]) -> Iterator[tuple[Line, bool]]:
    """The lines that are not footnotes or totals, and whether each follows a blank row."""
    last, is_started, follows_note = block.head.number, False, False
    for line in block.body:
        is_apart = is_started and (line.number > last + 1 or follows_note)
        last, first = line.number, words.plain(line.first)
        is_text = not any(column in line.cells for column in block.priced)
        is_sentence = len(line.cells) == 1 and len(first.split()) >= _SENTENCE
        is_note = words.REMARK.match(first) or (is_apart and is_sentence and not first[0].isdigit())
        if follows_note := bool(is_note if is_text else is_apart and _is_statistic(line, first)):
            unread += _numbers(block, line, [*line.cells])
        else:
            is_started = True
            yield line, is_apart


def _is_statistic(line: Line, first: str) -> bool:
    has_one_label = sum(not is_amount(cell) for cell in line.cells.values()) == 1
    return has_one_label and words.STATISTIC.fullmatch(first) is not None


def _numbers(block: TableBlock, line: Line, columns: list[int]) -> list[str]:
    return [
        f"{line.cells[n]!s:.30} ({block.sheet.place(line.number, n)})"
        for n in columns
        if is_amount(line.cells.get(n))
    ]


def _is_base_rate(label: Cell) -> bool:
    """The word "base" alone may be a level."""
    return words.is_base(label) and " " in words.bare(label)


def _grid(
    block: TableBlock, pair: tuple[str, str], lines: Iterator[tuple[Line, bool]]
) -> Iterator[tuple[Row, bool]]:
    for (number, cells), is_apart in lines:
        label = cells.get(block.side)
        if _is_base_rate(label):
            rate = cells.get(block.priced[0])
            yield _base_row(block.sheet.place(number), label, rate), False
            continue
        for column in block.priced:
            place, labels = block.sheet.place(number, column), (label, block.head.cells[column])
            row = Row.typed(place, pair, labels, cells.get(column))
            yield row, is_apart and column == block.priced[0]


class _List:
    """A table with a relativity a line. A column names the factor, or else a heading or title."""

    def __init__(
        self, block: TableBlock, is_alone: bool, unread: list[str], remarks: list[str]
    ) -> None:
        self.block, self.unread, self.remarks = block, unread, remarks
        heads = block.head.cells
        fields = {column: words.field_of(cell) for column, cell in heads.items()}
        if fields[block.priced[0]] not in _OTHERS:
            fields[block.priced[0]] = "relativity"
        self.columns: dict[str, int] = {}
        for column, name in fields.items():
            first = column if name is None else self.columns.setdefault(name, column)
            if first != column and name in ("relativity", "factor", "level"):
                self._refuse(
                    f"the columns {heads[first]!r} and {heads[column]!r} may both be the {name}; "
                    f"name one with columns={ {name: text_of(heads[first])} }"
                )
        self.unknown = [column for column, name in fields.items() if name is None]
        self.is_percent = "%" in text_of(heads[block.priced[0]])
        self.names: tuple[str, ...] = ()
        self.sides = [self.columns.get("level", 0)]
        has_levels = "level" in self.columns or {"from", "to"} <= set(self.columns)
        if not ("factor" in self.columns and has_levels):
            self._name_by_headings(is_alone, has_levels)
        #: Whether each row is a GLM's term, which names its own level.
        self.has_terms = heads.get(self.sides[0]) == ""
        self.head_place = block.sheet.place(block.head.number)
        for column, role in fields.items():
            is_read = role in ("factor", "level", "from", "to") or column == block.priced[0]
            if role and is_read:
                remarks += doubts.of_heading(self.head_place, heads[column], role)
        self.passed_over = [*self.unknown, *(n for n in fields if fields[n] == "unread")]

    def rows(self, lines: Iterator[tuple[Line, bool]]) -> Iterator[tuple[Row, bool]]:
        """Each with whether a blank line separates it from the rest of its factor."""
        names, side, is_first = self.names, None, True
        read: list[tuple[Row, Line]] = []
        for line, is_apart in lines:
            cells = {name: line.cells.get(column) for name, column in self.columns.items()}
            own = [] if self.names else [cells["factor"], cells.get("factor 2")]
            # A merged cell has its text in its first row only.
            if is_named := bool(own) and own[0] is not None:
                names, is_first = tuple(text_of(name) for name in own if name is not None), True
            labels = [line.cells.get(column) for column in self.sides]
            labels[0] = _band(cells) if labels[0] is None else labels[0]
            is_base = words.is_base(own[0]) if is_named else _is_base_rate(labels[0])
            is_bare = labels[0] is None and not line.cells.keys() & self.block.priced
            if is_bare and not (is_base or self.has_terms):
                continue
            if len(self.sides) == 2:
                labels[0] = side = side if labels[0] is None else labels[0]
            elif len(names) == 2:
                labels.append(cells.get("level 2"))
            row = Row.typed(
                self.block.sheet.place(line.number),
                (text_of(labels[0]),) if is_base and not is_named else names,
                tuple(labels),
                cells.get("relativity") if is_base else self._relativity(cells),
                {name: cells[name] for name in _OTHERS if name in cells},
            )
            self._check(row, line, cells)
            read.append((row, line))
            yield row, is_apart and not (is_first or is_base)
            names, is_first = () if is_base and is_named else names, is_base
        for column in self.passed_over:
            heading = text_of(self.block.head.cells[column])
            passed = [(row, line.cells.get(column)) for row, line in read]
            self.remarks += doubts.of_unread_column(self.head_place, heading, passed)

    def _relativity(self, cells: dict[str, Cell]) -> Cell:
        cell = cells.get("relativity")
        lacks_sign = self.is_percent and is_amount(cell) and not is_percentage(cell)
        return f"{text_of(cell)}%" if lacks_sign else cell

    def _check(self, row: Row, line: Line, cells: dict[str, Cell]) -> None:
        if not row.names:
            row.refuse("the factor is empty; give the name of the policies' column")
        after = self.block.priced[0] + 1
        is_whole = isinstance(row.relativity, str) and row.relativity.isdigit()
        is_spare = after not in self.block.head.cells or after == self.columns.get("note")
        if is_whole and is_spare and is_amount(self.block.sheet.by_number[line.number].get(after)):
            row.refuse(
                "the row has a number after its relativity, as when a comma splits a cell; put a "
                "list of levels, or a number with a decimal comma, in double quotes"
            )
        if cells.get("level 2") is not None and len(row.names) < 2:
            row.refuse("the row has a second level, but no second factor; name it")
        fractions = [n for n in self.unknown if (number_in(line.cells.get(n)) or 0) % 1]
        self.unread += _numbers(self.block, line, fractions)

    def _name_by_headings(self, is_alone: bool, has_levels: bool) -> None:
        heads, name = self.block.head.cells, self.block.name(is_alone)
        before = [n for n in heads if n < self.block.priced[0]]
        named = [n for n in before if n in self.unknown]
        if has_levels and "level" not in self.columns:
            sides = [0]
        else:
            sides = sorted(
                {*named, *(self.columns[x] for x in ("factor", "level") if x in self.columns)}
            )
        if not 1 <= len(sides) <= 2 or (len(sides) == 2 and sides != named):
            self._refuse(
                f"the headings {[*map(text_of, heads.values())]} do not say which column holds the "
                "factor and which the level; head them 'factor' and 'level', or name them with "
                "columns=. For a GLM's output, pass features="
            )
        self.sides, self.unknown = sides, [n for n in self.unknown if n not in sides]
        is_own_name = (
            len(sides) == 1 and words.field_of(text_of(heads.get(sides[0], "level"))) is None
        )
        if sides == named or is_own_name:
            self.names = tuple(text_of(heads[n]) for n in sides)
        elif name is not None:
            self.names = (name,)
        else:
            self._refuse(
                "nothing names this table's factor; add a column 'factor', or head the levels "
                "with the name of the policies' column. For a GLM's output, pass features="
            )

    def _refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"{self.block.sheet.place(self.block.head.number)}: {fault}")


def _band(cells: dict[str, Cell]) -> str | None:
    """The label of the columns "from" and "to"."""
    low, high = (text_of(cells.get(end)) for end in ("from", "to"))
    if not (low or high):
        return None
    if low == high or not re.search(r"\d", low + high):
        return low or high
    low, high = ("" if _NO_LIMIT.fullmatch(words.plain(end)) else end for end in (low, high))
    return f"{low} to {high}" if low and high else f"from {low}" if low else f"up to {high}"
