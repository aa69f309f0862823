"""A weighted mean of two tariffs' linear predictors, as one tariff."""

from dataclasses import replace
from typing import Any

from ratesmith.data.checks import check_number
from ratesmith.tariff.core import Kind, Tariff
from ratesmith.tariff.edit import product, records
from ratesmith.tariff.edit.product_features import join_features
from ratesmith.tariff.factor import Factor


def blend(first: Kind, second: Any, weight: float) -> Kind:
    """See `Tariff.blend`."""
    check_number("weight", weight, 0, 1)
    _check_blend(first, product.check_tariff(second))
    if weight in (0, 1):  # the result then needs the columns of one tariff only
        result = replace(second if weight else first, family=first.family)
    else:
        result = _weighted_mean(first, second, float(weight))
    record = f"blended {100 * weight:g}% of the way to {records.other_tariff(second)}"
    both, weights = (first, second), (1 - weight, weight)
    return replace(
        result,
        history=(*first.history, *second.history, record),
        loadings=records.joint_loadings(both, weights),
        followed=records.joint_followed(both, weights),
        event=second.event if first.event is None else first.event,
        fitted_with=records.joint_fitted_with(both, weights),
    )


def on_common_rows(first: Tariff, second: Tariff) -> list[Tariff]:
    """Each tariff's effects on the rows and bases of both: the two ends of a blend."""
    _check_blend(first, second)
    ends = [(first, _scaled(second, 0)), (_scaled(first, 0), second)]
    # Whether missing values need a row depends on the effects, so it is settled once for both.
    joint = join_features(*ends[0], {})
    return [type(first)(first.family, **product.add_effects(*end, joint)[0]) for end in ends]


def _check_blend(first: Tariff, second: Tariff) -> None:
    """Raise unless the mean of the two linear predictors is a tariff."""
    if first.family.link.name != second.family.link.name:
        raise ValueError(
            f"one tariff has link={first.family.link.name!r} and the other "
            f"link={second.family.link.name!r}; fit both with the same link"
        )
    records.check_events(first, second)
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


def _weighted_mean(first: Kind, second: Tariff, weight: float) -> Kind:
    """(1 - weight) x the first linear predictor + weight x the second, on the rows of both."""
    parts = _scaled(first, 1 - weight), _scaled(second, weight)
    fields, sources = product.add_effects(*parts, {})
    # Exposure and claims come from one tariff's portfolio, for the factors that keep their rows.
    known = parts[1] if second.total_exposure else parts[0]
    factors = []
    for factor in fields["factors"]:
        alike = [f for f in sources[factor.name] if f in known.factors and _same_cells(f, factor)]
        sums = {"exposure": alike[0].exposure, "actual": alike[0].actual} if alike else {}
        factors.append(replace(factor, **sums))
    held = {*first.edited, *second.edited}
    fields |= {
        "factors": tuple(factors),
        "total_exposure": known.total_exposure,
        "total_actual": known.total_actual,
        "edited": tuple(name for name, own in sources.items() if held & {f.name for f in own}),
    }
    return type(first)(first.family, **fields)


def _same_cells(first: Factor, second: Factor) -> bool:
    one, other = first.term, second.term
    if one.has_slopes:  # a polynomial's sums do not depend on its centre
        return one.features == other.features and one.n_cells == other.n_cells
    return one == other


def _scaled(tariff: Tariff, weight: float) -> Tariff:
    """With the intercept and every coefficient multiplied by `weight`."""
    factors = (replace(f, coefficients=weight * f.coefficients) for f in tariff.factors)
    return replace(tariff, intercept=weight * tariff.intercept, factors=tuple(factors))
