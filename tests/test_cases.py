"""Inputs that break similar libraries, with values worked out by hand, for every estimator.

`test_contract.py` holds the cases that need a whole portfolio.
"""

import io

import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import REGRESSORS, TRANSFORMERS, accepts, make, quick, slow_unless, small_booster
from numpy.testing import assert_allclose, assert_array_equal
from samples import portfolio

from ratesmith import Tariff
from ratesmith.exceptions import UnseenValueWarning

ESTIMATORS = REGRESSORS + TRANSFORMERS
AUTOMATIC = [name for name in REGRESSORS if name != "GLMRegressor"]
BALANCING = set(AUTOMATIC) - {"MaidrrSurrogate", "StepwiseGLMRegressor"}
SWITCHES = [
    (name, key)
    for name in ESTIMATORS
    for key, value in make(name).get_params().items()
    if isinstance(value, bool)
]
# A penalty that cross-validation chooses is small but never zero.
SHRINKAGE = 0.03


def each(names):
    return pytest.mark.parametrize("name", names)


def repeated(y, times=100, **columns):
    return pd.concat([pd.DataFrame(columns)] * times, ignore_index=True), np.tile(y, times)


def result(model, X):
    return model.predict(X) if hasattr(model, "predict") else model.transform(X)


@each(AUTOMATIC)
def test_zones_get_their_rates_by_exposure_and_by_a_log_offset(name):
    X, claims = repeated([1, 0, 2, 4], zone=list("AABB"), years=[0.5, 1.5, 1, 2])
    by_exposure = quick(name, exposure="years").fit(X, claims)
    by_offset = quick(name, offset="years").fit(X.assign(years=np.log(X["years"])), claims)
    for model, years in [(by_exposure, 1), (by_offset, 0)]:
        prices = model.predict({"zone": ["A", "B"], "years": [years] * 2})
        assert_allclose(prices, [0.5, 2], rtol=SHRINKAGE)


@each(AUTOMATIC)
def test_tweedie_exposure_is_a_weight_and_an_offset_is_not(name):
    X, costs = repeated([100, 0], times=10, years=[0.25, 1.0])
    weighted = make(name, family="tweedie", exposure="years").fit(X, costs)
    assert weighted.predict({"years": [1]}) == pytest.approx(80)
    shifted = make(name, family="tweedie", offset="years").fit(np.log(X), costs)
    # A method that balances its premium to the costs comes back to 100 / 1.25.
    assert shifted.predict({"years": [0]}) == pytest.approx(80 if name in BALANCING else 400 / 3)


@each(REGRESSORS)
def test_postcodes_are_priced_after_losing_their_zeros(name):
    model = quick(name).fit(*repeated([1, 5, 1], postcode=["01", "10", "20"]))
    for postcodes in ([1, 10, 20], [1.0, 10.0, 20.0], [" 01", "10 ", "020"]):
        assert_allclose(model.predict({"postcode": postcodes}), [1, 5, 1], rtol=SHRINKAGE)


@each(REGRESSORS)
def test_a_missing_age_has_its_own_price_and_the_table_says_so(name):
    X, y = repeated([1, 5, 2], age=[20, np.nan, 40])
    model = quick(name).fit(X, y)
    assert_allclose(model.predict(X.head(3)), [1, 5, 2], rtol=SHRINKAGE)
    assert "missing" in str(model.tariff_)


@each([name for name in ESTIMATORS if accepts(name, "min_exposure")])
def test_a_level_below_the_least_exposure_is_merged_whatever_its_row_count(name):
    rows = [100, 100, 200]
    X = pd.DataFrame({"zone": np.repeat(list("ABC"), rows)})
    y, exposure = np.repeat([1, 3, 30], rows), np.repeat([5, 4, 0.01], rows)
    model = quick(name, min_exposure=10).fit(X, y, exposure)
    first, second, thin = (result(model, {"zone": [level]}) for level in "ABC")
    assert not np.allclose(first, second)
    assert np.allclose(thin, first) or np.allclose(thin, second)


def test_a_stepwise_glm_gives_no_coefficient_to_thin_flags_levels_or_missing_values():
    X, y = repeated([1, 2, 30, 40], zone=list("ABCD"), flag=[0, 0, 1, 0], age=[1, 2, 3, np.nan])
    exposure = np.tile([1, 1, 0.01, 0.01], 100)
    for features, least in [(["flag"], 10), (["zone"], 150)]:
        model = make("StepwiseGLMRegressor", min_exposure=least).fit(X[features], y, exposure)
        assert_allclose(model.predict(X), 3.7 / 2.02)
    model = make("StepwiseGLMRegressor", min_exposure=10).fit(X[["age"]], y, exposure)
    assert_allclose(*model.predict({"age": [np.nan, model.tariff_.fallbacks["age"]]}))


@each(["IBLMRegressor", "MaidrrSurrogate", "StepwiseGLMRegressor"])
def test_an_unpenalised_constant_has_the_textbook_error(name):
    assert make(name).fit({"same": [1, 1]}, [2, 2]).tariff_.intercept_error == pytest.approx(0.5)


@each(ESTIMATORS)
def test_bad_input_is_named_with_its_column_count_and_first_row(name):
    X, claims = repeated([1.0, 0], times=30, age=[20.0, 40], years=[1.0, 0.5])

    def spoilt(column, value):
        return X.assign(**{column: X[column].mask(X.index == 4, value)})

    faults = [
        (spoilt("years", -1), claims, "'years' has 1 negative .*row 4"),
        (spoilt("years", np.nan), claims, "'years' has 1 .*missing.*row 4"),
        (spoilt("age", np.inf), claims, "'age' has 1 infinite .*row 4"),
        (X.assign(start=pd.Timestamp("2020-01-01")), claims, "'start' holds dates.*drop it"),
        (X.assign(policy_number=np.arange(60)), claims, "'policy_number' looks like an identifier"),
    ]
    if not name.endswith("Encoder"):  # an encoder never reads y
        faults += [
            (spoilt("years", 0), claims, "'years' has 1 .*row 4"),
            (X, np.where(X.index == 4, -1, claims), "y has 1 negative .*row 4"),
            (X, np.where(X.index == 4, np.nan, claims), "y has 1 .*row 4"),
        ]
    for frame, y, message in faults:
        with pytest.raises(ValueError, match=message):
            quick(name, exposure="years").fit(frame, y)
    model = quick(name, exposure="years").fit(X, 3 * claims + 1)
    with pytest.raises(ValueError, match=r"'age'.*'1,5'"):
        result(model, {"age": ["1,5"], "years": [1]})


@each(TRANSFORMERS)
def test_a_transformer_matches_columns_by_name_and_levels_by_label(name):
    X, y, weight = portfolio(n_rows=600)
    model = quick(name).fit(X, y, weight)
    expected = model.transform(X)
    other = X[X.columns[::-1]].assign(extra=1, zone=" " + X["zone"].astype(str).str.lower())
    assert_array_equal(model.transform(other), expected)
    assert_array_equal(model.transform({k: str(v) for k, v in X.iloc[5].items()}), expected[[5]])
    with pytest.raises(ValueError, match="'power'"):
        model.transform(X.drop(columns="power"))
    with pytest.warns(UnseenValueWarning, match="'zone' has 2 rows with 'X', None"):
        model.transform(X.head(2).assign(zone=["X", None]))


@pytest.mark.parametrize(("name", "switch"), SWITCHES)
def test_text_is_not_taken_for_a_switch(name, switch):
    with pytest.raises(ValueError, match=f"{switch}='False' is not supported"):
        make(name, **{switch: "False"}).fit({"age": [1, 2]}, [1, 2])


def test_text_is_not_taken_for_permission_to_lose_rows(tmp_path):
    for read in (Tariff.from_csv, Tariff.from_excel):
        with pytest.raises(ValueError, match="allow_deletions='no'"):
            read(tmp_path / "tariff", allow_deletions="no")


@each(slow_unless(["GLMRegressor", "IBLMRegressor", "TariffRegressor"], REGRESSORS))
def test_a_trip_through_csv_or_polars_changes_no_fit(name):
    X, y, weight = portfolio(n_rows=400, missing=True)
    codes = X["zone"].cat.rename_categories({"N": "01", "E": "10", "S": "02", "W": "75"})
    X = X.assign(zone=codes, cover=X["cover"].cat.as_unordered())
    settings = {"categorical_features": ["zone"]} | ({"cv": 2} if accepts(name, "cv") else {})
    if name != "IBLMRegressor" and accepts(name, "estimator"):
        settings["estimator"] = small_booster().fit(X, y, sample_weight=weight)
    expected, text = quick(name, **settings).fit(X, y, weight).predict(X), X.to_csv(index=False)
    for frame in (
        pd.read_csv(io.StringIO(text), dtype_backend="pyarrow"),
        pl.read_csv(text.encode()),
    ):
        assert_allclose(quick(name, **settings).fit(frame, y, weight).predict(X), expected, 1e-6)


def test_missing_cannot_be_put_in_a_group_of_levels():
    X, y = repeated([1, 2, 3], cover=["None", "Full", None])
    model = quick("TariffRegressor", level_groups={"cover": [["Full", None]]})
    with pytest.raises(ValueError, match="holds a missing value"):
        model.fit(X, y)


def test_frequency_times_severity_keeps_each_tariffs_controls():
    X, frequency, exposure = portfolio(n_rows=600, missing=True)
    claims = (frequency * exposure).round()
    cost = np.random.default_rng(0).gamma(2 * claims, 500 * np.where(X["cover"] == "high", 2, 1))
    counts = quick("TariffRegressor", locked={"zone": {"W": 1.5}}, base_levels={"zone": "N"})
    sizes = make("TariffRegressor", family="gamma", exposure="claims", excluded_features=["zone"])
    sizes.set_params(estimator=lightgbm.LGBMRegressor(n_estimators=5, verbose=-1, n_jobs=1))
    counts.fit(X, frequency, exposure)
    sizes.fit(X.assign(claims=claims), cost)
    premium = counts.tariff_.multiply(sizes.tariff_)
    assert_allclose(premium.predict(X), counts.predict(X) * sizes.predict(X.assign(claims=1)))
    assert_allclose(premium.predict(X.assign(zone="W")), 1.5 * premium.predict(X.assign(zone="N")))


def test_a_pair_of_unordered_features_does_not_depend_on_their_names():
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 6, (2, 1_500))
    y = rng.poisson(np.exp(rng.normal(0, 0.7, (6, 6))[*codes]))
    prices = []
    for labels in ("abcdef", "dafbec"):
        zone, use = np.array(list(labels))[codes]
        X = pd.DataFrame({"zone": zone, "use": use})
        model = quick("TariffRegressor", cv=3).fit(X, y)
        assert "zone:use" in model.tariff_
        prices.append(model.predict(X))
    assert_allclose(*prices, rtol=1e-6)


def test_a_position_counts_the_exposure_column_too():
    X, y = repeated([1, 2, 3, 6], years=1.0, sex=[0, 1, 0, 1], age=[20, 20, 40, 40])
    for excluded in ([1], [False, True, False], [True, False]):
        model = quick("TariffRegressor", exposure=0, excluded_features=excluded).fit(X, y)
        assert list(model.tariff_.features) == ["age"]
    model = make("GLMRegressor", exposure=0, monotone={1: "decreasing"}).fit(X, y)
    assert list(model.tariff_.features) == ["age"]
    with pytest.raises(ValueError, match="monotone names 'years', which is not a feature"):
        make("GLMRegressor", exposure=0, monotone={0: "decreasing"}).fit(X, y)


def test_no_two_rules_differ_by_a_light_band_or_by_a_few_missing_values():
    X, y = repeated([1, 30, 3, 40], age=[20, 30, 40, np.nan])
    model = quick("RuleEnsemble", min_exposure=10, linear=False)
    prices = model.fit(X, y, np.tile([5, 0.01, 4, 0.01], 100)).predict(X.head(4))
    assert len(np.unique(prices.round(9))) == 2


@pytest.mark.parametrize("family", ["poisson", "gamma", "gaussian", "binomial"])
def test_the_score_gives_no_credit_for_the_offset(family):
    X, y, weight = portfolio(family)
    X = X[["cover"]].assign(fixed=0.7 * (X["age"] <= 30))
    flat, full = (
        make("GLMRegressor", family=family, offset="fixed").fit(X[names], y, weight)
        for names in (["fixed"], ["cover", "fixed"])
    )
    assert flat.score(X, y, weight) == pytest.approx(0, abs=1e-9)
    assert full.score(X, y, weight) == pytest.approx(1 - full.deviance_ / flat.deviance_)


@each(REGRESSORS)
def test_handle_unknown_needs_no_new_fit(name):
    model = quick(name, handle_unknown="error").fit(*repeated([1, 1, 3], zone=list("AAB")))
    with pytest.warns(UnseenValueWarning):
        price = model.set_params(handle_unknown="base").predict({"zone": ["Q"]})
    assert_allclose(price, model.predict({"zone": ["A"]}))
    model.handle_unknown = "error"
    for predict in (model.predict, model.explain, model.tariff_.predict):
        with pytest.raises(ValueError, match="'Q'"):
            predict({"zone": ["Q"]})


def test_lazy_results_are_those_of_the_fit_that_gave_them():
    dd = pytest.importorskip("dask.dataframe")
    X, y = repeated([1, 3], zone=list("AB"), fixed=[0.0, 0.5])
    lazy, model = dd.from_pandas(X.assign(y=y), 2), make("GLMRegressor", offset="fixed").fit(X, y)
    prices, factors = model.predict(lazy), model.explain(lazy)
    model.fit(X, 2 * y)
    assert_allclose(prices.compute(), y)
    assert_allclose(factors.compute().prod(axis=1), y)
    assert model.score(lazy, lazy["y"]) == pytest.approx(model.score(X, y))
