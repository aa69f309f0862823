"""The cap and the controls of a tariff of format version 2, which only its history tells."""

import re
from ast import literal_eval
from typing import Any

from ratesmith.data.labels import label_of
from ratesmith.tariff import Tariff
from ratesmith.tariff.edit.records import JOINS, RESTATED

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_END_OF_PHRASE = r"(?=, with |, moving no rate |$)"
_CONTROL = re.compile(rf", with ({_QUOTED}) (?:averaged out|fixed at (.*?)){_END_OF_PHRASE}")
_CAP = re.compile(rf", with costs capped at (\d[\d,.e+-]*) a claim{_END_OF_PHRASE}")


def controls_in_history(tariff: Tariff) -> list[str]:
    """The names of the controls of every fit that the tariff stems from."""
    fits = (record for record in tariff.history if record.startswith("fitted by"))
    return [literal_eval(match[1]) for record in fits for match in _CONTROL.finditer(record)]


def arguments_in_history(tariff: Tariff) -> dict[str, Any]:
    """`controls` and any `large_loss` of the last fit. Empty if a product or a blend came after."""
    origins = [record for record in tariff.history if record.startswith(("fitted by", *JOINS))]
    if not origins or origins[-1].startswith(JOINS):
        return {}
    controls = {literal_eval(m[1]): _value(m[2]) for m in _CONTROL.finditer(origins[-1])}
    # In a pipeline the controls were a transformer's columns, which the raw portfolio lacks.
    is_restated = any(record.startswith(RESTATED) for record in tariff.history)
    arguments: dict[str, Any] = {} if controls and is_restated else {"controls": controls}
    if cap := _CAP.search(origins[-1]):
        arguments["large_loss"] = float(cap[1].replace(",", ""))
    return arguments


def _value(label: str | None) -> Any:
    """A number only where it has the same label, so that the level "007" stays text."""
    if label is None:
        return "average"
    try:
        return float(label) if label_of(float(label)) == label else label
    except ValueError:
        return label
