"""A tariff that prices a portfolio's coded rows, and takes on changes that were fitted to them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.data.checks import unique_names
from ratesmith.data.distribution import heaviest
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import Fallback, code_of, fallback_of
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.core import RESERVED
from ratesmith.tariff.edit.factors import is_in_base, own_factor
from ratesmith.tariff.edit.product import add_effects
from ratesmith.tariff.edit.product_features import JointFeature, with_all_levels
from ratesmith.tariff.experience import coded_quietly
from ratesmith.tariff.tables import cuts_of
from ratesmith.terms import Axis, Bands, Groups, Table
from ratesmith.terms.axes import common_axis


@dataclass(frozen=True)
class CodedTariff:
    """A tariff, and the training data's features, whose levels may differ from its own."""

    tariff: Tariff
    #: The training data's features, by name.
    features: dict[str, Feature]

    def recoded(self, name: str, coded: Column) -> Column:
        """Training codes as the tariff's, with its fallback for what it does not know."""
        return JointFeature(self.features[name], None).for_tariff(self.tariff, coded)

    def columns(self, columns: Columns) -> dict[str, Column]:
        return {name: self.recoded(name, columns[name]) for name in self.tariff.features}

    def effect(self, columns: Columns) -> Floats | float:
        """The sum of the factors, without the base rate."""
        own = self.columns(columns)
        return sum((factor.effect(own) for factor in self.tariff.factors), 0.0)

    @cached_property
    def cuts(self) -> dict[str, Axis]:
        """By feature, the bands or groups of training values that no table or rule tells apart."""
        found: dict[str, Axis] = {}
        for name in self.tariff.features:
            feature, axes = self.features[name], cuts_of(self.tariff, name)
            if not axes:
                continue
            axis = common_axis(axes)
            if feature.is_numeric:
                found[name] = Bands(feature, axis.edges)
            else:
                groups = axis.locate(self.recoded(name, np.arange(len(feature.levels))))
                found[name] = Groups(feature, tuple(np.unique(groups, return_inverse=True)[1]))
        return found

    def with_factors(self, factors: Iterable[Factor]) -> "CodedTariff":
        """With these in place of its own, each under a name that no other has."""
        factors = list(factors)
        names = unique_names((factor.name for factor in factors), RESERVED)
        named = (
            f if f.name == x else replace(f, name=x) for f, x in zip(factors, names, strict=True)
        )
        used = {feature.name for factor in factors for feature in factor.term.features}
        fallbacks = {name: value for name, value in self.tariff.fallbacks.items() if name in used}
        tariff = replace(self.tariff, factors=tuple(named), fallbacks=fallbacks, edited=())
        return replace(self, tariff=tariff)

    def widened(self, portfolio: Portfolio) -> "CodedTariff":
        """With the same effects, a level for each of training, and factors of one kind added up."""
        return replace(self, tariff=self.changed_by(self.with_factors(()).tariff, portfolio))

    def stand_ins(self, name: str, column: pd.Series, portfolio: Portfolio) -> Column:
        """For raw values, the training value whose change each would get, or `UNSEEN`."""
        coded, seen = coded_quietly(self.tariff, name, column)[0], self.features[name]
        if seen.is_numeric:
            return coded
        distribution, axis = portfolio.distribution(name), common_axis(cuts_of(self.tariff, name))
        trained = self.recoded(name, distribution.values)
        by_group, by_level = (
            np.full(len(axis), UNSEEN),
            np.full(len(axis.feature.levels) + 1, UNSEEN),
        )
        order = np.argsort(distribution.weight, kind="stable")  # the heaviest is written last
        by_group[axis.locate(trained[order])] = by_level[trained[order]] = order
        return np.where(by_level[coded] == UNSEEN, by_group[axis.locate(coded)], by_level[coded])

    def changed_by(self, change: Tariff, portfolio: Portfolio) -> Tariff:
        """One tariff with the factors of both, and the base rate of `change`.

        It knows the levels of both. One without training rows moves with the rest of its group.
        """
        joint = {name: self._joint(name, change, portfolio) for name in self.tariff.features}
        fields, sources = add_effects(replace(self.tariff, intercept=0.0), change, joint)
        factors, intercept = [], fields["intercept"]
        for factor in fields["factors"]:
            factor, shift = self._as_filed(factor, sources[factor.name][0], joint)
            factors.append(factor)
            intercept -= shift
        factors.sort(key=lambda factor: len(factor.term.features) > 1)
        content = {"factors": tuple(factors), "intercept": intercept, "intercept_error": None}
        return replace(change, **content, fallbacks=fields["fallbacks"])

    def _as_filed(
        self, factor: Factor, source: Factor, joint: dict[str, JointFeature]
    ) -> tuple[Factor, float]:
        """A prior's table with no relativity of 1 keeps its scale, and is not rebased.

        Returns the factor and the constant that this added to it, which the intercept must lose.
        """
        if not isinstance(factor.term, Table) or source not in self.tariff.factors:
            return factor, 0.0
        cells = factor.term.examples()
        own = {name: joint[name].for_tariff(self.tariff, x) for name, x in cells.items()}
        shift = float(source.effect(own)[factor.base])
        base = None if shift else factor.base
        return replace(factor, coefficients=factor.coefficients + shift, base=base), shift

    def _joint(self, name: str, change: Tariff, portfolio: Portfolio) -> JointFeature:
        """A feature with the levels of the tariff and of the training data.

        The change prices a level without training rows as the heaviest level of its group.
        """
        own, seen = self.tariff.features[name], self.features[name]
        feature = replace(
            with_all_levels(own, seen), has_missing=own.has_missing or seen.has_missing
        )
        fallback = self.tariff.fallbacks[name]
        if isinstance(fallback, str):
            fallback = feature.levels[feature.index.find(fallback)]
        joint = JointFeature(feature, fallback)
        if feature.is_numeric or name not in change.features or name not in self.cuts:
            return joint
        codes = np.arange(len(feature.levels))
        groups = common_axis(cuts_of(self.tariff, name)).locate(
            joint.for_tariff(self.tariff, codes)
        )
        in_training = np.array([seen.index.find(level) for level in feature.levels])
        weight = portfolio.distribution(name).weight[in_training] * (in_training != UNSEEN)
        stand_ins = np.append(codes, feature.missing_code)
        for group in np.unique(groups[in_training == UNSEEN]):
            if (own_weight := weight * (groups == group)).any():
                stand_ins[:-1][(groups == group) & (in_training == UNSEEN)] = heaviest(own_weight)
        return _WithStandIns(feature, fallback, None, change, stand_ins)

    def base_value(self, name: str, portfolio: Portfolio) -> Fallback:
        """A value whose relativity is nearest to 1: the fallback, or the commonest."""
        distribution, factor = portfolio.distribution(name), own_factor(self.tariff, name)
        own, fallback = self.tariff.features[name], self.tariff.fallbacks[name]
        if isinstance(fallback, float) and (factor is None or is_in_base(factor, fallback)):
            return fallback
        weight, coded = distribution.weight, self.recoded(name, distribution.values)
        if factor is not None:
            distance = np.abs(factor.effect({name: coded}))
            weight = weight * (distance <= distance.min() + 1e-12)
        if (as_fallback := weight * (coded == code_of(own, fallback))).any():
            weight = as_fallback
        return fallback_of(self.features[name], distribution.values[heaviest(weight)])


@dataclass(frozen=True)
class _WithStandIns(JointFeature):
    """The tariff `reader` takes each level for its entry in `stand_ins`."""

    reader: Tariff | None = None
    stand_ins: Ints | None = None

    def for_tariff(self, tariff: Tariff, coded: Column) -> Column:
        if tariff is self.reader and self.stand_ins is not None:
            coded = self.stand_ins[coded]
        return super().for_tariff(tariff, coded)
