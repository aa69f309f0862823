import pydoc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import portfolio
from statsmodels.genmod.families import Poisson
from tariffs import banded_tariff, full_tariff, random_policies

from ratesmith import GLMRegressor, Tariff
from ratesmith.exceptions import UnseenValueWarning

POLICY = {"age": 25, "zone": "NA", "cover": "high", "power": 75, "value": 80, "shift": np.log(3)}
BY_HAND = [0.1, 2, 3, 1.1, 0.8, 0.9, 1.1**3 * 0.99**9, 3]


def test_a_price_is_the_product_read_from_the_tables():
    assert_allclose(full_tariff().explain(POLICY).iloc[0], BY_HAND)
    assert_allclose(full_tariff().predict(POLICY), np.prod(BY_HAND))


def test_calibration_replaces_the_price_before_the_offset():
    tariff = full_tariff(calibrated=True)
    assert_allclose(tariff.predict(POLICY), 0.3 * 3)
    X = random_policies()
    assert_allclose(tariff.explain(X).prod(axis=1), tariff.predict(X))


def test_a_cut_belongs_to_the_band_below():
    X = {"age": [24.999, 25, 25.001, np.nan], "zone": ["Diesel"] * 4, "cover": ["low"] * 4}
    assert_allclose(banded_tariff().predict(X), [0.2, 0.2, 0.1, 0.15])


def test_levels_are_found_despite_lost_zeros_and_stray_spaces():
    def prices(zones):
        return banded_tariff().predict(pd.DataFrame({"zone": zones, "age": 50, "cover": "low"}))

    assert_allclose(prices([1, 10]), [0.05, 0.1])
    assert_allclose(prices([1.0, 10.0]), [0.05, 0.1])
    assert_allclose(prices([" diesel"]), [0.1])


def test_an_unseen_level_is_the_base_level_in_rules_too():
    policy = {"age": 35, "zone": "W", "cover": "low"}
    with pytest.warns(UnseenValueWarning, match="'zone' has 1 row with 'W'"):
        assert_allclose(banded_tariff().predict(policy), 0.1)
    with pytest.raises(ValueError, match="handle_unknown"):
        replace(banded_tariff(), handle_unknown="error").predict(policy)


def test_text_in_a_number_and_an_overflowing_price_are_errors():
    with pytest.raises(ValueError, match=r"'age'.*'1,5'"):
        banded_tariff().predict(POLICY | {"age": "1,5"})
    with pytest.raises(ValueError, match="impossible value"):
        full_tariff().predict(POLICY | {"power": 1e9})


def test_no_rows_give_no_prices():
    assert full_tariff().predict(random_policies().head(0)).shape == (0,)


def test_the_decision_table_lists_every_price():
    table = banded_tariff().decision_table()
    assert len(table) == 6 * 4 * 3
    row = table.query("age == '(25, 30]' and zone == '10' and cover == 'high'")
    assert row["rate"].item() == pytest.approx(0.1 * 1.1 * 0.8)
    prices = banded_tariff().predict(random_policies(3_000))
    assert set(prices.round(12)) == set(table["rate"].round(12))


def test_a_huge_or_endless_decision_table_is_refused():
    with pytest.raises(ValueError, match=r"72 rows .* over max_rows=71"):
        banded_tariff().decision_table(max_rows=71)
    with pytest.raises(ValueError, match="'power' varies continuously"):
        full_tariff().decision_table()


def test_intervals_equal_statsmodels():
    X, y, weight = portfolio()
    X = X[["zone", "age"]]
    tariff = GLMRegressor().fit(X, y, weight).tariff_
    centre = tariff["age"].term.center
    data = X.assign(y=y, age=X["age"] - centre)
    formula = "y ~ C(zone, Treatment('N')) + age"
    oracle = smf.glm(formula, data, family=Poisson(), var_weights=weight).fit(tol=1e-13)
    table = tariff.to_frame(confidence=0.9)
    assert table.query("is_base")["level"].tolist() == ["N"]
    assert_allclose(table.query("~is_base")[["lower", "upper"]], np.exp(oracle.conf_int(0.1)), 1e-7)
    assert_allclose(table.query("level == 'E'")["exposure"], weight[X["zone"] == "E"].sum())
    explained = tariff.explain({"zone": "E", "age": centre + 10}, intervals=True, confidence=0.9)
    slope = oracle.conf_int(0.1).loc["age"]
    assert_allclose(explained["age"][["lower", "upper"]].iloc[0], np.exp(10 * slope), 1e-7)


def test_a_penalised_fit_claims_no_intervals():
    X, y, weight = portfolio()
    tariff = GLMRegressor(alpha=0.01).fit(X, y, weight).tariff_
    assert tariff.to_frame()["lower"].isna().all()
    with pytest.raises(ValueError, match="no standard errors"):
        tariff.explain(X, intervals=True)


def test_a_tariff_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        banded_tariff()["age"].coefficients[0] = 1


def test_the_released_steps_of_pricing_work_but_are_not_listed():
    X = pd.DataFrame({"zone": ["A", "A", "B"]})
    tariff = GLMRegressor().fit(X, [1, 1, 2]).tariff_
    with warnings.catch_warnings(action="error"):
        columns = tariff.code(tariff.frame_of(X))
        assert_allclose(tariff.rates(tariff.predictor(columns, 3) + tariff.offsets(X)), [1, 1, 2])
        assert_allclose(np.exp(tariff.sum_of_factors(columns, 3)), [1, 1, 2])
    shown = pydoc.plain(pydoc.render_doc(Tariff))
    for name in ("code", "frame_of", "offsets", "predictor", "rates", "sum_of_factors"):
        assert name not in dir(tariff)
        assert f"{name}(self" not in shown
    with pytest.raises(AttributeError, match="no attribute 'coded'"):
        _ = tariff.coded
