"""What the edits of a file changed, in words."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ratesmith.tariff.comparison import changed_rows
from ratesmith.tariff.core import BASE, Tariff
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.row_terms import table_axes
from ratesmith.terms import Axis, Groups, Table


def describe_changes(saved: Tariff, edited: Tariff) -> dict[str, list[str]]:
    """By term, a phrase for each row whose number changed, or that was added or removed."""
    sides = [_groups(saved), _groups(edited)]
    regrouped = {name for name in sides[0] if sides[0][name] != sides[1].get(name, sides[0][name])}
    before, after = (
        replace(one, factors=tuple(_by_level(f) if f.name in regrouped else f for f in one.factors))
        for one in (saved, edited)
    )
    phrases = defaultdict(list)
    for term, level, old, new, status in changed_rows(before, after).itertuples(index=False):
        row = "the base" if term == BASE else f"{term!r:.80} at {level!r:.80}"
        change = {"changed": f"from {old:.9g} to {new:.9g}", "added": f"added at {new:.9g}"}
        phrases[term].append(f"{row} {change.get(status, status)}")
    for name, value in edited.fallbacks.items():
        if value != saved.fallbacks.get(name):
            phrases[name].append(f"unseen values of {name!r} follow the base, now {value!r}")
    return phrases


def _groups(tariff: Tariff) -> dict[str, list[Axis]]:
    axes = {factor.name: table_axes(factor.term) for factor in tariff.factors}
    return {name: [a for a in own if not a.feature.is_numeric] for name, own in axes.items()}


def _by_level(factor: Factor) -> Factor:
    """A row a level, so that a level that moved is named, and the others of its group are not."""
    axes = [a if a.feature.is_numeric else Groups.singletons(a.feature) for a in factor.term.cuts]
    table = Table(tuple(axes))
    if table.n_cells > 10 * factor.term.n_cells + 20_000:
        return factor
    unknown = np.zeros(table.n_cells)
    return Factor(factor.name, table, factor.effect(table.examples()), unknown, unknown, None, 0)
