"""Fits a tariff's untouched factors again, around those that are held fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ratesmith._typing import Floats
from ratesmith.data.checks import check_known, listed
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import DIRECTIONS
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.glm.aliasing import without_aliases
from ratesmith.glm.balance import balancing_shift
from ratesmith.glm.bases import indicators
from ratesmith.glm.design import Component, Design
from ratesmith.glm.inference import warn_of_imbalance
from ratesmith.glm.regrouping import fit_groups
from ratesmith.models.assembly import cell_covariance
from ratesmith.models.options import check_dispersion
from ratesmith.models.tariff.review.repeating import Repeated, arguments_of
from ratesmith.models.tariff.review.start import is_monotone
from ratesmith.tariff import Calibration, Factor, Tariff
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.edit import balancing, records
from ratesmith.tariff.edit.factors import count_parameters, own_factor, ties
from ratesmith.terms.tally import Tally
from ratesmith.terms.thin import is_thin


def refit(
    tariff: Tariff,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    fixed: Any = None,
    free: Any = None,
    large_loss: float | None = None,
    large_loss_per: str | None = None,
    controls: Mapping[str, Any] | None = None,
    dispersion: float | str | None = None,
    n_jobs: int | None = None,
) -> Tariff:
    """Estimate the base rate and the untouched factors again, with the edited ones held fixed.

    Bands, groups, knots and bases stay, and levels that share a relativity keep sharing one. A
    level without claims keeps its relativity. The cap on large losses and the controls are those of
    the tariff's own fit, and a feature that it locked is held. There is no penalty, `monotone` or
    `max_change`; a warning says so where the result may break a limit of that fit.

    Parameters
    ----------
    tariff : Tariff
        It gives the family and the offset, and is not changed.
    X, y, sample_weight, exposure
        The portfolio, as for a regressor: `y` is a rate, or with `exposure` a total.
    fixed : str or list of str, optional
        Factors to hold besides those in `tariff.edited`; "calibration" too. Files of earlier
        releases have no `edited`, so name their edited factors here.
    free : str or list of str, optional
        Edited factors to estimate all the same, such as one whose levels were merged.
    large_loss : float, optional
        The cap on a claim's cost, in place of the tariff's own; `float("inf")` for none. It is
        asked for if the tariff has a loading for large losses, and no record of their cap.
    large_loss_per : {"claim", "row"}, optional
        Whether the weight is a number of claims, or each row's total cost is capped.
    controls : dict, optional
        By column, the value at which it is fixed or "average", in place of the tariff's own; `{}`
        for none. They are asked for if a product or a blend had one, and kept no record of it.
    dispersion : "pearson" or float, optional
        The dispersion behind the standard errors. By default it is 1 for poisson and binomial, and
        Pearson's estimate otherwise.
    n_jobs : int, optional
        Threads. They do not change the result.

    Returns
    -------
    Tariff
        With this portfolio's exposure and claims. Standard errors take the held values as known.
        It is fitted to these claims, so its `followed` is None.

    Examples
    --------
    >>> from ratesmith import GLMRegressor
    >>> policies, claims = {"zone": list("AAAB")}, [1, 1, 1, 7]
    >>> tariff = GLMRegressor().fit(policies, claims).tariff_.set_relativity("zone", "B", 2)
    >>> refit(tariff, policies, claims).predict(policies).round(6)
    array([2., 2., 2., 4.])
    """
    check_dispersion(dispersion)
    held = _held(tariff, fixed, free)
    given = {"large_loss": large_loss, "large_loss_per": large_loss_per, "controls": controls}
    arguments = arguments_of(tariff, **given)
    portfolio = replace(balancing.read_book(tariff, X, y, sample_weight, exposure), n_jobs=n_jobs)
    rows = portfolio.rows
    balancing.check_total(tariff.family, float(rows.weight @ rows.y), portfolio.total_weight)
    tariff = balancing.tallied(tariff, portfolio)
    repeated = Repeated.of(portfolio, tariff, arguments)
    is_plain = not (arguments.get("controls") or "large_loss" in arguments)
    if not (is_plain or tariff.calibration is None):
        raise ValueError(
            "a calibration cannot be fitted with large_loss or controls; use without_calibration()"
        )

    # The present prices are the offset, so whatever gets no coefficient keeps its value.
    present = balancing.predictor_of(tariff.without_calibration(), rows)
    moving, of_controls = repeated.added_to(replace(portfolio, rows=replace(rows, offset=present)))
    ordered = sorted(tariff.factors, key=lambda f: (f.name not in held, len(f.term.features)))
    whole = [_moves(moving, factor) for factor in ordered]
    _warn_of_thin_levels(portfolio, [factor for factor in ordered if factor.name not in held])
    # Controls and held factors come first, so a free coefficient that is aliased with one is left
    # out. It could otherwise take on the control's effect, or undo the edit.
    design, count = without_aliases(Design(moving, [*of_controls, *whole]))[0], len(of_controls)
    components = [
        Component(component.term, component.basis[:, :0]) if factor.name in held else component
        for factor, component in zip(ordered, design.components[count:], strict=True)
    ]
    design = design.with_components([*design.components[:count], *components])
    design, moves, found, _ = fit_groups(design, dispersion)
    covariance, placed = found.covariance, list(zip(design.components, design.slices, strict=True))

    factors = {}
    for factor, (component, own) in zip(ordered, placed[count:], strict=True):
        errors = None if covariance is None else covariance[own, own]
        factors[factor.name] = _moved(factor, component.basis, moves[own], errors)
    kept = records.names(held) or "nothing"
    result = replace(
        tariff,
        intercept=tariff.intercept + float(moves[0]),
        intercept_error=None if covariance is None else float(np.sqrt(covariance[0, 0])),
        factors=tuple(factors[factor.name] for factor in tariff.factors),
        edited=tuple(held),
        followed=None,
    )
    record = [f"refitted to {records.counted(len(rows), 'row')}", f"holding {kept}"]
    result = repeated.recorded_in(result)._recorded(", ".join([*record, *repeated.review.record()]))
    _warn_of_lost_limits(result)
    if not is_plain:
        effects = [component.basis @ moves[own] for component, own in placed[:count]]
        shift = repeated.base_shift(balancing.predictor_of(result, rows), effects)
        error = None if of_controls else result.intercept_error  # it is that of their base levels
        return replace(result, intercept=result.intercept + shift, intercept_error=error)
    if result.calibration is None:
        warn_of_imbalance(design, moves)
        return result
    steps = _recalibrated(result, result.calibration, portfolio, CALIBRATION in held)
    return replace(result, calibration=steps)


def _held(tariff: Tariff, fixed: Any, free: Any) -> list[str]:
    if not isinstance(tariff, Tariff):
        raise TypeError(f"refit takes a Tariff, not a {type(tariff).__name__}; pass model.tariff_")
    known = [f.name for f in tariff.factors] + [CALIBRATION] * (tariff.calibration is not None)
    named = {}
    for what, names in (("fixed", fixed), ("free", free)):
        names = [names] if isinstance(names, str) else [] if names is None else names
        named[what] = list(map(tariff._name_of, names))
        for name in named[what]:
            check_known(what, name, known, "factor of this tariff")
    if both := [name for name in named["fixed"] if name in named["free"]]:
        raise ValueError(f"fixed and free both name {listed(both)}; keep one of them")
    # A file of an earlier release is known to be unedited only if it has its standard errors.
    is_known = tariff.intercept_error is not None or tariff.fitted_with is not None
    if fixed is None and not tariff.edited and not is_known:
        warn(
            "this tariff has no record of edited factors, as in a file of an earlier release, so "
            "all are estimated again; name those to keep in fixed=, or pass fixed=[]"
        )
    locked = (own_factor(tariff, name) for name in (tariff.fitted_with or {}).get("locked", ()))
    wanted = {*tariff.edited, *named["fixed"], *(own.name for own in locked if own)}
    wanted -= {*named["free"]}
    if free is None and tariff.factors[1:] and {f.name for f in tariff.factors} <= {*tariff.edited}:
        warn(
            "every factor of this tariff was edited or rounded, so only the base rate is "
            "estimated; name those to estimate in free=, or pass free=[]"
        )
    return [name for name in known if name in wanted]


def _warn_of_lost_limits(tariff: Tariff) -> None:
    """Warn that `max_change` is not kept, and of each `monotone` direction that is now broken."""
    limits = tariff.fitted_with or {}
    if "max_change" in limits:
        warn(
            f"refit does not keep max_change={limits['max_change']:g}, which the tariff was fitted "
            "with; check the result with compare, or fit again with locked= in place of the edit"
        )
    directions = {n: DIRECTIONS[way] for n, way in limits.get("monotone", {}).items()}
    if turned := [n for n, way in directions.items() if not is_monotone(tariff, n, way)]:
        warn(
            f"the tariff was fitted with monotone, but its price now turns along {listed(turned)}; "
            "hold that with fixed=, or merge the rows that turn and pass free="
        )


def _groups(portfolio: Portfolio, factor: Factor) -> tuple[Any, Any]:
    """The group of each cell, and which groups this portfolio cannot price."""
    groups = np.arange(factor.term.n_cells) if factor.term.has_slopes else ties(factor.coefficients)
    return groups, is_thin(portfolio, Tally(factor.exposure, factor.actual).grouped(groups))


def _moves(portfolio: Portfolio, factor: Factor) -> Component:
    """A coefficient for each group of tied cells that has claims, but for the base's."""
    term, (groups, still) = factor.term, _groups(portfolio, factor)
    if factor.base is not None:
        still[groups[factor.base]] = True
    basis = indicators(groups)[:, np.flatnonzero(~still)]
    if term.has_slopes:  # each power is divided by its root mean square, for conditioning
        sizes = np.ones(term.n_cells)
        for power, lane in enumerate(term.lanes(portfolio.rows.columns)):
            sizes[power] = np.sqrt(np.mean(np.square(np.asarray(lane.values)))) or 1.0
        basis = sparse.diags_array(1 / sizes) @ basis
    return Component(term, basis)


def _moved(factor: Factor, basis: Any, moves: Floats, covariance: Floats | None) -> Factor:
    if not len(moves):
        return replace(factor, covariance=None)
    term, values = factor.term, factor.coefficients + basis @ moves
    n_free = term.n_cells if term.has_slopes else int(ties(factor.coefficients).max())
    cells = None
    if covariance is not None and len(moves) == n_free:  # a kept value has no error to show
        cells = cell_covariance(term, basis, covariance)
    count = count_parameters(term, values, max(factor.n_parameters, len(moves)))
    return replace(factor, coefficients=values, n_parameters=count, covariance=cells)


def _warn_of_thin_levels(portfolio: Portfolio, factors: list[Factor]) -> None:
    findings = []
    for factor in factors:
        groups, thin = _groups(portfolio, factor)
        if (bare := thin[groups] & (factor.exposure > 0)).any():
            labels = np.array(factor.term.labels(), dtype=object)[bare]
            findings.append(f"{factor.name!r} at {listed(labels)}")
    if findings:
        warn(
            f"the claims give no rate for {'; '.join(findings)}, so these levels keep their "
            "relativities; merge them with others to estimate them",
            ThinDataWarning,
        )


def _recalibrated(
    tariff: Tariff, steps: Calibration, portfolio: Portfolio, is_held: bool
) -> Calibration:
    """The same bands, each balanced to its own claims if it has any."""
    rows, count = portfolio.rows, len(steps.values)
    bands = steps.locate(tariff._sum_of_factors(rows.columns, len(rows)))
    weighted = (rows.weight, rows.weight * rows.y)
    sums = Tally(*(np.bincount(bands, values, count).astype(float) for values in weighted))
    predictor, values = balancing.predictor_of(tariff, rows), steps.values.copy()
    for band in [] if is_held else np.flatnonzero(~is_thin(portfolio, sums)):
        inside = bands == band
        values[band] += balancing_shift(
            tariff.family.link, predictor[inside], rows.weight[inside], sums.actual[band]
        )
    return Calibration(steps.edges, values, sums.exposure)
