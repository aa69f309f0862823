"""The zones of a postcode, or of any feature with coordinates, on a map."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_known, listed
from ratesmith.data.labels import UNSEEN
from ratesmith.models.tariff.territory.places import COORDINATES, Places
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import FONT_SIZE, GREY, INK, PALE, Axes
from ratesmith.plots._subject import Subject
from ratesmith.plots._values import as_read, has_ratios, value_label, value_name
from ratesmith.tariff import Tariff
from ratesmith.terms import Table

_PIXELS = 600
# A place colors the land up to this share of the distance to its sixth nearest.
_REACH, _NEAREST = 0.8, 6
# More dots than these would hide the colors, and more zones than these need a color bar.
_MOST_DOTS, _MOST_ENTRIES = 1_500, 20


def map(model: Any, feature: str | None = None, *, locations: Any = None, ax: Axes = None) -> Axes:
    """Zones and their relativities. Each point has the color of its nearest postcode.

    Parameters
    ----------
    model : regressor, pipeline, search or Tariff
    feature : str, optional
        Needed only if several features have locations.
    locations : dict, optional
        By feature, a frame of `latitude` and `longitude`, as for `TariffRegressor`. The default is
        the model's own. A tariff alone has none.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has a row a postcode: `level`, `latitude`, `longitude`, `zone` (1 is the
        cheapest) and `relativity`, which is `odds_ratio` with a logit link and `coefficient` with
        an identity link. A postcode that the tariff does not list has neither of the last two.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratesmith import GLMRegressor
    >>> from ratesmith.plots import table_of
    >>> model = GLMRegressor().fit({"town": ["A", "A", "B"]}, [1, 1, 2])
    >>> towns = pd.DataFrame({"latitude": [50, 51], "longitude": [4, 5]}, index=["A", "B"])
    >>> table_of(map(model, locations={"town": towns})).round(3)
      level  latitude  longitude  zone  relativity
    0     A      50.0        4.0     1         1.0
    1     B      51.0        5.0     2         2.0
    """
    subject = Subject.of(model)
    name, places = _places(subject, feature, locations)
    tariff, effects = subject.tariff, _effects(subject.tariff, name, places)
    is_listed = ~np.isnan(effects)
    values, zones = np.unique(effects, return_inverse=True)
    values, zones = values[~np.isnan(values)], np.where(is_listed, zones, -1)
    table = places.to_frame().rename_axis("level").reset_index()
    table["zone"] = pd.Series(zones + 1, dtype="Int64").where(is_listed)
    table[value_name(tariff)] = as_read(tariff, effects)

    ax = canvas.start(ax, table, height=5.0)
    points = table[["longitude", "latitude"]].to_numpy(copy=True)
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:  # across the date line
        points[:, 0] %= 360
    # The base is pale, dearer zones are red and cheaper ones blue, evenly on the link scale.
    widest = float(np.abs(values).max()) or 1.0
    colors = canvas.library("cm").coolwarm(0.5 + values / (2 * widest))
    _fill(ax, points, zones, np.vstack([colors, [1, 1, 1, 1]]))
    if len(points) <= _MOST_DOTS:
        ax.scatter(*points.T, s=1.5, color=INK, alpha=0.5, linewidths=0, rasterized=True)
    _key(ax, tariff, values, colors, zones)
    title = f"{name}: {len(values):,} zones" if len(values) > 1 else f"{name}: no zones"
    return canvas.name_axes(ax, title, "longitude", "latitude")


def mapped_features(model: Any) -> list[str]:
    """The features that a fitted model rates, and has coordinates for."""
    subject = Subject.of(model)
    return [
        name
        for name, frame in _own_locations(subject).items()
        if name in subject.tariff.features and frame["latitude"].notna().all()
    ]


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
        if isinstance(factor.term, Table) and factor.term.features == (feature,):
            effects += factor.effect({name: codes.clip(0)})
    return effects


def _fill(ax: Axes, points: Floats, zones: Ints, colors: Floats) -> None:
    """The places' Voronoi cells as an image, with a line wherever two zones meet."""
    squeeze = np.array([max(np.cos(np.radians(points[:, 1].mean())), 0.05), 1.0])
    sites, first = np.unique(points * squeeze, axis=0, return_index=True)
    tree, size = spatial.KDTree(sites), float(np.ptp(sites, axis=0).max()) or 1.0
    distances = tree.query(sites, [min(_NEAREST + 1, len(sites))])[0][:, 0]
    # A remote place would color all the sea around it.
    reach = np.minimum(_REACH * distances, 4 * np.median(distances)).clip(size / 80, size / 2)
    low, high = (sites - reach[:, None]).min(axis=0), (sites + reach[:, None]).max(axis=0)
    step = (high - low).max() / _PIXELS
    across, up = (np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))
    pixels = np.stack(np.meshgrid(across, up), axis=2)
    distance, nearest = tree.query(pixels, distance_upper_bound=reach.max())
    nearest = nearest.clip(max=len(sites) - 1)
    is_land, zone = distance <= reach[nearest], zones[first][nearest]
    image = colors[zone]
    is_border = np.diff(zone, axis=0, prepend=zone[:1]) != 0
    is_border |= np.diff(zone, axis=1, prepend=zone[:, :1]) != 0
    image[is_border, :3] *= 0.7
    image[~is_land, 3] = 0
    extent = (
        np.column_stack([low, low + step * np.array([len(across), len(up)])]) / squeeze[:, None]
    )
    ax.imshow(image, origin="lower", extent=extent.ravel(), aspect=1 / squeeze[0])


def _key(ax: Axes, tariff: Tariff, values: Floats, colors: Floats, zones: Ints) -> None:
    """Each zone's number, relativity and count of places, the dearest first."""
    numbers, form = as_read(tariff, values), "{:.3f}" if has_ratios(tariff) else "{:+.3g}"
    if len(values) > _MOST_ENTRIES:
        widest = np.abs(values).max()
        scale = canvas.library("cm").ScalarMappable(cmap="coolwarm")
        scale.set_clim(-widest, widest)
        bar = ax.figure.colorbar(scale, ax=ax, pad=0.02)
        ticks = np.linspace(-widest, widest, 5)
        bar.set_ticks(ticks, labels=[form.format(each) for each in as_read(tariff, ticks)])
        bar.set_label(value_label(tariff), fontsize=9)
        bar.ax.tick_params(labelsize=FONT_SIZE)
        return
    patch, counts = canvas.library("patches").Patch, np.bincount(zones + 1)
    entries = [
        (f"{k + 1}: {form.format(numbers[k])} ({counts[k + 1]:,})", colors[k], PALE)
        for k in reversed(range(len(values)))
    ]
    entries += [(f"not listed ({counts[0]:,})", "white", GREY)] * bool(counts[0])
    canvas.legend(
        ax,
        [label for label, _, _ in entries],
        [patch(facecolor=face, edgecolor=edge) for _, face, edge in entries],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        title=f"zone: {value_label(tariff)} (places)",
        title_fontsize=FONT_SIZE,
    )
