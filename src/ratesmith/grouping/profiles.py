"""A black box's effect over the fine cells of a feature or a pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Floats
from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.blackbox.effects.background import Effects
from ratesmith.data.checks import check_choice, check_limit
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.families import Link
from ratesmith.data.portfolio import Portfolio
from ratesmith.segmentation import optimal_kmeans
from ratesmith.terms import Axis, Partition, Table
from ratesmith.terms.axes import common_axis
from ratesmith.terms.binning import fine_axis, typical_values
from ratesmith.terms.tally import Tally, tally

EFFECTS = ("pd", "ale")
EFFECT_SCALES = ("link", "response")

#: The most fine bands of a number on its own, and as one side of a pair.
MAX_BANDS, MAX_PAIR_BANDS = 200, 20
#: A side of a pair with more levels than this uses groups of them.
MAX_PAIR_LEVELS = 100
_ROWS_FOR_CALLED_PAIRS = 1_000


@dataclass(frozen=True)
class Profile:
    """An effect and the training sums in each cell of a fine table."""

    table: Table
    effect: Floats
    sums: Tally

    @property
    def n_ordered(self) -> int:
        """How many of the first cells lie in an order that groups should keep."""
        axis, *others = self.table.axes
        return 0 if others or axis.feature.kind == "nominal" else axis.n_known


class Profiler:
    """Computes a black box's profiles: partial dependence or accumulated local effects.

    One background sample serves them all, so that sampling noise is not taken for interaction.
    """

    def __init__(self, settings: Any, portfolio: Portfolio, seed: int) -> None:
        """`settings` is an estimator, with `estimator`, `max_rows`, `effect` and `effect_scale`."""
        self.portfolio, estimator = portfolio, settings.estimator
        self.black_box = prepare_black_box(estimator, portfolio, seed=seed, n_jobs=portfolio.n_jobs)
        self.effects = Effects(self.black_box, tempered(portfolio).sample(settings.max_rows, seed))
        self.link = portfolio.family.link if settings.effect_scale == "link" else Link("identity")
        self._uses_ale = settings.effect == "ale"

    @cached_property
    def pair_effects(self) -> Effects:
        """The effects for pairs: from fewer rows, if the model must be called for each cell."""
        background = self.effects.background
        if self.effects.trees is not None or len(background.rows) <= _ROWS_FOR_CALLED_PAIRS:
            return self.effects
        return Effects(self.black_box, background.sample(_ROWS_FOR_CALLED_PAIRS, 0))

    def main(self, name: str, axis: Axis | None = None) -> Profile:
        """One feature's effect, over `axis` or else its own fine cells."""
        if axis is None:
            axis = _fine_axis(self.portfolio, name, MAX_BANDS)
        read = self.effects.ale if self._uses_ale else self.effects.one_way
        return self._profile(Table.over(axis), read(name, _grid(self.portfolio, axis), self.link))

    def pair(self, first: Axis, second: Axis, *, pure: bool = True) -> Profile:
        """The joint effect; if `pure`, centred and less both centred main effects."""
        names = first.feature.name, second.feature.name
        rows, columns = _grid(self.portfolio, first), _grid(self.portfolio, second)
        effects = self.pair_effects
        joint = effects.two_way(names, rows, columns, self.link)
        if not pure:
            return self._profile(Table.over(first, second), joint.ravel())
        rounding = 1e-10 * np.abs(joint).max()
        joint = joint - effects.one_way(names[0], rows, self.link)[:, None]
        joint -= effects.one_way(names[1], columns, self.link)
        profile = self._profile(Table.over(first, second), joint.ravel())
        centred = profile.effect - np.average(profile.effect, weights=profile.sums.exposure)
        return Profile(profile.table, centred * (np.ptp(centred) > rounding), profile.sums)

    def _profile(self, table: Table, effect: Floats) -> Profile:
        # Effects that differ by rounding alone are made equal, so that they stay in one group.
        order = np.argsort(effect, kind="stable")
        ranked = effect[order]
        is_new = np.diff(ranked, prepend=-np.inf) > 1e-11 * np.abs(ranked).max()
        levelled = np.empty(len(effect))
        levelled[order] = ranked[is_new][np.cumsum(is_new) - 1]
        return Profile(table, levelled, tally(self.portfolio, table))


def observed_rates(portfolio: Portfolio, *axes: Axis) -> Profile:
    """A profile without a black box: a cell's effect is its observed rate."""
    table = Table.over(*axes)
    sums, rates = tally(portfolio, table), np.full(table.n_cells, portfolio.mean_rate)
    np.divide(sums.actual, sums.exposure, out=rates, where=sums.exposure > 0)
    return Profile(table, rates, sums)


def pair_axis(portfolio: Portfolio, main: Profile, grouped: Partition | None = None) -> Axis:
    """A feature as one side of a pair: fewer cells, with every cut that `grouped` makes."""
    axis = main.table.axes[0]
    if axis.feature.is_numeric:
        axis = _fine_axis(portfolio, axis.feature.name, MAX_PAIR_BANDS)
    elif axis.n_known > MAX_PAIR_LEVELS:
        known, is_ordered = slice(axis.n_known), main.n_ordered > 0
        effect, weights = main.effect[known], main.sums.exposure[known]
        keys = optimal_kmeans(effect, MAX_PAIR_BANDS, weights=weights, contiguous=is_ordered)
        axis = axis.merged(keys)
    return axis if grouped is None else common_axis([axis, grouped.coarsest().table.axes[0]])


def describe(
    portfolio: Portfolio, profile: Profile, grouped: Partition | None = None
) -> pd.DataFrame:
    """A profile as a table for users, with each cell's group if it has one."""
    columns = describe_cells(portfolio, profile.table.axes)[0]
    columns |= {"effect": profile.effect, "exposure": profile.sums.exposure}
    if grouped is not None:
        columns["group"] = grouped.locate(profile.table.examples())
    return pd.DataFrame(columns)


def describe_cells(
    portfolio: Portfolio, axes: Sequence[Axis]
) -> tuple[dict[str, Any], dict[str, Column]]:
    """A table's cells as columns for users, and as coded columns of a typical policy in each."""
    positions = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    suffixes = [""] if len(axes) == 1 else ["_1", "_2"]
    columns, typical = {}, {}
    for axis, bins, suffix in zip(axes, positions, suffixes, strict=True):
        typical[axis.feature.name] = _grid(portfolio, axis)[bins]
        columns[f"level{suffix}"] = np.array(axis.labels(), dtype=object)[bins]
        if axis.feature.is_numeric:
            columns[f"value{suffix}"] = typical[axis.feature.name]
    return columns, typical


def check_profiler(effect: str, effect_scale: str, max_rows: int | None) -> None:
    """Raise unless the parameters that make a `Profiler` are sound."""
    check_choice("effect", effect, EFFECTS)
    check_choice("effect_scale", effect_scale, EFFECT_SCALES)
    check_limit("max_rows", max_rows)


def _fine_axis(portfolio: Portfolio, name: str, max_bands: int) -> Axis:
    return fine_axis(portfolio.schema[name], portfolio.distribution(name), max_bands)


def _grid(portfolio: Portfolio, axis: Axis) -> Column:
    return typical_values(axis, portfolio.distribution(axis.feature.name))
