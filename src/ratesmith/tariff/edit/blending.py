"""A weighted mean of two tariffs' linear predictors, as one tariff."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ratesmith.data.families import Family
from ratesmith.tariff.edit import product
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Polynomial

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff


def check_blend(first: Tariff, second: Tariff) -> None:
    """Raise unless the mean of the two linear predictors is a tariff."""
    if first.family.link.name != second.family.link.name:
        raise ValueError(
            f"one tariff has link={first.family.link.name!r} and the other "
            f"link={second.family.link.name!r}; fit both with the same link"
        )
    if first.calibration is not None or second.calibration is not None:
        raise ValueError(
            "a calibrated price is no sum of effects, so it cannot be blended; use "
            "without_calibration() first"
        )
    if first.offset != second.offset:
        raise ValueError(
            f"one tariff has offset={first.offset!r} and the other offset={second.offset!r}, and "
            "a tariff takes an offset whole or not at all; give both the same. To start from the "
            "tariff in force, fit with prior= and no offset"
        )


def blend(
    first: Tariff, second: Tariff, weight: float
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The fields of the blend but its family, and the names that each of its factors came from.

    It is the product of the two tariffs, each raised to its weight.
    """
    parts = _raised(first, 1 - weight), _raised(second, weight)
    fields, sources = product.multiply(*parts)
    # The sums are of one portfolio, and known only where its tariff has the same rows.
    known = parts[1] if second.total_exposure else parts[0]
    factors = []
    for factor in fields["factors"]:
        alike = [f for f in sources[factor.name] if f in known.factors and _same_cells(f, factor)]
        sums = {"exposure": alike[0].exposure, "actual": alike[0].actual} if alike else {}
        factors.append(replace(factor, **sums))
    fields |= {
        "factors": tuple(factors),
        "total_exposure": known.total_exposure,
        "total_actual": known.total_actual,
        "offset": first.offset,
    }
    return fields, {name: [factor.name for factor in own] for name, own in sources.items()}


def _same_cells(first: Factor, second: Factor) -> bool:
    if isinstance(first.term, Polynomial):  # its sums do not depend on its centre
        return first.term.features == second.term.features and len(first.actual) == len(
            second.actual
        )
    return first.term == second.term


def _raised(tariff: Tariff, power: float) -> Tariff:
    """With every effect scaled. Effects add in the same way under any link, so it is log."""

    def scaled(factor: Factor) -> Factor:
        return replace(factor, coefficients=power * factor.coefficients)

    return replace(
        tariff,
        family=Family.named(),
        intercept=power * tariff.intercept,
        factors=tuple(map(scaled, tariff.factors)),
        offset=None,
    )
