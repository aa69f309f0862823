import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import policies, portfolio
from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ratesmith import LVariableEncoder, ODummyEncoder
from ratesmith.exceptions import UnseenValueWarning


def framed(encoder):
    return encoder.set_output(transform="pandas")


def test_o_dummies_of_eight_decades_are_the_papers_triangle():
    encoder = ODummyEncoder(edges={"age": range(19, 80, 10)}).fit({"age": np.arange(10, 90)})
    triangle = np.triu(np.ones((8, 8)), 1)
    assert_array_equal(encoder.transform({"age": np.arange(10, 90, 10)}), triangle)
    assert_array_equal(encoder.transform({"age": np.arange(19, 90, 10)}), triangle)
    encoder.set_params(drop="first").fit({"age": np.arange(10, 90)})
    assert_array_equal(encoder.transform({"age": np.arange(10, 90, 10)}), triangle[:, 1:])


def test_l_variables_are_distances_from_the_edges_and_then_the_number():
    encoder = LVariableEncoder(edges={"x": [-2, 1.5]}).fit({"x": [-5.0, 0.0, 4.0]})
    x = np.array([-9, -5, -2, 0.3, 1.5, 4, 20])
    assert_allclose(encoder.transform({"x": x}), np.c_[abs(x + 2), abs(x - 1.5), x], atol=1e-12)
    assert encoder.get_feature_names_out().tolist() == ["|x+2|", "|x-1.5|", "x"]
    encoder.set_params(extrapolation="flat").fit({"x": [-5.0, 0.0, 4.0]})
    assert_allclose(encoder.transform({"x": [-9, 20]}), [[3, 6.5, -5], [6, 2.5, 4]])


def test_a_ramp_falls_across_its_band():
    encoder = ODummyEncoder(basis="ramps", edges={"x": [2]}).fit({"x": [0, 1, 6]})
    expected = [[1, 1], [0.5, 1], [0, 1], [0, 0.25], [0, 0]]
    assert_allclose(encoder.transform({"x": [-3, 1, 2, 5, 9]}), expected)


@pytest.mark.parametrize(("extrapolation", "far"), [("flat", 6), ("linear", 9)])
def test_the_linear_column_is_the_number_itself(extrapolation, far):
    encoder = framed(ODummyEncoder(linear=True, extrapolation=extrapolation))
    encoder.fit({"x": [0, 1, 6, np.nan]})
    assert_allclose(encoder.transform({"x": [0, 5, 9, np.nan]})["x"], [0, 5, far, 1])


def test_bands_have_equal_weight_or_equal_width():
    X = pd.DataFrame({"x": np.arange(1, 13) ** 2, "years": [5.0] * 3 + [15 / 9] * 9})
    for settings, sizes in [
        ({}, [6, 6]),
        ({"exposure": "years"}, [3, 9]),
        ({"strategy": "uniform"}, [8, 4]),
    ]:
        (edge,) = ODummyEncoder(n_bins=2, **settings).fit(X).edges_["x"]
        assert [sum(X["x"] <= edge), sum(X["x"] > edge)] == sizes


def test_levels_get_dummies_and_ordered_levels_get_steps_too():
    X = policies(50)[0][["zone", "cover"]].assign(same=1)
    coded = framed(LVariableEncoder()).fit_transform(X)
    expected = {f"zone={level}": X["zone"] == level for level in "ENSW"}
    expected |= {f"cover<={level}": X["cover"] <= level for level in ("low", "mid")}
    expected |= {f"cover={level}": X["cover"] == level for level in ("low", "mid", "high")}
    pd.testing.assert_frame_equal(coded, pd.DataFrame(expected).astype(float))


@pytest.mark.parametrize("kind", [ODummyEncoder, LVariableEncoder])
def test_missing_is_the_median_with_a_dummy_of_its_own(kind):
    coded = framed(kind()).fit_transform({"x": [1, 2, 3, np.nan]})
    assert coded.pop("x=(missing)").tolist() == [0, 0, 0, 1]
    assert_array_equal(coded.iloc[3], coded.iloc[1])


def test_an_unseen_level_is_coded_as_the_base_or_refused():
    encoder = ODummyEncoder().fit({"zone": list("NSS")})
    with pytest.warns(UnseenValueWarning, match="'W'"):
        assert encoder.transform({"zone": ["W"]}).tolist() == [[0, 1]]
    with pytest.raises(ValueError, match="'W'"):
        ODummyEncoder(handle_unknown="error").fit({"zone": list("NSS")}).transform({"zone": ["W"]})


@pytest.mark.parametrize("kind", [ODummyEncoder, LVariableEncoder])
def test_encoders_feed_any_pipeline(kind):
    X, y, _ = portfolio(missing=True)
    model = make_pipeline(kind(n_bins=10), StandardScaler(), PoissonRegressor(alpha=0.01))
    new, effect = policies(seed=1)
    assert np.corrcoef(np.log(model.fit(X, y).predict(new)), effect)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"edges": {"age": [40, 30]}}, "edges of 'age'.*increase"),
        ({"edges": {"age": {30: 40}}}, "list of numbers"),
        ({"edges": {"age": [[30, 40]]}}, "list of numbers"),
        ({"edges": {"age": [30, np.nan]}}, "nan is not supported"),
        ({"edges": {"age": ["a"]}}, "'a' is not supported"),
        ({"edges": {"agee": [40]}}, "did you mean 'age'"),
        ({"edges": {"zone": [1]}}, "'zone' has levels"),
        ({"n_bins": 0}, "n_bins=0"),
        ({"strategy": "kmeans"}, "'quantile'"),
        ({"basis": "lvariables"}, "'ramps'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        ODummyEncoder(**settings).fit(policies(50)[0])


@pytest.mark.parametrize("edges", [40, [40], (-np.inf, 40, np.inf), np.array([40.0, np.inf])])
def test_edges_may_be_one_number_or_include_the_infinite_limits(edges):
    encoder = ODummyEncoder(edges={"age": edges}).fit({"age": np.arange(10, 90)})
    assert list(encoder.edges_["age"]) == [40]
