"""What an export says of its tariff before the prices, in SQL's comments and PMML's header."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff


def title(tariff: Tariff) -> str:
    """The family and the link, in words."""
    family = tariff.family
    power = f" (power {family.power:g})" if family.name == "tweedie" else ""
    return f"Tariff: {family.name}{power}, {family.link.name} link"


def records(tariff: Tariff) -> list[str]:
    """A text for each loading, then for each step of the history."""
    loadings = [
        f"Loading, already in the base rate: {name}, "
        + (f"x {np.exp(amount):.15g}" if tariff.is_multiplicative else f"{amount:+.15g}")
        + (" on the logit scale" if tariff.family.link.name == "logit" else "")
        for name, amount in tariff.loadings.items()
    ]
    return loadings + [f"History {step}: {text}" for step, text in enumerate(tariff.history, 1)]
