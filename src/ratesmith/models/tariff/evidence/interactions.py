"""One test of whether the rated features interact beyond the surcharges that have passed.

Many weak interactions can matter together where none passes alone. The test does not look at the
black box, so it holds however closely that was fitted to the claims.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from ratesmith._typing import Floats, Ints
from ratesmith.data.distinct import distinct_rows
from ratesmith.glm.cholesky import symmetric
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.significance import quadratic_tail
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.surcharges import AllowedSets


def p_value_of_interactions(fit: SmoothFit, allowed: AllowedSets) -> float:
    """A score test of every two-way table of the strongest features, each in a few bands.

    With z[i] the vector of unit i's scores in the tables' interactions, the statistic is
    Q = |sum(z[i])|². If the scores are independent with means of zero, then whatever their
    variances, Q has the mean tr(G) and the variance 2 tr(G²) - 2 sum(|z[i]|⁴), where G is
    sum(z[i] z[i]'). Groups of policies raise Q by their design effect.
    """
    noise, count = fit.noise, tuning.JOINT_TEST_BANDS
    features = sorted(fit.smoothers, key=lambda j: -_variance(fit, j))[: tuning.JOINT_TEST_FEATURES]
    pairs = [pair for pair in combinations(sorted(features), 2) if pair in allowed.pairs]
    if not pairs or allowed.are_named or noise.freedom == np.inf:
        return 1.0
    bands = {j: _bands(fit, j)[fit.data.rows.codes[noise.examples, j]] for j in features}
    # Units in the same bands of every feature are summed first, which makes them far fewer.
    examples, kind = distinct_rows(bands.values(), len(noise.score))
    summed = (np.bincount(kind, own) for own in (noise.score, noise.information, noise.score**2))
    score, weight, squared = (own.astype(float) for own in summed)
    cells = np.column_stack([bands[j][examples] * count + bands[k][examples] for j, k in pairs])
    # Each table acts as one feature, whose cells are those of the table.
    grid = Grid((range(count**2),) * len(pairs), tuple(range(len(pairs))))  # type: ignore[arg-type]
    rows = GridRows(cells.astype(np.uint8), score, weight, None, examples)
    scores, information = rows.cell_sums(grid, score, weight)
    blocks = [_interactions(information[own], count) for own in grid.slices.values()]
    contrasts = sparse.block_diag(blocks, format="csr")
    squares = symmetric(rows.pair_sums(grid, squared, score)[1:, 1:, 0])
    gram = contrasts @ (contrasts @ squares).T
    leverages = np.append(0, contrasts.power(2).sum(axis=0))
    own = noise.score**2 * rows.predictor(grid, leverages)[kind]  # |z[i]|²
    spread = 2 * (np.sum(gram**2) - own @ own)
    if not spread > 1e-9 * np.sum(gram**2):
        return 1.0
    statistic = np.sum((contrasts @ scores[1:]) ** 2) / max(map(fit.design_effect, features))
    unit = gram / np.sqrt(2 * np.sum(gram**2))
    return quadratic_tail(statistic, np.trace(gram), spread, np.inf, 8 * np.sum(unit @ unit * unit))


def _variance(fit: SmoothFit, j: int) -> float:
    effect, information = fit.sums.values[fit.grid.slices[j]], fit.sums.information_of(j)
    return float(information @ (effect - np.average(effect, weights=information)) ** 2)


def _bands(fit: SmoothFit, j: int) -> Ints:
    """Each cell's band, of about equal information. Levels go in the order of their effects."""
    effect, information = fit.sums.values[fit.grid.slices[j]], fit.sums.information_of(j)
    order = np.arange(len(effect)) if fit.data.specs[j].is_ordered else np.argsort(effect)
    middles = (information[order].cumsum() - information[order] / 2) / information.sum()
    return (middles * tuning.JOINT_TEST_BANDS).astype(int)[np.argsort(order)]


def _interactions(information: Floats, count: int) -> Floats:
    """The matrix that takes the main effects out of a table's scores, and standardises them."""
    first, second = np.divmod(np.arange(count**2), count)
    mains = np.hstack([np.eye(count)[first], np.eye(count)[second]])
    weighted = mains * information[:, None]
    fitted = weighted @ np.linalg.pinv(mains.T @ weighted, rcond=1e-10, hermitian=True) @ mains.T
    scale = np.sqrt(information + tuning.THIN_CELL * information.sum())
    return (np.eye(count**2) - fitted) / scale[:, None]
