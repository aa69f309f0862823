"""A test of whether the claims differ from place to place, at any scale."""

from dataclasses import dataclass

import numpy as np

from ratesmith._typing import Floats, Ints
from ratesmith.data.features import Feature
from ratesmith.glm.dispersion.units import ResidualNoise
from ratesmith.models.tariff.evidence.coded import CodedData
from ratesmith.models.tariff.evidence.significance import CellScores, p_value
from ratesmith.models.tariff.territory import tuning
from ratesmith.models.tariff.territory.graph import Graph
from ratesmith.models.tariff.territory.places import Places


@dataclass(frozen=True)
class Regions:
    """A feature's levels in regions of several sizes. The claims shape none of them."""

    place_of_level: Ints
    #: Of each place.
    exposure: Floats
    #: The finest regions, over which the effect is smoothed.
    graph: Graph
    #: For each scale that is tested, the region of each level, and the dispersion of each region.
    scales: list[tuple[Ints, Floats]]
    noise: ResidualNoise
    design_effect: float

    @classmethod
    def of(
        cls, data: CodedData, feature: Feature, places: Places, noise: ResidualNoise
    ) -> "Regions":
        codes, place_of_level = data.sample.rows.columns[feature.name], places.find(feature.levels)
        exposure = places.totals(feature.levels, data.portfolio.distribution(feature.name).weight)

        def of_levels(region_of_place: Ints) -> Ints:
            """Regions without a level are not counted. Missing is a region of its own."""
            own = np.unique(region_of_place[place_of_level], return_inverse=True)[1]
            return np.append(own, own.max() + 1) if feature.has_missing else own

        counts = sorted({*tuning.TESTED_REGIONS, tuning.DESIGN_EFFECT_REGIONS, tuning.MOST_NODES})
        graphs = dict(zip(counts, Graph.of(places).coarsened(exposure, counts), strict=True))
        tested = [graphs[count].node_of_place for count in tuning.TESTED_REGIONS]
        tested.append(np.arange(len(places)))
        distinct = {int(own.max()) + 1: own for own in map(of_levels, tested)}
        scales = [
            (region, noise.by_cell(region[codes], count, data.groups))
            for count, region in distinct.items()
            if count > 1
        ]
        coarse = of_levels(graphs[tuning.DESIGN_EFFECT_REGIONS].node_of_place)
        effect = noise.design_effect(data.groups, coarse[codes])
        return cls(place_of_level, exposure, graphs[tuning.MOST_NODES], scales, noise, effect)

    def __len__(self) -> int:
        """The number of places."""
        return len(self.exposure)

    def p_value(self, score: Floats, information: Floats) -> float:
        """From each level's sums: a test of the regions at each scale, combined by Simes's rule.

        A smooth effect that no one place shows adds up over a large region.
        """
        score, p_values = score - information * score.sum() / information.sum(), []
        for region, dispersions in self.scales:
            scores, weights = (np.bincount(region, x).astype(float) for x in (score, information))
            cells = CellScores(scores, weights, None, 0)
            p_values.append(p_value(cells, self.noise, self.design_effect, dispersions))
        ranks = 1 + np.arange(len(p_values))
        return float(np.min(np.sort(p_values) * len(ranks) / ranks, initial=1.0))
