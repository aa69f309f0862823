"""Tables over one feature or two, made from their labels alone."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product

from ratesmith.data.features import Feature
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.axes import feature_of, side_of
from ratesmith.tariff.formats.importing.entries import Entry, text_of
from ratesmith.tariff.formats.importing.labels import Label, read_labels
from ratesmith.tariff.formats.sheets.cells import Cell
from ratesmith.terms import Table, Term

_SEPARATORS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (" & ", r" x |\u00d7", r"\|", ":", " / ", r"\*", r"\\", ";", ", ", " and ")
]
_CURVE = re.compile(r"at -?\d\S*|per [(minax]*x\b.*|per unit")
_CONDITION = re.compile(r" (<|>|in \{|is (not )?missing)")


@dataclass(frozen=True)
class Listing:
    """A factor's term and its entries."""

    name: str
    term: Term
    entries: list[Entry]
    #: For each cell, the position of its entry. A missing value that a table omits has none.
    positions: list[int | None]


def as_pairs(entries: list[Entry]) -> list[Entry]:
    """The entries of a factor such as "age x fuel", with a name and a label for each feature."""
    first = entries[0]
    if len(first.names) == 2 or (names := words.pair_in(first.names[0])) is None:
        return entries
    texts = [text_of(entry.labels[0]) for entry in entries]
    # A name such as "driver & spouse" may be one feature's, but then few levels hold a separator.
    separator = next((x for x in _SEPARATORS if all(map(x.search, texts))), None)
    separator = separator or next((x for x in _SEPARATORS[:2] if any(map(x.search, texts))), None)
    if separator is None:
        return entries
    paired = []
    for entry, text in zip(entries, texts, strict=True):
        masked = re.sub(r'"[^"]*"|[(\[][^()\[\]]*[)\]]', lambda x: "_" * len(x[0]), text)
        if len(found := list(separator.finditer(masked))) != 1:
            entry.refuse(
                f"{text!r:.80} does not name one level of {names[0]!r} and one of {names[1]!r}; "
                "write it as '18-25 & Diesel', with double quotes round a level that holds '&'"
            )
        labels = text[: found[0].start()].strip(), text[found[0].end() :].strip()
        paired.append(replace(entry, names=names, labels=labels))
    return paired


def typed_tables(
    tables: Sequence[list[Entry]],
    known: Mapping[str, Feature],
    categorical: Collection[str],
    mark: str | None,
) -> list[Listing]:
    """A table for each list of entries. The features in `known` are kept as they are."""
    spelling = {name.casefold(): name for name in known}
    uses: dict[str, list[tuple[int, int]]] = {}
    for number, entries in enumerate(tables):
        _refuse_other_terms(entries)
        for side, name in enumerate(entries[0].names):
            own = name if name in known else spelling.setdefault(name.casefold(), name)
            uses.setdefault(own, []).append((number, side))
    features, labels = {}, {}
    for name, places in uses.items():
        is_categorical = not known[name].is_numeric if name in known else name in categorical
        cells = [_distinct_labels(tables[number], side) for number, side in places]
        read = iter(read_labels(name, [*chain(*cells)], mark, is_categorical))
        for place, own_cells in zip(places, cells, strict=True):
            labels[place] = [*islice(read, len(own_cells))]
        feature = known.get(name) or feature_of(name, [labels[place] for place in places])
        features.update(dict.fromkeys(places, feature))
    return [
        _table(entries, [(features[n, s], labels[n, s]) for s in range(len(entries[0].names))])
        for n, entries in enumerate(tables)
    ]


def _distinct_labels(entries: list[Entry], side: int) -> list[tuple[Entry, Cell]]:
    """Each with the first entry that has it."""
    found: dict[str, tuple[Entry, Cell]] = {}
    for entry in entries:
        found.setdefault(text_of(entry.labels[side]), (entry, entry.labels[side]))
    return [*found.values()]


def _table(entries: list[Entry], parts: list[tuple[Feature, list[Label]]]) -> Listing:
    if len({feature.name for feature, _ in parts}) < len(parts):
        entries[0].refuse(f"the pair has {parts[0][0].name!r} on both sides; name two features")
    sides = [side_of(*part) for part in parts]
    term = Table(tuple(side.axis for side in sides))
    found: dict[tuple[str, ...], int] = {}
    for position, entry in enumerate(entries):
        texts = tuple(map(text_of, entry.labels))
        if (first := found.setdefault(texts, position)) != position:
            entry.refuse(
                f"{' & '.join(texts)!r:.80} of {term.name!r} is also in {entries[first].place}; "
                "delete one"
            )
    positions: list[int | None] = []
    for cell in product(*(side.labels for side in sides)):
        texts = tuple(label.text for label in cell if label is not None)
        if len(texts) == len(sides) and texts not in found:
            entries[0].refuse(
                f"the pair {term.name!r} has no relativity for {' & '.join(texts)!r:.80}; give "
                "every combination one, even if it is 1"
            )
        positions.append(found.get(texts))
    for position in sorted(set(range(len(entries))) - set(positions)):
        entries[position].refuse(f"no value of {term.name!r} falls in this row; delete it")
    return Listing(term.name, term, entries, positions)


def _refuse_other_terms(entries: list[Entry]) -> None:
    """A curve, a rule or a calibration would pass for a table of levels or bands."""
    name, texts = entries[0].names[0], [words.plain(entry.labels[0]) for entry in entries]
    is_rule = set(texts) <= {"no", "yes"} and _CONDITION.search(name)
    is_curve = all(_CURVE.fullmatch(text) or words.MISSING.fullmatch(text) for text in texts)
    is_second = re.fullmatch(r".+ \(\d\)", name)
    if name == "calibration" or is_rule or is_second or (is_curve and _CURVE.fullmatch(texts[0])):
        entries[0].refuse(
            f"{name!r:.80} is not a table of one column's bands or levels, and its labels do not "
            "say enough to price it; take to_frame(definitions=True), or use to_json"
        )
