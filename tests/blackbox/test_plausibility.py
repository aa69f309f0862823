import numpy as np
import pandas as pd
import pytest
from blackbox.black_box_cases import black_box_of, lgbm, xgb
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

import ratesmith
from ratesmith.exceptions import BlackBoxWarning, RatesmithWarning


def book(n_rows=3_000, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(18, 80, n_rows), "years": rng.uniform(0.1, 1, n_rows)})
    return X, rng.poisson(truth(X) * X.years).astype(float)


def truth(rows):
    return np.where(rows.age < 30, 0.6, 0.2)


@pytest.mark.parametrize(
    "name",
    [
        *("TariffRegressor", "MaidrrSurrogate", "GuidedGLMRegressor", "RuleEnsemble"),
        *("PDPartitioner", "AutoCalibratedBinner"),
    ],
)
def test_every_method_warns_once_of_a_black_box_in_another_unit(name):
    model = getattr(ratesmith, name)(lambda rows: truth(rows) / 12, exposure="years")
    with pytest.warns(BlackBoxWarning, match="total is far from the actual") as caught:
        model.fit(*book())
    assert len(caught) == 1


def test_boosters_that_lost_their_starting_scores_are_pointed_out():
    X, claims = book()
    start = np.log(X.years / 4)
    for model in (
        lgbm(n_estimators=80).fit(X[["age"]], claims, init_score=start),
        xgb().fit(X[["age"]], claims, base_margin=start),
    ):
        with pytest.warns(BlackBoxWarning, match="base_margin or init_score"):
            black_box_of(model, X, claims, exposure="years")


def test_a_model_of_counts_is_pointed_out_though_it_never_saw_the_exposure():
    X, claims = book()
    with pytest.warns(BlackBoxWarning, match="total is far"):
        black_box_of(lgbm().fit(X[["age"]], claims), X, claims, exposure="years")


def test_a_signed_target_is_judged_by_differences():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=500)})
    y = X.x - X.x.mean() + 0.001
    black_box_of(lambda rows: rows.x + 0.05, X, y, family="gaussian")
    with pytest.warns(BlackBoxWarning, match="total is far"):
        black_box_of(lambda rows: rows.x + 2, X, y, family="gaussian")


def test_the_offset_is_added_before_the_totals_are_compared():
    X, claims = book()
    X = X.assign(years=np.log(X.years / 10))
    black_box_of(lambda rows: 10 * truth(rows), X, claims, offset="years")
    with pytest.warns(BlackBoxWarning, match="before any offset"):
        black_box_of(truth, X, claims, offset="years")


@pytest.mark.parametrize("n_rows", [300, 3_000])
def test_heavy_tails_and_rare_large_risks_raise_no_alarm(n_rows, recwarn):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"size": rng.lognormal(0, 2.5, n_rows)})
        costs = X["size"] * rng.lognormal(-(1.5**2) / 2, 1.5, n_rows)
        weight = rng.lognormal(0, 1, n_rows)
        black_box_of(lambda rows: rows["size"], X, costs, weight, family="gamma")
    assert not recwarn


def test_a_sound_black_box_is_asked_for_few_rows():
    sizes = []
    X, claims = book(100_000)
    black_box_of(lambda rows: sizes.append(len(rows)) or truth(rows), X, claims, exposure="years")
    assert sum(sizes) <= 2_000


def test_the_exposure_as_an_input_is_pointed_out_however_it_is_given():
    X, claims = book()
    rates = claims / X.years
    model = lgbm().fit(X, rates, sample_weight=X.years)
    with pytest.warns(BlackBoxWarning, match="takes the exposure 'years'"):
        black_box_of(model, X, claims, exposure="years")
    with pytest.warns(BlackBoxWarning, match="takes the exposure 'years'"):
        black_box_of(model, X, rates, X.years)


def test_a_pipeline_that_drops_the_exposure_raises_no_alarm(recwarn):
    X, claims = book()
    model = make_pipeline(make_column_transformer(("passthrough", ["age"])), lgbm())
    model.fit(X, claims / X.years, lgbmregressor__sample_weight=X.years)
    assert "years" in black_box_of(model, X, claims, exposure="years").inputs.sources
    assert not [one for one in recwarn if issubclass(one.category, RatesmithWarning)]
