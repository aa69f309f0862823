"""Tariffs with different edges, groups and factors, on rows that they all share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.data.checks import unique_names
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.distribution import Distribution, heaviest
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, label_of, natural_order
from ratesmith.tariff.core import RESERVED
from ratesmith.tariff.experience import coded_quietly
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Axis, Bands, Groups, Rule, Table, Term
from ratesmith.terms.binning import quantile_bands

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

_BANDS_OF_A_CURVE = 10


@dataclass(frozen=True)
class CommonRows:
    """A feature, a pair or a rule, cut wherever any of the tariffs cuts it."""

    name: str
    term: Table | Rule
    #: The row of each policy.
    cells: Ints
    #: For each tariff, its effect in each row on the link scale; of a curve, the policies' mean.
    effects: list[Floats]
    #: The row with most exposure among those at the base level of the first tariff that has any.
    base: int


def common_rows(tariffs: Sequence[Tariff], frame: pd.DataFrame, weight: Floats) -> list[CommonRows]:
    """The terms of all the tariffs, in the order of the first. Weights must be positive."""
    subjects: dict[object, list[list[Factor]]] = defaultdict(lambda: [[] for _ in tariffs])
    for position, tariff in enumerate(tariffs):
        for factor in tariff.factors:
            names = frozenset(feature.name for feature in factor.term.features)
            is_rule = isinstance(factor.term, Rule) and len(names) > 1
            subjects[factor.term.name if is_rule else names][position].append(factor)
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
        term: Term = first.term
        if isinstance(term, Rule) and len(term.features) > 1:
            cells: Ints = term.locate(coded[owner])  # a byte a policy, as rules can be many
            effects = [sum((f.coefficients for f in own), np.zeros(2)) for own in owned]
        else:
            joint = [features[feature.name] for feature in term.features]
            term = Table(tuple(_axis(f, tariffs, owned, policies[f.name], weight) for f in joint))
            cells = term.locate(policies)
            effects = [
                _effects(tariff, own, term, columns, cells, weight)
                for tariff, own, columns in zip(tariffs, owned, coded, strict=True)
            ]
        exposure = np.bincount(cells, weight, term.n_cells).astype(float)
        at_base = exposure * (np.abs(effects[owner]) < 1e-12)
        base = heaviest(at_base if at_base.any() else exposure)
        name = first.name if len(owned[owner]) == 1 and first.term.has_base else term.name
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
    """With the levels that only the policies have, and missing only if anything has it."""
    own = [tariff.features[feature.name] for tariff in tariffs if feature.name in tariff.features]
    has_missing = any(one.has_missing for one in own) or bool(column.isna().any())
    feature = replace(feature, has_missing=has_missing)
    return feature if feature.is_numeric else _with_levels(feature, list(column.dropna().unique()))


def _axis(
    feature: Feature,
    tariffs: Sequence[Tariff],
    owned: list[list[Factor]],
    policies: Column,
    weight: Floats,
) -> Axis:
    cuts = [
        (tariff, cut)
        for tariff, own in zip(tariffs, owned, strict=True)
        for cut in _cuts(own, feature.name)
    ]
    if feature.is_numeric:
        edges = {edge for _, cut in cuts if isinstance(cut, Bands) for edge in cut.edges}
        # A curve needs bands of its own only where the tables give few; more would leave slivers.
        if len(edges) < _BANDS_OF_A_CURVE / 2 and any(cut is None for _, cut in cuts):
            values = Distribution.of(policies, weight)
            edges |= set(quantile_bands(feature, values, _BANDS_OF_A_CURVE).edges)
        return Bands(feature, tuple(sorted(edges)))
    levels = np.arange(len(feature.levels))
    keys = (
        levels if cut is None else cut.locate(_recoded(tariff, feature, levels))
        for tariff, cut in cuts
    )
    return Groups(feature, tuple(pd.factorize(distinct_rows(keys, len(levels))[1])[0].tolist()))


def _cuts(factors: list[Factor], name: str) -> Iterator[Axis | None]:
    """How each factor cuts a feature; None for a curve."""
    for term in (factor.term for factor in factors):
        if isinstance(term, Table | Rule):
            axes = term.axes if isinstance(term, Table) else [c.axis() for c in term.conditions]
            yield from (axis for axis in axes if axis.feature.name == name)
        else:
            yield None


def _recoded(tariff: Tariff, feature: Feature, coded: Column) -> Column:
    """Values of a joint feature as one tariff codes them."""
    values = pd.Series(coded if feature.is_numeric else np.array([*feature.levels, None])[coded])
    if tariff.features[feature.name].is_numeric:
        values = pd.to_numeric(values, errors="coerce")
    return coded_quietly(tariff, feature.name, values)[0]


def _effects(
    tariff: Tariff,
    factors: list[Factor],
    table: Table,
    policies: Columns,
    cells: Ints,
    weight: Floats,
) -> Floats:
    count = table.n_cells
    if not factors:
        return np.zeros(count)
    examples = table.examples()
    examples = {f.name: _recoded(tariff, f, examples[f.name]) for f in table.features}
    typical, own = (
        np.sum([factor.effect(columns) for factor in factors], axis=0)
        for columns in (examples, policies)
    )
    # As a mean difference from one value of the row, so that a table's values stay exact.
    exposure = np.bincount(cells, weight, count)
    excess = np.bincount(cells, weight * (own - typical[cells]), count)
    return typical + excess / np.where(exposure > 0, exposure, 1)
