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
    n_table_rows: float = 0


class Compressed(NamedTuple):
    """A table, the price of a table row that gave it, and its deviance from the lesson."""

    draft: Draft
    price: float
    deviance: float


def compress(lesson: Lesson, limits: Limits, extent: Extent, verbose: int = 0) -> list[Compressed]:
    """The tables that no smaller one beats, from the smallest that the user allows.

    The price falls geometrically from the deviance of that table. Each search starts from the table
    at the price before. The search also ends once a row would gain under `LAST_SHARE` of the
    deviance that is left, or nothing but rounding is left.
    """
    search = TableSearch(lesson, limits)
    current, step = search.smallest(), tuning.PRICE_STEP
    tables = [first := Compressed(current.draft, np.inf, search.deviance(current.draft))]
    last = max(extent.least_price, tuning.ROUNDING_SHARE * first.deviance)
    n_steps = int(np.log(max(first.deviance / last, 1)) / np.log(step)) + 1
    prices, best, left = (
        last * step ** np.arange(n_steps)[::-1],
        dict[int, Compressed](),
        first.deviance,
    )
    n_controls = sum(
        len(own.exposure) - 1 for own in limits.features.values() if own.spec.is_control
    )
    for end in progress(prices if limits.features else [], "prices of a row", verbose):
        if end > left:  # no row can gain that much
            continue
        current = search.with_candidates(current, end)
        # `loss` is measured from the point at which the sums were made.
        origin, met = (
            search.deviance(current.draft) - current.loss,
            dict[int, tuple[Solved, float]](),
        )

        def merit(draft: Draft, deviance: float, end: float = end) -> float:
            """Within a class of size, rows only break ties."""
            rows = tuning.PARAMETER_PRICE * draft.n_table_rows(limits)
            return deviance + end * (search.reading_cost(draft) + rows)

        for price in end * step ** np.linspace(1, 0, tuning.SMALL_STEPS + 1)[1:]:
            for current in search.improvements(current, price):  # noqa: B020
                size = _size_class(current.draft.n_table_rows(limits))
                own = merit(current.draft, origin + current.loss)
                if size not in met or own < met[size][2]:
                    met[size] = current, price, own
        for size, (solved, price, own) in met.items():
            if size not in best or own < best[size] * (1 - 1e-9):
                best[size] = own
                worth = max(tuning.DIGIT_CHI2 * lesson.dispersion, tuning.DIGIT_PRICE * price)
                rounded = with_rounder_edges(solved.draft, search.sums, limits, price, worth)
                final = search.polished(rounded).draft
                tables.append(Compressed(final, price, search.deviance(final)))
        left = min(table.deviance for table in tables)
        n_rows, n_parameters = current.draft.n_table_rows(limits), current.n_parameters - n_controls
        is_large = n_parameters > extent.n_parameters and n_rows > extent.n_table_rows
        if is_large or end < tuning.LAST_SHARE * left:
            break
    return _unbeaten(tables, limits, last)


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
