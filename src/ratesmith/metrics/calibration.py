"""Tables of actual against expected claims: by a feature, by price, and for several models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_flag, check_number
from ratesmith.data.distribution import Distribution
from ratesmith.data.frames import as_frame
from ratesmith.data.labels import format_number
from ratesmith.data.schema import infer_schema
from ratesmith.metrics._observed import Observed
from ratesmith.metrics._ties import equal_weight_bins
from ratesmith.metrics.accuracy import deviance
from ratesmith.tariff.experience import Experience
from ratesmith.terms.binning import fine_axis


@parameters_from(deviance)
def actual_vs_expected(
    y: Any,
    prediction: Any,
    *,
    by: Any = None,
    n_bins: int = 10,
    rebase: bool = False,
    confidence: float | None = None,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> pd.DataFrame:
    """Actual and expected claims, overall or for each level or band of a feature.

    Parameters
    ----------
    y, sample_weight, exposure, family, power
    prediction
        A dict of several, by name, gives each one's table under an outer index `model`.
    by : array-like of shape (n,), optional
        A feature's values, such as `X["age"]`. Missing values get the last row, `(missing)`.
    n_bins : int, default=10
        A number with more distinct values is cut into at most this many right-closed bands of
        about equal exposure. Levels are never merged.
    rebase : bool, default=False
        Whether the predictions are first moved, by a constant on the scale of the family's usual
        link, to the actual total. What is left is the pattern over the levels.
    confidence : float, optional
        The coverage of an interval for `ratio`, in the added columns `lower` and `upper`. It
        allows for the chance in the actual claims, and takes the predictions as given.

    Returns
    -------
    pandas.DataFrame
        Indexed by label: `exposure`, the totals `actual` and `expected`, `actual_rate`,
        `expected_rate`, and `ratio`, actual over expected.

    Examples
    --------
    >>> from ratesmith.metrics import actual_vs_expected
    >>> table = actual_vs_expected([1, 0, 3], [0.5, 1.5, 2], by=["N", "N", None])
    >>> table["ratio"].to_dict()
    {'N': 0.5, '(missing)': 1.5}
    >>> actual_vs_expected([1, 3], {"old": [1, 1], "new": [1, 3]})["ratio"].to_dict()
    {('old', 'all'): 2.0, ('new', 'all'): 1.0}
    """
    check_number("n_bins", n_bins, 1, whole=True)
    check_flag("rebase", rebase)
    observed = Observed(y, sample_weight, exposure, family, power)
    if by is None:
        codes, labels = np.zeros(len(observed.y), dtype=int), pd.Index(["all"])
    else:
        codes, labels = _levels(observed, by, n_bins)

    def table_of(values: Any, what: str) -> pd.DataFrame:
        rates = observed.rates(values, what, strict=rebase or confidence is not None)
        claims = Experience(observed.family, observed.y, observed.weight, rates)
        claims = claims.rebased() if rebase else claims
        table = _table(observed, codes, expected=claims.rates).set_axis(labels)
        if confidence is not None:
            bounds = claims.table(codes, len(labels), confidence)[["lower", "upper"]]
            table[["lower", "upper"]] = bounds.to_numpy()
        return table

    if not isinstance(prediction, Mapping):
        return table_of(prediction, "prediction")
    if not prediction:
        raise ValueError("prediction is an empty dict; give each model's predictions by name")
    tables = {name: table_of(one, f"prediction {name!r}") for name, one in prediction.items()}
    return pd.concat(tables, names=["model"])


@parameters_from(deviance)
def lift(
    y: Any,
    prediction: Any,
    *,
    n_bins: int = 10,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> pd.DataFrame:
    """Actual and expected claims in bins of about equal exposure, from low to high predicted rate.

    Parameters
    ----------
    y, prediction, sample_weight, exposure, family, power
    n_bins : int, default=10
        The largest number of bins. Rows with the same predicted rate stay in one bin.

    Returns
    -------
    pandas.DataFrame
        The columns of `actual_vs_expected`, indexed by `bin` from 1.

    Examples
    --------
    >>> from ratesmith.metrics import lift
    >>> lift([0, 2, 1, 1], [0.1, 0.9, 0.2, 0.8], n_bins=2)["actual_rate"].to_dict()
    {1: 0.5, 2: 1.5}
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    rates = observed.rates(prediction)
    return _table(observed, equal_weight_bins(rates, observed.weight, n_bins), expected=rates)


@parameters_from(deviance, lift)
def double_lift(
    y: Any,
    prediction: Any,
    reference: Any,
    *,
    n_bins: int = 10,
    sample_weight: Any = None,
    exposure: Any = None,
    family: str = "poisson",
    power: float = 1.5,
) -> pd.DataFrame:
    """Actual claims against two models, in bins from low to high `prediction / reference`.

    The models disagree most in the first and last bins; the better one is nearer the actual there.

    Parameters
    ----------
    y, prediction, sample_weight, exposure
    family
        The gaussian family, whose rates can have any sign, is binned by `prediction - reference`.
    power
    reference : array-like of shape (n,)
        The other model's predictions, in the unit of `prediction`.
    n_bins

    Returns
    -------
    pandas.DataFrame
        The columns of `lift`, with the other model's `reference` and `reference_rate`.

    Examples
    --------
    >>> from ratesmith.metrics import double_lift
    >>> double_lift([3, 0], [2.0, 1.0], [1.0, 4.0])[["actual", "expected", "reference"]]
         actual  expected  reference
    bin
    1       0.0       1.0        4.0
    2       3.0       2.0        1.0
    """
    observed = Observed(y, sample_weight, exposure, family, power)
    own = observed.rates(prediction, strict=True)
    other = observed.rates(reference, "reference", strict=True)
    if observed.family.power > 0:
        disagreement = own / other
    else:
        # Shifted to the size of the rates, so that their rounding still counts as a tie.
        disagreement = own - other + 4 * np.abs([own, other]).max()
    bins = equal_weight_bins(disagreement, observed.weight, n_bins)
    return _table(observed, bins, expected=own, reference=other)


def _table(observed: Observed, codes: Ints, **predicted: Floats) -> pd.DataFrame:
    exposure = np.bincount(codes, observed.weight)
    rates = {"actual": observed.y, **predicted}
    totals = {name: np.bincount(codes, observed.weight * rate) for name, rate in rates.items()}
    means = {f"{name}_rate": total / exposure for name, total in totals.items()}
    index = pd.RangeIndex(1, len(exposure) + 1, name="bin")
    table = pd.DataFrame({"exposure": exposure, **totals, **means}, index=index)
    return table.assign(ratio=table["actual"] / table["expected"])


def _levels(observed: Observed, by: Any, n_bins: int) -> tuple[Ints, pd.Index]:
    """The table row of each kept row, and the labels of the table's rows."""
    column, name = _column(by, len(observed.kept))
    # A fit refuses thin levels, calendar days and identifiers, but a table by them is harmless. So
    # text is declared to be levels, and numbers are described under a name that is no identifier's.
    kind = infer_dtype(column)
    key = "by" if kind in ("integer", "floating", "mixed-integer-float", "decimal") else name
    declared = [key] if kind in ("string", "categorical") else []
    feature = replace(infer_schema({key: column[observed.kept]}, declared)[key], name=name)
    coded = feature.encode(column)[observed.kept]
    distribution = Distribution.of(coded, observed.weight)
    axis = fine_axis(feature, distribution, n_bins)
    labels = axis.labels()
    if feature.is_numeric and len(distribution) <= n_bins:
        labels[: len(distribution)] = map(format_number, distribution.values)
    present, codes = np.unique(axis.locate(coded), return_inverse=True)
    return codes, pd.Index(labels, name=name)[present]


def _column(by: Any, n_rows: int) -> tuple[pd.Series, str]:
    name = ""
    if hasattr(by, "to_frame"):  # a pandas or polars series
        name, by = "" if by.name is None else str(by.name), as_frame(by.to_frame()).iloc[:, 0]
    if np.shape(by) != (n_rows,):
        given = repr(by) if isinstance(by, str) else f"of shape {np.shape(by)}"
        raise ValueError(f"by is {given}; give a feature's {n_rows:,} values, as in by=X['age']")
    return pd.Series(by), name or "by"
