"""Huber's bound on the scores, so that no one claim makes a feature significant or sets a price."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.dispersion.units import Units
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff.evidence import tuning


@dataclass(frozen=True, kw_only=True)
class HuberLikelihood(Likelihood):
    """A quasi-likelihood whose scores are bounded, as in Huber's M-estimation."""

    cap: float
    cap_ratio: float
    #: The share of the information that is left, since a bounded score does not follow the rate.
    slope: float = 1.0

    def limit(self, information: Floats) -> Floats:
        """The bound on a score of information I: max(cap, cap_ratio * sqrt(I), 4 * I).

        The last applies with a log link, where it is the score of five times the expected claims.
        """
        limit = np.maximum(self.cap, self.cap_ratio * np.sqrt(information))
        if self.family.link.name == "log":
            limit = np.maximum(limit, (tuning.CAP_RATIO - 1) * information)
        return limit

    def residuals(self, rows: Any, predictor: Floats) -> tuple[Floats, Floats]:
        score, information = super().residuals(rows, predictor)
        far = np.flatnonzero(np.abs(score) > self.cap)
        limit = self.limit(information[far])
        score[far] = score[far].clip(-limit, limit)
        return score, information * self.slope


def bounded_if_heavy(sample: Portfolio, units: Units, intercept: float) -> tuple[Likelihood, float]:
    """The likelihood to fit with, and its dispersion about a flat rate.

    The bound is a multiple of the scores' spread. Bounding them lowers that spread and the flat
    rate too, so the three are iterated, as in Huber's proposal 2.
    """
    rows, plain = sample.rows, Likelihood.of(sample)
    is_identity = plain.family.link.name == "identity"
    flat = intercept + (np.zeros(len(rows)) if rows.offset is None else rows.offset)
    score, information = units.summed(*plain.residuals(rows, flat))
    unbounded = dispersion = float(score @ score / information.sum())
    for _ in range(0 if plain.family.is_binomial else tuning.CAP_ROUNDS):
        if not (score > 0).any():
            break
        variance, median = score @ score, np.median(score[score > 0])
        cap = np.max([np.sqrt(tuning.CAP_SHARE * variance), tuning.CAP_MEDIANS * median])
        ratio = tuning.CAP_DEVIATIONS * np.sqrt(variance / information.sum())
        bounded = HuberLikelihood(**vars(plain), cap=cap, cap_ratio=ratio)
        limit = bounded.limit(information)
        score = score.clip(-limit, limit)
        dispersion = float(score @ score / information.sum())
        if score @ score > tuning.CAP_SETTLED * variance and abs(score.sum()) < np.sqrt(variance):
            break
        step = score.sum() / information.sum()
        flat = flat + (step if is_identity else np.log1p(step))
        score, information = units.summed(*plain.residuals(rows, flat))
        if not np.isfinite(score).all():
            break
        score = score.clip(-limit, limit)
    if not dispersion < tuning.HEAVY_TAIL * unbounded:
        return plain, unbounded
    # The information is minus the derivative of the total score by the intercept.
    nudge = 1e-6 * (np.sqrt(dispersion / np.median(information)) if is_identity else 1)
    below, above = (bounded.residuals(rows, flat + h)[0].sum() for h in (-nudge, nudge))
    slope = float((below - above) / (2 * nudge * information.sum()))
    slope = slope if 0 < slope < 1 else 1.0
    return replace(bounded, slope=slope), dispersion / slope
