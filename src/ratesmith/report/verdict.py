"""What the page opens with: whether the tariff beats a flat rate, and on what kind of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.plots._subject import Scored
from ratesmith.report.blocks import Block, Finding, Text, amount
from ratesmith.tariff.experience import Experience
from ratesmith.terms.tally import Tally

# Standard errors beyond which a difference is not put down to chance.
_CLEAR = 2.0


@dataclass(frozen=True)
class Standing:
    """The share of a flat rate's deviance that the model saves, and its standard error.

    The flat rate is fitted to the rows themselves, and has the model's offset and controls.
    """

    gain: float
    #: With the model moved to the rows' total too, so that only its relativities count.
    rebased_gain: float
    error: float

    @classmethod
    def of(cls, rows: Scored) -> "Standing | None":
        """None where there is nothing to compare: no claims, or a model that is flat itself."""
        claims, tariff = rows.claims, rows.subject.tariff
        family, mean = tariff.family, np.average(rows.y, weights=rows.weight)
        if not family.is_rate(mean):
            return None
        given = tariff._offsets(rows.frame) + rows.control_effects[0]
        flat = replace(claims, rates=family.link.inverse(family.link(mean) + given)).rebased()
        rebased = claims.rebased()
        if not family.is_rate(np.r_[flat.rates, rebased.rates]).all():
            return None
        if np.allclose(flat.rates, rebased.rates, rtol=1e-9, atol=0):
            return None
        # A difference of deviances is linear in the outcomes, with about this variance.
        distance = _deviance(replace(flat, y=claims.rates))
        error = 2 * np.sqrt(np.nan_to_num(claims.dispersion) * distance)
        total = max(_deviance(flat), 1e-12 * distance)
        return cls(1 - _deviance(claims) / total, 1 - _deviance(rebased) / total, error / total)

    @property
    def is_clear(self) -> bool:
        return abs(self.gain) > _CLEAR * self.error

    def findings(self) -> Iterator[Finding]:
        if self.gain >= 0:
            return
        text = f"the deviance is {_share(-self.gain)} above that of one rate for all these rows"
        if not self.is_clear:
            text += ", which chance could explain"
        if self.rebased_gain > 0:
            text += (
                ". The base rate is at fault: moved to the actual total, the tariff is "
                f"{_share(self.rebased_gain)} below"
            )
        yield Finding("worse than flat", "", text, "serious" if self.is_clear else "caution")


def verdict(
    rows: Scored, standing: Standing | None, findings: Sequence[Finding], is_training: bool
) -> list[Block]:
    """One sentence in a box, and the figures behind it."""
    count = sum(finding.grade != "minor" for finding in findings)
    is_better = standing is not None and standing.gain > 0 and standing.is_clear
    if standing is None:
        headline = "These rows cannot tell the tariff from a flat rate."
        headline = headline if rows.subject.tariff.factors else "The tariff is a flat rate."
    elif standing.gain < 0:
        doubt = "" if standing.is_clear else ", though by no more than chance could explain"
        headline = f"The tariff prices these rows worse than a flat rate{doubt}."
    elif not is_better:
        headline = "The tariff is ahead of a flat rate by no more than chance could explain."
    elif is_training:
        headline = "The tariff fits its training rows better than a flat rate."
    else:
        headline = "The tariff prices these rows better than a flat rate."
    needs = "1 finding needs" if count == 1 else f"{count:,} findings need"
    headline += f" {needs if count else 'No finding needs'} an answer."
    kind = "sound" if is_better and not (count or is_training) else "mixed"
    if any(finding.grade == "serious" for finding in findings):
        kind = "unsound"
    return [
        Text(headline, f"verdict {kind}"),
        Text(" ".join(_figures(rows, standing))),
        _provenance(rows, is_training),
    ]


def are_training_rows(rows: Scored, tallies: dict[str, Tally]) -> bool:
    """Going by the sums that the model kept of those."""
    model, tariff = rows.subject.last, rows.subject.tariff
    own = [rows.weight.sum(), rows.weight @ rows.y]
    totals = [tariff.total_exposure, tariff.total_actual]
    is_same = np.allclose(own, totals, rtol=1e-9, atol=0) and all(
        np.allclose(tallies[factor.name].exposure, factor.exposure, rtol=1e-6, atol=0)
        for factor in tariff.factors
        if factor.exposure.any()
    )
    if isinstance(model, IBLMRegressor) and not is_same:  # its base may be from other rows
        balance = model._model.balance
        is_same = np.allclose(own, [balance.exposure.sum(), balance.total_actual], 1e-9, 0)
    return is_same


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
    tariff = rows.subject.tariff
    if is_training:
        text = (
            "These appear to be the training rows: their exposure and actual total equal those "
            "of the fit. Accuracy on them is optimistic, most of all a black box's. Judge it on "
            "rows that were held out."
        )
        return Text(text, "notice")
    if tariff.total_exposure <= 0:
        return Text(
            "The tariff keeps no record of training rows, so these may be among them.", "note"
        )
    text = (
        f"These rows differ from the training rows, which had an exposure of "
        f"{amount(tariff.total_exposure)} and an actual total of {amount(tariff.total_actual)}. "
        "The model keeps no rows, so it cannot tell whether some of these were among them."
    )
    if rows.weight.sum() > tariff.total_exposure:
        text += " They have more exposure, and if they include them, accuracy here is optimistic."
    return Text(text, "note")


def _deviance(claims: Experience) -> float:
    return float(claims.weight @ claims.family.unit_deviance(claims.y, claims.rates))


def _share(value: float) -> str:
    return f"{value:.2%}" if value < 10 else "over 1,000%"
