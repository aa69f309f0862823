"""The arguments that all metrics share, brought to one convention: rates with positive weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Bools, Floats
from ratesmith.data.checks import listed, refuse_rows
from ratesmith.data.families import Family
from ratesmith.data.frames import as_vector
from ratesmith.data.outcomes import read_outcomes


@dataclass(frozen=True)
class Observed:
    """The observed rate and the weight of each row that has weight."""

    y: Floats
    weight: Floats
    family: Family
    #: For each of the user's rows: whether it has weight, and what turns its total into a rate.
    kept: Bools
    divisor: Floats

    @classmethod
    def read(
        cls, y: Any, sample_weight: Any, exposure: Any, family: str, power: float
    ) -> "Observed":
        named = Family.named(family, power)
        if isinstance(exposure, str):
            raise ValueError(
                f"exposure={exposure!r} is a name, but a metric sees no frame; "
                f"pass the values, as in exposure=X[{exposure!r}]"
            )
        target = as_vector(y, "y")
        count = len(target)
        divisor = np.ones(count) if exposure is None else as_vector(exposure, "exposure", count)
        column = None if exposure is None else "exposure"
        frame = pd.DataFrame({"exposure": divisor}, copy=False)
        outcomes = read_outcomes(frame, target, sample_weight, column, named)
        kept = outcomes.weight > 0
        if not kept.any():
            raise ValueError("no row has any weight or exposure; give rows that carry weight")
        return cls(outcomes.y[kept], outcomes.weight[kept], named, kept, divisor)

    def rates(self, prediction: Any, what: str = "prediction", *, strict: bool = False) -> Floats:
        """Finite predicted rates of the kept rows; if `strict`, possible means of the family."""
        given = as_vector(prediction, what, len(self.kept))
        refuse_rows(self.kept & ~np.isfinite(given), given, what, "missing or infinite {values}")
        rates = given / np.where(self.kept, self.divisor, 1.0)
        if strict:
            limits = "between 0 and 1" if self.family.is_binomial else "above zero"
            refuse_rows(
                self.kept & ~self.family.is_rate(rates),
                given,
                what,
                f"{{values}} that family={self.family.name!r} cannot predict",
                f"each rate must be {limits}, and not on the link scale",
            )
        return rates[self.kept]

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.weight))


def events(classifier: Any, y: Any) -> Floats:
    """A classifier's labels as ones for its second class, and zeros for its first."""
    classes, labels = list(classifier.classes_), pd.Series(np.asarray(y).ravel())
    if len(classes) != 2:
        raise ValueError(f"the classifier has the classes {listed(classes)}; give one with two")
    known = listed(np.asarray(classes).tolist())
    fault, remedy = "{values} that the classifier does not know", f"use the labels {known}"
    refuse_rows(~labels.isin(classes).to_numpy(), labels.array, "y", fault, remedy)
    return labels.isin(classes[1:]).to_numpy(dtype=float)
