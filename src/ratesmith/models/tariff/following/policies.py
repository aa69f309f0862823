"""The policies on which the table is fitted to the black box, and those on which it is judged."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ratesmith._typing import Bools, Column, Floats, Ints
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.following.asking import AskedBlackBox, RefusedPolicies, typical_values
from ratesmith.models.tariff.specs import FeatureSpec


class ScoredPolicies(NamedTuple):
    """Policies whose `y` is the black box's score. Each set has the portfolio's total exposure."""

    #: A sample of the portfolio, and which of its policies the table is not fitted to.
    real: Rows
    is_held_out: Bools
    #: The others, and any made-up policies.
    fitted: list[Rows]


def drawn_sample(portfolio: Portfolio, count: int) -> Portfolio:
    """About so many policies, in an order that depends neither on the user's nor on the claims."""
    sample = portfolio.sample(count, 0)
    blind = replace(sample, rows=replace(sample.rows, y=np.zeros(len(sample.rows))), keys=None)
    return blind.take(np.argsort(blind.draws(0)))


def scored_policies(
    sample: Portfolio,
    specs: Sequence[FeatureSpec],
    exposures: Sequence[Floats],
    asked: AskedBlackBox,
) -> ScoredPolicies:
    """`exposures` has, for each feature, the portfolio's exposure in each of its cells."""
    total, count = asked.portfolio.total_weight, len(sample.rows)
    weight = sample.rows.weight * total / sample.rows.weight.sum()
    real = replace(sample.rows, y=asked.scores_to_follow(sample.frame), weight=weight)
    is_held_out = np.arange(count) >= min(
        count - int(tuning.HELD_OUT * count), tuning.TEACHER_POLICIES
    )
    cells = [spec.axis.locate(real.columns[spec.name]) for spec in specs]
    lacking = []
    for own, exposure in zip(cells, exposures, strict=True):
        gap = exposure - np.bincount(own, weight * ~is_held_out, len(exposure))
        lacking.append(gap * (gap > (1 - tuning.LEAST_SAMPLED_SHARE) * exposure))
    with suppress(RefusedPolicies):
        fitted = real.take(~is_held_out)
        policies, made = _made_up(fitted, specs, lacking, asked.portfolio)
        if not len(policies):
            return ScoredPolicies(real, is_held_out, [fitted])
        changed = {spec.name: made.columns[spec.name] for spec in specs}
        made = replace(made, y=asked.made_up_scores(sample.frame.iloc[policies], changed))
        return ScoredPolicies(real, is_held_out, [fitted, made])
    for own, gap in zip(cells, lacking, strict=True):
        is_held_out &= gap[own] == 0
    return ScoredPolicies(real, is_held_out, [real.take(~is_held_out)])


def _made_up(
    rows: Rows, specs: Sequence[FeatureSpec], lacking: Sequence[Floats], portfolio: Portfolio
) -> tuple[Ints, Rows]:
    """Real policies with a few values changed, and the position of each among the real ones.

    A cell that the sample leaves short gets a few, with the exposure that it lacks. Where the real
    policies are few, each also gets neighbours, which take some features from another policy. They
    show the table how the black box goes on between the real ones.
    """
    rng, count = np.random.default_rng(0), len(rows)
    n_near = min(
        tuning.POLICIES_TO_FOLLOW - count,
        tuning.NEIGHBOURS_EACH * max(count, tuning.FEWEST_POLICIES),
    )
    n_near *= count < tuning.POLICIES_TO_FOLLOW / 2
    short = [np.flatnonzero(each).repeat(tuning.POLICIES_A_CELL) for each in lacking]
    ends = n_near + np.cumsum([0, *map(len, short)])
    policies = np.arange(ends[-1]) % count
    made, donors = rows.take(policies), rng.choice(count, n_near, p=rows.weight / rows.weight.sum())
    made.weight[:n_near] *= tuning.NEIGHBOURS_WEIGHT / max(n_near, 1)
    for spec, own, gaps, start in zip(specs, short, lacking, ends, strict=False):
        column: Column = made.columns[spec.name]
        is_taken = rng.random(n_near) < tuning.FEATURES_TAKEN / len(specs)
        column[:n_near] = np.where(is_taken, rows.columns[spec.name][donors], column[:n_near])
        place = slice(start, start + len(own))
        column[place] = typical_values(spec.axis, portfolio.distribution(spec.name))[own]
        made.weight[place] = gaps[own] / tuning.POLICIES_A_CELL
    return policies, made
