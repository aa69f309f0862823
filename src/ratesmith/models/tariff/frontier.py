"""The tables that no smaller one beats, each ready as a tariff."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.exceptions import warn
from ratesmith.glm.selection.search import Trial, choose, results_table
from ratesmith.models.tariff.budgets import refuse_budget
from ratesmith.tariff import Tariff
from ratesmith.tariff.tables import shown

FIDELITY = ("r2_link", "within_5", "within_10")


@dataclass(frozen=True)
class Point:
    """One table of the frontier."""

    tariff: Tariff
    #: Its expected deviance on new rows, by split.
    trial: Trial
    stage: str
    #: The price of a table row, on the scale of the other methods' penalties.
    alpha: float
    #: Splits x rows of `to_frame` after the base: each as a split's training rows would set it.
    split_effects: Floats
    #: What the controls add to the tariff's linear predictor, if there are any.
    controls: Tariff | None = None
    #: By what share `max_change` leaves the total of the prices above the balanced one.
    off_balance: float = 0.0
    #: If it follows the black box, its `FIDELITY` on policies that it was not fitted to.
    fidelity: dict[str, float] | None = None
    #: The features that it would rate without `max_change`.
    wanted: tuple[str, ...] = ()

    @property
    def n_table_rows(self) -> int:
        return 1 + sum(factor.term.n_cells for factor in self.tariff.factors)


@dataclass
class Frontier:
    """It holds no policies, so a fitted estimator can keep it."""

    points: list[Point]
    #: The parameters and rows at which the search was stopped, if it had more to gain.
    reach: tuple[int, int] | None = None

    def warn_if_beyond(self, max_parameters: int | None, max_rows: int | None) -> None:
        """Warn if a fit with these budgets would have searched larger tables than this one did."""
        budgets = max_parameters or np.inf, max_rows or np.inf
        if self.reach is not None and np.greater(budgets, self.reach).all():
            warn(
                f"the fit stopped its search at {self.reach[0]} parameters and {self.reach[1]} "
                "rows, and a larger table may be better; to find it, fit again with this "
                "max_parameters and max_table_rows"
            )

    def choose(self, max_parameters: int | None, max_rows: int | None, selection: str) -> Point:
        """The best point within both budgets."""
        within = self.points
        for name, budget, size in (
            ("max_parameters", max_parameters, lambda point: point.tariff.n_parameters),
            ("max_table_rows", max_rows, lambda point: point.n_table_rows),
        ):
            least = min(map(size, within))
            refuse_budget(name, budget, least)
            within = [point for point in within if budget is None or size(point) <= budget]
        if within[-1].fidelity is not None and selection == "min":
            return within[-1]  # held-out policies may be too few to show what its last rows add
        return within[choose([point.trial for point in within], selection)]

    def to_frame(self, chosen: Point) -> pd.DataFrame:
        points = self.points
        position = [point is chosen for point in points].index(True)
        labels = {"stage": [p.stage for p in points], "alpha": [p.alpha for p in points]}
        table = results_table([point.trial for point in points], position, **labels)
        table["n_parameters"] = [point.tariff.n_parameters for point in points]
        table.insert(3, "n_table_rows", [point.n_table_rows for point in points])
        for name in FIDELITY if chosen.fidelity is not None else ():
            table[name] = [(point.fidelity or {})[name] for point in points]
        return table

    def stability(self, point: Point) -> pd.DataFrame:
        """How each row of a point's tariff moves from one split's training rows to another's."""
        tariff, rows = point.tariff, point.tariff.to_frame().iloc[1:].reset_index(drop=True)
        rows = rows[: point.split_effects.shape[1]]  # none if it follows the black box
        splits = pd.DataFrame(shown(tariff, point.split_effects).T, index=rows.index, dtype=float)
        splits = splits.where(np.isfinite(splits))
        name = "relativity" if tariff.is_multiplicative else "coefficient"
        spread = {
            "lowest": splits.min(axis=1),
            "highest": splits.max(axis=1),
            "std": splits.std(axis=1),
        }
        return rows[["term", "level", "exposure", name]].assign(**spread)
