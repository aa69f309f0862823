import itertools
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from blackbox.black_box_cases import IDENTITY, LOG, effects_of, lgbm, loop, xgb
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_poisson_deviance

from ratesmith.blackbox import (
    accumulated_local_effects,
    h_statistics,
    h_statistics_overall,
    partial_dependence,
    permutation_importance,
    split_gain_importance,
)
from ratesmith.blackbox.effects import background as effects_module
from ratesmith.blackbox.effects import brute_force


def multiplicative(rows):
    by_region = rows.region.map({"Z": 1.5, "A": 0.7}).astype(float).fillna(1.1)
    return np.exp(-rows.age / 50 + rows.bonus.fillna(4) / 9) * by_region * (1 + (rows.cover == "H"))


def test_weights_weigh_the_average():
    X = pd.DataFrame({"x": [1, 2], "z": [1, 3]})
    table = partial_dependence(lambda rows: rows.x * rows.z, X, "x", sample_weight=[3, 1])
    assert table.to_dict("list") == {"x": [1, 2], "effect": [1.5, 3], "weight": [3, 1]}


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_missing_is_a_point_of_its_own(dtype):
    X = pd.DataFrame({"fuel": pd.Series(["petrol", None, "diesel"], dtype=dtype)})
    table = partial_dependence(lambda rows: 1.0 + rows.fuel.isna(), X, "fuel")
    assert table.fuel.dtype == X.fuel.dtype
    assert table.fuel[:2].tolist() == ["diesel", "petrol"]
    assert table.fuel.isna().tolist() == [False, False, True]
    assert table.effect.tolist() == pytest.approx([1, 1, 2])


@pytest.mark.parametrize("dtype", ["int64", "uint8", "Int32", "float32", "bool"])
def test_the_model_and_the_grid_keep_the_dtype(dtype):
    X = pd.DataFrame({"age": pd.Series([1, 0, 1]).astype(dtype)})

    def rate(rows):
        assert rows.age.dtype == dtype
        return rows.age + 1.0

    table = partial_dependence(rate, X, "age")
    assert table.age.dtype == dtype
    assert table.effect.tolist() == [1, 2]


def test_a_pairs_grid_is_every_combination_or_the_given_pairs(data):
    model = lgbm().fit(data.X, data.y)
    table = partial_dependence(model, data.X, ("bonus", "region"), sample_weight=data.weight)
    assert len(table) == 7 * 5
    expected = loop(model.predict, data.X, data.weight, table[["bonus", "region"]])
    np.testing.assert_allclose(table.effect, expected, rtol=1e-9)
    both_missing = data.X.bonus.isna() & data.X.region.isna()
    assert table.weight.iloc[-1] == pytest.approx(data.weight[both_missing].sum())
    some = partial_dependence(
        model,
        data.X,
        ["bonus", "region"],
        grid=[(None, None), (-1.3, "M")],
        sample_weight=data.weight,
    )
    pd.testing.assert_frame_equal(some, table.iloc[[-1, 1]].reset_index(drop=True))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_grid_may_hold_levels_that_the_rows_lack(dtype, data):
    model = lgbm().fit(data.X, data.y)
    X = data.X[data.X.region != "M"]
    given = X.assign(region=X.region.astype(object).astype(dtype))
    table = partial_dependence(model, given, "region", grid=["M", "Z"])
    points = pd.DataFrame({"region": pd.Categorical(["M", "Z"], dtype=X.region.dtype)})
    np.testing.assert_allclose(table.effect, loop(model.predict, X, None, points))
    assert table.weight[0] == 0
    with pytest.raises(ValueError, match="'Mars', which is not a level of 'region'"):
        partial_dependence(model, given, "region", grid=["Mars", "Z"])


def test_a_number_with_very_many_values_gets_quantiles():
    X = pd.DataFrame({"value": np.append(np.arange(5_000.0), np.nan)})
    table = partial_dependence(lambda rows: rows.value.fillna(0), X, "value")
    assert len(table) == 2_001
    assert table.value.iloc[[0, -2]].tolist() == [0, 4_999]
    assert table.weight.sum() == 5_001


def test_the_sample_is_seeded_and_weights_come_from_all_rows(data):
    def table(**settings):
        return partial_dependence(multiplicative, data.X, "cover", **settings)

    pd.testing.assert_frame_equal(table(max_rows=50), table(max_rows=50))
    assert table(max_rows=50).effect[0] != table(max_rows=50, random_state=1).effect[0]
    assert table(max_rows=50).weight.tolist() == table(max_rows=None).weight.tolist()


def test_columns_that_are_only_passed_on_are_not_judged(data):
    X = data.X.assign(
        policy_id=range(400),
        start=pd.date_range("2020-01-01", periods=400),
        notes=[[row] for row in range(400)],
        limit=np.inf,
    ).set_axis([7] * 400)

    def rate(rows):
        return rows.age * rows.start.dt.month

    table = partial_dependence(rate, X, "age", grid=[2])
    assert table.effect[0] == pytest.approx(2 * X.start.dt.month.mean())
    assert h_statistics(rate, X, features=["age", "start"], max_rows=30).h2[0] > 0
    model = lgbm().fit(data.X, data.y)
    pd.testing.assert_frame_equal(
        partial_dependence(model, X, "age"), partial_dependence(model, data.X, "age")
    )


def test_polars_frames_and_arrays_give_the_same_curve(data):
    X = data.numbers.X.astype(float)
    model = lgbm().fit(X, data.y)
    expected = partial_dependence(model, X, "bonus").effect
    np.testing.assert_allclose(
        partial_dependence(model, pl.from_pandas(X), "bonus").effect, expected
    )
    np.testing.assert_allclose(partial_dependence(model, X.to_numpy(), 2).effect, expected)


def test_a_feature_called_weight_keeps_its_column():
    table = partial_dependence(lambda rows: rows.weight, pd.DataFrame({"weight": [900]}), "weight")
    assert table.to_dict("list") == {"weight": [900], "effect": [900], "weight_": [1]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"features": "agee"}, "did you mean 'age'"),
        ({"features": ("age", "age")}, "two different"),
        ({"features": "age", "link": "sqrt"}, "link='sqrt'"),
        ({"features": "age", "grid": 20}, "sequence of values"),
        ({"features": "age", "grid": ["old"]}, "non-numeric"),
        ({"features": ("age", "bonus"), "grid": [1, 2]}, "pairs of values"),
        ({"features": "age", "max_rows": 0}, "max_rows=0"),
        ({"features": "age", "sample_weight": np.zeros(400)}, "every weight is zero"),
    ],
)
def test_bad_arguments_are_named(arguments, message, data):
    with pytest.raises(ValueError, match=message):
        partial_dependence(multiplicative, data.X, **arguments)


def test_an_unfitted_model_is_refused(data):
    with pytest.raises(NotFittedError, match="pass a fitted model"):
        partial_dependence(lgbm(), data.X, "age")


def test_brute_force_predicts_distinct_rows_in_bounded_batches(data, monkeypatch):
    monkeypatch.setattr(brute_force, "_ROWS_A_BATCH", 50)
    sizes = []

    def rate(rows):
        sizes.append(len(rows))
        return multiplicative(rows)

    table = partial_dependence(rate, data.X, "age", grid=[20, 30, 20])
    np.testing.assert_allclose(table.effect, loop(multiplicative, data.X, None, table[["age"]]))
    assert max(sizes[1:]) == 50  # the first call tries the frame
    assert sum(sizes[1:]) == 2 * len(data.X.drop(columns="age").drop_duplicates())


@pytest.mark.slow
def test_a_deep_forest_needs_less_than_a_bit_for_each_leaf_and_row():
    X = pd.DataFrame(np.random.default_rng(0).random((10_000, 3)), columns=[*"abc"])
    forest = ExtraTreesRegressor(10, random_state=0).fit(X, X.a * X.b + X.c)
    partial_dependence(lgbm().fit(X, X.a), X[:9], "a")  # compiles
    tracemalloc.start()
    table = partial_dependence(forest, X, "a", grid=np.linspace(0, 1, 150), link="log")[::70]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(table.effect, loop(forest.predict, X, None, table[["a"]], LOG))
    assert peak < 100_000 * 10_000 / 8


def centred_at_rows(predict, X, weight, names, link):
    effect = loop(predict, X, weight, X[list(names)], link)
    return effect - np.average(effect, weights=weight)


@pytest.mark.parametrize("link", [LOG, IDENTITY])
@pytest.mark.parametrize("read", [True, False])
def test_h_equals_its_definition(link, read, data):
    model = lgbm().fit(data.X, data.y)
    X, weight = data.X[:60], data.weight[:60]
    given = model if read else model.predict

    def effect(*names):
        return centred_at_rows(model.predict, X, weight, names, link)

    def square(values):
        return np.average(values**2, weights=weight)

    whole = effect(*X)
    table = h_statistics(given, X, link=link.name, sample_weight=weight)
    assert len(table) == 10
    assert table.strength.is_monotonic_decreasing
    for first, second, *found in table.itertuples(index=False):
        joint = effect(first, second)
        excess = square(joint - effect(first) - effect(second))
        assert found == pytest.approx([excess / square(joint), excess**0.5, excess / square(whole)])
    overall = h_statistics_overall(given, X, link=link.name, sample_weight=weight)
    for name, *found in overall.itertuples(index=False):
        excess = square(whole - effect(name) - effect(*X.columns.drop(name)))
        assert found == pytest.approx([excess / square(whole), excess**0.5])


def test_young_drivers_in_one_region_rank_first(data):
    rate = multiplicative(data.X) * (1 + (data.X.age < 30) * (data.X.region == "M"))
    model = lgbm(n_estimators=60).fit(data.X, rate)
    assert h_statistics(model, data.X, link="log").iloc[0, :2].tolist() == ["age", "region"]


def test_a_multiplicative_model_has_no_interaction_on_the_log_scale(data):
    stumps = xgb(max_depth=1).fit(data.X, data.y)
    for model in (multiplicative, stumps, stumps.predict):
        table = h_statistics(model, data.X, link="log", max_rows=50)
        assert (table[["h2", "strength", "h2_total"]] == 0).all(axis=None)
        assert (h_statistics_overall(model, data.X, link="log", max_rows=50).h2 == 0).all()
    assert h_statistics(multiplicative, data.X, max_rows=50).h2[0] > 1e-3


def test_h_takes_names_or_pairs(data):
    def pairs(features):
        table = h_statistics(multiplicative, data.X[:20], features=features, link="log")
        return list(zip(table.feature_1, table.feature_2, strict=True))

    names = ["bonus", "age", "cover"]
    assert pairs(names) == list(itertools.combinations(names, 2))
    assert pairs([("cover", "age")]) == [("cover", "age")]
    with pytest.raises(ValueError, match="makes no pair"):
        pairs("age")


def test_costly_h_comes_from_part_of_the_background(monkeypatch):
    monkeypatch.setattr(effects_module, "_SECONDS_FOR_H", 0.1)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(2_000, 3)), columns=[*"abc"])
    sizes = []

    def rate(rows):
        sizes.append(len(rows))
        return rows.a * rows.b + rows.c

    table = effects_of(rate, X, family="gaussian").h_statistics([("a", "c"), ("a", "b")], IDENTITY)
    assert table.h2.tolist() == [pytest.approx(1, abs=0.05), 0]
    assert sum(sizes) < 400_000


@pytest.mark.parametrize("feature", ["age", "bonus", "region", "cover", "garage"])
def test_ale_equals_partial_dependence_where_effects_add_up(feature, data):
    settings = {"link": "log", "sample_weight": data.weight}
    expected = partial_dependence(multiplicative, data.X, feature, **settings)
    found = accumulated_local_effects(multiplicative, data.X, feature, **settings)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("feature", ["age", "bonus", "region", "cover"])
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_ale_covers_values_that_the_background_lacks(feature, data):
    effects = effects_of(multiplicative, *data)
    grid = np.unique(effects.background.rows.columns[feature])
    kept = data.X[feature].notna() & (data.X[feature] != data.X[feature].dropna().iloc[0])
    thin = effects_module.Effects(
        effects.black_box, effects.background.take(np.flatnonzero(kept)[:15])
    )
    np.testing.assert_allclose(thin.ale(feature, grid, LOG), thin.one_way(feature, grid, LOG))


def test_ale_never_asks_about_rows_far_from_the_data():
    X = pd.DataFrame({"age": np.arange(18, 80), "licence": np.arange(62)})

    def rate(rows):
        return rows.age + 1000.0 * (rows.licence > rows.age - 10)

    assert np.diff(accumulated_local_effects(rate, X, "age").effect) == pytest.approx([1] * 61)


@pytest.mark.parametrize("feature", ["age", "bonus", "region"])
def test_ale_from_trees_equals_ale_from_predictions(feature, data):
    model = lgbm().fit(data.X, data.y)
    read, called = (
        accumulated_local_effects(one, data.X, feature) for one in (model, model.predict)
    )
    pd.testing.assert_frame_equal(read, called, rtol=1e-9)


def test_permutation_importance_is_the_rise_in_deviance(data):
    X = data.X.assign(years=data.weight)
    table = permutation_importance(
        multiplicative, X, data.y * data.weight, exposure="years", n_repeats=1, max_rows=None
    ).set_index("feature")
    rng = np.random.RandomState(0)
    rng.randint(2**31 - 1)  # the seed of the draw
    shuffled = X.assign(age=X.age.to_numpy()[rng.permutation(400)])
    after, before = (
        mean_poisson_deviance(data.y, multiplicative(rows), sample_weight=data.weight)
        for rows in (shuffled, X)
    )
    assert table.importance["age"] == pytest.approx(after - before)
    assert table.importance["garage"] == 0
    assert set(table.index) == set(data.X)


def test_split_gains_equal_the_libraries_own(data):
    X = data.numbers.X
    booster, other = lgbm().fit(data.X, data.y), xgb().fit(data.X, data.y)
    boosting = GradientBoostingRegressor(n_estimators=5).fit(X, data.y)

    def table(model, rows):
        return split_gain_importance(model, rows).set_index("feature").loc[list(X)]

    found = table(booster, data.X)
    np.testing.assert_allclose(found.gain, booster.booster_.feature_importance("gain"), rtol=1e-5)
    np.testing.assert_array_equal(found.n_splits, booster.booster_.feature_importance("split"))
    gains = other.get_booster().get_score(importance_type="total_gain")
    assert table(other, data.X).gain.to_dict() == pytest.approx(gains, rel=1e-5)
    np.testing.assert_allclose(table(boosting, X).importance, boosting.feature_importances_)
    with pytest.raises(ValueError, match="use permutation_importance"):
        split_gain_importance(PoissonRegressor().fit(X, data.y), X)
