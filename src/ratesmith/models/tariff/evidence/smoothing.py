"""A Gaussian prior for one feature's effect, with its variances chosen by empirical Bayes."""

from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Floats, Ints

# Each step, bend or single value has a Student-t prior with this many degrees of freedom. Fewer
# let a sharp feature, such as a bonus scale's entry level, stand out sooner, and noise too.
_FREEDOM = 4.0
_ITERATIONS = 12
# Directions in which the prior variance is under this share of the sampling variance are left out.
_NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class Prior:
    """The effect is `shapes @ b`, where each `b` has its kind's variance times its own scale."""

    shapes: Floats
    kinds: Ints
    variances: Floats
    scales: Floats

    @classmethod
    def of(cls, information: Floats, n_ordered: int) -> "Prior":
        """Levels are exchangeable. Ordered cells add a trend, bends and steps, as random walks.

        `information` is in units of one over a variance.
        """
        count = len(information)
        blocks = [np.eye(count)]
        if n_ordered > 2:
            place = np.arange(n_ordered)[:, None]
            rank = (np.cumsum(information) - information / 2)[:n_ordered, None] / information.sum()
            gap = place - place[1:-1].T
            # Each bend lifts the lighter side, which leaves the bulk of the rows to the trend.
            bends = np.where(rank[1:-1].T < 0.5, -gap, gap).clip(0)
            ordered = [np.hstack([place / n_ordered, rank]), bends, place >= place[1:].T]
            blocks += [np.pad(each, ((0, count - n_ordered), (0, 0))) for each in ordered]
            blocks[0] = blocks[0][:, :n_ordered]
            if count > n_ordered:
                blocks.append(np.eye(count)[:, n_ordered:])
        shapes = np.hstack(blocks, dtype=float)
        shapes -= np.average(shapes, axis=0, weights=information)
        kinds = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        # To start with, each kind explains about as much as the noise in a few cells.
        spread = np.bincount(kinds, information @ shapes**2) + 1e-300
        return cls(shapes, kinds, (10 + np.bincount(kinds) / 3) / spread, np.ones(len(kinds)))

    def covariance(self) -> Floats:
        return (self.shapes * (self.variances[self.kinds] * self.scales)) @ self.shapes.T

    def learned(self, score: Floats, precision: Floats) -> "Prior":
        """Closer to the most likely variances for `score ~ N(precision @ effect, precision)`.

        MacKay's fixed point: a variance becomes the sum of squares of its coefficients over their
        effective degrees of freedom.
        """
        prior, identity = self, np.eye(len(score))
        known = np.column_stack([score, precision])
        # Exact data would raise the variances until rounding decides.
        largest = 1e8 / (
            np.bincount(self.kinds, precision.diagonal() @ self.shapes**2).clip(0) + 1e-100
        )
        for _ in range(_ITERATIONS):
            solved = np.linalg.solve(identity + precision @ prior.covariance(), known)
            own = prior.variances[self.kinds] * prior.scales
            freedom = (own * np.sum(self.shapes * (solved[:, 1:] @ self.shapes), axis=0)).clip(0)
            # Each coefficient's square, over its prior variance.
            squares = own * (solved[:, 0] @ self.shapes) ** 2
            growth = np.bincount(self.kinds, squares) / (np.bincount(self.kinds, freedom) + 1e-12)
            growth = growth.clip(0.1, np.minimum(1e4, largest / prior.variances))
            scales = (_FREEDOM + squares * prior.scales / growth[self.kinds]) / (_FREEDOM + freedom)
            prior = replace(prior, variances=prior.variances * growth, scales=scales)
        return prior

    def basis(self, information: Floats) -> Floats:
        """Columns whose coefficients are independent and standard normal under the prior."""
        covariance, root = self.covariance(), np.sqrt(information)
        signal, directions = np.linalg.eigh(covariance * root * root[:, None])
        kept = signal > max(_NEGLIGIBLE, 1e-12 * signal[-1])
        return covariance @ (directions[:, kept] * root[:, None] / np.sqrt(signal[kept]))


def credibility_effects(score: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Bühlmann and Straub's effects and credibilities, at the most likely variance between levels.

    Both sums are over the dispersion. This takes time in proportion to the number of levels.
    """
    ridges = information.sum() * np.geomspace(10, 1e-10, 111)[:, None]
    likelihood = score**2 / (information + ridges) - np.log1p(information / ridges)
    total = information + ridges[likelihood.sum(axis=1).argmax()]
    return score / total, information / total
