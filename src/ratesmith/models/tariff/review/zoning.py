"""What `locations` does to a feature that the tariff in force already rates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.labels import UNSEEN
from ratesmith.data.unseen import ALL_OTHERS, code_of
from ratesmith.exceptions import warn
from ratesmith.models.tariff.controls import Control
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.regions import Regions
from ratesmith.models.tariff.frontier import Frontier
from ratesmith.models.tariff.grid import Grid
from ratesmith.models.tariff.review.changes import CHANGE_RATE, fine_sums
from ratesmith.models.tariff.review.review import Review
from ratesmith.models.tariff.territory.coverage import Territory, with_every_place
from ratesmith.models.tariff.territory.graph import nearest_listed
from ratesmith.models.tariff.territory.places import Places
from ratesmith.tariff import Tariff
from ratesmith.tariff.edit.factors import own_factor
from ratesmith.terms import Axis, Groups


class Zoning:
    """The present zones stay, and may get new relativities, unless the claims differ within them.

    New zones then take their place. Zones of the change, laid over the present ones, would
    multiply the rows at each review.
    """

    def __init__(self, review: Review, places: Mapping[str, Places], may_redraw: bool) -> None:
        #: The places of the features whose zones the fit draws, and the controls for that fit.
        self.places, self.controls = dict(places), review.read_controls()
        self.territories: dict[str, Territory] = {}
        start, varying = review.start, filter(review.original.varies, places)
        if start is None or not (zoned := [name for name in varying if name in start.cuts]):
            return
        kept = {name: self.places.pop(name) for name in zoned}
        self.controls = _on_zones(self.controls, {name: start.cuts[name] for name in kept})
        fit, redrawn = OwnFit(review.fitted, self.controls, self.places), []
        for name, own in kept.items():
            regions = Regions(fit, fit.portfolio.schema[name], own, fit.noise)
            territory = _as_in_force(start.tariff, name, own, regions.exposure)
            if (p_value := _p_value(fit, name, regions)) <= CHANGE_RATE:
                obstacle = _obstacle(start.tariff, name, may_redraw)
                if obstacle is None:
                    self.places[name] = replace(own, current=territory.effects)
                    redrawn.append(name)
                    continue
                warn(
                    f"the claims differ within the prior's zones of {name!r} (p = {p_value:.2g}), "
                    f"but those zones stay, since {obstacle}"
                )
            self.territories[name] = territory
        if redrawn:
            review.start_without(redrawn)
            controls = [
                replace(control, is_required=True) if control.feature.name in redrawn else control
                for control in review.read_controls()
            ]
            self.controls = _on_zones(controls, {n: start.cuts[n] for n in self.territories})

    def completed(self, frontier: Frontier, fit: OwnFit) -> Frontier:
        """Each table with a zone for every place."""
        self.territories |= fit.territories
        return Frontier(
            [
                replace(point, tariff=with_every_place(point.tariff, self.territories))
                for point in frontier.points
            ]
        )


def _on_zones(controls: list[Control], zones: Mapping[str, Axis]) -> list[Control]:
    return [
        control
        if (axis := zones.get(control.feature.name)) is None
        else control.merged(axis.locate(control.axis.examples()))
        for control in controls
    ]


def _p_value(fit: OwnFit, name: str, regions: Regions) -> float:
    """Of what is left over the map when each present zone has a free relativity."""
    fine = Grid((Groups.singletons(fit.portfolio.schema[name]),), (0,))
    sums = fit.portfolio.parts.total(fine_sums, fit.likelihood, fit.grid, fit.sums.values, fine)
    score, information = sums[:, fine.slices[0]]
    return regions.p_value(score, information + 1e-12 * information.sum())


def _obstacle(tariff: Tariff, name: str, may_redraw: bool) -> str | None:
    if not may_redraw:
        return "max_change limits each policy's move; fit without it to draw new ones"
    feature, own = tariff.features[name], own_factor(tariff, name)
    for factor in tariff.factors:
        if factor is not own and feature in factor.term.features:
            return f"its factor {factor.name!r} uses them; drop that to draw new ones"
    return None


def _as_in_force(tariff: Tariff, name: str, places: Places, exposure: Floats) -> Territory:
    """A place that has neither a row nor policies is like the nearest one that has either."""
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
