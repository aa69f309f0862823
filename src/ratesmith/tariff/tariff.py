"""The public face of a tariff."""

from typing import Any, Self, cast

import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_flag
from ratesmith.data.dask.parts import lazily
from ratesmith.data.frames import is_dask
from ratesmith.tariff import display, pipelines, tables
from ratesmith.tariff.edit import balancing
from ratesmith.tariff.exchange import ExchangeableTariff
from ratesmith.tariff.formats.importing.definitions import defined


class Tariff(ExchangeableTariff):
    """A rating table: a base rate, and factors that adjust it.

    Every regressor leaves one in `tariff_`. It prices on its own, with no black box, and never
    changes: an edit returns a new one. `tariff[name]` is the factor of that name.

    Attributes
    ----------
    family : Family
        The distribution and the link.
    intercept : float
        The base rate on the link scale.
    factors : tuple of Factor
        The terms, with their coefficients.
    fallbacks : dict
        For each feature, the value that stands in for one that training did not see.
    total_exposure, total_actual : float
        The training exposure, and the claims or costs seen on it.
    offset : str or None
        The column that is added on the link scale.
    handle_unknown : {"base", "error"}
        What an unseen level or unseen missing value gets.
    intercept_error : float or None
        The standard error of the intercept, where one is valid.
    calibration : Calibration or None
        A last step that maps the price to that of its band.
    history : tuple of str
        Where the tariff came from and what was done to it: a line a step, oldest first.
    loadings : dict
        Amounts on the link scale, by name, that the intercept already includes.
    edited : tuple of str
        The factors whose values were edited, which `refit` holds fixed. Files do not record them.

    Examples
    --------
    >>> from ratesmith import GLMRegressor
    >>> policies = {"zone": ["A", "A", "B", "B"], "years": [0.5, 1.5, 1.0, 2.0]}
    >>> tariff = GLMRegressor(exposure="years").fit(policies, [1, 0, 2, 4]).tariff_
    >>> print(tariff)
    Tariff: poisson, log link, 2 parameters
    base rate 2
    <BLANKLINE>
    zone      exposure  relativity
      A            2.0     0.25000
      B            3.0      1.0000  base
    >>> tariff.predict({"zone": ["A", "B"]}).round(6)
    array([0.5, 2. ])
    """

    def predict(self, X: Any) -> Any:
        """The rate of each policy, offset included.

        Parameters
        ----------
        X : frame, array or dict
            The tariff's features, and its offset column if it has one. A dict may hold columns,
            or one policy's values.

        Returns
        -------
        ndarray of shape (n_rows,)
            For a Dask frame, a lazy Series.
        """
        if is_dask(X):
            return lazily(self.predict, X)
        frame = self._frame_of(X)
        return self._rates(self._predictor(self._code(frame), len(frame)) + self._offsets(frame))

    @parameters_from(predict)
    def explain(self, X: Any, *, intervals: bool = False, confidence: float = 0.95) -> pd.DataFrame:
        """Each policy's price, factor by factor.

        Parameters
        ----------
        X
        intervals : bool, default=False
            Whether each column is split into "estimate", "lower" and "upper". Needs an
            unpenalised fit. Intervals after data-driven selection are optimistic.
        confidence : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            With the index of `X`, and the columns "base", one a factor, and "calibration" and
            "offset" if the tariff has them. With a log link a row's product is the rate;
            otherwise its sum is the linear predictor.
        """
        check_flag("intervals", intervals)
        return tables.explanation(self, X, confidence if intervals else None)

    def to_frame(self, *, confidence: float = 0.95, definitions: bool = False) -> pd.DataFrame:
        """The base, then a row for each level of each factor.

        Parameters
        ----------
        confidence : float, default=0.95
            The coverage of the intervals.
        definitions : bool, default=False
            Whether to add the column `definition`, so that `from_frame` can read the frame after
            it has been in a file. It holds what labels cannot say, such as a rule's conditions.
            Without it, the frame's `attrs` hold the same.

        Returns
        -------
        DataFrame
            With `term`, `level`, `exposure`, `actual`, `coefficient`, `relativity` (NaN unless the
            link is log), `standard_error`, `lower`, `upper` and `is_base`. The interval is for the
            relativity with a log link and the coefficient otherwise, and NaN where none is valid.
            A logit link adds `odds_ratio`, `odds_ratio_lower` and `odds_ratio_upper`; in the rows
            of the base and the calibration they are odds. An offset adds `offset_column`, its name.
        """
        check_flag("definitions", definitions)
        return defined(tables.level_table(self, confidence), self, definitions)

    def decision_table(self, *, max_rows: int = 1_000_000) -> pd.DataFrame:
        """The rate, before any offset, of every combination of bands and groups.

        Parameters
        ----------
        max_rows : int, default=1_000_000
            A larger table is refused before it is built.

        Returns
        -------
        DataFrame
            With a column a feature, and `rate`.
        """
        return tables.decision_table(self, max_rows)

    @classmethod
    def from_pipeline(
        cls, pipeline: Any, X: Any = None, y: Any = None, sample_weight: Any = None
    ) -> Self:
        """A fitted transformer and regressor as one tariff, which prices the raw columns.

        The regressor's own `tariff_` knows only the columns that the transformer makes.

        Parameters
        ----------
        pipeline : Pipeline or search
            One of ratesmith's transformers, then one of its regressors.
        X, y, sample_weight : optional
            The portfolio of the fit, to fill in each level's exposure and actual where the
            transformer does not know them. They are otherwise zero there.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from sklearn.pipeline import make_pipeline
        >>> from ratesmith import GLMRegressor, ODummyEncoder, Tariff
        >>> steps = ODummyEncoder(edges={"age": [25]}, drop="first"), GLMRegressor()
        >>> pipeline = make_pipeline(*steps).fit({"age": [20, 30, 40]}, [3, 1, 1])
        >>> Tariff.from_pipeline(pipeline).predict({"age": [25, 26]}).round(6)
        array([3., 1.])
        """
        tariff = cast(Self, pipelines.composed(pipeline))
        if X is None:
            return tariff
        exposure = pipelines.exposure_of(pipeline)
        return balancing.tallied(tariff, balancing.read_book(tariff, X, y, sample_weight, exposure))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
