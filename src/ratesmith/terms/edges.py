"""Left-closed bands, such as [25, 30), as right-closed ones whose edges lie just below."""

import math
from decimal import Context, Decimal

# Spreadsheets keep 15 digits and overlook a difference in the last, so the next float down would
# be the number itself to them.
_DIGITS = 14


def just_below(number: float) -> float:
    """The edge that makes `number` the first value of the band above it."""
    if number == 0:
        return -(10.0**-_DIGITS)
    return float(Context(prec=_DIGITS).next_minus(Decimal(repr(float(number)))))


def as_typed(edge: float) -> float:
    """The short number that an edge lies just below; any other edge as it is."""
    number = 0.0 if edge == just_below(0) else float(f"{edge:.{_DIGITS - 2}g}")
    return number if math.isfinite(number) and just_below(number) == edge else edge
