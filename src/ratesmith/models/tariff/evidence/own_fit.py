"""Our own estimate of the rates: a smooth additive model, with surcharges on top."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import heaviest
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Design
from ratesmith.glm.solver import Solver
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.evidence.residuals import Residuals, Units
from ratesmith.models.tariff.evidence.ridge import Block, Ridge
from ratesmith.models.tariff.evidence.smoothing import Prior
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.scoring import Likelihood, Sums, Target
from ratesmith.models.tariff.surcharges import column_of
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.places import Places
from ratesmith.terms.tally import Tally

#: Scores are summed over all rows. Their variances need no more rows than these.
SAMPLE_ROWS = 500_000
#: A feature with more levels than this is grouped first, since each pair of cells has a sum.
MAX_LEVELS = 200
# The first, rough fit has at most this many bands a feature, and this many claims to a band.
_ROUGH_BANDS, _CLAIMS_A_BAND = 16, 10
# A group's rows are taken to be alike within this many bands of an ordered feature.
_BANDS_FOR_GROUPS = 6
# A fit ends when a step would gain this share of the dispersion for each row, or this in all.
_TOLERANCE, _MOST_TOLERANCE = 1e-6, 0.1
# On the link scale. Beyond it, a test at the feature's own fit has far less power than it should.
_WIDE = 2.0


class OwnFit:
    """A penalised GLM on every feature's fine cells. Features are known by their position.

    It starts as a rough fit of all the features, which measures the noise. `smooth` gives each
    feature a prior, and the tests then take features out and put surcharges in.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        controls: Sequence[Control],
        places: Mapping[str, Places] | None = None,
    ) -> None:
        self.portfolio, self.sample = portfolio, portfolio.sample_of_groups(SAMPLE_ROWS)
        self.flat_intercept = intercept = float(Solver(Design(portfolio, [])).point[0])
        self._is_plain_glm = all(control.is_given for control in controls)
        most_bins = max((len(control.axis) for control in controls), default=0)
        self.units, self.groups = Units(self.sample, intercept, most_bins), self._groups()
        self.likelihood = Likelihood.of(portfolio) if self._is_plain_glm else self.units.capped
        #: Effects that are taken as they are, and about how many parameters they took.
        self.fixed: dict[int, Floats] = {}
        self.n_fixed_parameters = self.n_zone_parameters = 0.0
        #: By name, the places of the features that become zones, and what is estimated of them.
        self.places = dict(places or {})
        self.territories: dict[str, Territory] = {}
        self.located = {j for j, c in enumerate(controls) if c.feature.name in self.places}
        #: Each surcharge with its ridge.
        self.surcharges: dict[Surcharge, float] = {}
        self._priors: dict[int, Prior] = {}

        few = [j for j, c in enumerate(controls) if c.is_given or c.axis.n_known <= MAX_LEVELS]
        few = [j for j in few if j not in self.located]
        grid = self.code(controls, few)
        self.sums = self.claims.sums(grid, intercept * np.eye(1, len(grid))[0])
        #: Each feature's basis and ridge.
        self.smoothers = {j: self._rough(j) for j in few}
        self.noise = self.units.noise(self.residuals(), 1)
        self.refit()

    @property
    def grid(self) -> Grid:
        return self.sums.grid

    @property
    def can_run_away(self) -> bool:
        """Whether rows without claims can take an effect towards minus infinity."""
        family = self.portfolio.family
        return family.allows_zero and family.link.name != "identity"

    @property
    def n_claims(self) -> float:
        """How many Poisson claims would say as much of the mean as the portfolio does."""
        portfolio, mean = self.portfolio, np.array(self.portfolio.mean_rate)
        variance = self.noise.dispersion * portfolio.family.variance(mean) / portfolio.total_weight
        return float(portfolio.family.link.slope(mean) ** 2 / variance)

    def code(self, controls: Sequence[Control], used: Iterable[int]) -> Grid:
        """Code the rows for these controls, and return a grid over some of them."""
        self.controls, axes = list(controls), tuple(control.axis for control in controls)
        self.claims = Target(self.portfolio.parts.map(GridRows.of, axes), self.likelihood)
        self.rows = GridRows.of(self.sample.rows, axes)
        return Grid(axes, tuple(used))

    def residuals(self, likelihood: Likelihood | None = None) -> tuple[Floats, Floats]:
        """The score and information of each row of the sample."""
        predictor = self.rows.predictor(self.grid, self.sums.values)
        return (likelihood or self.likelihood).residuals(self.rows, predictor)

    def information(self, j: int) -> Floats:
        """Of each of a feature's cells."""
        return self.sums.information[0, self.grid.slices[j]] + 1e-12 * self.sums.total_information

    def design_effect(self, j: int) -> float:
        """How much the groups add to the variance of a feature's sums."""
        if self.groups is not None and j not in self._design_effects:
            bands = self._bands(j, _BANDS_FOR_GROUPS)[self.rows.codes[:, j]]
            self._design_effects[j] = self.noise.design_effect(self.groups, bands)
        return self._design_effects.get(j, 1.0)

    def dispersions(self, j: int) -> Floats:
        """Each cell's own, with the groups allowed for; NaN where it cannot be told."""
        codes, count = self.rows.codes[:, j], len(self.grid.axes[j])
        if self.controls[j].is_ordered:  # a group's rows may lie in neighbouring cells
            return self.noise.by_cell(codes, count) * self.design_effect(j)
        return self.noise.by_cell(codes, count, self.groups)

    def measure_noise(self, ridge: Ridge, likelihood: Likelihood) -> Residuals:
        """Of the sample's residuals, which `ridge` has fitted."""

        def variance_at(rows: Ints) -> Floats:
            return ridge.variances(self.grid.indicators(self.rows.codes[rows]))

        share = len(self.rows) / self.portfolio.n_rows
        return self.units.noise(self.residuals(likelihood), share * self.n_parameters, variance_at)

    def ridge(self, sums: Sums | None = None) -> Ridge:
        """The normal equations of the whole model."""
        grid, fixed = self.grid, np.zeros(len(self.grid))
        for j, effect in self.fixed.items():
            fixed[grid.slices[j]] = effect
        blocks: dict[object, Block] = {
            j: Block(grid.slices[j], *smoother) for j, smoother in self.smoothers.items()
        }
        blocks |= {each.key: self.surcharge_block(each) for each in self.surcharges}
        return Ridge(sums or self.sums, blocks, fixed)

    def surcharge_block(self, surcharge: Surcharge) -> Block:
        """The surcharge, and a step for each of its conditions, which a smooth effect lacks."""
        steps = [self.grid.indicator(j, surcharge.conditions[j]) for j in surcharge.features]
        columns = np.column_stack([column_of(self.grid, surcharge), *steps])
        if len(steps) == 2:  # as a product of centred steps, so that no quadrant is special
            shares = self.sums.information[0] @ columns / self.sums.total_information
            columns[:, 0] -= shares[2] * steps[0] + shares[1] * steps[1]
        cells = np.flatnonzero(columns.any(axis=1))
        return Block(cells, columns[cells], self.surcharges[surcharge])

    def refit(self) -> None:
        """Fit the claims, and measure the noise that is left."""
        ridge = self.ridge()

        def minimum(sums: Sums) -> Floats:
            nonlocal ridge
            if sums.information is not ridge.information:
                ridge = self.ridge(sums)
            return ridge.minimum(sums)

        tolerance = min(_TOLERANCE * self.portfolio.n_rows, _MOST_TOLERANCE)
        # Until the noise is known, its estimate is too large by all that the features explain.
        for _ in range(5):
            enough = self.noise.dispersion * (1e-13 if self._is_plain_glm else tolerance)
            before, self.sums = self.sums, self.claims.converged(self.sums, minimum, enough)
            self.n_parameters = ridge.n_parameters() + self.n_fixed_parameters
            last, self.noise = self.noise, self.measure_noise(ridge, self.likelihood)
            if self.noise.dispersion > last.dispersion / 4 or before is self.sums:
                break
        if not np.array_equal(self.sums.score, self.sums.pair_scores[0]):
            self.sums = self.claims.sums(self.grid, self.sums.values)
        self._design_effects: dict[int, float] = {}

    def smooth(self) -> None:
        """Learn each feature's prior, given the others, and refit."""
        ridge = self.ridge()
        for j in list(self.smoothers):
            if not self.controls[j].is_given:
                self.learn(ridge, j)
        self.refit()

    def learn(self, ridge: Ridge, j: int) -> None:
        """Put a feature in the model, with the prior that its scores suggest."""
        dispersion, cells = self.noise.dispersion * self.design_effect(j), self.grid.slices[j]
        score, precision = ridge.given_others(cells, j)
        information = self.information(j) / dispersion
        prior = self._priors.get(j) or Prior.of(information, self.controls[j].n_ordered)
        self._priors[j] = prior = prior.learned(score / dispersion, precision / dispersion)
        self.smoothers[j] = prior.basis(information), dispersion
        ridge.put(j, Block(cells, *self.smoothers[j]))

    def forget(self, ridge: Ridge, j: int) -> None:
        """Take a feature out of the model."""
        del self.smoothers[j], self._priors[j]
        ridge.put(j, None)

    def cell_totals(self) -> Tally:
        """Of the cells of the features in the grid, over all rows."""
        return Tally(*self.claims.parts.total(_totals, Grid(self.grid.axes, self.grid.used)))

    def runaways(self) -> list[int]:
        """The features whose effects span so much that some cells have little information left."""
        values, slices = self.sums.values, self.grid.slices
        return [
            j for j in self.smoothers if self.can_run_away and np.ptp(values[slices[j]]) > _WIDE
        ]

    def without(self, *features: int) -> "OwnFit":
        """Another fit, of the same model less some features."""
        other = copy(self)
        if set(features) & set(self.runaways()):  # from there, no step would seem worth taking
            other.sums = self.claims.sums(
                self.grid, self.flat_intercept * np.eye(len(self.grid))[0]
            )
        other.smoothers = {j: own for j, own in self.smoothers.items() if j not in features}
        other._priors = {j: own for j, own in self._priors.items() if j not in features}
        other.refit()
        return other

    def take_over(self, other: "OwnFit") -> None:
        vars(self).update(vars(other))

    def model_grid(self, candidates: Sequence[Surcharge] = ()) -> Grid:
        """The grid of the features and surcharges in the model, and of some more surcharges."""
        surcharges = (*self.surcharges, *candidates)
        used = {*self.smoothers, *self.fixed, *(j for each in surcharges for j in each.features)}
        return Grid(self.grid.axes, tuple(sorted(used)), surcharges)

    def _rough(self, j: int) -> tuple[Floats, float]:
        information = self.information(j)
        if self.controls[j].is_given:
            basis = np.delete(np.eye(len(information)), heaviest(information), axis=1)
            return basis, 1e-13 * information.sum()
        n_claims = self.units.n_informative
        count = np.clip(n_claims // (_CLAIMS_A_BAND * len(self.controls)), 2, _ROUGH_BANDS)
        bands = self._bands(j, int(count))
        # The weight of one claim keeps a claim-free band finite. A table's rows hold many.
        share = 1 / n_claims if not self.units.is_table else 0.01 / max(n_claims, len(information))
        return np.eye(bands.max() + 1)[bands], share * information.sum()

    def _bands(self, j: int, count: int) -> Ints:
        """Ordered cells in about `count` bands of equal information, and the others alone."""
        information, n_ordered = self.information(j), self.controls[j].n_ordered
        bands = np.arange(len(information))
        if n_ordered > count:
            known = information[:n_ordered]
            bands[:n_ordered] = (known.cumsum() - known / 2) / known.sum() * count * (1 + 1e-9)
        return np.unique(bands, return_inverse=True)[1]

    def _groups(self) -> Ints | None:
        """The user's groups, or else those of an identifier that was left out."""
        labels = self.sample.groups
        if labels is None and self.portfolio.left_out:
            labels = self.sample.rows.columns[self.portfolio.left_out[0]]
        return None if labels is None else pd.factorize(labels, use_na_sentinel=False)[0]


def _totals(rows: GridRows, grid: Grid) -> Floats:
    return rows.cell_sums(grid, rows.weight, rows.weight * rows.y)
