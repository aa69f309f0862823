"""The document: its inputs, a derived field a factor, and a regression that undoes the link."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from ratesmith._files import PathLike, write_text
from ratesmith._version import __version__
from ratesmith.data.features import Feature
from ratesmith.tariff.core import BASE, on_one_line
from ratesmith.tariff.formats import preamble
from ratesmith.tariff.formats.pmml.effects import effect
from ratesmith.tariff.formats.pmml.elements import (
    NOT_XML,
    Fields,
    all_of,
    apply,
    discretize,
    element,
    field,
    typed,
)
from ratesmith.tariff.formats.pmml.levels import find_level

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_INVERSE_LINKS = {"log": "exp", "identity": "none", "logit": "logit"}
_LARGEST = sys.float_info.max


def write_pmml(tariff: Tariff, path: PathLike, column: str) -> None:
    """See `Tariff.to_pmml`."""
    root = _document(tariff, column)
    indent(root)
    for row in root.iter("row"):  # a line a row, as in a table
        row.text = None
        for cell in row:
            cell.tail = None
    # A parser would read a bare carriage return as a line feed.
    text = tostring(root, encoding="unicode").replace("\r", "&#13;")
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')


def _document(tariff: Tariff, column: str) -> Element:
    inputs = dict(tariff.features)
    if tariff.offset is not None:
        inputs[tariff.offset] = Feature(tariff.offset, "numeric")
    _check_names(list(inputs), column)
    fields = Fields([*inputs, column])
    target, predictor = fields.new_name("rate"), _predictor(tariff, fields)
    dictionary = [*map(_data_field, inputs.values())]
    dictionary.append(element("DataField", name=target, **typed("double")))
    schema = [_mining_field(tariff, feature) for feature in inputs.values()]
    output = element("OutputField", name=column, feature="predictedValue", **typed("double"))
    slope = element("NumericPredictor", name=predictor, coefficient=1)
    model = element(
        "RegressionModel",
        element("MiningSchema", *schema, element("MiningField", name=target, usageType="target")),
        element("Output", output),
        element("LocalTransformations", *fields.derived),
        element("RegressionTable", slope, intercept=0),
        functionName="regression",
        normalizationMethod=_INVERSE_LINKS[tariff.family.link.name],
    )
    data = element("DataDictionary", *dictionary, numberOfFields=str(len(dictionary)))
    return element("PMML", _header(tariff), data, model, xmlns=_NAMESPACE, version="4.4")


def _check_names(inputs: list[str], column: str) -> None:
    for name in [*inputs, column]:
        if not isinstance(name, str) or not name or NOT_XML.search(name):
            raise ValueError(
                f"{name!r} cannot be a name in PMML, which needs text without control "
                "characters; rename it"
            )
    if column in inputs:
        raise ValueError(
            f"the tariff reads a column named {column!r}, and PMML cannot give the result that "
            "name too; name the result with column=, such as column='premium rate'"
        )


def _header(tariff: Tariff) -> Element:
    notes = [element("Annotation", text=on_one_line(text)) for text in preamble.records(tariff)]
    application = element("Application", name="ratesmith", version=__version__)
    return element("Header", application, *notes, description=preamble.title(tariff))


def _data_field(feature: Feature) -> Element:
    # A data frame's missing value reaches Java as NaN, and a text field as "NaN".
    rules = [element("Value", value="NaN", property="missing")] * ("NaN" not in feature.levels)
    if not feature.is_numeric:
        return element("DataField", *rules, name=feature.name, **typed("string"))
    finite = element("Interval", closure="closedClosed", leftMargin=-_LARGEST, rightMargin=_LARGEST)
    return element("DataField", finite, *rules, name=feature.name, **typed("double"))


def _mining_field(tariff: Tariff, feature: Feature) -> Element:
    """Says what a missing number gets. `find_level` sees to levels."""
    name = feature.name
    if feature.has_missing or not feature.is_numeric:
        return element("MiningField", name=name)
    if tariff.handle_unknown == "error" or name == tariff.offset:
        return element("MiningField", name=name, missingValueTreatment="returnInvalid")
    return element("MiningField", name=name, missingValueReplacement=tariff.fallbacks[name])


def _predictor(tariff: Tariff, fields: Fields) -> str:
    """The field of the linear predictor, which is missing for a row that `predict` refuses."""
    is_strict = tariff.handle_unknown == "error"
    levels = {
        name: find_level(fields, feature, tariff.fallbacks.get(name), is_strict)
        for name, feature in tariff.features.items()
        if not feature.is_numeric
    }
    base = element("Constant", text=tariff.intercept, dataType="double")
    effects = [fields.add(BASE, "effect", base)]
    effects += [fields.add(f.name, "effect", effect(fields, f, levels)) for f in tariff.factors]
    total = fields.add("predictor", "sum of effects", apply("sum", *map(field, effects)))
    if (steps := tariff.calibration) is not None:
        calibrated = discretize(total, (steps.edges + steps.margin).tolist(), steps.values.tolist())
        total = fields.add("predictor", "calibrated", calibrated)
    if tariff.offset is not None:
        total = fields.add("predictor", "offset", apply("+", field(total), field(tariff.offset)))
    low, high = _possible_predictors(tariff)
    # A sum passes over missing terms, so they are ruled out here.
    tests = [apply("isNotMissing", field(found.name)) for found in levels.values()]
    tests += [apply("greaterOrEqual", field(total), low), apply("lessOrEqual", field(total), high)]
    return fields.add("predictor", "checked", apply("if", all_of(tests), field(total)))


def _possible_predictors(tariff: Tariff) -> tuple[float, float]:
    """The limits within which `Tariff._rates` accepts a predictor."""
    family = tariff.family
    if family.link.name == "identity":
        return 0.0 if family.power > 0 else -_LARGEST, 1.0 if family.is_binomial else _LARGEST
    if family.link.name == "log":
        return -_LARGEST, 0.0 if family.is_binomial else float(np.log(_LARGEST))
    return -_LARGEST, _LARGEST
