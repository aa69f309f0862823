"""Factors and inverses of information matrices, which may be singular but for rounding."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from ratesmith._typing import Bools, Floats

_DAMPINGS = 10.0 ** np.arange(-12, 3, 3)


def cholesky(
    matrix: Floats, diagonal: Floats | float, dampings: Iterable[float], less: Floats | None = None
) -> Floats:
    """The lower factor of `matrix - less`, where `matrix` gets `diagonal * (1 + damping)`.

    The first damping that makes it positive definite is used, as in Levenberg and Marquardt's
    method. That only shortens a Newton step along flat directions: the optimum does not move.
    """
    for damping in dampings:
        damped = matrix.copy()
        np.fill_diagonal(damped, diagonal * (1 + damping))
        if less is not None:
            damped -= less
        factor, failed = linalg.lapack.dpotrf(damped.T, lower=True, overwrite_a=True)
        if not failed:
            return factor
    raise FloatingPointError("the Hessian is not finite; check for extreme values in X and y")


def extended_factor(factor: Floats, columns: Floats) -> Floats:
    """The lower factor of a symmetric matrix that has gained some last `columns`, and their rows.

    A faint damping settles columns that are aliased with those before them.
    """
    if (n_old := len(factor)) == len(columns):
        return factor
    border = linalg.solve_triangular(factor, columns[:n_old], lower=True, check_finite=False)
    corner = columns[n_old:]
    own = cholesky(corner, corner.diagonal().clip(1e-300), _DAMPINGS, border.T @ border)
    whole = np.zeros((len(columns), len(columns)))
    whole[:n_old, :n_old], whole[n_old:, :n_old], whole[n_old:, n_old:] = factor, border.T, own
    return whole


def reduced_factor(factor: Floats, is_kept: Bools) -> Floats:
    """The lower factor of a symmetric matrix that keeps only some of its rows and columns.

    With K and G the kept and the other columns of the factor's kept rows, that matrix is KK' + GG'.
    K is triangular, so reflections fold G into it at a cost of n² for each column, not n³ in all.
    """
    rows = factor[is_kept]
    kept, gone = rows.compress(is_kept, axis=1), rows.compress(~is_kept, axis=1)
    if not gone.size:
        return kept
    return linalg.lapack.dtpqrt(0, min(len(kept), 16), kept.T, gone.T, overwrite_a=True)[0].T


def inverse_of(information: Floats, dampings: Iterable[float] = _DAMPINGS) -> Floats:
    """The inverse of a symmetric matrix, which is first scaled to a diagonal of ones."""
    scale = 1 / np.sqrt(information.diagonal().clip(1e-300))
    factor = cholesky((information * scale * scale[:, None]).T, 1.0, dampings)
    return symmetric(linalg.lapack.dpotri(factor, lower=True)[0]) * scale * scale[:, None]


def symmetric(triangle: Floats) -> Floats:
    """The whole of a symmetric matrix, from one triangle with zeros in the other."""
    whole = triangle + triangle.T
    np.fill_diagonal(whole, triangle.diagonal())
    return whole
