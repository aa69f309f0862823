"""From a black box's trees to distinct rules."""

from collections.abc import Collection
from functools import cache

import numpy as np

from ratesmith._typing import Column, Ints
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.calling.layout import inputs_for_training
from ratesmith.blackbox.effects.background import Effects
from ratesmith.blackbox.training.default import lightgbm_parameters, train_booster
from ratesmith.blackbox.trees.conditions import Interval, Side, walk_nodes
from ratesmith.blackbox.trees.ensemble import TreeEnsemble
from ratesmith.data.distribution import Distribution
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.rules.membership import Membership
from ratesmith.terms import Condition, OneOf, Range, Rule
from ratesmith.terms.binning import short_edge
from ratesmith.terms.thin import stand_ins

_ROWS_TO_CHECK = 2_000
_ROWS_TO_IMITATE, _TREES_TO_IMITATE = 50_000, 300


def readable_trees(black_box: BlackBox, portfolio: Portfolio, seed: int) -> TreeEnsemble | None:
    """The black box's own trees, or else those of a booster that is trained to imitate it."""
    background = portfolio.sample(_ROWS_TO_CHECK, seed)
    if (trees := Effects(black_box, background).trees) is not None:
        return trees
    sample = tempered(portfolio).sample(_ROWS_TO_IMITATE, seed)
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
        draws=sample.draws(seed),
    )
    return Effects(BlackBox(imitation, inputs), background).trees


def node_rules(
    trees: TreeEnsemble,
    portfolio: Portfolio,
    max_depth: int | None,
    min_exposure: float = 0.0,
    barred: Collection[str] = (),
) -> list[Rule]:
    """A rule for each node but the roots, those with most gain from their splits first.

    Two wide rules that differ only in a level or band with little exposure would price it on its
    own. So every condition puts such a value on the same side as its heavier stand-in. Conditions
    on `barred` features are left out.
    """
    usable = [name for name in portfolio.schema if name not in {*portfolio.left_out, *barred}]
    order = {name: position for position, name in enumerate(usable)}

    @cache
    def distribution(name: str) -> Distribution:
        return Distribution.of(portfolio.rows.columns[name], portfolio.rows.weight)

    @cache
    def sources(name: str) -> Ints:
        return _sources(portfolio, name, distribution(name), min_exposure)

    @cache
    def translated(name: str, condition: Side) -> Condition | bool:
        feature = portfolio.schema[name]
        if isinstance(condition, Interval):
            return _as_range(feature, condition, distribution(name).values, sources(name))
        return _as_levels(feature, condition, sources(name))

    gains: dict[tuple[Condition, ...], float] = {}
    for node in walk_nodes(trees, max_depth):
        names = sorted(order.keys() & node.conditions, key=order.__getitem__)
        found = [translated(name, node.conditions[name]) for name in names]
        conditions = tuple(each for each in found if not isinstance(each, bool))
        if conditions and not any(each is False for each in found):
            gains[conditions] = gains.get(conditions, 0.0) + node.gain
    return [Rule(conditions) for conditions in sorted(gains, key=lambda key: -gains[key])]


def sift(portfolio: Portfolio, rules: list[Rule], min_exposure: float) -> Membership:
    """One rule for each way of cutting the rows in two, where both sides are thick enough.

    Of rules with the same rows, or the opposite ones, the shortest stays, and then the lightest.
    """
    members, rows = Membership(portfolio, rules), portfolio.rows
    exposure = members.sums(rows.weight)
    lighter = np.minimum(exposure, portfolio.total_weight - exposure)
    count = members.sums(np.ones(len(rows)))
    sound = (lighter >= min_exposure * (1 - 1e-11)) & (count > 0) & (count < len(rows))
    # A hash of each rule's rows: the sum of their random whole numbers, which is exact in floats.
    tags = np.random.default_rng(0).integers(2**53 // len(rows), size=len(rows)).astype(float)
    inside = members.sums(tags)
    cuts = np.minimum(inside, tags.sum() - inside)
    lengths = np.array([len(rule.conditions) for rule in rules])
    ranked = np.lexsort((exposure > portfolio.total_weight * (0.5 + 1e-11), lengths))
    ranked = ranked[sound[ranked]]
    return members.take(np.sort(ranked[np.unique(cuts[ranked], return_index=True)[1]]))


def _sources(portfolio: Portfolio, name: str, known: Distribution, min_exposure: float) -> Ints:
    """For each distinct value, and then missing, the position of the value that stands in for it.

    Numbers are cut into runs with at least `min_exposure`, and a run's middle value stands for it.
    """
    feature = portfolio.schema[name]
    if not feature.is_numeric:
        return stand_ins(feature, known.weight, min_exposure)
    source = np.arange(len(known) + 1)
    if min_exposure:
        running, start = np.r_[0, known.weight.cumsum()], 0
        while start < len(known):
            stop = max(int(running.searchsorted(running[start] + min_exposure)), start + 1)
            if stop >= len(known) or running[-1] - running[stop] < min_exposure:
                stop = len(known)
            source[start:stop], start = (start + stop - 1) // 2, stop
        if portfolio.total_weight - running[-1] < min_exposure:
            source[-1] = source[known.quantile_positions(0.5)[0]]
    return source


def _as_range(feature: Feature, cut: Interval, values: Column, source: Ints) -> Range | bool:
    """The cut with short limits that select the same rows. True if that is all; False if none."""
    first, last = source[:-1].searchsorted(values.searchsorted([cut.low, cut.high], side="right"))
    missing = cut.missing if source[-1] == len(values) else bool(first <= source[-1] < last)
    missing = missing and feature.has_missing
    if first >= last:
        return missing and Range(feature, 0.0, 0.0, True)
    if (first, last) == (0, len(values)) and missing == feature.has_missing:
        return True
    low = -np.inf if first == 0 else short_edge(values[first - 1], values[first])
    high = np.inf if last == len(values) else short_edge(values[last - 1], values[last])
    return Range(feature, low, high, missing)


def _as_levels(feature: Feature, cut: frozenset[int], source: Ints) -> OneOf | bool:
    """The cut with labels in place of codes. True if it selects all rows; False if none."""
    codes = np.flatnonzero(np.isin(source, list(cut))).tolist()
    missing = feature.missing_code in codes
    levels = tuple(feature.levels[code] for code in codes if code != feature.missing_code)
    if len(levels) + missing == len(feature.levels) + feature.has_missing:
        return True
    return bool(levels or missing) and OneOf(feature, levels, missing)
