"""The list of findings, and those that come from the fit: thin levels, unseen values and more."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ratesmith._text import fitted
from ratesmith._typing import Bools, Floats
from ratesmith.blackbox.plausibility import exposure_finding, exposure_names, total_finding
from ratesmith.data.checks import listed
from ratesmith.data.portfolio import sample_positions
from ratesmith.evaluation import Scored
from ratesmith.evaluation.scored import BLACK_BOX
from ratesmith.exceptions import RatesmithWarning
from ratesmith.report.blocks import Block, Finding, Text, TextTable
from ratesmith.report.limits import left_out
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.edit import records
from ratesmith.tariff.edit.factors import ties
from ratesmith.terms.tally import Tally

_GRADES = ("serious", "caution", "minor")
_FEW_CLAIMS, _SMALL_SHARE = 10, 0.001
_MAX_LINES = 100
_ROWS_TO_TRY = 1_000


def of_the_fit(
    rows: Scored, messages: Iterable[str], other: Scored | None, black_box: Any
) -> Iterator[Finding]:
    """Doubts about the black box, warnings from pricing the rows, edits, and weak levels.

    `other` is `rows.reference(black_box)`.
    """
    tariff = rows.tariff
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RatesmithWarning)  # they are among the messages already
        doubts = list(filter(None, _of_black_box(rows, other, black_box)))
    yield from (Finding("black box", "", text) for text in doubts)
    for text in messages:
        yield Finding("unseen values" if "did not see" in text else "warning", "", text)
    typed = [name for name in tariff.edited if records.was_typed(tariff, name)]
    others = [name for name in tariff.edited if name not in typed]
    for how, names in (("with values set by hand", typed), ("see the History for", others)):
        if names:
            yield Finding("edited", "", f"{how}: {listed(names, 20)}", "minor")
    for factor in tariff.factors:
        labels = np.array(factor.term.labels(), dtype=object)
        for kind, found, fault in _weak_cells(tariff, factor):
            if found.any():
                levels = listed((fitted(label, 80) for label in labels[found]), 12)
                text = f"{found.sum():,} of {len(labels):,} with {fault}: {levels}"
                yield Finding(kind, factor.name, text, "minor" if kind == "thin" else "caution")


def listing(findings: Sequence[Finding], tariff: Tariff) -> list[Block]:
    """A line a finding: those that need an answer, the serious first, and then the minor."""
    if not findings:
        text = "No mispriced, thin or claim-free level, unseen value or imbalance was found."
        text = text if tariff.followed is None else "No thin level or unseen value was found."
        if not all(factor.exposure.any() for factor in tariff.factors):
            text += " Factors that have no training exposure were not checked for thin levels."
        return [Text(text)]
    ordered = sorted(findings, key=lambda finding: _GRADES.index(finding.grade))
    blocks: list[Block] = []
    for is_minor, own in groupby(ordered[:_MAX_LINES], lambda finding: finding.grade == "minor"):
        lines = [[one.kind, fitted(one.factor, 200), one.detail] for one in own]
        headings = [] if blocks else ["finding", "factor", "detail"]
        title = Text("Minor" if is_minor else "To be answered", "heading")
        blocks += [title, TextTable(headings, lines, 3)]
    return [*blocks, *left_out(len(ordered), _MAX_LINES, "first findings")]


def _of_black_box(rows: Scored, found: Scored | None, black_box: Any) -> Iterator[str | None]:
    """The checks that a fit makes of its black box, repeated on the rows under review."""
    if found is None or found.name != BLACK_BOX:
        return
    if rows.tariff.followed is None:
        yield total_finding(rows.y, rows.weight, found.rates)
    some = sample_positions(len(rows.y), _ROWS_TO_TRY, 0)
    frames, weight = [frame.iloc[some] for frame in rows.frames], rows.weight[some]

    def rates_with(name: str, values: Any) -> Floats:
        changed = [one.assign(**{name: values}) if name in one else one for one in frames]
        sample: Any = replace(rows, frames=changed, y=rows.y[some], weight=weight)
        return sample.reference(black_box).rates

    for name in exposure_names(frames[0], weight, rows.exposure):
        yield exposure_finding(frames[0][name], rates_with)


def _weak_cells(tariff: Tariff, factor: Factor) -> Iterator[tuple[str, Bools, str]]:
    exposure, actual, term, family = factor.exposure, factor.actual, factor.term, tariff.family
    if not exposure.any():
        return
    if term.is_pair:
        # Cells of a pair that share a value were estimated together.
        pool = ties(factor.coefficients)
        pooled = Tally(exposure, actual).grouped(pool)
        exposure, actual = pooled.exposure[pool], pooled.actual[pool]
    counted = np.ones(len(exposure), dtype=bool)
    if term.has_slopes:
        counted[1 : term.degree] = False  # every power counts the same rows
    elif term.is_rule:
        counted[0] = exposure[0] > 0
    if not term.is_discrete or factor.exposure.sum() < (1 - 1e-9) * tariff.total_exposure:
        counted &= exposure > 0  # the sums of a knot or a row that an edit made are unknown
    rests_on_claims = tariff.followed is None and bool(actual.any())
    is_free = counted & (exposure > 0) & (actual == 0) & (family.allows_zero and rests_on_claims)
    yield "claim-free", is_free, "no claims in training"
    is_small = exposure < _SMALL_SHARE * tariff.total_exposure
    fault = f"under {_SMALL_SHARE:.1%} of the training exposure"
    if rests_on_claims and not family.has_dispersion:  # only then is the actual total a count
        is_small = actual < _FEW_CLAIMS - 1e-9
        fault = f"under {_FEW_CLAIMS} claims in training"
    yield "thin", counted & is_small & ~is_free, fault
