import glum
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import outcomes, policies, portfolio

from ratesmith import AGLMRegressor, LVariableEncoder, ODummyEncoder
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

BASES = ["steps", "ramps", "lvariables"]


def encoder_for(basis, **settings):
    if basis == "lvariables":
        settings.pop("linear", None)
        encoder = LVariableEncoder(extrapolation="flat", **settings)
    else:
        encoder = ODummyEncoder(basis=basis, drop="first", **settings)
    return encoder.set_output(transform="pandas")


def spread(values, weight):
    return np.sqrt(np.cov(values, aweights=weight, ddof=0))


def by_glum(columns, y, weight, family="poisson", **penalty):
    oracle = glum.GeneralizedLinearRegressor(family=family, gradient_tol=1e-9, **penalty)
    return oracle.fit(np.asarray(columns), y, sample_weight=weight).predict(np.asarray(columns))


@pytest.mark.parametrize(
    ("basis", "standardize", "linear", "l1_ratio", "family"),
    [
        ("steps", False, False, 1.0, "poisson"),
        ("steps", True, True, 0.5, "gamma"),
        ("steps", False, True, 0.0, "binomial"),
        ("ramps", False, True, 0.7, "poisson"),
        ("ramps", True, False, 1.0, "gaussian"),
        ("lvariables", False, False, 1.0, "poisson"),
        ("lvariables", True, False, 0.5, "poisson"),
    ],
)
def test_the_fit_is_that_of_the_encoder_followed_by_glum(
    basis, standardize, linear, l1_ratio, family
):
    X, y, weight = portfolio(family, missing=True)
    penalty = {"alpha": 0.005, "l1_ratio": l1_ratio, "family": family}
    model = AGLMRegressor(basis=basis, n_bins=8, standardize=standardize, linear=linear, **penalty)
    model.fit(X, y, weight)
    columns = encoder_for(basis, n_bins=8, linear=linear).fit(X, y, weight).transform(X)
    scales = pd.Series(1.0, columns.columns)
    for name in columns:
        feature = name.strip("|").partition("-")[0]
        if standardize:
            scales[name] = spread(columns[name], weight)
        elif feature in X:
            known = X[feature].notna()
            scales[name] = spread(X[feature][known], weight[known])
    expected = by_glum(columns / scales, y, weight, **penalty)
    if model.tariff_.is_multiplicative:
        expected *= (weight @ y) / (weight @ expected)
    assert_allclose(model.predict(X), expected, 1e-4, 1e-5)
    assert model.coef_names_ == list(columns)
    predictor = model.tariff_.family.link(model.predict(X))
    assert_allclose(model.intercept_ + columns @ model.coef_, predictor, atol=1e-10)


def test_cross_validation_is_that_of_glum_on_the_same_folds():
    X, y, weight = portfolio()
    rows, alphas = np.arange(len(y)), [0.03, 0.003]
    folds = [(rows[rows % 3 != k], rows[rows % 3 == k]) for k in range(3)]
    model = AGLMRegressor(n_bins=6, alphas=alphas, l1_ratio=[0.2, 1], cv=folds).fit(X, y, weight)
    columns = encoder_for("steps", n_bins=6).fit(X, y, weight).transform(X).to_numpy()
    assert len(model.cv_results_) == 4
    train, test = folds[1]
    for row in model.cv_results_.itertuples():
        oracle = glum.GeneralizedLinearRegressor(
            family="poisson", alpha=row.alpha, l1_ratio=row.l1_ratio, gradient_tol=1e-9
        ).fit(columns[train], y[train], sample_weight=weight[train])
        deviances = model.tariff_.family.unit_deviance(y[test], oracle.predict(columns[test]))
        assert row.split1_deviance == pytest.approx(np.average(deviances, weights=weight[test]))
    best = model.cv_results_.loc[model.cv_results_["mean_deviance"].idxmin()]
    assert (model.alpha_, model.l1_ratio_) == (best["alpha"], best["l1_ratio"])


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("standardize", [False, True])
def test_prices_do_not_depend_on_a_features_unit(basis, standardize):
    X, y, weight = portfolio()
    prices = []
    for unit in (1, 1000):
        scaled, edges = X.assign(age=X["age"] * unit), {"age": np.array([25, 30, 50]) * unit}
        model = AGLMRegressor(
            basis=basis, linear=True, edges=edges, standardize=standardize, alpha=0.01, l1_ratio=0.5
        )
        prices.append(model.fit(scaled, y, weight).predict(scaled))
    assert_allclose(*prices, rtol=1e-7)


def test_each_feature_can_have_its_own_basis_and_edges():
    X, y, weight = portfolio()
    model = AGLMRegressor(basis={"power": "lvariables"}, edges={"age": [5, 30, 200]})
    tariff = model.fit(X, y, weight).tariff_
    assert tariff["age"].term.labels() == ["(-inf, 30]", "(30, inf)"]
    assert tariff["power"].term.knots[0] == X["power"].min()


@pytest.mark.parametrize("basis", BASES)
def test_a_line_is_held_flat_or_carried_on_outside_the_training_range(basis):
    x = np.linspace(0, 10, 41)
    for extrapolation, expected in [("flat", [1, 21]), ("linear", [-9, 41])]:
        model = AGLMRegressor(
            basis=basis, linear=True, extrapolation=extrapolation, family="gaussian", alpha=1e-7
        )
        prices = model.fit({"x": x}, 1 + 2 * x).predict({"x": [-5, 20]})
        assert_allclose(prices, expected, atol=1e-3)


@pytest.mark.parametrize("basis", BASES)
def test_monotone_holds_against_the_data(basis):
    X, effect = policies(missing=True)
    effect = effect + np.sin(X["age"] / 5) / 2 - 0.9 * (X["cover"] == "high")
    monotone = {"age": "decreasing", "cover": "increasing"}
    model = AGLMRegressor(basis=basis, monotone=monotone, alpha=1e-4, extrapolation="linear")
    model.fit(X, *outcomes(effect.to_numpy()))
    by_age = model.predict(X.iloc[[0] * 200].assign(age=np.linspace(0, 100, 200)))
    assert np.diff(by_age).max() < 1e-12
    assert by_age[0] > 1.2 * by_age[-1]  # and it is not merely flat
    assert np.diff(model.curves_["cover"]["effect"]).min() >= 0


def test_a_named_pair_is_the_products_of_dummies():
    X, effect = policies()
    y, weight = outcomes(effect + 0.8 * ((X["age"] <= 30) & (X["zone"] == "S")).to_numpy())
    X, edges = X[["age", "zone"]], {"age": [30, 65]}
    model = AGLMRegressor(interactions=[("zone", "age")], edges=edges, alpha=0.002)
    model.fit(X, y, weight)
    columns = encoder_for("steps", edges=edges).fit_transform(X)
    for side, rows in {"age<=30": X["age"] <= 30, "age>65": X["age"] > 65}.items():
        for zone in "ENSW":
            columns[f"{side} & zone={zone}"] = 1.0 * (rows & (X["zone"] == zone))
    assert_allclose(model.predict(X), by_glum(columns, y, weight, alpha=0.002, l1_ratio=1), 1e-5)
    assert model.coef_names_ == list(columns)
    peak = model.curves_["age:zone"].nlargest(1, "effect").iloc[0]
    assert (peak["level_1"], peak["level_2"]) == ("(-inf, 30]", "S")


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("alpha", ["cv", 0])
def test_claim_free_ages_and_missing_values_are_shrunk_but_not_to_zero(basis, alpha):
    X, y, weight = portfolio(missing=True)
    X, quiet = X[["age", "power"]], (X["age"] > 76).to_numpy()
    X.loc[30:, "power"] = X["power"].fillna(70)
    y = np.where(quiet | X["power"].isna(), 0, y)
    model = AGLMRegressor(basis=basis, alpha=alpha, n_bins=25, cv=3).fit(X, y, weight)
    assert model.predict(X[quiet]).min() > 0.02 * y.mean()
    assert model.predict(X[quiet]).mean() < 0.8 * model.predict(X[X["age"].between(60, 70)]).mean()
    assert model.explain(X[X["power"].isna()])["power"].min() > 0.15


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_residuals_are_those_of_statsmodels(family):
    X, y, weight = portfolio(family)
    X, edges = X[["age", "zone"]], {"age": [30, 50]}
    model = AGLMRegressor(edges=edges, alpha=0, family=family).fit(X, y, weight)
    columns = encoder_for("steps", edges=edges).fit_transform(X)
    kind = getattr(sm.families, family.title())(sm.families.links.Log())
    oracle = sm.GLM(y, columns, kind, var_weights=weight).fit(tol=1e-12)
    residuals = model.residuals(X, y, weight)
    assert_allclose(residuals["deviance"], oracle.resid_deviance, atol=1e-5)
    assert_allclose(residuals["pearson"], oracle.resid_pearson, atol=1e-5)
    assert_allclose(residuals["working"], y / oracle.mu - 1, atol=1e-5)
    partial = model.partial_residuals(X, y, "age", weight)
    assert_allclose(partial["effect"], np.log(model.explain(X)["age"]), atol=1e-12)
    assert_allclose(partial["partial_residual"] - partial["effect"], residuals["working"])
    # At the optimum, the weighted residuals of each band average out on the curve.
    gaps = partial["weight"] * (partial["partial_residual"] - partial["effect"])
    assert_allclose(gaps.groupby(partial["effect"]).sum(), 0, atol=1e-6)


def test_residuals_follow_the_exposure_column_and_skip_idle_rows():
    X = pd.DataFrame({"zone": list("AABBB"), "years": [0.5, 1.5, 1, 2, 0]}, index=list("vwxyz"))
    claims = [1, 0, 2, 4, 0]
    residuals = AGLMRegressor(exposure="years", alpha=0).fit(X, claims).residuals(X, claims)
    assert_allclose(residuals["pearson"], [1.5, -np.sqrt(0.75), 0, 0, np.nan], atol=1e-7)
    assert residuals.index.equals(X.index)


@pytest.mark.parametrize("basis", BASES)
def test_curves_are_the_tariffs_effects(basis):
    X, y, weight = portfolio(missing=True)
    model = AGLMRegressor(basis=basis, linear=True, alpha=0.002).fit(X, y, weight)
    curve = model.curves_["power"]
    prices = model.predict(X.iloc[[0] * len(curve)].assign(power=curve["value"].to_numpy()))
    assert_allclose(prices / prices[0], curve["relativity"] / curve["relativity"][0])
    assert curve["level"].iloc[-1] == "(missing)"
    assert curve["exposure"].sum() == pytest.approx(weight.sum())


@pytest.mark.slow
@pytest.mark.parametrize("basis", ["steps", "lvariables"])
def test_planted_effects_are_recovered_and_noise_is_nearly_left_out(basis):
    train, test = make_motor_portfolio(40_000), make_motor_portfolio(5_000, random_state=1)
    pairs = [("driver_age", "vehicle_power"), ("business_use", "density")]
    model = AGLMRegressor(basis=basis, exposure="exposure", interactions=pairs, n_bins=30)
    model.set_params(n_pair_bins=10).fit(train.drop(columns=[*OUTCOME_COLUMNS]), train["claims"])
    fitted, truth = np.log(model.tariff_.predict(test)), np.log(test["true_frequency"])
    assert np.corrcoef(fitted, truth)[0, 1] > 0.96
    spreads = np.log(model.explain(test)).std()
    assert spreads.filter(like="noise").sum() < 0.1 * fitted.std()
    assert spreads[[":".join(pair) for pair in [pairs[0], pairs[1][::-1]]]].min() > 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"basis": "splines"}, "'lvariables'"),
        ({"basis": {"zone": "ramps"}}, "'zone', which has levels"),
        ({"interactions": 3}, "name them"),
        ({"interactions": [("age", "zone")], "monotone": {"age": "increasing"}}, "both name 'age'"),
        ({"alpha": 0.1, "l1_ratio": [0.5, 1]}, "needs alpha='cv'"),
        ({"extrapolation": "cubic"}, "'flat'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        AGLMRegressor(**settings).fit(*portfolio(n_rows=100))
