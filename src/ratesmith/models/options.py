"""The penalty parameters that several regressors share."""

from numbers import Real
from typing import Any

import numpy as np

from ratesmith.data.checks import check_choice, check_number
from ratesmith.glm.selection.search import SELECTIONS


def check_alpha(alpha: Any, selection: str, alphas: Any = None) -> None:
    """Raise unless `alpha` is "cv" or a penalty, and the settings of its search are sound."""
    if isinstance(alpha, str):
        check_choice("alpha", alpha, ["cv"])
    else:
        check_number("alpha", alpha, 0)
    check_choice("selection", selection, SELECTIONS)
    if alphas is not None and (np.ndim(alphas) != 1 or not len(alphas)):
        raise ValueError(f"alphas={alphas!r} is not supported; use a list of penalties")
    for value in [] if alphas is None else alphas:
        check_number("alphas", value, 0)


def read_l1_ratios(l1_ratio: Any, alpha: Any) -> list[float]:
    """The one ratio, or the several to search."""
    ratios = [l1_ratio] if isinstance(l1_ratio, Real | str | None) else list(l1_ratio)
    if not ratios or (len(ratios) > 1 and alpha != "cv"):
        raise ValueError(f"l1_ratio={l1_ratio!r} needs alpha='cv'; or give one number")
    for ratio in ratios:
        check_number("l1_ratio", ratio, 0, 1)
    return [float(ratio) for ratio in ratios]  # type: ignore[arg-type]


def check_dispersion(dispersion: Any) -> None:
    """Raise unless `dispersion` is None, "pearson" or a positive number."""
    if isinstance(dispersion, str):
        check_choice("dispersion", dispersion, ["pearson"])
    elif dispersion is not None:
        check_number("dispersion", dispersion, 1e-100)
