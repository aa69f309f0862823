"""Tables of every size, as the price of a table row falls."""

from typing import NamedTuple

import numpy as np

from ratesmith._progress import progress
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.banding import with_rounder_edges
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.search import TableSearch
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import GridRows


class Compressed(NamedTuple):
    """A table, the price of a table row that gave it, and its deviance from the teacher."""

    draft: Draft
    price: float
    deviance: float


def compress(
    fit: SmoothFit, teacher: GridRows, limits: Limits, last_price: float, most_parameters: float
) -> list[Compressed]:
    """The tables that no smaller one beats, from the smallest that the user allows.

    The price falls geometrically, from the deviance of that table to `last_price` times the
    dispersion. Each search starts from the table at the price before.
    """
    search, dispersion = TableSearch(fit, teacher, limits), fit.noise.dispersion
    current = search.smallest()
    tables = [first := Compressed(current.draft, np.inf, search.deviance(current))]

    most_parameters += sum(len(spec.axis) - 1 for spec in fit.data.specs if spec.is_control)
    last, step = max(last_price * dispersion, tuning.LAST_SHARE * first.deviance), tuning.PRICE_STEP
    n_steps = int(np.log(max(first.deviance / last, 1)) / np.log(step)) + 1
    prices, seen = last * step ** np.arange(n_steps)[::-1], {first.draft.key}
    verbose = fit.data.portfolio.verbose
    for end in progress(prices if limits.features else [], "prices of a row", verbose):
        # The last table that was met in each class of size.
        met: dict[int, tuple[Draft, float]] = {}
        current = search.with_candidates(current, end)
        for price in end * step ** np.linspace(1, 0, tuning.SMALL_STEPS + 1)[1:]:
            for better in search.improvements(current, price):
                if not search.unproven(current := better):
                    met[_size_class(better.draft.n_table_rows(limits))] = better.draft, price
        for draft, price in met.values():
            if draft.key not in seen:
                seen.add(draft.key)
                worth = max(tuning.DIGIT_CHI2 * dispersion, tuning.DIGIT_PRICE * price)
                final = search.polished(
                    with_rounder_edges(draft, search.sums, limits, price, worth)
                )
                tables.append(Compressed(final.draft, price, search.deviance(final)))
        if current.n_parameters > most_parameters:
            break
    return _unbeaten(tables, limits)


def _size_class(n_table_rows: int) -> int:
    """Equal for sizes that no likely budget tells apart."""
    step = next(step for most, step in tuning.SIZE_CLASSES if n_table_rows <= most)
    return -(-n_table_rows // step) * step


def _unbeaten(tables: list[Compressed], limits: Limits) -> list[Compressed]:
    kept: list[Compressed] = []
    for table in sorted(tables, key=lambda each: (each.draft.n_table_rows(limits), each.deviance)):
        if not kept or table.deviance < kept[-1].deviance:
            kept.append(table)
    return kept
