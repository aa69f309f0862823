"""What each column of a training file holds, judged from all its rows."""

import re
import unicodedata
from collections.abc import Callable

import pandas as pd

from ratesmith.cli.console import caution, note
from ratesmith.cli.policies.cells import TRUTH, holds_no_number, is_date, read_quantity, text_of
from ratesmith.cli.policies.columns import Columns, native
from ratesmith.data.checks import listed
from ratesmith.data.labels import natural_order
from ratesmith.io.cells import Cell

_PADDED_CODE = re.compile(r"0\d+")
_WITH_UNIT = re.compile(r"-?\d[\d.,]* ?([^\W\d]{1,6})")
_CELLS_TO_JUDGE = 5_000
#: So many levels such as "75 kW" are a quantity, and fewer may be classes.
_MANY_LEVELS = 20


def holds_dates(column: pd.Series) -> bool:
    column = native(column)
    if column.dtype.kind != "O":
        return column.dtype.kind in "mM"
    return _share(column, is_date) > 0.5


def holds_numbers(column: pd.Series) -> bool:
    """Whether most cells are numbers, and none is a code such as "01"."""
    column = native(column)
    if column.dtype.kind != "O":
        return column.dtype.kind in "fiu"
    if _share(column, read_quantity) <= 0.5:
        return False
    return not any(_PADDED_CODE.fullmatch(text_of(cell)) for cell in column.unique())


def infer(columns: Columns, column: pd.Series, is_categorical: bool) -> pd.Series:
    """A column as numbers, truth values or categories. Parquet's types are taken at their word."""
    column, is_typed = native(column), columns.file.schema is not None
    if not is_categorical:
        if column.dtype.kind in "fiub":
            return column
        if not is_typed and holds_numbers(column):
            return columns.numbers(column, ", or name it in --categorical or --ignore")
    labels = columns.labels(column)
    if not is_categorical and all(str(label).lower() in TRUTH for label in labels.unique()):
        return columns.numbers(column).astype(bool)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        order = [text for text in dict.fromkeys(map(text_of, column.cat.categories)) if text]
        return labels.astype(pd.CategoricalDtype(order, ordered=True))
    name = columns.file.names[column.name]
    labels = _with_one_spelling(labels, name)
    levels = sorted(labels.dropna().unique(), key=natural_order)
    if not is_categorical:
        _question_units(levels, name)
    return labels.astype(pd.CategoricalDtype(levels))


def _share(column: pd.Series, test: Callable[[Cell], object]) -> float:
    """Of the cells that hold something."""
    cells = column.dropna()
    counts = cells[:: len(cells) // _CELLS_TO_JUDGE + 1].value_counts()
    filled = [(cell, count) for cell, count in counts.items() if not holds_no_number(cell)]
    if not sum(count for _, count in filled) and len(cells) > _CELLS_TO_JUDGE:
        filled = [(cell, 1) for cell in cells.unique() if not holds_no_number(cell)]
    return sum(count for cell, count in filled if test(cell)) / max(sum(n for _, n in filled), 1)


def _with_one_spelling(labels: pd.Series, name: str) -> pd.Series:
    """A word in another letter case becomes the commonest spelling, as it does when priced."""
    usual: dict[str, str] = {}
    similar: dict[str, str] = {}
    renamed, doubtful = {}, []
    for label in labels.value_counts().index:
        # Short codes, such as "a" and "A", may well differ.
        if not re.search(r"[^\W\d]{3}", label):
            continue
        if usual.setdefault(label.lower(), label) != label:
            renamed[label] = usual[label.lower()]
            continue
        key = " ".join(unicodedata.normalize("NFKC", label).lower().strip(".,;").split())
        if similar.setdefault(key, label) != label:
            doubtful.append(f"{similar[key]!r} and {label!r}")
    if doubtful:
        caution(f"column {name!r} has both {doubtful[0]}; if they are one level, spell them alike")
    if not renamed:
        return labels
    targets = listed(dict.fromkeys(renamed.values()), 3)
    note(f"in column {name!r}, read {listed(renamed, 3)} as {targets}")
    return labels.mask(labels.isin(list(renamed)), labels.map(renamed))


def _question_units(levels: list[str], name: str) -> None:
    units = {found[1] if (found := _WITH_UNIT.fullmatch(level)) else None for level in levels}
    if len(levels) >= _MANY_LEVELS and len(units) == 1 and None not in units:
        caution(
            f"column {name!r} is read as {len(levels):,} levels, such as {levels[0]!r}; if it is a "
            "quantity, remove the unit from its cells"
        )
