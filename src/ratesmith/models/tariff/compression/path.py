"""Tables of every size, as the price of a table row falls."""

from typing import NamedTuple

import numpy as np

from ratesmith._progress import progress
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.banding import with_rounder_edges
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.compression.relativities import Solved
from ratesmith.models.tariff.compression.search import TableSearch


class Extent(NamedTuple):
    """Where the search ends: at the price `least_price`, or once a table has both these sizes."""

    least_price: float
    n_parameters: float
    n_table_rows: float


class Compressed(NamedTuple):
    """A table, the price of a table row that gave it, and its deviance from the lesson."""

    draft: Draft
    price: float
    deviance: float


class TablePath(NamedTuple):
    tables: list[Compressed]
    #: The parameters and rows at which the search was stopped, if it had more to gain.
    reach: tuple[int, int] | None = None


def compress(lesson: Lesson, limits: Limits, extent: Extent, verbose: int = 0) -> TablePath:
    """The tables that no smaller one beats, from the smallest that the user allows.

    The price falls geometrically from the deviance of that table. Each search starts from the table
    at the price before. The search also ends once a row would gain under `LAST_SHARE` of the
    deviance that is left, or nothing but rounding is left.
    """
    search = TableSearch(lesson, limits)
    current, step = search.smallest(), tuning.PRICE_STEP
    tables = [first := Compressed(current, np.inf, search.deviance(current))]
    last = max(extent.least_price, tuning.ROUNDING_SHARE * first.deviance, 1e-300)
    n_steps = int(np.log(max(first.deviance / last, 1)) / np.log(step)) + 1
    prices, has_changed = last * step ** np.arange(n_steps)[::-1], False
    merits, seen = dict[int, float](), {current.key}
    controls = (own for own in limits.features.values() if own.spec.is_control)
    # More parameters than policies would fit only made-up ones.
    most_parameters = min(extent.n_parameters, max(len(lesson.policies), tuning.FEWEST_POLICIES))
    most_parameters += sum(len(own.exposure) - 1 for own in controls)
    for price in progress(prices if limits.features else [], "prices of a row", verbose):
        left, before = min(table.deviance for table in tables), current.key
        # No new row can gain more than the deviance that is left. But a table that has just changed
        # is searched once more, since it may have rows to merge.
        if price > left and not has_changed:
            continue
        solved, met = _searched(search, current, price)
        current, has_changed = solved.draft, solved.draft.key != before
        for size, (merit, draft, own_price) in met.items():
            if merit < merits.get(size, np.inf) and draft.key not in seen:
                merits[size] = merit
                seen.add(draft.key)
                tables.append(_finished(search, draft, own_price))
        is_large = current.n_table_rows(limits) > extent.n_table_rows
        if price < tuning.LAST_SHARE * left:
            break
        if is_large and solved.n_parameters > most_parameters:
            is_cut_short = price > last and most_parameters >= extent.n_parameters
            reach = solved.n_parameters, current.n_table_rows(limits)
            return TablePath(_unbeaten(tables, limits, last), reach if is_cut_short else None)
    return TablePath(_unbeaten(tables, limits, last))


def _searched(
    search: TableSearch, start: Draft, price: float
) -> tuple[Solved, dict[int, tuple[float, Draft, float]]]:
    """The table at this price; and the best of each class of size that was met on the way.

    Each of those comes with its merit and its own price. The merit is the objective, but within a
    class the rows only break ties.
    """
    at_price = current = search.with_candidates(start, price)
    met: dict[int, tuple[float, Draft, float]] = {}
    origin = search.deviance(current.draft) - current.loss  # deviance = origin + loss
    for multiple in tuning.PRICE_ROUND:
        for better in search.improvements(current, multiple * price, is_thorough=multiple == 1):
            current, n_rows = better, better.draft.n_table_rows(search.limits)
            size = search.reading_cost(better.draft) + tuning.PARAMETER_PRICE * n_rows
            merit, size_class = origin + better.loss + price * size, _size_class(n_rows)
            if size_class not in met or merit < met[size_class][0]:
                met[size_class] = merit, better.draft, multiple * price
        at_price = current if multiple == 1 else at_price
    return at_price, met


def _finished(search: TableSearch, draft: Draft, price: float) -> Compressed:
    worth = max(tuning.DIGIT_CHI2 * search.lesson.dispersion, tuning.DIGIT_PRICE * price)
    final = search.finished(with_rounder_edges(draft, search.sums, search.limits, price, worth))
    return Compressed(final, price, search.deviance(final))


def _size_class(n_table_rows: int) -> int:
    """Equal for sizes that no likely budget tells apart."""
    step = next(step for most, step in tuning.SIZE_CLASSES if n_table_rows <= most)
    return -(-n_table_rows // step) * step


def _unbeaten(tables: list[Compressed], limits: Limits, last_price: float) -> list[Compressed]:
    """A larger table must gain more than rounding."""
    kept: list[Compressed] = []
    for table in sorted(tables, key=lambda each: (each.draft.n_table_rows(limits), each.deviance)):
        if not kept or table.deviance < kept[-1].deviance - tuning.PARAMETER_PRICE * last_price:
            kept.append(table)
    return kept
