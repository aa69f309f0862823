"""From drafts to tariffs: their terms, totals, intervals, and spread across folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import code_of, fallback_of
from ratesmith.glm.cholesky import inverse_of
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.assembly import fitted_tariff
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.problem import Ledger
from ratesmith.models.tariff.specs import merged_axis
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.edit.factors import is_in_base, own_factor
from ratesmith.terms import Axis, Polyline, Rule, Table, Term
from ratesmith.terms.binning import typical_values
from ratesmith.terms.conditions import conditions_of

# The sums that are kept for each cell, by stratum. The last three are under the smooth fit.
_EXPOSURE, _ACTUAL, _EXPECTED, _INFORMATION, _DEVIANCE = range(5)


@dataclass(frozen=True)
class _FactorSums:
    """A factor before it has standard errors. `sums` is strata x kinds of sum x cells."""

    term: Term
    coefficients: Floats
    base: int
    n_parameters: int
    sums: Floats
    features: tuple[int, ...]
    #: The cells whose relativities the user has set.
    is_locked: Any = False
    #: For a curve, whose policies lie in two cells, the cells' information matrix.
    gram: Floats | None = None


class Assembler:
    """Makes tariffs of some drafts, from one pass over the policies for all of them.

    Without a `fit` to the claims, they have no intervals and no spread across folds.
    """

    def __init__(
        self, ledger: Ledger, limits: Limits, drafts: Sequence[Draft], fit: SmoothFit | None
    ) -> None:
        self._fit, self._limits, self._portfolio = fit, limits, (portfolio := ledger.portfolio)
        surcharges = (each for draft in drafts for each in draft.surcharges)
        self._grid = ledger.grid.with_surcharges(surcharges)
        self._pairs = sorted(limits.allowed.pairs) if limits.are_named else []
        self._pairs = [pair for pair in self._pairs if set(pair) <= set(self._grid.used)]
        # Intervals come from the likelihood without Huber's bound, which would hide a heavy tail.
        likelihood = ledger.totals.likelihood
        model = None if fit is None else (likelihood, fit.grid, fit.sums.values)
        own = model, portfolio.folds.n_strata, self._grid
        calls: list[Any] = [(*own, pair) for pair in [None, *self._pairs]]
        self._sums, *by_pair = ledger.parts.totals(_stratum_sums, calls)
        self._pair_sums = dict(zip(self._pairs, by_pair, strict=True))
        if fit is not None:
            self._dispersion = fit.noise_under(likelihood, fit.ridge()).dispersion

    @property
    def own_deviances(self) -> Floats:
        """The smooth fit's deviance in each stratum."""
        return self._sums[:, _DEVIANCE, 0]

    def tariff(self, draft: Draft, of_controls: bool = False) -> tuple[Tariff, Floats]:
        """The tariff, and splits x rows of `to_frame`: each as a split's claims would set it."""
        portfolio, order = self._portfolio, list(self._portfolio.schema)
        mains = sorted(
            self._mains(draft, of_controls), key=lambda each: order.index(each.term.name)
        )
        pairs = self._grids(draft) if self._limits.are_named else self._surcharges(draft)
        shapes = [*mains, *pairs]
        intercept = draft.intercept + sum(each.coefficients[each.base] for each in shapes)
        factors, by_split = list(map(self._factor, shapes)), [np.empty((len(portfolio.folds), 0))]
        if self._fit is None:
            return self._tariff(draft, intercept, None, factors), by_split[0]
        # The base rate is the mean rate times each base level's ratio to it, and those ratios are
        # taken to be independent, with variances of 1 / base information - 1 / total information.
        total = self._sums[:, _INFORMATION, 0].sum()
        at_bases = [each.sums[:, _INFORMATION, each.base].sum() for each in mains]
        for j, cells in self._grid.slices.items():  # a fixed control's value is one more base level
            if (cell := self._limits.features[j].spec.fixed_at) is not None and not of_controls:
                at_bases.append(self._sums[:, _INFORMATION, cells][:, cell].sum())
        variance = self._dispersion * (1 / total + sum(1 / each - 1 / total for each in at_bases))
        tariff = self._tariff(draft, intercept, float(np.sqrt(abs(variance))), factors)
        return tariff, np.hstack([*by_split, *map(self._by_split, shapes)])

    def _tariff(
        self, draft: Draft, intercept: float, error: float | None, factors: list[Factor]
    ) -> Tariff:
        """With fallbacks that no surcharge applies to, though one may cut through a base level."""
        tariff = fitted_tariff(self._portfolio, intercept, error, factors)
        policy = {
            n: np.array([code_of(f, tariff.fallbacks[n])]) for n, f in tariff.features.items()
        }
        if not any(f.effect(policy)[0] for f in factors if len(f.term.features) > 1):
            return tariff
        fallbacks = dict(tariff.fallbacks)
        for j in {j for surcharge in draft.surcharges for j in surcharge.features}:
            feature, axis = self._grid.axes[j].feature, self._grid.axes[j]
            values = typical_values(axis, self._portfolio.distribution(feature.name))
            value = fallback_of(feature, values[self._base_cell(draft, j)])
            if (own := own_factor(tariff, feature.name)) is None or is_in_base(own, value):
                fallbacks[feature.name] = value
        return replace(tariff, fallbacks=fallbacks)

    def _base_cell(self, draft: Draft, j: int) -> int:
        """The heaviest of those that the surcharges were written to spare."""
        exposure = self._limits.features[j].exposure + 1e-300
        return heaviest(exposure * draft.base_cells(j, self._limits))

    def _mains(self, draft: Draft, of_controls: bool) -> Iterator[_FactorSums]:
        for j, cells in self._grid.slices.items():
            if j in draft.curves:
                yield from self._curve(draft, j)
                continue
            own, bins = self._limits.features[j], _pooled(draft, j, self._limits)
            if own.spec.is_control != of_controls or not own.n_table_rows(bins):
                continue
            axis, cell = _axis(self._grid.axes[j], bins)
            members = np.eye(len(axis))[cell]
            effects, locked = np.zeros(len(axis)), list(own.spec.locked)
            effects[cell], effects[cell[locked]] = draft.effects[j], draft.effects[j][locked]
            base, is_locked = own.base(bins), members[locked].any(axis=0)
            count = len(set(bins) - {bins[base], *bins[locked]})
            sums = self._sums[:, :, cells] @ members
            yield _FactorSums(
                Table.over(axis), effects, int(cell[base]), count, sums, (j,), is_locked
            )

    def _curve(self, draft: Draft, j: int) -> Iterator[_FactorSums]:
        """A policy between two knots counts to each by its nearness. A flat curve is left out."""
        own, (knots, heights), grid = self._limits.features[j], draft.curves[j], self._grid
        effects = np.append(heights, draft.effects[j][own.n_known :])
        if np.ptp(effects) < 1e-5 * self._limits.unit:
            return
        means, rises = own.ramps.in_cells(own.ramps.hats(knots))
        members = block_diag(means, np.eye(int(own.has_missing)))
        sums = self._sums[:, :, grid.slices[j]] @ members.T
        sums[:, :, : len(knots)] += self._sums[:, :, grid.rises[j]] @ rises.T
        base = len(knots) if draft.base(j, self._limits) == own.n_known else own.base_knot(knots)
        term = Polyline(own.spec.feature, tuple(own.ramps.knots[knots].tolist()))
        count = len(knots) - 1 + int(draft.bins[j].max())
        gram = None
        if self._fit is not None:
            gram = (members * self._sums[:, _INFORMATION, grid.slices[j]].sum(axis=0)) @ members.T
        yield _FactorSums(term, effects, base, count, sums, (j,), gram=gram)

    def _surcharges(self, draft: Draft) -> Iterator[_FactorSums]:
        for surcharge in sorted(draft.surcharges, key=self._rank):
            inside = self._sums[:, :, self._grid.positions[surcharge.key]]
            sums = np.stack([self._sums[:, :, 0] - inside, inside], axis=2)
            features = self._in_order(surcharge.features)
            sides = (conditions_of(self._grid.axes[j], surcharge.conditions[j]) for j in features)
            rule = Rule(tuple(condition for (condition,) in sides))
            effects = np.array([0.0, draft.surcharges[surcharge]])
            yield _FactorSums(rule, effects, 0, 1, sums, surcharge.features)

    def _grids(self, draft: Draft) -> Iterator[_FactorSums]:
        """A pair that the user named is one factor, which `tariff["a:b"]` finds."""
        for pair, sums in self._pair_sums.items():
            own = {each: value for each, value in draft.surcharges.items() if each.features == pair}
            if not own:
                continue
            first, second = features = self._in_order(pair)
            axes, cells = zip(
                *(_axis(self._grid.axes[j], draft.classes(j, pair)) for j in features), strict=True
            )
            members = [np.eye(len(axis))[cell] for axis, cell in zip(axes, cells, strict=True)]
            sums = members[0].T @ (sums if first < second else sums.swapaxes(2, 3)) @ members[1]
            effects = np.zeros((len(axes[0]), len(axes[1])))
            effects[np.ix_(*cells)] = sum(
                value * np.outer(each.conditions[first], each.conditions[second])
                for each, value in own.items()
            )
            bases = [
                cell[self._base_cell(draft, j)] for j, cell in zip(features, cells, strict=True)
            ]
            base = bases[0] * len(axes[1]) + bases[1]
            flat = sums.reshape(*sums.shape[:2], -1)
            yield _FactorSums(Table(axes), effects.ravel(), int(base), len(own), flat, pair)

    def _in_order(self, features: tuple[int, ...]) -> list[int]:
        order = list(self._portfolio.schema)
        return sorted(features, key=lambda j: order.index(self._grid.axes[j].feature.name))

    def _rank(self, surcharge: Surcharge) -> tuple[object, ...]:
        exposure = self._sums[:, _EXPOSURE, self._grid.positions[surcharge.key]].sum()
        return len(surcharge.features), surcharge.features, -exposure

    def _factor(self, shape: _FactorSums) -> Factor:
        sums, term, coefficients = shape.sums.sum(axis=0), shape.term, shape.coefficients
        numbers = coefficients - coefficients[shape.base], sums[_EXPOSURE], sums[_ACTUAL]
        covariance = None
        if self._fit is not None:
            dispersion = self._dispersion * max(map(self._fit.design_effect, shape.features))
            covariance = dispersion * _covariance(shape, sums[_INFORMATION])
        return Factor(term.name, term, *numbers, shape.base, shape.n_parameters, covariance)

    def _by_split(self, shape: _FactorSums) -> Floats:
        moves = np.where(
            shape.is_locked, 0, moves_by_split(self._portfolio, shape.sums, shape.base)
        )
        return shape.coefficients - shape.coefficients[shape.base] + moves


def _covariance(shape: _FactorSums, information: Floats) -> Floats:
    """At a dispersion of one. A table row's variance is 1 / information + 1 / base information."""
    faint = 1e-12 * information.sum()
    if shape.gram is not None:
        contrasts = np.eye(len(information))
        contrasts = contrasts - contrasts[shape.base]
        return contrasts @ inverse_of(shape.gram + faint * np.eye(len(contrasts))) @ contrasts.T
    own = 1 / (information + faint)
    variances = own + own[shape.base]
    variances[shape.is_locked | (np.arange(len(own)) == shape.base)] = 0
    return variances


def moves_by_split(portfolio: Portfolio, sums: Floats, base: int | None) -> Floats:
    """How far each cell's actual over expected, against the base's, differs in each split.

    `sums` is strata x (exposure, actual, expected) x cells.
    """
    link, shares = portfolio.family.link, portfolio.folds.train
    sums = np.tensordot(np.vstack([np.ones(shares.shape[1]), shares]), sums, 1)
    with np.errstate(all="ignore"):
        actual, expected = (link(sums[:, k] / sums[:, _EXPOSURE]) for k in (_ACTUAL, _EXPECTED))
        moves = (actual - expected)[1:] - (actual - expected)[0]
        return moves if base is None else moves - moves[:, [base]]


def _pooled(draft: Draft, j: int, limits: Limits) -> Ints:
    """A feature's bins, with neighbours that `monotone` has made equal as one."""
    own, bins = limits.features[j], draft.bins[j]
    if not own.spec.is_ordered:
        return bins
    known = slice(own.n_known)
    differs = np.abs(np.diff(draft.effects[j][known])) > 1e-8 * limits.unit
    if own.spec.is_given:
        differs |= (np.diff(draft.classes(j)[known]) != 0) | (not own.spec.direction)
    pooled = np.append(0, np.cumsum(differs))
    return own.with_missing(pooled, bins)


def _axis(fine: Axis, keys: Ints) -> tuple[Axis, Ints]:
    """The axis whose bins are the known cells with equal keys, and the bin of each fine cell."""
    axis = merged_axis(fine, keys)
    return axis, axis.locate(fine.examples())


def _stratum_sums(
    rows: GridRows,
    model: tuple[Likelihood, Grid, Floats] | None,
    n_strata: int,
    grid: Grid,
    pair: tuple[int, ...] | None,
) -> Floats:
    """Strata x kinds of sum x the grid's cells, or x the cells of both features of a pair."""
    weight = rows.weight
    summed = [weight, weight * rows.y]
    if model is not None:
        likelihood, predictor = model[0], rows.predictor(*model[1:])
        rate, information = likelihood.rates(predictor), likelihood.residuals(rows, predictor)[1]
        summed += [
            weight * rate,
            information,
            weight * likelihood.family.unit_deviance(rows.y, rate),
        ]
    if pair is None:
        strata = (np.flatnonzero(rows.stratum == stratum) for stratum in range(n_strata))
        return np.array(
            [rows.take(own).cell_sums(grid, *(x[own] for x in summed)) for own in strata]
        )
    shape = (n_strata, *(len(grid.axes[j]) for j in pair))
    cells = np.ravel_multi_index((rows.stratum, *rows.codes[:, list(pair)].T), shape)
    return np.stack([np.bincount(cells, x, np.prod(shape)).reshape(shape) for x in summed], axis=1)
