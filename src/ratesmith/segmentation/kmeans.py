"""Exact weighted k-means in one dimension, free or contiguous."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.segmentation._programme import least_squares_cuts


@dataclass(frozen=True, eq=False)
class _Runs:
    """Runs of equal values, which no optimum splits. Only values with weight make a run."""

    #: The values in the order in which they are cut, and where each of the caller's stands in it.
    sequence: Floats
    position: Ints
    #: Each run's value and weight, and its first and last position in the sequence.
    value: Floats
    weight: Floats
    first: Ints
    last: Ints

    @classmethod
    def of(cls, values: Any, weights: Any, contiguous: bool) -> "_Runs":
        sequence = _finite_vector("values", values)
        weight = _read_weights(weights, len(sequence))
        if contiguous:
            position = np.arange(len(sequence))
        else:
            sequence, position = np.unique(sequence, return_inverse=True)
            weight = np.bincount(position, weight).astype(float)
        counted = np.flatnonzero(weight > 0)
        value = sequence[counted]
        opens = np.flatnonzero(np.r_[True, value[1:] != value[:-1]])
        first, last = counted[opens], counted[np.r_[opens[1:], len(counted)] - 1]
        run_weight = np.add.reduceat(weight[counted], opens)
        return cls(sequence, position, value[opens], run_weight, first, last)

    def labels(self, cuts: Ints) -> Ints:
        """The label of each of the caller's values, when a group starts at each run in `cuts`."""
        starts, bounds = self.first[cuts], np.r_[0, cuts, len(self.value)]
        after_previous = self.last[cuts - 1] + 1
        # Values without weight between two groups are split where they are nearest to the means.
        for group in np.flatnonzero(after_previous < starts):
            left, right = (self._mean(*bounds[side : side + 2]) for side in (group, group + 1))
            between = self.sequence[after_previous[group] : starts[group]]
            loss_on_left = np.sign(right - left) * ((between - left) - (right - between))
            n_on_left = np.r_[0, np.cumsum(loss_on_left)].argmin()
            starts[group] = after_previous[group] + n_on_left
        return np.searchsorted(starts, self.position, side="right")

    def _mean(self, start: int, stop: int) -> float:
        value = self.value[start:stop]
        return value[0] + np.average(value - value[0], weights=self.weight[start:stop])


@dataclass(frozen=True, eq=False)
class KMeansPath:
    """The optimal groupings into 1, 2, ... groups, as `kmeans_path` returns them.

    Attributes
    ----------
    costs : ndarray
        `costs[k - 1]` is the weighted within-group sum of squares of `k` groups. The path ends at
        `max_k` groups, or sooner at a cost of zero.

    Examples
    --------
    >>> from ratesmith.segmentation import kmeans_path
    >>> kmeans_path([1, 9, 3], 2).labels(2).tolist()
    [0, 1, 0]
    """

    costs: Floats
    _cuts: list[Ints] = field(repr=False)
    _runs: _Runs = field(repr=False)

    def labels(self, k: int) -> Ints:
        """A label from 0 to `k - 1` for each value. Past a cost of zero, no group is added."""
        _check_count("k", k)
        if k > len(self.costs) and self.costs[-1] > 0:
            raise ValueError(f"k={k} is beyond this path of {len(self.costs)} groups; raise max_k")
        return self._runs.labels(self._cuts[min(k, len(self.costs)) - 1])


def kmeans_path(
    values: Any, max_k: int, *, weights: Any = None, contiguous: bool = False
) -> KMeansPath:
    """The optimal grouping for every number of groups up to `max_k`, from one programme.

    Parameters
    ----------
    values : array-like of shape (n,)
        Finite numbers.
    max_k : int
        The largest number of groups.
    weights : array-like of shape (n,), optional
        Zero or more. A value of weight zero moves no group.
    contiguous : bool, default=False
        Whether each group must be a stretch of consecutive positions.

    Returns
    -------
    KMeansPath
        With `costs` and `labels(k)`.

    Examples
    --------
    >>> from ratesmith.segmentation import kmeans_path
    >>> path = kmeans_path([1, 1, 3, 7], 15)
    >>> path.costs.round(2).tolist()
    [24.0, 2.67, 0.0]
    >>> path.labels(2).tolist()
    [0, 0, 0, 1]
    """
    _check_count("max_k", max_k)
    return _path(_Runs.of(values, weights, contiguous), max_k, contiguous)


def optimal_kmeans(values: Any, k: int, *, weights: Any = None, contiguous: bool = False) -> Ints:
    """Group numbers so that ``sum(weight * (value - mean of its group) ** 2)`` is least.

    The result is the exact optimum, by dynamic programming. For n values it takes O(k n) memory,
    and O(k n log n) time, or at worst O(k n²) if contiguous.

    Parameters
    ----------
    values : array-like of shape (n,)
        Finite numbers.
    k : int
        The number of groups. There are fewer where fewer already have a cost of zero.
    weights : array-like of shape (n,), optional
        Zero or more. A value of weight zero moves no group, and joins the neighbouring group
        whose mean is nearer.
    contiguous : bool, default=False
        Whether each group must be a stretch of consecutive positions, like a band of ages.
        Otherwise any values can share a group, and equal values always do.

    Returns
    -------
    ndarray of shape (n,)
        A label a value. Labels rise from 0 with the value, or if contiguous with the position.

    Examples
    --------
    >>> from ratesmith.segmentation import optimal_kmeans
    >>> optimal_kmeans([5.0, 1.0, 1.2, 4.0], 2).tolist()
    [1, 0, 0, 1]
    >>> optimal_kmeans([5.0, 1.0, 1.2, 4.0], 2, contiguous=True).tolist()
    [0, 1, 1, 1]
    """
    _check_count("k", k)
    runs = _Runs.of(values, weights, contiguous)
    if k >= len(runs.value):
        return runs.labels(np.arange(1, len(runs.value)))
    return _path(runs, k, contiguous).labels(k)


def _path(runs: _Runs, max_k: int, contiguous: bool) -> KMeansPath:
    if not isinstance(contiguous, bool | np.bool_):
        raise ValueError(f"contiguous={contiguous!r} is not supported; use True or False")
    rises = runs.value[1:] > runs.value[:-1]
    is_sorted = not contiguous or bool(rises.all() or not rises.any())
    return KMeansPath(*least_squares_cuts(runs.value, runs.weight, max_k, is_sorted), runs)


def _check_count(name: str, count: Any) -> None:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < 1:
        raise ValueError(f"{name}={count!r} is not supported; use a whole number of at least 1")


def _finite_vector(name: str, given: Any) -> Floats:
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError("it holds complex numbers, dates or times")
        vector = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not numeric ({error}); give real numbers") from error
    if vector.ndim != 1 or not len(vector):
        raise ValueError(f"{name} has shape {vector.shape}; give a flat list of one number or more")
    _refuse_first(~np.isfinite(vector), vector, name, "finite")
    return vector


def _read_weights(weights: Any, count: int) -> Floats:
    if weights is None:
        return np.ones(count)
    weight = _finite_vector("weights", weights)
    if len(weight) != count:
        raise ValueError(f"there are {len(weight):,} weights for {count:,} values; give one each")
    _refuse_first(weight < 0, weight, "weights", "zero or more")
    if not weight.any():
        raise ValueError("all weights are zero; give at least one value some weight")
    return weight


def _refuse_first(bad: Any, vector: Floats, name: str, rule: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"{name} must be {rule}, which fails for {bad.sum():,} of them "
            f"(first at position {first}: {vector[first]}); correct or drop these"
        )
