"""The teacher: our own fit, moved towards the black box as far as the claims bear that out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.ridge import Block, additive_fit
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Likelihood
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import is_thin

# The teacher's rates have little noise, so more rows than these cost time and change little.
_ROWS = 120_000
# The claims' slope on what a black box adds is 1 if it is right and has not seen them. From the
# first of these to the second, it is taken to have been fitted to them.
_UNSEEN_SLOPE, _FITTED_SLOPE = 1.3, 1.8
# The weight of what such a black box adds. More would pass on its noise, and less its finds.
_FITTED_WEIGHT = 0.7
# A black box loses its say as it repeats from the first to the second share of the claims' noise.
_SOME_NOISE, _MEMORISED = 0.3, 0.55
# However few the claims are, a rate may be this many times below the mean.
_LEAST_RANGE = 1_000
# A level without claims may always be this many times below the others, as in the other methods.
_LEAST_DISCOUNT = 5


@dataclass(frozen=True)
class Teacher:
    """Rows that stand for the portfolio, whose `y` is the teacher's rate."""

    rows: GridRows
    #: The black box's weight where our own fit has an estimate, and where it has none.
    weights: tuple[float, float]
    #: The rows that the black box was called on, whose `y` is its prediction on the link scale.
    predictions: GridRows


def make_teacher(fit: OwnFit, totals: Tally, black_box: BlackBox, is_ours: bool) -> Teacher:
    """Blend on the link scale, from one call of the black box.

    The black box's departure from our own fit has two pieces: what our smoothers could have fitted,
    and the rest. A constant or a crude black box departs far, in ways that the claims deny, and one
    that has memorised the claims repeats their noise. Neither gets any weight. `is_ours` says that
    the black box was trained in this fit, and so on these claims.
    """
    link, likelihood = fit.portfolio.family.link, Likelihood.of(fit.portfolio)
    positions, rows = _representative_rows(fit)
    own = rows.predictor(fit.grid, fit.sums.values)
    score, information = fit.likelihood.residuals(rows, own)
    boxed = link(black_box.predict(fit.sample.frame.iloc[positions]))
    departure = boxed - (own if rows.offset is None else own - rows.offset)
    departure -= np.average(departure, weights=information)

    ridge = fit.ridge()
    for j, effect in fit.fixed.items():
        ridge.put(j, Block(fit.grid.slices[j], np.eye(len(effect)), 1e-9 * information.sum()))
    smoothed = ridge.smoothed(rows.cell_sums(fit.grid, information * departure)[0])
    repeated = _noise_repeated(fit, rows, own, departure)
    # Zones were cut from these claims, so a black box that knows each postcode would pass its
    # noise for an effect of theirs, and one that knows none would flatten them. Neither has a say.
    for j in fit.located & set(fit.fixed):
        zones = smoothed[fit.grid.slices[j]]
        level = np.average(zones[rows.codes[:, j]], weights=information)
        departure -= zones[rows.codes[:, j]] - level
        zones[:] = level
    within = replace(rows, offset=None).predictor(fit.grid, smoothed)
    weights = _weights(fit, score, information, within, departure - within, repeated)
    weights = (0.0 if is_ours else weights[0], weights[1])
    blend = own + weights[0] * within + weights[1] * (departure - within)

    # Only the claims price the user's own bands and groups, and the portfolio as a whole.
    taught = replace(rows, y=link.inverse(blend))
    gap = likelihood.residuals(taught, own)[0] / information
    gap -= _fitted_by_given(fit, rows, gap, information)
    rate = link.inverse(own)
    y = rate + gap * link.slope(likelihood.rates(own))
    y = np.where((y > likelihood.lowest) & (y < likelihood.highest), y, likelihood.rates(own))
    rows, predictions = replace(rows, y=y), replace(rows, y=boxed, offset=None)
    return Teacher(_held(fit, totals, _with_every_cell(fit, rows)), weights, predictions)


def _held(fit: OwnFit, totals: Tally, rows: GridRows) -> GridRows:
    """With no rate lower than that of half a claim in the whole portfolio, nor as near to one."""
    if not fit.can_run_away:
        return rows
    rows = _with_claim_free_levels_held(fit, totals, rows)
    link, reach = fit.portfolio.family.link, np.log(max(2 * fit.n_claims, _LEAST_RANGE))
    flat = fit.flat_intercept + (0.0 if rows.offset is None else rows.offset)
    if link.name == "log":
        return replace(rows, y=rows.y.clip(np.exp(flat - reach)))
    reach += abs(fit.flat_intercept)  # the commoner outcome has that many more to lose
    return replace(rows, y=rows.y.clip(link.inverse(flat - reach), link.inverse(flat + reach)))


def _with_claim_free_levels_held(fit: OwnFit, totals: Tally, rows: GridRows) -> GridRows:
    """A level without claims is cheaper than the others by at most the root of those expected.

    Its own estimate has no bound but its prior's, whose variance it sets itself.
    """
    link, exposure, actual = fit.portfolio.family.link, totals.exposure, totals.actual
    for j in (j for j in fit.smoothers if not fit.controls[j].is_ordered):
        cells = fit.grid.slices[j]
        effect, own = fit.sums.values[cells], Tally(exposure[cells], actual[cells])
        if (is_free := is_thin(fit.portfolio, own)).all():
            continue
        effect = effect - np.average(effect[~is_free], weights=own.exposure[~is_free])
        expected = fit.n_claims * own.exposure / exposure[0]
        reach = np.log(np.sqrt(expected).clip(_LEAST_DISCOUNT))
        if (lift := is_free * (effect.clip(-reach, reach) - effect)).any():
            rows = replace(rows, y=link.inverse(link(rows.y) + lift[rows.codes[:, j]]))
    return rows


def _representative_rows(fit: OwnFit) -> tuple[Ints, GridRows]:
    """Some of the sample, the more informative the likelier, weighted up to the portfolio."""
    chance = np.ones(len(fit.rows))
    if len(chance) > _ROWS:
        size = np.sqrt(fit.residuals()[1])
        chance = np.minimum(_ROWS * size / size.sum(), 1)
    positions = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    rows = fit.rows.take(positions)
    weight = rows.weight / chance[positions]
    return positions, replace(rows, weight=weight * fit.portfolio.total_weight / weight.sum())


def _noise_repeated(fit: OwnFit, rows: GridRows, own: Floats, departure: Floats) -> float:
    """The slope of the departure on the claims' residuals, over all pairs of cells."""
    family, every = fit.portfolio.family, Grid(fit.grid.axes, tuple(range(len(fit.controls))))
    rates = family.link.inverse(own + departure)
    if family.link.name == "log":
        rates *= (rows.weight @ np.exp(own)) / (rows.weight @ rates)
    score, information = fit.likelihood.residuals(rows, own)
    echo = fit.likelihood.residuals(replace(rows, y=rates), own)[0]
    noise, weights = np.moveaxis(rows.pair_sums(every, score, information), 2, 0)
    weights = noise / (weights + 1e-3 * information.sum())  # thin cells say little
    echoed = np.sum(weights * rows.pair_sums(every, echo, echo)[:, :, 0])
    return float(echoed / (np.sum(weights * noise) + 1e-300))


def _weights(
    fit: OwnFit, score: Floats, information: Floats, within: Floats, beyond: Floats, repeated: float
) -> tuple[float, float]:
    """Least-squares weights, by Stein's unbiased estimate of the risk.

    Our own fit has taken up some of the noise, which the residuals therefore understate. A black
    box that was fitted to these claims has the same noise there, and so adds only what lies beyond.
    """
    seen = fit.noise.score @ fit.noise.score / fit.noise.information.sum()  # exact data has none
    count = fit.n_parameters - fit.n_zone_parameters - 1
    departure, taken_up = within + beyond, min(fit.noise.dispersion, seen) * count
    whole = np.clip((score @ departure + taken_up) / (information @ departure**2 + 1e-300), 0, 1)
    slope = score @ beyond / (information @ beyond**2 + 1e-300)
    is_fitted = np.interp(slope, [_UNSEEN_SLOPE, _FITTED_SLOPE], [0, 1])
    trust = np.interp(repeated, [_SOME_NOISE, _MEMORISED], [1, 0])
    second = np.clip(slope, whole, 1) * (1 - is_fitted) + _FITTED_WEIGHT * is_fitted
    return float(trust * whole * (1 - is_fitted)), float(trust * second)


def _fitted_by_given(fit: OwnFit, rows: GridRows, gap: Floats, information: Floats) -> Floats:
    grid = Grid(fit.grid.axes, tuple(j for j in fit.grid.used if fit.controls[j].is_given))
    rows = replace(rows, y=gap, weight=information, offset=None)
    return rows.predictor(grid, additive_fit(rows, grid))


def _with_every_cell(fit: OwnFit, rows: GridRows) -> GridRows:
    """With a row at our own fit's rate for each rare cell that sampling has left short."""
    if len(rows) == fit.portfolio.n_rows:
        return rows
    grid, values = fit.grid, fit.sums.values
    information = fit.likelihood.residuals(rows, rows.predictor(grid, values))[1]
    lacking = fit.sums.information[0] - rows.cell_sums(grid, information)[0]
    is_short = lacking > fit.sums.information[0] / 2
    short = [(j, k) for j, own in grid.slices.items() for k in np.flatnonzero(is_short[own])]
    if not short:
        return rows
    more = rows.take(np.linspace(0, len(rows) - 1, len(short)).astype(int))
    for row, (j, k) in enumerate(short):
        more.codes[row, j] = k
    predictor = more.predictor(grid, values)
    wanted = np.array([lacking[grid.slices[j]][k] for j, k in short])
    weight = more.weight * wanted / fit.likelihood.residuals(more, predictor)[1]
    more = replace(more, y=fit.likelihood.rates(predictor), weight=weight)
    both = zip(vars(rows).values(), vars(more).values(), strict=True)
    joined: list[Any] = [a if a is None else np.concatenate([a, b]) for a, b in both]
    return GridRows(*joined)
