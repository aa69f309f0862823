"""From one table's labels for a feature to an axis, and the label that prices each bin."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import pandas as pd

from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex, loose_key
from ratesmith.data.unseen import ALL_OTHERS
from ratesmith.tariff.formats.importing.labels import Label
from ratesmith.tariff.formats.importing.spans import Span
from ratesmith.terms import Axis, Bands, Groups
from ratesmith.terms.edges import just_below


@dataclass(frozen=True)
class Side:
    """An axis, and the label of each of its bins. Missing values may have none in this table."""

    axis: Axis
    labels: list[Label | None]


def feature_of(name: str, tables: Sequence[Sequence[Label]]) -> Feature:
    """The one feature that serves the labels of every table."""
    labels = [label for table in tables for label in table]
    has_missing = any(label.is_missing or label.is_unknown for label in labels)
    if any(label.spans for label in labels):
        return Feature(name, "numeric", (), has_missing or any(x.is_other for x in labels))
    levels: list[str] = []
    for table in tables:
        known = LevelIndex(levels)
        levels += [level for level in _owners(table) if known.find(level) == UNSEEN]
    levels += [ALL_OTHERS] * any(label.is_other for label in labels)
    if not levels:
        labels[0].refuse(f"is the only row of {name!r}; add its levels or bands")
    return Feature(name, "nominal", tuple(levels), has_missing)


def side_of(feature: Feature, labels: Sequence[Label]) -> Side:
    missing, other = _only(label for label in labels if label.is_missing), _other(labels)
    missing = missing or next((x for x in labels if x.is_unknown), None) or other
    last = [missing] * feature.has_missing
    if feature.is_numeric:
        edges, bands = _bands(labels)
        return Side(Bands(feature, tuple(edges)), [*bands, *last])
    own = {feature.index.find(level): label for level, label in _owners(labels).items()}
    if UNSEEN in own:
        own[UNSEEN].refuse(f"has a level that {feature.name!r} lacks in its other tables; add it")
    owners = [own.get(code, other) for code in range(len(feature.levels))]
    if absent := [x for x, owner in zip(feature.levels, owners, strict=True) if owner is None]:
        labels[0].entry.refuse(
            f"this table lacks {listed(absent)}, which {feature.name!r} has in another; add a row "
            "for each, or one for 'other'"
        )
    # A group a label, in the order of the rows.
    order = {id(label): position for position, label in enumerate(labels)}
    groups, kept = pd.factorize(pd.Series([order[id(owner)] for owner in owners]), sort=True)
    return Side(Groups(feature, tuple(groups.tolist())), [*(labels[n] for n in kept), *last])


def _other(labels: Sequence[Label]) -> Label | None:
    return _only(label for label in labels if label.is_other)


def _only(labels: Iterable[Label]) -> Label | None:
    first, second, *_ = *labels, None, None
    if first is not None and second is not None:
        second.refuse(f"means the same as {first.text!r} ({first.entry.place}); delete one")
    return first


def _owners(labels: Sequence[Label]) -> dict[str, Label]:
    """The label that lists each level. Quotes tell apart levels that differ in case or zeros."""
    owners: dict[str, Label] = {}
    alike: dict[str, Label] = {}
    for label in labels:
        for level in label.levels:
            first = alike.setdefault(loose_key(level), label)
            is_quoted = '"' in label.text and '"' in first.text
            if first is not label and (level in owners or not is_quoted):
                label.refuse(
                    f"lists {level!r:.60}, as {first.text!r:.60} does ({first.entry.place}); keep "
                    "each level in one row. Put a name that holds a comma in double quotes"
                )
            owners[level] = label
    return owners


def _bands(labels: Sequence[Label]) -> tuple[list[float], list[Label]]:
    """The edges, and the label of each band. "Other" takes the gaps and what lies beyond."""
    pieces = [(span, label) for label in labels for span in label.spans]
    pieces.sort(key=lambda piece: (piece[0].low, not piece[0].has_low))
    other = _other(labels)
    if not pieces:
        labels[0].refuse("is in a table with no band; add the bands")
    (first, label), last = pieces[0], pieces[-1][0]
    if len(pieces) == 1 and other is None and (first.low.is_finite() or first.high.is_finite()):
        label.refuse("is the only band, and would price every value; add the rest, or 'other'")
    steps: list[tuple[float, Label]] = []
    owners = [label]
    if other is not None and first.low.is_finite():
        owners, steps = [other], [(_start(first), label)]
    for (lower, below), (upper, above) in pairwise(pieces):
        if _overlap(lower, upper):
            shared = f"hold {upper.low}" if upper.has_low else f"run above {upper.low}"
            above.refuse(
                f"overlaps {below.text!r} ({below.entry.place}): both {shared}. Change a limit, or "
                "show which band has it, as in '(25, 30]' or '[25, 30)'"
            )
        if _adjoin(lower, upper):
            steps.append((_end(lower), above))
        elif other is not None:
            steps += [(_end(lower), other), (_start(upper), above)]
        else:
            gap = f"between {lower.high} and {upper.low}"
            above.refuse(
                f"leaves a gap after {below.text!r} ({below.entry.place}): no band holds "
                f"{upper.low if lower.high == upper.low else f'the values {gap}'}. Change a limit, "
                "or add a band or a row for 'other'"
            )
    if other is not None and last.high.is_finite():
        steps.append((_end(last), other))
    edges = []
    for edge, owner in steps:
        if owner is not owners[-1]:
            edges.append(edge)
            owners.append(owner)
    return edges, owners


def _overlap(lower: Span, upper: Span) -> bool:
    return lower.high > upper.low or (lower.high == upper.low and lower.has_high and upper.has_low)


def _adjoin(lower: Span, upper: Span) -> bool:
    """Whether two bands share a limit, or no number of as many decimals lies between them."""
    if lower.high == upper.low:
        return lower.has_high or upper.has_low
    last_digit = min(int(limit.as_tuple().exponent) for limit in (lower.high, upper.low))
    step = Decimal(1).scaleb(min(last_digit, 0))
    return lower.has_high and upper.has_low and upper.low - lower.high == step


def _start(span: Span) -> float:
    return just_below(float(span.low)) if span.has_low else float(span.low)


def _end(span: Span) -> float:
    return float(span.high) if span.has_high else just_below(float(span.high))
