import pickle
import subprocess
import sys

import catboost
import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pytest
from blackbox.black_box_cases import LOG, black_box_of, effects_of, lgbm, make_data, xgb
from sklearn import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from ratesmith import GLMRegressor, TariffRegressor
from ratesmith.exceptions import RatesmithWarning


def encoded_glm(*columns):
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), list(columns)))
    return make_pipeline(encoder, PoissonRegressor(alpha=0.01))


MODELS = {
    "lightgbm": lgbm,
    "xgboost": xgb,
    "histogram": lambda: HistGradientBoostingRegressor(loss="poisson", max_iter=5),
    "pipeline": lambda: encoded_glm("region", "cover"),
    "booster in a pipeline": lambda: make_pipeline(FunctionTransformer(), lgbm()),
}


def as_text(X):
    return X.astype({"region": object, "cover": object})


def as_polars(X):
    return pl.from_pandas(as_text(X))


FORMS = {
    "strings": as_text,
    "other order": lambda X: X.assign(
        region=X.region.cat.reorder_categories([*"XQMAZ"]), extra=1.0
    ).iloc[:, ::-1],
    "nullable": lambda X: as_text(X).convert_dtypes(),
    "arrow": lambda X: as_text(X).convert_dtypes(dtype_backend="pyarrow"),
    "polars": as_polars,
}


@pytest.mark.parametrize("kind", MODELS)
def test_the_form_of_the_frame_changes_no_prediction(kind, data):
    model = MODELS[kind]().fit(data.X, data.y)
    expected = model.predict(data.X)
    for form in FORMS.values():
        for prepared_on in (data.X, form(data.X)):
            black_box = black_box_of(model, prepared_on)
            np.testing.assert_array_equal(black_box.predict(form(data.X)), expected)
    row = as_text(data.X).iloc[3].to_dict()
    assert black_box.predict(row) == pytest.approx(expected[3])


@pytest.mark.parametrize("kind", ["lightgbm", "xgboost", "histogram", "pipeline"])
def test_postcodes_that_lost_their_zeros_are_matched(kind):
    X = pd.DataFrame({"cover": [*"ab"] * 60, "region": ["01", "10", "02"] * 40}, dtype="category")
    model = MODELS[kind]().fit(X, np.tile([1.0, 5, 3], 40))
    from_csv = X.astype(str).astype({"region": int})
    np.testing.assert_array_equal(black_box_of(model, from_csv).predict(from_csv), model.predict(X))


def test_lightgbms_categories_find_their_columns_among_numbers():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(1, 5, (300, 4)), columns=[*"abcd"])
    trained_on = X.astype({"b": pd.CategoricalDtype([1, 2, 3, 4], True), "d": "category"})
    model = lgbm().fit(trained_on, X.sum(axis=1))
    np.testing.assert_array_equal(black_box_of(model, X).predict(X), model.predict(trained_on))


def test_xgboost_levels_with_accents_keep_their_codes():
    zones = ["Île", "Rhône", "Ain", "Isère", "Var"]
    X = pd.DataFrame({"zone": pd.Categorical(zones * 30, zones)})
    model = xgb().fit(X, np.tile([1.0, 2, 3, 4, 5], 30))
    effects = effects_of(model, X.astype(str))
    assert effects.trees is not None
    np.testing.assert_array_equal(effects.predictions, model.predict(X))


def test_levels_that_match_none_of_the_models_are_refused(data):
    model = lgbm().fit(data.X, data.y)
    with pytest.raises(ValueError, match=r"column 'region' holds .* trained on 'Z', 'A'"):
        black_box_of(model, data.X.assign(region=data.X.region.cat.codes))


def test_an_encoder_gets_the_kind_of_missing_value_it_learned():
    X = pd.DataFrame({"fuel": pd.Series(["petrol", None, "diesel"] * 5, dtype=object)})
    model = encoded_glm("fuel").fit(X, np.tile([1.0, 5, 2], 5))
    later = X.astype("category")
    np.testing.assert_array_equal(black_box_of(model, later).predict(later), model.predict(X))


def test_a_model_trained_on_an_array_gets_the_features_in_order(data):
    X = data.numbers.X
    model = PoissonRegressor().fit(X.to_numpy(dtype=float), data.y)
    black_box = black_box_of(model, X.assign(years=1.0), exposure="years")
    expected = model.predict(X.to_numpy(dtype=float))
    np.testing.assert_allclose(black_box.predict(X.iloc[:, ::-1]), expected)
    with pytest.raises(ValueError, match="trained on 5 columns"):
        black_box_of(model, X.assign(extra=1.0))


def test_a_model_trained_on_a_frame_takes_an_array(data):
    X = data.numbers.X.astype(float)
    model = PoissonRegressor().fit(X, data.y)
    np.testing.assert_allclose(
        black_box_of(model, X.to_numpy()).predict(X.to_numpy()), model.predict(X)
    )


@pytest.mark.parametrize(
    "build",
    [
        lgbm,
        xgb,
        lambda: make_pipeline(
            FunctionTransformer(lambda X: X.select(pl.col("age") / 9)), PoissonRegressor()
        ),
    ],
)
def test_a_model_trained_on_polars_predicts_the_same(build, data):
    X = pl.from_pandas(data.numbers.X)
    model = build().fit(X, data.y)
    np.testing.assert_allclose(black_box_of(model, X).predict(X), model.predict(X))


def test_a_function_gets_the_features_only_and_cannot_change_them(data):
    seen = []

    def rate(frame):
        seen.append(frame.dtypes.to_dict())
        frame.loc[:, "age"] += 1
        return frame.age / 100

    X = data.X.assign(years=data.weight, discount=0.0)
    before = X.copy()
    rates = black_box_of(rate, X, exposure="years", offset="discount").predict(X)
    np.testing.assert_allclose(rates, (before.age + 1) / 100)
    assert all(dtypes == data.X.dtypes.to_dict() for dtypes in seen)
    pd.testing.assert_frame_equal(X, before)


def test_a_model_trained_with_the_exposure_gets_it(data):
    X = data.X.assign(years=data.weight)
    model = lgbm().fit(X, data.y)
    with pytest.warns(RatesmithWarning, match="takes the exposure"):
        effects = effects_of(model, X, data.y * data.weight, exposure="years")
    expected = np.average(np.log(model.predict(X.assign(age=25))), weights=data.weight)
    assert effects.trees is not None
    assert effects.one_way("age", [25], LOG) == pytest.approx([expected])
    with pytest.raises(ValueError, match="trained on the column 'years'"):
        black_box_of(model, data.X)


def test_our_own_regressor_gives_rates_though_it_predicts_totals(data):
    X, claims = data.X[["cover", "garage"]].assign(years=data.weight), data.y * data.weight
    unfitted = GLMRegressor(exposure="years")
    fitted = clone(unfitted).fit(X, claims)
    for model in (fitted, unfitted):
        rates = black_box_of(model, X, claims, exposure="years").predict(X)
        np.testing.assert_allclose(rates, fitted.predict(X) / X.years, rtol=1e-6)


def test_a_function_that_needs_categories_is_not_given_guessed_ones(data):
    with pytest.raises(AttributeError, match="raised this when given the columns"):
        black_box_of(lambda rows: rows.region.cat.codes + 2, as_text(data.X))


def test_a_fitted_model_is_used_as_it_is(data):
    model = lgbm(n_estimators=5).fit(data.X, data.y)
    text = model.booster_.model_to_string()
    for given in (model, FrozenEstimator(model), model.booster_):
        with pytest.warns(RatesmithWarning, match="total is far"):
            black_box = black_box_of(given, data.X, data.y * 3)
        assert black_box.estimator is given
        np.testing.assert_array_equal(black_box.predict(data.X), model.predict(data.X))
    assert model.booster_.model_to_string() == text


@pytest.mark.parametrize("build", [lambda: None, lgbm, xgb, lambda: encoded_glm("region")])
def test_a_black_box_pickles_without_its_rows(build):
    data = make_data(3_000)
    black_box = black_box_of(build(), as_text(data.X), data.y, data.weight)
    copy = pickle.loads(pickle.dumps(black_box))
    np.testing.assert_array_equal(copy.predict(data.X), black_box.predict(data.X))
    assert len(pickle.dumps(black_box.inputs)) < 6_000
    assert data.y[:4].astype(np.float32).tobytes() not in pickle.dumps(black_box)


def test_a_classifier_gives_the_probability_of_its_second_class(data):
    X, y = data.numbers.X, data.classes.y
    settings = {"iterations": 5, "verbose": 0, "allow_writing_files": False, "thread_count": 1}
    classifier = catboost.CatBoostClassifier(**settings).fit(X, y)
    native = catboost.CatBoost(settings | {"loss_function": "Logloss"}).fit(X, y)
    logistic = LogisticRegression().fit(X, y)
    for model, truth in ((logistic, logistic), (classifier, classifier), (native, native)):
        expected = (
            truth.predict(X, prediction_type="Probability")
            if model is native
            else truth.predict_proba(X)
        )
        np.testing.assert_allclose(
            black_box_of(model, X, y, family="binomial").predict(X), expected[:, 1]
        )


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda X, y: lightgbm.LGBMRegressor, TypeError, "not its class"),
        (lambda X, y: "lightgbm", TypeError, "cannot predict"),
        (lambda X, y: FrozenEstimator(lgbm()), NotFittedError, "frozen"),
        (lambda X, y: LinearSVC().fit(X, y > 0), ValueError, "no probabilities"),
        (lambda X, y: lgbm(lightgbm.LGBMClassifier).fit(X, X.cover), ValueError, "two classes"),
        (lambda X, y: lambda rows: np.ones((len(rows), 2)), ValueError, "one rate a row"),
        (
            lambda X, y: lambda rows: np.log(rows.age / 100),
            ValueError,
            "impossible rates. If they are log",
        ),
        (
            lambda X, y: lambda rows: rows.age.where(rows.age > 20),
            ValueError,
            "impossible rates, such as nan",
        ),
        (lambda X, y: lambda rows: rows.age * np.inf, ValueError, "impossible rates, such as inf"),
        (lambda X, y: lambda rows: rows.age * 0, ValueError, "predicts 0 for every row"),
    ],
)
def test_what_gives_no_rates_is_refused(build, error, message, data):
    X = data.numbers.X
    with pytest.raises(error, match=message):
        black_box_of(build(X, data.y), X)


def test_rates_above_one_are_no_probabilities(data):
    with pytest.raises(ValueError, match="not from 0 to 1"):
        black_box_of(lambda rows: rows.age / 20, data.X, family="binomial")


def test_logs_of_costs_are_pointed_out(data):
    with pytest.warns(RatesmithWarning, match="log rates"):
        black_box_of(lambda rows: 7 + rows.age / 100, data.X, np.full(400, 1500.0), family="gamma")


def test_a_few_negative_predictions_become_small_rates_with_a_warning():
    X = pd.DataFrame({"x": np.arange(100.0)})
    model = LinearRegression().fit(X, X.x - 2.5)
    with pytest.warns(RatesmithWarning, match="3.0% of the black box's predictions"):
        rates = black_box_of(model, X).predict(X)
    np.testing.assert_allclose(rates, np.where(X.x < 3, 0.047, X.x - 2.5))
    assert black_box_of(model, X, family="gaussian").predict(X)[0] == pytest.approx(-2.5)


def test_a_trees_exact_zeros_have_finite_logs(data):
    X = data.numbers.X
    model = DecisionTreeRegressor(random_state=0).fit(X, data.y)
    assert (model.predict(X) == 0).any()
    read, called = effects_of(model, X), effects_of(lambda rows: model.predict(rows), X)
    assert read.predictions.min() > 0
    grid = np.arange(18.0, 60)
    np.testing.assert_allclose(read.one_way("age", grid, LOG), called.one_way("age", grid, LOG))


def test_the_default_booster_takes_the_words_true_and_false_as_levels():
    prices = []
    for values in (["True", "False", None], [True, False, None]):
        model = TariffRegressor().fit({"new": values * 100}, [2, 0, 1] * 100)
        prices.append(model.predict({"new": values}))
    np.testing.assert_allclose(*prices)
    assert prices[0][0] > prices[0][2] > prices[0][1]


@pytest.mark.slow  # it starts another Python
def test_importing_loads_no_booster():
    boosters = {"lightgbm", "xgboost", "catboost"}
    check = f"import sys, ratesmith.blackbox; assert not {boosters} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
