"""Effects as users read them: relativities, odds ratios or coefficients."""

from typing import Any, NamedTuple

import numpy as np


class EffectScale(NamedTuple):
    """How the effects under one link are read."""

    #: The column of `Tariff.to_frame` that holds them, and the two that hold their interval.
    column: str
    bounds: list[str]
    #: Whether they multiply: the rate, or with a logit link the odds.
    has_ratios: bool

    @property
    def label(self) -> str:
        return self.column.replace("_", " ")

    def read(self, effect: Any) -> Any:
        """From the link scale: exp(effect) for a ratio, and otherwise the effect itself."""
        with np.errstate(over="ignore"):
            return np.exp(effect) if self.has_ratios else effect

    def as_step(self, effect: float) -> str:
        """An effect on the link scale, written as one step in the working of a price."""
        value = self.read(effect)
        return f"\N{MULTIPLICATION SIGN}{value:.3f}" if self.has_ratios else f"{value:+.3g}"


#: By link.
SCALES = {
    "log": EffectScale("relativity", ["lower", "upper"], True),
    "logit": EffectScale("odds_ratio", ["odds_ratio_lower", "odds_ratio_upper"], True),
    "identity": EffectScale("coefficient", ["lower", "upper"], False),
}
