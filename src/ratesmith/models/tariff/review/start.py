"""The relativities that a fit starts from: the prior's, as far as the user's constraints allow."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ratesmith._typing import Column, Floats
from ratesmith.data.checks import listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import ALL_OTHERS, code_of, fallback_of
from ratesmith.exceptions import UnseenValueWarning, warn
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.review.given import measured_from, on_given_rows
from ratesmith.models.tariff.settings import Settings
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.edit.factors import new_factor, own_factor
from ratesmith.terms import Axis, Bands, Groups, Table

# A step below this size, on the link scale, is rounding.
_ROUNDING = 1e-10


def check_prior(prior: Any) -> None:
    if not (prior is None or isinstance(prior, Tariff)):
        raise ValueError(
            f"prior is a {type(prior).__name__}; give a Tariff, such as a fitted model's tariff_ "
            "or Tariff.from_csv(path)"
        )


def read_prior(prior: Tariff, portfolio: Portfolio) -> CodedTariff:
    """The tariff in force, which must be able to price the training rows."""
    schema, link = portfolio.schema, portfolio.family.link.name
    if prior.family.link.name != link:
        raise ValueError(
            f"prior has link={prior.family.link.name!r}, and this fit link={link!r}; use the same"
        )
    if prior.offset not in (None, portfolio.offset):
        raise ValueError(f"prior has the offset {prior.offset!r}; set offset={prior.offset!r} too")
    if absent := [name for name in prior.features if name not in schema]:
        raise ValueError(
            f"prior rates {listed(absent)}, and X has no such feature among {listed(schema, 20)}; "
            "add or rename the columns, or take those factors out with drop_factor"
        )
    findings = [_unknown_values(own, schema[name], prior) for name, own in prior.features.items()]
    if found := "; ".join(filter(None, findings)):
        if prior.handle_unknown == "error":
            raise ValueError(f"prior has no price for {found}. Correct them, or add them to it")
        warn(f"prior has no row for {found}. They start at its base level", UnseenValueWarning)
    return CodedTariff(prior, dict(schema))


def _unknown_values(own: Feature, seen: Feature, prior: Tariff) -> str | None:
    unknown: list[Any] = [level for level in seen.levels if own.index.find(level) == UNSEEN]
    if own.is_numeric != seen.is_numeric or (own.is_banded and len(unknown) == len(seen.levels)):
        kind = "numbers" if own.is_numeric else f"levels such as {listed(own.levels, 3)}"
        found = f"levels such as {listed(seen.levels, 3)}" if seen.levels else "numbers"
        raise ValueError(
            f"prior takes {own.name!r} as {kind}, but the column has {found}; give it as the prior "
            "takes it, and check categorical_features"
        )
    if prior.fallbacks[own.name] == ALL_OTHERS:
        return None
    unknown += [None] * (seen.has_missing and not own.has_missing)
    return f"{listed(unknown)} in column {own.name!r}" if unknown else None


def make_start(
    prior: CodedTariff, portfolio: Portfolio, settings: Settings, redrawn: Collection[str]
) -> tuple[CodedTariff, dict[str, Any]]:
    """The start, and by feature the value at which a change to it has its base.

    The start lacks the features that the new tariff may not rate, those whose bands or groups the
    user gives, the bands of those that must be curves, and those whose zones are `redrawn`. It has
    no barred pair, and no pair or rule on a locked feature.
    """
    tariff = replace(prior.tariff, calibration=None, offset=None)
    unrated = {*settings.excluded_features, *settings.controls, *redrawn}
    given = {*settings.edges, *settings.level_groups}
    locked = {name for name, locks in settings.locked.items() if locks}
    own = [own_factor(tariff, name) for name in locked]  # no other factor may undo a lock
    kept = [
        _without(factor, unrated if factor in own else unrated | locked, tariff)
        for factor in tariff.factors
        if not any(set(pair) <= _names(factor) for pair in settings.pairs.barred)
    ]
    factors = [
        factor
        for factor in filter(None, kept)
        if _sole_feature(factor) not in given
        and not (factor.term.is_table and _sole_feature(factor) in settings.curves)
    ]
    start = replace(prior, tariff=tariff).with_factors(factors)
    for name in sorted(given):
        if name in start.tariff.features and portfolio.varies(name):
            start = on_given_rows(start, portfolio, settings, name)
    for name, direction in settings.monotone.items():
        if name in start.tariff.features:
            start = _made_monotone(start, portfolio, name, direction)
    bases = {}
    for name in start.tariff.features:
        if not portfolio.varies(name) or not len(portfolio.distribution(name)):
            continue
        bases[name] = settings.base_levels.get(name, start.base_value(name, portfolio))
        if name in settings.base_levels or name in settings.locked:
            start = measured_from(start, name, bases[name])
    return replace(start, tariff=replace(start.tariff, history=prior.tariff.history)), bases


def least_steps(start: CodedTariff, axis: Axis, direction: int) -> Floats:
    """At each gap of an axis, the least that the price moves in a direction, for any policy."""
    name = axis.feature.name
    if isinstance(axis, Bands):
        below: Column = np.array(axis.edges)
        above = np.nextafter(below, np.inf)
    else:
        above = 1 + np.flatnonzero(np.diff(axis.group_of_level))
        below = above - 1
    steps = np.zeros(len(below))
    for factor in start.tariff.factors:
        if name in _names(factor):
            sides = [_along(factor, name, start.recoded(name, x)) for x in (below, above)]
            steps += (direction * (sides[1] - sides[0])).min(axis=1, initial=np.inf)
    return np.where(np.abs(steps) > _ROUNDING, steps, 0.0)


def is_monotone(tariff: Tariff, name: str, direction: int) -> bool:
    """Whether no step and no piece of a curve takes any policy's price against a direction."""
    if (feature := tariff.features.get(name)) is None:
        return True
    coded = CodedTariff(tariff, tariff.features)
    if any(_turns(factor, name, direction, np.empty(0)) for factor in tariff.factors):
        return False
    if name not in coded.cuts:
        return True
    axis = coded.cuts[name] if feature.is_numeric else Groups.singletons(feature)
    return bool(least_steps(coded, axis, direction).min(initial=0) >= 0)


def _turns(factor: Factor, name: str, direction: int, values: Column) -> bool:
    """Whether it is a curve of the feature that goes the wrong way at its knots or these values."""
    if factor.term.is_discrete or _sole_feature(factor) != name:
        return False
    values = np.union1d(values, getattr(factor.term, "knots", []))
    return bool((direction * np.diff(factor.effect({name: values})) < -_ROUNDING).any())


def _along(factor: Factor, name: str, coded: Column) -> Floats:
    """A factor's effect at some values of one feature x each combination of its others."""
    others = [axis for axis in factor.term.cuts if axis.feature.name != name]
    values = {name: coded} | {axis.feature.name: axis.examples() for axis in others}
    grids = np.meshgrid(*values.values(), indexing="ij")
    columns = {key: grid.ravel() for key, grid in zip(values, grids, strict=True)}
    return factor.effect(columns).reshape(len(coded), -1 if len(coded) else 0)


def _made_monotone(
    start: CodedTariff, portfolio: Portfolio, name: str, direction: int
) -> CodedTariff:
    """Without a curve that goes the wrong way, and with such rows pooled by isotonic regression."""
    feature, distribution = portfolio.schema[name], portfolio.distribution(name)
    kept = (f for f in start.tariff.factors if not _turns(f, name, direction, distribution.values))
    start = start.with_factors(kept)
    if name not in start.cuts:
        return start
    axis = start.cuts[name] if feature.is_numeric else Groups.singletons(feature)
    if (steps := least_steps(start, axis, direction)).min(initial=0) >= 0:
        return start
    weight = np.bincount(axis.locate(distribution.values), distribution.weight, len(axis))
    heights = np.append(0, steps.cumsum())
    pooled = isotonic_regression(heights, weights=weight[: axis.n_known] + 1e-9 * weight.sum()).x
    values = np.append(direction * (pooled - heights), [0.0] * feature.has_missing)
    table, unknown = Table.over(axis).simplified(values), np.zeros(len(axis))
    cells = values[table[1]], unknown[table[1]], unknown[table[1]]
    correction = Factor(name, table[0], *cells, None, len(table[1]) - 1)
    fallbacks = {name: fallback_of(feature, distribution.values[distribution.heaviest])}
    change = replace(start.tariff, factors=(correction,), fallbacks=fallbacks)
    return replace(start, tariff=start.changed_by(change, portfolio))


def _names(factor: Factor) -> set[str]:
    return {feature.name for feature in factor.term.features}


def _sole_feature(factor: Factor) -> str | None:
    first, *others = factor.term.features
    return None if others else first.name


def _without(factor: Factor, names: Collection[str], tariff: Tariff) -> Factor | None:
    """A grid keeps its other feature, at the base of the one that goes."""
    term = factor.term
    gone = [feature for feature in term.features if feature.name in names]
    if not gone:
        return factor
    if not term.is_pair or len(gone) == len(term.features):
        return None
    table = Table(tuple(axis for axis in term.cuts if axis.feature not in gone))
    at_base = np.full(table.n_cells, code_of(gone[0], tariff.fallbacks[gone[0].name]))
    values = factor.effect({**table.examples(), gone[0].name: at_base})
    base = int(np.abs(values).argmin())
    name = table.name if table.name not in tariff else factor.name
    return new_factor(name, table, values - values[base], base, factor.n_parameters)
