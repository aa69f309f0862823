"""The rules on two features, seen as one grid."""

from collections.abc import Sequence

import numpy as np

from ratesmith.tariff.factor import Factor
from ratesmith.terms import Table
from ratesmith.terms.axes import by_feature, common_axis


def rules_on(factors: Sequence[Factor], pair: str) -> list[Factor]:
    """The rules whose two features are those of a name such as "age:power"."""
    return [
        factor
        for factor in factors
        if factor.term.is_rule
        and len(names := [feature.name for feature in factor.term.features]) == 2
        and pair in (":".join(names), ":".join(names[::-1]))
    ]


def as_grid(rules: Sequence[Factor], pair: str) -> Factor:
    """One table that gives the same prices. The rules do not know its cells' exposure."""
    cuts = by_feature(axis for rule in rules for axis in rule.term.cuts)
    table = Table(tuple(map(common_axis, cuts.values())))
    table = table if table.name == pair else Table(table.axes[::-1])
    values = np.sum([rule.effect(table.examples()) for rule in rules], axis=0)
    unknown, neutral = np.zeros(table.n_cells), np.flatnonzero(values == 0)
    base = int(neutral[0]) if len(neutral) else None
    n_parameters = sum(rule.n_parameters for rule in rules)
    return Factor(pair, table, values, unknown, unknown, base, n_parameters)
