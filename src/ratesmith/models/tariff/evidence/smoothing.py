"""A Gaussian prior for one feature's effect, with its variances chosen by empirical Bayes."""

from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.models.tariff import tuning as method_tuning
from ratesmith.models.tariff.evidence import tuning


@dataclass(frozen=True)
class SmoothingPrior:
    """The effect is `shapes @ b`, with independent b[k] ~ N(0, variances[kinds[k]] * scales[k]).

    A kind of shape, such as the steps, shares one variance. Each shape also has its own scale,
    which makes its prior a Student-t: one large step is not shrunk as much as many small ones.
    """

    #: Cells x shapes.
    shapes: Floats
    kinds: Ints
    variances: Floats
    scales: Floats

    @classmethod
    def of(cls, information: Floats, n_ordered: int) -> "SmoothingPrior":
        """The prior before any learning. `information` is each cell's, over the dispersion.

        Each cell has a value of its own, as in Bühlmann and Straub's model. Ordered cells also
        have a trend, a bend at each cell and a step at each gap: random walks of order 2 and 1.
        """
        count = len(information)
        blocks = [np.eye(count)]
        if n_ordered > 2:
            place = np.arange(n_ordered)[:, None]
            rank = (np.cumsum(information) - information / 2)[:n_ordered, None] / information.sum()
            gap = place - place[1:-1].T
            # Each bend lifts the lighter side, which leaves the bulk of the policies to the trend.
            bends = np.where(rank[1:-1].T < 0.5, -gap, gap).clip(0)
            ordered = [np.hstack([place / n_ordered, rank]), bends, place >= place[1:].T]
            blocks += [np.pad(each, ((0, count - n_ordered), (0, 0))) for each in ordered]
            blocks[0] = blocks[0][:, :n_ordered]
            if count > n_ordered:  # missing has a variance of its own
                blocks.append(np.eye(count)[:, n_ordered:])
        shapes = np.hstack(blocks, dtype=float)
        shapes -= np.average(shapes, axis=0, weights=information)
        kinds = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        chi2_at_one = np.bincount(kinds, information @ shapes**2) + 1e-300
        return cls(shapes, kinds, tuning.STARTING_CHI2 / chi2_at_one, np.ones(len(kinds)))

    def covariance(self) -> Floats:
        """Of the cells' effects."""
        return (self.shapes * (self.variances[self.kinds] * self.scales)) @ self.shapes.T

    def learned(self, score: Floats, precision: Floats) -> "SmoothingPrior":
        """Closer to the most likely variances for `score ~ N(precision @ effect, precision)`.

        MacKay's fixed point: a variance becomes the sum of squares of its coefficients over their
        effective degrees of freedom. A scale becomes (v + b² / variance) / (v + freedom), where v
        is the Student-t's degrees of freedom and b the posterior mean of the shape's coefficient.
        """
        prior, identity, v = self, np.eye(len(score)), tuning.PRIOR_FREEDOM
        known = np.column_stack([score, precision])
        # Rounding would decide if exact data raised a variance without end, or a twin zeroed it.
        chi2_at_one = np.bincount(self.kinds, precision.diagonal() @ self.shapes**2)
        largest = 1e8 / (chi2_at_one.clip(0) + 1e-100)
        for _ in range(tuning.PRIOR_ITERATIONS):
            solved = np.linalg.solve(identity + precision @ prior.covariance(), known)
            own = prior.variances[self.kinds] * prior.scales
            freedom = (own * np.sum(self.shapes * (solved[:, 1:] @ self.shapes), axis=0)).clip(0)
            # Each coefficient's square, over its prior variance.
            squares = own * (solved[:, 0] @ self.shapes) ** 2
            growth = np.bincount(self.kinds, squares) / (np.bincount(self.kinds, freedom) + 1e-12)
            growth = (prior.variances * growth).clip(1e-16 * largest, largest) / prior.variances
            scales = (v + squares * prior.scales / growth[self.kinds]) / (v + freedom)
            prior = replace(prior, variances=prior.variances * growth, scales=scales)
        return prior

    def basis(self, information: Floats) -> Floats:
        """Columns B with B B' near the covariance, so that a ridge on them is this prior."""
        covariance, root = self.covariance(), np.sqrt(information)
        signal, directions = np.linalg.eigh(covariance * root * root[:, None])
        kept = signal > max(tuning.NEGLIGIBLE_SIGNAL, 1e-12 * signal[-1])
        return covariance @ (directions[:, kept] * root[:, None] / np.sqrt(signal[kept]))


def credibility_effects(score: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Bühlmann and Straub's effects s / (I + k) and credibilities I / (I + k), for many levels.

    Each level's score s and information I are over the dispersion. 1 / k is the variance between
    levels that maximises the marginal likelihood.
    """
    ridges = information.sum() * np.geomspace(*method_tuning.CREDIBILITY_GRID)[:, None]
    likelihood = score**2 / (information + ridges) - np.log1p(information / ridges)
    total = information + ridges[likelihood.sum(axis=1).argmax()]
    return score / total, information / total
