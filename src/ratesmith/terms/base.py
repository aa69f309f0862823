"""What every kind of term can do."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from ratesmith._typing import Columns, Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.terms.axes import Axis, Recode, every_combination
from ratesmith.terms.formula import Expression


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
    #: Whether every row lies in exactly one cell, as in a table or a rule but not on a curve.
    is_discrete: ClassVar[bool] = True
    #: Whether the coefficients multiply powers of the feature. Otherwise each is an effect in its
    #: own right, which can be shown as a relativity.
    has_slopes: ClassVar[bool] = False
    #: Whether it only says if some conditions all hold. Rules are listed together, a line each.
    is_rule: ClassVar[bool] = False
    #: Whether its cells are the combinations of the bins of `cuts`.
    is_table: ClassVar[bool] = False
    #: How many of the first cells hold slopes.
    degree: int = 0
    #: The value of the feature from which any slopes measure it.
    center: float = 0.0

    @property
    def features(self) -> tuple[Feature, ...]:
        """Those of `cuts`. A term without cuts must name its own."""
        return tuple(axis.feature for axis in self.cuts)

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

    @property
    def full_name(self) -> str:
        """`name`, but with every level listed that meets a rule, as in "x in {True}"."""
        return self.name

    @property
    def description(self) -> str:
        """The kind and size, in a few words."""
        return type(self).__name__.lower()

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the cells as an array: a side for each axis of a table, and otherwise one."""
        return (self.n_cells,)

    @property
    def corners(self) -> tuple[float, ...]:
        """The numbers at which a curve's formula changes: its knots, or its limits."""
        return ()

    @property
    def sum_key(self) -> Hashable:
        """Equal for terms whose effects add up to one term of the same kind."""
        return type(self), frozenset(feature.name for feature in self.features)

    @property
    def cuts(self) -> tuple[Axis, ...]:
        """An axis a feature, within whose bins the effect is constant. A curve has none."""
        return ()

    @property
    def bands(self) -> list[Axis]:
        """Those of `cuts` that are over a numeric feature."""
        return [axis for axis in self.cuts if axis.feature.is_numeric]

    @property
    def sole_axis(self) -> Axis | None:
        """The axis of a table over one feature, whose bins are the cells; otherwise None."""
        return self.cuts[0] if self.is_table and not self.is_pair else None

    @property
    def is_pair(self) -> bool:
        """Whether this is a table over two features."""
        return self.is_table and len(self.cuts) == 2

    def shortened(self, name: str) -> str:
        """The name of a factor with this term, without most of any long list of levels in it."""
        return name

    def locate(self, columns: Columns) -> Ints:
        """The cell of each row; on a curve, the first of the cells that the row's effect mixes."""
        return self.lanes(columns)[0].cells

    def examples(self) -> Columns:
        """Coded columns with a row for each combination of `cuts`, or each cell of a polyline."""
        return every_combination(self.cuts)

    def neutral_codes(self, base: int) -> list[float]:
        """A coded value of each feature, at which the effect is that of the base cell."""
        raise NotImplementedError

    def restated(self, features: Mapping[str, Feature], recode: Recode) -> "Term":
        """The same kind of term over features of the same names, but perhaps other levels."""
        raise NotImplementedError

    def effect_range(self, coefficients: Floats) -> tuple[float, float]:
        """Bounds that hold the effect of every possible row."""
        return coefficients.min(), coefficients.max()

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

    def formula(self, coefficients: Floats) -> Expression:
        """`effect` as an expression tree. A term that never reaches a tariff needs none."""
        raise TypeError(f"a term of type {type(self).__name__} cannot be written as a formula")

    def shares(self, columns: Columns) -> list[Lane]:
        """The cells to whose exposure and claims each row counts, and with what share."""
        return [Lane(lane.cells) for lane in self.lanes(columns)]

    def base_value(self, base: int | None, distribution: Distribution) -> float | None:
        """A typical coded value whose effect is the base's. None if the term singles out none.

        Only a term of one feature does, and `distribution` is that feature's.
        """
        return None
