"""Numbers as the page writes them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_DASH = "\N{EN DASH}"


def number(value: float, digits: int = 4) -> str:
    """To `digits` significant digits, or all before the point if they are more; NaN as a dash."""
    if np.isnan(value):
        return _DASH
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def amount(value: float) -> str:
    """An exposure or a total, which is often a whole number."""
    return f"{value:,.0f}" if abs(value - np.round(value)) < 1e-9 else number(value, 3)


def formatted(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else _DASH


def interval(low: float, high: float, is_base: bool = False) -> str:
    if is_base:
        return "base"
    return _DASH if np.isnan(low) else f"{number(low)} to {number(high)}"


def ratios(table: pd.DataFrame, form: str) -> list[str]:
    """Actual / expected in each row; a dash where nothing is expected."""
    pairs = zip(table["actual"], table["expected"], strict=True)
    return [formatted(top / bottom if bottom > 0 else np.nan, form) for top, bottom in pairs]


def amounts(table: pd.DataFrame, *names: str) -> dict[str, Iterable[str]]:
    """These columns of exposures or totals, by name."""
    return {name: map(amount, table[name]) for name in names}
