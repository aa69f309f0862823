"""The distance of a fit from the black box: a check on pairs that cross-validation cannot make.

A black box has seen the rows of every fold, so a pattern of noise that it memorised passes
cross-validation. But it holds such a pattern at a fraction of its size in the data, and a GLM
that refits the pattern in full moves away from the black box instead of towards it.
"""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.blackbox.effects.background import Effects
from ratesmith.glm.design import Design
from ratesmith.glm.selection.search import Trial

_FAINTEST_BLACK_BOX = 0.05
# The weight c on the black box's interactions, which even an early-stopped booster overstates.
# A pair brings a fit closer if its refitted effect is under 2c = 1.5 times the black box's.
_CREDIBILITY = 0.75


class BlackBoxDistances(list[float]):
    """The root mean square distance of each fit from a black box, over the background rows.

    With `m` the linear predictor of the main effects alone, `f` that of the black box, both
    centred, and `s` the least-squares slope of `f` on `m`, a fit is compared with::

        m + c * (f / s - m),  c = 3/4

    under the GLM's working weights. Dividing by `s` keeps a black box that shrinks everything,
    such as a booster with few trees, from being held against real pairs.
    """

    def __init__(self, effects: Effects | None, mains: Floats | None = None) -> None:
        """`mains` has the coefficients of `m`; by default they are those of the first fit."""
        self._effects, self._mains = effects, mains

    def measure(self, design: Design, trial: Trial) -> Trial:
        """Add the distance of the trial's fit, a constant apart, if there is a black box."""
        if self._effects is not None:
            if not self:
                mains = trial.coefficients if self._mains is None else self._mains
                self._set_target(self._effects, design, mains)
            gap = self._centred(design.predictor(trial.coefficients, self._rows)) - self._target
            self.append(float(np.sqrt(np.average(gap**2, weights=self._weight))))
        return trial

    def _set_target(self, effects: Effects, design: Design, coefficients: Floats) -> None:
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

    def _centred(self, values: Floats) -> Floats:
        return values - np.average(values, weights=self._weight)
