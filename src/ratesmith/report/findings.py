"""What a reviewer should look at first: thin levels, unseen values, imbalance and the like."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.blackbox.plausibility import exposure_finding, exposure_names, total_finding
from ratesmith.data.checks import listed
from ratesmith.data.portfolio import sample_positions
from ratesmith.exceptions import RatesmithWarning
from ratesmith.plots._canvas import fitted
from ratesmith.plots._subject import Scored
from ratesmith.report.blocks import Block, Grid, Text, amount
from ratesmith.tariff import Factor, Tariff
from ratesmith.terms import Polynomial, Rule, Table

_FEW_CLAIMS, _SMALL_SHARE, _IMBALANCE = 10, 0.001, 0.05
_MAX_LINES = 100
_ROWS_TO_TRY = 1_000


def findings(rows: Scored, messages: Iterable[str], black_box: Any = None) -> list[Block]:
    """A line a finding. `messages` are the warnings that pricing the rows gave."""
    tariff = rows.subject.tariff
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RatesmithWarning)  # they are among the messages already
        lines = [["black box", "", text] for text in _of_black_box(rows, black_box) if text]
    lines += [
        ["unseen values" if "did not see" in text else "warning", "", text] for text in messages
    ]
    actual, expected = float(rows.weight @ rows.y), float(rows.weight @ rows.rates)
    if rows.y.min() >= 0 and abs(actual - expected) > _IMBALANCE * expected:
        text = f"the actual total is {amount(actual)}, and the expected {amount(expected)}"
        lines.append(["imbalance", "", text])
    if tariff.edited:
        lines.append(["edited", "", f"set by hand, not fitted: {listed(tariff.edited, 20)}"])
    for factor in tariff.factors:
        labels = np.array(factor.term.labels(), dtype=object)
        for kind, found, fault in _weak_cells(tariff, factor):
            if found.any():
                names = listed((fitted(label, 80) for label in labels[found]), 12)
                text = f"{found.sum():,} of {len(labels):,} with {fault}: {names}"
                lines.append([kind, fitted(factor.name, 200), text])
    if not lines:
        return [Text("No thin or claim-free level, unseen value or imbalance was found.")]
    rest = [Text(f"{len(lines) - _MAX_LINES:,} more are not shown.", "note")]
    grid = Grid(["finding", "factor", "detail"], lines[:_MAX_LINES], 3)
    return [grid, *rest * (len(lines) > _MAX_LINES)]


def _of_black_box(rows: Scored, black_box: Any) -> Iterator[str | None]:
    """The checks of a fit, on the rows under review."""
    found = rows.rival(black_box)
    if found is None or found[0] != "black box":
        return
    yield total_finding(rows.y, rows.weight, found[1])
    some = sample_positions(len(rows.y), _ROWS_TO_TRY, 0)
    frames, weight = [frame.iloc[some] for frame in rows.frames], rows.weight[some]

    def rates_with(name: str, values: Any) -> Floats:
        changed = [one.assign(**{name: values}) if name in one else one for one in frames]
        rival: Any = replace(rows, frames=changed, y=rows.y[some], weight=weight).rival(black_box)
        return rival[1]

    for name in exposure_names(frames[0], weight, rows.exposure):
        yield exposure_finding(frames[0][name], rates_with)


def _weak_cells(tariff: Tariff, factor: Factor) -> Iterator[tuple[str, Bools, str]]:
    exposure, actual, term, family = factor.exposure, factor.actual, factor.term, tariff.family
    if not exposure.any():
        return
    if isinstance(term, Table) and len(term.axes) == 2:
        # Cells of a pair that share a value were estimated together.
        pool = np.unique(factor.coefficients.round(12), return_inverse=True)[1]
        exposure, actual = (
            np.bincount(pool, one)[pool].astype(float) for one in (exposure, actual)
        )
    counted = np.ones(len(exposure), dtype=bool)
    if isinstance(term, Polynomial):
        counted[1 : term.degree] = False  # every power counts the same rows
    elif isinstance(term, Rule):
        counted[0] = exposure[0] > 0
    is_free = counted & (exposure > 0) & (actual == 0) & family.allows_zero
    yield "claim-free", is_free, "no claims in training"
    is_small = exposure < _SMALL_SHARE * tariff.total_exposure
    fault = f"under {_SMALL_SHARE:.1%} of the training exposure"
    if not family.has_dispersion:  # only then is the actual total a count
        is_small = actual < _FEW_CLAIMS - 1e-9
        fault = f"under {_FEW_CLAIMS} claims in training"
    yield "thin", counted & is_small & ~is_free, fault
