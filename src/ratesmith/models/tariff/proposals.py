"""What the black box knows and the smooth fit lacks: surcharges to test, and features it needs."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.compression.limits import black_box_limits
from ratesmith.models.tariff.compression.screening import candidates
from ratesmith.models.tariff.evidence.ridge import additive_fit
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.following.asking import AskedBlackBox
from ratesmith.models.tariff.following.steps import score_lesson
from ratesmith.models.tariff.grid import GridRows, Surcharge
from ratesmith.models.tariff.problem import Problem
from ratesmith.models.tariff.surcharges import AllowedSets, FeatureSet


class Proposer:
    """Screens the black box's scores for what a fit's features and surcharges cannot explain."""

    def __init__(
        self, problem: Problem, fit: SmoothFit, asked: AskedBlackBox, predictions: GridRows
    ) -> None:
        self._problem, specs = problem, fit.data.specs
        self._rows = predictions.take(slice(tuning.POLICIES_TO_FOLLOW))
        self._grid, weight = fit.data.grid(range(len(specs))), self._rows.weight
        self.hints = asked.rules(dict(enumerate(specs)))
        self._variance = float(np.cov(self._rows.y, aweights=weight, bias=True))
        #: For the features and sets that the last fit lacked, their share of the scores' variance.
        self.shares: dict[FeatureSet, float] = {}

    def __call__(self, fit: SmoothFit, allowed: AllowedSets) -> list[Surcharge]:
        """The surcharges that would explain most, one for each set of features."""
        rows, grid, weight = self._rows, self._grid, self._rows.weight
        self.shares = {}
        exposures = [np.bincount(rows.codes[:, j], weight, len(grid.axes[j])) for j in grid.used]
        limits = black_box_limits(self._problem, fit.data.specs, exposures, rows)  # type: ignore[arg-type]
        least = max(limits.min_step, 1e-6 * limits.unit) ** 2
        if self._variance <= least:  # the scores' standard deviation is below `min_step`
            return []
        model = fit.model_grid()
        left = rows.y - rows.predictor(model, additive_fit(rows, model))
        for j in sorted(set(grid.used) - set(model.used)):
            means = np.bincount(rows.codes[:, j], weight * left, len(exposures[j]))
            means = (means / (exposures[j] + 1e-300))[rows.codes[:, j]]
            left = left - means
            # By chance alone, k cell means explain the share k / n of the residual variance, where
            # n = sum(w)² / sum(w²) is the effective number of policies.
            chance = np.count_nonzero(exposures[j]) * (weight @ weight) / weight.sum() ** 2
            explained = np.average(means**2 - chance * left**2, weights=weight)
            self.shares[j,] = float(explained * (explained > least)) / self._variance
        if not allowed.pairs or allowed.are_named or np.average(left**2, weights=weight) <= least:
            return []

        lesson = score_lesson(grid, replace(rows, y=left), rows, self.hints, None)
        free = {j: replace(own, nests=False) for j, own in limits.features.items()}
        limits = replace(limits, features=free, allowed=allowed, spares_base_policy=False)
        best = _best(lesson, rows, left, limits, least, True)
        # The first conditions are only near their best places, so each is sought given the others.
        for _ in range(tuning.SWEEPS):
            hints = [each for each, gain in best if gain > tuning.MATTERS_MUCH * self._variance]
            if not any(len(each.features) > 2 for each in hints):
                break
            best = _best(replace(lesson, hints=hints), rows, left, limits, least, False)
        self.shares |= {each.features: gain / self._variance for each, gain in best if gain > least}
        return [each for each, _ in best]


def _best(
    lesson: Lesson, rows: GridRows, left: Floats, limits: Limits, least: float, is_first: bool
) -> list[tuple[Surcharge, float]]:
    """The best surcharge on each of a few sets of features, and the variance that it explains."""
    grid, total = lesson.grid, rows.weight.sum()
    found = candidates(lesson, Draft.flat(grid, 0.0), limits, least * total / 100, is_first)
    grid = grid.with_surcharges(each for each in found if limits.allowed.holds(each.features))
    sums, weights = rows.cell_sums(grid, rows.weight * left, rows.weight)[:, grid.n_fine :]
    gains = sums**2 / (weights * (total - weights) + 1e-12 * total**2)
    best: dict[FeatureSet, tuple[Surcharge, float]] = {}
    for k in np.argsort(-gains, kind="stable").tolist():
        best.setdefault(grid.surcharges[k].features, (grid.surcharges[k], float(gains[k])))
    return list(best.values())[: tuning.TESTED_A_ROUND]
