"""Relativities and the base rate as people type them, and their values on the link scale."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Link
from ratesmith.exceptions import EditedFileWarning, RatesmithWarning
from ratesmith.io.cells import Cell, Unusable
from ratesmith.io.numbers import Number, decimal_mark, number_in, read_number
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.sheets.cells import SavedNumbers, is_percentage, plain_number

# A factor whose every relativity is above this may be an index, on which 100 is no change.
_HIGH = 20
_TIMES = re.compile(r"^[x\u00d7]\s*")
# In a table of rates, "X5", "4x", "(1)" and "65-" are labels, though elsewhere they are numbers.
_LABEL = re.compile(r"^[X*]|[xX*\u00d7]$|\(|\d ?-")
# Below this, a percentage with no sign is more likely a loading or a discount than a relativity.
_HALF = 0.5


class Coefficients:
    """A log link reads the relativity, a logit link the odds ratio, and identity the coefficient.

    A frame of `to_frame` has the coefficient too, which restores the last digits. Coefficients
    alone do not show their link, so they are read only if it `is_stated`.
    """

    def __init__(
        self,
        link: Link,
        is_stated: bool,
        rows: Sequence[Row],
        mark: str | None,
        remarks: list[Warning],
    ) -> None:
        self._is_stated = is_stated
        self._link, self._mark, self._remarks = link.name, mark, remarks
        self._has_changes = any(is_change(row.relativity) for row in rows)

    def of_base(self, base: Row) -> float:
        if self._link != "log":
            return float(self.of([base])[0])
        if base.relativity is None and base.others.keys() & {"coefficient", "odds ratio"}:
            return float(self._coefficients([base])[0])
        return float(self._exact([base], np.log([base_rate(base, self._mark)]))[0])

    def of(self, rows: Sequence[Row]) -> Floats:
        """The coefficients of one factor's rows."""
        if self._link == "identity" or (
            self._link == "logit" and not any("odds ratio" in row.others for row in rows)
        ):
            return np.array([_given(row, "coefficient") for row in rows])
        if self._link == "logit":
            return self._exact(rows, np.log([_given(e, "odds ratio", 0) for e in rows]))
        if all(row.relativity is None and "coefficient" in row.others for row in rows):
            return self._coefficients(rows)
        ratios = relativities(rows, self._mark, self._has_changes)
        if min(ratios) > _HIGH and 100 in ratios:
            remark = (
                f"{rows[0].place}: the relativities of {rows[0].names[0]!r} multiply the "
                "rate by about 100; if they are percentages, give each a % sign"
            )
            self._remarks.append(RatesmithWarning(remark))
        return self._exact(rows, np.log(ratios))

    def _coefficients(self, rows: Sequence[Row]) -> Floats:
        if not self._is_stated:
            rows[0].refuse(
                "there is no relativity, and the other numbers do not say what their link is; "
                "name it, as in link='log', or give relativities"
            )
        return np.array([_given(row, "coefficient") for row in rows])

    def _exact(self, rows: Sequence[Row], values: Floats) -> Floats:
        """The logs of the ratios, or the column of coefficients where it agrees to 1e-12."""
        given = np.array([number_in(row.others.get("coefficient")) for row in rows], float)
        # Beyond what rounding both columns to two decimals would explain.
        with np.errstate(over="ignore"):
            differs = np.abs(np.exp(values) - np.exp(given)) > 0.006 * (1 + np.exp(values))
        if differs.any():
            column = "relativity" if self._link == "log" else "odds ratio"
            remark = (
                f"{rows[differs.argmax()].place}: the coefficient is not the log of the "
                f"{column}. The {column} sets the price, and the coefficient is passed over"
            )
            self._remarks.append(EditedFileWarning(remark))
        return np.where(np.abs(values - given) < 1e-12, given, values)


def figures(rows: Sequence[Row], column: str, mark: str | None) -> Floats:
    """Exposure or actual. They set no price, so what cannot be read is zero."""
    values = np.zeros(len(rows))
    for position, row in enumerate(rows):
        if column in row.others:
            with suppress(ValueError):
                values[position] = amount(row.others[column], mark or ".")
    return np.where(np.isfinite(values) & ((values > 0) | (column == "actual")), values, 0)


def _given(row: Row, column: str, above: float = -np.inf) -> float:
    number = number_in(cell := row.others.get(column))
    if number is None or not above < number < np.inf:
        row.refuse(f"the {column} is {'empty' if cell is None else cell}; correct it")
    return number


def table_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the relativities. They are below 1,000, so "1,250" shows a comma."""
    numbers = (x for x in map(read_number, cells) if x and x.is_plain and not x.symbol)
    return decimal_mark(number.mark for number in numbers if number.as_decimal is not None)


def is_amount(cell: Cell) -> bool:
    """Whether a cell holds a number, by any reading of it."""
    return _reading(cell) is not None


def amount(cell: Cell, mark: str | None) -> float:
    """A number that may hold thousands marks. An error continues "the base rate ..."."""
    if (number := _reading(cell)) is None or _TIMES.match(number.symbol):
        return _plain(cell, mark)  # which says what is wrong with it
    if not number.is_ambiguous or number.symbol == "%":
        return number.value
    if mark is None or (value := number.given(mark)) is None:
        raise ValueError(
            f"is {cell!r}, in which {number.mark!r} may mark decimals or thousands; name the "
            "decimal mark, with decimal='.' or decimal=','"
        )
    return value


def base_rate(row: Row, mark: str | None) -> float:
    try:
        rate = amount(row.relativity, mark)
    except ValueError as error:
        row.refuse(f"the base rate {error}")
    if not 0 < rate < float("inf"):
        row.refuse(f"the base rate is {row.relativity}; give a number above zero")
    return rate


def relativities(rows: Sequence[Row], mark: str | None, has_changes: bool) -> list[float]:
    """One factor's relativities. `has_changes`: whether any percentage in the table is signed."""
    numbers = []
    for row in rows:
        try:
            numbers.append(_plain(_without_times(row.relativity), mark))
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
    return is_percentage(cell) and (_sign(cell) != "" or number_in(_without_times(cell)) == 0)


def _are_changes(shares: list[tuple[Row, float]], table_has_changes: bool) -> bool:
    """Whether a factor's percentages are added to 1. One that could mean either is refused."""
    signs = {_sign(row.relativity) for row, _ in shares if is_change(row.relativity)}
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


def _sign(cell: Cell) -> str:
    return "".join(re.findall(r"^\D*([+-])", words.plain(cell)))


def _reading(cell: Cell) -> Number | None:
    number = read_number(cell, is_expected=True)
    return None if number and not number.is_plain and _LABEL.search(cell) else number


def _without_times(cell: Cell) -> Cell:
    return _TIMES.sub("", cell) if isinstance(cell, str) else cell


def _plain(cell: Cell, mark: str | None) -> float:
    if isinstance(cell, Unusable):
        raise ValueError(f"is a formula that {cell.fault}; type its value, or calculate and save")
    if is_percentage(cell):  # below 1,000%, so its mark is the decimal mark
        mark = "," if "," in cell else "."
    return plain_number(cell, mark, SavedNumbers())
