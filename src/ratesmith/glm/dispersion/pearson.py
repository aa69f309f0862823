"""Pearson's dispersion, sum(w (y - rate)² / V(rate)) over the degrees of freedom."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.dominant_rows import tempered, uncut
from ratesmith.data.families import Family
from ratesmith.data.noise import Noise, dense_codes
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.data.schema import Schema

# A record under this share of the typical weight, such as one of a day, counts by its weight.
_SHORT_RECORD = 0.1
# More bands leave less of a numeric feature's effect in the residuals, and fewer rows to spare.
_MOST_BANDS, _FEWEST_BANDS, _SWEEPS = 20, 4, 20
# Several steps of a fit ask for the estimate under main effects, which takes many passes.
_KNOWN: WeakKeyDictionary[Noise, float] = WeakKeyDictionary()


def fit_dispersion(
    portfolio: Portfolio,
    rates_of: Callable[[Rows], Floats],
    n_parameters: int,
    typical_weight: float = 0.0,
) -> float:
    """Under a model that was fitted to the portfolio; NaN if no row is spare."""
    if (spare := portfolio.n_rows - n_parameters) <= 0:
        return np.nan
    total, count = portfolio.parts.total(_fit_sums, rates_of, portfolio.family, typical_weight)
    return float(total / count * portfolio.n_rows / spare)


def rates_dispersion(family: Family, y: Floats, weight: Floats, rates: Floats) -> float:
    """About rates that balance; for counts, no less than a Poisson's. NaN if there is none."""
    rows = Rows({}, y, weight, None, np.zeros(len(y), dtype=np.int32))
    noise = Noise(rows, Schema({}, {}), family)
    # In a table of counts, what the rates leave is their own error and not noise.
    if noise.claim_unit is not None and np.mean(family.is_rate(y)) > 0.5:
        return noise.claim_unit
    total, count = _sums(y, weight, rates, family, noise.typical_weight)
    pearson = float(total / (count - 1)) if count > 1 else 0.0
    least = noise.claim_unit or (0.0 if family.has_dispersion or y.any() else 1.0)
    return max(pearson, least) or np.nan


def main_effects_dispersion(portfolio: Portfolio) -> float:
    """Before any model is chosen: under main effects; for counts, no less than a Poisson's.

    In a table of counts, what main effects leave is taken for interaction. Where they leave no
    row to spare, other outcomes have a dispersion of zero: they are taken at face value.
    """
    if (noise := portfolio.noise) not in _KNOWN:
        # The residual of a dominant row is the model's error, and would pass for everyone's noise.
        ordinary = tempered(whole := uncut(portfolio))
        measured = noise if ordinary is whole else ordinary.noise
        is_count_table = noise.claim_unit is not None and noise.is_table
        pearson = 0.0 if is_count_table else _under_main_effects(measured)
        _KNOWN[noise] = max(pearson, noise.claim_unit or 0.0)
    return _KNOWN[noise]


def _under_main_effects(noise: Noise) -> float:
    rows, family = noise.rows, noise.family
    bins = {name: _bins(rows.columns[name], f.is_numeric) for name, f in noise.schema.items()}
    if (spare := len(rows) - 1 - sum(int(own.max()) for own in bins.values())) <= 0:
        return 0.0
    rate = steady = _marginal_totals(rows, family, list(bins.values()))
    if noise.sparse_features:
        dense = [own for name, own in bins.items() if name not in noise.sparse_features]
        steady = _marginal_totals(rows, family, dense)
    # The residuals come from all features, and their variances from those that are not sparse.
    known, y = family.is_rate(steady), rows.y + (steady - rate)
    total, count = _sums(y[known], rows.weight[known], steady[known], family, noise.typical_weight)
    return total / (count or 1.0) * len(rows) / spare


def _marginal_totals(rows: Rows, family: Family, bins: list[Ints]) -> Floats:
    """Bailey's method: rates that match every bin's total, by iterative proportional fitting."""
    link = family.link
    is_additive = family.power == 0 and link.name == "identity"
    rate = np.ones(len(rows))
    if rows.offset is not None and (is_additive or link.name != "identity"):
        rate = link.inverse(rows.offset)
    bins = bins or [np.zeros(len(rows), dtype=np.intp)]
    actuals = [np.bincount(own, rows.weight * rows.y) for own in bins]
    for own, actual in list(zip(bins, actuals, strict=True)) * _SWEEPS:
        fitted = np.bincount(own, rows.weight * rate)
        if is_additive:
            rate = rate + ((actual - fitted) / np.bincount(own, rows.weight))[own]
        else:
            rate = rate * (actual / np.where(fitted == 0, 1, fitted))[own]
    return rate


def _fit_sums(
    rows: Rows, rates_of: Callable[[Rows], Floats], family: Family, typical_weight: float
) -> Floats:
    return _sums(rows.y, rows.weight, rates_of(rows), family, typical_weight)


def _sums(y: Floats, weight: Floats, rate: Floats, family: Family, typical_weight: float) -> Floats:
    """The sum of squared Pearson residuals, and the number of rows.

    With `typical_weight`, a far shorter record counts as its share of a typical one. In full, one
    claim on a record of a day would count as 365 claims on records of a year.
    """
    counts = np.ones(len(y))
    is_short = weight < _SHORT_RECORD * typical_weight
    counts[is_short] = weight[is_short] / typical_weight
    variance = np.maximum(family.variance(rate), np.finfo(float).tiny)
    return np.array([np.sum(counts * weight * (y - rate) ** 2 / variance), counts.sum()])


def _bins(column: Column, is_numeric: bool) -> Ints:
    codes = dense_codes(column)
    n_bands = int(np.clip(len(column) // 3, _FEWEST_BANDS, _MOST_BANDS))
    if not is_numeric or codes.max() < n_bands:
        return codes
    return dense_codes(np.quantile(codes, np.arange(1, n_bands) / n_bands).searchsorted(codes))
