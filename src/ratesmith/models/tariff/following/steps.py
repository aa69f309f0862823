"""The method with `fit_to="black_box"`: least squares on the link scale, and no tests.

Each table minimises sum(w (g(black box) - g(table))²), where w is a policy's exposure and g the
link. That maximises `r2_link`.
"""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.families import Family
from ratesmith.data.portfolio import Rows
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.lesson import Lesson
from ratesmith.models.tariff.compression.limits import black_box_limits
from ratesmith.models.tariff.compression.path import Extent, compress
from ratesmith.models.tariff.following.asking import AskedBlackBox
from ratesmith.models.tariff.following.levels import in_groups
from ratesmith.models.tariff.following.policies import drawn_sample, scored_policies
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.problem import Compression, Ledger, Problem
from ratesmith.models.tariff.scoring import Target
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.terms import Table
from ratesmith.terms.tally import tallies


def follow(problem: Problem, asked: AskedBlackBox, has_claims: bool) -> Compression:
    """Tables of every size, and the policies that they were not fitted to."""
    portfolio, specs, territories = problem.portfolio, list(problem.specs), dict[str, Territory]()
    sample = drawn_sample(asked.portfolio, 2 * tuning.TEACHER_POLICIES)
    for j, spec in enumerate(specs):
        if spec.has_many_levels:
            levels = np.arange(len(spec.feature.levels))
            specs[j], territory = in_groups(spec, sample, asked, problem.present(spec.name, levels))
            territories |= {} if territory is None else {spec.name: territory}
    ramps = {j: spec.ramps for j, spec in enumerate(specs) if spec.ramps is not None}
    grid = Grid(tuple(spec.axis for spec in specs), tuple(range(len(specs))), (), ramps)

    def coded_offset(rows: Rows) -> Floats:
        """The start's effects alone, since the scores lack the user's offset."""
        return np.zeros(len(rows)) + problem.start_effect(rows.columns)

    def coded(rows: Rows) -> GridRows:
        return GridRows.of(replace(rows, offset=coded_offset(rows)), grid.axes, ramps)

    exposures = [each.exposure for each in tallies(portfolio, list(map(Table.over, grid.axes)))]
    scored = scored_policies(sample, specs, exposures, asked)
    real, rows = coded(scored.real), GridRows.joined(*map(coded, scored.fitted))
    rows = replace(rows, weight=rows.weight * portfolio.total_weight / rows.weight.sum())
    lesson = score_lesson(grid, rows, real, asked.rules(dict(enumerate(specs))), portfolio.n_jobs)
    limits = black_box_limits(problem, specs, exposures, real)
    extent = Extent(0.0, *problem.largest)
    tables, reach = compress(lesson, limits, extent, portfolio.verbose)

    parts = totals = portfolio.parts.map(GridRows.of, grid.axes, ramps)
    likelihood = Likelihood.of(portfolio)
    if not has_claims:  # the prices add up to the black box's own
        own: Floats | float = 0.0 if scored.real.offset is None else scored.real.offset
        rates = portfolio.family.link.inverse(real.y + own)
        likelihood = Likelihood.of(replace(sample, rows=replace(sample.rows, y=rates)))
        whole = replace(real, y=rates, offset=coded_offset(scored.real) + own)
        totals = Target.of(whole, likelihood, portfolio.n_jobs).parts
    ledger = Ledger(portfolio, grid, parts, Target(totals, likelihood), real, real.weight, 0.0)
    held_out = real.take(scored.is_held_out)
    return Compression(ledger, limits, tables, reach, territories, held_out)


def score_lesson(
    grid: Grid, rows: GridRows, real: GridRows, hints: list[Surcharge], n_jobs: int | None
) -> Lesson:
    """`rows` have the black box's scores for their `y`."""
    left = rows.y - (0.0 if rows.offset is None else rows.offset)
    mean = float(np.average(left, weights=rows.weight))
    # Scores that are equal but for rounding must give a flat table.
    rounding = tuning.ROUNDING_SHARE * rows.weight @ ((left - mean) ** 2 + 1e-4 * rows.y**2)
    target = Target.of(rows, Likelihood(Family.named("gaussian")), n_jobs)
    return Lesson(grid, target, mean, float(rounding) + 1e-300, real, hints)
