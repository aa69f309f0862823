"""What the page opens with: how the tariff does on what it was fitted to, and on which rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from ratesmith.evaluation import Scored
from ratesmith.evaluation.accuracy import Standing
from ratesmith.evaluation.fidelity import Fidelity
from ratesmith.report import fidelity
from ratesmith.report.blocks import Block, Finding, Text, TextTable
from ratesmith.report.figures import amount
from ratesmith.tariff.display import what_it_follows
from ratesmith.tariff.edit import records


def worse_than_flat(standing: Standing | None) -> Iterator[Finding]:
    if standing is None or standing.gain >= 0:
        return
    text = f"the deviance is {_share(-standing.gain)} above that of one rate for all these rows"
    if not standing.is_clear:
        text += ", which chance could explain"
    if standing.rebased_gain > 0:
        text += (
            ". The base rate is at fault: moved to the actual total, the tariff is "
            f"{_share(standing.rebased_gain)} below"
        )
    yield Finding("worse than flat", "", text, "serious" if standing.is_clear else "caution")


def on_claims(
    rows: Scored, standing: Standing | None, findings: Sequence[Finding], is_training: bool
) -> list[Block]:
    """Whether the tariff beats a flat rate, in a box, and the figures behind it."""
    count, to_answer = _to_answer(findings)
    is_better = standing is not None and standing.gain > 0 and standing.is_clear
    if standing is None:
        headline = "These rows cannot tell the tariff from a flat rate."
        headline = headline if rows.tariff.factors else "The tariff is a flat rate."
    elif standing.gain < 0:
        doubt = "" if standing.is_clear else ", though by no more than chance could explain"
        headline = f"The tariff prices these rows worse than a flat rate{doubt}."
    elif not is_better:
        headline = "The tariff is ahead of a flat rate by no more than chance could explain."
    elif is_training:
        headline = "The tariff fits its training rows better than a flat rate."
    else:
        headline = "The tariff prices these rows better than a flat rate."
    kind = "sound" if is_better and not (count or is_training) else "mixed"
    if any(finding.grade == "serious" for finding in findings):
        kind = "unsound"
    figures = Text(" ".join(_figures(rows, standing)))
    box = Text(f"{headline} {to_answer}", f"verdict {kind}")
    return [box, figures, _provenance(rows, is_training), *_left_out(rows)]


def on_fidelity(
    rows: Scored, closeness: Fidelity | None, findings: Sequence[Finding], is_training: bool
) -> list[Block]:
    """What the tariff follows, in a box, and how closely. The reader judges what is enough."""
    count, to_answer = _to_answer(findings)
    headline = f"The tariff {what_it_follows(rows.tariff)}. {to_answer}"
    figures = list(fidelity.in_words(closeness))
    if rows.has_claims:
        actual, expected = (amount(float(rows.weight @ own)) for own in (rows.y, rows.rates))
        figures.append(
            f"The claims are shown only as a check: they total {actual}, against {expected} "
            "expected."
        )
    box = Text(headline, f"verdict {'mixed' if count else 'neutral'}")
    return [box, Text(" ".join(figures)), _provenance(rows, is_training)]


def _to_answer(findings: Sequence[Finding]) -> tuple[int, str]:
    count = sum(finding.grade != "minor" for finding in findings)
    needs = "1 finding needs" if count == 1 else f"{count:,} findings need"
    return count, f"{needs if count else 'No finding needs'} an answer."


def _left_out(rows: Scored) -> list[Block]:
    """What the black box relies on, and the fit to the claims has dropped."""
    dropped = getattr(rows.subject.steps[-1], "dropped_", {})
    lines = [[name, reason] for name, reason in dropped.items() if "fit_to" in reason]
    text = "The black box relies on effects that the tariff leaves out."
    return [Text(text, "notice"), TextTable(["left out", "why"], lines, 2)] if lines else []


def _figures(rows: Scored, standing: Standing | None) -> Iterator[str]:
    if standing is not None:
        side = "below" if standing.gain > 0 else "above"
        yield (
            f"Its deviance, a measure of pricing error, is {_share(abs(standing.gain))} {side} "
            f"that of one rate for all, with a standard error of {_share(standing.error)}."
        )
        if rows.subject.controls is not None:
            yield "Both are adjusted for the controls."
    total = rows.claims.table(*rows.claims.as_one).iloc[0]
    text = f"The actual total is {amount(total.actual)}, against {amount(total.expected)} expected"
    if total.expected > 0 and np.isfinite([total.lower, total.upper]).all():
        text += (
            f": a ratio of {total.ratio:.3f} (95% interval {total.lower:.3f} to {total.upper:.3f})"
        )
    yield f"{text}."


def _provenance(rows: Scored, is_training: bool) -> Text:
    tariff = rows.tariff
    if is_training and tariff.followed is not None:
        text = (
            "These appear to be the training rows: their exposure equals that of the fit. Fidelity "
            "on them is optimistic. Judge it on rows that were held out."
        )
        return Text(text, "notice")
    if is_training:
        equal = "and actual total equal those" if tariff.total_actual else "equals that"
        text = (
            f"These appear to be the training rows: their exposure {equal} of the fit. Accuracy on "
            "them is optimistic, most of all a black box's. Judge it on rows that were held out."
        )
        return Text(text, "notice")
    if tariff.total_exposure <= 0 or records.joins_two(tariff):
        whose = "its two parts' " * records.joins_two(tariff)
        text = f"The tariff keeps no record of {whose}training rows, so these may be among them."
        return Text(text, "note")
    claims = f" and an actual total of {amount(tariff.total_actual)}" * bool(tariff.total_actual)
    text = (
        f"These rows differ from the training rows, which had an exposure of "
        f"{amount(tariff.total_exposure)}{claims}. "
        "The model keeps no rows, so it cannot tell whether some of these were among them."
    )
    if rows.weight.sum() > tariff.total_exposure:
        text += " They have more exposure, and if they include them, accuracy here is optimistic."
    return Text(text, "note")


def _share(value: float) -> str:
    return f"{value:.2%}" if value < 10 else "over 1,000%"
