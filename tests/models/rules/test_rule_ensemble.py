import re
from functools import cache

import glum
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from numpy.testing import assert_allclose, assert_array_equal
from samples import outcomes, policies, portfolio
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from ratesmith import RuleEnsemble
from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.models.rules.candidates import node_rules, readable_trees, sift
from ratesmith.models.rules.membership import Membership
from ratesmith.terms import Range, Rule


def booster(n_trees=40, **settings):
    defaults = {"num_leaves": 6, "min_data_per_group": 5, "cat_smooth": 1, "max_cat_to_onehot": 1}
    return lightgbm.LGBMRegressor(
        n_estimators=n_trees, n_jobs=1, verbose=-1, **(defaults | settings)
    )


def candidates(estimator, X, y, weight=None, max_depth=None, min_exposure=0):
    """Every node's rule, and those that are left to choose from."""
    data = read_portfolio(X, y, weight, family=Family.named("gaussian"))
    trees = readable_trees(prepare_black_box(estimator, data, seed=0, n_jobs=1), data, 0)
    rules = node_rules(trees, data, max_depth)
    return rules, sift(data, rules, min_exposure).rules


def read_by_hand(text, X):
    """The rows that a printed rule selects, from its text alone."""
    rows = np.ones(len(X), dtype=bool)
    for part in text.split(" and "):
        or_missing = part.endswith(" or missing)")
        part = part[1 : -len(" or missing)")] if or_missing else part
        column = X[next(word for word in part.split() if word in X)]
        if levels := re.search(r" in \{(.*)\}", part):
            holds = column.astype(object).fillna("(missing)").isin(levels[1].split(", "))
            holds ^= " not in " in part
        elif part.removeprefix("not ").removesuffix(" is true") in X:
            holds = column == (not part.startswith("not "))
        elif part.endswith("missing"):
            holds = column.isna() ^ ("not" in part)
        else:
            holds = X.eval(part, engine="python")
        rows &= (holds | (or_missing & column.isna())).to_numpy()
    return rows


@cache
def fitted(**settings):
    X, y, weight = portfolio(missing=True)
    return RuleEnsemble(booster(objective="poisson"), **settings).fit(X, y, weight), X, y, weight


@pytest.mark.parametrize(
    ("family", "link"), [("poisson", np.log), ("gamma", np.log), ("gaussian", np.asarray)]
)
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_the_working_set_reaches_glums_lasso_over_every_candidate(family, link):
    X, y, weight = portfolio(family)
    X["shift"] = np.linspace(0, 0.5, len(X))
    trees = booster().fit(X.drop(columns="shift"), y)
    model = RuleEnsemble(trees, alpha=0.004, family=family, offset="shift", max_rules=None)
    model.fit(X, y, weight)
    rules = candidates(trees, X.drop(columns="shift"), y, weight, max_depth=4)[1]
    assert model.n_candidates_ == len(rules) > 150  # more than one working set
    columns = [read_by_hand(rule.name, X) for rule in rules]
    for name in ("age", "power"):
        limits = np.quantile(X[name], [0.025, 0.975], weights=weight, method="inverted_cdf")
        clipped = X[name].clip(*limits)
        columns.append(0.4 * clipped / np.sqrt(np.cov(clipped, aweights=weight, ddof=0)))
    matrix, shift = np.column_stack(columns).astype(float), X["shift"].to_numpy()
    oracle = glum.GeneralizedLinearRegressor(
        family=family, alpha=0.004, l1_ratio=1, gradient_tol=1e-7
    ).fit(matrix, y, sample_weight=weight, offset=shift)
    expected = oracle.predict(matrix, offset=shift)
    if model.tariff_.is_multiplicative:
        expected *= (weight @ y) / (weight @ expected)
    assert_allclose(link(model.predict(X)), link(expected), atol=1e-4)


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "sklearn"])
def test_each_leaf_has_a_rule_that_selects_its_rows_as_printed(library):
    X, y, _ = portfolio(missing=True)
    X["age"] = (X["age"] - 30) / 10  # with zeros, and values that float32 cannot hold
    if library == "lightgbm":
        trees = booster(10).fit(X, y)
        leaves = trees.predict(X, pred_leaf=True)
    elif library == "xgboost":
        trees = xgboost.XGBRegressor(
            n_estimators=10, max_depth=3, enable_categorical=True, n_jobs=1
        )
        leaves = trees.fit(X, y).apply(X)
    else:
        X = X[["age", "power"]]
        trees = RandomForestRegressor(5, max_depth=4, random_state=0).fit(X, y)
        leaves = trees.apply(X)
    printed = {read_by_hand(rule.name, X).tobytes() for rule in candidates(trees, X, y)[0]}
    assert {(tree == leaf).tobytes() for tree in leaves.T for leaf in set(tree)} <= printed


def test_a_split_on_codes_names_the_levels():
    zone = pd.Categorical(list("ZAAAM") * 40, categories=list("ZAM"))
    X, y = pd.DataFrame({"zone": zone}), np.where(zone == "A", 1.0, 3.0)
    model = RuleEnsemble(booster(3).fit(X, y), alpha=1e-6).fit(X, y)
    assert model.rules_["rule"].tolist() == ["zone not in {A}"]
    assert_allclose(model.rules_[["exposure_share", "relativity"]], [[0.4, 3]], rtol=1e-4)


def test_a_rule_says_where_missing_goes():
    X, y = pd.DataFrame({"age": [20, np.nan, 40, 40, 40] * 40}), [3, 3, 1, 1, 1] * 40
    model = RuleEnsemble(booster(3), alpha=1e-6, linear=False).fit(X, y)
    assert model.rules_["rule"].tolist() == ["(age <= 30 or missing)"]
    assert_allclose(model.predict(X.head(3)), [3, 3, 1], rtol=1e-4)


def test_nested_conditions_twins_and_complements_are_one_rule():
    X = pd.DataFrame({"age": [20, 40, 60, 60, 60] * 40})
    y = X["age"].map({20: 1.0, 40: 5.0, 60: 9.0})
    forest = RandomForestRegressor(30, max_samples=10, random_state=0).fit(X, y)
    assert {tree.tree_.threshold[0] for tree in forest.estimators_} >= {30, 50}
    names = [rule.name for rule in candidates(forest, X, y)[1]]
    assert sorted(names) == ["30 < age <= 50", "age <= 30", "age <= 50"]
    names = [rule.name for rule in candidates(forest, X, y, min_exposure=41)[1]]
    assert names == ["age <= 50"]


@pytest.mark.parametrize("alpha", ["cv", 1e-6])
def test_a_rule_that_singles_out_claim_free_rows_is_shrunk(alpha):
    X, y = pd.DataFrame({"age": [20, 40, 60] * 40}), [0, 2, 2] * 40
    model = RuleEnsemble(DecisionTreeRegressor(), linear=False, alpha=alpha).fit(X, y)
    quiet, usual = model.predict(X.head(2))
    assert quiet / usual == pytest.approx(0.2, abs=0.06)
    assert model.held_


def test_sums_over_bits_are_those_of_the_rule_matrix():
    X, y, _ = portfolio(n_rows=20_011, missing=True)
    data = read_portfolio(X, y, family=Family.named(), n_jobs=2)
    age, power = data.schema["age"], data.schema["power"]
    rules = [Rule((Range(age, high=cut), Range(power, cut, missing=True))) for cut in (30, 60, 99)]
    rules.append(Rule((Range(age, 50),)))
    expected = [y @ read_by_hand(rule.name, X) for rule in rules]
    assert_allclose(Membership(data, rules).sums(y), expected)


def test_transform_is_the_matrix_of_the_printed_rules_and_rebuilds_the_price():
    model, X, _, weight = fitted()
    matrix, rules = model.transform(X), model.rules_
    assert model.get_feature_names_out().tolist() == rules["rule"].tolist()
    assert_array_equal(matrix.T, [read_by_hand(text, X) for text in rules["rule"]])
    assert_allclose(rules["exposure_share"], np.average(matrix, axis=0, weights=weight))
    effects = matrix * rules["coefficient"].to_numpy()
    assert_allclose(rules["importance"] ** 2, np.cov(effects.T, aweights=weight, ddof=0).diagonal())
    assert rules["importance"].is_monotonic_decreasing
    linear = model.explain(X)[["base", *model.linear_terms_["feature"]]].prod(axis=1)
    assert_allclose(linear * np.exp(effects.sum(axis=1)), model.predict(X))


def test_a_rules_importance_is_shared_evenly_among_its_features():
    X = policies()[0]
    y = 1 + 2.0 * ((X["age"] <= 30) & (X["zone"] == "N"))
    model = RuleEnsemble(booster(5), alpha=1e-3, linear=False).fit(X, y)
    expected = {"age": 0.5, "power": 0, "zone": 0.5, "cover": 0}
    assert model.feature_importances_.to_dict() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("alpha", ["cv", 1e-3])
def test_the_cap_holds_and_keeps_the_rules_that_matter(alpha):
    model = fitted(max_rules=3, alpha=alpha)[0]
    assert len(model.rules_) == 3
    new, effect = policies(seed=1)
    assert np.corrcoef(np.log(model.predict(new)), effect)[0, 1] > 0.75


def test_disjoint_rules_do_not_overlap_and_give_the_same_prices():
    plain, cut = fitted(alpha=0.003)[0], fitted(alpha=0.003, disjoint=True)[0]
    new = policies(5_000, seed=1, missing=True)[0]
    new.loc[:50, "age"] = np.arange(0, 102, 2)
    assert_allclose(cut.predict(new), plain.predict(new), rtol=1e-12)

    def most_met(model):
        features = [model.tariff_[name].term.features for name in model.rules_["rule"]]
        met = pd.DataFrame(model.transform(new).T).groupby(pd.factorize(pd.Series(features))[0])
        return met.sum().max(axis=None)

    assert most_met(plain) > 1 == most_met(cut)


def test_linear_terms_are_flat_in_the_tails_and_free_of_the_unit():
    X = pd.DataFrame({"x": np.arange(1.0, 201)})
    y, stump = X["x"] / 10, DecisionTreeRegressor(max_depth=1)
    model = RuleEnsemble(stump, family="gaussian", alpha=0.1).fit(X, y)
    assert model.linear_terms_[["low", "high"]].to_numpy().tolist() == [[5, 195]]
    assert model.predict({"x": [1e6]}) == model.predict({"x": [195]})
    in_metres = RuleEnsemble(stump, family="gaussian", alpha=0.1).fit(X * 1000, y)
    assert_allclose(in_metres.predict(X * 1000), model.predict(X))


def test_the_guard_stops_rules_that_were_mined_from_noise():
    X = policies(2_000)[0]
    y, weight = outcomes(np.zeros(len(X)))
    trees = booster(100).fit(X, y, sample_weight=weight)
    guarded, plain = (RuleEnsemble(trees, guard=g, n_alphas=20).fit(X, y, weight) for g in (3, 0))
    assert len(guarded.rules_) <= 5 < 20 <= len(plain.rules_)
    assert np.log(guarded.predict(X)).std() < np.log(plain.predict(X)).std() / 3


def test_a_penalty_that_gives_a_fold_impossible_rates_is_passed_over():
    # The line through the first twenty rows is below zero at the last.
    X, y = pd.DataFrame({"x": [*range(20), 40]}), [*range(30, 10, -1), 5]
    settings = {"link": "identity", "winsorize": 0, "cv": [(np.arange(20), [20])]}
    model = RuleEnsemble(DecisionTreeRegressor(max_depth=1), alphas=[1, 1e-3], **settings).fit(X, y)
    assert model.cv_results_["guarded_deviance"].iloc[-1] == np.inf
    assert not model.cv_results_["guarded_deviance"].isna().any()
    assert np.isfinite(model.cv_results_.query("chosen")["mean_deviance"]).all()


def test_one_standard_error_keeps_fewer_rules():
    assert len(fitted(selection="1se")[0].rules_) < len(fitted()[0].rules_)


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_conditions_on_the_exposure_are_dropped():
    X, y, weight = portfolio()
    X["years"] = weight
    trees = HistGradientBoostingRegressor(max_iter=10, max_depth=3).fit(X, y * weight)
    model = RuleEnsemble(trees, exposure="years").fit(X, y * weight)
    assert set(model.tariff_.features) == {"age", "power", "zone", "cover"}


def test_a_black_box_without_trees_is_imitated():
    def black_box(frame):
        return np.where((frame["age"] <= 30) & (frame["zone"] == "E"), 3.0, 0.5)

    X = policies()[0]
    model = RuleEnsemble(black_box).fit(X, *outcomes(np.log(black_box(X))))
    assert model.rules_["rule"][0] == "age <= 30 and zone in {E}"
    assert model.estimator_ is black_box


@pytest.mark.slow
def test_planted_effects_are_recovered_and_noise_is_nearly_left_out():
    train, test = make_motor_portfolio(40_000), make_motor_portfolio(5_000, random_state=1)
    trees = booster(120, objective="poisson", num_leaves=8, min_child_samples=200)
    features = train.drop(columns=[*OUTCOME_COLUMNS, "exposure"])
    trees.fit(features, train["claims"] / train["exposure"], sample_weight=train["exposure"])
    model = RuleEnsemble(trees, exposure="exposure", n_alphas=25)
    model.fit(train.drop(columns=[*OUTCOME_COLUMNS]), train["claims"])
    fitted_logs = np.log(model.tariff_.predict(test))
    assert np.corrcoef(fitted_logs, np.log(test["true_frequency"]))[0, 1] > 0.93
    assert model.feature_importances_.index.tolist() == model.feature_names_in_.tolist()
    importances = model.feature_importances_.drop("exposure")
    assert importances.filter(like="noise").sum() < 0.05
    assert importances.nsmallest(2).index.str.startswith("noise").all()
    top = [set(re.findall(r"\w+", text)) for text in model.rules_["rule"].head(10)]
    for pair in [{"driver_age", "vehicle_power"}, {"business_use", "density"}]:
        assert any(pair <= words for words in top)


@pytest.mark.parametrize(
    "settings",
    [{"alpha": 0}, {"max_rules": 0}, {"max_depth": 0}, {"winsorize": 0.5}, {"guard": -1}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        RuleEnsemble(**settings).fit(*portfolio(n_rows=100))
