"""Controls: features that are fitted, and then fixed at a value or averaged out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.data.labels import format_number, label_of
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import by_feature, level_code
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.models.tariff.balance import balancing_shifts, shifted
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.tariff.edit.levels import bin_named, is_missing, is_number
from ratesmith.terms import Groups, Table
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_thin

AVERAGE = "average"
# Each level has a coefficient of its own, and each pair of them a sum.
_MOST_LEVELS = 1_000


def is_averaged(value: Any) -> bool:
    return isinstance(value, str) and value == AVERAGE


def read_controlled(portfolio: Portfolio, settings: Mapping[str, Any]) -> dict[str, Any]:
    """By feature, the value at which it is fixed, or `AVERAGE`."""
    schema = portfolio.schema
    values = by_feature("controls", settings["controls"], schema)
    for key in ("required_features", "excluded_features", "locked"):
        if both := [name for name in schema.resolve_all(key, settings[key]) if name in values]:
            raise ValueError(f"controls and {key} both name {listed(both)}; keep one")
    for name, value in values.items():
        if (count := len(schema[name].levels)) > _MOST_LEVELS:
            raise ValueError(
                f"controls names {name!r}, which has {count:,} levels; group them into at most "
                f"{_MOST_LEVELS:,}"
            )
        if not is_averaged(value):
            _check_value(portfolio, name, value)
    return values


def described(values: Mapping[str, Any]) -> dict[str, str]:
    """What becomes of each control."""
    return {
        name: "averaged out" if is_averaged(value) else f"fixed at {label_of(value)}"
        for name, value in values.items()
    }


def _check_value(portfolio: Portfolio, name: str, value: Any) -> None:
    feature, what = portfolio.schema[name], f"controls[{name!r}]"
    if not feature.is_numeric:
        code = level_code(what, feature, None if is_missing(value) else value)
        if is_thin(portfolio, tally(portfolio, Table.over(Groups.singletons(feature))))[code]:
            warn(
                f"{what} is {value!r}, whose claims give no rate, so the most similar level sets "
                "the base rate; choose a level with claims, or 'average'",
                ThinDataWarning,
            )
        return
    if is_missing(value) and feature.has_missing:
        return
    seen = portfolio.distribution(name).values
    if not (is_number(value) and len(seen)):
        raise ValueError(f"{what}={value!r} is not supported; use a number, or 'average'")
    if not seen[0] <= value <= seen[-1]:
        end = format_number(float(np.clip(value, seen[0], seen[-1])))
        warn(
            f"{what} is {value!r}, outside the training data, so the prices are those of {end}. "
            f"No trend is projected: fix it at {end}, and apply your own to the base rate"
        )


def without_controls(
    fit: OwnFit, limits: Limits, drafts: Sequence[Draft], values: Mapping[str, Any]
) -> tuple[list[Draft], list[Draft]]:
    """Each balanced draft as two that add up to it: the prices, and the controls' effects.

    The prices balance on all rows. If a control is fixed, they balance on the rows at its value.
    """
    own = {j: values[c.feature.name] for j, c in enumerate(fit.controls) if c.is_control}
    averaged = [j for j, value in own.items() if is_averaged(value)]
    priced = [_flattened(draft, averaged, limits) for draft in drafts]
    priced = shifted(priced, balancing_shifts(fit, priced))
    shifts = np.zeros(len(drafts))
    for j in sorted(own.keys() - averaged):
        cell = bin_named(fit.controls[j].axis, own[j], "controls")
        shifts += balancing_shifts(fit, priced, (j, cell))
        shifts += [draft.effects[j][cell] - _mean(draft, j, limits) for draft in priced]
    priced = shifted([_flattened(draft, own, limits) for draft in priced], shifts)
    return priced, [
        replace(whole, intercept=whole.intercept - prices.intercept, surcharges={})
        for whole, prices in zip(drafts, priced, strict=True)
    ]


def _mean(draft: Draft, j: int, limits: Limits) -> float:
    return float(np.average(draft.effects[j], weights=limits.scales[j].exposure))


def _flattened(draft: Draft, features: Collection[int], limits: Limits) -> Draft:
    """Without some features, whose mean effects go to the intercept."""
    return replace(
        draft,
        rows=draft.rows | {j: np.zeros_like(draft.rows[j]) for j in features},
        effects=draft.effects | {j: np.zeros_like(draft.effects[j]) for j in features},
        intercept=draft.intercept + sum(_mean(draft, j, limits) for j in features),
    )
