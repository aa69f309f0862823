"""PMML's expressions as XML elements, and the derived fields that name them."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias
from xml.etree.ElementTree import Element

from ratesmith.data.checks import unique_names
from ratesmith.tariff.core import on_one_line

Value: TypeAlias = str | bool | float

#: The characters that XML 1.0 cannot hold, even as references.
NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_LONGEST_NAME = 80


class Fields:
    """The derived fields, in the order of their calculation, each under a name of its own."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.derived: list[Element] = []
        self._taken = set(taken)

    def new_name(self, wish: str) -> str:
        [name] = unique_names([wish], self._taken)
        self._taken.add(name)
        return name

    def add(self, subject: str, role: str, expression: Element, data_type: str = "double") -> str:
        """Name an expression after a feature or factor, as in "age (band)"."""
        name = self.new_name(f"{on_one_line(subject)[:_LONGEST_NAME]} ({role})")
        self.derived.append(element("DerivedField", expression, name=name, **typed(data_type)))
        return name


def element(
    tag: str, *children: Element, text: Value | None = None, **given: Value | None
) -> Element:
    """An element, without the attributes that are None."""
    made = Element(tag, {key: _text(value) for key, value in given.items() if value is not None})
    made.extend(children)
    made.text = None if text is None else _text(text)
    return made


def typed(data_type: str) -> dict[str, str]:
    """The attributes that give a field its type."""
    optype = "continuous" if data_type == "double" else "categorical"
    return {"optype": optype, "dataType": data_type}


def field(name: str) -> Element:
    return element("FieldRef", field=name)


def constant(value: Value) -> Element:
    return element("Constant", text=value, dataType=_type(value))


def apply(function: str, *arguments: Element | Value) -> Element:
    """A built-in function of expressions and constants.

    pypmml cuts a constant short at an entity or a "]". So patterns have no character classes, and
    users' text goes in `map_values`.
    """
    children = [each if isinstance(each, Element) else constant(each) for each in arguments]
    return element("Apply", *children, function=function)


def all_of(tests: Sequence[Element]) -> Element:
    return tests[0] if len(tests) == 1 else apply("and", *tests)


def map_values(
    names: Sequence[str],
    rows: Sequence[Sequence[Value]],
    data_type: str,
    *,
    missing: Value | None = None,
    default: Value | None = None,
) -> Element:
    """Looks up the named fields in `rows`, which hold a value for each and then the result."""
    columns = [f"input{number}" for number in range(1, len(names) + 1)]
    pairs = [
        element("FieldColumnPair", field=name, column=column)
        for name, column in zip(names, columns, strict=True)
    ]
    tags = [*columns, "output"]
    table = [
        element("row", *(element(tag, text=value) for tag, value in zip(tags, row, strict=True)))
        for row in rows
    ]
    return element(
        "MapValues",
        *pairs,
        element("InlineTable", *table),
        outputColumn="output",
        dataType=data_type,
        mapMissingTo=missing,
        defaultValue=default,
    )


def discretize(
    name: str, edges: Sequence[float], results: Sequence[Value], missing: Value | None = None
) -> Element:
    """A result for each right-closed band."""
    if not len(edges):  # an interval needs a margin
        edges, results = [0.0], [results[0]] * 2
    bins = []
    for low, high, result in zip([None, *edges], [*edges, None], results, strict=True):
        closure = "openOpen" if high is None else "openClosed"
        interval = element("Interval", closure=closure, leftMargin=low, rightMargin=high)
        bins.append(element("DiscretizeBin", interval, binValue=result))
    data_type = _type(results[0])
    return element("Discretize", *bins, field=name, dataType=data_type, mapMissingTo=missing)


def _type(value: Value) -> str:
    if isinstance(value, str):
        return "string"
    return "boolean" if isinstance(value, bool) else "double"


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return value if isinstance(value, str) else repr(float(value))
