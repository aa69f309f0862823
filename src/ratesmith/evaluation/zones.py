"""The zones of a postcode, or of any feature with coordinates."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.checks import check_known, listed
from ratesmith.data.labels import UNSEEN
from ratesmith.evaluation.subject import Subject
from ratesmith.models.tariff.territory.places import COORDINATES, Places
from ratesmith.tariff import Tariff


def zone_table(
    subject: Subject, feature: str | None, locations: Any
) -> tuple[str, pd.DataFrame, Floats]:
    """The feature's name, a row for each of its places, and each zone's effect on the link scale.

    Zones are numbered from 1, the cheapest first. A place that the tariff does not list has none.
    """
    name, places = _places(subject, feature, locations)
    effects, scale = _effects(subject.tariff, name, places), subject.tariff._scale
    values, zones = np.unique(effects, return_inverse=True)
    table = places.to_frame().rename_axis("level").reset_index()
    table["zone"] = pd.Series(zones + 1, dtype="Int64").where(~np.isnan(effects))
    table[scale.column] = scale.read(effects)
    return name, table, values[~np.isnan(values)]


def has_map(subject: Subject, name: str) -> bool:
    """Whether a fitted model rates this feature, and has coordinates for it."""
    places = _own_locations(subject).get(name)
    is_rated = name in subject.tariff.features
    return is_rated and places is not None and bool(places["latitude"].notna().all())


def _own_locations(subject: Subject) -> dict[str, pd.DataFrame]:
    return getattr(subject.steps[-1], "locations_", {})


def _places(subject: Subject, feature: str | None, locations: Any) -> tuple[str, Places]:
    given = _own_locations(subject) if locations is None else locations
    if not isinstance(given, dict) or not given:
        raise ValueError(
            "there are no locations to draw; fit a TariffRegressor with locations=, or pass "
            "locations={'postcode': frame} here"
        )
    if feature is None and len(given) > 1:
        raise ValueError(f"{listed(given)} have locations; name one as feature")
    name = next(iter(given)) if feature is None else feature
    check_known("feature", name, given, "feature with locations")
    if locations is not None:
        known = {*subject.tariff.features, *getattr(subject.last, "dropped_", ())}
        check_known("locations", name, sorted(known), "feature of the model")
    is_blank = locations is None and given[name]["latitude"].isna().all()
    if is_blank or (places := Places.of(name, given[name])).coordinates is None:
        raise ValueError(
            f"{name!r} has neighbours but no coordinates; pass locations={{{name!r}: frame}} here, "
            f"with the columns {listed(COORDINATES)}"
        )
    return name, places


def _effects(tariff: Tariff, name: str, places: Places) -> Floats:
    """Each place's effect in the feature's own factors; NaN where the tariff does not list it."""
    if (feature := tariff.features.get(name)) is None:
        return np.zeros(len(places))
    codes = np.array([feature.index.find(label) for label in places.labels])
    if feature.is_numeric or (codes == UNSEEN).all():
        raise ValueError(
            f"locations[{name!r}] has {listed(places.labels, 3)}, and none is a level of the "
            "tariff; index it by the levels of a categorical feature"
        )
    effects = np.where(codes == UNSEEN, np.nan, 0.0)
    for factor in tariff.factors:
        if factor.term.sole_axis is not None and factor.term.features == (feature,):
            effects += factor.effect({name: codes.clip(0)})
    return effects
