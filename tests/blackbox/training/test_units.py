import pickle

import catboost
import numpy as np
import pytest
from blackbox.black_box_cases import black_box_of, effects_of, lgbm, make_data, xgb
from estimators import slow_unless
from interpret.glassbox import ExplainableBoostingRegressor
from sklearn import ensemble
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ratesmith import IBLMRegressor
from ratesmith.blackbox.training.units import standard_target
from ratesmith.exceptions import BlackBoxWarning

X, RATES, WEIGHT = make_data().numbers
COSTS = RATES + 0.3
# What multiplies the rates and the weights: exposure in money, weights in thousandths, and cents.
UNITS = [(1e-7, 1e7), (1, 1000), (100, 1)]


def cat(loss):
    return catboost.CatBoostRegressor(iterations=20, loss_function=loss, verbose=0, thread_count=1)


def ebm(objective):
    settings = {"outer_bags": 1, "interactions": 0, "max_rounds": 50, "n_jobs": 1}
    return ExplainableBoostingRegressor(objective=objective, **settings)


def histogram(loss, **settings):
    return ensemble.HistGradientBoostingRegressor(
        loss=loss, max_iter=15, l2_regularization=5, **settings
    )


READ = {
    "lightgbm": lambda: lgbm(reg_lambda=5),
    "lightgbm, squared error": lambda: lgbm(objective="l2", reg_alpha=2),
    "lightgbm forest": lambda: lgbm(boosting_type="rf", subsample=0.7, subsample_freq=1),
    "lightgbm dart": lambda: lgbm(boosting_type="dart", objective="tweedie"),
    "xgboost": lambda: xgb(base_score=0.5),
    "xgboost, squared error": lambda: xgb(objective="reg:squarederror", gamma=1),
    "histogram": lambda: histogram("poisson"),
    "histogram, squared error": lambda: histogram("squared_error"),
    "histogram, gamma": lambda: histogram("gamma"),
    "histogram, stopping": lambda: histogram("poisson", early_stopping=True, n_iter_no_change=4),
    "histogram, search": lambda: GridSearchCV(histogram("poisson"), {"max_depth": [1, 3]}, cv=2),
    "boosting": lambda: ensemble.GradientBoostingRegressor(n_estimators=10),
    "forest": lambda: ensemble.RandomForestRegressor(3),
    "search": lambda: GridSearchCV(lgbm(), {"reg_lambda": [1, 30]}, cv=2),
}
CALLED = {
    "linear leaves": lambda: lgbm(objective="l2", linear_tree=True),
    "catboost": lambda: cat("Poisson"),
    "catboost, squared error": lambda: cat("RMSE"),
    "ebm": lambda: ebm("poisson_deviance"),
    "ebm, squared error": lambda: ebm("rmse"),
    "pipeline": lambda: make_pipeline(StandardScaler(), xgb()),
    "voting": lambda: ensemble.VotingRegressor([("a", xgb()), ("b", PoissonRegressor())]),
    "voting histogram": lambda: ensemble.VotingRegressor([("a", histogram("poisson"))]),
    "stacking": lambda: ensemble.StackingRegressor([("a", lgbm())], cv=2),
}


@pytest.mark.parametrize("kind", READ | CALLED)
def test_no_unit_changes_a_clone_which_predicts_in_the_users_unit(kind):
    build = (READ | CALLED)[kind]
    expected = black_box_of(build(), X, COSTS, WEIGHT).estimator.predict(X)
    assert np.average(expected, weights=WEIGHT) == pytest.approx(
        np.average(COSTS, weights=WEIGHT), rel=0.15
    )
    assert expected.std() > 0.02
    for of_rates, of_weights in UNITS:
        effects = effects_of(build(), X, COSTS * of_rates, WEIGHT * of_weights)
        model = pickle.loads(pickle.dumps(effects.black_box.estimator))
        assert type(model) is type(build())
        assert (effects.trees is not None) == (kind in READ)
        np.testing.assert_allclose(model.predict(X), expected * of_rates, rtol=2e-5)


@pytest.mark.parametrize(
    "family",
    slow_unless(
        ["tweedie", "gaussian"], ["poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian"]
    ),
)
def test_no_unit_changes_the_default_model(family):
    frame = make_data().X
    expected = black_box_of(None, frame, COSTS, WEIGHT, family=family).predict(frame)
    for of_rates, of_weights in UNITS:
        effects = effects_of(None, frame, COSTS * of_rates, WEIGHT * of_weights, family=family)
        assert effects.trees is not None
        np.testing.assert_allclose(effects.predictions, expected * of_rates, rtol=1e-9)


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_the_default_model_predicts_the_total_cost_of_a_small_book(family):
    costs = np.random.default_rng(0).lognormal(7, 1.3, len(X)) * COSTS
    frame = X.assign(start=np.linspace(-1, 1, len(X)))
    rates = black_box_of(None, frame, costs, WEIGHT, family=family, offset="start").predict(frame)
    assert WEIGHT @ (rates * np.exp(frame["start"])) == pytest.approx(WEIGHT @ costs)


@pytest.mark.sweep
@pytest.mark.parametrize("family", ["poisson", "tweedie", "inverse_gaussian", "gaussian"])
@pytest.mark.parametrize(
    "booster",
    [None, xgb(objective=None, gamma=0.5), histogram("squared_error")],
    ids=["default", "xgboost", "histogram"],
)
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.DispersionWarning")
def test_no_unit_changes_iblms_booster(booster, family):
    model = IBLMRegressor(booster, family=family)
    expected = model.fit(X, COSTS, WEIGHT).predict(X)
    assert not np.allclose(expected, model.tariff_.predict(X), rtol=0.01)
    for of_rates, of_weights in UNITS:
        rates = model.fit(X, COSTS * of_rates, WEIGHT * of_weights).predict(X)
        np.testing.assert_allclose(rates, expected * of_rates, rtol=1e-4)


def test_a_search_over_the_loss_of_histogram_boosting_has_no_unit():
    search = GridSearchCV(histogram("poisson"), {"loss": ["poisson", "squared_error"]}, cv=2)
    plain, in_cents = (black_box_of(search, X, unit * COSTS).predict(X) for unit in (1, 100))
    assert plain.mean() == pytest.approx(COSTS.mean(), rel=0.05)
    np.testing.assert_allclose(in_cents, 100 * plain)


def test_a_model_that_cannot_be_rescaled_learns_in_the_users_unit():
    model = lgbm(objective="l2", reg_sqrt=True)
    costs = 500 * (RATES + 3)
    rates = black_box_of(model, X, costs).predict(X)
    np.testing.assert_allclose(rates, model.fit(X, costs).predict(X))


def test_single_claims_on_whole_years_are_in_their_standard_unit():
    claims = np.array([0.0, 1, 0, 0, 1])
    target, unit = standard_target(claims, np.ones(5), is_signed=False)
    assert (target.tolist(), unit) == (claims.tolist(), 1)


def test_a_frozen_member_is_never_rescaled():
    member = lgbm().fit(X, 500 * COSTS)
    before = member.predict(X)
    model = ensemble.VotingRegressor([("frozen", FrozenEstimator(member)), ("new", lgbm())])
    np.testing.assert_allclose(black_box_of(model, X, 500 * COSTS).predict(X), before)
    np.testing.assert_array_equal(member.predict(X), before)


def test_a_penalty_that_was_tuned_on_money_is_pointed_out():
    with pytest.warns(BlackBoxWarning, match=r"gamma=1e\+07, but is trained on the target divided"):
        black_box_of(xgb(objective="reg:squarederror", gamma=1e7), X, 2_000 * COSTS)
    black_box_of(lgbm(objective="gamma", reg_lambda=200), X, 2_000 * COSTS)
