import catboost
import numpy as np
import pandas as pd
import pytest
from blackbox.black_box_cases import (
    LOG,
    black_box_of,
    effects_of,
    lgbm,
    make_data,
    portfolio_of,
    xgb,
)
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor, VotingRegressor
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from ratesmith import IBLMRegressor
from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.blackbox.calling.libraries import is_fitted
from ratesmith.blackbox.training.thinning import thinned_weights
from ratesmith.blackbox.training.tree_count import stopping_splits
from ratesmith.data.families import FAMILIES, Family
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.exceptions import RatesmithWarning

ZONES = pd.DataFrame({"zone": [*"AABB"] * 4, "years": [0.5, 1.5, 1, 2] * 4})
CLAIMS = np.tile([1.0, 0, 2, 4], 4)
RATES = np.tile([0.5, 0.5, 2, 2], 4)


def glm():
    return PoissonRegressor(alpha=0, tol=1e-10)


def encoded(model):
    return make_pipeline(OneHotEncoder(drop="first", sparse_output=False), StandardScaler(), model)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "build",
    [
        lambda: encoded(glm()),
        lambda: make_pipeline(OneHotEncoder(drop="first"), make_pipeline(glm())),
        lambda: encoded(GridSearchCV(glm(), {"max_iter": [99]}, cv=2)),
        lambda: GridSearchCV(encoded(glm()), {"poissonregressor__max_iter": [99]}, cv=2),
        lambda: GridSearchCV(encoded(DummyRegressor()), {"dummyregressor": [glm()]}, cv=2),
        lambda: encoded(VotingRegressor([("glm", glm())])),
        lambda: TransformedTargetRegressor(encoded(glm())),
        lambda: RandomForestRegressor(2, bootstrap=False),
    ],
)
def test_weights_reach_an_unfitted_model(build, routing):
    model = build()
    with config_context(enable_metadata_routing=routing):
        black_box = black_box_of(model, ZONES, CLAIMS, exposure="years")
    np.testing.assert_allclose(black_box.predict(ZONES), RATES, rtol=1e-5)
    assert not is_fitted(model)


def test_a_search_scores_with_the_weights_and_keeps_groups_together():
    pipeline = Pipeline(
        [("encode", FunctionTransformer()), ("model", DummyRegressor(strategy="constant"))]
    )
    search = GridSearchCV(
        pipeline, {"model__constant": [2.0]}, scoring="neg_mean_squared_error", cv=GroupKFold(2)
    )
    fitted = black_box_of(search, ZONES, CLAIMS, exposure="years", groups=ZONES.zone).estimator
    scores = sorted(fitted.cv_results_[f"split{k}_test_score"][0] for k in range(2))
    assert scores == pytest.approx([-0.75 * 4, 0])  # zone A, then zone B


def test_a_model_that_takes_no_weights_is_pointed_out():
    with pytest.warns(RatesmithWarning, match="KNeighborsRegressor takes no sample_weight"):
        black_box_of(encoded(KNeighborsRegressor()), ZONES, CLAIMS, exposure="years")


@pytest.mark.parametrize(
    "build",
    [
        lambda: lgbm(n_estimators=100, learning_rate=0.3),
        lambda: xgb(n_estimators=60, enable_categorical=False),
        lambda: HistGradientBoostingRegressor(max_iter=20, learning_rate=0.5),
        lambda: make_pipeline(FunctionTransformer(), lgbm(n_estimators=100, learning_rate=0.3)),
        lambda: catboost.CatBoostRegressor(
            iterations=30, learning_rate=0.5, verbose=0, thread_count=1
        ),
    ],
)
def test_boosters_learn_from_strings(build):
    X, claims = pd.concat([ZONES] * 10), np.tile(CLAIMS, 10)
    rates = black_box_of(build(), X, claims, exposure="years").predict(ZONES)
    np.testing.assert_allclose(rates, RATES, rtol=0.01)


def test_a_model_that_needs_numbers_is_told_of_encoders():
    with pytest.raises(ValueError, match="after an encoder"):
        black_box_of(glm(), ZONES, CLAIMS, exposure="years")


def test_an_unseeded_model_gets_the_seed(data):
    first, second = (
        black_box_of(RandomForestRegressor(3), *data).predict(data.X) for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)


def test_a_classifier_learns_from_shares():
    shares = np.tile([0.1, 0.5, 0, 0.6], 4)
    model = encoded(LogisticRegression(C=1e9, tol=1e-10))
    rates = black_box_of(model, ZONES[["zone"]], shares, ZONES.years, family="binomial").predict(
        ZONES
    )
    np.testing.assert_allclose(rates, 0.4, rtol=1e-5)
    with pytest.raises(ValueError, match="pass a regressor"):
        black_box_of(model, ZONES[["zone"]], CLAIMS)


@pytest.mark.parametrize(
    ("family", "offset", "likeliest", "balanced"),
    [
        ("poisson", np.log([0.25, 1]), 80, 80),
        ("tweedie", np.log([0.25, 1]), 400 / 3, 100 / 1.25),
        ("gaussian", [10, -30], 60, 60),
    ],
)
def test_the_offset_is_taken_out_of_the_target(family, offset, likeliest, balanced):
    X = pd.DataFrame({"x": [0, 0], "known": offset})
    for model, expected in ((DummyRegressor(), likeliest), (None, balanced)):
        black_box = black_box_of(model, X, [100, 0], family=family, offset="known")
        np.testing.assert_allclose(black_box.predict(X), expected, rtol=1e-6)


def test_a_binomial_offset_is_the_default_models_start_and_a_warning_for_others():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.integers(2, size=2_000)}).assign(known=lambda X: 2.0 * X.x)
    y = rng.random(2_000) < 1 / (1 + np.exp(1 - X.known))
    rates = black_box_of(None, X, y, family="binomial", offset="known").predict(X)
    np.testing.assert_allclose(rates, 1 / (1 + np.e), atol=0.04)
    with pytest.warns(RatesmithWarning, match="cannot be taken out"):
        black_box_of(DummyRegressor(), X, y, family="binomial", offset="known")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_model_finds_a_signal_in_200_rows(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"zone": rng.choice([*"ABC"], 200), "noise": rng.random(200)})
    truth = np.where(X.zone == "B", 0.6, 0.2)
    y = (truth * rng.gamma(9, 1 / 9, 200)).clip(max=1)
    effects = effects_of(None, X, y, family=family)
    assert effects.trees is not None
    assert np.abs(effects.predictions / truth - 1).mean() < 0.12


@pytest.mark.parametrize("y", [[1.0], [0, 1.0], [2.0, 2.0], [0] * 9 + [1.0]])
def test_the_default_model_copes_with_hardly_any_rows(y):
    X = pd.DataFrame({"x": np.arange(len(y)), "zone": ["A"] * len(y), "blank": np.nan})
    rates = black_box_of(None, X, y).predict(X)
    assert rates.mean() == pytest.approx(np.mean(y), rel=0.2)


def test_the_default_model_needs_no_feature():
    black_box = black_box_of(None, ZONES[["years"]], CLAIMS, exposure="years")
    np.testing.assert_allclose(black_box.predict(ZONES), 1.4)
    assert effects_of(None, ZONES[["years"]], CLAIMS, exposure="years").h_statistics([], LOG).empty


def test_odd_names_and_column_order_do_not_change_the_default_model(data):
    odd = data.X.set_axis(['a "b": {c}', "a b", "a_b", "[é],\n", ""], axis=1)
    black_box = black_box_of(None, odd.iloc[:, ::-1], data.y, data.weight)
    expected = black_box_of(None, *data).predict(data.X)
    np.testing.assert_allclose(black_box.predict(odd), expected)
    np.testing.assert_allclose(black_box_of(black_box.estimator, odd).predict(odd), expected)


def test_the_default_model_is_the_same_on_two_threads():
    data = make_data(6_000)
    portfolio = portfolio_of(data.X[["garage", "cover"]], data.y, data.weight)
    first, second = (prepare_black_box(None, portfolio, seed=3, n_jobs=n) for n in (1, 2))
    np.testing.assert_array_equal(first.predict(data.X), second.predict(data.X))


def test_early_stopping_keeps_groups_together():
    groups = np.arange(300) // 3
    splits = stopping_splits(np.arange(300.0), groups, seed=0)
    assert len(splits) == 5
    assert not any(set(groups[train]) & set(groups[test]) for train, test in splits)


def motor_rates(book, rows=slice(None), model=None, **options):
    """The first policies' rates, from a black box that is trained on some rows of the book."""
    X = book.drop(columns=list(OUTCOME_COLUMNS))
    claims = book["claims"].iloc[rows]
    return black_box_of(model, X.iloc[rows], claims, exposure="exposure", **options).predict(
        X[:999]
    )


@pytest.mark.parametrize("n_rows", [1_500, 6_000])
@pytest.mark.parametrize("has_groups", [False, True])
def test_the_order_of_the_rows_does_not_change_the_default_model(n_rows, has_groups):
    book, order = make_motor_portfolio(n_rows), np.random.default_rng(0).permutation(n_rows)
    first, second = (
        motor_rates(book, rows, groups=rows // 3 if has_groups else None)
        for rows in (np.arange(n_rows), order)
    )
    np.testing.assert_allclose(first, second, rtol=1e-12)


@pytest.mark.slow
def test_nor_does_it_where_lightgbm_makes_its_bins_from_a_sample():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(210_000)})
    y, order = rng.gamma(1, 1 + X["x"]), rng.permutation(len(X))
    first = black_box_of(None, X, y, family="gamma").predict(X[:999])
    second = black_box_of(None, X.iloc[order], y[order], family="gamma").predict(X[:999])
    np.testing.assert_allclose(first, second, rtol=1e-12)


def test_nor_the_early_stopping_of_a_users_booster_or_iblms():
    book, order = make_motor_portfolio(2_000), np.random.default_rng(0).permutation(2_000)
    model = lgbm(n_estimators=200, learning_rate=0.05, early_stopping_rounds=10)
    np.testing.assert_allclose(motor_rates(book, model=model), motor_rates(book, order, model))
    X, y, weight = make_data(2_000).numbers
    first = IBLMRegressor().fit(X, y, weight)
    second = IBLMRegressor().fit(X.iloc[order], y[order], weight[order])
    np.testing.assert_allclose(first.predict(X), second.predict(X), rtol=1e-6)


@pytest.mark.slow
def test_one_row_less_seldom_moves_the_default_model():
    """About one row in four tips a split, and more in a book that lies near a tie."""
    rows, moves = np.arange(20_000), []
    for seed in range(5):
        book = make_motor_portfolio(len(rows), random_state=seed)
        rates = motor_rates(book)
        moves += [np.abs(motor_rates(book, rows != row) / rates - 1).mean() for row in range(5)]
    assert np.median(moves) < 0.001


def test_thinning_keeps_every_claim_and_each_segments_weight():
    rng = np.random.default_rng(0)
    weight = rng.choice([0.1, 1.0, 30.0], 100_000, p=[0.5, 0.49, 0.01])
    y, draws = rng.poisson(0.1 * weight) / weight, rng.random(len(weight))
    thinned = thinned_weights(y, weight, draws, Family.named())
    assert np.count_nonzero(thinned) < 0.4 * len(y)
    np.testing.assert_array_equal(thinned * y, weight * y)
    for own in (weight == 0.1, weight == 1, weight == 30):
        assert thinned[own].sum() == pytest.approx(weight[own].sum(), rel=0.06)
    fewer = thinned_weights(y[1:], weight[1:], draws[1:], Family.named())
    np.testing.assert_array_equal(fewer, thinned[1:])


def test_a_thinned_book_gets_its_rates_and_its_total():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"zone": rng.choice([*"AB"], 40_000)})
    claims = pd.Series(rng.poisson(np.where(X.zone == "A", 0.05, 0.15)))
    rates = black_box_of(None, X, claims).predict(X)
    np.testing.assert_allclose(rates, claims.groupby(X.zone).transform("mean"), rtol=0.08)
    assert rates.mean() == pytest.approx(claims.mean(), rel=0.015)


@pytest.mark.slow
def test_the_default_model_is_close_to_a_tuned_booster(real_portfolio):
    table = real_portfolio("bemtpl")
    train, test = table[~table.holdout], table[table.holdout]
    X = train.drop(columns=["claims", "amount", "holdout"], errors="ignore")
    rates = black_box_of(None, X, train.claims, exposure="exposure").predict(test)
    deviances = Family.named().unit_deviance(test.claims / test.exposure, rates)
    assert np.average(deviances, weights=test.exposure) < 0.59936 * 1.003
