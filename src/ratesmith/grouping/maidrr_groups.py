"""The groups of maidrr: first of each feature, and then of the strong pairs."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import pandas as pd

from ratesmith.grouping.claim_trees import is_noise
from ratesmith.grouping.groupings import Groupings
from ratesmith.grouping.lambda_search import LambdaSearch, Stage
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import Profiler, describe, pair_axis

H_SHARE = 0.75


@dataclass(frozen=True)
class MaidrrGroups:
    """Both stages, with the tables that show users how they came about."""

    mains: Stage
    pairs: Stage
    effects: dict[str, pd.DataFrame]
    h_statistics: pd.DataFrame


def tune_groups(
    profiler: Profiler,
    choice: PairChoice,
    search: LambdaSearch,
    *,
    max_groups: int,
    min_exposure: float,
    lambda_main: Any = "cv",
    lambda_pairs: Any = "cv",
    h_share: float = H_SHARE,
    h_threshold: float = 0.0,
    guard_features: bool = True,
    guard_pairs: bool = True,
) -> MaidrrGroups:
    """Group the features, and beside those that stay, the pairs' pure effects."""
    portfolio = profiler.portfolio

    profiles = [profiler.main(name) for name in filter(portfolio.varies, portfolio.schema)]
    is_guarded = guard_features and not isinstance(lambda_main, Real)
    limits = [
        1 if is_guarded and is_noise(portfolio, one.table.axes[0]) else max_groups
        for one in profiles
    ]
    mains = search.run(
        [Groupings(portfolio, *each, min_exposure) for each in zip(profiles, limits, strict=True)],
        lambda_main,
    )

    selected = [partition.name for partition in mains.selected]
    chosen, h_statistics = choice.select(profiler, selected, h_share, h_threshold)
    sides = {
        partition.name: pair_axis(portfolio, profile, partition)
        for profile, partition in zip(profiles, mains.partitions, strict=True)
    }
    pure_effects = [profiler.pair(sides[first], sides[second]) for first, second in chosen]
    guarded = replace(search, black_box=profiler.effects if guard_pairs else None)
    groupings = [Groupings(portfolio, one, max_groups, min_exposure) for one in pure_effects]
    pairs = guarded.run(groupings, lambda_pairs, mains.selected)

    grouped = zip(profiles + pure_effects, mains.partitions + pairs.partitions, strict=True)
    effects = {groups.name: describe(portfolio, profile, groups) for profile, groups in grouped}
    return MaidrrGroups(mains, pairs, effects, h_statistics)
