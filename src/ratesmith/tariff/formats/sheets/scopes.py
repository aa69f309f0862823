"""The scopes of our own files: how they are written, and what their cells mean."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain, pairwise, repeat
from typing import TypeAlias

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex, format_number, label_of
from ratesmith.io.cells import Cell
from ratesmith.tariff.formats.row_model import Row, Scope, Span
from ratesmith.tariff.formats.row_terms import once_each
from ratesmith.tariff.formats.sheets.cells import (
    SavedNumbers,
    as_written,
    keyword,
    plain_number,
    read_label,
)
from ratesmith.terms import Groups, Term
from ratesmith.terms.axes import MISSING_LABEL

NO_LIMIT = "no limit"

#: A scope, and the row that holds it.
Placed: TypeAlias = tuple[Row, Scope]


def limit(number: float) -> Cell:
    """A word for infinity: "-inf" is a formula to Excel, and an empty cell may be a slip."""
    return float(number) if np.isfinite(number) else NO_LIMIT


def band_scopes(name: Cell, edges: Sequence[float]) -> list[Scope]:
    limits = [NO_LIMIT, *map(limit, edges), NO_LIMIT]
    return [Scope(name, above=low, up_to=high) for low, high in pairwise(limits)]


def find(cell: Cell, index: LevelIndex) -> int:
    """The position of the name or level in a cell, or `UNSEEN`."""
    return UNSEEN if cell is None else index.find(read_label(cell))


def number(row: Row, what: str, cell: Cell, mark: str | None, saved: SavedNumbers) -> float:
    """`plain_number`, with the place in the message."""
    try:
        return plain_number(cell, mark, saved)
    except ValueError as error:
        row.refuse(f"the {what} {error}")


def expect(row: Row, scope: Scope, *keys: str) -> None:
    """Raise unless the scope has these keys and no other, which would be ignored."""
    given = scope.given
    for key in keys:
        if key not in given:
            remedy = f"a number, or {NO_LIMIT!r}" if key in ("above", "up_to") else "it"
            row.refuse(f"{keyword(key)!r} is empty; give {remedy}")
    for key in given:
        if key not in keys:
            row.refuse(f"{keyword(key)!r} has no meaning in this row; clear it")


def by_feature(term: Term, rows: Sequence[Row], n_scopes: int) -> dict[str, list[Placed]]:
    """The scopes of the rows, by feature. A term of one feature need not name it."""
    names = [feature.name for feature in term.features]
    index, placed = LevelIndex(names), {name: list[Placed]() for name in names}
    for row in rows:
        found = [
            0 if scope.feature is None and len(names) == 1 else find(scope.feature, index)
            for scope in row.scopes
        ]
        if UNSEEN in found or len(set(found)) != n_scopes or len(found) != n_scopes:
            row.refuse(
                f"the row names {listed(row.names)}, and must name {n_scopes} of the features "
                f"{listed(names)}; a factor cannot change its features"
            )
        for position, scope in zip(found, row.scopes, strict=True):
            placed[names[position]].append((row, scope))
    return placed


def without_missing(feature: Feature, placed: Sequence[Placed]) -> list[Placed]:
    """The scopes that are not for missing values. Only a feature that had some may price them."""
    known = []
    for row, scope in placed:
        if not scope.is_missing:
            known.append((row, scope))
        elif not feature.has_missing:
            row.refuse(
                f"{feature.name!r} had no missing values in training, so they have no price of "
                "their own; delete the row"
            )
    return known


def read_ranges(placed: Sequence[Placed], mark: str | None, saved: Sequence[float]) -> list[Scope]:
    """Each scope as the numbers above one limit and up to the other."""
    limits, ranges = SavedNumbers(saved), {}
    for row, scope in placed:
        if scope not in ranges:  # a pair repeats each band many times
            ranges[scope] = _read_range(row, scope, mark, limits)
    return [ranges[scope] for _, scope in placed]


def read_bands(placed: Sequence[Placed], mark: str | None, saved: Sequence[float]) -> list[Scope]:
    """`read_ranges`, for bands whose two outer ends must be open."""
    bands = read_ranges(placed, mark, saved)
    for end, side, outermost in ((0, "below", min), (1, "above", max)):
        band = outermost(bands, key=lambda each: each.spans, default=None)
        if band is not None and (last := band.spans[0][:2][end]).is_finite():
            raise ValueError(
                f"{band.place}: there is a gap {side} {format_number(float(last))}; add a band, "
                f"or end this one with {NO_LIMIT!r}"
            )
    return bands


def read_levels(feature: Feature, placed: Sequence[Placed], *other_keys: str) -> list[Scope]:
    """Each scope as one level of the feature."""
    read, levels = [], dict[int, Scope]()
    for row, scope in placed:
        expect(row, scope, "level", *other_keys)
        if (code := find(scope.level, feature.index)) == UNSEEN:
            row.refuse(f"{str(scope.level)!r:.60} is not a level of {feature.name!r}; correct it")
        if code not in levels:  # a pair repeats each level many times
            level = feature.levels[code]
            levels[code] = Scope(text=as_written(level), place=row.place, levels=(level,))
        read.append(levels[code])
    return read


def read_groups(
    feature: Feature, placed: Sequence[Placed], members: Sequence[Placed]
) -> list[Scope]:
    """Each scope as the levels that the rows of members put in its group."""
    for row, scope in placed:
        expect(row, scope, "group")
    for row, scope in members:
        if scope.is_missing or keyword(scope.level) == MISSING_LABEL:
            row.refuse("missing values have a row of their own, and join no group; delete the row")
    read, levels = read_levels(feature, members, "group"), dict[str, list[str]]()
    once_each((member.levels for member in read), (row for row, _ in members), "level")
    for member, (_, scope) in zip(read, members, strict=True):
        levels.setdefault(keyword(scope.group), []).extend(member.levels)
    names = [keyword(scope.group) for _, scope in placed]
    _refuse_strays(members, set(names), "has no row of its own; add one, or correct the name")
    _refuse_strays(placed, set(levels), "has no level; give it one, or delete it")
    groups: dict[str, Scope] = {}
    for name, (row, scope) in zip(names, placed, strict=True):
        if name not in groups:
            groups[name] = scope._replace(text=name, place=row.place, levels=tuple(levels[name]))
    return [groups[name] for name in names]


def in_saved_order(saved: Groups, feature: Feature, scopes: Iterable[Scope]) -> list[Scope]:
    """Groups in their saved order and new ones last, so that sorting the rows changes nothing."""
    groups = chain(saved.group_of_level, repeat(saved.n_known))
    rank = {level: (next(groups), code) for code, level in enumerate(feature.levels)}
    return sorted(scopes, key=lambda scope: min(rank[level] for level in scope.levels))


def with_new_levels(feature: Feature, placed: Sequence[Placed]) -> Feature:
    """The feature with the levels that were added.

    A new level is refused if a saved one is absent, since that is how a damaged label appears.
    """
    named = [
        (row, scope) for row, scope in placed if scope.level is not None and not scope.is_missing
    ]
    unknown = [(row, scope) for row, scope in named if find(scope.level, feature.index) == UNSEEN]
    if not unknown:
        return feature
    present = {find(scope.level, feature.index) for _, scope in named}
    lost = [level for code, level in enumerate(feature.levels) if code not in present]
    for row, scope in unknown:
        if lost or not isinstance(scope.level, str | int | float):
            row.refuse(
                f"{str(scope.level)!r:.60} is not a level of {feature.name!r}"
                + (f", and no row has {listed(lost)}" if lost else "")
                + "; if a spreadsheet changed the label, type it again within double quotes"
            )
    added = [label_of(read_label(scope.level)) for _, scope in unknown]
    levels = tuple(dict.fromkeys([*feature.levels, *added]))
    return Feature(feature.name, feature.kind, levels, feature.has_missing)


def _read_range(row: Row, scope: Scope, mark: str | None, saved: SavedNumbers) -> Scope:
    expect(row, scope, "above", "up_to")
    low, high = (
        end if keyword(cell) == NO_LIMIT else number(row, f"limit {what!r}", cell, mark, saved)
        for what, cell, end in (("above", scope.above, -np.inf), ("up to", scope.up_to, np.inf))
    )
    if low >= high:
        row.refuse(f"nothing is above {scope.above} and up to {scope.up_to}; correct the limits")
    text = f"({format_number(low)}, {format_number(high)}]"
    span = Span(Decimal.from_float(low), Decimal.from_float(high), has_low=False)
    return scope._replace(text=text, place=row.place, spans=(span,))


def _refuse_strays(placed: Sequence[Placed], groups: set[str], fault: str) -> None:
    for row, scope in placed:
        if keyword(scope.group) not in groups:
            row.refuse(f"the group {str(scope.group)!r:.60} {fault}")
