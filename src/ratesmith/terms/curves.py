"""Terms that vary smoothly with a number. Where training had missing values, they are the last
cell."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ratesmith._typing import Columns, Floats, Ints
from ratesmith.data.checks import check_choice, check_number
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.data.labels import format_number
from ratesmith.terms.axes import MISSING_LABEL, Recode, check_increasing
from ratesmith.terms.base import Lane, Term
from ratesmith.terms.formula import Interpolation, PowerSeries

EXTRAPOLATIONS = ("flat", "linear")


@dataclass(frozen=True)
class _Continuous(Term):
    """What a polyline and a polynomial share."""

    feature: Feature

    is_discrete: ClassVar[bool] = False

    @property
    def features(self) -> tuple[Feature, ...]:
        return (self.feature,)

    def restated(self, features: Mapping[str, Feature], recode: Recode) -> Term:
        return replace(self, feature=features[self.feature.name])

    def _curve_fields(self, coefficients: Floats) -> tuple[Feature, float | None, Callable]:
        """The fields of `formula.Curve`."""

        def at(value: float) -> float:
            return float(self.effect({self.feature.name: np.array([value])}, coefficients)[0])

        return self.feature, float(coefficients[-1]) if self.feature.has_missing else None, at


@dataclass(frozen=True)
class Polyline(_Continuous):
    """Straight lines, on the link scale, between a coefficient at each knot."""

    knots: tuple[float, ...]
    extrapolation: str = "flat"

    def __post_init__(self) -> None:
        check_increasing(self.feature, "knots", self.knots)
        check_choice("extrapolation", self.extrapolation, EXTRAPOLATIONS)
        if len(self.knots) < 2:
            raise ValueError(f"the polyline of {self.feature.name!r} needs at least two knots")

    @property
    def n_cells(self) -> int:
        return len(self.knots) + self.feature.has_missing

    @property
    def description(self) -> str:
        return f"polyline, {len(self.knots)} knots"

    @property
    def corners(self) -> tuple[float, ...]:
        return self.knots

    def examples(self) -> Columns:
        return {self.feature.name: np.append(self.knots, [np.nan] * self.feature.has_missing)}

    def neutral_codes(self, base: int) -> list[float]:
        return [self.examples()[self.feature.name][base]]

    def effect_range(self, coefficients: Floats) -> tuple[float, float]:
        is_flat = self.extrapolation == "flat"
        return super().effect_range(coefficients) if is_flat else (-np.inf, np.inf)

    def lanes(self, columns: Columns) -> list[Lane]:
        numbers, knots = columns[self.feature.name], self._knots
        left = knots[1:-1].searchsorted(numbers)
        right = left + 1
        share = (numbers - knots[left]) / (knots[right] - knots[left])
        if self.extrapolation == "flat":
            share = share.clip(0, 1)
        if self.feature.has_missing:
            missing = np.isnan(numbers)
            left[missing], share[missing] = len(knots), 0
        return [Lane(left, 1 - share), Lane(right, share)]

    def labels(self) -> list[str]:
        knots = [f"at {format_number(knot)}" for knot in self.knots]
        return knots + [MISSING_LABEL] * self.feature.has_missing

    def formula(self, coefficients: Floats) -> Interpolation:
        values, is_flat = coefficients[: len(self.knots)].tolist(), self.extrapolation == "flat"
        return Interpolation(*self._curve_fields(coefficients), self.knots, tuple(values), is_flat)

    def shares(self, columns: Columns) -> list[Lane]:
        """A row between two knots is shared between them; one beyond the ends is the end knot's."""
        return [Lane(cells, np.asarray(share).clip(0, 1)) for cells, share in self.lanes(columns)]

    def base_value(self, base: int | None, distribution: Distribution) -> float | None:
        return self.knots[base] if base is not None and base < len(self.knots) else None

    def simplified(self, signature: Floats) -> tuple["Polyline", Ints]:
        slopes = np.diff(signature[: len(self.knots)]) / np.diff(self._knots)
        bends = np.flatnonzero(np.abs(np.diff(slopes)) > 1e-9 * np.abs(slopes).max()) + 1
        kept = [0, *bends.tolist(), len(self.knots) - 1]
        smaller = Polyline(self.feature, tuple(self.knots[i] for i in kept), self.extrapolation)
        return smaller, np.array(kept + [len(self.knots)] * self.feature.has_missing)

    @cached_property
    def _knots(self) -> Floats:
        return np.array(self.knots, dtype=float)


@dataclass(frozen=True)
class Polynomial(_Continuous):
    """A coefficient for each power, from 1 to `degree`, of `(x - center) / scale`.

    `x` is first held between `low` and `high`. A linear term has degree one.
    """

    degree: int = 1
    center: float = 0.0
    scale: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    has_base: ClassVar[bool] = False
    has_slopes: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_increasing(self.feature, "center", [self.center])
        check_number("degree", self.degree, 1, 20, whole=True)
        if not (0 < self.scale < np.inf and self.low < self.high):
            raise ValueError(
                f"the polynomial of {self.feature.name!r} has scale {self.scale} and limits "
                f"{self.low} and {self.high}; give a positive scale and limits that increase"
            )

    @property
    def n_cells(self) -> int:
        return self.degree + self.feature.has_missing

    @property
    def description(self) -> str:
        return "linear" if self.degree == 1 else f"polynomial, degree {self.degree}"

    @property
    def corners(self) -> tuple[float, ...]:
        return self.low, self.high

    @property
    def sum_key(self) -> Hashable:
        return super().sum_key, self.corners

    def neutral_codes(self, base: int) -> list[float]:
        return [self.center]

    def effect_range(self, coefficients: Floats) -> tuple[float, float]:
        """|effect| <= sum |c_n| reach^n, where reach is the largest |x - center| / scale."""
        reach = max(abs(self.low - self.center), abs(self.high - self.center)) / self.scale
        size = sum(abs(c) * reach**n for n, c in enumerate(coefficients[: self.degree], 1) if c)
        return super().effect_range(np.array([-size, size, *coefficients[self.degree :]]))

    def lanes(self, columns: Columns) -> list[Lane]:
        numbers = columns[self.feature.name]
        scaled = (numbers.clip(self.low, self.high) - self.center) / self.scale
        missing = np.isnan(numbers)
        first = Lane(missing * self.degree, np.where(missing, 1.0, scaled))
        return [first] + [
            Lane(np.full(len(numbers), power - 1), np.where(missing, 0.0, scaled**power))
            for power in range(2, self.degree + 1)
        ]

    def labels(self) -> list[str]:
        text = "x"
        if self.low > -np.inf:
            text = f"max({text}, {format_number(self.low)})"
        if self.high < np.inf:
            text = f"min({text}, {format_number(self.high)})"
        if self.center:
            text = f"({text} {'-' if self.center > 0 else '+'} {format_number(abs(self.center))})"
        if self.scale != 1:
            text = f"({text} / {format_number(self.scale)})"
        powers = [f"per {text}"] + [f"per {text}^{n}" for n in range(2, self.degree + 1)]
        return powers + [MISSING_LABEL] * self.feature.has_missing

    def formula(self, coefficients: Floats) -> PowerSeries:
        fields, slopes = self._curve_fields(coefficients), coefficients[: self.degree].tolist()
        center, scale = float(self.center), float(self.scale)
        return PowerSeries(*fields, tuple(slopes), center, scale, self.low, self.high)

    def shares(self, columns: Columns) -> list[Lane]:
        """Every power counts all the rows whose value is known."""
        missing = np.isnan(columns[self.feature.name])
        higher = [Lane(np.full(len(missing), n), 1.0 - missing) for n in range(1, self.degree)]
        return [Lane(missing * self.degree), *higher]

    def base_value(self, base: int | None, distribution: Distribution) -> float:
        return self.center
