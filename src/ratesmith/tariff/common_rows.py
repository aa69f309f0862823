"""Tariffs with different edges, groups and factors, on rows that they all share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.data.checks import unique_names
from ratesmith.data.distribution import Distribution, heaviest
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, label_of, natural_order
from ratesmith.tariff.core import RESERVED, Tariff
from ratesmith.tariff.experience import coded_quietly
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Axis, Table, Term
from ratesmith.terms.axes import common_axis, restated_axis
from ratesmith.terms.binning import fine_axis

_BANDS_OF_A_CURVE = 10


@dataclass(frozen=True)
class CommonRows:
    """A feature, a pair or a rule, cut wherever any of the tariffs cuts it."""

    name: str
    term: Term
    #: The cell of `term` in which each policy lies.
    cells: Ints
    #: For each tariff, its effect in each cell on the link scale; for a curve, the policies' mean.
    effects: list[Floats]
    #: The heaviest of the cells that have no effect in the first tariff that has this term.
    base: int


def common_rows(tariffs: Sequence[Tariff], frame: pd.DataFrame, weight: Floats) -> list[CommonRows]:
    """The terms of all the tariffs, in the order of the first. Weights must be positive."""
    subjects: dict[object, list[list[Factor]]] = defaultdict(lambda: [[] for _ in tariffs])
    for position, tariff in enumerate(tariffs):
        for factor in tariff.factors:
            names = frozenset(feature.name for feature in factor.term.features)
            is_rule = factor.term.is_rule and len(names) > 1
            subjects[factor.term.full_name if is_rule else names][position].append(factor)
    features = {
        name: _with_values(feature, frame[name], tariffs)
        for name, feature in joint_features(tariffs).items()
    }
    policies = {name: feature.encode(frame[name]) for name, feature in features.items()}
    coded = [
        {name: coded_quietly(tariff, name, frame[name])[0] for name in tariff.features}
        for tariff in tariffs
    ]
    found = []
    for owned in subjects.values():
        owner, first = next((position, own[0]) for position, own in enumerate(owned) if own)
        term = first.term
        if term.is_rule and len(term.features) > 1:
            cells: Ints = term.locate(coded[owner])  # a byte a policy, as rules can be many
            effects = [sum((f.coefficients for f in own), np.zeros(2)) for own in owned]
        else:
            joint = [features[feature.name] for feature in term.features]
            terms = [(t, f.term) for t, own in zip(tariffs, owned, strict=True) for f in own]
            term = Table(tuple(_axis(f, terms, policies[f.name], weight) for f in joint))
            cells = term.locate(policies)
            effects = [
                _effects(tariff, own, term, columns, cells, weight)
                for tariff, own, columns in zip(tariffs, owned, coded, strict=True)
            ]
        exposure = np.bincount(cells, weight, term.n_cells).astype(float)
        at_base = exposure * (np.abs(effects[owner]) < 1e-12)
        base = heaviest(at_base if at_base.any() else exposure)
        is_own = len(owned[owner]) == 1 and first.term.has_base
        name = first.name if is_own or first.name == term.full_name else term.name
        found.append(CommonRows(name, term, cells, effects, base))
    titles = unique_names((rows.name for rows in found), RESERVED)
    return [replace(rows, name=name) for rows, name in zip(found, titles, strict=True)]


def joint_features(tariffs: Sequence[Tariff]) -> dict[str, Feature]:
    """Each feature of any tariff, with the levels of all, and room for missing values."""
    found: dict[str, Feature] = {}
    for tariff in tariffs:
        for name, feature in tariff.features.items():
            if name not in found or found[name].is_numeric:
                found[name] = replace(feature, has_missing=True)
            else:
                found[name] = _with_levels(found[name], feature.levels)
    return found


def _with_levels(feature: Feature, levels: Sequence[object]) -> Feature:
    extra = {label_of(level) for level in levels if feature.index.find(level) == UNSEEN}
    added = sorted(extra - set(feature.levels), key=natural_order)
    return replace(feature, levels=(*feature.levels, *added))


def _with_values(feature: Feature, column: pd.Series, tariffs: Sequence[Tariff]) -> Feature:
    """With the policies' own levels too, and with missing only if they or a tariff have it."""
    own = [tariff.features[feature.name] for tariff in tariffs if feature.name in tariff.features]
    has_missing = any(one.has_missing for one in own) or bool(column.isna().any())
    feature = replace(feature, has_missing=has_missing)
    return feature if feature.is_numeric else _with_levels(feature, list(column.dropna().unique()))


def _axis(
    feature: Feature, terms: list[tuple[Tariff, Term]], policies: Column, weight: Floats
) -> Axis:
    """The axis that makes every cut that any of the terms makes."""
    cuts = [
        restated_axis(axis, feature, partial(_recoded, tariff))
        for tariff, term in terms
        for axis in term.cuts
        if axis.feature.name == feature.name
    ]
    # A curve gets bands of its own only if the tables give few, or some bands would be slivers.
    has_few = len({edge for axis in cuts for edge in axis.edges}) < _BANDS_OF_A_CURVE / 2
    if has_few and not all(term.is_discrete for _, term in terms):
        cuts.append(fine_axis(feature, Distribution.of(policies, weight), _BANDS_OF_A_CURVE))
    return common_axis(cuts)


def _recoded(tariff: Tariff, feature: Feature, coded: Column) -> Column:
    """Values of a joint feature as one tariff codes them."""
    values = pd.Series(coded if feature.is_numeric else np.array([*feature.levels, None])[coded])
    if tariff.features[feature.name].is_numeric:
        values = pd.to_numeric(values, errors="coerce")
    return coded_quietly(tariff, feature.name, values)[0]


def _effects(
    tariff: Tariff, factors: list[Factor], table: Term, coded: Columns, cells: Ints, weight: Floats
) -> Floats:
    """The mean effect of the factors in each cell, over the policies that `coded` holds."""
    count = table.n_cells
    if not factors:
        return np.zeros(count)
    examples = table.examples()
    examples = {f.name: _recoded(tariff, f, examples[f.name]) for f in table.features}
    typical, own = (
        np.sum([factor.effect(columns) for factor in factors], axis=0)
        for columns in (examples, coded)
    )
    # The mean is the effect at one value of the cell plus the mean difference from that. For a
    # table the difference is exactly zero, so its values get no rounding error.
    exposure = np.bincount(cells, weight, count)
    excess = np.bincount(cells, weight * (own - typical[cells]), count)
    return typical + excess / np.where(exposure > 0, exposure, 1)
