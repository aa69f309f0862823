import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from ratesmith import AutoCalibratedBinner, GLMRegressor

U_SHAPE = ["(25, 50]", "(-inf, 25] | (50, inf)"]


def true_rate(frame):
    zone = frame["zone"].map({"A": 1, "B": 2, "C": 1, "D": 2}).astype(float)
    return np.where(frame["age"].between(26, 50), 0.3, 0.9) * zone.to_numpy()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 60, 4_000),
            "zone": rng.choice(list("ABCD"), 4_000, p=[0.4, 0.3, 0.2, 0.1]),
            "noise": rng.integers(0, 40, 4_000),
        }
    )
    return X, rng.poisson(true_rate(X))


@pytest.mark.parametrize("settings", [{}, {"effect": "ale"}, {"effect_scale": "response"}])
def test_values_with_a_like_effect_share_a_group_though_apart(data, settings):
    groups = AutoCalibratedBinner(true_rate, **settings).fit(*data).groups_
    assert groups == {"age": U_SHAPE, "zone": list("ABCD"), "noise": ["(-inf, inf)"]}


def test_levels_are_grouped_on_request(data):
    binner = AutoCalibratedBinner(true_rate, group_categoricals=True).fit(*data)
    assert binner.groups_["zone"] == ["A, C", "B, D"]


def test_a_difference_that_the_claims_do_not_show_is_pruned(data):
    def imaginative(frame):
        return true_rate(frame) * (1 + 0.1 * (frame["age"] > 55))

    assert AutoCalibratedBinner(imaginative).fit(*data).groups_["age"] == U_SHAPE


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_the_guard_stops_noise_that_the_black_box_memorised(data):
    X, y = data
    memory = pd.Series(y).groupby(X["noise"]).mean()

    def overfitted(frame):
        return true_rate(frame) * frame["noise"].map(memory).to_numpy()

    guarded, unguarded = (
        AutoCalibratedBinner(overfitted, guard_features=guard).fit(X, y) for guard in (True, False)
    )
    assert len(guarded.groups_["noise"]) == 1 < len(unguarded.groups_["noise"])


def test_a_pair_is_grouped_by_its_joint_effect(data):
    X, y = data
    binner = AutoCalibratedBinner(true_rate, interactions=[("zone", "age")], encode="category")
    labels = binner.fit_transform(X, y)["age:zone"]
    assert pd.Series(true_rate(X)).groupby(labels.cat.codes).unique().map(list).tolist() == [
        [0.3],
        [0.6],
        [0.9],
        [1.8],
    ]


def test_quantiles_need_no_black_box_and_keep_missing_apart(data):
    X, y = data
    X = X.assign(age=X["age"].mask(X.index < 300))
    binner = AutoCalibratedBinner(effect="quantiles", max_groups=4).fit(X, y)
    assert binner.estimator_ is None
    assert binner.groups_["age"] == ["(-inf, 25]", "(25, 50]", "(50, inf)", "(missing)"]
    assert_allclose(binner.effects_["age"]["effect"].iloc[-1], y[:300].mean())


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_what_the_offset_explains_makes_no_group(data):
    X, y = data
    X = X.assign(known=np.log(np.where(X["age"].between(26, 50), 1, 3)))
    binner = AutoCalibratedBinner(true_rate, offset="known", guard_features=False).fit(X, y)
    assert binner.groups_["age"] == ["(-inf, inf)"]


def test_thin_levels_join_the_heaviest_and_thin_leaves_a_neighbour(data):
    X, y = data
    binner = AutoCalibratedBinner(true_rate, min_exposure=500).fit(X, y * (X["zone"] != "C"))
    assert binner.groups_["zone"] == ["A, D", "B", "C"]  # the claims have no say in it
    binner = AutoCalibratedBinner(true_rate, min_exposure=2_000).fit(X, y)
    assert binner.groups_["age"] == ["(-inf, inf)"]


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_it_feeds_a_glm_with_the_exposure_passed_on(data):
    X, y = data[0].assign(years=2.0), data[1]
    binner = AutoCalibratedBinner(true_rate, exposure="years", encode="category")
    pipeline = make_pipeline(binner, GLMRegressor(exposure="years")).fit(X, y)
    assert_allclose(pipeline.predict(X), true_rate(X), rtol=0.15)


@pytest.mark.parametrize(
    "setting",
    [{"effect": "shap"}, {"max_bins": 0}, {"min_samples_leaf": 0.5}, {"group_categoricals": "no"}],
)
def test_a_bad_parameter_is_named(data, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        AutoCalibratedBinner(true_rate, **setting).fit(*data)
