"""The scopes of our own files: how they are written, and what their cells mean."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, partial
from itertools import chain, pairwise, repeat

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex, format_number, label_of
from ratesmith.io.cells import Cell
from ratesmith.tariff.formats.row_model import DEFINING, Row, Scope, Span
from ratesmith.tariff.formats.row_terms import once_each
from ratesmith.tariff.formats.sheets.cells import (
    SavedNumbers,
    as_written,
    keyword,
    plain_number,
    read_label,
)
from ratesmith.terms import Axis, Term
from ratesmith.terms.axes import MISSING_LABEL

NO_LIMIT = "no limit"


def limit(number: float) -> Cell:
    """A word for infinity: "-inf" is a formula to Excel, and an empty cell may be a slip."""
    return float(number) if np.isfinite(number) else NO_LIMIT


def band_scopes(name: Cell, edges: Sequence[float]) -> list[Scope]:
    limits = [NO_LIMIT, *map(limit, edges), NO_LIMIT]
    return [Scope(name, above=low, up_to=high) for low, high in pairwise(limits)]


def find(cell: Cell, index: LevelIndex) -> int:
    """The position of the name or level in a cell, or `UNSEEN`."""
    return UNSEEN if cell is None else index.find(read_label(cell))


def number(
    owner: Row | Scope, what: str, cell: Cell, mark: str | None, saved: SavedNumbers
) -> float:
    """`plain_number`, with the place in the message."""
    try:
        return plain_number(cell, mark, saved)
    except ValueError as error:
        owner.refuse(f"the {what} {error}")


def expect(scope: Scope, *keys: str) -> None:
    """Raise unless the scope has these keys and no other, which would be ignored."""
    given = scope.given
    for key in keys:
        if key not in given:
            remedy = f"a number, or {NO_LIMIT!r}" if key in ("above", "up_to") else "it"
            scope.refuse(f"{keyword(key)!r} is empty; give {remedy}")
    for key in given:
        if key not in keys:
            scope.refuse(f"{keyword(key)!r} has no meaning in this row; clear it")


def by_feature(term: Term, rows: Sequence[Row]) -> dict[str, list[Scope]]:
    """The scopes of the rows, by feature. A term of one feature need not name it."""
    names = [feature.name for feature in term.features]
    index, placed = LevelIndex(names), {name: list[Scope]() for name in names}

    @cache
    def positions(named: tuple[Cell, ...]) -> list[int]:
        return [0 if x is None and len(names) == 1 else find(x, index) for x in named]

    for row in rows:
        found, n_scopes = positions(row.names), 1 if row.kind in DEFINING else len(names)
        if UNSEEN in found or len(set(found)) != n_scopes or len(found) != n_scopes:
            row.refuse(
                f"the row names {listed(row.names)}, and must name {n_scopes} of the features "
                f"{listed(names)}; a factor cannot change its features"
            )
        for side, position in enumerate(found):
            placed[names[position]].append(row.placed(side))
    return placed


def parsed(
    feature: Feature, scopes: Iterable[Scope], read: Callable[[Scope], Scope]
) -> list[Scope]:
    """Each scope as `read` gives it, unless it is that of missing values."""
    return [_read_missing(feature, x) if x.is_missing else read(x) for x in scopes]


def read_range(mark: str | None, saved: SavedNumbers, scope: Scope) -> Scope:
    """As the numbers above one limit and up to the other."""
    expect(scope, "above", "up_to")
    low, high = (
        end if keyword(cell) == NO_LIMIT else number(scope, f"limit {what!r}", cell, mark, saved)
        for what, cell, end in (("above", scope.above, -np.inf), ("up to", scope.up_to, np.inf))
    )
    if low >= high:
        scope.refuse(f"nothing is above {scope.above} and up to {scope.up_to}; correct the limits")
    text = f"({format_number(low)}, {format_number(high)}{']' if high < np.inf else ')'}"
    span = Span(Decimal.from_float(low), Decimal.from_float(high), has_low=False)
    return scope._replace(text=text, spans=(span,))


def read_bands(
    feature: Feature, scopes: Iterable[Scope], mark: str | None, saved: Iterable[float]
) -> list[Scope]:
    """Ranges whose two outer ends must be open. `saved` has the limits as they were written."""
    bands = parsed(feature, scopes, partial(read_range, mark, SavedNumbers(saved)))
    for end, side, outermost in ((0, "below", min), (1, "above", max)):
        band = outermost((x for x in bands if x.spans), key=lambda x: x.spans, default=None)
        if band is not None and (last := band.spans[0][:2][end]).is_finite():
            raise ValueError(
                f"{band.place}: there is a gap {side} {format_number(float(last))}; add a band, "
                f"or end this one with {NO_LIMIT!r}"
            )
    return bands


def read_level(feature: Feature, scope: Scope, *other_keys: str) -> Scope:
    """As one level of the feature."""
    expect(scope, "level", *other_keys)
    if (code := find(scope.level, feature.index)) == UNSEEN:
        scope.refuse(f"{str(scope.level)!r:.60} is not a level of {feature.name!r}; correct it")
    return scope._replace(text=as_written(feature.levels[code]), levels=(feature.levels[code],))


def read_groups(feature: Feature, scopes: Sequence[Scope], members: Sequence[Scope]) -> list[Scope]:
    """Each scope as the levels that the rows of members put in its group."""
    known, levels = [x for x in scopes if not x.is_missing], dict[str, list[str]]()
    for scope in known:
        expect(scope, "group")
    for scope in members:
        if scope.is_missing or keyword(scope.level) == MISSING_LABEL:
            scope.refuse(
                "missing values have a row of their own, and join no group; delete the row"
            )
    once_each(read := [read_level(feature, scope, "group") for scope in members], "level")
    for member in read:
        levels.setdefault(keyword(member.group), []).extend(member.levels)
    _refuse_strays(members, known, "has no row of its own; add one, or correct the name")
    _refuse_strays(known, members, "has no level; give it one, or delete it")

    def read_group(scope: Scope) -> Scope:
        return scope._replace(text=(name := keyword(scope.group)), levels=tuple(levels[name]))

    return parsed(feature, scopes, read_group)


def in_saved_order(saved: Axis, feature: Feature, scopes: Iterable[Scope]) -> list[Scope]:
    """Groups in their saved order and new ones last, so that sorting the rows changes nothing."""
    groups = chain(saved.group_of_level, repeat(saved.n_known))
    rank = {level: (next(groups), code) for code, level in enumerate(feature.levels)}
    return sorted(scopes, key=lambda x: (not x.levels, sorted(rank[level] for level in x.levels)))


def with_new_levels(feature: Feature, scopes: Sequence[Scope]) -> Feature:
    """The feature with the levels that were added.

    A new level is refused if a saved one is absent, since that is how a damaged label appears.
    """
    named = [scope for scope in scopes if scope.level is not None and not scope.is_missing]
    if not (unknown := [scope for scope in named if find(scope.level, feature.index) == UNSEEN]):
        return feature
    present = {find(scope.level, feature.index) for scope in named}
    lost = [level for code, level in enumerate(feature.levels) if code not in present]
    for scope in unknown:
        if lost or not isinstance(scope.level, str | int | float):
            scope.refuse(
                f"{str(scope.level)!r:.60} is not a level of {feature.name!r}"
                + (f", and no row has {listed(lost)}" if lost else "")
                + "; if a spreadsheet changed the label, type it again within double quotes"
            )
    added = [label_of(read_label(scope.level)) for scope in unknown]
    return replace(feature, levels=tuple(dict.fromkeys([*feature.levels, *added])))


def _read_missing(feature: Feature, scope: Scope) -> Scope:
    if not feature.has_missing:
        scope.refuse(
            f"{feature.name!r} had no missing values in training, so they have no price of "
            "their own; delete the row"
        )
    return scope._replace(text=MISSING_LABEL, covers_missing=True)


def _refuse_strays(scopes: Sequence[Scope], others: Sequence[Scope], fault: str) -> None:
    groups = {keyword(scope.group) for scope in others}
    for scope in scopes:
        if keyword(scope.group) not in groups:
            scope.refuse(f"the group {str(scope.group)!r:.60} {fault}")
