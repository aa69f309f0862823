"""Where the claims contradict the prices: in total, in a level, or in a level and a period."""

from collections.abc import Iterator, Sequence

import numpy as np

from ratesmith._typing import Bools, Ints
from ratesmith.plots._canvas import fitted
from ratesmith.plots._subject import Scored
from ratesmith.report.blocks import Finding, amount, formatted
from ratesmith.tariff.experience import Experience

# A smaller share of the expected claims is not worth a finding, however certain it is.
_MATERIAL = 0.05
# The chance of a false finding of each kind, which Bonferroni's rule shares among the levels.
# There are four kinds, so a true model gets one about once in twenty-five reports at most.
_FALSE_ALARMS = 0.01
# Wald's interval is too narrow for a level with fewer than about eight claims.
_LARGEST_ERROR = 0.35
# One row with this share of the actual total sways every figure on the page.
_DOMINANT, _FEWEST_ROWS = 0.05, 200
_MAX_NAMED, _SWEEPS = 6, 4


def of_total(rows: Scored) -> Iterator[Finding]:
    """An imbalance, and a row that holds much of the total."""
    if rows.y.min() < 0:
        return
    total = rows.claims.table(*rows.claims.as_one, 1 - _FALSE_ALARMS).iloc[0]
    if abs(total.actual - total.expected) > _MATERIAL * total.expected:
        text = (
            f"the actual total is {amount(total.actual)}, and the expected {amount(total.expected)}"
        )
        is_chance = total.lower <= 1 <= total.upper
        text += ", a gap that chance could explain" * bool(is_chance)
        yield Finding("imbalance", "", text, "minor" if is_chance else "caution")
    largest = float((rows.weight * rows.y).max())
    is_cost = rows.subject.tariff.family.has_dispersion and len(rows.y) >= _FEWEST_ROWS
    if is_cost and largest > _DOMINANT * total.actual:
        text = (
            f"one row holds {amount(largest)}, or {largest / total.actual:.0%} of the actual total"
        )
        yield Finding(
            "large loss", "", text, "caution" if rows.subject.large_loss is None else "minor"
        )


def of_levels(rows: Scored) -> Iterator[Finding]:
    """The levels whose claims are out of line with the rest."""
    claims = rows.claims.capped(rows.subject.large_loss).rebased()
    if not _can_rebase(claims, *claims.as_one)[0]:
        return
    n_tests = sum(own.term.n_cells for own in rows.terms.values())
    for name, own in rows.terms.items():
        if found := _departures(claims, own.cells, own.term.labels(), n_tests):
            text = f"claims are out of line with the other levels' at {found}"
            if rows.subject.max_change is not None:
                text += ". The limit on changes may hold the prices back"
            yield Finding("mispriced", name, text)


def of_periods(rows: Scored, periods: Ints, names: list[str]) -> Iterator[Finding]:
    """The levels whose claims change from period to period, beyond the trend of all."""
    capped = rows.claims.capped(rows.subject.large_loss)
    if not (has_claims := _can_rebase(capped, periods, len(names))).any():
        return
    n_tests = len(names) * sum(own.term.n_cells for own in rows.terms.values())
    if found := _departures(capped.rebased(), periods, names, len(names)):
        text = f"claims are out of line with the other periods' in {found}"
        yield Finding("trend", "", text)
    for name, own in rows.terms.items():
        claims = capped
        for _ in range(_SWEEPS):
            claims = claims.rebased(periods).rebased(own.cells)
        labels = [f"{level} in {period}" for level in own.term.labels() for period in names]
        tested = np.outer(_can_rebase(capped, own.cells, own.term.n_cells), has_claims).ravel()
        if found := _departures(claims, own.cells * len(names) + periods, labels, n_tests, tested):
            text = f"the effect differs from that in the other periods: {found}"
            yield Finding("unstable", name, text)


def _can_rebase(claims: Experience, cells: Ints, count: int) -> Bools:
    return np.isfinite(claims.shifts(cells, count))


def _departures(
    claims: Experience,
    cells: Ints,
    labels: Sequence[str],
    n_tests: int,
    tested: Bools | bool = True,
) -> str:
    """The cells that depart from their expected claims, in words; empty if none does."""
    count = len(labels)
    table = claims.table(cells, count, min(1 - _FALSE_ALARMS / n_tests, 0.999999))
    found: Bools = ((table["lower"] > 1) | (table["upper"] < 1)).to_numpy() & tested
    found = found & (np.abs(table["ratio"] - 1) > _MATERIAL) & (table["expected"] > 0)
    if claims.family.link.name != "identity":
        found &= (claims.errors(cells, count) < _LARGEST_ERROR) | (table["actual"] == 0)
    worst = table[found].sort_values("exposure", ascending=False, kind="stable")
    named = [
        f"{fitted(labels[cell], 80)} (rebased A/E {formatted(ratio, '.2f')})"
        for cell, ratio in worst["ratio"].head(_MAX_NAMED).items()
    ]
    rest = [f"and {len(worst) - _MAX_NAMED:,} more"] * (len(worst) > _MAX_NAMED)
    return "; ".join(named + rest)
