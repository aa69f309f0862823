"""The definitions of `Tariff.to_frame`: what a price needs and the labels do not say.

The base row has the family, the offset and the features. A term's first row has the term. Each is
a piece of the JSON format, without the numbers that the frame's other columns hold. They
travel in the frame's `attrs`, where no reader meets them, or in a column, which a file keeps.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.tariff.core import BASE, CALIBRATION, Tariff
from ratesmith.tariff.factor import Calibration
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.row_terms import Listing, table_axes
from ratesmith.tariff.formats.sheets.cells import text_of
from ratesmith.tariff.tables import calibration_labels

_ATTRIBUTE = "ratesmith definitions"
_SETTINGS = ("family", "power", "link", "offset", "handle_unknown", "features")
#: The other fields of a document that has no factor.
_BLANK: dict[str, Any] = {
    **{"format": json_format.FORMAT, "version": 1, "factors": [], "calibration": None},
    **{"intercept": 0, "intercept_error": None, "total_exposure": 0, "total_actual": 0},
}
# pandas.read_csv leaves these labels empty.
_LOST = {
    *("#n/a", "#n/a n/a", "#na", "-1.#ind", "-1.#qnan", "-nan", "1.#ind", "1.#qnan", "<na>"),
    *("n/a", "na", "null", "nan", "none"),
}


def defined(frame: pd.DataFrame, tariff: Tariff, in_column: bool) -> pd.DataFrame:
    """The frame of a tariff's rows, with their definitions."""
    document = json_format.to_document(tariff)
    pieces = {BASE: {key: document[key] for key in _SETTINGS}}
    pieces |= {factor["name"]: factor["term"] for factor in document["factors"]}
    if (steps := tariff.calibration) is not None:
        pieces[CALIBRATION] = {"kind": CALIBRATION, "edges": steps.edges.tolist()}
    frame.attrs[_ATTRIBUTE] = {name: json.dumps(piece) for name, piece in pieces.items()}
    if tariff.offset is not None:  # no label shows it, so its loss would go unnoticed
        frame["offset_column"] = [tariff.offset] + [""] * (len(frame) - 1)
    return with_column(frame) if in_column else frame


def with_column(frame: pd.DataFrame) -> pd.DataFrame:
    """With any definitions that its `attrs` hold, each in the first row of its term."""
    fields = [words.field_of(heading) for heading in frame.columns]
    if _ATTRIBUTE not in frame.attrs or "definition" in fields or "factor" not in fields:
        return frame
    terms, known = frame.iloc[:, fields.index("factor")], frame.attrs[_ATTRIBUTE]
    rows = zip(terms, terms.duplicated(), strict=True)
    frame = frame.assign(definition=["" if again else known.get(term, "") for term, again in rows])
    frame.attrs = {}
    return frame


class Definitions:
    """Reads terms and the calibration, given the definition of the base row."""

    def __init__(self, kind: type[Tariff], base: Row) -> None:
        with _reading(base) as settings:
            document = {key: settings[key] for key in _SETTINGS} | _BLANK
            #: A tariff with the settings and the fallbacks, but no factors.
            self.blank = json_format.from_document(kind, document)
            self.features, _ = json_format.load_features(json_format.Entry(document))

    def listing(self, rows: list[Row]) -> Listing | None:
        """None for a table that has no definition, or whose labels were edited."""
        if (row := _defining(rows)) is None:
            return None
        with _reading(row) as content:
            term = json_format.load_term(json_format.Entry(content, "it"), self.features)
        if (positions := _positions(rows, term.labels())) is not None:
            return Listing(rows[0].names[0], term, rows, positions)
        return None if table_axes(term) else _refuse_labels(row)

    def calibration(self, rows: list[Row]) -> tuple[Calibration, list[int]] | None:
        """With its edges alone, and the position of each band's row."""
        if rows[0].names != (CALIBRATION,) or (row := _defining(rows)) is None:
            return None
        with _reading(row) as content:
            edges = np.array(json_format.Entry(content, "it").items("edges", float))
            steps = Calibration(edges, np.zeros(len(edges) + 1), np.zeros(len(edges) + 1))
        labels = calibration_labels(replace(self.blank, calibration=steps))
        return steps, _positions(rows, labels) or _refuse_labels(row)


def is_defined(row: Row) -> bool:
    """Other people's tables may have a column of this name, but with prose in it."""
    return text_of(row.others.get("definition")).startswith("{")


def _defining(rows: Sequence[Row]) -> Row | None:
    first, second, *_ = *filter(is_defined, rows), None, None
    if second is not None:
        second.refuse(
            f"{second.names[0]!r:.80} is defined twice; give each term its own name in every row. "
            "pandas reads a name such as NA as empty, unless keep_default_na=False"
        )
    return first


@contextmanager
def _reading(row: Row) -> Iterator[Any]:
    try:
        yield json.loads(row.others["definition"])
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        row.refuse(f"the definition is damaged ({error!s:.200}); restore it from to_frame()")


def _positions(rows: Sequence[Row], labels: Sequence[str]) -> list[int] | None:
    """The row of each label, or None if the rows have other labels."""
    texts = [text_of(row.labels[0]) for row in rows]
    if len(texts) != len(labels):
        return None
    if all(_may_be(text, label) for text, label in zip(texts, labels, strict=True)):
        return list(range(len(labels)))
    found = {text: position for position, text in enumerate(texts)}
    # After sorting, a lost label can be placed only if it is the only one.
    keys = [label.strip() if label.strip() in found else "" for label in labels]
    is_placed = all(key in found and _may_be(key, x) for key, x in zip(keys, labels, strict=True))
    return [found[key] for key in keys] if is_placed and len(set(keys)) == len(keys) else None


def _may_be(text: str, label: str) -> bool:
    return text == label.strip() or (not text and label.lower() in _LOST)


def _refuse_labels(row: Row) -> Any:
    row.refuse(
        f"the rows of {row.names[0]!r:.80} are not those that to_frame() gave; restore them. "
        "Only a table's labels can be edited in a frame"
    )
