"""Tells a person's notes from the rows of a tariff, and finds the numbers that set no price.

A saved row that is taken for a note leaves a gap, which the reader refuses. So a mistake here can
lose only a row that was added, and then a warning names its number.
"""

import datetime
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import isclose, isfinite
from typing import NamedTuple

import numpy as np

from ratesmith.data.labels import UNSEEN, LevelIndex, label_of, loose_key
from ratesmith.io.cells import Cell, Line, Unusable
from ratesmith.io.numbers import number_in, read_number
from ratesmith.tariff.core import BASE, CALIBRATION, Tariff
from ratesmith.tariff.formats.row_model import CONDITION, KINDS, MEMBER, SETTING, Row, Scope
from ratesmith.tariff.formats.row_terms import table_axes
from ratesmith.tariff.formats.sheets.cells import keyword, read_label, starts_as_number
from ratesmith.tariff.formats.sheets.rows import factors_by_title
from ratesmith.tariff.formats.sheets.scopes import NO_LIMIT, find
from ratesmith.tariff.tables import level_table, shown
from ratesmith.terms import Axis
from ratesmith.terms.axes import MISSING_LABEL

_STATISTIC = re.compile(
    r"((grand|sub|simple|(exposure[- ])?weighted) ?)?"
    r"(totals?|sum|average|avg|mean|median|min|max|count|check|overall)(imum)?"
    r"( (relativity|odds ratio|coefficient|exposure))?[.:]?"
)
_STARTS_A_NOTE = re.compile(
    r"[*(\u2020].*|.*:|(notes?|nb|n\.b|sources?|comments?|remarks?|see|provisional|draft"
    r"|checked|approved|agreed|prepared|reviewed)\b.*"
)
_LIMIT_WORDS = (NO_LIMIT, MISSING_LABEL)
_PROSE = re.compile(r"[^\W\d_]{4}")
# An error such as #VALUE!, or a mistyped name of a group.
_SLIP = re.compile(r"#.*|\w+ ?\d{1,3}")

_UNIT = r"(?:[$\u00a3\u00a5\u20ac*x\u00d7]|eur|usd|gbp|chf)"
# A number with a sign of money or of multiplication; or one that ends a phrase about the price.
# Saved workbooks list in their seals the numbers that these patterns find, so they cannot widen.
_AMOUNT = re.compile(rf"{_UNIT} ?([+-]?[\d.,]+)|([+-]?[\d.,]+) ?{_UNIT}", re.IGNORECASE)
_PRICE_WORD = re.compile(
    r"loading|discount|surcharge|uplift|expense|commission|\b(fee|tax|margin|trend)", re.IGNORECASE
)
_LAST_FIGURE = re.compile(r"[ :=x\u00d7]([+-]?\d{1,9}(?:[.,]\d{1,9}| ?%|[.,]\d{1,9} ?%))\.?$")
_SEAL_START = "figures as written:"
_SEAL = re.compile(rf"{_SEAL_START}(( -?(inf|\d+(\.\d+)?(e[+-]\d+)?))*)")
# The format's seals leave out a label such as "+ 4", or one with an en dash or full-width digits.
_LOOSELY_WRITTEN = re.compile(r"^[+\u2212-]\s|[\u2013\u2019\uff01-\uff5e]")


class Figure(NamedTuple):
    """What a cell was written with, such as "exposure". On the summary, also whose."""

    name: str
    term: Cell = None


class Unread(NamedTuple):
    """A cell that sets no price."""

    place: str
    cell: Cell
    #: Set where the file was written with a figure of the fit.
    figure: Figure | None = None


def without_notes(saved: Tariff, rows: Sequence[Row]) -> tuple[list[Row], list[Unread]]:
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


def typed_numbers(saved: Tariff, unread: Iterable[Unread]) -> list[str]:
    """The numbers among the cells, with their places, but for the figures that were saved."""
    figures, typed = _figures(saved), []
    # Where a factor has no sums, a workbook may show those of policies that were not saved.
    unsaved = () if all(f.exposure.any() for f in saved.factors) else ("exposure", "actual")
    for place, cell, figure in unread:
        if (number := _typed_number(cell)) is None or (figure and figure.name in unsaved):
            continue
        if figure is not None and figure.term is not None:
            figure = Figure(figure.name, loose_key(label_of(read_label(figure.term))))
        # A spreadsheet writes CSV with as few as six digits.
        written, margin = figures.get(figure, []), 1e-5 * abs(number) + 1e-9
        is_saved = bisect(written, number + margin) > bisect(written, number - margin)
        if not (is_saved and isfinite(number)):
            typed.append(f"{cell!s:.30} ({place})")
    return typed


def seal(cells: Iterable[Cell]) -> str:
    """A hidden cell that repeats a row's figures, so that one typed over can be named."""
    numbers = (number for cell in cells if (number := _sealed_number(cell)) is not None)
    return " ".join([_SEAL_START, *(f"{number:.12g}" for number in numbers)])


def as_sealed(line: Line) -> list[int]:
    """The columns of a row's seal, and of the numbers that are still those that it lists."""
    found = {n: _SEAL.fullmatch(cell) for n, cell in line.cells.items() if isinstance(cell, str)}
    if (column := next((n for n, match in found.items() if match), None)) is None:
        return []
    written = [float(text) for text in line.cells[column].removeprefix(_SEAL_START).split()]
    numbers = {n: x for n, cell in line.cells.items() if (x := _sealed_number(cell)) is not None}
    kept, is_whole = [column], len(numbers) == len(written)
    for position, (n, number) in enumerate(numbers.items()):
        # Where numbers were added or cleared, their places no longer pair them.
        candidates = [written[position]] if is_whole else written
        same = [x for x in candidates if isclose(x, number, rel_tol=1e-10)]
        if same:
            kept.append(n)
        if same and not is_whole:
            written.remove(same[0])
    return kept


def _sealed_number(cell: Cell) -> float | None:
    is_left_out = isinstance(cell, str) and _LOOSELY_WRITTEN.search(cell) and read_number(cell)
    return None if is_left_out else _typed_number(cell)


def _typed_number(cell: Cell) -> float | None:
    """`number_in`, or the number in text such as "x1.1", "25 EUR" or "Expense loading 1.25"."""
    if (number := number_in(cell)) is not None or not isinstance(cell, str):
        return number
    if found := _AMOUNT.fullmatch(cell):
        return number_in(found[1] or found[2])
    found = _LAST_FIGURE.search(cell) if _PRICE_WORD.search(cell) else None
    return number_in(found[1]) if found else None


def _figures(saved: Tariff) -> dict[Figure | None, list[float]]:
    table, found = level_table(saved, 0.95), defaultdict[Figure | None, list[float]](list)
    for name in ("exposure", "actual", "lower", "upper"):
        found[Figure(name)] += table[name].tolist()
    if saved.is_multiplicative:  # a polynomial's are on the link scale
        with np.errstate(all="ignore"):
            for name in ("lower", "upper"):
                found[Figure(name)] += np.log(table[name].to_numpy()).tolist()
    found[Figure("is_base")] += [0, 1]  # as a database writes False and True
    totals = {"exposure": saved.total_exposure, "actual": saved.total_actual}
    whole = {BASE: totals | {"parameters": saved.n_parameters}}
    factors = factors_by_title(saved)
    parts = {title: (factor.n_parameters, factor.coefficients) for title, factor in factors.items()}
    if saved.calibration is not None:
        parts[CALIBRATION] = len(saved.calibration.values), saved.calibration.values
    for title, (count, values) in parts.items():
        lowest, highest = shown(saved, np.array([values.min(), values.max()]))
        whole[title] = {"parameters": count, "lowest": lowest, "highest": highest}
    for title, own in whole.items():
        for name, number in own.items():
            found[Figure(name, loose_key(title))].append(number)
    return {figure: sorted(filter(isfinite, numbers)) for figure, numbers in found.items()}


def _cells(row: Row) -> Iterator[Cell]:
    yield from (row.term, row.relativity, row.coefficient, row.value)
    for scope in row.scopes:
        yield from scope.cells


class _Judge:
    def __init__(self, saved: Tariff, rows: Sequence[Row]) -> None:
        factors = factors_by_title(saved)
        self.titles = LevelIndex([*factors, BASE, CALIBRATION])
        terms = dict(enumerate(factor.term for factor in factors.values()))
        self.rules = {n for n, term in terms.items() if term.is_rule}
        self.axes = {n: table_axes(term) for n, term in terms.items()}
        self.features = LevelIndex(list(saved.features))
        joined = {keyword(row.scope.group) for row in rows if row.kind == MEMBER}
        priced = {keyword(s.group) for row in rows if row.kind != MEMBER for s in row.scopes}
        self.groups = (joined & priced) - {""}

    def is_note(self, row: Row, is_apart: bool) -> bool:
        if row.is_apart is None:  # it says its kind, as in a CSV file
            is_ours = self._is_named(row) or (row.term is None and row.scope.level is not None)
            is_total = not row.kind and _STATISTIC.fullmatch(keyword(row.scope.level))
            is_remark = is_total or _STARTS_A_NOTE.fullmatch(row.kind or "")
            return row.kind not in KINDS and (bool(is_remark) or not is_ours)
        if row.kind == SETTING:
            return row.value is None or _is_comment(keyword(row.scope.level), row.value)
        position = find(row.term, self.titles)
        if row.kind == CONDITION or position in self.rules or position == UNSEEN:
            return not self._is_named(row) and (is_apart or not _has_entry(row))
        limits = (x for scope in row.scopes for x in (scope.above, scope.up_to))
        has_words = any(
            isinstance(x, str) and keyword(x) not in _LIMIT_WORDS and _PROSE.search(x)
            for x in limits
        )
        if is_apart and has_words and not _has_entry(row):  # such as a numbered footnote
            return True
        axes = self.axes.get(position, ())
        strangers = [scope for scope in row.scopes if not self._is_known(scope, axes)]
        return any(_is_remark(row, scope, is_apart, bool(axes)) for scope in strangers)

    def _is_named(self, row: Row) -> bool:
        found = find(row.term, self.titles), find(row.scope.feature, self.features)
        return found != (UNSEEN, UNSEEN)

    def _is_known(self, scope: Scope, axes: Sequence[Axis]) -> bool:
        points = [scope.above, scope.up_to] + [scope.level] * (not axes)
        if any(number_in(cell) is not None or keyword(cell) == NO_LIMIT for cell in points):
            return True
        group = keyword(scope.group)
        if scope.is_missing or group in self.groups or re.fullmatch(r"group \d+", group):
            return True
        is_quoted = isinstance(scope.level, str) and scope.level.startswith('"')
        return is_quoted or any(find(scope.level, axis.feature.index) != UNSEEN for axis in axes)


def _has_entry(row: Row) -> bool:
    if row.kind == MEMBER:
        return row.scope.group is not None
    return starts_as_number(row.relativity) or starts_as_number(row.coefficient)


def _is_comment(label: str, entry: Cell) -> bool:
    """Whether a row reads like "Source:", with words, a date or nothing beside it."""
    has_words = isinstance(entry, str) and _PROSE.search(entry) and not _SLIP.fullmatch(entry)
    is_plain = has_words or entry is None or isinstance(entry, datetime.date)
    return bool(is_plain and _STARTS_A_NOTE.fullmatch(label))


def _is_remark(row: Row, scope: Scope, is_apart: bool, takes_levels: bool) -> bool:
    """Whether a row that names nothing in the tariff is a note, and not a new level or a slip."""
    words = [keyword(getattr(scope, key)) for key in scope.given]
    if is_apart or not words or _STATISTIC.fullmatch(words[0]):
        return True
    entries = (row.relativity, row.coefficient, row.scope.group if row.kind == MEMBER else None)
    if len(row.scopes) == 1 and all(_is_comment(words[0], entry) for entry in entries):
        return True
    may_be_a_level = takes_levels and scope.given == ("level",) and " " not in words[0]
    return not (_has_entry(row) or may_be_a_level)
