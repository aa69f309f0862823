"""The nearest table under which no training policy's rate moves by more than a share.

That is a quadratic programme with two constraints for each policy. Few of them bind, so it is
solved with none, and then again with those of the policies that moved furthest: cutting planes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.families import Family
from ratesmith.data.parts import bytes_in
from ratesmith.data.portfolio import Rows
from ratesmith.models.tariff.balance import grid_of
from ratesmith.models.tariff.compression.draft import Draft, Limits, Scale
from ratesmith.models.tariff.compression.relativities import solve
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.grid import Grid, GridRows, symmetric
from ratesmith.models.tariff.review.reading import Reading
from ratesmith.models.tariff.scoring import Sums
from ratesmith.terms import Axis

_ROUNDS, _CUTS_A_ROUND = 60, 24
# The programme aims this share inside the limit, so that its rounding stays inside too.
_MARGIN = 1e-6
# The total weighs this many times the intercept's information, and its aim is corrected each
# round: an augmented Lagrangian. Unlike a linearised constraint, that is always feasible.
_TOTAL_WEIGHT = 1e4
#: A total within this share of its aim is balanced.
BALANCED = 1e-8


class Bounded(NamedTuple):
    draft: Draft
    #: What the limit adds to the deviance.
    deviance: float
    #: The total of the prices over that without a limit, less one.
    off_balance: float


@dataclass(frozen=True)
class _Policies:
    """Rows without their offset, and the least and the most that a draft may add to that."""

    rows: GridRows
    offset: Floats
    lowest: Floats
    highest: Floats

    def __sizeof__(self) -> int:
        return self.rows.__sizeof__() + bytes_in(self.offset, self.lowest, self.highest)


class _Cuts(NamedTuple):
    """`signs * effect >= least`, for some policies."""

    codes: Ints
    signs: Floats
    least: Floats

    @classmethod
    def joined(cls, *pieces: "_Cuts") -> "_Cuts":
        codes, signs, least = zip(*pieces, strict=True)
        return cls(np.concatenate(codes), np.concatenate(signs), np.concatenate(least))

    def take(self, rows: Bools | Ints) -> "_Cuts":
        return _Cuts(self.codes[rows], self.signs[rows], self.least[rows])


class ChangeLimit:
    def __init__(
        self, fit: OwnFit, limits: Limits, prior: Reading, start: Reading, share: float
    ) -> None:
        self._fit, self._limits, self._family = fit, limits, fit.portfolio.family
        self._margin = _MARGIN * share * limits.unit
        arguments = fit.grid.axes, self._family, prior, start, share
        self._parts = fit.portfolio.parts.map(_policies, *arguments)
        self._reach = self._parts.total(_reach, self._family)
        self._information = fit.residuals()[1] * fit.portfolio.n_rows / len(fit.rows)
        # What bound one draft is likely to bind the next.
        self._cuts = _Cuts(fit.rows.codes[:0], np.empty(0), np.empty(0))

    def applied(self, draft: Draft) -> Bounded | None:
        """None if no values for the draft's rows keep the limit.

        The total stays as it is wherever the limit allows that.
        """
        grid = grid_of(self._fit, draft)
        wanted = draft.values(grid)
        sums, _, is_within = self._survey(grid, wanted)
        if is_within:
            return Bounded(draft, 0.0, 0.0)
        upper = self._fit.rows.pair_sums(grid, self._information, self._information)[:, :, 0]
        information = symmetric(upper) + 1e-10 * upper[0, 0] * np.eye(len(grid))
        indicated = Sums(grid, wanted, np.zeros(len(grid)), information, information)
        total = float(sums[0])
        for aim in [total, None] if self._reach[0] < total < self._reach[1] else [None]:
            found, merged = None, draft
            while found is None or merged.key != found[0].key:
                if (found := self._nearest(merged, indicated, aim)) is None:
                    break
                merged = _without_small_steps(found[0], self._limits)
            if found is not None:
                step = found[0].values(grid) - wanted
                return Bounded(found[0], float(step @ information @ step), found[1] / total - 1)
        return None

    def _nearest(
        self, draft: Draft, indicated: Sums, aim: float | None
    ) -> tuple[Draft, float] | None:
        """The draft at its best values within the limit, and the total of its prices."""
        grid, limits, sums, lacking = (
            indicated.grid,
            replace(self._limits, min_step=0.0),
            indicated,
            0.0,
        )
        for _ in range(_ROUNDS):
            cuts = self._cuts
            bounds = grid.indicators(cuts.codes).T * cuts.signs[:, None], cuts.least + self._margin
            solved = solve(draft, sums, limits, bounds)
            slack = bounds[0] @ solved.values - cuts.least
            if slack.min(initial=0) < -self._margin:
                return None
            totals, worst, is_within = self._survey(grid, solved.values)
            total, slopes = float(totals[0]), totals[1:]
            if is_within and (aim is None or abs(total - aim) <= BALANCED * abs(aim)):
                self._cuts = cuts.take(slack < 100 * self._margin)
                return solved.draft, total
            self._cuts = _Cuts.joined(cuts, worst)
            if aim is not None:
                gap, shares = (aim - total) / slopes[0], slopes / slopes[0]
                lacking += gap * (sums is not indicated and is_within)
                weight = _TOTAL_WEIGHT * indicated.total_information
                score = indicated.score_at(solved.values) + weight * shares * (gap + lacking)
                information = indicated.information + weight * np.outer(shares, shares)
                sums = Sums(grid, solved.values, score, information, information)
        return None

    def _survey(self, grid: Grid, values: Floats) -> tuple[Floats, _Cuts, bool]:
        """The total and its slope in each cell, the worst breaches, and whether there are none."""
        sums, found = zip(*self._parts.results(_survey, self._family, grid, values), strict=True)
        cuts = _Cuts.joined(*found)
        breach = cuts.least - cuts.signs * (values @ grid.indicators(cuts.codes))
        return np.sum(sums, axis=0), cuts.take(_largest(breach)), not len(cuts.least)


def _policies(
    rows: Rows, axes: tuple[Axis, ...], family: Family, prior: Reading, start: Reading, share: float
) -> _Policies:
    """The offset of these rows is the user's, plus the start."""
    assert rows.offset is not None
    before = prior.tariff._predictor(prior.columns(rows.columns), len(rows))
    if prior.tariff.offset is not None:
        before = before + rows.offset - start.effect(rows.columns)
    rate = family.link.inverse(before)
    limits = [rate - share * np.abs(rate), rate + share * np.abs(rate)]
    if family.link.name != "identity":
        limits = [each.clip(0, 1 if family.is_binomial else np.inf) for each in limits]
    with np.errstate(divide="ignore"):
        lowest, highest = (family.link(each) - rows.offset for each in limits)
    return _Policies(replace(GridRows.of(rows, axes), offset=None), rows.offset, lowest, highest)


def _reach(policies: _Policies, family: Family) -> Floats:
    """The totals if every rate moves as far as it may, down and up."""
    rows, ends = policies.rows, (policies.lowest, policies.highest)
    return np.array([rows.weight @ family.link.inverse(end + policies.offset) for end in ends])


def _survey(
    policies: _Policies, family: Family, grid: Grid, values: Floats
) -> tuple[Floats, _Cuts]:
    rows = policies.rows
    effect = rows.predictor(grid, values)
    rates = family.link.inverse(effect + policies.offset)
    slopes = rows.cell_sums(grid, rows.weight * family.link.slope(rates))[0]
    below, above = policies.lowest - effect, effect - policies.highest
    worst = _largest(np.maximum(below, above))
    signs = np.where(below[worst] > 0, 1.0, -1.0)
    least = np.where(signs > 0, policies.lowest[worst], -policies.highest[worst])
    return np.append(rows.weight @ rates, slopes), _Cuts(rows.codes[worst], signs, least)


def _largest(breach: Floats) -> Ints:
    """One row for each of the largest distinct breaches, since equal ones mostly share cells."""
    rows = np.flatnonzero(breach > 0)
    first = np.unique(-breach[rows].astype(np.float32), return_index=True)[1]
    return rows[first[:_CUTS_A_ROUND]]


def _without_small_steps(draft: Draft, limits: Limits) -> Draft:
    """Without the surcharges and steps that the limit has pressed below `min_step`."""
    least = max(limits.min_step, 1e-6 * limits.unit)
    surcharges = {each: size for each, size in draft.surcharges.items() if abs(size) >= least}
    draft = replace(draft, surcharges=surcharges)
    rows = {j: _merged(draft, j, limits.scales[j], least) for j in draft.rows}
    return replace(draft, rows=rows)


def _merged(draft: Draft, j: int, scale: Scale, least: float) -> Ints:
    """Merge the closest neighbours, while they are too close and nothing holds them apart."""
    rows, effects, control = draft.rows[j].copy(), draft.effects[j].copy(), scale.control
    if control.is_given:
        return rows
    classes, weight = draft.classes(j), scale.exposure + 1e-300
    classes[list(control.locked)] = -1 - np.arange(len(control.locked))
    while True:
        cells = np.unique(rows[: scale.n_known], return_index=True)[1]
        if not control.is_ordered:
            cells = cells[np.lexsort((effects[cells], classes[cells]))]
        steps = np.where(np.diff(classes[cells]) == 0, np.abs(np.diff(effects[cells])), np.inf)
        if steps.min(initial=np.inf) >= least:
            break
        pair = rows[cells[steps.argmin() :][:2]]
        both = np.isin(rows, pair)
        rows[both], effects[both] = pair.min(), np.average(effects[both], weights=weight[both])
    if scale.has_missing and np.ptp(effects) < least and not np.ptp(classes):
        rows[:] = 0
    return np.unique(rows, return_inverse=True)[1]
