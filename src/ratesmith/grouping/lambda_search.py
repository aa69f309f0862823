"""The choice of one grouping penalty for several features or pairs, by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratesmith._typing import Ints
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.checks import check_choice, check_number
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.bases import indicators
from ratesmith.glm.design import Component, Design
from ratesmith.glm.regrouping import try_groups
from ratesmith.glm.selection.driver import follow_path, has_stalled
from ratesmith.glm.selection.search import Search, Trial, choose, results_table
from ratesmith.grouping.groupings import Groupings, candidate_penalties
from ratesmith.grouping.pair_check import BlackBoxDistances
from ratesmith.terms import Partition
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_thin


class _Candidate(NamedTuple):
    components: list[Component]
    has_claim_free: bool


@dataclass(frozen=True)
class Stage:
    """A penalty, the partition that it gives each grouping, and the search behind it, if any."""

    penalty: float
    partitions: list[Partition]
    results: pd.DataFrame | None

    @property
    def selected(self) -> list[Partition]:
        return [partition for partition in self.partitions if partition.n_cells > 1]


@dataclass(frozen=True)
class LambdaSearch:
    """A search from the largest penalty down.

    With `black_box`, no penalty is chosen below the one whose fit is nearest to the black box.
    """

    portfolio: Portfolio
    n_lambdas: int = 30
    selection: str = "min"
    verbose: int = 0
    black_box: Effects | None = None

    def run(
        self, groupings: Sequence[Groupings], setting: Any, kept: Sequence[Partition] = ()
    ) -> Stage:
        """Group at a fixed penalty, or at the best of several, beside the partitions in `kept`."""
        if isinstance(setting, Real):
            return self._stage(groupings, float(setting), None)
        if isinstance(setting, str):
            penalties = candidate_penalties(groupings, self.n_lambdas)
        else:
            penalties = np.unique(np.asarray(setting, dtype=float))[::-1]
            if kept and any(grouping.count_at(penalties[0]) > 1 for grouping in groupings):
                # Pairs stay only if they beat having none.
                penalties = np.append(candidate_penalties(groupings, 1), penalties)
        counts = np.array([[g.count_at(penalty) for g in groupings] for penalty in penalties])
        # The rows are coded once, in cells fine enough for every candidate.
        refined = [grouping.refinement(counts[:, i]) for i, grouping in enumerate(groupings)]
        steady = [group_dummies(self.portfolio, partition) for partition in kept]
        steady_sums = [tally(self.portfolio, partition) for partition in kept]

        def candidate(row: Ints) -> _Candidate:
            sums = [grouping.sums(k) for grouping, k in zip(groupings, row, strict=True)]
            dummies = [
                Component(term, indicators(groups[k], own.heaviest))
                for (term, groups), k, own in zip(refined, row, sums, strict=True)
            ]
            is_bare = any(is_thin(self.portfolio, own).any() for own in steady_sums + sums)
            return _Candidate(steady + dummies, is_bare)

        candidates = list(map(candidate, counts))
        patience = max(self.n_lambdas // 5, 4) if isinstance(setting, str) else None
        trials, distances = self._compare(candidates, patience)
        trusted = 1 + int(np.argmin(distances)) if distances else len(trials)
        chosen, tried = choose(trials[:trusted], self.selection), slice(len(trials))
        sizes = {
            f"groups[{grouping.profile.table.name}]": [grouping.groups(k).max() + 1 for k in column]
            for grouping, column in zip(groupings, counts[tried].T, strict=True)
        }
        results = results_table(trials, chosen, **{"lambda": penalties[tried]}).assign(**sizes)
        if distances:
            results.insert(4, "black_box_distance", distances)
        return self._stage(groupings, float(penalties[chosen]), results)

    def _compare(
        self, candidates: list[_Candidate], patience: int | None
    ) -> tuple[list[Trial], list[float]]:
        design = Design(self.portfolio, candidates[0].components)
        search, distances = Search(design), BlackBoxDistances(self.black_box)

        def fit(one: _Candidate) -> Trial:
            candidate = design.with_components(one.components)
            return distances.measure(candidate, try_groups(search, candidate, one.has_claim_free))

        trials = follow_path(
            candidates,
            fit,
            patience=patience,
            stop=lambda _: has_stalled(distances, patience),
            description="lambdas",
            verbose=self.verbose,
        )
        return trials, distances

    def _stage(
        self, groupings: Sequence[Groupings], penalty: float, results: pd.DataFrame | None
    ) -> Stage:
        return Stage(penalty, [g.partition(g.count_at(penalty)) for g in groupings], results)


def check_lambda(name: str, setting: Any) -> None:
    """Raise unless a penalty is "cv", a number, or a list of numbers to search."""
    if isinstance(setting, str):
        check_choice(name, setting, ["cv"])
        return
    for value in setting if np.ndim(setting) == 1 and len(setting) else [setting]:
        check_number(name, value, 0)


def group_dummies(portfolio: Portfolio, partition: Partition) -> Component:
    """A coefficient for each group but the one with most exposure."""
    base = tally(portfolio, partition).heaviest
    return Component(partition, indicators(np.arange(partition.n_cells), base))
