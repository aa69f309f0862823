from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from samples import FAMILIES, portfolio
from tariffs import full_tariff, random_policies

from ratesmith import GLMRegressor, Tariff, refit
from ratesmith.exceptions import RatesmithWarning, ThinDataWarning


@pytest.fixture(scope="module")
def book():
    X, y, weight = portfolio()
    return GLMRegressor().fit(X, y, weight).tariff_, X, y, weight


def claims_under(tariff, n_rows=4_000):
    X = random_policies(n_rows)
    return X, np.random.default_rng(0).poisson(20 * tariff.predict(X)) / 20, np.full(n_rows, 20.0)


def test_a_refit_equals_a_glm_with_the_edited_factor_as_offset(book):
    tariff, X, y, weight = book
    edited = tariff.set_relativity("zone", "E", 3)
    found = refit(edited, X, y, weight)
    columns = np.column_stack([X["age"], X["power"], X["cover"] == "low", X["cover"] == "high"])
    offset = np.log(edited.explain(X)["zone"])
    oracle = sm.GLM(
        y, sm.add_constant(columns), sm.families.Poisson(), offset=offset, var_weights=weight
    ).fit(tol=1e-12)
    assert_allclose(found.predict(X), oracle.fittedvalues, rtol=1e-7)
    assert_allclose(found["cover"].standard_errors[[0, 2]], np.asarray(oracle.bse)[3:], rtol=1e-5)
    assert_allclose(found["power"].standard_errors, np.asarray(oracle.bse)[2], rtol=1e-5)
    assert_array_equal(found["zone"].coefficients, edited["zone"].coefficients)
    assert found["zone"].covariance is None
    by_column = refit(edited, X.assign(years=weight), y * weight, exposure="years")
    assert_allclose(by_column.predict(X), found.predict(X), rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_refitting_everything_on_new_data_equals_a_new_fit(family):
    old = GLMRegressor(family=family).fit(*portfolio(family, 400, missing=True)).tariff_
    X, y, weight = portfolio(family, 400, seed=5, missing=True)
    fresh, found = GLMRegressor(family=family).fit(X, y, weight).tariff_, refit(old, X, y, weight)
    assert_allclose(found.predict(X), fresh.predict(X), rtol=1e-6, atol=1e-8)
    assert_allclose(found["zone"].exposure, fresh["zone"].exposure)
    assert found.n_parameters == fresh.n_parameters


def test_merged_levels_are_estimated_as_one_when_freed(book):
    tariff, X, y, weight = book
    found = refit(tariff.merge_levels("cover", ["low", "high"]), X, y, weight, free="cover")
    recoded = X.assign(cover=X["cover"] == "mid")
    assert_allclose(found.predict(X), GLMRegressor().fit(recoded, y, weight).predict(recoded), 1e-7)
    assert (found["cover"].n_parameters, found.edited) == (1, ())


def test_every_kind_of_term_is_recovered_and_ties_hold():
    truth = full_tariff()
    X, y, weight = claims_under(truth)
    halved = tuple(replace(f, coefficients=f.coefficients / 2) for f in truth.factors)
    found = refit(replace(truth, factors=halved), X, y, weight, fixed=[])
    assert np.abs(np.log(found.predict(X) / truth.predict(X))).mean() < 0.03
    assert not found["age:cover"].coefficients[[0, 3, 4, 6, 8]].any()
    assert weight @ found.predict(X) == pytest.approx(weight @ y)


def test_a_pair_cannot_undo_an_edit_of_its_feature():
    pair = np.log([1.1, 1.2, 1.3, 1, 0.9, 0.8, 1.4, 1.5, 1.6])
    tariff = full_tariff()
    truth = replace(
        tariff, factors=(tariff["age"], replace(tariff["age:cover"], coefficients=pair))
    )
    X, y, weight = claims_under(truth)
    found = refit(truth.set_relativity("age", None, 6), X, y, weight)
    missing = X["age"].isna()
    assert found.predict(X[missing]).sum() > 1.3 * truth.predict(X[missing]).sum()


def test_levels_without_claims_or_rows_keep_their_relativities(book):
    tariff, X, y, weight = book
    rows = (X["zone"] != "W").to_numpy()
    with pytest.warns(ThinDataWarning, match="'zone' at 'S'"):
        found = refit(tariff, X[rows], (y * (X["zone"] != "S"))[rows], weight[rows])
    assert_array_equal(found["zone"].coefficients[2:], tariff["zone"].coefficients[2:])
    assert found["zone"].coefficients[0] != tariff["zone"].coefficients[0]


def test_a_tariff_without_a_record_needs_its_edits_named(book, tmp_path):
    tariff, X, y, weight = book
    edited = tariff.set_relativity("zone", "E", 3)
    edited.to_json(tmp_path / "edited.json")
    loaded = Tariff.from_json(tmp_path / "edited.json")
    assert_allclose(*(refit(each, X, y, weight).predict(X) for each in (loaded, edited)))
    with pytest.warns(RatesmithWarning, match="only the base rate is estimated"):
        refit(loaded.round(1), X, y, weight)
    loaded = replace(loaded, edited=())  # as from an earlier release
    with pytest.warns(RatesmithWarning, match="no record of edited factors"):
        refit(loaded, X, y, weight)
    named = refit(loaded, X, y, weight, fixed="zone")
    assert_allclose(named.predict(X), refit(edited, X, y, weight).predict(X))
    with pytest.raises(ValueError, match="did you mean 'zone'"):
        refit(loaded, X, y, weight, fixed="zones")


def test_a_calibration_is_balanced_band_by_band_unless_held():
    tariff = full_tariff(calibrated=True)
    X, y, weight = claims_under(full_tariff())
    found = refit(tariff, X, y, weight, fixed="zone")
    bands = found.predict(X.assign(shift=0))
    totals = pd.DataFrame({"actual": y, "premium": found.predict(X)}).groupby(bands).sum()
    assert len(totals) == 3
    assert_allclose(totals["premium"], totals["actual"])
    held = refit(tariff, X, y, weight, fixed="calibration")
    assert_array_equal(held.calibration.values, tariff.calibration.values)
