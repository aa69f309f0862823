"""Standard units, so that training does not depend on the unit of exposure, weight or currency."""

from numbers import Real
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.blackbox.calling.aliases import names_of, value_of
from ratesmith.blackbox.calling.libraries import library_of
from ratesmith.exceptions import BlackBoxWarning, warn

_PENALTIES = (
    *("min_split_gain", "min_impurity_decrease", "min_child_weight"),
    *("reg_alpha", "reg_lambda", "ccp_alpha"),
)
# In standard units a penalty this large outweighs about as many claims, and so is seldom meant.
_LARGE_PENALTY = 100
# Annual frequencies have a unit near one, and amounts of money one far above this.
_LARGE_UNIT = 10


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


def warn_of_penalties(model: Any, unit: float) -> None:
    """A penalty that was tuned on amounts of money would flatten a model in standard units."""
    settings = model.get_params(deep=False)
    if unit < _LARGE_UNIT or "gamma" in str(value_of("objective", settings)):
        return  # the gamma loss has no unit
    names = [name for penalty in _PENALTIES for name in names_of(penalty)]
    for name in names + ["alpha"] * (library_of(model) == "xgboost"):  # a quantile to the others
        if isinstance(value := settings.get(name), Real) and float(value) > _LARGE_PENALTY:
            warn(
                f"{type(model).__name__} has {name}={value:g}, but is trained on the target "
                f"divided by {unit:.4g}, where that may stop its trees from growing; tune it "
                "again here, or fit the model yourself and pass it in a FrozenEstimator",
                BlackBoxWarning,
            )


def _rounded(values: Floats) -> Floats:
    # Two units give quotients that differ in the last bit, which would break ties between splits.
    return values.astype(np.float32).astype(float)
