import numpy as np
import pandas as pd
import pytest

from ratesmith.exceptions import RatesmithWarning
from ratesmith.models.tariff.territory.places import Places

FRAME = pd.DataFrame(
    {"latitude": [51.0, 50.0, 50.5], "longitude": [3.0, 4.0, 5.0]}, index=[9000, 1000, 4000]
)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_axis(["9000", "1000", "4000"]),
        FRAME.set_axis([9000.0, 1000.0, 4000.0]),
        FRAME.set_axis(pd.CategoricalIndex(FRAME.index)),
        FRAME.rename(columns=str.title).assign(town="a"),
        FRAME.rename_axis("postcode").reset_index(),
        FRAME.astype(str),
        FRAME.astype("Float64"),
    ],
)
def test_every_form_of_a_frame_gives_the_same_places(frame):
    before = frame.copy()
    places = Places.of("postcode", frame)
    assert places.labels == ("1000", "4000", "9000")
    assert places.coordinates.tolist() == [[50, 4], [50.5, 5], [51, 3]]
    assert places.find([9000, "1000", 4000.0, "01000", 7]).tolist() == [2, 0, 1, 0, -1]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "given",
    [
        {"c": ["b"], "a": ["b"], "b": [], "d": None},
        pd.Series({"a": ("b",), "b": {"a", "c"}, "c": np.array(["b"]), "d": []}),
        [("a", "b"), ("c", "b"), ("d", None)],
        pd.DataFrame({"town": list("abd"), "neighbor": ["b", "c", None]}),
        pd.DataFrame({"neighbours": [["b"], ["c"], [], []]}, index=list("abcd")),
    ],
)
def test_every_form_of_neighbours_gives_the_same_pairs(given):
    places = Places.of("town", given)
    assert places.labels == tuple("abcd")
    assert places.coordinates is None
    assert {tuple(sorted(pair)) for pair in places.neighbours.tolist()} == {(0, 1), (1, 2)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (FRAME.set_axis([9000, 1000, 1000]), "duplicate rows for '1000'; keep one"),
        (FRAME.set_axis([9000, 1000, "01000"]), "duplicate rows for '1000', '01000'"),
        (FRAME.set_axis([9000, np.nan, 4000]), "missing level at row 1"),
        (FRAME.assign(latitude=[51, np.nan, 50]), "missing latitude for '1000'; fill"),
        (FRAME.assign(latitude=[51, 50, 95]), r"impossible latitude for '4000' \(the first is 95"),
        (FRAME.assign(longitude=[np.inf, 4, 5]), "impossible longitude for '9000'"),
        (FRAME.assign(longitude=["3,1", "4", "5"]), r"longitude for '9000' \(the first is '3,1'"),
        (FRAME.assign(latitude=50, longitude=4), "every level the same coordinates"),
        (FRAME.set_axis(["lat", "lon"], axis=1), "has the columns 'lat', 'lon'; give a frame"),
        (FRAME.assign(Latitude=1), "two columns for 'latitude'"),
        (FRAME.iloc[:0], "is empty"),
        ("postcodes.csv", "is a str; give a frame"),
        ({1000: (50.0, 4.0), 4000: (50.5, 5.0)}, "'1000' the neighbour 50.0, which has no entry"),
        ({"a": "b", "b": []}, "gives 'a' the neighbours 'b'"),
        ({"a": [], "b": []}, "gives no level a neighbour"),
        ([("a", "b", "c")], "no pair of neighbours"),
    ],
)
def test_a_fault_is_named_with_its_level(given, message):
    with pytest.raises(ValueError, match=rf"locations\['postcode'\].*{message}"):
        Places.of("postcode", given)


def test_row_numbers_are_not_taken_for_postcodes():
    frame = FRAME.reset_index(drop=True).assign(zip=[2, 1, 7])
    with pytest.raises(ValueError, match=r"row numbers.*set_index\('zip'\)"):
        Places.of("postcode", frame, ["1", "2"])
    assert len(Places.of("postcode", frame.assign(zip=[0, 1, 2], town="a"), ["1", "2"])) == 3


def test_a_lone_place_at_zero_gets_a_warning():
    frame = FRAME.copy()
    frame.loc[4000] = 0
    with pytest.warns(RatesmithWarning, match="'4000' at latitude 0 and longitude 0"):
        Places.of("postcode", frame)
