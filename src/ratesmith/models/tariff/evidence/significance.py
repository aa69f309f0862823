"""Score tests of one feature given the others, and control of the false discovery rate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ratesmith._typing import Floats
from ratesmith.glm.dispersion.units import ResidualNoise
from ratesmith.models.tariff.evidence import tuning


class CellScores(NamedTuple):
    """A feature's scores in each of its cells."""

    score: Floats
    information: Floats
    #: The covariance of the scores at a dispersion of one, given the other features. None if the
    #: cells are too many for that, and count as independent.
    precision: Floats | None
    n_ordered: int


def p_value(
    cells: CellScores, noise: ResidualNoise, design_effect: float, by_cell: Floats
) -> float:
    """The chance of such scores if the feature has no effect.

    Three tests share the significance level by a weighted Bonferroni bound. One sums the cells'
    squared scores, and finds many small effects. One sums the squared running totals of the
    ordered cells, as in Anderson and Darling's test, and finds trends. One takes the most extreme
    cell.

    The pooled dispersion is too low for a cell that has a large claim or a large risk. A cell's
    own, `by_cell`, is too low for one that happens to have none. Each test must pass under both.
    """
    information, n_ordered = cells.information, cells.n_ordered
    kurtosis = noise.kurtosis * design_effect**3
    noise = replace(noise, dispersion=noise.dispersion * design_effect, kurtosis=kurtosis)
    pooled = np.full(len(information), noise.dispersion)
    own = np.where(np.isnan(by_cell), pooled, by_cell)

    def under_both(contrasts: Floats) -> float:
        return max(_sum_of_squares(cells, contrasts, each, noise) for each in (pooled, own))

    weights = 1 / np.sqrt(information + information.mean())
    levels = under_both(weights if cells.precision is None else np.diag(weights))
    if len(information) == 2:
        return levels
    extreme = _extreme_cell(cells, np.maximum(own, pooled), noise) / tuning.EXTREME_SHARE
    if n_ordered < 3:
        return min(levels / (1 - tuning.EXTREME_SHARE), extreme, 1.0)
    share = information[:n_ordered] / information[:n_ordered].sum()
    below = np.cumsum(share)[:-1]
    running = np.tri(n_ordered - 1, len(information))
    running[:, :n_ordered] -= below[:, None]
    scale = np.sqrt((share[1:] + share[:-1]) / (below * (1 - below)))
    trend = under_both(running * scale[:, None]) / tuning.TREND_SHARE
    return min(trend, levels / (1 - tuning.TREND_SHARE - tuning.EXTREME_SHARE), extreme, 1.0)


def contrast_chi2(score: Any, information: Any, dispersion: Any, kurtosis: float) -> Floats:
    """A squared score over its variance, lowered where few claims make it far from normal.

    It is the deviance of a Poisson count with the same variance and kurtosis. With x the count's
    excess over its mean as a share of it, the factor is 2 ((1 + x) log(1 + x) - x) / x².
    """
    variance = information * dispersion
    excess = np.abs(score) * np.sqrt(kurtosis / dispersion) / variance + 1e-4
    return score**2 / variance * 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2


def chi2_tail(chi2: Floats | float, freedom: float) -> Floats:
    """The p-value of one squared contrast over an estimated variance, by the F distribution."""
    return special.fdtrc(1, min(freedom, 1e6), chi2)


def critical_value(rank: int, count: int, rate: float) -> float:
    """The most that the `rank`-th smallest of `count` p-values may be, if all before it passed.

    These are the step-down constants of Gavrilov, Benjamini and Sarkar, k q / (n + 1 - k (1 - q)).
    They are capped at q / 5, so that however many real effects there are, a noise column passes
    with at most that chance. An effect whose p-value is above that gains next to nothing.
    """
    return min(rank * rate / (count + 1 - min(rank, count) * (1 - rate)), rate / 5)


def discoveries(p_values: Mapping[int, float], rate: float) -> set[int]:
    """The tests that pass, with the false discovery rate under control."""
    order = sorted(p_values, key=p_values.__getitem__)
    passes = [p_values[j] <= critical_value(k, len(order), rate) for k, j in enumerate(order, 1)]
    return set(order[: [*passes, False].index(False)])


def _sum_of_squares(
    cells: CellScores, contrasts: Floats, dispersion: Floats, noise: ResidualNoise
) -> float:
    """The p-value of Q = sum((contrasts @ score)²). Without a precision, `contrasts` is diagonal.

    If the contrasts have the covariance C, Q has the mean tr(C) and the variance 2 tr(C²), plus a
    term in the scores' fourth cumulants.
    """
    variance, cumulants = cells.information * dispersion, cells.information * noise.kurtosis
    if cells.precision is None:
        null = contrasts**2 * variance
        spread = 2 * null @ null + contrasts**4 @ cumulants
        return quadratic_tail(contrasts**2 @ cells.score**2, null.sum(), spread, noise.freedom)
    # The contrasts as sums of the cells' independent raw scores, with the other features fitted.
    adjusted = contrasts @ cells.precision / cells.information
    # The rest of their variance comes from the other features' cells, at the pooled dispersion.
    null = noise.dispersion * (adjusted * cells.information) @ contrasts.T
    null += (adjusted * (variance - noise.dispersion * cells.information)) @ adjusted.T
    if np.trace(null) <= 1e-9 * np.sum(contrasts**2 @ variance):
        return 1.0  # the other features already say all that this one could
    spread = 2 * np.sum(null**2) + np.sum(adjusted**2, axis=0) ** 2 @ cumulants
    statistic = np.sum((contrasts @ cells.score) ** 2)
    unit = null / np.sqrt(spread + 1e-300)
    return quadratic_tail(
        statistic, np.trace(null), spread, noise.freedom, 8 * np.sum(unit @ unit * unit)
    )


def _extreme_cell(cells: CellScores, dispersion: Floats, noise: ResidualNoise) -> float:
    """Bonferroni's bound, over the cells that the other features leave some information."""
    left = cells.information if cells.precision is None else cells.precision.diagonal()
    tested = left > 1e-6 * cells.information
    chi2 = contrast_chi2(cells.score[tested], left[tested], dispersion[tested], noise.kurtosis)
    return float(chi2_tail(chi2.max(initial=0), noise.freedom)) * max(len(chi2), 1)


def quadratic_tail(
    statistic: Any, mean: Any, spread: Any, freedom: float, skew: float = 0
) -> float:
    """The tail of a quadratic form, by Pearson's approximation with a shifted chi-squared.

    It matches the mean, the variance `spread`, and the skewness if that is known.
    """
    if not (mean > 0 and spread > 0):
        return float(statistic == 0)
    count = min(2 * mean**2 / spread, 8 / max(skew, 1e-6) ** 2)
    ratio = 1 + (statistic - mean) / np.sqrt(spread) / np.sqrt(count / 2)
    return float(special.fdtrc(count, min(freedom, 1e6), max(ratio, 0.0)))
