"""A last step that gives each band of a tariff's prices the rate that was observed on it."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ratesmith._typing import Columns, Floats
from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.data.portfolio import Rows
from ratesmith.glm import solver
from ratesmith.glm.bases import steps
from ratesmith.glm.design import Component, Design
from ratesmith.glm.separation import fit_held
from ratesmith.grouping.claim_trees import ClaimTrees
from ratesmith.tariff import Tariff
from ratesmith.tariff.factor import Calibration
from ratesmith.terms import Lane, Term
from ratesmith.terms.axes import band_labels
from ratesmith.terms.tally import tally

_N_SLOTS, _N_CANDIDATES = 2**20, 200
# The histogram of prices extends this far beyond their range. The shares are irrational so that
# evenly spaced prices do not fall on the edges of its slots.
_MARGINS = np.array([-math.e, math.pi]) / 1000
# The least width of a slot, relative to the largest absolute linear predictor.
_NARROWEST_SLOT = 1e-9


@dataclass(frozen=True, eq=False)
class _PriceBands(Term):
    """Right-closed bands of a tariff's linear predictor."""

    tariff: Tariff
    edges: Floats

    @property
    def features(self) -> tuple[Feature, ...]:
        return tuple(self.tariff.features.values())

    @property
    def n_cells(self) -> int:
        return len(self.edges) + 1

    def lanes(self, columns: Columns) -> list[Lane]:
        n_rows = len(columns[self.features[0].name])
        return [Lane(self.edges.searchsorted(self.tariff._sum_of_factors(columns, n_rows)))]

    def labels(self) -> list[str]:
        return band_labels(self.edges.tolist())


def auto_calibrate(tariff: Tariff, trees: ClaimTrees) -> Tariff:
    """A tariff of tables, with a pruned tree on its own predictor as the calibration."""
    if not tariff.factors:
        return tariff
    portfolio = trees.portfolio
    fine = _PriceBands(tariff, _candidate_edges(tariff, trees))
    groups = trees.groups(fine, np.arange(fine.n_cells, dtype=float))
    bands = _PriceBands(tariff, fine.edges[np.diff(groups) != 0])
    sums = tally(portfolio, bands)
    design = Design(portfolio, [Component(bands, steps(bands.n_cells, sums.heaviest))])
    solution, _ = fit_held(design, solver.elastic_net(design, 0))
    intercept, *effects = design.table(solution.coefficients)
    calibration = Calibration(bands.edges, intercept + np.array(effects), sums.exposure)
    return replace(tariff, calibration=calibration)


def _candidate_edges(tariff: Tariff, trees: ClaimTrees) -> Floats:
    """Near each quantile of the predictor, the middle of the widest gap between prices.

    Other software rounds the predictor differently, and must still find the same band.
    """
    ranges = [[factor.coefficients.min(), factor.coefficients.max()] for factor in tariff.factors]
    ends = tariff.intercept + np.sum(ranges, axis=0)
    low, high = ends + _MARGINS * np.ptp(ends)
    width = max((high - low) / _N_SLOTS, _NARROWEST_SLOT * np.abs(ends).max(), 1e-300)
    weight = trees.portfolio.parts.total(_slot_weights, tariff, low, width)
    slots = np.flatnonzero(weight)
    gaps = np.diff(slots)
    shares = np.linspace(0, 1, _N_CANDIDATES + 1)
    limits = np.unique(Distribution(slots, weight[slots]).quantile_positions(shares))
    widest = np.array([start + gaps[start:stop].argmax() for start, stop in pairwise(limits)], int)
    if (gaps[widest] > 1).any():  # between slots that touch, a price may lie on the edge
        widest = widest[gaps[widest] > 1]
    return low + width * (slots[widest] + 1 + slots[widest + 1]) / 2


def _slot_weights(rows: Rows, tariff: Tariff, low: float, width: float) -> Floats:
    slots = (tariff._sum_of_factors(rows.columns, len(rows)) - low) / width
    return np.bincount(slots.astype(np.intp), rows.weight, _N_SLOTS).astype(float)
