import numpy as np
import pandas as pd
import pytest

from ratesmith import GLMRegressor
from ratesmith.plots import maps, table_of

TOWNS = pd.DataFrame(
    {"latitude": [50.0, 50.0, 51.0, 51.0], "longitude": [4.0, 6.0, 4.0, 6.0]}, index=list("ABCD")
)
MODEL = GLMRegressor().fit({"town": list("AABC"), "age": [1, 1, 1, 1]}, [2, 2, 4, 1])


def color_at(ax, latitude, longitude):
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    pixels = np.asarray(image.get_array())
    row = int((latitude - bottom) / (top - bottom) * len(pixels))
    return pixels[row, int((longitude - left) / (right - left) * pixels.shape[1])]


@pytest.mark.parametrize("shift", [0, 175])
def test_each_place_has_the_color_of_its_zone_in_the_key(shift):
    towns = TOWNS.assign(longitude=(TOWNS["longitude"] + shift + 180) % 360 - 180)
    ax = maps.map(MODEL.tariff_, locations={"town": towns})
    table, key = table_of(ax), ax.get_legend()
    np.testing.assert_allclose(table["relativity"], [1, 2, 0.5, np.nan], rtol=1e-6)
    assert table["zone"].fillna(0).tolist() == [2, 3, 1, 0]
    texts = [text.get_text() for text in key.get_texts()]
    assert texts == ["3: 2.000 (1)", "2: 1.000 (1)", "1: 0.500 (1)", "not listed (1)"]
    for town, patch in zip("BACD", key.get_patches(), strict=True):
        color = color_at(ax, *(TOWNS.loc[town] + np.array([0, shift])))
        np.testing.assert_allclose(color, patch.get_facecolor())
    red, _, blue, _ = color_at(ax, 50, 6 + shift)
    assert red > blue


def test_many_relativities_get_a_color_bar():
    towns = pd.DataFrame({"latitude": 50 + np.arange(30) / 10, "longitude": 4.0})
    model = GLMRegressor(family="gaussian", categorical_features=["town"])
    model.fit({"town": np.tile(np.arange(30), 2)}, np.tile(np.arange(30.0), 2))
    ax = maps.map(model, locations={"town": towns})
    assert ax.get_legend() is None
    assert ax.figure.axes[1].get_ylabel() == "coefficient"
    np.testing.assert_allclose(np.diff(table_of(ax)["coefficient"]), 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no locations to draw"),
        ({"locations": TOWNS}, "no locations to draw"),
        ({"locations": {"twon": TOWNS}}, "did you mean 'town'"),
        ({"locations": {"town": TOWNS, "age": TOWNS}}, "name one as feature"),
        ({"locations": {"town": TOWNS.reset_index(drop=True)}}, "none is a level"),
        ({"locations": {"town": {"A": ["B"], "B": []}}}, "neighbours but no coordinates"),
    ],
)
def test_what_cannot_be_drawn_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        maps.map(MODEL, **options)


def test_a_logit_tariff_shows_odds_ratios():
    model = GLMRegressor(family="binomial").fit({"town": list("AAAAABB")}, [1, 0, 0, 0, 0, 1, 0])
    table = table_of(maps.map(model, locations={"town": TOWNS[:2]}))
    np.testing.assert_allclose(table["odds_ratio"], [1, 4], rtol=1e-5)
