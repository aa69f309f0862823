"""What the tests found, as tables for the user."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import Pair
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.pairs import Interactions
from ratesmith.models.tariff.evidence.ridge import additive_fit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.teacher import Teacher

_BANDS = 8


def p_value_table(
    fit: OwnFit, p_values: Mapping[int, float], passed: Collection[int], found: Interactions
) -> pd.DataFrame:
    """See `TariffRegressor.p_values_`."""
    order, names = list(fit.portfolio.schema), [control.feature.name for control in fit.controls]
    tests: list[tuple[tuple[int, ...], float, bool]]
    tests = [((j,), p_value, j in passed) for j, p_value in p_values.items()]
    tests += [(own, test[1], own in found.passed) for own, test in found.tests.items()]
    rows = [
        (":".join(sorted((names[j] for j in own), key=order.index)), len(own), p_value, passes)
        for own, p_value, passes in tests
    ]
    table = pd.DataFrame(rows, columns=["term", "n_features", "p_value", "passed"])
    return table.sort_values(["n_features", "p_value"], kind="stable", ignore_index=True)


def reason_to_drop(name: str, tests: pd.DataFrame | None) -> str:
    """Why a feature that could have been rated is not."""
    if tests is not None:
        for test in tests[(tests["term"] == name) & (tests["n_features"] == 1)].itertuples():
            why = (
                "too small an effect for this table" if test.passed else "the claims do not show it"
            )
            return f"not selected: {why}, p = {test.p_value:.2g}"
    return "not selected"


def pair_table(
    fit: OwnFit,
    black_box: BlackBox,
    background: Portfolio,
    teacher: Teacher,
    pairs: Sequence[Pair],
    found: Interactions,
) -> pd.DataFrame:
    """Friedman's H where the trees can be read, strongest first, beside each pair's test.

    Any other black box would have to be called for every pair. Its predictions so far stand in:
    a pair's interaction is what an additive fit to them leaves in the pair's bands.
    """
    effects, axes = Effects(black_box, background), fit.grid.axes
    if pairs and effects.trees is not None:
        table = effects.h_statistics(pairs, background.family.link)
    else:
        used = tuple(range(len(axes) if pairs else 0))
        table = _from_predictions(teacher.predictions, Grid(axes, used), pairs)
    table = table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)
    position = {axis.feature.name: j for j, axis in enumerate(axes)}
    names = zip(table["feature_1"], table["feature_2"], strict=True)
    keys = [tuple(sorted([position[first], position[second]])) for first, second in names]
    tests = np.array([found.tests.get(key, (np.nan, np.nan)) for key in keys]).reshape(-1, 2)
    is_candidate = np.array([key in found.passed for key in keys], dtype=bool)
    return table.assign(chi2=tests[:, 0], candidate=is_candidate, p_value=tests[:, 1])


def _from_predictions(rows: GridRows, grid: Grid, pairs: Sequence[Pair]) -> pd.DataFrame:
    values, weight = additive_fit(rows, grid), rows.weight / rows.weight.sum()
    left = rows.y - rows.predictor(grid, values)
    effects, bands = {}, {}
    for j, cells in grid.slices.items():
        axis, codes = grid.axes[j], rows.codes[:, j]
        keys, shares = np.arange(len(axis)), np.bincount(codes, weight, len(axis))
        if axis.feature.is_numeric and (count := axis.n_known) > _BANDS:
            keys[:count] = _BANDS * (shares.cumsum() - shares / 2)[:count]
        effects[axis.feature.name] = (values[cells] - shares @ values[cells])[codes]
        bands[axis.feature.name] = np.unique(keys, return_inverse=True)[1][codes]
    total, found = weight @ (rows.y - weight @ rows.y) ** 2, []
    for first, second in pairs:
        cell = bands[first] * (bands[second].max() + 1) + bands[second]
        square = np.sum(
            np.bincount(cell, weight * left) ** 2 / (np.bincount(cell, weight) + 1e-300)
        )
        square *= square > 1e-12 * (total + (weight @ rows.y) ** 2)  # not rounding
        joint = square + weight @ (effects[first] + effects[second]) ** 2
        found.append((first, second, square / (joint or 1), square**0.5, square / (total or 1)))
    return pd.DataFrame(found, columns=["feature_1", "feature_2", "h2", "strength", "h2_total"])
