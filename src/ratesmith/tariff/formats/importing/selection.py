"""The columns and rows of a sheet that the user picks, with `columns`, `features` and `where`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ratesmith.data.checks import check_known, listed
from ratesmith.data.labels import loose_key
from ratesmith.io.cells import Cell, Line, Sheet
from ratesmith.tariff.formats.importing import words
from ratesmith.tariff.formats.importing.numbers import is_amount
from ratesmith.tariff.formats.importing.options import Options
from ratesmith.tariff.formats.importing.words import NUMBERS, Heading
from ratesmith.tariff.formats.sheets.cells import text_of


def picked(sheets: Sequence[Sheet], options: Options) -> list[Sheet]:
    """The sheets with the role of each named column, and without the rows that are not wanted."""
    for argument, names in (
        ("columns", [*(options.columns or {}).values()]),
        ("where", [*(options.where or {})]),
    ):
        if names:
            _check_headings(argument, names, sheets)
    for heading, wanted in (options.where or {}).items():
        sheets = _with_rows_of(heading, wanted, sheets)
    return [with_roles(sheet, options) for sheet in sheets]


def with_roles(sheet: Sheet, options: Options) -> Sheet:
    if not (options.columns or options.features):
        return sheet
    roles = {words.plain(heading): role for role, heading in (options.columns or {}).items()}
    width = max((max(line.cells) for line in sheet.lines), default=0)
    lines = []
    for position, (number, cells) in enumerate(sheet.lines):
        heads = {
            n: Heading(text_of(x), roles[words.plain(x)]) if words.plain(x) in roles else x
            for n, x in cells.items()
        }
        is_series = position == 0 and [*cells] == [width] == [2]  # an index, and one column
        if options.features and is_series and words.field_of(heads[2]) is None:
            heads[2] = Heading(text_of(heads[2]), "coefficient", is_named=False)
        has_number = any(words.field_of(x) in NUMBERS for x in heads.values())
        if has_number and roles.keys() <= set(map(words.plain, cells.values())):
            cells = _completed(heads, width, set(roles.values()), bool(options.features))
        lines.append(Line(number, cells))
    return replace(sheet, lines=lines)


def _completed(
    heads: dict[int, Cell], width: int, named: set[str], is_glm: bool
) -> dict[int, Cell]:
    """No other heading has a role that was named. Once the numbers are known, none is in doubt."""
    is_settled = is_glm or not named.isdisjoint(NUMBERS)
    taken = named if named.isdisjoint(NUMBERS) else named | set(NUMBERS)
    fields = {words.field_of(x) for x in heads.values()}
    has_labels = is_glm or "level" in named or {"factor", "level"} <= fields
    found = dict(heads)
    if is_glm and "factor" not in fields:  # the terms are the index, or else the first column
        first = max(min(heads) - 1, 1)
        found[first] = Heading(text_of(heads.get(first)), "factor")
    for n in range(1, width + 1):
        field = words.field_of(head := found.get(n))
        is_spare = is_settled and has_labels and field is None
        if not isinstance(head, Heading) and (field in taken or is_spare):
            found[n] = Heading(text_of(head), "unread")
    if is_glm and "level" not in fields:  # each term names its own level
        found[width + 1] = Heading("", "level")
    return dict(sorted(found.items()))


def _check_headings(argument: str, names: Sequence[Any], sheets: Sequence[Sheet]) -> None:
    """Raise unless one line has them all, suggesting headings from the likeliest line."""
    wanted = set(map(words.plain, names))

    def merit(line: Line) -> tuple[int, int]:
        cells = line.cells.values()
        return len(wanted & set(map(words.plain, cells))), sum(not is_amount(x) for x in cells)

    best = max((line for sheet in sheets for line in sheet.lines), key=merit, default=Line(0, {}))
    for name in names:
        if words.plain(name) not in map(words.plain, best.cells.values()):
            check_known(
                argument, name, [*map(text_of, best.cells.values())], "heading of the table"
            )


def _with_rows_of(heading: str, wanted: Any, sheets: Sequence[Sheet]) -> list[Sheet]:
    """Under this heading, a row that holds a number stays only if it has a wanted value."""
    values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
    keys = {loose_key(text_of(value)): value for value in values}
    seen: dict[str, str] = {}
    result = []
    for sheet in sheets:
        lines, column = [], None
        for number, cells in sheet.lines:
            if found := [n for n, x in cells.items() if words.plain(x) == words.plain(heading)]:
                column = found[0]
                role = words.field_of(cells[column]) or "picked"
                cells = cells | {column: Heading(text_of(cells[column]), role, is_named=False)}
            elif column is not None:
                key = loose_key(text := text_of(cells.get(column)))
                seen[key] = text
                if key and key not in keys:
                    continue
                if key not in keys and any(map(is_amount, cells.values())):
                    raise ValueError(
                        f"{sheet.place(number, column)}: the {heading!r} is empty; fill it in. If "
                        f"such rows hold for all, pass where={ {heading: [*values, '']} }"
                    )
            lines.append(Line(number, cells))
        result.append(replace(sheet, lines=lines))
    if absent := [value for key, value in keys.items() if key not in seen]:
        raise ValueError(
            f"no row has {listed(absent)} as its {heading!r}; use one of {listed(seen.values())}"
        )
    return result
