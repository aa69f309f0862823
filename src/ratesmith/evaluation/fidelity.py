"""How closely a model follows its black box, and the segments where the two differ most."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ratesmith._typing import Bools, Column, Floats, Ints
from ratesmith.data.closeness import closeness
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.data.labels import label_of, natural_order
from ratesmith.data.portfolio import sample_positions
from ratesmith.evaluation.factors import most_exposed
from ratesmith.evaluation.scored import Scored
from ratesmith.terms import Axis, Rule
from ratesmith.terms.binning import fine_axis
from ratesmith.terms.conditions import conditions_of

#: Mean rates that are closer than this share count as equal, in total or in a segment.
NEGLIGIBLE = 0.01
_N_SEGMENTS, _N_BINS = 8, 20
# The search takes time in proportion to the policies and to the square of the features.
_MOST_POLICIES, _MOST_FEATURES = 50_000, 20
# A second feature is harder to read, so it must explain this many times as much as one alone.
_PRICE_OF_A_PAIR = 1.25


@dataclass(frozen=True)
class Fidelity:
    """A model's rates beside a black box's, on the same rows."""

    rows: Scored
    black_box: Scored

    @cached_property
    def level(self) -> float:
        """The model's total over the black box's; NaN unless all their rates are positive."""
        both = self.rows.rates, self.black_box.rates
        own, other = (self.rows.weight @ rates for rates in both)
        return float(own / other) if min(map(np.min, both)) > 0 else np.nan

    @property
    def is_rebased(self) -> bool:
        """Whether the totals differ, as they do where claims have set the model's."""
        return abs(self.level - 1) > NEGLIGIBLE

    @cached_property
    def target(self) -> Floats:
        """The black box's rates, moved on the link scale to the model's total if that differs."""
        if not self.is_rebased:
            return self.black_box.rates
        return replace(self.black_box.claims, y=self.rows.rates).rebased().rates

    def measures(self, target: Floats) -> dict[str, float]:
        """`r2_link`, `within_5` and `within_10`, against these rates."""
        return closeness(target, self.rows.rates, self.rows.weight, self.rows.tariff.family.link)

    def segments(self) -> pd.DataFrame:
        """`segment`, `exposure`, and the mean rates `model` and `black_box`, the latter rebased.

        With gaps d on the link scale and weights w, a relativity for a segment would lower the
        squared gap by (sum w d)² / sum w. The segment of one or two conditions where that is
        largest comes first. Its mean gap is taken out, so that the next one is no copy of it.
        """
        rows, link = self.rows, self.rows.tariff.family.link
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = link(rows.rates) - link(self.target)
        some = sample_positions(len(gap), _MOST_POLICIES, 0)
        gap, weight = np.nan_to_num(gap[some], posinf=0, neginf=0), rows.weight[some]
        splits = [_Splits.of(name, rows, some) for name in rows.feature_names]
        splits.sort(key=lambda own: -own.best_gain(gap, weight))
        splits = splits[:_MOST_FEATURES]
        coded, found = {own.axis.feature.name: own.coded for own in splits}, {}
        for rule in _search(splits, gap, weight):
            inside = rule.holds(coded)
            own, other = (
                np.average(rates[inside], weights=rows.weight[inside])
                for rates in (rows.rates, self.target)
            )
            if abs(own - other) > NEGLIGIBLE * abs(other):
                found[rule.shortened(rule.name)] = rows.weight[inside].sum(), own, other
        lines = [(name, *figures) for name, figures in found.items()]
        return pd.DataFrame(lines, columns=["segment", "exposure", "model", "black_box"])


class _Splits(NamedTuple):
    """The conditions that are tried on one feature."""

    axis: Axis
    #: The value of every policy, and the bin of each that is searched.
    coded: Column
    bins: Ints
    #: A row a condition, which marks the bins that meet it.
    sides: Bools

    @classmethod
    def of(cls, name: str, rows: Scored, some: Ints) -> "_Splits":
        """Either side of each edge; or each of the heaviest levels; and missing."""
        own = _feature_of(name, column := rows.frame[name], rows.tariff.features.get(name))
        coded, weight = own.encode(column), rows.weight[some]
        axis = fine_axis(own, Distribution.of(coded[some], weight), _N_BINS)
        bins, positions = axis.locate(coded[some]), np.arange(len(axis))
        if own.is_numeric:
            below = positions <= np.arange(axis.n_known - 1)[:, None]
            above = ~below & (positions < axis.n_known)
            sides = np.vstack([below, above, positions == axis.n_known])
        else:
            heaviest = most_exposed(np.bincount(bins, weight, len(axis)), _N_BINS)
            sides = positions == heaviest[:, None]
        return cls(axis, coded, bins, sides)

    def best_gain(self, gap: Floats, weight: Floats) -> float:
        def sums(values: Floats) -> Floats:
            return self.sides @ np.bincount(self.bins, values, len(self.axis)).astype(float)

        return float(_gains(sums(weight * gap), sums(weight)).max())


def _feature_of(name: str, column: pd.Series, rated: Feature | None) -> Feature:
    """With the levels of these policies, since the tariff may have seen other ones or none."""
    if column.dtype.kind in "fiu" if rated is None else rated.is_numeric:
        return Feature(name, "numeric", has_missing=True)
    levels = sorted(set(map(label_of, column.dropna().unique())), key=natural_order)
    return Feature(name, "nominal", tuple(levels), has_missing=True)


def _search(splits: list[_Splits], gap: Floats, weight: Floats) -> Iterator[Rule]:
    """The best segments in turn. Two conditions on one number make a range."""
    if not splits:
        return
    # With Z marking each policy's bins and S each condition's, the sums of v over every two
    # conditions are S Z' diag(v) Z S'. The diagonal holds the single conditions.
    policies = np.arange(len(gap))
    marks = sparse.hstack(
        [
            sparse.csr_array((np.ones(len(gap)), (policies, own.bins)), (len(gap), len(own.axis)))
            for own in splits
        ],
        format="csr",
    )
    sides = sparse.block_diag([sparse.csr_array(own.sides * 1.0) for own in splits], format="csr")
    conditions = [(j, side) for j, own in enumerate(splits) for side in own.sides]
    owner = np.array([j for j, _ in conditions])
    price = np.where(owner[:, None] == owner, 1.0, _PRICE_OF_A_PAIR)

    def sums(values: Floats) -> Floats:
        return (sides @ (marks.T @ sparse.diags_array(values) @ marks) @ sides.T).toarray()

    exposure = sums(weight)
    gap = gap - np.average(gap, weights=weight)
    for _ in range(_N_SEGMENTS):
        gains = _gains(sums(weight * gap), exposure) / price
        if not gains.any():
            return
        chosen: dict[int, Bools] = {}
        for j, side in (conditions[at] for at in np.unravel_index(gains.argmax(), gains.shape)):
            chosen[j] = chosen.get(j, side) & side
        yield Rule(tuple(conditions_of(splits[j].axis, side)[0] for j, side in chosen.items()))
        inside = np.all([side[splits[j].bins] for j, side in chosen.items()], axis=0)
        gap = gap - inside * np.average(gap[inside], weights=weight[inside])


def _gains(gaps: Floats, exposure: Floats) -> Floats:
    return gaps**2 / np.where(exposure > 0, exposure, np.inf)
