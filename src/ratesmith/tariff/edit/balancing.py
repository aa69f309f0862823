"""A portfolio as a tariff sees it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.data.schema import Schema, column_name
from ratesmith.tariff.core import Kind, Tariff
from ratesmith.tariff.experience import read_weighted
from ratesmith.terms.tally import tally


def read_book(tariff: Tariff, X: Any, y: Any, sample_weight: Any, exposure: Any) -> Portfolio:
    """The rows that carry weight, coded by the tariff. A `y` of None reads as zeros."""
    frame = tariff._frame_of(X)
    if exposure is not None:
        exposure = column_name("exposure", exposure, frame.columns.tolist())
    kept, rates, weight = read_weighted(frame, y, sample_weight, exposure, tariff.family)
    frame = frame if kept.all() else frame[kept]
    offset = None if tariff.offset is None else np.asarray(tariff._offsets(frame))
    stratum = np.zeros(len(frame), dtype=np.int32)
    rows = Rows(tariff._code(frame), rates, weight, offset, stratum)
    schema = Schema(tariff.features, {})
    return Portfolio(schema, tariff.family, frame, rows, exposure, tariff.offset)


def predictor_of(tariff: Tariff, rows: Rows) -> Floats:
    """The linear predictor, calibrated and with the offset."""
    return tariff._predictor(rows.columns, len(rows)) + (0 if rows.offset is None else rows.offset)


def check_total(family: Family, total: float, exposure: float) -> None:
    """Raise unless possible rates can add up to this total."""
    if not family.is_rate(total / exposure):
        raise ValueError(
            f"a total of {total:g} on an exposure of {exposure:g} is no possible rate for "
            f"family={family.name!r} with link={family.link.name!r}; give data with claims"
        )


def tallied(tariff: Kind, portfolio: Portfolio) -> Kind:
    """With the exposure and the claims of a portfolio."""
    factors = []
    for factor in tariff.factors:
        sums = tally(portfolio, factor.term)
        factors.append(replace(factor, exposure=sums.exposure, actual=sums.actual))
    exposure = portfolio.total_weight
    actual = exposure * portfolio.mean_rate
    return replace(tariff, factors=tuple(factors), total_exposure=exposure, total_actual=actual)
