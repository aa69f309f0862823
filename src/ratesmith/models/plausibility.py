"""Warnings about a fitted tariff whose prices the data cannot support."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.checks import listed
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.tariff import Tariff

# A price below this share of the mean is near zero. A claim-free level is held at about a fifth, so
# two of them multiply to 4%, which must not give a warning.
_NEAR_ZERO = 0.02
# Sound factors can price a few rows that low. So the warning needs the rows to hold this share of
# the weight, or their mean price to be below this share of the overall mean.
_FEW = 0.001
# The warning names each factor that lowers those prices by this share of the largest such effect.
_TAKES_PART = 0.25
# A tariff is flat if its prices span less than this share of the range of the outcomes.
_FLAT = 0.5


def warn_of_prices_near_zero(tariff: Tariff, portfolio: Portfolio) -> None:
    """Warn if rows are priced far below the mean and have no claim to support that price."""
    family = portfolio.family
    is_added = family.link.name == "identity" and portfolio.offset is not None
    if is_added or not (family.allows_zero and tariff.factors):
        return
    _, weight, _, premium, *effects = portfolio.parts.total(_sums_below, tariff, False, np.inf)
    # A probability near one is a probability near zero of the other outcome.
    for is_mirrored in [False, True] if family.is_binomial else [False]:
        mean = 1 - premium / weight if is_mirrored else premium / weight
        low = portfolio.parts.total(_sums_below, tariff, is_mirrored, _NEAR_ZERO * mean)
        n_low, low_weight, low_claims, low_premium, *low_effects = low
        if not n_low or low_claims:
            continue
        if low_weight < _FEW * weight and low_premium / low_weight > _FEW * mean:
            continue
        moves = np.array(effects) / weight - np.array(low_effects) / low_weight
        moves *= -1 if is_mirrored else 1
        causes = [tariff.factors[i] for i in np.flatnonzero(moves >= _TAKES_PART * moves.max())]
        names = dict.fromkeys(one.name for factor in causes for one in factor.term.features)
        rows, price = ("with nothing but claims", 1) if is_mirrored else ("without claims", 0)
        warn(
            f"{listed(names)} single out {n_low:,.0f} rows {rows} ({low_weight / weight:.1%} of "
            f"the weight), whose prices are over {1 / _NEAR_ZERO:.0f} times nearer to {price} than "
            "the mean price is. The data cannot set their level: band or cap these features, use a "
            "stronger penalty, or set the relativities by hand",
            ThinDataWarning,
        )


def warn_of_a_flat_table(tariff: Tariff, portfolio: Portfolio) -> None:
    """Warn if the rows look like cell means without counts, whose signal was taken for noise."""
    if portfolio.family.allows_zero or portfolio.offset is not None:
        return
    noise = portfolio.noise
    if all(feature.is_numeric for feature in noise.schema.values()):
        return
    if noise.is_table or not noise.is_grid:
        return
    if np.ptp(_rates(noise.rows, tariff)) < _FLAT * np.ptp(noise.rows.y):
        warn(
            "the tariff is far flatter than y. Unless a penalty or constraint of yours is the "
            f"cause: there is about one row for each combination of {listed(noise.schema)}, and "
            "each was taken for a single observation. If the rows are means, pass their counts as "
            "sample_weight, or fit GLMRegressor(alpha=0)",
            ThinDataWarning,
        )


def _rates(rows: Rows, tariff: Tariff) -> Floats:
    """The rates before any offset, since the fit does not set that."""
    return tariff.family.link.inverse(tariff._predictor(rows.columns, len(rows)))


def _sums_below(rows: Rows, tariff: Tariff, is_mirrored: bool, limit: float) -> Floats:
    """Of the rows priced below `limit`: count, weight, claims, prices and each factor's effect."""
    rates, y = _rates(rows, tariff), rows.y
    if is_mirrored:
        rates, y = 1 - rates, 1 - y
    is_low = rates < limit
    low = rows.take(is_low)
    effects = (low.weight @ factor.effect(low.columns) for factor in tariff.factors)
    totals = low.weight @ y[is_low], low.weight @ rates[is_low]
    return np.array([len(low), low.weight.sum(), *totals, *effects])
