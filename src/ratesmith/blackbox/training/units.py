"""Standard units for training, in which no unit of exposure, weight or currency shows."""

import numpy as np

from ratesmith._typing import Floats


def standard_weights(weight: Floats) -> Floats:
    """Weights that average one."""
    return _rounded(weight / weight.mean())


def standard_target(y: Floats, weight: Floats, *, is_signed: bool) -> tuple[Floats, float]:
    """The target in its standard unit, and that unit.

    The unit of a target that may be negative is its standard deviation. Any other is scaled so
    that, under `standard_weights`, it sums to the number of rows with a claim. Frequencies then
    stay about as they are, and a Poisson booster's penalties still count claims.
    """
    mean = np.average(y, weights=weight)
    if is_signed and np.ptp(y) > 0:
        unit = np.sqrt(np.average((y - mean) ** 2, weights=weight))
    else:
        unit = abs(mean) * len(y) / np.count_nonzero(y) if mean else 1.0
    return _rounded(y / unit), float(unit)


def _rounded(values: Floats) -> Floats:
    # Two units give quotients that differ in the last bit, which would break ties between splits.
    return values.astype(np.float32).astype(float)
