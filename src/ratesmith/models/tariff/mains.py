"""Each feature as a chain of fine groups, with a coefficient for each step along it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesmith._typing import Bools, Floats, Ints
from ratesmith.data.distribution import Distribution, heaviest
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.bases import steps
from ratesmith.glm.design import Component
from ratesmith.models.tariff.candidates import Candidate
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.pilot import Pilot, Residuals
from ratesmith.segmentation import optimal_kmeans
from ratesmith.terms import Axis, Table
from ratesmith.terms.tally import Tally, tally
from ratesmith.terms.thin import is_thin, merge_thin_groups

MAX_LEVEL_GROUPS = 24
# One value that stands out from both neighbours costs this, where a step up and down costs two.
_SPIKE_WEIGHT = 1.2
_SPIKE_Z = 3.0


@dataclass(frozen=True)
class Chain:
    """A feature's parts in the order along which neighbours may fuse.

    `links` gives each part's place in that order; it is -1 for missing and for a locked part.
    """

    axis: Axis
    links: Ints
    #: The part of `axis` that holds each part of the control's axis.
    parts: Ints
    #: For levels ordered by their claims: the information at which one is half credible.
    ridge: float = 0.0
    predicts: bool = True


def make_chain(
    portfolio: Portfolio, control: Control, pilot: Pilot, sums: Tally, min_exposure: float
) -> Chain:
    """Order levels by their credibility-weighted effect, and merge thin parts."""
    fine, name = control.axis, control.feature.name
    free = np.setdiff1d(np.arange(fine.n_known), list(control.locked))
    residuals, ridge, predicts = pilot.main(name), 0.0, True
    links: Ints = np.arange(len(free))
    effect: Floats = free.astype(float)
    if not control.is_ordered and len(free) > 2:
        ridge, predicts = pilot.credibility(name)
        effect = (residuals.score / (residuals.information + ridge))[free]
        if not control.is_given:
            links = optimal_kmeans(effect, MAX_LEVEL_GROUPS, weights=residuals.information[free])
    if len(free):
        own = Tally(sums.exposure[free], sums.actual[free])
        n_ordered = len(free) * control.is_ordered
        links = merge_thin_groups(portfolio, links, own, effect, n_ordered, min_exposure)
    keys = -1 - np.arange(len(fine))
    keys[free] = links
    axis = fine.merged(keys)
    links = keys[fine.locate(axis.examples())].clip(-1)
    parts = axis.locate(fine.examples())
    return Chain(axis, links, parts, 0.0 if control.is_given else ridge, predicts)


def main_effect(
    portfolio: Portfolio, control: Control, pilot: Pilot, min_exposure: float
) -> tuple[Chain, Candidate | None]:
    """The feature's chain, and its table unless its levels predict nothing."""
    fine_sums = tally(portfolio, Table.over(control.axis))
    chain = make_chain(portfolio, control, pilot, fine_sums, min_exposure)
    if not (chain.predicts or control.is_required or control.is_given or control.locked):
        return chain, None
    table, sums = Table.over(chain.axis), fine_sums.grouped(chain.parts)
    base = _base(control, fine_sums)
    fixed, is_locked = np.zeros(table.n_cells), np.zeros(table.n_cells, dtype=bool)
    for part, value in control.locked.items():
        fixed[chain.parts[part]], is_locked[chain.parts[part]] = value, True
    base_cell = None if base is None else int(chain.parts[base])
    is_free = ~is_locked & ~is_thin(portfolio, sums, min_exposure)
    has_spikes = _has_spikes(portfolio, control, pilot)
    blocks = _coefficients(control, chain, sums, base_cell, is_free, has_spikes)
    basis, weights, signs = (np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True))
    prior = _prior(chain, portfolio.total_weight) if chain.ridge else None
    component = Component(
        table, sparse.csr_array(basis), weights, signs, fixed=fixed, base=base_cell, prior=prior
    )
    candidate = Candidate(
        table, component, sums, *_limits(control, chain, fixed, is_locked, base_cell)
    )
    if control.is_required:
        grouped = (
            np.bincount(chain.parts, x).astype(float) for x in vars(pilot.main(table.name)).values()
        )
        candidate = candidate.forced(portfolio, Residuals(*grouped))
    return chain, candidate


def _base(control: Control, sums: Tally) -> int | None:
    """The user's base. Locks are relative to the base, so with them it is settled beforehand."""
    if control.base is not None or not control.locked:
        return control.base
    may_be_base = [control.locked.get(part, 0.0) == 0 for part in range(len(control.axis))]
    exposure = (sums.exposure + 1e-300) * may_be_base
    return heaviest(exposure if exposure.any() else sums.exposure)


def _coefficients(
    control: Control,
    chain: Chain,
    sums: Tally,
    base: int | None,
    is_free: Bools,
    has_spikes: bool,
) -> list[tuple[Floats, Floats, Floats]]:
    """Blocks of the basis, each with its penalty weights and signs."""
    links, n_cells = chain.links, len(chain.links)
    on_chain, n_links = links >= 0, int(links.max()) + 1
    weight = 0.0 if control.is_given else 1.0

    def block(columns: Floats, weight: float, sign: int = 0) -> tuple[Floats, Floats, Floats]:
        return columns, np.full(columns.shape[1], weight), np.full(columns.shape[1], float(sign))

    blocks = [block(np.empty((n_cells, 0)), weight)]
    if n_links:
        exposure = np.bincount(links[on_chain], sums.exposure[on_chain]).astype(float)
        anchor = int(Distribution(np.arange(n_links), exposure).quantile(0.5))
        if control.locked and base is not None and on_chain[base]:
            anchor = int(links[base])
        elif control.locked:  # the base is not on the chain, which must be free to move as a whole
            blocks.append(block(on_chain[:, None].astype(float), weight))
        rises = steps(n_links, anchor).toarray()[links] * on_chain[:, None]
        blocks.append(block(rises, weight, control.direction))
        if has_spikes:
            blocks.append(block(np.eye(n_cells)[:, 1 : n_links - 1], _SPIKE_WEIGHT))
    missing = n_cells - 1
    if (
        control.feature.has_missing
        and is_free[missing]
        and not (control.locked and base == missing)
    ):
        blocks.append(block(np.eye(n_cells)[:, missing:], weight))
    return blocks


def _has_spikes(portfolio: Portfolio, control: Control, pilot: Pilot) -> bool:
    """Whether some single value clearly stands out from both neighbours, as on a bonus scale."""
    name, count = control.feature.name, control.axis.n_known
    if not control.feature.is_numeric or control.is_given or control.direction:
        return False
    if count < 3 or count != len(portfolio.distribution(name)):
        return False
    sums = pilot.main(name)
    information = sums.information[:count] / pilot.dispersion + 1
    rises = np.diff(sums.score[:count] / pilot.dispersion / information)
    z = rises / np.sqrt(1 / information[1:] + 1 / information[:-1])
    return bool(((z[:-1] * z[1:] < 0) & (np.minimum(abs(z[:-1]), abs(z[1:])) > _SPIKE_Z)).any())


def _prior(chain: Chain, total_weight: float) -> Floats:
    """Keeps each level's credibility while levels fuse.

    The order was learned from every fold, so cross-validation alone would shrink too little.
    """
    pull = np.bincount(chain.parts) * (chain.links >= 0) * chain.ridge / total_weight
    return np.diag(pull) - np.outer(pull, pull) / pull.sum()


def _limits(
    control: Control, chain: Chain, fixed: Floats, is_locked: Bools, base: int | None
) -> tuple[Floats | float, Floats | float]:
    """Along a monotone feature, each cell lies between the locked cells on its two sides."""
    if not (control.direction and control.locked):
        return -np.inf, np.inf
    known = slice(chain.axis.n_known)
    is_set = (is_locked | (np.arange(len(fixed)) == base))[known][:: control.direction]
    values = fixed[known][:: control.direction]
    if (np.diff(values[is_set]) < 0).any():
        raise ValueError(
            f"the locked relativities of {control.feature.name!r}, with its base at 1, are not "
            "monotone; change them, its base level, or monotone"
        )
    lowest, highest = np.full(len(fixed), -np.inf), np.full(len(fixed), np.inf)
    lowest[known] = np.maximum.accumulate(np.where(is_set, values, -np.inf))[:: control.direction]
    above = np.minimum.accumulate(np.where(is_set, values, np.inf)[::-1])[::-1]
    highest[known] = above[:: control.direction]
    return lowest, highest
