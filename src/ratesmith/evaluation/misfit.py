"""Where the claims contradict the prices: in a level, a period, or a level in a period.

Each test gives the rebased actual / expected of the cells that fail it, by label, and those with
most exposure first.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Ints
from ratesmith.evaluation.periods import Periods
from ratesmith.evaluation.scored import Scored
from ratesmith.tariff.experience import Experience

#: A smaller departure from the expected claims is not worth a finding, however certain it is.
MATERIAL = 0.05
#: The chance of a false finding of each kind, which Bonferroni's rule shares among the levels.
#: With these three kinds and the total, at most one report in 25 of a true model has one.
FALSE_ALARMS = 0.01
# Wald's interval is too narrow above this standard error, which is that of about eight claims.
_LARGEST_ERROR = 0.35
# Rounds of iterative proportional fitting, to match the totals of both periods and levels.
_SWEEPS = 4


def mispriced_levels(rows: Scored) -> Iterator[tuple[str, pd.Series]]:
    """For each term, the levels whose claims are out of line with the rest."""
    claims = rows.claims.capped(rows.tariff, rows.subject.large_loss).rebased()
    if not _can_rebase(claims, *claims.as_one)[0]:
        return
    n_tests = sum(own.term.n_cells for own in rows.terms.values())
    for name, own in rows.terms.items():
        yield name, _departures(claims, own.cells, own.term.labels(), n_tests)


def unusual_periods(rows: Scored, periods: Periods) -> pd.Series:
    """The periods whose claims are out of line with the rest."""
    claims, count = rows.claims.capped(rows.tariff, rows.subject.large_loss), len(periods.labels)
    if not _can_rebase(claims, periods.codes, count).any():
        return pd.Series(dtype=float)
    return _departures(claims.rebased(), periods.codes, periods.labels, count)


def unstable_levels(rows: Scored, periods: Periods) -> Iterator[tuple[str, pd.Series]]:
    """For each term, the levels and periods whose claims the two margins do not explain."""
    capped, count = rows.claims.capped(rows.tariff, rows.subject.large_loss), len(periods.labels)
    has_claims = _can_rebase(capped, periods.codes, count)
    n_tests = count * sum(own.term.n_cells for own in rows.terms.values())
    for name, own in rows.terms.items() if has_claims.any() else ():
        claims = capped
        for _ in range(_SWEEPS):
            claims = claims.rebased(periods.codes).rebased(own.cells)
        labels = [f"{level} in {when}" for level in own.term.labels() for when in periods.labels]
        tested = np.outer(_can_rebase(capped, own.cells, own.term.n_cells), has_claims).ravel()
        yield name, _departures(claims, own.cells * count + periods.codes, labels, n_tests, tested)


def _can_rebase(claims: Experience, cells: Ints, count: int) -> Bools:
    return np.isfinite(claims.shifts(cells, count))


def _departures(
    claims: Experience, cells: Ints, labels: list[str], n_tests: int, tested: Bools | bool = True
) -> pd.Series:
    table = claims.table(cells, len(labels), min(1 - FALSE_ALARMS / n_tests, 0.999999))
    found: Bools = ((table["lower"] > 1) | (table["upper"] < 1)).to_numpy() & tested
    found = found & (np.abs(table["ratio"] - 1) > MATERIAL) & (table["expected"] > 0)
    if claims.family.link.name != "identity":
        found &= (claims.errors(cells, len(labels)) < _LARGEST_ERROR) | (table["actual"] == 0)
    table = table.assign(label=labels)[found].set_index("label")
    return table.sort_values("exposure", ascending=False, kind="stable")["ratio"]
