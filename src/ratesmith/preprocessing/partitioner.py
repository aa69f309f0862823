"""Groups of values whose partial dependence is alike."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith.blackbox.calling.libraries import is_fitted
from ratesmith.data.checks import check_number
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import by_feature
from ratesmith.grouping.groupings import Groupings
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import Profile, Profiler, check_profiler, describe, pair_axis
from ratesmith.preprocessing.base import GroupingTransformer
from ratesmith.terms import Partition
from ratesmith.terms.thin import too_large_to_merge

_DEFAULT_GROUPS = 8


@parameters_from(SHARED)
@stores_arguments
class PDPartitioner(GroupingTransformer):
    """Group each feature's values by a black box's partial dependence.

    The groups minimise, exactly::

        exposure-weighted mean squared error of the effect + penalty * log10(number of groups)

    Numbers and ordered levels join only their neighbours. Given `y`, a group without claims joins
    the nearest one.

    Parameters
    ----------
    estimator
        None fits a LightGBM. With a fitted one, `y` may be left out.
    n_groups : int or dict, default=8
        The most groups of a feature or pair, or a dict of that by feature. Without a penalty each
        gets this many, unless its effect has fewer distinct values.
    penalty : float, default=0
        The price of more groups, for features.
    interactions : int or list of pairs, default=0
        The pairs to group as well: this many of the strongest, or these.
    barred_pairs
    pair_penalty : float, optional
        The penalty for pairs, whose effects are smaller. The default is `penalty`.
    min_exposure : float, default=0
        A group with less joins the nearest one.
    encode, effect, effect_scale, max_rows, family, power, link, exposure, offset
    categorical_features, handle_unknown, random_state, n_jobs, features, keep_exposure

    Attributes
    ----------
    estimator_ : object
        The fitted black box.
    groups_ : dict
        The labels of the groups, by feature or pair.
    effects_ : dict of DataFrame
        The effect, exposure and group of each fine cell, by feature or pair.
    h_statistics_ : DataFrame
        The pairs that were considered.

    References
    ----------
    Henckaerts, R., Antonio, K. and Côté, M.-P. (2020). When stakes are high: balancing accuracy and
    transparency with Model-Agnostic Interpretable Data-driven suRRogates.
    https://doi.org/10.48550/arXiv.2007.06894

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> policies = pd.DataFrame({"age": np.arange(18, 80)})
    >>> def black_box(frame):
    ...     return np.where(frame["age"] <= 25, 0.3, 0.1)
    >>> PDPartitioner(black_box).fit(policies).groups_
    {'age': ['(-inf, 25]', '(25, inf)']}
    """

    estimator: Any = None
    _: KW_ONLY
    n_groups: int | Mapping[str, int] = _DEFAULT_GROUPS
    penalty: float = 0.0
    interactions: Any = 0
    barred_pairs: Any = None
    pair_penalty: float | None = None
    min_exposure: float = 0.0
    encode: str = "onehot"
    effect: str = "pd"
    effect_scale: str = "link"
    max_rows: int | None = 10_000
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    features: Any = None
    keep_exposure: bool | None = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_profiler(self.effect, self.effect_scale, self.max_rows)
        counts = self.n_groups.values() if isinstance(self.n_groups, Mapping) else [self.n_groups]
        for count in counts:
            check_number("n_groups", count, 1, whole=True)
        check_number("penalty", self.penalty, 0)
        check_number("pair_penalty", self.pair_penalty or 0, 0)
        check_number("min_exposure", self.min_exposure, 0)

    def _needs_folds(self) -> bool:
        return False

    def _needs_y(self) -> bool:
        return self.estimator is None or not is_fitted(self.estimator)

    def _fit_partitions(
        self, portfolio: Portfolio, names: list[str], barred: Any
    ) -> list[Partition]:
        choice = PairChoice(self.interactions, barred, portfolio.schema)
        usual, counts = self.n_groups, {}
        if isinstance(usual, Mapping):
            usual, counts = _DEFAULT_GROUPS, by_feature("n_groups", usual, portfolio.schema)
        profiler = Profiler(self, portfolio, self._seed)
        self.estimator_ = profiler.black_box.estimator
        self.effects_: dict[str, pd.DataFrame] = {}
        keep_from = too_large_to_merge(portfolio)

        def group(profile: Profile, max_groups: int, penalty: float) -> Partition:
            groupings = Groupings(portfolio, profile, max_groups, self.min_exposure, keep_from)
            partition = groupings.partition(groupings.count_at(penalty))
            self.effects_[partition.name] = describe(portfolio, profile, partition)
            return partition

        profiles = {name: profiler.main(name) for name in filter(portfolio.varies, names)}
        mains = {
            name: group(profile, counts.get(name, usual), self.penalty)
            for name, profile in profiles.items()
        }
        selected = [name for name, partition in mains.items() if np.any(partition.groups)]
        pairs, self.h_statistics_ = choice.select(profiler, selected)
        penalty = self.penalty if self.pair_penalty is None else self.pair_penalty
        sides = [
            [pair_axis(portfolio, profiles[name], mains[name]) for name in pair] for pair in pairs
        ]
        return [*mains.values(), *(group(profiler.pair(*axes), usual, penalty) for axes in sides)]
