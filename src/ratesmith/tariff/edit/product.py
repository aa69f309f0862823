"""Two log-link tariffs as one, whose price is the product of theirs."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats
from ratesmith.data.checks import unique_names
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.tariff.core import RESERVED, Kind, Tariff, is_tariff
from ratesmith.tariff.edit import records
from ratesmith.tariff.edit.factors import cell_of, new_factor, recentred
from ratesmith.tariff.edit.product_features import Joint, join_features
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Polyline, Table, Term
from ratesmith.terms.axes import by_feature, common_axis


class _Source:
    """A factor of one of the tariffs, and its `term` restated over the joint features."""

    def __init__(self, tariff: Tariff, factor: Factor, joint: Joint) -> None:
        self.tariff, self.factor, self.joint = tariff, factor, joint
        features = {each.name: joint[each.name].feature for each in factor.term.features}
        self.term: Any = factor.term.restated(features, self.recode)

    def recode(self, feature: Feature, coded: Column) -> Column:
        return self.joint[feature.name].for_tariff(self.tariff, coded)

    def read(self, columns: Columns) -> Columns:
        return {f.name: self.recode(f, columns[f.name]) for f in self.term.features}

    def effect(self, columns: Columns) -> Floats:
        return self.factor.effect(self.read(columns))


class _Merged(NamedTuple):
    term: Term
    values: Floats
    base: int | None
    #: What the values leave for the intercept.
    shift: float = 0.0


def multiply(first: Kind, second: Tariff, power: float) -> Kind:
    """See `Tariff.multiply`."""
    _check((first, check_tariff(second)))
    fields, sources = add_effects(first, second, {})
    held = {f for tariff in (first, second) for f in tariff.factors if f.name in tariff.edited}
    return type(first)(
        family=Family.named("tweedie", power),
        edited=tuple(name for name, own in sources.items() if held & set(own)),
        history=(*first.history, *second.history, f"multiplied by {records.other_tariff(second)}"),
        loadings=records.joint_loadings((first, second), (1, 1)),
        followed=records.joint_followed((first, second), (1, 1)),
        fitted_with=records.joint_fitted_with((first, second), (1, 1)),
        **fields,
    )


def check_tariff(other: Any) -> Tariff:
    if not is_tariff(other):
        raise TypeError(
            f"a {type(other).__name__} is not a Tariff; pass one, such as model.tariff_"
        )
    return other


def add_effects(
    first: Tariff, second: Tariff, given: Joint
) -> tuple[dict[str, Any], dict[str, list[Factor]]]:
    """The fields of the tariff whose linear predictor is the sum of two others', but its family.

    Also returns, by name, the factors that each new one came from. `given` holds any joint
    features that the caller has chosen.
    """
    tariffs, joint = (first, second), join_features(first, second, given)
    alike = defaultdict(list)
    for tariff in tariffs:
        for factor in tariff.factors:
            source = _Source(tariff, factor, joint)
            alike[source.term.sum_key].append(source)
    factors, origins, shifts = [], dict[str, list[Factor]](), []
    for group in alike.values():
        term, values, base, shift = _merged(group)
        own = [source.factor for source in group]
        most = sum(factor.n_parameters for factor in own)
        factor = new_factor(term.name, term, values, base, most).named_after(own[0])
        (name,) = unique_names([factor.name], [*RESERVED, *origins])
        factors.append(replace(factor, name=name))
        origins[name] = own
        shifts.append(shift)
    counts, costs = tariffs[::-1] if second.family.power < first.family.power else tariffs
    is_strict = "error" in (first.handle_unknown, second.handle_unknown)
    fields = {
        "intercept": first.intercept + second.intercept + sum(shifts),
        "factors": tuple(factors),
        "fallbacks": {name: one.fallback for name, one in joint.items()},
        "total_exposure": counts.total_exposure,
        "total_actual": costs.total_actual,
        "offset": second.offset if first.offset is None else first.offset,
        "handle_unknown": "error" if is_strict else "base",
    }
    return fields, origins


def _check(tariffs: tuple[Tariff, Tariff]) -> None:
    for tariff in tariffs:
        if not tariff.is_multiplicative:
            raise ValueError(
                f"a tariff with link={tariff.family.link.name!r} has no relativities to multiply; "
                "fit both with link='log'"
            )
        if tariff.calibration is not None:
            raise ValueError(
                "a calibrated price is no product of relativities; use without_calibration() first"
            )
    first, second = (tariff.offset for tariff in tariffs)
    if first is not None and second is not None:
        raise ValueError(
            f"both tariffs have an offset ({first!r} and {second!r}), and a tariff takes only one; "
            "leave one out, and add its column to the other's when you price"
        )


def restated(tariff: Tariff, factor: Factor, joint: Joint) -> Factor:
    """One factor over the joint features, with the same effects and, where it can, its sums."""
    if all(feature == joint[feature.name].feature for feature in factor.term.features):
        return factor
    source = _Source(tariff, factor, joint)
    term, values, base, shift = _merged([source])
    former = np.arange(term.n_cells).clip(max=factor.term.n_cells - 1)
    if term.is_table:
        former = factor.term.locate(source.read(term.examples()))
    # If several new cells come from one old cell, the first keeps its sums. The others, such as
    # a cell for missing values, had no rows in training.
    is_first = ~pd.Series(former).duplicated().to_numpy()
    sums = factor.exposure[former] * is_first, factor.actual[former] * is_first
    if shift and not term.has_slopes:
        values, base = values + shift, None
    return Factor(term.name, term, values, *sums, base, factor.n_parameters).named_after(factor)


def _merged(group: list[_Source]) -> _Merged:
    """The sum of factors whose terms have the same `sum_key`."""
    if (term := group[0].term).is_rule:
        return _based(term, np.sum([source.factor.coefficients for source in group], axis=0), 0)
    if term.is_table:
        return _merge_tables(group)
    return _merge_polynomials(group) if term.has_slopes else _merge_polylines(group)


def _merge_tables(group: list[_Source]) -> _Merged:
    cuts = by_feature(axis for source in group for axis in source.term.cuts)
    table = Table(tuple(map(common_axis, cuts.values())))
    cells = table.examples()
    values = np.sum([source.effect(cells) for source in group], axis=0)
    # The base is a cell that lies in every source's base, and preferably the fallbacks' cell.
    in_base = [one.factor.term.locate(one.read(cells)) == one.factor.base for one in group]
    rank = 2 * np.logical_and.reduce(in_base)
    rank[cell_of(table, {name: group[0].joint[name].fallback for name in cuts})] += 1
    return _based(table, values, int(rank.argmax()))


def _merge_polylines(group: list[_Source]) -> _Merged:
    lines = [source.term for source in group]
    knots = sorted({knot for line in lines for knot in line.knots})
    kinds = {line.extrapolation for line in lines}
    if len(kinds) > 1:  # the outer pieces must lie where the flat line has levelled off
        knots = [2 * knots[0] - knots[1], *knots, 2 * knots[-1] - knots[-2]]
    line = Polyline(lines[0].feature, tuple(knots), "linear" if "linear" in kinds else "flat")
    values = np.sum([source.effect(line.examples()) for source in group], axis=0)
    base = group[0].factor.base or 0
    if base < len(lines[0].knots):
        return _based(line, values, knots.index(lines[0].knots[base]))
    return _based(line, values, line.n_cells - 1)


def _merge_polynomials(group: list[_Source]) -> _Merged:
    curve = replace(group[0].term, degree=max(source.term.degree for source in group))
    values, shift = np.zeros(curve.n_cells), 0.0
    for source in group:
        slopes = source.factor.coefficients[: source.term.degree]
        powers, constant = recentred(source.term, slopes, curve)
        values[: curve.degree] += powers
        values[curve.degree :] += source.effect({curve.name: np.array([np.nan])}) - constant
        shift += constant
    return _Merged(curve, values, None, shift)


def _based(term: Term, values: Floats, base: int) -> _Merged:
    return _Merged(term, values - values[base], base, float(values[base]))
