"""Keeps the booster from pricing a claim-free region near zero, as `fit_held` keeps a GLM."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.iblm.boosting import Recipe
from ratesmith.models.iblm.contributions import Booster, warn_of_floor

# A claim-free region is held at a fifth of the GLM's rate or odds, as `fit_held` holds a level.
_DEEPEST = np.log(5)


def train_held(
    recipe: Recipe, portfolio: Portfolio, start: Floats
) -> tuple[Booster | None, Floats, bool]:
    """The booster, its correction of each training row, and whether it had to be held.

    A booster cannot be given a prior. So if it prices claim-free rows below a fifth of the GLM's
    rate, it is trained again with that fifth as those rows' outcome.
    """

    def trained(y: Floats) -> tuple[Booster | None, Floats]:
        booster = recipe.train(replace(portfolio, rows=replace(rows, y=y)), start)
        if booster is None:
            return None, np.zeros(len(y))
        return booster, booster.correction(rows.columns, portfolio.n_jobs)

    family, rows = portfolio.family, portfolio.rows
    booster, correction = trained(rows.y)
    if booster is not None:
        warn_of_floor(booster, correction)
    if not family.allows_zero or family.link.name == "identity":
        return booster, correction, False
    sides = -1.0 * _dives(correction, rows.y > 0)
    if family.link.name == "logit":
        sides += _dives(-correction, rows.y < 1)
    if not sides.any():
        return booster, correction, False
    held = family.link.inverse(start + _DEEPEST * sides)
    return *trained(np.where(sides == 0, rows.y, held)), True


def _dives(correction: Floats, has_claim: Bools) -> Bools:
    """The rows that are corrected to under a fifth, and to less than every row with a claim."""
    return correction < correction[has_claim].min(initial=-_DEEPEST)
