"""What a black box learns from: the portfolio's rates, without the offset."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio


def target_without_offset(portfolio: Portfolio) -> tuple[Floats, Floats, Floats | None]:
    """Target, weights, and the offset if it cannot be taken out of them, as for a binomial.

    Under a log link, y with the offset o has the same likelihood as y / exp(o) with its weight
    multiplied by exp(o) ** (2 - power).
    """
    rows, family = portfolio.rows, portfolio.family
    if rows.offset is None or family.is_binomial:
        return rows.y, rows.weight, rows.offset
    if family.link.name == "identity":
        return rows.y - rows.offset, rows.weight, None
    factor = np.exp(rows.offset)
    return rows.y / factor, rows.weight * factor ** (2 - family.power), None
