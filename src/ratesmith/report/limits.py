"""How much the page shows, and the notes that say what it leaves out."""

import pandas as pd

from ratesmith.evaluation.factors import most_exposed
from ratesmith.report.blocks import Block, Text

#: The most plots of one kind, and the most levels in one.
MAX_PLOTS, MAX_DRAWN_LEVELS = 40, 80


def left_out(count: int, limit: int, what: str) -> list[Block]:
    """A note under a table that was cut to its limit."""
    return [Text(f"These are the {limit:,} {what}, of {count:,}.", "note")] * (count > limit)


def heaviest_rows(
    table: pd.DataFrame, limit: int, what: str = "levels"
) -> tuple[pd.DataFrame, list[Block]]:
    """The rows with most exposure, and the note to put under them if any were left out."""
    kept = table.iloc[most_exposed(table["exposure"], limit)]
    return kept, left_out(len(table), limit, f"{what} with most exposure")


def not_shown(count: int, limit: int, what: str) -> list[Block]:
    return [Text(f"{count - limit:,} more {what} are not shown.", "note")] * (count > limit)
