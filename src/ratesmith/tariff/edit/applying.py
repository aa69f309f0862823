"""The steps that edits share: reading their arguments, and putting the result in a new tariff."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith.data.checks import check_number
from ratesmith.tariff.core import CALIBRATION, Kind
from ratesmith.tariff.edit.balancing import read_book, tallied
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.pair_grids import rules_on


def chosen_factors(tariff: Kind, names: Any) -> list[Factor]:
    """The factors of one name or several; all of them for None."""
    if names is None:
        return list(tariff.factors)
    return [tariff[name] for name in ([names] if isinstance(names, str) else names)]


def on_link_scale(tariff: Kind, what: str, value: Any) -> float:
    """The argument `what`: a relativity with a log link, and otherwise a coefficient."""
    check_number(what, value, -np.inf)
    if tariff.is_multiplicative and value <= 0:
        raise ValueError(f"{what}={value!r} would give no price; use a number above zero")
    return float(np.log(value) if tariff.is_multiplicative else value)


def with_factors(tariff: Kind, factors: list[Factor], shift: float = 0.0) -> Kind:
    """With these factors in place of those of the same names, and `shift` in the intercept."""
    changed = {factor.name: factor for factor in factors if factor is not tariff[factor.name]}
    own = {factor.name: factor for factor in tariff.factors}
    for pair in changed.keys() - own.keys():  # an edited grid takes the place of its rules
        for rule in rules_on(tariff.factors, pair):
            del own[rule.name]
    edited = [name for name in tariff.edited if name in own or name == CALIBRATION]
    return replace(
        tariff,
        intercept=tariff.intercept + shift,
        intercept_error=None if changed else tariff.intercept_error,
        factors=tuple((own | changed).values()),
        edited=tuple(dict.fromkeys([*edited, *changed])),
    )


def without_factors(tariff: Kind, names: Collection[str]) -> Kind:
    if not names:
        return tariff
    result = replace(tariff, factors=tuple(f for f in tariff.factors if f.name not in names))
    fallbacks = {name: tariff.fallbacks.get(name) for name in result.features}
    edited = tuple(name for name in tariff.edited if name not in names)
    return replace(result, fallbacks=fallbacks, intercept_error=None, edited=edited)


def with_sums(tariff: Kind, X: Any, y: Any, sample_weight: Any, exposure: Any) -> Kind:
    """With each level's exposure and actual from these policies, if there are any."""
    if X is None:
        return tariff
    return tallied(tariff, read_book(tariff, X, y, sample_weight, exposure))


def with_lacking_sums(tariff: Kind, X: Any, y: Any, sample_weight: Any, exposure: Any) -> Kind:
    """`with_sums` for the factors that have no exposure of their own, as in a product."""
    lacking = [not factor.exposure.any() for factor in tariff.factors]
    if X is None or not any(lacking):
        return tariff
    whole = with_sums(tariff, X, y, sample_weight, exposure)
    choices = zip(tariff.factors, whole.factors, lacking, strict=True)
    factors = tuple(filled if lacks else own for own, filled, lacks in choices)
    return replace(whole if all(lacking) else tariff, factors=factors)
