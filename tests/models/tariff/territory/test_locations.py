"""`TariffRegressor(locations=...)` on maps whose true effect is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from scipy.spatial import KDTree
from sklearn.base import clone

from ratesmith import Tariff, TariffClassifier, TariffRegressor, plots, write_report
from ratesmith.exceptions import RatesmithWarning

pytestmark = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")

N_POSTCODES, N_UNSEEN, N_ROWS = 300, 40, 12_000
rng = np.random.default_rng(0)
EAST, NORTH = rng.random((2, N_POSTCODES))
MAP = pd.DataFrame(
    {"latitude": 50 + 2 * NORTH, "longitude": 3 + 3 * EAST}, index=1000 + np.arange(N_POSTCODES)
)
TRUTH = 0.5 * np.sin(5 * EAST) * np.cos(3 * NORTH)
PLACE = rng.integers(N_UNSEEN, N_POSTCODES, N_ROWS)
X = pd.DataFrame({"postcode": MAP.index[PLACE], "is_young": rng.random(N_ROWS) < 0.3})
YOUNG = 0.4 * X["is_young"].to_numpy()


def rate_of(truth):
    return 0.5 * np.exp(truth[PLACE] + YOUNG)


def claims_of(truth, seed=0):
    return np.random.default_rng(seed).poisson(rate_of(truth))


CLAIMS = claims_of(TRUTH)


def constant(frame):
    return np.full(len(frame), 0.5)


def fitted(X=X, y=CLAIMS, places=MAP, estimator=constant, groups=None, **settings):
    model = TariffRegressor(estimator, locations={"postcode": places}, **settings)
    return model.fit(X, y, groups=groups)


def effects(model):
    """Of each postcode on the map. One without a zone would raise a warning, and so fail."""
    policies = pd.DataFrame({"postcode": MAP.index, "is_young": False})
    return model.tariff_.family.link(model.tariff_.predict(policies))


def error(model, truth=TRUTH, rows=slice(None)):
    """As a share of what the truth varies by."""
    gaps = effects(model) - truth
    return np.sqrt(np.mean((gaps - gaps.mean())[rows] ** 2)) / truth.std()


def n_zones(model):
    return model.tariff_["postcode"].term.axes[0].n_known


@pytest.fixture(scope="module")
def model():
    return fitted()


def test_a_smooth_effect_is_recovered_where_there_are_no_policies_too(model):
    assert 5 <= n_zones(model) <= 15
    assert error(model) < 0.33
    assert error(model, rows=slice(N_UNSEEN)) < 0.4
    assert model.predict(X).sum() == pytest.approx(CLAIMS.sum())
    smoothed = model.locations_["postcode"]
    assert np.corrcoef(smoothed["effect"], TRUTH)[0, 1] > 0.95
    assert smoothed["exposure"].tolist() == np.bincount(PLACE).tolist()


@pytest.mark.filterwarnings("ignore:one claim of")
@pytest.mark.slow
def test_noise_gives_no_zones_even_with_renewals_or_a_heavy_tail():
    policy, few = np.repeat(np.arange(2_000), 5), X[:2_000]
    renewals = X.iloc[policy].assign(year=np.tile(np.arange(5), 2_000))
    for seed in range(3):
        draw = np.random.default_rng(seed)
        risk = draw.gamma(0.5, 2, 2_000)
        for model in [
            fitted(y=claims_of(0 * TRUTH, seed)),
            fitted(renewals, draw.poisson(risk[policy]), groups=policy),
            fitted(few, draw.lognormal(0, 1.5, 2_000), family="gamma"),
        ]:
            assert "the claims do not show it" in model.dropped_["postcode"]
    assert plots.map(model).get_title("left") == "postcode: no zones"


def test_a_postcode_with_much_data_can_differ_from_its_neighbours():
    truth = np.random.default_rng(1).normal(0, 0.6, N_POSTCODES)
    assert error(fitted(y=claims_of(truth)), truth, slice(N_UNSEEN, None)) < 0.45


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", "tweedie", "gaussian"])
def test_every_family_recovers_it(family):
    draw = np.random.default_rng(2)
    y = {
        "tweedie": draw.gamma(4 * CLAIMS, 100),
        "gaussian": 10 + TRUTH[PLACE] + YOUNG + draw.normal(0, 1, N_ROWS),
    }.get(family, rate_of(TRUTH) * draw.gamma(2, 500, N_ROWS))
    assert error(fitted(y=y, family=family)) < 0.36


def test_the_classifier_recovers_it_and_maps_odds_ratios():
    odds = rate_of(2 * TRUTH)
    y = np.where(np.random.default_rng(3).random(N_ROWS) < odds / (1 + odds), "yes", "no")
    model = TariffClassifier(constant, locations={"postcode": MAP}).fit(X, y)
    assert error(model, 2 * TRUTH) < 0.33
    drawn = plots.table_of(plots.map(model))["odds_ratio"]
    assert np.ptp(np.log(drawn) - effects(model)) < 1e-9


def test_an_offset_or_a_control_is_not_taken_for_geography():
    assert "postcode" not in fitted(X.assign(known=TRUTH[PLACE]), offset="known").tariff_
    is_late = np.random.default_rng(4).random(N_ROWS) < EAST[PLACE]
    y = np.random.default_rng(5).poisson(rate_of(TRUTH) * np.where(is_late, 2.5, 1))
    assert error(fitted(X.assign(year=2024 + is_late), y, controls={"year": 2025})) < 0.3


@pytest.mark.parametrize(
    ("column", "places"),
    [
        (X["postcode"].astype(str), MAP),
        (X["postcode"].astype(float), MAP.set_axis("0" + MAP.index.astype(str))[::-1]),
        (X["postcode"].astype(pd.CategoricalDtype(MAP.index, ordered=True)), MAP),
    ],
)
def test_the_form_of_the_labels_changes_nothing(model, column, places):
    other = fitted(X.assign(postcode=column), places=places)
    assert other.tariff_["postcode"].term.labels() == model.tariff_["postcode"].term.labels()
    np.testing.assert_allclose(effects(other), effects(model))


def test_neighbours_do_as_well_as_coordinates():
    points = np.column_stack([EAST, NORTH])
    nearest = MAP.index.to_numpy()[KDTree(points).query(points, 6)[1][:, 1:]]
    model = fitted(places=dict(zip(MAP.index, nearest.tolist(), strict=True)))
    assert error(model) < 0.36
    with pytest.raises(ValueError, match="neighbours but no coordinates"):
        plots.map(model)


def test_dask_gives_the_same_tariff(model):
    frame = pytest.importorskip("dask.dataframe").from_pandas(X.assign(y=CLAIMS), 3)
    np.testing.assert_allclose(effects(fitted(frame[list(X)], frame["y"])), effects(model))


@pytest.mark.slow
def test_no_black_box_has_a_say_in_the_zones(model):
    assert fitted(estimator=None).estimator_.feature_name_ == ["is_young"]
    coded = X.astype({"postcode": "category"})
    for n_trees in 20, 100:  # the first blunts the map, and the second memorises it
        booster = LGBMRegressor(
            objective="poisson", n_estimators=n_trees, min_data_per_group=5, verbose=-1
        )
        other = fitted(coded, estimator=booster.fit(coded, CLAIMS))
        assert effects(other).std() == pytest.approx(effects(model).std(), rel=0.02)


def test_the_constraints_hold_and_a_lock_stays_with_its_postcode():
    locked, base = X["postcode"][:2]
    model = fitted(
        locked={"postcode": {locked: 5.0}}, base_levels={"postcode": base}, max_table_rows=9
    )
    relativities = pd.Series(np.exp(effects(model)), MAP.index)
    assert relativities[np.isclose(relativities / relativities[base], 5)].index == [locked]
    assert len(model.tariff_.to_frame()) <= 9
    assert fitted(min_exposure=2_500).tariff_["postcode"].exposure.min() >= 2_500
    paired = fitted(interactions=[("postcode", "is_young")])
    assert "postcode:is_young" in paired.tariff_
    assert error(paired) < 0.36


def test_every_size_file_and_copy_covers_the_map(model, tmp_path):
    assert len(set(effects(model.with_max_table_rows(6)))) in (2, 3)
    assert model.stability_["level"].tolist() == model.tariff_.to_frame()["level"].tolist()[1:]
    model.tariff_.to_csv(tmp_path / "tariff.csv")
    loaded = Tariff.from_csv(tmp_path / "tariff.csv")
    for other in pickle.loads(pickle.dumps(model)), clone(model).fit(X, CLAIMS), loaded:
        table = plots.table_of(plots.map(other, locations={"postcode": MAP}))
        assert np.ptp(np.log(table["relativity"]) - effects(model)) < 1e-9


@pytest.mark.slow
def test_the_report_has_the_map(model, tmp_path):
    write_report(model, X[:2_000], CLAIMS[:2_000], tmp_path / "report.html")
    assert f"postcode: {n_zones(model)} zones" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_twenty_thousand_postcodes_with_three_rows_each_are_no_identifier():
    draw = np.random.default_rng(6)
    east, north = draw.random((2, 20_000))
    places = pd.DataFrame({"latitude": 45 + north, "longitude": east})
    policies = pd.DataFrame({"location_id": np.tile(places.index, 3)})
    model = TariffRegressor(locations={"location_id": places})
    model.fit(policies, draw.poisson(np.tile(0.3 * np.exp(east), 3)))
    assert np.corrcoef(np.log(model.predict(policies[:20_000])), east)[0, 1] > 0.97


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"locations": MAP}, "locations is a DataFrame; give a dict"),
        ({"locations": {"post_code": MAP}}, "did you mean 'postcode'"),
        ({"locations": {"postcode": MAP[:-2]}}, "lacks 2 of the 260 levels in X: '1298', '1299'"),
        ({"excluded_features": ["postcode"]}, "locations and excluded_features both name"),
        ({"level_groups": {"postcode": [[1298, 1299]]}}, "locations and level_groups both name"),
        ({"monotone": {"postcode": "increasing"}}, "locations and monotone both name"),
        ({"controls": {"postcode": "average"}}, "locations and controls both name"),
    ],
)
def test_a_contradiction_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        TariffRegressor(**{"locations": {"postcode": MAP}} | settings).fit(X, CLAIMS)


def test_a_review_keeps_zones_that_still_fit_and_gives_new_postcodes_the_nearest():
    prior = fitted(places=MAP[N_UNSEEN:]).tariff_
    review = fitted(y=claims_of(TRUTH, 1), prior=prior)
    points = np.column_stack([3 * EAST * np.cos(np.radians(51)), 2 * NORTH])
    nearest = MAP.index[N_UNSEEN + KDTree(points[N_UNSEEN:]).query(points)[1]]
    before = prior.predict(pd.DataFrame({"postcode": nearest, "is_young": False}))
    moves = (effects(review) - np.log(before)).round(9)
    assert np.ptp(moves[N_UNSEEN:]) == 0
    assert np.mean(moves == moves[-1]) > 0.99  # a near tie may go the other way on a sphere


def test_a_review_draws_new_zones_where_the_map_has_changed(model):
    truth = TRUTH + 0.9 * np.exp(-((EAST - 0.7) ** 2 + (NORTH - 0.3) ** 2) / 0.03)
    y, prior = claims_of(truth, 1), model.tariff_
    review = fitted(y=y, prior=prior)
    assert n_zones(review) <= 15
    assert error(review, truth) < 0.6 * error(model, truth)
    with pytest.warns(RatesmithWarning, match="those zones stay, since max_change"):
        limited = fitted(y=y, prior=prior, max_change=0.2)
    assert n_zones(limited) <= n_zones(model)
    assert np.abs(limited.predict(X) / prior.predict(X) - 1).max() <= 0.2 + 1e-9


def test_a_priors_row_for_all_others_keeps_the_postcodes_that_it_does_not_list():
    is_dear = (EAST > 0.7) & (np.arange(N_POSTCODES) >= N_UNSEEN)
    rows = [("base", "", 0.5), ("is_young", "False", 1), ("is_young", "True", 1.5)]
    rows += [("postcode", str(each), 2) for each in MAP.index[is_dear]]
    rows += [("postcode", "other", 1)]
    prior = Tariff.from_frame(pd.DataFrame(rows, columns=["factor", "level", "relativity"]))
    truth = np.log(2) * is_dear
    assert np.ptp(effects(fitted(y=claims_of(truth), prior=prior)) - truth) < 1e-9


def test_a_prior_without_geography_gains_zones():
    prior = TariffRegressor(constant).fit(X[["is_young"]], CLAIMS).tariff_
    assert error(fitted(prior=prior)) < 0.4
