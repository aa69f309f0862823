"""From parsed rows to axes and terms, with every gap, overlap and repeat refused.

Our own files and typed tables obey the same rules. `is_typed` changes the words of an error, since
the remedies differ: our own files have no labels for bands, and no row for "other".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise, product
from typing import NoReturn

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, format_number
from ratesmith.tariff.formats.row_model import Row, Scope, Span
from ratesmith.terms import Axis, Bands, Groups, Table, Term
from ratesmith.terms.axes import MISSING_LABEL
from ratesmith.terms.edges import just_below


@dataclass(frozen=True)
class Listing:
    """A factor's term and its rows."""

    name: str
    term: Term
    rows: Sequence[Row]
    #: For each cell, the position of its row; None for missing values that a typed table omits.
    positions: Sequence[int | None]
    #: The features of which every possible value has a row.
    complete: frozenset[str] = frozenset()

    def by_cell(self) -> list[Row]:
        """The row of each cell that has one."""
        return [self.rows[position] for position in self.positions if position is not None]


def table_axes(term: Term) -> tuple[Axis, ...]:
    """The axes whose bins are listed row by row. A rule and a curve have none."""
    return () if term.is_rule else term.cuts


def table_of(
    rows: Sequence[Row],
    keys: Iterable[tuple[str, ...]],
    sides: Sequence[tuple[Feature, Sequence[Scope]]],
    *,
    is_typed: bool,
) -> Listing:
    """The table over one feature or two.

    `sides` has each feature with its distinct scopes, in the order that its groups are to take.
    `keys` has the texts of each row's scopes.
    """
    if len({feature.name for feature, _ in sides}) < len(sides):
        rows[0].refuse(f"the pair has {sides[0][0].name!r} on both sides; name two features")
    axes, bins = zip(*(_axis(*side, is_typed) for side in sides), strict=True)
    complete = frozenset(feature.name for feature, scopes in sides if _is_complete(scopes))
    return replace(listing_of(Table(axes), rows, keys, product(*bins)), complete=complete)


def listing_of(
    term: Term,
    rows: Sequence[Row],
    keys: Iterable[tuple[str, ...]],
    cells: Iterable[tuple[str | None, ...]],
) -> Listing:
    """Match the keys of the rows to those of the term's cells.

    Each cell needs exactly one row, unless its key holds None, and each row must price a cell.
    """
    found: dict[tuple[str | None, ...], int] = {}
    for position, (row, key) in enumerate(zip(rows, keys, strict=True)):
        if (first := found.setdefault(key, position)) != position:
            row.refuse(
                f"{_joined(key)} of {term.name!r} is also in {rows[first].place}; delete one"
            )
    positions = []
    for cell in cells:
        if cell not in found and None not in cell:
            rows[0].refuse(
                f"{term.name!r} has no {rows[0].column} for {_joined(cell)}; add one, even if it "
                "leaves the price as it is"
            )
        positions.append(found.get(cell))
    for position in sorted(set(range(len(rows))) - set(positions)):
        rows[position].refuse(f"no value of {term.name!r} falls in this row; delete it")
    return Listing(term.name, term, rows, positions)


def distinct_scopes(scopes: Iterable[Scope]) -> list[Scope]:
    """The first scope with each text."""
    found: dict[str, Scope] = {}
    for scope in scopes:
        found.setdefault(scope.text, scope)
    return [*found.values()]


def once_each(scopes: Iterable[Scope], what: str) -> None:
    """Raise if two scopes have the same text."""
    found: dict[str, Scope] = {}
    for scope in scopes:
        if (first := found.setdefault(scope.text, scope)) is not scope:
            fault = f"this {what} is listed twice (also at {first.place}); delete one"
            raise ValueError(f"{scope.place}: {fault}")


def _is_complete(scopes: Sequence[Scope]) -> bool:
    """Whether there is a row for "other", or bands that run from zero or below to infinity."""
    spans = [span for scope in scopes for span in scope.spans]
    is_spanned = any(x.low <= 0 for x in spans) and any(x.high.is_infinite() for x in spans)
    return is_spanned or any(scope.covers_others for scope in scopes)


def _joined(key: Iterable[str | None]) -> str:
    return f"{' & '.join(map(str, key))!r:.200}"


def _axis(
    feature: Feature, scopes: Sequence[Scope], is_typed: bool
) -> tuple[Axis, list[str | None]]:
    """The axis, and the text of the scope that covers each bin."""
    missing = _only(scope for scope in scopes if scope.covers_missing)
    other = _only(scope for scope in scopes if scope.covers_others)
    missing = missing or next((scope for scope in scopes if scope.is_unknown), other)
    axis, owners = (_bands if feature.is_numeric else _groups)(feature, scopes, other, is_typed)
    # A typed table may leave missing values to another, but our own files must keep their row.
    last = [missing.text if missing else None if is_typed else MISSING_LABEL] * feature.has_missing
    return axis, [*(owner.text for owner in owners), *last]


def _only(scopes: Iterable[Scope]) -> Scope | None:
    first, second, *_ = *scopes, None, None
    if first is not None and second is not None:
        second.refuse(f"means the same as {first.text!r} ({first.place}); delete one")
    return first


def _groups(
    feature: Feature, scopes: Sequence[Scope], other: Scope | None, is_typed: bool
) -> tuple[Axis, list[Scope]]:
    """A group for each scope that covers a level. "Other" takes the levels that none lists."""
    listing = {feature.index.find(x): n for n, scope in enumerate(scopes) for x in scope.levels}
    if UNSEEN in listing:
        scopes[listing[UNSEEN]].refuse(
            f"has a level that {feature.name!r} lacks in its other tables; add it"
        )
    rest = UNSEEN if other is None else scopes.index(other)
    owners = [listing.get(code, rest) for code in range(len(feature.levels))]
    if absent := [x for x, owner in zip(feature.levels, owners, strict=True) if owner == UNSEEN]:
        remedy = ", or one for 'other'" if is_typed else ""
        raise ValueError(
            f"{scopes[0].place}: this table lacks {listed(absent)}, which {feature.name!r} has "
            f"elsewhere; add a row for each{remedy}"
        )
    groups = {owner: group for group, owner in enumerate(sorted(set(owners)))}
    return Groups(feature, tuple(groups[owner] for owner in owners)), [scopes[n] for n in groups]


def _bands(
    feature: Feature, scopes: Sequence[Scope], other: Scope | None, is_typed: bool
) -> tuple[Axis, list[Scope]]:
    """Bands that cover every number once. "Other" takes the gaps and what lies beyond the ends."""
    pieces = [(span, scope) for scope in scopes for span in scope.spans]
    pieces.sort(key=lambda piece: (piece[0].low, not piece[0].has_low))
    if not pieces:
        scopes[0].refuse("is in a table with no band; add the bands")
    (first, lowest), last = pieces[0], pieces[-1][0]
    if len(pieces) == 1 and other is None and (first.low.is_finite() or first.high.is_finite()):
        lowest.refuse("is the only band, and would price every value; add the rest, or 'other'")
    # Each step is an edge, and the scope that starts above it.
    owners, steps = [lowest], []
    if other is not None and first.low.is_finite():
        owners, steps = [other], [(_start(first), lowest)]
    for (lower, below), (upper, above) in pairwise(pieces):
        if _adjoin(lower, upper):
            steps.append((_end(lower), above))
        elif other is not None and not _overlap(lower, upper):
            steps += [(_end(lower), other), (_start(upper), above)]
        else:
            (_refuse_labels if is_typed else _refuse_limits)(lower, below, upper, above)
    if other is not None and last.high.is_finite():
        steps.append((_end(last), other))
    edges = []
    for edge, owner in steps:
        if owner is not owners[-1]:
            edges.append(edge)
            owners.append(owner)
    return Bands(feature, tuple(edges)), owners


def _overlap(lower: Span, upper: Span) -> bool:
    return lower.high > upper.low or (lower.high == upper.low and lower.has_high and upper.has_low)


def _adjoin(lower: Span, upper: Span) -> bool:
    """Whether one band alone holds their common limit, or they meet as 18-25 and 26-64 do.

    In the second case both hold their limits, which differ by 1 in the last decimal typed.
    """
    if lower.high >= upper.low:
        return lower.high == upper.low and lower.has_high != upper.has_low
    last_digit = min(int(limit.as_tuple().exponent) for limit in (lower.high, upper.low))
    step = Decimal(1).scaleb(min(last_digit, 0))
    return lower.has_high and upper.has_low and upper.low - lower.high == step


def _start(span: Span) -> float:
    return just_below(float(span.low)) if span.has_low else float(span.low)


def _end(span: Span) -> float:
    return float(span.high) if span.has_high else just_below(float(span.high))


def _refuse_labels(lower: Span, below: Scope, upper: Span, above: Scope) -> NoReturn:
    if _overlap(lower, upper):
        shared = f"hold {upper.low}" if upper.has_low else f"run above {upper.low}"
        above.refuse(
            f"overlaps {below.text!r} ({below.place}): both {shared}. Change a limit, or show "
            "which band has it, as in '(25, 30]' or '[25, 30)'"
        )
    gap = f"the values between {lower.high} and {upper.low}"
    above.refuse(
        f"leaves a gap after {below.text!r} ({below.place}): no band holds "
        f"{upper.low if lower.high == upper.low else gap}. Change a limit, or add a band or a row "
        "for 'other'"
    )


def _refuse_limits(lower: Span, below: Scope, upper: Span, above: Scope) -> NoReturn:
    raise ValueError(
        f"{above.place}: there is {'an overlap' if _overlap(lower, upper) else 'a gap'} between "
        f"this band, above {format_number(_start(upper))}, and the one up to "
        f"{format_number(_end(lower))} ({below.place}); start each band where the one before it "
        "ends"
    )
