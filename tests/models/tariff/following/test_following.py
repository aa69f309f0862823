"""`fit_to="black_box"`: exact where the black box is a table, and within every constraint."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import slow_unless
from numpy.testing import assert_allclose, assert_array_equal
from quotes import TABLE_ROWS, every_size, policies, smooth, table
from scipy.special import expit
from sklearn.frozen import FrozenEstimator

from ratesmith import GLMRegressor, RuleEnsemble, TariffClassifier, TariffRegressor
from ratesmith.exceptions import BlackBoxWarning
from ratesmith.models.tariff import tuning

pytestmark = pytest.mark.filterwarnings("error")

X, FRESH = policies(1_500), policies(5_000, seed=1)
CLAIMS = np.random.default_rng(2).poisson(table(X) * X["years"])


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(tuning, "DEFAULT_BUDGET", 25)
    monkeypatch.setattr(tuning, "POLICIES_TO_FOLLOW", 4_000)


def follower(black_box, **settings):
    return TariffRegressor(black_box, fit_to="black_box", **{"exposure": "years"} | settings)


@pytest.mark.parametrize("limit", slow_unless([TABLE_ROWS], [TABLE_ROWS, None]))
def test_a_table_is_recovered_with_its_own_edges(limit):
    model = follower(table, max_table_rows=limit).fit(X)
    on_edges = FRESH.assign(power=np.resize([25.5, 25.4999, 25.5001], len(FRESH)))
    for new in (FRESH, on_edges):
        assert_allclose(model.tariff_.predict(new), table(new), rtol=1e-9)
    rows = model.tariff_.to_frame()
    assert len(rows) == TABLE_ROWS
    assert rows["lower"].isna().all()
    assert model.p_values_.empty
    assert set(model.dropped_) == {"cover", "garaged"}


@pytest.mark.slow
@pytest.mark.parametrize("is_limited", [True, False])
@pytest.mark.parametrize("kind", ["tariff", "estimator", "glm", "rules"])
def test_our_own_models_are_recovered(kind, is_limited):
    claims = np.random.default_rng(3).poisson(20 * smooth(X) * X["years"])
    own = TariffRegressor(lambda X: 20 * smooth(X), exposure="years", max_table_rows=20)
    settings = {"min_step": 0}
    if kind == "glm":
        own, settings["curves"] = GLMRegressor(exposure="years"), ["age", "power"]
    elif kind == "rules":
        own = RuleEnsemble(exposure="years", max_rules=5, max_depth=2, winsorize=0)
        settings["curves"] = "auto"
    tariff = own.fit(X, claims).tariff_
    # A straight line is one row of its own table, and two knots of a curve.
    n_lines = sum(not factor.term.is_discrete for factor in tariff.factors)
    settings["max_table_rows"] = len(tariff.to_frame()) + n_lines if is_limited else 60
    model = follower(tariff if kind == "tariff" else FrozenEstimator(own), **settings).fit(X)
    assert_allclose(model.tariff_.predict(X), tariff.predict(X), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "link", "inverse"),
    [
        ("gamma", "log", np.exp),
        ("tweedie", "log", np.exp),
        ("gaussian", "identity", lambda score: 1e6 * score),
        ("poisson", "identity", lambda score: 5 + score),
        ("binomial", "logit", expit),
    ],
)
def test_a_table_is_recovered_under_every_link(family, link, inverse):
    model = follower(lambda X: inverse(np.log(table(X))), family=family, link=link, exposure=None)
    model.fit(X.drop(columns="years"), sample_weight=X["years"])
    assert_allclose(model.predict(FRESH), inverse(np.log(table(FRESH))), rtol=1e-8)
    assert len(model.tariff_.to_frame()) == TABLE_ROWS


@pytest.mark.slow
def test_a_classifier_follows_probabilities_without_outcomes():
    def chance(X):
        return table(X) / (1 + table(X))

    model = TariffClassifier(chance, fit_to="black_box").fit(X.drop(columns="years"))
    assert_allclose(model.predict_proba(FRESH)[:, 1], chance(FRESH), rtol=1e-8)
    assert_array_equal(model.predict(FRESH), model.classes_[1 * (chance(FRESH) > 0.5)])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["function", "estimator", "tariff"])
def test_an_offset_counts_once_whether_or_not_the_black_box_takes_it(kind):
    shifted = X.assign(shift=0.01 * X["age"] + np.random.default_rng(0).normal(0, 0.2, len(X)))
    model = follower(table, offset="shift").fit(shifted)
    if kind != "function":
        black_box = model.tariff_ if kind == "tariff" else FrozenEstimator(model)
        model = follower(black_box, offset="shift").fit(shifted)
    assert_allclose(model.tariff_.predict(shifted), table(X) * np.exp(shifted["shift"]), rtol=1e-8)


def test_claims_set_only_the_level():
    model = follower(table).fit(X, 5 * CLAIMS * (X["zone"] != "d"))
    level = 5 * CLAIMS[X["zone"] != "d"].sum() / (table(X) @ X["years"])
    assert_allclose(model.tariff_.predict(FRESH), level * table(FRESH), rtol=1e-8)


@pytest.mark.slow
def test_the_frontier_gives_the_fidelity_on_fresh_policies():
    model = follower(smooth).fit(policies(20_000))
    wanted, weight = smooth(FRESH), FRESH["years"]
    for tariff, row in zip(every_size(model), model.frontier_.itertuples(), strict=True):
        ratio = tariff.predict(FRESH) / wanted
        left, whole = (np.cov(np.log(own), aweights=weight) for own in (ratio, wanted))
        assert 1 - row.r2_link == pytest.approx(left / whole, rel=0.15)
        assert row.mean_deviance == pytest.approx(left, rel=0.15)
        within = np.average(np.abs(ratio - 1) <= 0.05, weights=weight)
        assert row.within_5 == pytest.approx(within, abs=0.04)


@pytest.mark.slow
def test_the_frontier_does_not_credit_a_table_with_the_noise_that_it_has_learnt():
    few = X.head(400)

    def noisy(X):
        return np.exp(np.sin(1e6 * X["power"].to_numpy() * X["age"].to_numpy()))

    assert follower(noisy).fit(few).frontier_["r2_link"].max() < 0.2


@pytest.mark.slow
def test_neither_the_order_of_rows_nor_the_kind_of_frame_changes_a_price():
    model = follower(smooth, max_table_rows=25).fit(X)
    prices = model.predict(FRESH)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(FRESH), prices)
    shuffled = follower(smooth, max_table_rows=25).fit(X.sample(frac=1, random_state=0))
    assert_allclose(shuffled.predict(FRESH), prices, rtol=1e-9)
    smaller = follower(smooth, max_table_rows=15).fit(X)
    assert_allclose(model.with_max_table_rows(15).predict(FRESH), smaller.predict(FRESH))

    from_polars = follower(model.tariff_).fit(pl.from_pandas(X.astype({"cover": str})))
    assert_allclose(from_polars.predict(FRESH), prices, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("most", [1_000, 120_000])
@pytest.mark.parametrize("fit_to", ["black_box", "claims"])
def test_dask_gives_the_prices_of_memory(fit_to, most, monkeypatch):
    monkeypatch.setattr(tuning, "TEACHER_POLICIES", most)
    data = pytest.importorskip("dask.dataframe").from_pandas(X.assign(y=CLAIMS), npartitions=3)
    model = follower(lambda X: smooth(X) / 2, curves=["power"])
    model.set_params(fit_to=fit_to)
    local, remote = (CLAIMS, data["y"]) if fit_to == "claims" else (None, None)
    prices = model.fit(X, local).predict(FRESH)
    assert_allclose(model.fit(data.drop(columns="y"), remote).predict(FRESH), prices, rtol=1e-7)


@pytest.mark.slow
def test_without_claims_a_sampled_portfolio_still_has_the_black_boxs_total(monkeypatch):
    monkeypatch.setattr(tuning, "TEACHER_POLICIES", 1_000)
    model = follower(table).fit(FRESH)
    assert_allclose(model.tariff_.predict(FRESH), table(FRESH), rtol=1e-8)


@pytest.mark.parametrize("count", slow_unless([1], [1, 2, 3, 9, 10, 30]))
def test_a_few_policies_get_the_black_boxs_prices(count):
    few = X.head(count)
    assert_allclose(follower(table).fit(few).tariff_.predict(few), table(few), rtol=1e-6)


@pytest.mark.parametrize("rate", [np.float32(0.1), 1.0])
def test_a_constant_gives_the_base_rate_alone(rate):
    tariff = follower(lambda X: np.full(len(X), rate)).fit(X).tariff_
    assert not tariff.factors
    assert tariff.base_rate == pytest.approx(rate)


@pytest.mark.slow
def test_single_precision_adds_no_row():
    model = follower(lambda X: table(X).astype(np.float32), min_step=0).fit(X)
    assert len(model.tariff_.to_frame()) == TABLE_ROWS
    assert_allclose(model.tariff_.predict(FRESH), table(FRESH), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n_levels", [150, 500, 5_000])
def test_many_levels_with_few_prices_are_recovered(n_levels):
    codes = np.random.default_rng(0).permutation(20_000) % n_levels
    book = policies(len(codes)).assign(model=[f"m{code}" for code in codes])

    def quote(X):
        return table(X) * 1.2 ** (X["model"].str[1:].astype(int) % 4)

    model = follower(quote).fit(book)
    assert_allclose(model.tariff_.predict(book), quote(book), rtol=1e-8)


@pytest.mark.slow
def test_missing_values_get_the_black_boxs_own_prices():
    rng = np.random.default_rng(0)
    holed = X.assign(**{n: X[n].where(rng.random(len(X)) > 0.03) for n in ("age", "power", "zone")})

    def quote(X):
        return table(X) * np.where(X["power"].isna(), 2.0, 1.0)

    assert_allclose(follower(quote).fit(holed).tariff_.predict(holed), quote(holed), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "origin"), [(1e9, 0), (1e-9, 0), (-1, 0), (1, 1e4)])
def test_an_edge_is_found_in_any_unit(unit, origin):
    def quote(X):
        return table(X.assign(power=(X["power"] - origin) / unit))

    book = X.assign(power=X["power"] * unit + origin)
    assert_allclose(follower(quote).fit(book).tariff_.predict(book), quote(book), rtol=1e-8)


def test_a_price_of_zero_is_not_followed_in_silence():
    with pytest.warns(BlackBoxWarning, match="a rate such as 0, which no table"):
        follower(lambda X: table(X) * (X["zone"] != "d")).fit(X)


def test_claims_are_needed_to_fit_to_them_or_to_train_a_black_box():
    with pytest.raises(ValueError, match="set fit_to='black_box'"):
        TariffRegressor(table).fit(X)
    with pytest.raises(ValueError, match="black box is not fitted"):
        follower(None).fit(X)
    with pytest.raises(ValueError, match="fit_to"):
        TariffRegressor(table, fit_to="blackbox").fit(X, CLAIMS)


@pytest.mark.parametrize("refusal", slow_unless(["raises"], ["raises", "gives NaN"]))
def test_a_black_box_that_only_looks_up_real_policies_is_followed_on_those(refusal):
    names = ["age", "power", "zone"]
    quotes = pd.Series(table(X), pd.MultiIndex.from_frame(X[names]))

    def look_up(X):
        keys = pd.MultiIndex.from_frame(X[names])
        return (quotes.loc[keys] if refusal == "raises" else quotes.reindex(keys)).to_numpy()

    is_exact = np.isclose(follower(look_up).fit(X).tariff_.predict(X), table(X), rtol=0.01)
    assert is_exact.mean() > 0.97  # the edge of power is the nearest one of the fine cells
