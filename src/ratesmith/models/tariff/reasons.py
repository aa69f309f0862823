"""Why the tariff lacks a feature, in the words of `dropped_`."""

from collections.abc import Iterable
from enum import StrEnum

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from ratesmith._typing import Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import FeatureCells, Limits
from ratesmith.models.tariff.evidence.ridge import additive_fit
from ratesmith.models.tariff.findings import name_of
from ratesmith.models.tariff.grid import GridRows
from ratesmith.models.tariff.problem import Compression, Problem
from ratesmith.models.tariff.steps import Result


class Reason(StrEnum):
    EXCLUDED = "excluded"
    CONTROL = "control: {}"
    NOT_SHOWN = "not selected: the claims do not show it, p = {:.2g}"
    TOO_SMALL = "not selected: too small an effect for this table, p = {:.2g}"
    TWIN = "not selected: it says much the same as {!r}, and adds too little to that"
    MONOTONE = "not selected: its effect goes against monotone"
    MIN_EXPOSURE = "not selected: min_exposure leaves it no second row"
    MIN_STEP = "not selected: its relativities differ by less than min_step"
    MAX_CHANGE = "not selected: max_change leaves no room for its effect"
    NEEDED = (
        "{}. {} explains {:.0%} of the variance of the black box's predictions on the link scale; "
        "to keep it, set fit_to='black_box', or raise false_discovery_rate"
    )
    NOT_FOLLOWED = "not selected: it would bring this table too little nearer to the black box"
    NOT_TESTED = "not selected"


def reason_to_drop(name: str, tests: pd.DataFrame | None, followed: str | None) -> str:
    """The reason where nothing but its test or the table's size keeps a feature out."""
    if followed is not None:
        return Reason.NOT_FOLLOWED.value
    if tests is not None:
        for test in tests[(tests["term"] == name) & (tests["n_features"] == 1)].itertuples():
            return (Reason.TOO_SMALL if test.passed else Reason.NOT_SHOWN).format(test.p_value)
    return Reason.NOT_TESTED.value


def obstacles(
    problem: Problem, compression: Compression, result: Result | None, names: Iterable[str]
) -> dict[str, str]:
    """For those of some unrated features that a constraint or a twin keeps out, which one."""
    grid, limits, draft = compression.ledger.grid, compression.limits, compression.tables[-1].draft
    rows = compression.ledger.rows if result is None else result.teacher.predictions
    rows = rows.take(slice(tuning.POLICIES_FOR_REASONS))
    if result is None:
        values = additive_fit(rows, grid)
    else:
        values = grid.moved(result.fit.sums.values, result.fit.grid)
    rated = {}
    for j, axis in enumerate(grid.axes):
        effect = problem.present(axis.feature.name, axis.examples()) + draft.effects.get(j, 0.0)
        if np.ptp(effect):
            rated[axis.feature.name] = np.asarray(effect)[rows.codes[:, j]]
    found = {}
    for j, axis in enumerate(grid.axes):
        if (name := axis.feature.name) not in names:
            continue
        if j in grid.slices and (
            why := _constraint(limits.features[j], values[grid.slices[j]], limits)
        ):
            found[name] = why.value
        elif (
            twin := _twin(rows, j, {k: own for k, own in rated.items() if k != name})
        ) is not None:
            found[name] = Reason.TWIN.format(twin)
    return found


def _constraint(own: FeatureCells, effect: Floats, limits: Limits) -> Reason | None:
    """`effect` is what the feature would have without the user's constraints."""
    total, known = own.exposure.sum(), slice(own.n_known)
    if min(total / 2, total - own.exposure.max()) < own.least_exposure:
        return Reason.MIN_EXPOSURE
    if np.ptp(effect) < 1e-6 * limits.unit:
        return None
    if own.spec.direction:
        weight = own.exposure[known] + 1e-9 * total
        allowed = isotonic_regression(own.spec.direction * effect[known], weights=weight).x
        if _variance(allowed, weight) < _variance(effect[known], weight) / 2:
            return Reason.MONOTONE
    return Reason.MIN_STEP if np.ptp(effect) < limits.min_step else None


def _twin(rows: GridRows, j: int, rated: dict[str, Floats]) -> str | None:
    """The rated feature or control whose effect this feature's cells explain most, if by over half.

    The share is the adjusted R² of a one-way analysis of variance.
    """
    codes = np.unique(rows.codes[:, j], return_inverse=True)[1]
    weights, shares = np.bincount(codes, rows.weight), {}
    spare = (len(rows) - len(weights)) / max(len(rows) - 1, 1)
    for name, effect in rated.items():
        within = effect - (np.bincount(codes, rows.weight * effect) / weights)[codes]
        if (total := _variance(effect, rows.weight)) and spare:
            shares[name] = 1 - _variance(within, rows.weight) / total / spare
    return max(
        (name for name in shares if shares[name] > 0.5), key=shares.__getitem__, default=None
    )


def _variance(values: Floats, weight: Floats) -> float:
    return float(np.cov(values, aweights=weight, bias=True))


def needed_by_black_box(result: Result, tests: pd.DataFrame) -> dict[str, str]:
    """The reasons for dropping what matters much to the black box.

    They stand under each feature that is not rated, or if all of a set's are, under the set.
    """
    data, rated, allowed = (
        result.fit.data,
        set(result.fit.grid.used),
        result.compression.limits.allowed,
    )
    shares = {
        own: share
        for own, share in result.shares.items()
        if share >= tuning.MATTERS_MUCH and not (rated >= set(own) and allowed.holds(own))
    }
    # Surcharges on many sets may all stand for one interaction, so only the best set is named.
    best = sorted((own for own in shares if len(own) > 1), key=shares.__getitem__)[-1:]
    p_values, reasons = dict(zip(tests["term"], tests["p_value"], strict=True)), {}
    for own in [*best, *(own for own in shares if len(own) == 1)]:
        what = "It" if len(own) == 1 else f"The interaction {name_of(own, data)}"
        for name in [name_of((j,), data) for j in own if j not in rated] or [name_of(own, data)]:
            why = Reason.NOT_SHOWN.format(p_values[name]) if name in p_values else Reason.NOT_TESTED
            reasons[name] = Reason.NEEDED.format(why, what, shares[own])
    return reasons
