"""The score and the Fisher information of each row, for fits that sum them in their own way."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.kernels import score_and_information

# A rate is held at or above e * mean, and a probability at or below 1 - e * (1 - mean). The share e
# is `_NEAR_EDGE` at a limit that the link can cross, and `_AT_EDGE` at one that it cannot.
_NEAR_EDGE, _AT_EDGE = 0.01, 1e-12


@dataclass(frozen=True)
class Likelihood:
    """A family's quasi-likelihood, extended to the impossible rates that some links can give.

    Where a rate enters the variance or the link's slope, it is held from `lowest` to `highest`. So
    the score keeps pointing back towards possible rates.
    """

    family: Family
    lowest: float = -np.inf
    highest: float = np.inf

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Likelihood":
        """With the range of the portfolio's family."""
        family, mean = portfolio.family, portfolio.mean_rate
        low = _NEAR_EDGE if family.link.name == "identity" else _AT_EDGE
        high = _AT_EDGE if family.link.name == "logit" else _NEAR_EDGE
        lowest = -np.inf if family.is_rate(-1.0) else low * mean
        return cls(family, lowest, 1 - high * (1 - mean) if family.is_binomial else np.inf)

    @property
    def can_leave_range(self) -> bool:
        """Whether the link can give a rate that the family does not allow."""
        link = self.family.link.name
        return (link == "identity" and self.lowest > 0) or (link == "log" and self.highest < 1)

    def rates(self, predictor: Floats) -> Floats:
        """The rates of a linear predictor, held within the range."""
        with np.errstate(over="ignore"):
            return np.clip(self.family.link.inverse(predictor), self.lowest, self.highest)

    def residuals(self, rows: Any, predictor: Floats) -> tuple[Floats, Floats]:
        """The score and the information of each row. `rows` has `y` and `weight`."""
        family = self.family
        with np.errstate(all="ignore"):
            rate = family.link.inverse(predictor)
            held = rate.clip(self.lowest, self.highest)
            slope, variance = family.link.slope(held), family.variance(held)
            return score_and_information(rows.y - rate, rows.weight, slope, variance)
