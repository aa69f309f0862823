"""Tables over one feature or two, made from their labels alone."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain, islice

from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex
from ratesmith.data.unseen import ALL_OTHERS
from ratesmith.exceptions import warn
from ratesmith.tariff.formats.importing import doubts, words
from ratesmith.tariff.formats.importing.labels import check_levels, read_labels
from ratesmith.tariff.formats.row_model import Row, Scope
from ratesmith.tariff.formats.row_terms import Listing, distinct_scopes, table_of
from ratesmith.tariff.formats.sheets.cells import text_of

_SEPARATORS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (" & ", r" x |\u00d7", r"\|", ":", " / ", r"\*", r"\\", ";", ", ", " and ")
]
_CURVE = re.compile(r"at -?\d\S*|per [(minax]*x\b.*|per unit")
_CONDITION = re.compile(r" (<|>|in \{|is (not )?missing|is true$|or missing\))")


def as_pairs(rows: list[Row]) -> list[Row]:
    """The rows of a factor such as "age x fuel", with a name and a label for each feature."""
    first = rows[0]
    if len(first.names) == 2 or (names := words.pair_in(first.names[0])) is None:
        return rows
    texts = [text_of(row.labels[0]) for row in rows]
    # A name such as "driver & spouse" may be one feature's, but then few levels hold a separator.
    separator = next((x for x in _SEPARATORS if all(map(x.search, texts))), None)
    separator = separator or next((x for x in _SEPARATORS[:2] if any(map(x.search, texts))), None)
    if separator is None:
        return rows
    paired = []
    for row, text in zip(rows, texts, strict=True):
        masked = re.sub(r'"[^"]*"|[(\[][^()\[\]]*[)\]]', lambda x: "_" * len(x[0]), text)
        if len(found := list(separator.finditer(masked))) != 1:
            row.refuse(
                f"{text!r:.80} does not name one level of {names[0]!r} and one of {names[1]!r}; "
                "write it as '18-25 & Diesel', with double quotes round a level that holds '&'"
            )
        labels = text[: found[0].start()].strip(), text[found[0].end() :].strip()
        paired.append(row.with_labels(names, labels))
    return paired


def typed_tables(
    tables: Sequence[list[Row]],
    known: Mapping[str, Feature],
    categorical: Collection[str],
    mark: str | None,
    remark: Callable[[str], None] = warn,
) -> list[Listing]:
    """A table for each list of rows. The features in `known` are kept as they are.

    `remark` takes the text of each warning.
    """
    spelling = {name.casefold(): name for name in known}
    names = {name for rows in tables for name in rows[0].names}
    uses: dict[str, list[tuple[int, int]]] = {}
    for number, rows in enumerate(tables):
        _refuse_other_terms(rows, names)
        for side, name in enumerate(rows[0].names):
            own = name if name in known else spelling.setdefault(name.casefold(), name)
            uses.setdefault(own, []).append((number, side))
    sides: dict[tuple[int, int], tuple[Feature, list[Scope]]] = {}
    for name, places in uses.items():
        is_categorical = not known[name].is_numeric if name in known else name in categorical
        unread = [_scopes(tables[number], side) for number, side in places]
        read = iter(read_labels(name, [*chain(*unread)], mark, is_categorical))
        by_table = [[*islice(read, len(scopes))] for scopes in unread]
        for scopes in by_table:
            check_levels(scopes)
        every = [*chain(*by_table)]
        for doubt in [] if name in categorical else doubts.of_labels(name, every):
            remark(doubt)
        feature = known.get(name) or _feature(name, by_table)
        sides |= {place: (feature, own) for place, own in zip(places, by_table, strict=True)}
    return [
        table_of(
            rows,
            (tuple(map(text_of, row.labels)) for row in rows),
            [sides[number, side] for side in range(len(rows[0].scopes))],
            is_typed=True,
        )
        for number, rows in enumerate(tables)
    ]


def _scopes(rows: list[Row], side: int) -> list[Scope]:
    """The distinct scopes on one side of a table, each with its text and its first place."""
    labels = ((row.scopes[side].level, row.place) for row in rows)
    return distinct_scopes(Scope(level=x, text=text_of(x), place=place) for x, place in labels)


def _feature(name: str, tables: Sequence[Sequence[Scope]]) -> Feature:
    """The one feature that serves the scopes of every table."""
    scopes = [*chain(*tables)]
    has_missing = any(scope.covers_missing or scope.is_unknown for scope in scopes)
    has_others = any(scope.covers_others for scope in scopes)
    if any(scope.spans for scope in scopes):
        return Feature(name, "numeric", (), has_missing or has_others)
    levels: list[str] = []
    for table in tables:
        known, own = LevelIndex(levels), dict.fromkeys(x for scope in table for x in scope.levels)
        levels += [level for level in own if known.find(level) == UNSEEN]
    levels += [ALL_OTHERS] * has_others
    if not levels:
        scopes[0].refuse(f"is the only row of {name!r}; add its levels or bands")
    return Feature(name, "nominal", tuple(levels), has_missing)


def _refuse_other_terms(rows: list[Row], names: set[str]) -> None:
    """A curve, a rule or a calibration would pass for a table of levels or bands."""
    name, texts = rows[0].names[0], [words.plain(row.labels[0]) for row in rows]
    # "a and not b" is a rule on booleans if the table rates a and b, and may be a column if not.
    parts = {part.removeprefix("not ") for part in name.split(" and ")}
    is_rule = set(texts) <= {"no", "yes"} and (_CONDITION.search(name) or parts <= names - {name})
    is_curve = all(_CURVE.fullmatch(text) or words.MISSING.fullmatch(text) for text in texts)
    is_second = re.fullmatch(r".+ \(\d\)", name)
    if name == "calibration" or is_rule or is_second or (is_curve and _CURVE.fullmatch(texts[0])):
        rows[0].refuse(
            f"{name!r:.80} is not a table of one column's bands or levels, and its labels do not "
            "say enough to price it; take to_frame(definitions=True), or use to_json"
        )
