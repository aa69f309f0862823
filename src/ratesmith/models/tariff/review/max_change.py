"""The nearest table under which no training policy's rate moves by more than a share.

That is a quadratic programme with two constraints for each policy. Few of them bind, so it is
solved by cutting planes: with none, and then again with those of the policies that moved furthest.
The total of the prices is held by an augmented Lagrangian, which unlike a linearised constraint is
always feasible.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.families import Family
from ratesmith.data.parts import bytes_in
from ratesmith.data.portfolio import Rows
from ratesmith.glm.cholesky import symmetric
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.relativities import solve
from ratesmith.models.tariff.compression.small_steps import without_small_steps
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.problem import Ledger
from ratesmith.models.tariff.review.idle import IdlePolicies
from ratesmith.models.tariff.scoring import Sums


class Bounded(NamedTuple):
    draft: Draft
    #: What the limit adds to the deviance.
    deviance: float
    #: The total of the prices over that without a limit, less one.
    off_balance: float


@dataclass(frozen=True)
class _Policies:
    """Policies, their offsets, and the least and the most that a draft may add to each offset."""

    rows: GridRows
    offset: Floats
    lowest: Floats
    highest: Floats

    def __sizeof__(self) -> int:
        return self.rows.__sizeof__() + bytes_in(self.offset, self.lowest, self.highest)


class _Bounds(NamedTuple):
    """`signs * effect >= least`, for some policies."""

    rows: GridRows
    signs: Floats
    least: Floats

    @classmethod
    def joined(cls, *pieces: "_Bounds") -> "_Bounds":
        rows, signs, least = zip(*pieces, strict=True)
        return cls(GridRows.joined(*rows), np.concatenate(signs), np.concatenate(least))

    def take(self, rows: Bools | Ints) -> "_Bounds":
        return _Bounds(self.rows.take(rows), self.signs[rows], self.least[rows])

    def matrix(self, grid: Grid) -> Floats:
        return grid.indicators(self.rows.codes, self.rows.within).T * self.signs[:, None]


class ChangeLimit:
    """`max_change` for the drafts of one fit, which share the constraints that were found."""

    def __init__(
        self,
        ledger: Ledger,
        limits: Limits,
        prior: CodedTariff,
        start: CodedTariff,
        idle: IdlePolicies,
        share: float,
    ) -> None:
        self._ledger, self._limits, self._family = ledger, limits, ledger.portfolio.family
        self._margin = tuning.LIMIT_MARGIN * share * limits.unit
        arguments = ledger.grid, self._family, prior, start, share
        cells = [(j, own.spec.fixed_at) for j, own in limits.features.items()]
        fixed = [(j, cell) for j, cell in cells if cell is not None]
        self._parts = ledger.portfolio.parts.map(_policies, *arguments)
        if len(fixed) == 1:
            self._parts = self._parts.map(_weighted_within, *fixed[0])
        self._idle = _limited(idle.rows(limits), ledger.grid, self._family, idle.before, share)
        self._reach = self._parts.total(_reach, self._family)
        # What bound one draft is likely to bind the next.
        nobody = replace(ledger.rows.take(slice(0)), offset=None)
        self._active = _Bounds(nobody, np.empty(0), np.empty(0))

    def applied(self, draft: Draft) -> Bounded | None:
        """None if no values for the draft's bins keep the limit.

        The total stays as it is wherever the limit allows that.
        """
        grid = self._ledger.grid_of(draft)
        wanted = draft.values(grid)
        sums, _, is_within = self._survey(grid, wanted)
        if is_within:
            return Bounded(draft, 0.0, 0.0)
        weights = self._ledger.information
        upper = self._ledger.rows.pair_sums(grid, weights, weights)[:, :, 1]
        information = symmetric(upper) + 1e-10 * upper[0, 0] * np.eye(len(grid))
        indicated = Sums(grid, wanted, np.zeros(len(grid)), information, information)
        total = float(sums[0])
        for aim in [total, None] if self._reach[0] < total < self._reach[1] else [None]:
            found, merged = None, draft
            while found is None or merged.key != found[0].key:
                if (found := self._nearest(merged, indicated, aim)) is None:
                    break
                merged = without_small_steps(found[0], self._limits)
            if found is not None:
                step = found[0].values(grid) - wanted
                return Bounded(found[0], float(step @ information @ step), found[1] / total - 1)
        return None

    def _nearest(
        self, draft: Draft, indicated: Sums, aim: float | None
    ) -> tuple[Draft, float] | None:
        """The draft at its best values within the limit, and the total of its prices."""
        grid, limits = indicated.grid, replace(self._limits, min_step=0.0)
        sums, lacking = indicated, 0.0  # `lacking` is the Lagrange multiplier, over the weight
        weight = tuning.TOTAL_WEIGHT * indicated.total_information
        for turn in range(tuning.LIMIT_ROUNDS):
            active = self._active
            matrix = active.matrix(grid)
            solved = solve(draft, sums, limits, (matrix, active.least + self._margin))
            slack = matrix @ solved.values - active.least
            if slack.min(initial=0) < -self._margin:
                return None
            totals, worst, is_within = self._survey(grid, solved.values)
            total, slopes = float(totals[0]), totals[1:]
            if is_within and (aim is None or abs(total - aim) <= tuning.BALANCED * abs(aim)):
                self._active = active.take(slack < 100 * self._margin)
                return solved.draft, total
            self._active = _Bounds.joined(active, worst)
            if aim is not None:
                gap, shares = (aim - total) / slopes[0], slopes / slopes[0]
                lacking += gap * (sums is not indicated and is_within)
                if turn % 10 == 9 and turn < 40:  # near the edge of reach, the gap closes slowly
                    weight, lacking = 10 * weight, lacking / 10
                score = indicated.score_at(solved.values) + weight * shares * (gap + lacking)
                information = indicated.information + weight * np.outer(shares, shares)
                sums = Sums(grid, solved.values, score, information, information)
        return None

    def _survey(self, grid: Grid, values: Floats) -> tuple[Floats, _Bounds, bool]:
        """The total and its slope in each cell, the worst breaches, and whether there are none."""
        own = self._family, grid, values
        surveys = [*self._parts.results(_survey, *own), _survey(self._idle, *own)]
        sums, found = zip(*surveys, strict=True)
        active = _Bounds.joined(*found)
        breach = active.least - active.matrix(grid) @ values
        return np.sum(sums, axis=0), active.take(_largest(breach)), not len(active.least)


def _policies(
    rows: Rows,
    grid: Grid,
    family: Family,
    prior: CodedTariff,
    start: CodedTariff,
    share: float,
) -> _Policies:
    """The offset of these policies is the user's own plus the start's effects."""
    assert rows.offset is not None
    before = prior.tariff._predictor(prior.columns(rows.columns), len(rows))
    if prior.tariff.offset is not None:
        before = before + rows.offset - start.effect(rows.columns)
    return _limited(rows, grid, family, before, share)


def _limited(rows: Rows, grid: Grid, family: Family, before: Floats, share: float) -> _Policies:
    """`before` is the prior's linear predictor."""
    assert rows.offset is not None
    rate = family.link.inverse(before)
    limits = [rate - share * np.abs(rate), rate + share * np.abs(rate)]
    if family.link.name != "identity":
        limits = [each.clip(0, 1 if family.is_binomial else np.inf) for each in limits]
    with np.errstate(divide="ignore"):
        lowest, highest = (family.link(each) - rows.offset for each in limits)
    coded = replace(GridRows.of(rows, grid.axes, grid.ramps), offset=None)
    return _Policies(coded, rows.offset, lowest, highest)


def _weighted_within(policies: _Policies, j: int, cell: int) -> _Policies:
    """Only the policies at a fixed control's value count in the total that must balance."""
    rows = policies.rows
    return replace(policies, rows=replace(rows, weight=rows.weight * (rows.codes[:, j] == cell)))


def _reach(policies: _Policies, family: Family) -> Floats:
    """The totals if every rate moves as far as it may, down and up."""
    rows, ends = policies.rows, (policies.lowest, policies.highest)
    return np.array([rows.weight @ family.link.inverse(end + policies.offset) for end in ends])


def _survey(
    policies: _Policies, family: Family, grid: Grid, values: Floats
) -> tuple[Floats, _Bounds]:
    rows = policies.rows
    effect = rows.predictor(grid, values)
    rates = family.link.inverse(effect + policies.offset)
    slopes = rows.cell_sums(grid, rows.weight * family.link.slope(rates))[0]
    below, above = policies.lowest - effect, effect - policies.highest
    worst = _largest(np.maximum(below, above))
    signs = np.where(below[worst] > 0, 1.0, -1.0)
    least = np.where(signs > 0, policies.lowest[worst], -policies.highest[worst])
    return np.append(rows.weight @ rates, slopes), _Bounds(rows.take(worst), signs, least)


def _largest(breach: Floats) -> Ints:
    """One policy for each of the largest distinct breaches, since equal ones mostly share cells."""
    rows = np.flatnonzero(breach > 0)
    first = np.unique(-breach[rows].astype(np.float32), return_index=True)[1]
    return rows[first[: tuning.POLICIES_A_ROUND]]
