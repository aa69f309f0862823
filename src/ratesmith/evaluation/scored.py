"""Rows with a model's prices and expected claims, and with those of another model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.blackbox.adapter import wrap_fitted
from ratesmith.blackbox.calling.libraries import is_fitted
from ratesmith.blackbox.calling.rates import RateRange
from ratesmith.blackbox.inspection.study import read_rows
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.frames import as_vector
from ratesmith.data.schema import column_name
from ratesmith.evaluation.subject import Subject, steps_of
from ratesmith.metrics._observed import events
from ratesmith.models.base import BaseRegressor, TariffEstimator
from ratesmith.tariff import Tariff
from ratesmith.tariff.common_rows import CommonRows, common_rows
from ratesmith.tariff.experience import Experience, control_effects, read_weighted

Result = TypeVar("Result")
BLACK_BOX, GLM_ALONE = "black box", "GLM alone"


@dataclass(frozen=True)
class Scored:
    """Rows that carry weight, with their observed and predicted rates.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, metrics
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> rows = Scored.of(GLMRegressor().fit(policies, claims), policies, claims)
    >>> rows.rates.round(6)
    array([1., 1., 4., 4.])
    >>> round(rows.measure(metrics.gini), 6), rows.reference([2.5] * 4).measure(metrics.gini)
    (0.3, 0.0)
    """

    subject: Subject
    frames: list[pd.DataFrame]
    y: Floats
    weight: Floats
    exposure: str | None
    #: Which of the user's rows these are.
    kept: Bools
    name: str = "model"
    #: Another model's rates, which stand in for the subject's. See `reference`.
    given_rates: Floats | None = None
    #: False if no `y` was given, so that its zeros count nothing.
    has_claims: bool = True

    @classmethod
    def of(
        cls, model: Any, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None
    ) -> "Scored":
        """A `y` of None reads as zeros. A `model` that is a `Scored` is passed on as it is."""
        if isinstance(model, Scored):
            return model
        subject = Subject.of(model)
        frames = subject.frames(X)
        # A pipeline may drop the column that the caller names.
        holder = next((one for one in frames[::-1] if exposure in list(one.columns)), frames[-1])
        name = subject.exposure_column(holder, exposure)
        if y is not None and hasattr(subject.steps[-1], "classes_"):
            y = events(subject.steps[-1], y)
        kept, rates, weight = read_weighted(holder, y, sample_weight, name, subject.tariff.family)
        frames = frames if kept.all() else [one[kept] for one in frames]
        return cls(subject, frames, rates, weight, name, kept, has_claims=y is not None)

    @property
    def tariff(self) -> Tariff:
        return self.subject.tariff

    @property
    def frame(self) -> pd.DataFrame:
        """The rows as the tariff gets them."""
        return self.frames[-1]

    @property
    def frame_with_controls(self) -> pd.DataFrame:
        """The rows as the last step gets them."""
        return self.frames[len(self.subject.steps) - 1]

    @cached_property
    def prices(self) -> Floats:
        """What each row is charged, per unit of exposure. No price depends on a control.

        For a classifier it is the probability of its second class.
        """
        if self.given_rates is not None:
            return self.given_rates
        if isinstance(model := self.subject.last, BaseRegressor):
            return model._rates(self.frame)
        return self.tariff.predict(self.frame)

    @cached_property
    def control_effects(self) -> tuple[Floats, dict[str, Bools]]:
        """Each row's effect on the link scale; and by control, the rows with an unfitted value."""
        if (controls := self.subject.controls) is None:
            return np.zeros(len(self.y)), {}
        return control_effects(controls, self.frame_with_controls, self.weight)

    @cached_property
    def rates(self) -> Floats:
        """Each row's expected rate: its price, with the effect of its own year or other control."""
        if self.subject.controls is None or self.given_rates is not None:
            return self.prices
        link = self.tariff.family.link
        return link.inverse(link(self.prices) + self.control_effects[0])

    @cached_property
    def claims(self) -> Experience:
        return Experience(self.tariff.family, self.y, self.weight, self.rates)

    @cached_property
    def terms(self) -> dict[str, CommonRows]:
        """The rows of each feature, pair and rule of the tariff."""
        found = common_rows([self.tariff], self.frame, self.weight)
        return {rows.name: rows for rows in found}

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that every metric takes."""
        family = self.tariff.family
        return {"sample_weight": self.weight, "family": family.name, "power": family.power}

    def measure(self, metric: Callable[..., Result], *others: Any, **options: Any) -> Result:
        """A function of `metrics`, on these rows and their expected rates."""
        return metric(self.y, self.rates, *others, **self.settings, **options)

    def column(self, name: Any, what: str = "feature") -> pd.Series:
        """A column as the user gave it, or else as a pipeline made it."""
        names = list(dict.fromkeys(one for frame in self.frames for one in frame.columns))
        name = column_name(what, name, names)
        return next(frame[name] for frame in self.frames if name in frame.columns)

    @property
    def feature_names(self) -> list[str]:
        """The columns that the model could have rated; for a bare tariff, those that it does."""
        names = getattr(self.subject.last, "_features", self.tariff.features)
        return [name for name in names if name in self.frame.columns]

    def column_as_rated(self, name: Any) -> pd.Series:
        """`column`, but as a category if it holds numbers that the tariff rates as levels."""
        column = self.column(name)
        known = self.tariff.features.get(str(column.name))
        is_coded = known is not None and not known.is_numeric and column.dtype.kind in "fiu"
        return column.astype("category") if is_coded and not self.subject.before else column

    def reference(self, other: Any = None) -> "Scored | None":
        """The same rows with the rates of another model, or with an array of rates.

        The default is the subject's black box, or for IBLM its GLM. None if it has neither.
        """
        if isinstance(other, Scored):
            return other
        if other is None and self.subject.iblm is not None:
            name, rates = GLM_ALONE, self.tariff.predict(self.frame)
        elif other is None:
            name, rates = BLACK_BOX, self._own_black_box()
        elif np.ndim(other) == 1 and not isinstance(other, Pipeline):
            name, rates = "reference", as_vector(other, "reference", len(self.kept))[self.kept]
        elif isinstance(steps_of(other)[-1], TariffEstimator | Tariff):
            second = Subject.of(other)
            frames = second.frames(self.frames[0])
            rows = replace(self, subject=second, frames=frames, given_rates=None)
            name, rates = "reference", rows.rates
        else:
            name, rates = BLACK_BOX, self._black_box(other, self.frames[0], None)
        return None if rates is None else replace(self, name=name, given_rates=rates)

    def _own_black_box(self) -> Floats | None:
        subject = self.subject
        if (position := subject.black_box_step) is None:
            return None
        step, frame = subject.steps[position], self.frames[position]
        if subject.controls is not None and not set(map(str, step.controls)) <= set(frame):
            return None  # the black box may need the controls, which these rows lack
        columns = [name for name in step._columns if name in frame.columns]
        rates = self._black_box(step.estimator_, frame[columns], step)
        if subject.large_loss is not None and step.estimator_ is not step.estimator:
            link = self.tariff.family.link  # it was trained on capped costs, so add the loading
            rates = link.inverse(link(rates) + sum(self.tariff.loadings.values()))
        return rates

    def _black_box(self, estimator: Any, frame: pd.DataFrame, owner: Any) -> Floats:
        """A black box's rates, plus the tariff's offset unless they include it already."""
        tariff, family = self.tariff, self.tariff.family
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
        if not family.is_rate(-1.0):  # the family's rates have limits, which a black box may pass
            rates = RateRange.of(rates, self.weight, family.is_binomial).bring_inside(rates)
        if lacks_offset:
            rates = family.link.inverse(family.link(rates) + tariff._offsets(self.frame))
        return rates


def _sorted_codes(column: pd.Series) -> Ints:
    return pd.factorize(column, sort=column.dtype.kind in "fiu")[0] + 1
