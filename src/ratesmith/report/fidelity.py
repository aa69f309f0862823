"""The model beside its black box: how close the two are, and where they part."""

from collections.abc import Iterator

import numpy as np

from ratesmith import plots
from ratesmith.evaluation.fidelity import NEGLIGIBLE, Fidelity
from ratesmith.report.blocks import Block, Picture, Text, TextTable
from ratesmith.report.figures import amount, formatted, number
from ratesmith.tariff.comparison import relative_change

_HEADINGS = {"r2_link": "R² on the link scale", "within_5": "within 5%", "within_10": "within 10%"}
_MEASURES = (
    "R² is the share of the variance of the black box's rates, on the link scale, that the model "
    "reproduces. The other two are the shares of the exposure whose rate is that close to it."
)
_SEGMENTS = (
    "Each segment has one or two conditions. They may overlap, and stand in the order of how much "
    "of the gap each explains beyond those above it."
)


def section(found: Fidelity | None) -> list[Block]:
    """The measures, each policy's two rates, and the segments."""
    if found is None:
        return []
    targets = {"as priced": found.black_box.rates}
    blocks: list[Block] = [Text(_MEASURES, "note")]
    if found.is_rebased:
        targets["at equal totals"] = found.target
        text = (
            f"The model's total is {found.level:.3f} times the black box's. In the segments, the "
            "black box is moved to the model's total."
        )
        blocks.append(Text(text))
    lines = [
        [name, *(formatted(found.measures(rates)[key], ".1%") for key in _HEADINGS)]
        for name, rates in targets.items()
    ]
    return [
        *blocks,
        TextTable(["", *_HEADINGS.values()], lines),
        Picture.of(plots.fidelity, found.rows, None, reference=found.black_box, max_points=3_000),
        Text("Where the two differ most", "heading"),
        *_segments(found),
    ]


def in_words(found: Fidelity | None) -> Iterator[str]:
    """The measures as sentences."""
    if found is None:
        yield "The black box is not at hand. To measure the fidelity to it, pass black_box=."
        return
    measures = found.measures(found.target)
    if np.isfinite(share := measures["r2_link"]):
        yield f"On the link scale, its R² against the black box is {share:.1%}."
    if found.is_rebased:
        yield f"Its total is {found.level:.3f} times the black box's."
    yield (
        f"{'At equal totals, it' if found.is_rebased else 'It'} is within 5% of the black box for "
        f"{measures['within_5']:.1%} of the exposure, and within 10% for "
        f"{measures['within_10']:.1%}."
    )


def _segments(found: Fidelity) -> list[Block]:
    if (table := found.segments()).empty:
        return [Text(f"No segment was found whose mean rates differ by over {NEGLIGIBLE:.0%}.")]
    gaps = relative_change(table["black_box"].to_numpy(), table["model"].to_numpy())
    columns = {
        "exposure": map(amount, table["exposure"]),
        "share": map("{:.1%}".format, table["exposure"] / found.rows.weight.sum()),
        "mean rate, model": map(number, table["model"]),
        "mean rate, black box": map(number, table["black_box"]),
        "gap": (formatted(gap, "+.1%") for gap in gaps),
    }
    return [Text(_SEGMENTS, "note"), TextTable.of({"segment": table["segment"]}, columns)]
