"""Whatever is passed as a model, as one thing that prices rows."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.blackbox.adapter import wrap_fitted
from ratesmith.blackbox.calling.libraries import is_fitted, library_of, unwrap, working_steps
from ratesmith.blackbox.calling.rates import RateRange
from ratesmith.blackbox.inspection.study import read_rows
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.estimator import PortfolioEstimator
from ratesmith.data.families import Family
from ratesmith.data.frames import as_frame, as_vector
from ratesmith.data.outcomes import read_outcomes
from ratesmith.data.schema import column_name
from ratesmith.metrics._observed import events
from ratesmith.models.base import BaseRegressor, TariffEstimator
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.tariff import Tariff
from ratesmith.tariff.common_rows import CommonRows, common_rows
from ratesmith.tariff.experience import Experience, control_effects
from ratesmith.tariff.pipelines import exposure_of


@dataclass(frozen=True)
class Subject:
    """A regressor, a classifier or a bare tariff, with the pipeline steps that come before it.

    Where a whole pipeline is one tariff on the raw columns, that is `last`, after all its steps.
    """

    last: TariffEstimator | Tariff
    before: tuple[Any, ...] = ()
    is_composed: bool = False

    @classmethod
    def of(cls, model: Any) -> "Subject":
        if isinstance(model, Subject | Scored):
            return model if isinstance(model, Subject) else model.subject
        *before, last = _steps(model)
        if not isinstance(last, TariffEstimator | Tariff):
            raise TypeError(
                f"model is or ends in a {type(last).__name__}; pass a fitted ratesmith regressor "
                "or classifier, a pipeline or search that ends in one, or a Tariff"
            )
        if not isinstance(last, Tariff):
            check_is_fitted(last, "tariff_")
            with suppress(ValueError):  # other steps are drawn as the regressor sees their output
                if before:
                    return cls(Tariff.from_pipeline(model), (*before, last), is_composed=True)
        return cls(last, tuple(before))

    @property
    def tariff(self) -> Tariff:
        return self.last if isinstance(self.last, Tariff) else self.last.tariff_

    @property
    def controls(self) -> Tariff | None:
        """The effects that were fitted and then left out of the tariff."""
        return getattr(self.steps[-1], "controls_", None)

    @property
    def large_loss(self) -> float | None:
        """The cap on a claim's cost under which the relativities were fitted."""
        return getattr(self.steps[-1], "large_loss_", None)

    @property
    def max_change(self) -> float | None:
        """The share by which the fit let a training policy's rate move from its prior."""
        return getattr(self.steps[-1], "max_change", None)

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The tariff's `to_frame`, kept since a report reads it for every factor."""
        return self.tariff.to_frame()

    @property
    def steps(self) -> tuple[Any, ...]:
        return self.before if self.is_composed else (*self.before, self.last)

    @property
    def uncomposed(self) -> "Subject":
        """The last step on its own terms: over the columns that the steps before it make."""
        return Subject(self.steps[-1], self.steps[:-1])

    @property
    def black_box_step(self) -> int | None:
        """The position of the last step that read a black box. IBLM's booster is none."""
        found = [
            position
            for position, step in enumerate(self.steps)
            if isinstance(step, PortfolioEstimator)
            and not isinstance(step, IBLMRegressor)
            and getattr(step, "estimator_", None) is not None
        ]
        return max(found, default=None)

    def frames(self, X: Any) -> list[pd.DataFrame]:
        """The rows as each step gets them."""
        frames = []
        for step in self.steps[:-1]:
            frames.append(_frame_for(step, X))
            X = step.transform(X)
        return [*frames, _frame_for(self.steps[-1], X), *frames[:1] * self.is_composed]

    def frame(self, X: Any) -> pd.DataFrame:
        """The rows as the tariff gets them."""
        return self.frames(X)[-1]

    def exposure_column(self, frame: pd.DataFrame, exposure: Any) -> str | None:
        """The regressor's own exposure column, unless another is named."""
        if exposure is None and self.is_composed:
            return exposure_of(make_pipeline(*self.steps))
        if exposure is None:
            return None if isinstance(self.last, Tariff) else self.last._exposure
        return column_name("exposure", exposure, frame.columns.tolist())

    def rates(self, frame: pd.DataFrame) -> Floats:
        """The prices: for a classifier, the probabilities of its second class."""
        last = self.last
        return last._rates(frame) if isinstance(last, BaseRegressor) else self.tariff.predict(frame)


@dataclass(frozen=True)
class Scored:
    """Rows that carry weight, with their observed and predicted rates."""

    subject: Subject
    frames: list[pd.DataFrame]
    y: Floats
    weight: Floats
    exposure: str | None
    #: Which of the user's rows these are.
    kept: Any

    @classmethod
    def of(cls, model: Any, X: Any, y: Any, sample_weight: Any, exposure: Any) -> "Scored":
        """A `y` of None reads as zeros. What is scored already is passed on."""
        if isinstance(model, Scored):
            return model
        subject = Subject.of(model)
        frames = subject.frames(X)
        frame = frames[-1]
        # A pipeline may drop the column that the caller names.
        holder = next((one for one in frames[::-1] if exposure in list(one.columns)), frame)
        name = subject.exposure_column(holder, exposure)
        if y is None:
            outcomes = read_outcomes(
                holder, np.zeros(len(frame)), sample_weight, name, Family.named()
            )
        else:
            y = events(subject.steps[-1], y) if hasattr(subject.steps[-1], "classes_") else y
            outcomes = read_outcomes(holder, y, sample_weight, name, subject.tariff.family)
        kept = outcomes.weight > 0
        if not kept.any():
            raise ValueError("no row has weight or exposure; give rows that carry weight")
        frames = frames if kept.all() else [one[kept] for one in frames]
        return cls(subject, frames, outcomes.y[kept], outcomes.weight[kept], name, kept)

    @property
    def frame(self) -> pd.DataFrame:
        return self.frames[-1]

    @cached_property
    def prices(self) -> Floats:
        return self.subject.rates(self.frame)

    @cached_property
    def control_effects(self) -> tuple[Floats, dict[str, Bools]]:
        """On the link scale, and for each control the rows whose value of it was not fitted."""
        if (controls := self.subject.controls) is None:
            return np.zeros(len(self.y)), {}
        return control_effects(controls, self.frames[len(self.subject.steps) - 1], self.weight)

    @cached_property
    def rates(self) -> Floats:
        """What the model expects of each row: its price, moved to its own year or state."""
        if self.subject.controls is None:
            return self.prices
        link = self.subject.tariff.family.link
        return link.inverse(link(self.prices) + self.control_effects[0])

    @cached_property
    def claims(self) -> Experience:
        return Experience(self.subject.tariff.family, self.y, self.weight, self.rates)

    @cached_property
    def terms(self) -> dict[str, CommonRows]:
        """The rows of each feature, pair and rule of the tariff."""
        found = common_rows([self.subject.tariff], self.frame, self.weight)
        return {rows.name: rows for rows in found}

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that every metric takes."""
        family = self.subject.tariff.family
        return {"sample_weight": self.weight, "family": family.name, "power": family.power}

    def column(self, name: Any, what: str = "feature") -> pd.Series:
        """A column as the user gave it, or else as a pipeline made it."""
        names = list(dict.fromkeys(one for frame in self.frames for one in frame.columns))
        name = column_name(what, name, names)
        return next(frame[name] for frame in self.frames if name in frame.columns)

    def rival(self, other: Any = None) -> tuple[str, Floats] | None:
        """The name and rates of `other`; by default of the black box, or of IBLM's GLM."""
        subject = self.subject
        if other is not None:
            if np.ndim(other) == 1 and not isinstance(other, Pipeline):
                return "reference", as_vector(other, "reference", len(self.kept))[self.kept]
            if isinstance(_steps(other)[-1], TariffEstimator | Tariff):
                second = Subject.of(other)
                frames = second.frames(self.frames[0])
                return "reference", replace(self, subject=second, frames=frames).rates
            return "black box", self._black_box(other, self.frames[0], None)
        if isinstance(subject.last, IBLMRegressor):
            return "GLM alone", subject.tariff.predict(self.frame)
        if (position := subject.black_box_step) is None:
            return None
        step = subject.steps[position]
        frame = self.frames[position]
        if subject.controls is not None and not set(map(str, step.controls)) <= set(frame):
            return None  # the black box may have learned from them
        columns = [name for name in step._columns if name in frame.columns]
        rates = self._black_box(step.estimator_, frame[columns], step)
        if subject.large_loss is not None and step.estimator_ is not step.estimator:
            link = subject.tariff.family.link  # it learned the capped costs
            rates = link.inverse(link(rates) + sum(subject.tariff.loadings.values()))
        return "black box", rates

    def _black_box(self, estimator: Any, frame: pd.DataFrame, owner: Any) -> Floats:
        """Its rates, with the tariff's offset unless it has learned that for itself."""
        tariff = self.subject.tariff
        family = tariff.family
        if not is_fitted(estimator):
            raise ValueError(f"the reference {type(estimator).__name__} is not fitted; fit it")
        rows = read_rows(frame, self.weight, exposure=self.exposure)
        black_box = wrap_fitted(estimator, replace(rows, offset=tariff.offset))
        # Trees price sorted rows much faster, and equal rows need only one price.
        codes = (_sorted_codes(frame[name]) for name in black_box.inputs.sources)
        examples, kinds = distinct_rows(codes, len(frame))
        rates = black_box.predict(frame.iloc[examples])[kinds]
        # The offset cannot be taken out of a binomial target, so a clone learns the whole rate.
        given = getattr(owner, "estimator", None)
        learned_all = family.is_binomial and given is not None and given is not estimator
        learned_all = learned_all and not is_fitted(given)
        lacks_offset = not (learned_all or tariff.offset in (None, *black_box.inputs.sources))
        if lacks_offset and family.link.name == "identity":
            rates, lacks_offset = rates + tariff._offsets(self.frame), False
        if not family.is_rate(-1.0):
            rates = RateRange.of(rates, self.weight, family.is_binomial).bring_inside(rates)
        if lacks_offset:
            rates = family.link.inverse(family.link(rates) + tariff._offsets(self.frame))
        return rates


def result_of(model: Any, *names: str, remedy: str) -> tuple[Any, Any]:
    """The last step that has one of these fitted attributes, and its value."""
    steps = list(model.steps) if isinstance(model, Subject) else _steps(model)
    for step in reversed(steps):
        if isinstance(step, PortfolioEstimator):
            check_is_fitted(step, "n_features_in_")
        for name in names if library_of(step) == "ratesmith" else ():
            if (found := getattr(step, name, None)) is not None:
                return step, found
    raise ValueError(f"this {type(steps[-1]).__name__} has no {' or '.join(names)}; {remedy}")


def _steps(model: Any) -> list[Any]:
    model = unwrap(model)
    if not isinstance(model, Pipeline):
        return [model]
    *before, last = working_steps(model)
    return [*before, *_steps(last)]


def _sorted_codes(column: pd.Series) -> Ints:
    return pd.factorize(column, sort=column.dtype.kind in "fiu")[0] + 1


def _frame_for(step: Any, X: Any) -> pd.DataFrame:
    if isinstance(step, PortfolioEstimator):
        return step._frame(X)
    return step._frame_of(X) if isinstance(step, Tariff) else as_frame(X)
