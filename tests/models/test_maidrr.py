import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold
from statsmodels.genmod.families import Poisson

from ratesmith import MaidrrSurrogate


def true_rate(frame):
    young = frame["age"] <= 30
    zone = frame["zone"].map({"A": 1, "B": 3, "C": 1, "D": 1}).astype(float)
    return (0.2 * zone * (1 + young) * (1 + 2 * (young & (frame["zone"] == "B")))).to_numpy()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 70, 4_000),
            "zone": pd.Categorical(rng.choice(list("ABCD"), 4_000)),
            "noise": rng.integers(0, 5, 4_000),
        }
    )
    return X, rng.poisson(true_rate(X))


@pytest.mark.parametrize("settings", [{}, {"effect": "ale"}, {"effect_scale": "response"}])
def test_the_planted_groups_and_pair_are_found(data, settings):
    model = MaidrrSurrogate(true_rate, **settings).fit(*data)
    assert model.groups_["age"] == ["(-inf, 30]", "(30, inf)"]
    assert model.groups_["zone"] == ["A, C, D", "B"]
    assert model.dropped_ == {"noise": "not selected"}
    assert model.tariff_.n_parameters == 4
    assert_allclose(model.predict(data[0]), true_rate(data[0]), rtol=0.1)


def test_the_fit_and_its_tuning_equal_statsmodels_on_the_groups(data):
    X, y = data
    cv = KFold(3)
    model = MaidrrSurrogate(true_rate, interactions=0, cv=cv).fit(X, y)
    grouped = pd.DataFrame({"young": X["age"] <= 30, "b": X["zone"] == "B", "y": y})

    def oracle(rows):
        return smf.glm("y ~ young + b", grouped.iloc[rows], family=Poisson()).fit(tol=1e-12)

    assert_allclose(model.predict(X), oracle(slice(None)).fittedvalues, rtol=1e-8)
    assert model.tariff_["zone"].standard_errors[1] == pytest.approx(
        oracle(slice(None)).bse["b[T.True]"]
    )
    chosen = model.cv_results_main_.query("chosen").iloc[0]
    for split, (train, test) in enumerate(cv.split(X)):
        loss = mean_poisson_deviance(y[test], oracle(train).predict(grouped.iloc[test]))
        assert chosen[f"split{split}_deviance"] == pytest.approx(loss, rel=1e-5)


def test_only_lambdas_that_change_a_count_are_tried(data):
    table = MaidrrSurrogate(true_rate).fit(*data).cv_results_main_
    counts = table.filter(like="groups[").to_numpy().tolist()
    assert counts == [[1, 1, 1], [1, 2, 1], [2, 2, 1]]


def test_fixed_lambdas_need_no_search_and_may_select_nothing(data):
    model = MaidrrSurrogate(true_rate, lambda_main=100.0, lambda_pairs=100.0).fit(*data)
    assert model.cv_results_main_ is model.cv_results_pairs_ is None
    assert model.tariff_.n_parameters == 1
    assert_allclose(model.predict(data[0].head(2)), data[1].mean())


def test_pairs_can_be_named_or_barred(data):
    barred = MaidrrSurrogate(true_rate, barred_pairs=[("zone", "age")]).fit(*data)
    assert "age:zone" not in barred.tariff_
    named = MaidrrSurrogate(true_rate, interactions=[("zone", "age"), ("age", "noise")]).fit(*data)
    assert [name for name in named.groups_ if ":" in name] == ["age:zone"]
    assert "age:zone" not in MaidrrSurrogate(true_rate, h_threshold=0.9).fit(*data).tariff_


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_a_pair_that_the_claims_do_not_bear_out_is_dropped(data):
    X, _ = data
    exact = 0.2 * (1 + (X["age"] <= 30)) * (1 + 2 * (X["zone"] == "B"))
    model = MaidrrSurrogate(true_rate, lambda_pairs=[1e-9], guard_pairs=False)
    model.fit(pd.concat([X, X]), np.r_[0.5 * exact, 1.5 * exact])
    assert model.h_statistics_["candidate"].any()
    assert "age:zone" not in model.tariff_


def test_an_unseen_pair_of_seen_values_has_a_price(data):
    X, y = data
    seen = ~((X["age"] > 60) & (X["zone"] == "B")).to_numpy()
    model = MaidrrSurrogate(true_rate).fit(X[seen], y[seen])
    assert_allclose(model.predict(X[~seen]), 0.6, rtol=0.1)


def test_noise_that_the_black_box_memorised_stays_out():
    rng = np.random.default_rng(0)

    def draw(n_rows):
        codes = rng.integers(0, 60, n_rows)
        X = pd.DataFrame({"age": rng.integers(18, 70, n_rows), "area": pd.Categorical(codes)})
        return X, rng.poisson(0.3 * (1 + (X["age"] <= 30)) * (1 + codes % 2))

    (X, y), (X_new, y_new) = draw(6_000), draw(30_000)
    booster = lightgbm.LGBMRegressor(
        objective="poisson", num_leaves=8, learning_rate=0.05, n_jobs=1, verbose=-1
    ).fit(X, y)
    guarded, plain = (MaidrrSurrogate(booster, guard_pairs=g).fit(X, y) for g in (True, False))
    assert "age:area" in plain.tariff_
    assert guarded.score(X_new, y_new) > plain.score(X_new, y_new) + 0.01


@pytest.mark.slow
def test_a_real_portfolio_is_priced_close_to_its_black_box(real_portfolio):
    data = real_portfolio("norauto")
    X = data.drop(columns=["claims", "amount", "holdout"])
    train, test = ~data["holdout"], data["holdout"]
    model = MaidrrSurrogate(exposure="exposure").fit(X[train], data["claims"][train])
    rates, years = (data["claims"] / data["exposure"])[test], data["exposure"][test]
    deviance = mean_poisson_deviance(rates, model.tariff_.predict(X[test]), sample_weight=years)
    assert deviance < 0.39990 * 1.001
