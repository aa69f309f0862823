"""The fits that no smaller one beats, each ready as a tariff."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.glm.design import Design
from ratesmith.glm.selection.search import Trial, choose, results_table
from ratesmith.models.assembly import assemble
from ratesmith.models.tariff.candidates import Candidate
from ratesmith.models.tariff.stages import Fit
from ratesmith.tariff import Tariff
from ratesmith.tariff.tables import shown
from ratesmith.terms import Table


@dataclass(frozen=True)
class Point:
    fit: Fit
    tariff: Tariff
    #: The cells of every candidate, as fitted to each split's training rows.
    split_tables: Floats


class Frontier:
    """Holds no rows, so a fitted estimator can keep it."""

    def __init__(
        self,
        design: Design,
        candidates: Sequence[Candidate],
        fits: Sequence[Fit],
        handle_unknown: str,
    ) -> None:
        self._cells = {
            candidate.table.features: (candidate.table, candidate.sums.exposure, own)
            for candidate, own in zip(candidates, design.cell_slices, strict=True)
        }
        self.points: list[Point] = []
        best = np.inf
        for fit in sorted(fits, key=lambda fit: (fit.trial.n_parameters, fit.trial.mean)):
            trial = fit.trial
            if not self.points or trial.mean < best - 1e-10 * abs(best):
                best = min(trial.mean, 1e300)
                tariff = _tariff(design, candidates, trial.coefficients, handle_unknown)
                tables = [design.table(each) for each in trial.split_coefficients]
                lean = Trial(np.empty(0), trial.deviances, trial.test_weights)
                self.points.append(Point(replace(fit, trial=lean), tariff, np.array(tables)))

    def choose(self, max_parameters: int | None, selection: str) -> Point:
        """The best point within a budget."""
        budget = np.inf if max_parameters is None else max_parameters
        within = [point for point in self.points if point.tariff.n_parameters <= budget]
        if not within:
            raise ValueError(
                f"max_parameters={max_parameters} is too few: the edges, groups, features and "
                f"pairs that you require take {self.points[0].tariff.n_parameters}; raise it, or "
                "require less"
            )
        return within[choose([point.fit.trial for point in within], selection)]

    def to_frame(self, chosen: Point) -> pd.DataFrame:
        fits = [point.fit for point in self.points]
        position = [point is chosen for point in self.points].index(True)
        labels = {"stage": [fit.stage for fit in fits], "alpha": [fit.alpha for fit in fits]}
        table = results_table([fit.trial for fit in fits], position, **labels)
        return table.assign(n_parameters=[point.tariff.n_parameters for point in self.points])

    def stability(self, point: Point) -> pd.DataFrame:
        """How each row of a point's tariff moves when each split chooses and fits its own."""
        tariff, rows = point.tariff, point.tariff.to_frame().iloc[1:].reset_index(drop=True)
        effects = [np.empty((len(point.split_tables), 0))]
        for factor in tariff.factors if len(point.split_tables) else ():
            table, exposure, own = self._cells[factor.term.features]
            assert isinstance(factor.term, Table)
            row_of_cell = factor.term.locate(table.examples())
            shares = (row_of_cell[:, None] == np.arange(factor.term.n_cells)) * (exposure + 1e-100)[
                :, None
            ]
            means = point.split_tables[:, own] @ (shares / shares.sum(axis=0))
            effects.append(means - means[:, [factor.base]])
        splits = pd.DataFrame(
            shown(tariff, np.hstack(effects)).T, index=rows.index if len(effects) > 1 else None
        )
        name = "relativity" if tariff.is_multiplicative else "coefficient"
        spread = {
            "lowest": splits.min(axis=1),
            "highest": splits.max(axis=1),
            "std": splits.std(axis=1),
        }
        return rows[["term", "level", "exposure", name]].assign(**spread)


def _tariff(
    design: Design, candidates: Sequence[Candidate], coefficients: Floats, handle_unknown: str
) -> Tariff:
    table, components = design.table(coefficients), list(design.components)
    for position, (candidate, own) in enumerate(zip(candidates, design.cell_slices, strict=True)):
        limited = table[own].clip(candidate.lowest, candidate.highest)
        if (is_held := limited != table[own]).any():
            part = components[position]
            basis = part.basis.multiply(~is_held[:, None])
            components[position] = replace(
                part, basis=basis, fixed=np.where(is_held, limited, part.fixed)
            )
    if any(new is not old for new, old in zip(components, design.components, strict=True)):
        design = design.with_components(components)
    tallies = [candidate.sums for candidate in candidates]
    return assemble(design, design.balanced(coefficients), handle_unknown, tallies=tallies)
