"""A column of years, dates or labels as a few periods, and the claims in each."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ratesmith._typing import Ints
from ratesmith.data.labels import label_of, natural_order
from ratesmith.evaluation.scored import Scored
from ratesmith.tariff.common_rows import CommonRows
from ratesmith.terms.axes import MISSING_LABEL

#: More would crowd a plot and a printed page.
MAX_PERIODS = 8


class Periods(NamedTuple):
    """Each row's period, the periods' labels, and the name of the column that they come from."""

    codes: Ints
    labels: list[str]
    name: str


def periods_of(column: pd.Series) -> Periods:
    """Dates count by year, or within one year by quarter."""
    if column.dtype.kind == "M" or infer_dtype(column) in ("date", "datetime"):
        dates = pd.to_datetime(column).dt
        column = (
            dates.year if dates.year.nunique() > 1 else dates.tz_localize(None).dt.to_period("Q")
        )
    is_ordered = column.dtype.kind in "fiu" or getattr(column.dtype, "ordered", False)
    codes, values = pd.factorize(column, sort=is_ordered)
    labels = [label_of(value) for value in values]
    order = list(range(len(labels)))
    if not is_ordered:
        order.sort(key=lambda position: natural_order(labels[position]))
    if len(labels) < 2:
        found = f"only the value {labels[0]!r}" if labels else "no values"
        raise ValueError(
            f"period column {column.name!r} has {found}; give rows of several periods, or leave "
            "out period="
        )
    # Too many periods are joined in runs of equal length; only the last run may be shorter.
    length = -(-len(labels) // MAX_PERIODS)
    runs = [order[start : start + length] for start in range(0, len(order), length)]
    names = [" to ".join(dict.fromkeys([labels[run[0]], labels[run[-1]]])) for run in runs]
    period = np.append(np.argsort(order) // length, len(runs))[codes]
    return Periods(period, names + [MISSING_LABEL] * bool((codes < 0).any()), str(column.name))


def period_table(rows: Scored, own: CommonRows, periods: Periods, rebase: bool) -> pd.DataFrame:
    """Actual against expected for each level in each period; the periods run fastest."""
    claims, names = rows.claims.rebased(periods.codes) if rebase else rows.claims, periods.labels
    table = claims.table(own.cells * len(names) + periods.codes, own.term.n_cells * len(names))
    table.insert(0, "level", np.repeat(np.array(own.term.labels(), dtype=object), len(names)))
    table.insert(1, "period", names * own.term.n_cells)
    return table
