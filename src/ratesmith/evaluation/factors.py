"""A tariff's own numbers as tables: its levels, curves and rules, and one policy's price."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Ints
from ratesmith.data.checks import check_limit, unique_names
from ratesmith.data.distribution import Distribution
from ratesmith.data.labels import label_of
from ratesmith.evaluation.scored import Scored
from ratesmith.evaluation.subject import Subject
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.edit.balancing import read_book
from ratesmith.tariff.tables import interval_columns, shown
from ratesmith.terms.axes import MISSING_LABEL
from ratesmith.terms.tally import tally

# The bins of a curve's histogram of exposure.
_N_BINS = 60


def most_exposed(exposure: Any, max_levels: int | None) -> Ints:
    """The positions, in their own order, of the levels with most exposure."""
    check_limit("max_levels", max_levels)
    return np.sort(np.argsort(-np.asarray(exposure), kind="stable")[:max_levels])


def owner_of(subject: Subject, name: str) -> Subject:
    """The subject, or its last step alone if only that has this factor."""
    is_made = name not in subject.tariff and name in subject.uncomposed.tariff
    return subject.uncomposed if is_made else subject


def pair_name(factor: Any, known: list[str]) -> str:
    """The name of a pair that was given as its two features; any other name as it is."""
    if isinstance(factor, str) or np.ndim(factor) != 1:
        return factor
    names = [":".join(map(str, order)) for order in (factor, factor[::-1])]
    return names[1] if names[1] in known else names[0]


def levels(tariff: Tariff, name: str, confidence: float = 0.95) -> pd.DataFrame:
    """A factor's or the calibration's rows of `to_frame`; for surcharges, those of their grid."""
    name = tariff._name_of(name)
    alone = replace(tariff, factors=(tariff[name],) if name in tariff else ())
    table = alone.to_frame(confidence=confidence)
    return table[table["term"] == name].reset_index(drop=True)


def short_names(tariff: Tariff) -> dict[str, str]:
    """Each factor's name as a label. Long lists of levels in a rule's name are cut short."""
    return {factor.name: factor.term.shortened(factor.name) for factor in tariff.factors}


def cell_sums(rows: Scored) -> dict[str, pd.DataFrame]:
    """By factor, the `exposure`, `actual` and `expected` of these rows in each of its cells."""
    book = read_book(rows.tariff, rows.frame, rows.y, rows.weight, None)
    priced = replace(book, rows=replace(book.rows, y=rows.rates))
    sums = {}
    for factor in rows.tariff.factors:
        own, expected = tally(book, factor.term), tally(priced, factor.term).actual
        columns = {"exposure": own.exposure, "actual": own.actual, "expected": expected}
        sums[factor.name] = pd.DataFrame(columns)
    return sums


def curve(
    tariff: Tariff, factor: Factor, rows: Scored | None, confidence: float
) -> pd.DataFrame | None:
    """A curve at even steps and at its corners, then at missing, with a histogram of exposure.

    Its range is that of the rows, or else of its corners. None if neither gives one.
    """
    feature, corners = factor.term.features[0], np.array(factor.term.corners)
    numbers = np.empty(0) if rows is None else feature.encode(rows.frame[feature.name])
    known = ~np.isnan(numbers)
    if rows is not None and known.any() and np.ptp(numbers[known]) > 0:
        distinct = np.unique(numbers[known])
        ends = distinct[0], distinct[-1]
        # Whole numbers need a whole step, or some bins would hold more of them than others.
        whole = (distinct == distinct.round()).all()
        step = np.ptp(ends) / _N_BINS
        step = np.ceil(step) if whole else step
        places = ends[0] + step * np.arange(round(np.ptp(ends) / step) + 1)
        nearest = ((numbers[known] - ends[0]) / step + 0.5).astype(int).clip(max=len(places) - 1)
        weight: Any = np.bincount(nearest, rows.weight[known], len(places))
        places, missing = places.clip(*ends), rows.weight[~known].sum()
    elif np.isfinite(corners).all():
        ends, places, missing = (corners[0], corners[-1]), corners, factor.exposure[-1]
        weight = np.zeros(2) if factor.term.has_slopes else factor.exposure[: len(corners)]
    else:
        return None
    inner = corners[(corners > ends[0]) & (corners < ends[1])]
    values = np.unique(np.r_[places, inner, np.linspace(*ends, 2 * _N_BINS)])
    exposure = np.bincount(values.searchsorted(places), weight, len(values))
    if feature.has_missing:
        values, exposure = np.r_[values, np.nan], np.r_[exposure, missing]
    columns = {feature.name: values}
    effect = factor.effect(columns)
    intervals = interval_columns(tariff, effect, factor.effect_errors(columns), confidence)
    return pd.DataFrame({"value": values, "exposure": exposure, "coefficient": effect, **intervals})


def importance(model: Any) -> pd.DataFrame:
    """Each term's `importance`: the exposure-weighted standard deviation of its effect.

    It is taken over the rows of a `Scored`, and for any other model over the training exposure.
    """
    if isinstance(model, Scored):
        spreads = _spreads_over(model)
    else:
        spreads = {factor.name: _spread(factor) for factor in Subject.of(model).tariff.factors}
    return pd.DataFrame({"term": list(spreads), "importance": list(spreads.values())})


def price_steps(subject: Subject, X: Any, top: int) -> pd.DataFrame:
    """From the base rate to one policy's rate: the `top` largest effects, then all the rest."""
    tariff, frame = subject.tariff, subject.frame(X)
    if len(frame) != 1:
        raise ValueError(f"X has {len(frame):,} rows; pass one, such as X.iloc[[0]]")
    effects = subject.last.explain(frame).iloc[0]
    effects = np.log(effects) if tariff.is_multiplicative else effects
    rule_names = [factor.name for factor in tariff.factors if factor.term.is_rule]
    own = effects.iloc[1 : 1 + len(tariff.factors)]
    last = effects.iloc[1 + len(tariff.factors) :]
    own = own[~own.index.isin(rule_names) | (own != 0)]
    own = own.sort_values(key=np.abs, ascending=False, kind="stable")

    def value_of(name: str) -> str:
        values = [frame[feature.name].iloc[0] for feature in tariff[name].term.features]
        texts = [MISSING_LABEL if pd.isna(value) else label_of(value) for value in values]
        return "" if name in rule_names else ", ".join(texts)

    rows = [("base", "", effects.iloc[0])]
    rows += [(name, value_of(name), effect) for name, effect in own.iloc[:top].items()]
    if len(rest := own.iloc[top:]):
        rows.append((f"{len(rest)} more", "", rest.sum()))
    rows += [(name, "", effect) for name, effect in last.items()]
    table = pd.DataFrame(rows, columns=["term", "value", "effect"])
    on_link = table["effect"].to_numpy()
    rates = tariff.family.link.inverse(on_link.cumsum())
    return table.assign(effect=shown(tariff, on_link), rate=rates)


def _spread(factor: Factor) -> float:
    if not (factor.term.is_discrete and factor.exposure.any()):
        raise ValueError(
            f"the tariff does not know how the exposure spreads over {factor.name!r}; pass X"
        )
    return Distribution(factor.coefficients, factor.exposure).standard_deviation()


def _spreads_over(rows: Scored) -> dict[str, float]:
    # One factor at a time, since `explain` on many rows and many rules would fill the memory.
    tariff, frame = rows.tariff, rows.frame
    columns = tariff._code(frame)

    def spread(effect: Any) -> float:
        return Distribution(effect, rows.weight).standard_deviation()

    spreads = {factor.name: spread(factor.effect(columns)) for factor in tariff.factors}
    if rows.subject.iblm is not None:
        plain = tariff._predictor(columns, len(frame)) + tariff._offsets(frame)
        correction = tariff.family.link(rows.prices) - plain
        spreads[unique_names(["booster"], spreads)[0]] = spread(correction)
    return spreads
