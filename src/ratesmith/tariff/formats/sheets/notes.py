"""Tells a person's notes from the rows of a tariff, and finds the numbers that set no price.

A saved row that is taken for a note leaves a gap, which the reader refuses. So a mistake here can
lose only a row that was added, and then a warning names its number.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ratesmith.data.labels import UNSEEN, LevelIndex
from ratesmith.tariff.core import BASE, CALIBRATION, TariffCore
from ratesmith.tariff.formats.sheets.cells import (
    Cell,
    Unusable,
    keyword,
    number_in,
    starts_as_number,
)
from ratesmith.tariff.formats.sheets.rows import (
    CONDITION,
    KINDS,
    MEMBER,
    NO_LIMIT,
    SETTING,
    Row,
    Scope,
    factors_by_title,
)
from ratesmith.tariff.formats.sheets.scopes import find
from ratesmith.tariff.tables import level_table
from ratesmith.terms import Rule, Table

_STATISTIC = re.compile(
    r"((grand|sub|weighted|simple) ?)?(totals?|sum|average|avg|mean|median|min|max|count|check)"
    r"(imum)?[.:]?"
)


class Unread(NamedTuple):
    """A cell that sets no price."""

    place: str
    cell: Cell
    #: Whether it stands where the file was written with a figure of the fit, such as exposure.
    is_figure: bool = False


def without_notes(saved: TariffCore, rows: Sequence[Row]) -> tuple[list[Row], list[Unread]]:
    """The rows that belong to the tariff, and the cells of the others."""
    judge, kept, unread, follows_note = _Judge(saved, rows), [], [], False
    for row in rows:
        is_apart = bool(row.is_apart) or (follows_note and len(row.scopes) == 1)
        if follows_note := judge.is_note(row, is_apart):
            cells = _cells(row) if len(row.scopes) == 1 else (row.relativity, row.coefficient)
            unread += [Unread(row.place, cell) for cell in cells]
            continue
        if row.kind not in (None, *KINDS):
            row.refuse(
                f"the kind is {row.kind!r:.30}, so the row is cut short, or a stray separator "
                "(such as a decimal comma) has shifted it; correct or delete it"
            )
        for cell in _cells(row):
            if isinstance(cell, Unusable):
                row.refuse(
                    f"{cell.fault}; type its value, or let Excel or LibreOffice calculate "
                    "automatically and save the file"
                )
        kept.append(row)
    return kept, unread


def typed_numbers(saved: TariffCore, unread: Iterable[Unread]) -> list[str]:
    """The numbers among the cells, with their places, but for the figures that were saved."""
    numbers = [(each, found) for each in unread if (found := number_in(each.cell)) is not None]
    values, figures = np.clip([found for _, found in numbers], -1e300, 1e300), _figures(saved)
    # A spreadsheet writes CSV with as few as six digits.
    margin = 1e-5 * np.abs(values) + 1e-9
    is_saved = figures.searchsorted(values + margin) > figures.searchsorted(values - margin)
    return [
        f"{each.cell!s:.30} ({each.place})"
        for (each, _), was_saved in zip(numbers, is_saved, strict=True)
        if not (each.is_figure and was_saved)
    ]


def _figures(saved: TariffCore) -> np.ndarray:
    table = level_table(saved, 0.95)
    counts = [saved.n_parameters, *(factor.n_parameters for factor in saved.factors)]
    counts.append(0 if saved.calibration is None else len(saved.calibration.values))
    with np.errstate(all="ignore"):
        logs = np.log(table[["lower", "upper"]].to_numpy())  # a polynomial's are on the link scale
    return np.sort(np.r_[table.select_dtypes(float).to_numpy().ravel(), logs.ravel(), counts])


def _cells(row: Row) -> Iterator[Cell]:
    yield from (row.term, row.relativity, row.coefficient, row.value)
    for scope in row.scopes:
        yield from vars(scope).values()


class _Judge:
    def __init__(self, saved: TariffCore, rows: Sequence[Row]) -> None:
        factors = factors_by_title(saved)
        self.titles = LevelIndex([*factors, BASE, CALIBRATION])
        self.terms = dict(enumerate(factor.term for factor in factors.values()))
        self.features = LevelIndex(list(saved.features))
        joined = {keyword(row.scope.group) for row in rows if row.kind == MEMBER}
        priced = {keyword(s.group) for row in rows if row.kind != MEMBER for s in row.scopes}
        self.groups = (joined & priced) - {""}

    def is_note(self, row: Row, is_apart: bool) -> bool:
        if row.is_apart is None:  # it says its kind, as in a CSV file
            is_ours = self._is_named(row) or (row.term is None and row.scope.level is not None)
            return row.kind not in KINDS and not is_ours
        if row.kind == SETTING:
            return row.value is None
        position = find(row.term, self.titles)
        term = self.terms.get(position)
        if row.kind == CONDITION or isinstance(term, Rule) or position == UNSEEN:
            return not self._is_named(row) and (is_apart or not _has_entry(row))
        strangers = [scope for scope in row.scopes if not self._is_known(scope, term)]
        return any(_is_remark(row, scope, is_apart, isinstance(term, Table)) for scope in strangers)

    def _is_named(self, row: Row) -> bool:
        found = find(row.term, self.titles), find(row.scope.feature, self.features)
        return found != (UNSEEN, UNSEEN)

    def _is_known(self, scope: Scope, term: object) -> bool:
        points = [scope.above, scope.up_to] + [scope.level] * (not isinstance(term, Table))
        if any(number_in(cell) is not None or keyword(cell) == NO_LIMIT for cell in points):
            return True
        group = keyword(scope.group)
        if scope.is_missing or group in self.groups or re.fullmatch(r"group \d+", group):
            return True
        features = term.features if isinstance(term, Table) else ()
        is_quoted = isinstance(scope.level, str) and scope.level.startswith('"')
        return is_quoted or any(find(scope.level, each.index) != UNSEEN for each in features)


def _has_entry(row: Row) -> bool:
    if row.kind == MEMBER:
        return row.scope.group is not None
    return starts_as_number(row.relativity) or starts_as_number(row.coefficient)


def _is_remark(row: Row, scope: Scope, is_apart: bool, takes_levels: bool) -> bool:
    """Whether a row that names nothing in the tariff is a note, and not a new level or a slip."""
    words = [keyword(getattr(scope, key)) for key in scope.given]
    if is_apart or not words or _STATISTIC.fullmatch(words[0]):
        return True
    may_be_a_level = takes_levels and scope.given == ("level",) and " " not in words[0]
    return not (_has_entry(row) or may_be_a_level)
