"""The lines that show a tariff's loadings and history. Both are loaded from the saved copy."""

import math
import re
import unicodedata
from collections.abc import Sequence

from ratesmith.data.labels import UNSEEN, LevelIndex
from ratesmith.exceptions import warn
from ratesmith.io.cells import MAX_CELL_LENGTH, Cell
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.formats.row_model import HISTORY, LOADING, Row, Scope
from ratesmith.tariff.formats.sheets import scopes
from ratesmith.tariff.formats.sheets.cells import Label, SavedNumbers, read_label
from ratesmith.tariff.formats.sheets.notes import Unread

# Escapes can make a record longer in its cell.
_LONGEST_RECORD = MAX_CELL_LENGTH // 8


def loading_rows(shown: Tariff) -> list[Row]:
    """The number is a `value`, so that a program that multiplies relativities leaves it out."""
    return [
        Row(LOADING, Label(name), value=float(f"{_on_scale(shown, amount):.15g}"))
        for name, amount in shown.loadings.items()
    ]


def history_rows(tariff: Tariff) -> list[Row]:
    return [
        Row(HISTORY, None, (Scope(level=f"record {number}"),), value=Label(text[:_LONGEST_RECORD]))
        for number, text in enumerate(tariff.history, 1)
    ]


def check_records(shown: Tariff, rows: Sequence[Row], mark: str | None) -> list[Unread]:
    """Refuse a loading that was typed over, and warn of other edits. Returns the notes' cells."""
    names, found, unread, retyped = list(shown.loadings), set(), [], []
    index, records = LevelIndex(names), {_gist(row.value) for row in history_rows(shown)}
    for row in rows:
        cells = [row.relativity, row.coefficient, *row.scope.cells]
        if row.kind == HISTORY:
            retyped += [row.place] * (row.value is not None and _gist(row.value) not in records)
        elif (position := scopes.find(row.term, index)) == UNSEEN:
            cells.append(row.value)
        else:
            found.add(names[position])
            _check_loading(shown, names[position], row, mark)
        unread += [Unread(row.place, cell) for cell in cells]
    for name in (name for name in names if name not in found):
        warn(
            f"the file has no line for the loading {name!r}, but its base still includes it; to "
            "take it out of the price, change the base"
        )
    if retyped:
        warn(
            f"the history cannot be edited in the file, so what was typed there is not kept "
            f"({retyped[0]}); write notes on a sheet or in a column of their own"
        )
    return unread


def _check_loading(shown: Tariff, name: str, row: Row, mark: str | None) -> None:
    amount = shown.loadings[name]
    saved = _on_scale(shown, amount)
    if {row.relativity, row.coefficient} != {None}:
        row.refuse(f"the base already includes the loading {name!r}; clear this number")
    typed = scopes.number(row, f"loading {name!r}", row.value, mark, SavedNumbers([saved]))
    if typed != saved:
        rest = _on_scale(shown, shown.intercept - amount)
        base = rest * typed if shown.is_multiplicative else rest + typed
        row.refuse(
            f"the loading {name!r} is {row.value}, but it only shows what the base already "
            f"includes; restore {saved:.10g}, and for this loading set the base to {base:.10g}"
        )


def _on_scale(shown: Tariff, amount: float) -> float:
    return math.exp(amount) if shown.is_multiplicative else amount


def _gist(record: Cell) -> str:
    """A record's ASCII letters and digits, which survive saving in any code page."""
    text = record if isinstance(record, Label) else str(read_label(record))
    return re.sub(r"[^0-9A-Za-z]", "", unicodedata.normalize("NFC", text))
