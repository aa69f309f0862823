"""The noise that a fit leaves: Pearson's dispersion with leverage, by cell and with clustering.

Every formula is in terms of a row's score s and information I (see `glm.likelihood`). Under the
model, Var(s) = dispersion * I.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints
from ratesmith.data.distinct import few_distinct_rows
from ratesmith.data.portfolio import Portfolio

# Sets of equal rows serve as units only if there are this many for each row, or this many in all.
# With fewer, there would be too few residuals to estimate a variance from.
_UNITS_A_ROW, _ENOUGH_UNITS = 0.2, 1_000
# With fewer residual degrees of freedom than these, the dispersion is assumed and not estimated.
# Counts need more, since the assumption that they are Poisson is a good one.
_FREEDOM_FOR_COUNTS, _LEAST_FREEDOM = 30, 3
# What is assumed of costs: the largest likely coefficient of variation of one unit of weight,
# which is a claim (severity) or a year (pure premium). Larger values rate fewer features.
_SEVERITY_VARIATION, _PREMIUM_VARIATION = 3.0, 10.0
# So many of the most informative units get their exact leverage. More cost time, and the others'
# leverages are small and alike.
_HEAVY_UNITS = 300
# A fit all but passes through a unit of higher leverage than this, whose residual is left out.
_MOST_LEVERAGE = 0.9
# A row of this many times the median weight is taken for a sum of policies.
_GIANT = 1_000


@dataclass(frozen=True)
class Units:
    """The sets of rows whose claims count as one observation.

    Rows that agree in every feature are one unit: they are often one policy, renewed or split, and
    a row of weight 3 then equals three repeats. Where that leaves few units, each row is its own.
    """

    unit_of_row: Ints
    #: One row of each unit.
    examples: Ints
    #: How many units have a claim, or with a binomial family the rarer outcome.
    n_informative: int
    #: Whether the rows are the cells of a summary table.
    is_table: bool
    #: Whether most of the weight is in rows that each sum many policies.
    are_sums: bool
    #: The dispersion is never below `least`, and at most `assumed` unless it is estimated with
    #: `needed_freedom` degrees of freedom.
    least: float
    assumed: float
    needed_freedom: int

    @classmethod
    def of(cls, sample: Portfolio, most_bins: int) -> "Units":
        """`most_bins` is the most bins of any feature. Units must number twice as many."""
        rows, family, claim = sample.rows, sample.family, sample.noise.claim_unit
        enough = max(min(_UNITS_A_ROW * len(rows), _ENOUGH_UNITS), 2 * most_bins)
        found = few_distinct_rows(rows.columns.values(), len(rows), len(rows) - 1)
        if found is None or len(found[0]) < enough:
            found = np.arange(len(rows)), np.arange(len(rows))
        examples, unit = found
        n_informative = len(examples)
        if family.allows_zero:
            outcomes = [rows.y > 0, rows.y < 1] if family.is_binomial else [rows.y > 0]
            counts = (int(np.count_nonzero(np.bincount(unit, has))) for has in outcomes)
            n_informative = max(min(counts), 1)
        is_table, giants = sample.noise.is_table, rows.weight > _GIANT * np.median(rows.weight)
        are_sums = is_table or 2 * rows.weight @ giants > rows.weight.sum()
        # Exact data has no noise, but everything is divided by the dispersion.
        mean = np.average(np.abs(rows.y), weights=rows.weight)
        rounding = 1e-20 * rows.weight.sum() / len(examples) * (mean or 1) ** (2 - family.power)
        limits = max(rounding, claim or 0.0), *_assumed_dispersion(sample)
        return cls(unit, examples, n_informative, is_table, are_sums, *limits)

    def __len__(self) -> int:
        return len(self.examples)

    def summed(self, *by_row: Any) -> list[Floats]:
        """For each of some numbers that every row has, its sum in each unit."""
        return [np.bincount(self.unit_of_row, each).astype(float) for each in by_row]

    def noise(
        self,
        flat_dispersion: float,
        residuals: tuple[Floats, Floats],
        n_parameters: float,
        variance_at: Callable[[Ints], Floats] | None = None,
        n_exact: int = _HEAVY_UNITS,
    ) -> "ResidualNoise":
        """From each row's score and information under a fit with so many effective parameters.

        The dispersion is sum(s²) / sum(I (1 - h)), where h is a unit's leverage. For the `n_exact`
        most informative units, h is I times the fit's variance there, which `variance_at` gives
        for some rows at a dispersion of one. The others share the rest of `n_parameters` equally.
        `flat_dispersion` is the dispersion about a constant rate.
        """
        score, information = self.summed(*residuals)
        leverage = np.full(len(self), n_parameters / len(self))
        if variance_at is not None:
            heavy = _largest(information, n_exact)
            exact = information[heavy] * variance_at(self.examples[heavy])
            leverage[:] = (n_parameters - exact.sum()) / max(len(self) - len(heavy), 1)
            leverage[heavy] = exact
        residual = information * (1 - leverage.clip(0, 1))
        is_used = (leverage < _MOST_LEVERAGE) & (information > 0)
        freedom = len(self) - n_parameters if is_used.any() else 0
        dispersion = float(score**2 @ is_used / (residual @ is_used + 1e-300))
        if freedom < self.needed_freedom:
            most = dispersion if freedom >= _LEAST_FREEDOM else flat_dispersion
            if self.assumed < most or freedom < _LEAST_FREEDOM:
                dispersion, freedom = min(most, self.assumed), np.inf
        dispersion = max(dispersion, 1e-9 * flat_dispersion, self.least)
        kurtosis = 0.0
        if freedom < np.inf:  # the fourth cumulant of a score is E(s⁴) - 3 Var(s)²
            excess = (np.square(score**2) - 3 * (dispersion * residual) ** 2) @ is_used
            kurtosis = max(float(excess / ((residual**2 / information) @ is_used)), 0.0)
        sums = score, information, leverage
        return ResidualNoise(*sums, self.examples, dispersion, freedom, kurtosis)


def _largest(values: Floats, count: int) -> Ints:
    """Where the largest are. A tie across the last place is left out, or row order would decide."""
    if count >= len(values):
        return np.arange(len(values))
    return np.flatnonzero(values > np.partition(values, -count - 1)[-count - 1] * (1 + 1e-9))


def _assumed_dispersion(sample: Portfolio) -> tuple[float, int]:
    """The most that the dispersion can be, and the degrees of freedom needed to overrule that."""
    family = sample.family
    if (claim := sample.noise.claim_unit) is not None:
        return claim, _FREEDOM_FOR_COUNTS
    if not family.has_dispersion:
        return 1.0, _LEAST_FREEDOM
    variation = _PREMIUM_VARIATION if family.allows_zero else _SEVERITY_VARIATION
    return variation**2 * abs(sample.mean_rate) ** (2 - family.power), _LEAST_FREEDOM


@dataclass(frozen=True)
class ResidualNoise:
    """A fit's residuals, summed over each unit, and the variances that they show."""

    score: Floats
    information: Floats
    leverage: Floats
    #: One row of each unit.
    examples: Ints
    #: The pooled dispersion, and its degrees of freedom: infinite if it was assumed.
    dispersion: float
    freedom: float
    #: A sum of scores with information I has the fourth cumulant `kurtosis * I`.
    kurtosis: float

    def by_cell(self, codes: Ints, n_cells: int, groups: Ints | None = None) -> Floats:
        """Each cell's own dispersion, by the jackknife over its units or groups; NaN with one.

        With n units, it is (n - 1) / n * sum((r / (1 - h))²) / sum(I), where r is a unit's score
        about the cell's mean and h its leverage. `codes` and `groups` have an entry for each row.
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
        _add_jackknife_sums(cells, score, information, leverage, sums)
        with np.errstate(all="ignore"):
            own = squares * (count - 1) / count / total
        return np.where((count > 1) & np.isfinite(own), own, np.nan)

    def design_effect(self, groups: Ints | None, codes: Ints) -> float:
        """Kish's design effect: the variance of cells' sums with the groups over that without."""
        if groups is None or self.freedom == np.inf:
            return 1.0
        n_cells = int(codes.max()) + 1
        together, apart = self.by_cell(codes, n_cells, groups), self.by_cell(codes, n_cells)
        if not (is_known := np.isfinite(together + apart)).any():
            return len(self.score) / n_cells  # each cell is one group, and so one observation
        weights = np.bincount(codes[self.examples], self.information, n_cells)[is_known]
        return max(float(weights @ together[is_known] / (weights @ apart[is_known] + 1e-300)), 1.0)


@kernel
def _add_jackknife_sums(
    cells: Ints, score: Floats, information: Floats, leverage: Floats, sums: Floats
) -> None:
    """`sums` is (units, information, score, squared jackknife residuals) x cells."""
    for unit, cell in enumerate(cells):
        sums[0, cell] += 1
        sums[1, cell] += information[unit]
        sums[2, cell] += score[unit]
    for unit, cell in enumerate(cells):
        share = information[unit] / sums[1, cell]
        pull = max(share, min(leverage[unit], _MOST_LEVERAGE))
        sums[3, cell] += ((score[unit] - share * sums[2, cell]) / (1 - pull)) ** 2
