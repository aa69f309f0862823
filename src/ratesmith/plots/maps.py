"""The zones of a postcode, or of any feature with coordinates, on a map."""

from typing import Any

import numpy as np
from scipy import spatial

from ratesmith._typing import Floats, Ints
from ratesmith.evaluation import Subject
from ratesmith.evaluation.zones import zone_table
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import FONT_SIZE, GREY, INK, PALE, Axes
from ratesmith.tariff.scales import EffectScale

_PIXELS = 600
# A place colors the land within this share of the distance to its sixth nearest neighbour.
_REACH, _NEAREST = 0.8, 6
# The most places that get a dot, and the most zones that get a legend in place of a color bar.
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
    name, table, values = zone_table(subject, feature, locations)
    zones = table["zone"].fillna(0).to_numpy(dtype=int) - 1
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
    _key(ax, subject.tariff._scale, values, colors, zones)
    title = f"{name}: {len(values):,} zones" if len(values) > 1 else f"{name}: no zones"
    return canvas.name_axes(ax, title, "longitude", "latitude")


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
    extent = np.transpose([low, low + step * np.array([len(across), len(up)])]) / squeeze[:, None]
    ax.imshow(image, origin="lower", extent=extent.ravel(), aspect=1 / squeeze[0])


def _key(ax: Axes, scale: EffectScale, values: Floats, colors: Floats, zones: Ints) -> None:
    """Each zone's number, relativity and count of places, the dearest first."""
    numbers, form = scale.read(values), "{:.3f}" if scale.has_ratios else "{:+.3g}"
    if len(values) > _MOST_ENTRIES:
        ticks = np.linspace(-np.abs(values).max(), np.abs(values).max(), 5)
        shades = canvas.library("cm").ScalarMappable(cmap="coolwarm")
        shades.set_clim(ticks[0], ticks[-1])
        labels = [form.format(each) for each in scale.read(ticks)]
        canvas.color_bar(ax, shades, scale.label).set_ticks(ticks, labels=labels)
        return
    patch, counts = canvas.library("patches").Patch, np.bincount(zones + 1)
    entries = [
        (f"{k + 1}: {form.format(numbers[k])} ({counts[k + 1]:,})", colors[k], PALE)
        for k in reversed(range(len(values)))
    ]
    entries += [(f"not listed ({counts[0]:,})", "white", GREY)] * bool(counts[0])
    keys = [patch(facecolor=face, edgecolor=edge) for _, face, edge in entries]
    title = {"title": f"zone: {scale.label} (places)", "title_fontsize": FONT_SIZE}
    labels = [label for label, _, _ in entries]
    canvas.legend(ax, labels, keys, loc="upper left", bbox_to_anchor=(1.01, 1), **title)
