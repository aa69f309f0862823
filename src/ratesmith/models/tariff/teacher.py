"""The teacher: the smooth fit, moved towards the black box as far as the claims bear that out."""

from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.glm.likelihood import Likelihood
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.ridge import RidgeBlock, additive_fit
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit
from ratesmith.models.tariff.following.asking import AskedBlackBox
from ratesmith.models.tariff.grid import GridRows
from ratesmith.models.tariff.problem import Problem
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import is_thin


@dataclass(frozen=True)
class Teacher:
    #: Policies that stand for the portfolio, whose `y` is the teacher's rate.
    rows: GridRows
    #: The black box's weight "within" what the smooth fit can express, and "beyond" it.
    weights: dict[str, float]
    #: The policies that the black box was called on, whose `y` is its link-scale prediction.
    predictions: GridRows


def ask_black_box(
    problem: Problem, fit: SmoothFit, asked: AskedBlackBox
) -> tuple[GridRows, GridRows]:
    """A sample in a random order: with its claims, and with the black box's scores for its `y`.

    The scores lack the offset, which in a review has the start's effects.
    """
    positions, rows = _importance_sample(fit)
    sample = fit.data.sample.take(positions)
    scores = asked.scores(sample.frame) - problem.start_effect(sample.rows.columns)
    return rows, replace(rows, y=scores, offset=None)


def make_teacher(
    fit: SmoothFit,
    rows: GridRows,
    predictions: GridRows,
    is_trained_here: bool,
    has_interactions: bool,
) -> Teacher:
    """On the link scale, the teacher is `fit + a * within + b * beyond`.

    `within + beyond` is the black box's departure from the fit, and `within` is the part of it
    that the fit's own smoothers reproduce. `rows` and `predictions` are from `ask_black_box`, and
    `has_interactions` is whether the joint test has passed.
    """
    data = fit.data
    link, likelihood = data.portfolio.family.link, Likelihood.of(data.portfolio)
    own = rows.predictor(fit.grid, fit.sums.values)
    score, information = data.likelihood.residuals(rows, own)
    departure = predictions.y - (own if rows.offset is None else own - rows.offset)
    departure -= np.average(departure, weights=information)

    within, beyond = _decomposed(fit, rows, departure, information)
    repeated = _noise_repeated(fit, rows, own, departure)
    *unseen, slope = _unseen_weights(fit, score, information, within, beyond)
    # A black box that was fitted to the claims has absorbed the same noise as the fit. Within, it
    # can add only what the fit is known to miss: the tail above Huber's bound, and weak
    # interactions. One that is trained here moves with every policy, so without such a reason it
    # adds nothing beyond either.
    is_biased = has_interactions or data.likelihood != likelihood
    fitted = np.multiply(tuning.FITTED_WEIGHTS, [is_biased, is_biased or not is_trained_here])
    by_slope = np.interp(slope, tuning.SEEN_SLOPE, [0, 1])
    has_seen = np.max([by_slope, np.interp(repeated, tuning.SEEN_NOISE, [0, 1]), is_trained_here])
    trust = np.interp(repeated, tuning.MEMORISED_NOISE, [1, 0])
    a, b = (trust * (has_seen * fitted + (1 - has_seen) * np.array(unseen))).tolist()
    if any(spec.is_control for spec in data.specs):
        a = 0.0  # a black box that lacks a control has let it leak into the other features
    within = within - has_seen * _shrinkage(fit, rows, within, information)
    blend = replace(rows, y=link.inverse(own + a * within + b * beyond))

    # Only the claims price the user's own bands and groups, and the portfolio as a whole. So the
    # blend's working residuals lose what a least-squares fit of those would explain.
    gap = likelihood.residuals(blend, own)[0] / information
    given = data.grid(j for j in fit.grid.used if data.specs[j].is_given)
    working = replace(rows, y=gap, weight=information, offset=None)
    gap = gap - working.predictor(given, additive_fit(working, given))
    y = link.inverse(own) + gap * link.slope(likelihood.rates(own))
    y = np.where((y > likelihood.lowest) & (y < likelihood.highest), y, likelihood.rates(own))
    taught = _held_off_zero(fit, _with_every_cell(fit, replace(rows, y=y)))
    return Teacher(taught, {"within": a, "beyond": b}, predictions)


def _importance_sample(fit: SmoothFit) -> tuple[Ints, GridRows]:
    """Poisson sampling in proportion to sqrt(information), with Horvitz and Thompson's weights."""
    data, chance = fit.data, np.ones(len(fit.data.rows))
    if len(chance) > tuning.TEACHER_POLICIES:
        size = np.sqrt(fit.residuals()[1])
        chance = np.minimum(tuning.TEACHER_POLICIES * size / size.sum(), 1)
    draws = data.sample.draws(0) / chance
    positions = np.argsort(draws)[: np.count_nonzero(draws < 1)]
    rows = data.rows.take(positions)
    weight = rows.weight / chance[positions]
    return positions, replace(rows, weight=weight * data.portfolio.total_weight / weight.sum())


def _decomposed(
    fit: SmoothFit, rows: GridRows, departure: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The part of the departure that the fit's smoothers reproduce, and the rest."""
    slices, faint = fit.grid.slices, 1e-9 * information.sum()
    free = {j: RidgeBlock(slices[j], np.eye(len(own)), faint) for j, own in fit.fixed.items()}
    scores = rows.cell_sums(fit.grid, information * departure)[0]
    smoothed = fit.ridge().with_blocks(free).smoothed(scores)
    # The departure's effect by zone is in neither part. Zones were cut from these claims, so a
    # black box that knows each postcode would repeat their noise, and one that knows none would
    # flatten them.
    for j in (j for j in fit.fixed if fit.data.specs[j].places is not None):
        by_zone = smoothed[slices[j]][rows.codes[:, j]]
        smoothed[slices[j]] = level = np.average(by_zone, weights=information)
        departure = departure - (by_zone - level)
    within = replace(rows, offset=None).predictor(fit.grid, smoothed)
    return within, departure - within


def _shrinkage(fit: SmoothFit, rows: GridRows, within: Floats, information: Floats) -> Floats:
    """The part of the departure that only flattens the fit's effects, which the teacher leaves out.

    A booster that stops early has only a share of each effect, and one that lacks a feature has
    none of it. So the claims set the size of each effect, unless the black box finds it larger.
    """
    values, plain = fit.sums.values, replace(rows, offset=None)
    columns = [values[own][rows.codes[:, j]] for j, own in fit.grid.slices.items()]
    columns.append(plain.predictor(fit.grid, values) - sum(columns))  # all the surcharges
    effects = np.column_stack(columns)
    effects -= np.average(effects, axis=0, weights=information)
    weighted = effects.T * information
    slopes = np.linalg.lstsq(weighted @ effects, weighted @ within, rcond=1e-10)[0].clip(max=0)
    return effects @ slopes


def _noise_repeated(fit: SmoothFit, rows: GridRows, own: Floats, departure: Floats) -> float:
    """The slope of the black box's residuals on the claims' residuals, over all pairs of cells.

    It is near 0 for a model that has not seen the claims, and near 1 for one that memorised them.
    What the cells' squared residuals have beyond the sum of their policies' squares is a real
    effect, which a good black box repeats too. It is taken off both sides of the ratio.
    """
    data = fit.data
    link, every = data.portfolio.family.link, data.grid(range(len(data.specs)))
    rates = link.inverse(own + departure)
    if link.name == "log":
        rates *= (rows.weight @ np.exp(own)) / (rows.weight @ rates)
    score, information = data.likelihood.residuals(rows, own)
    echo = data.likelihood.residuals(replace(rows, y=rates), own)[0]
    residuals, weights = np.moveaxis(rows.pair_sums(every, score, information), 2, 0)
    echoes, chance = np.moveaxis(rows.pair_sums(every, echo, score**2), 2, 0)
    weights = 1 / (weights + tuning.THIN_CELL * information.sum())
    squares = np.sum(weights * residuals**2)
    real = max(squares - np.sum(weights * chance), 0.0)
    return float((np.sum(weights * residuals * echoes) - real) / (squares - real + 1e-300))


def _unseen_weights(
    fit: SmoothFit, score: Floats, information: Floats, within: Floats, beyond: Floats
) -> tuple[float, float, float]:
    """The weights if the black box has not seen the claims; and the residuals' slope on `beyond`.

    Stein's unbiased risk estimate gives the whole departure d the weight
    (score @ d + dispersion * parameters) / (information @ d²). The second term is the noise that
    the fit has absorbed.
    """
    seen = fit.noise.score @ fit.noise.score / fit.noise.information.sum()  # 0 for exact data
    count = fit.n_parameters - fit.n_zone_parameters - 1
    departure, absorbed = within + beyond, min(fit.noise.dispersion, seen) * count
    whole = np.clip((score @ departure + absorbed) / (information @ departure**2 + 1e-300), 0, 1)
    slope = score @ beyond / (information @ beyond**2 + 1e-300)
    return float(whole), float(np.clip(slope, whole, 1)), float(slope)


def _with_every_cell(fit: SmoothFit, rows: GridRows) -> GridRows:
    """With a made-up policy, at the smooth fit's rate, for each cell that the sample left short."""
    if len(rows) == fit.data.portfolio.n_rows:
        return rows
    grid, values, likelihood = fit.grid, fit.sums.values, fit.data.likelihood
    information = likelihood.residuals(rows, rows.predictor(grid, values))[1]
    lacking = fit.sums.information[0] - rows.cell_sums(grid, information)[0]
    is_short = lacking > fit.sums.information[0] * (1 - tuning.LEAST_SAMPLED_SHARE)
    short = [(j, k) for j, own in grid.slices.items() for k in np.flatnonzero(is_short[own])]
    if not short:
        return rows
    more = rows.take(np.linspace(0, len(rows) - 1, len(short)).astype(int))
    for row, (j, k) in enumerate(short):
        more.codes[row, j] = k
    predictor = more.predictor(grid, values)
    wanted = np.array([lacking[grid.slices[j]][k] for j, k in short])
    weight = more.weight * wanted / likelihood.residuals(more, predictor)[1]
    more = replace(more, y=likelihood.rates(predictor), weight=weight)
    return rows.joined(more)


def _held_off_zero(fit: SmoothFit, rows: GridRows) -> GridRows:
    """With no rate below that of half a claim in the whole portfolio, or as near to certainty."""
    data = fit.data
    if not data.can_run_away:
        return rows
    rows = _with_claim_free_levels_held(fit, rows)
    link, reach = data.portfolio.family.link, np.log(max(2 * fit.n_claims, tuning.LEAST_RANGE))
    flat = data.flat_intercept + (0.0 if rows.offset is None else rows.offset)
    if link.name == "log":
        return replace(rows, y=rows.y.clip(np.exp(flat - reach)))
    reach += abs(data.flat_intercept)  # the commoner outcome has that many more cases to lose
    return replace(rows, y=rows.y.clip(link.inverse(flat - reach), link.inverse(flat + reach)))


def _with_claim_free_levels_held(fit: SmoothFit, rows: GridRows) -> GridRows:
    """A claim-free level's relativity is at least 1 / max(5, sqrt(expected claims)).

    Its smoothed effect has no such bound, since it raises the very variance that should shrink it.
    """
    portfolio, totals = fit.data.portfolio, fit.cell_totals
    link = portfolio.family.link
    for j in (j for j in fit.smoothers if not fit.data.specs[j].is_ordered):
        cells = fit.grid.slices[j]
        effect, own = fit.sums.values[cells], Tally(totals.exposure[cells], totals.actual[cells])
        if (is_free := is_thin(portfolio, own)).all():
            continue
        effect = effect - np.average(effect[~is_free], weights=own.exposure[~is_free])
        expected = fit.n_claims * own.exposure / totals.exposure[0]
        reach = np.log(np.sqrt(expected).clip(tuning.LEAST_DISCOUNT))
        if (lift := is_free * (effect.clip(-reach, reach) - effect)).any():
            rows = replace(rows, y=link.inverse(link(rows.y) + lift[rows.codes[:, j]]))
    return rows
