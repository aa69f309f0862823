"""Families and links."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, xlogy

from ratesmith._typing import Bools, Floats
from ratesmith.data.checks import check_choice, check_number

LINKS = ("log", "identity", "logit")
FAMILIES = ("poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian", "binomial")

_POWERS = {"gaussian": 0.0, "poisson": 1.0, "gamma": 2.0, "inverse_gaussian": 3.0, "binomial": 1.0}
_USUAL_LINKS = {"gaussian": "identity", "binomial": "logit"}


@dataclass(frozen=True)
class Link:
    """The map from a rate to the scale on which terms add up."""

    name: str

    def __post_init__(self) -> None:
        check_choice("link", self.name, LINKS)

    def __call__(self, rate: Any) -> Any:
        if self.name == "identity":
            return rate
        return np.log(rate) if self.name == "log" else logit(rate)

    def inverse(self, predictor: Any) -> Any:
        if self.name == "identity":
            return predictor
        return np.exp(predictor) if self.name == "log" else expit(predictor)

    def slope(self, rate: Floats) -> Floats:
        """The derivative of the rate by the linear predictor."""
        if self.name == "identity":
            return np.ones_like(rate)
        return rate if self.name == "log" else rate * (1 - rate)


@dataclass(frozen=True)
class Family:
    """A distribution and a link. The variance is `rate ** power`, binomial apart."""

    name: str
    power: float
    link: Link

    @classmethod
    def named(cls, family: str = "poisson", power: float = 1.5, link: str = "auto") -> "Family":
        """The family that an estimator's parameters describe."""
        check_choice("family", family, FAMILIES)
        check_choice("link", link, ("auto", *LINKS))
        if family == "tweedie":
            check_number("power", power, 1)
        if link == "logit" and family != "binomial":
            raise ValueError(f"link='logit' needs family='binomial', not {family!r}; use 'auto'")
        usual = _USUAL_LINKS.get(family, "log")
        return cls(
            family, float(_POWERS.get(family, power)), Link(usual if link == "auto" else link)
        )

    @property
    def is_binomial(self) -> bool:
        return self.name == "binomial"

    @property
    def has_dispersion(self) -> bool:
        """Whether the dispersion is estimated, as opposed to fixed at one."""
        return self.name not in ("poisson", "binomial")

    @property
    def allows_zero(self) -> bool:
        """Whether zero is a possible outcome though not a possible rate: a claim-free row."""
        return 1 <= self.power < 2

    @property
    def outcomes(self) -> str:
        """The possible outcomes, in words."""
        if self.is_binomial:
            return "from 0 to 1"
        if self.power == 0:
            return "any number"
        return "zero or more" if self.allows_zero else "above zero"

    def is_outcome(self, y: Floats) -> Bools:
        if self.is_binomial:
            return (y >= 0) & (y <= 1)
        if self.power == 0:
            return np.isfinite(y)
        return y >= 0 if self.allows_zero else y > 0

    def is_rate(self, rate: Any) -> Any:
        """Which values are possible means under both the distribution and the link."""
        if self.is_binomial:
            return (rate > 0) & (rate < 1)
        positive = self.power > 0 or self.link.name == "log"
        return np.isfinite(rate) & ((rate > 0) | (not positive))

    def variance(self, rate: Floats) -> Floats:
        return rate * (1 - rate) if self.is_binomial else rate**self.power

    def unit_deviance(self, y: Any, rate: Any) -> Floats:
        """The deviance of each row, at weight one."""
        power = self.power
        if self.is_binomial:
            rest = 1 - y
            return 2 * (xlogy(y, y) - xlogy(y, rate) + xlogy(rest, rest) - xlogy(rest, 1 - rate))
        if power == 0:
            return (y - rate) ** 2
        if power == 1:
            return 2 * (xlogy(y, y) - xlogy(y, rate) - y + rate)
        if power == 2:
            return 2 * (np.log(rate / y) + y / rate - 1)
        return 2 * (
            y ** (2 - power) / ((1 - power) * (2 - power))
            - y * rate ** (1 - power) / (1 - power)
            + rate ** (2 - power) / (2 - power)
        )
