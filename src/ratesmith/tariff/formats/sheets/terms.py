"""How each kind of term stands in our own files: a class a kind, which writes and reads it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import format_number, label_of
from ratesmith.io.cells import Cell
from ratesmith.tariff.formats.row_model import CONDITION, MEMBER, Row, Scope
from ratesmith.tariff.formats.row_terms import (
    Listing,
    distinct_scopes,
    listing_of,
    once_each,
    table_of,
)
from ratesmith.tariff.formats.sheets import scopes
from ratesmith.tariff.formats.sheets.carrying import Succession, knot_succession, table_succession
from ratesmith.tariff.formats.sheets.cells import Label, SavedNumbers, keyword
from ratesmith.tariff.formats.sheets.scopes import by_feature, limit
from ratesmith.terms import Axis, Condition, OneOf, Polyline, Polynomial, Range, Rule, Table, Term
from ratesmith.terms.axes import MISSING_LABEL

BANDS_NOTE = "A band holds the values above its first limit, up to and including its second."
_GROUPS_NOTE = "To move a level, change its group in the list below."
_RULES_NOTE = (
    "A rule takes its 'yes' number where the policy meets one of its rows for each feature, and "
    "its 'no' number otherwise."
)

AnyTerm = TypeVar("AnyTerm", bound=Term)
Curve = TypeVar("Curve", bound=Polyline | Polynomial)


@dataclass(frozen=True)
class EditedFile:
    """What the reading of one term needs to know of the whole file."""

    #: With any levels that the file adds.
    features: Mapping[str, Feature]
    mark: str | None
    allow_deletions: bool

    def check_deleted(self, lost: bool, fault: str) -> None:
        """Some rows leave no gap when they go, so a slip looks the same as a decision."""
        if lost and not self.allow_deletions:
            raise ValueError(
                f"{fault}; restore what is absent, or pass allow_deletions=True if it was meant"
            )


@dataclass(frozen=True)
class TermRows(ABC, Generic[AnyTerm]):
    """The rows of a term as it is written, or as it was saved."""

    term: AnyTerm

    #: The kind of the rows that hold its numbers, then that of any rows that define it.
    kinds: ClassVar[tuple[str, ...]]
    #: For a curve, what the column `level` holds.
    point: ClassVar[str | None] = None

    @abstractmethod
    def cells(self) -> list[tuple[Scope, ...]]:
        """The scopes of the row that holds each cell's number."""

    @abstractmethod
    def note(self, logarithm: str | None) -> str:
        """How to read its sheet. `logarithm` names the link scale if the numbers multiply."""

    @abstractmethod
    def read(self, file: EditedFile, priced: list[Row], defining: list[Row]) -> Listing:
        """The term that the rows describe, which a person may have edited."""

    def rows(self, title: Label, priced: list[Row]) -> list[Row]:
        """The rows with its numbers, and those that define it."""
        return priced

    def settings(self) -> dict[str, Cell]:
        """What a price needs beside the rows."""
        return {}

    def succession(self, edited: AnyTerm) -> Succession:
        """How the cells of the term that was read relate to the saved ones."""
        cells = np.arange(edited.n_cells)
        # Spelled out, a rule's conditions do not show the levels that a feature has gained.
        return Succession(
            cells, cells, np.full(len(cells), edited.full_name == self.term.full_name)
        )


class TableRows(TermRows[Table]):
    """A row a cell. Where levels share a group, a row of the kind "member" for each level."""

    kinds = ("table", MEMBER)

    def cells(self) -> list[tuple[Scope, ...]]:
        return list(product(*map(_axis_scopes, self.term.axes)))

    def rows(self, title: Label, priced: list[Row]) -> list[Row]:
        return priced + [
            Row(MEMBER, title, (Scope(Label(axis.feature.name), Label(level), f"group {n}"),))
            for axis in self.term.axes
            for n, levels in enumerate(_shared_groups(axis), 1)
            for level in levels
        ]

    def note(self, logarithm: str | None) -> str:
        has_bands = any(feature.is_numeric for feature in self.term.features)
        has_groups = any(map(_shared_groups, self.term.axes))
        notes = [BANDS_NOTE] * has_bands + [_GROUPS_NOTE] * has_groups
        return " ".join(notes) or "A row for each level."

    def read(self, file: EditedFile, priced: list[Row], defining: list[Row]) -> Listing:
        placed, members = by_feature(self.term, priced), by_feature(self.term, defining)
        sides, texts = [], []
        for saved in self.term.axes:
            feature = file.features[name := saved.feature.name]
            # A pair repeats each scope many times, and only its first is parsed.
            first: dict[tuple[Cell, ...], Scope] = {}
            for scope in placed[name]:
                first.setdefault(scope.cells, scope)
            read = _read_side(saved, feature, [*first.values()], members[name], file.mark)
            text_of = {scope.cells: scope.text for scope in read}
            sides.append((feature, scopes.in_saved_order(saved, feature, distinct_scopes(read))))
            texts.append([text_of[scope.cells] for scope in placed[name]])
        return table_of(priced, zip(*texts, strict=True), sides, is_typed=False)

    def succession(self, edited: Table) -> Succession:
        return table_succession(self.term.axes, edited.axes)


class RuleRows(TermRows[Rule]):
    """A row for each range, level or missing value that meets a condition; then "no" and "yes"."""

    kinds = ("rule", CONDITION)

    def cells(self) -> list[tuple[Scope, ...]]:
        return [(Scope(level=label),) for label in self.term.labels()]

    def rows(self, title: Label, priced: list[Row]) -> list[Row]:
        written = (scope for each in self.term.conditions for scope in _condition_scopes(each))
        return [Row(CONDITION, title, (scope,)) for scope in written] + priced

    def note(self, logarithm: str | None) -> str:
        return f"{_RULES_NOTE} {BANDS_NOTE}"

    def read(self, file: EditedFile, priced: list[Row], defining: list[Row]) -> Listing:
        count, labels = len(self.rows(Label(), [])), self.term.labels()
        counts = f"has {len(defining)} rows of conditions, and was saved with {count}"
        file.check_deleted(len(defining) < count, f"{priced[0].place}: this rule {counts}")
        placed, conditions = by_feature(self.term, defining), []
        for saved in self.term.conditions:
            if not placed[name := saved.feature.name] and any(_condition_scopes(saved)):
                priced[0].refuse(
                    f"this rule has lost its condition on {name!r}; restore it, and widen it if "
                    "every value should meet it"
                )
            conditions.append(_read_condition(saved, file.features[name], placed[name], file.mark))
        for row in priced:
            scopes.expect(row.placed(), "level")
            if row.names != (None,) or keyword(row.scope.level) not in labels:
                row.refuse("a rule's number needs the level 'yes' or 'no', and no feature")
        keys = [(keyword(row.scope.level),) for row in priced]
        return listing_of(Rule(tuple(conditions)), priced, keys, product(labels))


class CurveRows(TermRows[Curve]):
    """A row for each point, which is a knot or a power; then one for missing values."""

    @abstractmethod
    def points(self) -> Sequence[float]: ...

    @abstractmethod
    def through(self, points: dict[float, Scope], file: EditedFile, first: Row) -> Curve:
        """The curve with the points that were read."""

    def cells(self) -> list[tuple[Scope, ...]]:
        levels = [*map(float, self.points())] + [MISSING_LABEL] * self.term.feature.has_missing
        return [(Scope(Label(self.term.feature.name), level),) for level in levels]

    def read(self, file: EditedFile, priced: list[Row], defining: list[Row]) -> Listing:
        feature, saved = self.term.feature, SavedNumbers(self.points())

        def read_point(scope: Scope) -> Scope:
            scopes.expect(scope, "level")
            point = scopes.number(scope, str(self.point), scope.level, file.mark, saved)
            return scope._replace(level=point, text=format_number(point))

        read = scopes.parsed(feature, by_feature(self.term, priced)[feature.name], read_point)
        once_each(read, "point")
        term = self.through({x.level: x for x in read if not x.covers_missing}, file, priced[0])
        cells = [(label_of(scope.level),) for (scope,) in type(self)(term).cells()]
        return listing_of(term, priced, [(scope.text,) for scope in read], cells)


class PolylineRows(CurveRows[Polyline]):
    kinds = ("polyline",)
    point = "knot"

    def points(self) -> Sequence[float]:
        return self.term.knots

    def through(self, points: dict[float, Scope], file: EditedFile, first: Row) -> Polyline:
        counts = f"has {len(points)} knots, and was saved with {len(self.term.knots)}"
        fault = f"{first.place}: the polyline that starts here {counts}"
        file.check_deleted(len(points) < len(self.term.knots), fault)
        return replace(self.term, knots=tuple(sorted(points)))

    def note(self, logarithm: str | None) -> str:
        line = logarithm or "coefficient"
        beyond = "stays level" if self.term.extrapolation == "flat" else "runs on"
        return f"Between knots the {line} follows a straight line. Beyond the ends it {beyond}."

    def settings(self) -> dict[str, Cell]:
        return {"extrapolation": self.term.extrapolation}

    def succession(self, edited: Polyline) -> Succession:
        is_same = edited == self.term
        return super().succession(edited) if is_same else knot_succession(self.term, edited)


class PolynomialRows(CurveRows[Polynomial]):
    kinds = ("polynomial",)
    point = "power"

    def points(self) -> Sequence[float]:
        return range(1, self.term.degree + 1)

    def through(self, points: dict[float, Scope], file: EditedFile, first: Row) -> Polynomial:
        if wrong := [scope for power, scope in points.items() if power not in self.points()]:
            fault = f"the power is {wrong[0].text}; use one of {listed(self.points())}"
            raise ValueError(f"{wrong[0].place}: {fault}")
        return self.term

    def note(self, logarithm: str | None) -> str:
        total = "The sum of each coefficient times z to its power"
        total = "The coefficient times z" if self.term.degree == 1 else total
        effect, scaled = logarithm or "effect", self.term.labels()[0].removeprefix("per ")
        return f"{total} is the {effect}, where z = {scaled} and x is the feature's value."

    def settings(self) -> dict[str, Cell]:
        return {key: limit(getattr(self.term, key)) for key in ("center", "scale", "low", "high")}


_BY_KIND: dict[type[Term], type[TermRows[Any]]] = {
    Table: TableRows,
    Rule: RuleRows,
    Polyline: PolylineRows,
    Polynomial: PolynomialRows,
}


def rows_of(term: Term) -> TermRows[Any]:
    if type(term) not in _BY_KIND:
        raise TypeError(f"a term of type {type(term).__name__} cannot be saved")
    return _BY_KIND[type(term)](term)


def _shared_groups(axis: Axis) -> list[list[str]]:
    """The levels of each group; nothing if the axis has bands, or each level on its own."""
    return axis.members() if axis.n_known < len(axis.feature.levels) else []


def _axis_scopes(axis: Axis) -> list[Scope]:
    name = Label(axis.feature.name)
    if axis.feature.is_numeric:
        known = scopes.band_scopes(name, axis.edges)
    elif _shared_groups(axis):
        known = [Scope(name, group=f"group {n + 1}") for n in range(axis.n_known)]
    else:
        known = [Scope(name, Label(level)) for (level,) in axis.members()]
    return known + [Scope(name, MISSING_LABEL)] * axis.feature.has_missing


def _read_side(
    saved: Axis, feature: Feature, placed: list[Scope], members: list[Scope], mark: str | None
) -> list[Scope]:
    """One feature's scopes in a table: bands, groups or levels."""
    if feature.is_numeric:
        if members:
            members[0].refuse(f"{feature.name!r} is a number, and has no groups; delete the row")
        return scopes.read_bands(feature, placed, mark, saved.edges)
    if members:
        return scopes.read_groups(feature, placed, members)
    return scopes.parsed(feature, placed, partial(scopes.read_level, feature))


def _condition_scopes(condition: Condition) -> Iterator[Scope]:
    name = Label(condition.feature.name)
    if isinstance(condition, OneOf):
        yield from (Scope(name, Label(level)) for level in dict.fromkeys(condition.levels))
    elif condition.low < condition.high:
        yield Scope(name, above=limit(condition.low), up_to=limit(condition.high))
    if condition.missing and condition.feature.has_missing:
        yield Scope(name, MISSING_LABEL)


def _read_condition(
    saved: Condition, feature: Feature, placed: list[Scope], mark: str | None
) -> Condition:
    missing = any(x.is_missing for x in placed) if feature.has_missing else saved.missing
    if isinstance(saved, OneOf):
        read = scopes.parsed(feature, placed, partial(scopes.read_level, feature))
        once_each(read, "level")
        chosen = {level for scope in read for level in scope.levels}
        levels = saved.levels if chosen == set(saved.levels) else feature.levels  # for their order
        return OneOf(feature, tuple(filter(chosen.__contains__, levels)), missing)
    limits = SavedNumbers(filter(np.isfinite, (saved.low, saved.high)))
    read = scopes.parsed(feature, placed, partial(scopes.read_range, mark, limits))
    once_each((scope for scope in read if scope.covers_missing), "condition")
    if len(ranges := [scope for scope in read if scope.spans]) > 1:
        ranges[1].refuse(f"is a second range of {feature.name!r}; a rule takes one, so delete it")
    low, high = ranges[0].spans[0][:2] if ranges else (0, 0)
    return Range(feature, float(low), float(high), missing)
