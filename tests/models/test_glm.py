import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor, TweedieDistribution
from numpy.testing import assert_allclose
from samples import FAMILIES, dummy_matrix, portfolio
from scipy import stats
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

from ratesmith import GLMRegressor
from ratesmith.exceptions import ConvergenceWarning, ThinDataWarning

LOG = sm.families.links.Log()
STATSMODELS = {
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LOG),
    "tweedie": sm.families.Tweedie(LOG, var_power=1.5),
    "inverse_gaussian": sm.families.InverseGaussian(LOG),
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
}
GLUM = {"tweedie": TweedieDistribution(1.5), "inverse_gaussian": "inverse.gaussian"}


def with_offset(X):
    return X.assign(shift=np.random.default_rng(5).normal(0, 0.2, len(X)))


def statsmodels_fit(model, X, y, family, method="IRLS", **options):
    criterion = {"tol_criterion": "params"} if method == "IRLS" else {"max_start_irls": 0}
    matrix = sm.add_constant(dummy_matrix(X, model.coef_names_))
    start = [model.intercept_ + 0.01, *model.coef_ * 0.9]
    return sm.GLM(y, matrix, family, **options).fit(start, method=method, tol=1e-13, **criterion)


@pytest.mark.parametrize("family", FAMILIES)
def test_unpenalised_fit_equals_statsmodels(family):
    X, y, weight = portfolio(family, missing=True)
    X = with_offset(X)
    model = GLMRegressor(family=family, offset="shift").fit(X, y, weight)
    oracle = statsmodels_fit(
        model, X, y, STATSMODELS[family], var_weights=weight, offset=X["shift"]
    )
    summary = model.summary()
    assert_allclose(summary["coefficient"], oracle.params, atol=1e-7)
    assert_allclose(summary["standard_error"], oracle.bse, rtol=1e-6)
    assert_allclose(summary["p_value"], oracle.pvalues, atol=1e-6)
    assert_allclose(model.predict(X), oracle.fittedvalues, rtol=1e-6, atol=1e-8)
    assert model.dispersion_ == pytest.approx(oracle.scale, rel=1e-6)
    assert model.deviance_ == pytest.approx(oracle.deviance / weight.sum(), rel=1e-9)
    zone = np.eye(len(summary))[summary.index.str.startswith("zone")]
    test, tests = oracle.wald_test(zone, scalar=True), model.term_tests_.set_index("term")
    assert tests.loc["zone", "df"] == 4
    assert tests.loc["zone", "chi2"] == pytest.approx(test.statistic, rel=1e-6)
    assert tests.loc["zone", "p_value"] == pytest.approx(test.pvalue, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_likelihood_equals_statsmodels(family):
    X, y, weight = portfolio(family)
    model = GLMRegressor(family=family).fit(X, y, weight)
    options = {"var_weights": weight}
    if family == "poisson":
        y, options = (y * weight).round(), {"exposure": weight}
    elif family == "binomial":
        y, options = np.column_stack([y * weight, (1 - y) * weight]).round(), {}
    oracle = statsmodels_fit(model, X, y, STATSMODELS[family], **options)
    assert model.log_likelihood_ == pytest.approx(oracle.llf, rel=1e-8)
    assert model.aic_ == pytest.approx(oracle.aic, rel=1e-8)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("family", "link"), [("gamma", "identity"), ("poisson", "identity"), ("gaussian", "log")]
)
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.DispersionWarning")
def test_other_links_equal_statsmodels(family, link):
    X, y, weight = portfolio("gamma")
    model = GLMRegressor(family=family, link=link).fit(X, y, weight)
    link = LOG if link == "log" else sm.families.links.Identity()
    oracle = statsmodels_fit(
        model, X, y, type(STATSMODELS[family])(link), "newton", var_weights=weight
    )
    assert_allclose(model.predict(X), oracle.fittedvalues, rtol=1e-6)


def glum_fit(model, X, y, weight, family, **options):
    matrix = dummy_matrix(X, model.coef_names_)
    oracle = GeneralizedLinearRegressor(
        family=GLUM.get(family, family),
        link={"gaussian": "identity", "binomial": "logit"}.get(family, "log"),
        alpha=model.alpha_,
        l1_ratio=model.l1_ratio_,
        gradient_tol=1e-10,
        **options,
    ).fit(matrix, y, sample_weight=weight)
    return oracle, oracle.predict(matrix)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning:glum")
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_elastic_net_equals_glum(family, l1_ratio):
    X, y, weight = portfolio(family)
    model = GLMRegressor(family=family, alpha=0.02, l1_ratio=l1_ratio).fit(X, y, weight)
    oracle, predictions = glum_fit(model, X, y, weight, family)
    assert_allclose(model.predict(X), predictions, rtol=1e-6, atol=1e-7)
    if l1_ratio < 1:  # a lasso over every level of a feature can have several optima
        assert_allclose(model.coef_, oracle.coef_, atol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning:glum")
def test_penalty_weights_and_signs_equal_glum():
    X, y, weight = portfolio()
    model = GLMRegressor(
        alpha=0.01,
        l1_ratio=0.5,
        penalty_weights={"power": 0, "cover": {"high": 4}},
        signs={"age": 1, "zone": {"E": -1}},
    ).fit(X, y, weight)
    names = pd.Index(model.coef_names_)
    weights = np.select([names == "power", names == "cover[high]"], [0.0, 4.0], 1.0)
    bounds = {
        "lower_bounds": np.where(names == "age", 0, -np.inf),
        "upper_bounds": np.where(names == "zone[E]", 0, np.inf),
    }
    oracle, _ = glum_fit(model, X, y, weight, "poisson", P1=weights, P2=weights, **bounds)
    assert_allclose(model.coef_, oracle.coef_, atol=1e-6)
    assert model.coef_[names.isin(["age", "zone[E]"])].tolist() == [0, 0]


def test_monotone_levels_pool_those_out_of_order():
    X = pd.DataFrame({"band": pd.Categorical(list("abc"), ordered=True)})
    model = GLMRegressor(monotone={"band": "increasing"}).fit(X, [1, 6, 2], [1, 1, 3])
    assert_allclose(model.predict(X), [1, 3, 3])


@pytest.mark.parametrize(
    "cv",
    [
        KFold(3, shuffle=True, random_state=1),
        ShuffleSplit(3, test_size=0.3, train_size=0.5, random_state=1),
        TimeSeriesSplit(3),
        GroupKFold(3),
    ],
    ids=lambda cv: type(cv).__name__,
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_cross_validation_equals_refitting_each_split(cv):
    X, y, weight = portfolio()
    weight[::7] = 0
    groups, alphas = np.arange(len(y)) % 17, [0.1, 0.01, 0.001]
    model = GLMRegressor(alpha="cv", alphas=alphas, l1_ratio=0.9, cv=cv).fit(X, y, weight, groups)
    for split, (train, test) in enumerate(cv.split(X, y, groups)):
        for row, alpha in enumerate(alphas):
            fit = GLMRegressor(alpha=alpha, l1_ratio=0.9).fit(
                X.iloc[train], y[train], weight[train]
            )
            loss = mean_poisson_deviance(
                y[test], fit.predict(X.iloc[test]), sample_weight=weight[test]
            )
            assert model.cv_results_[f"split{split}_deviance"][row] == pytest.approx(loss, rel=1e-6)


def test_a_stratified_splitter_sees_the_claim_counts():
    X, y, weight = portfolio()
    model = GLMRegressor(alpha="cv", cv=StratifiedKFold(2), exposure="years")
    model.fit(X.assign(years=weight), (y * weight).round().clip(0, 2))
    assert "split1_deviance" in model.cv_results_


def test_the_path_starts_empty_and_the_rules_choose_along_it():
    X, y, weight = portfolio()
    best = GLMRegressor(alpha="cv", l1_ratio=1).fit(X, y, weight)
    table = best.cv_results_
    assert table["n_parameters"][0] == 1 < table["n_parameters"][1]
    assert best.alpha_ == table["alpha"][table["mean_deviance"].idxmin()]
    assert_allclose(best.coef_path_[table["chosen"]].iloc[0], best.coef_, atol=1e-6)
    limit = (table["mean_deviance"] + table["standard_error"])[table["chosen"]].item()
    cautious = GLMRegressor(alpha="cv", l1_ratio=1, selection="1se").fit(X, y, weight)
    assert cautious.alpha_ == table["alpha"][table["mean_deviance"] <= limit].max() > best.alpha_


def test_several_l1_ratios_are_searched():
    model = GLMRegressor(alpha="cv", l1_ratio=[0, 1], n_alphas=10).fit(*portfolio())
    table = model.cv_results_
    assert set(table["l1_ratio"]) == {0, 1}
    assert model.l1_ratio_ == table["l1_ratio"][table["mean_deviance"].idxmin()]


def test_rates_agree_by_weights_exposure_and_offset():
    zones, claims = pd.DataFrame({"zone": list("AABB")}), np.array([1, 0, 2, 4])
    years = np.array([0.5, 1.5, 1, 2])
    new = {"zone": ["A", "B"], "years": [1, 1], "log_years": [0, 0]}
    for model in (
        GLMRegressor().fit(zones, claims / years, years),
        GLMRegressor(exposure="years").fit(zones.assign(years=years), claims),
        GLMRegressor(offset="log_years").fit(zones.assign(log_years=np.log(years)), claims),
    ):
        assert_allclose(model.predict(new), [0.5, 2])


def test_tweedie_exposure_is_a_weight_not_an_offset():
    years = pd.DataFrame({"years": [0.25, 1.0]})
    weighted = GLMRegressor(family="tweedie", exposure="years").fit(years, [100, 0])
    shifted = GLMRegressor(family="tweedie", offset="years").fit(np.log(years), [100, 0])
    assert weighted.tariff_.base_rate == pytest.approx(80)
    assert shifted.tariff_.base_rate == pytest.approx(400 / 3)


def test_the_constant_poisson_model_has_the_textbook_error():
    model = GLMRegressor().fit({"same": [1, 1]}, [2, 2])
    assert model.tariff_.intercept_error == pytest.approx(0.5)
    assert model.log_likelihood_ == pytest.approx(2 * stats.poisson.logpmf(2, 2))


def test_aliased_columns_are_dropped_and_recorded():
    X, y, weight = portfolio()
    padded = X.assign(twin=X["zone"], months=12 * X["age"] + 3, north=X["zone"] == "N")
    model = GLMRegressor().fit(padded, y, weight)
    assert_allclose(model.predict(padded), GLMRegressor().fit(X, y, weight).predict(X))
    assert {"twin", "months", "north"} <= set(model.dropped_)
    assert "aliased" in model.dropped_["months"]
    assert model.tariff_.n_parameters == 8


def test_a_large_origin_costs_no_precision():
    X, y, weight = portfolio()
    far = X.assign(age=X["age"] + 2e9, power=X["power"] * 1e-9)
    expected = GLMRegressor().fit(X, y, weight).predict(X)
    assert_allclose(GLMRegressor().fit(far, y, weight).predict(far), expected, rtol=1e-8)


@pytest.mark.parametrize("zone", ["N", "W"])
def test_a_claim_free_level_is_named(zone):
    X, y, weight = portfolio()
    with pytest.warns(ThinDataWarning, match=f"'zone' at '{zone}'"):
        model = GLMRegressor().fit(X, np.where(X["zone"] == zone, 0, y), weight)
    others = (X["zone"] != zone).to_numpy()
    rest = GLMRegressor().fit(X[others], y[others], weight[others])
    assert_allclose(model.predict(X[others]), rest.predict(X[others]), rtol=1e-6)


def test_failure_to_converge_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        GLMRegressor(max_iter=1).fit(*portfolio())


def test_too_many_coefficients_are_refused_by_name():
    X = pd.DataFrame({"postcode": np.repeat(np.arange(13_000), 2).astype(str)})
    with pytest.raises(ValueError, match="'postcode' alone has 13,000"):
        GLMRegressor().fit(X, np.ones(len(X)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": -1}, "alpha=-1"),
        ({"alpha": "auto"}, "alpha='auto'"),
        ({"l1_ratio": [0, 1]}, "needs alpha='cv'"),
        ({"family": "poison"}, "family='poison'"),
        ({"signs": {"agee": 1}}, "did you mean 'age'"),
        ({"penalty_weights": {"zone": {"Q": 1}}}, "'Q', which is not a level of 'zone'"),
        ({"monotone": {"zone": "increasing"}}, "no order"),
    ],
)
def test_bad_parameters_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        GLMRegressor(**settings).fit(*portfolio())
