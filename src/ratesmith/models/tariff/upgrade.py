"""Reads the frontier of a `TariffRegressor` that was pickled when it was a fused lasso."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.models.tariff.frontier import Frontier, Point


class LassoRecord(SimpleNamespace):
    """One point of that frontier, or its fit."""


class LassoFrontier(Frontier):
    """Becomes a `Frontier` as it is loaded."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.points = [
            Point(old.tariff, old.fit.trial, old.fit.stage, old.fit.alpha, _by_split(old, state))
            for old in state["points"]
        ]
        self.__class__ = Frontier  # type: ignore[assignment]


def _by_split(point: Any, state: dict[str, Any]) -> Floats:
    """Each split had its own fine table, which is averaged over each of the tariff's rows."""
    n_splits, effects = len(point.split_tables), []
    for factor in point.tariff.factors:
        table, exposure, own = state["_cells"][factor.term.features]
        members = factor.term.locate(table.examples())[:, None] == np.arange(factor.term.n_cells)
        shares = members * (exposure[:, None] + 1e-100)
        fine = point.split_tables[:, own] if n_splits else np.empty((0, table.n_cells))
        means = fine @ (shares / shares.sum(axis=0))
        effects.append(means - means[:, [factor.base]])
    return np.hstack([np.empty((n_splits, 0)), *effects])
