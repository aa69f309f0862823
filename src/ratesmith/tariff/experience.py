"""Actual against expected claims in groups of rows, and how far chance can part the two."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Column, Floats, Ints
from ratesmith.data import claim_costs
from ratesmith.data.families import Family
from ratesmith.data.outcomes import read_outcomes
from ratesmith.data.unseen import code_of
from ratesmith.glm.balance import shifts_to_totals
from ratesmith.glm.dispersion.pearson import rates_dispersion
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.tables import normal_quantile


def read_weighted(
    frame: pd.DataFrame, y: Any, sample_weight: Any, exposure: str | None, family: Family
) -> tuple[Bools, Floats, Floats]:
    """Which rows carry weight, and their observed rates and weights. None as `y` reads as zeros."""
    if y is None:
        y, family = np.zeros(len(frame)), Family.named()
    outcomes = read_outcomes(frame, y, sample_weight, exposure, family)
    if not (kept := outcomes.weight > 0).any():
        raise ValueError("no row has any weight or exposure; give rows that carry weight")
    return kept, outcomes.y[kept], outcomes.weight[kept]


def cap_of(tariff: Tariff, given: float | None) -> float | None:
    """The cap on large losses that is given, or else that of the tariff's fit."""
    return (tariff.fitted_with or {}).get("large_loss") if given is None else given


@dataclass(frozen=True)
class Experience:
    """Observed and expected rates of rows with positive weights. `cells` puts each in a group.

    Rows count as independent, and the expected rates as given.
    """

    family: Family
    y: Floats
    weight: Floats
    rates: Floats

    def sums(self, cells: Ints, count: int) -> list[Floats]:
        """The exposure, the actual total and the expected total of each cell."""
        return [self._sum(cells, count, rates) for rates in (1.0, self.y, self.rates)]

    @property
    def as_one(self) -> tuple[Ints, int]:
        """All rows in one cell."""
        return np.zeros(len(self.y), dtype=np.intp), 1

    def rebased(self, cells: Ints | None = None) -> Experience:
        """With the rates moved to the actual total, overall or of each cell, where they can be."""
        cells = self.as_one[0] if cells is None else cells
        shifts = self.shifts(cells, int(cells.max()) + 1)
        return replace(self, rates=self._moved(shifts, cells))

    def capped(self, tariff: Tariff, large_loss: float | None = None) -> Experience:
        """With the costs capped as in a tariff's fit, and the expected rates moved to their total.

        `large_loss` takes the place of the tariff's own cap.
        """
        if (cap := cap_of(tariff, large_loss)) is None:
            return self
        likely = claim_costs.likely_reading(self.family, claim_costs.signs_of_reading(self))[0]
        per = (tariff.fitted_with or {}).get("large_loss_per", likely)
        return replace(self, y=claim_costs.capped(self.y, self.weight, cap, per)).rebased()

    def shifts(self, cells: Ints, count: int) -> Floats:
        """What to add, on the link scale, for each cell's expected total to equal its actual.

        It is infinite for a cell without claims, and NaN for one without rows.
        """
        actual = self._sum(cells, count, self.y)
        return shifts_to_totals(self.family.link, self._predictor, self.weight, actual, cells)

    def errors(self, cells: Ints, count: int) -> Floats:
        """The standard error of each cell's shift: sqrt(dispersion sum w V(mu)) / sum w mu'.

        With an estimated dispersion it is no less than the cell's own squared residuals imply,
        since one large claim would otherwise pass for evidence.
        """
        rates = self._moved(self.shifts(cells, count), cells)
        variance = self.dispersion * self._sum(cells, count, self.family.variance(rates))
        if self.family.has_dispersion:
            squares = self._sum(cells, count, self.weight * (self.y - rates) ** 2)
            variance = np.maximum(variance, squares)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(variance) / self._sum(cells, count, self.family.link.slope(rates))

    def bounds(
        self, cells: Ints, count: int, confidence: float, added_error: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Wald limits of each cell's shift, and for a cell without claims the Poisson limit."""
        shifts, errors = self.shifts(cells, count), self.errors(cells, count)
        margin = normal_quantile(confidence) * np.hypot(errors, added_error)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A cell that expects n claims has none with probability exp(-n).
            reach = np.log(-np.log(0.5 - confidence / 2) * errors**2)
            lower = np.where(shifts == np.inf, -reach, shifts - margin)
            return lower, np.where(shifts == -np.inf, reach, shifts + margin)

    def table(self, cells: Ints, count: int, confidence: float = 0.95) -> pd.DataFrame:
        """Each cell's sums, and `ratio`, actual over expected, from `lower` to `upper`."""
        exposure, actual, expected = self.sums(cells, count)
        table = pd.DataFrame({"exposure": exposure, "actual": actual, "expected": expected})
        divisor = np.where(expected == 0, np.nan, expected)
        with np.errstate(over="ignore"):
            limits = (self._predictor + one[cells] for one in self.bounds(cells, count, confidence))
            lower, upper = (self._sum(cells, count, self.family.link.inverse(x)) for x in limits)
        return table.assign(ratio=actual / divisor, lower=lower / divisor, upper=upper / divisor)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's estimate; for counts, no less than that of a Poisson. NaN if there is none."""
        return rates_dispersion(self.family, self.y, self.weight, self.rebased().rates)

    @cached_property
    def _predictor(self) -> Floats:
        with np.errstate(divide="ignore"):
            return self.family.link(self.rates)

    def _moved(self, shifts: Floats, cells: Ints) -> Floats:
        finite = np.where(np.isfinite(shifts), shifts, 0.0)
        moved = self.family.link.inverse(self._predictor + finite[cells])
        # An unusual link can take a rate out of its family's range, where it has no variance.
        return np.where(self.family.is_rate(moved), moved, self.rates)

    def _sum(self, cells: Ints, count: int, values: Floats | float) -> Floats:
        return np.bincount(cells, self.weight * values, count).astype(float)


def coded_quietly(tariff: Tariff, name: str, column: pd.Series) -> tuple[Column, Bools]:
    """A feature's codes, with its fallback for what the tariff did not see, and where that is."""
    feature = tariff.features[name]
    coded = feature.encode(column)
    unseen = feature.is_unseen(coded)
    return np.where(unseen, code_of(feature, tariff.fallbacks[name]), coded), unseen


def control_effects(
    controls: Tariff, frame: pd.DataFrame, weight: Floats
) -> tuple[Floats, dict[str, Bools]]:
    """What takes each row from the tariff's level to that of its own year or state.

    Rows whose control is absent or was not fitted, such as a later year's, stay at the tariff's
    level on average. They are given too, for each control.
    """
    columns, unknown = {}, {}
    for name, feature in controls.features.items():
        if name in frame.columns:
            columns[name], unknown[name] = coded_quietly(controls, name, frame[name])
        else:
            columns[name] = np.full(len(frame), code_of(feature, controls.fallbacks[name]))
            unknown[name] = np.ones(len(frame), dtype=bool)
    effects = controls._predictor(columns, len(frame))
    if unknown and (lost := np.any(list(unknown.values()), axis=0)).any():
        effects[lost] -= np.average(effects[lost], weights=weight[lost])
    return effects, unknown
