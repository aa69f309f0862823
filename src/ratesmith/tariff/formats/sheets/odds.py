"""A logit tariff's sheets show odds ratios, which multiply as relativities do.

Version 1 showed coefficients. A CSV file has both, so that a program can read or edit either.
"""

import math
from collections.abc import Collection
from dataclasses import replace

from ratesmith.data.families import Family
from ratesmith.tariff.core import Kind, Tariff
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.sheets import scopes
from ratesmith.tariff.formats.sheets.cells import SavedNumbers

#: The first version with odds ratios.
ODDS_VERSION = 2
# On the link scale. A spreadsheet writes CSV with as few as six digits.
_ROUNDING = 1e-5


def is_logit(tariff: Tariff) -> bool:
    return tariff.family.link.name == "logit"


def sheet_version(tariff: Tariff) -> int:
    """The lowest version of CSV and Excel files that describes the tariff."""
    return max(json_format.version_of(tariff), ODDS_VERSION if is_logit(tariff) else 1)


def as_shown(tariff: Kind) -> Kind:
    """The tariff whose numbers a sheet holds. For a logit link, its rate is the odds."""
    return replace(tariff, family=Family.named()) if is_logit(tariff) else tariff


class Written:
    """The numbers that a row may have been written with."""

    def __init__(self, coefficients: Collection[float]) -> None:
        self.ratios = SavedNumbers(map(math.exp, coefficients))
        self.coefficients = SavedNumbers(coefficients)


def with_one_number(row: Row, mark: str | None, written: Written) -> Row:
    """Of a row's odds ratio and coefficient, the one that was edited."""
    if row.relativity is None or row.coefficient is None:
        return row
    ratio = scopes.number(row, "odds ratio", row.relativity, mark, written.ratios)
    coefficient = scopes.number(row, "coefficient", row.coefficient, mark, written.coefficients)
    is_new_ratio = written.ratios.restored(ratio) is None
    is_new_coefficient = written.coefficients.restored(coefficient) is None
    agree = ratio > 0 and abs(math.log(ratio) - coefficient) < _ROUNDING
    if is_new_coefficient and not is_new_ratio:
        return replace(row, relativity=None)
    if agree or (is_new_ratio and not is_new_coefficient):
        return replace(row, coefficient=None)
    row.refuse(
        f"the odds ratio {row.relativity} is not that of the coefficient {row.coefficient}; clear "
        "the one that is not meant"
    )
