"""Standard units for scikit-learn's histogram boosting, whose fitted trees cannot be changed.

It learns the target in the user's unit. Its weights and its tolerance take the unit instead, and
it then grows the trees that it would in standard units.
"""

from typing import Any

from ratesmith.blackbox.calling.libraries import is_search, library_of
from ratesmith.blackbox.training.wrappers import grid_of, layers_of

# The power of the unit in each loss.
_DEGREES = {"squared_error": 2, "poisson": 1, "gamma": 0, "absolute_error": 1, "quantile": 1}


def absorb_unit(model: Any, unit: float) -> float | None:
    """Set the tolerance of an unfitted model, and return what must multiply its weights.

    None, with nothing changed, unless it ends in histogram boosting whose loss is settled.
    """
    *wrappers, booster = layers_of(model)
    if library_of(booster) != "histogram" or booster.scoring != "loss":
        return None
    if booster.loss not in _DEGREES or any(map(_tunes_the_loss, filter(is_search, wrappers))):
        return None
    booster.set_params(tol=booster.tol * unit ** _DEGREES[booster.loss])
    # The L2 penalty and the least size of a leaf are compared with sums of Hessians. Only the
    # Poisson's Hessian is in the target's unit, and dividing the weights takes that out.
    return 1 / unit if booster.loss == "poisson" else 1.0


def _tunes_the_loss(search: Any) -> bool:
    if (grid := grid_of(search)) is None:  # a search of another library
        return True
    steps = tuple(name for name, _ in getattr(search.estimator, "steps", ()))
    return bool({"loss", "tol", "scoring", *steps} & {*grid})
