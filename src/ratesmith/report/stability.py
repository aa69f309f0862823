"""Whether the factors hold from period to period, and how far they overlap."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ratesmith import plots
from ratesmith._typing import Ints
from ratesmith.plots._levels import heaviest
from ratesmith.plots._subject import Scored
from ratesmith.plots.experience import draw_association, period_table
from ratesmith.report.blocks import (
    MAX_PLOTS,
    Block,
    Finding,
    Grid,
    Picture,
    Text,
    amount,
    formatted,
    interval,
    left_out,
)
from ratesmith.terms import Rule

# From here on, two features largely say the same thing; and a feature says much of a control.
_STRONG, _PROXY = 0.7, 0.3
_MAX_DRAWN_FEATURES, _MAX_PAIRS = 25, 10


def by_period(
    rows: Scored, period: str, periods: Ints, names: list[str], limit: int
) -> list[Block]:
    """Actual against expected in each period: overall, then by factor."""
    lines = [
        [
            name,
            *map(amount, (row.exposure, row.actual, row.expected)),
            formatted(row.ratio, ".3f"),
            interval(row.lower, row.upper),
        ]
        for name, row in zip(
            names, rows.claims.table(periods, len(names)).itertuples(), strict=True
        )
    ]
    text = (
        "Below, each period is rebased to its own actual total, so a stable factor stays near 1. "
        "A star marks an A/E whose 95% interval leaves out 1, as one in twenty does by chance."
    )
    blocks: list[Block] = [
        Grid([period, "exposure", "actual", "expected", "A/E", "95% interval"], lines),
        *[Text(text, "note")] * bool(rows.terms),
    ]
    rules = []
    for position, (name, own) in enumerate(rows.terms.items()):
        table = period_table(rows, own, periods, names)
        ratios = np.reshape([_starred(row) for row in table.itertuples()], (-1, len(names)))
        if isinstance(own.term, Rule):
            rules.append([name, *ratios[1]])
            continue
        exposure = table["exposure"].to_numpy().reshape(ratios.shape).sum(axis=1)
        labels = own.term.labels()
        lines = [[labels[row], *ratios[row]] for row in heaviest(exposure, limit)]
        blocks.append(Text(name, "heading"))
        if position < MAX_PLOTS:
            blocks.append(Picture.of(plots.by_period, rows, name, None, None, period=period))
        blocks.append(Grid(["level", *(f"A/E {one}" for one in names)], lines))
        blocks += left_out(len(labels), limit, "levels with most exposure")
    if rules:
        blocks.append(Text("Rules", "heading"))
        blocks.append(Grid(["rule", *(f"A/E {one}" for one in names)], rules[:limit]))
        blocks += left_out(len(rules), limit, "first rules")
    return blocks


def association(table: pd.DataFrame) -> list[Block]:
    """The matrix of Cramér's V, and its strongest pairs."""
    pairs = _pairs(table)
    if not pairs:
        return []
    text = (
        "Cramér's V, by exposure, is 0 for independent features and 1 where one settles the other. "
        "The claims cannot part the effects of two that go closely together, so read their "
        "relativities jointly. Chance alone raises V for thin levels."
    )
    drawn = list(dict.fromkeys(name for pair in pairs for name in pair[:2]))[:_MAX_DRAWN_FEATURES]
    drawn = [name for name in table if name in drawn]
    lines = [[first, second, f"{value:.2f}"] for first, second, value in pairs[:_MAX_PAIRS]]
    return [
        Text(text, "note"),
        Picture.of(draw_association, table.loc[drawn, drawn]),
        Grid(["strongest pairs", "", "V"], lines, 2),
    ]


def overlaps(rows: Scored, table: pd.DataFrame) -> Iterator[Finding]:
    """Features that go closely with each other, or with a control."""
    rated = rows.subject.tariff.features
    for first, second, value in _pairs(table):
        if first in rated and second in rated and value >= _STRONG:
            text = f"goes closely with {second} (V = {value:.2f}); read their relativities jointly"
            yield Finding("overlap", first, text, "minor")
        elif first in rated and second not in rated and value >= _PROXY:
            text = f"goes with the control {second} (V = {value:.2f}), so prices can differ by it"
            yield Finding("proxy", first, text, "minor")


def _pairs(table: pd.DataFrame) -> list[tuple[str, str, float]]:
    values, names = table.to_numpy(), list(table)
    found = [
        (names[first], names[second], float(values[first, second]))
        for first, second in zip(*np.triu_indices(len(names), 1), strict=True)
    ]
    return sorted((pair for pair in found if not np.isnan(pair[2])), key=lambda pair: -pair[2])


def _starred(row: Any) -> str:
    return formatted(row.ratio, ".2f") + "*" * bool(row.lower > 1 or row.upper < 1)
