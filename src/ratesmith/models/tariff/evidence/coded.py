"""The training data in fine cells. No fit changes it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.dominant_rows import SHARE_OF_ALL, tempered
from ratesmith.data.parts import Parts, row_slices
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Design
from ratesmith.glm.dispersion.units import ResidualNoise, Units
from ratesmith.glm.likelihood import Likelihood
from ratesmith.glm.solver import Solver
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.huber import bounded_if_heavy
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Target
from ratesmith.models.tariff.specs import FeatureSpec


@dataclass(frozen=True)
class CodedData:
    """All policies, for sums, and a sample, for variances. A feature is its position in `specs`."""

    portfolio: Portfolio
    sample: Portfolio
    specs: Sequence[FeatureSpec]
    #: All policies in fine cells, with the likelihood that is fitted to their claims.
    claims: Target
    #: The sample in fine cells; its units; and the group, such as the customer, of each policy.
    rows: GridRows
    units: Units
    groups: Ints | None
    #: The intercept and the dispersion of the model without features.
    flat_intercept: float
    flat_dispersion: float

    @property
    def likelihood(self) -> Likelihood:
        return self.claims.likelihood

    @property
    def is_plain_glm(self) -> bool:
        """Whether the user has given every feature's cells, which leaves nothing to choose."""
        return all(spec.is_given for spec in self.specs)

    @property
    def can_run_away(self) -> bool:
        """Whether policies without claims can take an effect towards minus infinity."""
        family = self.portfolio.family
        return family.allows_zero and family.link.name != "identity"

    def grid(self, features: Iterable[int]) -> Grid:
        """The grid of some features, without surcharges."""
        return Grid(tuple(spec.axis for spec in self.specs), tuple(features))

    def residuals(self, grid: Grid, values: Floats) -> tuple[Floats, Floats]:
        """The score and the information of each policy of the sample, under a model."""
        return self.likelihood.residuals(self.rows, self.rows.predictor(grid, values))

    def noise(self, residuals: Any, n_parameters: float, *leverage: Any) -> ResidualNoise:
        """The noise in the sample's residuals: see `Units.noise`."""
        return self.units.noise(self.flat_dispersion, residuals, n_parameters, *leverage)

    def of_sample(self) -> "CodedData":
        """As if the sample were all the policies."""
        claims = Target(_in_parts(self.rows, self.sample.n_jobs), self.likelihood)
        return replace(self, portfolio=self.sample, claims=claims)

    def recoded(self, specs: Sequence[FeatureSpec]) -> "CodedData":
        """The same policies in other cells."""
        claims, rows = _in_cells(self.portfolio, self.sample, specs, self.likelihood)
        return replace(self, specs=specs, claims=claims, rows=rows)


def code_data(portfolio: Portfolio, specs: Sequence[FeatureSpec]) -> CodedData:
    """Code the policies, and choose the likelihood from their claims' tail."""
    is_plain_glm = all(spec.is_given for spec in specs)
    portfolio = portfolio if is_plain_glm else _without_dominance(portfolio, specs)
    sample = portfolio.sample_of_groups(tuning.SAMPLE_POLICIES)
    intercept = float(Solver(Design(portfolio, [])).point[0])
    units = Units.of(sample, max((len(spec.axis) for spec in specs), default=0))
    likelihood, dispersion = bounded_if_heavy(sample, units, intercept)
    if is_plain_glm:  # then the result is the maximum-likelihood GLM
        likelihood = Likelihood.of(portfolio)
    # Without `groups=`, an identifier that was left out tells which policies belong together.
    labels = sample.groups
    if labels is None and portfolio.left_out:
        labels = sample.rows.columns[portfolio.left_out[0]]
    groups = None if labels is None else pd.factorize(labels, use_na_sentinel=False)[0]
    claims, rows = _in_cells(portfolio, sample, specs, likelihood)
    return CodedData(portfolio, sample, specs, claims, rows, units, groups, intercept, dispersion)


def _without_dominance(portfolio: Portfolio, specs: Sequence[FeatureSpec]) -> Portfolio:
    """With a few rows that hold most of the exposure lightened, or they would set every scale.

    The true weights stay if such a row is most of a level even then, since that level's price must
    rest on all its claims. The tables are always balanced on the true weights.
    """
    lighter = tempered(portfolio)
    for name in (spec.name for spec in specs if not spec.feature.is_numeric):
        true, own = (each.distribution(name).weight for each in (portfolio, lighter))
        if ((own < 0.99 * true) & (own < 2 * SHARE_OF_ALL * own.sum())).any():
            return portfolio
    return lighter


def _in_cells(
    portfolio: Portfolio, sample: Portfolio, specs: Sequence[FeatureSpec], likelihood: Likelihood
) -> tuple[Target, GridRows]:
    axes = tuple(spec.axis for spec in specs)
    rows = GridRows.of(sample.rows, axes)
    if sample is portfolio:
        return Target(_in_parts(rows, portfolio.n_jobs), likelihood), rows
    return Target(portfolio.parts.map(GridRows.of, axes), likelihood), rows


def _in_parts(rows: GridRows, n_jobs: int | None) -> Parts[GridRows]:
    return Parts([rows.take(own) for own in row_slices(len(rows))], n_jobs)
