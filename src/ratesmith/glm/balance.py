"""The balancing step: the constant, on the link scale, at which prices add up to a total."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.families import Link

# On the logit scale Newton's method overshoots from afar. It cannot cycle if no step is over 2.
_LONGEST_STEP, _MAX_STEPS, _SETTLED = 2.0, 100, 1e-10


def balancing_shifts(link: Link, sums_at: Callable[[Any], Any], enough: float = 0.0) -> Any:
    """Solve `actual = expected(shift)`, for one shift or an array. NaN or infinite if none does.

    `sums_at(shifts)` gives `actual`, `expected`, and the derivative of `expected` by the shift.
    With a log link the solution is log(actual / expected). With another it is found by Newton's
    method, which may stop once (actual - expected)² / derivative is at most `enough`.
    """
    shifts: Any = 0.0
    for _ in range(_MAX_STEPS):
        actual, expected, slope = sums_at(shifts)
        with np.errstate(divide="ignore", invalid="ignore"):
            if link.name == "log":
                return np.log(actual / expected)
            step = (actual - expected) / slope
        if link.name == "logit":
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        shifts = shifts + step
        is_moving = np.abs(step) > _SETTLED * (1 if link.name == "logit" else np.abs(shifts))
        if not np.any(is_moving & ((actual - expected) * step > enough)):
            break
    return shifts


def shifts_to_totals(
    link: Link, predictor: Floats, weight: Floats, totals: Floats, cells: Ints
) -> Floats:
    """For each cell, the shift at which its rows' weighted rates sum to its entry in `totals`.

    It is infinite where the total is out of the link's reach, and NaN for a cell without rows.
    """

    def summed(values: Any) -> Floats:
        return np.bincount(cells, weight * values, len(totals)).astype(float)

    with np.errstate(divide="ignore", invalid="ignore"):
        means = link(totals / summed(1.0))
    reachable = np.where(np.isfinite(means), totals, np.nan)

    def sums_at(shifts: Any) -> tuple[Floats, Floats, Floats]:
        rates = link.inverse(predictor + (shifts[cells] if np.ndim(shifts) else shifts))
        return reachable, summed(rates), summed(link.slope(rates))

    return np.where(np.isfinite(means), balancing_shifts(link, sums_at), means)


def balancing_shift(link: Link, predictor: Floats, weight: Floats, total: float) -> float:
    """What to add to every linear predictor so that the weighted rates sum to `total`."""

    def sums_at(shift: float) -> tuple[Any, ...]:
        rates = link.inverse(predictor + shift)
        return total, weight @ rates, weight @ link.slope(rates)

    return float(balancing_shifts(link, sums_at))
