"""Proposals for surcharges, from the sums of a fit's residuals over pairs of cells."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.grid import Grid, Surcharge
from ratesmith.models.tariff.scoring import Sums

#: The positions of two or more features, in rising order.
FeatureSet: TypeAlias = tuple[int, ...]


class AllowedSets(NamedTuple):
    """The sets of features that may have surcharges."""

    #: Each two features of a set must be one of these pairs.
    pairs: frozenset[FeatureSet]
    #: Whether the user named the pairs. Each must then appear, as a grid, with no third feature.
    are_named: bool = False
    #: The most sets in one table.
    limit: float = np.inf
    #: The sets that have passed their tests. None where there are no tests.
    passed: frozenset[FeatureSet] | None = None

    def holds(self, features: FeatureSet) -> bool:
        if self.passed is not None:
            return features in self.passed
        is_possible = len(features) == 2 if self.are_named else len(features) > 1
        return is_possible and self.pairs.issuperset(combinations(features, 2))


def halves(n_cells: int, n_ordered: int, effect: Floats, information: Floats) -> Bools:
    """Splits x cells: ways to part a feature's cells in two.

    That is at a cut; or for levels, each alone and then in the order of their effects.
    """
    place = np.arange(n_cells)
    if n_ordered:
        below = place < np.arange(1, n_cells)[:, None]
        with_missing = below[: n_ordered - 1] | (place >= n_ordered)
        return np.vstack([below, with_missing]) if n_cells > n_ordered else below
    runs = effect <= np.unique(effect)[:-1, None]
    sets = np.vstack([np.eye(n_cells, dtype=bool), runs[runs.sum(axis=1) > 1]])
    # The last run can be all levels but one, and two levels have only one split.
    sets = sets[:1] if n_cells == 2 else sets[sets.sum(axis=1) < n_cells - 1]
    # Each is given by its lighter side, so that the levels' names do not choose the side.
    return sets ^ (sets @ information > information.sum() / 2)[:, None]


class Proposal(NamedTuple):
    surcharge: Surcharge
    merit: float
    #: For a surcharge on three conditions, the one on two that it extends.
    parent: Surcharge | None
    #: For one of the black box's, the number of surcharges that it might have proposed instead.
    n_rivals: float | None = None


@dataclass(frozen=True)
class _Side:
    """Sets of policies that can be one side of a two-by-two table."""

    conditions: Callable[[int], dict[int, Bools]]
    #: Sets x cells: the sums over a set's policies in each cell of the grid.
    scores: Floats
    information: Floats


def propose(
    sums: Sums,
    splits: Mapping[int, Bools],
    pairs: Sequence[tuple[int, ...]],
    triples: Sequence[tuple[Surcharge, int]],
    merit: Callable[[Floats, Floats], Floats],
    refined: Collection[FeatureSet],
) -> Iterator[Proposal]:
    """The best surcharges for each pair, and the best third condition for each parent and feature.

    Two splits make a two-by-two table, whose corners have scores S and informations I. Its
    interaction is the contrast c = S11/I11 - S10/I10 - S01/I01 + S00/I00, whatever the two main
    effects are. That has the information J = 1 / sum(1 / I) and the score J c. A proposal's merit
    is `merit(score, J)`. Only the `refined` pairs get several proposals.
    """
    slices, matrices = sums.grid.slices, (sums.pair_scores, sums.information)

    @cache
    def of_feature(j: int) -> _Side:
        scores, information = (splits[j] @ each[slices[j]] for each in matrices)
        return _Side(lambda row: {j: splits[j][row]}, scores, information)

    @cache
    def of_parent(parent: Surcharge) -> _Side:
        column = column_of(sums.grid, parent)
        cells = np.flatnonzero(column)
        scores, information = (column[None, cells] @ each[cells] for each in matrices)
        return _Side(lambda _: parent.conditions, scores, information)

    tables: list[tuple[_Side, int, Surcharge | None]]
    tables = [(of_feature(first), second, None) for first, second in pairs]
    tables += [(of_parent(parent), j, parent) for parent, j in triples]
    least = 1e-7 * sums.information[0, 0]
    for side, j, parent in tables:
        other = of_feature(j)
        scores = _corners(side.scores, other.scores, splits[j], slices[j], sums.pair_scores)
        weights = _corners(
            side.information, other.information, splits[j], slices[j], sums.information
        )
        is_possible = weights.min(axis=0) > least
        if not is_possible.any():
            continue
        weights = weights.clip(least)
        information = 1 / (1 / weights).sum(axis=0)
        score = information * np.tensordot([1, -1, -1, 1], scores / weights, 1)
        merits = np.where(is_possible, merit(score, information), -np.inf)
        is_refined = parent is None and (*side.conditions(0), j) in refined
        for _ in range(tuning.PROPOSALS_A_PAIR if is_refined else 1):
            row, column = map(int, np.unravel_index(merits.argmax(), merits.shape))
            if merits[row, column] == -np.inf:
                break
            conditions = side.conditions(row) | other.conditions(column)
            yield Proposal(Surcharge(conditions), float(merits[row, column]), parent)
            if is_refined:
                alike = [
                    _alike(splits[k], c, sums.information[0, slices[k]])
                    for k, c in conditions.items()
                ]
                merits[np.ix_(*alike)] = -np.inf


def _alike(splits: Bools, holds: Bools, information: Floats) -> Bools:
    """Which splits are so closely correlated with one that they would say the same."""
    shares = information / information.sum()
    own, each = holds @ shares, splits @ shares
    covariance = splits @ (holds * shares) - own * each
    return covariance**2 >= tuning.ALIKE**2 * own * (1 - own) * each * (1 - each)


def quadrants(surcharge: Surcharge) -> Iterator[Surcharge]:
    """The surcharge on two conditions, and the three with one or both of them turned round."""
    for turns in product([False, True], repeat=2):
        own = zip(surcharge.features, turns, strict=True)
        yield Surcharge({j: surcharge.conditions[j] ^ turn for j, turn in own})


def known_quadrant(grid: Grid, surcharge: Surcharge) -> Surcharge:
    """The surcharge if the grid has it, and otherwise the one of its quadrants that it has."""
    known = quadrants(surcharge) if len(surcharge.features) == 2 else [surcharge]
    return next(each for each in known if each.key in grid.positions)


def column_of(grid: Grid, surcharge: Surcharge) -> Floats:
    """The values that add 1 to a surcharge's policies. The grid has one of its quadrants."""
    if surcharge.key in grid.columns:
        return grid.columns[surcharge.key]
    column, found = np.zeros(len(grid)), known_quadrant(grid, surcharge)
    column[grid.positions[found.key]] = 1
    held = dict(found.conditions)
    for j, holds in surcharge.conditions.items():
        if holds[0] != held[j][0]:  # (not A) and B is B less (A and B)
            (other,) = set(held) - {j}
            column, held[j] = grid.indicator(other, held[other]) - column, holds
    return grid.columns.setdefault(surcharge.key, column)


def _corners(first: Floats, second: Floats, splits: Bools, own: slice, every: Floats) -> Floats:
    """The sums in the four corners of each table, from those in one corner and the margins."""
    both, rows, columns = first[:, own] @ splits.T, first[:, :1], second[:, 0]
    return np.array([both, rows - both, columns - both, every[0, 0] - rows - columns + both])
