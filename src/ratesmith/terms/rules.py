"""A rule: conditions on several features that all hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from ratesmith._typing import Bools, Columns, Floats
from ratesmith.data.features import Feature
from ratesmith.terms.axes import Axis, Recode
from ratesmith.terms.base import Lane, Term
from ratesmith.terms.conditions import Condition
from ratesmith.terms.formula import IfAll


@dataclass(frozen=True)
class Rule(Term):
    """Cell 1 where every condition holds, and cell 0, the base, elsewhere."""

    conditions: tuple[Condition, ...]

    has_base: ClassVar[bool] = False
    is_rule: ClassVar[bool] = True

    def __post_init__(self) -> None:
        names = [feature.name for feature in self.features]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"a rule needs one condition for each feature it uses, not {names}")

    @property
    def features(self) -> tuple[Feature, ...]:
        return tuple(condition.feature for condition in self.conditions)

    @property
    def cuts(self) -> tuple[Axis, ...]:
        return tuple(condition.axis() for condition in self.conditions)

    @property
    def bands(self) -> list[Axis]:
        # Not by way of `cuts`, which would go through thousands of levels for each rule.
        return [each.axis() for each in self.conditions if each.feature.is_numeric]

    @property
    def name(self) -> str:
        text = " and ".join(map(str, self.conditions))
        # A feature's bare name is that of its own factor.
        return f"{text} is true" if text == self.features[0].name else text

    @property
    def full_name(self) -> str:
        return " and ".join(each.spelled_out() for each in self.conditions)

    @property
    def n_cells(self) -> int:
        return 2

    @property
    def sum_key(self) -> Hashable:
        return frozenset(self.conditions)

    def shortened(self, name: str) -> str:
        for condition in self.conditions:
            name = condition.shortened(name)
        return name

    def neutral_codes(self, base: int) -> list[float]:
        """For each condition a value that fails it, if there is one."""
        pairs = zip(self.conditions, self.cuts, strict=True)
        return [axis.inner_examples()[each.holds(axis.examples()).argmin()] for each, axis in pairs]

    def restated(self, features: Mapping[str, Feature], recode: Recode) -> "Rule":
        return Rule(tuple(c.restated(features[c.feature.name], recode) for c in self.conditions))

    def holds(self, columns: Columns) -> Bools:
        met = (condition.holds(columns[condition.feature.name]) for condition in self.conditions)
        return reduce(np.logical_and, met)

    def lanes(self, columns: Columns) -> list[Lane]:
        return [Lane(self.holds(columns).view(np.uint8))]

    def labels(self) -> list[str]:
        return ["no", "yes"]

    def formula(self, coefficients: Floats) -> IfAll:
        return IfAll(self.conditions, float(coefficients[1]), float(coefficients[0]))
