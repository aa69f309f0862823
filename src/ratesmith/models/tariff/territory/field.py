"""A smooth effect over a graph, with its smoothness chosen by restricted maximum likelihood."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ratesmith._typing import Floats
from ratesmith.models.tariff.territory import tuning
from ratesmith.models.tariff.territory.graph import Graph


class Smoothness(NamedTuple):
    """Each as a power of two. The two variances are in units of one over the mean information."""

    variance: int
    decay: int
    nugget: int


class Smoothed(NamedTuple):
    effects: Floats
    #: Twice the restricted log likelihood, but for a constant.
    likelihood: float
    #: The part of it that penalises a flexible prior.
    log_determinant: float


class Field:
    """A place's effect is a constant, plus the field at its node, plus a nugget of its own.

    The field is Gaussian with precision `(decay + L)² / variance`, where `L` is the graph's
    Laplacian: the discrete form of a Matérn field, whose range is about `1 / sqrt(decay)` nodes.
    Nuggets are independent, so a large place can stand out from its neighbours.

    Every method takes each place's `score` at no effect and its `information`, both over the
    dispersion, with `score ~ N(information * effect, information)`.
    """

    def __init__(self, graph: Graph) -> None:
        self._nodes, adjacency = graph.node_of_place, graph.adjacency
        self._laplacian = sparse.diags_array(adjacency.sum(axis=1)) - adjacency
        component = connected_components(adjacency, directed=False)[1]
        self._component_sizes = np.bincount(component)[component]
        self._priors: dict[int, tuple[Any, float]] = {}
        # A slower decay than 4 / nodes would give a range that is wider than the map.
        self._least_decay = min(2 - int(np.log2(len(graph))), 0)
        self.smoothness = Smoothness(0, 0, 0)

    def learn(self, score: Floats, information: Floats) -> None:
        """Maximise the restricted likelihood, by a pattern search from the last smoothness."""

        @cache
        def likelihood(smoothness: Smoothness) -> float:
            return self._smoothed(score, information, smoothness).likelihood

        def moved(start: Smoothness, move: Any) -> Smoothness:
            variance, decay, nugget = np.add(start, move).tolist()
            return Smoothness(variance, max(decay, self._least_decay), nugget)

        best, start = self.smoothness, None
        moves = np.vstack([tuning.FIELD_MOVES, np.negative(tuning.FIELD_MOVES)])
        while best != start:
            start = best
            for move in moves:
                while likelihood(moved(best, move)) > likelihood(best) + tuning.FIELD_LEAST_GAIN:
                    best = moved(best, move)
        self.smoothness = best

    def effects(self, score: Floats, information: Floats) -> Floats:
        """Each place's posterior mean."""
        return self._smoothed(score, information, self.smoothness).effects

    def slope(self, covariate: Floats, score: Floats, information: Floats) -> float:
        """A covariate's coefficient beside the field, by generalised least squares."""
        left = covariate - self.effects(information * covariate, information)
        return float(left @ score / max(float(left @ (information * covariate)), 1e-12))

    def n_parameters(self, information: Floats) -> float:
        """The hat matrix's trace less one.

        That equals the derivative of the log determinant by the log of a factor on both variances.
        """
        nudge, score = 1e-3, np.zeros(len(information))
        low, high = (
            self._smoothed(score, information, self.smoothness, np.exp(each)).log_determinant
            for each in (-nudge, nudge)
        )
        return max((high - low) / (2 * nudge), 0.0)

    def variances(self, information: Floats, smoothness: Smoothness) -> tuple[float, float]:
        """The field's `variance` and the nugget's, on the scale of the effects."""
        total = float(information.sum())
        variance = 2.0**smoothness.variance * len(self._component_sizes) / total
        return variance, 2.0**smoothness.nugget * np.count_nonzero(information) / total

    def _smoothed(
        self, score: Floats, information: Floats, smoothness: Smoothness, scale: float = 1.0
    ) -> Smoothed:
        variance, nugget = (scale * each for each in self.variances(information, smoothness))
        prior, prior_determinant = self._prior(smoothness.decay)
        # A nugget is integrated out by counting only this share of its place's sums.
        shares = 1 / (1 + nugget * information)
        scores, weights = (np.bincount(self._nodes, shares * each) for each in (score, information))
        factors, determinant = _factorised(prior + sparse.diags_array(variance * weights))
        # `unexplained` is what the field leaves of a constant, whose own prior is flat.
        field, unexplained = factors.solve(
            np.column_stack([variance * scores, prior.sum(axis=1)])
        ).T
        precision = max(float(weights @ unexplained), 1e-300)
        constant = scores @ unexplained / precision
        smooth = (field + constant * unexplained)[self._nodes]
        squares = nugget * shares @ score**2 + scores @ field + constant**2 * precision
        determinant += np.log(precision) - np.log(shares).sum() - prior_determinant
        return Smoothed(shares * (smooth + nugget * score), squares - determinant, determinant)

    def _prior(self, power: int) -> tuple[Any, float]:
        """The precision at a variance of one, and its log determinant."""
        if power not in self._priors:
            decay = 2.0**power
            # An island would have a far larger variance than the mainland, and so no shrinkage.
            own = np.sqrt(decay**2 + tuning.PLANE * decay / self._component_sizes)
            root = self._laplacian + sparse.diags_array(own)
            self._priors[power] = (root @ root).tocsc(), 2 * _factorised(root)[1]
        return self._priors[power]


def _factorised(matrix: Any) -> tuple[Any, float]:
    """Of a sparse positive definite matrix, with its log determinant."""
    symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", **symmetric)
    return factors, float(np.log(np.abs(factors.U.diagonal())).sum())
