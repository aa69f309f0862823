"""A tariff as frames: its levels, a policy's factors, and every combination."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ratesmith._typing import Floats
from ratesmith.data.checks import check_number, unique_names
from ratesmith.tariff.core import BASE, CALIBRATION, OFFSET, Tariff
from ratesmith.terms import Axis
from ratesmith.terms.axes import band_labels, by_feature, common_axis

_NUMBERS = ("exposure", "actual", "coefficient", "standard_error")


def level_table(tariff: Tariff, confidence: float) -> pd.DataFrame:
    """See `Tariff.to_frame`."""

    def rows(name: str, labels: list[str], base: int | None, *numbers: Any) -> pd.DataFrame:
        return level_rows(name, labels, base, dict(zip(_NUMBERS, numbers, strict=True)))

    error = np.nan if tariff.intercept_error is None else tariff.intercept_error
    totals = tariff.total_exposure, tariff.total_actual
    pieces = [rows(BASE, [BASE], None, *totals, tariff.intercept, error)]
    for factor in tariff.factors:
        numbers = factor.exposure, factor.actual, factor.coefficients, factor.standard_errors
        pieces.append(rows(factor.name, factor.term.labels(), factor.base, *numbers))
    if (steps := tariff.calibration) is not None:
        labels = calibration_labels(tariff)
        pieces.append(rows(CALIBRATION, labels, None, steps.exposure, np.nan, steps.values, np.nan))
    table = pd.concat(pieces, ignore_index=True)
    if not tariff._has_claims:
        table["actual"] = np.nan
    estimates = table["coefficient"].to_numpy(), table["standard_error"].to_numpy()
    columns = interval_columns(tariff, *estimates, confidence)
    for position, name in ((5, "relativity"), (7, "lower"), (8, "upper")):
        table.insert(position, name, columns.pop(name))
    return table.assign(**columns)


def level_rows(name: str, labels: list[str], base: int | None, columns: Any) -> pd.DataFrame:
    """A row for each level of one term: its names, the columns in a dict, and `is_base`."""
    is_base = np.arange(len(labels)) == base
    return pd.DataFrame({"term": name, "level": labels, **columns, "is_base": is_base})


def rule_table(tariff: Tariff) -> pd.DataFrame:
    """A row a rule, in the tariff's order.

    A rule with coefficient b that holds for a share s of the exposure has the importance
    |b| sqrt(s (1 - s)), which is the standard deviation of its effect.
    """
    rules = [factor for factor in tariff.factors if factor.term.is_rule]
    values = np.array([rule.coefficients[1] - rule.coefficients[0] for rule in rules])
    shares = np.array([rule.exposure[1] / (rule.exposure.sum() or 1) for rule in rules])
    return pd.DataFrame(
        {
            "rule": pd.Series([rule.name for rule in rules], dtype=str),
            "exposure_share": shares,
            "coefficient": values,
            "relativity": np.exp(values) if tariff.is_multiplicative else np.nan,
            "importance": np.abs(values) * np.sqrt(shares * (1 - shares)),
        }
    )


def interval_columns(
    tariff: Tariff, effects: Floats, errors: Floats, confidence: float
) -> dict[str, Any]:
    """`relativity`, `lower` and `upper` as in `to_frame`, and with a logit link the odds ratios."""
    margin, scale = normal_quantile(confidence) * errors, tariff._scale
    lower, upper = effects - margin, effects + margin
    columns = {"relativity": np.nan, "lower": lower, "upper": upper}
    if scale.has_ratios:
        ratios = map(scale.read, (effects, lower, upper))
        columns.update(zip([scale.column, *scale.bounds], ratios, strict=True))
    return columns


def calibration_labels(tariff: Tariff) -> list[str]:
    """The bands of the calibration, with short edges."""
    edges = np.empty(0) if tariff.calibration is None else tariff.calibration.edges
    return band_labels([float(f"{edge:.6g}") for edge in shown(tariff, edges)])


def explanation(tariff: Tariff, X: Any, confidence: float | None) -> pd.DataFrame:
    """See `Tariff.explain`."""
    frame = tariff._frame_of(X)
    columns, n_rows = tariff._code(frame), len(frame)
    effects: dict[str, Any] = {BASE: np.full(n_rows, tariff.intercept)}
    effects.update({factor.name: factor.effect(columns) for factor in tariff.factors})
    if tariff.calibration is not None:
        total = tariff._sum_of_factors(columns, n_rows)
        effects[CALIBRATION] = tariff.calibration(total) - total
    if tariff.offset is not None:
        effects[OFFSET] = tariff._offsets(frame)
    if confidence is None:
        return pd.DataFrame({k: shown(tariff, v) for k, v in effects.items()}, index=frame.index)
    if tariff.intercept_error is None:
        raise ValueError(
            "this tariff has no standard errors, as after a penalty, a constraint, an edit or an "
            "import; use intervals=False, or an unpenalised fit"
        )
    errors: dict[str, Any] = {BASE: tariff.intercept_error, OFFSET: 0.0, CALIBRATION: np.nan}
    errors.update({factor.name: factor.effect_errors(columns) for factor in tariff.factors})
    reach = normal_quantile(confidence)
    sides = {"estimate": 0.0, "lower": -reach, "upper": reach}
    bounds = {
        (name, side): shown(tariff, effect + sign * errors[name] if sign else effect)
        for name, effect in effects.items()
        for side, sign in sides.items()
    }
    return pd.DataFrame(bounds, index=frame.index)


def decision_table(tariff: Tariff, max_rows: int) -> pd.DataFrame:
    """See `Tariff.decision_table`."""
    for factor in tariff.factors:
        if not factor.term.is_discrete:
            raise ValueError(
                f"the factor {factor.name!r} varies continuously, so no finite table lists every "
                "price; use to_frame(), or a method that bands numbers"
            )
    cuts = by_feature(axis for factor in tariff.factors for axis in factor.term.cuts)
    axes = list(map(common_axis, cuts.values()))
    n_rows = prod(len(axis) for axis in axes)
    if n_rows > max_rows:
        sizes = " x ".join(f"{len(axis)} {axis.feature.name!r}" for axis in axes)
        raise ValueError(
            f"the decision table would have {n_rows:,} rows ({sizes}), over max_rows={max_rows:,}; "
            "use to_frame(), or raise max_rows"
        )
    table, columns, run = {}, {}, n_rows
    for axis in axes:
        run //= len(axis)
        bins = np.arange(n_rows) // run % len(axis)
        columns[axis.feature.name] = axis.examples()[bins]
        table[axis.feature.name] = pd.Categorical.from_codes(bins, axis.labels())
    rate_column = unique_names([*table, "rate"])[-1]
    return pd.DataFrame({**table, rate_column: tariff._rates(tariff._predictor(columns, n_rows))})


def cuts_of(tariff: Tariff, name: str) -> list[Axis]:
    """Every way in which the tariff's tables and rules cut one feature."""
    return [axis for f in tariff.factors for axis in f.term.cuts if axis.feature.name == name]


def shown(tariff: Tariff, effect: Floats) -> Floats:
    """An effect as edits and files take it: with a log link a relativity, else the coefficient."""
    return tariff._scale.read(effect) if tariff.is_multiplicative else effect


def normal_quantile(confidence: float) -> float:
    """How many standard errors an interval with this coverage reaches to either side."""
    check_number("confidence", confidence, 0.01, 0.999999)
    return float(ndtri(0.5 + confidence / 2))
