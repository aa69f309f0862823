"""What was fitted and then left out of the tariff, and what that means for fairness."""

from collections.abc import Iterator

from ratesmith.evaluation import Scored
from ratesmith.evaluation.experience import control_levels
from ratesmith.models.tariff.review.controlled import described
from ratesmith.report.blocks import Block, Finding, Text, TextTable
from ratesmith.report.figures import amount, number
from ratesmith.report.limits import heaviest_rows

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
    if rows.subject.controls is None:
        return []
    lines = list(described(rows.subject.steps[-1].controls).items())
    treatments = TextTable(["control", "in the prices"], lines, 2)
    blocks: list[Block] = [Text(_MEANING), Text(_FAIRNESS), treatments]
    for name, whole in control_levels(rows).items():
        table, note = heaviest_rows(whole, max_levels)
        table = table[table["exposure"] > 0]
        columns = {
            "exposure": map(amount, table["exposure"]),
            f"fitted {rows.tariff._scale.label}": map(number, table["effect"]),
            "actual rate": map(number, table["actual"] / table["exposure"]),
            "mean price": map(number, table["priced"] / table["exposure"]),
        }
        if not rows.has_claims:
            del columns["actual rate"]
        blocks += [TextTable.of({name: table["level"]}, columns), *note]
    return blocks


def unknown_controls(rows: Scored) -> Iterator[Finding]:
    """The controls that cannot be allowed for in some rows."""
    if rows.subject.controls is None:
        for name in (rows.tariff.fitted_with or {}).get("controls", ()):
            text = (
                "a Tariff alone does not hold this control's effect, so it shows in actual against "
                "expected; report on the fitted model"
            )
            yield Finding("control absent", name, text, "minor")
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
