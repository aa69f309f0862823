"""The linear predictor as derived fields: one for each factor's effect, then their sum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np

from ratesmith.tariff.core import BASE
from ratesmith.tariff.formats.pmml import elements
from ratesmith.tariff.formats.pmml.elements import Fields, apply, discretize, element, field
from ratesmith.tariff.formats.pmml.levels import LevelField, find_level
from ratesmith.terms import Axis, Condition, OneOf, formula
from ratesmith.terms.axes import MISSING_LABEL


def checked_predictor(rate: formula.Rate, fields: Fields) -> str:
    """The field of the linear predictor, which is missing for a row that `predict` refuses."""
    categorical = [each for each in rate.inputs if not each.feature.is_numeric]
    levels = {each.feature.name: find_level(fields, each) for each in categorical}
    total = PMMLEffects(fields, levels).predictor(rate.predictor)
    if rate.offset is not None:
        offset = field(rate.offset.feature.name)
        total = fields.add("predictor", "offset", apply("+", field(total), offset))
    low, high = rate.predictor_limits
    # PMML's sum skips a missing term, so a level that was not found must be ruled out here.
    tests = [apply("isNotMissing", field(found.name)) for found in levels.values()]
    tests += [apply("greaterOrEqual", field(total), low), apply("lessOrEqual", field(total), high)]
    return fields.add("predictor", "checked", apply("if", elements.all_of(tests), field(total)))


@dataclass(frozen=True)
class PMMLEffects:
    """Prints one factor after another, and adds to `fields` the steps that need a name."""

    fields: Fields
    #: An entry for each categorical feature.
    levels: Mapping[str, LevelField]

    def predictor(self, node: formula.SumOfEffects | formula.Calibrated) -> str:
        """The field of the linear predictor, before any offset."""
        if isinstance(node, formula.Calibrated):
            total, edges = self.predictor(node.total), (node.edges + node.margin).tolist()
            bands = discretize(total, edges, node.values.tolist())
            return self.fields.add("predictor", "calibrated", bands)
        parts = {BASE: node.base, **node.effects}  # no factor may be named as the base is
        names = [self.fields.add(name, "effect", self.write(part)) for name, part in parts.items()]
        return self.fields.add("predictor", "sum of effects", apply("sum", *map(field, names)))

    def write(self, node: formula.Expression) -> Element:
        match node:
            case formula.Lookup(axes, values):
                numbers = values.ravel().tolist()
                return self._pair(axes, numbers) if axes[1:] else self._by_bin(axes[0], numbers)
            case formula.IfAll(conditions, then, otherwise):
                tests = [self._holds(condition) for condition in conditions]
                return apply("if", elements.all_of(tests), then, otherwise)
            case formula.Interpolation() | formula.PowerSeries():
                curve, is_missing = self._curve(node), apply("isMissing", field(node.feature.name))
                missing = node.if_missing
                return curve if missing is None else apply("if", is_missing, missing, curve)
            case formula.Arithmetic(left, operator, right):
                return apply(operator, self.write(left), self.write(right))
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
            found = self._by_bin(axis, bins)
            names.append(self.fields.add(axis.feature.name, role, found, "string"))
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

    def _curve(self, curve: formula.Interpolation | formula.PowerSeries) -> Element:
        """For a value that is not missing."""
        name = curve.feature.name
        if isinstance(curve, formula.Interpolation):
            points = zip(curve.knots, curve.values, strict=True)
            norms = [element("LinearNorm", orig=knot, norm=value) for knot, value in points]
            outliers = "asExtremeValues" if curve.is_flat else "asIs"
            return element("NormContinuous", *norms, field=name, outliers=outliers)
        held = field(name)
        for function, limit in (("max", curve.low), ("min", curve.high)):
            held = apply(function, held, limit) if np.isfinite(limit) else held
        z = self.fields.add(name, "scaled", apply("/", apply("-", held, curve.center), curve.scale))
        total = apply("*", curve.coefficients[0], field(z))
        for power, number in enumerate(curve.coefficients[1:], 2):
            total = apply("+", total, apply("*", number, apply("pow", field(z), power)))
        return total
