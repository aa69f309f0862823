"""What was fitted and then left out of the tariff, and what that means for fairness."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratesmith.data.labels import format_number
from ratesmith.models.tariff.review.controlled import described
from ratesmith.plots._levels import heaviest
from ratesmith.plots._subject import Scored
from ratesmith.plots._values import as_read, value_label
from ratesmith.report.blocks import Block, Finding, Grid, Text, amount, left_out, number, quotient
from ratesmith.tariff.common_rows import CommonRows, common_rows

_MEANING = (
    "A control was fitted beside the rating factors, and then left out of the tariff. Expected "
    "claims on this page are those of each row's own value of it. Prices do not use it."
)
_FAIRNESS = (
    "This guarantees that two policies which differ only in a control pay the same. It also keeps "
    "the control's own effect, as far as the model captures it, out of the other factors. It does "
    "not guarantee equal mean prices, or equal ratios of claims to premium, between the groups: "
    "groups that differ in the rating factors still pay differently. It says nothing of an "
    "attribute that was not a control, and it is no legal test of fairness."
)


def controls(rows: Scored, max_levels: int) -> list[Block]:
    """Each control's treatment and effects, and the mean price of its groups."""
    if (fitted := rows.subject.controls) is None:
        return []
    lines = list(described(rows.subject.steps[-1].controls).items())
    blocks: list[Block] = [
        Text(_MEANING),
        Text(_FAIRNESS),
        Grid(["control", "in the prices"], lines, 2),
    ]
    frame = rows.frames[len(rows.subject.steps) - 1]
    if not set(fitted.features) <= set(frame.columns):
        return blocks
    for own in common_rows([fitted], frame, rows.weight):
        count = own.term.n_cells
        exposure, actual, _ = rows.claims.sums(own.cells, count)
        priced = np.bincount(own.cells, rows.weight * rows.prices, count)
        effects = as_read(rows.subject.tariff, own.effects[0] - own.effects[0][own.base])
        table = pd.DataFrame(
            {
                own.name: _labels(own, frame),
                "exposure": map(amount, exposure),
                f"fitted {value_label(rows.subject.tariff)}": map(number, effects),
                "actual rate": map(number, map(quotient, actual, exposure)),
                "mean price": map(number, map(quotient, priced, exposure)),
            }
        ).iloc[[row for row in heaviest(exposure, max_levels) if exposure[row] > 0]]
        blocks.append(Grid(list(table), table.to_numpy().tolist()))
        blocks += left_out(count, max_levels, "levels with most exposure")
    return blocks


def _labels(own: CommonRows, frame: pd.DataFrame) -> list[str]:
    """A band that holds one number is named by it: 2011, and not (-inf, 2011]."""
    labels, feature = own.term.labels(), own.term.features[0]
    if feature.is_numeric:
        numbers = pd.Series(feature.encode(frame[feature.name])).groupby(own.cells)
        for row, low, high in numbers.agg(["min", "max"]).itertuples():
            labels[row] = format_number(low) if low == high else labels[row]
    return labels


def unknown_controls(rows: Scored) -> Iterator[Finding]:
    """The controls that cannot be allowed for in some rows."""
    for name, unknown in rows.control_effects[1].items():
        if not any(name in frame.columns for frame in rows.frames):
            text = "X lacks this control, so its effect shows in actual against expected; add it"
            yield Finding("control absent", name, text)
        elif unknown.any():
            text = (
                f"{unknown.sum():,} rows have a value of this control that was not fitted, and are "
                "expected at the tariff's own level"
            )
            yield Finding("new control value", name, text, "minor")
