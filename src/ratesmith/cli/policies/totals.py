"""Rows of totals, which are no policies.

The word "Total" is not proof, since it may be a level of cover. Nor is one sum in a short file,
which may be chance. So a row of totals has either a number that is the sum of at least 20 rows, or
a shorter sum and three signs in all. A sign is a column that sums, a word for a total, or a gap in
a column that the policies always fill.

To drop a policy from a file of prices is worse than to price a total. So there a row with anything
to rate on needs four signs. A long sum counts twice, a gap counts only in the tariff's columns, and
sums alone are not enough, since one fleet may be as large as all the other policies together.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Floats
from ratesmith.cli.policies.cells import text_of
from ratesmith.data.features import Feature
from ratesmith.data.labels import loose_key
from ratesmith.io.cells import Cell
from ratesmith.io.numbers import read_number

_WORD = (
    r"(grand |sub-? ?)?totals?|sum|summe|gesamt\w*|insgesamt|zwischensumme|ergebnis|totaal|totale"
    r"|totaux|totalt|somme|suma|summa|razem|celkem|итого|всего|合计|总计|合計|합계"
)
_LABEL = re.compile(rf"({_WORD})\b.{{0,30}}|.{{1,30}} ({_WORD}):?|average|mean", re.IGNORECASE)
_BARE_LABEL = re.compile(rf"({_WORD}|average|mean):?", re.IGNORECASE)
#: With more labelled rows than this, the word is a level.
_MOST_SUBTOTALS = 2_000
#: A total may have been rounded, or summed before its terms were.
_TOLERANCE = 0.002
#: No policy equals the sum of this many others by chance.
_MANY_TERMS = 20
_LAST_ROWS = 3
_ARROW_NUMBER_OR_TEXT = re.compile(
    r"u?int|float|double|decimal|(dictionary<values=)?(large_)?string"
)

Chunks = Callable[[], Iterator[pd.DataFrame]]
#: Two arrays in one, each by decimal mark and column: the sum of some rows, and how many of its
#: terms are not zero. Both add up over rows.
Sums = Floats


def is_labelled(cells: Iterable[Cell]) -> bool:
    return any(isinstance(cell, str) and _LABEL.fullmatch(text_of(cell)) for cell in cells)


def find_totals(
    file_chunks: Chunks, levels: Collection[str], rated: dict[int, Feature]
) -> tuple[list[int], list[int]]:
    """The numbers of the rows that hold totals or subtotals, and of those that may be policies.

    No word in `levels` marks a total. `rated` has the features that are priced, by position.
    """

    def chunks() -> Iterator[pd.DataFrame]:
        return map(_numbers_and_text, file_chunks())

    keys = set(map(loose_key, levels))
    labelled, end = _labelled_rows(chunks, keys)
    last = [int(number) for number in end.index[-_LAST_ROWS:]]
    outsized = {n: columns for n in last if (columns := _outsized_columns(end, n)).any()}
    suspects = dict(sorted(({n: end.loc[n].tolist() for n in outsized} | labelled).items()))
    if not suspects:
        return [], []
    is_summed = np.any([*outsized.values(), np.full(end.shape[1], bool(labelled))], axis=0)
    above, whole, is_ever_blank = _sums_above(chunks, list(suspects), is_summed)

    def has_gap(cells: list[Cell]) -> bool:
        return any(not text_of(x) and not is_ever_blank[n] for n, x in enumerate(cells))

    def may_be_a_policy(number: int) -> bool:
        texts = {n: text_of(suspects[number][n]) for n in rated}
        given = {
            n for n, x in texts.items() if x and (loose_key(x) in keys or not is_labelled([x]))
        }
        lacks_one = any(texts[n] or not is_ever_blank[n] for n in texts.keys() - given)
        n_signs = lacks_one + (number in labelled)
        n_sums = max((x >= 2).sum() + (x >= _MANY_TERMS).sum() for x in terms[number])
        if not given:
            return bool(rated) and not n_sums and all(x.has_missing for x in rated.values())
        return not (n_signs and n_signs + n_sums >= 4)

    found, terms, previous = [], {}, np.zeros_like(whole)
    cleared = np.zeros_like(whole)  # large policies among the suspects, which later totals include
    for number, cells in suspects.items():
        n_signs = has_gap(cells) + (number in labelled)
        runs = above[number] - previous, above[number], whole
        terms[number] = [_terms_of_sums(cells, sums + cleared) for sums in runs]
        if any(_is_sum(cells, counts, n_signs) for counts in terms[number]):
            found.append(number)
        elif number not in labelled:
            cleared += _sums(end.loc[[number]])
            continue
        previous = above[number]
    if 2 * len(set(found) & set(labelled)) < len(labelled):  # a level, and sums by chance
        found = [n for n in found if n in outsized]
    # An average, or a total that is out of date, adds up to nothing.
    if len(others := set(labelled) - set(found)) <= _LAST_ROWS:
        marks = {n: set(filter(_BARE_LABEL.fullmatch, map(text_of, labelled[n]))) for n in others}
        odd = {
            n
            for n in others.intersection(last)
            if has_gap(labelled[n]) or (len(end) > _MANY_TERMS and n in outsized)
        }
        # A word that an ordinary row has too is a level, as "Average" is of a credit rating.
        ordinary = {word for n in others - odd for word in marks[n]}
        found += [n for n in odd if marks[n] - ordinary]
    doubtful = set(filter(may_be_a_policy, found))
    return sorted(set(found) - doubtful), sorted(doubtful)


def _numbers_and_text(chunk: pd.DataFrame) -> pd.DataFrame:
    """Any other Parquet column holds no sum and no word, so only its gaps are kept."""
    chunk = chunk.copy(deep=False)
    for name, dtype in chunk.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype) and not _ARROW_NUMBER_OR_TEXT.match(str(dtype)):
            is_gap = chunk[name].isna().to_numpy()
            chunk[name] = pd.arrays.BooleanArray(~is_gap, is_gap)
    return chunk


def _labelled_rows(chunks: Chunks, levels: set[str]) -> tuple[dict[int, list[Cell]], pd.DataFrame]:
    """The rows with a word for a total, and the last hundred rows."""
    labelled: dict[int, list[Cell]] = {}
    is_level: set[int] = set()
    by_column: dict[int, list[int]] = {}
    end = pd.DataFrame()
    for chunk in chunks():
        for position, column in enumerate(chunk[name] for name in chunk):
            if position in is_level or column.dtype.kind not in "OU":
                continue
            words = [
                cell
                for cell in column.dropna().unique().tolist()
                if isinstance(cell, str) and not (cell[:1].isdigit() and cell[-1].isdigit())
                if _LABEL.fullmatch(cell.strip()) and loose_key(cell) not in levels
            ]
            rows = chunk[column.isin(words)] if words else chunk[:0]
            numbers = by_column.setdefault(position, [])
            numbers += rows.index.tolist()
            if len(numbers) > _MOST_SUBTOTALS:
                is_level.add(position)
            else:
                labelled.update(zip(rows.index, rows.to_numpy(object).tolist(), strict=True))
        tail = chunk[-100:].astype(object)
        end = pd.concat([end, tail])[-100:] if len(end) else tail
    kept = {n for position, rows in by_column.items() if position not in is_level for n in rows}
    return {int(n): labelled[n] for n in kept}, end


def _outsized_columns(end: pd.DataFrame, number: int) -> Bools:
    """Where a row has a number that is at least the sum of the rows just above it."""
    own, _ = _sums(end.loc[[number]])
    total, terms = _sums(end[:-_LAST_ROWS] if len(end) > _MANY_TERMS else end[end.index < number])
    is_telling = (terms > 1) | (own >= _MANY_TERMS)
    with_point, with_comma = is_telling & (own > 0) & (own >= (1 - _TOLERANCE) * total)
    return with_point | with_comma


def _sums_above(
    chunks: Chunks, suspects: list[int], is_summed: Bools
) -> tuple[dict[int, Sums], Sums, list[bool]]:
    """Of the other rows: the sums above each suspect, the sums of all, and where any is blank."""
    width = len(is_summed)
    running = np.zeros((2, 2, width))
    above, is_ever_blank = {}, [False] * width
    for chunk in chunks():
        is_suspect = chunk.index.isin(suspects)
        values = np.zeros((len(chunk), 2, width))
        values[:, :, is_summed] = _values(chunk.loc[:, is_summed])
        values[is_suspect] = 0
        totals, terms = values.cumsum(axis=0), (values != 0).cumsum(axis=0)
        for row in np.flatnonzero(is_suspect):
            above[int(chunk.index[row])] = running + np.array([totals[row], terms[row]])
        running += np.array([totals[-1], terms[-1]])
        for position, name in enumerate(chunk):
            column = chunk[name][~is_suspect]
            has_empty_text = column.dtype == object and "" in column.tolist()
            is_ever_blank[position] |= has_empty_text or bool(column.isna().any())
    return above, running, is_ever_blank


def _values(rows: pd.DataFrame) -> Floats:
    """By row, decimal mark and column, with zero for what is not a number."""
    values = np.zeros((len(rows), 2, rows.shape[1]))
    for position, name in enumerate(rows):
        if rows[name].dtype.kind in "fiu":
            values[:, :, position] = rows[name].to_numpy(float, na_value=0)[:, None]
            continue
        codes, distinct = pd.factorize(np.array(rows[name].tolist(), dtype=object))
        numbers = map(read_number, [*distinct, None])
        readings = [(x.given("."), x.given(",")) if x else (0, 0) for x in numbers]
        values[:, :, position] = np.array(readings, dtype=float)[codes]
    return np.nan_to_num(values, posinf=0, neginf=0)


def _sums(rows: pd.DataFrame) -> Sums:
    values = _values(rows)
    return np.array([values.sum(axis=0), (values != 0).sum(axis=0)])


def _terms_of_sums(cells: list[Cell], sums: Sums) -> Floats:
    """By column, how many terms the row's number is the sum of; 0 where it is not the sum."""
    (own, _), (total, terms) = _sums(pd.DataFrame([cells], dtype=object)), sums
    is_equal = (own != 0) & np.isclose(own, total, rtol=_TOLERANCE, atol=0)
    return np.where(is_equal, terms, 0).max(axis=0)


def _is_sum(cells: list[Cell], terms: Floats, n_signs: int) -> bool:
    if terms.max() >= _MANY_TERMS:
        return True
    # A subtotal may be of one row. Without its label, a short sum may well be chance.
    n_equal = int((terms >= (1 if n_signs == 2 else 2 if is_labelled(cells) else 3)).sum())
    return n_equal > 0 and n_equal + n_signs >= 3
