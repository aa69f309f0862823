"""The rows of every sheet, with warnings about the numbers that lie in no row."""

import re
from collections.abc import Iterator, Sequence

from ratesmith.exceptions import RatesmithWarning
from ratesmith.io.cells import Line, Unusable
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.blocks import rows_in
from ratesmith.tariff.formats.importing.headers import find_blocks
from ratesmith.tariff.formats.importing.numbers import is_amount
from ratesmith.tariff.formats.row_model import Remarks, Row
from ratesmith.tariff.formats.sheets.cells import Sheet

_NOTES = re.compile(r"note|read ?me|cover ?(page|sheet)|about|contents|info|log\b|history|version")
_HEADINGS = (
    "head a long table 'factor', 'level' and 'relativity'; one factor's table with its name and "
    "'relativity'; and a grid's corner as in 'age \\ fuel'"
)


def find_rows(sheets: Sequence[Sheet]) -> tuple[list[Row], Remarks]:
    """Warns of a number that sets no price, and refuses an unknown sheet that may be a factor."""
    rows: list[Row] = []
    remarks: Remarks = []
    unread: list[str] = []
    for sheet in sheets:
        blocks, loose = find_blocks(sheet)
        own = [e for block in blocks for e in rows_in(block, len(blocks) == 1, unread, remarks)]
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
        rows += own
        unread += [f"{cell!s:.30} ({sheet.place(number, n)})" for number, n, cell in numbers]
    if all(words.is_base(row.names[0]) for row in rows) and (unread or not rows):
        raise ValueError(f"no table of relativities was found; {_HEADINGS}")
    if unread:
        more = f" and {len(unread) - 5:,} more" if len(unread) > 5 else ""
        remark = f"these numbers in the file set no price: {', '.join(unread[:5])}{more}"
        remarks.append((f"{remark}. If they should, give each a row in a table", RatesmithWarning))
    return rows, remarks


def _take_base_rates(sheet: Sheet, lines: list[Line]) -> Iterator[Row]:
    """Each number beside or under words such as "Base rate". It is removed from `lines`."""
    for position, (number, cells) in enumerate(lines):
        for column in [n for n, cell in cells.items() if words.is_base(cell)]:
            near = [(cells, n) for n in cells if n > column][:1]
            near += [(line.cells, column) for line in lines[position + 1 : position + 2]]
            for owner, at in near:
                if is_amount(owner.get(at)) or isinstance(owner.get(at), Unusable):
                    row = Row.typed(sheet.place(number), ("base",), (None,), owner.pop(at))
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
