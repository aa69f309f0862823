"""The penalty parameters that several regressors share, and the choice of a penalty."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.data.checks import check_choice, check_number
from ratesmith.glm.design import Design
from ratesmith.glm.selection.path import Path, search_path
from ratesmith.glm.selection.search import SELECTIONS
from ratesmith.models.base import BaseRegressor


class ElasticNetRegressor(BaseRegressor):
    """A regressor whose elastic net penalty is given, or chosen by cross-validation."""

    alpha: float | str
    l1_ratio: Any
    alphas: Any
    n_alphas: int
    selection: str
    cv_results_: pd.DataFrame | None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_alpha(self.alpha, self.selection, self.alphas)
        read_l1_ratios(self.l1_ratio, self.alpha)
        check_number("n_alphas", self.n_alphas, 1, whole=True)

    def _needs_folds(self) -> bool:
        return self.alpha == "cv"

    def _choose_penalty(
        self, design: Design, min_ratio: float = 1e-4, patience: int | None = None
    ) -> Path | None:
        """Set `alpha_` and `l1_ratio_`. With `alpha="cv"`, set `cv_results_` and return the path.

        An automatic path runs down to `min_ratio` times its first penalty, but ends once `patience`
        penalties in a row have been worse than its best.
        """
        l1_ratios = read_l1_ratios(self.l1_ratio, self.alpha)
        if self.alpha != "cv":
            self.alpha_, self.l1_ratio_ = float(self.alpha), l1_ratios[0]
            return None
        path = search_path(
            design,
            l1_ratios,
            self.alphas,
            n_alphas=self.n_alphas,
            min_ratio=min_ratio,
            selection=self.selection,
            patience=patience if self.alphas is None else None,
            verbose=self.verbose,
        )
        self.alpha_, self.l1_ratio_, self.cv_results_ = path.alpha, path.l1_ratio, path.to_frame()
        return path


def check_alpha(alpha: Any, selection: str, alphas: Any = None) -> None:
    """Raise unless `alpha` is "cv" or a penalty, and the settings of its search are sound."""
    check_word_or_number("alpha", alpha, ["cv"])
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
    if dispersion is not None:
        check_word_or_number("dispersion", dispersion, ["pearson"], 1e-100)


def check_word_or_number(name: str, value: Any, words: list[str], low: float = 0) -> None:
    """Raise unless a parameter is one of the words, or a number of at least `low`."""
    if isinstance(value, str):
        check_choice(name, value, words)
    else:
        check_number(name, value, low)
