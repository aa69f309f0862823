"""From a black box's trees to distinct rules."""

from functools import cache

import numpy as np

from ratesmith._typing import Bools, Floats
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.calling.layout import inputs_for_training
from ratesmith.blackbox.effects.background import Effects
from ratesmith.blackbox.training.default import lightgbm_parameters, train_booster
from ratesmith.blackbox.trees.ensemble import TreeEnsemble
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.rules.membership import Membership
from ratesmith.models.rules.tree_nodes import Interval, LevelSet, walk_nodes
from ratesmith.terms import Condition, OneOf, Range, Rule
from ratesmith.terms.binning import short_edge

_ROWS_TO_CHECK = 2_000
_ROWS_TO_IMITATE, _TREES_TO_IMITATE = 50_000, 300


def readable_trees(black_box: BlackBox, portfolio: Portfolio, seed: int) -> TreeEnsemble | None:
    """The black box's own trees, or else those of a booster that is trained to imitate it."""
    background = portfolio.sample(_ROWS_TO_CHECK, seed)
    if (trees := Effects(black_box, background).trees) is not None:
        return trees
    sample = portfolio.sample(_ROWS_TO_IMITATE, seed)
    target = portfolio.family.link(black_box.predict(sample.frame))
    if np.ptp(target) == 0:
        return None
    inputs = inputs_for_training("lightgbm", portfolio)
    parameters = lightgbm_parameters(
        Family.named("gaussian"), len(target), seed=seed, n_jobs=portfolio.n_jobs
    )
    imitation = train_booster(
        parameters | {"learning_rate": 0.2},
        inputs.pack(inputs.convert(sample.frame)),
        target,
        sample.rows.weight,
        max_trees=_TREES_TO_IMITATE,
    )
    return Effects(BlackBox(imitation, inputs), background).trees


def node_rules(trees: TreeEnsemble, portfolio: Portfolio, max_depth: int | None) -> list[Rule]:
    """A rule for each node but the roots, those with most gain from their splits first."""
    usable = [name for name in portfolio.schema if name not in portfolio.left_out]
    order = {name: position for position, name in enumerate(usable)}

    @cache
    def distinct_values(name: str) -> Floats:
        numbers = portfolio.rows.columns[name]
        return np.unique(numbers[~np.isnan(numbers)])

    @cache
    def translated(name: str, condition: Interval | LevelSet) -> Condition | bool:
        if isinstance(condition, Interval):
            return _as_range(portfolio, name, condition, distinct_values(name))
        return _as_levels(portfolio, name, condition)

    gains: dict[tuple[Condition, ...], float] = {}
    gain_at_depth: dict[int, float] = {}
    for node in walk_nodes(trees, max_depth):
        gain_at_depth[node.depth] = node.gain
        names = sorted(order.keys() & node.conditions, key=order.__getitem__)
        found = [translated(name, node.conditions[name]) for name in names]
        conditions = tuple(each for each in found if not isinstance(each, bool))
        if conditions and not any(each is False for each in found):
            gains[conditions] = gains.get(conditions, 0.0) + gain_at_depth[node.depth - 1]
    return [Rule(conditions) for conditions in sorted(gains, key=lambda key: -gains[key])]


def sift(portfolio: Portfolio, rules: list[Rule], min_exposure: float) -> Membership:
    """One rule for each way of cutting the rows in two, where both sides are thick enough.

    Of rules with the same rows, or the opposite ones, the shortest stays, and then the lightest.
    """
    members, rows = Membership(portfolio, rules), portfolio.rows
    exposure = members.sums(rows.weight)
    lighter = np.minimum(exposure, portfolio.total_weight - exposure)
    sound = lighter >= min_exposure * (1 - 1e-11)
    for needed in _needed_rows(portfolio):
        count = members.sums(needed.astype(float))
        sound &= (count > 0) & (count < needed.sum())
    # Whole numbers add up exactly, so equal sets of rows get equal sums and others next to never.
    tags = np.random.default_rng(0).integers(2**53 // len(rows), size=len(rows)).astype(float)
    inside = members.sums(tags)
    cuts = np.minimum(inside, tags.sum() - inside)
    lengths = np.array([len(rule.conditions) for rule in rules])
    ranked = np.lexsort((exposure > portfolio.total_weight * (0.5 + 1e-11), lengths))
    ranked = ranked[sound[ranked]]
    return members.take(np.sort(ranked[np.unique(cuts[ranked], return_index=True)[1]]))


def _needed_rows(portfolio: Portfolio) -> list[Bools]:
    """Kinds of row without which a side's price would head for an impossible one."""
    family, y = portfolio.family, portfolio.rows.y
    if family.is_binomial:
        return [y > 0, y < 1]
    return [y > 0 if not family.is_rate(0.0) else np.ones(len(y), dtype=bool)]


def _as_range(portfolio: Portfolio, name: str, cut: Interval, values: Floats) -> Range | bool:
    """With short limits that select the same training rows; True for all rows, False for none."""
    feature = portfolio.schema[name]
    missing = cut.missing and feature.has_missing
    first, last = values.searchsorted([cut.low, cut.high], side="right")
    if first >= last:
        return missing and Range(feature, 0.0, 0.0, True)
    if (first, last) == (0, len(values)) and missing == feature.has_missing:
        return True
    low = -np.inf if first == 0 else short_edge(values[first - 1], values[first])
    high = np.inf if last == len(values) else short_edge(values[last - 1], values[last])
    return Range(feature, low, high, missing)


def _as_levels(portfolio: Portfolio, name: str, cut: LevelSet) -> OneOf | bool:
    """By label; True for all rows, False for none."""
    feature = portfolio.schema[name]
    missing = feature.has_missing and feature.missing_code in cut.codes
    levels = tuple(feature.levels[code] for code in sorted(cut.codes - {feature.missing_code}))
    if len(levels) + missing == len(feature.levels) + feature.has_missing:
        return True
    return bool(levels or missing) and OneOf(feature, levels, missing)
