"""Features with a map or with very many levels, put in groups by the black box's effect of each."""

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.following.asking import AskedBlackBox, RefusedPolicies
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.graph import nearest_listed
from ratesmith.models.tariff.territory.places import Places
from ratesmith.models.tariff.territory.tuning import MAX_ZONES
from ratesmith.segmentation import optimal_kmeans


def in_groups(
    spec: FeatureSpec, sample: Portfolio, asked: AskedBlackBox, present: Floats | float
) -> tuple[FeatureSpec, Territory | None]:
    """Exact k-means of the levels' effects, less their `present` ones in a review."""
    effects = _level_effects(spec, sample, asked) - present
    exposure = asked.portfolio.distribution(spec.name).weight[: len(effects)]
    effects -= np.average(effects, weights=exposure)
    # Levels whose effects differ only by rounding must not be parted.
    alike = (effects / (np.ptp(effects) or 1)).round(6)
    count = tuning.MAX_LEVELS if spec.places is None else MAX_ZONES
    groups = optimal_kmeans(alike, min(count, len(np.unique(alike))), weights=exposure)
    territory = None if spec.places is None else _territory(spec, spec.places, exposure, effects)
    return spec.merged(groups[spec.axis.examples()[: spec.axis.n_known]]), territory


def _level_effects(spec: FeatureSpec, sample: Portfolio, asked: AskedBlackBox) -> Floats:
    """The partial dependence over a few policies; or failing that, each level's mean score."""
    n_levels = len(spec.feature.levels)
    count = min(max(tuning.TEACHER_POLICIES // n_levels, 1), len(sample.rows))
    levels, policies = (each.ravel() for each in np.mgrid[:n_levels, :count])
    try:
        scores = asked.made_up_scores(sample.frame.iloc[policies], {spec.name: levels})
        return scores.reshape(n_levels, count).mean(axis=1)
    except RefusedPolicies:
        scores, codes = asked.scores(sample.frame), sample.rows.columns[spec.name]
        counts = np.bincount(codes, minlength=n_levels)[:n_levels]
        totals = np.bincount(codes, scores - scores.mean(), n_levels)[:n_levels]
        return totals / counts.clip(1)


def _territory(spec: FeatureSpec, places: Places, exposure: Floats, effects: Floats) -> Territory:
    """A place without policies goes with the nearest that has some."""
    place_of_level, levels = places.find(spec.feature.levels), np.full(len(places), UNSEEN)
    levels[place_of_level] = np.arange(len(place_of_level))
    nearest = nearest_listed(places, levels != UNSEEN)
    levels = np.where(nearest < 0, exposure.argmax(), levels[nearest.clip(0)])
    by_place = places.totals(spec.feature.levels, exposure)
    return Territory(places, by_place, effects[levels], [spec.feature.levels[k] for k in levels])
