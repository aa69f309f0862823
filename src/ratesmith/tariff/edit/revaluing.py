"""Edits of a tariff's numbers. The `Tariff` methods of the same names document them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith.data.checks import check_number
from ratesmith.glm.balance import balancing_shift
from ratesmith.tariff.core import BASE, CALIBRATION, Kind
from ratesmith.tariff.edit import balancing, factors, records
from ratesmith.tariff.edit.applying import chosen_factors, on_link_scale, with_factors
from ratesmith.tariff.edit.levels import cell_named, step_named
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.tables import shown


def set_relativity(tariff: Kind, name: str, level: Any, relativity: float) -> Kind:
    name, value = tariff._name_of(name), on_link_scale(tariff, "relativity", relativity)
    if name == BASE:
        result = replace(tariff, intercept=value, intercept_error=None)
        return result._recorded(f"set {records.moved_base(tariff, result)}")
    if name == CALIBRATION and (steps := tariff.calibration) is not None:
        values, step = steps.values.copy(), step_named(shown(tariff, steps.edges), level)
        label, old, values[step] = records.plain(level), values[step], value
        result = replace(tariff, calibration=replace(steps, values=values))
    else:
        named = []

        def set_value(rows: Factor) -> tuple[Factor, float]:
            cell = cell_named(rows.name, rows.term, level)
            if cell == rows.base and value != 0:
                raise ValueError(
                    f"{level!r} is the base of {rows.name!r}, against which its other levels are "
                    "measured; use move_base first, or set the base rate"
                )
            named.append((rows.term.labels()[cell], rows.coefficients[cell]))
            values = np.where(np.arange(rows.term.n_cells) == cell, value, rows.coefficients)
            return factors.with_values(rows, values, added=1), 0.0

        result = with_factors(tariff, [factors.by_former_rows(tariff[name], set_value)[0]])
        label, old = named[-1]
    change = f"from {records.figure(tariff, old)} to {records.figure(tariff, value)}"
    result = replace(result, edited=tuple(dict.fromkeys([*result.edited, name])))
    return result._recorded(f"set {name!r} at {label!r:.200} {change}")


def merge_levels(tariff: Kind, name: str, levels: Any, along: str | None) -> Kind:
    levels = list(levels) if isinstance(levels, Iterator) else levels
    merged, shift = factors.by_former_rows(
        tariff[name], lambda rows: factors.merge(rows, levels, along, tariff.is_multiplicative)
    )
    side = "" if along is None else f" along {along!r}"
    record = f"merged the levels {records.names(levels)} of {name!r}{side}"
    return with_factors(tariff, [merged], shift)._recorded(record)


def move_base(tariff: Kind, name: str, level: Any) -> Kind:
    moved, shift = factors.by_former_rows(tariff[name], lambda rows: factors.rebase(rows, level))
    fallbacks, feature = dict(tariff.fallbacks), moved.term.features[0].name
    if factors.own_factor(tariff, feature) is tariff[name]:
        fallbacks[feature] = factors.base_value(moved, level, fallbacks[feature])
    result = with_factors(tariff, [moved], shift)
    record = f"moved the base of {name!r} to {records.names([level])}"
    record += f", which took {records.moved_base(tariff, result)}"
    # A new base changes no price, so it is no edit for `refit` to hold. The factor counts as edited
    # only if it already did, or if it is a grid that has absorbed an edited rule.
    was_held = moved.name in tariff.edited or not {*tariff.edited} <= {*result.edited}
    edited = result.edited if was_held else tariff.edited
    return replace(result, fallbacks=fallbacks, edited=edited)._recorded(record)


def round_values(tariff: Kind, decimals: int, names: Any, base_decimals: int | None) -> Kind:
    check_number("decimals", decimals, 0, 15, whole=True)
    is_log, chosen = tariff.is_multiplicative, chosen_factors(tariff, names)
    result = with_factors(tariff, [factors.rounded(factor, decimals, is_log) for factor in chosen])
    places = records.counted(decimals, "decimal")
    record = f"rounded to {places}, which {records.outcome(tariff, result)}"
    if base_decimals is None:
        return result._recorded(record)
    check_number("base_decimals", base_decimals, -15, 15, whole=True)
    steps = tariff.calibration
    rates = np.append(tariff.intercept, [] if steps is None else steps.values)
    rates = factors.round_shown("a base rate", rates, base_decimals, is_log)
    steps = steps and replace(steps, values=rates[1:])
    result = replace(result, intercept=float(rates[0]), intercept_error=None, calibration=steps)
    also = "" if steps is None else ", with the calibration's rates"
    return result._recorded(f"{record}, and rounded {records.moved_base(tariff, result)}{also}")


def rebalance(
    tariff: Kind, X: Any, y: Any, sample_weight: Any, exposure: Any, total: float | None
) -> Kind:
    if (y is None) == (total is None):
        raise ValueError("rebalance needs one target; give either y or total")
    rows = balancing.read_book(tariff, X, y, sample_weight, exposure).rows
    total = float(rows.weight @ rows.y) if total is None else total
    check_number("total", total, -np.inf)
    balancing.check_total(tariff.family, total, float(rows.weight.sum()))
    predictor = balancing.predictor_of(tariff, rows)
    shift = balancing_shift(tariff.family.link, predictor, rows.weight, total)
    tariff._rates(predictor + shift)  # raises if a shifted rate is impossible
    if (steps := tariff.calibration) is not None:
        result = replace(tariff, calibration=replace(steps, values=steps.values + shift))
        by = "a factor of " * tariff.is_multiplicative + records.figure(tariff, shift)
        effect = f"moved the calibration's rates by {by}"
    else:
        result = replace(tariff, intercept=tariff.intercept + shift, intercept_error=None)
        effect = f"took {records.moved_base(tariff, result)}"
    target = f"a total of {total:,.10g} on {records.counted(len(rows), 'row')}"
    return result._recorded(f"rebalanced to {target}, which {effect}")


def without_calibration(tariff: Kind) -> Kind:
    edited = tuple(name for name in tariff.edited if name != CALIBRATION)
    result = replace(tariff, calibration=None, edited=edited)
    return result if tariff.calibration is None else result._recorded("removed the calibration")
