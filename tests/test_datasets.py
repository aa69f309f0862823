from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.utils import Bunch

from ratesmith import datasets
from ratesmith.datasets import OUTCOME_COLUMNS, fetch_fremtpl2, make_motor_portfolio


@pytest.fixture(scope="module")
def portfolio():
    return make_motor_portfolio(200_000)


def rating_factors(portfolio):
    return [name for name in portfolio.columns[:-5] if not name.startswith("noise")]


def test_the_features_come_first_and_cover_every_kind(portfolio):
    assert tuple(portfolio.columns[-5:]) == ("exposure", *OUTCOME_COLUMNS)
    assert portfolio["driver_age"].dtype.kind == "i"
    assert portfolio["business_use"].dtype == bool
    assert portfolio["coverage"].cat.ordered
    assert not portfolio["body"].cat.ordered
    assert portfolio["region"].nunique() == 40
    assert list(portfolio.columns[portfolio.isna().any()]) == ["mileage"]
    assert portfolio["driver_age"].corr(portfolio["bonus_malus"]) < -0.4


def test_the_seed_alone_decides_the_portfolio():
    first = make_motor_portfolio(500, random_state=3)
    pd.testing.assert_frame_equal(first, make_motor_portfolio(500, random_state=3))
    assert not first.equals(make_motor_portfolio(500, random_state=4))


def test_noise_features_change_no_other_column():
    plain, noisy = (make_motor_portfolio(500, n_noise_features=count) for count in (0, 3))
    pd.testing.assert_frame_equal(plain, noisy.drop(columns=["noise_1", "noise_2", "noise_3"]))


def test_claims_and_costs_follow_the_true_rates(portfolio):
    expected = portfolio["true_frequency"] * portfolio["exposure"]
    assert 0.1 < portfolio["claims"].sum() / portfolio["exposure"].sum() < 0.15
    for _, rows in portfolio.groupby(pd.qcut(portfolio["true_frequency"], 5), observed=True):
        mean = expected[rows.index].sum()
        assert abs(rows["claims"].sum() - mean) < 4 * np.sqrt(mean)
    assert ((portfolio["amount"] > 0) == (portfolio["claims"] > 0)).all()
    single = portfolio[portfolio["claims"] == 1]
    relative_cost = single["amount"] / single["true_severity"]
    assert relative_cost.mean() == pytest.approx(1, abs=0.02)
    assert relative_cost.var() == pytest.approx(1 / 1.5, abs=0.04)


def test_exactly_the_two_documented_pairs_interact(portfolio):
    names = rating_factors(portfolio)
    first, second = portfolio[:2_000], portfolio[2_000:4_000]

    def log_rate(*swapped):
        features = {name: (second if name in swapped else first)[name].values for name in names}
        return np.log(datasets._true_frequency(features, datasets._regions(40)))

    np.testing.assert_allclose(log_rate(), np.log(first["true_frequency"]))
    interacting = {
        (one, other)
        for one, other in combinations(names, 2)
        if np.abs(log_rate(one, other) - log_rate(one) - log_rate(other) + log_rate()).max() > 1e-9
    }
    assert interacting == {("driver_age", "vehicle_power"), ("density", "business_use")}


def test_twenty_thousand_rows_show_every_main_effect():
    sample = make_motor_portfolio(20_000)
    for name in rating_factors(sample):
        column = sample[name]
        bands = pd.qcut(column, 5, duplicates="drop") if column.dtype.kind in "if" else column
        sums = sample.groupby(bands, observed=True)[["claims", "exposure"]].sum()
        constant = sm.GLM(
            sums["claims"], np.ones(len(sums)), sm.families.Poisson(), exposure=sums["exposure"]
        ).fit()
        assert constant.deviance > 3 * constant.df_resid + 6, name


def test_missing_mileage_is_riskier(portfolio):
    rates = portfolio.groupby(portfolio["mileage"].isna())["true_frequency"].mean()
    assert rates[True] > 1.4 * rates[False]


@pytest.mark.parametrize("n_regions", [1, 10_000])
def test_the_number_of_regions_is_free(n_regions):
    region = make_motor_portfolio(100, n_regions=n_regions)["region"]
    assert len(region.cat.categories) == n_regions


@pytest.mark.parametrize(
    "argument", [{"n_policies": 0}, {"n_regions": 10_001}, {"n_noise_features": 1.5}]
)
def test_a_bad_size_is_named(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        make_motor_portfolio(**argument)


def test_fremtpl2_joins_costs_to_policies_and_strips_quotes(monkeypatch, tmp_path):
    tables = {
        41214: pd.DataFrame(
            {
                "IDpol": [5.0, 1.0, 3.0],
                "ClaimNb": [2, 0, 1],
                "Exposure": [0.5, 1.0, 0.1],
                "Area": pd.Categorical(["'D'", "'A'", "'B'"]),
                "DrivAge": [55, 30, 41],
                "VehGas": ["'Regular'", "'Diesel'", "Diesel"],
            }
        ),
        41215: pd.DataFrame({"IDpol": [5, 99, 5], "ClaimAmount": [100.0, 7.0, 250.5]}),
    }

    def loader(*, data_id, data_home, as_frame, target_column):
        assert data_home == tmp_path
        return Bunch(data=tables[data_id])

    monkeypatch.setattr(datasets, "fetch_openml", loader)
    fetched = fetch_fremtpl2(data_home=tmp_path)
    assert fetched.index.tolist() == [5, 1, 3]
    assert list(fetched.to_dict("list").items()) == [
        ("Area", ["D", "A", "B"]),
        ("DrivAge", [55, 30, 41]),
        ("VehGas", ["Regular", "Diesel", "Diesel"]),
        ("exposure", [0.5, 1.0, 0.1]),
        ("claims", [2, 0, 1]),
        ("amount", [350.5, 0.0, 0.0]),
    ]
    assert fetched["Area"].cat.ordered
    assert list(fetched["Area"].cat.categories) == ["A", "B", "D"]
    assert not fetched["VehGas"].cat.ordered
