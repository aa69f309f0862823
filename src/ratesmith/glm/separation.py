"""Coefficients that run away because they can price rows without claims at zero, and their hold.

A claim-free level does that alone. Levels that each have claims can do it together, by singling
out a claim-free corner. Either way some direction of the coefficients moves no row with a claim.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ratesmith._threads import single_threaded_blas
from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.checks import listed
from ratesmith.glm import solver
from ratesmith.glm.design import Design
from ratesmith.glm.dispersion.pearson import main_effects_dispersion
from ratesmith.glm.solver.quadratic import Penalty, aliased_columns
from ratesmith.terms import Polynomial
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_thin

# A held direction gets a normal prior about zero, with the information of one claim or, if more,
# this share of that of its rows. On a log scale the share stops the price near a fifth of its
# neutral value, however many claims are missing; a smaller one would trust a zero count further.
# Under an identity link any real move could pass zero in some row, so the hold is firm.
_LEAST_SHARE = {"log": 1 / 8, "logit": 1 / 8, "identity": 100.0}
# A column has lost its information if it keeps less than this share of it.
_VANISHED = 1e-8
# A coefficient takes part in a direction if it moves by this share of the one that moves most.
_TAKES_PART = 1e-4


class Runaways(NamedTuple):
    """The ridge that holds them, and what they belong to."""

    ridge: Floats
    #: Their cells without claims, as "zone[B]".
    cells: list[str]
    #: Their terms that have no such cell, and so run away only as a whole or beside others.
    terms: list[str]

    @property
    def names(self) -> list[str]:
        return self.cells + self.terms

    def describe(self) -> str:
        return (
            f"{listed(self.terms)} can single out rows without claims (or, in a binomial model, "
            "with nothing else), so the likelihood has no maximum"
        )


def fit_held(
    design: Design, penalty: Penalty, start: Floats | None = None, max_iter: int = solver.MAX_ITER
) -> tuple[solver.Solution, Runaways]:
    """Fit, and if some coefficients run away, fit again with a ridge on those alone.

    It follows any cross-validation, so the claims do not shape what the folds compare.
    """
    if design.portfolio.family.link.name == "identity":
        found = runaways_in_advance(design)
        penalty = replace(penalty, ridge=penalty.ridge + found.ridge)
        return solver.fit(design, penalty, start, max_iter=max_iter), found
    solution = solver.fit(design, penalty, start, max_iter=max_iter, warns=False)
    found = find_runaways(design, solution.coefficients, penalty)
    if found.ridge.any():
        # What the lasso left out stays out, or it would take over from what is held.
        barrier = 1e100 * ((solution.coefficients == 0) & (penalty.lasso > 0))
        penalty = replace(penalty, lasso=penalty.lasso + barrier, ridge=penalty.ridge + found.ridge)
        solution = solver.fit(design, penalty, max_iter=max_iter)
    else:
        solver.warn_unless_converged(solution)
    return solution, found


def runaways_in_advance(design: Design) -> Runaways:
    """Those of an identity link, under which a fit that is not held stalls at a price of zero."""
    if design.portfolio.family.link.name != "identity":
        return Runaways(np.zeros(len(design)), [], [])
    return find_runaways(design, np.ones(len(design)), solver.elastic_net(design, 0))


def find_runaways(design: Design, coefficients: Floats, penalty: Penalty) -> Runaways:
    """Without a penalty, those that diverge; with one, those that only the penalty holds."""
    portfolio, ridge = design.portfolio, np.zeros(len(design))
    family = portfolio.family
    if not family.allows_zero:
        return Runaways(ridge, [], [])
    active = np.flatnonzero(np.r_[True, coefficients[1:] != 0])
    flat = design.table(design.starting_point())

    def information(table: Floats, without: float | None = None) -> Floats:
        half_gram = design.half_gram(table, design.every_row, expected=True, without=without)
        return design.hessian(half_gram)[np.ix_(active, active)]

    with single_threaded_blas():
        views = [information(flat, 0.0)]
        if not (family.is_binomial or aliased_columns(views[0]).any()):
            return Runaways(ridge, [], [])
        if not (penalty.lasso.any() or penalty.ridge.any() or family.link.name == "identity"):
            views = [information(design.table(coefficients))]
        elif family.is_binomial:
            views.append(information(flat, 1.0))
        whole = information(flat)
        # Of columns that are aliased anyway, the best supported serve as bases.
        kept = np.r_[0, 1 + np.argsort(views[0].diagonal()[1:], kind="stable")]
        kept = kept[~aliased_columns(whole[np.ix_(kept, kept)])]
        directions = np.hstack([_lost_directions(whole, view, kept) for view in views])
    if directions.size:
        ridge[active] = _ridge(design, directions, whole, _sizes(design)[active])
    owners, is_base = _owners(design, ridge > 0), np.zeros(len(design), dtype=bool)
    is_base[np.delete(active, kept)] = True
    for component, own in zip(design.components, design.slices, strict=True):
        if component.basis.nnz > len(component):  # a run of steps gives way by their sum
            ridge[own] *= np.count_nonzero(ridge[own])
        if is_base[own].any():  # or the intercept would fall, and every other level rise
            ridge[own] = 2 * (ridge[own] + is_base[own] * ridge[own].sum() / is_base[own].sum())
    return Runaways(ridge, *owners)


def _lost_directions(whole: Floats, part: Floats, kept: Ints) -> Floats:
    """Columns that span the null space of `part` over `kept`, whose best supported come last."""
    kept = np.r_[0, kept[:0:-1]]
    support = part.diagonal()[kept] / whole.diagonal()[kept]
    lost = support < _VANISHED
    lost[~lost] = aliased_columns(part[np.ix_(kept[~lost], kept[~lost])])
    directions = np.zeros((len(whole), lost.sum()))
    directions[kept[lost], np.arange(lost.sum())] = 1
    sound, tied = kept[~lost], np.flatnonzero(support[lost] >= _VANISHED)
    if len(tied):
        scale = 1 / np.sqrt(part.diagonal()[sound])[:, None]
        factor = linalg.lu_factor(part[np.ix_(sound, sound)] * scale * scale.T)
        sides = part[np.ix_(sound, kept[lost][tied])] * scale
        directions[np.ix_(sound, tied)] = -linalg.lu_solve(factor, sides) * scale
    return directions[:, directions[1:].any(axis=0)]


def _ridge(design: Design, directions: Floats, whole: Floats, sizes: Floats) -> Floats:
    """On each coefficient that takes part, its share of the prior of the strongest direction."""
    portfolio, link = design.portfolio, design.portfolio.family.link.name
    effects = np.abs(directions) * sizes[:, None]
    largest = effects.max(axis=0)
    directions, effects = directions / largest, effects / largest
    one_claim = main_effects_dispersion(portfolio) / portfolio.total_weight
    if link == "identity":
        one_claim /= portfolio.mean_rate**2
    of_rows = (directions * (whole @ directions)).sum(axis=0)
    precision = np.maximum(one_claim, _LEAST_SHARE[link] * of_rows) / (effects**2).sum(axis=0)
    return sizes**2 * ((effects > _TAKES_PART) * precision).max(axis=1)


def _sizes(design: Design) -> Floats:
    """How far one unit of each coefficient moves the linear predictor; zero for the intercept."""
    sizes = np.zeros(len(design))
    for component, own in zip(design.components, design.slices, strict=True):
        term, basis = component.term, component.basis
        if len(component) and isinstance(term, Polynomial):
            values = design.portfolio.distribution(term.name).values
            points = {term.name: np.r_[values, [np.nan] * term.feature.has_missing]}
            sizes[own] = [np.ptp(term.effect(points, column)) for column in basis.toarray().T]
        elif len(component):
            sizes[own] = abs(basis).max(axis=0).toarray().ravel()
    return sizes


def _owners(design: Design, held: Bools) -> tuple[list[str], list[str]]:
    cells, terms = [], []
    for component, own in zip(design.components, design.slices, strict=True):
        if held[own].any():
            term, sums = component.term, tally(design.portfolio, component.term)
            bare = is_thin(design.portfolio, sums) & (sums.exposure > 0)
            moved = bare & (abs(component.basis) @ held[own] > 0)
            bare = moved if moved.any() else bare  # a claim-free base moves with the intercept
            if bare.any() and term.features:
                cells += [f"{term.name}[{label}]" for label in np.array(term.labels())[bare]]
            else:
                terms.append(term.name)
    return cells, list(dict.fromkeys(terms))
