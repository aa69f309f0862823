"""The arguments that all metrics share, brought to one convention: rates with positive weights."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.checks import listed, refuse_rows
from ratesmith.data.families import Family
from ratesmith.data.frames import as_vector
from ratesmith.tariff.experience import read_weighted


class Observed:
    """The observed rate and the weight of each row that has weight. `kept` marks those rows."""

    def __init__(self, y: Any, sample_weight: Any, exposure: Any, family: str, power: float):
        self.family = Family.named(family, power)
        if isinstance(exposure, str):
            raise ValueError(
                f"exposure={exposure!r} is a name, but a metric sees no frame; "
                f"pass the values, as in exposure=X[{exposure!r}]"
            )
        y, column = as_vector(y, "y"), None if exposure is None else "exposure"
        #: For each of the user's rows, what turns its total into a rate.
        self.divisor = np.ones(len(y)) if column is None else as_vector(exposure, column, len(y))
        frame = pd.DataFrame({"exposure": self.divisor}, copy=False)
        self.kept, self.y, self.weight = read_weighted(frame, y, sample_weight, column, self.family)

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
