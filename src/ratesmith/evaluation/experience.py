"""Actual against expected claims in the levels of a tariff's factors and of its controls."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.data.checks import check_known
from ratesmith.data.labels import format_number
from ratesmith.evaluation.accuracy import rate_bounds
from ratesmith.evaluation.scored import Scored
from ratesmith.evaluation.subject import Subject
from ratesmith.tariff import Tariff
from ratesmith.tariff.common_rows import CommonRows, common_rows
from ratesmith.tariff.indications import Indications


def term_named(terms: dict[str, CommonRows], name: str) -> CommonRows:
    if name not in terms:  # a rule has two spellings
        rules = (own for own in terms.values() if own.term.is_rule)
        name = next(
            (own.name for own in rules if name in (own.term.name, own.term.full_name)), name
        )
    check_known("factor", name, terms, "feature, pair or rule of the tariff")
    return terms[name]


def one_way(rows: Scored, own: CommonRows, rebase: bool = False) -> pd.DataFrame:
    """For each level of one of `rows.terms`: observed, fitted and relativity, on one scale."""
    sums = (rows.claims.rebased() if rebase else rows.claims).table(own.cells, own.term.n_cells)
    observed, fitted = sums["actual"] / sums["exposure"], sums["expected"] / sums["exposure"]
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = rows.tariff.family.link(np.array([observed, *rate_bounds(sums), fitted]))
    # Fitted equals the relativity at `own.base`. That is not 1 if no row has the base level.
    read, relativity = rows.tariff._scale.read, own.effects[0]
    values = [*read(effects - effects[-1, own.base] + relativity[own.base]), read(relativity)]
    table = sums[["exposure", "actual", "expected"]].copy()
    table[["observed", "lower", "upper", "fitted", "relativity"]] = np.transpose(values)
    table.insert(0, "level", own.term.labels())
    return table


def tariff_in_force(rows: Scored, current: Any) -> Tariff | None:
    """`current`, or its tariff if it is a model. For None, the fit's prior if it has one."""
    if current is None:
        prior = getattr(rows.subject.steps[-1], "prior", None)
        is_usable = isinstance(prior, Tariff) and set(prior.features) <= set(rows.frame.columns)
        return prior if is_usable else None
    try:
        return Subject.of(current).tariff
    except TypeError:
        raise TypeError(
            f"current is a {type(current).__name__}; pass a Tariff, such as Tariff.from_csv(path)"
        ) from None


def indications(rows: Scored, current: Tariff | None) -> Indications:
    """Current, indicated and selected relativities, with the model's as selected."""
    frame = rows.frame if current is None else current._frame_of(rows.frame)
    return Indications(rows.tariff, current, frame, rows.claims, rows.subject.large_loss)


def control_levels(rows: Scored) -> dict[str, pd.DataFrame]:
    """By control, each `level`'s `exposure`, fitted `effect`, and totals `actual` and `priced`.

    Empty if the rows lack a control.
    """
    controls, frame, tables = rows.subject.controls, rows.frame_with_controls, {}
    if controls is None or not set(controls.features) <= set(frame.columns):
        return {}
    for own in common_rows([controls], frame, rows.weight):
        claims = replace(rows.claims, rates=rows.prices)
        exposure, actual, priced = claims.sums(own.cells, own.term.n_cells)
        effect = rows.tariff._scale.read(own.effects[0] - own.effects[0][own.base])
        sums = {"exposure": exposure, "effect": effect, "actual": actual, "priced": priced}
        tables[own.name] = pd.DataFrame({"level": _labels(own, frame), **sums})
    return tables


def _labels(own: CommonRows, frame: pd.DataFrame) -> list[str]:
    """A band that holds one number is named by it: 2011, and not (-inf, 2011]."""
    labels, feature = own.term.labels(), own.term.features[0]
    if feature.is_numeric:
        numbers = pd.Series(feature.encode(frame[feature.name])).groupby(own.cells)
        for row, low, high in numbers.agg(["min", "max"]).itertuples():
            labels[row] = format_number(low) if low == high else labels[row]
    return labels
