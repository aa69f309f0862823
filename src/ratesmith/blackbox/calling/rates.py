"""Predictions that are impossible rates: refuse them, or if they are few, move them into range."""

from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Floats
from ratesmith.exceptions import warn

# A stray lands this far inside the range, as a share of the mean's distance from the edge.
_MARGIN = 1e-3
_ROUNDING = 1e-9
# With more than this share of the weight out of range, the output is not taken for rates.
_MOST_STRAYS = 0.25


@dataclass(frozen=True)
class RateRange:
    """Rates above zero and, for probabilities, below one."""

    mean: float
    is_probability: bool

    @classmethod
    def of(cls, output: Floats, weight: Floats, is_probability: bool) -> "RateRange":
        """The range of a model that gave `output`. Raises if that cannot be rates."""
        ceiling = 1.0 if is_probability else np.inf
        mean = float(np.average(output, weights=weight))
        stray = (output < 0) | (output > ceiling)
        share = np.average(stray, weights=weight)
        allowed = "from 0 to 1" if is_probability else "positive"
        found = (
            f"{share:.1%} of the black box's predictions are not {allowed} "
            f"(they run from {output.min():.4g} to {output.max():.4g})"
        )
        if share > _MOST_STRAYS or not 0 < mean < ceiling:
            fault = found if stray.any() else f"the black box predicts {mean:g} for every row"
            raise ValueError(
                f"{fault}, so they are impossible rates. If they are log rates or raw scores, "
                "pass a function that turns them into rates, such as np.exp(model.predict(frame))"
            )
        if stray.any():
            warn(
                f"{found}; they count as rates just inside the range. A model with a Poisson, "
                "gamma, Tweedie or logistic loss avoids this"
            )
        return cls(mean, is_probability)

    def bring_inside(self, output: Floats) -> Floats:
        """The output, with every value on or past an edge moved just inside it."""
        rates = np.where(output <= _ROUNDING * self.mean, _MARGIN * self.mean, output)
        if not self.is_probability:
            return rates
        room = 1 - self.mean
        return np.where(rates >= 1 - _ROUNDING * room, 1 - _MARGIN * room, rates)


def refuse_non_finite(output: Floats) -> None:
    """Raise if a model gave NaN or infinity."""
    bad = ~np.isfinite(output)
    if bad.any():
        raise ValueError(
            f"the black box gave impossible rates, such as {output[bad][0]}, for "
            f"{bad.sum():,} of {len(output):,} rows; it must give a finite rate for every "
            "combination of the features' values, missing ones included"
        )
