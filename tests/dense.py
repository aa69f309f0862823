"""A small weighted least-squares problem, as a grid and as the dense matrix that it stands for."""

import numpy as np

from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.parts import Parts
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Target
from ratesmith.terms import Bands


def problem(effects, surcharges=(), family="gaussian", seed=0, n_rows=400):
    """The target, the grid, the policies and their design matrix. `effects` are by cell."""
    rng = np.random.default_rng(seed)
    axes = tuple(
        Bands(Feature(f"x{j}", "numeric"), tuple(range(len(own) - 1)))
        for j, own in enumerate(effects)
    )
    codes = np.column_stack([rng.integers(0, len(own), n_rows) for own in effects])
    dummies = [np.eye(len(own))[codes[:, j]] for j, own in enumerate(effects)]
    applies = [
        np.all([holds[codes[:, j]] for j, holds in each.conditions.items()], axis=0)
        for each in surcharges
    ]
    matrix = np.column_stack([np.ones(n_rows), *dummies, *applies])
    mean = np.hstack(dummies) @ np.concatenate(effects)
    y = rng.normal(mean, 0.3) if family == "gaussian" else rng.poisson(np.exp(mean)).astype(float)
    weight, strata = rng.uniform(0.5, 2, n_rows), np.zeros(n_rows, dtype=int)
    rows = GridRows(codes.astype(np.uint8), y, weight, None, strata)
    grid = Grid(axes, tuple(range(len(axes))), tuple(surcharges))
    return Target(Parts([rows]), Likelihood(Family.named(family))), grid, rows, matrix
