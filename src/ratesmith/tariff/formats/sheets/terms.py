"""From the rows of one factor to its term, and the row that prices each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex, format_number
from ratesmith.tariff.formats.sheets import scopes
from ratesmith.tariff.formats.sheets.cells import Saved, keyword
from ratesmith.tariff.formats.sheets.rows import CONDITION, MEMBER, Row, conditions
from ratesmith.tariff.formats.sheets.scopes import Placed
from ratesmith.terms import Condition, OneOf, Polyline, Polynomial, Range, Rule, Table, Term


@dataclass(frozen=True)
class TermReader:
    """Reads terms over `features`, which hold any levels that the file adds."""

    features: Mapping[str, Feature]
    mark: str | None
    allow_deletions: bool

    def read(self, saved: Term, rows: Sequence[Row]) -> tuple[Term, list[Row]]:
        priced = [row for row in rows if row.kind not in (MEMBER, CONDITION)]
        others = [row for row in rows if row.kind in (MEMBER, CONDITION)]
        if not priced:
            rows[0].refuse("this factor has lost the rows with its numbers; restore them")
        term: Term
        if isinstance(saved, Table):
            term, cells = self._table(saved, priced, others)
        elif isinstance(saved, Rule):
            term, cells = self._rule(saved, priced, others)
        else:
            assert isinstance(saved, Polyline | Polynomial)
            term, cells = self._curve(saved, priced)
        what = "level, band or point" if not isinstance(term, Rule) else "outcome"
        found = scopes.once_each(cells, priced, what)
        if len(found) < term.n_cells:
            lost = next(cell for cell in range(term.n_cells) if cell not in found)
            priced[0].refuse(
                f"the table that starts here has no row for {_label(term, lost)!r:.200}; add it"
            )
        return term, [found[cell] for cell in range(term.n_cells)]

    def check_deleted(self, lost: bool, fault: str) -> None:
        """Some rows leave no gap when they go, so a slip looks the same as a decision."""
        if lost and not self.allow_deletions:
            raise ValueError(
                f"{fault}; restore what is absent, or pass allow_deletions=True if it was meant"
            )

    def _table(
        self, saved: Table, priced: list[Row], members: list[Row]
    ) -> tuple[Table, list[int]]:
        placed, grouped = by_feature(saved, priced, len(saved.axes)), by_feature(saved, members, 1)
        axes, positions = [], []
        for axis in saved.axes:
            name = axis.feature.name
            read = scopes.read_axis(
                axis, self.features[name], placed[name], grouped[name], self.mark
            )
            axes.append(read[0])
            positions.append(read[1])
        table = Table(tuple(axes))
        return table, np.ravel_multi_index(tuple(positions), table.shape).tolist()

    def _curve(self, saved: Polyline | Polynomial, rows: list[Row]) -> tuple[Term, list[int]]:
        is_polyline = isinstance(saved, Polyline)
        known = saved.knots if isinstance(saved, Polyline) else range(1, saved.degree + 1)
        points, numbers = list[float | None](), Saved(known)
        for row, scope in by_feature(saved, rows, 1)[saved.feature.name]:
            if scopes.is_missing(row, scope, saved.feature):
                points.append(None)
                continue
            scopes.expect(row, scope, "level")
            what = "knot" if is_polyline else "power"
            points.append(point := scopes.number(row, what, scope.level, self.mark, numbers))
            if not is_polyline and point not in known:
                row.refuse(f"the power is {format_number(point)}; use one of {listed(known)}")
        scopes.once_each(points, rows, "point")
        term = saved
        if isinstance(saved, Polyline):
            known = tuple(sorted(point for point in points if point is not None))
            counts = f"has {len(known)} knots, and was saved with {len(saved.knots)}"
            fault = f"{rows[0].place}: the polyline that starts here {counts}"
            self.check_deleted(len(known) < len(saved.knots), fault)
            term = replace(saved, knots=known)
        position = {point: cell for cell, point in enumerate([*known, None])}
        return term, [position[point] for point in points]

    def _rule(self, saved: Rule, priced: list[Row], tests: list[Row]) -> tuple[Rule, list[int]]:
        count = len(list(conditions(saved)))
        counts = f"has {len(tests)} rows of conditions, and was saved with {count}"
        self.check_deleted(len(tests) < count, f"{priced[0].place}: this rule {counts}")
        placed = by_feature(saved, tests, 1)
        read = [
            self._condition(each, placed[each.feature.name], priced[0]) for each in saved.conditions
        ]
        for row in priced:
            scopes.expect(row, row.scope, "level")
            is_alone = len(row.scopes) == 1 and row.scope.feature is None
            if not is_alone or keyword(row.scope.level) not in saved.labels():
                row.refuse("a rule's number needs the level 'yes' or 'no', and no feature")
        return Rule(tuple(read)), [saved.labels().index(keyword(row.scope.level)) for row in priced]

    def _condition(self, saved: Condition, placed: list[Placed], first: Row) -> Condition:
        feature = self.features[saved.feature.name]
        if not placed and list(conditions(Rule((saved,)))):
            first.refuse(
                f"this rule has lost its condition on {feature.name!r}; restore it, and widen it "
                "if every value should meet it"
            )
        known = [pair for pair in placed if not scopes.is_missing(*pair, feature)]
        absent = [row for row, scope in placed if scope.is_missing]
        scopes.once_each([None] * len(absent), absent, "condition")
        missing = bool(absent) if feature.has_missing else saved.missing
        if isinstance(saved, OneOf):
            for row, scope in known:
                scopes.expect(row, scope, "level")
            codes = [scopes.read_level(row, scope, feature) for row, scope in known]
            scopes.once_each(codes, (row for row, _ in known), "level")
            levels = tuple(feature.levels[code] for code in sorted(codes))
            return OneOf(feature, saved.levels if {*levels} == {*saved.levels} else levels, missing)
        if len(known) > 1:
            known[1][0].refuse(f"a rule takes one range of {feature.name!r}; delete the other")
        if not known:
            return Range(feature, 0.0, 0.0, missing)
        limits = Saved(limit for limit in (saved.low, saved.high) if np.isfinite(limit))
        return Range(feature, *scopes.read_range(*known[0], self.mark, limits), missing)


def by_feature(term: Term, rows: Sequence[Row], n_scopes: int) -> dict[str, list[Placed]]:
    """The scopes of the rows, by feature. A term of one feature need not name it."""
    names = [feature.name for feature in term.features]
    index, placed = LevelIndex(names), {name: list[Placed]() for name in names}
    for row in rows:
        found = [
            0 if scope.feature is None and len(names) == 1 else scopes.find(scope.feature, index)
            for scope in row.scopes
        ]
        if UNSEEN in found or len(set(found)) != n_scopes or len(found) != n_scopes:
            row.refuse(
                f"the row names {listed(scope.feature for scope in row.scopes)}, and must name "
                f"{n_scopes} of the features {listed(names)}; a factor cannot change its features"
            )
        for position, scope in zip(found, row.scopes, strict=True):
            placed[names[position]].append((row, scope))
    return placed


def _label(term: Term, cell: int) -> str:
    if not isinstance(term, Table):
        return term.labels()[cell]
    # A damaged pair can have far too many cells to label them all.
    positions = np.unravel_index(cell, term.shape)
    return " & ".join(axis.labels()[n] for axis, n in zip(term.axes, positions, strict=True))
