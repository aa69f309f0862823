"""From the tables that the steps give to whole tariffs, with their deviances on new policies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ratesmith.glm.selection.search import Trial
from ratesmith.models.tariff.assembly import Assembler
from ratesmith.models.tariff.compression.draft import Draft
from ratesmith.models.tariff.compression.path import Compressed
from ratesmith.models.tariff.frontier import Frontier, Point
from ratesmith.models.tariff.review.controlled import without_controls
from ratesmith.models.tariff.review.intercepts import are_possible, intercept_shifts, shifted
from ratesmith.models.tariff.review.large_losses import LOADING
from ratesmith.models.tariff.review.max_change import ChangeLimit
from ratesmith.models.tariff.review.preparation import Review
from ratesmith.models.tariff.review.totals import split_effects, with_totals
from ratesmith.models.tariff.steps import Result
from ratesmith.models.tariff.territory.coverage import with_every_place


class _PricedTable(NamedTuple):
    """A table whose draft gives the prices themselves."""

    table: Compressed
    #: What the controls add to them, if there are any.
    controls: Draft | None
    #: By what share `max_change` leaves their total above the balanced one.
    off_balance: float = 0.0


def complete(review: Review, result: Result) -> Frontier:
    """Balance each table, limit its change, and add it to the start."""
    tables = _within_max_change(review, result, _priced(review, result))
    return Frontier(_whole(review, result, _points(result, tables)))


def _priced(review: Review, result: Result) -> list[_PricedTable]:
    """Balanced, without the controls, and loaded for large losses."""
    fit, drafts = result.fit, [table.draft for table in result.tables]
    drafts = shifted(drafts, intercept_shifts(fit, drafts))
    controls: list[Draft] | list[None] = [None] * len(drafts)
    if any(spec.is_control for spec in fit.data.specs):
        values = review.problem.settings.controls
        drafts, controls = without_controls(fit, result.limits, drafts, values)
    if review.large_losses is not None:
        drafts = shifted(drafts, review.large_losses.loading)
    priced = [
        _PricedTable(result.tables[k]._replace(draft=drafts[k]), controls[k])
        for k in np.flatnonzero(are_possible(fit, drafts))
    ]
    if not priced:
        raise ValueError(
            f"the edges, groups and locks give impossible rates with link="
            f"{review.original.family.link.name!r}; change them, or use the family's usual link"
        )
    return priced


def _within_max_change(
    review: Review, result: Result, priced: list[_PricedTable]
) -> list[_PricedTable]:
    share = review.problem.settings.max_change
    if share is None or review.prior is None or review.start is None:
        return priced
    limit, kept = ChangeLimit(result.fit, result.limits, review.prior, review.start, share), []
    for table, controls, _ in priced:
        if (found := limit.applied(table.draft)) is not None:
            table = Compressed(found.draft, table.price, table.deviance + found.deviance)
            kept.append(_PricedTable(table, controls, found.off_balance))
    if not kept:
        raise ValueError(
            f"max_change={share!r} cannot be kept: the other arguments move some rates "
            "further, whatever the claims say. Raise it, or check what controls, offset, "
            "excluded_features, edges, level_groups, locked and monotone do to the prior"
        )
    return kept


def _points(result: Result, priced: list[_PricedTable]) -> list[Point]:
    """Each table as a tariff, with an estimate of its deviance on new policies.

    Folds cannot judge a table that all the claims have shaped. Mallows's Cp gives the smooth fit's
    deviance on new policies: its deviance + 2 * dispersion * parameters. The teacher stands for the
    truth, so a table adds its deviance from the teacher. The folds give only the spread.
    """
    fit, portfolio = result.fit, result.fit.data.portfolio
    assembler = Assembler(fit, result.limits, [each.table.draft for each in priced])
    total, weights = portfolio.total_weight, portfolio.folds.test @ portfolio.stratum_sums[1]
    own, optimism = assembler.own_deviances, 2 * fit.noise.dispersion * fit.n_parameters
    by_split, weights = (portfolio.folds.test @ own)[weights > 0], weights[weights > 0]
    by_split = by_split / weights
    by_split += (own.sum() + optimism) / total - np.average(by_split, weights=weights)
    points: list[Point] = []
    for table, controls, off_balance in priced:
        tariff, by_row = assembler.tariff(table.draft)
        if points and tariff.n_parameters < points[-1].tariff.n_parameters:
            continue
        trial, effects = Trial(np.empty(0), by_split + table.deviance / total, weights), None
        if controls is not None:
            effects = replace(assembler.tariff(controls, of_controls=True)[0], offset=None)
        alpha = table.price / (2 * total)
        points.append(Point(tariff, trial, "compression", alpha, by_row, effects, off_balance))
    return points


def _whole(review: Review, result: Result, points: list[Point]) -> list[Point]:
    """With the start's relativities, the uncapped claims, and a zone for every place."""
    original, start = review.original, review.start
    tariffs = [replace(point.tariff, offset=original.offset) for point in points]
    by_split = [point.split_effects for point in points]
    if start is not None:
        tariffs = [start.changed_by(tariff, original) for tariff in tariffs]
        tariffs = [replace(tariff, history=start.tariff.history) for tariff in tariffs]
        by_split = split_effects(tariffs, result.fit)
    if review.large_losses is not None:
        tariffs = [replace(t, loadings={LOADING: review.large_losses.loading}) for t in tariffs]
    if review.problem.portfolio is not original:
        tariffs = with_totals(tariffs, original)
    territories = review.territories | result.territories
    return [
        replace(point, tariff=with_every_place(tariff, territories), split_effects=own)
        for point, tariff, own in zip(points, tariffs, by_split, strict=True)
    ]
