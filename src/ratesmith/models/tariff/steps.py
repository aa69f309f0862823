"""The method itself, from coded claims to tables of every size. Start reading here.

The manual's page on `TariffRegressor` describes these steps under the same numbers, and `tuning`
holds their constants. `review` prepares the problem and turns the tables into tariffs. With
`fit_to="black_box"`, `following.steps` takes the place of this module.
"""

from dataclasses import dataclass, replace

from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.lesson import Lesson, Proof
from ratesmith.models.tariff.compression.limits import claims_limits
from ratesmith.models.tariff.compression.path import Extent, compress
from ratesmith.models.tariff.evidence.coded import code_data
from ratesmith.models.tariff.evidence.features import FeatureTests, select_features
from ratesmith.models.tariff.evidence.levels import group_levels
from ratesmith.models.tariff.evidence.pairs import PairTests, select_pairs
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit, rough_fit
from ratesmith.models.tariff.following.asking import AskedBlackBox
from ratesmith.models.tariff.grid import GridRows, Surcharge
from ratesmith.models.tariff.problem import Compression, Ledger, Problem
from ratesmith.models.tariff.proposals import Proposer
from ratesmith.models.tariff.scoring import Target
from ratesmith.models.tariff.surcharges import AllowedSets, FeatureSet
from ratesmith.models.tariff.teacher import Teacher, ask_black_box, make_teacher


@dataclass(frozen=True)
class Result:
    """What each step found."""

    fit: SmoothFit
    features: FeatureTests
    pairs: PairTests
    teacher: Teacher
    #: Of the features and sets that the fit lacks, their share of the black box's variance.
    shares: dict[FeatureSet, float]
    compression: Compression


def run_steps(problem: Problem, asked: AskedBlackBox, is_trained_here: bool) -> Result:
    """Test, estimate and compress. `is_trained_here` is as for `make_teacher`."""
    # 0. Code the policies in fine cells.
    data, rate = code_data(problem.portfolio, problem.specs), problem.settings.false_discovery_rate

    # 1. Test. Each test is given the smooth fit of all that has passed so far. The black box
    # proposes surcharges, besides those that the claims' own search finds.
    fit = rough_fit(data)
    fit, p_values, territories = group_levels(fit, rate)
    fit, features = select_features(fit, p_values, rate)
    rows, predictions = ask_black_box(problem, fit, asked)
    proposer = Proposer(problem, fit, asked, predictions)
    fit, pairs = select_pairs(fit, problem.allowed, rate, proposer)

    # 2. Estimate. The teacher is that fit, moved towards the black box.
    teacher = make_teacher(fit, rows, predictions, is_trained_here, pairs.rest_passes)

    # 3. Compress. Each table minimises its deviance from the teacher plus a price for its size.
    limits = claims_limits(problem, fit, teacher.rows, pairs.sets)
    lesson = _lesson(fit, teacher.rows, rate, proposer.hints, limits.allowed)
    last_price = tuning.LAST_PRICE if problem.start is None else tuning.CHANGE_PRICE
    extent = Extent(last_price * fit.noise.dispersion, *problem.largest)
    tables, reach = compress(lesson, limits, extent, problem.portfolio.verbose)
    compression = Compression(_ledger(fit, problem.portfolio), limits, tables, reach, territories)
    return Result(fit, features, pairs, teacher, proposer.shares, compression)


def _lesson(
    fit: SmoothFit, rows: GridRows, rate: float, hints: list[Surcharge], allowed: AllowedSets
) -> Lesson:
    """`rows` have the teacher's rates. The hints are the black box's rules, and the fit's own."""
    data, dispersion, grid = fit.data, fit.noise.dispersion, fit.data.grid(fit.grid.used)
    target = Target.of(rows, Likelihood.of(data.portfolio), data.portfolio.n_jobs)
    taught = target.likelihood.residuals(rows, rows.predictor(fit.grid, fit.sums.values))[0]
    claimed = replace(data.rows, y=fit.residuals()[0])
    proof = Proof(claimed, replace(rows, y=taught), dispersion, rate)
    hints = [each for each in hints if each.conditions.keys() <= set(grid.used)]
    hints = [*(each for each in hints if allowed.holds(each.features)), *fit.surcharges]
    weight = data.rows.weight * data.portfolio.total_weight / data.rows.weight.sum()
    policies = replace(data.rows, weight=weight)
    return Lesson(grid, target, data.flat_intercept, dispersion, policies, hints, proof)


def _ledger(fit: SmoothFit, portfolio: Portfolio) -> Ledger:
    """The teacher is constant in each cell. Only the finished curves rise within them."""
    data = fit.data
    ramps = {j: own for j in fit.grid.used if (own := data.specs[j].ramps) is not None}
    grid, parts, rows = replace(data.grid(fit.grid.used), ramps=ramps), data.claims.parts, data.rows
    if ramps or portfolio is not data.portfolio:
        parts = portfolio.parts.map(GridRows.of, grid.axes, ramps)
        rows = GridRows.of(data.sample.rows, grid.axes, ramps)
    information = fit.residuals()[1] * portfolio.n_rows / len(rows)
    totals = Target(parts, Likelihood.of(portfolio))
    return Ledger(portfolio, grid, parts, totals, rows, information, fit.noise.dispersion)
