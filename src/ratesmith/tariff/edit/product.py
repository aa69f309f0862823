"""Two log-link tariffs as one, whose price is the product of theirs."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ratesmith._typing import Columns, Floats
from ratesmith.data.checks import unique_names
from ratesmith.data.families import Family
from ratesmith.data.unseen import code_of
from ratesmith.tariff.core import RESERVED, Kind, is_tariff
from ratesmith.tariff.edit import records
from ratesmith.tariff.edit.factors import count_parameters, recentred
from ratesmith.tariff.edit.product_features import JointFeature, join_feature
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Axis, Bands, Groups, Polyline, Polynomial, Range, Rule, Table, Term
from ratesmith.terms.axes import common_axis

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

Joint = dict[str, JointFeature]


class _Source(NamedTuple):
    """A factor of one of the tariffs, which reads the joint features."""

    tariff: Tariff
    factor: Factor
    joint: Joint

    def read(self, columns: Columns) -> Columns:
        return {name: self.joint[name].for_tariff(self.tariff, x) for name, x in columns.items()}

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
    tariffs, names = (first, second), first.features | second.features
    joint = {name: given.get(name) or join_feature(name, tariffs) for name in names}
    alike = defaultdict(list)
    for tariff in tariffs:
        for factor in tariff.factors:
            source = _Source(tariff, factor, joint)
            alike[_key(source)].append(source)
    groups = list(alike.values())
    merged = [_MERGERS[type(group[0].factor.term)](group) for group in groups]
    titles = unique_names((group[0].factor.name for group in groups), RESERVED)
    factors = []
    for name, group, (term, values, base, _) in zip(titles, groups, merged, strict=True):
        count = count_parameters(term, values, sum(one.factor.n_parameters for one in group))
        unknown = np.zeros(term.n_cells)
        factors.append(Factor(name, term, values, unknown, unknown, base, count))
    counts, costs = tariffs[::-1] if second.family.power < first.family.power else tariffs
    is_strict = "error" in (first.handle_unknown, second.handle_unknown)
    fields = {
        "intercept": first.intercept + second.intercept + sum(one.shift for one in merged),
        "factors": tuple(factors),
        "fallbacks": {name: one.fallback for name, one in joint.items()},
        "total_exposure": counts.total_exposure,
        "total_actual": costs.total_actual,
        "offset": second.offset if first.offset is None else first.offset,
        "handle_unknown": "error" if is_strict else "base",
    }
    origins = ([one.factor for one in group] for group in groups)
    return fields, dict(zip(titles, origins, strict=True))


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
    term, values, base, shift = _MERGERS[type(factor.term)]([source])
    former = np.arange(term.n_cells).clip(max=factor.term.n_cells - 1)
    if isinstance(term, Table):
        former = factor.term.lanes(source.read(term.examples()))[0].cells
    # A cell that is new, such as one for missing values, comes after the one that priced it.
    is_first = ~pd.Series(former).duplicated().to_numpy()
    sums = factor.exposure[former] * is_first, factor.actual[former] * is_first
    if shift and not isinstance(term, Polynomial):
        values, base = values + shift, None
    return Factor(factor.name, term, values, *sums, base, factor.n_parameters)


def _key(source: _Source) -> Any:
    """Equal for the factors that can be added into one."""
    term = source.factor.term
    names = frozenset(feature.name for feature in term.features)
    if isinstance(term, Rule):
        return frozenset(_joint_rule(source).conditions)
    return type(term), names, (term.low, term.high) if isinstance(term, Polynomial) else None


def _merge_tables(group: list[_Source]) -> _Merged:
    joint, cuts = group[0].joint, defaultdict(list)
    for source in group:
        assert isinstance(source.factor.term, Table)
        for axis in source.factor.term.axes:
            cuts[axis.feature.name].append(_joint_axis(source, axis))
    table = Table(tuple(common_axis(axes) for axes in cuts.values()))
    cells = table.examples()
    values = np.sum([source.effect(cells) for source in group], axis=0)
    # The base is where all the bases meet, and of such cells the one with the fallbacks.
    rank = 2 * np.logical_and.reduce(
        [one.factor.term.lanes(one.read(cells))[0].cells == one.factor.base for one in group]
    )
    typical = {
        name: np.array([code_of(joint[name].feature, joint[name].fallback)]) for name in cuts
    }
    rank[table.locate(typical)] += 1
    return _based(table, values, int(rank.argmax()))


def _joint_axis(source: _Source, axis: Axis) -> Axis:
    name, feature = axis.feature.name, source.joint[axis.feature.name].feature
    if isinstance(axis, Bands):
        return Bands(feature, axis.edges)
    bins = axis.locate(source.read({name: np.arange(len(feature.levels))})[name])
    return Groups(feature, tuple(pd.factorize(bins)[0].tolist()))


def _merge_rules(group: list[_Source]) -> _Merged:
    values = np.sum([source.factor.coefficients for source in group], axis=0)
    return _based(_joint_rule(group[0]), values, 0)


def _joint_rule(source: _Source) -> Rule:
    assert isinstance(source.factor.term, Rule)
    conditions: list[Any] = []
    for old in source.factor.term.conditions:
        feature = source.joint[old.feature.name].feature
        coded = np.array([np.nan]) if feature.is_numeric else np.arange(len(feature.levels) + 1)
        holds = old.holds(source.read({feature.name: coded})[feature.name])
        new: Any = replace(old, missing=bool(holds[-1] and feature.has_missing))
        if isinstance(old, Range):
            conditions.append(replace(new, feature=feature))
        else:
            levels = tuple(level for level, met in zip(feature.levels, holds, strict=False) if met)
            conditions.append(replace(new, feature=feature, levels=levels))
    return Rule(tuple(conditions))


def _merge_polylines(group: list[_Source]) -> _Merged:
    lines: list[Any] = [source.factor.term for source in group]
    feature = group[0].joint[lines[0].feature.name].feature
    knots = sorted({knot for line in lines for knot in line.knots})
    kinds = {line.extrapolation for line in lines}
    if len(kinds) > 1:  # the outer pieces must lie where the flat line has levelled off
        knots = [2 * knots[0] - knots[1], *knots, 2 * knots[-1] - knots[-2]]
    line = Polyline(feature, tuple(knots), "linear" if "linear" in kinds else "flat")
    cells = {feature.name: np.array(knots + [np.nan] * feature.has_missing)}
    values = np.sum([source.effect(cells) for source in group], axis=0)
    base = group[0].factor.base or 0
    if base < len(lines[0].knots):
        return _based(line, values, knots.index(lines[0].knots[base]))
    return _based(line, values, line.n_cells - 1)


def _merge_polynomials(group: list[_Source]) -> _Merged:
    curves: list[Any] = [source.factor.term for source in group]
    feature = group[0].joint[curves[0].feature.name].feature
    curve = replace(curves[0], feature=feature, degree=max(one.degree for one in curves))
    values, shift = np.zeros(curve.n_cells), 0.0
    for source, own in zip(group, curves, strict=True):
        powers, constant = recentred(own, source.factor.coefficients[: own.degree], curve)
        values[: curve.degree] += powers
        values[curve.degree :] += source.effect({feature.name: np.array([np.nan])}) - constant
        shift += constant
    return _Merged(curve, values, None, shift)


def _based(term: Term, values: Floats, base: int) -> _Merged:
    return _Merged(term, values - values[base], base, float(values[base]))


_MERGERS = {
    Table: _merge_tables,
    Rule: _merge_rules,
    Polyline: _merge_polylines,
    Polynomial: _merge_polynomials,
}
