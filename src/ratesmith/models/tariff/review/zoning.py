"""What `locations` does to a feature that the tariff in force already rates.

Its present zones stay, and may get new relativities, unless the claims differ within them. New
zones then take their place. Zones of the change, laid over the present ones, would multiply the
table rows at each review.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.labels import UNSEEN
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import ALL_OTHERS, code_of
from ratesmith.exceptions import warn
from ratesmith.models.tariff.evidence.coded import code_data
from ratesmith.models.tariff.evidence.regions import Regions
from ratesmith.models.tariff.evidence.smooth_fit import rough_fit
from ratesmith.models.tariff.review.changes import sums_by_cell
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.graph import nearest_listed
from ratesmith.models.tariff.territory.places import Places
from ratesmith.tariff import Tariff
from ratesmith.tariff.edit.factors import own_factor
from ratesmith.terms import Groups


def judge_zones(
    portfolio: Portfolio,
    specs: Sequence[FeatureSpec],
    start: Tariff,
    zoned: Mapping[str, Places],
    settings: Settings,
) -> tuple[dict[str, Territory], dict[str, Territory]]:
    """The present zones of the features whose zones stay, and of those whose zones are redrawn.

    The test is of what is left over the map when each present zone has a free relativity.
    A table that follows the black box has no tests, and gets new zones wherever it may.
    """
    fit = None if settings.follows_black_box else rough_fit(code_data(portfolio, specs))
    kept, redrawn = {}, {}
    for name, places in zoned.items():
        feature, finding, evidence = portfolio.schema[name], "the black box may differ", ""
        exposure = places.totals(feature.levels, portfolio.distribution(name).weight)
        territory = _as_in_force(start, name, places, exposure)
        if fit is not None:
            regions = Regions.of(fit.data, feature, places, fit.noise)
            p_value = regions.p_value(*sums_by_cell(fit, [Groups.singletons(feature)])[0])
            finding, evidence = "the claims differ", f" (p = {p_value:.2g})"
        if fit is None or p_value <= settings.false_discovery_rate:
            if (obstacle := _obstacle(start, name, settings.max_change is None)) is None:
                redrawn[name] = territory
                continue
            warn(
                f"{finding} within the prior's zones of {name!r}{evidence}, but those zones stay, "
                f"since {obstacle}"
            )
        kept[name] = territory
    return kept, redrawn


def _obstacle(tariff: Tariff, name: str, may_redraw: bool) -> str | None:
    if not may_redraw:
        return "max_change limits each policy's move; fit without it to draw new ones"
    feature, own = tariff.features[name], own_factor(tariff, name)
    for factor in tariff.factors:
        if factor is not own and feature in factor.term.features:
            return f"its factor {factor.name!r} uses them; drop that to draw new ones"
    return None


def _as_in_force(tariff: Tariff, name: str, places: Places, exposure: Floats) -> Territory:
    """Each place's present effect.

    One that the tariff does not list has the base level if it has policies, and otherwise the level
    of the nearest place that is listed or has policies.
    """
    feature, factor = tariff.features[name], own_factor(tariff, name)
    found = places.find(feature.levels)
    codes = np.full(len(places), UNSEEN)
    codes[found[found != UNSEEN]] = np.flatnonzero(found != UNSEEN)
    fallback = tariff.fallbacks[name]
    base = min(int(code_of(feature, fallback)), len(feature.levels) - 1)
    codes[(codes == UNSEEN) & ((exposure > 0) | (fallback == ALL_OTHERS))] = base
    nearest = nearest_listed(places, codes != UNSEEN)
    codes = np.where(nearest < 0, base, codes[nearest.clip(0)])
    effects = np.zeros(len(places)) if factor is None else factor.effect({name: codes})
    effects = effects - (np.average(effects, weights=exposure) if exposure.any() else 0.0)
    return Territory(places, exposure, effects, [feature.levels[code] for code in codes.tolist()])
