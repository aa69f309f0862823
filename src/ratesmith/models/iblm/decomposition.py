"""IBLM's prices as a linear model whose coefficients differ from policy to policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats
from ratesmith.data.checks import check_flag, check_number, unique_names
from ratesmith.data.features import Feature
from ratesmith.data.outcomes import read_weights
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.core import CALIBRATION, OFFSET
from ratesmith.terms import Polynomial
from ratesmith.terms.axes import MISSING_LABEL

INTERCEPT = "intercept"


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Frames with a row a policy, and a column for the intercept and for each feature.

    A row's `(corrected * design).sum()` is its linear predictor. The pairs, rules, calibration and
    offset of a base have columns too, and get no correction.

    Attributes
    ----------
    values : DataFrame
        Each feature's number, or the label of its level, as it was priced.
    design : DataFrame
        What each coefficient is multiplied by: the number for a slope, 0 if it is missing, and 1
        for anything else.
    glm, standard_errors : DataFrame
        The GLM's coefficient for the policy, and its standard error, or NaN where none is valid.
    corrections : DataFrame
        What the booster adds to that coefficient, after any trim.
    to_intercept : DataFrame
        The SHAP values that moved the intercept, for want of a coefficient: those of a base level,
        and of a number that is zero or missing. Its own column holds the constant that is left, so
        that a row sums to the intercept's correction.
    rates : Series
        The rate of each policy.

    Examples
    --------
    >>> from ratesmith import IBLMRegressor
    >>> policies = {"age": [20, 30, 40, 50] * 5, "zone": ["A", "A", "A", "B", "B"] * 4}
    >>> found = IBLMRegressor().fit(policies, [4, 1, 1, 2] * 5).decompose(policies)
    >>> bool(np.allclose(np.exp((found.corrected * found.design).sum(axis=1)), found.rates))
    True
    """

    values: pd.DataFrame
    design: pd.DataFrame
    glm: pd.DataFrame
    standard_errors: pd.DataFrame
    corrections: pd.DataFrame
    to_intercept: pd.DataFrame
    rates: pd.Series

    @property
    def corrected(self) -> pd.DataFrame:
        """The GLM's coefficients plus their corrections."""
        return self.glm + self.corrections.to_numpy()

    def policy(self, row: int = 0) -> pd.DataFrame:
        """One policy's price, term by term.

        Parameters
        ----------
        row : int, default=0
            The position of the policy.

        Returns
        -------
        DataFrame
            A row a term, with `value`, `glm`, `correction`, `corrected` and `contribution`. The
            contributions sum to the linear predictor.
        """
        check_number("row", row, 0, len(self.glm) - 1, whole=True)
        glm, correction = self.glm.iloc[row], self.corrections.iloc[row]
        table = pd.DataFrame({"glm": glm, "correction": correction, "corrected": glm + correction})
        table.insert(0, "value", self.values.astype(object).iloc[row])
        return table.assign(contribution=table["corrected"] * self.design.iloc[row])

    def summary(self, *, by_level: bool = False, sample_weight: Any = None) -> pd.DataFrame:
        """How far the booster moves each feature's coefficient, against the GLM's standard error.

        Parameters
        ----------
        by_level : bool, default=False
            Whether each level gets a row of its own.
        sample_weight : array-like, optional
            The weight of each policy.

        Returns
        -------
        DataFrame
            With `term`, `level` if asked for, and these means over policies: `glm`,
            `standard_error`, `mean_correction`, `mean_abs_correction` and `share_outside`, the
            share of corrections beyond one standard error. `is_outside` says whether that is over
            half. These leave out the policies whose SHAP value went to the intercept;
            `importance`, the mean absolute SHAP value, counts them too.
        """
        check_flag("by_level", by_level)
        weight = read_weights(sample_weight, len(self.glm))
        rows = []
        for term in self.values.columns:
            values = self.values[term]
            if by_level and isinstance(values.dtype, pd.CategoricalDtype):
                codes, levels = values.array.codes, values.cat.categories
                groups: dict[str, Any] = {levels[code]: codes == code for code in np.unique(codes)}
            else:
                groups = {"": slice(None)}
            for level, chosen in groups.items():
                rows.append({"term": term, "level": level} | self._means(term, chosen, weight))
        table = pd.DataFrame(rows)
        shares = table["share_outside"]
        table.insert(7, "is_outside", (shares > 0.5).astype("boolean").mask(shares.isna()))
        return table if by_level else table.drop(columns="level")

    def _means(self, term: str, chosen: Any, weight: Floats) -> dict[str, float]:
        frames = self.glm, self.standard_errors, self.corrections, self.design, self.to_intercept
        glm, error, correction, design, moved = (f[term].to_numpy()[chosen] for f in frames)
        weight = weight[chosen]
        if term == self.glm.columns[0]:
            moved = np.zeros(len(moved))
        own = weight * ((design != 0) & (moved == 0) & (error != 0))
        outside = np.where(np.isnan(error), np.nan, np.abs(correction) > error)
        return {
            "glm": _mean(glm, own),
            "standard_error": _mean(error, own),
            "mean_correction": _mean(correction, own),
            "mean_abs_correction": _mean(np.abs(correction), own),
            "share_outside": _mean(outside, own),
            "importance": _mean(np.abs(correction * design + moved), weight),
        }


@dataclass(frozen=True)
class BoostedRows:
    """Coded rows, and the steps of their price on the link scale."""

    index: pd.Index
    for_tariff: Columns
    for_booster: Columns
    offset: Floats
    #: The GLM's linear predictor, with the offset.
    predictor: Floats
    raw: Floats
    clipped: Floats
    shift: float

    @property
    def correction(self) -> Floats:
        return self.clipped + self.shift


class _TermColumns(NamedTuple):
    """One term's column in each frame of a `Decomposition`."""

    values: Any
    design: Floats
    glm: Floats
    standard_errors: Floats
    corrections: Floats
    to_intercept: Floats


def decompose(
    tariff: Tariff,
    intercept_error: float | None,
    features: Mapping[str, Feature],
    priced: BoostedRows,
    shap_values: Mapping[str, Floats],
) -> Decomposition:
    """Turn each feature's SHAP values into corrections of the tariff's coefficients."""
    n_rows, columns = len(priced.index), priced.for_tariff
    ones, zeros, unknown = np.repeat([[1.0], [0.0], [np.nan]], n_rows, axis=1)
    intercept = np.full(n_rows, tariff.intercept)
    errors = unknown.copy() if intercept_error is None else ones * intercept_error
    entries: list[tuple[str, _TermColumns]] = []
    others = list(tariff.factors)
    for name, feature in {**features, **tariff.features}.items():
        coded = columns[name] if name in columns else priced.for_booster[name]
        factor = _main_effect(tariff, name)
        others = [other for other in others if other is not factor]
        if feature.is_numeric and (factor is None or _is_slope(factor)):
            design, slope, error = np.nan_to_num(coded), zeros, unknown
            if factor is not None:
                assert isinstance(factor.term, Polynomial)
                scale, missing = factor.term.scale, np.isnan(coded)
                slope = ones * factor.coefficients[0] / scale
                error = ones * factor.standard_errors[0] / scale
                intercept += np.where(missing, factor.coefficients[-1], -slope * factor.term.center)
                errors[missing] = np.nan
            has_own = design != 0
        elif factor is None:
            design, slope, error, has_own = ones, zeros, unknown, ones > 0
        else:
            design, slope, error = ones, factor.effect(columns), factor.effect_errors(columns)
            is_table = factor.term.sole_axis is not None
            has_own = factor.term.lanes(columns)[0].cells != factor.base if is_table else ones > 0
        # SHAP / x corrects the policy's own coefficient. Where it has none, the intercept takes it.
        share = shap_values.get(name, zeros)
        correction = np.divide(share, design, out=np.zeros(n_rows), where=has_own)
        moved = np.where(has_own, 0.0, share)
        shown = _shown(feature, coded)
        entries.append((name, _TermColumns(shown, design, slope, error, correction, moved)))
    n_features = len(entries)
    extras = {f.name: (f.effect(columns), f.effect_errors(columns)) for f in others}
    if tariff.calibration is not None:
        total = tariff._sum_of_factors(columns, n_rows)
        extras[CALIBRATION] = tariff.calibration(total) - total, unknown
    if tariff.offset is not None:
        extras[OFFSET] = priced.offset, unknown
    for name, (effect, error) in extras.items():
        entries.append((name, _TermColumns(ones, ones, effect, error, zeros, zeros)))
    # The constant takes up float32 rounding too, so that the columns always give the price.
    constant = priced.correction - sum(shap_values.values(), zeros)
    moving = constant + sum((entry.to_intercept for _, entry in entries), zeros)
    entries.insert(0, (INTERCEPT, _TermColumns(ones, ones, intercept, errors, moving, constant)))
    names = unique_names(name for name, _ in entries)
    values, design, glm, standard_errors, corrections, to_intercept = (
        pd.DataFrame(dict(zip(names, arrays, strict=True)), index=priced.index)
        for arrays in zip(*(entry for _, entry in entries), strict=True)
    )
    rates = tariff._rates(priced.predictor + priced.correction)
    values, rate = values.iloc[:, : 1 + n_features], pd.Series(rates, priced.index, name="rate")
    return Decomposition(values, design, glm, standard_errors, corrections, to_intercept, rate)


def as_priced(tariff: Tariff, frame: pd.DataFrame, priced: BoostedRows) -> pd.DataFrame:
    """The tariff's columns with the fallbacks filled in, so that it has no cause to warn again."""
    columns: dict[str, Any] = {} if tariff.offset is None else {tariff.offset: priced.offset}
    for name, feature in tariff.features.items():
        coded = priced.for_tariff[name]
        levels = np.array([*feature.levels, None], dtype=object)
        columns[name] = coded if feature.is_numeric else levels[coded]
    return pd.DataFrame(columns, index=frame.index)


def for_shap(
    features: Mapping[str, Feature], priced: BoostedRows, shap_values: Mapping[str, Floats]
) -> dict[str, Any]:
    """The arguments of a `shap.Explanation`. Its data are numbers and codes; labels are shown."""
    coded = {name: priced.for_booster[name] for name in features}
    shown = {name: _shown(features[name], column) for name, column in coded.items()}
    rows = pd.RangeIndex(len(priced.index))
    values = pd.DataFrame(shap_values, index=rows).to_numpy(float)
    return {
        "values": values,
        "base_values": priced.correction - values.sum(axis=1),
        "data": pd.DataFrame(coded, index=rows).to_numpy(float),
        "display_data": pd.DataFrame(shown, index=rows).to_numpy(object),
        "feature_names": list(features),
    }


def _main_effect(tariff: Tariff, name: str) -> Factor | None:
    """The feature's own table or curve; of several, the first."""
    own = (f for f in tariff.factors if f.term.name == name and len(f.term.features) == 1)
    return next(own, None)


def _is_slope(factor: Factor) -> bool:
    """Whether the effect is one straight line, with no limits on the number."""
    term = factor.term
    if not isinstance(term, Polynomial):
        return False
    return (term.degree, term.low, term.high) == (1, -np.inf, np.inf)


def _shown(feature: Feature, coded: Column) -> Any:
    if feature.is_numeric:
        return coded
    labels = unique_names([*feature.levels, MISSING_LABEL])
    return pd.Categorical.from_codes(coded, labels[: len(feature.levels) + feature.has_missing])


def _mean(values: Floats, weight: Floats) -> float:
    counted = (weight > 0) & ~np.isnan(values)
    return float(np.average(values[counted], weights=weight[counted])) if counted.any() else np.nan
