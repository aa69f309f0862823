import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from estimators import small_booster
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import ratesmith as rs
from ratesmith import GLMRegressor, Tariff, plots
from ratesmith.exceptions import RatesmithWarning, UnseenValueWarning

pytestmark = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.RatesmithWarning")


def policies(n_rows, seed, oldest):
    rng = np.random.default_rng(seed)
    age = np.where(rng.random(n_rows) < 0.1, np.nan, rng.integers(78 - oldest, oldest, n_rows))
    columns = {"age": age, "zone": rng.choice(["city", "farm", "town"], n_rows)}
    columns |= {
        "power": rng.integers(1, oldest // 10, n_rows),
        "years": rng.uniform(0.2, 1, n_rows),
    }
    return pd.DataFrame(columns).assign(shift=rng.normal(0, 0.1, n_rows))


def box(frame):
    young, city, strong = frame["age"] <= 30, frame["zone"] == "city", frame["power"] > 3
    return (1 + young + 0.5 * city + 3 * young * city) * (1 + strong + 3 * strong * young * city)


X, NEW = policies(1_500, 0, 60), policies(300, 1, 75)
Y = np.random.default_rng(2).poisson(box(X) * X["years"])
ROLES = {"exposure": "years", "offset": "shift"}
KEPT = ROLES | {"keep_exposure": True}
PAIR = {"interactions": [("age", "zone")]}
TRANSFORMERS = {
    **{
        f"{kind.__name__} {encode}": kind(box, encode=encode, **PAIR, **KEPT)
        for kind in (rs.PDPartitioner, rs.AutoCalibratedBinner)
        for encode in ("onehot", "ordinal", "category")
    },
    "steps": rs.ODummyEncoder(n_bins=4, linear=True, **KEPT),
    "ramps": rs.ODummyEncoder(n_bins=4, basis="ramps", **KEPT),
    "distances": rs.LVariableEncoder(n_bins=4, **KEPT),
}


def recipe(**options):
    steps = rs.PDPartitioner(box, encode="category", **ROLES, **options), GLMRegressor(**ROLES)
    return make_pipeline(*steps).fit(X, Y)


def assert_same_prices(pipeline):
    tariff, odd = Tariff.from_pipeline(pipeline), NEW[:9].assign(zone="moon", power=np.nan)
    for rows in (NEW, odd):
        assert_allclose(tariff.predict(rows) * rows["years"], pipeline.predict(rows), rtol=1e-9)
    return tariff


@pytest.mark.parametrize("name", TRANSFORMERS)
def test_the_tariff_prices_raw_columns_as_the_pipeline_does(name):
    pipeline = make_pipeline(TRANSFORMERS[name], GLMRegressor(alpha=0.01, **ROLES)).fit(X, Y)
    tariff = assert_same_prices(pipeline)
    assert set(tariff.features) == {"age", "zone", "power"}
    assert tariff["zone"].exposure.sum() == pytest.approx(X["years"].sum())
    assert tariff.explain(NEW[:1].assign(zone="moon"))["zone"].item() == 1
    assert Tariff.from_pipeline(pipeline, X, Y)["zone"].actual.sum() == pytest.approx(Y.sum())


@pytest.mark.parametrize(
    "last",
    [
        rs.AGLMRegressor(
            interactions=[("age:zone", "power"), ("age", "power")], alpha=1e-3, **ROLES
        ),
        rs.RuleEnsemble(**ROLES),
        rs.GuidedGLMRegressor(**ROLES),
    ],
    ids=["pairs of pairs", "rules", "calibration"],
)
def test_whatever_the_regressor_builds_on_the_groups_is_kept(last):
    assert_same_prices(make_pipeline(TRANSFORMERS["PDPartitioner category"], last).fit(X, Y))


def test_arrays_and_searches_are_followed():
    numbers = X[["age", "power"]].to_numpy()
    pipeline = make_pipeline(rs.LVariableEncoder(n_bins=3), "passthrough", GLMRegressor())
    search = GridSearchCV(pipeline, {"glmregressor__alpha": [0.1]}, cv=2).fit(numbers, Y)
    assert_allclose(Tariff.from_pipeline(search).predict(numbers), search.predict(numbers))


def test_labels_and_intervals_are_those_of_the_regressor():
    pipeline = recipe(features=["zone", "power"])
    own, composed = pipeline[-1].tariff_.to_frame(), Tariff.from_pipeline(pipeline).to_frame()
    pd.testing.assert_frame_equal(composed, own.assign(level=own["level"].str.strip('"')))
    assert pipeline[0].transform(X)["power"].cat.ordered


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ((SimpleImputer(), GLMRegressor()), "'SimpleImputer', 'GLMRegressor' cannot be one tariff"),
        ((rs.ODummyEncoder(n_bins=2), rs.IBLMRegressor()), "other than IBLMRegressor"),
        ((rs.LVariableEncoder(n_bins=2), rs.AGLMRegressor(alpha=1e-3)), "is itself a curve"),
        (
            (rs.ODummyEncoder(n_bins=2, exposure="years", keep_exposure=True), GLMRegressor()),
            "rates the column 'years' as a feature",
        ),
    ],
)
def test_what_no_tariff_can_price_alike_is_refused(steps, message):
    pipeline = make_pipeline(*steps).fit(X[["power", "years"]], Y)
    with pytest.raises(ValueError, match=message):
        Tariff.from_pipeline(pipeline)


@pytest.mark.parametrize(("name", "raw"), [("age", 45), ("age", "45.5")])
def test_a_tariff_over_labels_gives_raw_values_no_price(name, raw):
    pipeline = recipe()
    tariff, labelled = pipeline[-1].tariff_, pipeline[0].transform(X[:1]).astype({name: object})
    with pytest.raises(ValueError, match=f"column '{name}' has {raw!r}, but.*from_pipeline"):
        tariff.predict(labelled.assign(**{name: raw}))
    with pytest.warns(UnseenValueWarning):
        expected = tariff.predict(labelled.assign(**{name: "unknown"}))
    with closing(sqlite3.connect(":memory:")) as database:
        pd.concat([labelled.assign(**{name: x}) for x in (raw, "unknown")]).to_sql("t", database)
        prices = pd.read_sql(tariff.to_sql("t", "sqlite"), database)["prediction"]
    assert_allclose(prices, [np.nan, *expected])


def test_plots_and_the_report_show_raw_features(tmp_path):
    steps = (
        rs.PDPartitioner(box, features=["age", "zone"], **KEPT),
        GLMRegressor(alpha=0.01, **ROLES),
    )
    pipeline = make_pipeline(*steps).fit(X, Y)
    assert set(plots.table_of(plots.importance(pipeline, X))["term"]) == {"age", "zone"}
    last = plots.table_of(plots.policy(pipeline, X[:1]))["rate"].iloc[-1]
    assert last * X["years"][0] == pytest.approx(pipeline.predict(X[:1])[0])
    rs.write_report(pipeline, X, Y, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "appear to be the training rows" in page
    assert "age=(" not in page


@pytest.mark.parametrize("kind", [rs.PDPartitioner, rs.AutoCalibratedBinner])
def test_some_features_are_grouped_by_a_box_that_sees_all(kind):
    whole = kind(box, interactions=0, **ROLES).fit(X, Y)
    some = kind(box, features=["power", "age"], interactions=3, **ROLES).fit(X, Y)
    assert list(some.groups_) == list(some.effects_) == ["age", "power", "age:power"]
    assert some.groups_["age"] == whole.groups_["age"]


def test_a_column_transformer_leaves_a_frozen_box_as_it_is():
    features = X[["age", "power"]]
    booster = small_booster().fit(features, Y)
    grouping = rs.PDPartitioner(FrozenEstimator(booster), features="age", n_groups=2)
    columns = ColumnTransformer([("bands", grouping, ["age", "power"])]).fit(features, Y)
    assert columns["bands"].estimator_.estimator is booster
    assert all(name.startswith("bands__age=") for name in columns.get_feature_names_out())


def test_totals_without_their_exposure_get_a_warning():
    pipeline = make_pipeline(rs.PDPartitioner(box, **ROLES), PoissonRegressor())
    with pytest.warns(RatesmithWarning, match="no column 'years'.*keep_exposure=True"):
        pipeline.fit(X, Y)


@pytest.mark.parametrize(
    "transformer",
    [
        rs.ODummyEncoder(n_bins=2),
        rs.LVariableEncoder(n_bins=2, exposure=2, keep_exposure=True),
        rs.AutoCalibratedBinner(effect="quantiles", interactions=[(0, 1)]),
    ],
)
def test_names_reach_a_transformer_that_was_fitted_on_an_array(transformer):
    known = X[["age", "power", "years"]].dropna()
    pipeline = make_pipeline(SimpleImputer(), transformer).fit(known, Y[known.index])
    names = pipeline.get_feature_names_out().tolist()
    assert names == transformer.fit(known, Y[known.index]).get_feature_names_out().tolist()


@pytest.mark.parametrize(
    ("levels", "new"), [(["Lyon", "Paris, TX"], "Paris"), (["Golf", "Polo", "9-3"], "900")]
)
def test_a_level_that_only_looks_like_a_group_or_band_refuses_nothing(levels, new):
    tariff = GLMRegressor().fit({"z": levels[:1] + levels}, [1, *range(1, len(levels) + 1)]).tariff_
    with pytest.warns(UnseenValueWarning):
        assert_allclose(tariff.predict({"z": [new]}), 1)
    with closing(sqlite3.connect(":memory:")) as database:
        pd.DataFrame({"z": [new]}).to_sql("t", database)
        assert_allclose(pd.read_sql(tariff.to_sql("t", "sqlite"), database)["prediction"], 1)


def test_plots_reach_the_last_steps_own_black_box_and_columns():
    last = rs.MaidrrSurrogate(small_booster(), **ROLES)
    pipeline = make_pipeline(rs.PDPartitioner(box, encode="category", **KEPT), last).fit(X, Y)
    drawn = plots.effect(pipeline, "zone", X), plots.effect(last, "zone", pipeline[0].transform(X))
    pd.testing.assert_frame_equal(*map(plots.table_of, drawn))

    last = GLMRegressor(alpha=0.01, **ROLES)
    first = rs.PDPartitioner(box, **KEPT).set_output(transform="pandas")
    pipeline = make_pipeline(first, last).fit(X, Y)
    name, made = next(iter(last.tariff_.features)), first.transform(X)
    drawn = plots.component(pipeline, name, X, Y), plots.component(last, name, made, Y)
    pd.testing.assert_frame_equal(*map(plots.table_of, drawn))
