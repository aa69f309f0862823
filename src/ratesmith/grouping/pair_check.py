"""A second opinion on pairs, for what cross-validation cannot see.

A black box has seen the rows of every fold, so a pattern of noise that it memorised passes
cross-validation. But it holds such a pattern at a fraction of its size in the data, and a GLM
that refits the pattern in full moves away from the black box instead of towards it.
"""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.blackbox.effects.background import Effects
from ratesmith.glm.design import Design

_FAINTEST_BLACK_BOX = 0.05
# Even a well-stopped booster overstates what it found beyond the main effects. At this share, a
# pair passes while its refit is under one and a half times the black box's own.
_CREDIBILITY = 0.75


class Referee:
    """Measures how far fits lie from a black box, on the link scale, over its background rows.

    The black box is first stretched to the main effects of `design`, so that one which shrinks
    everything, such as a booster with few trees, is not held against real pairs.
    """

    def __init__(self, effects: Effects, design: Design, coefficients: Floats) -> None:
        family, self._rows = design.portfolio.family, effects.background.rows
        mains = design.predictor(coefficients, self._rows)
        self._weight = self._rows.weight.copy()
        if family.link.name != "identity":
            rate = family.link.inverse(mains)
            self._weight *= family.link.slope(rate) ** 2 / family.variance(rate)
        mains, black_box = self._centred(mains), self._centred(family.link(effects.predictions))
        spread = self._weight @ mains**2
        slope = self._weight @ (mains * black_box) / spread if spread > 1e-20 else 1.0
        beyond_mains = black_box / max(slope, _FAINTEST_BLACK_BOX) - mains
        self._target = mains + _CREDIBILITY * beyond_mains

    def distance(self, design: Design, coefficients: Floats) -> float:
        """The weighted root mean square gap, a constant apart."""
        gap = self._centred(design.predictor(coefficients, self._rows)) - self._target
        return float(np.sqrt(np.average(gap**2, weights=self._weight)))

    def _centred(self, values: Floats) -> Floats:
        return values - np.average(values, weights=self._weight)
