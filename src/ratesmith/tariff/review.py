"""The tables of a rate review, from as much as is given: the tariff in force, policies, claims."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratesmith.data.checks import listed
from ratesmith.tariff import comparison, tables
from ratesmith.tariff.core import Tariff, is_tariff
from ratesmith.tariff.display import cap_in_words
from ratesmith.tariff.edit import blending
from ratesmith.tariff.experience import cap_of
from ratesmith.tariff.indications import read_columns, side_by_side


class ReviewTables(NamedTuple):
    """What a workbook shows beside the selected tariff."""

    #: As from `side_by_side`, without the columns that need what was not given.
    relativities: pd.DataFrame
    comparison: comparison.Comparison | None
    #: What a reader must know about the relativities.
    remarks: list[str]


def review_of(
    selected: Tariff, current: Any, X: Any, y: Any, sample_weight: Any, **settings: Any
) -> ReviewTables | None:
    """See `Tariff.to_excel`. `settings` are `exposure`, `controls` and `large_loss`."""
    old = current if is_tariff(current) else None
    remarks = [
        f"The {name} tariff's {step} is not among them."
        for name, tariff in (("current", old), ("selected", selected))
        for step in ("calibration", "offset")
        if getattr(tariff, step, None) is not None
    ]
    if X is None:
        given = {"y": y, "sample_weight": sample_weight, **settings}
        if unused := [name for name, value in given.items() if value is not None]:
            raise ValueError(f"{listed(unused)} cannot be used without policies; give them as X")
        if current is not None and old is None:
            raise TypeError(
                f"current is a {type(current).__name__}; give a Tariff, such as model.tariff_, or "
                "with the policies in X a column of premiums"
            )
        if old is None:
            return None
        return ReviewTables(_without_policies(selected, old), None, remarks)
    changes = None
    if current is not None:
        first, second = (selected, current) if old is None else (old, selected)
        changes = comparison.compare(first, second, X, sample_weight, settings["exposure"])
    table = side_by_side(selected, X, y, sample_weight, current=old, **settings)
    if y is not None and (cap := cap_of(selected, settings["large_loss"])) is not None:
        remarks.append(f"Below the base rate, costs are {cap_in_words(selected, cap)}.")
    return ReviewTables(table, changes, remarks)


def _without_policies(selected: Tariff, current: Tariff) -> pd.DataFrame:
    """The current and selected relativities, on the same rows and bases."""
    plain = [replace(one, calibration=None, offset=None) for one in (selected, current)]
    new, old = (tables.level_table(one, 0.95) for one in blending.on_common_rows(*plain))
    values, change = read_columns(selected, np.c_[old["coefficient"], new["coefficient"]])
    labels = new[["term", "level", "is_base"]]
    return labels.assign(current=values[:, 0], selected=values[:, 1], change=change)
