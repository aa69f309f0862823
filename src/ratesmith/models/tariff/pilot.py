"""A rough fit of the main effects, and the sums of its residuals, which propose everything else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.data.settings import Pair
from ratesmith.glm import solver
from ratesmith.glm.bases import indicators
from ratesmith.glm.design import Component, Design, rates
from ratesmith.glm.regrouping import faint_ridge
from ratesmith.terms import Axis, Table, Term
from ratesmith.terms.binning import fine_axis

_BANDS, _MAX_LEVELS = 16, 200
# A level with this share of the portfolio's information gets half of its effect.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Residuals:
    """Sums by cell. In a quadratic approximation, a cell's effect is `score / information`."""

    score: Floats
    information: Floats


@dataclass(frozen=True)
class _Scored:
    rows: Rows
    score: Floats
    information: Floats

    def __sizeof__(self) -> int:
        return self.rows.__sizeof__() + 2 * self.score.nbytes


class Pilot:
    """A ridge over coarse bands. A feature with very many levels is left out of it."""

    def __init__(self, portfolio: Portfolio, axes: Mapping[str, Axis]) -> None:
        self._portfolio = portfolio
        coarse = {
            n: fine_axis(a.feature, portfolio.distribution(n), _BANDS) for n, a in axes.items()
        }
        tables = {
            name: Table.over(axis) for name, axis in coarse.items() if len(axis) <= _MAX_LEVELS
        }
        parts = [
            Component(table, indicators(np.arange(table.n_cells))) for table in tables.values()
        ]
        design = Design(portfolio, parts)
        fit = solver.fit(design, faint_ridge(design, _RIDGE), tolerance=1e-10).coefficients
        effects = dict(zip(tables, design.effects(fit), strict=True))
        self._scored = portfolio.parts.map(_score, portfolio.family, fit[0], list(effects.values()))
        n_strata = portfolio.folds.n_strata
        sums = self._scored.totals(
            _axis_sums, [(a, effects.get(n), n_strata) for n, a in axes.items()]
        )
        #: By feature, strata x parts, with the feature's own effect put back in.
        self.by_stratum = {name: Residuals(*each) for name, each in zip(axes, sums, strict=True)}
        self.dispersion = self._dispersion()

    def main(self, name: str) -> Residuals:
        """A feature's sums over all rows, about their mean."""
        score, information = (sums.sum(axis=0) for sums in vars(self.by_stratum[name]).values())
        return Residuals(score - information * score.sum() / information.sum(), information)

    def pairs(self, axes: Mapping[str, Axis], pairs: Sequence[Pair]) -> list[Residuals]:
        """What the main effects leave in each pair's cells."""
        used = {name: axes[name] for pair in pairs for name in pair}
        sums = self._scored.total(_pair_sums, used, pairs)
        shapes = [(len(axes[first]), len(axes[second])) for first, second in pairs]
        pieces = np.split(
            sums, np.cumsum([rows * columns for rows, columns in shapes])[:-1], axis=1
        )
        return [Residuals(*piece.reshape(2, *shape)) for piece, shape in zip(pieces, shapes)]  # noqa: B905

    def credibility(self, name: str) -> tuple[float, bool]:
        """The information at which a level is half credible, and whether levels predict at all.

        It is the ridge that best predicts each split's test rows from its training rows.
        """
        sums, folds = self.by_stratum[name], self._portfolio.folds
        total = sums.information.sum()
        score = sums.score - sums.information * sums.score.sum() / total
        train_score, train_information = folds.train @ score, folds.train @ sums.information
        test_score, test_information = folds.test @ score, folds.test @ sums.information

        def gain(ridge: float) -> float:
            effect = train_score / (train_information + ridge)
            return float(np.sum(effect * (2 * test_score - effect * test_information)))

        ridge = max(total * np.geomspace(1, 1e-7, 57), key=gain)
        return ridge, gain(ridge) > self.dispersion

    def _dispersion(self) -> float:
        # From the spread between strata, since rows would tell weight 3 from three repeats.
        spread = freedom = 0.0
        for sums in self.by_stratum.values():
            shares = sums.information / (sums.information.sum(axis=0) + 1e-300)
            spread += np.sum((sums.score - shares * sums.score.sum(axis=0)) ** 2)
            freedom += np.sum(sums.information * (1 - shares))
        return max(spread / freedom, 1e-100) if freedom > 0 else 1.0


def _score(
    rows: Rows, family: Family, intercept: float, effects: Sequence[tuple[Term, Floats]]
) -> _Scored:
    rate = rates(rows, family, intercept, effects)
    slope = family.link.slope(rate)
    scale = rows.weight * slope / family.variance(rate)
    return _Scored(rows, scale * (rows.y - rate), scale * slope)


def _axis_sums(
    scored: _Scored, axis: Axis, own: tuple[Term, Floats] | None, n_strata: int
) -> Floats:
    rows, score = scored.rows, scored.score
    if own is not None:
        score = score + scored.information * own[0].effect(rows.columns, own[1])
    cells = rows.stratum * len(axis) + axis.locate(rows.columns[axis.feature.name])
    sums = [np.bincount(cells, each, n_strata * len(axis)) for each in (score, scored.information)]
    return np.array(sums, dtype=float).reshape(2, n_strata, len(axis))


def _pair_sums(scored: _Scored, axes: Mapping[str, Axis], pairs: Sequence[Pair]) -> Floats:
    parts = {n: axis.locate(scored.rows.columns[n]).astype(np.int32) for n, axis in axes.items()}
    sums = [np.empty((2, 0))]
    for first, second in pairs:
        cells = (parts[first] * len(axes[second]) + parts[second]).astype(np.intp)
        count = len(axes[first]) * len(axes[second])
        sums.append(
            np.array([np.bincount(cells, x, count) for x in (scored.score, scored.information)])
        )
    return np.hstack(sums)
