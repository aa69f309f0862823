"""A factor's values as users read them: relativities, odds ratios or coefficients."""

from typing import Any

import numpy as np

from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import Axes
from ratesmith.tariff import Tariff

# Beyond this ratio of the highest relativity to the lowest, the scale is logarithmic.
_WIDEST_RATIO = 30
_VALUES = {"log": "relativity", "logit": "odds_ratio", "identity": "coefficient"}


def has_ratios(tariff: Tariff) -> bool:
    """Whether factors are read as multipliers: of the rate, or with a logit link of the odds."""
    return tariff.family.link.name != "identity"


def value_name(tariff: Tariff) -> str:
    """The column of `rows_of` that users read."""
    return _VALUES[tariff.family.link.name]


def value_label(tariff: Tariff) -> str:
    return value_name(tariff).replace("_", " ")


def bound_names(tariff: Tariff) -> tuple[str, str]:
    """The columns of `rows_of` with the interval of that value."""
    prefix = "odds_ratio_" if value_name(tariff) == "odds_ratio" else ""
    return f"{prefix}lower", f"{prefix}upper"


def as_read(tariff: Tariff, effect: Any) -> Any:
    """An effect on the link scale as users read it."""
    with np.errstate(over="ignore"):
        return np.exp(effect) if has_ratios(tariff) else effect


def effect_text(tariff: Tariff, effect: float) -> str:
    """An effect on the link scale as a step in a price."""
    value = as_read(tariff, effect)
    return f"\N{MULTIPLICATION SIGN}{value:.3f}" if has_ratios(tariff) else f"{value:+.3g}"


def scale_effects(
    ax: Axes, tariff: Tariff, values: Any, bounds: Any, *, sideways: bool = False
) -> None:
    """A line at no effect, and limits that suit the values: on a log scale if they spread far."""
    neutral = float(has_ratios(tariff))
    canvas.guide_line(ax, neutral, upright=sideways)
    values = np.r_[values, neutral]
    values = values[np.isfinite(values)]
    limit, side = (ax.set_xlim, ax.xaxis) if sideways else (ax.set_ylim, ax.yaxis)
    if neutral and 0 < _WIDEST_RATIO * values.min() < values.max():
        (ax.set_xscale if sideways else ax.set_yscale)("log")
        subs = (1, 2, 5) if values.max() < 1_000 * values.min() else (1,)
        side.set_major_locator(canvas.library("ticker").LogLocator(subs=subs))
        side.set_major_formatter("{x:g}")
        side.set_minor_formatter(canvas.library("ticker").NullFormatter())
        limit(values.min() / 1.5, values.max() * 1.5)
        return
    canvas.hold_values(ax, values, bounds, sideways=sideways, reach=0.5 * neutral)
