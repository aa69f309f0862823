"""The warnings that ratesmith gives. Filter on `RatesmithWarning` to catch them all."""

import sys
import warnings
from types import FrameType

from sklearn import exceptions as _sklearn

__all__ = [
    "BalanceWarning",
    "BlackBoxWarning",
    "ConvergenceWarning",
    "DispersionWarning",
    "EditedFileWarning",
    "RatesmithWarning",
    "ThinDataWarning",
    "UnseenValueWarning",
]


class RatesmithWarning(UserWarning):
    """Base class of every ratesmith warning."""


class UnseenValueWarning(RatesmithWarning):
    """A value that training did not see was priced as the base level."""


class ThinDataWarning(RatesmithWarning):
    """A level has too little data for its relativity to be trusted."""


class BlackBoxWarning(RatesmithWarning):
    """The black box does not look like a model of the data's rates."""


class EditedFileWarning(RatesmithWarning):
    """A file that was loaded has edits, which the message lists."""


class BalanceWarning(RatesmithWarning):
    """A maximum-likelihood fit predicts a total that is far from the training rows' own."""


class DispersionWarning(RatesmithWarning):
    """The outcomes vary far more, or less, than a Poisson or binomial likelihood assumes."""


class ConvergenceWarning(RatesmithWarning, _sklearn.ConvergenceWarning):
    """The solver stopped before it reached the optimum."""


def warn(message: str, category: type[Warning] = RatesmithWarning) -> None:
    """Warn from the first line outside the package, where the user can act on it."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "ratesmith":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
