"""Accumulated local effects (Apley and Zhu): rows are moved only to values next to their own."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.features import Feature

#: From background rows and a coded value for each, their predictions with the feature set to it.
Predict: TypeAlias = Callable[[Ints, Column], Floats]

# A step without rows of its own borrows this many of the nearest.
_ROWS_TO_BORROW = 20


class _Step(NamedTuple):
    """The effect at grid position `end` is that at `start` plus the mean change in `rows`."""

    start: int
    end: int
    rows: Ints


def accumulate_local_effects(
    feature: Feature, grid: Column, values: Column, weight: Floats, predict: Predict
) -> Floats:
    """The effect at each grid value, centred over the rows, whose coded values are `values`."""
    points, position = np.unique(grid, return_inverse=True)
    if len(points) < 2:
        return np.zeros(len(grid))
    if feature.is_numeric:
        steps = _steps_along_numbers(points, values)
    else:
        steps = _steps_between_levels(feature, points, values, weight, predict)
    rows = np.concatenate([step.rows for step in steps])
    owner = np.repeat(np.arange(len(steps)), [len(step.rows) for step in steps])
    starts, ends = points[np.array([(step.start, step.end) for step in steps])[owner].T]
    change = predict(rows, ends) - predict(rows, starts)
    mean_change = np.bincount(owner, weight[rows] * change) / np.bincount(owner, weight[rows])
    effect = np.zeros(len(points))
    for step, rise in zip(steps, mean_change, strict=True):
        effect[step.end] = effect[step.start] + rise
    return (effect - _mean_at_rows(feature, points, effect, values, weight))[position]


def _steps_along_numbers(points: Floats, values: Floats) -> list[_Step]:
    numbers = points[~np.isnan(points)]
    order = np.argsort(values, kind="stable")
    n_known = int((~np.isnan(values)).sum())
    known = order[:n_known] if n_known else order
    # Rows beyond the grid join its first or last interval.
    inner = np.searchsorted(values[order], numbers[1:-1], side="right")
    bounds = [0, *inner.tolist(), n_known]

    def rows_between(start: int, stop: int) -> Ints:
        reach = 0 if stop > start else _ROWS_TO_BORROW // 2
        return known[max(start - reach, 0) : stop + reach]

    steps = [
        _Step(place, place + 1, rows_between(bounds[place], bounds[place + 1]))
        for place in range(len(numbers) - 1)
    ]
    if len(numbers) < len(points):
        # Missing has no neighbour, so it is reached from the median.
        middle = len(known) // 2
        median = min(int(np.searchsorted(numbers, values[known[middle]])), len(numbers) - 1)
        rows = order[n_known:] if n_known < len(values) else rows_between(middle, middle)
        steps.append(_Step(median, len(numbers), rows))
    return steps


def _steps_between_levels(
    feature: Feature, points: Ints, values: Ints, weight: Floats, predict: Predict
) -> list[_Step]:
    order = np.argsort(values, kind="stable")
    starts, stops = (np.searchsorted(values[order], points, side) for side in ("left", "right"))
    members = [order[start:stop] for start, stop in zip(starts, stops, strict=True)]
    anchor = int(np.argmax([weight[rows].sum() for rows in members]))
    if feature.kind == "ordinal":
        route = np.flatnonzero(points != feature.missing_code).tolist()
        anchor = anchor if anchor in route else route[0]
    else:
        # Neighbours are levels whose rows are alike in the risk that their other features bring.
        others = predict(np.arange(len(values)), np.full(len(values), points[anchor]))
        route = [place for place, rows in enumerate(members) if len(rows)] or [anchor]
        if len(route) > 1:
            route.sort(key=lambda at: np.average(others[members[at]], weights=weight[members[at]]))
    lenders = members[anchor] if len(members[anchor]) else order
    borrowed = lenders[:: max(len(lenders) // _ROWS_TO_BORROW, 1)]

    def step(start: int, end: int, rows: Ints) -> _Step:
        return _Step(start, end, rows if len(rows) else borrowed)

    steps = [
        step(start, end, np.concatenate([members[start], members[end]]))
        for start, end in pairwise(route)
    ]
    apart = sorted(set(range(len(points))) - set(route))
    return steps + [step(anchor, place, members[place]) for place in apart]


def _mean_at_rows(
    feature: Feature, points: Column, effect: Floats, values: Column, weight: Floats
) -> float:
    if feature.is_numeric:
        known = ~np.isnan(points)
        at_rows = np.interp(values, points[known], effect[known])
        at_rows[np.isnan(values)] = np.nan if known.all() else effect[-1]
    else:
        place = np.searchsorted(points, values).clip(max=len(points) - 1)
        at_rows = np.where(points[place] == values, effect[place], np.nan)
    counted = ~np.isnan(at_rows)
    if not counted.any():
        return float(effect.mean())
    return float(np.average(at_rows[counted], weights=weight[counted]))
