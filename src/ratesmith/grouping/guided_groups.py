"""Steps A and B of the guided GLM: groups for each feature, and for the strongest pairs."""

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


def check_grouping(settings: Any) -> None:
    """Raise unless the parameters that the binner and the guided GLM share are sound."""
    check_choice("effect", settings.effect, (*EFFECTS, "quantiles"))
    check_profiler("pd", settings.effect_scale, settings.max_rows)
    for name in ("max_groups", "max_bins", "min_samples_leaf"):
        check_number(name, getattr(settings, name), 1, whole=True)
    check_number("min_exposure", settings.min_exposure, 0)


class GuidedGrouper:
    """Groups by the arguments of `settings`, which is a binner or a guided GLM.

    Without a black box, `profiler`, `estimator` and `h_statistics` are None.
    """

    def __init__(
        self, settings: Any, portfolio: Portfolio, seed: int, barred: Any, keep_from: float = 0.0
    ) -> None:
        self.settings, self.portfolio = settings, portfolio
        self.choice = PairChoice(settings.interactions, barred, portfolio.schema)
        limits = settings.max_groups, settings.min_samples_leaf, settings.min_exposure
        self.trees = ClaimTrees(portfolio, *limits, keep_from)
        has_black_box = settings.effect != "quantiles" or settings.estimator is not None
        self.profiler = Profiler(settings, portfolio, seed) if has_black_box else None
        self.estimator = None if self.profiler is None else self.profiler.black_box.estimator
        self.h_statistics: pd.DataFrame | None = None
        self.effects: dict[str, pd.DataFrame] = {}
        self._profiles: dict[str, Profile] = {}

    def partitions(self) -> list[Partition]:
        """The groups of each feature, then of each pair. Fills `effects` and `h_statistics`."""
        varies = self.portfolio.varies
        names = list(filter(varies, self.portfolio.schema))
        credible = [name for name in names if self._is_credible(name)]
        mains = {name: self._main(name, name in credible) for name in names}
        if self.profiler is None:
            pairs = [pair for pair in self.choice.named or [] if all(map(varies, pair))]
        else:
            pairs, self.h_statistics = self.choice.select(self.profiler, credible)
        return [*mains.values(), *(self._pair(mains[one], mains[other]) for one, other in pairs)]

    def _is_credible(self, name: str) -> bool:
        """Whether the claims alone show an effect of the feature, where the guard asks for one."""
        if not self.settings.guard_features:
            return True
        if has_noise_levels(self.portfolio, name):
            return False
        return not self._is_grouped(name) or self.trees.finds_effect(self._axis(name))

    def _main(self, name: str, is_credible: bool) -> Partition:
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

    def _pair(self, *mains: Partition) -> Partition:
        axes = []
        for main in mains:
            groups = main if self._is_grouped(main.name) else None
            axes.append(pair_axis(self.portfolio, self._profiles[main.name], groups))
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
