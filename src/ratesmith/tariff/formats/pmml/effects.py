"""A term's formula as a PMML expression on the link scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np

from ratesmith.tariff.formats.pmml import elements
from ratesmith.tariff.formats.pmml.elements import Fields, apply, discretize, element, field
from ratesmith.tariff.formats.pmml.levels import LevelField
from ratesmith.terms import Axis, Condition, OneOf
from ratesmith.terms.axes import MISSING_LABEL
from ratesmith.terms.formula import (
    Argument,
    Arithmetic,
    Expression,
    Function,
    IfAll,
    Interpolation,
    Lookup,
    PowerSeries,
)


@dataclass(frozen=True)
class PMMLEffects:
    """Prints one factor after another, and adds to `fields` the steps that need a name."""

    fields: Fields
    #: An entry for each categorical feature.
    levels: Mapping[str, LevelField]
    #: The function whose formula is being printed, if any.
    within: Function | None = None

    def write(self, node: Expression) -> Element:
        match node:
            case Lookup(axes, values):
                numbers = values.ravel().tolist()
                return self._pair(axes, numbers) if axes[1:] else self._by_bin(axes[0], numbers)
            case IfAll(conditions, then, otherwise):
                tests = [self._holds(condition) for condition in conditions]
                return apply("if", elements.all_of(tests), then, otherwise)
            case Interpolation(feature, if_missing) | Function(feature, if_missing):
                curve, is_missing = self._curve(node), apply("isMissing", field(feature.name))
                return curve if if_missing is None else apply("if", is_missing, if_missing, curve)
            case Argument():
                assert self.within is not None
                held = field(self.within.feature.name)
                for function, limit in (("max", self.within.low), ("min", self.within.high)):
                    held = apply(function, held, limit) if np.isfinite(limit) else held
                return held
            case Arithmetic(left, operator, right):
                return apply(operator, self.write(left), self.write(right))
            case PowerSeries(z, coefficients):
                subject = "z" if self.within is None else self.within.feature.name
                name = self.fields.add(subject, "scaled", self.write(z))
                total = apply("*", coefficients[0], field(name))
                for power, number in enumerate(coefficients[1:], 2):
                    total = apply("+", total, apply("*", number, apply("pow", field(name), power)))
                return total
        return elements.constant(node)

    def _by_bin(self, axis: Axis, results: Sequence[float] | Sequence[str]) -> Element:
        """One of `results` for each bin of the axis."""
        feature = axis.feature
        if feature.is_numeric:
            missing = results[-1] if feature.has_missing else None
            return discretize(feature.name, axis.edges, results[: axis.n_known], missing)
        found = self.levels[feature.name]
        bins = axis.locate(np.arange(len(found.labels)))
        rows = [(label, results[each]) for label, each in zip(found.labels, bins, strict=True)]
        data_type = "string" if isinstance(results[0], str) else "double"
        return elements.map_values([found.name], rows, data_type)

    def _pair(self, axes: Sequence[Axis], numbers: list[float]) -> Element:
        names, labels = [], []
        for axis in axes:
            if axis.feature.is_numeric:
                role, bins = "band", axis.labels()
            else:
                role, bins = "group", [f"group {number + 1}" for number in range(axis.n_known)]
                bins += [MISSING_LABEL] * axis.feature.has_missing
            names.append(
                self.fields.add(axis.feature.name, role, self._by_bin(axis, bins), "string")
            )
            labels.append(bins)
        cells = zip(product(*labels), numbers, strict=True)
        rows = [(first, second, number) for (first, second), number in cells]
        return elements.map_values(names, rows, "double")

    def _holds(self, condition: Condition) -> Element:
        name = condition.feature.name
        if isinstance(condition, OneOf):
            found = self.levels[name]
            accepted = np.flatnonzero(condition.holds(np.arange(len(found.labels))))
            rows = [(found.labels[code], True) for code in accepted]
            return elements.map_values([found.name], rows, "boolean", missing=False, default=False)
        bands = condition.axis()
        results = condition.holds(bands.examples()[: bands.n_known]).tolist()
        return discretize(name, bands.edges, results, bool(condition.missing))

    def _curve(self, curve: Interpolation | Function) -> Element:
        """For a value that is not missing."""
        if isinstance(curve, Function):
            return replace(self, within=curve).write(curve.formula)
        points = zip(curve.knots, curve.values, strict=True)
        norms = [element("LinearNorm", orig=knot, norm=value) for knot, value in points]
        outliers = "asExtremeValues" if curve.is_flat else "asIs"
        return element("NormContinuous", *norms, field=curve.feature.name, outliers=outliers)
