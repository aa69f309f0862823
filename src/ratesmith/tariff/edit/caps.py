"""Holds a factor's effect between two limits, for every value of its features."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial as Powers

from ratesmith._typing import Floats
from ratesmith.tariff.core import Kind
from ratesmith.tariff.edit import records
from ratesmith.tariff.edit.applying import chosen_factors, on_link_scale, with_factors
from ratesmith.tariff.edit.factors import on_other_cells, with_values
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Polyline, Polynomial

# The largest gap between a polynomial and the polyline that replaces it, as a share of its range.
_TOLERANCE = 1e-3


def cap(tariff: Kind, low: float | None, high: float | None, names: Any) -> Kind:
    """See `Tariff.cap`."""
    least = -np.inf if low is None else on_link_scale(tariff, "low", low)
    most = np.inf if high is None else on_link_scale(tariff, "high", high)
    if not least <= 0 <= most or (low is None and high is None):
        raise ValueError(
            f"low={low!r} and high={high!r} are not supported; give a limit or two that leave "
            f"room for the base level's {int(tariff.is_multiplicative)}"
        )
    result = with_factors(tariff, [_capped(f, least, most) for f in chosen_factors(tariff, names)])
    limits = {"least": low, "most": high}
    within = " and ".join(f"at {end} {x:g}" for end, x in limits.items() if x is not None)
    return result._recorded(f"capped to {within}, which {records.outcome(tariff, result)}")


def _capped(factor: Factor, low: float, high: float) -> Factor:
    """With limits on the link scale. The factor itself if it keeps within them."""
    if isinstance(factor.term, Polyline):
        return _capped_polyline(factor, factor.term, low, high)
    if isinstance(factor.term, Polynomial):
        return _capped_polynomial(factor, factor.term, low, high)
    return with_values(factor, factor.coefficients.clip(low, high))


def _capped_polyline(factor: Factor, term: Polyline, low: float, high: float) -> Factor:
    """With a new knot wherever the line meets a limit. New knots have no recorded exposure."""
    knots, values = np.array(term.knots), factor.coefficients[: len(term.knots)]
    slopes = np.diff(values) / np.diff(knots)
    starts, ends = knots[:-1].copy(), knots[1:].copy()
    if term.extrapolation == "linear":
        starts[0], ends[-1] = -np.inf, np.inf
    with np.errstate(all="ignore"):
        meets = knots[:-1] + (np.array([[low], [high]]) - values[:-1]) / slopes
    meets = meets[(starts < meets) & (meets < ends)]
    new = [x for x in meets if not np.isclose(x, knots, rtol=1e-12, atol=0).any()]
    every = np.union1d(knots, new)
    if term.extrapolation == "linear":
        # Where the capped line bends at its last knot, one more knot gives the slope beyond.
        for end, inner in ((every[0], every[1]), (every[-1], every[-2])):
            further = 2 * end - inner
            before, here, after = _along(factor, [inner, end, further]).clip(low, high)
            if abs(after - 2 * here + before) > 1e-12:
                every = np.union1d(every, [further])
    if len(every) == len(knots):
        return with_values(factor, factor.coefficients.clip(low, high))
    place = every.searchsorted(term.examples()[term.name])  # missing sorts last
    values = np.append(_along(factor, every), factor.coefficients[len(knots) :]).clip(low, high)
    return on_other_cells(factor, replace(term, knots=tuple(every.tolist())), values, place, 2)


def _capped_polynomial(factor: Factor, term: Polynomial, low: float, high: float) -> Factor:
    """With tighter limits on x; or as a polyline, if it leaves the limits and comes back."""
    curve = Powers([0.0, *factor.coefficients[: term.degree]]).trim()
    roots = np.array([r for y in (low, high) if np.isfinite(y) for r in (curve - y).roots()])
    meets = term.center + term.scale * roots.real[np.abs(roots.imag) < 1e-12]
    cuts = [term.low, *np.unique(meets[(meets > term.low) & (meets < term.high)]), term.high]
    inside = [
        (float(start), float(end))
        for start, end in pairwise(cuts)
        if low <= _along(factor, [_between(start, end, term)])[0] <= high
    ]
    values = factor.coefficients.copy()
    values[term.degree :] = values[term.degree :].clip(low, high)
    if not inside:  # it touches a limit at its centre, and is beyond it everywhere else
        values[: term.degree] = 0
        return with_values(factor, values)
    start, end = inside[0][0], inside[-1][1]
    if all(left[1] == right[0] for left, right in pairwise(inside)):
        edited = with_values(factor, values)
        if (start, end) == (term.low, term.high):
            return edited
        return replace(edited, term=replace(term, low=start, high=end), covariance=None)
    if not np.isfinite([start, end]).all():
        raise ValueError(
            f"the polynomial {factor.name!r} passes the limit, returns, and then runs off without "
            "end, which no factor can express; give both low and high"
        )
    return _as_polyline(replace(factor, coefficients=values), term, inside, low, high)


def _as_polyline(
    factor: Factor, term: Polynomial, pieces: list[tuple[float, float]], low: float, high: float
) -> Factor:
    centre = float(np.clip(term.center, pieces[0][0], pieces[-1][1]))
    knots = np.unique([centre, *(x for piece in pieces for x in np.linspace(*piece, 5))])
    while True:
        values = _along(factor, knots).clip(low, high)
        middles = (knots[1:] + knots[:-1]) / 2
        gaps = np.abs(_along(factor, middles).clip(low, high) - (values[1:] + values[:-1]) / 2)
        if not (coarse := gaps > _TOLERANCE * np.ptp(values) + 1e-12).any():
            break
        knots = np.union1d(knots, middles[coarse])
    line, base = Polyline(term.feature, tuple(knots.tolist())), int(knots.searchsorted(centre))
    sums = np.zeros((2, line.n_cells))
    sums[:, base] = factor.exposure[0], factor.actual[0]  # a polynomial records only the total
    sums[:, len(knots) :] = factor.exposure[term.degree :], factor.actual[term.degree :]
    values = np.append(values, factor.coefficients[term.degree :])
    zero = base if values[base] == 0 else None
    return Factor(factor.name, line, values, sums[0], sums[1], zero, factor.n_parameters)


def _along(factor: Factor, numbers: Floats | list[float]) -> Floats:
    return factor.effect({factor.term.features[0].name: np.array(numbers, dtype=float)})


def _between(start: float, end: float, term: Polynomial) -> float:
    if np.isfinite(start) and np.isfinite(end):
        return (start + end) / 2
    if np.isfinite(start):
        return start + term.scale + abs(start)
    return end - term.scale - abs(end) if np.isfinite(end) else term.center + term.scale
