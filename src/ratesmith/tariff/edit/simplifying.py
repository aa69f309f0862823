"""Fewer rows, within a limit on how far any price moves.

Each factor offers smaller versions of itself, each with its largest error on the link scale. A
policy's error is at most the sum of these, so choosing among them is a multiple-choice knapsack.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number
from ratesmith.data.features import Feature
from ratesmith.exceptions import warn
from ratesmith.tariff.core import CALIBRATION, Kind, Tariff
from ratesmith.tariff.edit import records
from ratesmith.tariff.edit.applying import chosen_factors, with_factors, without_factors
from ratesmith.tariff.edit.factors import new_factor, regrouped
from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.terms import Bands, Polyline, Table
from ratesmith.terms.tally import Tally

# The shares of the budget that each factor tries. They crowd near zero, since factors share it.
_SHARES = np.linspace(0, 1, 31) ** 2


class _Version(NamedTuple):
    #: None for a factor that is left out.
    factor: Factor | None
    rows_saved: int
    error: float


def simplify(tariff: Kind, tolerance: float, names: Any) -> Kind:
    """See `Tariff.simplify`."""
    check_number("tolerance", tolerance, 0, 1)
    budget, steps = _link_budget(tariff, tolerance), tariff.calibration
    chosen = list(dict.fromkeys(chosen_factors(tariff, names)))
    smaller = _smallest(chosen, budget if steps is None else 0.0)
    result = with_factors(tariff, [factor for factor in smaller if factor is not None])
    gone = {old.name for old, new in zip(chosen, smaller, strict=True) if new is None}
    result = without_factors(result, gone)
    record = f"simplified within {100 * tolerance:g}%, which {records.outcome(tariff, result)}"
    if steps is not None:
        left = _smallest_calibration(steps, budget) if names is None else steps
        result = replace(result, calibration=left)
        record += f", and left {len(left.values)} of the calibration's {len(steps.values)} bands"
    return result._recorded(record)


def _link_budget(tariff: Tariff, tolerance: float) -> float:
    """The change of the linear predictor that moves no price by more than `tolerance`."""
    tolerance *= 1 - 1e-9  # room for rounding
    if tariff.family.link.name != "identity":  # a probability moves less than its odds
        return float(np.log1p(tolerance))
    lowest = _lowest_price(tariff)
    if tolerance and not lowest:
        warn(
            "with link='identity' this tariff's prices can reach zero, where no change is a small "
            "share, so only equal rows were merged; use round or merge_levels"
        )
    return tolerance * lowest


def _smallest(factors: Sequence[Factor], budget: float) -> list[Factor | None]:
    """A version of each factor, to save the most rows with errors that sum to `budget` or less."""
    offers = [_versions(factor, budget) for factor in factors]
    least, picks = np.zeros(1), []  # the least error for each number of rows saved
    for versions in offers:
        longer = np.full(len(least) + max(one.rows_saved for one in versions), np.inf)
        pick = np.zeros(len(longer), dtype=np.uint8)
        for number, version in enumerate(versions):
            reached = np.arange(len(least)) + version.rows_saved
            is_better = least + version.error < longer[reached]
            longer[reached[is_better]] = least[is_better] + version.error
            pick[reached[is_better]] = number
        least = longer
        picks.append(pick)
    saved, chosen = np.flatnonzero(least <= budget)[-1], []
    for versions, pick in zip(offers[::-1], picks[::-1], strict=True):
        chosen.append(versions[pick[saved]].factor)
        saved -= versions[pick[saved]].rows_saved
    return chosen[::-1]


def _smallest_calibration(steps: Calibration, budget: float) -> Calibration:
    """With neighbouring bands merged."""
    table = Table.over(Bands(Feature(CALIBRATION, "numeric"), tuple(steps.edges.tolist())))
    bands = Factor(CALIBRATION, table, steps.values, steps.exposure, steps.exposure, None, 0)
    merged = _merged_along(bands, 0, budget)
    return Calibration(np.array(merged.term.cuts[0].edges), merged.coefficients, merged.exposure)


def _lowest_price(tariff: Tariff) -> float:
    """With an identity link, a lower bound on the absolute value of any price."""
    if tariff.offset is not None:
        return 0.0
    if tariff.calibration is not None:
        return float(np.abs(tariff.calibration.values).min())
    ranges = [factor.term.effect_range(factor.coefficients) for factor in tariff.factors]
    low, high = tariff.intercept + np.sum([(0, 0), *ranges], axis=0)
    return float(max(low, -high, 0))


def _versions(factor: Factor, budget: float) -> list[_Version]:
    """The most exact version of each size, the factor itself among them."""
    count = factor.term.n_cells
    found = {0: _Version(factor, 0, 0.0)}
    for limit in np.unique(budget * _SHARES):
        for smaller in _smaller(factor, limit):
            version = _Version(smaller, count - smaller.term.n_cells, _error(factor, smaller))
            if version.error < found.get(version.rows_saved, _Version(None, 0, np.inf)).error:
                found[version.rows_saved] = version
    largest = np.abs(factor.term.effect_range(factor.coefficients)).max()
    found[count] = _Version(None, count, float(largest))
    return [version for saved, version in found.items() if saved >= 0]


def _smaller(factor: Factor, limit: float) -> Iterator[Factor]:
    term = factor.term
    if isinstance(term, Polyline):
        yield _with_fewer_knots(factor, term, limit)
    elif term.sole_axis is not None:
        yield _merged_along(factor, 0, limit)
    elif term.is_pair:
        for side, share in ((0, 1.0), (0, 0.5), (1, 1.0), (1, 0.5)):
            first = _merged_along(factor, side, share * limit)
            yield _merged_along(first, 1 - side, max(limit - _error(factor, first), 0))


def _error(factor: Factor, smaller: Factor) -> float:
    points = factor.term.examples()
    return float(np.abs(smaller.effect(points) - factor.effect(points)).max())


def _merged_along(factor: Factor, side: int, limit: float) -> Factor:
    """A table whose slices along one axis are merged in runs, none moving by more than `limit`.

    A run takes its exposure-weighted mean, held within the limit of each slice; the base's run
    takes the base's values. Both lie between the run's extremes, which keeps a table monotone.
    """
    term = factor.term
    axis, cells = term.cuts[side], np.arange(term.n_cells).reshape(term.shape)
    cells = np.moveaxis(cells, side, 0).reshape(len(axis), -1)
    known = cells[: axis.n_known]  # missing values keep their own row
    if axis.feature.kind == "nominal":
        known = known[factor.coefficients[known].mean(axis=1).argsort(kind="stable")]
    slices, weight = factor.coefficients[known], factor.exposure[known].sum(axis=1)
    bases = np.flatnonzero((known == factor.base).any(axis=1))
    runs, needed = _runs(slices, int(bases[0]) if len(bases) else -1, limit)
    values, keys = factor.coefficients.copy(), np.arange(term.n_cells)
    for run in (run for run in runs if len(run) > 1):
        low, high = slices[run].min(axis=0), slices[run].max(axis=0)
        mean = np.average(slices[run], axis=0, weights=weight[run] if weight[run].any() else None)
        level = mean.clip(high - needed, low + needed).clip(low, high)
        values[known[run]] = slices[bases[0]] if len(bases) and bases[0] in run else level
        keys[known[run]] = known[run[0]]
    return regrouped(replace(factor, coefficients=values), keys)


def _runs(slices: Floats, base: int, limit: float) -> tuple[list[Ints], float]:
    """Greedy runs of slices, each as long as `limit` allows, and the largest error in any run.

    The base's run is taken first; `base` is -1 if there is none.
    """
    if base >= 0:
        distance = np.abs(slices - slices[base]).max(axis=1)
        too_far = np.r_[-1, np.flatnonzero(distance > limit), len(slices)]
        start, stop = too_far[too_far < base].max() + 1, too_far[too_far > base].min()
        (below, first), (above, second) = (
            _runs(rest, -1, limit) for rest in (slices[:start], slices[stop:])
        )
        runs = [*below, np.arange(start, stop), *(run + stop for run in above)]
        return runs, max(first, second, distance[start:stop].max())
    runs, needed, start, window = [], 0.0, 0, 8
    while start < len(slices):
        ahead = slices[start : start + window]
        errors = (np.maximum.accumulate(ahead) - np.minimum.accumulate(ahead)).max(axis=1) / 2
        length = int(errors.searchsorted(limit, side="right"))
        if length == window:
            window *= 2
            continue
        runs.append(np.arange(start, start + length))
        needed, start = max(needed, errors[length - 1]), start + length
    return runs, needed


def _with_fewer_knots(factor: Factor, term: Polyline, limit: float) -> Factor:
    """By Douglas and Peucker's rule: keep the knot that is furthest off, until none is too far."""
    knots, count = np.array(term.knots), len(term.knots)
    values = factor.coefficients[:count]
    kept = {0, count - 1, min(factor.base or 0, count - 1)}
    if term.extrapolation == "linear":  # the outer slopes run on without end
        kept |= {1, count - 2}
    pieces = list(pairwise(sorted(kept)))
    while pieces:
        left, right = pieces.pop()
        ends = [left, right]
        gaps = np.abs(values[left:right] - np.interp(knots[left:right], knots[ends], values[ends]))
        if gaps.max() > limit:
            kept.add(worst := left + int(gaps.argmax()))
            pieces += [(left, worst), (worst, right)]
    line = replace(term, knots=tuple(knots[sorted(kept)].tolist()))
    cells = [*sorted(kept), *range(count, term.n_cells)]
    # A dropped knot's sums are shared between the knots on either side of it.
    sums = np.zeros((2, len(cells)))
    for at, share in line.lanes(term.examples()):
        shared = np.array([factor.exposure, factor.actual]) * np.asarray(share)
        sums += [np.bincount(at, each, len(cells)) for each in shared]
    base, values = None if factor.base is None else cells.index(factor.base), factor.coefficients
    return new_factor(factor.name, line, values[cells], base, factor.n_parameters, Tally(*sums))
