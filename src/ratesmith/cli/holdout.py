"""The rows that are kept from the fit, to judge it."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd

from ratesmith._typing import Bools
from ratesmith.cli.console import note
from ratesmith.cli.policies.cells import name_key
from ratesmith.cli.policies.columns import Columns
from ratesmith.cli.policies.inference import holds_dates, holds_numbers
from ratesmith.data.checks import check_known, listed
from ratesmith.data.labels import label_of, natural_order

_USUAL_SHARE = 1 / 3
#: A third of fewer rows would judge nothing, and the fit needs them.
_FEWEST_ROWS = 100
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)|(?<=[A-Za-z]{3})(19|20)\d\d")


def read_periods(columns: Columns, column: pd.Series) -> pd.Series:
    """Numbers, or ordered labels. A date stands for its year, so no day is taken for a month."""
    name, labels = columns.file.names[column.name], columns.labels(column)
    if holds_dates(column):
        years = {text: _YEAR.search(text) for text in labels.dropna().unique()}
        periods = labels.map({text: int(found[0]) for text, found in years.items() if found})
    elif holds_numbers(column):
        periods = columns.numbers(column)
    else:
        levels = sorted(labels.dropna().unique(), key=natural_order)
        # "Q4 2023" and "Jan" do not sort in the order of time.
        if unordered := [level for level in levels if not _YEAR.match(level)]:
            raise ValueError(
                f"the order of the periods {listed(unordered, 3)} in column {name!r} is not clear; "
                "give numbers, dates, or labels that start with the year, such as 2024Q1"
            )
        periods = labels.astype(pd.CategoricalDtype(levels, ordered=True))
    if periods.isna().any():
        row = periods.isna().idxmax()
        raise ValueError(
            f"column {name!r} has {labels[row] or ''!r} in {columns.file.place(row)}; give every "
            "row a period, and every date a year of four digits"
        )
    return periods.rename(name)


def choose_holdout(
    options: Namespace,
    n_rows: int,
    groups: pd.Series | None,
    periods: pd.Series | None,
    marked: pd.Series | None,
) -> tuple[Bools, str]:
    """Which rows are held out, and how they were chosen."""
    if options.holdout_from is not None and (periods is None or options.holdout is not None):
        raise ValueError("--holdout-from needs --period, and takes the place of --holdout")
    if options.holdout is None:
        if options.max_change is not None and options.holdout_from is None and marked is None:
            note("no row is held out, so that --max-change holds for every policy")
            return np.zeros(n_rows, dtype=bool), ""
        # A control needs the claims of its last period.
        controls = map(name_key, dict(options.control))
        if periods is not None and (options.holdout_from or name_key(periods.name) not in controls):
            return _by_period(periods, options.holdout_from)
        if marked is not None:
            if marked.all():
                raise ValueError("column 'holdout' is true in every row; give a share in --holdout")
            return marked.to_numpy(bool), "as the column 'holdout' says"
    share = _USUAL_SHARE * (n_rows >= _FEWEST_ROWS) if options.holdout is None else options.holdout
    is_drawn = np.random.default_rng(0).random(n_rows) < share
    if groups is not None:
        is_drawn = is_drawn[pd.factorize(groups)[0]]
    if is_drawn.all():
        raise ValueError("every row would be held out; give a smaller --holdout")
    return is_drawn, "at random" if groups is None else "at random, in whole groups"


def _by_period(periods: pd.Series, first: str | None) -> tuple[Bools, str]:
    codes, distinct = pd.factorize(periods, sort=True)
    labels = list(map(label_of, distinct))
    first = labels[-1] if first is None else first
    check_known("--holdout-from", first, labels, f"period in column {periods.name!r}")
    if first == labels[0]:
        raise ValueError(
            f"column {periods.name!r} has no period before {first} to fit on; give a later "
            "--holdout-from, or a share in --holdout"
        )
    return codes >= labels.index(first), f"from {periods.name} {first} on"
