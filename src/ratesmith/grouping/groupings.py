"""The optimal groupings of a profile, for every group count and every penalty."""

from collections.abc import Sequence

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.portfolio import Portfolio
from ratesmith.grouping.profiles import Profile
from ratesmith.segmentation import kmeans_path
from ratesmith.terms import Partition
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import merge_thin_groups


class Groupings:
    """One dynamic programme, which serves every group count.

    `costs[k - 1]` is the exposure-weighted mean squared error of `k` groups. Missing has no place
    among ordered cells, so there it is a group of its own or joins one, whichever costs less.
    `min_exposure` and `keep_from` are as in `merge_thin_groups`.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        profile: Profile,
        max_groups: int,
        min_exposure: float = 0.0,
        keep_from: float = 0.0,
    ) -> None:
        self.profile = profile
        share = profile.sums.exposure / profile.sums.exposure.sum()
        effect, n_ordered = profile.effect, profile.n_ordered
        known = slice(n_ordered or len(effect))
        path = kmeans_path(
            effect[known], max_groups, weights=share[known], contiguous=n_ordered > 0
        )
        labels = [path.labels(k) for k in range(1, len(path.costs) + 1)]
        if 0 < n_ordered < len(effect):
            labels = _with_missing(labels, effect, share)[:max_groups]
        self.costs = np.array([_cost(groups, effect, share) for groups in labels])
        self._complexity = np.log10(np.arange(1, len(labels) + 1))
        cells, limits = (profile.sums, effect, n_ordered), (min_exposure, keep_from)
        self._labels = [merge_thin_groups(portfolio, each, *cells, *limits) for each in labels]

    def count_at(self, penalty: float) -> int:
        """The group count that minimises `cost + penalty * log10(count)`."""
        return 1 + int(np.argmin(self.costs + penalty * self._complexity))

    def groups(self, count: int) -> Ints:
        """The group of each fine cell. Thin groups have joined others, so there may be fewer."""
        return self._labels[count - 1]

    def sums(self, count: int) -> Tally:
        return self.profile.sums.grouped(self.groups(count))

    def partition(self, count: int) -> Partition:
        return Partition(self.profile.table, self.groups(count)).coarsest()

    def breakpoints(self) -> list[float]:
        """The penalties at which the best count changes, from the largest down."""
        found, at = [], 0
        while at < len(self.costs) - 1:
            later = slice(at + 1, None)
            growth = self._complexity[later] - self._complexity[at]
            gains = (self.costs[at] - self.costs[later]) / growth
            if gains.max() <= 0:
                break
            found.append(float(gains.max()))
            at += 1 + int(gains.argmax())
        return found

    def refinement(self, counts: Ints) -> tuple[Partition, dict[int, Ints]]:
        """The coarsest partition that splits as each count does, and each count's groups of it."""
        distinct = np.unique(counts).tolist()
        examples, keys = distinct_rows(map(self.groups, distinct), self.profile.table.n_cells)
        groups = {count: self.groups(count)[examples] for count in distinct}
        return Partition(self.profile.table, keys).coarsest(), groups


def candidate_penalties(groupings: Sequence[Groupings], max_count: int) -> Floats:
    """Penalties, from the largest down, that each give other group counts than the one before."""
    points = np.unique([point for grouping in groupings for point in grouping.breakpoints()])[::-1]
    if not len(points):
        return np.array([1.0])
    points = points[np.diff(np.log(points), prepend=np.inf) < -1e-6]
    between = np.sqrt(points[:-1] * points[1:])
    penalties = np.concatenate([points[:1] * 2, between, points[-1:] / 2])
    return penalties[np.unique(np.linspace(0, len(penalties) - 1, max_count).round().astype(int))]


def _cost(groups: Ints, effect: Floats, share: Floats) -> float:
    weight = np.bincount(groups, share)
    means = np.bincount(groups, share * effect) / np.where(weight > 0, weight, 1)
    return float(share @ (effect - means[groups]) ** 2)


def _with_missing(labels: list[Ints], effect: Floats, share: Floats) -> list[Ints]:
    """For each count k, the cheaper of two: missing joins one of k groups, or adds one to k - 1."""

    def joined(groups: Ints) -> list[Ints]:
        return [np.append(groups, group) for group in range(groups.max() + 1)]

    def cost(groups: Ints) -> float:
        return _cost(groups, effect, share)

    alone = [np.append(groups, groups.max() + 1) for groups in labels]
    best = [min(joined(groups) + alone[:k][-1:], key=cost) for k, groups in enumerate(labels)]
    return best if np.any(effect[:-1] == effect[-1]) else [*best, alone[-1]]
