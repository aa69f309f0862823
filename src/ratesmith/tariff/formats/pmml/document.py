"""The document: its inputs, a derived field a factor, and a regression for the inverse link."""

from xml.etree.ElementTree import Element, indent, tostring

from ratesmith._files import PathLike, write_text
from ratesmith._version import __version__
from ratesmith.data.features import Feature
from ratesmith.tariff.core import on_one_line
from ratesmith.tariff.formats.pmml.effects import checked_predictor
from ratesmith.tariff.formats.pmml.elements import NOT_XML, Fields, element, typed
from ratesmith.terms.formula import LARGEST, Input, Rate

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_INVERSE_LINKS = {"log": "exp", "identity": "none", "logit": "logit"}


def write_pmml(rate: Rate, path: PathLike, column: str) -> None:
    """See `Tariff.to_pmml`."""
    root = _document(rate, column)
    indent(root)
    for row in root.iter("row"):  # a line a row, as in a table
        row.text = None
        for cell in row:
            cell.tail = None
    # A parser would read a bare carriage return as a line feed.
    text = tostring(root, encoding="unicode").replace("\r", "&#13;")
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')


def _document(rate: Rate, column: str) -> Element:
    inputs = {each.feature.name: each for each in rate.columns}
    _check_names(list(inputs), column)
    fields = Fields([*inputs, column])
    target, predictor = fields.new_name("rate"), checked_predictor(rate, fields)
    dictionary = [_data_field(each.feature) for each in inputs.values()]
    dictionary.append(element("DataField", name=target, **typed("double")))
    schema = map(_mining_field, inputs.values())
    output = element("OutputField", name=column, feature="predictedValue", **typed("double"))
    slope = element("NumericPredictor", name=predictor, coefficient=1)
    model = element(
        "RegressionModel",
        element("MiningSchema", *schema, element("MiningField", name=target, usageType="target")),
        element("Output", output),
        element("LocalTransformations", *fields.derived),
        element("RegressionTable", slope, intercept=0),
        functionName="regression",
        normalizationMethod=_INVERSE_LINKS[rate.link.name],
    )
    data = element("DataDictionary", *dictionary, numberOfFields=str(len(dictionary)))
    return element("PMML", _header(rate), data, model, xmlns=_NAMESPACE, version="4.4")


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


def _header(rate: Rate) -> Element:
    notes = [element("Annotation", text=on_one_line(text)) for text in rate.records]
    application = element("Application", name="ratesmith", version=__version__)
    return element("Header", application, *notes, description=rate.title)


def _data_field(feature: Feature) -> Element:
    # A data frame's missing value reaches Java as NaN, and a text field as "NaN".
    rules = [element("Value", value="NaN", property="missing")] * ("NaN" not in feature.levels)
    if not feature.is_numeric:
        return element("DataField", *rules, name=feature.name, **typed("string"))
    finite = element("Interval", closure="closedClosed", leftMargin=-LARGEST, rightMargin=LARGEST)
    return element("DataField", finite, *rules, name=feature.name, **typed("double"))


def _mining_field(source: Input) -> Element:
    """Says what a missing number gets. `find_level` sees to levels."""
    name = source.feature.name
    if source.feature.has_missing or not source.feature.is_numeric:
        return element("MiningField", name=name)
    if source.is_strict:
        return element("MiningField", name=name, missingValueTreatment="returnInvalid")
    return element("MiningField", name=name, missingValueReplacement=source.fallback)
