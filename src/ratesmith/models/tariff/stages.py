"""A fused lasso, then an adaptive one that is weighted by the first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.glm.aliasing import keep_coefficients
from ratesmith.glm.design import Design
from ratesmith.glm.selection.driver import follow_path
from ratesmith.glm.selection.path import largest_alpha
from ratesmith.glm.selection.search import Search, Trial
from ratesmith.glm.solver.quadratic import Penalty

# Each penalty is the one before over this.
_STEP = 1.37
_FIRST_STEPS, _SECOND_STEPS, _PATIENCE, _HALVINGS = 30, 50, 3, 3
# In the second stage, a coefficient that is already in keeps this share of its penalty. Without
# that, the fits for small budgets would be shrunk far too much.
_RELAXED = 0.5
_BARRED = 1e50


@dataclass(frozen=True)
class Fit:
    """A trial, with its coefficients in the places of the whole design."""

    stage: str
    alpha: float
    trial: Trial


def fit_stages(design: Design, max_parameters: int | None, verbose: int) -> list[Fit]:
    """Every fit along both paths."""
    weights = design.weights[None]
    first = _path(design, "lasso", weights, _FIRST_STEPS, max_parameters, verbose)
    best = min(first, key=lambda fit: fit.trial.mean).trial
    # Each split is weighted by its own first fit, or its test rows would have had a say.
    sizes = np.abs(_every_fit(best))
    kept = sizes.any(axis=0) | (design.weights == 0)
    if not sizes[0, design.weights > 0].any():
        return first
    with np.errstate(divide="ignore"):
        weights = np.minimum(1 / sizes, _BARRED) * (design.weights > 0)
    smaller = keep_coefficients(design, kept)
    second = _path(smaller, "adaptive", weights[:, kept], _SECOND_STEPS, max_parameters, verbose)
    return first + [replace(fit, trial=_widened(fit.trial, kept)) for fit in second]


def _path(
    design: Design, stage: str, weights: Floats, n_steps: int, budget: int | None, verbose: int
) -> list[Fit]:
    """From the penalty that leaves nothing in until cross-validation stalls.

    `weights` has one row, or one for all rows and then one a split.
    """
    search, no_ridge = Search(design), np.zeros(len(design))
    own = weights

    def fit(alpha: float) -> Fit:
        penalties = [Penalty(alpha * row, no_ridge, design.signs) for row in own]
        return Fit(stage, alpha, search.trial(penalties if len(penalties) > 1 else penalties[0]))

    top = largest_alpha(design, weights[0]) * (1 + 1e-6)
    fits: list[Fit] = []
    fills: list[Fit] = []

    def step(alpha: float) -> Trial:
        nonlocal own
        fits.append(fit(alpha))
        if budget and not fills and len(fits) > 1 and _crosses(fits[-2:], budget):
            inside, outside = fits[-2:]
            for _ in range(_HALVINGS):  # towards the fit that just fills the budget
                fills.append(fit(float(np.sqrt(inside.alpha * outside.alpha))))
                fits_in = fills[-1].trial.n_parameters <= budget
                inside, outside = (fills[-1], outside) if fits_in else (inside, fills[-1])
        if stage == "adaptive":
            own = weights * np.where(_every_fit(fits[-1].trial) != 0, _RELAXED, 1)
        return fits[-1].trial

    alphas = top / _STEP ** np.arange(n_steps)
    follow_path(alphas, step, patience=_PATIENCE, description=f"{stage} penalties", verbose=verbose)
    return fits + fills


def _crosses(fits: Sequence[Fit], budget: int) -> bool:
    inside, outside = (fit.trial for fit in fits)
    return inside.n_parameters < budget < outside.n_parameters and outside.mean < inside.mean


def _every_fit(trial: Trial) -> Floats:
    return np.array([trial.coefficients, *trial.split_coefficients])


def _widened(trial: Trial, kept: Bools) -> Trial:
    wide = np.zeros((1 + len(trial.split_coefficients), len(kept)))
    wide[:, kept] = _every_fit(trial)
    return replace(trial, coefficients=wide[0], split_coefficients=list(wide[1:]))
