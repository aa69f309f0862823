"""What the tests found, as tables for the user."""

from collections.abc import Sequence
from dataclasses import replace
from inspect import isroutine
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.blackbox.calling.libraries import unwrap
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.settings import Pair
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.coded import CodedData
from ratesmith.models.tariff.evidence.ridge import additive_fit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.problem import Compression
from ratesmith.models.tariff.steps import Result
from ratesmith.models.tariff.surcharges import FeatureSet

#: The term of `p_values_` for the joint test.
ALL_OTHER_PAIRS = "(all other pairs together)"


def described_black_box(estimator: Any) -> str:
    """Its class, or a function's name."""
    if not isroutine(estimator):
        return type(unwrap(estimator)).__name__
    name = estimator.__name__
    return "a function" if name == "<lambda>" else f"the function {name}"


def p_value_table(result: Result | None) -> pd.DataFrame:
    """See `TariffRegressor.p_values_`. It is empty if nothing was tested."""
    kinds = {"term": str, "n_features": int, "p_value": float, "passed": bool}
    if result is None:
        return pd.DataFrame(columns=list(kinds)).astype(kinds)
    data, (p_values, passed), pairs = result.fit.data, result.features, result.pairs
    tests: list[tuple[tuple[int, ...], float, bool]]
    tests = [((j,), p_value, j in passed) for j, p_value in p_values.items()]
    tests += [(own, test[1], own in pairs.passed) for own, test in pairs.results.items()]
    rows = [(name_of(own, data), len(own), p_value, passes) for own, p_value, passes in tests]
    if pairs.p_value_of_rest < 1:
        rows.append((ALL_OTHER_PAIRS, 2, pairs.p_value_of_rest, pairs.rest_passes))
    table = pd.DataFrame(rows, columns=list(kinds))
    return table.sort_values(["n_features", "p_value"], kind="stable", ignore_index=True)


def name_of(features: FeatureSet, data: CodedData) -> str:
    names = (data.specs[j].name for j in features)
    return ":".join(sorted(names, key=list(data.portfolio.schema).index))


def pair_table(
    compression: Compression, result: Result | None, effects: Effects, pairs: Sequence[Pair]
) -> pd.DataFrame:
    """Friedman's H where the trees can be read, strongest first, beside each pair's test.

    Any other black box would have to be called for every pair, so its one set of predictions is
    used: a pair's interaction is the mean residual of an additive fit in each of the pair's cells.
    """
    axes = compression.ledger.grid.axes
    if pairs and effects.trees is not None:
        table = effects.h_statistics(pairs, effects.background.family.link)
    else:
        every = tuple(range(len(axes) if pairs else 0))
        rows = compression.ledger.rows if result is None else result.teacher.predictions
        table = _from_predictions(replace(rows, offset=None), Grid(axes, every), pairs)
    table = table.sort_values("strength", ascending=False, kind="stable", ignore_index=True)
    position = {axis.feature.name: j for j, axis in enumerate(axes)}
    names = zip(table["feature_1"], table["feature_2"], strict=True)
    keys = [tuple(sorted([position[first], position[second]])) for first, second in names]
    allowed, results = compression.limits.allowed, {} if result is None else result.pairs.results
    used = set(compression.ledger.grid.used)
    tests = np.array([results.get(key, (np.nan, np.nan)) for key in keys]).reshape(-1, 2)
    is_candidate = np.array([allowed.holds(key) and used >= set(key) for key in keys], dtype=bool)
    return table.assign(chi2=tests[:, 0], candidate=is_candidate, p_value=tests[:, 1])


def _from_predictions(rows: GridRows, grid: Grid, pairs: Sequence[Pair]) -> pd.DataFrame:
    values, weight = additive_fit(rows, grid), rows.weight / rows.weight.sum()
    left = rows.y - rows.predictor(grid, values)
    residuals, joint_shares = np.moveaxis(rows.pair_sums(grid, weight * left, weight), 2, 0)
    effects, bands, place = {}, {}, {grid.axes[j].feature.name: j for j in grid.used}
    for j, cells in grid.slices.items():
        axis, shares = grid.axes[j], joint_shares[0, cells]
        keys = np.arange(len(axis))
        if axis.feature.is_numeric and (count := axis.n_known) > tuning.INTERACTION_BANDS:
            keys[:count] = tuning.INTERACTION_BANDS * (shares.cumsum() - shares / 2)[:count]
        effects[j], bands[j] = (
            values[cells] - shares @ values[cells],
            np.unique(keys)[:, None] == keys,
        )
    total, found = weight @ (rows.y - weight @ rows.y) ** 2, []
    for pair in pairs:
        j, k = sorted(place[name] for name in pair)
        both = grid.slices[j], grid.slices[k]
        sums, shares = (bands[j] @ each[both] @ bands[k].T for each in (residuals, joint_shares))
        square = np.sum(sums**2 / (shares + 1e-300))
        square *= square > 1e-12 * (total + (weight @ rows.y) ** 2)  # less is a rounding error
        joint = square + np.sum(joint_shares[both] * np.add.outer(effects[j], effects[k]) ** 2)
        found.append((*pair, square / (joint or 1), square**0.5, square / (total or 1)))
    return pd.DataFrame(found, columns=["feature_1", "feature_2", "h2", "strength", "h2_total"])
