"""Relativities and the base rate, as people type them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.sheets.cells import (
    Cell,
    SavedNumbers,
    Unusable,
    decimal_mark,
    is_percentage,
    number_in,
    read_number,
)

CURRENCY = (
    r"(?:[a-z]{0,2}\$|[\u00a3\u00a5\u20a0-\u20bf]"
    r"|eur|usd|gbp|chf|sek|nok|dkk|pln|czk|cad|aud|nzd|jpy|inr|zar|kr\.?|fr\.|z\u0142|k\u010d)"
)
_AMOUNT = re.compile(rf"(?:{CURRENCY}\s*)?(.*?)(?:[.,]-)?(?:\s*{CURRENCY})?", re.IGNORECASE)
_LONE_MARK = re.compile(r"[+\u2212-]?\d*([.,])\d+")
# Below this, a percentage with no sign is more likely a loading or a discount than a relativity.
_HALF = 0.5


def table_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the relativities. None is in the thousands, so any mark tells."""
    texts = (cell for cell in cells if isinstance(cell, str))
    marks = Counter(found[1] for text in texts if (found := _LONE_MARK.fullmatch(text)))
    return None if marks["."] == marks[","] else marks.most_common(1)[0][0]


def without_currency(cell: Cell) -> Cell:
    if not isinstance(cell, str) or not (found := _AMOUNT.fullmatch(" ".join(cell.split()))):
        return cell
    return found[1].replace("\u2019", "'")


def is_amount(cell: Cell) -> bool:
    """Whether a cell holds a number, by any reading of it."""
    return number_in(without_currency(_tidied(cell))) is not None


def amount(cell: Cell, mark: str | None) -> float:
    """A number that may hold thousands marks. An error continues "the base rate ..."."""
    cell = without_currency(cell)
    if isinstance(cell, str) and (number := number_in(cell)) is not None:
        lone = _LONE_MARK.fullmatch(cell)
        if lone is None or decimal_mark([cell]) or lone[1] == mark:
            return number
        if mark is None:
            raise ValueError(
                f"is {cell!r}, in which {lone[1]!r} may mark decimals or thousands; name the "
                "decimal mark, with decimal='.' or decimal=','"
            )
        cell = cell.replace(lone[1], "")
    return _number(cell, mark)


def base_rate(row: Row, mark: str | None) -> float:
    try:
        rate = amount(row.relativity, mark)
    except ValueError as error:
        row.refuse(f"the base rate {error}")
    if not 0 < rate < float("inf"):
        row.refuse(f"the base rate is {row.relativity}; give a number above zero")
    return rate


def relativities(rows: Sequence[Row], mark: str | None, has_changes: bool) -> list[float]:
    """One factor's. `has_changes` says whether any percentage in the table has a sign."""
    numbers = []
    for row in rows:
        try:
            numbers.append(_number(_tidied(row.relativity), mark))
        except ValueError as error:
            row.refuse(f"the relativity {error}")
    shares = [(e, x) for e, x in zip(rows, numbers, strict=True) if is_percentage(e.relativity)]
    added = float(_are_changes(shares, has_changes))
    numbers = [x + added * is_percentage(e.relativity) for e, x in zip(rows, numbers, strict=True)]
    for row, number in zip(rows, numbers, strict=True):
        if number <= 0:
            row.refuse(f"the relativity is {row.relativity}; give one above zero, such as 0.9")
    return numbers


def is_change(cell: Cell) -> bool:
    """Whether a cell is a percentage that can only be added to 1: "+12%", "-5%" or "0%"."""
    cell = _tidied(cell)
    return is_percentage(cell) and (cell[0] in "+-" or number_in(cell) == 0)


def _are_changes(shares: list[tuple[Row, float]], table_has_changes: bool) -> bool:
    signs = {_tidied(row.relativity)[0] for row, _ in shares if is_change(row.relativity)}
    unsigned = [(row, share) for row, share in shares if not is_change(row.relativity)]
    has_whole = any(share == 1 for _, share in unsigned)
    for row, share in unsigned:
        if signs:  # a percentage format shows the minus, but no plus
            is_clear = "-" in signs and "+" not in signs and share < _HALF
        else:
            is_clear = has_whole or (share >= _HALF and not table_has_changes)
        if not is_clear:
            row.refuse(
                f"the relativity is {row.relativity}, which may mean {share:.6g} or a change "
                "by that much; write the relativity itself, such as 1.12, or give every "
                "percentage of this factor a sign, such as +12%"
            )
    return bool(signs)


def _tidied(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    return re.sub(r"^[x\u00d7]\s*|(?<=^[+-])\s+", "", re.sub(r"^[\u2013\u2212]", "-", cell))


def _number(cell: Cell, mark: str | None) -> float:
    if isinstance(cell, Unusable):
        raise ValueError(f"is a formula that {cell.fault}; type its value, or calculate and save")
    if is_percentage(cell):
        mark = "," if "," in cell else "."
    return read_number(cell, mark, SavedNumbers())
