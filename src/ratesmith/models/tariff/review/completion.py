"""From the tables that the steps give to whole tariffs, with their deviances on new policies."""

from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.closeness import closeness
from ratesmith.glm.selection.search import Trial
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.assembly import Assembler
from ratesmith.models.tariff.compression.draft import Draft
from ratesmith.models.tariff.compression.path import Compressed
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.frontier import FIDELITY, Frontier, Point
from ratesmith.models.tariff.problem import Compression, Ledger
from ratesmith.models.tariff.review.controlled import without_controls
from ratesmith.models.tariff.review.idle import IdlePolicies
from ratesmith.models.tariff.review.intercepts import are_possible, intercept_shifts, shifted
from ratesmith.models.tariff.review.large_losses import LOADING
from ratesmith.models.tariff.review.max_change import Bounded, ChangeLimit
from ratesmith.models.tariff.review.preparation import Review
from ratesmith.models.tariff.review.totals import split_effects, with_totals
from ratesmith.models.tariff.review.untrained import with_untrained_rows
from ratesmith.models.tariff.territory.coverage import with_every_place


class _PricedTable(NamedTuple):
    """A table whose draft gives the prices themselves."""

    table: Compressed
    #: What the controls add to them, if there are any.
    controls: Draft | None
    #: By what share `max_change` leaves their total above the balanced one.
    off_balance: float = 0.0
    #: The features that it would rate without `max_change`.
    wanted: tuple[str, ...] = ()


def complete(review: Review, compression: Compression, fit: SmoothFit | None) -> Frontier:
    """Balance each table, limit its change, and add it to the start.

    `fit` is the smooth fit to the claims, or None if the tables follow the black box.
    """
    tables, share = _priced(review, compression), review.problem.settings.max_change
    if share is None:
        points = _whole(review, compression, _points(compression, tables, fit), fit)
        return Frontier(points, compression.reach)
    idle = IdlePolicies(review)
    tables = _within_max_change(review, compression, tables, idle, share)
    points = _whole(review, compression, _points(compression, tables, fit), fit) if tables else []
    if not (points := [point for point in points if idle.are_within(point.tariff, share)]):
        _refuse_max_change(review, share)
    return Frontier(points, compression.reach)


def _priced(review: Review, compression: Compression) -> list[_PricedTable]:
    """Balanced, without the controls, and loaded for large losses."""
    ledger, drafts = compression.ledger, [table.draft for table in compression.tables]
    drafts = shifted(drafts, intercept_shifts(ledger, drafts))
    controls: list[Draft] | list[None] = [None] * len(drafts)
    if any(own.spec.is_control for own in compression.limits.features.values()):
        drafts, controls = without_controls(ledger, compression.limits, drafts)
    drafts = shifted(drafts, review.loading)
    priced = [
        _PricedTable(compression.tables[k]._replace(draft=drafts[k]), controls[k])
        for k in np.flatnonzero(are_possible(ledger, drafts))
    ]
    if not priced:
        raise ValueError(
            f"the edges, groups and locks give impossible rates with link="
            f"{review.original.family.link.name!r}; change them, or use the family's usual link"
        )
    return priced


def _within_max_change(
    review: Review,
    compression: Compression,
    priced: list[_PricedTable],
    idle: IdlePolicies,
    share: float,
) -> list[_PricedTable]:
    limits, prior, start = compression.limits, review.prior, review.problem.start
    kept: list[_PricedTable] = []
    assert prior is not None
    assert start is not None
    limit = ChangeLimit(compression.ledger, limits, prior, start, idle, share)
    for table, controls, *_ in priced:
        if (found := limit.applied(table.draft)) is None:
            continue
        # Once a table balances, a larger one that cannot is of no use.
        if _is_balanced(found) or not any(map(_is_balanced, kept)):
            wanted = tuple(limits.features[j].spec.name for j in table.draft.rated)
            table = Compressed(found.draft, table.price, table.deviance + found.deviance)
            kept.append(_PricedTable(table, controls, found.off_balance, wanted))
    return kept


def _is_balanced(table: Bounded | _PricedTable) -> bool:
    return abs(table.off_balance) <= tuning.BALANCED


def _refuse_max_change(review: Review, share: float) -> NoReturn:
    """It names only the arguments that can move a price of this prior."""
    settings, prior = review.problem.settings, review.prior
    assert prior is not None
    keys = "controls", "curves", "excluded_features", "edges", "level_groups", "monotone"
    causes = [key for key in keys if prior.tariff.features.keys() & getattr(settings, key)]
    causes += ["locked"] * bool(settings.locked) + ["barred_pairs"] * bool(settings.pairs.barred)
    causes += ["offset"] * (prior.tariff.offset != review.original.offset)
    causes += ["dropping the prior's calibration"] * (prior.tariff.calibration is not None)
    raise ValueError(
        f"max_change={share!r} cannot be kept: whatever is fitted, some rates move further because "
        f"of {', '.join(causes) or 'levels that only rows without exposure have'}. Raise it, or "
        "change that"
    )


def _points(
    compression: Compression, priced: list[_PricedTable], fit: SmoothFit | None
) -> list[Point]:
    """Each table as a tariff, with an estimate of its deviance on new policies."""
    ledger, total = compression.ledger, compression.ledger.portfolio.total_weight
    assembler = Assembler(ledger, compression.limits, [each.table.draft for each in priced], fit)
    points: list[Point] = []
    for table, controls, off_balance, wanted in priced:
        tariff, by_row = assembler.tariff(table.draft)
        if fit is None:
            trial, fidelity = _held_out(compression, table.draft, controls)
            # Rounding must not hide a table that is exact where a smaller one is only nearly so.
            if points and trial.mean > points[-1].trial.mean + 1e-12 * points[0].trial.mean:
                continue
        elif points and tariff.n_parameters < points[-1].tariff.n_parameters:
            continue
        else:
            trial, fidelity = _mallows(fit, ledger, assembler.own_deviances, table.deviance), None
        effects = None
        if controls is not None:
            effects = replace(assembler.tariff(controls, of_controls=True)[0], offset=None)
        described = "compression", table.price / (2 * total), by_row, effects, off_balance
        points.append(Point(tariff, trial, *described, fidelity, wanted))
    return points


def _mallows(fit: SmoothFit, ledger: Ledger, by_stratum: Floats, from_teacher: float) -> Trial:
    """A table's deviance on new policies, from the smooth fit's deviance in each stratum.

    Folds cannot judge a table that all the claims have shaped. Mallows's Cp gives the smooth fit's
    deviance on new policies: its deviance + 2 * dispersion * parameters. The teacher stands for the
    truth, so a table adds its deviance from the teacher. The folds give only the spread.
    """
    portfolio, optimism = ledger.portfolio, 2 * fit.noise.dispersion * fit.n_parameters
    weights = portfolio.folds.test @ portfolio.stratum_sums[1]
    by_split, weights = (portfolio.folds.test @ by_stratum)[weights > 0], weights[weights > 0]
    by_split = by_split / weights
    mean = (by_stratum.sum() + optimism + from_teacher) / portfolio.total_weight
    return Trial(np.empty(0), by_split + mean - np.average(by_split, weights=weights), weights)


def _held_out(
    compression: Compression, draft: Draft, controls: Draft | None
) -> tuple[Trial, dict[str, float]]:
    """The variance of the gap to the black box's scores in five shares of the held-out policies.

    Also their fidelity. The black box knows of the controls, so the table gets their effects too.
    """
    rows, ledger = compression.held_out, compression.ledger
    if not rows:
        return Trial(*np.empty((3, 0))), dict.fromkeys(FIDELITY, np.nan)
    grid, link = ledger.grid_of(draft), ledger.portfolio.family.link
    values = draft.values(grid)
    if controls is not None:
        own = {j: cells.spec.is_control for j, cells in compression.limits.features.items()}
        effects = {j: controls.effects[j] * is_control for j, is_control in own.items()}
        values += replace(controls, effects=effects).values(grid)
    scores, share = rows.predictor(grid, values), np.arange(len(rows)) % 5
    gap = scores - rows.y - np.average(scores - rows.y, weights=rows.weight)
    weights = np.bincount(share, rows.weight).astype(float)
    trial = Trial(np.empty(0), np.bincount(share, rows.weight * gap**2) / weights, weights)
    return trial, closeness(link.inverse(rows.y), link.inverse(scores), rows.weight, link)


def _whole(
    review: Review, compression: Compression, points: list[Point], fit: SmoothFit | None
) -> list[Point]:
    """With the start's relativities, the uncapped claims, and a zone for every place."""
    original, start = review.original, review.problem.start
    fields: dict[str, Any] = {"offset": original.offset, "fitted_with": review.for_refit()}
    tariffs = [replace(point.tariff, **fields) for point in points]
    if start is not None:
        tariffs = [start.changed_by(tariff, original) for tariff in tariffs]
        tariffs = [replace(tariff, history=start.tariff.history) for tariff in tariffs]
    territories = review.territories | compression.territories
    tariffs = [with_untrained_rows(with_every_place(t, territories), review) for t in tariffs]
    if review.large_losses is not None:
        tariffs = [replace(t, loadings={LOADING: review.loading}) for t in tariffs]
    if review.problem.portfolio is not original:
        tariffs = with_totals(tariffs, original)
    by_split = [point.split_effects for point in points]
    if start is not None and fit is not None:
        by_split = split_effects(tariffs, fit)
    return [
        replace(point, tariff=tariff, split_effects=own)
        for point, tariff, own in zip(points, tariffs, by_split, strict=True)
    ]
