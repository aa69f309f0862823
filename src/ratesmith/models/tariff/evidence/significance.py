"""Score tests of one feature given the others, and control of the false discovery rate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ratesmith._typing import Floats
from ratesmith.models.tariff.evidence.residuals import Residuals

#: The share of the rated features, and of the rated pairs, that is expected to be noise at most.
FALSE_DISCOVERY_RATE = 0.05
# The running sums are standardised, except in this outer share, where few claims would decide.
_TAIL = 0.05


class CellScores(NamedTuple):
    """A feature's scores in each of its cells."""

    score: Floats
    information: Floats
    #: The covariance of the scores at a dispersion of one, given the other features. None if the
    #: cells are too many for that, and count as independent.
    precision: Floats | None
    n_ordered: int


def p_value(cells: CellScores, noise: Residuals, design_effect: float, by_cell: Floats) -> float:
    """The chance of such scores if the feature has no effect.

    Three tests share the level: a sum over cells, for many small effects; running sums over the
    ordered cells, as in Anderson and Darling's test, for trends; and the most extreme cell.

    The pooled dispersion is too low for a cell with a large claim or a large risk, and a cell's
    own, `by_cell`, for one without. Each test must pass under both.
    """
    information, n_ordered = cells.information, cells.n_ordered
    pooled = np.full(len(information), noise.dispersion * design_effect)
    own = np.where(np.isnan(by_cell), pooled, by_cell)
    noise = replace(noise, kurtosis=noise.kurtosis * design_effect**3)

    def under_both(contrasts: Floats) -> float:
        return max(_sum_of_squares(cells, contrasts, each, noise) for each in (pooled, own))

    weights = 1 / np.sqrt(information + information.mean())
    levels = under_both(weights if cells.precision is None else np.diag(weights))
    extreme = _extreme_cell(cells, np.maximum(own, pooled), noise)
    if len(information) == 2:
        return levels
    if n_ordered < 3:
        return min(levels / 0.8, extreme / 0.2, 1.0)
    share = information[:n_ordered] / information[:n_ordered].sum()
    below = np.cumsum(share)[:-1]
    running = np.tri(n_ordered - 1, len(information))
    running[:, :n_ordered] -= below[:, None]
    scale = np.sqrt((share[1:] + share[:-1]) / (below * (1 - below)).clip(_TAIL))
    return min(under_both(running * scale[:, None]) / 0.6, levels / 0.25, extreme / 0.15, 1.0)


def contrast_chi2(score: Any, information: Any, dispersion: Any, kurtosis: float) -> Floats:
    """A squared score over its variance, lowered where few claims make it far from normal.

    It is the deviance of a Poisson variable with the same variance and kurtosis.
    """
    variance = information * dispersion
    excess = np.abs(score) * np.sqrt(kurtosis / dispersion) / variance + 1e-4
    return score**2 / variance * 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2


def chi2_tail(chi2: Floats | float, freedom: float) -> Floats:
    """The p-value of one squared contrast over an estimated variance."""
    return special.fdtrc(1, min(freedom, 1e6), chi2)


def critical_value(rank: int, count: int, rate: float = FALSE_DISCOVERY_RATE) -> float:
    """The most that the `rank`-th smallest of `count` p-values may be, if all before it passed.

    These are the step-down constants of Gavrilov, Benjamini and Sarkar. They are held to the rate
    itself, so that no number of real effects lets a noise column in more often than that.
    """
    return min(rank * rate / (count + 1 - min(rank, count) * (1 - rate)), rate)


def discoveries(p_values: Mapping[int, float], rate: float = FALSE_DISCOVERY_RATE) -> set[int]:
    """The tests that pass, with the false discovery rate under control."""
    order = sorted(p_values, key=p_values.__getitem__)
    passes = [p_values[j] <= critical_value(k, len(order), rate) for k, j in enumerate(order, 1)]
    return set(order[: [*passes, False].index(False)])


def _sum_of_squares(
    cells: CellScores, contrasts: Floats, dispersion: Floats, noise: Residuals
) -> float:
    """The p-value of some contrasts' squares; without a precision, of each cell's, weighted."""
    variance, lumps = cells.information * dispersion, cells.information * noise.kurtosis
    if cells.precision is None:
        null = contrasts**2 * variance
        spread = 2 * null @ null + contrasts**4 @ lumps
        return _tail(contrasts**2 @ cells.score**2, null.sum(), spread, noise.freedom)
    # Each cell's own noise reaches the contrasts through what the other features leave of it.
    adjusted = contrasts @ cells.precision / cells.information
    typical = variance.sum() / cells.information.sum()
    null = typical * (adjusted * cells.information) @ contrasts.T
    null += (adjusted * (variance - typical * cells.information)) @ adjusted.T
    if np.trace(null) <= 1e-9 * np.sum(contrasts**2 @ variance):
        return 1.0  # the other features already say all that this one could
    spread = 2 * np.sum(null**2) + np.sum(adjusted**2, axis=0) ** 2 @ lumps
    statistic = np.sum((contrasts @ cells.score) ** 2)
    unit = null / np.sqrt(spread + 1e-300)
    return _tail(statistic, np.trace(null), spread, noise.freedom, 8 * np.sum(unit @ unit * unit))


def _extreme_cell(cells: CellScores, dispersion: Floats, noise: Residuals) -> float:
    """Bonferroni's, over the cells that the other features leave some information."""
    left = cells.information if cells.precision is None else cells.precision.diagonal()
    tested = left > 1e-6 * cells.information
    chi2 = contrast_chi2(cells.score[tested], left[tested], dispersion[tested], noise.kurtosis)
    return float(chi2_tail(chi2.max(initial=0), noise.freedom)) * max(len(chi2), 1)


def _tail(statistic: Any, mean: Any, spread: Any, freedom: float, skew: float = 0) -> float:
    """A quadratic form as a shifted chi-squared with its mean, variance and, if known, skewness."""
    if not (mean > 0 and spread > 0):
        return float(statistic == 0)
    count = min(2 * mean**2 / spread, 8 / max(skew, 1e-6) ** 2)
    ratio = 1 + (statistic - mean) / np.sqrt(spread) / np.sqrt(count / 2)
    return float(special.fdtrc(count, min(freedom, 1e6), max(ratio, 0.0)))
