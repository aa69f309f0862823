"""Each kind of term as a PMML expression on the link scale."""

from collections.abc import Mapping, Sequence
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np

from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.pmml.elements import (
    Fields,
    all_of,
    apply,
    discretize,
    element,
    field,
    map_values,
)
from ratesmith.tariff.formats.pmml.levels import Levels
from ratesmith.terms import Axis, Bands, Condition, OneOf, Polyline, Polynomial, Rule, Table
from ratesmith.terms.axes import MISSING_LABEL


def effect(fields: Fields, factor: Factor, levels: Mapping[str, Levels]) -> Element:
    """The factor's effect. `levels` has an entry for each categorical feature."""
    term, numbers = factor.term, factor.coefficients.tolist()
    if isinstance(term, Table) and len(term.axes) == 1:
        return _by_bin(term.axes[0], numbers, levels)
    if isinstance(term, Table):
        return _pair(fields, term, numbers, levels)
    if isinstance(term, Rule):
        tests = [_holds(condition, levels) for condition in term.conditions]
        return apply("if", all_of(tests), numbers[1], numbers[0])
    if not isinstance(term, Polyline | Polynomial):
        raise TypeError(f"a term of type {type(term).__name__} cannot be written as PMML")
    if isinstance(term, Polyline):
        curve = _polyline(term, numbers)
    else:
        curve = _polynomial(fields, term, numbers)
    if not term.feature.has_missing:
        return curve
    return apply("if", apply("isMissing", field(term.feature.name)), numbers[-1], curve)


def _by_bin(
    axis: Axis, results: Sequence[float] | Sequence[str], levels: Mapping[str, Levels]
) -> Element:
    """One of `results` for each bin of the axis."""
    feature = axis.feature
    if isinstance(axis, Bands):
        missing = results[-1] if feature.has_missing else None
        return discretize(feature.name, axis.edges, results[: axis.n_known], missing)
    found = levels[feature.name]
    bins = axis.locate(np.arange(len(found.labels)))
    rows = [(label, results[each]) for label, each in zip(found.labels, bins, strict=True)]
    return map_values([found.name], rows, "string" if isinstance(results[0], str) else "double")


def _pair(
    fields: Fields, table: Table, numbers: list[float], levels: Mapping[str, Levels]
) -> Element:
    names, labels = [], []
    for axis in table.axes:
        if isinstance(axis, Bands):
            role, bins = "band", axis.labels()
        else:
            role, bins = "group", [f"group {number + 1}" for number in range(axis.n_known)]
            bins += [MISSING_LABEL] * axis.feature.has_missing
        names.append(fields.add(axis.feature.name, role, _by_bin(axis, bins, levels), "string"))
        labels.append(bins)
    cells = zip(product(*labels), numbers, strict=True)
    rows = [(first, second, number) for (first, second), number in cells]
    return map_values(names, rows, "double")


def _holds(condition: Condition, levels: Mapping[str, Levels]) -> Element:
    feature = condition.feature
    if isinstance(condition, OneOf):
        found = levels[feature.name]
        accepted = np.flatnonzero(condition.holds(np.arange(len(found.labels))))
        rows = [(found.labels[code], True) for code in accepted]
        return map_values([found.name], rows, "boolean", missing=False, default=False)
    bands = condition.axis()
    results = condition.holds(bands.examples()[: bands.n_known]).tolist()
    return discretize(feature.name, bands.edges, results, bool(condition.missing))


def _polyline(term: Polyline, numbers: list[float]) -> Element:
    points = [
        element("LinearNorm", orig=knot, norm=number)
        for knot, number in zip(term.knots, numbers, strict=False)
    ]
    outliers = "asIs" if term.extrapolation == "linear" else "asExtremeValues"
    return element("NormContinuous", *points, field=term.feature.name, outliers=outliers)


def _polynomial(fields: Fields, term: Polynomial, numbers: list[float]) -> Element:
    held = field(term.feature.name)
    for function, limit in (("max", term.low), ("min", term.high)):
        if np.isfinite(limit):
            held = apply(function, held, limit)
    scaled = apply("/", apply("-", held, term.center), term.scale)
    name = fields.add(term.feature.name, "scaled", scaled)
    total = apply("*", numbers[0], field(name))
    for power, number in enumerate(numbers[1 : term.degree], 2):
        total = apply("+", total, apply("*", number, apply("pow", field(name), power)))
    return total
