"""The findings where claims contradict the prices: in total, in a level or in a period."""

from collections.abc import Iterator

import pandas as pd

from ratesmith._text import fitted
from ratesmith.evaluation import Scored, misfit
from ratesmith.evaluation.periods import Periods
from ratesmith.report.blocks import Finding
from ratesmith.report.figures import amount, formatted

# Among at least this many rows, one with this share of the actual total sways every figure.
_DOMINANT, _FEWEST_ROWS = 0.05, 200
_MAX_NAMED = 6


def of_total(rows: Scored) -> Iterator[Finding]:
    """An imbalance, and a row that holds much of the total."""
    if rows.y.min() < 0:
        return
    total = rows.claims.table(*rows.claims.as_one, 1 - misfit.FALSE_ALARMS).iloc[0]
    if abs(total.actual - total.expected) > misfit.MATERIAL * total.expected:
        actual, expected = amount(total.actual), amount(total.expected)
        text = f"the actual total is {actual}, and the expected {expected}"
        is_chance = total.lower <= 1 <= total.upper
        text += ", a gap that chance could explain" * bool(is_chance)
        yield Finding("imbalance", "", text, "minor" if is_chance else "caution")
    largest = float((rows.weight * rows.y).max())
    is_cost = rows.tariff.family.has_dispersion and len(rows.y) >= _FEWEST_ROWS
    if is_cost and largest > _DOMINANT * total.actual:
        share, is_capped = largest / total.actual, rows.subject.large_loss is not None
        text = f"one row holds {amount(largest)}, or {share:.0%} of the actual total"
        yield Finding("large loss", "", text, "minor" if is_capped else "caution")


def of_levels(rows: Scored) -> Iterator[Finding]:
    """The levels whose claims are out of line with the rest."""
    for name, ratios in misfit.mispriced_levels(rows):
        if len(ratios):
            text = f"claims are out of line with the other levels' at {_named(ratios)}"
            if rows.subject.max_change is not None:
                text += ". The limit on changes may hold the prices back"
            yield Finding("mispriced", name, text)


def of_periods(rows: Scored, periods: Periods) -> Iterator[Finding]:
    """The levels whose claims change from period to period, beyond the trend of all."""
    if len(ratios := misfit.unusual_periods(rows, periods)):
        text = f"claims are out of line with the other periods' in {_named(ratios)}"
        yield Finding("trend", "", text)
    for name, ratios in misfit.unstable_levels(rows, periods):
        if len(ratios):
            text = f"the effect differs from that in the other periods: {_named(ratios)}"
            yield Finding("unstable", name, text)


def _named(ratios: pd.Series) -> str:
    named = [
        f"{fitted(label, 80)} (rebased A/E {formatted(ratio, '.2f')})"
        for label, ratio in ratios.head(_MAX_NAMED).items()
    ]
    rest = [f"and {len(ratios) - _MAX_NAMED:,} more"] * (len(ratios) > _MAX_NAMED)
    return "; ".join(named + rest)
