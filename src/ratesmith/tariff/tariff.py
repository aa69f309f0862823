"""The `Tariff`: what it holds, how it prices, and the methods that call on its modules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith._files import PathLike
from ratesmith._typing import Column, Columns, Floats
from ratesmith.data.checks import check_flag, check_known, refuse_rows
from ratesmith.data.dask.parts import lazily
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.frames import frame_with_columns, is_dask
from ratesmith.data.outcomes import read_offset
from ratesmith.data.unseen import Fallback, code_rows
from ratesmith.tariff import comparison, display, pipelines, tables
from ratesmith.tariff.core import check_contents, on_one_line
from ratesmith.tariff.edit import adding, applying, blending, caps, product, revaluing, simplifying
from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.importing import sources
from ratesmith.tariff.formats.importing.definitions import defined
from ratesmith.tariff.formats.importing.options import Options
from ratesmith.tariff.formats.pmml.document import write_pmml
from ratesmith.tariff.formats.price import price_of
from ratesmith.tariff.formats.sheets import csv_format, excel_writer
from ratesmith.tariff.formats.sql import query
from ratesmith.tariff.pair_grids import as_grid, rules_on
from ratesmith.tariff.review import review_of
from ratesmith.tariff.scales import SCALES, EffectScale

# The first release had these methods without their leading underscore.
_STEPS = ("code", "frame_of", "offsets", "predictor", "rates", "sum_of_factors")


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """A rating table: a base rate, and factors that adjust it.

    Every regressor leaves one in `tariff_`. It prices on its own, with no black box, and never
    changes: an edit returns a new one. `tariff[name]` is the factor of that name. A rule also
    answers to its conditions with every level listed, such as "business_use in {True}".

    In an edit, a level is named by its label in `to_frame`, by one level of its group, by a number
    in its band or at its knot, by None if it is the missing one, or in a pair by a tuple of two
    such names. Values are relativities with a log link, and coefficients with any other.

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
        What an unseen level or unseen missing value gets, unless there is a row for all others.
    intercept_error : float or None
        The standard error of the intercept, where one is valid.
    calibration : Calibration or None
        A last step that maps the price to that of its band.
    history : tuple of str
        Where the tariff came from and what was done to it: a line a step, oldest first. It holds
        no time of day, so that equal fits give equal files.
    loadings : dict
        Amounts on the link scale, by name, that the intercept already includes.
    followed : str or None
        The black box to whose predictions the table was fitted, such as "LGBMRegressor". It is
        None for a table that was fitted to claims.
    event : str or None
        Of an outcome's two labels, the one whose probability is the rate.
    fitted_with : dict or None
        The arguments of the fit that `refit` needs, such as `large_loss` and `controls`, as plain
        data. It is None if they are not known, as in a file of an earlier release.
    edited : tuple of str
        The factors whose values were edited or rounded, which `refit` holds fixed. Files keep it.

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
    edited: tuple[str, ...] = ()
    history: tuple[str, ...] = field(default=(), kw_only=True)
    loadings: dict[str, float] = field(default_factory=dict, kw_only=True)
    followed: str | None = field(default=None, kw_only=True)
    event: str | None = field(default=None, kw_only=True)
    fitted_with: dict[str, Any] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_contents(self)
        for name in ("intercept", "total_exposure", "total_actual"):  # numpy's may not be JSON's
            object.__setattr__(self, name, float(getattr(self, name)))
        object.__setattr__(self, "history", tuple(map(on_one_line, self.history)))
        object.__setattr__(self, "loadings", {k: float(v) for k, v in self.loadings.items()})
        if self.followed is not None:
            object.__setattr__(self, "followed", on_one_line(self.followed))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The pickles of earlier releases lack some of these.
        added: dict[str, Any] = {
            "history": (),
            "loadings": {},
            "followed": None,
            "event": None,
            "fitted_with": None,
        }
        vars(self).update(added | state)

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
        name, by_name = self._name_of(name), {factor.name: factor for factor in self.factors}
        if name not in by_name and (rules := rules_on(self.factors, name)):
            return as_grid(rules, name)
        check_known("the key", name, by_name, "factor of this tariff")
        return by_name[name]

    def __contains__(self, name: str) -> bool:
        name = self._name_of(name)
        has_factor = any(factor.name == name for factor in self.factors)
        return has_factor or bool(rules_on(self.factors, name))

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self, f"_{name}" if name in _STEPS else name)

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
            `actual` is NaN if the tariff follows a black box and was given no claims.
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
        tariff, exposure = pipelines.composed(pipeline), pipelines.exposure_of(pipeline)
        return applying.with_sums(cast(Self, tariff), X, y, sample_weight, exposure)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def set_relativity(self, factor: str, level: Any, relativity: float) -> Self:
        """Give one level, with the rest of its band or group, another relativity.

        Parameters
        ----------
        factor : str
            A term of `to_frame`: a factor, "base" or "calibration".
        level : object
            Any level but the factor's base.
        relativity : float
            Against the base level. Without a log link, the coefficient.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> tariff.set_relativity("zone", "C", 3).predict({"zone": list("ABC")}).round(6)
        array([1., 2., 3.])
        """
        return revaluing.set_relativity(self, factor, level, relativity)

    def merge_levels(self, factor: str, levels: Iterable[Any], *, along: str | None = None) -> Self:
        """Give several levels one relativity: their mean, weighted by exposure.

        Groups and neighbouring bands become one row; other levels keep their rows, and stay tied
        in `refit`. The prices of the levels that are not named do not change.

        Parameters
        ----------
        factor : str
        levels : list
            Two or more levels.
        along : str, optional
            A feature of a pair. `levels` are then its levels, and whole rows of the grid merge.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> tariff.merge_levels("zone", ["B", "C"])["zone"].term.labels()
        ['A', 'B, C']
        """
        return revaluing.merge_levels(self, factor, levels, along)

    def move_base(self, factor: str, level: Any) -> Self:
        """Measure a factor from another level. Only unseen values, which follow it, change price.

        Parameters
        ----------
        factor : str
            Any but a rule.
        level : object
            For a polynomial, any number.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> round(tariff.move_base("zone", "C").base_rate, 6)
        4.0
        """
        return revaluing.move_base(self, factor, level)

    def cap(
        self, low: float | None = None, high: float | None = None, *, factors: Any = None
    ) -> Self:
        """Hold each factor's relativity between two limits; a curve's at every value.

        Parameters
        ----------
        low, high : float, optional
            Limits on either side of the base's relativity.
        factors : str or list of str, optional
            By default, all.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> tariff.cap(high=2.5).predict({"zone": list("ABC")}).round(6)
        array([1. , 2. , 2.5])
        """
        return caps.cap(self, low, high, factors)

    def round(
        self, decimals: int = 2, *, factors: Any = None, base_decimals: int | None = None
    ) -> Self:
        """Round the relativities, and merge the rows that become equal.

        A polynomial keeps `decimals + 1` significant digits of each slope.

        Parameters
        ----------
        decimals : int, default=2
        factors : str or list of str, optional
            By default, all.
        base_decimals : int, optional
            For the base rate and any calibration's rates, which otherwise stay as they are.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AAB")}, [3, 3, 4]).tariff_
        >>> tariff.round(1).predict({"zone": ["B"]}).round(6)
        array([3.9])
        """
        return revaluing.round_values(self, decimals, factors, base_decimals)

    def simplify(self, tolerance: float, *, factors: Any = None) -> Self:
        """Fewer rows, with no policy's price moved by more than a share, over all factors together.

        Close bands and groups merge, and knots and factors that matter little go. The base rate
        and the other rows stay, and so does the direction of a monotone table. A calibrated
        price moves in steps, so there only the calibration's bands, and equal rows, merge.

        Parameters
        ----------
        tolerance : float
            0.02 allows 2%, for any policy that the tariff can price.
        factors : str or list of str, optional
            By default, all, and the calibration.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [100, 100, 101, 150]).tariff_
        >>> tariff.simplify(0.02)["zone"].term.labels()
        ['A, B', 'C']
        """
        return simplifying.simplify(self, tolerance, factors)

    def rebalance(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        exposure: str | None = None,
        total: float | None = None,
    ) -> Self:
        """Move the base rate, or a calibration's rates, so that the premium meets a total.

        Parameters
        ----------
        X, y, sample_weight, exposure
            The portfolio, as for a regressor: `y` is a rate, or with `exposure` a total.
        total : float, optional
            The premium to raise, in place of the claims in `y`.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> policies = {"zone": list("AAB")}
        >>> tariff = GLMRegressor().fit(policies, [1, 1, 2]).tariff_
        >>> tariff.rebalance(policies, total=6).predict(policies).round(6)
        array([1.5, 1.5, 3. ])
        """
        return revaluing.rebalance(self, X, y, sample_weight, exposure, total)

    def without_calibration(self) -> Self:
        """The base and the factors alone, so that an edit moves prices in proportion."""
        return revaluing.without_calibration(self)

    def compare(
        self, new: Any, X: Any, sample_weight: Any = None, *, exposure: str | None = None
    ) -> comparison.Comparison:
        """What changes from this tariff to a new one, and who pays more or less.

        Parameters
        ----------
        new : Tariff, str or array-like
            Or the premiums in force, as a column of `X` or its name. Those are then the old
            prices, and this tariff gives the new. Like `y`, they are each row's total if there is
            an exposure column, and rates otherwise.
        X, sample_weight, exposure
            The policies, and their exposure as weights or as a column.

        Returns
        -------
        Comparison
            With the tables `summary`, `changes`, `policies`, `bands` and `segments`.
            `plots.price_changes` draws it.

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> policies = {"zone": list("AAB")}
        >>> old = GLMRegressor().fit(policies, [1, 1, 2]).tariff_
        >>> float(old.compare(old.cap(high=1.5), policies).summary["change"].round(6))
        -0.125
        >>> float(old.compare([0.8, 0.8, 1.6], policies).summary["change"].round(6))
        0.25
        """
        return comparison.compare(self, new, X, sample_weight, exposure)

    def add_factor(
        self, factor: Any, relativities: Any = None, *, categorical_features: Any = None
    ) -> Self:
        """Rate by one more factor: a table that you type, or a factor of another tariff.

        The base rate and the other factors stay, so the total premium moves; follow with
        `rebalance`. The factor counts as edited, and its exposure is unknown until a `refit`.

        Parameters
        ----------
        factor : str, pair of str or Factor
            The column to rate by, or the two of a pair; or a factor such as `other["zone"]`, from
            a tariff with the same link.
        relativities : dict, Series, DataFrame, Tariff or Factor, optional
            A relativity for each level or band, with the labels that `from_frame` reads; without a
            log link, a coefficient. A pair takes tuples as keys, or a grid. From a Tariff, its
            factor of that name is taken, and a Factor is given that name.
        categorical_features : str or list of str, optional
            The columns whose labels are levels, even if they look like bands.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AAB")}, [1, 1, 2]).tariff_
        >>> tariff = tariff.add_factor("bonus", {"0-2": 1.25, "3-5": 1, "6+": 0.8})
        >>> tariff.predict({"zone": ["B", "B"], "bonus": [2, 9]}).round(6)
        array([2.5, 1.6])
        """
        return adding.add_factor(self, factor, relativities, categorical_features)

    def drop_factor(self, factor: Any) -> Self:
        """Stop rating by a factor: every policy gets its base level's price.

        The base rate stays, so the total premium moves; follow with `rebalance` or `refit`. A pair
        that holds the same feature stays too.

        Parameters
        ----------
        factor : str or list of str

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AAB")}, [1, 1, 2]).tariff_
        >>> tariff.drop_factor("zone").predict({"zone": ["B"]}).round(6)
        array([1.])
        """
        return adding.drop_factor(self, factor)

    def blend(
        self,
        other: Tariff,
        weight: float,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        *,
        exposure: str | None = None,
    ) -> Self:
        """A tariff part of the way to another, on the link scale.

        With a log link the rate is `self ** (1 - weight) * other ** weight`. That lies a little
        below the arithmetic mean, so follow with `rebalance` if the total matters.

        Parameters
        ----------
        other : Tariff
            With the same link, offset and event, and no calibration. All else may differ.
        weight : float
            That of `other`: 0 gives this tariff's prices, and 1 the other's.
        X, y, sample_weight, exposure : optional
            A portfolio, to fill in each level's exposure and actual. Without one they are known
            only for the factors whose rows stay as they are.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> old = GLMRegressor().fit({"zone": list("AAB")}, [1, 1, 2]).tariff_
        >>> new = old.set_relativity("zone", "B", 8)
        >>> old.blend(new, 0.5).predict({"zone": list("AB")}).round(6)
        array([1., 4.])
        """
        blended = blending.blend(self, other, weight)
        return applying.with_sums(blended, X, y, sample_weight, exposure)

    def multiply(
        self,
        other: Tariff,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        *,
        exposure: str | None = None,
        power: float = 1.5,
    ) -> Self:
        """One tariff whose rate is the product of two, such as frequency and severity. Also `*`.

        Parameters
        ----------
        other : Tariff
            Both need a log link and no calibration, and at most one may have an offset.
        X, y, sample_weight, exposure : optional
            A portfolio with its costs, to fill in each level's exposure and actual. Without one
            they are zero, since neither tariff knows them for the merged bands.
        power : float, default=1.5
            The product is a Tweedie of this power, which matters only to `refit`.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> policies = {"zone": list("AAB")}
        >>> frequency = GLMRegressor().fit(policies, [1, 1, 2]).tariff_
        >>> severity = GLMRegressor(family="gamma").fit(policies, [100, 100, 300]).tariff_
        >>> (frequency * severity).predict(policies).round(6)
        array([100., 100., 600.])
        """
        multiplied = product.multiply(self, other, power)
        return applying.with_sums(multiplied, X, y, sample_weight, exposure)

    def __mul__(self, other: object) -> Self:
        return self.multiply(other) if isinstance(other, Tariff) else NotImplemented

    @classmethod
    @parameters_from(Options)
    def from_frame(
        cls,
        table: Any,
        *,
        family: str | None = None,
        power: float = 1.5,
        categorical_features: str | Sequence[str] | None = None,
        decimal: str | None = None,
        handle_unknown: str | None = None,
        columns: Mapping[str, Any] | None = None,
        where: Mapping[str, Any] | None = None,
        base_rate: float | None = None,
        base_levels: Mapping[str, Any] | None = None,
        features: str | Iterable[str] | None = None,
        link: str | None = None,
    ) -> Self:
        """A tariff from a table of relativities, as people type one or as `to_frame` gives it.

        A level is a band such as "18-25", "65+" or "[25, 30)", a list of levels, "other" or
        "missing". The manual's page on importing gives the layouts, the labels and the warnings.

        Parameters
        ----------
        table : frame, series, or dict of frames
            With the columns `factor`, `level` and `relativity`, and a row whose factor is `base`;
            or a GLM's coefficients, with `features`. A dict is read as the sheets of a workbook.
        family, power, categorical_features, decimal, handle_unknown
        columns, where, base_rate, base_levels, features, link

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import Tariff
        >>> table = {"age": ["18-25", "26-64", "65+"], "relativity": [1.6, 1, 1.25]}
        >>> Tariff.from_frame(table, base_rate=350).predict({"age": [25, 26, 65]}).round(6)
        array([560. , 350. , 437.5])
        """
        return sources.read_frame(cls, table, Options.among(locals()))

    def to_json(self, path: PathLike) -> None:
        """Save the tariff exactly. A failed write leaves any existing file as it was.

        Parameters
        ----------
        path : str or path
        """
        json_format.write_document(path, json_format.to_document(self))

    @classmethod
    def from_json(cls, path: PathLike) -> Self:
        """Load what `to_json` saved. Loading runs no code from the file.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Tariff
        """
        return json_format.read_json(cls, path)

    def to_excel(
        self,
        path: PathLike,
        *,
        current: Any = None,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        exposure: str | None = None,
        controls: Any = None,
        large_loss: float | None = None,
    ) -> None:
        """Write a workbook to review and edit. A failed write leaves any existing file as it was.

        It has a summary, a sheet a factor, and a calculator whose formulas price one policy. Needs
        the extra `report`. The other arguments add the sheets of a rate review.

        Parameters
        ----------
        path : str or path
        current : Tariff, str or array-like, optional
            The tariff in force, whose relativities then stand beside these. With `X` it may be a
            column of current premiums, or its name.
        X : frame or array, optional
            The policies, for the exposure of each row and the distribution of price changes.
        y : array-like, optional
            Their claims, for the indicated relativities: rates, or with `exposure` totals.
        sample_weight, exposure : optional
            Their exposure, as weights or as a column.
        controls : Tariff, optional
            A model's `controls_`. Expected claims are then those of each row's own year or state.
        large_loss : float, optional
            A model's `large_loss_`. Relativities are then indicated by capped costs.

        Examples
        --------
        >>> import tempfile
        >>> from ratesmith import GLMRegressor, Tariff
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tariff.to_excel(f"{folder}/tariff.xlsx")
        ...     Tariff.from_excel(f"{folder}/tariff.xlsx").predict({"zone": "B"}).round(6)
        array([2.])
        """
        settings = {"exposure": exposure, "controls": controls, "large_loss": large_loss}
        review = review_of(self, current, X, y, sample_weight, **settings)
        filled = applying.with_lacking_sums(self, X, y, sample_weight, exposure)
        excel_writer.write_excel(self, path, review, filled)

    @classmethod
    @parameters_from(from_frame)
    def from_excel(
        cls,
        path: PathLike,
        *,
        allow_deletions: bool = False,
        family: str | None = None,
        power: float = 1.5,
        categorical_features: str | Sequence[str] | None = None,
        decimal: str | None = None,
        handle_unknown: str | None = None,
        columns: Mapping[str, Any] | None = None,
        where: Mapping[str, Any] | None = None,
        base_rate: float | None = None,
        base_levels: Mapping[str, Any] | None = None,
        features: str | Iterable[str] | None = None,
        link: str | None = None,
    ) -> Self:
        """Load what `to_excel` wrote, with the edits that a person made, or a workbook of your own.

        The arguments from `family` on are for your own, which is read as by `from_frame`.
        A warning lists the edits, and another any typed number that sets no price. An edited tariff
        has no standard errors. What is wrong or ambiguous gives a ValueError that names the sheet,
        the row and the cause.

        Parameters
        ----------
        path : str or path
        allow_deletions : bool, default=False
            Whether a factor, the calibration, a knot or a row of a rule's conditions may be absent.
            These leave no gap, so the file cannot show whether their loss was meant.
        family, power, categorical_features, decimal, handle_unknown
        columns, where, base_rate, base_levels, features, link

        Returns
        -------
        Tariff
        """
        check_flag("allow_deletions", allow_deletions)
        return sources.read_excel(cls, path, allow_deletions, Options.among(locals()))

    def to_csv(self, path: PathLike) -> None:
        """Write one long table, in UTF-8. A failed write leaves any existing file as it was.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import tempfile
        >>> from ratesmith import GLMRegressor, Tariff
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tariff.to_csv(f"{folder}/tariff.csv")
        ...     Tariff.from_csv(f"{folder}/tariff.csv").predict({"zone": "B"}).round(6)
        array([2.])
        """
        csv_format.write_csv(self, path)

    @classmethod
    @parameters_from(from_frame, from_excel)
    def from_csv(
        cls,
        path: PathLike,
        *,
        encoding: str | None = None,
        allow_deletions: bool = False,
        family: str | None = None,
        power: float = 1.5,
        categorical_features: str | Sequence[str] | None = None,
        decimal: str | None = None,
        handle_unknown: str | None = None,
        columns: Mapping[str, Any] | None = None,
        where: Mapping[str, Any] | None = None,
        base_rate: float | None = None,
        base_levels: Mapping[str, Any] | None = None,
        features: str | Iterable[str] | None = None,
        link: str | None = None,
    ) -> Self:
        """Load what `to_csv` wrote, with the edits that a person made, or a table of your own.

        The separator and the decimal mark are detected. All else is as for `from_excel`.

        Parameters
        ----------
        path : str or path
        encoding : str, optional
            Needed only where the file leaves its code page in doubt.
        allow_deletions
        family, power, categorical_features, decimal, handle_unknown
        columns, where, base_rate, base_levels, features, link

        Returns
        -------
        Tariff
        """
        check_flag("allow_deletions", allow_deletions)
        return sources.read_csv(cls, path, encoding, allow_deletions, Options.among(locals()))

    def to_pmml(self, path: PathLike, *, column: str = "prediction") -> None:
        """Write PMML 4.4 for a rating engine. A failed write leaves any existing file as it was.

        Missing, unseen and loosely matched values are treated as in `predict`, but without a
        warning. A row that `predict` would refuse gets no result.

        Parameters
        ----------
        path : str or path
        column : str, default="prediction"
            The name of the output field: the rate, offset included. No input may have that name.

        Examples
        --------
        >>> import tempfile
        >>> from xml.etree import ElementTree
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tariff.to_pmml(f"{folder}/tariff.pmml")
        ...     ElementTree.parse(f"{folder}/tariff.pmml").find(".//{*}OutputField").get("name")
        'prediction'
        """
        write_pmml(price_of(self), path, column)

    def to_sql(
        self,
        table: str | Sequence[str],
        dialect: str = "duckdb",
        *,
        column: str = "prediction",
        style: str = "robust",
    ) -> str:
        """A SELECT of a table's columns and the rate of each row, equal to `predict`.

        Missing, unseen and loosely matched values are treated as in `predict`, but without a
        warning. A row that `predict` would refuse gets NULL.

        Parameters
        ----------
        table : str or sequence of str
            The table or view, unquoted: "policies", "motor.policies", or the parts of a name that
            itself holds a dot.
        dialect : {"duckdb", "sqlite", "postgresql", "spark"}, default="duckdb"
        column : str, default="prediction"
            The name of the new column.
        style : {"robust", "plain"}, default="robust"
            "robust" reads columns of any type. "plain" is for people to read, with one commented
            CASE a factor. It needs clean, typed columns: levels spelled as in the tariff, and NULL
            for missing. It does not check that a rate is possible.

        Returns
        -------
        str

        Examples
        --------
        >>> import sqlite3
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> database = sqlite3.connect(":memory:")
        >>> _ = database.execute("CREATE TABLE policies AS SELECT 'B' AS zone")
        >>> zone, rate = database.execute(tariff.to_sql("policies", "sqlite")).fetchone()
        >>> zone, round(rate, 6)
        ('B', 2.0)
        >>> database.close()
        """
        return query.to_sql(price_of(self), table, dialect, column, style)

    # What follows serves the rest of the package, and is not public.

    @property
    def _scale(self) -> EffectScale:
        """How users read this tariff's effects."""
        return SCALES[self.family.link.name]

    @property
    def _has_claims(self) -> bool:
        """False if it follows a black box and was given no claims, so that its zeros count none."""
        return self.followed is None or self.total_actual != 0

    def _name_of(self, name: str) -> str:
        """The name of the rule that is also spelled so; any other name as it is."""
        if any(factor.name == name for factor in self.factors):
            return name
        return next((factor.name for factor in self.factors if name in factor.aliases), name)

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
