"""One feature's effect: in the black box, and in the tariff against its residuals."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.data.checks import check_known, unique_names
from ratesmith.data.distribution import Distribution
from ratesmith.data.outcomes import Outcomes
from ratesmith.data.portfolio import read_portfolio
from ratesmith.data.schema import infer_schema
from ratesmith.evaluation.scored import Scored
from ratesmith.evaluation.subject import Subject
from ratesmith.grouping.profiles import Profiler, describe
from ratesmith.models.aglm.components import partial_residual_table
from ratesmith.terms.binning import fine_axis

_CURVE_POINTS = 300


def black_box_effect(subject: Subject, X: Any, feature: Any, sample_weight: Any) -> pd.DataFrame:
    """The partial dependence over `X`, with the tariff's `group` of each value if it has one."""
    model: Any = subject.last
    if subject.black_box_step != len(subject.before):
        raise ValueError(f"this {type(model).__name__} has no black box whose effect could be read")
    check_known("feature", feature, model._features)
    portfolio = read_portfolio(
        subject.frame(X)[model._columns],
        None,
        sample_weight,
        family=subject.tariff.family,
        exposure=model._exposure,
        offset=model._offset,
        categorical_features=model.categorical_features,
        needs_y=False,
    )
    # Whichever way the model read its black box, this is partial dependence on the link scale.
    reading = {"max_rows": 10_000, "effect": "pd", "effect_scale": "link"}
    profiler = Profiler(SimpleNamespace(estimator=model.estimator_, **reading), portfolio, seed=0)
    table = describe(portfolio, profiler.main(feature))
    terms = [factor.term for factor in subject.tariff.factors if factor.term.name == feature]
    if not terms or (axis := terms[0].sole_axis) is None:
        return table
    known, levels = axis.feature, [*portfolio.schema[feature].levels, None]
    coded = known.encode(table["value"] if known.is_numeric else pd.Series(levels[: len(table)]))
    seen = ~known.is_unseen(coded)
    return table[seen].assign(group=axis.locate(coded[seen]))


def with_group_means(table: pd.DataFrame) -> pd.DataFrame:
    """A table of effects with `group_effect`, each group's exposure-weighted mean, if grouped."""
    if "group" not in table:
        return table
    weight = table["exposure"] + 1e-100  # a group may have no exposure
    sums = pd.DataFrame({"top": weight * table["effect"], "bottom": weight})
    sums = sums.groupby(table["group"]).transform("sum")
    return table.assign(group_effect=sums["top"] / sums["bottom"])


def partial_residuals(
    rows: Scored, feature: str, n_bins: int
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The mean effect and partial residual in each bin, and for a number the effect's curve."""
    tariff = rows.tariff
    check_known("feature", feature, rows.frame.columns.tolist(), "column")
    # The controls' effects join the offset, which keeps them out of the residuals.
    offset = unique_names(["offset"], rows.frame.columns)[0]
    frame = rows.frame.assign(**{offset: tariff._offsets(rows.frame) + rows.control_effects[0]})
    outcomes = Outcomes(rows.y, rows.weight)
    each = partial_residual_table(replace(tariff, offset=offset), frame, outcomes, feature)
    kind = tariff.features.get(feature) or infer_schema(rows.frame[[feature]], [])[feature]
    coded = kind.encode(rows.frame[feature])
    if kind.is_unseen(coded).any():  # unseen values get their own bins, apart from the base's
        kind = infer_schema(rows.frame[[feature]], [] if kind.is_numeric else [feature])[feature]
        coded = kind.encode(rows.frame[feature])
    axis = fine_axis(kind, Distribution.of(coded, rows.weight), n_bins)
    present, bins = np.unique(axis.locate(coded), return_inverse=True)
    weight = each["weight"].to_numpy()
    total = np.bincount(bins, weight)
    squares = weight * (each["partial_residual"] - each["effect"]) ** 2
    dispersion = squares.mean() if tariff.family.has_dispersion else 1.0
    table = pd.DataFrame({"level": np.array(axis.labels(), dtype=object)[present]})
    table["value"] = np.bincount(bins, weight * coded) / total if kind.is_numeric else np.nan
    for name in ("effect", "partial_residual"):
        table[name] = np.bincount(bins, weight * each[name]) / total
    table["standard_error"] = np.sqrt(dispersion / total)
    table["exposure"] = np.bincount(bins, rows.weight)
    return table, _curve(coded, each["effect"].to_numpy()) if kind.is_numeric else None


def _curve(numbers: Any, effects: Any) -> pd.DataFrame:
    """The effect at each distinct number. Many are thinned, but the largest steps are kept."""
    values, first = np.unique(numbers[~np.isnan(numbers)], return_index=True)
    effects = effects[~np.isnan(numbers)][first]
    kept = np.arange(len(values))
    if len(values) > _CURVE_POINTS:
        steps = np.argsort(-np.abs(np.diff(effects)), kind="stable")[:_CURVE_POINTS]
        even = values.searchsorted(np.linspace(values[0], values[-1], _CURVE_POINTS))
        kept = np.unique(np.r_[steps, steps + 1, even, kept[:: len(kept) // _CURVE_POINTS]])
    return pd.DataFrame({"value": values[kept], "effect": effects[kept]})
