"""A tariff as rows. Each number that bears on a price stands in one cell only."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ratesmith.data.checks import unique_names
from ratesmith.tariff.core import BASE, CALIBRATION, RESERVED
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.sheets.cells import Cell, Label, keyword
from ratesmith.tariff.tables import level_table, shown
from ratesmith.terms import Axis, Bands, Groups, OneOf, Polyline, Polynomial, Rule, Table, Term
from ratesmith.terms.axes import MISSING_LABEL

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

MAX_ROWS = 500_000

NO_LIMIT = "no limit"
MEMBER, CONDITION, SETTING = "member", "condition", "setting"
LOADING, HISTORY = "loading", "history"
KINDS = (
    *(BASE, "table", MEMBER, "polyline", "polynomial", "rule", CONDITION, CALIBRATION, SETTING),
    *(LOADING, HISTORY),
)
#: The fields of a `Scope` that say which values it covers.
KEYS = ("level", "group", "above", "up_to")
#: Figures of the fit, written for people to read and never read back.
NOTES = ("exposure", "actual", "lower", "upper", "is_base")


@dataclass(frozen=True)
class Scope:
    """Where a row applies, on one feature. `level` also holds a knot, a power or a word."""

    feature: Cell = None
    level: Cell = None
    group: Cell = None
    above: Cell = None
    up_to: Cell = None

    @property
    def given(self) -> tuple[str, ...]:
        """The keys that are not empty."""
        return tuple(key for key in KEYS if getattr(self, key) is not None)

    @property
    def is_missing(self) -> bool:
        cell, *others = [getattr(self, key) for key in self.given] or [None]
        return not others and not isinstance(cell, Label) and keyword(cell) == MISSING_LABEL


@dataclass(frozen=True)
class Row:
    """One fact of a tariff. A row of a workbook need not say its `kind`: its sheet does."""

    kind: str | None
    term: Cell = None
    scopes: tuple[Scope, ...] = (Scope(),)
    relativity: Cell = None
    coefficient: Cell = None
    value: Cell = None
    notes: dict[str, Cell] = field(default_factory=dict)
    #: Where it was read, for messages.
    place: str = ""
    #: In a workbook, whether a blank row or column parts it from the rest of its table.
    is_apart: bool | None = None

    @property
    def scope(self) -> Scope:
        return self.scopes[0]

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"{self.place}: {fault}")


def kind_of(term: Term) -> str:
    return type(term).__name__.lower()


def number_column(tariff: Tariff, term: Term | None = None) -> str:
    """Where a term's numbers stand. The relativity of one unit of a power could round to 1."""
    multiplies = tariff.is_multiplicative and not isinstance(term, Polynomial)
    return "relativity" if multiplies else "coefficient"


def factors_by_title(tariff: Tariff) -> dict[str, Factor]:
    """A rule goes by a number, since its name would repeat its conditions."""
    rules = [factor.name for factor in tariff.factors if isinstance(factor.term, Rule)]
    others = {factor.name for factor in tariff.factors} - set(rules)
    numbered = unique_names((f"rule {n + 1}" for n in range(len(rules))), [*others, *RESERVED])
    titles = dict(zip(rules, numbered, strict=True))
    return {titles.get(factor.name, factor.name): factor for factor in tariff.factors}


def rows_by_title(tariff: Tariff) -> dict[str, list[Row]]:
    """The rows of the base, of each factor and of the calibration."""
    figures = iter(level_table(tariff, 0.95).to_dict("records"))

    def priced(kind: str, title: str, scopes: tuple[Scope, ...], term: Term | None = None) -> Row:
        own, column = next(figures), number_column(tariff, term)
        if column == "relativity" and not 0 < own[column] < np.inf:
            raise ValueError(f"a relativity of {title!r} is {own[column]}; cap it, or use to_json")
        if column == "coefficient" and tariff.is_multiplicative:
            own["lower"], own["upper"] = np.log([own["lower"], own["upper"]]).tolist()
        notes = {name: own[name] for name in NOTES if math.isfinite(own[name])}
        if column == "relativity":  # not 3.0000000000000004; the saved copy keeps every digit
            own[column] = float(f"{own[column]:.15g}")
        return Row(kind, Label(title), scopes, notes=notes, **{column: own[column]})

    rows = {BASE: [priced(BASE, BASE, (Scope(),))]}
    for title, factor in factors_by_title(tariff).items():
        term = factor.term
        cells = [priced(kind_of(term), title, scopes, term) for scopes in _cells(term)]
        if isinstance(term, Rule):
            rows[title] = [Row(CONDITION, Label(title), (p,)) for p in conditions(term)] + cells
        else:
            rows[title] = cells + [Row(MEMBER, Label(title), (p,)) for p in _members(term)]
    if tariff.calibration is not None:
        bands = _bands(None, shown(tariff, tariff.calibration.edges).tolist())
        rows[CALIBRATION] = [priced(CALIBRATION, CALIBRATION, (band,)) for band in bands]
    if (count := sum(map(len, rows.values()))) > MAX_ROWS // 2:
        raise ValueError(
            f"the tariff has {count:,} rows, and the limit is {MAX_ROWS // 2:,}; use to_json"
        )
    return rows


def axis_scopes(axis: Axis) -> list[Scope]:
    """Levels stand for themselves, unless some share a group."""
    name = Label(axis.feature.name)
    if isinstance(axis, Bands):
        scopes = _bands(name, axis.edges)
    elif _is_grouped(axis):
        scopes = [Scope(name, group=_group_name(group)) for group in range(axis.n_known)]
    else:
        scopes = [Scope(name, Label(level)) for (level,) in axis.members()]
    return scopes + [Scope(name, MISSING_LABEL)] * axis.feature.has_missing


def conditions(rule: Rule) -> Iterator[Scope]:
    """A scope for each range, level or missing value that meets a condition."""
    for condition in rule.conditions:
        name = Label(condition.feature.name)
        if isinstance(condition, OneOf):
            yield from (Scope(name, Label(level)) for level in dict.fromkeys(condition.levels))
        elif condition.low < condition.high:
            yield Scope(name, above=limit(condition.low), up_to=limit(condition.high))
        if condition.missing and condition.feature.has_missing:
            yield Scope(name, MISSING_LABEL)


def limit(number: float) -> Cell:
    """A word for infinity: "-inf" is a formula to Excel, and an empty cell may be a slip."""
    return float(number) if np.isfinite(number) else NO_LIMIT


def _cells(term: Term) -> list[tuple[Scope, ...]]:
    if isinstance(term, Table):
        return list(product(*map(axis_scopes, term.axes)))
    if isinstance(term, Rule):
        return [(Scope(level=label),) for label in term.labels()]
    if not isinstance(term, Polyline | Polynomial):
        raise TypeError(f"a term of type {type(term).__name__} cannot be saved")
    points = term.knots if isinstance(term, Polyline) else range(1, term.degree + 1)
    levels = [*map(float, points)] + [MISSING_LABEL] * term.feature.has_missing
    return [(Scope(Label(term.feature.name), level),) for level in levels]


def _members(term: Term) -> Iterator[Scope]:
    for axis in term.axes if isinstance(term, Table) else ():
        if isinstance(axis, Groups) and _is_grouped(axis):
            for group, levels in enumerate(axis.members()):
                name = Label(axis.feature.name)
                yield from (Scope(name, Label(level), _group_name(group)) for level in levels)


def _bands(name: Cell, edges: Sequence[float]) -> list[Scope]:
    limits = [NO_LIMIT, *map(limit, edges), NO_LIMIT]
    return [Scope(name, above=low, up_to=high) for low, high in pairwise(limits)]


def _is_grouped(axis: Groups) -> bool:
    return axis.n_known < len(axis.feature.levels)


def _group_name(group: int) -> str:
    return f"group {group + 1}"
