"""Cuts overlapping rules over the same features into disjoint ones that give the same prices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from ratesmith._typing import Bools
from ratesmith.terms import Rule
from ratesmith.terms.axes import common_axis
from ratesmith.terms.conditions import conditions_of

#: For each feature, the bins of its axis that are inside.
Box: TypeAlias = tuple[Bools, ...]
Valued: TypeAlias = tuple[Rule, float]


def disjoint_rules(rules: Sequence[Valued]) -> list[Valued]:
    """Rules of which a policy meets at most one for each set of features."""
    by_features = defaultdict(list)
    for rule, value in rules:
        by_features[rule.features].append((rule, value))
    return [piece for group in by_features.values() for piece in _cut(group)]


def _cut(rules: list[Valued]) -> Iterator[Valued]:
    by_feature = zip(*(rule.conditions for rule, _ in rules), strict=True)
    axes = [common_axis([condition.axis() for condition in own]) for own in by_feature]
    pieces: list[tuple[Box, float]] = []
    for rule, value in rules:
        new = tuple(c.holds(axis.examples()) for c, axis in zip(rule.conditions, axes, strict=True))
        uncovered, older, pieces = [new], pieces, []
        for box, earlier in older:
            pieces += [(rest, earlier) for rest in _less(box, new)]
            if (shared := _shared(box, new)) is not None:
                pieces.append((shared, earlier + value))
                uncovered = [rest for piece in uncovered for rest in _less(piece, box)]
        pieces += [(rest, value) for rest in uncovered]
    for box, value in pieces:
        for conditions in product(*map(conditions_of, axes, box)):
            yield Rule(conditions), value


def _shared(first: Box, second: Box) -> Box | None:
    both = tuple(map(np.logical_and, first, second))
    return both if all(side.any() for side in both) else None


def _less(box: Box, hole: Box) -> list[Box]:
    """Disjoint boxes that cover the part of `box` outside `hole`."""
    shared = _shared(box, hole)
    if shared is None:
        return [box]
    outside = [side & ~inside for side, inside in zip(box, shared, strict=True)]
    return [(*shared[:i], side, *box[i + 1 :]) for i, side in enumerate(outside) if side.any()]
