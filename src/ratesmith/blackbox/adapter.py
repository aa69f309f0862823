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
    main_reader,
)
from ratesmith.blackbox.calling.rates import RateRange, refuse_non_finite
from ratesmith.blackbox.classifiers import warn_of_default_family
from ratesmith.blackbox.plausibility import exposure_finding, exposure_names, is_near, total_finding
from ratesmith.blackbox.training.clones import fit_clone
from ratesmith.blackbox.training.default import train_default_model
from ratesmith.data.cloning import ancestors_of
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.exceptions import BlackBoxWarning, warn

_ROWS_TO_TRY = 1_000
# Enough to know a frequency's total to a few per cent. Used only if the first rows' total is off.
_ROWS_TO_CONFIRM = 50_000


@dataclass(frozen=True)
class BlackBox:
    """A fitted model, with the form of its input and the range of its rates."""

    estimator: Any
    inputs: Inputs
    #: None where any number is a possible rate.
    rate_range: RateRange | None = None
    #: Whether its rates have the portfolio's offset in them already.
    includes_offset: bool = False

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
    estimator: Any,
    portfolio: Portfolio,
    *,
    seed: int,
    n_jobs: int | None,
    checks_total: bool = True,
) -> BlackBox:
    """Use a fitted model as it is, fit a clone of an unfitted one, or for None train LightGBM.

    Warns if the result does not look like a model of the portfolio's rates.
    """
    if not portfolio.is_in_memory and (estimator is None or not is_fitted(estimator)):
        raise ValueError(
            "with a Dask frame the black box must be fitted already; fit one, on a sample if need "
            "be, and pass it as estimator"
        )
    if estimator is None:
        black_box = BlackBox(*train_default_model(tempered(portfolio), seed, n_jobs))
    elif is_fitted(estimator):
        black_box = wrap_fitted(estimator, portfolio)
    else:
        original = next(filter(is_fitted, ancestors_of(estimator)), None)
        black_box = BlackBox(*fit_clone(estimator, tempered(portfolio), seed, original))
    sample = portfolio.sample(_ROWS_TO_TRY, seed)
    output = black_box.output(black_box.inputs.convert(sample.frame)).astype(float)
    family = portfolio.family
    warn_of_default_family(black_box.estimator, family)
    is_remainder = portfolio.offset is not None and family.link.name == "identity"
    if not (family.is_rate(-1.0) or is_remainder):
        rate_range = RateRange.of(output, sample.rows.weight, family.is_binomial)
        black_box = replace(black_box, rate_range=rate_range)
    # The offset cannot be taken out of a binomial target, so a clone learns the whole rate.
    learned_all = family.is_binomial and estimator is not None and not is_fitted(estimator)
    has_offset = learned_all or portfolio.offset in black_box.inputs.sources

    def with_offset(rates: Floats, rows: Rows) -> Floats:
        if has_offset or rows.offset is None:
            return rates
        return family.link.inverse(family.link(rates) + rows.offset)

    rates = with_offset(black_box.as_rates(output), sample.rows)
    mean = float(np.average(rates, weights=sample.rows.weight))
    # A transformer may lack y.
    if checks_total and portfolio.mean_rate and not is_near(mean, portfolio.mean_rate):
        # The gap may be sampling error, so set the predictions against more rows' own claims.
        more = portfolio.sample(_ROWS_TO_CONFIRM, seed)
        if len(more.rows) > len(sample.rows):
            rates = with_offset(black_box.predict(more.frame), more.rows)
        if finding := total_finding(more.rows.y, more.rows.weight, rates, black_box.estimator):
            warn(finding, BlackBoxWarning)
    _check_exposure(black_box, sample)
    return replace(black_box, includes_offset=has_offset)


def _check_exposure(black_box: BlackBox, sample: Portfolio) -> None:
    frame = sample.frame[black_box.inputs.sources]

    def rates_with(name: str, values: Any) -> Floats:
        return black_box.predict(frame.assign(**{name: values}))

    for name in exposure_names(frame, sample.rows.weight, sample.exposure):
        if finding := exposure_finding(frame[name], rates_with):
            warn(finding, BlackBoxWarning)


def wrap_fitted(estimator: Any, portfolio: Portfolio) -> BlackBox:
    """A fitted model, whose output may be any number."""
    inputs = inputs_of_fitted(estimator, portfolio)
    if library_of(main_reader(estimator)) is None:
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
