"""The O-dummies and L-variables of Fujita, Tanaka, Kondo and Iwasawa, for any pipeline."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._typing import Columns
from ratesmith.data.checks import check_choice
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.codings import Coding, check_binning, code_feature, make_axes
from ratesmith.preprocessing.base import BaseTransformer
from ratesmith.tariff.pipelines import Output
from ratesmith.terms import Axis
from ratesmith.terms.fallbacks import choose_fallbacks
from ratesmith.terms.tally import tally


class _Encoder(BaseTransformer):
    """A subclass says how a feature is coded."""

    n_bins: int
    strategy: str
    edges: Any
    extrapolation: str

    def _code(self, portfolio: Portfolio, axis: Axis) -> list[Coding]:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_binning(self.n_bins, self.strategy, self.extrapolation)

    def _needs_folds(self) -> bool:
        return False

    def _needs_y(self) -> bool:
        return False

    def _read(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Portfolio:
        return super()._read(X, None, sample_weight, groups)

    def _fit(self, portfolio: Portfolio) -> None:
        axes = make_axes(portfolio, self.n_bins, self.strategy, self.edges)
        self.edges_ = {name: list(a.edges) for name, a in axes.items() if a.feature.is_numeric}
        self._codings = [coding for axis in axes.values() for coding in self._code(portfolio, axis)]
        self._name_columns(bool(self.keep_exposure))
        self._sums = {coding.term: tally(portfolio, coding.term) for coding in self._codings}
        bases = [(term, sums.heaviest) for term, sums in self._sums.items()]
        self._fallbacks = choose_fallbacks(portfolio, bases)
        self._used_features = [portfolio.schema[name] for name in self._fallbacks]

    def _transform(self, columns: Columns, frame: pd.DataFrame) -> Any:
        result, start = np.empty((len(frame), len(self._names_out) - len(self._passed_on))), 0
        for coding in self._codings:
            result[:, start : start + len(coding.names)] = coding.columns(columns)
            start += len(coding.names)
        return result

    def _names(self, names: Mapping[str, str]) -> list[str]:
        return [
            column.replace(coding.term.name, names[coding.term.name], 1)
            for coding in self._codings
            for column in coding.names
        ]

    def _outputs(self) -> dict[str, Output]:
        outputs = []
        for coding in self._codings:
            term, matrix = coding.term, coding.matrix.toarray()
            matrix = matrix if term.has_base else np.vstack([matrix, coding.typical])
            outputs += [Output(term, column, self._sums.get(term)) for column in matrix.T]
        return dict(zip(self._names_out, outputs, strict=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = False
        return tags


@parameters_from(SHARED)
@stores_arguments
class ODummyEncoder(_Encoder):
    """Code each number as steps: column `j` is 1 where the value lies in a band below band `j`.

    A lasso on these columns fuses neighbouring bands. Ordered levels get O-dummies and one dummy a
    level, and other levels one dummy a level. A missing value is coded as the median, with a dummy
    of its own. A constant feature gets no column.

    Parameters
    ----------
    n_bins, strategy, edges
    basis : {"steps", "ramps"}, default="steps"
        A ramp falls from 1 to 0 across its band, where a step falls at the band's end.
    drop : {None, "first"}, default=None
        No band lies below the first, so the first O-dummy of steps is always zero. "first" leaves
        it out.
    linear : bool, default=False
        Whether each number is a column too.
    extrapolation : {"flat", "linear"}, default="flat"
        How the outer ramps, and the number itself, go on outside the training range.
    exposure, offset : str, optional
        Columns that are not coded. The exposure weighs the quantiles.
    categorical_features, handle_unknown, keep_exposure

    Attributes
    ----------
    edges_ : dict
        The edges of each number.

    References
    ----------
    Fujita, S., Tanaka, T., Kondo, K. and Iwasawa, H. (2020). AGLM: A Hybrid Modeling Method of GLM
    and Data Science Techniques.

    Examples
    --------
    >>> encoder = ODummyEncoder(edges={"age": [29, 59]}, drop="first")
    >>> encoder.set_output(transform="pandas").fit_transform({"age": [20, 45, 70]})
       age<=29  age<=59
    0      1.0      1.0
    1      0.0      1.0
    2      0.0      0.0
    """

    _: KW_ONLY
    n_bins: int = 100
    strategy: str = "quantile"
    edges: Any = None
    basis: str = "steps"
    drop: str | None = None
    linear: bool = False
    extrapolation: str = "flat"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    handle_unknown: str = "base"
    keep_exposure: bool | None = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("basis", self.basis, ("steps", "ramps"))
        check_choice("drop", self.drop, (None, "first"))

    def _code(self, portfolio: Portfolio, axis: Axis) -> list[Coding]:
        first, *rest = code_feature(
            portfolio, axis, self.basis, self.extrapolation, linear=self.linear
        )
        has_steps = self.basis == "steps" if axis.feature.is_numeric else first.trends.any()
        return [_with_empty_column(first) if has_steps and self.drop is None else first, *rest]


@parameters_from(ODummyEncoder)
@stores_arguments
class LVariableEncoder(_Encoder):
    """Code each number as its distance `|x - edge|` from each edge, and then as itself.

    Any sum of these columns is a polyline, and a lasso on them removes its bends. They are in the
    feature's own unit, so scale them before a penalised fit. Levels and missing values are coded
    as by `ODummyEncoder` with `drop="first"`.

    Parameters
    ----------
    n_bins, strategy
    edges
        Only edges strictly inside the training range get a column.
    extrapolation : {"linear", "flat"}, default="linear"
        "flat" first holds a number within the training range.
    exposure, offset, categorical_features, handle_unknown, keep_exposure

    Attributes
    ----------
    edges_ : dict
        The edges of each number.

    References
    ----------
    Fujita, S., Tanaka, T., Kondo, K. and Iwasawa, H. (2020). AGLM: A Hybrid Modeling Method of GLM
    and Data Science Techniques.

    Examples
    --------
    >>> encoder = LVariableEncoder(edges={"age": [30, 60]})
    >>> encoder.set_output(transform="pandas").fit_transform({"age": [20, 45, 70]})
       |age-30|  |age-60|   age
    0      10.0      40.0  20.0
    1      15.0      15.0  45.0
    2      40.0      10.0  70.0
    """

    _: KW_ONLY
    n_bins: int = 100
    strategy: str = "quantile"
    edges: Any = None
    extrapolation: str = "linear"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    handle_unknown: str = "base"
    keep_exposure: bool | None = None

    def _code(self, portfolio: Portfolio, axis: Axis) -> list[Coding]:
        return code_feature(portfolio, axis, "lvariables", self.extrapolation)


def _with_empty_column(coding: Coding) -> Coding:
    empty = sparse.csr_array((coding.term.n_cells, 1))
    padded = {key: np.r_[0.0, getattr(coding, key)] for key in ("trends", "in_units", "typical")}
    matrix = sparse.csr_array(sparse.hstack([empty, coding.matrix]))
    return replace(
        coding, matrix=matrix, names=[f"{coding.term.name}<=-inf", *coding.names], **padded
    )
