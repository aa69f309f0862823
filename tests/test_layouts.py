"""The same experience in other units, or laid out in other rows, gets the same prices."""

import numpy as np
import pandas as pd
import pytest
from estimators import REGRESSORS, make, quick, slow_unless
from numpy.testing import assert_allclose
from samples import FAMILIES, portfolio
from sklearn.model_selection import KFold

from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.exceptions import DispersionWarning, RatesmithWarning
from ratesmith.glm.dispersion.pearson import main_effects_dispersion
from ratesmith.glm.selection.heavy_rows import split_heavy_rows

METHODS = [name for name in REGRESSORS if name != "TariffRegressor"]
ZONES = pd.DataFrame({"zone": list("ABCDE")})
RATES = np.array([0.04, 0.07, 0.11, 0.2, 0.33])


def searching(name, **settings):
    return make(name, **settings, **({"alpha": "cv"} if name == "GLMRegressor" else {}))


@pytest.mark.sweep
@pytest.mark.parametrize("family", ["poisson", "tweedie", "gaussian"])
@pytest.mark.parametrize("name", METHODS)
def test_a_table_with_a_row_a_cell_gets_its_rates(name, family):
    model = searching(name, family=family).fit(ZONES, RATES, [50_000, 9_000, 20_000, 7_000, 3_000])
    assert_allclose(model.predict(ZONES), RATES, rtol=0.05)


def test_a_transformer_keeps_the_cells_of_a_table_apart():
    for name in ("PDPartitioner", "AutoCalibratedBinner"):
        assert len(make(name).fit(ZONES, RATES, np.full(5, 1e5)).groups_["zone"]) == 5


def test_folds_that_the_user_chose_are_kept_with_a_warning():
    with pytest.warns(RatesmithWarning, match="rows that each sum many policies"):
        make("AGLMRegressor", cv=KFold(5)).fit(ZONES, RATES, np.full(5, 1e5))


def test_a_table_on_dask_gets_its_rates():
    dd = pytest.importorskip("dask.dataframe")
    lazy = dd.from_pandas(ZONES.assign(years=1e5, claims=1e5 * RATES), 2)
    model = make("AGLMRegressor", exposure="years").fit(lazy[["zone", "years"]], lazy["claims"])
    assert_allclose(model.tariff_.predict(ZONES), RATES, rtol=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_pieces_add_up_to_their_row_and_vary_as_policies_do(family):
    X, y, weight = portfolio(family)
    weight[:3], y[:3] = 20_000, np.round(np.average(y, weights=weight), 2)
    X["row"] = np.minimum(np.arange(len(X)), 3)
    whole = read_portfolio(X, y, weight, family=Family.named(family), cv=5)
    rows = split_heavy_rows(whole, 5, 0).rows
    row = rows.columns["row"].astype(int)
    assert_allclose(np.bincount(row, rows.weight), np.bincount(X["row"], weight))
    assert_allclose(np.bincount(row, rows.weight * rows.y), np.bincount(X["row"], weight * y))
    assert np.count_nonzero(row == 3) == len(X) - 3
    assert np.ptp(np.bincount(rows.stratum[row == 0])) == 0
    pearson = (rows.weight * (rows.y - y[0]) ** 2 / whole.family.variance(y[0]))[row < 3]
    assert pearson.mean() == pytest.approx(main_effects_dispersion(whole), rel=0.2)


@pytest.mark.parametrize("family", FAMILIES)
def test_policies_are_not_cut(family):
    whole = read_portfolio(*portfolio(family, n_rows=60), family=Family.named(family), cv=5)
    assert split_heavy_rows(whole, 5, 0) is whole


@pytest.mark.filterwarnings("ignore:'zone'.* single out .* rows without claims")
@pytest.mark.parametrize("name", slow_unless(["GLMRegressor", "MaidrrSurrogate"], METHODS))
@pytest.mark.slow
def test_the_units_of_weights_and_costs_change_no_relativity(name):
    X, y, weight = portfolio("tweedie", n_rows=600)
    y[X["zone"] == "W"] = 0
    prices = searching(name, family="tweedie").fit(X, y, weight).predict(X)
    for currency, unit in [(1e3, 1e-4), (1e-2, 1e5)]:
        model = searching(name, family="tweedie").fit(X, y * currency, weight * unit)
        assert_allclose(model.predict(X), prices * currency, rtol=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize("unit", [365, 1e-3])
@pytest.mark.parametrize("name", ["GLMRegressor", "StepwiseGLMRegressor", "MaidrrSurrogate"])
def test_a_poisson_likelihood_warns_of_weights_in_another_unit(name, unit):
    X, y, weight = portfolio(n_rows=600)
    with pytest.warns(DispersionWarning, match="Check the units"):
        quick(name).fit(X, y, weight * unit)
    first, second = (quick(name, dispersion="pearson").fit(X, y, weight * u) for u in (1, unit))
    assert_allclose(first.predict(X), second.predict(X), rtol=1e-6)
    assert first.tariff_.intercept_error == pytest.approx(second.tariff_.intercept_error)


def test_a_table_of_shares_is_no_count_of_claims():
    with pytest.warns(DispersionWarning, match=r"sums to 0\.15,"):
        make("StepwiseGLMRegressor").fit(ZONES, RATES, np.full(5, 0.2))


def test_average_costs_by_cell_get_their_rates_whatever_the_unit_of_the_weights():
    for weight in (400, 0.2):
        model = make("AGLMRegressor", family="gamma").fit(ZONES, 1e4 * RATES, np.full(5, weight))
        assert_allclose(model.predict(ZONES), 1e4 * RATES, rtol=0.02)


def test_claims_on_records_of_a_day_hide_no_effect():
    X, y, weight = portfolio("tweedie")
    claimed = np.flatnonzero(y)[:20]
    cost, split = y * weight, pd.concat([X, X.iloc[claimed]]).assign(years=1 / 365)
    split.iloc[: len(X), -1] = weight
    costs = np.r_[np.where(np.isin(np.arange(len(X)), claimed), 0, cost), cost[claimed]]
    model = make("StepwiseGLMRegressor", family="tweedie", exposure="years")
    assert {"zone", "cover", "age"} <= set(model.fit(split, costs).forms_)


@pytest.mark.sweep
@pytest.mark.parametrize(("code", "count"), [(9_999_999, 1), (-999, 150)])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("StepwiseGLMRegressor", {}),
        ("IBLMRegressor", {"trim": 0}),
        ("RuleEnsemble", {}),
        ("AGLMRegressor", {"basis": "lvariables"}),
        ("AGLMRegressor", {"strategy": "uniform"}),
    ],
)
def test_an_extreme_code_hides_no_slope(name, settings, code, count):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, 3_000)
    y = rng.poisson(3 * np.exp(-0.02 * (age - 50)))
    age[:count] = code
    young, old = quick(name, **settings).fit({"age": age}, y).predict({"age": [30, 70]})
    assert young / old == pytest.approx(np.exp(0.8), rel=0.2)


def test_the_plain_glm_names_an_extreme_code():
    X, y, weight = portfolio()
    with pytest.warns(RatesmithWarning, match="'age' lies from 18 to 79 but for 9999"):
        make("GLMRegressor").fit(X.assign(age=X["age"].mask(X.index < 2, 9999)), y, weight)
