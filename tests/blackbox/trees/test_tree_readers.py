import pickle

import catboost
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from blackbox.black_box_cases import IDENTITY, LOG, LOGIT, effects_of, lgbm, loop, make_data, xgb
from sklearn import ensemble, tree
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from ratesmith.blackbox import partial_dependence
from ratesmith.blackbox.trees import averages, reading
from ratesmith.blackbox.trees.conditions import walk_nodes
from ratesmith.blackbox.trees.ensemble import TreeEnsemble
from ratesmith.blackbox.trees.nodes import last_to_round_within

DATA, OTHER = make_data(), make_data(200, seed=1)
NUMBERS = DATA.numbers
HGB = ensemble.HistGradientBoostingRegressor


def fit(model, data=DATA, **arguments):
    model.fit(data.X, data.y, sample_weight=data.weight, **arguments)
    if hasattr(model, "predict_proba"):
        return model, data, lambda X: model.predict_proba(X)[:, 1]
    return model, data, model.predict


def poisson_loss(y, score, sample_weight=None):
    return np.exp(score) - y, np.exp(score)


def lightgbm_stopped_early():
    train, other = lightgbm.Dataset(DATA.X, DATA.y), lightgbm.Dataset(OTHER.X, OTHER.y)
    booster = lightgbm.train(
        {"objective": "poisson", "verbose": -1, "learning_rate": 0.5, "num_threads": 1},
        train,
        valid_sets=[other],
        callbacks=[lightgbm.early_stopping(5, verbose=False)],
        keep_training_booster=True,
    )
    assert booster.best_iteration < booster.num_trees()
    return booster, DATA, booster.predict


def xgboost_stopped_early(native):
    model = xgb(n_estimators=100, learning_rate=0.9, early_stopping_rounds=5)
    fit(model, eval_set=[(OTHER.X, OTHER.y)], verbose=False)
    assert model.best_iteration + 1 < model.get_booster().num_boosted_rounds()
    return (model.get_booster() if native else model), DATA, model.predict


def frozen():
    model, data, predict = fit(lgbm())
    return FrozenEstimator(model), data, predict


def on_array(model):
    model.fit(NUMBERS.X.to_numpy(dtype=float), NUMBERS.y)
    return model, NUMBERS, lambda X: model.predict(X.to_numpy(dtype=float))


def searched():
    search = GridSearchCV(lgbm(), {"num_leaves": [3, 5]}, cv=2).fit(DATA.X, DATA.y)
    return search, DATA, search.predict


def with_encoder(model):
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["region", "cover", "bonus"]),
        (StandardScaler(), ["age"]),
    )
    pipeline = make_pipeline(encoder, model).fit(DATA.X, DATA.y + 1)
    return pipeline, DATA, pipeline.predict


def catboost_model():
    data = DATA._replace(X=DATA.X.assign(region=DATA.X.region.fillna("X")))
    settings = {"iterations": 10, "verbose": 0, "allow_writing_files": False, "thread_count": 1}
    model = catboost.CatBoostRegressor(loss_function="Poisson", **settings)
    return fit(model, data, cat_features=["region", "cover"])


def spaced():
    return fit(lgbm(), DATA._replace(X=DATA.X.rename(columns={"garage": "has a garage"})))


# name: (build, the link on which the trees are read, or None for brute force)
MODELS = {
    "lightgbm": (lambda: fit(lgbm()), LOG),
    "lightgbm squared error": (lambda: fit(lgbm(objective="l2")), IDENTITY),
    "lightgbm early stopping": (lightgbm_stopped_early, LOG),
    "lightgbm dart": (lambda: fit(lgbm(boosting_type="dart", drop_rate=0.5)), LOG),
    "lightgbm forest": (
        lambda: fit(lgbm(boosting_type="rf", subsample=0.6, subsample_freq=1)),
        LOG,
    ),
    "lightgbm linear trees": (lambda: fit(lgbm(linear_tree=True)), None),
    "lightgbm zero as missing": (lambda: fit(lgbm(zero_as_missing=True)), LOG),
    "lightgbm without missing": (lambda: fit(lgbm(use_missing=False)), LOG),
    "lightgbm init_score": (lambda: fit(lgbm(), init_score=np.log(DATA.weight)), LOG),
    "lightgbm custom objective": (lambda: fit(lgbm(objective=poisson_loss)), IDENTITY),
    "lightgbm square root": (lambda: fit(lgbm(objective="l2", reg_sqrt=True)), None),
    "lightgbm rewritten names": (spaced, LOG),
    "lightgbm codes as levels": (lambda: fit(lgbm(), NUMBERS, categorical_feature=[0, 1]), LOG),
    "lightgbm classifier": (
        lambda: fit(lgbm(lightgbm.LGBMClassifier, sigmoid=0.7), DATA.classes),
        LOGIT,
    ),
    "lightgbm array": (lambda: on_array(lgbm()), LOG),
    "frozen": (frozen, LOG),
    "search": (searched, LOG),
    "xgboost": (lambda: fit(xgb()), LOG),
    "xgboost early stopping": (lambda: xgboost_stopped_early(False), LOG),
    "xgboost native": (lambda: xgboost_stopped_early(True), LOG),
    "xgboost dart": (lambda: fit(xgb(booster="dart", rate_drop=0.5)), LOG),
    "xgboost forest": (lambda: fit(xgb(num_parallel_tree=3, subsample=0.6)), LOG),
    "xgboost pruned": (
        lambda: fit(xgb(tree_method="exact", gamma=3, enable_categorical=False), NUMBERS),
        LOG,
    ),
    "xgboost zero as missing": (lambda: fit(xgb(missing=0.0), NUMBERS), LOG),
    "xgboost base_margin": (lambda: fit(xgb(), base_margin=np.log(DATA.weight)), LOG),
    "xgboost custom objective": (lambda: fit(xgb(objective=poisson_loss)), IDENTITY),
    "xgboost classifier": (lambda: fit(xgb(xgboost.XGBClassifier), DATA.classes), LOGIT),
    "xgboost linear": (lambda: fit(xgb(booster="gblinear", max_depth=None), NUMBERS), None),
    "xgboost array": (lambda: on_array(xgb()), LOG),
    "histogram": (lambda: fit(HGB(loss="poisson", max_iter=8)), LOG),
    "histogram array": (lambda: on_array(HGB(max_iter=5, categorical_features=[3])), IDENTITY),
    "histogram classifier": (
        lambda: fit(ensemble.HistGradientBoostingClassifier(max_iter=5), DATA.classes),
        LOGIT,
    ),
    "boosting": (
        lambda: fit(ensemble.GradientBoostingRegressor(n_estimators=8), NUMBERS),
        IDENTITY,
    ),
    "boosting from a linear model": (
        lambda: fit(
            ensemble.GradientBoostingRegressor(n_estimators=3, init=LinearRegression()), NUMBERS
        ),
        None,
    ),
    "boosting classifier": (
        lambda: fit(
            ensemble.GradientBoostingClassifier(n_estimators=5, loss="exponential"), NUMBERS.classes
        ),
        LOGIT,
    ),
    "forest": (lambda: fit(ensemble.RandomForestRegressor(5, random_state=0), NUMBERS), IDENTITY),
    "extra trees classifier": (
        lambda: fit(ensemble.ExtraTreesClassifier(5, random_state=0), NUMBERS.classes),
        IDENTITY,
    ),
    "tree with missing": (
        lambda: fit(
            tree.DecisionTreeRegressor(max_depth=5, random_state=0),
            NUMBERS._replace(X=NUMBERS.X.assign(bonus=DATA.X.bonus)),
        ),
        IDENTITY,
    ),
    "catboost": (catboost_model, None),
    "pipeline with an encoder": (lambda: with_encoder(PoissonRegressor(alpha=0.01)), None),
    "booster after an encoder": (lambda: with_encoder(lgbm()), None),
    "neural network": (
        lambda: with_encoder(MLPRegressor(hidden_layer_sizes=(5,), tol=1, random_state=0)),
        None,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_effects_equal_a_loop_over_predict(name):
    build, read_on = MODELS[name]
    model, data, predict = build()
    X, weight = data.X[:130], data.weight[:130]
    effects = effects_of(model, X, weight=weight, family="gaussian")
    assert (effects.trees and effects.trees.link) == read_on
    schema, coded = effects.background.schema, effects.background.rows.columns
    grids = {name: np.unique(coded[name]) for name in schema}
    tolerance = 1e-5 if name.startswith("xgboost") else 1e-9
    np.testing.assert_allclose(effects.predictions, predict(X), rtol=1e-12)
    for link in [IDENTITY] if read_on in (None, IDENTITY) else [IDENTITY, LOG, read_on]:
        for feature, grid in grids.items():
            expected = loop(predict, X, weight, schema.decode(feature, grid).to_frame(), link)
            np.testing.assert_allclose(
                effects.one_way(feature, grid, link), expected, atol=tolerance, rtol=0
            )
        ages, regions = grids["age"][::5], grids["region"]
        points = pd.merge(schema.decode("age", ages), schema.decode("region", regions), "cross")
        table = effects.two_way(("age", "region"), ages, regions, link)
        expected = loop(predict, X, weight, points, link)
        np.testing.assert_allclose(table.ravel(), expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    "name", ["lightgbm", "lightgbm zero as missing", "xgboost", "histogram", "tree with missing"]
)
def test_thresholds_zeros_and_missing_take_the_models_own_branch(name):
    model, data, predict = MODELS[name][0]()
    X, weight = data.X[:40], data.weight[:40]
    effects = effects_of(model, X, weight=weight, family="gaussian")
    for feature in ("bonus", "age"):  # age had no missing value in training
        cuts = effects.trees.split_points(feature)
        near = [cuts, np.nextafter(cuts, 99), np.nextafter(cuts, -99), cuts.astype(np.float32)]
        grid = np.concatenate([*near, [0.0, -0.0, 1e-40, np.nan, -1e9, 1e9]])
        expected = loop(predict, X, weight, pd.DataFrame({feature: grid}))
        np.testing.assert_allclose(effects.one_way(feature, grid, IDENTITY), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_random_boosters_with_many_levels_equal_the_loop(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"zone": pd.Categorical(rng.integers(100, size=900)), "x": rng.random(900)})
    y = rng.poisson(rng.gamma(2, size=100)[X.zone.to_numpy()] * (1 + X.x))
    size = int(rng.integers(2, 7))
    model = (xgb(max_depth=size) if seed % 2 else lgbm(num_leaves=4 * size)).fit(X, y)
    assert effects_of(model, X).trees is not None
    table = partial_dependence(model, X[:200], "zone")
    expected = loop(model.predict, X[:200], None, table[["zone"]])
    np.testing.assert_allclose(table.effect, expected, rtol=1e-5 if seed % 2 else 1e-9)


def test_float32_thresholds_become_exact_float64_ones():
    limits = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-5, 5).repeat(50)
    last = last_to_round_within(limits)
    assert (last.astype(np.float32) <= limits).all()
    assert (np.nextafter(last, np.inf).astype(np.float32) > limits).all()


def test_a_reader_that_is_wrong_only_off_the_data_is_not_trusted(monkeypatch):
    model, data, _ = MODELS["boosting"][0]()
    nodes = reading.read_nodes(model)
    assert effects_of(model, data.X).trees is not None
    nodes.threshold[nodes.column == 0] += 0.01  # no whole age changes sides
    monkeypatch.setattr(reading, "read_nodes", lambda model: nodes)
    assert effects_of(model, data.X).trees is None


def test_a_subclass_that_changes_predictions_is_called_not_read():
    class Capped(lightgbm.LGBMRegressor):
        def predict(self, X):
            return super().predict(X).clip(max=1.2)

    model, data, predict = fit(lgbm(Capped))
    table = partial_dependence(model, data.X, "cover")
    np.testing.assert_allclose(table.effect, loop(predict, data.X, None, table[["cover"]]))


def test_a_model_that_refuses_missing_values_says_so():
    model, data, _ = MODELS["boosting"][0]()
    with pytest.raises(ValueError, match="NaN"):
        partial_dependence(model, data.X, "age", grid=[20, None])


def test_a_booster_without_splits_has_flat_effects():
    model, data, predict = fit(lgbm(min_child_samples=1000))
    effects = effects_of(model, data.X)
    assert len(effects.trees.split_points("age")) == 0
    np.testing.assert_allclose(effects.one_way("age", [1, 2], IDENTITY), predict(data.X[:2]))
    assert effects.h_statistics([("age", "bonus")], LOG).h2.tolist() == [0]


def test_blocks_that_are_not_kept_give_the_same_effects(monkeypatch):
    model, data, _ = fit(lgbm())

    def results():
        effects = effects_of(model, data.X, weight=data.weight)
        grid = np.arange(18.0, 60)
        curves = [effects.one_way("age", grid, link) for link in (LOG, IDENTITY)]
        return [*np.concatenate(curves), *effects.h_statistics([("age", "region")], LOG).h2]

    expected = results()
    monkeypatch.setattr(TreeEnsemble, "rows_a_block", 70)
    monkeypatch.setattr(averages, "_BYTES_TO_KEEP", 50_000)
    monkeypatch.setattr(averages, "_SCORES_AT_ONCE", 300)
    np.testing.assert_allclose(results(), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["lightgbm", "xgboost", "histogram", "tree with missing"])
def test_the_conditions_of_the_leaves_rebuild_the_prediction(name):
    model, data, predict = MODELS[name][0]()
    effects = effects_of(model, data.X, family="gaussian")
    trees, columns = pickle.loads(pickle.dumps(effects.trees)), effects.background.rows.columns

    def holds(side, coded):
        if isinstance(side, frozenset):
            return np.isin(coded, list(side))
        return np.where(np.isnan(coded), side.missing, (coded > side.low) & (coded <= side.high))

    score, reached = np.full(len(data.X), trees.base), np.zeros(len(data.X))
    for node in walk_nodes(trees):
        inside = np.all([holds(side, columns[on]) for on, side in node.conditions.items()], axis=0)
        score += trees.nodes.value[node.position] * inside
        reached += (trees.nodes.left[node.position] < 0) * inside
    assert (reached == len(trees)).all()
    np.testing.assert_allclose(trees.link.inverse(score), predict(data.X), rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "message"),
    [("lightgbm codes as levels", "categorical_features"), ("lightgbm zero as missing", "NaN")],
)
def test_splits_that_are_no_intervals_give_no_conditions(name, message):
    model, data, _ = MODELS[name][0]()
    with pytest.raises(ValueError, match=message):
        next(walk_nodes(effects_of(model, data.X).trees))
