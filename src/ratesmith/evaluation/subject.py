"""Whatever is passed as a model, as one thing that prices rows."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from ratesmith.blackbox.calling.libraries import library_of, unwrap, working_steps
from ratesmith.data.estimator import PortfolioEstimator
from ratesmith.data.frames import as_frame
from ratesmith.data.schema import column_name
from ratesmith.models.base import TariffEstimator
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.tariff import Tariff
from ratesmith.tariff.experience import cap_of
from ratesmith.tariff.pipelines import exposure_of


@dataclass(frozen=True)
class Subject:
    """A regressor, a classifier or a bare tariff, with the pipeline steps that come before it.

    If a pipeline can be restated as one tariff on the raw columns, the subject `is_composed`:
    `last` is then that tariff, and `before` holds every step of the pipeline.
    """

    last: TariffEstimator | Tariff
    before: tuple[Any, ...] = ()
    is_composed: bool = False

    @classmethod
    def of(cls, model: Any) -> "Subject":
        """A `Subject` is passed on as it is, and so is that of scored rows."""
        if isinstance(known := getattr(model, "subject", model), Subject):
            return known
        *before, last = steps_of(model)
        if not isinstance(last, TariffEstimator | Tariff):
            raise TypeError(
                f"model is or ends in a {type(last).__name__}; pass a fitted ratesmith regressor "
                "or classifier, a pipeline or search that ends in one, or a Tariff"
            )
        if not isinstance(last, Tariff):
            check_is_fitted(last, "tariff_")
            # If the steps make no single tariff, the last one's serves, over the columns it gets.
            with suppress(ValueError):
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
        return cap_of(self.tariff, getattr(self.steps[-1], "large_loss_", None))

    @property
    def max_change(self) -> float | None:
        """The fit's limit on the relative change of a training policy's rate from the prior."""
        return getattr(self.steps[-1], "max_change", None)

    @property
    def iblm(self) -> IBLMRegressor | None:
        """The model, if its prices are those of its tariff corrected by a booster."""
        return self.last if isinstance(self.last, IBLMRegressor) else None

    @property
    def steps(self) -> tuple[Any, ...]:
        """The steps as the user made them."""
        return self.before if self.is_composed else (*self.before, self.last)

    @property
    def uncomposed(self) -> "Subject":
        """The last step with its own tariff, over the columns that the earlier steps make."""
        return Subject(self.steps[-1], self.steps[:-1])

    @property
    def black_box_step(self) -> int | None:
        """The position of the last step that has a black box. IBLM's booster does not count."""
        found = [
            position
            for position, step in enumerate(self.steps)
            if isinstance(step, PortfolioEstimator)
            and not isinstance(step, IBLMRegressor)
            and getattr(step, "estimator_", None) is not None
        ]
        return max(found, default=None)

    def frames(self, X: Any) -> list[pd.DataFrame]:
        """The rows as each step gets them, and last as the tariff does."""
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


def result_of(model: Any, *names: str, remedy: str) -> tuple[Any, Any]:
    """The last step that has one of these fitted attributes, and its value."""
    steps = list(model.steps) if isinstance(model, Subject) else steps_of(model)
    for step in reversed(steps):
        if isinstance(step, PortfolioEstimator):
            check_is_fitted(step, "n_features_in_")
        for name in names if library_of(step) == "ratesmith" else ():
            if (found := getattr(step, name, None)) is not None:
                return step, found
    raise ValueError(f"this {type(steps[-1]).__name__} has no {' or '.join(names)}; {remedy}")


def steps_of(model: Any) -> list[Any]:
    """The steps of a pipeline, or the model alone, from inside any search or frozen wrapper."""
    model = unwrap(model)
    if not isinstance(model, Pipeline):
        return [model]
    *before, last = working_steps(model)
    return [*before, *steps_of(last)]


def _frame_for(step: Any, X: Any) -> pd.DataFrame:
    if isinstance(step, PortfolioEstimator):
        return step._frame(X)
    return step._frame_of(X) if isinstance(step, Tariff) else as_frame(X)
