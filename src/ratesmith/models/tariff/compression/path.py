"""Tables of every size, as the price of a row falls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ratesmith._progress import progress
from ratesmith.models.tariff.compression.banding import DIGIT_PRICE, rounded
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.search import Search
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.grid import GridRows

# The last row must gain at least this share of all that the teacher explains.
_LAST_SHARE = 2e-5
# The price falls by this factor between two searches for surcharges, in so many smaller steps.
_STEP, _SMALL_STEPS = 1.5, 3
# An edge loses a digit where that costs less than this many times the dispersion: next to nothing.
_DIGIT_WORTH = 1.0


@dataclass(frozen=True)
class Step:
    """A table, the price of a row that gave it, and its deviance from the teacher."""

    draft: Draft
    price: float
    deviance: float


def compress(
    fit: OwnFit, teacher: GridRows, limits: Limits, most_parameters: float
) -> Iterator[Step]:
    """From the smallest table that the user allows, until more rows would gain next to nothing."""
    search, dispersion = Search(fit, teacher, limits), fit.noise.dispersion
    current = search.smallest()
    yield (first := Step(current.draft, np.inf, search.deviance(current.values)))

    n_for_controls = sum(len(each.axis) - 1 for each in fit.controls if each.is_control)
    last = max(limits.last_price * dispersion, _LAST_SHARE * first.deviance)
    n_steps = int(np.log(max(first.deviance / last, 1)) / np.log(_STEP)) + 1
    prices, seen = last * _STEP ** np.arange(n_steps)[::-1], {first.draft.key}
    for end in progress(prices if limits.scales else [], "prices of a row", fit.portfolio.verbose):
        # The last table that was met in each class of size.
        met: dict[int, tuple[Draft, float]] = {}
        current = search.with_candidates(current, end)
        for price in end * _STEP ** np.linspace(1, 0, _SMALL_STEPS + 1)[1:]:
            for better in search.improvements(current, price):
                if not search.unproven(current := better):
                    met[_size_class(better.draft.n_lines(limits))] = better.draft, price
        for draft, price in met.values():
            if draft.key not in seen:
                seen.add(draft.key)
                worth = max(_DIGIT_WORTH * dispersion, DIGIT_PRICE * price)
                final = search.polished(rounded(draft, search.sums, limits, price, worth))
                yield Step(final.draft, price, search.deviance(final.values))
        if current.n_parameters > most_parameters + n_for_controls:
            return


def _size_class(n_lines: int) -> int:
    """Equal for sizes that no likely budget tells apart: each up to 30, then fives, then tens."""
    step = 1 if n_lines <= 30 else 5 if n_lines <= 120 else 10
    return -(-n_lines // step) * step
