"""The entries of every sheet, and what is to be said of the cells that are none."""

import re
from collections.abc import Iterator, Sequence

from ratesmith.exceptions import RatesmithWarning
from ratesmith.io.cells import Line, Unusable
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.blocks import entries_of
from ratesmith.tariff.formats.importing.headers import find_blocks
from ratesmith.tariff.formats.importing.numbers import is_amount
from ratesmith.tariff.formats.row_model import Remarks, Row
from ratesmith.tariff.formats.sheets.cells import Sheet

_NOTES = re.compile(r"note|read ?me|cover ?(page|sheet)|about|contents|info|log\b|history|version")
_HEADINGS = (
    "head a long table 'factor', 'level' and 'relativity'; one factor's table with its name and "
    "'relativity'; and a grid's corner as in 'age \\ fuel'"
)


def find_entries(sheets: Sequence[Sheet]) -> tuple[list[Row], Remarks]:
    """A number that sets no price gets a remark, and a sheet that may be a factor's an error."""
    entries: list[Row] = []
    remarks: Remarks = []
    unread: list[str] = []
    for sheet in sheets:
        blocks, loose = find_blocks(sheet)
        own = [e for block in blocks for e in entries_of(block, len(blocks) == 1, unread, remarks)]
        loose = [Line(number, dict(cells)) for number, cells in loose]
        own += _take_base_rates(sheet, loose)
        numbers = [
            (line.number, n, x) for line in loose for n, x in line.cells.items() if is_amount(x)
        ]
        if not own and len(numbers) == 1 and words.is_base(sheet.name):
            number, _, cell = numbers.pop()
            own = [Row.typed(sheet.place(number), ("base",), (None,), cell)]
        if not own and sheet.name is not None and not _NOTES.search(words.plain(sheet.name)):
            _refuse_unknown_table(sheet, [number for number, _, _ in numbers])
        entries += own
        unread += [f"{cell!s:.30} ({sheet.place(number, n)})" for number, n, cell in numbers]
    if all(words.is_base(entry.names[0]) for entry in entries) and (unread or not entries):
        raise ValueError(f"no table of relativities was found; {_HEADINGS}")
    if unread:
        more = f" and {len(unread) - 5:,} more" if len(unread) > 5 else ""
        remark = f"these numbers in the file set no price: {', '.join(unread[:5])}{more}"
        remarks.append((f"{remark}. If they should, give each a row in a table", RatesmithWarning))
    return entries, remarks


def _take_base_rates(sheet: Sheet, lines: list[Line]) -> Iterator[Row]:
    """Each number beside or under words such as "Base rate", which leaves the lines."""
    for position, (number, cells) in enumerate(lines):
        for column in [n for n, cell in cells.items() if words.is_base(cell)]:
            near = [(cells, n) for n in cells if n > column][:1]
            near += [(line.cells, column) for line in lines[position + 1 : position + 2]]
            for owner, at in near:
                if is_amount(owner.get(at)) or isinstance(owner.get(at), Unusable):
                    entry = Row.typed(sheet.place(number), ("base",), (None,), owner.pop(at))
                    if owner is cells and is_amount(cells.get(at + 1)):
                        entry.refuse("the base rate has several numbers; keep one")
                    yield entry
                    break


def _refuse_unknown_table(sheet: Sheet, rows: list[int]) -> None:
    if len(rows) > 1:
        raise ValueError(
            f"{sheet.place(rows[0])}: these numbers may be a factor's, but their headings do not "
            f"say so; {_HEADINGS}. If they set no price, put 'notes' in the sheet's name"
        )
