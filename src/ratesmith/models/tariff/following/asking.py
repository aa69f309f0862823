"""All that the method learns of a black box: its scores, its edges and its rules."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Column, Columns, Floats, Ints
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.effects.background import Effects
from ratesmith.blackbox.trees.conditions import Interval, Side, walk_nodes
from ratesmith.data.distribution import Distribution
from ratesmith.data.outcomes import read_offset
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import BlackBoxWarning, warn
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.edges import rounded
from ratesmith.models.tariff.following.breaks import find_breaks
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.terms import Axis
from ratesmith.terms.edges import as_typed


class RefusedPolicies(Exception):
    """The black box has no price for made-up policies, as when it only looks up real quotes."""


@dataclass(frozen=True)
class AskedBlackBox:
    black_box: BlackBox
    #: The user's own policies, and the black box's effects over a sample of them.
    portfolio: Portfolio
    effects: Effects

    def scores(self, frame: pd.DataFrame) -> Floats:
        """Its predictions on the link scale, without the user's offset."""
        return self._on_link_scale(self.black_box.predict(frame), frame)

    def scores_to_follow(self, frame: pd.DataFrame) -> Floats:
        """`scores`, with a warning if some are stand-ins for rates that the link cannot give."""
        output = self.black_box.output(self.black_box.inputs.convert(frame))
        rates, link = self.black_box.as_rates(output), self.portfolio.family.link
        if link.name != "identity" and len(moved := np.flatnonzero(rates != output)):
            warn(
                f"the black box gives {len(moved):,} of {len(rates):,} policies a rate such as "
                f"{output[moved[0]]:g}, which no table with a {link.name} link can follow. They "
                f"count as {rates[moved[0]]:.4g}, and the table spends its rows on them; drop "
                "these policies, or pass a function that clips the rates",
                BlackBoxWarning,
            )
        return self._on_link_scale(rates, frame)

    def _on_link_scale(self, rates: Floats, frame: pd.DataFrame) -> Floats:
        scores = self.portfolio.family.link(rates)
        if self.portfolio.offset is not None and self.black_box.includes_offset:
            return scores - read_offset(frame, self.portfolio.offset)
        return scores

    def made_up_scores(self, frame: pd.DataFrame, columns: Columns) -> Floats:
        """The scores of some policies with other coded values for some features."""
        frame = frame.copy()
        for name, coded in columns.items():
            frame[name] = self.portfolio.schema.decode(name, coded).set_axis(frame.index)
        try:
            return self.scores(frame)
        except Exception as error:  # it has priced real policies, and may raise anything
            raise RefusedPolicies from error

    def edges(
        self, specs: Sequence[FeatureSpec], most: int, least_share: float = 0.0
    ) -> dict[str, dict[float, bool]]:
        """For some numeric features, the `most` important places at which it jumps or bends.

        Each comes with whether it is exactly the black box's own. A tree's threshold counts
        only with `least_share` of the gain of all splits on its feature.
        """
        distribution, trees = self.portfolio.distribution, self.effects.trees
        if trees is None:
            return {
                name: _strongest(sizes, distribution(name), most, 0.0, are_own=True)
                for name, sizes in self._probed(specs).items()
            }
        found = {}
        for name in (spec.name for spec in specs):
            if (points := trees.split_points(name)) is not None and len(points):
                nodes = trees.splits[trees.places[name]].nodes
                gains = pd.Series(trees.nodes.gain[nodes], trees.nodes.threshold[nodes])
                found[name] = _strongest(
                    gains, distribution(name), most, least_share, are_own=False
                )
        return found

    def _probed(self, specs: Sequence[FeatureSpec]) -> dict[str, pd.Series]:
        values = [self.portfolio.distribution(spec.name).values for spec in specs]
        are_whole = [not (own % 1).any() for own in values]
        limits = [
            np.unique([own[0], *(np.floor if is_whole else np.array)(spec.axis.edges), own[-1]])
            for spec, own, is_whole in zip(specs, values, are_whole, strict=True)
        ]
        count = 4 * tuning.PROBES // max(sum(map(len, limits)), 1)
        sample = self.portfolio.sample(min(max(count, 1), tuning.PROBED_POLICIES), 0)
        sample = sample.take(np.argsort(sample.draws(0)))

        def score(policies: Ints, features: Ints, numbers: Floats) -> Floats:
            columns = {
                spec.name: np.where(
                    features == k, numbers, sample.rows.columns[spec.name][policies]
                )
                for k, spec in enumerate(specs)
            }
            return self.made_up_scores(sample.frame.iloc[policies], columns)

        with suppress(RefusedPolicies):
            breaks = find_breaks(score, limits, are_whole, len(sample.rows)) if specs else []
            return {spec.name: own for spec, own in zip(specs, breaks, strict=True)}
        return {}

    def rules(self, specs: Mapping[int, FeatureSpec]) -> list[Surcharge]:
        """The nodes of its trees that gained most, in the fine cells of some features."""
        position, gains = {spec.name: j for j, spec in specs.items()}, Counter[frozenset]()
        if self.effects.trees is not None:
            with suppress(ValueError):  # it reads a column in a way that no condition can state
                for node in islice(walk_nodes(self.effects.trees, 4), tuning.NODES_READ):
                    if len(node.conditions) > 1 and node.conditions.keys() <= position.keys():
                        gains[frozenset(node.conditions.items())] += node.gain  # type: ignore[assignment]
        distribution = self.portfolio.distribution
        typical = {j: typical_values(own.axis, distribution(own.name)) for j, own in specs.items()}
        found = []
        for sides, _ in gains.most_common(tuning.RULES_READ):
            ordered = sorted((position[name], side) for name, side in sides)
            rule = {j: _holds(side, typical[j]) for j, side in ordered}
            if all(holds.any() for holds in rule.values()):
                found.append(Surcharge({j: holds for j, holds in rule.items() if not holds.all()}))
        return [each for each in found if len(each.features) > 1]


def typical_values(axis: Axis, distribution: Distribution) -> Column:
    """For each cell, a coded value of the training data: the middle one of those in it."""
    if not axis.feature.is_numeric:
        return axis.examples()
    ends = np.append(
        0, np.bincount(axis.locate(distribution.values), minlength=axis.n_known).cumsum()
    )
    middles = distribution.values[((ends[:-1] + ends[1:]) // 2).clip(max=len(distribution) - 1)]
    return np.append(middles, [np.nan] * axis.feature.has_missing)


def _holds(side: Side, coded: Column) -> Bools:
    if isinstance(side, Interval):
        return (coded > side.low) & (coded <= side.high) | (np.isnan(coded) & side.missing)
    return np.isin(coded, list(side))


def _strongest(
    sizes: pd.Series, distribution: Distribution, most: int, least_share: float, are_own: bool
) -> dict[float, bool]:
    """One edge for each gap between training values, in the gaps whose breaks add up to most.

    It is the roundest number there, unless the break is at a short number of the black box's own.
    A tree's thresholds are only midpoints of the values that it was trained on.
    """
    values, sizes = distribution.values.astype(float), sizes.sort_values(ascending=False)
    table = pd.DataFrame({"place": sizes.index, "size": sizes.to_numpy()})
    table["gap"] = values.searchsorted(table["place"], "right")
    table = table[table["gap"].between(1, len(values) - 1)]
    gaps = table.groupby("gap").agg({"place": "first", "size": "sum"}).nlargest(most, "size")
    gaps = gaps[gaps["size"] >= least_share * table["size"].sum()]
    roundest = rounded(values[gaps.index - 1], values[gaps.index]).tolist()
    return dict(
        (own, True) if are_own and float(f"{own:.6g}") == as_typed(own) else (other, False)
        for own, other in zip(gaps["place"].tolist(), roundest, strict=True)
    )
