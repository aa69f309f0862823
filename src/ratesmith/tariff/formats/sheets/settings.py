"""The rows that describe the file: settings, loadings, history, and a packed copy of the tariff.

The copy lets the reader tell an edit from damage: it knows which rows there were, how each
level was spelled, and the digits that a spreadsheet drops. The other rows only show what the copy
holds, so an edit of one is refused or warned of.
"""

import base64
import json
import math
import re
import unicodedata
import zlib
from collections.abc import Sequence

from ratesmith._files import MAX_FILE_BYTES
from ratesmith.data.labels import UNSEEN, LevelIndex, label_of, loose_key
from ratesmith.exceptions import warn
from ratesmith.io.cells import MAX_CELL_LENGTH, Cell
from ratesmith.tariff.core import Kind, Tariff
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.row_model import HISTORY, LOADING, SETTING, Row, Scope
from ratesmith.tariff.formats.sheets import scopes
from ratesmith.tariff.formats.sheets.cells import Label, SavedNumbers, keyword, read_label
from ratesmith.tariff.formats.sheets.notes import Unread
from ratesmith.tariff.formats.sheets.odds import sheet_version
from ratesmith.tariff.formats.sheets.rows import factors_by_title
from ratesmith.tariff.formats.sheets.terms import rows_of
from ratesmith.terms import Term
from ratesmith.terms.axes import MISSING_LABEL

SAVED_COPY, PREVIEW = "saved copy", "levels as saved"
#: The attributes of a tariff that are shown as settings, and set no price.
_IN_WORDS = ("event", "followed")

_PIECE_LENGTH, _PREVIEW_LENGTH = 1_000, 300
# Escapes can make a record longer in its cell.
_LONGEST_RECORD = MAX_CELL_LENGTH // 8


def setting_rows(tariff: Tariff) -> list[Row]:
    """What a reader of the file needs to price by hand, beside the tables."""
    family = tariff.family
    general = {
        "format": json_format.FORMAT,
        "version": sheet_version(tariff),
        "family": family.name,
        **({"power": family.power} if family.name == "tweedie" else {}),
        "link": family.link.name,
        **({} if tariff.offset is None else {"offset": Label(tariff.offset)}),
        "handle_unknown": tariff.handle_unknown,
        **{name: Label(text) for name in _IN_WORDS if (text := getattr(tariff, name)) is not None},
    }
    rows = [_setting(name, value) for name, value in general.items()]
    for name in tariff.features:
        fallback = tariff.fallbacks.get(name)
        value = Label(fallback) if isinstance(fallback, str) else fallback
        rows.append(_setting("fallback", MISSING_LABEL if value is None else value, Label(name)))
    for title, factor in factors_by_title(tariff).items():
        shape = rows_of(factor.term).settings()
        rows += [_setting(name, value, term=Label(title)) for name, value in shape.items()]
    return rows


def previews(term: Term) -> list[str]:
    """The levels of each group of a one-feature table, shown beside it. They are never read."""
    if (axis := term.sole_axis) is None or axis.feature.is_numeric:
        return []
    return [
        label if len(label) <= _PREVIEW_LENGTH else f"{label[:_PREVIEW_LENGTH]}... ({len(levels)})"
        for label, levels in zip(term.labels(), axis.members(), strict=False)
    ]


def saved_copy_rows(tariff: Tariff) -> list[Row]:
    """The JSON document, deflated, in base 32, in numbered pieces that stay text."""
    document = json.dumps(json_format.to_document(tariff), allow_nan=False)
    packed = base64.b32encode(zlib.compress(document.encode())).decode().rstrip("=")
    pieces = [packed[i : i + _PIECE_LENGTH] for i in range(0, len(packed), _PIECE_LENGTH)]
    return [_setting(f"{SAVED_COPY} {n}", f"x{piece}") for n, piece in enumerate(pieces, 1)]


def read_version(rows: Sequence[Row]) -> int:
    """The version of a file, which must be one that this release reads."""
    versions = [r for r in rows if r.kind == SETTING and keyword(r.scope.level) == "version"]
    if not versions:
        raise ValueError(
            "it has no 'version' setting, so it is cut short, or has lost its settings, or was not "
            "written by ratesmith; start from the file as it was written"
        )
    for row in versions:
        version = int(scopes.number(row, "version", row.value, ".", SavedNumbers()))
        try:
            json_format.check_version(version, json_format.VERSION)
        except ValueError as error:
            row.refuse(f"the version is not one that can be read: {error}")
    return version


def read_saved_copy(kind: type[Kind], rows: Sequence[Row]) -> Kind:
    """The tariff as it was saved, from the settings among a file's rows."""
    read_version(rows)
    pieces = {keyword(row.scope.level): str(row.value) for row in rows if _is_saved_copy(row)}
    try:
        text = "".join(pieces[f"{SAVED_COPY} {n + 1}"][1:] for n in range(len(pieces)))
        packed = base64.b32decode(text + "=" * (-len(text) % 8), casefold=True)
        inflater = zlib.decompressobj()
        document = inflater.decompress(packed, MAX_FILE_BYTES)
        if not inflater.eof:
            raise ValueError("it ends too soon")
    except (KeyError, ValueError, zlib.error) as error:
        raise ValueError(
            f"the settings named {SAVED_COPY!r} are absent, damaged or cut short; copy them from "
            "the file as it was written"
        ) from error
    return json_format.from_document(kind, json.loads(document))


def check_settings(saved: Tariff, rows: Sequence[Row]) -> None:
    """Raise if a setting was changed or added, which would otherwise go unheeded."""
    written: dict[tuple[str, ...], list[Cell]] = {}
    for row in setting_rows(saved):
        written.setdefault(_identity(row), []).append(row.value)
    # A logit tariff may have been saved before its sheets showed odds ratios.
    written["", "", "version"].append(json_format.version_of(saved))
    shown = {_key(Label(text)) for factor in saved.factors for text in previews(factor.term)}
    for row in (row for row in rows if row.kind == SETTING):
        name = keyword(row.scope.level)
        if name == PREVIEW and _key(row.value) not in shown:
            row.refuse(
                f"{PREVIEW!r} was edited, which moves no level; clear it, and change the level's "
                "group in the table below"
            )
        if name == PREVIEW or _is_saved_copy(row):
            continue
        if not (values := written.get(_identity(row))):
            row.refuse(f"this tariff was saved with no such setting as {name!r}; restore the row")
        is_kept = is_prose(row) and _gist(row.value) == _gist(values[0])
        if not (is_kept or any(_is_same(row, value) for value in values)):
            row.refuse(
                f"the setting {name!r} is {row.value!r:.60} but was saved as {values[0]!r}; "
                "restore it, since settings cannot be edited in the file"
            )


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


def is_prose(row: Row) -> bool:
    """Whether a row's text sets no price, so that a code page may spoil its letters."""
    return row.kind == HISTORY or (row.kind == SETTING and keyword(row.scope.level) in _IN_WORDS)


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
    if row.has_number:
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


def _setting(name: str, value: Cell, feature: Cell = None, term: Cell = None) -> Row:
    return Row(SETTING, term, (Scope(feature, name),), value=value)


def _is_saved_copy(row: Row) -> bool:
    return row.kind == SETTING and keyword(row.scope.level).startswith(SAVED_COPY)


def _identity(row: Row) -> tuple[str, ...]:
    return _key(row.term), _key(row.scope.feature), keyword(row.scope.level)


def _key(cell: Cell) -> str:
    text = cell if isinstance(cell, Label) else read_label(cell)
    return "" if text is None else loose_key(label_of(text))


def _is_same(row: Row, saved: Cell) -> bool:
    if isinstance(saved, str):
        return _key(row.value) == _key(saved)
    try:
        return bool(scopes.number(row, "setting", row.value, None, SavedNumbers([saved])) == saved)
    except ValueError:
        return False
