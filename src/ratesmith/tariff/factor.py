"""What a tariff is made of: terms with their numbers, and a final calibration."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratesmith._typing import Columns, Floats, Ints
from ratesmith.data.checks import check_number
from ratesmith.terms import Term

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Factor:
    """A term of a tariff, with its numbers. Each array has one entry a cell of the term.

    Attributes
    ----------
    name : str
        Unique within the tariff.
    term : Term
        The map from a policy to cells.
    coefficients : ndarray
        On the link scale.
    exposure, actual : ndarray
        The training exposure, and the claims or costs seen on it.
    base : int or None
        The cell whose coefficient is zero. A polynomial has none.
    n_parameters : int
        How many free coefficients the cells were made from.
    covariance : ndarray or None
        Of the coefficients, where it is valid: a matrix for a curve, which mixes its cells, and
        the variances alone for the others.
    unmerged : Factor or None
        The rows as they were before `round` merged them, so that an edit can still name one.
    former_names : tuple of str
        A rule's names before its features gained levels, by which an edit can still find it.

    Examples
    --------
    >>> from ratesmith import GLMRegressor
    >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
    >>> tariff["zone"].term.labels(), tariff["zone"].coefficients.round(3).tolist()
    (['A', 'B'], [0.0, 0.693])
    """

    name: str
    term: Term
    coefficients: Floats
    exposure: Floats
    actual: Floats
    base: int | None
    n_parameters: int
    covariance: Floats | None = None
    unmerged: "Factor | None" = None
    former_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        count = self.term.n_cells
        for field in ("coefficients", "exposure", "actual"):
            _freeze(self, field, [(count,)], f"the {field} of {self.name!r}")
        if self.covariance is not None:
            _freeze(self, "covariance", [(count,), (count, count)], f"the errors of {self.name!r}")
        check_number(f"n_parameters of {self.name!r}", self.n_parameters, 0, whole=True)
        if self.base is not None:
            check_number(f"base of {self.name!r}", self.base, 0, count - 1, whole=True)

    def effect(self, columns: Columns) -> Floats:
        """Each coded row's effect on the link scale."""
        return self.term.effect(columns, self.coefficients)

    @property
    def aliases(self) -> tuple[str, ...]:
        """Every name of a rule that is named by its conditions. Saved files hold any of them."""
        spellings = (self.term.name, self.term.full_name) if self.term.is_rule else ()
        return (*spellings, *self.former_names) if self.name in spellings else ()

    def named_after(self, earlier: "Factor") -> "Factor":
        """With an earlier form's name, unless that states conditions which this one lacks."""
        if not (aliases := earlier.aliases):
            return replace(self, name=earlier.name)
        own = self.term.name, self.term.full_name
        former = tuple(name for name in aliases if name not in own)
        name = earlier.name if earlier.name in own else self.term.name
        return replace(self, name=name, former_names=former)

    @property
    def standard_errors(self) -> Floats:
        """Of each cell; NaN where none is valid."""
        if self.covariance is None:
            return np.full(self.term.n_cells, np.nan)
        variances = self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()
        return np.sqrt(variances.clip(0))

    def effect_errors(self, columns: Columns) -> Floats:
        """The standard error of each coded row's effect."""
        lanes = self.term.lanes(columns)
        if self.covariance is None or self.covariance.ndim == 1:
            return self.standard_errors[lanes[0].cells]
        variance: Any = 0.0
        for first in lanes:
            for second in lanes:
                scale = 1 if first.values is None else first.values * second.values  # type: ignore[operator]
                variance = variance + scale * self.covariance[first.cells, second.cells]
        return np.sqrt(variance.clip(0))


@dataclass(frozen=True, eq=False)
class Calibration:
    """A last step that replaces the sum of the base and the factors by the value of its band.

    The bands are right-closed, and everything is on the link scale, before any offset.
    """

    edges: Floats
    values: Floats
    exposure: Floats

    def __post_init__(self) -> None:
        count = np.size(self.edges)
        _freeze(self, "edges", [(count,)], "the calibration's edges")
        for field in ("values", "exposure"):
            _freeze(self, field, [(count + 1,)], f"the calibration's {field}")
        if (np.diff(self.edges) <= 0).any():
            raise ValueError("the calibration's edges must increase")

    @property
    def margin(self) -> float:
        """How far above an edge a predictor still counts as on it.

        A sum of logs, a database and a spreadsheet's product each round in their own way.
        """
        return _ROUNDING * float(np.abs(np.append(self.edges, self.values)).max())

    def locate(self, predictor: Floats) -> Ints:
        return (self.edges + self.margin).searchsorted(predictor)

    def __call__(self, predictor: Floats) -> Floats:
        return self.values[self.locate(predictor)]


def _freeze(owner: Any, field: str, shapes: list[tuple[int, ...]], what: str) -> None:
    array = np.array(getattr(owner, field), dtype=float)
    if array.shape not in shapes or not np.isfinite(array).all():
        raise ValueError(f"{what} must be {shapes[0][0]} finite numbers")
    array.flags.writeable = False
    object.__setattr__(owner, field, array)
