"""The exposure and claims of a completed tariff's rows, which are not those that were fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.data.schema import Schema
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff.assembly import moves_by_split
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.tariff import Factor, Tariff
from ratesmith.terms import Term
from ratesmith.terms.tally import cell_sums


def with_totals(tariffs: Sequence[Tariff], portfolio: Portfolio) -> list[Tariff]:
    """From one pass over the rows for all the tariffs, which share most of their terms."""
    terms = _terms(tariffs)
    sums = portfolio.parts.totals(_sums, [(term, portfolio.schema) for term in terms])
    found = dict(zip(terms, sums, strict=True))

    def tallied(factor: Factor) -> Factor:
        return replace(factor, exposure=found[factor.term][0], actual=found[factor.term][1])

    actual = portfolio.total_weight * portfolio.mean_rate
    return [
        replace(t, factors=tuple(map(tallied, t.factors)), total_actual=actual) for t in tariffs
    ]


def split_effects(tariffs: Sequence[Tariff], fit: SmoothFit) -> list[Floats]:
    """For each tariff, splits x rows of `to_frame`: each as a split's claims would set it."""
    portfolio, terms = fit.data.portfolio, _terms(tariffs)
    own = Likelihood.of(portfolio), fit.grid, fit.sums.values
    sums = portfolio.parts.total(
        _by_stratum, *own, terms, portfolio.schema, portfolio.folds.n_strata
    )
    ends = np.cumsum([term.n_cells for term in terms], dtype=int)
    found = dict(zip(terms, np.split(sums, ends, axis=2), strict=False))

    def by_split(factor: Factor) -> Floats:
        return factor.coefficients + moves_by_split(portfolio, found[factor.term], factor.base)

    empty = np.empty((len(portfolio.folds), 0))
    return [np.hstack([empty, *map(by_split, tariff.factors)]) for tariff in tariffs]


def _terms(tariffs: Sequence[Tariff]) -> list[Term]:
    return list(dict.fromkeys(factor.term for tariff in tariffs for factor in tariff.factors))


def _sums(rows: Rows, term: Term, schema: Schema) -> Floats:
    """The exposure and claims in each cell of a term, which may have more levels than the data."""
    columns = {}
    for feature in term.features:
        coded = rows.columns[feature.name]
        if not feature.is_numeric:
            codes = [*map(feature.index.find, schema[feature.name].levels), feature.missing_code]
            coded = np.array(codes)[coded]
        columns[feature.name] = coded
    return cell_sums(replace(rows, columns=columns), term)


def _by_stratum(
    rows: Rows,
    likelihood: Likelihood,
    grid: Grid,
    values: Floats,
    terms: list[Term],
    schema: Schema,
    n_strata: int,
) -> Floats:
    """Strata x (exposure, actual, expected under the smooth fit) x the cells of every term."""
    rates = likelihood.rates(GridRows.of(rows, grid.axes).predictor(grid, values))
    found = []
    for stratum in range(n_strata):
        own = rows.take(is_own := rows.stratum == stratum)
        expected = replace(own, y=rates[is_own])
        sums = [np.vstack([_sums(own, t, schema), _sums(expected, t, schema)[1]]) for t in terms]
        found.append(np.hstack([np.empty((3, 0)), *sums]))
    return np.array(found)
