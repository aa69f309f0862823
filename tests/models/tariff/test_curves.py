"""`curves=`: linear splines, against least squares on the same knots."""

import numpy as np
import pytest
import statsmodels.api as sm
from estimators import slow_unless
from numpy.testing import assert_allclose
from quotes import every_size, policies, prices_along, smooth

from ratesmith import Tariff, TariffRegressor
from ratesmith.models.tariff import tuning

pytestmark = pytest.mark.filterwarnings("error")

X, FRESH = policies(2_000), policies(2_000, seed=1)
GRID = np.arange(0, 100, 0.25)


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(tuning, "DEFAULT_BUDGET", 12)
    monkeypatch.setattr(tuning, "POLICIES_TO_FOLLOW", len(X))  # no made-up neighbours


def bent(X):
    by_age = np.interp(X["age"], [18, 27, 60, 79], [0.9, 0, -0.2, 0.3])
    return 2 * np.exp(by_age + 0.4 * (X["power"].to_numpy() > 42))


def fitted(black_box, fit_to="black_box", X=X, **settings):
    claims = np.random.default_rng(0).poisson(black_box(X) * X["years"])
    model = TariffRegressor(black_box, exposure="years", fit_to=fit_to, **settings)
    return model.fit(X, claims if fit_to == "claims" else None), claims


def hats(values, knots):
    return np.column_stack([np.interp(values, knots, own) for own in np.eye(len(knots))])


@pytest.mark.parametrize("curves", slow_unless(["auto"], ["auto", ("age",)]))
def test_a_spline_and_a_step_are_recovered_each_in_its_own_form(curves):
    tariff = fitted(bent, curves=curves)[0].tariff_
    assert tariff["age"].term.knots == (18, 27, 60, 79)
    assert tariff["power"].term.sole_axis.edges == (42,)
    beyond = FRESH.assign(age=np.linspace(0, 120, len(FRESH)))
    assert_allclose(tariff.predict(beyond), bent(beyond), rtol=1e-8)
    assert len(tariff.to_frame()) == 7


def test_the_heights_are_those_of_least_squares_on_the_same_knots(monkeypatch):
    monkeypatch.setattr(tuning, "HELD_OUT", 0)

    def wavy(X):
        return np.exp(np.sin(X["age"].to_numpy() / 12) + np.log(X["power"].to_numpy()) ** 2 / 9)

    numbers = X[["age", "power", "years"]]
    model, _ = fitted(wavy, X=numbers, curves=["age", "power"], interactions=0, max_table_rows=11)
    tariff = model.tariff_
    design = np.hstack([hats(X[name], tariff[name].term.knots) for name in ("age", "power")])
    expected = sm.WLS(np.log(wavy(X)), design[:, 1:], X["years"]).fit().fittedvalues
    assert np.ptp(np.log(tariff.predict(X)) - expected) < 1e-8


@pytest.mark.slow
def test_on_many_claims_heights_and_intervals_are_near_those_of_a_glm_on_the_same_knots():
    book = policies(30_000)[["age", "power", "years"]]
    model, claims = fitted(bent, "claims", book, curves=["age"])
    curve = model.tariff_["age"]
    others = np.delete(hats(book["age"], curve.term.knots), curve.base, axis=1)
    design = np.column_stack([others, book["power"] > 42, np.ones(len(book))])
    glm = sm.GLM(claims, design, sm.families.Poisson(), exposure=book["years"]).fit()
    rows = model.tariff_.to_frame().query("term == 'age'").reset_index().drop(curve.base)
    heights, errors = glm.params[:-2], glm.bse[:-2]
    assert (np.abs(np.log(rows["relativity"]) - heights) < 2 * errors).all()
    assert_allclose(np.log(rows["upper"] / rows["lower"]) / (2 * 1.96), errors, rtol=0.15)


@pytest.mark.parametrize("fit_to", slow_unless(["black_box"], ["black_box", "claims"]))
@pytest.mark.parametrize("curves", slow_unless([("age", "power")], [("age", "power"), "auto"]))
def test_monotone_holds_for_the_price_at_every_size(curves, fit_to):
    def against(X):
        """It rises with age in zone b, so that a flat curve and a surcharge are tempting."""
        return 8 * smooth(X) * np.exp(X["age"] / 40 * (X["zone"] == "b")).to_numpy()

    monotone = {"age": "decreasing", "power": "increasing"}
    model, _ = fitted(against, fit_to, curves=curves, monotone=monotone)
    for tariff in every_size(model):
        for name, sign in (("age", -1), ("power", 1)):
            assert (sign * np.diff(prices_along(tariff, X.head(30), name, GRID)) > -1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("edge", [30, 48, 66])
def test_a_named_pair_with_a_curve_keeps_the_total_at_every_size(edge, side):
    def quote(X):
        is_in = (side * (X["age"] - edge) > 0) & (X["zone"] != "c")
        return np.where(is_in, 0.5, 1.0) * np.exp(0.01 * X["power"].to_numpy())

    model, _ = fitted(quote, curves=["age", "power"], interactions=[("zone", "age")])
    for tariff in every_size(model):
        assert tariff.predict(X) @ X["years"] == pytest.approx(quote(X) @ X["years"])


@pytest.mark.parametrize("base", slow_unless([40], [40, 40.5, 18, 10, 79, 90]))
def test_the_base_level_has_a_relativity_of_one(base):
    tariff = fitted(bent, curves=["age"], base_levels={"age": base})[0].tariff_
    assert tariff.explain(X.head(1).assign(age=base))["age"].item() == pytest.approx(1)
    assert_allclose(tariff.predict(FRESH), bent(FRESH), rtol=1e-8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"curves": ["zone"]}, "'zone'"),
        ({"curves": ["height"]}, "'height'"),
        ({"curves": ["age"], "edges": {"age": [30]}}, "'age'"),
    ],
)
def test_a_feature_that_cannot_be_a_curve_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        fitted(bent, **settings)


@pytest.mark.slow
def test_a_missing_number_has_its_own_row(tmp_path):
    holed = X.assign(age=X["age"].where(X.index % 20 > 0))

    def quote(X):
        return np.where(X["age"].isna(), 1.7, 1) * bent(X.fillna({"age": 27}))

    fitted(quote, X=holed, curves=["age"])[0].tariff_.to_json(tmp_path / "tariff.json")
    assert_allclose(Tariff.from_json(tmp_path / "tariff.json").predict(holed), quote(holed))
