"""Data thinning: a row that sums many policies is cut into pieces, some for each fold.

A fold that holds such a row out has nothing left to predict it from, so cross-validation would
choose a flat rate. The pieces add up to the row, so any fit to all of them is the fit to the rows.
They differ as much as that many separate policies would, which makes them uncorrelated.
"""

from dataclasses import fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.dominant_rows import SHARE_OF_ALL, TYPICAL_ROWS, Pieces, tempered, uncut
from ratesmith.data.families import Family
from ratesmith.data.folds import group_hashes
from ratesmith.data.noise import SHARE_OF_A_LEVEL
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.exceptions import warn
from ratesmith.glm.dispersion.pearson import main_effects_dispersion

# A row is cut if it is heavy in a level or in the portfolio, and is worth this many claims. Lower
# limits would cut more rows, and rest more of the result on the estimated dispersion.
_FEWEST_CLAIMS = 5
# A booster needs scores of rows to see a level at all. More pieces only cost time.
_MOST_PIECES, _PIECES_IN_ALL = 200, 100_000
_MOST_ROWS_TO_FETCH = 1_000_000
# Rows that cannot be cut get a warning if they hold half the weight, and are worth this much.
_CLAIMS_TO_WARN = 100


def split_heavy_rows(portfolio: Portfolio, cv: Any, seed: int) -> Portfolio:
    """The portfolio with its heavy rows in pieces, for choosing terms and penalties.

    Rows stay whole where a splitter says which fold they belong to. So they do with `groups`,
    unless some are dominant: then no fold could be predicted from the others.
    """
    if not any(map(portfolio.varies, portfolio.schema)):
        return portfolio
    if not portfolio.family.is_rate(portfolio.mean_rate):  # a transformer may have been given no y
        return portfolio
    limits = _dominant_weights(portfolio)
    if not portfolio.parts.total(_weight_of_heavy, *limits, 0.0):
        return portfolio
    noise = portfolio.noise
    least = 0.0 if noise.is_table else TYPICAL_ROWS * noise.typical_weight
    if not portfolio.parts.total(_weight_of_heavy, *limits, least):
        return portfolio
    dispersion = main_effects_dispersion(portfolio)
    one_claim = _weight_of_a_claim(portfolio.family, portfolio.mean_rate) * dispersion
    least = max(least, _FEWEST_CLAIMS * one_claim)
    if not portfolio.parts.total(_weight_of_heavy, *limits, least):
        return portfolio

    whole = portfolio if portfolio.is_in_memory else portfolio.sample(_MOST_ROWS_TO_FETCH, seed)
    is_dealt = cv is None or isinstance(cv, Integral) or not len(portfolio.folds)
    keeps_groups = whole.groups is not None and tempered(portfolio) is portfolio
    if is_dealt and not keeps_groups and whole.n_rows == portfolio.n_rows:
        return _in_pieces(whole, _is_heavy(whole.rows, *limits, least), one_claim, seed)
    least = max(least, _CLAIMS_TO_WARN * one_claim)
    if portfolio.parts.total(_weight_of_heavy, *limits, least) > portfolio.total_weight / 2:
        remedy = "fit in memory," if is_dealt else "give cv a number, not a splitter,"
        remedy = "fit without groups," if is_dealt and keeps_groups else remedy
        warn(
            "most of the weight is in rows that each sum many policies, and a fold that holds one "
            f"out cannot predict it, so the tariff may be too flat; {remedy} and these rows are "
            "shared among the folds"
        )
    return portfolio


def _dominant_weights(portfolio: Portfolio) -> tuple[float, dict[str, Floats]]:
    """The weight from which a row dominates the portfolio, and each level of each feature."""
    levels = {
        name: SHARE_OF_A_LEVEL * portfolio.distribution(name).weight
        for name, feature in portfolio.schema.items()
        if not feature.is_numeric and portfolio.varies(name)
    }
    return SHARE_OF_ALL * tempered(portfolio).total_weight, levels


def _is_heavy(rows: Rows, overall: float, levels: dict[str, Floats], least: float) -> Bools:
    weight = rows.weight * (1 - 1e-9)  # so that rounding decides no tie
    dominates = weight > overall
    for name, limits in levels.items():
        if weight.max() > limits.min():
            dominates |= weight > limits[rows.columns[name]]
    return dominates & (weight > least)


def _weight_of_heavy(rows: Rows, *limits: Any) -> float:
    return float(rows.weight[_is_heavy(rows, *limits)].sum())


def _weight_of_a_claim(family: Family, rate: Any) -> Any:
    """The weight at which a rate's standard error equals the rate, if the dispersion is one."""
    if family.is_binomial:
        return 1 / min(rate, 1 - rate)
    return 0.0 if family.power == 0 else family.variance(rate) / rate**2


def _in_pieces(portfolio: Portfolio, heavy: Bools, one_claim: float, seed: int) -> Portfolio:
    n_strata, weight = portfolio.folds.n_strata, portfolio.rows.weight
    step = max(n_strata, 5) // n_strata * n_strata
    most = min(_MOST_PIECES, _PIECES_IN_ALL / heavy.sum())
    wanted = weight / np.maximum(one_claim, weight / most)
    counts = np.where(heavy, np.maximum(np.round(wanted / step + 1e-6), 1) * step, 1).astype(int)
    pieces = portfolio.take(np.repeat(np.arange(len(heavy)), counts))
    rows, is_cut = pieces.rows, np.repeat(heavy, counts)
    y, weight, stratum = rows.y.copy(), rows.weight.copy(), rows.stratum.copy()
    y[is_cut], weight[is_cut] = _thinned(
        rows.take(is_cut),
        np.repeat(np.arange(heavy.sum()), counts[heavy]),
        portfolio.family,
        main_effects_dispersion(portfolio),
        np.random.default_rng(seed),
    )
    stratum[is_cut] = np.arange(is_cut.sum()) % n_strata
    if pieces.groups is not None:  # each piece is a group of its own
        labels = group_hashes(pieces.groups).astype(float)
        labels[is_cut] = np.arange(is_cut.sum())
        pieces = replace(pieces, groups=labels)
    pieces = replace(pieces, rows=replace(rows, y=y, weight=weight, stratum=stratum))
    contents = {one.name: getattr(pieces, one.name) for one in fields(Portfolio)}
    return Pieces(**contents, whole=uncut(portfolio))


def _thinned(
    copies: Rows, row: Ints, family: Family, dispersion: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The rate and weight of each piece, given a copy of its row and that row's number."""
    count = np.bincount(row)[row]
    y, weight = copies.y, copies.weight / count

    def shares(claims: Floats) -> Floats:
        """Dirichlet shares, with the variance of this many claims dealt at random."""
        shape = (claims / np.maximum(dispersion, claims * 1e-14 + 1e-300) - 1) / count
        draws = rng.gamma(np.maximum(shape, 0.02)) + 1e-9
        return draws / np.bincount(row, draws)[row]

    if family.power == 0:
        errors = rng.normal(0, np.sqrt(dispersion / weight))
        return y + errors - np.bincount(row, errors)[row] / count, weight
    if family.is_binomial:
        hits, misses = (n * shares(n) for n in (copies.weight * y, copies.weight * (1 - y)))
        return hits / (hits + misses), hits + misses
    return y * count * shares(copies.weight * y ** (2 - family.power)), weight
