"""The numbers of a table's rows, on the link scale."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Link
from ratesmith.exceptions import EditedFileWarning, RatesmithWarning
from ratesmith.io.numbers import number_in
from ratesmith.tariff.formats.importing import numbers
from ratesmith.tariff.formats.row_model import Remarks, Row

# A factor whose every relativity is above this may be an index, on which 100 is no change.
_HIGH = 20


class Coefficients:
    """A log link reads the relativity, a logit link the odds ratio, and identity the coefficient.

    A frame of `to_frame` has the coefficient too, which restores the last digits.
    """

    def __init__(self, link: Link, rows: Sequence[Row], mark: str | None, remarks: Remarks) -> None:
        self._link, self._mark, self._remarks = link.name, mark, remarks
        self._has_changes = any(numbers.is_change(row.relativity) for row in rows)

    def of_base(self, base: Row) -> float:
        if self._link != "log":
            return float(self.of([base])[0])
        if base.relativity is None and base.others.keys() & {"coefficient", "odds ratio"}:
            _refuse_other_link(base)
        return float(self._exact([base], np.log([numbers.base_rate(base, self._mark)]))[0])

    def of(self, rows: Sequence[Row]) -> Floats:
        """The coefficients of one factor's rows."""
        if self._link == "identity" or (
            self._link == "logit" and not any("odds ratio" in row.others for row in rows)
        ):
            return np.array([_given(row, "coefficient") for row in rows])
        if self._link == "logit":
            return self._exact(rows, np.log([_given(e, "odds ratio", 0) for e in rows]))
        if all(row.relativity is None and "coefficient" in row.others for row in rows):
            _refuse_other_link(rows[0])
        relativities = numbers.relativities(rows, self._mark, self._has_changes)
        if min(relativities) > _HIGH and 100 in relativities:
            remark = (
                f"{rows[0].place}: the relativities of {rows[0].names[0]!r} multiply the "
                "rate by about 100; if they are percentages, give each a % sign"
            )
            self._remarks.append((remark, RatesmithWarning))
        return self._exact(rows, np.log(relativities))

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
            self._remarks.append((remark, EditedFileWarning))
        return np.where(np.abs(values - given) < 1e-12, given, values)


def figures(rows: Sequence[Row], column: str, mark: str | None) -> Floats:
    """Exposure or actual. They set no price, so what cannot be read is zero."""
    values = np.zeros(len(rows))
    for position, row in enumerate(rows):
        if column in row.others:
            with suppress(ValueError):
                values[position] = numbers.amount(row.others[column], mark or ".")
    return np.where(np.isfinite(values) & ((values > 0) | (column == "actual")), values, 0)


def _given(row: Row, column: str, above: float = -np.inf) -> float:
    number = number_in(cell := row.others.get(column))
    if number is None or not above < number < np.inf:
        row.refuse(f"the {column} is {'empty' if cell is None else cell}; correct it")
    return number


def _refuse_other_link(row: Row) -> None:
    row.refuse(
        "there is no relativity, and the other numbers do not say what their link is; give "
        "relativities, or take to_frame(definitions=True)"
    )
