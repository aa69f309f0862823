"""Signs in the data that a black box does not predict the rates that the user means."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.frames import as_numbers

# A booster from other years, or with a gamma loss, is often a tenth off. Wrong units are far more.
_TOLERANCE = np.log(1.2)
# How many standard errors the actual total may lie above, or below, the predicted one. Below gets
# more, since a sample that is short of large claims understates its standard error too.
_ERRORS_ABOVE, _ERRORS_BELOW = 4, 6


def is_near(predicted: float, observed: float) -> bool:
    """Whether two means agree within the tolerance, with no allowance for sampling error."""
    return predicted * observed > 0 and abs(np.log(predicted / observed)) <= _TOLERANCE


def total_finding(y: Floats, weight: Floats, rates: Floats, model: Any = None) -> str | None:
    """What to say if the predicted total is further from the actual than chance would put it."""
    observed, predicted = (float(np.average(one, weights=weight)) for one in (y, rates))
    if np.count_nonzero(y) < 2:
        return None
    gap, error = _gap_and_error(weight * y, weight * rates)
    if gap <= max(_TOLERANCE, error * (_ERRORS_ABOVE if observed > predicted else _ERRORS_BELOW)):
        return None
    found = (
        f"the black box predicts {predicted:.4g} on average where the data averages {observed:.4g}"
    )
    if len(classes := np.asarray(getattr(model, "classes_", ())).tolist()) == 2:
        return (
            f"{found}, so its total is far from the actual one. It gives the probability of "
            f"{classes[1]!r}, which must be the outcome that y counts. If it was trained with "
            "class weights or on resampled rows, wrap it in CalibratedClassifierCV"
        )
    # Log costs are positive, and so pass for rates. But they lie near the log of the actual mean.
    if observed > 50 * predicted > 0 and abs(predicted - np.log(observed)) < 2 < predicted:
        return f"{found}; if these are log rates, pass a function that returns their np.exp"
    return (
        f"{found}, so its total is far from the actual one and comparisons with it mislead. It "
        "must predict the rate for one unit of exposure, before any offset. If it was trained on "
        "totals, in other units, or from a base_margin or init_score, pass a function that "
        "returns the rate, or pass it unfitted"
    )


def _gap_and_error(actual: Floats, expected: Floats) -> tuple[float, float]:
    """How far apart two totals are in relative terms, and the standard error of that."""
    if actual.min() < 0 or expected.min() <= 0:  # totals that may be near zero have no ratio
        gaps = (actual - expected) / np.abs(actual).sum()
        return abs(gaps.sum()), float(np.linalg.norm(gaps - gaps.mean()))
    gap = np.log(actual.sum() / expected.sum())
    # The jackknife, since one large claim or one large risk may make most of a total.
    rests = [np.maximum(one.sum() - one, 1e-12 * one.sum()) for one in (actual, expected)]
    return abs(gap), float(np.linalg.norm(np.log(rests[0] / rests[1]) - gap))


def exposure_names(frame: pd.DataFrame, weight: Floats, exposure: str | None) -> list[str]:
    """The exposure column, and any that equals the weights, as one passed as sample_weight does."""
    return [
        name
        for name, column in frame.items()
        if name == exposure
        or (column.dtype.kind in "fiu" and np.array_equal(as_numbers(column, name), weight))
    ]


def exposure_finding(column: pd.Series, rates_with: Callable[[str, Any], Floats]) -> str | None:
    """What to say if other values of the exposure column, given with its name, change the rates.

    A pipeline may take the column only to drop it, so this asks the predictions.
    """
    name, values = str(column.name), column.array
    if np.allclose(rates_with(name, values[::-1]), rates_with(name, values), rtol=1e-6, atol=0):
        return None
    return (
        f"the black box takes the exposure {name!r} as an input, so it may predict totals, and "
        "it uses what a tariff cannot; train it on rates, without that column and with the "
        "exposure as sample_weight"
    )
