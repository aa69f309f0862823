"""Columns that look like rating factors and are not: identifiers, dates and other outcomes."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Column, Floats
from ratesmith.cli.policies.cells import NO_NUMBER, name_key
from ratesmith.data.identifiers import is_named_as_a_policy, names_policies
from ratesmith.data.schema import IDENTIFIER_NAME, snake_case
from ratesmith.datasets import OUTCOME_COLUMNS

_ROW_NUMBERS = re.compile(r"unnamed: ?\d+|index level \d+|level 0|#|\.\.\.1|column1")
_INDEX_NAMES = ("index", "row", "x")
_DATE_NAME = re.compile(r"date|datum|start|begin|inception|expir|effective|(^|_)(end|dob|dt)(_|$)")
#: Days as a spreadsheet counts them, from 1927 to 2064; and days written as 20240131.
_DAY_NUMBERS = ((10_000, 60_000), (19_000_101, 21_001_231))
_OUTCOME_NAME = re.compile(
    r"claim|clm|loss|incurred|paid|payment|reserve|severity|frequency|schaden|sinistr"
    r"|(?<!su)prem(?!is|ier)|pr(ä|ae)mie|cotis|(^|_)(prime|[gn][we]p)(_|$)"
    r"|^(total_)?(cost|amount)s?(_|$)|^(nb|n|count|ultimate|price)$"
)
_KNOWN_IN_ADVANCE = re.compile(r"prior|prev|past|last|hist|free|bonus|discount|no_?claim|method")
_NOTHING = NO_NUMBER | {"0", "no", "n", "false", "no claim"}

_DISTINCT_SHARE, _FEWEST_ROWS = 0.95, 50
#: A table with a row an age is shorter than this, so a longer run of 1, 2, 3 numbers the rows.
_LONGEST_SCALE = 150
#: With fewer values, a column such as "insured_no" may count people.
_FEWEST_POLICIES = 20
#: A tie with the claims must be less likely than this by chance.
_CHANCE = 1e-6
_EXCEPTIONS = 0.02
_RANK_CORRELATION = 0.9


def reason_in_name(name: str) -> str | None:
    """Why a column of this name is no rating factor, whatever it holds."""
    key = name_key(name)
    if key in map(name_key, OUTCOME_COLUMNS):
        return "is named like an outcome"
    if key in ("exposure", "holdout"):
        return f"is named like the {key}"
    return "numbers the rows" if _ROW_NUMBERS.fullmatch(key) else None


def is_identifier(labels: pd.Series, name: str, is_number: bool) -> bool:
    """Whether nearly every row has a value of its own, which measures nothing."""
    n_rows, n_distinct = len(labels), labels.nunique()
    is_named = IDENTIFIER_NAME.search(snake_case(name)) or name_key(name) in _INDEX_NAMES
    if n_distinct < _DISTINCT_SHARE * (n_rows if is_number else labels.count()):
        return False
    if not is_number:
        return n_distinct >= (_FEWEST_ROWS // 10 if is_named else _FEWEST_ROWS)
    numbers = pd.to_numeric(labels, errors="coerce").dropna().to_numpy(float)
    if len(numbers) < 2 or (numbers != numbers.round()).any():
        return False
    if is_named and (n_rows >= _FEWEST_ROWS or (np.diff(numbers) == 1).all()):
        return True
    is_serial = np.median(np.diff(np.sort(numbers))) == 1 and n_distinct == n_rows
    return bool(is_serial and n_rows > _LONGEST_SCALE)


def policy_numbers(X: Mapping[str, pd.Series]) -> list[str]:
    """The columns that name a policy or customer, with a row for each of its periods."""
    numeric = {name for name, values in X.items() if values.dtype.kind in "fiu"}
    coded = {
        name: values.to_numpy(float) if name in numeric else pd.factorize(values)[0]
        for name, values in X.items()
    }

    def is_one(name: str, column: Column) -> bool:
        values = np.unique(column[X[name].notna().to_numpy()])
        if is_named_as_a_policy(name) and len(values) >= _FEWEST_POLICIES:
            return True
        return names_policies(name, values, len(column), numeric, lambda: coded)

    return [name for name, column in coded.items() if is_one(name, column)]


def counts_days(values: pd.Series, name: str) -> bool:
    """Whether a column of numbers holds dates."""
    if values.dtype.kind not in "fiu" or not _DATE_NAME.search(snake_case(name)):
        return False
    return any(low <= values.min() and values.max() <= high for low, high in _DAY_NUMBERS)


def follows_the_claims(values: pd.Series, target: Floats) -> bool:
    """Whether a column is filled only in rows with claims, or in all those rows and few others.

    A cost beside a count is so, and so are a count beside a cost, and the kind of a claim.
    """
    has_claim, is_filled = target != 0, _is_filled(values)
    n_both = int((has_claim & is_filled).sum())
    if not n_both or has_claim.all() or is_filled.all():
        return False
    # A yes or no that is nearly always right may be a strong factor.
    exceptions = _EXCEPTIONS * n_both * (values.nunique() > 2)
    if (is_filled & ~has_claim).sum() <= exceptions:
        is_mutual = (has_claim & ~is_filled).sum() <= exceptions
        # Where most rows have claims, as in a table of cells, so do all those of a large group.
        is_telling = is_mutual or has_claim.mean() < 0.5
        return bool(is_telling and has_claim.mean() ** n_both < _CHANCE)
    is_needed = (has_claim & ~is_filled).sum() <= exceptions and n_both > is_filled.sum() / 2
    return bool(is_needed and is_filled.mean() < 0.5 and is_filled.mean() ** n_both < _CHANCE)


def may_be_an_outcome(values: pd.Series, name: str, target: Floats) -> bool:
    """Whether its name, or its order, hints that a column was not known in advance."""
    label = snake_case(name)
    if _OUTCOME_NAME.search(label) and not _KNOWN_IN_ADVANCE.search(label):
        return True
    if values.dtype.kind not in "fiu" or values.count() < _FEWEST_ROWS:
        return False
    pair = pd.DataFrame({"values": values.to_numpy(), "target": target})[:100_000]
    return bool(pair.corr("spearman").iloc[0, 1] > _RANK_CORRELATION)


def _is_filled(values: pd.Series) -> Bools:
    if values.dtype.kind in "fiub":
        return (values.notna() & (values != 0)).to_numpy()
    nothing = [level for level in values.cat.categories if level.lower() in _NOTHING]
    return (values.notna() & ~values.isin(nothing)).to_numpy()
