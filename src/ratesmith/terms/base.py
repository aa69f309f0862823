"""What every kind of term can do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ratesmith._typing import Columns, Floats, Ints
from ratesmith.data.features import Feature

MISSING_LABEL = "(missing)"


class Lane(NamedTuple):
    """One cell a row, and what its coefficient is multiplied by; None stands for one."""

    cells: Ints
    values: Floats | None = None


class Term(ABC):
    """A map from coded columns to a few cells, each of which carries one coefficient.

    A row's effect is the sum, over the term's lanes, of its value times its cell's coefficient.
    Terms never meet unseen values: the tariff replaces those first.
    """

    #: Whether adding a constant to every coefficient adds it to every row, so that one cell can
    #: be the base.
    has_base: ClassVar[bool] = True

    @property
    @abstractmethod
    def features(self) -> tuple[Feature, ...]: ...

    @property
    @abstractmethod
    def n_cells(self) -> int: ...

    @abstractmethod
    def lanes(self, columns: Columns) -> list[Lane]: ...

    @abstractmethod
    def labels(self) -> list[str]:
        """Readable text for each cell."""

    @property
    def name(self) -> str:
        return ":".join(feature.name for feature in self.features)

    def simplified(self, signature: Floats) -> tuple["Term", Ints]:
        """The smallest term that can give the effect `signature`, and the cells that it keeps."""
        return self, np.arange(self.n_cells)

    def effect(self, columns: Columns, coefficients: Floats) -> Floats:
        """Each row's effect on the link scale."""
        first, *rest = [
            coefficients[cells] if values is None else coefficients[cells] * values
            for cells, values in self.lanes(columns)
        ]
        return sum(rest, first)


def check_increasing(feature: Feature, what: str, numbers: Sequence[float]) -> None:
    """Raise unless the feature is a number and its edges or knots are finite and increasing."""
    if not feature.is_numeric:
        raise ValueError(f"{feature.name!r} has levels, not numbers, so it cannot have {what}")
    if not np.isfinite(numbers).all() or (np.diff(numbers) <= 0).any():
        raise ValueError(
            f"the {what} of {feature.name!r} are {list(numbers)}; give finite numbers that increase"
        )
