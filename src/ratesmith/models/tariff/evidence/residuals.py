"""How noisy the claims are: a cap on heavy tails, and dispersions that need no seed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints
from ratesmith.data.distinct import few_distinct_rows
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.models.tariff.scoring import Likelihood

# A score is capped only if it is beyond all three: this share of the variance of the total, this
# many median excesses, and this many of its own standard deviations.
_CAP_SHARE, _CAP_MEDIANS, _CAP_DEVIATIONS = 0.005, 5.0, 4.0
# Nothing is capped unless that leaves less than this share of the variance: a heavy tail.
_HEAVY = 0.75
# With fewer residual degrees of freedom than these, the dispersion is assumed, not estimated.
_FREEDOM_FOR_COUNTS, _LEAST_FREEDOM = 30, 3
# The most that it is then taken to be, as the coefficient of variation of one unit of weight: a
# claim's cost, or a year's total cost.
_SEVERITY_VARIATION, _PREMIUM_VARIATION = 3.0, 10.0
# Sets of equal rows are units if they number this share of the rows, or this many; and two
# for each bin of any feature.
_UNITS_A_ROW, _ENOUGH_UNITS = 0.2, 1_000
_HEAVY_UNITS, _LEAST_ROOM = 300, 0.1
# A row of this many times the median weight is no single policy.
_GIANT = 1_000


def _assumed_dispersion(sample: Portfolio) -> tuple[float, int]:
    """The most that the dispersion can be, and the degrees of freedom needed to overrule that."""
    family = sample.family
    if (claim := sample.noise.claim_unit) is not None:
        return claim, _FREEDOM_FOR_COUNTS
    if not family.has_dispersion:
        return 1.0, _LEAST_FREEDOM
    variation = _PREMIUM_VARIATION if family.allows_zero else _SEVERITY_VARIATION
    return variation**2 * abs(sample.mean_rate) ** (2 - family.power), _LEAST_FREEDOM


class Units:
    """The sets of rows whose claims count as one observation.

    Rows that agree in every feature are one unit: they are often one policy, renewed or split, and
    a row of weight 3 then equals three repeats. Where that leaves few units, each row is its own.
    """

    def __init__(self, sample: Portfolio, intercept: float, most_bins: int) -> None:
        rows, family = sample.rows, sample.family
        enough = max(min(_UNITS_A_ROW * len(rows), _ENOUGH_UNITS), 2 * most_bins)
        found = few_distinct_rows(rows.columns.values(), len(rows), len(rows) - 1)
        if found is None or len(found[0]) < enough:
            found = np.arange(len(rows)), np.arange(len(rows))
        self._examples: Ints = found[0]
        self._unit: Ints = found[1]
        self._assumed, self._needed = _assumed_dispersion(sample)
        flat = intercept + (np.zeros(len(rows)) if rows.offset is None else rows.offset)
        #: A likelihood in which no one claim can make a feature significant, or set a relativity.
        self.capped, self._of_flat = self._cap(rows, Likelihood.of(sample), flat)
        # Exact data has no noise, but everything is measured against it.
        mean = np.average(np.abs(rows.y), weights=rows.weight)
        rounding = 1e-20 * rows.weight.sum() / len(self) * (mean or 1) ** (2 - family.power)
        self._least = max(1e-9 * self._of_flat, rounding, sample.noise.claim_unit or 0.0)
        self.is_table, giants = sample.noise.is_table, rows.weight > _GIANT * np.median(rows.weight)
        #: Whether most of the weight is in rows that each sum many policies.
        self.are_sums = self.is_table or 2 * rows.weight @ giants > rows.weight.sum()
        #: How many units have a claim, or with a binomial the rarer outcome.
        self.n_informative = len(self)
        if family.allows_zero:
            with_claims, with_others = self._summed(rows.y > 0, rows.y < 1)
            counts = with_claims, with_others if family.is_binomial else with_claims
            self.n_informative = max(min(int(np.count_nonzero(each)) for each in counts), 1)

    def __len__(self) -> int:
        return len(self._examples)

    def noise(
        self,
        residuals: tuple[Floats, Floats],
        n_parameters: float,
        variance_at: Callable[[Ints], Floats] | None = None,
        n_exact: int = _HEAVY_UNITS,
    ) -> "Residuals":
        """From each row's score and information under a fit with so many effective parameters.

        A unit that holds much of the information pulls the fit to itself, and shows little noise.
        So the heaviest get their exact leverage, from the fit's `variance_at` some rows.
        """
        score, information = self._summed(*residuals)
        leverage = np.full(len(self), n_parameters / len(self))
        if variance_at is not None:
            count = min(n_exact, len(self))
            heavy = np.argpartition(-information, count - 1)[:count]
            exact = information[heavy] * variance_at(self._examples[heavy])
            leverage[:] = (n_parameters - exact.sum()) / max(len(self) - count, 1)
            leverage[heavy] = exact
        room = information * (1 - leverage.clip(0, 1))
        # A unit that the fit passes through has only its shrinkage for a residual.
        is_seen = room > _LEAST_ROOM * information
        freedom = len(self) - n_parameters if is_seen.any() else 0
        dispersion = float(score**2 @ is_seen / (room @ is_seen + 1e-300))
        if freedom < self._needed:
            most = dispersion if freedom >= _LEAST_FREEDOM else self._of_flat
            if self._assumed < most or freedom < _LEAST_FREEDOM:
                dispersion, freedom = min(most, self._assumed), np.inf
        if not self.is_table:
            # A fit with about a parameter for each claim passes through them all, and looks exact.
            crowding = min(n_parameters / self.n_informative, 1)
            dispersion = max(dispersion, crowding**2 * self._of_flat)
        dispersion = max(dispersion, self._least)
        # A sum of so many claims has at least this kurtosis, whatever the residuals show.
        rarity = 1 / self.n_informative - 1 / len(self)
        kurtosis = dispersion**2 * information.sum() * rarity
        if freedom < np.inf:
            excess = (np.square(score**2) - 3 * (dispersion * room) ** 2) @ is_seen
            kurtosis = max(float(excess / ((room**2 / information) @ is_seen)), kurtosis)
        return Residuals(
            score, information, leverage, self._examples, dispersion, freedom, kurtosis
        )

    def _cap(self, rows: Rows, plain: Likelihood, flat: Floats) -> tuple[Likelihood, float]:
        """With the dispersion about a flat rate. Each cap lowers the mean, and so the next."""
        likelihood, family = plain, plain.family
        is_identity = family.link.name == "identity"
        score, information = self._summed(*plain.residuals(rows, flat))
        uncapped = dispersion = float(score @ score / information.sum())
        for _ in range(0 if family.is_binomial else 30):
            if not (score > 0).any():
                break
            variance = score @ score
            cap = np.max(
                [np.sqrt(_CAP_SHARE * variance), _CAP_MEDIANS * np.median(score[score > 0])]
            )
            ratio = _CAP_DEVIATIONS * np.sqrt(variance / information.sum())
            likelihood = replace(plain, cap=cap, cap_ratio=ratio)
            limit = likelihood.limit(information)
            score = score.clip(-limit, limit)
            dispersion, step = (
                float(score @ score / information.sum()),
                score.sum() / information.sum(),
            )
            if score @ score > 0.99 * variance and abs(score.sum()) < np.sqrt(variance):
                break
            flat = flat + (step if is_identity else np.log1p(step))
            score, information = self._summed(*plain.residuals(rows, flat))
            if not np.isfinite(score).all():
                break
            score = score.clip(-limit, limit)
        if not dispersion < _HEAVY * uncapped:
            return plain, uncapped
        nudge = 0.01 * (np.sqrt(dispersion / np.median(information)) if is_identity else 1)
        below, above = (likelihood.residuals(rows, flat + h)[0].sum() for h in (-nudge, nudge))
        slope = float(np.nan_to_num((below - above) / (2 * nudge * information.sum()), nan=1.0))
        slope = min(max(slope, 0.2), 1.0)
        return replace(likelihood, slope=slope), dispersion / slope

    def _summed(self, *by_row: Any) -> list[Floats]:
        return [np.bincount(self._unit, each).astype(float) for each in by_row]


@dataclass(frozen=True)
class Residuals:
    """A fit's residuals, summed over each unit."""

    score: Floats
    information: Floats
    leverage: Floats
    #: One row of each unit.
    examples: Ints
    #: The dispersion of all units, and the degrees of freedom of that estimate.
    dispersion: float
    freedom: float
    #: The fourth cumulant of a sum of scores, for each unit of its information.
    kurtosis: float

    def by_cell(self, codes: Ints, n_cells: int, groups: Ints | None = None) -> Floats:
        """Each cell's own dispersion, by the jackknife over its units or groups; NaN with one.

        `codes` and `groups` have an entry for each row.
        """
        if self.freedom == np.inf:
            return np.full(n_cells, np.nan)
        cells = codes[self.examples].astype(np.intp)
        score, information, leverage = self.score, self.information, self.leverage
        if groups is not None:
            cluster, keys = pd.factorize(groups[self.examples] * n_cells + cells)
            summed: Any = (np.bincount(cluster, each) for each in (score, information, leverage))
            cells, (score, information, leverage) = keys % n_cells, summed
        count, total, _, squares = sums = np.zeros((4, n_cells))
        _add_jackknife_sums(cells, score, information, leverage, *sums)
        with np.errstate(all="ignore"):
            own = squares * (count - 1) / count / total
        return np.where((count > 1) & np.isfinite(own), own, np.nan)

    def design_effect(self, groups: Ints | None, codes: Ints) -> float:
        """Kish's factor by which the rows of one group, within one cell, raise the variance."""
        if groups is None or self.freedom == np.inf:
            return 1.0
        n_cells = int(codes.max()) + 1
        together, apart = self.by_cell(codes, n_cells, groups), self.by_cell(codes, n_cells)
        if not (is_known := np.isfinite(together + apart)).any():
            return float(
                len(self.score) / n_cells
            )  # each cell is one group, and so one observation
        weights = np.bincount(codes[self.examples], self.information, n_cells)[is_known]
        return max(float(weights @ together[is_known] / (weights @ apart[is_known] + 1e-300)), 1.0)


@kernel
def _add_jackknife_sums(
    cells: Ints,
    score: Floats,
    information: Floats,
    leverage: Floats,
    count: Floats,
    total: Floats,
    summed: Floats,
    squares: Floats,
) -> None:
    for unit, cell in enumerate(cells):
        count[cell] += 1
        total[cell] += information[unit]
        summed[cell] += score[unit]
    for unit, cell in enumerate(cells):
        share = information[unit] / total[cell]
        pull = max(share, min(leverage[unit], 1 - _LEAST_ROOM))
        squares[cell] += ((score[unit] - share * summed[cell]) / (1 - pull)) ** 2
