"""The prior's pairs, rules and curves, under the user's own bands, groups and base levels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith._typing import Column
from ratesmith.data.distribution import heaviest
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import ALL_OTHERS, code_of, fallback_of
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.specs import merged_axis
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.edit import factors as edits
from ratesmith.tariff.edit.levels import bin_named, is_missing, is_number
from ratesmith.terms import Axis, Bands, Groups, Polyline, Polynomial, Rule, Table
from ratesmith.terms.axes import common_axis
from ratesmith.terms.conditions import conditions_of


def given_axis(feature: Feature, settings: Settings) -> Axis:
    """The user's bands or groups, over a feature that may have more levels than the data."""
    if feature.is_numeric:
        return Bands(feature, settings.edges[feature.name])
    keys = np.arange(len(feature.levels))
    for number, group in enumerate(settings.level_groups.get(feature.name, ()), len(keys)):
        keys[[code for code in map(feature.index.find, group) if code != UNSEEN]] = number
    return Groups.by_key(feature, keys)


def on_given_rows(
    start: CodedTariff, portfolio: Portfolio, settings: Settings, name: str
) -> CodedTariff:
    """With no pair or rule that parts one of the user's bands or groups of a feature.

    All of such a band or group is priced as its commonest training value was.
    """
    start = start.widened(portfolio)
    given, seen = given_axis(start.tariff.features[name], settings), portfolio.distribution(name)
    values, typical = start.recoded(name, seen.values), given.examples()
    bins = given.locate(values)
    for position in np.unique(bins):
        typical[position] = values[heaviest(seen.weight * (bins == position))]
    moved = (_on_given(factor, given, typical, start.tariff) for factor in start.tariff.factors)
    return start.with_factors(filter(None, moved)).widened(portfolio)  # which adds up equal rules


def _on_given(factor: Factor, given: Axis, typical: Column, tariff: Tariff) -> Factor | None:
    name, term = given.feature.name, factor.term
    if (own := next((axis for axis in term.cuts if axis.feature.name == name), None)) is None:
        return factor
    if len(common_axis([own, given])) == len(given):
        return factor
    if isinstance(term, Rule):
        conditions = {condition.feature.name: condition for condition in term.conditions}
        if not (holds := conditions[name].holds(typical)).any():
            return None
        (conditions[name],) = conditions_of(given, holds)
        rule = Rule(tuple(c for key, c in conditions.items() if key != name or not holds.all()))
        return edits.new_factor(rule.name, rule, factor.coefficients, 0, 1)
    coarse = merged_axis(given, own.locate(typical))
    table = Table(tuple(coarse if axis is own else axis for axis in term.cuts))
    cells = dict(table.examples())
    values = factor.effect(cells | {name: typical[given.locate(cells[name])]})
    base = edits.cell_of(table, tariff.fallbacks)
    return edits.new_factor(factor.name, table, values - values[base], base, factor.n_parameters)


def measured_from(start: CodedTariff, name: str, level: Any) -> CodedTariff:
    """With each table, grid and curve of a feature at 1 for a level, and the same prices.

    A level that the tariff does not know has the price of its fallback.
    """
    tariff, feature = start.tariff, start.tariff.features[name]
    fallback = tariff.fallbacks[name]
    if is_missing(level):
        code = code_of(feature, None if feature.has_missing else fallback)
    elif feature.is_numeric and is_number(level):
        code = float(level)
    else:
        code = UNSEEN if feature.is_numeric else feature.index.find(level)
        code = _code_of_label(tariff, name, level) if code == UNSEEN else code
    moved = start.with_factors(
        _measured_from(factor, name, code, tariff) if feature in factor.term.features else factor
        for factor in tariff.factors
    )
    if fallback == ALL_OTHERS:  # its row prices unseen levels, wherever the base is
        return moved
    fallbacks = tariff.fallbacks | {name: fallback_of(feature, code)}
    return replace(moved, tariff=replace(moved.tariff, fallbacks=fallbacks))


def _code_of_label(tariff: Tariff, name: str, label: Any) -> float:
    """A value in the feature's own row with that label; or else its fallback."""
    own = edits.own_factor(tariff, name)
    if own is None or (axis := own.term.sole_axis) is None or label not in axis.labels():
        return code_of(tariff.features[name], tariff.fallbacks[name])
    return axis.inner_examples()[bin_named(axis, label)]


def _measured_from(factor: Factor, name: str, code: float, tariff: Tariff) -> Factor:
    term = factor.term
    if isinstance(term, Polynomial):
        center = np.clip(code, term.low, term.high)
        return factor if np.isnan(code) else edits.rebase(factor, float(center))[0]
    if isinstance(term, Polyline):
        line = replace(term, knots=tuple(sorted({*term.knots, *[code] * (not np.isnan(code))})))
        base = line.n_cells - 1 if np.isnan(code) else line.knots.index(code)
        values = factor.effect(line.examples())
        return edits.new_factor(factor.name, line, values - values[base], base, line.n_cells - 1)
    if not term.is_table:
        return factor
    base = edits.cell_of(term, tariff.fallbacks | {name: fallback_of(tariff.features[name], code)})
    values = factor.coefficients - factor.coefficients[base]
    return replace(factor, coefficients=values, base=base, covariance=None, unmerged=None)
