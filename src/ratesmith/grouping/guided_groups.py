"""Steps A and B of the guided GLM: groups for each feature, and for the strongest pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Ints
from ratesmith.data.checks import check_choice, check_number
from ratesmith.data.portfolio import Portfolio
from ratesmith.grouping.claim_trees import ClaimTrees, has_noise_levels, own_order
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import (
    EFFECTS,
    Profile,
    Profiler,
    check_profiler,
    describe,
    observed_rates,
    pair_axis,
)
from ratesmith.terms import Axis, Partition
from ratesmith.terms.binning import fine_axis
from ratesmith.terms.thin import stand_ins


@dataclass(frozen=True)
class GuidedGroups:
    """What the steps found. Without a black box, `profiler` and `h_statistics` are None."""

    partitions: list[Partition]
    effects: dict[str, pd.DataFrame]
    profiler: Profiler | None
    h_statistics: pd.DataFrame | None

    @property
    def estimator(self) -> Any:
        return None if self.profiler is None else self.profiler.black_box.estimator


def check_grouping(settings: Any) -> None:
    """Raise unless the parameters that the binner and the guided GLM share are sound."""
    check_choice("effect", settings.effect, (*EFFECTS, "quantiles"))
    check_profiler("pd", settings.effect_scale, settings.max_rows)
    for name in ("max_groups", "max_bins", "min_samples_leaf"):
        check_number(name, getattr(settings, name), 1, whole=True)
    check_number("min_exposure", settings.min_exposure, 0)


def find_groups(
    settings: Any, portfolio: Portfolio, seed: int, keep_from: float = 0.0
) -> GuidedGroups:
    """Group by the parameters of `settings`, a binner or a guided GLM."""
    choice = PairChoice(settings.interactions, settings.barred_pairs, portfolio.schema)
    grouper = _Grouper(settings, portfolio, seed, keep_from)
    names = list(filter(portfolio.varies, portfolio.schema))
    credible = [name for name in names if grouper.is_credible(name)]
    mains = {name: grouper.main(name, name in credible) for name in names}
    profiler, h_statistics = grouper.profiler, None
    if profiler is None:
        chosen = [pair for pair in choice.named or [] if all(map(portfolio.varies, pair))]
    else:
        chosen, h_statistics = choice.select(profiler, credible)
    pairs = [grouper.pair(mains[first], mains[second]) for first, second in chosen]
    return GuidedGroups([*mains.values(), *pairs], grouper.effects, profiler, h_statistics)


class _Grouper:
    def __init__(self, settings: Any, portfolio: Portfolio, seed: int, keep_from: float) -> None:
        self.settings, self.portfolio = settings, portfolio
        self.trees = ClaimTrees(
            portfolio,
            settings.max_groups,
            settings.min_samples_leaf,
            settings.min_exposure,
            keep_from,
        )
        self.profiler: Profiler | None = None
        if settings.effect != "quantiles" or settings.estimator is not None:
            self.profiler = Profiler.of(settings, portfolio, seed)
        self.effects: dict[str, pd.DataFrame] = {}
        self._profiles: dict[str, Profile] = {}

    def is_credible(self, name: str) -> bool:
        """Whether a feature passes the guard, or needs none."""
        if not self.settings.guard_features:
            return True
        if has_noise_levels(self.portfolio, name):
            return False
        return not self._is_grouped(name) or self.trees.finds_effect(self._axis(name))

    def main(self, name: str, is_credible: bool) -> Partition:
        axis = self._axis(name)
        if self.profiler is None or self.settings.effect == "quantiles":
            profile, values = observed_rates(self.portfolio, axis), own_order(axis)
            if values is not None:
                values[axis.n_known :] = np.nan
        else:
            profile = self.profiler.main(name, axis)
            values = profile.effect
        self._profiles[name] = profile
        if not self._is_grouped(name):
            return self._record(profile, self._own_levels(profile))
        if not is_credible:
            return self._record(profile, np.zeros(len(axis), dtype=np.intp))
        return self._record(profile, self.trees.groups(profile.table, values))

    def pair(self, *mains: Partition) -> Partition:
        axes = [
            pair_axis(
                self.portfolio,
                self._profiles[main.name],
                main if self._is_grouped(main.name) else None,
            )
            for main in mains
        ]
        if self.profiler is None:
            profile, values = observed_rates(self.portfolio, *axes), None
        else:
            profile = self.profiler.pair(*axes, pure=False)
            values = profile.effect
        return self._record(profile, self.trees.groups(profile.table, values))

    def _is_grouped(self, name: str) -> bool:
        return self.portfolio.schema[name].is_numeric or self.settings.group_categoricals

    def _axis(self, name: str) -> Axis:
        feature, distribution = self.portfolio.schema[name], self.portfolio.distribution(name)
        return fine_axis(feature, distribution, self.settings.max_bins)

    def _own_levels(self, profile: Profile) -> Ints:
        """A group a level. A light one joins an ordered neighbour, or else the heaviest level."""
        feature, exposure = profile.table.features[0], profile.sums.exposure
        source = stand_ins(feature, exposure, self.settings.min_exposure)
        return np.unique(source, return_inverse=True)[1]

    def _record(self, profile: Profile, groups: Ints) -> Partition:
        partition = Partition(profile.table, groups).coarsest()
        self.effects[partition.name] = describe(self.portfolio, profile, partition)
        return partition
