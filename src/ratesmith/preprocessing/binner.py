"""Groups of values that a black box orders and the observed claims confirm."""

from dataclasses import KW_ONLY
from typing import Any

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith.data.portfolio import Portfolio
from ratesmith.grouping.guided_groups import GuidedGrouper, check_grouping
from ratesmith.preprocessing.base import GroupingTransformer
from ratesmith.terms import Partition
from ratesmith.terms.thin import too_large_to_merge


@parameters_from(SHARED)
@stores_arguments
class AutoCalibratedBinner(GroupingTransformer):
    """Group values by a tree of the observed rate on a black box's partial dependence.

    The tree minimises the exposure-weighted squared error of the rate, and is pruned by
    cross-validation, so only differences that the claims bear out remain. Values with a like effect
    share a group even if they are not neighbours. A group without claims joins the nearest one.

    Parameters
    ----------
    estimator
        None fits a LightGBM, unless `effect="quantiles"`.
    max_groups : int, default=30
        The most leaves of a tree.
    max_bins : int, default=50
        A number is first cut into at most this many bands of about equal exposure.
    min_samples_leaf : int, default=10
        The fewest rows of a leaf. A row whose weight is above one counts that many times.
    min_exposure : float, default=0
        A group or level with less joins another.
    interactions : int or list of pairs, default=5
        The pairs to group by their joint effect: this many of the strongest by H, or these.
        Without a black box, only named pairs are taken.
    barred_pairs
    group_categoricals : bool, default=False
        Whether levels are grouped too. Otherwise each keeps a group of its own.
    guard_features : bool, default=True
        Whether a feature is grouped, and paired, only if a tree on its own values finds an effect
        too. Without this, cross-validation accepts noise that the black box memorised.
    effect : {"pd", "ale", "quantiles"}, default="pd"
        What the tree of a single feature splits: partial dependence, accumulated local effects,
        or the feature's own order, which needs no black box.
    effect_scale, max_rows, encode, family, power, link, exposure, offset, categorical_features, cv
    handle_unknown, random_state, n_jobs, features, keep_exposure

    Attributes
    ----------
    estimator_ : object or None
        The fitted black box.
    groups_ : dict
        The labels of the groups, by feature or pair. A feature without effect has one group.
    effects_ : dict of DataFrame
        The effect, exposure and group of each fine cell, by feature or pair. Without a black box,
        the effect is the observed rate.
    h_statistics_ : DataFrame or None
        The pairs that were considered.

    References
    ----------
    Lindholm, M. and Palmquist, J. (2024). Black-box guided generalised linear model building with
    non-life pricing applications. *Annals of Actuarial Science* 18, 675-691.
    https://doi.org/10.1017/S1748499524000265

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.integers(18, 60, 5_000)})
    >>> def black_box(frame):
    ...     return np.where(frame["age"].between(26, 50), 0.1, 0.3)
    >>> AutoCalibratedBinner(black_box).fit(policies, rng.poisson(black_box(policies))).groups_
    {'age': ['(25, 50]', '(-inf, 25] | (50, inf)']}
    """

    estimator: Any = None
    _: KW_ONLY
    max_groups: int = 30
    max_bins: int = 50
    min_samples_leaf: int = 10
    min_exposure: float = 0.0
    interactions: Any = 5
    barred_pairs: Any = None
    group_categoricals: bool = False
    guard_features: bool = True
    effect: str = "pd"
    effect_scale: str = "link"
    max_rows: int | None = 10_000
    encode: str = "onehot"
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    cv: Any = 5
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    features: Any = None
    keep_exposure: bool | None = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_grouping(self)

    def _fit_partitions(
        self, portfolio: Portfolio, names: list[str], barred: Any
    ) -> list[Partition]:
        grouper = GuidedGrouper(self, portfolio, self._seed, barred, too_large_to_merge(portfolio))
        partitions = [one for one in grouper.partitions() if one.features[0].name in names]
        self.estimator_, self.h_statistics_ = grouper.estimator, grouper.h_statistics
        self.effects_ = {one.name: grouper.effects[one.name] for one in partitions}
        return partitions
