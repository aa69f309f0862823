"""The best values for a draft's bins and surcharges, by quadratic programming."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, optimize, sparse

from ratesmith._typing import Floats, Ints
from ratesmith.glm.cholesky import cholesky, inverse_of
from ratesmith.models.tariff.compression.draft import Draft, Limits, off_the_base
from ratesmith.models.tariff.grid import Grid, Surcharge
from ratesmith.models.tariff.ramps import Ramps, Spline
from ratesmith.models.tariff.scoring import Sums
from ratesmith.models.tariff.surcharges import column_of

# A weighted sum of parameters, by their position, and the least that it may be.
_Constraint = tuple[dict[int, float], float]


@dataclass(frozen=True)
class Solved:
    """A draft at its best values, and what is needed to judge a change to it."""

    draft: Draft
    values: Floats
    #: The deviance, less that at the point of approximation.
    loss: float
    #: The parameters, and for each cell of the grid the one that its bin has, or -1.
    best: Floats
    place: Ints
    #: With W the cells' information: the parameters x cells matrix B, then BW and (BWB')⁻¹.
    basis: sparse.csr_array
    crossed: Floats
    covariance: Floats
    #: Without the constraints: the parameters, and the values of the cells.
    free: Floats
    free_values: Floats

    @property
    def n_parameters(self) -> int:
        return len(self.best)

    @property
    def of_surcharges(self) -> slice:
        """Their place among the parameters."""
        return slice(self.n_parameters - len(self.draft.surcharges), None)


def solve(
    draft: Draft, sums: Sums, limits: Limits, bounds: tuple[Floats, Floats] | None = None
) -> Solved:
    """Minimise the approximation. Each base bin is 0, and each locked bin is as the user gave.

    `bounds` are further constraints: `matrix @ values >= least`, for the values of the cells.
    """
    grid, features = sums.grid, limits.features
    bases = {j: draft.base(j, limits) for j in draft.bins}
    at_bases = {j: draft.base_cells(j, limits) for j in draft.bins} if draft.surcharges else {}
    turned = (off_the_base(each, draft, at_bases, limits) for each in draft.surcharges)
    ways = {each: forced_sign(each, draft, limits) for each in turned if each is not None}
    surcharges = list({each.key: each for each, way in ways.items() if way is not None}.values())

    # `place` is the parameter of each cell, or -1 for a base or locked one, whose value is `fixed`.
    place, fixed, count = np.full(len(grid), -1), np.zeros(len(grid)), 1
    place[0] = 0
    for j, cells in grid.slices.items():
        bins, held = draft.bins[j], {bases[j]: 0.0} | features[j].spec.locked
        is_free, values = np.ones(bins.max() + 1, dtype=bool), np.zeros(bins.max() + 1)
        is_free[bins[list(held)]], values[bins[list(held)]] = False, list(held.values())
        place[cells] = np.where(is_free, count + is_free.cumsum() - 1, -1)[bins]
        fixed[cells], count = values[bins], count + int(is_free.sum())
    # A curve adds a parameter for each knot but the base.
    columns, knot_places = list[Floats](), dict[int, Ints]()
    for j, (knots, _) in draft.curves.items():
        is_free = np.arange(len(knots)) != features[j].base_knot(knots)
        knot_places[j] = np.where(is_free, count + len(columns) + is_free.cumsum() - 1, -1)
        columns += list(_hat_columns(grid, j, features[j].ramps, knots)[is_free])
    basis = _basis(place, count, columns + [column_of(grid, each) for each in surcharges])
    count += len(columns)

    crossed = basis @ sums.information
    information = basis @ crossed.T
    if limits.aliases:
        shared = np.sum([basis[:, grid.slices[j]] @ own.T for j, own in limits.aliases.items()], 0)
        information += sums.total_information * shared @ shared.T
    covariance = inverse_of(information)
    free = covariance @ (basis @ sums.score + crossed @ (sums.values - fixed))
    cell_values = np.append(free, 0.0)[place] + fixed
    # A surcharge keeps the sign that it has without constraints, and is at least `min_step`.
    own_signs = zip(surcharges, np.where(free[count:] < 0, -1.0, 1.0), strict=True)
    signs = {each: ways[each] or sign for each, sign in own_signs}
    constraints: list[_Constraint] = [
        ({count + k: sign}, limits.min_step)
        for k, (each, sign) in enumerate(signs.items())
        if limits.min_step or any(features[j].spec.direction for j in each.features)
    ]
    for j, cells in grid.slices.items():
        if j in draft.curves:
            constraints += _slopes(j, draft, knot_places[j], limits)
        else:
            own = place[cells], fixed[cells], cell_values[cells]
            constraints += _steps(j, draft, *own, signs, count, limits)
    matrix, least = _as_matrix(constraints, len(free))
    if bounds is not None:
        matrix = np.vstack([matrix, (basis @ bounds[0].T).T])
        least = np.append(least, bounds[1] - bounds[0] @ fixed)
    best = nearest_feasible(free, covariance, matrix, least)

    cell_values, values = np.append(best, 0.0)[place] + fixed, best @ basis + fixed
    effects = {j: cell_values[cells] for j, cells in grid.slices.items()}
    curves = {}
    for j, (knots, _) in draft.curves.items():
        curves[j] = Spline(knots, np.append(best, 0.0)[knot_places[j]] + effects[j][0])
        effects[j][: features[j].n_known] = features[j].ramps.of_curve(curves[j])[0]
    sizes = dict(zip(surcharges, best[count:].tolist(), strict=True))
    step = values - sums.values
    return Solved(
        replace(draft, effects=effects, intercept=float(best[0]), surcharges=sizes, curves=curves),
        values,
        float(step @ (sums.information @ step - 2 * sums.score)),
        best,
        place,
        basis,
        crossed,
        covariance,
        free,
        free @ basis + fixed,
    )


def forced_sign(surcharge: Surcharge, draft: Draft, limits: Limits) -> float | None:
    """The sign that `monotone` needs of a surcharge: 0 for either, and None if neither does.

    Along a curve, or inside a bin, there is no step that could make up for a jump against it.
    """
    signs = set()
    for j, holds in surcharge.conditions.items():
        own = limits.features[j]
        if not own.spec.direction:
            continue
        jumps = np.diff(holds[: own.n_known].astype(int)) * own.spec.direction
        if draft.nests(j, limits):
            jumps *= (np.diff(draft.bins[j][: own.n_known]) == 0) & (j in draft.former_bases)
        signs |= set(jumps[jumps != 0].tolist())
    return None if len(signs) > 1 else float(sum(signs))


def _hat_columns(grid: Grid, j: int, ramps: Ramps, knots: Ints) -> Floats:
    """Knots x cells: the values of the curve that is 1 at one knot and 0 at the others."""
    columns = np.zeros((len(knots), len(grid)))
    means, rises = ramps.in_cells(ramps.hats(knots))
    columns[:, grid.slices[j]][:, : means.shape[1]] = means
    if j in grid.rises:
        columns[:, grid.rises[j]] = rises
    return columns


def _slopes(j: int, draft: Draft, place: Ints, limits: Limits) -> Iterator[_Constraint]:
    """Each piece of a curve goes the way that `monotone` or the claims allow all along it."""
    own, knots = limits.features[j], draft.curves[j].knots
    ramps = own.ramps
    for (low, high), (start, stop) in zip(pairwise(place), pairwise(knots), strict=True):
        gaps = draft.directions[j][max(start - 1, 0) : stop - 1]
        sign = own.spec.direction or (gaps[0] if len(gaps) and not np.ptp(gaps) else 0.0)
        room = 0.0 if ramps.room is None else ramps.room[start:stop].min()
        if sign:
            length = ramps.knots[stop] - ramps.knots[start]
            yield {high: sign, low: -sign}, 1e-7 * limits.unit - room * length


def _basis(place: Ints, count: int, columns: list[Floats]) -> sparse.csr_array:
    """Parameters x cells."""
    cells = np.argsort(place, kind="stable")[np.count_nonzero(place < 0) :]
    indices = [cells, *map(np.flatnonzero, columns)]
    data = [np.ones(len(cells)), *(column[column != 0] for column in columns)]
    lengths = [0, *np.bincount(place[cells], minlength=count), *map(len, indices[1:])]
    arrays = np.concatenate(data), np.concatenate(indices), np.cumsum(lengths)
    return sparse.csr_array(arrays, shape=(count + len(columns), len(place)))


def _steps(
    j: int,
    draft: Draft,
    place: Ints,
    fixed: Floats,
    values: Floats,
    signs: dict[Surcharge, float],
    first_surcharge: int,
    limits: Limits,
) -> Iterator[_Constraint]:
    """The constraints on one feature: each step between neighbours is at least `min_step`.

    A step has the sign that `monotone` or the claims allow, and otherwise the one that it has
    without constraints. Unordered bins are neighbours if they are next to each other in price.
    """
    spec, bins, room = limits.features[j].spec, draft.bins[j], limits.features[j].room
    least = 0.0 if spec.is_given or (spec.locked and spec.is_ordered) else limits.min_step
    if spec.is_ordered:
        gaps = np.flatnonzero(np.diff(bins[: spec.axis.n_known]))
        pairs = [(k, k + 1, spec.direction or draft.directions[j][k]) for k in gaps.tolist()]
    else:
        cells = np.unique(bins, return_index=True)[1]
        cells = cells[~np.isin(bins[cells], bins[list(spec.locked)])]
        cells = cells[np.argsort(values[cells], kind="stable")]
        pairs = [(low, high, 0.0) for low, high in pairwise(cells)]
    for low, high, direction in pairs:
        if not (direction or least):
            continue
        sign = direction or (1.0 if values[high] >= values[low] else -1.0)
        step, given = {place[high]: sign, place[low]: -sign}, sign * (fixed[high] - fixed[low])
        needed = least
        if spec.direction and room[low]:  # the prior has a step here, which may shrink
            given, needed = given + room[low], min(max(least, 1e-7 * limits.unit), room[low])
        yield step, needed - given
        if spec.direction:  # monotone must hold even if every surcharge against it applies
            jumps = {
                first_surcharge + k: sign * (int(holds[high]) - int(holds[low]))
                for k, each in enumerate(signs)
                if (holds := each.conditions.get(j)) is not None
                and sign * (int(holds[high]) - int(holds[low])) * signs[each] < 0
            }
            if jumps:
                yield step | jumps, 1e-7 * limits.unit - given


def _as_matrix(constraints: list[_Constraint], count: int) -> tuple[Floats, Floats]:
    matrix, least = np.zeros((len(constraints), count + 1)), np.zeros(len(constraints))
    for k, (weights, limit) in enumerate(constraints):
        matrix[k, list(weights)], least[k] = list(weights.values()), limit
    return matrix[:, :-1], least


def nearest_feasible(free: Floats, covariance: Floats, matrix: Floats, least: Floats) -> Floats:
    """Minimise (b - free)' covariance⁻¹ (b - free), subject to `matrix @ b >= least`.

    The solution is free + covariance matrix' m, and the multipliers m >= 0 solve the dual problem,
    which is one of non-negative least squares (Lawson and Hanson).
    """
    short = least - matrix @ free
    movable = matrix.any(axis=1)
    if not (short[movable] > 0).any():
        return free
    matrix, short = matrix[movable], short[movable]
    moves = covariance @ matrix.T
    scale = 1 / np.sqrt(np.einsum("ij,ji->i", matrix, moves))
    gram = matrix @ moves * scale * scale[:, None]
    root = cholesky(gram.T, gram.diagonal(), [1e-12, 1e-9, 1e-6]).T  # constraints can repeat

    def step(short: Floats) -> Floats:
        target = linalg.solve_triangular(root, short * scale, trans="T")
        size = np.abs(target).max()
        return moves @ (
            optimize.nnls(root, target / size, maxiter=50 * len(root))[0] * size * scale
        )

    # Where columns are nearly aliased, the damping leaves a small breach, which a second step ends.
    first = step(short)
    left = short - matrix @ first
    return free + first + (step(left) if 1e-9 < left.max() / short.max() < 1e-3 else 0.0)
