"""What a tariff holds, and how it turns coded rows into a price."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats
from ratesmith.data.checks import check_choice, check_known, check_number, refuse_rows, unique_names
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.frames import frame_with_columns
from ratesmith.data.outcomes import read_offset
from ratesmith.data.unseen import HANDLE_UNKNOWN, Fallback, code_of, code_rows
from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.tariff.pair_grids import as_grid, rules_on

#: The columns of `explain`, and the rows of `to_frame`, that are not factors.
BASE, CALIBRATION, OFFSET = "base", "calibration", "offset"
RESERVED = (BASE, CALIBRATION, OFFSET)
# These steps were released without their underscore.
_STEPS = ("code", "frame_of", "offsets", "predictor", "rates", "sum_of_factors")


@dataclass(frozen=True, eq=False, repr=False)
class TariffCore:
    """The content of a `Tariff`, which documents it. Tables and file formats build on this.

    The steps of pricing, from `_frame_of` to `_rates`, serve the whole package but not its users.
    """

    family: Family
    intercept: float
    factors: tuple[Factor, ...]
    fallbacks: dict[str, Fallback]
    total_exposure: float
    total_actual: float
    offset: str | None = None
    handle_unknown: str = "base"
    intercept_error: float | None = None
    calibration: Calibration | None = None
    #: Where the tariff came from and what was done to it: a line a step, oldest first. It holds no
    #: time of day, so that equal fits give equal files.
    history: tuple[str, ...] = field(default=(), kw_only=True)
    #: Amounts on the link scale, by name, that the intercept already includes.
    loadings: dict[str, float] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("handle_unknown", self.handle_unknown, HANDLE_UNKNOWN)
        for name in ("intercept", "total_exposure", "total_actual"):
            check_number(name, getattr(self, name), -np.inf)
        if self.intercept_error is not None:
            check_number("intercept_error", self.intercept_error, 0)
        names = [factor.name for factor in self.factors]
        if names != unique_names(names, RESERVED):
            raise ValueError(f"the factors are named {names}; give each a name of its own")
        for factor in self.factors:
            for feature in factor.term.features:
                if feature != self.features[feature.name]:
                    raise ValueError(f"the factors disagree on the levels of {feature.name!r}")
        for name, feature in self.features.items():
            code_of(feature, self.fallbacks.get(name))
        if isinstance(self.history, str) or not all(isinstance(x, str) for x in self.history):
            raise ValueError(f"history={self.history!r:.60} is not supported; give a list of texts")
        for name, amount in self.loadings.items():
            if not (isinstance(name, str) and name.strip()):
                raise ValueError(f"a loading is named {name!r}; give it a name in words")
            check_number(f"the loading {name!r}", amount, -np.inf)
        object.__setattr__(self, "history", tuple(map(on_one_line, self.history)))
        object.__setattr__(self, "loadings", {k: float(v) for k, v in self.loadings.items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"history": (), "loadings": {}} | state)  # the first release had neither

    @cached_property
    def features(self) -> dict[str, Feature]:
        """The features that the price depends on, by name."""
        return {f.name: f for factor in self.factors for f in factor.term.features}

    @property
    def n_parameters(self) -> int:
        """The number of free coefficients, the intercept included."""
        calibrating = 0 if self.calibration is None else len(self.calibration.values)
        return 1 + sum(factor.n_parameters for factor in self.factors) + calibrating

    @property
    def base_rate(self) -> float:
        """The rate of a policy at every base level, before any calibration or offset."""
        return float(self.family.link.inverse(self.intercept))

    @property
    def is_multiplicative(self) -> bool:
        """Whether the link is log, so that relativities multiply to the rate."""
        return self.family.link.name == "log"

    def __getitem__(self, name: str) -> Factor:
        by_name = {factor.name: factor for factor in self.factors}
        if name not in by_name and (rules := rules_on(self.factors, name)):
            return as_grid(rules, name)
        check_known("the key", name, by_name, "factor of this tariff")
        return by_name[name]

    def __contains__(self, name: str) -> bool:
        return any(factor.name == name for factor in self.factors) or bool(
            rules_on(self.factors, name)
        )

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self, f"_{name}" if name in _STEPS else name)

    def _recorded(self, text: str) -> Self:
        """A copy whose history has one more record."""
        return replace(self, history=(*self.history, text))

    def _frame_of(self, X: Any) -> pd.DataFrame:
        """`X` as a frame that has the tariff's features."""
        return frame_with_columns(X, list(self.features), "the tariff")

    def _code(self, frame: pd.DataFrame) -> dict[str, Column]:
        """The tariff's features as coded columns, with `handle_unknown` applied."""
        return code_rows(frame, self.features.values(), self.fallbacks, self.handle_unknown)

    def _offsets(self, frame: pd.DataFrame) -> Floats | float:
        """Each row's offset, or zero if the tariff has none."""
        return 0.0 if self.offset is None else read_offset(frame, self.offset)

    def _sum_of_factors(self, columns: Columns, n_rows: int) -> Floats:
        """The intercept plus every factor's effect."""
        total = np.full(n_rows, self.intercept, dtype=float)
        for factor in self.factors:
            total += factor.effect(columns)
        return total

    def _predictor(self, columns: Columns, n_rows: int) -> Floats:
        """The linear predictor of coded rows, calibrated, without the offset."""
        total = self._sum_of_factors(columns, n_rows)
        return total if self.calibration is None else self.calibration(total)

    def _rates(self, predictor: Floats) -> Floats:
        """The rates of a linear predictor, which must be possible ones."""
        with np.errstate(over="ignore"):
            rates = self.family.link.inverse(predictor)
        impossible = ~np.isfinite(rates)
        if self.family.power > 0:
            impossible |= (rates < 0) | ((rates > 1) & self.family.is_binomial)
        remedy = "these rows lie too far outside the training data; check their features and offset"
        refuse_rows(impossible, rates, "the predicted rate", "impossible {values}", remedy)
        return rates


def on_one_line(text: str) -> str:
    """Printable text, which is safe in a comment of SQL, in XML and in a cell."""
    if not text.isprintable():
        text = "".join(
            x if x.isprintable() else " " if x.isspace() else repr(x)[1:-1] for x in text
        )
    return text.strip()
