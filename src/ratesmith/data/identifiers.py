"""Identifiers that repeat: a policy number with a row for each year of the policy.

Postcodes and vehicle codes repeat too. An identifier gives itself away by its name, or by two
signs together: its row counts stop at the number of periods, where those of a code have a tail,
and it fixes nearly every other feature, where a code fixes a few.
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.folds import group_hashes
from ratesmith.data.parts import Parts
from ratesmith.data.schema import IDENTIFIER_NAME, Schema, snake_case

_OF_A_POLICY = re.compile(
    r"^id$|^id[\W_]?(pol|contr|client|cust)"
    r"|(^|[\W_])(pol|policy|policyholder|holder|contract|customer|cust|client|member|insured"
    r"|account|person)[\W_]?(id|key|no|nr|nbr|num|number|ref)$"
)
_OF_A_CODE = re.compile(
    r"post|zip|zone|area|region|district|commune|county|city|town|territory|model|make|type|class"
    r"|group|code"
)
# Five years of monthly records. More would catch longer histories, and test more columns.
_MOST_ROWS_A_VALUE = 60
_FEWEST_VALUES = 100
# Of values that are drawn independently, far fewer than this share have the largest row count.
_SHARE_AT_MOST_ROWS = 0.05
# A feature is fixed if it varies within a value by less than this share of its overall variation.
# That lets an age grow, and a tenth of the customers move house each year.
_DRIFT = 0.3
_SHARE_FIXED = 0.75
_ROWS_TO_INSPECT = 50_000


def is_identifier(
    name: str, schema: Schema, distribution: Distribution, parts: Parts[Any], n_rows: int
) -> bool:
    """Whether a feature names policies or customers. `distribution` may be that of a sample."""

    def sample() -> dict[str, Column]:
        pieces = list(parts.results(_whole_values, name, _ROWS_TO_INSPECT / n_rows))
        return {key: np.concatenate([piece[key] for piece in pieces]) for key in schema}

    if name in schema.declared:
        return False
    numeric = {key for key in schema if schema[key].is_numeric}
    return names_policies(name, distribution.values, n_rows, numeric, sample)


def is_named_as_a_policy(name: str) -> bool:
    return _OF_A_POLICY.search(snake_case(name)) is not None


def names_policies(
    name: str,
    values: Column,
    n_rows: int,
    numeric: Collection[str],
    sample: Callable[[], Mapping[str, Column]],
) -> bool:
    """The same, from a column's distinct values in order. `sample` gives every coded column."""
    label = snake_case(name)
    if len(values) < _FEWEST_VALUES or (values != values.round()).any():
        return False
    if n_rows > _MOST_ROWS_A_VALUE * len(values):
        return False
    if is_named_as_a_policy(name):
        return True
    is_serial = name not in numeric or np.median(np.diff(values)) == 1
    if _OF_A_CODE.search(label) or not (is_serial or IDENTIFIER_NAME.search(label)):
        return False
    columns = dict(sample())
    keys = pd.factorize(columns.pop(name), use_na_sentinel=False)[0]
    counts = np.bincount(keys, minlength=1)
    if counts.max() < 2 or np.mean(counts == counts.max()) < _SHARE_AT_MOST_ROWS:
        return False
    drifts = [_drift(column, key in numeric, keys) for key, column in columns.items()]
    fixed = [drift < _DRIFT for drift in drifts if drift is not None]
    return sum(fixed) >= max(_SHARE_FIXED * (len(fixed) - 1), 1)  # one may be the period


def _whole_values(rows: Any, name: str, share: float) -> dict[str, Column]:
    """All the rows of about this share of the values, whichever parts they lie in."""
    kept = group_hashes(rows.columns[name]) / 2.0**64 <= share
    return {key: column[kept] for key, column in rows.columns.items()}


def _drift(column: Column, is_numeric: bool, keys: Ints) -> float | None:
    """The mean gap between two rows of one key, over that between any two; None for a constant."""
    values = pd.Series(column).rank(na_option="top").to_numpy()

    def gap(first: Ints, second: Ints) -> float:
        gaps = np.abs(values[first] - values[second])
        return float(np.mean(gaps if is_numeric else gaps > 0))

    order = np.argsort(keys, kind="stable")
    same = np.diff(keys[order]) == 0
    overall = gap(order, np.random.default_rng(0).permutation(order))
    return gap(order[:-1][same], order[1:][same]) / overall if overall else None
