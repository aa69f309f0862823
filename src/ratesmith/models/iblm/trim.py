"""IBLM's trim: the limits on a correction, and the constant that keeps the total premium."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number
from ratesmith.data.families import Link
from ratesmith.glm.balance import balancing_shift

_N_CELLS = 2_048
# Under a logit link, what a correction adds to the total depends on the GLM's own price.
_N_PRICE_BANDS = 16


def read_trim(trim: Any, link: Link) -> tuple[float, float]:
    """The lowest and the highest correction, on the link scale."""
    sides = list(trim) if isinstance(trim, tuple | list) else [trim, trim]
    if len(sides) != 2:
        raise ValueError(f"trim={trim!r} is not supported; use a number, or a pair (down, up)")
    for side in sides:
        if side is not None:
            check_number("trim", side, 0)
    down, up = (np.inf if side is None else float(side) for side in sides)
    if link.name == "identity":
        return -down, up
    return (float(np.log1p(-down)) if down < 1 else -np.inf), float(np.log1p(up))


@dataclass(frozen=True)
class Balance:
    """The training rows, summed into cells of similar corrections.

    That is enough to balance the total under any later trim, without the rows.
    """

    exposure: Floats
    #: The GLM's linear predictor and the booster's correction that give each cell's totals.
    predictor: Floats
    correction: Floats
    total_actual: float

    @classmethod
    def of(
        cls, link: Link, predictor: Floats, correction: Floats, weight: Floats, total_actual: float
    ) -> "Balance":
        n_bands = _N_PRICE_BANDS if link.name == "logit" else 1
        keys = _bins(correction, _N_CELLS // n_bands) * n_bands + _bins(predictor, n_bands)
        cells = np.unique(keys, return_inverse=True)[1]
        exposure = np.bincount(cells, weight).astype(float)
        plain, boosted = (
            link(np.bincount(cells, weight * link.inverse(scores)) / exposure)
            for scores in (predictor, predictor + correction)
        )
        return cls(exposure, plain, boosted - plain, total_actual)

    def shift(self, link: Link, low: float, high: float) -> float:
        """What to add to each clipped correction so that the training total is the actual one.

        If the GLM's own total is too far off for the limits, the total moves only to the limit.
        """

        def total(corrections: Any) -> float:
            return float(self.exposure @ link.inverse(self.predictor + corrections))

        if low == high:
            return 0.0
        target = min(max(self.total_actual, total(low)), total(high))
        clipped = self.predictor + self.correction.clip(low, high)
        return balancing_shift(link, clipped, self.exposure, target)


def _bins(values: Floats, count: int) -> Ints:
    return np.quantile(values, np.arange(1, count) / count).searchsorted(values)
