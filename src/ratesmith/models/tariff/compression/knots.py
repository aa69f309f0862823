"""One feature's curve, with all else held as it is: a local search for its knots.

With t the feature, the linear splines that are flat beyond their knots k[0], ..., k[q] are spanned
by a constant and the differences min(t, k[i]) - min(t, k[0]). So one Gram matrix of the functions
min(t, k), over all candidates k, gives the weighted least-squares fit for any set of knots.
"""

from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from ratesmith._typing import Floats
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import FeatureCells
from ratesmith.models.tariff.ramps import Spline


def best_curve(
    own: FeatureCells,
    target: Floats,
    weights: Floats,
    rises: tuple[Floats, Floats] | None,
    directions: Floats,
    price: float,
    start: Spline | None,
) -> tuple[Spline, float]:
    """A curve, and its squared error plus its knots' prices, less the error of a constant.

    `target` and `weights` are of the known cells. `rises` has each cell's score and information for
    its rise. Each knot in turn is moved to its best place or dropped, and then the best are added.
    """
    search = _KnotSearch(own, target, weights, rises, directions, price)
    knots = search.best_pair() if start is None else start.knots.tolist()
    for _ in range(tuning.SWEEPS):
        before = knots
        for knot in before:
            if knot != own.ramps.base:
                others = [each for each in knots if each != knot]
                knots = search.with_one_more(others, len(others) < 2) or knots
        while len(more := search.with_one_more(knots, False)) > len(knots):
            knots = more
        if knots == before:
            break
    return search.curve(knots)


class _KnotSearch:
    def __init__(
        self,
        own: FeatureCells,
        target: Floats,
        weights: Floats,
        rises: tuple[Floats, Floats] | None,
        directions: Floats,
        price: float,
    ) -> None:
        self._own, ramps = own, own.ramps
        self._prices = price * (1 + tuning.DIGIT_PRICE * np.pad(own.digits, 1))
        self._prices[0] += 0 if ramps.widths[0] else np.inf
        # A knot needs the information of `EXPECTED_CLAIMS` claims in the cells up to it, and in
        # those from it on. Otherwise a slope would be extrapolated into a tail with no claims.
        if own.precision is not None:
            below = np.append(0, own.precision[: own.n_known].cumsum())
            at_or_beyond = np.minimum(
                np.append(below[1], below[1:]), below[-1] - np.append(0, below[:-1])
            )
            self._prices[at_or_beyond < tuning.EXPECTED_CLAIMS] = np.inf
        if ramps.base is not None:
            self._prices[ramps.base] = price
        scaled = (ramps.knots - ramps.knots[0]) / np.ptp(ramps.knots)
        self._functions = np.minimum(scaled, scaled[:, None])
        means, slopes = ramps.in_cells(self._functions)
        self._centres = np.average(means, axis=1, weights=weights)
        self._mean = np.average(target, weights=weights)
        means = means - self._centres[:, None]
        self._gram = (means * weights) @ means.T
        # Knots are sought for the nearest target that goes in the allowed directions.
        allowed = target if ramps.room is not None else _in_directions(target, weights, directions)
        self._scores = means @ (weights * allowed)
        if rises is not None:
            self._scores += slopes @ rises[0]
            self._gram += (slopes * rises[1]) @ slopes.T

    def best_pair(self) -> list[int]:
        """The best two knots. One of them is the user's base, if there is one."""
        gram, own, base = self._gram, self._gram.diagonal(), self._own.ramps.base
        information = own + own[:, None] - 2 * gram
        gains = np.subtract.outer(self._scores, self._scores) ** 2 / (
            information + 1e-12 * own.max()
        )
        profits = gains - np.add.outer(self._prices, self._prices)
        first = int(profits.max(axis=1).argmax()) if base is None else base
        return self.with_one_more([first], True) or sorted(
            [first, 1 if first > 1 else len(own) - 1]
        )

    def with_one_more(self, knots: list[int], is_needed: bool) -> list[int]:
        """With the best further knot, if it pays or is needed. Empty if it is and none will do."""
        first, gram = knots[0], self._gram
        whole = gram.diagonal() - 2 * gram[first] + gram[first, first]
        crossed, scores = self._differences(knots)
        slopes = np.linalg.solve(crossed[:, knots[1:]] + self._ridge(knots), crossed)
        information = whole - np.sum(slopes * crossed, axis=0)
        is_new = information > 1e-9 * whole + 1e-13 * gram.diagonal()
        gains = (scores - scores[knots[1:]] @ slopes) ** 2 / np.where(is_new, information, 1)
        profits = np.where(is_new, gains - self._prices, -np.inf)
        for knot in np.argsort(-profits, kind="stable").tolist():
            if profits[knot] <= (-np.inf if is_needed else 0):
                break
            if knot not in knots and self._is_sound(more := sorted([*knots, knot])):
                return more
        return [] if is_needed else knots

    def curve(self, knots: list[int]) -> tuple[Spline, float]:
        crossed, scores = self._differences(knots)
        others = knots[1:]
        slopes = np.linalg.solve(crossed[:, others] + self._ridge(knots), scores[others])
        centred = self._functions[np.ix_(knots, knots)] - self._centres[knots, None]
        heights = self._mean + slopes @ (centred[1:] - centred[0])
        cost = self._prices[knots].sum() - slopes @ scores[others]
        return Spline(np.array(knots), heights), cost if self._is_sound(knots) else np.inf

    def _differences(self, knots: list[int]) -> tuple[Floats, Floats]:
        """For the differences from the first knot: the others' rows of the Gram matrix; scores."""
        rows = self._gram[knots[1:]] - self._gram[knots[0]]
        return rows - rows[:, knots[:1]], self._scores - self._scores[knots[0]]

    def _ridge(self, knots: list[int]) -> Floats:
        return np.diag(1e-14 * self._gram.diagonal()[knots[1:]] + 1e-300)

    def _is_sound(self, knots: list[int]) -> bool:
        """Whether each knot has the least exposure, and support beside it."""
        own = self._own
        if not own.least_exposure and own.support.min() >= 1:
            return True
        shares = own.ramps.in_cells(own.ramps.hats(np.array(knots)))[0]
        exposure, support = shares @ own.exposure[: own.n_known], own.support[: own.n_known]
        return bool(exposure.min() >= own.least_exposure and ((shares > 0) @ support).min() >= 1)


def _in_directions(target: Floats, weights: Floats, directions: Floats) -> Floats:
    """The isotonic regression of each run of cells whose gaps have a direction."""
    allowed = target.copy()
    ends = np.flatnonzero(np.diff(directions, prepend=np.nan, append=np.nan))
    for start, stop in pairwise(ends):
        if sign := directions[start]:
            run = slice(start, stop + 1)
            allowed[run] = sign * isotonic_regression(sign * target[run], weights=weights[run]).x
    return allowed
