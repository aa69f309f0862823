"""What a table costs to read beyond its printed rows, in table rows."""

import numpy as np

from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.grid import Surcharge


def condition_price(count: int) -> float:
    """The price of a surcharge's conditions, which rises steeply beyond four."""
    third, fourth, further = tuning.CONDITION_PRICES
    return third * (count > 2) + fourth * (count > 3) + further * max(count - 4, 0)


def reading_cost(surcharge: Surcharge, share: float, limits: Limits) -> float:
    """For its conditions, their digits and levels, and the `share` of policies that it applies to.

    The shares add up to the number of surcharges that the average policy gets.
    """
    if (cost := limits.reading_costs.get(surcharge.key)) is None:
        cost = condition_price(len(surcharge.features))
        for j, holds in surcharge.conditions.items():
            own = limits.features[j]
            if not own.spec.is_ordered:
                cost += tuning.LEVEL_PRICE * min(holds.sum(), (~holds).sum())
            elif not own.nests:  # otherwise the feature's own table pays for the edges
                cost += tuning.DIGIT_PRICE * own.digits @ np.diff(holds[: own.n_known])
        limits.reading_costs[surcharge.key] = cost
    return cost + tuning.OVERLAP_PRICE * share


def digits_cost(draft: Draft, limits: Limits) -> float:
    """For the digits that the edges and knots have beyond each feature's roundest."""
    digits = 0.0
    for j, own in limits.features.items():
        digits += own.digits @ (np.diff(draft.bins[j][: own.n_known]) != 0)
        if j in draft.curves:
            digits += np.pad(own.digits, 1)[draft.curves[j].knots].sum()
    return tuning.DIGIT_PRICE * digits
