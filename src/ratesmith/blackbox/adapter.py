"""Any model as one thing: a function from the user's frame to rates."""

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.blackbox.calling.inputs import Inputs
from ratesmith.blackbox.calling.layout import inputs_of_fitted, with_booster_dtypes
from ratesmith.blackbox.calling.libraries import (
    call_model,
    ends_in_booster,
    is_fitted,
    library_of,
    unwrap,
)
from ratesmith.blackbox.calling.rates import RateRange, refuse_non_finite
from ratesmith.blackbox.training.clones import fit_clone
from ratesmith.blackbox.training.default import train_default_model
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn

_ROWS_TO_TRY = 1_000


@dataclass(frozen=True)
class BlackBox:
    """A fitted model, with the form of its input and the range of its rates."""

    estimator: Any
    inputs: Inputs
    #: None where any number is a possible rate.
    rate_range: RateRange | None = None

    def predict(self, frame: Any) -> Floats:
        """The rate of each row, which the family's link can take."""
        return self.as_rates(self.output(self.inputs.convert(frame)))

    def output(self, converted: pd.DataFrame) -> Floats:
        """What the model returns for converted columns, in its own precision."""
        if not len(converted):
            return np.empty(0)
        output = call_model(self.estimator, self.inputs.pack(converted))
        refuse_non_finite(output)
        return output

    def as_rates(self, output: Floats) -> Floats:
        rates = output.astype(float)
        return rates if self.rate_range is None else self.rate_range.bring_inside(rates)


def prepare_black_box(
    estimator: Any, portfolio: Portfolio, *, seed: int, n_jobs: int | None
) -> BlackBox:
    """Use a fitted model as it is, fit a clone of an unfitted one, or for None train LightGBM."""
    if not portfolio.is_in_memory and (estimator is None or not is_fitted(estimator)):
        raise ValueError(
            "with a Dask frame the black box must be fitted already; fit one, on a sample if need "
            "be, and pass it as estimator"
        )
    if estimator is None:
        black_box = BlackBox(*train_default_model(portfolio, seed, n_jobs))
    elif is_fitted(estimator):
        black_box = wrap_fitted(estimator, portfolio)
    else:
        black_box = BlackBox(*fit_clone(estimator, portfolio, seed))
    sample = portfolio.sample(_ROWS_TO_TRY, seed)
    output = black_box.output(black_box.inputs.convert(sample.frame)).astype(float)
    family = portfolio.family
    is_remainder = portfolio.offset is not None and family.link.name == "identity"
    if family.is_rate(-1.0) or is_remainder:
        return black_box
    rate_range = RateRange.of(output, sample.rows.weight, family.is_binomial)
    if portfolio.offset is None:
        _warn_of_logs(rate_range.mean, portfolio.mean_rate)
    return replace(black_box, rate_range=rate_range)


def wrap_fitted(estimator: Any, portfolio: Portfolio) -> BlackBox:
    """A fitted model, whose output may be any number."""
    inputs = inputs_of_fitted(estimator, portfolio)
    if library_of(unwrap(estimator)) is None:
        inputs = _first_that_works(estimator, inputs, portfolio.frame_at_hand)
    return BlackBox(estimator, inputs)


def _first_that_works(estimator: Any, inputs: Inputs, frame: pd.DataFrame) -> Inputs:
    """A pipeline or function does not say whether it needs categories or polars, so try."""

    def tried(candidate: Inputs) -> Inputs:
        call_model(estimator, candidate.pack(candidate.convert(frame.iloc[:_ROWS_TO_TRY])))
        return candidate

    try:
        return tried(inputs)
    except Exception as error:
        # Only boosters match categories by label. Other code might go by their guessed order.
        if ends_in_booster(estimator):
            with suppress(Exception):
                return tried(with_booster_dtypes(inputs, frame))
        if inputs.container == "array":
            with suppress(Exception):
                return tried(replace(inputs, container="pandas"))
        if "polars" in sys.modules:
            with suppress(Exception):
                return tried(replace(inputs, container="polars"))
        error.add_note(f"The black box raised this when given the columns {inputs.sources}.")
        raise


def _warn_of_logs(predicted: float, observed: float) -> None:
    # The logs of costs are positive, so only their size gives them away.
    if observed > 50 * predicted and abs(predicted - np.log(observed)) < 2 < predicted:
        warn(
            f"the black box predicts {predicted:.4g} on average where the data averages "
            f"{observed:.4g}; if these are log rates, pass a function that returns their np.exp"
        )
