"""Whether the factors hold from period to period, and how far they overlap."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ratesmith import plots
from ratesmith.evaluation import Scored
from ratesmith.evaluation.factors import most_exposed
from ratesmith.evaluation.periods import Periods, period_table
from ratesmith.plots.experience import draw_association
from ratesmith.report.blocks import Block, Finding, Picture, Text, TextTable
from ratesmith.report.figures import amounts, formatted, interval
from ratesmith.report.limits import MAX_PLOTS, left_out

# Cramér's V from which two features largely repeat each other, and a feature stands for a control.
_STRONG, _PROXY = 0.7, 0.3
_MAX_DRAWN_FEATURES, _MAX_PAIRS = 25, 10


def by_period(rows: Scored, periods: Periods, limit: int) -> list[Block]:
    """Actual against expected in each period: overall, then by factor."""
    codes, names, period = periods
    totals = rows.claims.table(codes, len(names))
    columns = {
        **amounts(totals, "exposure", "actual", "expected"),
        "A/E": [formatted(ratio, ".3f") for ratio in totals["ratio"]],
        "95% interval": map(interval, totals["lower"], totals["upper"]),
    }
    text = (
        "Below, each period is rebased to its own actual total, so a stable factor stays near 1. "
        "A star marks an A/E whose 95% interval leaves out 1, as one in twenty does by chance."
    )
    blocks: list[Block] = [TextTable.of({period: names}, columns)]
    blocks += [Text(text, "note")] * bool(rows.terms)
    headings, rules = [f"A/E {one}" for one in names], []
    for position, (name, own) in enumerate(rows.terms.items()):
        table = period_table(rows, own, periods, rebase=True)
        cells = np.reshape([_starred(row) for row in table.itertuples()], (-1, len(names)))
        if own.term.is_rule:
            rules.append([name, *cells[1]])
            continue
        exposure = table["exposure"].to_numpy().reshape(cells.shape).sum(axis=1)
        labels = own.term.labels()
        lines = [[labels[row], *cells[row]] for row in most_exposed(exposure, limit)]
        blocks.append(Text(name, "heading"))
        if position < MAX_PLOTS:
            blocks.append(Picture.of(plots.by_period, rows, name, None, None, period=period))
        blocks.append(TextTable(["level", *headings], lines))
        blocks += left_out(len(labels), limit, "levels with most exposure")
    if rules:
        blocks += [Text("Rules", "heading"), TextTable(["rule", *headings], rules[:limit])]
        blocks += left_out(len(rules), limit, "first rules")
    return blocks


def association(table: pd.DataFrame) -> list[Block]:
    """The matrix of Cramér's V, and its strongest pairs."""
    pairs = _pairs(table)
    if not pairs:
        return []
    text = (
        "Cramér's V, by exposure, is 0 for independent features and 1 where one settles the other. "
        "A fit cannot part the effects of two that go closely together, so read their "
        "relativities jointly. Chance alone raises V for thin levels."
    )
    drawn = list(dict.fromkeys(name for pair in pairs for name in pair[:2]))[:_MAX_DRAWN_FEATURES]
    drawn = [name for name in table if name in drawn]
    lines = [[first, second, f"{value:.2f}"] for first, second, value in pairs[:_MAX_PAIRS]]
    return [
        Text(text, "note"),
        Picture.of(draw_association, table.loc[drawn, drawn]),
        TextTable(["strongest pairs", "", "V"], lines, 2),
    ]


def overlaps(rows: Scored, table: pd.DataFrame) -> Iterator[Finding]:
    """Features that go closely with each other, or with a control."""
    rated = rows.tariff.features
    for first, second, value in _pairs(table):
        if first in rated and second in rated and value >= _STRONG:
            text = f"goes closely with {second} (V = {value:.2f}); read their relativities jointly"
            yield Finding("overlap", first, text, "minor")
        elif first in rated and second not in rated and value >= _PROXY:
            text = f"goes with the control {second} (V = {value:.2f}), so prices can differ by it"
            yield Finding("proxy", first, text, "minor")


def _pairs(table: pd.DataFrame) -> list[tuple[str, str, float]]:
    """Each two features that have a V, the strongest first."""
    found = [(*pair, table.at[pair]) for pair in combinations(table, 2)]
    return sorted((pair for pair in found if not np.isnan(pair[2])), key=lambda pair: -pair[2])


def _starred(row: Any) -> str:
    return formatted(row.ratio, ".2f") + "*" * bool(row.lower > 1 or row.upper < 1)
