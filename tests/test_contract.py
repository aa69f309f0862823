"""What every regressor promises, whatever its method."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from estimators import (
    REGRESSORS,
    accepts,
    make,
    quick,
    short_search,
    skip_unless_searches_weigh_scores,
    small_booster,
)
from numpy.testing import assert_allclose, assert_array_equal
from samples import FAMILIES, outcomes, policies, portfolio
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from ratesmith import Tariff, metrics
from ratesmith.exceptions import UnseenValueWarning

pytestmark = pytest.mark.parametrize("name", REGRESSORS)

# IBLM's price includes its booster, which it trains itself.
BOOSTED = "IBLMRegressor"
# Relative tolerances, with room for other platforms. The same arithmetic in another order differs
# by up to 3e-15, and what rests on the solver's convergence by up to 2e-11.
ROUNDING, CONVERGED = 1e-12, 1e-9


@cache
def fitted(name):
    X, y, weight = portfolio(missing=True)
    return quick(name).fit(X, y, weight), X, y, weight


@cache
def fitted_to_totals(name):
    """The same rows, with the exposure as a column."""
    X, y, weight = portfolio(missing=True)
    return quick(name, exposure="years").fit(X.assign(years=weight), y * weight)


@pytest.mark.sweep
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_defaults_learn_the_effects_in_every_family(name, family):
    model = make(name, family=family).fit(*portfolio(family, missing=True))
    X, effect = policies(seed=1)
    predictor = model.tariff_.family.link(model.predict(X))
    assert np.corrcoef(predictor, effect)[0, 1] > 0.8
    explained = model.explain(X)
    if model.tariff_.is_multiplicative:
        assert_allclose(explained.prod(axis=1), model.predict(X), rtol=ROUNDING)
    else:
        assert_allclose(explained.sum(axis=1), predictor, rtol=0, atol=ROUNDING)


def test_both_exposure_conventions_agree(name):
    by_weight, X, y, weight = fitted(name)
    by_column = fitted_to_totals(name)
    totals = by_column.predict(X.assign(years=weight))
    assert_allclose(totals, by_weight.predict(X) * weight, rtol=CONVERGED)
    assert "years" not in by_column.tariff_.features
    score = by_column.score(X.assign(years=weight), y * weight)
    expected = d2_tweedie_score(y, by_weight.predict(X), sample_weight=weight, power=1)
    assert score == pytest.approx(expected, rel=CONVERGED)
    assert by_weight.score(X, y, weight) == pytest.approx(expected, rel=ROUNDING)


def test_an_offset_is_used_in_fit_and_in_predict(name):
    X, effect = policies()
    shift = np.where(X["zone"] == "N", 2.0, 0.0)
    y, weight = outcomes(effect + shift)
    model = quick(name, offset="shift").fit(X.assign(shift=shift), y, weight)
    plain = model.predict(X.assign(shift=0.0))
    assert_allclose(model.predict(X.assign(shift=np.log(3))), 3 * plain, rtol=ROUNDING)
    assert np.corrcoef(np.log(plain), effect)[0, 1] > 0.8


def test_prices_balance_to_the_data(name):
    model, X, y, weight = fitted(name)
    tolerance = ROUNDING if name == BOOSTED else CONVERGED  # IBLM balances in closed form
    assert weight @ model.predict(X) == pytest.approx(weight @ y, rel=tolerance)


def test_columns_are_matched_by_name_and_levels_by_label(name):
    model, X, _, _ = fitted(name)
    expected = model.predict(X)
    shuffled = X[X.columns[::-1]].assign(
        extra=1,
        zone=X["zone"].cat.reorder_categories(list("WSNE")),
        cover=" " + X["cover"].astype(str).str.upper(),
    )
    assert_array_equal(model.predict(shuffled), expected)
    assert_array_equal(model.predict(pl.from_pandas(X)), expected)
    assert_array_equal(model.predict(X.convert_dtypes(dtype_backend="pyarrow")), expected)
    with pytest.raises(ValueError, match="'power'"):
        model.predict(X.drop(columns="power"))
    with pytest.raises(ValueError, match="no column names"):
        model.predict(X.to_numpy())


def test_a_row_gets_the_same_price_alone_as_in_a_batch(name):
    model, X, _, _ = fitted(name)
    batch = model.predict(X)
    for row in [0, 1, int(X["power"].isna().argmax()), int(X["zone"].isna().argmax())]:
        texts = {k: None if pd.isna(v) else str(v) for k, v in X.iloc[row].items()}
        assert model.predict(pd.DataFrame([texts]))[0] == pytest.approx(batch[row], rel=ROUNDING)


def test_unseen_values_get_the_base_level_or_an_error(name):
    X, y, weight = portfolio()
    model = quick(name).fit(X, y, weight)
    new = X.head(3).assign(zone=["X", None, "X"])
    with pytest.warns(UnseenValueWarning, match="'zone' has 3 rows with 'X', None") as caught:
        prices = model.predict(new)
    assert len(caught) == 1
    assert_array_equal(prices, model.predict(new.assign(zone=model.tariff_.fallbacks["zone"])))
    with pytest.warns(UnseenValueWarning, match="'age'"):
        assert np.isfinite(model.predict(X.head(2).assign(age=np.nan))).all()
    with pytest.raises(ValueError, match="'zone' has 3 rows with 'X'"):
        quick(name, handle_unknown="error").fit(X, y, weight).predict(new)


def test_the_tariff_survives_json_and_the_model_survives_pickle(name, tmp_path):
    model, X, _, _ = fitted(name)
    model.tariff_.to_json(tmp_path / "tariff.json")
    loaded = Tariff.from_json(tmp_path / "tariff.json")
    assert_array_equal(loaded.predict(X), model.tariff_.predict(X))
    pd.testing.assert_frame_equal(loaded.to_frame(), model.tariff_.to_frame())
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    if name != BOOSTED:
        assert_array_equal(loaded.predict(X), model.predict(X))


def test_one_seed_gives_one_tariff_and_inputs_stay_untouched(name):
    model, X, y, weight = fitted(name)
    copies = X.copy(), y.copy(), weight.copy()
    np.random.seed(123)  # noqa: NPY002
    again = clone(model).set_params(n_jobs=2).fit(X, y, weight)
    assert_array_equal(again.predict(X), model.predict(X))
    pd.testing.assert_frame_equal(X, copies[0])
    assert_array_equal([y, weight], copies[1:])


def test_rows_are_matched_by_position_and_results_keep_the_index(name):
    model, X, y, weight = fitted(name)
    indexed = X.set_axis(np.arange(len(X))[::-1] // 2)
    again = clone(model).fit(indexed, pd.Series(y).to_frame(), weight.tolist())
    assert_array_equal(again.predict(indexed), model.predict(X))
    assert again.explain(indexed).index.equals(indexed.index)


def test_rows_without_exposure_are_ignored(name):
    _, X, y, weight = fitted(name)
    X, claims = X.assign(years=weight), y * weight
    idle = X.head(30).assign(years=0.0, age=150)
    padded = quick(name, exposure="years").fit(pd.concat([idle, X]), np.r_[np.zeros(30), claims])
    assert_allclose(padded.predict(X), fitted_to_totals(name).predict(X), rtol=ROUNDING)
    assert not padded.predict(idle).any()


def test_weights_equal_repeated_rows(name):
    if name == BOOSTED:
        pytest.skip("a booster's leaf sizes count rows, so repeating rows changes its trees")
    X, y, _ = portfolio()
    times = np.random.default_rng(0).choice([1, 3], len(y))
    rows, fold = np.repeat(np.arange(len(y)), times), np.arange(len(y)) % 3
    settings = {"estimator": small_booster().fit(X, y)} if accepts(name, "estimator") else {}
    if name == "GLMRegressor":
        settings["alpha"] = "cv"
    weighted, repeated = make(name, **settings), make(name, **settings)
    if accepts(name, "cv"):
        weighted.set_params(cv=PredefinedSplit(fold))
        repeated.set_params(cv=PredefinedSplit(fold[rows]))
    weighted.fit(X, y, times)
    repeated.fit(X.iloc[rows], y[rows])
    assert_allclose(weighted.predict(X), repeated.predict(X), rtol=CONVERGED)
    for table in [key for key in vars(weighted) if key.startswith("cv_results")]:
        losses = [getattr(model, table)["mean_deviance"] for model in (weighted, repeated)]
        assert_allclose(*losses, rtol=CONVERGED)


def test_useless_columns_are_dropped_and_recorded(name):
    X, y, weight = portfolio()
    X = X.assign(twin=X["age"], same=7, blank=np.nan, no_label=None)
    model = quick(name).fit(X, y, weight)
    assert model.score(X, y, weight) > 0.1
    assert model.dropped_["same"] == "constant"
    assert model.dropped_["blank"] == model.dropped_["no_label"] == "all missing"


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.ThinDataWarning")
def test_one_claim_is_enough_and_none_is_an_error(name):
    X = pd.DataFrame({"age": np.arange(20, 30), "zone": list("AB") * 5})
    prices = make(name).fit(X, np.eye(10)[4]).predict(X)
    assert np.isfinite(prices).all()
    assert prices.sum() == pytest.approx(1, rel=CONVERGED)
    with pytest.raises(ValueError, match="no claims"):
        make(name).fit(X, np.zeros(10))


def test_a_claim_free_level_is_not_priced_near_zero(name):
    X, y, weight = portfolio()
    X["zone"] = X["zone"].astype(str).where(np.arange(len(X)) >= 30, "quiet")
    y = np.where(X["zone"] == "quiet", 0, y)
    model = quick(name, **({"alpha": "cv"} if name == "GLMRegressor" else {})).fit(X, y, weight)
    assert model.predict(X.head(30)).mean() > 0.1 * np.average(y, weights=weight)


def test_odd_names_stay_text(name, tmp_path):
    X, y, weight = portfolio(missing=True)
    levels = {"N": "NA", "E": "(missing)", "S": '=1, "é"', "W": "a:b_c's"}
    odd = X.assign(zone=X["zone"].cat.rename_categories(levels))
    odd.columns = ["base", "=pow er", 'zo:ne "é"', "base:=pow er"]
    model = quick(name).fit(odd, y, weight)
    assert model.score(odd, y, weight) > 0.1
    assert model.explain(odd).columns.is_unique
    assert not model.tariff_.to_frame().duplicated(["term", "level"]).any()
    model.tariff_.to_json(tmp_path / "odd.json")
    loaded = Tariff.from_json(tmp_path / "odd.json")
    assert_array_equal(loaded.predict(odd), model.tariff_.predict(odd))


def test_verbose_shows_a_progress_bar(name, capsys):
    model, X, y, weight = fitted(name)
    clone(model).set_params(verbose=1, **{"alpha": "cv"} if name == "GLMRegressor" else {}).fit(
        X, y, weight
    )
    assert "it/s" in capsys.readouterr().err


def test_a_failed_fit_changes_nothing(name):
    model, X, y, weight = fitted(name)
    fresh, refitted = clone(model), pickle.loads(pickle.dumps(model))
    for estimator in (fresh, refitted):
        with pytest.raises(ValueError, match=r"'power' has 1 infinite value \(first at row 3"):
            estimator.fit(X.assign(power=X["power"].mask(X.index == 3, np.inf)), y, weight)
    with pytest.raises(NotFittedError):
        fresh.predict(X)
    assert_array_equal(refitted.predict(X), model.predict(X))


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_a_fitted_black_box_is_never_changed(name):
    if name == BOOSTED or not accepts(name, "estimator"):
        pytest.skip("it takes no fitted black box")
    X, y, weight = portfolio()
    booster = small_booster(n_estimators=5).fit(X, 0.8 * y, sample_weight=weight)
    trees = booster.booster_.model_to_string()
    bare = make(name, estimator=booster).fit(X, y, weight)
    frozen = clone(make(name, estimator=FrozenEstimator(booster))).fit(X, y, weight)
    assert booster.booster_.model_to_string() == trees
    assert bare.estimator_ is booster
    assert_array_equal(frozen.predict(X), bare.predict(X))
    assert weight @ bare.predict(X) == pytest.approx(weight @ y, rel=CONVERGED)
    with pytest.raises(ValueError, match="log rates"):
        make(name, estimator=lambda frame: -2 + 0.01 * frame["age"]).fit(X, y, weight)


@pytest.mark.sweep
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.slow
def test_searches_and_pipelines_weigh_fit_and_score(name, routing):
    skip_unless_searches_weigh_scores(routing)
    X, y, weight = portfolio(n_rows=600)
    cv = KFold(2)

    def regressor(**settings):
        return quick(name, **short_search(name), **settings)

    rates = [
        (test, regressor().fit(X.iloc[train], y[train], weight[train]).predict(X.iloc[test]))
        for train, test in cv.split(X)
    ]
    expected = [mean_poisson_deviance(y[rows], r, sample_weight=weight[rows]) for rows, r in rates]
    scores = ["split0_test_score", "split1_test_score"]

    def pipeline(**settings):
        return Pipeline([("pass", FunctionTransformer()), ("model", regressor(**settings))])

    with sklearn.config_context(enable_metadata_routing=routing):
        totals = cross_val_score(
            pipeline(exposure="years"),
            X.assign(years=weight),
            y * weight,
            cv=cv,
            scoring="neg_mean_poisson_deviance",
        )
        # Without routing, scikit-learn hands weights to a scorer only outside a pipeline.
        model, key = (pipeline(), "model__family") if routing else (regressor(), "family")
        search = GridSearchCV(
            model, {key: ["poisson"]}, cv=cv, scoring=metrics.deviance_scorer, refit=False
        ).fit(X, y, sample_weight=weight)
    assert_allclose([-search.cv_results_[score][0] for score in scores], expected, rtol=CONVERGED)
    mean_exposure = [weight[rows].mean() for rows, _ in rates]
    assert_allclose(-totals, np.multiply(expected, mean_exposure), rtol=CONVERGED)
