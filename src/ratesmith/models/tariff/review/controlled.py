"""Controls: features that are fitted, and then fixed at a value or averaged out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith.data.features import Feature
from ratesmith.data.labels import format_number, label_of
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import level_code
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.problem import Ledger
from ratesmith.models.tariff.review.intercepts import intercept_shifts, shifted
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.tariff.edit.levels import bin_named, is_missing, is_number
from ratesmith.terms import Table
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_thin, stand_ins

AVERAGE = "average"


def is_averaged(value: Any) -> bool:
    return isinstance(value, str) and value == AVERAGE


def check_controls(portfolio: Portfolio, values: Mapping[str, Any]) -> None:
    """`values` has, by feature, the value at which it is fixed, or `AVERAGE`."""
    for name, value in values.items():
        if (count := len(portfolio.schema[name].levels)) > tuning.MOST_CONTROL_LEVELS:
            raise ValueError(
                f"controls names {name!r}, which has {count:,} levels; group them into at most "
                f"{tuning.MOST_CONTROL_LEVELS:,}"
            )
        if not is_averaged(value):
            _check_value(portfolio, name, value)


def described(values: Mapping[str, Any]) -> dict[str, str]:
    """What becomes of each control."""
    return {
        name: "averaged out" if is_averaged(value) else f"fixed at {label_of(value)}"
        for name, value in values.items()
    }


def plain_value(feature: Feature, value: Any) -> str | float | None:
    """A control's value as a file can hold it."""
    if is_averaged(value) or is_missing(value):
        return AVERAGE if is_averaged(value) else None
    return float(value) if feature.is_numeric else feature.levels[feature.index.find(value)]


def _check_value(portfolio: Portfolio, name: str, value: Any) -> None:
    feature, what = portfolio.schema[name], f"controls[{name!r}]"
    if not feature.is_numeric:
        level_code(what, feature, None if is_missing(value) else value)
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


def with_fixed_cell(portfolio: Portfolio, spec: FeatureSpec, value: Any) -> FeatureSpec:
    """A control with the cell at which it is fixed: its value's, or the nearest that has claims."""
    if is_averaged(value):
        return spec
    what, sums = f"controls[{spec.name!r}] is {value!r}", tally(portfolio, Table.over(spec.axis))
    wanted, sound = bin_named(spec.axis, value, "controls"), ~is_thin(portfolio, sums)
    cell = int(stand_ins(spec.feature, sums.exposure * sound, 0)[wanted]) if sound.any() else wanted
    share = sums.exposure[cell] / sums.exposure.sum()
    count = share * _n_claims(portfolio)
    if cell != wanted:
        warn(
            f"{what}, whose claims give no rate, so the level {spec.axis.labels()[cell]!r:.60} "
            "sets the base rate; choose a level with claims, or 'average'",
            ThinDataWarning,
        )
    elif share < tuning.SMALL_CONTROL_SHARE and 0 < count < tuning.FEW_CONTROL_CLAIMS:
        warn(
            f"{what}, which has {share:.2%} of the exposure, enough for about {count:.2g} claims. "
            "They alone set the base rate, and so every price; choose a value with more, or "
            "'average'",
            ThinDataWarning,
        )
    return replace(spec, fixed_at=cell)


def _n_claims(portfolio: Portfolio) -> float:
    """Where the outcomes are costs, each row that has one counts once."""
    noise = portfolio.noise
    if noise.claim_unit is not None:
        return portfolio.total_weight * portfolio.mean_rate / noise.claim_unit
    return portfolio.n_rows * float(np.mean(noise.rows.y != 0))


def without_controls(
    ledger: Ledger, limits: Limits, drafts: Sequence[Draft]
) -> tuple[list[Draft], list[Draft]]:
    """Each balanced draft as two that add up to it: the prices, and the controls' effects.

    The prices balance on all policies, or if a control is fixed, on those at its value.
    """
    own = {j: cells.spec.fixed_at for j, cells in limits.features.items() if cells.spec.is_control}
    fixed = {j: cell for j, cell in own.items() if cell is not None}
    priced = [_flattened(draft, own.keys() - fixed.keys(), limits) for draft in drafts]
    priced = shifted(priced, intercept_shifts(ledger, priced))
    shifts = np.zeros(len(drafts))
    for j, cell in fixed.items():
        shifts += intercept_shifts(ledger, priced, (j, cell))
        shifts += [draft.effects[j][cell] - _mean(draft, j, limits) for draft in priced]
    priced = shifted([_flattened(draft, own, limits) for draft in priced], shifts)
    return priced, [
        replace(whole, intercept=whole.intercept - prices.intercept, surcharges={}, curves={})
        for whole, prices in zip(drafts, priced, strict=True)
    ]


def _mean(draft: Draft, j: int, limits: Limits) -> float:
    return float(np.average(draft.effects[j], weights=limits.features[j].exposure))


def _flattened(draft: Draft, features: Collection[int], limits: Limits) -> Draft:
    """Without some features, whose mean effects go to the intercept."""
    return replace(
        draft,
        bins=draft.bins | {j: np.zeros_like(draft.bins[j]) for j in features},
        effects=draft.effects | {j: np.zeros_like(draft.effects[j]) for j in features},
        intercept=draft.intercept + sum(_mean(draft, j, limits) for j in features),
    )
