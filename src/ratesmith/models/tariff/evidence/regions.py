"""A test of whether the claims differ from place to place, at any scale."""

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.features import Feature
from ratesmith.models.tariff.evidence import significance
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.residuals import Residuals
from ratesmith.models.tariff.evidence.significance import CellScores
from ratesmith.models.tariff.territory.graph import Graph
from ratesmith.models.tariff.territory.places import Places

# The test looks at so many regions, and at the places themselves.
_REGIONS = [4, 16, 64, 256, 1_024]
# A region at this scale holds many groups of rows, and little of the variation over the map.
_REGIONS_FOR_GROUPS = 64
# The field has at most this many nodes. That bounds its cost, however many places there are. Half
# as many left 4% more error on a million simulated policies, and saved little time.
_MOST_NODES = 2_048


class Regions:
    """A feature's levels in regions of several sizes. The claims shape none of them."""

    def __init__(self, fit: OwnFit, feature: Feature, places: Places, noise: Residuals) -> None:
        self._fit, self._feature, self._noise = fit, feature, noise
        self._codes = fit.sample.rows.columns[feature.name]
        self.place_of_level = places.find(feature.levels)
        weight = fit.portfolio.distribution(feature.name).weight[: len(feature.levels)]
        #: Of each place.
        self.exposure = np.bincount(self.place_of_level, weight, len(places)).astype(float)
        counts = sorted({*_REGIONS, _REGIONS_FOR_GROUPS, _MOST_NODES})
        graphs = dict(zip(counts, Graph.of(places).coarsened(self.exposure, counts), strict=True))
        self.graph = graphs[_MOST_NODES]
        scales = [*(graphs[count].node_of_place for count in _REGIONS), np.arange(len(places))]
        self._scales = {int(cells.max()) + 1: cells for cells in map(self._cells, scales)}
        coarse = self._cells(graphs[_REGIONS_FOR_GROUPS].node_of_place)
        self.design_effect = noise.design_effect(fit.groups, coarse[self._codes])

    def p_value(self, score: Floats, information: Floats) -> float:
        """Simes's combination of a test of levels at each scale, from each level's sums.

        A smooth effect that no one place shows adds up over a large region.
        """
        score, p_values = score - information * score.sum() / information.sum(), []
        for count, region in self._scales.items():
            if count > 1:
                scores, weights = (np.bincount(region, each) for each in (score, information))
                cells = CellScores(scores.astype(float), weights.astype(float), None, 0)
                own = self._noise.by_cell(region[self._codes], count, self._fit.groups)
                p_values.append(significance.p_value(cells, self._noise, self.design_effect, own))
        ranks = 1 + np.arange(len(p_values))
        return float(np.min(np.sort(p_values) * len(ranks) / ranks, initial=1.0))

    def _cells(self, region_of_place: Ints) -> Ints:
        """The region of each level, among those that have any. Missing is a region of its own."""
        own = np.unique(region_of_place[self.place_of_level], return_inverse=True)[1]
        return np.append(own, own.max() + 1) if self._feature.has_missing else own
