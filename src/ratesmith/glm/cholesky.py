"""Factors and inverses of information matrices, which may be singular but for rounding."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from ratesmith._typing import Floats

_DAMPINGS = 10.0 ** np.arange(-12, 3, 3)


def cholesky(matrix: Floats, diagonal: Floats | float, dampings: Iterable[float]) -> Floats:
    """The lower factor of the matrix with `diagonal * (1 + damping)` on its diagonal.

    The first damping that makes it positive definite is used, as in Levenberg and Marquardt's
    method. That only shortens a Newton step along flat directions: the optimum does not move.
    """
    for damping in dampings:
        damped = matrix.copy()
        np.fill_diagonal(damped, diagonal * (1 + damping))
        factor, failed = linalg.lapack.dpotrf(damped.T, lower=True, overwrite_a=True)
        if not failed:
            return factor
    raise FloatingPointError("the Hessian is not finite; check for extreme values in X and y")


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
