"""From the rows of a table to its axes, with every gap, overlap and repeat refused."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex, format_number, label_of
from ratesmith.tariff.formats.sheets.cells import Cell, Saved, keyword, read_label, read_number
from ratesmith.tariff.formats.sheets.rows import NO_LIMIT, Row, Scope
from ratesmith.terms import Axis, Bands, Groups
from ratesmith.terms.axes import MISSING_LABEL

#: A scope, and the row that holds it.
Placed: TypeAlias = tuple[Row, Scope]
Key = TypeVar("Key", bound=Hashable)

_WORDS = {"up_to": "up to"}


def find(cell: Cell, index: LevelIndex) -> int:
    """The position of the name or level in a cell, or `UNSEEN`."""
    return UNSEEN if cell is None else index.find(read_label(cell))


def number(row: Row, what: str, cell: Cell, mark: str | None, saved: Saved) -> float:
    """`read_number`, with the place in the message."""
    try:
        return read_number(cell, mark, saved)
    except ValueError as error:
        row.refuse(f"the {what} {error}")


def expect(row: Row, scope: Scope, *keys: str) -> None:
    """Raise unless the scope has these keys and no other, which would go unheeded."""
    for key in keys:
        if key not in scope.given:
            remedy = f"a number, or {NO_LIMIT!r}" if key in ("above", "up_to") else "it"
            row.refuse(f"{_WORDS.get(key, key)!r} is empty; give {remedy}")
    for key in scope.given:
        if key not in keys:
            row.refuse(f"{_WORDS.get(key, key)!r} has no meaning in this row; clear it")


def is_missing(row: Row, scope: Scope, feature: Feature) -> bool:
    if scope.is_missing and not feature.has_missing:
        row.refuse(
            f"{feature.name!r} had no missing values in training, so they have no price of their "
            "own; delete the row"
        )
    return scope.is_missing


def read_level(row: Row, scope: Scope, feature: Feature) -> int:
    if (code := find(scope.level, feature.index)) == UNSEEN:
        row.refuse(f"{str(scope.level)!r:.60} is not a level of {feature.name!r}; correct it")
    return code


def read_range(row: Row, scope: Scope, mark: str | None, saved: Saved) -> tuple[float, float]:
    expect(row, scope, "above", "up_to")
    low, high = (
        end if keyword(cell) == NO_LIMIT else number(row, f"limit {what!r}", cell, mark, saved)
        for what, cell, end in (("above", scope.above, -np.inf), ("up to", scope.up_to, np.inf))
    )
    if low >= high:
        row.refuse(f"nothing is above {scope.above} and up to {scope.up_to}; correct the limits")
    return low, high


def read_bands(
    placed: Sequence[Placed], mark: str | None, saved: Sequence[float]
) -> tuple[list[float], list[int]]:
    """The edges of bands that must cover every number once, and the band of each scope."""
    known = {scope: row for row, scope in reversed(placed)}
    edges = Saved(saved)
    ranges = {scope: read_range(row, scope, mark, edges) for scope, row in known.items()}
    rows = {limits: known[scope] for scope, limits in ranges.items()}
    bands = sorted(rows)
    for band, end in ((bands[0], 0), (bands[-1], 1)):
        if np.isfinite(band[end]):
            rows[band].refuse(
                f"there is a gap {('below', 'above')[end]} {format_number(band[end])}; add a band, "
                f"or end this one with {NO_LIMIT!r}"
            )
    for before, after in pairwise(bands):
        if before[1] != after[0]:
            rows[after].refuse(
                f"there is {'a gap' if before[1] < after[0] else 'an overlap'} between this band, "
                f"above {format_number(after[0])}, and the one up to {format_number(before[1])} "
                f"({rows[before].place}); start each band where the one before it ends"
            )
    position = {band: n for n, band in enumerate(bands)}
    return [low for low, _ in bands[1:]], [position[ranges[scope]] for _, scope in placed]


def read_axis(
    saved: Axis,
    feature: Feature,
    placed: Sequence[Placed],
    members: Sequence[Placed],
    mark: str | None,
) -> tuple[Axis, list[int]]:
    """The axis that the scopes describe, and the position of each scope on it."""
    known = [pair for pair in placed if not is_missing(*pair, feature)]
    axis: Axis
    if isinstance(saved, Groups):
        axis, positions = _read_groups(saved, feature, known, members, placed[0][0])
    elif members:
        members[0][0].refuse(f"{feature.name!r} is a number, and has no groups; delete the row")
    elif not known:
        placed[0][0].refuse(f"{feature.name!r} has no bands; restore their rows")
    else:
        edges, positions = read_bands(known, mark, saved.edges)
        axis = Bands(feature, tuple(edges))
    found = iter(positions)
    return axis, [axis.n_known if scope.is_missing else next(found) for _, scope in placed]


def once_each(keys: Iterable[Key], rows: Iterable[Row], what: str) -> dict[Key, Row]:
    """The row of each key, which no other row may have."""
    found: dict[Key, Row] = {}
    for key, row in zip(keys, rows, strict=True):
        if key in found:
            row.refuse(f"this {what} is listed twice (also at {found[key].place}); delete one")
        found[key] = row
    return found


def with_new_levels(feature: Feature, placed: Sequence[Placed]) -> Feature:
    """The feature with the levels that were added. None may be lost: that is how damage shows."""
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


def _read_groups(
    saved: Groups, feature: Feature, known: Sequence[Placed], members: Sequence[Placed], first: Row
) -> tuple[Groups, list[int]]:
    for row, scope in known:
        expect(row, scope, "group" if members else "level")
    for row, scope in members:
        if scope.is_missing or keyword(scope.level) == MISSING_LABEL:
            row.refuse("missing values have a row of their own, and join no group; delete the row")
        expect(row, scope, "level", "group")
    keys: list[Hashable]
    if members:
        codes = [read_level(row, scope, feature) for row, scope in members]
        once_each(codes, (row for row, _ in members), "level")
        group_of = dict(zip(codes, (keyword(scope.group) for _, scope in members), strict=True))
        keys = [keyword(scope.group) for _, scope in known]
        _refuse_strays(members, set(keys), "has no row of its own; add one, or correct the name")
        _refuse_strays(known, set(group_of.values()), "has no level; give it one, or delete it")
    else:
        keys = [read_level(row, scope, feature) for row, scope in known]
        group_of = {code: code for code in keys}  # type: ignore[misc]
    if lost := [level for code, level in enumerate(feature.levels) if code not in group_of]:
        (members[0][0] if members else first).refuse(
            f"the table that starts here has no row for the level {listed(lost)} of "
            f"{feature.name!r}; give every level a row"
        )
    # In the saved order as far as it goes, so that the order of the rows changes nothing.
    rank = [*saved.group_of_level, *[saved.n_known] * len(feature.levels)]
    ordered = sorted(group_of, key=lambda code: (rank[code], code))
    position: dict[Hashable, int] = {}
    for code in ordered:
        position.setdefault(group_of[code], len(position))
    groups = tuple(position[group_of[code]] for code in range(len(feature.levels)))
    return Groups(feature, groups), [position[key] for key in keys]


def _refuse_strays(placed: Sequence[Placed], groups: set[Cell], fault: str) -> None:
    for row, scope in placed:
        if keyword(scope.group) not in groups:
            row.refuse(f"the group {str(scope.group)!r:.60} {fault}")
